"""The dual simplex method for small LPs, against the LP with every arc written out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lp_cases import BUDGETS, LIMITS, SHAPES, agree, drawn_limits, instance

import metricwb as mwb
from metricwb.lp import dense_simplex, dual_simplex, routes


def refuse(*arguments):
    raise AssertionError("the dense simplex method gave up")


@given(
    seed=st.integers(0, 2**32),
    shape=st.sampled_from(list(SHAPES)),
    sizes=st.lists(st.sampled_from([1, 2, 5, 12, 30]), min_size=2, max_size=10),
    k=st.integers(1, 9),
    weighted=st.booleans(),
    far_atom=st.booleans(),
    outliers=st.sampled_from(BUDGETS),
    power=st.sampled_from([1, 2]),
    kind=st.sampled_from([*LIMITS, *["none"] * 7]),
)
def test_cost_plans_and_proof(seed, shape, sizes, k, weighted, far_atom, outliers, power, kind):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(routes, "_quickest_at_any_size", refuse)
        limits = drawn_limits(kind, seed, k, outliers)
        agree(*instance(seed, shape, sizes, k, weighted, far_atom), outliers, power, limits)


def test_another_solver_takes_over_when_the_pivots_run_out(monkeypatch):
    monkeypatch.setattr(dual_simplex, "PIVOTS_PER_ROW", 0)
    agree(*instance(0, "normal", [8, 5, 12], 6, True, False), (0.1, 0), 2)


@pytest.mark.parametrize("seed", range(3))
def test_a_measure_of_weight_zero_gets_its_cheapest_plan(seed):
    measures, support, _ = instance(seed, "normal", [8, 5, 12], 6, True, True)
    result = mwb.fixed_support(measures, support, measure_weights=[1, 0, 2])
    alone = mwb.transport(measures[1], mwb.Measure(support, result.weights))
    assert result.measure_costs[1] == pytest.approx(alone.cost, rel=1e-9)


@given(
    seed=st.integers(0, 2**32),
    shape=st.sampled_from(list(SHAPES)),
    sizes=st.lists(st.sampled_from([3, 60, 250]), min_size=2, max_size=4),
    k=st.integers(2, 4),
    weighted=st.booleans(),
    outliers=st.sampled_from(BUDGETS),
    kind=st.sampled_from([*LIMITS, *["none"] * 7]),
    noise=st.sampled_from([0, 0.01, 1]),
)
def test_aggregation_from_any_guess_ends_at_the_optimum(
    seed, shape, sizes, k, weighted, outliers, kind, noise
):
    def from_a_guess(program, sampler, guess):
        optimal = solve(program, sampler, None)
        if program.targets == 1 or program.load_set.is_uncoupled:
            return optimal
        guess = optimal.potentials[:, : program.targets]
        guess = guess + noise * optimal.cost * np.random.default_rng(seed).normal(size=guess.shape)
        return dense_simplex.solve_by_dense_simplex(program, guess) or refuse()

    solve = routes._solve
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(routes, "_solve", from_a_guess)
        patch.setattr(dense_simplex, "_ROUNDS", 30)
        limits = drawn_limits(kind, seed, k, outliers)
        agree(*instance(seed, shape, sizes, k, weighted, False), outliers, 2, limits)
