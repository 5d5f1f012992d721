"""Column generation against the LP with every arc written out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lp_cases import program_of
from oracles import full_lp
from scipy.spatial.distance import cdist

from metricwb import Measure, SolverError
from metricwb.lp.columns import generation as columns
from metricwb.lp.columns.generation import solve_columns


def squares(atoms, points):
    return cdist(atoms, points, "sqeuclidean")


def uniform(points):
    return Measure(points, np.full(len(points), 1 / len(points)))


def solve_and_audit(measures, shares, outliers, support, cost=squares):
    """Solve, then check the plans, the cost and the dual value from their definitions."""
    solution = solve_columns(program_of(measures, shares, outliers, cost, support))
    left, spare = outliers
    table = np.zeros((sum(map(len, measures)), len(support) + 1))
    np.add.at(table, solution.flows[:2], solution.flows.mass)
    assert solution.weights.sum() == pytest.approx(1 - left + spare, abs=1e-11)
    dual = 0.0
    plans = np.split(table, np.cumsum([len(measure) for measure in measures])[:-1])
    for j, (measure, plan) in enumerate(zip(measures, plans, strict=True)):
        costs, g = cost(support, measure.points).T, solution.potentials[j]
        assert plan.sum(axis=1) == pytest.approx(measure.weights, abs=1e-11)
        assert plan[:, -1].sum() == pytest.approx(left, abs=1e-11)
        assert (plan[:, :-1].sum(axis=0) <= solution.weights + 1e-11).all()
        assert solution.measure_costs[j] == pytest.approx(np.vdot(plan[:, :-1], costs), rel=1e-9)
        best = np.minimum((costs - g[:-1]).min(axis=1), -g[-1])
        dual += max(shares[j], 1e-12) * (measure.weights @ best + left * g[-1] - spare * g[:-1].max())
    assert solution.gap <= 1e-7
    assert dual == pytest.approx(solution.cost, rel=1e-7, abs=1e-9 * (solution.cost == 0))
    return solution


def oracle(measures, shares, outliers, support):
    costs = [squares(measure.points, support) for measure in measures]
    return full_lp(costs, [measure.weights for measure in measures], shares, outliers)


@given(
    st.integers(0, 2**32 - 1),
    st.sampled_from(["normal", "lattice", "heavy"]),
    st.sampled_from([(0.0, 0.0), (0.1, 0.0), (0.9, 0.0), (0.0, 0.2), (0.15, 0.1)]),
)
def test_agrees_with_the_full_lp(seed, kind, outliers):
    rng = np.random.default_rng(seed)
    draw = {
        "normal": lambda count: rng.normal(size=(count, 2)),
        "lattice": lambda count: rng.integers(0, 6, (count, 2)).astype(float),
        "heavy": lambda count: rng.standard_t(1.5, (count, 2)),
    }[kind]
    measures = []
    for size in rng.integers(1, 30, rng.integers(1, 5)):
        weights = np.append(1.0, rng.integers(0, 4, size - 1))
        measures.append(Measure(draw(size), weights / weights.sum()))
    shares, support = rng.dirichlet(np.full(len(measures), 3)), draw(rng.integers(1, 150))
    solution = solve_and_audit(measures, shares, outliers, support)
    assert solution.cost == pytest.approx(oracle(measures, shares, outliers, support), rel=1e-7, abs=1e-12)


@pytest.fixture
def clouds():
    rng = np.random.default_rng(0)
    return [rng.random((40, 2)) for _ in range(3)], np.full(3, 1 / 3), rng.random((200, 2))


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_cost_follows_the_scale(clouds, scale):
    points, shares, support = clouds
    expected = oracle([uniform(p) for p in points], shares, (0.1, 0), support)
    solution = solve_and_audit([uniform(p * scale) for p in points], shares, (0.1, 0), support * scale)
    assert solution.cost / scale**2 == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("distance", [1e3, 1e7, 1e12])
@pytest.mark.parametrize("far_atom", [False, True])
def test_a_far_outlier_costs_no_precision(clouds, distance, far_atom):
    points, shares, support = clouds
    expected = oracle([uniform(p) for p in points], shares, (0, 0), support) * 40 / 41
    strays = distance * np.array([[1.0, 0], [0, 1], [-1, 0]])
    measures = [uniform(np.vstack([p, stray])) for p, stray in zip(points, strays, strict=True)]
    solution = solve_and_audit(measures, shares, (1 / 41, 0), np.vstack([support, strays[: 3 * far_atom]]))
    assert solution.cost == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("mass", [1e-2, 1e-9, 1e-16])
def test_a_far_point_that_must_move_is_paid_for(clouds, mass):
    points, shares, support = clouds
    heavy = Measure(np.vstack([points[0], [1e9, 0]]), np.append(np.full(40, (1 - mass) / 40), mass))
    solution = solve_and_audit([heavy, *map(uniform, points[1:])], shares, (0, 0), support)
    assert solution.cost == pytest.approx(mass * 1e18 / 3, rel=1e-3)


def test_a_measure_of_weight_zero_gets_its_cheapest_plan(clouds):
    points, _, support = clouds
    measures, shares = [uniform(p) for p in points], np.array([0.5, 0.5, 0.0])
    solution = solve_and_audit(measures, shares, (0.1, 0), support)
    assert solution.cost == pytest.approx(oracle(measures[:2], shares[:2], (0.1, 0), support), rel=1e-8)
    # With an atom's own point as its only free arc, a second measure pins the weights.
    used = solution.weights > 0
    pinned = np.vstack([1e3 * (1 - np.eye(used.sum())), np.full(used.sum(), 1e3)])
    costs, masses = squares(points[2], support[used]), np.append(solution.weights[used], 0.1)
    expected = full_lp([costs, pinned], [measures[2].weights, masses], [1, 1], (0.1, 0))
    assert solution.measure_costs[2] == pytest.approx(expected, rel=1e-7)


def test_thousands_of_atoms_are_priced_in_blocks():
    rng = np.random.default_rng(1)
    measures, support = [uniform(rng.normal(size=(100, 2))) for _ in range(3)], rng.normal(size=(5000, 2))
    asked = []

    def recorded(atoms, points):
        asked.append(len(atoms) * len(points))
        return squares(atoms, points)

    expected = solve_and_audit(measures, np.full(3, 1 / 3), (0.05, 0), support).cost
    assert (
        solve_columns(program_of(measures, np.full(3, 1 / 3), (0.05, 0), recorded, support)).cost == expected
    )
    assert max(asked) < 300 * 5000 / 2


def test_running_out_of_rounds_is_an_error(clouds, monkeypatch):
    points, shares, support = clouds
    monkeypatch.setattr(columns, "MOST_ROUNDS", 0)
    with pytest.raises(SolverError, match="did not finish"):
        solve_columns(program_of([uniform(p) for p in points], shares, (0.1, 0), squares, support))
