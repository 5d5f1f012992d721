"""The default search under an expensive metric, against the same search with every distance for free."""

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

import metricwb as mwb
from metricwb.clustering.kcenter import farthest_first
from metricwb.methods import Auto
from metricwb.search.budgets import Budgets
from metricwb.search.expensive.estimates import Estimates, drawn_landmarks


class Counted:
    expensive = symmetric = is_metric = True

    def __init__(self, table=None):
        self.table, self.pairs = table, 0

    def pairwise(self, x, y):
        self.pairs += len(x) * len(y)
        return cdist(x, y) if self.table is None else self.table[np.ix_(x, y)]


class Averaged(Counted):
    centres = 0

    def centre(self, points, weights, power):
        self.centres += 1
        return weights @ points / weights.sum()


def surface(count):
    rng = np.random.default_rng(0)
    return np.cos(rng.random((count, 2)) @ rng.normal(size=(2, 30)) * 3 + 6 * rng.random(30))


def roads(count):
    apart = cdist(*[np.random.default_rng(0).random((count, 2))] * 2)
    return shortest_path(apart * (apart <= np.sort(apart, axis=1)[:, 6:7]), directed=False)


@pytest.mark.parametrize(
    ("space", "measures", "outliers", "power"), [("roads", 1, 0, 1), ("surface", 2, 0.05, 2)]
)
def test_a_low_dimension_takes_few_distances_for_the_same_cost(space, measures, outliers, power):
    table = roads(1000) if space == "roads" else cdist(*[surface(1000)] * 2)
    parts, options = np.split(np.arange(1000), measures), {"outliers": outliers, "power": power}
    metric, whole = Counted(table), mwb.metrics.Precomputed(table, check=False)
    result = mwb.barycenter(parts, 12, metric=metric, **options)
    assert metric.pairs <= 6 * 1000 * 12
    assert result.cost <= 1.01 * mwb.barycenter(parts, 12, metric=whole, **options).cost
    assert result.cost == pytest.approx(
        mwb.fixed_support(parts, result.support, metric=whole, **options).cost
    )


def test_a_middling_dimension_takes_the_distances_that_its_quality_needs():
    images = np.random.default_rng(0).permutation(load_digits().data)[:1000]
    table, rows = cdist(images, images, "cityblock"), [np.arange(1000)]
    result = mwb.barycenter(rows, 5, metric=Counted(table), power=1)
    best = mwb.barycenter(rows, 5, metric=mwb.metrics.Precomputed(table, check=False), power=1)
    assert result.cost <= 1.005 * best.cost
    assert result.distance_calls < 1000 * 999 / 2


@pytest.mark.usefixtures("short_search")
def test_less_effort_takes_fewer_calls_and_threads_change_nothing():
    table, rows = roads(400), [np.arange(400)]
    low, one, two = (
        mwb.barycenter(rows, 5, metric=Counted(table), method=Auto(effort=effort), n_jobs=jobs)
        for effort, jobs in ((0.2, 1), (1, 1), (1, 2))
    )
    assert low.distance_calls < 0.7 * one.distance_calls
    assert (one.support.tolist(), one.distance_calls) == (two.support.tolist(), two.distance_calls)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("metric", ["euclidean", Counted(), Averaged()])
def test_any_effort_above_0_gives_an_answer(metric):
    points = surface(150)
    assert (
        len(mwb.barycenter([points[:70], points[70:]], 3, metric=metric, method=Auto(effort=1e-3)).support)
        == 3
    )
    with pytest.raises(mwb.InputError, match="effort is 0"):
        Auto(effort=0)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("kind", [Counted, Averaged])
def test_the_options_hold_on_estimates(kind):
    points = surface(330)
    measures, sites, keep = [points[:100], points[100:200]], points[200:329], points[329:]
    options = {"keep": keep, "weight_limits": (0.2, 0.3), "outliers": 0.1}
    options |= {"sites": sites} if kind is Counted else {}
    result = mwb.barycenter(measures, 4, metric=kind(), **options)
    np.testing.assert_array_equal(result.support[:1], keep)
    assert kind is Averaged or (cdist(result.support[1:], sites).min(axis=1) == 0).all()
    assert 0.2 - 1e-9 <= result.weights.min() <= result.weights.max() <= 0.3 + 1e-9
    assert result.cost <= 1.02 * mwb.barycenter(measures, 4, **options).cost


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("kind", ["random", "one-way", "equal", "far apart"])
def test_distances_that_defy_estimates_still_give_their_true_cost(kind):
    rng, line = np.random.default_rng(0), np.arange(150.0)
    table = {
        "random": rng.random((150, 150)) ** 4,
        "one-way": (line - line[:, None]) % 150,
        "equal": 1.0 - np.eye(150),
        "far apart": np.abs(np.subtract.outer(*[line + 1e9 * (line // 50)] * 2)),
    }[kind]
    metric = Counted(table)
    metric.symmetric = metric.is_metric = kind in ("equal", "far apart")
    result = mwb.barycenter([np.arange(150)], 3, metric=metric, power=1)
    assert result.cost == pytest.approx(table[:, result.support].min(axis=1).mean())
    best = mwb.barycenter([np.arange(150)], 3, metric=mwb.metrics.CostTable(table), power=1)
    assert result.cost <= 1.01 * best.cost


@pytest.mark.parametrize(("count", "measures", "k"), [(30, 3, 3), (600, 2, 8)])
def test_an_expensive_centre_is_called_at_most_60_times_an_atom(count, measures, k):
    rng, metric = np.random.default_rng(0), Averaged()
    parts = [rng.normal(size=(count // measures, 3)) + rng.normal(size=3) for _ in range(measures)]
    result = mwb.barycenter(parts, k, metric=metric, outliers=0.05)
    assert 0 < result.centre_calls == metric.centres <= 60 * k
    assert result.cost <= 1.01 * mwb.barycenter(parts, k, outliers=0.05).cost


@pytest.mark.parametrize("clusterer", [None, "kmeans"])
def test_no_call_of_an_expensive_centre_repeats_an_earlier_one(clusterer):
    asked = []

    class Logged(Averaged):
        def centre(self, points, weights, power):
            shares = (weights / weights.sum()).round(8)
            asked.append(frozenset(zip(map(bytes, points), shares, strict=True)))
            return super().centre(points, weights, power)

    mwb.barycenter([np.random.default_rng(0).normal(size=(100, 2))], 5, metric=Logged(), clusterer=clusterer)
    assert len(asked) == len(set(asked)) > 5


def test_landmarks_find_each_points_nearest_and_estimates_are_exact_in_a_plane():
    rng = np.random.default_rng(0)
    table = cdist(*[rng.random((500, 2))] * 2)

    def measure(rows, atom):
        return table[rows, atom]

    landmarks = drawn_landmarks(measure, np.ones(500), 60, np.inf, False, rng)
    np.testing.assert_array_equal(landmarks.distances[:, 0], table[:, landmarks.rows].min(axis=1))
    assert landmarks.calls < 500 * 60 / 4
    estimated = Estimates(measure, landmarks, rng).pairwise(np.arange(500), np.arange(500))
    assert np.abs(estimated - table).mean() < 1e-3


def test_a_net_is_the_same_from_fewer_distances():
    points, dear, cheap = surface(600), Counted(), Counted()
    cheap.expensive = False
    np.testing.assert_array_equal(farthest_first(points, dear, 1.0), farthest_first(points, cheap, 1.0))
    assert dear.pairs < cheap.pairs / 3


def test_a_coarse_table_finds_the_medoids_of_many_dimensions(monkeypatch):
    """Each cluster is a hub with spokes at right angles, so only the hub serves it well."""
    hubs = 3 * np.random.default_rng(0).normal(size=(10, 60))
    points = (hubs[:, None] + np.vstack([np.zeros(60), np.eye(60)])).reshape(-1, 60)
    small = Budgets(table_pairs=80 * len(points), cheap_whole_pairs=1e5, whole_pairs=1e5)
    monkeypatch.setattr("metricwb.methods.auto.Budgets", lambda: small)
    assert mwb.barycenter([points], 10, sites=points, power=1).cost == pytest.approx(60 / 61)


@pytest.mark.usefixtures("short_search")
def test_a_low_effort_does_not_fall_back_on_the_whole_table():
    metric = Counted(np.random.default_rng(0).random((300, 300)))
    metric.symmetric = metric.is_metric = False
    mwb.barycenter([np.arange(300)], 3, metric=metric, method=Auto(effort=0.1))
    assert metric.pairs < 300**2 / 5


def test_a_cheap_symmetric_metric_fills_half_of_a_whole_table():
    points, metric = surface(600), Counted()
    metric.expensive = False
    whole = mwb.metrics.Precomputed(cdist(*[np.unique(points, axis=0)] * 2))
    cost = mwb.barycenter([np.arange(600)], 4, metric=whole).cost
    assert mwb.barycenter([points], 4, metric=metric).cost == pytest.approx(cost)
    assert metric.pairs < 0.6 * 600**2
