"""Every run says what became of each file, and a column of a file has the kind that it has in a frame."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metricwb as mwb

pytestmark = pytest.mark.usefixtures("short_search")

GOWER = "--metric gower --power 1"


def kinds(answer):
    return {each["name"]: each["kind"] for each in answer["files"][0]["columns"]}


def test_a_dry_run_shows_the_reading_of_a_real_run_and_writes_nothing(run, answer, write):
    write("t.csv", "id,shop,x,y,n,note / 1,a,1,2,1,u / 2,a,NA,2,1,v / 3,b,,?,2,w / 4,b,3,4,2,x")
    write("s.csv", "name,x,y,room / N,0,0,9")
    line = "fit t.csv --group shop --weight n --na ? --sites s.csv --capacity room --k 1"
    shown = run(f"{line} --dry-run --out out").stdout
    assert not Path("out").exists()
    assert shown.splitlines() == [
        "Read t.csv: 4 rows below a header, 2 of them skipped; 2 points of 2 values",
        "  fitted    x, y (number)",
        "  group     shop (category)",
        "  weight    n (number)",
        "  unused    id (number); note (category)",
        "  missing   'NA', 1 time, in x",
        "  missing   blank, 1 time, in x",
        "  missing   '?', 1 time, in y",
        "Read s.csv for --sites: 1 row below a header; 1 point of 2 values",
        "  fitted    x, y (number)",
        "  capacity  room (number)",
        "  unused    name (category)",
    ]
    assert shown in run(f"{line} --out out").stderr
    files = answer(f"{line} --dry-run")["files"]
    assert files[0]["columns"][2] == {
        "name": "x",
        "role": "columns",
        "kind": "number",
        "missing": {"NA": 1, "": 1},
    }
    assert answer(line)["files"] == answer(line.replace("fit", "sweep"))["files"] == files
    for more in ("", "--nearest", "--dry-run"):
        assert answer(f"apply out t.csv {more}")["files"] == files[:1]


def test_the_reading_of_many_wide_files_stays_short(run):
    for number in range(30):
        pd.DataFrame(np.eye(2, 300) + 0.5).add_prefix("x").to_csv(f"{number}.csv", index=False)
    notes = run(f"fit {' '.join(f'{number}.csv' for number in range(30))} --k 1").stderr
    assert "x3, x4, 293 more, x298, x299 (number)" in notes
    assert len(notes) < 1500


@pytest.mark.parametrize("word", ["None", "NA"])
def test_a_word_that_counts_as_missing_is_shown_and_can_be_a_category(run, answer, advice, write, word):
    write("t.csv", f"n,sport / 1,{word} / 1,Daily")
    line = f"fit t.csv {GOWER} --k 1"
    assert answer(line)["files"][0]["columns"][1]["missing"] == {word: 1}
    flag = advice(line, status=0)[-1]
    assert answer(f"{line} {flag} --out out")["cost"] == 0.25
    assert answer("apply out t.csv")["cost"] == 0.25


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["2024-01-15T08:00", "2024-01-15T09:00", "2024-01-15T20:00"], "date"),
        (["1/15/2024 08:00", "1/15/2024 09:00", "1/15/2024 20:00"], "date"),
        (["15.01.2024 8:00 AM", "15.01.2024 9:00 AM", "15.01.2024 8:00 PM"], "date"),
        (["15 Mar 2021", "16 Mar 2021", "25 Mar 2021"], "date"),
        (['"March 15, 2021"', '"March 16, 2021"', '"March 25, 2021"'], "date"),
        (["2021-01", "2021-02", "2023-01"], "date"),
        (["08:00", "09:00", "20:00"], "duration"),
        (["12:30 am", "9:00 AM", "12:15 PM"], "duration"),
        (["0 days 08:00:00", "1 days 09:00:00", "12 days 20:00:00"], "duration"),
    ],
)
def test_times_lie_on_a_scale_in_every_spelling(answer, write, cells, kind):
    write("t.csv", " / ".join(["seen,n", *(f"{cell},1" for cell in cells)]))
    found = answer(f"fit t.csv {GOWER} --k 1 --out out")
    assert kinds(found) == {"seen": kind, "n": "number"}
    assert found["cost"] == pytest.approx(1 / 6)  # From the median, the two gaps add up to the range.
    assert answer(f"fit t.csv {GOWER} --k 1 --keep out/atoms.csv")["cost"] == pytest.approx(1 / 6)


def test_truth_values_have_one_spelling_and_other_words_are_said_to_differ(run, answer, write):
    line = f"fit a.csv b.csv {GOWER} --k 2"
    write("a.csv", "m / True / False")
    write("b.csv", "m / TRUE / FALSE")
    assert answer(line)["cost"] == 0
    write("a.csv", "m / Yes / No")
    write("b.csv", "m / yes / no")
    assert "'Yes' and 'yes' in column 'm' are two categories" in run(line).stderr


@pytest.mark.parametrize(
    ("column", "kind", "cost"),
    [
        (pd.Categorical(["low", "mid", "high"], ["low", "mid", "high"], ordered=True), "rank", 1 / 6),
        (pd.Categorical([10115, 10117, 80331]), "category", 1 / 3),
        (pd.Categorical(["1", "2", "30"]), "category", 1 / 3),
        (pd.to_timedelta([1, 2, 30], "h"), "duration", 1 / 6),
        (pd.PeriodIndex(["2020-01", "2020-02", "2024-01"], freq="M"), "date", 1 / 6),
        (pd.to_datetime([1, 2, 30], unit="h", utc=True), "date", 1 / 6),
        ([dt.time(8), dt.time(9), dt.time(20)], "duration", 1 / 6),
        ([True, False, False], "category", 1 / 6),
    ],
)
def test_a_frame_its_arrow_forms_and_its_parquet_file_agree(answer, column, kind, cost):
    pyarrow = pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"a": column, "n": 1})
    frame.to_parquet("t.parquet")
    found = answer(f"fit t.parquet {GOWER} --k 1")
    assert (kinds(found)["a"], found["cost"]) == (kind, pytest.approx(cost))
    forms = [frame, pyarrow.Table.from_pandas(frame)]
    if isinstance(column, pd.Categorical):
        forms.append(forms[1].to_pandas(types_mapper=pd.ArrowDtype))
    for form in forms:
        assert mwb.barycenter([form], 1, metric="gower", power=1).cost == pytest.approx(cost)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("name,age / Ann,20 / Bo,30 / Cy,40 / Di,50", "fitted    name (category); age (number)"),
        ("id,age / 1,20 / 2,30 / 2,40 / 4,50", "fitted    id, age (number)"),
        ("red,small / blue,small / red,big", "2 rows below a header; 2 points of 2 values\n  fitted    red,"),
    ],
)
def test_a_doubtful_reading_is_shown(run, write, text, shown):
    write("t.csv", text)
    assert shown in run(f"fit t.csv {GOWER} --k 1 --dry-run").stdout


@pytest.mark.parametrize("values", [["+", "-"], ["=1+1", "@a"], ["'+", "+"], ["'a", "-x"]])
def test_what_is_written_reads_back(answer, values):
    frame = pd.DataFrame({"-sign": values, "n": 1})
    frame.to_parquet("t.parquet")
    answer(f"fit t.parquet {GOWER} --k 2 --out out")
    assert not any(line.split(",")[1][0] in "=+-@" for line in Path("out/atoms.csv").read_text().splitlines())
    kept = answer(f"fit t.parquet {GOWER} --k 2 --keep out/atoms.csv")
    assert (kept["cost"], sorted(row[0] for row in kept["support"])) == (0, sorted(values))
    assert answer("apply out out/rows.csv")["cost"] == 0


def test_a_site_that_looks_like_a_formula_can_be_kept(answer, write):
    write("c.csv", "who,=1+1,b / a,0,5")
    write("t.csv", "who / a")
    answer("fit t.csv --costs c.csv --k 1 --out out")
    assert answer("fit t.csv --costs c.csv --k 1 --keep out/atoms.csv")["support"] == ["=1+1"]


@pytest.mark.parametrize(
    "text",
    [
        "name,fp / a,0110 / b,0111",
        "0110 / 0111",
        "mass,fp / 18.5,0110 / 46.1,0111",
        "a,b,c / True,False,True / True,True,True",
        "TRUE,FALSE,TRUE / TRUE,TRUE,TRUE",
    ],
)
def test_fingerprints_are_bit_strings_or_truth_values(answer, write, text):
    write("t.csv", text)
    line = "fit t.csv --metric jaccard --power 1 --k 1"
    assert answer(f"{line} --out out")["cost"] == pytest.approx(1 / 6)
    assert answer(f"{line} --keep out/atoms.csv")["cost"] == pytest.approx(1 / 6)
    assert answer("apply out t.csv")["cost"] == pytest.approx(1 / 6)


def test_codes_under_hamming_stay_numbers(answer, write):
    write("t.csv", "a,b,c / 3,101,1 / 3,110,1")
    found = answer("fit t.csv --metric hamming --power 1 --k 1")
    assert (found["cost"], kinds(found)) == (pytest.approx(1 / 6), dict.fromkeys("abc", "number"))


@pytest.mark.parametrize(
    ("name", "text", "form"),
    [
        ("m.off", "OFF / 3 1 0 / 0 0 0 / 1 0 0 / 0 1 0 / 3 0 1 2", "OFF"),
        ("m.off", "OFF3 1 0 / 0 0 0 / 1 0 0 / 0 1 0 / 3 0 1 2", "OFF"),
        ("m.obj", "# cube / o a / v 0 0 0 / v 1 0 0 / v 0 1 0 / f 1 2 3", "Wavefront OBJ"),
        ("m.obj", "v 0 0 0 / vn 0 0 1 / v 1 0 0 / vn 0 0 1 / v 0 1 0 / f 1 2 3", "Wavefront OBJ"),
        ("a.arff", "% x / @RELATION x / @attribute a numeric / @data / 1,2 / 3,4", "ARFF"),
        ("a.tsf", "# x / @relation x / @attribute series_name string / @data / T1:1,2,3", "Monash .tsf"),
        ("a.fps", "#FPS1 / #num_bits=8 / 01\t7 / 03\t8", "FPS"),
        ("a.fps", "01\t7 / 03\t8", "FPS"),
    ],
)
def test_another_format_is_refused_by_its_name(run, write, name, text, form):
    write(name, text)
    error = run(f"fit {name} --k 1", status=1).stderr
    assert f"in the {form} format" in error
    assert "metricwb_readers" in error


@pytest.mark.parametrize(
    ("metric", "text", "costs"),
    [
        ("gower", "kids,n / 0,1 / 1,1 / 2,1 / 3+,1", [1 / 8, 3 / 8]),
        ("gower:weights=2,1", "a,b / 0,1 / 1,1", [1 / 3]),
        ("rotation", "time,x,y,z,qw,qx,qy,qz / 0.5,1,2,3,1,0,0,0 / 1.5,1,2,3,0.8,0.6,0,0", [np.arccos(0.8)]),
        ("spd", "xx,xy,xz,yy,yz,zz / 1,0,0,1,0,1 / 1,0,0,1,0,4", [np.log(4) / 2]),
        ("spd", "xx,xy,yy / 1,0,1 / 1,0,4", [np.log(4) / 2]),
    ],
)
def test_advice_on_a_metrics_points_names_flags_that_work(answer, advice, write, metric, text, costs):
    if not metric.startswith("gower"):
        pytest.importorskip("metricwb_manifolds")
    write("t.csv", text)
    line = f"fit t.csv --metric {metric} --power 1 --k 1"
    assert [answer(f"{line} {flag} --out out")["cost"] for flag in advice(line)] == pytest.approx(costs)
    assert answer("apply out t.csv")["cost"] == pytest.approx(costs[-1])


def test_two_keys_of_groups_are_said_to_be_crossed(run, write):
    write("t.csv", "sex,race,x / f,a,1 / m,a,2 / f,b,3")
    notes = run("fit t.csv --group sex --group race --k 1 --dry-run").stderr
    assert "--group crosses sex, race: each of their 3 combinations is a measure" in notes


def test_capacities_may_stand_in_a_column_without_a_name(run, answer, write):
    write("s.csv", "0,0,1 / 3,0,9")
    write("t.csv", "0,0 / 0,0 / 0,0")
    line = "fit t.csv --k 2 --power 1 --sites s.csv:columns=0,1 --capacity"
    assert "pass --capacity column=2" in run(f"{line} 2").stderr
    assert [answer(f"{line} {each}")["cost"] for each in ("2", "column=2")] == pytest.approx([1, 2])
