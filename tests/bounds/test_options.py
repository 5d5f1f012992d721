"""Sites, kept atoms, weight limits and one-way costs, alone and in pairs, against enumeration."""

from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest
from oracles import full_lp
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.api.building import build_problem
from metricwb.bounds.bound_problem import BoundProblem
from metricwb.bounds.finite_sites import relax

OPTIONS = ("sites", "keep", "weight_limits")
CHOICES = [(), *combinations(OPTIONS, 1), *combinations(OPTIONS, 2), OPTIONS]
BUDGETS = [(0.0, 0.0), (0.2, 0.0), (0.1, 0.2)]
PLACES = 6


def exact_cost(costs, masses, shares, outliers, limits):
    return full_lp(costs, masses, shares, outliers, limits=limits or (0, np.inf))


def limits_for(rng, k, outliers):
    mean = (1 - outliers[0] + outliers[1]) / k
    return [(0.0, 1.1 * mean), (0.8 * mean, np.inf), (0.7 * mean, 1.2 * mean), (mean, mean)][rng.integers(4)]


def space(kind, rng):
    """Return the metric, its points, its atoms, and the points-by-atoms distances."""
    nodes = np.arange(PLACES)
    if kind == "table":
        table = rng.uniform(1, 9, (PLACES + 2, PLACES))
        return mwb.metrics.CostTable(table), np.arange(PLACES + 2), nodes, table
    if kind == "one-way":
        lengths = rng.uniform(1, 9, (PLACES, PLACES)) * (rng.random((PLACES, PLACES)) < 0.3)
        lengths[nodes, np.roll(nodes, 1)] = rng.uniform(1, 9, PLACES)
        return mwb.metrics.Graph(lengths, directed=True), nodes, nodes, shortest_path(lengths)
    points, atoms = rng.normal(size=(2, PLACES, 2))
    return "euclidean", points, atoms, cdist(points, atoms)


@pytest.mark.parametrize(
    ("kind", "chosen"),
    [
        (kind, chosen)
        for kind in ("table", "one-way", "plane")
        for chosen in CHOICES
        if kind != "plane" or "sites" in chosen
    ],
    ids=str,
)
def test_the_bound_on_sites_is_below_the_optimum_and_can_be_within_2_percent(kind, chosen):
    ratios = []
    for seed in range(4):
        rng = np.random.default_rng([seed, CHOICES.index(chosen)])
        metric, points, atoms, distances = space(kind, rng)
        k, outliers, power = int(rng.integers(2, 4)), BUDGETS[seed % 3], int(rng.integers(1, 3))
        rows, masses = [rng.permutation(len(points))[:4] for _ in range(2)], rng.dirichlet([3] * 4, 2)
        sites = (
            range(1, 5) if "sites" in chosen else range(PLACES)
        )  # The kept atom, 0, is then off the sites.
        kept = [0] if "keep" in chosen else []
        limits = limits_for(rng, k, outliers) if "weight_limits" in chosen else None
        supports = [[*kept, *rest] for rest in combinations(sorted({*sites} - {*kept}), k - len(kept))]
        costs = [
            exact_cost(
                [distances[np.ix_(own, support)] ** power for own in rows],
                masses,
                [0.3, 0.7],
                outliers,
                limits,
            )
            for support in supports
        ]
        measures = [mwb.Measure(points[own], mass) for own, mass in zip(rows, masses, strict=True)]
        shared = {"metric": metric, "power": power, "outliers": outliers, "measure_weights": [0.3, 0.7]}
        given = {"sites": atoms[sites], "keep": atoms[kept], "weight_limits": limits}
        worst = mwb.fixed_support(measures, atoms[supports[np.argmax(costs)]], weight_limits=limits, **shared)
        bound = mwb.lower_bound(
            measures, k, result=worst, effort=0.5, **shared, **{name: given[name] for name in chosen}
        )
        ratios.append(bound / min(costs))
    assert min(ratios) > 0.7
    assert 1 / 1.02 < max(ratios) <= 1


@pytest.mark.parametrize("chosen", [("keep",), ("weight_limits",), ("keep", "weight_limits")], ids="+".join)
@pytest.mark.parametrize(
    ("metric", "power"), [("euclidean", 2), ("euclidean", 1), ("euclidean", 3), ("manhattan", 2)]
)
def test_no_free_atoms_on_a_line_undercut_the_bound(metric, power, chosen):
    from scipy.optimize import minimize

    seed = power + len(chosen)
    rng, outliers = np.random.default_rng(seed), BUDGETS[seed % 3]
    points, masses = rng.normal(size=(2, 3)), rng.dirichlet([3] * 3, 2)
    kept = [0.5] if "keep" in chosen else []
    limits = limits_for(rng, 2, outliers) if "weight_limits" in chosen else None

    def cost(free):
        costs = [np.abs(own[:, None] - np.r_[kept, free]) ** power for own in points]
        return exact_cost(costs, masses, [0.5, 0.5], outliers, limits)

    start = min(
        combinations_with_replacement(np.linspace(points.min(), points.max(), 7), 2 - len(kept)), key=cost
    )
    reached = minimize(cost, start, method="Nelder-Mead", options={"maxfev": 25}).fun
    measures = [mwb.Measure(*pair) for pair in zip(points, masses, strict=True)]
    shared = {"metric": metric, "power": power, "outliers": outliers, "weight_limits": limits}
    rough = mwb.fixed_support(measures, [*kept, *start], **shared)
    bound = mwb.lower_bound(measures, 2, keep=kept or None, result=rough, effort=0.3, **shared)
    assert (0.7 if metric == "euclidean" else 0.2) * reached < bound <= reached


def test_free_atoms_may_share_a_place_under_a_capacity():
    """All three atoms belong at the mean of two points, although each point is a single site."""
    options = {"metric": "manhattan", "power": 1, "weight_limits": (1 / 3, 1 / 3)}
    measures = [[0.0], mwb.Measure([0.0, 9.0], [0.9, 0.1])]
    poor = mwb.fixed_support(measures, [5, 5, 5], **options)
    assert 0 < mwb.lower_bound(measures, 3, result=poor, **options) <= 0.45


def test_kept_atoms_alone_are_bounded_by_their_own_cost():
    assert mwb.lower_bound([[0, 4]], 1, keep=[10], result=mwb.fixed_support([[0, 4]], [10])) == pytest.approx(
        68
    )


def test_a_forbidden_pair_is_never_used_by_the_bound():
    table = mwb.metrics.CostTable([[1, np.inf, 5], [np.inf, 1, 7]])
    served = mwb.fixed_support([[0, 1]], [2], metric=table, power=1)
    assert mwb.lower_bound([[0, 1]], 1, metric=table, power=1, result=served) == pytest.approx(6)


@pytest.mark.parametrize("limits", [None, (0.45, 0.55)])
@pytest.mark.parametrize("most_stored", [None, 45])
def test_many_sites_with_a_kept_atom(limits, most_stored):
    """Enough sites for the smoothed ascent, which in one case does not see them all."""
    rng = np.random.default_rng(0)
    measures, sites, keep = rng.normal(size=(2, 15, 2)), rng.normal(size=(60, 2)), np.array([[1.0, 0.0]])
    optimum = min(
        exact_cost(
            [cdist(own, [*keep, site]) for own in measures],
            np.full((2, 15), 1 / 15),
            [0.5] * 2,
            (0, 0),
            limits,
        )
        for site in sites
    )
    shared = {"outliers": 0, "metric": "euclidean", "power": 1, "measure_weights": None}
    problem = build_problem(measures, k=2, sites=sites, keep=keep, weight_limits=limits, **shared)
    posed = BoundProblem.of(problem, 2, np.vstack([keep, sites[:1]]))
    bound = relax(posed, sites, 2e8, most_stored=most_stored).bound
    assert (0.85 if most_stored else 0.97) * optimum < bound <= optimum * (1 + 1e-9)
