import csv
import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import full_lp
from PIL import Image

import metricwb as mwb
from metricwb.cli import fitting, writing

# Each site has two points near 1, one near 11 and a far one.
TABLE = "id,site,x\n01,a,0\n02,b,2\n03,a,0\n04,a,10\n05,b,NA\n06,b,2\n07,a,500\n08,b,12\n09,b,-300\n"
FIT = "fit t.csv --group site --columns x --k 2 --outliers 0.25"


@pytest.fixture(autouse=True)
def _table(run):
    Path("t.csv").write_text(TABLE)


def atoms(found):
    return sorted(zip(found["support"], found["weights"], strict=True))


def test_json_holds_the_answer(answer):
    found = answer(FIT)
    assert atoms(found) == [
        ([pytest.approx(1)], pytest.approx(0.5)),
        ([pytest.approx(11)], pytest.approx(0.25)),
    ]
    assert found["cost"] == pytest.approx(0.75)
    assert (found["groups"], found["rows_left_out"]) == ({"a": 4, "b": 4}, 1)


def test_the_summary_goes_to_stdout_and_notes_to_stderr(run):
    outcome = run("fit t.csv --group site -k 2 --outliers 25%")
    lines = [line.split() for line in outcome.stdout.splitlines()]
    assert ["a", "4", "0.75"] in lines
    assert [line[1:] for line in lines if "0.2500" in line] == [["0.2500", "11.00"]]
    assert "fitted    x (number)\n  group     site (category)\n  unused    id" in outcome.stderr
    assert "skipped 1 row of 9" in outcome.stderr
    assert "Note" not in outcome.stdout


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("content", [TABLE.encode("utf-16"), gzip.compress(TABLE.encode())])
def test_standard_input(answer, content):
    expected = answer(FIT)
    expected["files"][0]["file"] = "standard input"
    assert answer(FIT.replace("t.csv", "-"), stdin=content) == expected


def test_flags_reach_the_solver(answer):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"g": list("ab" * 6), "x": rng.normal(size=12), "y": rng.normal(size=12), "w": range(12)}
    )
    frame.to_csv("r.csv", index=False)
    found = answer(
        "fit r.csv --group g --weight w --k 3 --outliers 0.1,0.05 --metric minkowski:p=3 --power 1.5 "
        "--measure-weights 3,1 --method cluster-lp --clusterer kmedoids --seed 4 --jobs 1"
    )
    parts = [part for _, part in frame.groupby("g")]
    costs = [
        (np.abs(part[["x", "y"]].to_numpy()[:, None] - found["support"]) ** 3).sum(axis=2) ** 0.5
        for part in parts
    ]
    masses = [part["w"].to_numpy() / part["w"].sum() for part in parts]
    assert found["cost"] == pytest.approx(full_lp(costs, masses, [0.75, 0.25], (0.1, 0.05)))
    assert (found["method"], found["metric"]) == ("cluster-lp", "minkowski:p=3")
    assert all(atom in frame[["x", "y"]].to_numpy().tolist() for atom in found["support"])


def test_standardising_keeps_the_original_units(run, answer):
    Path("s.csv").write_text("g,big,small,same\na,1000,1,7\na,3000,2,7\nb,5000,3,7\nb,7000,6,7\n")
    assert "column 'big'" in run("fit s.csv --group g --k 1").stderr
    found = answer("fit s.csv --group g --k 1 --standardize --out out")
    assert found["support"] == [pytest.approx([4000, 3, 7])]
    assert found["cost"] == pytest.approx(2)  # Two columns of variance 1.
    assert mwb.load("out/result.mwb").support.tolist() == found["support"]


def test_a_graph_gives_named_atoms_and_a_certificate(run, answer):
    Path("roads.csv").write_text("from,to,km\nAyr,Bude,2\nBude,Cork,3\n")
    Path("p.csv").write_text("day,town\nmon,Ayr\ntue,Cork\n")
    line = "fit p.csv --group day --edges roads.csv --k 1 --certify --out out"
    found = answer(line)
    assert (found["support"], found["cost"]) == (["Bude"], pytest.approx(6.5))
    assert found["lower_bound"] == pytest.approx(6.5, rel=1e-3)
    assert found["certified_ratio"] == pytest.approx(found["cost"] / found["lower_bound"])
    assert "lower bound 6." in run(line).stdout
    assert pd.read_csv("out/atoms.csv").to_dict("list") == {"atom": [0], "town": ["Bude"], "weight": [1]}


def test_a_registered_metric_takes_text(answer):
    Path("w.csv").write_text("g,word\na,x\nb,xxx\nc,xxxxx\n")
    name = mwb.register(lambda a, b: abs(len(a) - len(b)), "length")
    try:
        assert answer("fit w.csv --group g --k 1 --metric length --text")["support"] == ["xxx"]
    finally:
        mwb.unregister(name)


def test_a_point_that_the_metric_rejects_is_named_by_its_row_in_the_file(run):
    class Positive(mwb.metrics.Minkowski):
        def check_points(self, points):
            if (points < 0).any():
                raise ValueError(f"row {points.argmin()} is negative")
            return points

    name = mwb.register(Positive(1), "positive")
    try:
        assert "t.csv, row 10 is negative" in run(f"{FIT} --metric positive", status=1).stderr
    finally:
        mwb.unregister(name)


def test_images_meet_in_the_middle(answer):
    for name, column in (("left.png", 1), ("right.png", 5)):
        pixels = np.full((5, 7), 255, dtype=np.uint8)
        pixels[2, column] = 0
        Image.fromarray(pixels).save(name)
    assert answer("fit left.png right.png --k 1 --out out")["support"] == [[3, 2]]
    assert pd.read_csv("out/rows.csv")["file"].tolist() == ["left.png", "right.png"]


def test_out_gives_every_row_its_atom(answer):
    found = answer(f"{FIT} --out deep/out")
    folder = Path("deep/out")
    assert json.loads((folder / "summary.json").read_text()) == found
    assert mwb.load(folder / "result.mwb").cost == found["cost"]
    assert Image.open(folder / "picture.png").width > 500
    rows = pd.read_csv(folder / "rows.csv", dtype={"id": str})
    assert rows["row"].tolist() == list(range(2, 11))
    assert rows["id"].tolist() == [f"0{number}" for number in range(1, 10)]
    places = rows["atom"].map(pd.read_csv(folder / "atoms.csv", index_col="atom")["x"])
    np.testing.assert_allclose(places, [1, 1, 1, 11, np.nan, 1, np.nan, 11, np.nan])
    np.testing.assert_allclose(rows["outlier_share"], [0, 0, 0, 0, np.nan, 0, 1, 0, 1], atol=1e-12)


def test_text_stays_text(run):
    Path("f.csv").write_text("=who,weight,atom\n=1+1,-1,@a\n$\\frac$ [bold]é\x1b[2J,2,+b\n", encoding="utf-8")
    outcome = run("fit f.csv --group 0 --k 1 --out out")
    shown = outcome.stdout
    assert "'weight' is 'weight_2'" in outcome.stderr
    assert "'atom' is 'atom_2'" in outcome.stderr
    assert "[bold]é\\x1b[2J" in shown
    with open("out/rows.csv", encoding="utf-8-sig", newline="") as stream:
        header, first, _ = csv.reader(stream)
    assert header == ["row", "'=who", "weight", "atom_2", "measure", "atom", "outlier_share"]
    assert first[:5] == ["2", "'=1+1", "-1", "'@a", "'=1+1"]
    assert Path("out/rows.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert Path("out/atoms.csv").read_text().splitlines() == ["atom,weight_2,weight", "0,0.5,1.0"]


def test_an_input_is_never_overwritten(run):
    Path("atoms.csv").write_text(TABLE)
    Path("link").symlink_to(".")
    for folder in (".", "link"):
        assert "the input atoms.csv" in run(f"fit atoms.csv --k 1 --out {folder}", status=1).stderr
    assert Path("atoms.csv").read_text() == TABLE


def test_a_failed_write_leaves_nothing(run, monkeypatch):
    def fail(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(fitting, "row_table", fail)
    assert "deep/out/rows.csv: No space left" in run(f"{FIT} --out deep/out", status=1).stderr
    assert [path.name for path in Path().iterdir()] == ["t.csv"]


def test_without_matplotlib_the_rest_is_written(run, monkeypatch):
    monkeypatch.setattr(writing, "is_installed", lambda module: False)
    assert "metricwb[plots]" in run(f"{FIT} --out out").stderr
    assert {path.name for path in Path("out").iterdir()} == {
        "atoms.csv",
        "shares.csv",
        "profile.csv",
        "rows.csv",
        "result.mwb",
        "summary.json",
    }


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fit t.csv", 2, "--k"),
        ("fit tt.csv --k 1", 1, "did you mean 't.csv'"),
        ("fit t.csv --k 1 --columns x id", 1, "with a comma"),
        ("fit t.csv --k 1 --metric precomputed", 2, "--distances FILE"),
        ("fit . --k 1", 1, "no Parquet files"),
        ("fit t.csv --k 0", 2, "--k"),
        ("fit t.csv --k 1 --outliers 5", 2, "write 0.05 or 5%"),
        ("fit t.csv --k 1 --outliers 0,05", 2, "decimal point"),
        ("fit t.csv --k 1 --power 0.5", 1, "at least 1"),
        ("fit t.csv --k 1 --group sight", 1, "did you mean 'site'"),
        ("fit t.csv --k 1 --columns site", 1, "row 2, column 'site' holds 'a'"),
        ("fit t.csv --k 1 --columns id --weight x", 1, "row 10, column 'x' holds -300"),
        ("fit t.csv --k 1 --metric euclidian", 1, "did you mean 'euclidean'"),
        ("fit t.csv --k 1 --metric minkowski:q=3", 1, "its options are: p"),
        ("fit t.csv --k 1 --metric minkowski:3", 2, "OPTION=VALUE"),
        ("fit t.csv --k 1 --metric manhattan --edges t.csv", 2, "keep one"),
        ("fit t.csv --k 1 --group site --measure-weights 1,2,3", 1, "2 measures but 3 weights"),
        ("fit t.csv --k 1 --encoding klingon", 1, "--encoding klingon is unknown"),
        ("fit t.csv --k 1 --out t.csv", 1, "choose another place"),
        ("sweep t.csv --k 5-2", 2, "2-6"),
        ("sweep t.csv --k 2 --picture plot.txt", 1, ".png"),
    ],
)
def test_a_mistake_gets_a_message(run, line, status, message):
    outcome = run(line, status)
    assert message in outcome.stderr
    assert outcome.stdout == ""


@pytest.mark.usefixtures("short_search")
def test_a_certificate_says_if_it_covers_only_atoms_on_the_points(run, answer):
    line = f"{FIT} --certify --metric canberra"
    assert "limited to the input points" in run(line).stdout
    assert "among atoms on the input points" in run(line).stdout
    assert answer(line)["atoms_on_input_points"]
    assert "input points" not in run(f"{FIT} --certify").stdout
