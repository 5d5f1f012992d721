"""Bounds and guarantees that need the triangle inequality, under metrics that do not declare it."""

import warnings

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from spaces import Warping, dtw

import metricwb as mwb

BUMP = np.array([0, 0] + [1] * 30 + [0, 0], dtype=float)
BUMPS = [np.array([BUMP] * 5 + [-BUMP] * 5)]


class Powered:
    """The straight-line distance to a power, which is a metric only up to 1."""

    def __init__(self, exponent, **declared):
        self.exponent = exponent
        vars(self).update(declared)

    def pairwise(self, x, y):
        return cdist(x, y) ** self.exponent

    def centre(self, points, weights, power):
        return np.average(points, axis=0, weights=weights)


def test_a_bound_that_one_atom_undercuts_comes_with_a_warning():
    assert dtw(BUMP, [0, 1, -1, 0]) ** 2 == dtw(-BUMP, [0, 1, -1, 0]) ** 2 == 1
    with pytest.warns(mwb.MetricwbWarning, match="holds only if .* triangle inequality.*is_metric"):
        assert mwb.lower_bound(BUMPS, 1, metric=Warping()) > 1
    with pytest.warns(mwb.MetricwbWarning, match="method 'exact' holds only if"):
        assert mwb.barycenter(BUMPS, 1, metric=Warping(), method="exact").lower_bound > 1


@pytest.mark.filterwarnings("ignore:no lower bound")
def test_an_atom_that_breaks_a_triangle_drops_the_bound():
    atom = np.r_[0, 1, -1, np.zeros(31)]
    result = mwb.fixed_support(BUMPS, [atom], metric=Warping())
    with pytest.warns(mwb.MetricwbWarning, match="breaks the triangle inequality"):
        assert mwb.lower_bound(BUMPS, 1, metric=Warping(), result=result) == 0


@pytest.mark.filterwarnings("ignore:no lower bound")
@pytest.mark.parametrize("declared", [{}, {"symmetric": True}])
def test_a_broken_triangle_among_the_points_drops_the_bound_and_the_guarantee(declared):
    measures, metric = list(np.random.default_rng(0).normal(size=(2, 9, 2))), Powered(2, **declared)
    with pytest.warns(mwb.MetricwbWarning, match="breaks the triangle inequality"):
        assert mwb.lower_bound(measures, 2, metric=metric) == 0
    with pytest.warns(mwb.MetricwbWarning, match="breaks the triangle inequality"):
        assert mwb.barycenter(measures, 2, metric=metric, method="trimmed-lp").guarantee is None
    assert mwb.barycenter(measures, 2, metric=Powered(1), method="trimmed-lp").guarantee is not None


@pytest.mark.parametrize("metric", [Powered(1, is_metric=True), lambda a, b: np.abs(a - b).sum(), "l1"])
def test_nothing_is_said_where_the_inequality_is_declared_or_not_used(metric):
    measures = list(np.random.default_rng(0).normal(size=(2, 9, 2)))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert mwb.lower_bound(measures, 2, metric=metric) > 0
