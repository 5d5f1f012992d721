from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.spatial.distance import cdist, pdist

import metricwb as mwb
from metricwb.clustering import KCenter, KMeans, KMedian, KMedoids, LocalSearch, default_clusterer, trim
from metricwb.clustering.fit import fit
from metricwb.clustering.kcenter import farthest_first
from metricwb.geometry.cost import Cost
from metricwb.lp import trimming
from metricwb.metrics import Euclidean, Graph, Minkowski, Precomputed

every_clusterer = pytest.mark.parametrize(
    "clusterer", [KMeans(), KMedian(), LocalSearch(), KMedoids(), KCenter()], ids=lambda c: type(c).__name__
)
CORNERS = np.array([[0, 0], [0, 30], [30, 0], [30, 30]])


def run(clusterer, points, k, *, weights=None, metric=None, power=2, outliers=0.0, seed=0):
    cost = Cost(metric or Euclidean(), power)
    measure = mwb.Measure(cost.check_points(np.asarray(points)), weights)
    return fit(clusterer, measure, k, cost, outliers, np.random.default_rng(seed))


def blobs(each=50):
    return np.repeat(CORNERS, each, axis=0) + np.random.default_rng(0).normal(size=(4 * each, 2))


def trimmed_cost(weights, costs, outliers):
    bounds = np.c_[np.zeros(len(weights)), weights]
    return linprog(costs, A_eq=np.ones((1, len(costs))), b_eq=[1 - outliers], bounds=bounds).fun


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(0, 5)), min_size=1), st.integers(0, 99))
def test_trimming_keeps_the_cheapest_mass(rows, percent):
    weights, costs = np.array(rows, dtype=float).T
    weights /= weights.sum()
    kept = trim(weights, costs, percent / 100)
    assert ((kept >= 0) & (kept <= weights)).all()
    assert kept.sum() == pytest.approx(1 - percent / 100)
    assert kept @ costs == pytest.approx(trimmed_cost(weights, costs, percent / 100))


@every_clusterer
@pytest.mark.parametrize("far", [1e3, 1e12])
@pytest.mark.parametrize("seed", range(3))
def test_far_outliers_get_no_centre_and_cost_nothing(clusterer, far, seed):
    points = np.r_[blobs(), far * np.random.default_rng(1).normal(size=(7, 2))]
    found = run(clusterer, points, 4, outliers=7 / 207, seed=seed)
    assert cdist(CORNERS, found.centres).min(axis=1).max() < 4
    np.testing.assert_allclose(found.masses, 50 / 207)
    assert found.cost == pytest.approx(cdist(blobs(), found.centres, "sqeuclidean").min(axis=1).sum() / 207)


@every_clusterer
def test_outliers_as_far_out_as_the_clusters_are_told_apart_by_mass(clusterer):
    rng = np.random.default_rng(0)
    places = rng.uniform(-10, 10, (112, 30))
    points = np.r_[np.repeat(places[:12], 75, axis=0) + rng.normal(size=(900, 30)) / 10, places[12:]]
    assert run(clusterer, points, 12, outliers=0.1).cost < 1


@pytest.mark.parametrize("clusterer", [KMeans(), KMedian(), LocalSearch(), KMedoids()])
def test_without_a_budget_a_far_point_takes_one_centre_and_blurs_no_other(clusterer):
    found = run(clusterer, np.r_[blobs(), [[1e12, 1e12]]], 5)
    assert found.cost < 1.1 * blobs().reshape(4, 50, 2).var(axis=1).sum(axis=1).mean()


@every_clusterer
def test_the_seed_decides_the_answer(clusterer):
    points = np.random.default_rng(0).random((900, 3))
    first, again, other = (run(clusterer, points, 9, outliers=0.1, seed=seed).centres for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@every_clusterer
@pytest.mark.parametrize("outliers", [0, 1e-12, 0.3, 0.999])
@pytest.mark.parametrize("k", [3, 50])
def test_more_centres_than_distinct_points(clusterer, k, outliers):
    found = run(clusterer, [0.1, 0.1, 0.1, 0.7, 0.7], k, outliers=outliers)
    assert found.cost == 0
    assert set(found.centres.ravel()) <= {0.1, 0.7}
    assert found.masses.sum() == pytest.approx(1 - outliers)


@every_clusterer
def test_the_budget_is_mass_not_a_count_of_points(clusterer):
    found = run(clusterer, [0, 1, 2, 100], 1, weights=[1, 1, 1, 97], outliers=0.03)
    assert (found.centres.item(), found.cost) == (100, 0)


@pytest.mark.parametrize(
    ("clusterer", "power", "centre"),
    [(KMeans(), 1, 4.2), (KMedian(), 2, 1), (KMedoids(), 2, 1), (LocalSearch(), 2, 4.2), (None, 1, 1)],
)
def test_weights_count_as_repeats_and_each_clusterer_has_its_centre(clusterer, power, centre):
    weighted = run(clusterer, [0, 1, 10], 1, weights=[2, 1, 2], power=power)
    repeated = run(clusterer, [0, 0, 1, 10, 10], 1, power=power)
    assert [weighted.centres.item(), repeated.centres.item()] == pytest.approx([centre, centre])


def test_a_row_without_weight_pulls_nothing_but_has_a_label():
    found = run(None, [0, 9, 10], 2, weights=[0.5, 0, 0.5])
    assert found.centres[found.labels].ravel().tolist() == [0, 10, 10]


@pytest.mark.parametrize("outliers", [0, 0.15])
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_no_single_swap_with_any_site_improves_kmedoids(seed, power, outliers):
    rng = np.random.default_rng(seed)
    places, weights = rng.random((18, 2)), rng.dirichlet(np.ones(12))
    costs = cdist(places, places[:12]) ** power
    metric = Precomputed(pdist(places))
    found = run(KMedoids(), range(12), 3, weights=weights, metric=metric, power=power, outliers=outliers)
    assert found.cost == pytest.approx(trimmed_cost(weights, costs[found.centres].min(axis=0), outliers))
    for staying in combinations(found.centres, 2):
        for site in range(18):
            nearest = costs[[*staying, site]].min(axis=0)
            assert trim(weights, nearest, outliers) @ nearest >= found.cost * (1 - 1e-8)


@pytest.mark.parametrize("leaves", [5, 600])
def test_a_site_that_holds_no_point_may_be_a_centre(leaves):
    star = Graph.from_edges([0] * leaves, range(1, leaves + 1))
    assert run(None, range(1, leaves + 1), 1, metric=star).centres.tolist() == [0]


@every_clusterer
def test_each_component_of_a_graph_gets_a_centre(clusterer):
    graph = Graph.from_edges(list("abxy"), list("bcyz"))
    assert run(clusterer, list("abcxyz"), 2, metric=graph, power=1).cost <= 1


@pytest.mark.parametrize("power", [1, 3])
def test_local_search_ends_on_the_centres_of_its_metric(power):
    metric = Minkowski(1)
    found = run(LocalSearch(), blobs(), 4, metric=metric, power=power)
    best = [metric.centre(blob, np.ones(50), power) for blob in blobs().reshape(4, 50, 2)]
    assert found.cost == pytest.approx(np.mean(cdist(blobs(), best, "cityblock").min(axis=1) ** power))


def test_kmeans_is_as_good_as_scikit_learns():
    from sklearn.cluster import KMeans as Reference

    rng = np.random.default_rng(0)
    points, weights = rng.normal(size=(3000, 4)), rng.dirichlet(np.ones(3000))
    for k in (10, 400):
        reference = Reference(k, random_state=0).fit(points, sample_weight=weights).inertia_
        found = run(KMeans(), points, k, weights=weights)
        assert len(found.centres) == k
        assert found.cost < 1.08 * reference


@every_clusterer
def test_hundreds_of_centres_find_hundreds_of_clusters(clusterer):
    points = np.repeat(1000.0 * np.arange(300), 5) + np.tile(np.arange(5) / 100, 300)
    assert sorted(np.round(run(clusterer, points, 300).centres.ravel() / 1000)) == list(range(300))


def test_oversampling_and_restarts_lower_the_cost():
    points = np.random.default_rng(0).random((400, 2))
    plain, more, best = (run(c, points, 10) for c in (KMeans(), KMeans(oversample=2.5), KMeans(n_init=8)))
    assert len(more.centres) == 25
    assert more.cost < best.cost < plain.cost


@pytest.mark.parametrize("seed", range(5))
def test_kcenter_is_within_twice_the_best_radius(seed):
    points = np.random.default_rng(seed).random((14, 2))
    table = cdist(points, points)
    best = min(table[list(rows)].min(axis=0).max() for rows in combinations(range(14), 3))
    assert cdist(points, run(KCenter(), points, 3, seed=seed).centres).min(axis=1).max() <= 2 * best


@pytest.mark.parametrize("outliers", [0, 0.1])
def test_a_radius_gives_a_net(outliers):
    points = np.random.default_rng(0).normal(size=(300, 2))
    net = run(KCenter(radius=0.5), points, 1, outliers=outliers).centres
    assert pdist(net).min() > 0.5
    assert np.mean(cdist(points, net).min(axis=1) > 0.5) <= outliers


def test_farthest_first_stops_at_the_radius_or_the_last_distinct_point():
    points = np.array([[0.0], [1], [10], [4], [10]])
    assert farthest_first(points, Euclidean(), radius=0).tolist() == [0, 2, 3, 1]
    assert farthest_first(points, Euclidean(), radius=1).tolist() == [0, 2, 3]


def test_the_default_suits_the_metric_and_the_power():
    asked = [(Euclidean(), 2), (Euclidean(), 1), (Euclidean(), 3), (Minkowski(1), 2), (Precomputed([1]), 2)]
    kinds = [type(default_clusterer(metric, power)) for metric, power in asked]
    assert kinds == [KMeans, KMedian, LocalSearch, LocalSearch, KMedoids]


@pytest.mark.parametrize(
    ("kind", "option", "value"),
    [(KMeans, "oversample", 0.5), (KMedoids, "n_init", 0), (KMedian, "max_iter", 0), (KCenter, "radius", -1)],
)
def test_a_bad_option_is_named(kind, option, value):
    with pytest.raises(mwb.InputError, match=option):
        kind(**{option: value})


@pytest.mark.parametrize(
    ("metric", "points", "returned"),
    [
        (Euclidean(), np.eye(3), None),
        (Euclidean(), np.eye(3), []),
        (Euclidean(), np.eye(3), [0, 1, 1]),
        (Euclidean(), np.eye(3), [[0, 0, np.nan]]),
        (Precomputed([1, 1, 1]), [0, 1], [0.5]),
        (Precomputed([1, 1, 1], labels=list("abc")), list("bc"), [0]),
    ],
)
def test_a_clusterer_that_misbehaves_is_named(metric, points, returned):
    class Faulty:
        def cluster(self, *arguments, **options):
            return returned

    with pytest.raises(mwb.PluginError, match="clusterer 'Faulty' returned"):
        run(Faulty(), points, 2, metric=metric)


@pytest.mark.parametrize("outliers", [1e-6, 0.05, 0.5, 0.999])
@pytest.mark.parametrize("kind", ["plain", "tied", "sorted", "sparse", "one heavy point", "periodic"])
def test_trimming_many_points_agrees_with_sorting_them(kind, outliers):
    rng, count = np.random.default_rng(0), 8000
    costs, weights = rng.exponential(size=count), rng.random(count)
    if kind == "tied":
        costs = costs.round()
    elif kind == "sorted":
        costs.sort()
    elif kind == "sparse":
        weights[::2] = 0
    elif kind == "one heavy point":
        weights[1] = count
    elif kind == "periodic":  # An evenly spaced sample sees only these.
        costs[::20] += 100
    weights /= weights.sum()
    order = np.argsort(-costs, kind="stable")
    expected = np.empty(count)
    expected[order] = np.clip(np.cumsum(weights[order]) - outliers, 0, weights[order])
    found = trimming.trim(weights, costs, outliers)
    np.testing.assert_allclose(found.inliers, expected, rtol=0, atol=1e-12)
    assert found.levels.tolist() == [costs[expected > 0].max()]
