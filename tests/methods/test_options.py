"""Sites, kept atoms, weight limits, cost tables and one-way costs, in the methods other than auto."""

from itertools import combinations

import numpy as np
import pytest
from oracles import full_lp
from scipy.spatial.distance import cdist
from sklearn.cluster import AgglomerativeClustering

import metricwb as mwb
from metricwb.methods import ClusterLP, Exact, Net, Proposal, TrimmedLP, exact
from metricwb.metrics import CostTable, Graph

CLUSTERERS = ["kmeans", "kmedian", "local-search", "kmedoids", "kcenter"]
OPTIONS = ("sites", "keep", "low", "high")
COMBINED = [chosen for count in (0, 1, 2, 4) for chosen in combinations(OPTIONS, count)]
PLACES = 8


def space(kind, rng):
    """Return a metric, eight points, eight atoms, and the distances from those points to those atoms."""
    if kind == "plane":
        places = rng.normal(size=(PLACES, 2))
        return "euclidean", places, places, cdist(places, places)
    table, labels = rng.uniform(1, 10, (PLACES, PLACES)), np.arange(PLACES)
    if kind == "one-way":
        np.fill_diagonal(table, 0)
        return lambda a, b: table[a, b], labels, labels, table
    table[rng.random(table.shape) < 0.1] = np.inf
    names = np.array(list("stuvwxyz"))
    return CostTable(table, sites=names), labels, names, table


def drawn(kind, chosen, seed):
    """Return measures, k, options, and the optimum from a plain LP on every permitted support."""
    rng = np.random.default_rng([seed, len(kind), *map(len, chosen)])
    metric, points, atoms, table = space(kind, rng)
    rows = [rng.permutation(PLACES)[:size] for size in (4, 5)]
    masses, shares = [rng.dirichlet(np.ones(len(own)) * 2) for own in rows], rng.dirichlet([4, 4])
    k, power, budget = 3, int(rng.integers(1, 3)), [(0, 0), (0.15, 0), (0.1, 0.2)][rng.integers(3)]
    options = {"metric": metric, "power": power, "outliers": budget, "measure_weights": shares}
    sites = np.arange(PLACES) if kind == "table" else np.union1d(*rows)
    kept, limits, mean = [], (0, np.inf), (1 - budget[0] + budget[1]) / k
    if "sites" in chosen:
        sites = rng.permutation(PLACES)[:5]
        options["sites"] = atoms[sites]
    if "keep" in chosen:
        kept = [int(rng.integers(PLACES))]
        options["keep"] = atoms[kept]
    if {"low", "high"} & set(chosen):
        limits = (0.9 * mean * ("low" in chosen), 1.1 * mean if "high" in chosen else np.inf)
        options["weight_limits"] = limits

    def cost(support):
        costs = [np.minimum(table[own][:, support] ** power, 1e5) for own in rows]
        return full_lp(costs, masses, shares, budget, limits=limits)

    best = min(cost([*kept, *more]) for more in combinations(np.setdiff1d(sites, kept), k - len(kept)))
    return [mwb.Measure(points[own], mass) for own, mass in zip(rows, masses, strict=True)], k, options, best


@pytest.fixture
def poor_start(monkeypatch):
    """Make Exact start from its first sites, so that only its own search can find the optimum."""
    monkeypatch.setattr(
        exact.Auto, "propose", lambda self, problem, k, **_: Proposal(problem.cost.sites()[:k])
    )


@pytest.mark.parametrize("kind", ["plane", "one-way", "table"])
@pytest.mark.parametrize("chosen", COMBINED, ids="+".join)
def test_exact_matches_enumeration_from_a_poor_start(poor_start, kind, chosen):
    measures, k, options, best = drawn(kind, chosen, 0)
    result = mwb.barycenter(measures, k, method="exact", **options)
    assert result.cost == pytest.approx(best, rel=1e-7)
    assert result.guarantee.value == 1
    assert result.lower_bound is None or result.lower_bound <= best * (1 + 1e-7)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("kind", ["plane", "one-way", "table"])
@pytest.mark.parametrize("chosen", [(), OPTIONS], ids="+".join)
def test_exact_matches_enumeration_from_its_own_start(kind, chosen):
    measures, k, options, best = drawn(kind, chosen, 1)
    assert mwb.barycenter(measures, k, method="exact", **options).cost == pytest.approx(best, rel=1e-7)


def test_exact_is_exact_from_a_start_that_costs_vastly_more(poor_start):
    points = np.random.default_rng(0).random(7)
    best = min(
        (cdist(points[:, None], np.c_[list(pair)]) ** 2).min(axis=1).mean()
        for pair in combinations(points, 2)
    )
    result = mwb.barycenter([points], 2, sites=[1e7, 2e7, *points], weight_limits=(0, 0.99), method="exact")
    assert result.cost == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("weight", [1e-6, 1e-8, 1e-9, 1e-12])
@pytest.mark.parametrize("k", [1, 2])
def test_exact_serves_a_far_point_of_tiny_weight(poor_start, k, weight):
    points, weights = np.array([[0.0], [1], [3], [7], [1e5]]), np.array([1, 1, 1, 1, weight]) / (4 + weight)
    table = cdist(points, points) ** 2
    best = min(table[list(rows)].min(axis=0) @ weights for rows in combinations(range(5), k))
    result = mwb.barycenter([mwb.Measure(points, weights)], k, method="exact")
    assert (result.cost, result.guarantee.value) == (pytest.approx(best, rel=1e-7), 1)


def test_exact_keeps_an_atom_that_serves_nothing():
    result = mwb.barycenter([[0, 1, 2]], 2, keep=[100], method="exact")
    assert (result.support.ravel().tolist(), result.weights.tolist()) == ([100, 1], [0, 1])


def test_exact_does_not_hide_a_bound_above_its_cost(monkeypatch):
    monkeypatch.setattr(Exact, "_searched", lambda self, problem, sites, k, best: (best, 2.1, False))
    with pytest.raises(mwb.SolverError, match=r"bound 2\.1 above its cost 2"):
        mwb.barycenter([[0], [2]], 1, method="exact")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": Exact(sites=[5]), "sites": [0, 1, 2]}, "does not permit"),
        (
            {"method": Exact(sites=[0, 1]), "weight_limits": (0.2, None)},
            "2 sites, but a lower weight limit needs all 3",
        ),
        ({"method": Exact(sites=[0, 1]), "weight_limits": (None, 0.4)}, r"2 sites.*2 x 0\.4 = 0\.8"),
    ],
)
def test_exact_says_when_its_sites_will_not_do(options, message):
    with pytest.raises(mwb.InputError, match=message):
        mwb.barycenter([[0, 1]], 3, **options)


@pytest.mark.parametrize(("limits", "cost"), [((0.2, None), 0.0), ((None, 0.4), 0.1)])
def test_exact_puts_several_atoms_on_a_point_if_the_rows_are_too_few(limits, cost):
    # One point has a single atom. At most 0.4 of its mass 0.5 fits there, and the rest moves a distance of 1.
    result = mwb.barycenter([[0, 1]], 3, method="exact", weight_limits=limits)
    assert (len(result.support), result.cost) == (3, pytest.approx(cost))


class TwoStops:
    def sites(self):
        return np.array([0, 10])

    def pairwise(self, x, y):
        return np.abs(np.subtract.outer(x, y))


class FirstPoints:
    def cluster(self, points, weights, k, **options):
        return points[:k]


ON_SITES = [{"metric": TwoStops()}, {"sites": [0, 10]}]


@pytest.mark.parametrize("options", ON_SITES)
@pytest.mark.parametrize("method", ["cluster-lp", "trimmed-lp", "net", "exact", Net(relax=True)])
def test_every_method_keeps_to_the_sites(method, options):
    result = mwb.barycenter([[4, 5], [5, 6]], 1, method=method, **options)
    assert set(result.support.ravel()) <= {0, 10}
    assert result.cost == pytest.approx(25.5) or result.relaxed


@pytest.mark.parametrize("options", ON_SITES)
@pytest.mark.parametrize(
    "clusterer", [*CLUSTERERS, FirstPoints(), AgglomerativeClustering(linkage="average")]
)
def test_every_clusterer_keeps_to_the_sites(clusterer, options):
    result = mwb.barycenter([[1, 9, 2, 8]], 2, method="trimmed-lp", clusterer=clusterer, **options)
    assert (sorted(result.support.ravel()), result.cost) == ([0, 10], pytest.approx(2.5))


@pytest.mark.parametrize("clusterer", CLUSTERERS)
def test_clusterers_search_many_sites_and_a_large_table(clusterer):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(900, 2)) + 100 * rng.integers(3, size=(900, 1))
    sites = rng.normal(size=(300, 2)) * 3 + 100 * rng.integers(3, size=(300, 1))
    options = {"method": "trimmed-lp", "clusterer": clusterer}
    on_sites = mwb.barycenter([points], 3, sites=sites, **options)
    on_table = mwb.barycenter([np.arange(900)], 3, metric=CostTable(cdist(points, sites)), **options)
    assert max(on_sites.cost, on_table.cost) < (20 if clusterer == "kcenter" else 2.4)  # Free atoms cost 2.


@pytest.mark.parametrize("clusterer", CLUSTERERS[:4])
@pytest.mark.parametrize("method", ["cluster-lp", "trimmed-lp", "net"])
def test_one_way_costs_are_read_towards_the_atom_and_void_the_theorems(method, clusterer):
    ring = {"metric": lambda a, b: (b - a) % 10, "power": 1}
    result = mwb.barycenter([[0, 1, 2]], 1, method=method, clusterer=clusterer, **ring)
    assert (result.support.tolist(), result.cost) == ([2], pytest.approx(1))
    assert (result.guarantee, result.lower_bound) == (None, None)


@pytest.mark.parametrize("method", ["cluster-lp", "trimmed-lp"])
def test_a_cost_table_is_honoured_without_a_theorem(method):
    table = CostTable([[9, 1, 3], [9, 5, 1], [0, 9, 1]])
    result = mwb.barycenter([[0, 1, 2]], 1, metric=table, power=1, method=method)
    assert (result.support.tolist(), result.guarantee) == ([2], None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"method": method, option: value}, f"'{method}' cannot honour {option}")
            for method in ("cluster-lp", "trimmed-lp", "coreset", "net")
            for option, value in (("keep", [0]), ("weight_limits", (None, 0.6)))
        ),
        ({"method": "coreset", "sites": [0, 1]}, "atoms must lie on sites"),
        ({"method": "coreset", "metric": CostTable(np.eye(2))}, "'auto' or 'exact'"),
        ({"method": "net", "metric": CostTable(np.eye(2))}, "distances between sites"),
        (
            {"method": "trimmed-lp", "metric": CostTable(np.eye(2)), "clusterer": FirstPoints()},
            "compares points",
        ),
    ],
)
def test_a_method_says_what_it_cannot_honour(options, message):
    with pytest.raises(mwb.InputError, match=message):
        mwb.barycenter([[0, 1]], 2, **options)


def test_the_grid_is_not_laid_on_a_sphere():
    with pytest.raises(mwb.InputError, match="the metric is 'cosine'"):
        mwb.barycenter([np.eye(2)], 1, metric="cosine", method="coreset")


def test_spare_centres_prove_nothing_where_outliers_cannot_have_their_own():
    measures, options = [[0, 0, 0, 1000]], {"outliers": 0.25, "sites": [0, 10]}
    assert mwb.barycenter(measures, 1, method=ClusterLP(relax=True), **options).guarantee is None
    assert mwb.barycenter(measures, 1, method=TrimmedLP(relax=True), **options).guarantee is not None
    path = Graph.from_edges([0, 1], [1, 2])
    assert mwb.barycenter([[0, 2]], 1, outliers=0.25, metric=path, method=ClusterLP(relax=True)).guarantee


@pytest.mark.parametrize("method", [TrimmedLP(), ClusterLP(), Net(relax=True)])
def test_a_guarantee_names_its_source_and_the_triangle_inequality(method):
    measures = [mwb.Measure([0, 1], [1, 1e-9]), [2]]
    result = mwb.barycenter(measures, 1, metric=lambda a, b: abs(a - b), power=1, method=method)
    assert "triangle inequality" in result.guarantee.assumption
    assert result.guarantee.theorem.startswith("Theorem ")
    assert f"Yang and Ding (2024), {result.guarantee.theorem}" in str(result.guarantee)


@pytest.mark.parametrize("power", [1, 1.5, 2, 3])
@pytest.mark.parametrize(("method", "ratio"), [("cluster-lp", "alpha"), ("trimmed-lp", "beta")])
def test_the_printed_factor_is_the_proven_one(method, ratio, power):
    factor = mwb.barycenter([[0], [2]], 1, power=power, method=method).guarantee.factor
    for value in (1, 5):
        printed = eval(factor.replace("^", "**"), {ratio: value, "sqrt": np.sqrt})
        assert printed == pytest.approx((2 + value ** (1 / power)) ** power)
