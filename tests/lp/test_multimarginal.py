"""Multi-marginal transport on all tuples, against SciPy's LP."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import metricwb as mwb
from metricwb.lp import dual_simplex
from metricwb.lp.multimarginal import optimal_coupling


def all_tuples(sizes):
    return np.array(list(product(*map(range, sizes)))) + np.cumsum([0, *sizes[:-1]])


def incidence(members):
    return np.array([(members == point).any(axis=1) for point in range(members.max() + 1)], dtype=float)


def least_cost(members, costs, mass, moved):
    return linprog(costs, incidence(members), 1e3 * mass, np.ones((1, len(costs))), [1e3 * moved]).fun / 1e3


@given(
    sizes=st.lists(st.integers(1, 6), min_size=2, max_size=4),
    seed=st.integers(0, 2**32),
    moved=st.sampled_from([1, 0.8, 0.05]),
    scale=st.sampled_from([1e-8, 1, 1e8]),
    tied=st.booleans(),
)
def test_the_coupling_is_feasible_and_optimal_and_its_duals_prove_that(sizes, seed, moved, scale, tied):
    rng, members = np.random.default_rng(seed), all_tuples(sizes)
    mass = np.concatenate([np.full(n, 1 / n) if tied else rng.dirichlet(np.ones(n)) for n in sizes])
    costs = rng.integers(4, size=len(members)) * 1.0 if tied else rng.random(len(members))
    best = least_cost(members, costs, mass, moved)

    x, duals = optimal_coupling(members, scale * costs, mass, moved)

    assert x.min() >= -1e-12
    assert (incidence(members) @ x <= mass + 1e-12).all()
    assert x.sum() == pytest.approx(moved, abs=1e-12)
    assert x @ costs == pytest.approx(best, abs=1e-9)
    duals = duals / scale
    assert duals.max() <= 1e-9
    assert mass @ duals + moved * (costs - duals[members].sum(axis=1)).min() == pytest.approx(best, abs=1e-9)


def test_there_is_no_answer_if_the_pivots_run_out(monkeypatch):
    monkeypatch.setattr(dual_simplex, "PIVOTS_PER_ROW", 0)
    assert optimal_coupling(all_tuples([2, 2, 2]), np.arange(8.0), np.full(6, 0.5), 1.0) is None


@pytest.mark.parametrize("outliers", [0, 0.2])
@pytest.mark.parametrize("seed", range(3))
def test_a_few_small_measures_get_their_optimum_if_k_allows(seed, outliers):
    rng, sizes, lam = np.random.default_rng(seed), [7, 9, 6, 8], np.array([0.1, 0.2, 0.3, 0.4])
    measures = [mwb.Measure(rng.normal(size=(n, 2)), rng.dirichlet(np.ones(n))) for n in sizes]
    members = all_tuples(sizes)
    tuples = np.concatenate([each.points for each in measures])[members]
    costs = ((tuples - (lam @ tuples)[:, None]) ** 2).sum(axis=2) @ lam
    best = least_cost(members, costs, np.concatenate([each.weights for each in measures]), 1 - outliers)

    result = mwb.barycenter(measures, 30, outliers=outliers, measure_weights=lam, random_state=0)

    assert result.cost == pytest.approx(best, rel=1e-9)


def test_few_tuples_of_many_points_get_no_dense_inverse(monkeypatch):
    monkeypatch.setattr("metricwb.search.free.matching.optimal_coupling", None)
    points = np.random.default_rng(0).normal(size=(400, 2))
    ends = np.array([[1.0, 0.0], [0.0, 2.0]])
    result = mwb.barycenter([ends[:1], ends[1:], points], 400)
    tuples = np.stack(np.broadcast_arrays(*ends, points))
    assert result.cost == pytest.approx(tuples.var(axis=0).sum(axis=1).mean(), rel=1e-9)
