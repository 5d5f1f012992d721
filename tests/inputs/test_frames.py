import datetime as dt
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import metricwb as mwb
from metricwb.inputs.frames import split_frame

TABLE = {
    "site": ["b", "a", "b", "a", "b", "a", "a", "b"],
    "year": [2, 1, 1, 2, 2, 1, 2, 1],
    "x": [0.0, 1.0, 10.0, 11.0, 0.5, 500.0, 1.5, -300.0],
    "y": [0, 1, 2, 3, 4, 5, 6, 7],
    "count": [1, 2, 3, 4, 1, 1, 2, 1],
}
ROWS = {"a": [1, 3, 5, 6], "b": [0, 2, 4, 7]}


@pytest.fixture(params=[pd.DataFrame, pl.DataFrame, pl.LazyFrame], ids=["pandas", "polars", "lazy"])
def make(request):
    return request.param


@pytest.mark.usefixtures("short_search")
def test_a_frame_gives_the_result_of_its_arrays_with_its_names(make):
    points, counts = np.column_stack([TABLE["y"], TABLE["x"]]), np.array(TABLE["count"])
    plain = mwb.barycenter([mwb.Measure(points[at], counts[at]) for at in ROWS.values()], 2, outliers=0.2)
    result = mwb.barycenter(make(TABLE), 2, outliers=0.2, group="site", columns=["y", "x"], weight="count")
    assert result.cost == plain.cost
    np.testing.assert_array_equal(result.support, plain.support)
    assert (result.names, result.columns) == (("a", "b"), ("y", "x"))
    assert [rows.tolist() for rows in result.source_rows] == list(ROWS.values())


def test_several_group_columns_give_sorted_tuples_of_plain_values(make):
    grouped = split_frame(make(TABLE), ["site", "year"], None, "count")
    assert repr(list(grouped.measures)) == "[('a', 1), ('a', 2), ('b', 1), ('b', 2)]"
    assert grouped.columns == ("x", "y")


def test_frames_in_a_mapping_are_matched_by_column_name(make):
    frames = {"p": make({"x": [1.0], "y": [2.0]}), "q": mwb.Measure(make({"y": [4.0], "x": [3.0]}), [5])}
    result = mwb.barycenter(frames, 1)
    assert result.to_frame().to_dict("list") == {"x": [2.0], "y": [3.0], "weight": [1.0]}
    assert (result.names, result.source_rows) == (("p", "q"), None)
    with pytest.raises(mwb.InputError, match="measure 1 offers the columns 'z'"):
        mwb.barycenter([make({"x": [1.0]}), make({"z": [1.0]})], 1)


def test_text_columns_are_left_out_with_a_warning(make):
    with pytest.warns(mwb.MetricwbWarning, match="'site' do not hold numbers"):
        assert split_frame(make(TABLE), "year").columns == ("x", "y", "count")


def test_a_lone_text_column_holds_the_points(make):
    frame = make({"g": [1, 1, 1, 2], "word": ["cat", "cat", "horse", "cat"]})
    result = mwb.barycenter(frame, 1, group="g", metric=lambda a, b: float(a != b))
    assert result.to_frame().to_dict("list") == {"word": ["cat"], "weight": [1.0]}


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({}, {"group": None}, r"group=\.\.\.; or write \[frame\]"),
        ({}, {"group": "Site"}, "no column 'Site'; did you mean 'site'"),
        ({}, {"columns": ["x", "zzz"]}, "no column 'zzz'; its columns are 'site'"),
        ({}, {"group": np.array([[1]])}, "group takes the names of columns"),
        ({}, {"weight": "site"}, "one column of the frame that holds numbers"),
        ({"x": [0.0, 1.0, None, 3.0, 4.0, 5.0, 6.0, None]}, {}, r"column 'x', row 2, has no value.*2 in all"),
        ({"x": [0.0] * 7 + [np.inf]}, {}, "column 'x', row 7, is infinite"),
        ({"site": ["a"] * 7 + [None]}, {}, "column 'site', row 7, has no value"),
        ({"count": [1, -1] + [1] * 6}, {"weight": "count"}, "column 'count', row 1, is negative"),
        ({name: [] for name in TABLE}, {}, "empty"),
    ],
)
def test_a_mistake_is_named(make, change, arguments, message):
    with pytest.raises(mwb.InputError, match=message):
        split_frame(make(TABLE | change), **({"group": "site", "columns": ["x", "y"]} | arguments))


def test_pandas_indexes_categories_and_nullable_numbers():
    frame = pd.DataFrame(TABLE, index=[7, 7, 3, 2, 9, 0, 1, 4]).convert_dtypes()
    frame["site"] = pd.Categorical(frame["site"], ["unused", "b", "a"])
    grouped = split_frame(frame, "site", ["x", "y"])
    assert list(grouped.measures) == ["b", "a"]
    np.testing.assert_array_equal(grouped.measures["a"].points, [[1, 1], [11, 3], [500, 5], [1.5, 6]])
    assert grouped.measures["a"].points.dtype == np.float64
    with pytest.raises(mwb.InputError, match="reset_index"):
        split_frame(frame.set_index("site"), "site")
    frame.iloc[4, 2] = pd.NA
    with pytest.raises(mwb.InputError, match=r"row 4 \(index 9\)"):
        split_frame(frame, "site", ["x", "y"])


def test_pandas_names_that_are_tuples_numbers_mixed_or_repeated():
    nested = pd.DataFrame(
        [[1, 2.0], ["a", 3.0]], columns=pd.MultiIndex.from_tuples([("id", "g"), ("v", "x")])
    )
    assert list(split_frame(nested, ("id", "g")).measures) == [1, "a"]
    assert split_frame(pd.DataFrame([[1, 2.0, 3.0]]), 0).columns == (1, 2)
    with pytest.raises(mwb.InputError, match="several columns called 'x'"):
        split_frame(pd.DataFrame([[1, 2.0, 3.0]], columns=["g", "x", "x"]), "g")


def test_polars_dates_decimals_and_vectors():
    days = [dt.date(2020, 1, 2), dt.date(2020, 1, 1)]
    frame = pl.DataFrame(
        {"day": days, "price": [Decimal("1.5"), Decimal("2.5")], "v": [[0.0, 2.0], [2.0, 4.0]]}
    )
    by_price = mwb.barycenter(frame, 1, group="day", columns="price")
    assert (by_price.names, by_price.support.tolist()) == (tuple(sorted(days)), [[2.0]])
    assert mwb.barycenter(frame, 1, group="day", columns="v").to_frame().values.tolist() == [[1, 3, 1]]


def test_arrays_import_neither_library():
    code = (
        "import sys; from metricwb.inputs import problems; "
        "problems.read_measures(problems.gather([[1.0]]), problems.ColumnRoles(), None); "
        "assert not {'pandas', 'polars'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    "grouped",
    [
        lambda frame: frame.groupby(pd.Grouper(key="day", freq="MS")),
        lambda frame: frame.groupby([pd.Grouper(key="day", freq="MS")]),
        lambda frame: frame.groupby(pd.Grouper(key="day", freq="MS"))["x"],
        lambda frame: frame.groupby(pd.Grouper(key="day", sort=True)),
    ],
)
def test_rows_that_a_grouper_sorts_keep_their_places_in_the_input(grouped):
    days = pd.to_datetime(["2024-02-03", "2024-01-05", "2024-02-01", "2024-01-01"])
    frame = pd.DataFrame({"day": days, "x": [5.0, 1, 7, 3]}, index=[7, 7, 3, 1])
    result = mwb.fixed_support(grouped(frame), [0, 9])
    for rows, measure in zip(result.source_rows, result.measures, strict=True):
        assert frame["x"].iloc[rows].tolist() == measure.points[:, 0].tolist()
    assert result.to_frame("points", index=True)["x"].equals(frame["x"])
