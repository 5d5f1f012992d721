import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metricwb as mwb

pytestmark = pytest.mark.usefixtures("short_search")


@pytest.fixture
def series():
    pytest.importorskip("metricwb_series")
    rng = np.random.default_rng(0)
    return [rng.normal(3 * (s % 2), size=(4 + s % 3, 2)).round(3) for s in range(8)]


def long_form(series):
    parts = [
        pd.DataFrame(
            {"site": s // 4, "name": f"s{s}", "t": np.arange(len(each)), "a": each[:, 0], "b": each[:, 1]}
        )
        for s, each in enumerate(series)
    ]
    return pd.concat(parts)


def cost_of(measures, support, **options):
    atoms = [np.array(atom, dtype=float) for atom in support]
    return pytest.approx(mwb.fixed_support(measures, atoms, **options).cost)


def test_rows_that_share_a_name_are_one_series(answer, series):
    long_form(series).sample(frac=1, random_state=0).to_csv("long.csv", index=False)
    read = "long.csv --group site --point name --step t --metric dtw"
    fitted = answer(f"fit {read} --k 2 --out out")
    assert fitted["groups"] == {"0": 4, "1": 4}
    assert fitted["cost"] == cost_of([series[:4], series[4:]], fitted["support"], metric="dtw")
    rows = pd.read_csv("out/rows.csv")
    assert len(rows) == sum(map(len, series))
    assert rows.groupby(rows["name"].str[1:].astype(int) % 2)["atom"].nunique().tolist() == [1, 1]
    assert answer("apply out long.csv")["cost"] == pytest.approx(fitted["cost"])
    assert answer(f"fit {read} --k 2 --keep out/atoms.csv")["cost"] == pytest.approx(fitted["cost"])


def test_a_row_is_a_series_that_may_end_early(answer, series):
    lines = [",".join(map(str, each[:, 0])) for each in series]
    Path("short.csv").write_text("\n".join(lines[0::3] + lines[1::3]))
    Path("long.csv").write_text("\n".join(lines[2::3]))
    measures = [[each[:, 0] for each in some] for some in (series[0::3] + series[1::3], series[2::3])]
    both = answer("fit short.csv long.csv --metric dtw --k 2")
    assert both["cost"] == cost_of(measures, both["support"], metric="dtw")
    support = answer("fit short.csv --metric dtw --k 1 --out out")["support"]
    assert answer("apply out long.csv")["cost"] == cost_of(measures[1:], support, metric="dtw")


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        ({}, "--point site --step t", "row 6 repeats a step"),
        ({}, "--point site --step name", "no number or date"),
        ({"w": lambda frame: frame["t"]}, "--point name --weight w", "row 3 has another weight"),
    ],
)
def test_rows_that_make_no_point_are_named(run, series, change, flags, message):
    long_form(series).assign(**change).to_csv("long.csv", index=False)
    assert message in run(f"fit long.csv --metric dtw --k 1 --columns a,b {flags}", 1).stderr


def test_matrices_come_as_a_stack_or_as_rows(run, answer):
    manifolds = pytest.importorskip("metricwb_manifolds")
    factors = np.random.default_rng(0).normal(size=(10, 5, 9))
    stack = factors @ factors.swapaxes(1, 2)
    expected = mwb.barycenter([stack[::2], stack[1::2]], 1, metric=manifolds.LogEuclidean())
    np.savez("stack.npz", matrices=stack, day=np.arange(10) % 2)
    pd.DataFrame(stack.reshape(10, -1)).add_prefix("c").assign(day=np.arange(10) % 2).to_csv("rows.csv")
    for name, shape in (("stack.npz", (5, 7)), ("rows.csv", (1, 27))):
        fitted = answer(f"fit {name} --group day --metric log-euclidean --k 1 --out out")
        np.testing.assert_allclose(fitted["support"], expected.support)
        assert pd.read_csv("out/atoms.csv").shape == shape
    stack[3] *= -1
    np.save("bad.npy", stack)
    assert "bad.npy, layer 3 is not positive definite" in run("fit bad.npy --metric spd --k 1", 1).stderr


def test_a_mixed_file_is_read_as_its_frame(run, answer):
    Path("old.csv").write_text(
        "id,age,job,zip,since\n1,20,cook,10,2020-01-01\n2,,cook,99,2020-03-01\n3,60,NA,11,2021-01-01\n"
        "4,45,nurse,11,\n"
    )
    Path("new.csv").write_text("since,age,job,zip\n2030-01-01,200,pilot,11\n,30,,10\n")
    old, new = (
        pd.read_csv(name, parse_dates=["since"])[["age", "job", "zip", "since"]]
        for name in ("old.csv", "new.csv")
    )
    metric = mwb.metrics.Gower(categorical="zip")
    expected = mwb.barycenter([old], 1, metric=metric, power=1)
    flags = "--metric gower:categorical=zip --power 1 --k 1"
    fitted = answer(f"fit old.csv {flags} --out out")
    assert (fitted["cost"], fitted["rows_left_out"]) == (pytest.approx(expected.cost), 0)
    assert answer(f"fit old.csv {flags} --keep out/atoms.csv")["cost"] == pytest.approx(expected.cost)
    placed = pytest.approx(expected.assign([new], metric).cost)
    expected.save("python.mwb")
    assert answer("apply out new.csv")["cost"] == placed
    assert answer("apply python.mwb new.csv --metric gower:categorical=zip")["cost"] == placed
    run("fit old.csv --metric gower --k 4 --out all")
    assert ",60,,11,2021-01-01,0.25" in Path("all/atoms.csv").read_text()


def test_a_row_of_blanks_in_a_file_is_no_atom(answer):
    rows = [f"{age},{kind}" for kind in ("nurse,Ayr", "pilot,Bude", "clerk,Cork") for age in range(30, 35)]
    Path("staff.csv").write_text("\n".join(["age,job,town", *rows, "70,clerk,Cork", "32,,"]))
    found = answer("fit staff.csv --metric gower --power 1 --k 3")
    assert sorted(atom[1] for atom in found["support"]) == ["clerk", "nurse", "pilot"]


@pytest.mark.parametrize(
    "days",
    [
        ("0001-01-01", "2020-01-01", "9999-12-31"),
        ("0001-01-01T00:00", "2020-01-01T00:00:00.000000001", "9999-12-31T23:59:59Z"),
        ("31/12/1600", "01/01/2020", "31/12/9999"),
    ],
)
def test_a_file_may_hold_dates_of_any_year(answer, days):
    Path("terms.csv").write_text("until,n\n" + "".join(f"{day},1\n" for day in days))
    assert answer("fit terms.csv --metric gower --power 1 --k 1 --out out")["cost"] == pytest.approx(1 / 6)
    assert answer("apply out terms.csv")["cost"] == pytest.approx(1 / 6)


@pytest.fixture
def clocks(run, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("clocks.py").write_text(
        "def dial(hours=24):\n"
        "    return lambda a, b: min(abs(a[0] - b[0]) % hours, -abs(a[0] - b[0]) % hours)\n"
        "clock = dial()\n"
    )
    Path("hours.csv").write_text("hour\n23\n1\n11\n")
    yield
    sys.modules.pop("clocks", None)


@pytest.mark.parametrize(
    ("typed", "cost"), [("clocks:clock", 4), ("clocks.py:dial", 4), ("clocks:dial:hours=12", 2 / 3)]
)
def test_a_metric_needs_no_package(answer, clocks, typed, cost):
    assert answer(f"fit hours.csv --k 1 --power 1 --metric {typed}")["cost"] == pytest.approx(cost)


def test_a_saved_result_cannot_choose_what_is_imported(run, answer, clocks):
    assert "passed" in run("verify clocks:clock").stdout
    run("fit hours.csv --k 1 --power 1 --metric clocks:clock --out out")
    del sys.modules["clocks"]
    assert "pass --metric clocks:clock" in run("apply out hours.csv", 1).stderr
    assert "clocks" not in sys.modules
    assert answer("apply out hours.csv --metric clocks:clock")["cost"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("clock:clock", "neither here nor installed"),
        ("clocks:clok", "no object 'clok'"),
        ("os:sep", "os:sep"),
    ],
)
def test_a_wrong_import_is_named(run, clocks, typed, message):
    assert message in run(f"fit hours.csv --k 1 --metric {typed}", 1).stderr
