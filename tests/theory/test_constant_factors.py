"""Lemmas 1 to 4 and 7 to 10, and Theorems 1, 2, 4, 5 and 6.

The statements hold for any rival with k atoms, and for any clusterer. Measuring the clusterer's ratio
against the rival's distance to a measure, which is at least the best clustering's, only makes them harder.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from theory_cases import ONE_SIDED, TWO_SIDED, at_most, instances
from tiny_optima import best_clustering, best_subset, trimmed_cost

import metricwb as mwb
from metricwb import Measure
from metricwb.clustering import default_clusterer
from metricwb.clustering.fit import fit
from metricwb.methods import ClusterLP, TrimmedLP
from metricwb.methods.clustered import coverable_points

FEWER = settings(max_examples=settings().max_examples // 2)


class Recorded:
    """The default clusterer, or a careless one, with a note of what it returned."""

    def __init__(self, careless):
        self.careless, self.centres = careless, []

    def cluster(self, points, weights, k, *, metric, power, outliers, rng):
        inner = default_clusterer(metric, power)
        options = {"metric": metric, "power": power, "outliers": outliers, "rng": rng}
        self.centres.append(points[:k] if self.careless else inner.cluster(points, weights, k, **options))
        return self.centres[-1]


def clustered(case, trimmed, careless):
    """Return the first measure's clustering as a measure, and its rooted cost: ``a`` times ``e``."""
    p, left = case.measures[0], case.outliers[0]
    count = case.k if trimmed else case.k + coverable_points(p.weights, left)
    found = fit(Recorded(careless), p, count, case.cost, left * trimmed, np.random.default_rng(0))
    return Measure(found.centres, found.masses), found.cost ** (1 / case.power)


@pytest.mark.parametrize(
    ("budgets", "trimmed"),
    [(ONE_SIDED, False), (ONE_SIDED, True), (TWO_SIDED, False), (TWO_SIDED, True)],
    ids=["lemma_1", "lemma_3", "lemma_7", "lemma_9"],
)
@given(data=st.data(), careless=st.booleans())
def test_a_clustering_lies_near_the_rival(budgets, trimmed, data, careless):
    case = data.draw(instances(budgets, counts=(1, 1)))
    centres, own = clustered(case, trimmed, careless)
    moved = case.kept - trimmed * case.outliers[0]
    assert at_most(case.d(moved, centres, case.rival), own + case.d(case.kept, case.measures[0], case.rival))


@pytest.mark.parametrize(
    ("budgets", "trimmed"),
    [(ONE_SIDED, False), (ONE_SIDED, True), (TWO_SIDED, False), (TWO_SIDED, True)],
    ids=["lemma_2", "lemma_4", "lemma_8", "lemma_10"],
)
@FEWER
@given(data=st.data(), careless=st.booleans())
def test_part_of_a_clustering_serves_all_measures(budgets, trimmed, data, careless):
    case = data.draw(instances(budgets))
    centres, own = clustered(case, trimmed, careless)
    (left, spare), mass = case.outliers, centres.weights.sum()
    budget = (left / mass, (spare + trimmed * left) / mass)
    plan = mwb.transport(
        centres, case.rival, outliers=budget, metric=case.space.metric, power=case.power
    ).plan
    part = Measure(centres.points, mass * plan.sum(axis=1))
    found = case.total(mass - left - spare, part)
    rival, e = case.total(case.kept, case.rival), case.d(case.kept, case.measures[0], case.rival)
    assert at_most(found, rival + own + e)
    if case.power == 2 and e > 1e-6:
        a = own / e
        assert at_most(found**2, (2 + a) * rival**2 + (1 + a) * (2 + a) * e**2)


def relaxed_run(case, method, careless):
    """Return the result, and the cost of each clustering that the method made."""
    clusterer = Recorded(careless)
    result = mwb.barycenter(case.measures, case.k, method=method, clusterer=clusterer, **case.options)
    left = case.outliers[0] * isinstance(method, TrimmedLP)
    nearest = [case.costs(centres)[j].min(axis=1) for j, centres in enumerate(clusterer.centres)]
    paid = [trimmed_cost(costs, p.weights, left) for costs, p in zip(nearest, case.measures, strict=True)]
    return result, np.array(paid)


THEOREMS = {
    "theorem_1": (ClusterLP, instances(ONE_SIDED, powers=st.just(2.0))),
    "theorem_2": (TrimmedLP, instances(ONE_SIDED)),
    "theorem_4": (ClusterLP, instances(TWO_SIDED)),
    "theorem_5": (TrimmedLP, instances(TWO_SIDED)),
    "theorem_6": (ClusterLP, instances(ONE_SIDED, powers=st.sampled_from([1.0, 1.5, 3.0]))),
}


@pytest.mark.parametrize("theorem", THEOREMS)
@FEWER
@given(data=st.data(), careless=st.booleans())
def test_the_factor_holds_against_any_rival(theorem, data, careless):
    method, cases = THEOREMS[theorem]
    case = data.draw(cases)
    result, paid = relaxed_run(case, method(relax=True), careless)
    rival = mwb.fixed_support(case.measures, case.rival.points, **case.options)
    nearest = (paid ** (1 / case.power) + rival.measure_costs ** (1 / case.power)).min()
    assert at_most(result.distance, rival.distance + nearest)

    left, spare = case.outliers
    assert result.guarantee.theorem == theorem.replace("_", " ").title()
    assert result.outliers == pytest.approx((left * (1 + (method is TrimmedLP)) + spare, spare))
    assert result.weights.sum() == pytest.approx(1 - result.outliers[0] + spare)
    assert (result.relaxed is None) == (len(result.support) <= case.k and result.outliers == case.outliers)
    assert method is ClusterLP or len(result.support) <= case.k


@pytest.mark.parametrize("theorem", THEOREMS)
@settings(max_examples=settings().max_examples // 4)
@given(data=st.data(), careless=st.booleans())
def test_the_factor_holds_against_the_optimum(theorem, data, careless):
    method, cases = THEOREMS[theorem]
    case = data.draw(cases).on_a_table()
    result, paid = relaxed_run(case, method(relax=True), careless)
    pairs = zip(case.costs(), case.measures, strict=True)
    best = np.array([best_clustering(costs, p.weights, case.k, case.outliers[0]) for costs, p in pairs])
    if (paid[best < 1e-12] < 1e-12).all():  # Otherwise the clusterer has no finite ratio.
        ratio = np.max(paid / np.maximum(best, 1e-12), initial=0, where=best >= 1e-12)
        assert at_most(result.cost, (2 + ratio ** (1 / case.power)) ** case.power * case.optimum())


@FEWER
@given(instances(), st.booleans())
def test_k_of_the_centres_suffice_without_a_larger_budget(case, careless):
    """One measure's centres hold them if the problem is one-sided, and else all measures' centres."""
    clusterer = Recorded(careless)
    mwb.barycenter(case.measures, case.k, method=ClusterLP(relax=True), clusterer=clusterer, **case.options)
    rival = mwb.fixed_support(case.measures, case.rival.points, **case.options)
    own = [case.costs(centres)[j].min(axis=1) for j, centres in enumerate(clusterer.centres)]
    paid = np.array([costs @ p.weights for costs, p in zip(own, case.measures, strict=True)])
    moves = paid ** (1 / case.power) + rival.measure_costs ** (1 / case.power)
    if case.outliers[1] == 0:
        centres, move = clusterer.centres[moves.argmin()], moves.min()
    else:
        centres, move = (
            np.concatenate(clusterer.centres),
            (case.shares @ moves**case.power) ** (1 / case.power),
        )
    snapped = centres[case.space.metric.pairwise(case.rival.points, centres).argmin(axis=1)]
    masses = [p.weights for p in case.measures]
    cost = best_subset(case.costs(snapped), masses, case.shares, case.k, case.outliers)
    assert at_most(cost ** (1 / case.power), rival.distance + move)
