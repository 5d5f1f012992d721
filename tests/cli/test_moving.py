"""``apply --move`` writes the rows in the input's columns and units."""

import io

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.usefixtures("short_search")

#: Two batches, 10 and 1000 apart, each with an outlier. One row lacks a value.
BATCHES = (
    "name;y;batch;x / p;100;a;0,5 / q;1100;b;10,5 / r;300;a;2,5 / s;1300;b;12,5 / "
    "t;9000;a;500 / u;-9000;b;-500 / v;;a;7,5"
)
STAYING = [[500, 9000], [-500, -9000], [7.5, np.nan]]


@pytest.fixture
def fitted(run, write):
    write("t.csv", BATCHES)
    run("fit t.csv --group batch --columns x,y --standardize --k 1 --outliers 0.33333333333333 --out fit")


def table(outcome, **options):
    return pd.read_csv(io.StringIO(outcome.stdout), **options)


@pytest.mark.usefixtures("fitted")
@pytest.mark.parametrize(
    ("flags", "moved"),
    [
        ("--move 1", [[6.5, 700]] * 4),
        ("--move 50%", [[3.5, 400], [8.5, 900], [4.5, 500], [9.5, 1000]]),
        ("--move 1 --residuals", [[5.5, 600], [5.5, 600], [7.5, 800], [7.5, 800]]),
        ("--move 0", [[0.5, 100], [10.5, 1100], [2.5, 300], [12.5, 1300]]),
    ],
)
def test_fitted_rows_move_and_the_others_stay(run, answer, flags, moved):
    rows = table(run(f"apply fit t.csv {flags}"))
    assert list(rows) == ["name", "y", "batch", "x"]
    assert "".join(rows["name"]) == "pqrstuv"
    np.testing.assert_allclose(rows[["x", "y"]], [*moved, *STAYING], atol=1e-6)
    found = answer(f"apply fit t.csv {flags} --out out")
    pd.testing.assert_frame_equal(pd.read_csv("out/moved.csv"), rows)
    assert found["rows"]["atom"] == [0, 0, 0, 0, -1, -1, None]
    assert found["moved"]["x"] == pytest.approx(rows["x"].tolist())


@pytest.mark.usefixtures("fitted")
def test_new_rows_join_a_fitted_measure_or_are_placed_first(run, answer, write):
    write("new.csv", "x,y / 20,2000 / 22,2200 / 900,-9000")
    line = "apply fit new.csv --move 1 --residuals"
    np.testing.assert_allclose(table(run(line)), [[5.5, 600], [7.5, 800], [900, -9000]], atol=1e-6)
    write("more.csv", "y,x / 1200,11")
    both = table(run("apply fit more.csv new.csv --move 1 --residuals --measure b"))
    assert both["file"].tolist() == ["more.csv", *["new.csv"] * 3]
    np.testing.assert_allclose(both[["x", "y"]].iloc[[0, 3]], [[6, 700], [900, -9000]], atol=1e-6)
    assert answer("apply fit new.csv --nearest --measure b")["rows"]["atom"][2] == -1
    assert "its measures are 'a', 'b'" in run(f"{line} --measure c", status=1).stderr


@pytest.mark.parametrize(
    ("text", "flags", "moved"),
    [
        ("0,0 / 2,4", "", "1.0,2.0 1.0,2.0"),
        ("age,job / 20,a / 21,a / 60,b", "--metric gower --power 1", "age,job 21,a 21,a 21,a"),
        ("town,n / a,1 / b,2 / c,3", "--columns town --edges e.csv", "town,n b,1 b,2 b,3"),
    ],
)
def test_other_kinds_of_rows(run, write, text, flags, moved):
    write("t.csv", text)
    write("e.csv", "from,to / a,b / b,c")
    run(f"fit t.csv --k 1 {flags} --out fit")
    assert run("apply fit t.csv --move 1").stdout.split() == moved.split()


def test_what_cannot_be_moved_is_refused(run, write):
    write("t.csv", "fp / 0110 / 0111")
    run("fit t.csv --metric jaccard --k 1 --out fit")
    assert "--move takes points that are one row" in run("apply fit t.csv --move 1", status=1).stderr
    for flags in ("--residuals", "--measure a", "--move 1 --nearest", "--move 2"):
        run(f"apply fit t.csv {flags}", status=2)
    write("t.csv", "age,job / 20,a / 21,a")
    run("fit t.csv --metric gower --k 1 --out fit")
    assert "or use --move 1 without --residuals" in run("apply fit t.csv --move 0.5", status=1).stderr
