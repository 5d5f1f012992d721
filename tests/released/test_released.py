"""Programs written against a release keep working, and its pickles keep loading."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from released import surface
from sklearn.base import clone

import metricwb as mwb

HERE = Path(__file__).parent
RELEASES = sorted(path.stem for path in HERE.glob("*.json"))
pytestmark = pytest.mark.parametrize("release", RELEASES)


def offered(release, part):
    return json.loads((HERE / f"{release}.json").read_text())[part]


def pickled(release):
    return pickle.loads((HERE / f"{release}.pickle").read_bytes())


def test_every_name_takes_the_arguments_that_it_took(release):
    present = surface.names()
    for path, before in offered(release, "names").items():
        assert path in present
        now = present[path]
        positional = [each for each in before if each[1].startswith("POSITIONAL")]
        assert now[: len(positional)] == positional, path
        assert [each for each in before if each not in now] == [], path
        added = [each for each in now if each not in before and not each[1].startswith("VAR")]
        assert [name for name, _, default in added if default is None] == [], path


def test_new_arguments_are_keyword_only(release):
    present = surface.names()
    # What is positional in any release stays so.
    allowed = {
        (path, *each) for other in RELEASES for path, had in offered(other, "names").items() for each in had
    }
    for path in offered(release, "names"):
        positional = [each for each in present[path] if each[1].startswith("POSITIONAL")]
        assert [each[0] for each in positional if (path, *each) not in allowed] == [], path


def test_every_flag_is_there(release):
    present = surface.flags()
    for command, before in offered(release, "flags").items():
        assert before.items() <= present[command].items(), command


def test_every_hook_is_there(release):
    assert set(offered(release, "hooks")) <= set(surface.hooks())


@pytest.mark.usefixtures("short_search")
def test_every_json_key_file_and_column_is_there(release):
    present = surface.outputs()
    for output, before in offered(release, "outputs").items():
        assert set(before) <= set(present[output]), output


@pytest.mark.usefixtures("short_search")
def test_every_pickled_estimator_loads_whole(release, tmp_path):
    fitted = [held for held in pickled(release).values() if isinstance(held, tuple)]
    assert len(fitted) >= 6
    for model, rows, groups in fitted:
        check_estimator(model, rows, groups, tmp_path)


def check_estimator(model, rows, groups, tmp_path):
    result = model.result_
    for own, labels, plan in zip(result.source_rows, result.labels, result.plans, strict=True):
        np.testing.assert_array_equal(model.labels_[own], labels)
        loads, balance = plan.sum(axis=0), model.balance
        assert (balance * model.weights_ <= loads + 1e-12).all()
        assert (balance * loads <= model.weights_ + 1e-12).all()
    assert model.score(rows, groups=groups) == pytest.approx(-model.cost_, rel=1e-9)
    np.testing.assert_array_equal(model.predict(rows), model.transform(rows).argmin(axis=1))
    np.testing.assert_array_equal(result.to_frame("points")["atom"], model.labels_)
    assert "RobustBarycenter" in repr(model)
    assert "atom" in repr(result)
    result.save(tmp_path / "result.mwb")
    assert mwb.load(tmp_path / "result.mwb").cost == model.cost_
    assert clone(model).fit(rows, groups=groups).cost_ <= 1.2 * model.cost_


def test_pickled_results_load_in_a_process_that_has_imported_nothing(release):
    code = (
        "import pickle, sys; held = pickle.load(open(sys.argv[1], 'rb'));"
        "print(held['sweep'].results[2, 0.25].cost, held['lazy result'].labels[0][-1])"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, HERE / f"{release}.pickle"], capture_output=True, text=True
    )
    assert done.stdout.split() == ["0.75", "-1"], done.stderr
