"""New rows on the atoms of a saved fit."""

import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import metricwb as mwb

OLD = "shop,x,y,w\na,0,100,1\na,2,300,2\na,10,900,1\na,90,0,1\nb,1,200,1\nb,11,700,3\nb,12,800,1\n"
NEW = pd.DataFrame(
    {"y": [150, 850, 640, -7, 320], "note": list("pqrst"), "x": [3, 9, 2, 1, 70], "w": [1, 2, 1, 5, 1]}
)
FIT = (
    "fit old.csv --group shop --weight w --k 2 --outliers 0.2 --standardize --na=-7 "
    "--metric manhattan --out fit"
)


@pytest.fixture(autouse=True)
def _files(run):
    Path("old.csv").write_text(OLD)
    NEW.to_csv("new.csv", sep=";", index=False)


def costs_of(found, rows):
    deviation = pd.read_csv("old.csv")[["x", "y"]].std(ddof=0).to_numpy()
    return (np.abs(rows[["x", "y"]].to_numpy()[:, None] - found["support"]) / deviation).sum(axis=2) ** 2


def test_new_rows_get_the_saved_columns_scaling_metric_and_budget(answer):
    found, rows = answer(FIT), NEW.drop(index=3)
    costs, mass = costs_of(found, rows), (rows["w"] / rows["w"].sum()).to_numpy()
    best = linprog(
        costs.ravel(), np.kron(np.eye(4), np.ones(2)), mass, np.kron(np.ones(4), np.eye(2)), found["weights"]
    )
    placed = answer("apply fit new.csv --out placed")
    assert (placed["cost"], placed["groups"]) == (pytest.approx(best.fun), {"new.csv": 4})
    assert (placed["support"], placed["weights"]) == (found["support"], pytest.approx(found["weights"]))
    written = pd.read_csv("placed/rows.csv")
    assert written["note"].tolist() == list("pqrst")
    written = written.drop(index=3)
    np.testing.assert_allclose(
        written["outlier_share"], 1 - best.x.reshape(4, 2).sum(axis=1) / mass, atol=1e-9
    )
    assert written["nearest_atom"].tolist() == costs.argmin(axis=1).tolist()
    assert placed["rows"]["atom"] == [*written["atom"][:3], None, -1]


def test_the_fits_own_rows_cost_what_they_cost(run, answer):
    found = answer(FIT)
    assert answer("apply fit/result.mwb old.csv")["group_costs"] == pytest.approx(found["group_costs"])
    assert "those of the fit" in run("apply fit old.csv").stdout


def test_a_single_row_gets_its_nearest_atom(run, answer):
    found = answer(FIT)
    for row in (0, 1):
        one = NEW[["x", "y"]][row : row + 1]
        printed = run("apply fit - --nearest", stdin=one.to_csv(index=False)).stdout
        assert pd.read_csv(io.StringIO(printed))["atom"].tolist() == [costs_of(found, one).argmin()]


def test_the_metrics_file_is_found_again_from_another_folder(run, answer, monkeypatch):
    Path("roads.csv").write_text("Roads\nfrom,to,km\nA,B,1\nB,C,2\nC,A,4\n")
    Path("at.csv").write_text("town\nB\n")
    run("fit at.csv --edges roads.csv:skip-rows=1 --directed --power 1 --k 1 --out fit")
    Path("later").mkdir()
    monkeypatch.chdir("later")
    Path("at.csv").write_text("town\nC\n")
    assert answer("apply ../fit at.csv")["cost"] == pytest.approx(5)
    Path("../roads.csv").write_text("Roads\nfrom,to,km\nA,B,1\nB,C,2\nC,A,6\n")
    assert "has changed since the fit" in run("apply ../fit at.csv").stderr
    Path("../roads.csv").rename("moved.csv")
    assert "pass --edges FILE" in run("apply ../fit at.csv", status=1).stderr
    assert answer("apply ../fit at.csv --edges moved.csv")["cost"] == pytest.approx(7)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("flags", ["", "--standardize", "--standardize --metric minkowski:p=3"])
def test_a_result_without_its_settings_is_applied_on_its_own_scale(answer, flags):
    answer(f"fit old.csv --group shop --columns x,y --k 2 {flags} --out fit")
    replace(mwb.load("fit/result.mwb"), scaling=None, reading=None).save("bare.mwb")
    assert answer("apply bare.mwb new.csv")["cost"] == pytest.approx(answer("apply fit new.csv")["cost"])


def test_a_result_from_python(answer):
    mwb.barycenter([[[0, 0], [2, 2]]], 1).save("r.mwb")
    Path("one.csv").write_text("a,b\n4,5\n")
    assert answer("apply r.mwb one.csv")["cost"] == pytest.approx(25)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("apply fit new.csv --out fit", "would change the input"),
        ("apply fit other.csv", "no column 'y'"),
        ("apply new.csv new.csv", "not a saved metricwb result"),
        ("apply fti new.csv", "there is no file fti"),
    ],
)
def test_a_mistake_gets_a_message(run, line, message):
    Path("other.csv").write_text("x,z\n1,2\n")
    Path("fit").mkdir()
    mwb.fixed_support([pd.DataFrame({"x": [1.0], "y": [2.0]})], [[0, 0]]).save("fit/result.mwb")
    assert message in run(line, status=1).stderr


def test_weight_limits_are_plain_json(run, answer):
    Path("limited.csv").write_text("x\n0\n1\n9\n10\n")
    assert answer("fit limited.csv --k 2 --weight-limits 0.1, --out limited")["weight_limits"] == [0.1, None]
    assert answer("apply limited limited.csv")["weight_limits"] is None
