"""Hostile inputs against an integer program, or against the proof that the result carries.

For a long run: METRICWB_SEEDS=0:1000 pytest tests/soundness/test_properties.py
"""

from itertools import product

import hostile_cases
import numpy as np
import pytest
from hostile_cases import TABLES, seeds
from oracles import balanced_program, check_result, check_shares, dual_value
from scipy.spatial.distance import cdist, pdist

import metricwb as mwb

pytestmark = pytest.mark.filterwarnings("error")


def check_proof(result, case, costs):
    check_result(result, costs, case.masses, case.limits if "weight_limits" in case.options else None)


@pytest.mark.parametrize("seed", seeds(12))
def test_weights_of_twin_atoms_on_few_distinct_rows(seed):
    case = hostile_cases.ratings(seed)
    check_proof(mwb.fixed_support(case.measures, case.atoms, **case.options), case, case.costs)


@pytest.mark.parametrize("seed", seeds(8))
def test_search_on_few_distinct_rows(seed):
    case = hostile_cases.ratings(seed)
    result = mwb.barycenter(case.measures, case.k, **case.options)
    power, unit = case.options["power"], case.atoms.max()
    check_proof(result, case, [cdist(each.points, result.support) ** power for each in case.measures])
    assert (
        result.cost
        <= 1.01 * mwb.fixed_support(case.measures, case.atoms, **case.options).cost + 1e-12 * unit**power
    )
    if "weight_limits" not in case.options:
        assert pdist(result.support).min(initial=np.inf) > 1e-9 * unit


# In the two named cases, the forbidden pairs of a measure of weight 0 raise the cost of the other.
@pytest.mark.parametrize(
    ("kind", "seed"), sorted({*product(["ratings", *TABLES], seeds(4)), ("faint", 7038), ("faint", 7243)})
)
def test_weights_under_a_balance_and_a_capacity(kind, seed):
    rng = np.random.default_rng(seed)
    case = hostile_cases.ratings(seed) if kind == "ratings" else hostile_cases.table(seed, kind)
    case = case if kind == "ratings" else hostile_cases.on_some_atoms(case, seed)
    (left, _), totals = case.options["outliers"], np.array([[each.weights.sum()] for each in case.measures])
    balance, capacity = (
        rng.choice([0, 0.3, 0.9, 0.9999]),
        rng.choice([np.inf, 1, 1.5]) * totals.max() / case.k,
    )
    options = case.options | {
        "outliers": left,
        "weight_limits": None,
        "balance": balance,
        "capacity": capacity,
    }
    rule, free = (balance, capacity / totals, (0, np.inf)), [np.where(c < np.inf, 0, c) for c in case.costs]
    if kind != "ratings" and balanced_program(free, case.masses, np.ones(len(totals)), left, *rule) == np.inf:
        with pytest.raises(mwb.InputError, match="unreachable"):
            mwb.fixed_support(case.measures, case.atoms, **options)
        return
    result = mwb.fixed_support(case.measures, case.atoms, **options)
    check_shares(result, case.costs, case.masses, *rule)
    rounding = 1e-9 * np.abs(result.measure_weights @ np.abs(result.potentials[:, :-1])).max() + 1e-14
    assert dual_value(result, case.costs, case.masses, *rule) == pytest.approx(result.cost, 1e-6, rounding)


def check_against_the_optimum(solve, case, excess):
    if (optimum := hostile_cases.optimum(case)) == np.inf:
        with pytest.raises(
            mwb.InputError, match=r"unreachable: (an integer program proves that )?no plan onto"
        ):
            solve()
    else:
        assert optimum * (1 - 1e-5) <= solve().cost <= optimum * (1 + excess)


@pytest.mark.parametrize("seed", seeds(10))
@pytest.mark.parametrize("kind", TABLES)
def test_weights_on_a_table(kind, seed):
    case = hostile_cases.on_some_atoms(hostile_cases.table(seed, kind), seed)
    check_against_the_optimum(
        lambda: mwb.fixed_support(case.measures, case.atoms, **case.options), case, 1e-5
    )


# The named cases show a faint measure's constraint, a mark that sets the scale, and two faults of presolve.
@pytest.mark.parametrize(
    ("kind", "seed"),
    sorted({*product(TABLES, seeds(6)), ("faint", 82), ("marked", 147), ("forbidden", 188), ("wide", 9168)}),
)
def test_search_on_a_table(kind, seed):
    case = hostile_cases.table(seed, kind)
    check_against_the_optimum(lambda: mwb.barycenter(case.measures, case.k, **case.options), case, 0.01)


@pytest.mark.parametrize("seed", seeds(1))
def test_search_on_a_tight_cover(seed):
    case = hostile_cases.depots(seed)
    check_against_the_optimum(lambda: mwb.barycenter(case.measures, case.k, **case.options), case, 0.01)


# The optima are those of `hostile_cases.optimum`, which takes several seconds for each.
@pytest.mark.parametrize(
    ("seed", "optimum"),
    [
        (5003, 0.01772715086),  # Most clients reach one atom alone.
        (5032, 0.02308904933),  # The same with a mark for "no route".
        (5039, 0.11434235345),  # Cheaper covers miss the weight limits by very little.
        (5111, 2.2167642409e16),  # The mark cannot be avoided.
        (5188, 0.02656144878),  # On the best covers of the pooled points, the measures cannot agree.
        (7030, 0.11855231718),  # Few random changes lead to a cover.
        (7145, 0.02125878392),  # The best swap is first tried in a batch that fails.
        (8031, 0.01455162079),  # The p-medians around new atoms are seldom covers.
    ],
)
def test_search_on_a_tight_cover_with_many_local_optima(seed, optimum):
    case = hostile_cases.depots(seed)
    cost = mwb.barycenter(case.measures, case.k, **case.options).cost
    assert optimum * (1 - 1e-5) <= cost <= optimum * 1.01
