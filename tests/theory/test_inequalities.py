"""Claims 1 to 4, Lemma 11, and the inequalities (18), (31), (32) and (45)."""

from itertools import combinations

import numpy as np
import ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import full_lp
from scipy.optimize import linprog
from theory_cases import ONE_SIDED, at_most, instances
from tiny_optima import best_clustering

import metricwb as mwb
from metricwb import Measure
from metricwb.clustering import trim
from metricwb.methods import Exact
from metricwb.methods.clustered import coverable_points

FEWER = settings(max_examples=settings().max_examples // 2)
SHARES = st.integers(1, 10).map(lambda tenths: tenths / 10)


def scaled(measure, mass):
    return Measure(measure.points, measure.weights * mass / measure.weights.sum())


@given(instances(counts=(2, 2)), SHARES, st.lists(SHARES, min_size=6, max_size=6))
def test_inequality_18(case, mass, fractions):
    p, q = case.measures[0], scaled(case.measures[1], mass)
    part = Measure(q.points, q.weights * fractions[: len(q)])
    assert at_most(case.d(part.weights.sum(), p, part), case.d(mass, p, q))


@given(instances(counts=(3, 3)), SHARES, SHARES)
def test_inequality_31(case, moved, extra):
    p, q, between = case.measures[0], scaled(case.measures[1], moved + extra), scaled(case.measures[2], moved)
    assert at_most(case.d(moved, p, q), case.d(moved, p, between) + case.d(moved, q, between))


@given(instances(counts=(3, 3)), SHARES, SHARES)
def test_inequality_32(case, middle, fraction):
    moved = middle * fraction
    p, between, q = case.measures[0], scaled(case.measures[1], middle), scaled(case.measures[2], moved)
    assert at_most(case.d(moved, p, q), case.d(middle, p, between) + case.d(moved, between, q))


@given(instances(counts=(3, 3)), st.floats(1e-3, 1e3))
def test_inequality_45(case, t):
    """On the transport distances that the proof of Theorem 6 applies it to."""
    p, between, q = case.measures
    x, y, power = case.d(1, p, between), case.d(1, between, q), case.power
    split = (1 + t) ** (power - 1) * x**power + (1 + 1 / t) ** (power - 1) * y**power
    assert at_most(case.d(1, p, q), x + y)
    assert at_most((x + y) ** power, split)


@given(instances(counts=(3, 3)), st.sampled_from([0.6, 0.8, 1.0]), st.sampled_from([0.5, 0.9]))
def test_gluing(case, first, second):
    p, between, q = case.measures
    assert at_most(case.d(first + second - 1, p, q), case.d(first, p, between) + case.d(second, between, q))


@given(instances(counts=(1, 1)), st.sampled_from([0.0, 1.0, 1e4]))
def test_claim_1(case, between_dummies):
    """Dummies make the transport balanced, whatever it costs to go from one to the other."""
    (p,), (left, spare) = case.measures, case.outliers
    costs = np.pad(case.costs(case.rival.points)[0], (0, 1))
    costs[-1, -1] = between_dummies
    balanced = ot.emd2(np.append(p.weights, spare), np.append(case.rival.weights, left), costs)
    moved = mwb.transport(p, case.rival, outliers=case.outliers, metric=case.space.metric, power=case.power)
    assert moved.cost == pytest.approx(balanced, rel=1e-7, abs=1e-9)
    assert moved.plan.sum() == pytest.approx(case.kept)


@FEWER
@given(instances())
def test_remark_3(case):
    """With the dummy's mass pinned, the weights of a fixed support solve one LP."""
    expected = full_lp(case.costs(), [p.weights for p in case.measures], case.shares, case.outliers)
    found = mwb.fixed_support(case.measures, case.space.points, **case.options)
    assert found.cost == pytest.approx(expected, rel=1e-7, abs=1e-9)


@FEWER
@given(instances(ONE_SIDED, counts=(1, 1)))
def test_claim_2(case):
    """For one measure the problem is trimmed clustering."""
    (p,) = case.measures
    clustering = best_clustering(case.costs()[0], p.weights, case.k, case.outliers[0])
    found = mwb.barycenter([p], case.k, method=Exact(sites=case.space.points), **case.options)
    assert found.cost == pytest.approx(clustering, rel=1e-6, abs=1e-9)
    assert at_most(clustering ** (1 / case.power), case.d(case.kept, p, case.rival))


def fair_clustering(costs, masses, outliers):
    """Cluster the union, with points split at will and every cluster taking equal mass from each measure."""
    count, k = len(costs), costs[0].shape[1]
    owner = np.repeat(np.arange(count), [len(c) for c in costs])
    balance = [np.kron((owner == j) * 1.0 - (owner == 0), np.eye(k)) for j in range(1, count)]
    return linprog(
        np.vstack(costs).ravel(),
        A_ub=np.kron(np.eye(len(owner)), np.ones(k)),
        b_ub=np.concatenate(masses),
        A_eq=np.vstack([*balance, np.ones(len(owner) * k)]),
        b_eq=np.append(np.zeros((count - 1) * k), count * (1 - outliers)),
    ).fun


@pytest.mark.usefixtures("short_search")
@FEWER
@given(instances(ONE_SIDED, counts=(2, 3)))
def test_claim_3(case):
    sites, masses = case.space.points, [p.weights for p in case.measures]
    subsets = combinations(range(len(sites)), min(case.k, len(sites)))
    fair = min(
        fair_clustering(case.costs(sites[list(subset)]), masses, case.outliers[0]) for subset in subsets
    )
    options = {**case.options, "measure_weights": None}
    found = mwb.barycenter(case.measures, case.k, method=Exact(sites=sites), **options)
    assert len(masses) * found.cost == pytest.approx(fair, rel=1e-6, abs=1e-8)


@FEWER
@given(instances(ONE_SIDED, counts=(1, 1)))
def test_claim_4(case):
    """Spare centres do at least as well as leaving points out."""
    (p,), left = case.measures, case.outliers[0]
    count, options = case.k + coverable_points(p.weights, left), {**case.options, "outliers": 0}
    untrimmed = mwb.barycenter([p], count, method=Exact(sites=case.space.points), **options)
    assert at_most(untrimmed.cost, best_clustering(case.costs()[0], p.weights, case.k, left))


@given(instances(ONE_SIDED, counts=(1, 1)))
def test_lemma_11(case):
    """Leaving out the farthest mass is optimal, and touches at most z-hat points, one of them in part."""
    (p,), left = case.measures, case.outliers[0]
    nearest = case.costs(case.rival.points)[0].min(axis=1)
    kept = trim(p.weights, nearest, left)
    touched = kept < p.weights - 1e-12
    optimum = mwb.fixed_support([p], case.rival.points, **case.options).cost
    assert kept @ nearest == pytest.approx(optimum, rel=1e-7, abs=1e-9)
    assert touched.sum() <= coverable_points(p.weights, left) <= np.ceil(left / p.weights.min())
    assert np.count_nonzero(kept[touched]) <= 1
