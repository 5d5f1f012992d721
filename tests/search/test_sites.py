"""The search among sites, against a MILP, published optima and plain recomputation."""

from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace

import finite_options
import numpy as np
import pytest
from benchmarks.workloads import mixture
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.api.solving import build_problem
from metricwb.methods import Auto
from metricwb.metrics import CostTable, Graph, Precomputed
from metricwb.search.budgets import Budgets
from metricwb.search.sites import fast_interchange, interchange
from metricwb.search.sites.local_search import evaluate, evaluate_change, evaluate_exactly, local_search
from metricwb.search.sites.restarts import Restarts
from metricwb.search.sites.swap_bounds import SwapBounds
from metricwb.search.sites.table import SiteTable


class Counted:
    """A metric with ``pairwise`` alone."""

    def __init__(self):
        self.blocks = []

    def pairwise(self, x, y):
        self.blocks.append(len(x) * len(y))
        return cdist(x, y)


@pytest.fixture
def small_tables(monkeypatch):
    """Sends small problems down the route of large ones: samples, drawn sites and refinement."""
    sizes = dict.fromkeys(["table_pairs", "whole_pairs", "cheap_whole_pairs"], 2e4)
    small = Budgets(**sizes, table_points=(100, 50_000), exact_pairs=0, steps=(1e5, 1e8), supports=(30, 30))
    monkeypatch.setattr("metricwb.methods.auto.Budgets", lambda: small)


def problem_of(measures, **options):
    defaults = {"outliers": 0, "metric": "euclidean", "power": 1, "measure_weights": None}
    return build_problem(measures, **defaults | options)


@pytest.mark.parametrize("limits", [False, True])
@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize("space", finite_options.SPACES)
def test_each_option_and_their_pairs_come_within_1_percent_of_the_milp(space, keep, limits):
    given = finite_options.case(0, space, keep, limits)
    optimum = finite_options.optimum(given)
    if optimum == np.inf:
        with pytest.raises(mwb.InputError, match="unreachable"):
            mwb.barycenter(given.measures, given.k, **given.options)
        return
    result = mwb.barycenter(given.measures, given.k, **given.options)
    assert (1 - 1e-5) * optimum - 1e-9 <= result.cost <= 1.01 * optimum + 1e-9


@pytest.mark.parametrize(("name", "k", "optimum"), [("pmed5", 33, 1355), ("pmed15", 100, 1729)])
def test_published_p_median_optima_are_reached(data_dir, name, k, optimum):
    edges = np.loadtxt(data_dir / "optima" / f"{name}_edges.csv", delimiter=",", skiprows=1)
    graph = Graph.from_edges(*edges.T)
    result = mwb.barycenter([graph.sites()], k, metric=graph, power=1)
    assert optimum - 1e-6 <= result.cost * len(graph.sites()) <= 1.003 * optimum


@pytest.mark.parametrize("listed", [3, 40])
def test_the_savings_of_swaps_are_right_also_on_short_lists(listed):
    rng = np.random.default_rng(0)
    costs = rng.integers(20, size=(60, 40))
    measure = mwb.Measure(np.arange(60), rng.random(60))
    clients = fast_interchange.clients_of(
        SiteTable(problem_of([measure], metric=CostTable(costs)), np.arange(40)), 1
    )
    lists = {name: getattr(clients, name)[:, :listed].copy() for name in ("near_site", "near_cost")}
    clients = clients._replace(cap=0.7 * clients.cap, **lists)

    def total(atoms):
        return clients.mass @ np.minimum(clients.costs[atoms].min(axis=0), clients.cap)

    state = fast_interchange.assign(clients, np.arange(5))
    for _ in range(50):
        before, place = total(state.atoms), int(rng.integers(5))
        site, profit = fast_interchange.best_replacement(clients, state, state.atoms[place])
        if site >= 0:
            saved = before - total(np.append(np.delete(state.atoms, place), site))
            assert profit <= saved + 1e-6 if listed < 40 else profit == pytest.approx(saved, abs=1e-6)
        change = fast_interchange.swap(
            clients, state, place, int(rng.choice(np.flatnonzero(state.slot[:-1] < 0)))
        )
        assert before + change == pytest.approx(total(state.atoms))


@pytest.mark.parametrize("limits", [None, (0.2, 0.4)])
@pytest.mark.parametrize(("outliers", "balance"), [(0, 1), ((0.2, 0.1), 1), (0.2, 0.6), (0, 0)])
def test_no_swap_saves_more_than_its_bound(outliers, balance, limits):
    rng = np.random.default_rng(0)
    measures, sites = list(rng.normal(size=(3, 8, 2)) + rng.normal(size=(3, 1, 2))), rng.normal(size=(7, 2))
    options = {"outliers": outliers, "power": 1, "weight_limits": limits, "balance": balance}
    table = SiteTable(problem_of(measures, k=3, sites=sites, **options), sites)
    bounds = SwapBounds(table, evaluate_exactly(table, np.arange(3)))
    site, slot = np.repeat(np.arange(3, 7), 3), np.tile(np.arange(3), 4)
    most_saved = bounds.openings(site, slot).gain - bounds.loss[slot]
    supports = [
        np.arange(3),
        *(np.where(np.arange(3) == s, c, np.arange(3)) for c, s in zip(site, slot, strict=True)),
    ]
    before, *after = (mwb.fixed_support(measures, sites[atoms], **options).cost for atoms in supports)
    saved = before - np.array(after)
    assert (saved <= most_saved + 1e-6 * before).all()
    assert np.corrcoef(saved, most_saved)[0, 1] > 0.5


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"outliers": (0.2, 0.1)},
        {"outliers": 0.2, "weight_limits": (0.2, 0.4), "measure_weights": [1, 2, 9]},
        {"outliers": 0.1, "balance": 0.6},
        {"balance": 0.5, "capacity": [5, 4, 4, 6, 5]},
    ],
)
def test_enumeration_has_valid_bounds_and_finds_the_best_support(options):
    rng = np.random.default_rng(1)
    measures, sites = list(rng.normal(size=(3, 8, 2)) + rng.normal(size=(3, 1, 2))), rng.normal(size=(5, 2))
    table = SiteTable(problem_of(measures, k=3, sites=sites, **options), sites)
    supports = np.array(list(combinations(range(5), 3)))
    costs = np.array(
        [
            mwb.fixed_support(measures, sites[atoms], power=1, **of_atoms(options, atoms)).cost
            for atoms in supports
        ]
    )
    for solve in evaluate, evaluate_exactly:
        bounds = SwapBounds(table, solve(table, supports[0])).lower_bounds(supports)
        assert (bounds <= (1 + 1e-6) * costs).all()
    assert bounds[0] == pytest.approx(costs[0], rel=0.01)
    restarts = Restarts(table, lambda atoms, _: atoms, 1.0, rng)
    search = interchange.Interchange(table, 100, restarts, rng, lambda _: None)
    found, is_finished = search._enumerated(evaluate(table, supports[costs.argmax()]))
    assert is_finished
    assert found.cost == pytest.approx(costs.min())


@pytest.mark.parametrize("no_route", [None, np.inf, 2147483647])
def test_the_cost_after_a_swap_is_that_of_the_exact_weights(no_route):
    rng = np.random.default_rng(0)
    grid = (np.argwhere(np.ones((3, 3))) + 0.5) / 3
    costs = cdist(rng.random((300, 2)), np.vstack([grid, rng.random((12, 2))]))
    if no_route is not None:  # Most clients can then reach only one of the nine atoms on the grid.
        costs[costs > 0.25] = no_route
    measures = [mwb.Measure(np.arange(300), rng.uniform(0.5, 1.5, 300)) for _ in range(2)]
    options = {"metric": CostTable(costs), "power": 2}
    table = SiteTable(problem_of(measures, k=10, **options), np.arange(21))
    old = evaluate(table, np.arange(10))
    for site in range(10, 21):
        atoms = np.append(np.arange(9), site)
        exact = mwb.fixed_support(measures, atoms, **options).cost
        assert evaluate_change(old, atoms, old.potentials).cost == pytest.approx(exact, rel=3e-4)


def of_atoms(options, atoms):
    return {name: np.array(value)[atoms] if name == "capacity" else value for name, value in options.items()}


def test_one_atom_takes_the_best_site_even_with_many_outliers():
    rng = np.random.default_rng(0)
    measures, sites = rng.random((2, 200, 2)), rng.random((900, 2))
    least = sum(np.sort(cdist(sites, points), axis=1)[:, :20].sum(axis=1) for points in measures).min() / 400
    assert mwb.barycenter(list(measures), 1, sites=sites, outliers=0.9, power=1).cost == pytest.approx(least)


def test_the_loop_keeps_small_savings_but_counts_them_as_failures():
    costs = iter([11, 8, 9, 7.99, 1])
    best = local_search(
        SimpleNamespace(cost=10),
        lambda _: SimpleNamespace(cost=next(costs)),
        tolerance=0.01,
        patience=2,
        most_trials=9,
    )
    assert (best.cost, next(costs)) == (7.99, 1)


@pytest.mark.parametrize("light", [1e-7, 1e-11])
@pytest.mark.parametrize("count", [1, 2])
def test_a_component_of_tiny_mass_gets_its_atom(light, count):
    measures = [mwb.Measure([0, 1, 2], [1, 1, light])] * count
    assert mwb.barycenter(measures, 2, metric=Graph.from_edges([0, 2], [1, 3])).cost == pytest.approx(0.5)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize(("k", "outliers"), [(3, 1 / 13), (4, 0)])
def test_scales_and_a_far_point_do_not_mislead_single_precision(scale, k, outliers):
    near = np.random.default_rng(0).random((12, 2))
    best = min(
        cdist(near, near[list(c)], "sqeuclidean").min(axis=1).sum() for c in combinations(range(12), 3)
    )
    points = scale * np.vstack([near, [1e12, 0]])
    result = mwb.barycenter([points], k, outliers=outliers, metric=Counted())
    assert result.cost / scale**2 == pytest.approx(best / 13)


def test_a_metric_with_pairwise_alone_is_never_asked_for_all_pairs():
    metric, rng = Counted(), np.random.default_rng(0)
    centres = 20 * rng.normal(size=(5, 2))
    points = centres[rng.integers(5, size=20_000)] + rng.normal(size=(20_000, 2))
    result = mwb.barycenter([points], 5, metric=metric)
    assert sum(metric.blocks) < 20_000**2 / 20
    assert result.cost <= 1.005 * mwb.fixed_support([points], centres).cost


@pytest.mark.usefixtures("small_tables")
@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("space", ["sites", "table", "points"])
def test_samples_of_points_and_sites_find_planted_clusters_on_any_number_of_threads(space, count):
    rng = np.random.default_rng(0)
    centres = np.array([[0, 0], [12, 0], [0, 12], [12, 12]])
    points = np.tile(centres, (300, 1)) + rng.normal(size=(1200, 2))
    sites = points if space == "points" else rng.uniform(-3, 15, (700, 2))
    planted, measures = cdist(centres, sites).argmin(axis=1), np.split(points, count)
    options = {"metric": Counted()} if space == "points" else {"sites": sites}
    if space == "table":
        options = {"metric": CostTable(cdist(points, sites))}
        measures, sites = np.split(np.arange(1200), count), np.arange(700)
    options |= {
        "outliers": 0.02,
        "keep": sites[planted[:1]],
        "weight_limits": (0.2, 0.3) if count > 1 else None,
    }
    one, two = (mwb.barycenter(measures, 4, n_jobs=jobs, **options) for jobs in (1, 2))
    np.testing.assert_array_equal(one.support, two.support)
    np.testing.assert_array_equal(one.support[0], sites[planted[0]])
    reference = mwb.fixed_support(
        measures, sites[planted], outliers=0.02, metric=options.get("metric", "euclidean")
    )
    assert one.cost <= 1.01 * reference.cost


def test_swaps_under_rough_weights_beat_the_medoids_of_the_starts():
    """Measures that lie apart need atoms between them. Moves to medoids alone end 1.9% above the bound."""
    rng = np.random.default_rng(3)
    sites, k = 2 * rng.normal(size=(300, 2)), 30
    measures = [points + 2 * rng.normal(size=2) for points in mixture(3, 300, 2, seed=3)]
    result = mwb.barycenter(measures, k, outliers=0.05, sites=sites)
    assert result.cost <= 1.01 * mwb.lower_bound(measures, k, outliers=0.05, sites=sites, result=result)


@pytest.mark.parametrize("start", [[0.4], [0.4, 3.0, 7.0, 9.9, 20.0]])
def test_a_start_off_the_sites_is_moved_onto_them(start):
    result = mwb.barycenter([[0.4, 9.9], [0.4, 9.9]], 2, sites=[0, 5, 10], method=Auto(start=start))
    assert sorted(result.support.ravel()) == [0, 10]


def test_progress_is_reported_often_and_an_interrupt_ends_the_search():
    points = np.random.default_rng(0).random((200, 2))
    problem, shares = problem_of([np.arange(200)], metric=Precomputed(cdist(points, points), check=False)), []

    def report(stage, done):
        shares.append(done)
        if len(shares) == 6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Auto().propose(replace(problem, report=report), 9, clusterer=None, rng=np.random.default_rng(0))
    assert shares == sorted(shares)
    assert 0 < shares[-1] < 0.6


def test_a_swap_is_priced_with_the_capacity_of_its_site():
    points, sites = np.repeat([0.0, 100.0], 10), np.array([[5.0], [100.0], [0.0], [1.0]])
    problem = problem_of([points], sites=sites, capacity=[20, 20, 1, 20])
    table = SiteTable(problem, sites)
    bounds = SwapBounds(table, evaluate_exactly(table, np.arange(2)))
    saved = bounds.openings(np.array([2, 3]), np.array([0, 0])).gain - bounds.loss[0]
    # The atom at 5 costs 10 * 5. The site at 0 holds one point, and the other nine must go to 100.
    assert saved == pytest.approx([(10 * 5 - 9 * 100) / 20, (10 * 5 - 10 * 1) / 20], rel=1e-3)
