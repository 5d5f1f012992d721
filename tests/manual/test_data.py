import os
import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import public_data
import pytest
from manual.pages import ROOT

BUILDER = runpy.run_path(str(ROOT / "docs" / "build_data.py"))


@pytest.mark.parametrize("name", BUILDER["FROM_PACKAGES"])
def test_a_built_file_holds_what_the_publishers_copy_holds(name, data_dir):
    built, reference = public_data.BUILT / name, data_dir / name
    if built == reference or not (built.exists() and reference.exists()):
        pytest.skip("this compares the files of `make data` with those in METRICWB_DATA")
    if name.endswith(".npz"):
        np.testing.assert_equal(dict(np.load(built)), dict(np.load(reference)))
    else:
        pd.testing.assert_frame_equal(pd.read_csv(built), pd.read_csv(reference), check_dtype=False)


def test_downloads_are_converted_and_missing_ones_are_named(tmp_path, capsys):
    for name in BUILDER["FROM_PACKAGES"]:
        (tmp_path / name).write_text("mine")
    (tmp_path / "earthquakes-23k.csv").write_text("Date\n1965\n")
    (tmp_path / "Yale").mkdir()
    cell = pd.Series(range(1, 2101), range(1, 2101))
    for number in range(1, 10):
        pd.DataFrame({"CD4": cell + number / 10}).to_csv(tmp_path / "Yale" / f"FTV_{number}_values.csv")
        pd.DataFrame({"x": cell % 7}).to_csv(tmp_path / "Yale" / f"FTV_{number}_clust.csv")

    BUILDER["build"](tmp_path)

    assert "no bank.csv" in capsys.readouterr().out
    assert (tmp_path / "adult.data.gz").read_text() == "mine"
    assert pd.read_csv(tmp_path / "earthquakes-23k.csv.gz")["Date"].tolist() == [1965]
    cells = pd.read_csv(tmp_path / "hipc_yale_9x2000.csv.gz")
    assert list(cells) == ["sample", "patient", "replicate", "cell", "CD4", "gate"]
    assert cells.groupby("sample")["cell"].nunique().tolist() == [2000] * 9
    assert (cells["gate"] == cells["cell"] % 7).all()
    seventh = cells.query("sample == '3A' and patient == 3 and replicate == 'A'")
    assert (seventh["CD4"] - seventh["cell"]).tolist() == pytest.approx([0.7] * 2000)


@pytest.mark.parametrize(("in_ci", "outcome"), [("", "1 failed, 1 skipped"), ("true", "2 failed")])
def test_only_the_want_of_a_data_file_skips_a_test(in_ci, outcome, tmp_path):
    (tmp_path / "test_two.py").write_text(
        "def test_absent(data_dir): (data_dir / 'absent.csv').read_text()\n"
        "def test_wrong(data_dir): raise ValueError(data_dir / 'test_two.py')\n"
    )
    environment = os.environ | {
        "CI": in_ci,
        "METRICWB_DATA": str(tmp_path),
        "PYTHONPATH": str(ROOT / "tests"),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }
    command = [sys.executable, "-m", "pytest", "-q", "-p", "conftest"]
    finished = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert outcome in finished.stdout
