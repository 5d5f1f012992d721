"""However series are saved, they are read rightly, or the command stops and names flags that do so."""

import re
import shlex
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metricwb as mwb
from metricwb.cli.commands import fit
from metricwb.cli.job import set_up
from metricwb.cli.loading import read
from metricwb.errors import InputError

pytest.importorskip("metricwb_series")
pytestmark = pytest.mark.usefixtures("short_search")

DTW = "--metric dtw --k 1"
STEPS = 6
TIMES = {
    "count": list(range(STEPS)),
    "from one": list(range(1, STEPS + 1)),
    "uneven": [0, 15, 30, 60, 120, 240],
    "seconds": [0.5 * step for step in range(STEPS)],
    "years": list(range(1998, 1998 + STEPS)),
    "iso": [f"2024-01-{day:02}" for day in range(11, 11 + STEPS)],
    "us": [f"1/15/2024 {hour}:00" for hour in range(7, 7 + STEPS)],
    "clock": [f"{hour}:30" for hour in range(7, 7 + STEPS)],
    "quarters": list(map(str, pd.period_range("2023Q3", periods=STEPS, freq="Q"))),
    "months": ["January", "February", "March", "April", "May", "June"],
}
VALUES = {
    "fractions": np.random.default_rng(0).normal(20, 5, (5, STEPS)).round(2),
    "counts": np.random.default_rng(0).integers(0, 50, (5, STEPS)),
}
NAMES = {"words": list("abcde"), "numbers": [501, 733, 612, 940, 108]}


def series_in(arguments):
    """The series that a command line reads, without their padding."""
    flags = fit.make_context("fit", shlex.split(f"{arguments} {DTW}")).params
    (measure,) = read(flags["files"], set_up(flags)).measures.values()
    return [each[~np.isnan(each)].tolist() for each in measure.points]


def first_reading(arguments):
    """The same, after following the first remedy of each error."""
    for _ in range(3):
        try:
            return series_in(arguments)
        except InputError as error:
            flags, file = re.search(
                r"pass (--.+?)(?= for |;|$)|give the file as ([^;]+)", str(error)
            ).groups()
            arguments = f"{arguments} {flags}" if flags else file
    raise AssertionError(f"the advice does not end: {arguments}")


def wide_forms(values):
    headers = {**TIMES, "t": [f"t{step}" for step in range(STEPS)], "V": [f"V{s + 1}" for s in range(STEPS)]}
    for name, header in headers.items():
        frame = pd.DataFrame(values, columns=header)
        yield name, frame.to_csv(index=False)
        yield f"{name}, index", frame.to_csv()
        yield f"{name}, label", frame.assign(label=[1, 2, 1, 2, 2]).to_csv(index=False)
        for kind, names in NAMES.items():
            yield f"{name}, {kind}", frame.set_axis(names).to_csv(index_label="meter")
    yield "bare", pd.DataFrame(values).to_csv(index=False, header=False)
    yield "bare, words", pd.DataFrame(values, NAMES["words"]).to_csv(header=False)


def column_forms(values):
    for name, times in TIMES.items():
        frame = pd.DataFrame(values.T, times, ["north", "south", "east", "west", "mid"])
        yield name, frame.to_csv(index_label="time")
        yield f"{name}, no title", frame.to_csv()
        yield f"{name}, numbered", frame.set_axis(range(5), axis=1).add_prefix("s").to_csv(index_label="when")


def long_forms(values):
    for (name, times), (kind, names) in product(TIMES.items(), NAMES.items()):
        frame = pd.DataFrame(values, names, times).rename_axis("meter").rename_axis(columns="time")
        frame = frame.stack().rename("level").reset_index()
        yield f"{name}, {kind}", frame.to_csv(index=False)
        yield f"{name}, {kind}, index", frame.to_csv()
        by_time = frame.iloc[np.argsort(np.arange(len(frame)) % STEPS, kind="stable")]
        yield f"{name}, {kind}, by time", by_time[["time", "meter", "level"]].to_csv(index=False)


@pytest.mark.parametrize("values", VALUES)
@pytest.mark.parametrize("forms", [wide_forms, column_forms, long_forms])
def test_no_ordinary_form_is_misread(run, forms, values):
    wrong = []
    for name, text in forms(VALUES[values]):
        Path("t.csv").write_text(text)
        if first_reading("t.csv") != VALUES[values].tolist():
            wrong.append(name)
    assert not wrong


@pytest.mark.parametrize(
    ("text", "costs"),
    [
        ("t0,t1,t2,label / 0,9,0,1 / 0,9,0,7", [0, 9]),
        ("lat,long,1/1/20,1/2/20,1/3/20 / 5,7,0,9,0 / 5,9,0,9,0", [0, 1]),
        ("meter,00:30,01:00,01:30 / 501,0,9,0 / 503,0,9,0", [0, 1]),
        ("gene,0,15,30,60 / g1,5.1,9.1,5.1,5.1 / g2,5.1,5.1,9.1,5.1", [0, None]),
        ("id,t,v / a,0,0 / a,1,9 / a,2,0 / b,0,0 / b,1,0 / b,2,9 / b,3,0", [0, None]),
    ],
)
def test_two_readings_stop_and_each_flag_gives_one(answer, advice, write, text, costs):
    write("t.csv", text)
    for flags, cost in zip(advice(f"fit t.csv {DTW}"), costs, strict=True):
        found = answer(f"fit t.csv {DTW} {flags}")["cost"]
        assert found > 1 if cost is None else found == pytest.approx(cost)


def test_a_series_that_pandas_saved_without_names_is_no_table_of_series(run):
    pd.Series([269, 321, 585, 871, 475], range(1821, 1826)).to_csv("t.csv")
    assert "t.csv:transpose" in run(f"fit t.csv {DTW}", status=1).stderr
    assert series_in("t.csv:transpose --header") == [[269, 321, 585, 871, 475]]


def test_a_series_a_column(run, answer, write):
    write("t.csv", "date,north,south / 2024-01-01,0,0 / 2024-01-02,9,0 / 2024-01-03,0,9 / 2024-01-04,0,0")
    assert "give the file as t.csv:transpose" in run(f"fit t.csv {DTW}", status=1).stderr
    found = answer(f"fit t.csv:transpose {DTW} --out out")
    assert (found["cost"], found["groups"]) == (0, {"t.csv": 2})
    assert answer("apply out t.csv:transpose")["cost"] == 0
    assert answer(f"fit t.csv:transpose {DTW} --keep out/atoms.csv")["cost"] == 0
    assert "needs a metric on series" in run("fit t.csv:transpose --k 1", status=1).stderr


@pytest.mark.parametrize("delimiter", [",", "\t", " ", ";"])
def test_rows_may_end_anywhere(run, delimiter):
    rng = np.random.default_rng(0)
    tables = [[[0, 4, 0], [0, 4, 0], [0, 4, 4, 0]]]
    tables += [[rng.normal(size=rng.integers(2, 12)).round(2).tolist() for _ in range(6)] for _ in range(30)]
    for rows in tables:
        Path("t.csv").write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows))
        assert series_in("t.csv") == rows


@pytest.mark.parametrize(
    "times", [*TIMES.values(), ["2023-11", "2023-12", *(f"2024-{m}" for m in (1, 2, 9, 10))]]
)
def test_steps_are_ordered_by_their_times(run, times):
    frame = pd.DataFrame({"id": "a", "when": times, "v": range(STEPS)})
    frame.iloc[[3, 5, 0, 2, 4, 1]].to_csv("t.csv", index=False)
    assert series_in("t.csv --point id --step when") == [list(range(STEPS))]


def test_steps_and_channels_are_matched_by_name(answer, write):
    write("a.csv", "t0,t1,t2 / 0,9,1")
    write("b.csv", "t2,t0,t1 / 1,0,9")
    assert answer(f"fit a.csv b.csv {DTW} --out out")["cost"] == answer("apply out b.csv")["cost"] == 0
    frame = pd.DataFrame({"x": [0.0, 9.0, 0.0], "y": [5.0, 1.0, 7.0]})
    result = mwb.barycenter([[frame], [frame[["y", "x"]]]], 1, metric="dtw")
    assert result.cost == result.assign([[frame[["y", "x"]]]]).cost == 0


def test_channels_before_steps_are_noticed(run, answer):
    stack = np.array([[[0.0, 9, 0, 0]], [[0, 0, 9, 0]]])
    with pytest.warns(mwb.MetricwbWarning, match=r"1 step of 4 channels; .* array.swapaxes\(1, 2\)"):
        mwb.barycenter([stack], 1, metric="dtw")
    assert mwb.barycenter([stack.swapaxes(1, 2)], 1, metric="dtw").cost == 0
    np.save("t.npy", stack)
    assert "give the file as t.npy:transpose" in run(f"fit t.npy {DTW}").stderr
    assert answer(f"fit t.npy:transpose {DTW}")["cost"] == 0


@pytest.mark.parametrize(
    ("name", "text", "shape", "cost"),
    [
        ("t.ts", "@data / 0,5,0,1:1 / 0,5,0,3:2", [4], 1),
        ("t.ts", "@classLabel true a b / @data / 0,5,0:1,1,1:a / 0,5,0:1,1,3:b", [3, 2], 1),
        ("Gun_TRAIN.tsv", "1\t0\t5\t0\t1 / 7\t0\t5\t0\t3", [4], 1),
        ("my_train.tsv", "1\t0\t5\t0\t1 / 7\t0\t5\t0\t3", [5], 10),
    ],
)
def test_files_of_the_archives(answer, write, name, text, shape, cost):
    write(name, text)
    found = answer(f"fit {name} {DTW} --out out")
    assert (found["files"][0]["points"], found["files"][0]["shape"]) == (2, shape)
    for again in (found, answer(f"apply out {name}"), answer(f"fit {name} {DTW} --keep out/atoms.csv")):
        assert again["cost"] == pytest.approx(cost)
