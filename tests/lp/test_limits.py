"""Weights within limits, against the LP with every arc written out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lp_cases import BUDGETS, LIMITS, SHAPES, agree, drawn_limits, instance, solved

import metricwb as mwb
from metricwb import InputError
from metricwb.lp.constraints.limits import WeightLimits, require_feasible

pytestmark = pytest.mark.usefixtures("without_dense_simplex")


@settings(max_examples=2 * settings().max_examples)
@given(
    seed=st.integers(0, 2**32),
    shape=st.sampled_from(list(SHAPES)),
    sizes=st.lists(st.sampled_from([1, 2, 5, 20, 60, 200]), min_size=1, max_size=4),
    k=st.integers(1, 9),
    weighted=st.booleans(),
    far_atom=st.booleans(),
    outliers=st.sampled_from(BUDGETS),
    power=st.sampled_from([1, 2]),
    kind=st.sampled_from(LIMITS),
)
def test_cost_plans_and_proof(seed, shape, sizes, k, weighted, far_atom, outliers, power, kind):
    limits = drawn_limits(kind, seed, k, outliers)
    agree(*instance(seed, shape, sizes, k, weighted, far_atom), outliers, power, limits)


@pytest.mark.parametrize(
    ("shape", "kind"), list(zip(SHAPES, ["both", "each", "equal", "least", "capacity"], strict=True))
)
def test_sampled_and_streamed_in_many_blocks(shape, kind, streamed):
    limits = drawn_limits(kind, 1, 5, (0.1, 0.05))
    agree(*instance(1, shape, [1500, 40, 7, 600], 5, True, False), (0.1, 0.05), 2, limits)


@pytest.mark.parametrize("count", [3, 7, 10])
def test_prescribed_weights_may_miss_the_total_by_rounding(count):
    weights = np.full(count, 1 / count, np.float32).astype(float)
    assert weights.sum() != 1
    result = solved(*instance(0, "normal", [30, 20], count, True, False), (0, 0), 2, (weights, weights))
    np.testing.assert_allclose(result.weights, 1 / count, rtol=1e-14)


@pytest.mark.parametrize(
    ("limits", "arithmetic"),
    [
        ((0.3, 1.0), r"4 x 0.3 = 1.2, but the weights must sum to 0.9 .* 0.9 / 4 = 0.225"),
        ((0.0, 0.2), r"4 x 0.2 = 0.8, but the weights must sum to 0.9 .* 0.9 / 4 = 0.225"),
        ((0.0, np.array([0.1, 0.2, 0.2, 0.2])), "0.7 in all"),
        ((np.array([0, 0.5, 0, 0]), 0.4), "of atom 1, 0.5, is above the upper limit, 0.4"),
        ((np.zeros(3), 1.0), "3 lower limits for 4 atoms"),
    ],
)
def test_limits_that_cannot_be_met_show_the_arithmetic(limits, arithmetic):
    with pytest.raises(InputError, match=arithmetic):
        require_feasible(WeightLimits(*limits), 4, 0.9)


@pytest.mark.parametrize("kind", ["each", "prescribed"])
def test_dask_blocks_give_the_same_weights(kind):
    dask_array = pytest.importorskip("dask.array")
    rng = np.random.default_rng(0)
    measures, support = list(rng.normal(size=(2, 300, 2))), rng.normal(size=(4, 2))
    options = {"outliers": (0.1, 0.05), "weight_limits": drawn_limits(kind, 0, 4, (0.1, 0.05))}
    lazy = mwb.fixed_support([dask_array.from_array(x, (150, 2)) for x in measures], support, **options)
    local = mwb.fixed_support(measures, support, **options)
    assert lazy.cost == pytest.approx(local.cost, rel=1e-9)
    np.testing.assert_allclose(lazy.weights, local.weights, atol=1e-9)
