"""Sites, kept atoms, weight limits, cost tables and one-way edges on the command line."""

import json
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from workbook_files import xlsx

import metricwb as mwb
from metricwb.cli.report import FitReport

POINTS = "g,x,y\na,0,100\na,2,300\na,10,900\nb,1,200\nb,11,700\nb,12,800\n"


@pytest.fixture(autouse=True)
def _points(run):
    Path("p.csv").write_text(POINTS)


def write(name, text):
    Path(name).write_text(text.replace(" / ", "\n") + "\n")


def test_sites_are_matched_by_name_and_scaled_as_the_points(answer):
    write("s.csv", "name;Y;x / near in x;0,1;6,1 / near in both;500,7;0,3 / far;2000;40")
    frame = pd.read_csv("p.csv")[["x", "y"]]
    found = answer("fit p.csv --group g --k 1 --sites s.csv --standardize")
    sites = np.array([[6.1, 0.1], [0.3, 500.7], [40, 2000]])
    costs = [(((frame - site) / frame.std(ddof=0)) ** 2).sum(axis=1).mean() for site in sites]
    assert found["support"] == [sites[np.argmin(costs)].tolist()]
    assert found["cost"] == pytest.approx(min(costs))


def test_kept_atoms_come_first_and_can_be_those_of_an_earlier_fit(run, answer):
    write("w.csv", "weight,age / 60,1 / 62,1 / 90,5 / 92,5")
    first = answer("fit w.csv --k 1 --out one")
    line = "fit w.csv --k 2 --keep one/atoms.csv"
    found = answer(line)
    assert (found["support"][0], found["kept_atoms"]) == (first["support"][0], 1)
    assert found["cost"] == pytest.approx((2 * 1 + 14**2 + 16**2 + 2 * 4) / 4)
    assert "kept 0" in run(line).stdout


def test_one_file_can_hold_the_sites_and_the_kept_atoms(answer):
    write("s.csv", "Depots / east,north,open / 50,0,yes / 1,200,no / 11,800,no")
    flags = "--sites s.csv:columns=east,north --keep s.csv:columns=east,north,where=open=yes"
    assert answer(f"fit p.csv --k 2 {flags}")["support"] == [[50, 0], [11, 800]]


def test_weight_limits_bind_in_fit_and_sweep(answer):
    write("l.csv", "x / 0 / 0 / 0 / 10")
    found = answer("fit l.csv --k 2 --weight-limits ,50%")
    assert (found["weights"], found["cost"]) == (pytest.approx([0.5, 0.5]), pytest.approx(12.5))
    assert found["weight_limits"][1] == 0.5
    write("s.csv", "0 / 10")
    (swept,) = answer("sweep l.csv --k 2 --weight-limits 0.5, --sites s.csv")["runs"]
    assert swept["cost"] == pytest.approx(25)


@pytest.mark.parametrize(
    "table", [",N,S / a,5,20 / b,30,10 / c,,15", "from,to,min / a,N,5 / a,S,20 / b,N,30 / b,S,10 / c,S,15"]
)
def test_cost_tables(answer, table):
    write("c.csv", table)
    write("who.csv", "who / a / b / c")
    write("have.txt", "N")
    line = "fit who.csv --costs c.csv --power 1"
    found = answer(f"{line} --k 1 --out out")
    assert (found["support"], found["cost"]) == (["S"], pytest.approx(15))
    assert answer("apply out who.csv")["cost"] == pytest.approx(15)
    found = answer(f"{line} --k 2 --keep have.txt")
    assert (found["support"], found["cost"]) == (["N", "S"], pytest.approx(10))


def test_mass_follows_directed_edges_to_the_atoms(answer):
    write("ring.csv", "from,to,km / A,B,1 / B,C,2 / C,A,4")
    write("at.csv", "town / A")
    write("s.txt", "B / C")
    line = "fit at.csv --edges ring.csv --power 1 --k 1 --sites s.txt:skip-rows=1"
    assert answer(f"{line} --directed")["cost"] == pytest.approx(3)
    write("at.csv", "town / C")
    write("s.txt", "B")
    line = line.replace(":skip-rows=1", "")
    assert (answer(f"{line} --directed")["cost"], answer(line)["cost"]) == pytest.approx((5, 2))


def test_a_note_on_the_metrics_file_gives_a_flag_that_reaches_it(run, answer):
    write("e.txt", "4 3 1 / 1 2 10 / 2 3 10 / 1 4 10")
    write("at.csv", "node / 3 / 4")
    line = "fit at.csv --k 1 --power 1 --edges e.txt"
    assert "pass --edges e.txt:skip-rows=1)" in run(line).stderr
    assert answer(f"{line}:skip-rows=1,no-header,delimiter=space")["cost"] == pytest.approx(15)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("flag", "rows"),
    [
        ("--distances", [[None, "A", "B", "C"], ["A", 0, 2, 5], ["B", 2, 0, 3], ["C", 5, 3, 0]]),
        ("--edges", [["from", "to", "km"], ["A", "B", 2], ["B", "C", 3]]),
    ],
)
def test_points_and_metric_on_two_sheets_of_one_workbook(answer, flag, rows, order):
    sheets = [("Orders", [["load", "town"], [7, "A"], [9, "C"]]), ("Roads", rows)]
    Path("book.xlsx").write_bytes(xlsx(dict(sheets[::order])))
    for line in (f"{flag} book.xlsx", f"{flag} book.xlsx:sheet=Roads --sheet Orders"):
        found = answer(f"fit book.xlsx --k 1 {line}")
        assert (found["support"], found["cost"]) == (["B"], pytest.approx(6.5))


@pytest.mark.parametrize(
    ("header", "typed", "expected"),
    [
        ("lon,lat", "", [50, 10]),
        ("X,Y", "", [50, 10]),
        ("lon,lat", "--columns lon,lat", [50, 10]),
        ("X,Y", "--columns X,Y", [10, 50]),
    ],
)
def test_columns_reach_the_metric_in_the_order_of_their_names(run, header, typed, expected):
    class Globe(mwb.metrics.Minkowski):
        column_names = (("latitude", "lat", "y"), ("longitude", "lon", "x"))

    write("g.csv", f"{header} / 10,50")
    name = mwb.register(Globe(2), "globe")
    try:
        outcome = run(f"fit g.csv --k 1 --metric globe {typed} --json")
    finally:
        mwb.unregister(name)
    assert json.loads(outcome.stdout)["support"] == [expected]
    assert "by their names" in outcome.stderr


def test_the_summary_repeats_the_run(answer):
    write("s.csv", "x,y / 1,200 / 11,800 / 5,500")
    found = answer("fit p.csv --group g --k 2 --sites s.csv --standardize --seed 3 --outliers 10% --out out")
    run = json.loads(Path("out/summary.json").read_text())["run"]
    assert answer(shlex.join(run["command"][1:-1])) == found
    assert (run["k"], run["seed"], run["versions"]["numpy"]) == (2, 3, np.__version__)
    assert list(run["inputs"]) == ["p.csv", "s.csv"]
    write("s.csv", "x,y / 1,200 / 11,801")
    assert answer(shlex.join(run["command"][1:-1]))["run"]["inputs"]["s.csv"] != run["inputs"]["s.csv"]


def test_the_certificate_is_for_the_problem_with_its_sites(run, answer):
    write("l.csv", "x / 4 / 6")
    write("s.csv", "x / 0 / 20")
    line = "fit l.csv --k 1 --sites s.csv --certify"
    found = answer(line)
    assert (found["cost"], found["lower_bound"]) == pytest.approx((26, 26), rel=1e-3)
    assert f"by {found['lower_bound_name']})" in run(line).stdout


def test_a_bound_above_the_cost_is_not_hidden(capsys):
    result = mwb.fixed_support([[0.0], [2.0]], [1.0])
    report = FitReport(replace(result, lower_bound=4.0), [1, 1], 0)
    report.show()
    assert report.to_json()["certified_ratio"] == pytest.approx(0.25)
    assert "the bound lies above the cost" in capsys.readouterr().out


def test_whole_numbers_are_written_as_they_were(run):
    Path("t.xlsx").write_bytes(xlsx({"One": [["n", "x"], [2134, 1], [None, 2.5], [7, 3]]}))
    pd.DataFrame({"x": [4], "big": [2**53 + 1]}).to_parquet("t.parquet")
    run("fit t.xlsx t.parquet --columns x --k 1 --out out")
    rows = pd.read_csv("out/rows.csv", dtype=str).fillna("")
    assert rows[["n", "x"]].to_numpy().tolist() == [["2134", "1"], ["", "2.5"], ["7", "3"], ["", "4"]]
    assert rows["big"].tolist()[-1] == str(2**53 + 1)


def test_a_plugin_reads_its_suffix_with_options(run, answer):
    class Plugin:
        @mwb.hookimpl
        def metricwb_readers(self):
            return {".pts": lambda path, times=1: pd.DataFrame({"x": [times * float(path.read_text())]})}

    write("a.PTS", "3")
    write("bad.pts", "three")
    name = mwb.register(Plugin(), "points")
    try:
        assert answer("fit a.PTS --k 1 --reader-options times=2")["support"] == [[6]]
        assert "did you mean 'times'" in run("fit a.PTS --k 1 --reader-options time=2", status=1).stderr
        assert "bad.pts cannot be read" in run("fit bad.pts --k 1", status=1).stderr
    finally:
        mwb.unregister(name)


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--sites s.csv", 1, "no column 'x', as the points have.*--sites s.csv:columns"),
        ("--sites s.csv:columns=a", 1, "gives 1 column, but a point has 2"),
        ("--keep s.csv:columns=a,b", 1, "s.csv, row 3 lacks a value"),
        ("--sites s.csv:shet=1", 2, "did you mean 'sheet'"),
        ("--sites s.csv:skip-rows=many", 2, "'many' is not a valid"),
        ("--sites atoms.csv --out .", 1, "would change the input"),
        ("--weight-limits 0.3", 2, "LOW,HIGH"),
        ("--weight-limits ,0.3", 1, "0.3"),
        ("--directed", 2, "needs --edges"),
        ("--costs s.csv --edges s.csv", 2, "keep one"),
        ("--reader-options arcsinh=5", 1, "no plugin reads these"),
    ],
)
def test_a_mistake_gets_a_message(run, flags, status, message):
    write("s.csv", "a,b / 1,2 / 3,")
    write("atoms.csv", "x,y / 1,2")
    assert re.search(message, run(f"fit p.csv --k 2 {flags}", status).stderr)
