import numba
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import metricwb as mwb


def gap(a, b):
    return abs(a - b)


class Taxi:
    """A metric with nothing but pairwise, which notes the largest block that it was asked for."""

    largest = 0

    def pairwise(self, x, y):
        self.largest = max(self.largest, len(x) * len(y))
        return cdist(x, y, "cityblock")


def test_a_function_takes_its_atoms_from_the_points():
    result = mwb.barycenter([[0, 1, 8]], 1, metric=gap)
    assert (result.support.tolist(), result.metric) == ([1], "gap")
    assert result.cost == pytest.approx(50 / 3)


def test_a_function_gets_rows_of_coordinates():
    moved = mwb.transport([[0, 0]], [[3, 4]], metric=lambda a, b: np.abs(a - b).sum())
    assert moved.distance == pytest.approx(7)


def test_unsigned_points_do_not_wrap_round():
    assert mwb.transport(np.uint8([1]), np.uint8([3]), metric=gap).distance == pytest.approx(2)


@numba.njit
def compiled_hamming(a, b):
    differing, count = a ^ b, 0
    while differing > 0:
        count += 1 if differing & np.uint64(1) else 0
        differing >>= np.uint64(1)
    return count


@pytest.mark.parametrize("hamming", [compiled_hamming, lambda a, b: (a ^ b).bit_count()])
@pytest.mark.parametrize("form", [np.uint64, list])
def test_a_function_gets_all_64_bits_of_unsigned_points(hamming, form):
    ones, options = 2**64 - 1, {"metric": hamming, "power": 1}
    assert mwb.transport(form([0]), form([ones]), **options).cost == 64
    assert mwb.fixed_support([form([0, ones])], form([1]), **options).cost == pytest.approx(32)
    assert mwb.fixed_support([form([0]), form([ones])], form([ones]), **options).cost == pytest.approx(32)


@pytest.mark.parametrize("wrap", [lambda f: f, mwb.metrics.Cached])
@pytest.mark.parametrize(
    "points", [[1, 1.0, True], np.array([1, 1.0, True], object), [2**53 + 1, 2.0**53, 0]]
)
def test_equal_numbers_of_other_types_are_other_points(points, wrap):
    def differ(a, b):
        return float(repr(a) != repr(b))

    differ.symmetric = differ.is_metric = True
    for k in (1, 2, 3):
        result = mwb.barycenter([points], k, metric=wrap(differ))
        assert result.cost == pytest.approx(1 - k / 3)
        assert mwb.lower_bound([points], k, metric=wrap(differ), result=result) <= result.cost + 1e-9
    assert sorted(map(repr, result.support)) == sorted(map(repr, points))
    assert mwb.RobustBarycenter(1, metric=wrap(differ)).fit(points).cost_ == pytest.approx(2 / 3)


@pytest.mark.parametrize("compile_", [lambda f: f, numba.njit])
def test_an_error_keeps_its_type_and_names_the_pair(compile_):
    def fragile(a, b):
        if a == 7:
            raise ValueError("no route")
        return abs(a - b)

    with pytest.raises(ValueError, match="no route\nmetric 'fragile' was measuring from 7 to 20"):
        mwb.fixed_support([np.arange(9)], [20], metric=compile_(fragile))


@pytest.mark.parametrize("method", ["auto", "cluster-lp", "trimmed-lp"])
def test_points_may_be_any_objects(method):
    baskets = [{"tea"}, {"tea", "jam"}, {"tea", "jam", "bun"}]
    result = mwb.barycenter([baskets, baskets], 1, metric=lambda a, b: len(a ^ b), method=method)
    assert result.support.tolist() == [{"tea", "jam"}]


@pytest.mark.parametrize("points", [[0, np.nan], [[0, 1], [2, np.inf]], ["a", None]])
def test_a_missing_value_is_named_before_the_function_sees_it(points):
    with pytest.raises(mwb.InputError, match="measure 'b': row 1 "):
        mwb.barycenter({"b": points}, 1, metric=gap)


@pytest.mark.parametrize("answer", [np.nan, -1.0, np.inf, [1.0, 2.0], "far", None])
def test_a_function_that_returns_no_distance_is_named(answer):
    def faulty(a, b):
        return answer

    with pytest.raises(mwb.PluginError, match="metric 'faulty' returned"):
        mwb.barycenter([[0, 1], [2, 3]], 1, metric=faulty)


@pytest.mark.parametrize("spoil", [lambda d: d * np.nan, lambda d: -1 - d, np.ravel, np.transpose])
def test_a_registered_metric_that_misbehaves_is_named(spoil):
    class Spoilt:
        def pairwise(self, x, y):
            return spoil(cdist(x, y))

    mwb.register(Spoilt, "spoilt")
    try:
        with pytest.raises(mwb.PluginError, match="metric 'spoilt' returned"):
            mwb.barycenter([np.eye(4)], 2, metric="spoilt")
    finally:
        mwb.unregister("spoilt")


@pytest.mark.parametrize("method", ["auto", "trimmed-lp"])
def test_a_large_input_is_asked_for_in_small_blocks_and_answered_in_its_own_rows(method):
    points, metric = np.random.default_rng(0).normal(size=(5000, 2)), Taxi()
    result = mwb.barycenter([points], 4, metric=metric, power=1, method=method)
    assert metric.largest <= 5000**2 / 20
    distances = cdist(points, result.support, "cityblock")
    assert (distances.min(axis=0) == 0).all()
    assert distances[np.arange(5000), result.labels[0]].mean() == pytest.approx(result.cost)
