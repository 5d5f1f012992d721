import numpy as np
import pytest
from benchmarks.baselines import BASELINES, fair_assignment, own_cost, trimmed_lloyd
from oracles import full_lp
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

import metricwb as mwb


@pytest.fixture(scope="module")
def noisy():
    """Two groups around (0, 0) and (10, 0), each with a tenth of its points far away."""
    rng = np.random.default_rng(0)
    sites = np.repeat([[0.0, 0.0], [10.0, 0.0]], [18, 18], axis=0)
    return [np.vstack([rng.normal(sites, 0.3), rng.uniform(-60, 60, (4, 2))]) for _ in range(2)]


@pytest.mark.parametrize("name", BASELINES)
def test_a_baseline_gives_k_weighted_atoms_no_better_than_their_exact_weights(name, noisy):
    support, weights = BASELINES[name](noisy, 2, 0.1, np.random.default_rng(1))
    assert support.shape == (2, 2)
    assert weights.shape == (2,)
    assert weights.min() >= 0
    costs = [cdist(points, support, "sqeuclidean") for points in noisy]
    exact = full_lp(costs, [np.full(40, 1 / 40)] * 2, [0.5, 0.5], (0.1, 0.0))
    assert own_cost(noisy, support, weights, 0.1) >= exact * (1 - 1e-9)


@pytest.mark.parametrize(
    ("robust", "plain"),
    [
        ("k-means--", "k-means--, plain"),
        ("fair clustering", "fair clustering, plain"),
        ("POT total variation", "POT balanced"),
    ],
)
def test_discarding_outliers_pays_on_noisy_data(robust, plain, noisy):
    costs = [
        mwb.fixed_support(
            noisy, BASELINES[name](noisy, 2, 0.1, np.random.default_rng(1))[0], outliers=0.1
        ).cost
        for name in (robust, plain)
    ]
    assert costs[0] < costs[1]


def test_own_cost_keeps_the_weights_and_spends_the_budget():
    # The atom at 10 needs 0.4: the point at 10 brings 0.2, and 0.2 must come from 0.
    points = np.array([[0.0], [0.0], [0.0], [10.0], [500.0]])
    assert own_cost([points], np.array([[0.0], [10.0]]), [1, 1], 0.2) == pytest.approx(20)


def test_trimmed_lloyd_splits_the_point_on_the_border():
    cost, centres = trimmed_lloyd(np.array([[0.0], [3.0], [90.0]]), np.full(3, 1 / 3), np.array([[0.0]]), 0.5)
    assert centres[0, 0] == pytest.approx(1)
    assert cost == pytest.approx(1 / 3 + 4 / 6)


@pytest.mark.parametrize("slack", [0.0, 0.2])
@pytest.mark.parametrize("seed", range(3))
def test_fair_assignment_solves_the_lp_of_bera_et_al(seed, slack):
    rng = np.random.default_rng(seed)
    groups = np.repeat([0, 1, 2], [40, 15, 5])
    mass = rng.uniform(0.5, 1.5, 60)
    costs = cdist(rng.normal(groups[:, None], size=(60, 2)), rng.normal(1, 1.5, (4, 2)), "sqeuclidean")
    shares = np.bincount(groups, mass) / mass.sum()
    rows = [(groups == g) - shares[g] / (1 - slack) for g in range(3)]
    rows += [shares[g] * (1 - slack) - (groups == g) for g in range(3)]
    in_full = linprog(
        costs.ravel(), np.kron(rows, np.eye(4)), np.zeros(24), np.kron(np.eye(60), np.ones(4)), mass
    )

    cost, loads = fair_assignment(costs, mass, groups, slack, gap=1e-9)

    assert in_full.fun > 1.01 * mass @ costs.min(axis=1)
    assert cost == pytest.approx(in_full.fun, rel=1e-7)
    assert (loads <= np.outer(shares / (1 - slack), loads.sum(axis=0)) + 1e-7).all()
    assert (loads >= np.outer(shares * (1 - slack), loads.sum(axis=0)) - 1e-7).all()
