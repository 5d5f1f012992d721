"""Weights under a balance and capacities, by every route, against the LP with every arc written out."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lp_cases import LIMITS, SHAPES, drawn_limits, instance
from oracles import balanced_program, check_shares, dual_value
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.lp import routes
from metricwb.lp.constraints import balanced
from metricwb.lp.constraints.balanced import BalancedLoads
from metricwb.lp.interior import kkt
from metricwb.lp.newton import finish
from metricwb.lp.routes import Route

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("without_dense_simplex")]

CASES = {
    "seed": st.integers(0, 2**32),
    "shape": st.sampled_from(list(SHAPES)),
    "sizes": st.lists(st.sampled_from([1, 2, 5, 20, 60]), min_size=2, max_size=5),
    "k": st.sampled_from([1, 2, 5, 12]),
    "weighted": st.booleans(),
    "far_atom": st.booleans(),
    "left": st.sampled_from([0, 0.05, 0.25, 0.9]),
    "power": st.sampled_from([1, 2]),
    "balance": st.sampled_from([0, 0.01, 0.5, 0.8, 0.999, 1]),
    "kind": st.sampled_from([*LIMITS, *["none"] * 14]),
    "room": st.sampled_from([None, None, 1, 1.2, 3]),
}


def agree(seed, shape, sizes, k, weighted, far_atom, left, power, balance, kind="none", room=None):
    measures, support, shares = instance(seed, shape, sizes, k, weighted, far_atom)
    totals, limits = (
        np.array([each.weights.sum() for each in measures]),
        drawn_limits(kind, seed, k, (left, 0)),
    )
    capacity = room and room * (1 - left) * totals.max() * np.random.default_rng(seed).dirichlet(np.ones(k))
    options = {"outliers": left, "power": power, "measure_weights": shares, "weight_limits": limits}
    costs = [cdist(each.points, support) ** power for each in measures]
    masses = [each.weights / each.weights.sum() for each in measures]
    rule = balance, np.inf if capacity is None else capacity / totals[:, None], limits or (0.0, np.inf)
    if (expected := balanced_program(costs, masses, shares / shares.sum(), left, *rule)) == np.inf:
        with pytest.raises(mwb.InputError, match="capacity is lacking by"):
            mwb.fixed_support(measures, support, balance=balance, capacity=capacity, **options)
        return
    result = mwb.fixed_support(measures, support, balance=balance, capacity=capacity, **options)
    assert result.cost == pytest.approx(expected, rel=1e-6, abs=1e-12)
    check_shares(result, costs, masses, *rule)
    assert result.weights_gap <= 1e-7
    assert dual_value(result, costs, masses, *rule) == pytest.approx(
        result.cost, rel=1e-6, abs=1e-9 * np.abs(result.potentials[:, :-1]).max() + 1e-12
    )


def refuse(*arguments):
    raise AssertionError("the solver gave up")


def only_newton_and_simplex(patch):
    patch.setattr(routes, "_INEXACT_STEP_POINTS", 0)
    patch.setattr(routes, "finish_by_interior", lambda *arguments: None)
    patch.setattr(routes, "_MOST_RETRIED", 0)


@given(**CASES)
def test_by_the_dense_simplex_method_alone(**case):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(routes, "route_for", lambda program: Route.DENSE_SIMPLEX)
        patch.setattr(routes, "_quickest_at_any_size", refuse)
        agree(**case)


@given(**CASES)
def test_by_newtons_method_and_the_simplex_method(**case):
    with pytest.MonkeyPatch.context() as patch:
        only_newton_and_simplex(patch)
        agree(**case)


@pytest.mark.parametrize("side", ["atoms", "points"])
@given(**CASES)
def test_by_the_interior_point_method_alone(side, **case):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(routes, "route_for", lambda program: Route.INTERIOR)
        patch.setattr(kkt, "suits_points", lambda *shape: side == "points")
        for fallback in ("solve_columns", "_by_newton"):
            patch.setattr(routes, fallback, refuse)
        agree(**case)


@pytest.mark.parametrize("weight", [0, 1e-8])
def test_the_interior_point_method_converges_beside_a_measure_of_negligible_weight(weight, monkeypatch):
    monkeypatch.setattr(routes, "_by_newton", refuse)
    rng = np.random.default_rng(0)
    measures = [rng.normal(size=(300, 3)) + 0.3 * rng.normal(size=3) for _ in range(3)]
    solve = partial(mwb.fixed_support, support=rng.normal(size=(10, 3)), outliers=0.05, balance=0.8)
    result = solve(measures, measure_weights=[weight, 1, 1])
    assert result.cost == pytest.approx(solve(measures[1:]).cost, rel=1e-7)
    assert (result.shares.min(axis=0) >= 0.8 * result.shares.max(axis=0) - 1e-11).all()


@given(**CASES)
def test_by_the_interior_point_method_on_an_active_set(**case):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(routes, "route_for", lambda program: Route.NEWTON)
        patch.setattr(routes, "_SIMPLEX_POTENTIALS", 0)
        agree(**case)


@pytest.mark.parametrize("shape", SHAPES)
def test_sampled_and_streamed_in_many_blocks(shape, streamed, monkeypatch):
    monkeypatch.setattr(routes, "_INEXACT_STEP_POINTS", 0)
    agree(1, shape, [1100, 40, 7, 400], 5, True, False, 0.05, 2, 0.8, room=2)


@given(st.integers(0, 2**32), st.sampled_from([0.01, 0.5, 0.99]))
def test_the_projection_is_the_nearest_permitted_point(seed, balance):
    rng = np.random.default_rng(seed)
    wanted, stiffness = rng.normal(0.5, 0.5, (6, 1)), rng.lognormal(0, 2, (6, 1))
    low, ceiling = rng.choice([0, 0.2], 1), rng.uniform(0.2, 1.5, (6, 1))
    found = (
        BalancedLoads(np.ones(6) / 6, 1.0, balance, low, ceiling)
        .projection(wanted, stiffness, rng.random(1))
        .loads
    )

    def squares(floor):
        return np.sum(
            stiffness * (np.clip(wanted, floor, np.minimum(floor / balance, ceiling)) - wanted) ** 2
        )

    best = minimize_scalar(
        squares, bounds=(low[0], ceiling.min()), method="bounded", options={"xatol": 1e-12}
    )
    assert np.sum(stiffness * (found - wanted) ** 2) <= best.fun + 1e-12
    assert found.min() >= max(low[0], balance * found.max() - 1e-15)
    assert (found <= ceiling).all()


@pytest.mark.parametrize("seed", range(4))
def test_the_ascent_arrives_under_heavy_tails(seed, monkeypatch):
    only_newton_and_simplex(monkeypatch)
    rounds, solve_small = [], finish.solve_small
    monkeypatch.setattr(finish, "solve_small", lambda *given: rounds.append(1) or solve_small(*given))
    measures = list(np.random.default_rng(seed).standard_t(0.8, (3, 5000, 2)))
    pooled = np.vstack(measures)
    support = np.vstack([[0, 0], pooled[np.argsort(-np.abs(pooled).sum(axis=1))[:7]] / 2])
    assert mwb.fixed_support(measures, support, balance=0.3).weights_gap < 1e-7
    assert 0 < len(rounds) < 4


@pytest.mark.parametrize("balance", [0.05, 0.4, 0.99])
def test_the_potentials_of_an_empty_atom_stay_near_their_radius(balance, monkeypatch):
    only_newton_and_simplex(monkeypatch)
    strides, balanced_step = [], balanced.balanced_step

    def watched(*given):
        step, aim = balanced_step(*given)
        strides.append(np.abs(step / given[-1]).max())
        assert strides[-1] < 100
        return step, aim

    monkeypatch.setattr(balanced, "balanced_step", watched)
    rng = np.random.default_rng(0)
    measures = [rng.normal(shift, size=(size, 2)) for shift, size in enumerate([40, 600, 300, 200])]
    support = np.vstack([[[30, -30], [-40, 10]], measures[1][:8]])
    result = mwb.fixed_support(measures, support, balance=balance, power=1)
    costs, masses = (
        [cdist(each, support) for each in measures],
        [np.full(len(each), 1 / len(each)) for each in measures],
    )
    expected = balanced_program(costs, masses, np.full(4, 0.25), 0, balance, np.inf, (0.0, np.inf))
    assert result.cost == pytest.approx(expected, rel=1e-6)
    assert strides
    assert not result.weights[:2].any()
