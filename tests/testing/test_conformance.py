"""The public checks pass what is right, and fail what is wrong with a small counterexample."""

import re

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb import registry
from metricwb.clustering import KMeans
from metricwb.metrics import Euclidean, Graph, Minkowski, Precomputed
from metricwb.testing import check_clusterer, check_method, check_metric, lemmas


def installed(kind):
    """Return one name for each thing, however many names it has."""
    names = [entry.name for entry in registry.entries() if entry.kind == kind]
    return list({repr(registry.create(kind, name)): name for name in names}.values())


@pytest.mark.parametrize("name", installed("metric"))
def test_every_installed_metric_passes(name):
    check_metric(name)


@pytest.mark.parametrize("name", installed("clusterer"))
def test_every_installed_clusterer_passes(name):
    check_clusterer(name)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("name", installed("method"))
def test_every_installed_method_passes(name):
    check_method(name)


@pytest.mark.parametrize(
    ("metric", "points"),
    [
        (Minkowski(3), None),
        (Precomputed([3, 4, 5]), None),
        (Graph.from_edges([0, 1, 3], [1, 2, 4]), None),
        (lambda a, b: abs(len(a) - len(b)), ["a", "bb", "cc", "dddd"]),
    ],
)
def test_metric_objects_pass(metric, points):
    check_metric(metric, points)


class MeanForEveryPower:
    def pairwise(self, x, y):
        return cdist(x, y)

    def centre(self, points, weights, power):
        return np.average(points, axis=0, weights=weights)


class ScaledByBatch:
    def pairwise(self, x, y):
        return cdist(x, y) / len(y)


@pytest.mark.usefixtures("shrinking")
def test_squared_euclidean_is_rejected_on_three_small_points():
    with pytest.raises(AssertionError, match="triangle inequality fails") as caught:
        check_metric(lambda x, y: np.sum((x - y) ** 2))
    points = set(re.findall(r"\[(.*?)\]", str(caught.value)))
    assert len(points) == 3
    assert all(abs(float(point)) <= 2 for point in points)


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        (lambda x, y: np.sum(np.abs(x - y) + np.maximum(x - y, 0)), "symmetry fails"),
        (lambda x, y: 1 + np.abs(x - y).sum(), "distance from itself"),
        (lambda x, y: np.sum(x - y), "not negative"),
        (lambda x, y: x.upper() != y.upper(), "pass points="),
        (MeanForEveryPower(), "centre for power 1 is not the best"),
        (ScaledByBatch(), "depends on the other points"),
    ],
)
def test_a_faulty_metric_is_rejected(metric, message):
    with pytest.raises(AssertionError, match=message):
        check_metric(metric)


def test_one_bad_entry_in_a_large_table_is_found():
    table = np.abs(np.subtract.outer(np.arange(150.0), np.arange(150.0)))
    table[70, 72] = table[72, 70] = 2.5
    with pytest.raises(AssertionError, match=r"d\(70, 72\) = 2.5"):
        check_metric(Precomputed(table, check=False))


def test_the_lemmas_fail_without_the_triangle_inequality():
    class Squared:
        def pairwise(self, x, y):
            return Euclidean().pairwise(x, y) ** 2

    def broken(*places):
        p, q, s = (mwb.Measure(np.array([[place]]), np.ones(1)) for place in places)
        sides = lemmas.inequalities(Squared(), lemmas.Case(p, q, s, 1.0, 0.0, 0.0))
        return {name for name, smaller, larger in sides if smaller > larger}

    assert broken(0.0, 2.0, 1.0) == {"inequality (31)", "gluing"}
    assert broken(1.0, 0.0, 2.0) == {"Lemmas 1 and 7", "Lemmas 3 and 9"}


class Flawed:
    """k-means with some of its arguments replaced."""

    def __init__(self, **replaced):
        self.replaced = replaced

    def cluster(self, points, weights, k, **options):
        given = {"points": points, "weights": weights, "k": k, **options}
        return KMeans().cluster(**{**given, **{name: make(points) for name, make in self.replaced.items()}})


@pytest.mark.parametrize(
    ("clusterer", "message"),
    [
        (Flawed(weights=lambda points: np.full(len(points), 1 / len(points))), "ignores weights"),
        (Flawed(outliers=lambda points: 0.0), "does not leave outliers out"),
        (Flawed(k=lambda points: 1), "misses a far-apart group"),
        (Flawed(points=lambda points: points + np.random.default_rng().random()), "not repeatable"),
        (Flawed(points=lambda points: points[:, :1]), "must return the centres"),
    ],
)
def test_a_faulty_clusterer_is_rejected(clusterer, message):
    with pytest.raises(AssertionError, match=message):
        check_clusterer(clusterer)
