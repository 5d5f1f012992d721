"""The method objects as users meet them: what they return, what they claim, and what they refuse."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.spatial.distance import cdist
from theory_cases import instances

import metricwb as mwb
from metricwb.methods import ClusterLP, Coreset, Exact, Net, TrimmedLP, compress
from metricwb.methods.clustered import coverable_points
from metricwb.metrics import Graph, Precomputed

NAMES = ["cluster-lp", "trimmed-lp", "coreset", "net", "exact"]


@pytest.fixture
def clouds():
    rng = np.random.default_rng(0)
    return [rng.normal(size=(size, 2)) + rng.integers(3, size=(size, 1)) * 4 for size in (12, 15, 18)]


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("outliers", [(0.1, 0), (0.1, 0.05)])
@pytest.mark.parametrize("name", NAMES)
def test_without_relax_k_and_the_budget_are_kept(clouds, name, outliers):
    result = mwb.barycenter(clouds, 3, outliers=outliers, method=name)
    assert len(result.support) <= 3
    assert (result.relaxed, result.outliers) == (None, outliers)
    assert (result.guarantee is None) == (name != "exact")
    assert result.cost == pytest.approx(mwb.fixed_support(clouds, result.support, outliers=outliers).cost)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("method", [ClusterLP, TrimmedLP, Coreset, Net])
def test_a_relaxed_result_says_so_and_its_plans_cost_what_it_says(clouds, method):
    result = mwb.barycenter(clouds, 3, outliers=0.1, method=method(relax=True))
    expected = "a budget of 0.2, not 0.1" if method is TrimmedLP else f"{len(result.support)} atoms, not 3"
    assert result.relaxed == expected
    paid = [
        np.vdot(plan.toarray(), cdist(p, result.support) ** 2)
        for p, plan in zip(clouds, result.plans, strict=True)
    ]
    assert np.mean(paid) == pytest.approx(result.cost)
    assert all(plan.sum(axis=0) == pytest.approx(result.weights) for plan in result.plans)


@pytest.mark.parametrize("name", NAMES)
def test_a_far_outlier_changes_nothing(name):
    square = np.random.default_rng(0).random((20, 2))
    plain = mwb.barycenter([square], 1, method=name)
    stray = mwb.barycenter([np.vstack([square, [1e12, 0]])], 1, outliers=1 / 21, method=name)
    assert stray.cost == pytest.approx(plain.cost * 20 / 21)


@pytest.mark.parametrize("name", NAMES)
def test_more_atoms_than_points_cost_nothing(name):
    result = mwb.barycenter([[1, 1, 1], mwb.Measure([1, 7], [1, 0])], 2, method=name)
    assert (result.cost, result.support.tolist()) == (0, [[1]])


@pytest.mark.parametrize("name", ["cluster-lp", "trimmed-lp"])
def test_without_a_budget_the_theorems_need_no_relaxing(clouds, name):
    assert "(2 + sqrt(" in mwb.barycenter(clouds, 3, method=name).guarantee.factor


def test_too_few_spare_centres_prove_nothing(clouds):
    few, enough = (
        mwb.barycenter(clouds, 3, outliers=0.2, method=ClusterLP(relax=True, extra=n)) for n in (1, 4)
    )
    assert few.guarantee is None
    assert len(few.support) <= 4
    assert "alpha" in enough.guarantee.assumption


@pytest.mark.parametrize(
    ("weights", "outliers", "count"),
    [
        (np.full(20_000, 1 / 20_000), 0.05, 1000),
        ([0.5, 0, 0.3, 0.2], 0.25, 2),
        ([1.0], 1e-12, 1),
        ([1.0], 0, 0),
    ],
)
def test_coverable_points(weights, outliers, count):
    assert coverable_points(np.array(weights), outliers) == count


@pytest.mark.parametrize("method", [ClusterLP(relax=True), TrimmedLP(relax=True), Net(relax=True)])
def test_nothing_is_claimed_without_the_triangle_inequality(method):
    with pytest.warns(mwb.MetricwbWarning):
        table = Precomputed([[0, 1, 100], [1, 0, 1], [100, 1, 0]])
    assert mwb.barycenter([[0, 1], [2, 1]], 1, outliers=0.1, metric=table, method=method).guarantee is None


@pytest.mark.parametrize("name", ["net", "exact"])
def test_two_components_are_served_apart(name):
    graph = Graph.from_edges([0, 1, 3, 4], [1, 2, 4, 5])
    result = mwb.barycenter([[0, 3], [2, 5]], 2, metric=graph, method=name)
    assert (sorted(result.support), result.cost) == ([1, 4], pytest.approx(1))


@pytest.mark.usefixtures("short_search")
@settings(max_examples=settings().max_examples // 2)
@given(instances())
def test_exact_matches_enumeration(case):
    result = mwb.barycenter(case.measures, case.k, method=Exact(sites=case.space.points), **case.options)
    assert result.cost == pytest.approx(case.optimum(), rel=1e-6, abs=1e-9)
    assert result.guarantee.value == 1


def test_exact_bounds_free_atoms_by_half_its_cost():
    result = mwb.barycenter([[0], [2]], 1, method="exact")
    assert (result.cost, result.lower_bound) == (2, pytest.approx(1))
    assert mwb.barycenter([[0], [2]], 1, method=Exact(sites=[9])).lower_bound is None


def test_exact_reports_its_gap_when_time_runs_out():
    lengths = np.random.default_rng(0).uniform(1, 2, 40 * 39 // 2)
    measures, options = [np.arange(20), np.arange(20, 40)], {"metric": Precomputed(lengths), "power": 3}
    with pytest.warns(mwb.MetricwbWarning, match="stopped with a gap.*time_limit"):
        result = mwb.barycenter(measures, 4, method=Exact(time_limit=1e-6), **options)
    assert result.guarantee.value == pytest.approx(result.cost / result.lower_bound)
    assert result.guarantee.value > 1


def wide(count, dimension):
    return [np.random.default_rng(0).normal(size=(count, dimension))]


@pytest.mark.parametrize(
    ("measures", "options", "message"),
    [
        (wide(100, 10), {"method": "coreset"}, r"grid of about \S+ sites.*dimension 10.*'net'"),
        (wide(100, 100), {"method": Coreset(grid="anchors")}, r"grid of over 1e\+15 sites"),
        (wide(100, 2), {"method": Coreset(1e-7)}, "raise epsilon"),
        (wide(30_000, 2), {"method": "coreset"}, "30,000 points.*'auto'"),
        (wide(30_000, 2), {"method": "net"}, "30,000 points.*'auto'"),
        (wide(1000, 2), {"method": "exact"}, "1,000,000 variables.*lower_bound"),
        (wide(5, 2), {"method": "coreset", "metric": "manhattan"}, "Euclidean.*'net'"),
        (wide(5, 2), {"method": Coreset(grid="anchors"), "power": 1}, "needs power=2"),
        (wide(5, 2), {"method": TrimmedLP(relax=True), "outliers": 0.5}, "all of it"),
    ],
)
def test_refusals_give_the_size_and_a_way_out(measures, options, message):
    with pytest.raises(mwb.InputError, match=message):
        mwb.barycenter(measures, 2, **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Coreset(epsilon=0), "epsilon is 0"),
        (lambda: Coreset(grid="fine"), "grid is 'fine'"),
        (lambda: Net(epsilon="0.1"), "epsilon is '0.1'"),
        (lambda: Net(relax="false"), "relax is 'false'"),
        (lambda: ClusterLP(extra=-1), "extra is -1"),
        (lambda: Exact(time_limit=np.nan), "time_limit is nan"),
        (lambda: compress([0, np.nan], 1), "row 1"),
    ],
)
def test_bad_options_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_doubling_dimension_sees_through_an_embedding(dimension):
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(50, dimension)))[0]
    assert mwb.doubling_dimension(rng.random((2000, dimension)) @ rotation.T) == pytest.approx(
        dimension, rel=0.2
    )


def test_the_doubling_dimension_at_its_extremes():
    assert mwb.doubling_dimension([5, 5, 5]) == 0
    assert mwb.doubling_dimension(wide(1000, 50)[0]) > 6
    assert mwb.doubling_dimension(np.arange(400), metric=Graph.from_edges(range(399), range(1, 400))) < 1.3
