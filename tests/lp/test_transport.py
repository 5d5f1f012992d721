"""Transport between two measures."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.engine import pairs
from metricwb.geometry.cost import Cost
from metricwb.lp import transport as pair


def plain_lp(costs, p, q, moved):
    n, k = costs.shape
    marginals = np.vstack([np.kron(np.eye(n), np.ones(k)), np.kron(np.ones(n), np.eye(k))])
    return (
        linprog(costs.ravel(), marginals, 1e3 * np.append(p, q), np.ones((1, n * k)), [1e3 * moved]).fun / 1e3
    )


@given(
    seed=st.integers(0, 2**32),
    outliers=st.sampled_from([(0, 0), (0.2, 0), (0, 0.3), (0.2, 0.2), (0.999, 0), (0.5, 4)]),
    scale=st.sampled_from([1e-8, 1, 1e8]),
    power=st.sampled_from([1, 2, 3]),
    tied=st.booleans(),
)
def test_against_the_plain_lp(seed, outliers, scale, power, tied):
    rng = np.random.default_rng(seed)
    x, y = (rng.standard_t(2, (n, 2)).round(0 if tied else 9) for n in rng.integers(1, 15, 2))
    p, q = (rng.integers(0, 4, len(points)) + (np.arange(len(points)) == 0) for points in (x, y))
    moved = mwb.transport(
        mwb.Measure(x * scale, p * 1e8), mwb.Measure(y * scale, q), outliers=outliers, power=power
    )
    p, q = p / p.sum(), q / q.sum() * (1 - outliers[0] + outliers[1])
    costs, plan = cdist(x, y) ** power, moved.plan.toarray()
    assert moved.cost / scale**power == pytest.approx(
        plain_lp(costs, p, q, 1 - outliers[0]), rel=1e-7, abs=1e-13
    )
    assert moved.cost / scale**power == pytest.approx((plan * costs).sum())
    assert moved.distance**power == pytest.approx(moved.cost, rel=1e-12, abs=0)
    assert plan.sum() == pytest.approx(1 - outliers[0], abs=1e-12)
    assert (plan.sum(axis=1) <= p + 1e-12).all()
    assert (plan.sum(axis=0) <= q + 1e-12).all()


def test_spare_mass_does_not_let_too_much_move():
    assert mwb.transport([0, 1], [0, 1], outliers=(0.5, 0.5)).plan.sum() == pytest.approx(0.5)


def test_a_far_point_that_must_move_does():
    assert mwb.transport([0, 1, 1e9], [0, 1, 2], power=1).cost == pytest.approx((1e9 - 2) / 3, rel=1e-12)


def test_far_points_on_both_sides_cost_no_precision():
    rng = np.random.default_rng(0)
    x, y = np.sort(rng.random((2, 40)))
    moved = mwb.transport([*x, 1e12], [*y, -1e12], outliers=(1 / 41, 1 / 41))
    assert moved.cost == pytest.approx(((x - y) ** 2).sum() / 41, rel=1e-9)


def test_the_pivot_limit_raises(monkeypatch):
    monkeypatch.setattr(pair, "MOST_PIVOTS", 3)
    with pytest.raises(mwb.SolverError, match="without an optimal plan"):
        mwb.transport(*np.random.default_rng(0).random((2, 50, 2)))


def test_a_problem_beyond_memory_is_refused():
    with pytest.raises(mwb.InputError, match="memory"):
        mwb.transport(np.arange(1e6), np.arange(1e6))


class Uphill:
    """One way costs more than the other."""

    def pairwise(self, x, y):
        steps = y[None] - x[:, None]
        return np.abs(steps).sum(axis=2) + 2 * np.maximum(steps, 0).sum(axis=2)


@pytest.mark.parametrize("sizes", [(150, 4), (4, 150)])
@pytest.mark.parametrize("outliers", [(0, 0), (0.2, 0), (0, 0.3), (0.3, 0.1)])
def test_one_small_side_needs_no_network_simplex(sizes, outliers, monkeypatch):
    monkeypatch.setattr(pairs, "_LARGE_SIDE", 100)
    monkeypatch.delattr(pairs, "partial_transport")
    rng = np.random.default_rng(0)
    x, y = (rng.standard_t(3, (n, 2)) for n in sizes)
    p, q = (rng.integers(0, 4, n) + (np.arange(n) == 0) for n in sizes)
    source, sink = mwb.Measure(x, p / p.sum()), mwb.Measure(y, q / q.sum())
    value, plan = pairs.transport(source, sink, Cost(Uphill(), 1.0), outliers)
    costs, plan = Uphill().pairwise(x, y), plan.toarray()
    q = sink.weights * (1 - outliers[0] + outliers[1])
    assert value == pytest.approx(plain_lp(costs, source.weights, q, 1 - outliers[0]), rel=1e-9)
    assert value == pytest.approx((plan * costs).sum(), rel=1e-12)
    assert plan.sum() == pytest.approx(1 - outliers[0], abs=1e-12)
    assert (plan.sum(axis=1) <= source.weights + 1e-12).all()
    assert (plan.sum(axis=0) <= q + 1e-12).all()


@given(
    seed=st.integers(0, 2**32),
    size=st.sampled_from([5, 30]),
    moved=st.sampled_from([1, 0.8]),
    spread=st.sampled_from([0, 1, 1e12]),
)
def test_any_guess_of_the_duals_leaves_the_optimum(seed, size, moved, spread):
    rng = np.random.default_rng(seed)
    costs, (p, q) = rng.random((size, size)), rng.dirichlet(np.ones(size), 2)
    plan = pair.optimal_plan(costs, p, q, moved, guess=spread * rng.normal(size=size))
    assert plan.cost == pytest.approx(plain_lp(costs, p, q, moved), rel=1e-9)
    slack = costs - plan.row_duals[:, None] - plan.column_duals
    assert slack.min() >= -1e-9
    assert np.abs(slack[plan.row, plan.column]).max() <= 1e-9
