"""The search for free atoms, against a MILP, plain LPs and answers that follow from the geometry."""

from types import SimpleNamespace

import numpy as np
import pytest
from benchmarks.workloads import mixture
from oracles import full_lp
from scipy.spatial.distance import cdist
from spaces import Flat
from tiny_instances import instance, reference

import metricwb as mwb
from metricwb import Measure
from metricwb.api.building import build_problem
from metricwb.search.free.descent import Iterate
from metricwb.search.free.trials import descended


@pytest.mark.parametrize("seed", [0, 2, 3, 5, 6, 7, 9, 10, 11, 14, 40, 55])
def test_tiny_problems_come_within_1_percent_of_the_reference(seed):
    assert instance(seed).solve().cost <= 1.01 * reference(instance(seed)) + 1e-12


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_so_they_do_with_the_fewer_starts_under_log_and_exp(seed):
    metric = SimpleNamespace(pairwise=cdist, log=np.subtract, exp=np.add)
    assert instance(seed).solve(metric=metric).cost <= 1.01 * reference(instance(seed)) + 1e-12


@pytest.mark.parametrize("options", ["keep", "limits", "keep limits"])
@pytest.mark.parametrize("seed", [0, 3, 10])
def test_so_do_those_with_kept_atoms_and_limits(seed, options):
    given = instance(seed)._replace(k=3)
    mean = (1 - given.outliers[0] + given.outliers[1]) / 3
    if "keep" in options:
        given = given._replace(keep=given.points[0][:1] + 0.5)
    if "limits" in options:
        given = given._replace(limits=(0.7 * mean, 1.2 * mean))
    result = given.solve()
    costs = [cdist(points, result.support) ** given.power for points in given.points]
    masses, limits = [mass / mass.sum() for mass in given.masses], given.limits or (0, np.inf)
    exact = full_lp(costs, masses, result.measure_weights, given.outliers, limits=limits)
    assert result.cost == pytest.approx(exact, rel=1e-7)
    assert result.cost <= 1.01 * reference(given)
    assert given.keep is None or (result.support[0] == given.keep).all()


def test_large_budgets_and_skewed_weights_find_the_tightest_tuples():
    first = [
        Measure([-9.4, 1.1, -4.1], [3, 5, 2]),
        Measure([-3.2, -0.7, 2.5], [2, 5, 3]),
        Measure([1, 1.3, 10.7, 9, 12.6], [1, 4, 4, 3, 5]),
    ]
    second = [
        Measure([-4.7, -8.8, -1.1, 3.7, 0.1], [2, 3, 3, 4, 5]),
        Measure([-2.6, 8, -2.6, 1.1, 8.2], [1, 1, 1, 1, 5]),
        Measure([-2.7, -0.2, -7.6, -3.1, 3.9, -0.6], [2, 1, 1, 1, 5, 5]),
    ]
    assert mwb.barycenter(first, 3, outliers=0.6, measure_weights=[1, 10, 1]).cost < 0.4627
    assert mwb.barycenter(second, 4, outliers=(0.6, 0.4), power=3, measure_weights=[1, 3, 10]).cost < 1.97e-4


@pytest.mark.parametrize("limits", [None, (0.08, 0.12)])
@pytest.mark.parametrize("outliers", [(0, 0), (0.1, 0), (0.1, 0.2)])
def test_the_multipliers_reach_the_cost_of_the_plain_lp(outliers, limits):
    measures, shares = mixture(3, 120, 2), np.array([0.6, 0.3, 0.1])
    options = {"metric": "euclidean", "power": 2, "measure_weights": shares, "weight_limits": limits}
    iterate = Iterate(build_problem(measures, outliers=outliers, k=10, **options), measures[0][:10])
    iterate.converge(200, 1e-9)
    costs = [cdist(points, measures[0][:10], "sqeuclidean") for points in measures]
    exact = full_lp(costs, [np.full(120, 1 / 120)] * 3, shares, outliers, limits=limits or (0, np.inf))
    assert iterate.cost == pytest.approx(exact, rel=1e-4)


def test_mass_that_must_cross_a_wide_gap_gets_an_atom_halfway():
    rng = np.random.default_rng(0)
    measures = [np.repeat([0, 1000], [n, 1000 - n]) + rng.normal(size=1000) for n in (500, 510)]
    result = mwb.barycenter(measures, 3)
    assert np.sort(result.support[:, 0]) == pytest.approx([0, 500, 1000], abs=1)
    assert result.weights.min() == pytest.approx(0.01)


def test_enough_atoms_give_the_barycenter_of_the_quantiles():
    measures = np.sort(np.random.default_rng(0).normal(size=(3, 150)) * [[1], [2], [3]])
    assert mwb.barycenter(list(measures), 400).cost == pytest.approx(measures.var(axis=0).mean(), rel=2e-3)


def test_more_than_1000_atoms_are_placed():
    points = np.repeat(np.arange(1100.0), 2) * 100 + np.tile([0, 1], 1100)
    result = mwb.barycenter([points], 1100)
    assert (len(result.support), result.cost) == (1100, pytest.approx(0.25))


def test_many_small_measures_are_searched_through_some_of_them():
    measures, centres = mwb.datasets.make_planted(1500, 20, 3, 4, outliers=0.05)
    planted = mwb.fixed_support(measures, centres, outliers=0.05).cost
    assert mwb.barycenter(measures, 4, outliers=0.05).cost <= planted


@pytest.mark.parametrize("scale", [1, 1e-25, 1e25])
def test_long_rows_in_float32_find_the_planted_clusters_at_any_scale(scale):
    measures, centres = mwb.datasets.make_planted(2, 400, 64, 6, outliers=0.05)
    single = [(scale * points).astype(np.float32) for points in measures]
    planted = mwb.fixed_support(single, scale * centres, outliers=0.05).cost
    assert mwb.barycenter(single, 6, outliers=0.05).cost < planted


def test_trials_side_by_side_give_one_answer_on_any_number_of_threads():
    measures = mixture(3, 1000, 3)
    one, three = (mwb.barycenter(measures, 12, outliers=0.05, n_jobs=jobs) for jobs in (1, 3))
    np.testing.assert_array_equal(one.support, three.support)


def far_clusters(measures, points, dimension, clusters, seed):
    rng = np.random.default_rng(seed)
    centres = rng.uniform(-50, 50, (clusters, dimension))
    labels = [rng.choice(clusters, points, p=rng.dirichlet([10] * clusters)) for _ in range(measures)]
    return [centres[each] + rng.normal(size=(points, dimension)) for each in labels]


@pytest.mark.parametrize("seed", range(3))
def test_far_clusters_with_unequal_shares_reach_the_optimum_on_a_line(seed):
    """On a line the measures are matched by rank, and the best k runs of ranks follow by recursion."""
    measures, k = np.sort(np.squeeze(far_clusters(4, 400, 1, 4, seed)) * 10), 8
    means = measures.mean(axis=0)
    runs = np.full((401, 401), np.inf)
    for low, high in zip(*np.triu_indices(401, 1), strict=True):
        runs[low, high] = means[low:high].var() * (high - low) / 400
    best = runs[0]
    for _ in range(k - 1):
        best = (best[:, None] + runs).min(axis=0)
    assert mwb.barycenter(list(measures), k).cost <= 1.005 * (best[-1] + measures.var(axis=0).mean())


def test_many_atoms_across_gaps_leave_the_estimate_near_the_exact_cost():
    """Short lists lack the arcs across a gap, and potentials run off unless the lists are renewed."""
    measures, rng = far_clusters(10, 200, 10, 10, 0), np.random.default_rng(0)
    problem = build_problem(measures, outliers=0.05, metric="euclidean", power=2, measure_weights=None)
    iterate = Iterate(problem, measures[0][:20], repeats=20)
    for k in (20, 30, 40, 60, 40, 20):
        iterate = descended(iterate, k, rng)
        exact = mwb.fixed_support(measures, iterate.support, outliers=0.05).cost
        assert iterate.cost == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_distinct_clusters_of_nearly_equal_shares_end_at_the_means_of_their_plans(seed):
    rng = np.random.default_rng(seed)
    centres, measures = rng.uniform(-300, 300, (5, 4)), []
    for _ in range(3):
        labels = np.arange(40_000) % 5
        labels[:1000] = rng.integers(5, size=1000)
        inliers = centres[labels] + rng.normal(size=(40_000, 4))
        measures.append(np.vstack([inliers, rng.uniform(-600, 600, (404, 4))]))
    result = mwb.barycenter(measures, 5, outliers=0.01, random_state=seed)
    sums = np.mean([plan.T @ points for plan, points in zip(result.plans, measures, strict=True)], axis=0)
    saving = result.weights @ ((sums / result.weights[:, None] - result.support) ** 2).sum(axis=1)
    assert saving <= 1e-3 * result.cost


def test_two_atoms_find_the_best_way_to_pair_four_clusters():
    measures, centres = mwb.datasets.make_planted(m=3, n=400, d=2, k=4, outliers=0.05, random_state=3)
    starts = [centres[[first, second]] for first in range(4) for second in range(first)]
    least = min(mwb.barycenter(measures, 2, method=mwb.methods.Auto(start=start)).cost for start in starts)
    assert mwb.sweep(measures, [2], outliers=[0]).results[2, 0].cost <= 1.001 * least


def test_log_and_exp_on_rows_find_atoms_as_good_as_the_built_in_metric():
    ratios = []
    for seed in range(3):
        measures = mixture(3, 2000, 5, seed=seed)
        own, built_in = (mwb.barycenter(measures, 20, outliers=0.05, metric=m) for m in (Flat(), "euclidean"))
        ratios.append(own.cost / built_in.cost)
    assert np.mean(ratios) < 1.003
