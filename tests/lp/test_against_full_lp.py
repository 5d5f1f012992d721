"""The structured solver against the LP with every arc written out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lp_cases import BUDGETS, SHAPES, agree, instance
from oracles import full_lp
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.lp.newton import ascent as newton
from metricwb.lp.newton import finish

pytestmark = pytest.mark.usefixtures("without_dense_simplex")


@settings(max_examples=5 * settings().max_examples)
@given(
    seed=st.integers(0, 2**32),
    shape=st.sampled_from(list(SHAPES)),
    sizes=st.lists(st.sampled_from([1, 2, 5, 20, 60, 200]), min_size=1, max_size=5),
    k=st.integers(1, 9),
    weighted=st.booleans(),
    far_atom=st.booleans(),
    outliers=st.sampled_from(BUDGETS),
    power=st.sampled_from([1, 1.5, 2]),
)
def test_cost_plans_and_proof(seed, shape, sizes, k, weighted, far_atom, outliers, power):
    agree(*instance(seed, shape, sizes, k, weighted, far_atom), outliers, power)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("outliers", [(0.05, 0), (0.1, 0.1)])
def test_sampled_and_streamed_in_many_blocks(shape, outliers, streamed):
    agree(*instance(1, shape, [1500, 40, 7, 600], 5, True, False), outliers, 2)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_small_lp_recovers_when_newton_gives_up(shape, monkeypatch):
    monkeypatch.setattr(newton, "_MOST_STAGES", 0)
    agree(*instance(2, shape, [80, 50, 9], 6, True, True), (0.1, 0), 2)


def test_a_limit_that_is_hit_raises(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_STAGES", 0)
    monkeypatch.setattr(finish, "MOST_ROUNDS", 1)
    measures, support, _ = instance(3, "clusters", [80, 50, 9], 6, True, False)
    with pytest.raises(mwb.SolverError, match="not proven optimal"):
        mwb.fixed_support(measures, support)


def test_masses_of_ties_keep_the_plan_sparse():
    rng = np.random.default_rng(0)
    measures = [rng.integers(0, 5 + j, (20_000, 2)) for j in range(3)]
    support = rng.integers(0, 7, (6, 2))
    result = mwb.fixed_support(measures, support, outliers=0.05, metric="manhattan", power=1)
    merged = [np.unique(points, axis=0, return_counts=True) for points in measures]
    costs = [cdist(points, support, "cityblock") for points, _ in merged]
    expected = full_lp(costs, [counts / 20_000 for _, counts in merged], np.ones(3) / 3, (0.05, 0))
    assert result.cost == pytest.approx(expected, rel=1e-9)
    assert sum(plan.nnz for plan in result.plans) <= 57_000 + 3 * 7 * 2


def test_threads_do_not_change_the_answer():
    measures, _ = mwb.datasets.make_planted(3, 15_000, 3, 5, outliers=0.05)
    one, two = (mwb.barycenter(measures, 7, outliers=0.03, n_jobs=jobs) for jobs in (1, 2))
    assert one.cost == two.cost
    np.testing.assert_array_equal(one.support, two.support)
    np.testing.assert_array_equal(np.concatenate(one.labels), np.concatenate(two.labels))
