"""Inputs on which the search once crashed, missed by far, or claimed too much, each with its right value."""

import re
from functools import partial
from itertools import combinations
from unittest.mock import Mock

import numpy as np
import pytest
from benchmarks.workloads import HEAVY_TAILS, mixture, rare_clusters
from oracles import check_result
from scipy.spatial.distance import cdist, pdist
from sklearn.cluster import KMeans

import metricwb as mwb
from metricwb.lp.newton import finish
from metricwb.metrics import CostTable
from metricwb.search.budgets import Budgets
from metricwb.search.sites import cover, repair


def ratings(seed):
    rng = np.random.default_rng(seed)
    return [rng.integers(0, 3, (2000, 2)) * 1.0 for _ in range(4)]


def check_weights(result, measures, limits=None):
    costs = [cdist(points, result.support, "sqeuclidean") for points in measures]
    check_result(result, costs, [np.full(len(points), 1 / len(points)) for points in measures], limits)


@pytest.fixture
def listed_arcs(monkeypatch):
    """The sizes of the LPs that go to HiGHS, whose time grows steeply with them."""
    sizes, solve = [], finish.solve_small

    def counted(program, shortlist, *more):
        sizes.append(len(shortlist.cost))
        return solve(program, shortlist, *more)

    monkeypatch.setattr(finish, "solve_small", counted)
    return sizes


def test_more_atoms_than_distinct_rows():
    result = mwb.barycenter(ratings(2), 50, outliers=0.02)
    assert result.cost <= 0.00615
    assert pdist(result.support).min() > 0.1
    check_weights(result, ratings(2))


@pytest.mark.parametrize("apart", [0, 1e-150, 1e-16, 1e-9])
def test_twin_atoms_cost_what_one_of_them_does(apart):
    measures = ratings(2)
    places = np.vstack([np.unique(measures[0], axis=0), [[0.25, 0], [1, 1.5]]])
    twins = np.vstack([places, places + apart, places - [apart, 0]])
    result = mwb.fixed_support(measures, twins, outliers=0.02)
    assert result.cost == pytest.approx(mwb.fixed_support(measures, places, outliers=0.02).cost, rel=1e-6)
    check_weights(result, measures)


@pytest.mark.parametrize("mark", [2147483647, 1e20, np.inf])
def test_a_mark_for_no_route_acts_as_infinity(mark):
    rows = [[140, 150, 220, 280], [20, 50, mark, 280], [mark, 100, 260, 130], [80, 250, 80, 120]]
    table = CostTable([*rows, [190, 160, mark, 10]])
    assert mwb.barycenter([range(5)], 2, metric=table).cost == pytest.approx(8680)


@pytest.mark.parametrize("seed", range(40))
def test_a_mostly_forbidden_table_gets_the_optimum(seed):
    rng = np.random.default_rng(seed)
    table = rng.lognormal(0, 2, (30, 14))
    table[rng.random(table.shape) < 0.6] = np.inf
    optimum = (table[:, list(combinations(range(14), 5))].min(axis=2) ** 2).mean(axis=0).min()
    if optimum < np.inf:
        assert mwb.barycenter([range(30)], 5, metric=CostTable(table)).cost == pytest.approx(optimum)
    else:
        with pytest.raises(mwb.InputError, match="proves that no plan onto 5 of the 14 sites"):
            mwb.barycenter([range(30)], 5, metric=CostTable(table))


def tight_cover():
    rng = np.random.default_rng(1)
    table = cdist(rng.random((600, 2)), rng.random((150, 2)))
    table[table > 0.1542] = np.inf
    return table, [mwb.Measure(np.arange(600), rng.uniform(0.5, 1.5, 600)) for _ in range(2)]


@pytest.mark.parametrize(("count", "k", "limits"), [(2, 20, None), (2, 21, None), (1, 22, (None, 0.053))])
def test_a_tight_cover_is_found(count, k, limits):
    table, measures = tight_cover()
    result = mwb.barycenter(measures[:count], k, metric=CostTable(table), power=1, weight_limits=limits)
    for plan in result.plans:
        assert np.isfinite(table[:, result.support][plan.nonzero()]).all()
        assert plan.sum() == pytest.approx(1)


@pytest.mark.parametrize("alone", ["nearby_covers", "covering_sites"])
def test_local_search_and_the_integer_program_each_find_a_planted_cover(alone, monkeypatch):
    """Twelve dear sites share the clients out. Cheap sites reach more each, but no twelve reach all."""
    rng = np.random.default_rng(0)
    table = np.where(rng.random((120, 72)) < 0.11, 1.0, np.inf)
    table[:, :12] = np.where(np.arange(120)[:, None] % 12 == np.arange(12), 2.0, np.inf)
    monkeypatch.setattr("metricwb.methods.auto.Budgets", partial(Budgets, steps=(1, 1)))
    other, nothing = {
        "nearby_covers": ("covering_sites", (None, False)),
        "covering_sites": ("nearby_covers", []),
    }[alone]
    monkeypatch.setattr(repair, other, lambda *_: nothing)
    monkeypatch.setattr(repair, alone, watched := Mock(wraps=getattr(repair, alone)))
    result = mwb.barycenter([range(120)], 12, metric=CostTable(table), power=1)
    assert (sorted(result.support), result.cost, watched.call_count) == (list(range(12)), pytest.approx(2), 1)


def test_remote_clients_that_a_sample_would_miss_are_served_well():
    rng = np.random.default_rng(0)
    table = cdist(np.vstack([rng.normal(0.5, 0.1, (12_000, 2)), rng.random((200, 2))]), rng.random((60, 2)))
    table[table > max(0.25, table.min(axis=1).max())] = np.inf
    solve = partial(mwb.barycenter, k=12, metric=CostTable(table), power=1)
    # Two copies of a measure cost what it does alone, but their search begins on a sample.
    assert solve([range(12_200)] * 2).cost <= 1.01 * solve([range(12_200)]).cost


def test_a_proven_refusal_advises_a_budget_that_works():
    table, measures = tight_cover()
    with pytest.raises(mwb.InputError, match="proves that no plan onto 19 of the 150 sites") as refused:
        mwb.barycenter(measures, 19, metric=CostTable(table), power=1)
    budget = float(re.search(r"raise outliers to ([\d.]+),", str(refused.value))[1])
    assert budget < 0.05
    assert mwb.barycenter(measures, 19, metric=CostTable(table), power=1, outliers=budget).cost < 0.1542


@pytest.mark.parametrize(
    ("module", "setting", "value"),
    [(cover, "_NODE_WORK", 0), (cover, "_ITERATION_WORK", 1), (repair, "_MOST_PAIRS", 600)],
)
@pytest.mark.usefixtures("short_search")
def test_a_refusal_without_a_proof_claims_none(module, setting, value, monkeypatch):
    monkeypatch.setattr(module, setting, value)
    table, measures = tight_cover()
    with pytest.raises(mwb.InputError, match=r"the search found no plan .* though one may exist"):
        mwb.barycenter(measures[:1], 19, metric=CostTable(table), power=1)


def test_given_atoms_are_refused_for_what_they_are():
    with pytest.raises(mwb.InputError, match=r"no plan onto these atoms avoids .* choose other atoms"):
        mwb.fixed_support([[0], [1]], [0], metric=CostTable([[1, 2], [np.inf, 1]]))


@pytest.mark.parametrize("weight", [0, 1e-12, 1e-7, 1e-3])
def test_a_measure_of_no_weight_keeps_to_the_allowed_pairs(weight):
    table = CostTable([[1, 2], [np.inf, 1]])
    result = mwb.fixed_support([[0], [1]], [0, 1], metric=table, power=1, measure_weights=[1, weight])
    assert result.cost == pytest.approx((2 + weight) / (1 + weight), rel=1e-12)
    assert [labels.tolist() for labels in result.labels] == [[1], [1]]


@pytest.fixture(scope="module")
def cauchy():
    points = HEAVY_TAILS["Cauchy"](0)
    return points, KMeans(10, n_init=10, random_state=0).fit(points).inertia_ / len(points)


@pytest.mark.parametrize("seed", range(5))
def test_a_heavy_tail_is_served_as_by_ten_starts_of_k_means(cauchy, seed):
    points, reference = cauchy
    assert mwb.barycenter([points], 10, random_state=seed).cost <= 1.02 * reference


@pytest.mark.parametrize("seed", range(8))
def test_rare_far_clusters_keep_their_atoms(seed):
    measures, planted = rare_clusters(1)
    result = mwb.barycenter(measures, 8, outliers=1e-4, random_state=seed)
    assert result.cost <= mwb.fixed_support(measures, planted, outliers=1e-4).cost


def test_a_far_kept_atom_with_a_low_limit_leaves_highs_little_to_do(listed_arcs):
    measures = mixture(4, 2000, 5)
    result = mwb.barycenter(measures, 10, keep=[[1e4, 0, 0, 0, 0]], weight_limits=(0.01, None))
    check_weights(result, measures, (0.01, np.inf))
    assert 0 < sum(listed_arcs) < 8000


@pytest.mark.parametrize("width", [1e-3, 1e-5])
def test_mass_that_crosses_between_tight_clusters_leaves_highs_little_to_do(width, listed_arcs):
    rng = np.random.default_rng(9)
    centres = rng.normal(size=(4, 2))
    measures = [centres[rng.integers(4, size=1000)] + width * rng.normal(size=(1000, 2)) for _ in range(3)]
    support = np.repeat(centres, 3, axis=0) + width * rng.normal(size=(12, 2))
    check_weights(mwb.fixed_support(measures, support), measures)
    assert 0 < sum(listed_arcs) < 3000
