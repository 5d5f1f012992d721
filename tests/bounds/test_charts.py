"""Bounds through coordinates and tangent spaces, against optima by brute force."""

import re
import warnings
from functools import cache
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from curved import Ball, Covariances
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from spaces import Plain, Sphere

import metricwb as mwb
from metricwb.api.certify import certificate
from metricwb.geometry.cost import Cost

SPACES = {"ball": Ball(), "covariances": Covariances(), "sphere": Sphere()}


def optimum(metric, points, k, power, left_out, keep):
    """Try every labelling of the points. BFGS finds each cluster's atom among the tangent vectors."""

    @cache
    def cost_of(rows):
        own = points[list(rows)]
        if len(own) < 2:
            return 0.0
        with np.errstate(invalid="ignore"):
            ways = np.nan_to_num(metric.log(own, own[0]))

        def cost(shares):
            step = np.tensordot(shares, ways, 1)
            return (metric.pairwise(own, metric.exp(step, own[0])[None]) ** power).sum()

        return minimize(cost, np.full(len(own), 1 / len(own))).fun

    def total(labels):
        clusters = [tuple(np.flatnonzero(np.equal(labels, atom))) for atom in range(len(keep), k)]
        to_kept = sum((metric.pairwise(points[np.equal(labels, 0)], keep) ** power).sum() for _ in keep)
        return to_kept + sum(map(cost_of, clusters))

    labellings = (each for each in product(range(-1, k), repeat=len(points)) if each.count(-1) == left_out)
    return min(map(total, labellings)) / len(points)


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize(("k", "power", "left_out", "kept"), [(1, 2, 0, 0), (2, 1, 1, 0), (2, 2, 1, 1)])
def test_the_bound_lies_below_the_optimum_and_near_it(space, k, power, left_out, kept):
    metric, rng = SPACES[space], np.random.default_rng(k + power)
    points, keep = np.split(metric.sample_points(5 + kept, rng), [5])
    options = {"metric": metric, "power": power, "outliers": left_out / 5, "keep": keep}
    # A poor incumbent, as a good one would cut a wrong bound short.
    poor = mwb.fixed_support([points], [*keep, *points[: k - kept]], metric=metric)
    bound = certificate([points], k, result=poor, **options)
    least = optimum(metric, points, k, power, left_out, keep)
    assert 0.75 * least < bound.value <= least
    assert "in the metric's coordinates" in bound.name


@pytest.mark.parametrize("scale", [1, 1e5])
def test_the_frame_keeps_distances_from_the_base_and_shortens_the_others(scale):
    """The vectors are matrices whose entries differ in size by up to the square of the scale."""
    metric, units = Covariances(), np.diag([1, scale**0.5, scale**-0.5])
    points = units @ metric.sample_points(40, np.random.default_rng(0), size=3) @ units
    rows = Cost(metric, 2.0).chart(points, np.ones(40))(points)
    assert rows.shape == (40, 6)
    apart, true = cdist(rows, rows), metric.pairwise(points, points)
    assert (apart <= true + 1e-6).all()
    assert (apart >= 0.9 * true - 1e-4).all()


def test_coordinates_need_no_triangle_inequality():
    def pairwise(x, y):
        return cdist(x, y) + cdist(x, y) ** 2

    def centre(points, weights, power):
        return np.average(points, axis=0, weights=weights)

    metric = SimpleNamespace(pairwise=pairwise, centre=centre, is_metric=False)
    with pytest.warns(mwb.MetricwbWarning, match="no lower bound .* no true metric"):
        assert mwb.lower_bound([[[0.0], [0.02]]], 1, metric=metric) == 0
    metric.to_coordinates = np.asarray
    assert 0.97e-4 < mwb.lower_bound([[[0.0], [0.02]]], 1, metric=metric) <= 0.0101**2


def test_a_false_declaration_is_an_error_and_no_bound():
    sphere = Sphere()
    points = sphere.sample_points(30, np.random.default_rng(0))
    result = mwb.fixed_support([points], points[:12], metric=sphere)
    curved = {"pairwise": sphere.pairwise, "log": sphere.log, "exp": sphere.exp}
    for false in ({"nonpositive_curvature": True}, {"to_coordinates": lambda x: 2 * x}):
        with pytest.raises(mwb.PluginError, match="lie nearer than"):
            mwb.lower_bound([points], 12, metric=SimpleNamespace(**curved, **false), result=result)


def test_a_bound_of_0_names_the_effort_that_gives_one():
    points, metric = np.random.default_rng(0).normal(size=(600, 200)), Plain()
    result = mwb.barycenter([points], 3, metric=metric)
    with pytest.warns(mwb.MetricwbWarning, match="no lower bound") as said:
        assert mwb.lower_bound([points], 3, metric=metric, result=result, effort=1e-4) == 0
    effort = float(re.search(r"effort=(\S+) pays for all", str(said[0].message))[1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert mwb.lower_bound([points], 3, metric=metric, result=result, effort=effort) > 0.9 * result.cost
