"""No bound exceeds an exact optimum, and the bounds are as sharp as they should be."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import full_lp
from scipy.spatial.distance import cdist
from theory_cases import instances, tiny_euclidean
from tiny_optima import best_subset

import metricwb as mwb
from metricwb.api.building import build_problem
from metricwb.api.certify import certificate
from metricwb.bounds.best import strongest
from metricwb.bounds.bound_problem import pool_of
from metricwb.bounds.finite_sites import bracket
from metricwb.bounds.lagrangian import ProfitTable, SiteSubproblem, bound_profits, leading_profits
from metricwb.bounds.simple import pair_bound, snapping_loss, unlimited_bound
from metricwb.engine.shrink import coarsened
from metricwb.lp.constraints.limits import WeightLimits
from metricwb.lp.constraints.one_atom import AtomLoads, least_atom_value, project_atom

FEWER = settings(max_examples=settings().max_examples // 3)


class DistancesOnly:
    def pairwise(self, x, y):
        return cdist(x.reshape(len(x), -1), y.reshape(len(y), -1), "cityblock")


@FEWER
@given(instances())
def test_each_bound_on_a_table(case):
    case = case.on_a_table()
    problem, sites, optimum = build_problem(case.measures, **case.options), case.space.points, case.optimum()
    unlimited = full_lp(case.costs(), [p.weights for p in case.measures], case.shares, case.outliers)
    assert unlimited_bound(pool_of(problem), sites) == pytest.approx(unlimited, rel=1e-7, abs=1e-9)
    found = bracket(problem, sites, case.k, case.rival.points, 1e7)
    bounds = [pair_bound(problem), found.relaxation.bound]
    assert (
        max(*bounds, mwb.lower_bound(case.measures, case.k, **case.options)) <= optimum * (1 + 1e-9) + 1e-12
    )
    alone = np.array([replace(case, k=1).optimum(sites[[site]]) for site in range(len(sites))])
    assert (found.relaxation.if_used <= alone * (1 + 1e-9) + 1e-12).all()


@settings(max_examples=settings().max_examples // 6)
@given(st.integers(0, 10**6), st.sampled_from([1.0, 1e-6, 1e6]))
def test_free_atoms_in_few_dimensions_are_bounded_closely(seed, scale):
    case, optimum = tiny_euclidean(seed, scale)
    problem = build_problem(case.measures, **case.options)
    assert pair_bound(problem) <= optimum * (1 + 1e-9)
    assert case.optimum() / snapping_loss(problem) <= optimum * (1 + 1e-6) + 1e-9
    assert 0.7 * optimum <= mwb.lower_bound(case.measures, case.k, effort=0.1, **case.options) <= optimum


@FEWER
@given(instances())
def test_no_answer_undercuts_the_bound(case):
    bound = mwb.lower_bound(case.measures, case.k, effort=0.02, **case.options)
    assert 0 <= bound <= mwb.barycenter(case.measures, case.k, **case.options).cost


@FEWER
@given(
    instances(),
    st.integers(0, 1000),
    st.sampled_from([(0, 2), (0, 0.3), (0.2, 2), (0.25, 0.25)]),
    st.sampled_from([1, 1, 0.7, 0]),
)
def test_any_potentials_bound_the_optimum_of_a_sites_own_lp(case, seed, weights, balance):
    from scipy.optimize import linprog

    balance = 1 if np.ndim(case.options["outliers"]) else balance
    problem = build_problem(case.measures, balance=balance, **case.options)
    problem = replace(problem, weight_limits=WeightLimits(*weights))
    pool, rng = pool_of(problem), np.random.default_rng(seed)
    costs = pool.costs(case.space.points)
    values, count = rng.normal(np.median(costs), 1 + costs.std(), len(pool)), pool.measure_count
    loads = np.eye(count)[pool.owner].T
    rows = np.vstack([*(balance * each - loads for each in loads), -loads, loads])
    ceilings = np.repeat([0, -weights[0], min(weights[1], pool.atom_mass)], [count**2, count, count])
    limits = [(0, mass) for mass in pool.mass]
    expected = np.array([-linprog(row - values, rows, ceilings, bounds=limits).fun for row in costs])
    subproblem = SiteSubproblem(
        pool.mass, pool.bounds, pool.measure_weights, AtomLoads.of(problem.constraints), 1.0
    )
    table = ProfitTable(costs, np.full(len(costs), np.inf), rng.normal(size=(len(costs), count)))
    for sweeps in (1, 5):
        assert (bound_profits(subproblem, table, values, sweeps).upper >= expected - 1e-7).all()
    assert (leading_profits(subproblem, table, values, 2).upper >= expected - 1e-7).all()


@pytest.mark.parametrize("ratio", [1.0, 0.7, 0.0])
@pytest.mark.parametrize("capacity", [np.inf, 1.2, 0.1])
def test_the_loads_of_one_atom_agree_with_scipy(ratio, capacity):
    """The capacity 0.1 is below the lower limit, to which the ceilings are then raised."""
    from scipy.optimize import linprog

    rng, totals = np.random.default_rng(0), np.array([4.0, 2.0, 5.0])
    loads = AtomLoads(0.1, 0.5, ratio, np.inf, totals, totals.argsort())
    limits = [(0.1, ceiling) for ceiling in np.clip(capacity / totals, 0.1, 0.5)]
    rows = np.vstack([ratio * each - np.eye(3) for each in np.eye(3)])

    def least(prices):
        return linprog(prices, rows, np.zeros(9), bounds=limits).fun

    for prices, stiffness in zip(rng.normal(0.1, 0.5, (8, 3)), rng.uniform(0.1, 3, (8, 3)), strict=True):
        assert least_atom_value(loads, capacity, prices) == pytest.approx(least(prices), abs=1e-9)
        nearest = np.empty(3)
        project_atom(loads, capacity, prices, stiffness, nearest)
        assert (rows @ nearest <= 1e-12).all()
        assert nearest == pytest.approx(np.clip(nearest, *np.transpose(limits)), abs=1e-12)
        gradient = stiffness * (nearest - prices)  # At a projection, no feasible direction descends.
        assert gradient @ nearest == pytest.approx(least(gradient), abs=1e-9)


@pytest.mark.parametrize("ratio", [1.0, 0.7])
@pytest.mark.parametrize("start", [0.0, -1e6, 1e6])
def test_a_profit_is_bounded_closely_from_any_start(ratio, start):
    """The measures gain 3 and -1 for a unit of mass, so the best loads are 0.5 and ``ratio`` times that."""
    loads = AtomLoads(0.25, 0.5, ratio, np.inf, np.ones(2), np.arange(2))
    subproblem = SiteSubproblem(np.ones(2), np.arange(3), np.full(2, 0.5), loads, 1.0)
    table = ProfitTable(np.array([[0.0, 4.0]]), np.full(1, np.inf), np.full((1, 2), start))
    profit = 0.5 * (3 - ratio)
    assert profit <= leading_profits(subproblem, table, np.full(2, 3.0), 1).upper[0] < 1.02 * profit


def test_spare_mass_at_the_atoms_is_not_charged_to_a_pair():
    """Atoms at 0 and 100 take 0.9 of each measure for nothing, and the last 0.1 meets at 50."""
    problem = build_problem(
        [[0], [100]], outliers=(0, 0.9), metric="euclidean", power=2, measure_weights=None
    )
    assert pair_bound(problem) == pytest.approx(125)
    assert 0.98 * 250 <= mwb.lower_bound([[0], [100]], 3, outliers=(0, 0.9)) <= 250


def test_two_points_in_many_dimensions_are_bounded_exactly():
    assert mwb.lower_bound([np.zeros((1, 30)), np.ones((1, 30))], 1) == pytest.approx(30 / 4)


def test_coarsening_changes_no_cost_by_more_than_its_error():
    rng = np.random.default_rng(0)
    measures = [np.vstack([rng.normal(size=(size, 2)), [[1e9, 0]]]) for size in (20, 900, 2000)]
    problem = build_problem(measures, outliers=0.05, metric="euclidean", power=2, measure_weights=None)
    small, error = coarsened(problem, 300, rng)
    assert small.sizes[0] == 21
    assert sum(small.sizes) <= 300
    atoms = rng.normal(size=(4, 2))
    full, rough = (mwb.fixed_support(each, atoms, outliers=0.05) for each in (measures, small.measures))
    assert abs(full.distance - rough.distance) <= error < 0.25


@pytest.mark.parametrize("effort", [1e-6, 1e-5, 1e-4, 1])
@pytest.mark.parametrize("metric", [DistancesOnly(), "manhattan", "euclidean"])
def test_any_effort_gives_a_valid_bound(metric, effort):
    """With one atom and no outliers the optimum is a plain minimum, whatever the size."""
    rng = np.random.default_rng(0)
    measures = [rng.normal(size=(60, 2)) + shift for shift in (0, 6)]
    pooled = np.vstack(measures)
    optimum = {
        "manhattan": np.abs(pooled - np.median(pooled, axis=0)).sum(axis=1).mean(),
        "euclidean": pooled.var(axis=0).sum(),
    }.get(metric, cdist(pooled, pooled, "cityblock").mean(axis=0).min())
    bound = mwb.lower_bound(measures, 1, metric=metric, power=1 + (metric == "euclidean"), effort=effort)
    assert 0.1 * optimum < bound <= optimum


def test_a_table_without_the_triangle_inequality_uses_no_bound_that_needs_it():
    """The pair bound would say 25 here."""
    with pytest.warns(mwb.MetricwbWarning):
        table = mwb.metrics.Precomputed([[0, 1, 100], [1, 0, 1], [100, 1, 0]])
    assert mwb.lower_bound([[0], [2]], 1, metric=table, power=1) == pytest.approx(1)


def test_a_far_outlier_does_not_spoil_the_bound():
    rng = np.random.default_rng(0)
    places = np.vstack([rng.random((9, 2)), [[1e12, 0]]])
    costs = cdist(places, places) ** 2
    measures = [[0, 1, 2, 3, 9], [4, 5, 6, 7, 9]]
    optimum = 0.8 * best_subset(
        [costs[rows[:-1], :9] for rows in measures], [np.full(4, 0.25)] * 2, [0.5] * 2, 1
    )
    bound = mwb.lower_bound(measures, 1, outliers=0.2, metric=mwb.metrics.Precomputed(costs**0.5))
    assert 0.95 * optimum <= bound <= optimum


def test_a_frame_gives_the_bound_of_its_groups():
    frame = pd.DataFrame({"x": [0.0, 1, 5, 7], "side": list("aabb")})
    assert mwb.lower_bound(frame, 1, group="side", effort=0.1) == mwb.lower_bound(
        [[0, 1], [5, 7]], 1, effort=0.1
    )


def test_effort_must_be_positive():
    with pytest.raises(mwb.InputError, match="effort is 0"):
        mwb.lower_bound([[0, 1]], 1, effort=0)


def test_a_one_way_cost_uses_no_bound_that_needs_symmetry():
    class Uphill:
        def pairwise(self, x, y):
            return np.maximum(y.ravel() - x.reshape(-1, 1), 0)

        def centre(self, points, weights, power):
            return points.min(axis=0)

    top = mwb.fixed_support([[0], [10]], [10], metric=Uphill())
    assert certificate([[0], [10]], 1, metric=Uphill(), result=top)[:2] == (0, "no bound")


def test_a_bound_above_a_cost_is_an_error():
    class NoTriangle:
        is_metric = True

        def pairwise(self, x, y):
            return np.abs(x.reshape(-1, 1) - y.ravel()) ** 4

        def centre(self, points, weights, power):
            return np.average(points, axis=0, weights=weights)

    middle = mwb.fixed_support([[0], [2]], [1], metric=NoTriangle())
    with pytest.raises(mwb.SolverError, match=r"above the cost 1 .*is_metric = False"):
        mwb.lower_bound([[0], [2]], 1, metric=NoTriangle(), power=1, result=middle)


def test_a_result_in_hand_saves_the_search(monkeypatch):
    measures = [[0, 1, 7], [2, 8, 9]]
    result = mwb.barycenter(measures, 2)
    monkeypatch.delattr(mwb.methods.Auto, "propose")
    assert 0.98 * result.cost <= mwb.lower_bound(measures, 2, result=result) <= result.cost
    with pytest.raises(TypeError, match="result is a float"):
        mwb.lower_bound(measures, 2, result=result.cost)


@pytest.mark.parametrize(
    ("atoms", "options", "optimum"),
    [([0, 2], {}, 1), ([1], {"sites": [0, 5]}, 2), ([1], {"metric": DistancesOnly()}, 2)],
)
def test_a_result_that_the_problem_forbids_is_set_aside(atoms, options, optimum):
    cheaper = mwb.fixed_support([[0, 2]], atoms, metric=options.get("metric", "euclidean"))
    assert mwb.lower_bound([[0, 2]], 1, result=cheaper, **options) == pytest.approx(optimum, rel=0.01)


def test_the_bound_is_named_and_reports_progress():
    rng, stages = np.random.default_rng(0), []
    measures = rng.normal(size=(2, 20, 12))
    assert certificate(measures[..., :2], 3).name == "the Lagrangian bound on boxes"
    assert (
        certificate(measures, 3, sites=measures[0], progress=True).name == "the Lagrangian bound on the sites"
    )
    problem = build_problem(measures, outliers=0, metric="euclidean", power=2, measure_weights=None)
    problem = replace(problem, report=lambda stage, done: stages.append((stage, done)))
    assert strongest(problem, 3, measures[0, :3], rng, 1.0).name == "the semidefinite bound"
    assert any(stage == "semidefinite bound" and 0 < done <= 1 for stage, done in stages)


@pytest.mark.parametrize("dimension", [2, 12])
def test_threads_do_not_change_the_bound(dimension):
    measures, centres = mwb.datasets.make_planted(2, 4000, dimension, 3, outliers=0.05)
    result = mwb.fixed_support(measures, centres, outliers=0.05)
    one, two = (
        mwb.lower_bound(measures, 3, outliers=0.05, result=result, effort=0.04, n_jobs=n) for n in (1, 2)
    )
    assert 0.6 * result.cost < one == two


@pytest.mark.parametrize("directed", [False, True])
def test_effort_limits_the_searches_of_a_graph(directed):
    class Counting(mwb.metrics.Graph):
        searches, search_work = 0, 1e6

        def pairwise(self, x, y):
            self.searches += min(len(np.unique(x)), len(np.unique(y)))
            return super().pairwise(x, y)

    nodes, rng = np.arange(3000), np.random.default_rng(0)
    ring = Counting.from_edges(nodes, np.roll(nodes, 1), directed=directed)
    measures, options = [rng.choice(nodes, 1000) for _ in range(2)], {"metric": ring, "power": 1}
    result = mwb.fixed_support(measures, [0, 1500], **options)
    bound = mwb.lower_bound(measures, 2, result=result, effort=0.01, **options)
    assert ring.searches < 600
    assert bound == 0 if directed else 0.9 * result.cost < bound
