"""The checks catch plugins that are broken on purpose, and pass correct ones of every point type."""

import math
from dataclasses import replace
from itertools import combinations, count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from curved import Ball, Covariances
from hypothesis import configuration
from scipy.spatial.distance import cdist
from spaces import Sphere, Warping, dtw

import metricwb as mwb
from metricwb import engine
from metricwb.clustering import KMedoids, LocalSearch
from metricwb.methods import Proposal, TrimmedLP
from metricwb.metrics import CostTable, Euclidean, Graph
from metricwb.testing import check_clusterer, check_method, check_metric


def metric(pairwise=cdist, **members):
    return SimpleNamespace(pairwise=pairwise, **members)


def line(x, y):
    return np.abs(np.subtract.outer(x, y))


def centre_for_total_1(points, weights, power):
    return weights @ points if power == 2 else Euclidean().centre(points, weights, power)


def mean(points, weights, power):
    return np.average(points, axis=0, weights=weights)


def noisy(x, y, calls=count()):  # noqa: B008
    return cdist(x, y) * (1 + next(calls) % 2)


def overwriting(x, y):
    x -= 0
    return cdist(x, y)


BROKEN_METRICS = {
    "when the weights sum to 8": metric(centre=centre_for_total_1),
    "centre for power . is not the best": metric(
        centre=lambda p, w, power: Euclidean().centre(p, 0 * w + 1, power)
    ),
    "centre for power [13] is not": metric(centre=lambda p, w, power: Euclidean().centre(p, w, 2)),
    "euclidean is True": metric(lambda x, y: 2 * cdist(x, y), euclidean=True),
    "the straight line is": metric(lambda x, y: cdist(x, y, "cityblock"), euclidean=True),
    "symmetry fails": metric(lambda x, y: cdist(x, y) * (1 + (x[:, :1] > y[:, 0])), symmetric=True),
    "triangle inequality fails": metric(lambda x, y: np.maximum(x[:, :1] - y[:, 0], 0) ** 2, symmetric=False),
    "list those in the attribute powers": metric(centre=mean, powers=(1, 2)),
    "when it starts from": metric(
        centre=lambda p, w, power, start=None: mean(p, w, power) + (start is not None), powers=(2,)
    ),
    "is not the best point: ": metric(centre=lambda p, w, power: p.max(axis=0) + 9, is_metric=False),
    "center is of no use without a method named centre": metric(center=mean),
    "log is of no use": metric(log=np.subtract),
    "nonpositive_curvature is of no use": metric(nonpositive_curvature=True),
    "p_norm is 1": metric(p_norm=1),
    "to_coordinates lengthens": metric(to_coordinates=lambda x: 1.01 * x),
    "needs equal distances": metric(to_coordinates=lambda x: x / 2, from_coordinates=lambda x: 2 * x),
    "point of a mean of rows": metric(to_coordinates=np.array, from_coordinates=np.round),
    "exp does not undo log": metric(log=np.subtract, exp=lambda vector, base: base + 0.9 * vector),
    "does not lie halfway": metric(
        log=lambda x, base: (x - base) ** 3, exp=lambda v, base: base + np.cbrt(v)
    ),
    "nonpositive_curvature is True, but": type("Bent", (Sphere,), {"nonpositive_curvature": True})(),
    "returned shape": metric(lambda x, y: cdist(y, x)),
    "not repeatable": metric(noisy),
    "read-only": metric(overwriting),
    "finite_bound is 1": metric(finite_bound=1.0),
    "check_points changes points": metric(check_points=lambda points: 2 * points),
    "must list at least one": metric(line, sites=list),
    "needs sites": metric(compares_points=False),
}


@pytest.mark.parametrize("message", BROKEN_METRICS)
def test_a_broken_metric_is_caught(message):
    with pytest.raises(AssertionError, match=message):
        check_metric(BROKEN_METRICS[message])


def positive(points):
    if (points <= 0).any():
        raise ValueError("row 0 is not positive")
    return points


DAYS = np.datetime64("2024-01-01") + np.arange(5) ** 2
SERIES = np.random.default_rng(0).normal(size=(12, 60)).cumsum(axis=1)
CORRECT_METRICS = {
    "a mean for power 2 only": (metric(centre=mean, powers=[2]), np.eye(4)),
    "no true metric": (type("Declared", (Warping,), {"is_metric": False})(), SERIES),
    **{type(each).__name__: (each, None) for each in (Ball(), Covariances(), Sphere())},
    "numbers": (metric(line), None),
    "positive numbers": (metric(lambda x, y: line(np.log(x), np.log(y)), check_points=positive), None),
    "sites beside the points": (metric(line, sites=lambda: [0, 10]), [4.5, 5]),
    "sets": (lambda a, b: len(a ^ b), [{1}, {1, 2}, {3}, set()]),
    "tuples": (lambda a, b: abs(a[0] - b[0]) + (a[1] != b[1]), [(20, "a"), (22, "b"), (20, "b")]),
    "ragged series": (lambda a, b: abs(sum(a) - sum(b)), [[1], [1, 2], [0, 0, 7]]),
    "matrices": (lambda a, b: np.linalg.norm(a - b), np.random.default_rng(0).random((5, 2, 2))),
    "dates": (lambda a, b: abs(a - b) / np.timedelta64(1, "D"), DAYS),
    "one-way roads": (Graph.from_edges([0, 1, 2, 3], [1, 2, 0, 0], directed=True), None),
    "cost table": (CostTable([[1, np.inf], [7, 2], [0, 3]], sites=["a", "b"]), None),
}


@pytest.mark.parametrize("kind", CORRECT_METRICS)
def test_a_correct_metric_passes(kind):
    check_metric(*CORRECT_METRICS[kind])


def test_long_points_are_named_by_their_rows():
    with pytest.raises(
        AssertionError, match=r"triangle inequality fails: d\(points\[\d+\], points"
    ) as raised:
        check_metric(dtw, SERIES)
    assert len(str(raised.value)) < 300


def test_the_callers_settings_of_hypothesis_are_left_alone(tmp_path):
    before = getattr(configuration, "__hypothesis_home_directory")
    configuration.set_hypothesis_home_dir(tmp_path)
    try:
        check_metric(metric(line), [0, 1])
        assert Path(getattr(configuration, "__hypothesis_home_directory")) == tmp_path
    finally:
        configuration.set_hypothesis_home_dir(before)


def clusterer(inner=None, declares=None, **replaced):
    def cluster(points, weights, k, **options):
        return (inner or LocalSearch()).cluster(points, weights, k, **{**options, **replaced})

    return SimpleNamespace(cluster=cluster, **(declares or {}))


def every_point(points, weights, k, **options):
    return points


BROKEN_CLUSTERERS = {
    "more than its oversample": SimpleNamespace(cluster=every_point),
    "ignores the metric": clusterer(metric=Euclidean()),
    "ignores the power": clusterer(power=2),
    "declares uses_sites|raised": SimpleNamespace(
        cluster=lambda points, weights, k, metric, **options: (
            metric.sites()[:k]
            if hasattr(metric, "sites")
            else KMedoids().cluster(points, weights, k, metric=metric, **options)
        ),
        uses_sites=True,
    ),
}


@pytest.mark.parametrize("message", BROKEN_CLUSTERERS)
def test_a_broken_clusterer_is_caught(message):
    with pytest.raises(AssertionError, match=message):
        check_clusterer(BROKEN_CLUSTERERS[message])


def only_in_the_plane(points, weights, k, *, metric, **options):
    if not getattr(metric, "euclidean", False):
        raise ValueError("this clusterer needs Euclidean coordinates")
    return LocalSearch().cluster(points, weights, k, metric=metric, **options)


@pytest.mark.parametrize(
    "subject",
    [
        SimpleNamespace(cluster=every_point, oversample=np.inf, ignores_power=True),
        clusterer(None, {"ignores_metric": True, "ignores_power": True}, metric=Euclidean(), power=2),
        SimpleNamespace(cluster=only_in_the_plane),
    ],
)
def test_a_clusterer_that_declares_its_limits_passes(subject):
    check_clusterer(subject)


def method(before=lambda problem: problem, after=lambda support, problem: support):
    """TrimmedLP, with its question or its answer altered."""

    def propose(problem, k, **options):
        return after(TrimmedLP().propose(before(problem), k, **options).support, problem)

    return SimpleNamespace(propose=propose)


def unweighted(problem):
    even = [mwb.Measure(each.points, np.full(len(each), 1 / len(each))) for each in problem.measures]
    return problem.with_measures(even)


def off_the_sites(support, problem):
    return problem.pooled.points[: len(support)] if problem.cost.has_sites else support


def jittered(support, problem):
    return support + np.random.default_rng().random() if problem.cost.has_centre else support


def refusing(problem):
    raise ValueError("no")


BROKEN_METHODS = {
    "but k is": method(after=lambda support, problem: problem.permitted_atoms()),
    "is not a site": method(after=off_the_sites),
    "not repeatable": method(after=jittered),
    "lower bound .* is above": method(
        after=lambda support, problem: Proposal(support, lower_bound=engine.solve(problem, support).cost)
    ),
    "claims a factor of 1": method(
        after=lambda support, _: Proposal(support, mwb.Guarantee("", "1", "", 1.0))
    ),
    "changes the budget": method(after=lambda support, _: Proposal(support, outliers=(0.5, 0.0))),
    "ignores weights": method(unweighted),
    "ignores measure_weights": method(
        lambda problem: (
            replace(problem, measure_weights=np.ones(2) / 2) if len(problem.sizes) == 2 else problem
        )
    ),
    "does not leave outliers out": method(
        lambda problem: (
            replace(
                problem.with_measures(problem.measures[:1]), outliers=(0.0, 0.0), measure_weights=np.ones(1)
            )
            if problem.outliers[0]
            else problem
        )
    ),
    "misses a far-apart group": method(after=lambda support, _: support[:1]),
    "raised ValueError: operands": method(
        after=lambda support, problem: support if problem.power == 2 else np.ones(2) + np.ones(3)
    ),
    "refused every problem": method(refusing),
}


@pytest.mark.parametrize("message", BROKEN_METHODS)
def test_a_broken_method_is_caught(message):
    with pytest.raises(AssertionError, match=message):
        check_method(BROKEN_METHODS[message])


def test_a_correct_method_that_knows_nothing_of_keep_or_limits_passes():
    def propose(problem, k, **options):
        sites, pooled = problem.permitted_atoms(), problem.pooled
        if math.comb(len(sites), min(k, len(sites))) > 2000:
            raise ValueError("there are too many supports to try")
        table = problem.cost(sites, pooled.points)

        def cost(rows):
            costs = table[list(rows)].min(axis=0)
            return mwb.clustering.trim(pooled.weights, costs, problem.outliers[0]) @ costs

        return sites[list(min(combinations(range(len(sites)), min(k, len(sites))), key=cost))]

    check_method(SimpleNamespace(propose=propose))
