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
