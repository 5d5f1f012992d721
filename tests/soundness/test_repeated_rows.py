"""Under a capacity or weight limits, equal rows may each be an atom. A given site holds one."""

from collections import Counter

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.methods import Exact
from metricwb.search.budgets import Budgets


def apart(a, b):
    return abs(a - b)


class Manhattan:
    """A metric without centres, so that atoms are input points."""

    is_metric = True

    def __init__(self, expensive=False):
        self.expensive = expensive

    def pairwise(self, x, y):
        return cdist(x, y, "cityblock")


class WithinOne(Manhattan):
    finite_bound = 1.0

    def pairwise(self, x, y):
        distances = super().pairwise(x, y)
        return np.where(distances <= 1, distances, np.inf)


def optimum(measures, k, outliers=0.0, weight_limits=(0, 1), capacity=np.inf, balance=1.0, keep=()):
    """Solve the textbook program under Manhattan costs, with a binary variable for each input row."""
    rows, count = np.vstack(measures), len(measures)
    size, owner = len(rows), np.repeat(range(count), [len(each) for each in measures])
    opened, flow = np.arange(size), size + np.arange(size * size).reshape(size, size)  # By site and point.
    constraints = []

    def require(low, high, *terms):
        row = np.zeros(size + size * size)
        for factor, columns in terms:
            row[columns] += factor
        constraints.append((row, low, high))

    require(k if weight_limits[0] else 0, k, (1, opened))
    for atom in keep:
        require(1, np.inf, (1, opened[(rows == atom).all(axis=1)]))
    for j, measure in enumerate(measures):
        require(1 - outliers, 1 - outliers, (1, flow[:, owner == j].ravel()))
        for point in np.flatnonzero(owner == j):
            require(0, 1 / len(measure), (1, flow[:, point]))
            for site in opened:
                require(-np.inf, 0, (len(measure), flow[site, point]), (-1, site))
        for site in opened:
            load = 1, flow[site, owner == j]
            require(0, np.inf, load, (-weight_limits[0], site))
            require(-np.inf, 0, load, (-min(weight_limits[1], capacity / len(measure)), site))
            for other in set(range(count)) - {j}:
                require(0, np.inf, load, (-balance, flow[site, owner == other]))
    costs = np.append(np.zeros(size), cdist(rows, rows, "cityblock") / count)
    solved = milp(
        costs,
        constraints=LinearConstraint(*map(np.array, zip(*constraints, strict=True))),
        integrality=np.arange(len(costs)) < size,
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 1e-9},
    )
    assert solved.success
    return solved.fun


def instance(seed):
    rng = np.random.default_rng(seed)
    places, count = rng.integers(10, size=(rng.integers(2, 7), 2)) * 1.0, 1 + seed % 2
    odds = rng.dirichlet(np.full(len(places), 0.7))
    measures = [rng.choice(places, rng.integers(8, 13) // count + 1, p=odds) for _ in range(count)]
    k, outliers = int(rng.integers(3, 6)), rng.choice([0, 0.1])
    even, slack = (1 - outliers) / k, rng.choice([1, 1.2])
    limits = [
        {"capacity": slack * even * max(map(len, measures))},
        {"weight_limits": (0, slack * even)},
        {"weight_limits": (even / slack, slack * even)},
    ]
    options = {"outliers": outliers, **limits[seed % 3]}
    if seed % 6 == 3:
        options["balance"] = 0.7
    if seed % 5 == 4:
        options["keep"] = measures[0][:1]
    return measures, k, options


def as_counts(rows):
    points, counts = np.unique(rows, axis=0, return_counts=True)
    return mwb.Measure(points, counts)


@pytest.mark.parametrize("seed", range(12))
def test_repeated_rows_under_limits_agree_with_an_integer_program(seed):
    measures, k, options = instance(seed)
    best = optimum(measures, k, **options)
    given = list(map(as_counts, measures)) if seed % 4 > 1 else measures
    options |= {"metric": Manhattan(expensive=seed % 5 == 0), "power": 1}
    found, exact = (mwb.barycenter(given, k, method=method, **options) for method in ("auto", "exact"))
    assert exact.cost == pytest.approx(best, abs=1e-7)
    assert exact.guarantee.value == 1
    assert best - 1e-7 <= found.cost <= 1.01 * best + 1e-7
    assert Counter(map(tuple, found.support)) <= Counter(map(tuple, np.vstack(measures)))
    assert mwb.lower_bound(given, k, result=found, effort=0.1, **options) <= best + 1e-7


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize(
    ("measure", "atoms", "cost"),
    [
        ([1] * 50 + [2] * 30 + [3] * 20, [1, 1, 2, 3], 0.05),
        ([1] * 75 + [2] * 23 + [3, 9], [1, 1, 1, 2], 0.08),
        (mwb.Measure([1, 2, 3], [50, 30, 20]), [1, 1, 2, 3], 0.05),
        (mwb.Measure([1, 2, 3], [75.5, 23.5, 1]), [1, 1, 1, 2], 0.015),
    ],
)
def test_a_heavy_point_holds_several_atoms(measure, atoms, cost, method):
    result = mwb.barycenter([measure], 4, metric=apart, power=1, capacity=25, method=method)
    assert (sorted(result.support.ravel()), result.cost) == (atoms, pytest.approx(cost))


def test_the_bound_lets_equal_rows_each_be_an_atom():
    rows = [1] * 50 + [2] * 30 + [3] * 20
    assert 0 < mwb.lower_bound([rows], 4, metric=apart, power=1, capacity=25) <= 0.05


def test_equal_clusters_of_sparse_bits():
    bits = (np.random.default_rng(0).random((1000, 8)) < 0.08).astype(float)
    assert mwb.barycenter([bits], 10, metric="hamming", power=1, weight_limits=(0.1, 0.1)).cost <= 0.0564


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_equal_objects_may_each_be_an_atom(method):
    sets = [{1} for _ in range(6)] + [{1, 2}, {3}]
    result = mwb.barycenter([sets], 4, metric=lambda a, b: len(a ^ b), power=1, capacity=2, method=method)
    assert result.cost == pytest.approx(3 / 8)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_single_row_holds_one_atom(method):
    star = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [0, 2], [0, -2], [2, 0], [-2, 0.0]])
    options = {"metric": Manhattan(), "power": 1, "capacity": 4.5}
    result = mwb.barycenter([star], 2, method=method, **options)
    assert result.cost == pytest.approx(optimum([star], 2, capacity=4.5))
    assert len(np.unique(result.support, axis=0)) == 2


def test_a_given_site_holds_one_atom():
    rows, options = [[1] * 75 + [2] * 23 + [3, 9]], {"metric": apart, "power": 1, "capacity": 25}
    for choice in {"sites": [1, 1, 2, 3, 9]}, {"method": Exact(sites=[1, 1, 2, 3, 9])}:
        assert mwb.barycenter(rows, 4, **options, **choice).cost == pytest.approx(2.42)
    with pytest.raises(mwb.InputError, match="the sites hold only 3 atoms"):
        mwb.barycenter(rows, 4, sites=[1, 2, 3], **options)


def test_forbidden_pairs_that_only_repeated_atoms_avoid():
    rows = np.repeat([0.0, 10, 20, 21], [60, 20, 19, 1])[:, None]
    result = mwb.barycenter([rows], 5, metric=WithinOne(), power=1, capacity=20)
    assert (sorted(result.support.ravel()), result.cost) == ([0, 0, 0, 10, 20], pytest.approx(0.01))


@pytest.mark.parametrize("expensive", [False, True])
def test_a_heavy_point_among_more_than_a_table_holds(expensive, monkeypatch):
    small = Budgets(table_pairs=5e3, table_points=(50, 50_000), exact_pairs=0, supports=(30, 30))
    monkeypatch.setattr("metricwb.methods.auto.Budgets", lambda: small)
    size = 300
    cloud, options = np.random.default_rng(0).random((size, 2)), {"metric": Manhattan(expensive), "power": 1}
    rows = np.vstack([cloud, np.full((3 * size, 2), 5.0)])
    result = mwb.barycenter([rows], 4, capacity=size, **options)
    assert result.cost <= 1.02 * cdist(cloud, cloud, "cityblock").sum(axis=0).min() / len(rows)


def test_an_expensive_centre_on_fewer_points_than_atoms():
    class WithCentre(Manhattan):
        def centre(self, points, weights, power, start=None):
            return points[(self.pairwise(points, points) ** power @ weights).argmin()]

    rows = np.repeat([1.0, 2, 3], [50, 30, 20])[:, None]
    result = mwb.barycenter([rows], 4, metric=WithCentre(expensive=True), power=1, capacity=25)
    assert result.cost == pytest.approx(0.05)
