import dataclasses
import datetime as dt
import io
import json
import zipfile
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import sparse

import metricwb as mwb
from metricwb.base import resources
from metricwb.result import saved
from metricwb.result.saved_values import decode, encode

FIXTURE = Path(__file__).parents[1] / "released" / "format-1.mwb"
PUBLIC = [field.name for field in dataclasses.fields(mwb.Result) if not field.name.startswith("_")]
PUBLIC += ["plans", "labels", "outlier_mass"]

# The fixture holds these as its one column name, so that every tag stays readable. Never change either.
EVERY_TAG = (
    None,
    True,
    2**70,
    -0.0,
    "é\x00",
    float("-inf"),
    1 - 2j,
    Decimal("1.50"),
    Fraction(1, 3),
    b"\xff",
    UUID(int=7),
    Path("a/b.csv"),
    [1, {2}, frozenset({3}), {(4,): range(5)}],
    np.str_("s"),
    np.bytes_(b"b"),
    np.float32(0.1),
    np.datetime64("2020-01"),
    np.arange(4, dtype=np.int16).reshape(2, 2),
    np.array([(1, "a")], dtype=[("n", "i4"), ("o", "O")]),
    pd.NA,
    pd.NaT,
    pd.Timestamp("2021-03-04 05:06:07.000000008", tz="Europe/Oslo"),
    pd.Timedelta(5, "ns"),
    pd.Period("2020Q3"),
    pd.Interval(0, 1.5),
    dt.datetime(2021, 10, 31, 2, 30, fold=1, tzinfo=ZoneInfo("Europe/Oslo")),
    dt.date(1, 2, 3),
    dt.time(4, 5),
    dt.timedelta(-1, 2, 3),
)


def assert_same(left, right):
    """Equal in type and in value, at every depth."""
    assert type(left) is type(right)
    if isinstance(left, mwb.Result):
        assert_same(*([getattr(result, name) for name in PUBLIC] for result in (left, right)))
    elif isinstance(left, mwb.Measure):
        assert_same((left.points, left.weights), (right.points, right.weights))
    elif sparse.issparse(left):
        assert_same(left.toarray(), right.toarray())
    elif isinstance(left, np.ndarray | np.generic):
        assert (left.dtype, left.shape) == (right.dtype, right.shape)
        if left.dtype.hasobject:
            assert_same(left.tolist(), right.tolist())
        else:
            assert left.tobytes() == right.tobytes()
    elif isinstance(left, tuple | list):
        for pair in zip(left, right, strict=True):
            assert_same(*pair)
    elif isinstance(left, dict):
        assert_same(list(left.items()), list(right.items()))
    elif isinstance(left, set | frozenset):
        assert left == right
    elif isinstance(left, pd.Timestamp):
        assert (left, str(left.tz)) == (right, str(right.tz))
    else:
        assert repr(left) == repr(right)


leaves = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.complex_numbers(),
    st.text() | st.just("\udcff"),  # An undecodable file name holds such a character.
    st.binary(),
    st.decimals(allow_nan=False),
    st.fractions(),
    st.uuids(),
    st.dates(),
    st.datetimes().map(lambda moment: moment.replace(fold=0)),
    st.timedeltas(),
    arrays.scalar_dtypes().flatmap(lambda dtype: arrays.arrays(dtype, ())).map(lambda array: array[()]),
    st.text().map(np.str_),
)
names = st.recursive(leaves, lambda inner: st.lists(inner, max_size=3).map(tuple), max_leaves=4)
plain_dtypes = arrays.scalar_dtypes() | arrays.unicode_string_dtypes() | arrays.byte_string_dtypes()
values = st.recursive(
    names | arrays.arrays(plain_dtypes, arrays.array_shapes(min_dims=0, min_side=0, max_side=3)),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text() | st.integers(), inner, max_size=3),
    max_leaves=5,
)
points = st.one_of(
    arrays.arrays(plain_dtypes | arrays.array_dtypes(), st.sampled_from([(3,), (3, 2), (3, 1, 2)])),
    st.lists(values, min_size=3, max_size=3).map(lambda items: np.fromiter(items, dtype=object)),
)


@pytest.fixture(scope="module")
def result():
    return mwb.fixed_support(
        {"a": [0, 1, 50], "b": mwb.Measure([2, 9, 3], [1, 0, 2])}, [0, 3, 99], outliers=0.4
    )


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("saved") / "result.mwb"


def rewritten(source, target, changes):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            content = changes.get(name, old.read(name))
            if content is not None:
                new.writestr(name, content)
    return target


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@settings(max_examples=3 * settings().max_examples)
@given(values)
def test_any_value_survives_strict_json(value):
    assert_same(decode(json.loads(json.dumps(encode(value), allow_nan=False))), value)


@given(points, st.tuples(names, names), st.none() | st.tuples(names), st.booleans())
def test_any_kind_of_point_and_name_survives(result, path, points, names, columns, has_rows):
    changed = dataclasses.replace(
        result,
        support=points,
        measures=tuple(mwb.Measure(points[::-1], measure.weights) for measure in result.measures),
        names=names,
        columns=columns,
        source_rows=(np.array([0, 2, 4]), np.array([1, 3, 5])) if has_rows else None,
        guarantee=mwb.Guarantee("T", "9", "none", 9.0) if has_rows else None,
    )
    changed.save(path)
    assert_same(mwb.load(path), changed)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize(
    ("measures", "metric"),
    [
        ({dt.date(2020, 1, 1): np.eye(3, dtype=np.float32), np.int64(2): np.ones((2, 3))}, "euclidean"),
        ({("a", 1): ["cat", "horse"], ("b", 2): ["", "émeu"]}, lambda a, b: abs(len(a) - len(b))),
        ([[(1,), (1, 2)], [np.zeros(3), np.zeros(1)]], lambda a, b: abs(len(a) - len(b))),
        ([[{1}, {1, 2}], [{2}, set()]], lambda a, b: len(a ^ b)),
    ],
)
def test_real_runs_survive(measures, metric, path):
    result = mwb.barycenter(measures, 2, outliers=(0.25, 0.1), metric=metric)
    result.save(path)
    loaded = mwb.load(path)
    assert_same(loaded, result)
    assert repr(loaded) == repr(result)
    assert not any(array.flags.writeable for array in (loaded.support, *loaded.labels, loaded.plans[0].data))


@pytest.mark.skipif(not hasattr(np.dtypes, "StringDType"), reason="NumPy 1 has no variable-width strings")
def test_variable_width_strings_survive():
    words = np.array(["a", "bc" * 40], dtype="T")
    assert_same(decode(encode(words)), words)


def test_the_fixture_of_version_1_opens():
    result = mwb.load(FIXTURE)
    assert_same(result.columns, (EVERY_TAG,))
    assert_same(result.names, (("north", 1), dt.date(2020, 2, 29)))
    assert result.support.tolist() == [(1,), (1, 2, 3)]
    assert result.measures[1].points.tolist() == [(), (1, 2, 3), (0,) * 9, (5,)]
    assert (result.cost, result.outliers, result.power) == (0.125, (0.25, 0.0), 1.0)
    assert result.weights.tolist() == [0.5, 0.25]
    assert result.labels[1].tolist() == [0, 1, -1, 0]
    assert result.outlier_mass[1].tolist() == [0, 0, 0.25, 0]
    assert result.plans[1].toarray().tolist() == [[0.25, 0], [0, 0.25], [0, 0], [0.25, 0]]
    assert result.source_rows[1].tolist() == [1, 3, 5, 7]
    assert (result.sites, result.keep, result.weight_limits, result.scaling, result.reading) == (None,) * 5
    assert result.guarantee == mwb.Guarantee("a theorem", "9", "an assumption", 9.0)


def with_every_option():
    """The run that the fixture of version 2 holds."""
    index = pd.MultiIndex.from_arrays([list("uvwxyz"), [5, 4, 3, 2, 1, 0]], names=["id", None])
    frame = pd.DataFrame({"g": list("ababab"), "x": [0.0, 1, 2, 3, 10, 11]}, index=index)
    result = mwb.fixed_support(frame, [0, 10], group="g", weight_limits=(None, [0.5, 0.75]))
    return dataclasses.replace(
        result,
        sites=np.array([[2.0], [10.0]]),
        keep=np.array([[0.0]]),
        scaling=(np.array([4.0]), np.array([1.0])),
        reading={"na": ("-200",), "sheet": None},
    )


def test_the_fixture_of_version_2_opens_as_a_fresh_file_does(path):
    with_every_option().save(path)
    for result in (mwb.load(FIXTURE.with_name("format-2.mwb")), mwb.load(path)):
        assert result.cost == pytest.approx((64 + 4 + 2 + 9 + 49 + 2) / 12)
        assert (result.sites.tolist(), result.keep.tolist()) == ([[2], [10]], [[0]])
        assert (result.weight_limits[0], result.weight_limits[1].tolist()) == (0, [0.5, 0.75])
        assert np.array(result.scaling).tolist() == [[4], [1]]
        assert result.reading == {"na": ("-200",), "sheet": None}
        index = result.to_frame("points", index=True).index
        assert (index.names, index[1]) == (["id", None], ("v", 4))
        assert result.nearest([4, 6]).tolist() == [0, 1]


def with_whole_points():
    """The run that the fixture of version 3 holds."""
    measures = {"a": mwb.Measure([0, 1, 2, 9], [2, 2, 3, 1]), "b": [0, 9]}
    return mwb.fixed_support(measures, [0, 9], balance=0.25, capacity=[5, np.inf]).rounded()


def test_the_fixture_of_version_3_opens_as_a_fresh_file_does(path):
    with_whole_points().save(path)
    for result in (mwb.load(FIXTURE.with_name("format-3.mwb")), mwb.load(path)):
        assert result.cost == pytest.approx((2 * 64 + 3 * 4) / 16)
        assert (result.balance, result.capacity.tolist()) == (0.25, [5, np.inf])
        assert result.to_frame("shares")["load"].tolist() == [5, 3, 1, 1]
        assert result.rounded() is result


def with_clusterer():
    """The run that the fixture of version 4 holds."""
    clusterer = mwb.clustering.KMeans(greedy=False)
    return mwb.barycenter([[0, 2, 10, 12]], 2, method="trimmed-lp", clusterer=clusterer)


def test_the_fixture_of_version_4_opens_as_a_fresh_file_does(path):
    with_clusterer().save(path)
    for result in (mwb.load(FIXTURE.with_name("format-4.mwb")), mwb.load(path)):
        assert (result.cost, result.clusterer, result.candidate_count) == (pytest.approx(1), "KMeans", None)
        assert result.guarantee.in_expectation
        assert result.guarantee.value == pytest.approx((2 + (8 * (np.log(2) + 2)) ** 0.5) ** 2)


@pytest.mark.parametrize("version", [1, 2])
def test_earlier_versions_have_shares_and_no_loads(version):
    result = mwb.load(FIXTURE.with_name(f"format-{version}.mwb"))
    np.testing.assert_allclose(result.shares, [plan.sum(axis=0) for plan in result.plans], atol=1e-12)
    assert (result.balance, result.capacity) == (1, None)
    assert result.to_frame("shares")["load"].isna().all()


def test_an_index_that_needs_pickle_is_said_to_be_lost(path):
    frame = pd.DataFrame({"g": [0, 1], "x": [0.0, 2.0]}, index=[object(), object()])
    with pytest.warns(mwb.MetricwbWarning, match="index .* is not saved"):
        mwb.fixed_support(frame, [1], group="g").save(path)
    assert mwb.load(path).cost == 1


def test_a_file_that_unpacks_beyond_memory_is_refused_unread(path, monkeypatch):
    rewritten(FIXTURE, path, {"weights.npy": npy(np.zeros(1 << 18))})
    monkeypatch.setattr(resources, "_TRIVIAL_BYTES", 1 << 15)
    monkeypatch.setattr(resources, "free_memory", lambda: 1 << 20)
    monkeypatch.setattr(zipfile.ZipFile, "open", None)
    with pytest.raises(mwb.InputError, match=r"opening .*result\.mwb needs at least .* of memory"):
        mwb.load(path)


def test_equal_results_give_equal_files_that_numpy_reads(tmp_path):
    for name in "ab":
        mwb.load(FIXTURE).save(tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    with np.load(tmp_path / "a") as archive:
        assert archive["weights"].tolist() == [0.5, 0.25]


@given(st.integers(0, FIXTURE.stat().st_size - 1))
def test_a_truncated_file_is_refused(path, length):
    path.write_bytes(FIXTURE.read_bytes()[:length])
    with pytest.raises(mwb.InputError, match=r"result\.mwb is truncated"):
        mwb.load(path)


@settings(max_examples=3 * settings().max_examples)
@given(st.integers(0, FIXTURE.stat().st_size - 1), st.integers(1, 255))
def test_a_changed_byte_is_refused_or_harmless(path, position, mask):
    content = bytearray(FIXTURE.read_bytes())
    content[position] ^= mask
    path.write_bytes(content)
    try:
        loaded = mwb.load(path)
    except mwb.InputError:
        return
    assert_same(loaded, mwb.load(FIXTURE))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"result.json": '{"format": "metricwb-result", "version": 5}'}, "newer format version 5.*upgrade"),
        ({"result.json": None}, "not a saved metricwb result"),
        ({"result.json": "[]"}, "not a saved metricwb result"),
        ({"weights.npy": None}, "damaged"),
        ({"weights.npy": npy(np.ones(3)).replace(b"(3,), }" + 12 * b" ", b"(3000000000000,), }")}, "shorter"),
        ({"weights.npy": npy(np.ones(3))}, "do not fit together"),
        ({"measures/0/labels.npy": npy(np.ones(3))}, "do not fit together"),
        ({"measures/0/plan_indices.npy": npy(np.array([0, 1, 7]))}, "damaged"),
        ({"weights.npy": npy(np.array([{}, {}]))}, "damaged.*pickle"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(changes, message, path):
    with pytest.raises(mwb.InputError, match=message):
        mwb.load(rewritten(FIXTURE, path, changes))


def test_other_files_are_named_as_such(tmp_path):
    (tmp_path / "table.csv").write_text("x,y\n1,2\n")
    with pytest.raises(mwb.InputError, match=r"table\.csv is not a saved"):
        mwb.load(tmp_path / "table.csv")
    with pytest.raises(FileNotFoundError):
        mwb.load(tmp_path / "absent.mwb")


def test_a_failed_save_leaves_the_old_file_and_nothing_else(result, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    target = tmp_path / "result.mwb"
    target.write_text("old")
    with pytest.raises(mwb.InputError, match=r"cannot save .* type object, which only pickle"):
        dataclasses.replace(result, support=np.array([object()] * 3)).save(target)
    monkeypatch.setattr(saved, "_write_measure", interrupt)
    with pytest.raises(KeyboardInterrupt):
        result.save(target)
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(target, "old")]


@pytest.mark.parametrize(("metric", "is_on_points"), [("canberra", True), ("euclidean", False)])
def test_a_loaded_result_knows_if_its_atoms_were_limited_to_the_points(tmp_path, metric, is_on_points):
    mwb.barycenter([[1, 2, 9]], 1, metric=metric).save(tmp_path / "result.mwb")
    assert mwb.load(tmp_path / "result.mwb")._is_on_points is is_on_points
