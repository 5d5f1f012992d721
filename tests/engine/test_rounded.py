"""Whole points, against an integer program over all of them."""

import warnings

import numpy as np
import pytest
from hostile_cases import seeds
from oracles import balanced_program, check_shares
from scipy.spatial.distance import cdist

import metricwb as mwb

pytestmark = pytest.mark.filterwarnings("error")


def check_whole(result, costs, masses, *rule):
    check_shares(result, costs, masses, *rule)
    for plan, labels, mass in zip(result.plans, result.labels, masses, strict=True):
        expected = (labels[:, None] == np.arange(len(result.support))) * mass[:, None]
        np.testing.assert_allclose(plan.toarray(), expected, atol=1e-15)


@pytest.mark.parametrize("seed", seeds(20))
def test_small_problems_against_the_best_whole_points(seed):
    rng = np.random.default_rng(seed)
    m, k, left = int(rng.integers(1, 4)), int(rng.integers(2, 4)), rng.choice([0, 0.1])
    balance, is_weighted = rng.choice([0, 0.5, 0.8]), rng.random() < 0.5
    sizes = rng.integers(12, 20, m)
    table = cdist(
        rng.normal(size=(sizes.sum(), 2)) + rng.normal(size=(m, 2)).repeat(sizes, axis=0),
        rng.normal(size=(k, 2)),
    )
    table[rng.random(len(table)) < 0.1, 0] = np.inf
    rows = np.split(np.arange(len(table)), np.cumsum(sizes)[:-1])
    weights = [rng.integers(1, 9, n) if is_weighted else np.ones(n) for n in sizes]
    totals = np.array([[own.sum()] for own in weights])
    capacity = rng.uniform(1.05, 1.4, k) * totals.max() / k if m == 1 or rng.random() < 0.6 else np.inf
    limits = (0.5 * (1 - left) / k, np.inf) if rng.random() < 0.3 else (0.0, np.inf)
    options = {
        "outliers": left,
        "balance": balance,
        "capacity": capacity,
        "weight_limits": limits,
        "power": 1,
    }
    result = mwb.fixed_support(
        list(map(mwb.Measure, rows, weights)), range(k), metric=mwb.metrics.CostTable(table), **options
    )
    costs, masses = [table[own] for own in rows], [own / own.sum() for own in weights]
    rule = balance, capacity / totals, limits
    best = balanced_program(costs, masses, np.ones(m) / m, left, *rule, whole=True)
    if best == np.inf:
        with pytest.warns(mwb.MetricwbWarning, match="no whole points were found"):
            check_whole(result.rounded(), costs, masses, 0)
        return
    whole = result.rounded()
    check_whole(whole, costs, masses, *rule)
    assert best * (1 - 1e-6) <= whole.cost <= best * 1.002
    assert whole.weights_gap == pytest.approx(1 - result.cost / whole.cost, abs=1e-7)
    assert whole.rounded() is whole


def clouds(sizes, weighted=False):
    rng = np.random.default_rng(0)
    points = [rng.normal(size=(n, 2)) + 0.5 * rng.normal(size=2) for n in sizes]
    weights = [rng.lognormal(0, 0.5, n) if weighted else np.ones(n) for n in sizes]
    support = rng.normal(size=(6, 2))
    costs, masses = (
        [cdist(own, support, "sqeuclidean") for own in points],
        [own / own.sum() for own in weights],
    )
    return list(map(mwb.Measure, points, weights)), support, costs, masses


@pytest.mark.parametrize(
    ("sizes", "weighted", "balance"),
    [((3000, 173), False, 0.8), ((100,) * 30, False, 1), ((900, 700), True, 0.7)],
)
def test_many_points_keep_the_rule_at_little_cost(sizes, weighted, balance, streamed):
    measures, support, costs, masses = clouds(sizes, weighted)
    totals = np.array([[each.weights.sum()] for each in measures])
    result = mwb.fixed_support(measures, support, outliers=0.05, balance=balance, capacity=0.2 * totals.max())
    whole = result.rounded()
    check_whole(whole, costs, masses, balance, 0.2 * totals.max() / totals)
    assert result.cost * (1 - 1e-9) <= whole.cost < 1.01 * result.cost


@pytest.mark.parametrize("outliers", [0, 0.02])
def test_atoms_that_hold_less_than_a_point_of_a_small_group_grow_or_are_emptied(outliers):
    rng, sizes = np.random.default_rng(0), (20_000, 12_000, 130, 41)
    points = [np.abs(rng.standard_t(2, (n, 1))) for n in sizes]
    support = np.array([[0.3], [1], [2], [4], [6], [8], [11], [15], [22]])
    result = mwb.fixed_support(points, support, outliers=outliers, balance=0.8, measure_weights="size")
    assert 0 < result.shares[-1][result.weights > 0].min() * sizes[-1] < 0.5
    whole = result.rounded()
    costs = [cdist(own, support, "sqeuclidean") for own in points]
    check_whole(whole, costs, [np.full(n, 1 / n) for n in sizes], 0.8)
    assert np.count_nonzero(whole.weights) > np.count_nonzero(result.weights) / 2
    assert whole.weights_gap == pytest.approx(1 - result.cost / whole.cost, abs=1e-7)


def test_a_client_that_fits_nowhere_overloads_one_atom_alone():
    rng = np.random.default_rng(0)
    demands = np.append(150, rng.integers(1, 4, 300))
    result = mwb.fixed_support([mwb.Measure(rng.random((301, 2)), demands)], rng.random((10, 2)), capacity=90)
    with pytest.warns(mwb.MetricwbWarning, match="takes 150 of measure 0, which is 60 over"):
        loads = np.sort(np.bincount(result.rounded().labels[0], demands))
    assert loads[-2] <= 90


def test_equal_shares_that_only_one_atom_could_keep_are_missed_and_said():
    measures, support, costs, masses = clouds((100, 101))
    result = mwb.fixed_support(measures, support)
    with pytest.warns(mwb.MetricwbWarning, match=r"the balance is 0\.9\d+, which is 0\.0\d+ below 1"):
        whole = result.rounded()
    check_whole(whole, costs, masses, 0.9)
    assert np.abs(whole.shares - result.shares).max() < 0.015
    assert "below 1" in whole.relaxed


def test_a_capacity_that_whole_points_cannot_keep_is_missed_by_the_least():
    result = mwb.fixed_support([mwb.Measure([0, 1, 9], [4, 4, 4])], [0, 9], capacity=6)
    with pytest.warns(mwb.MetricwbWarning, match="takes 8 of measure 0, which is 2 over its capacity of 6"):
        assert result.rounded().labels[0].tolist() == [0, 0, 1]


def test_placed_points_keep_the_capacity_where_they_must_miss_the_weights():
    fitted = mwb.fixed_support([[0, 9]], [0, 9], capacity=[5, 9])
    with pytest.warns(mwb.MetricwbWarning, match="its limit of 0.5, which comes from the fitted weights"):
        whole = fitted.assign([mwb.Measure([0, 9], [6, 4])]).rounded()
    assert whole.shares[0, 0] <= 0.5


def test_labels_that_overload_an_atom_are_said_and_mended():
    result = mwb.fixed_support([mwb.Measure([0, 1, 2, 9], [2, 2, 3, 1])], [0, 9], weight_limits=(None, 0.75))
    assert "share 0.875 of measure 0, which is 0.125 above its limit of 0.75; rounded()" in repr(result)
    assert result.rounded().shares.max() <= 0.75
    assert "limit of" not in repr(result.rounded())


def test_spare_mass_still_holds_every_measure():
    measures, support, _, _ = clouds((40, 50))
    with warnings.catch_warnings(action="error"):
        whole = mwb.fixed_support(measures, support, outliers=(0.1, 0.2)).rounded()
    assert (whole.shares <= whole.weights + 1e-12).all()
    assert whole.weights.sum() == pytest.approx(1.1)


def test_a_loaded_result_asks_for_its_table(tmp_path):
    table = mwb.metrics.CostTable([[1, 5], [2, 4], [3, 4]])
    mwb.fixed_support([[0, 1, 2]], [0, 1], metric=table, capacity=2.5).save(tmp_path / "result.mwb")
    with pytest.raises(mwb.InputError, match="pass the metric"):
        mwb.load(tmp_path / "result.mwb").rounded()
    assert mwb.load(tmp_path / "result.mwb").rounded(table).labels[0].tolist() == [0, 0, 1]


def test_a_second_round_with_a_greater_overload_is_not_kept(monkeypatch):
    rng = np.random.default_rng(0)
    measure = mwb.Measure(rng.normal(size=(16, 2)), rng.lognormal(0, 1, 16))
    result = mwb.fixed_support([measure], rng.normal(size=(3, 2)), weight_limits=(0, 1 / 3))
    monkeypatch.setattr("metricwb.lp.integral.rounding._MOVES", 1)

    def overload(factor):
        monkeypatch.setattr("metricwb.lp.integral.rounding._MORE_MOVES", factor)
        with pytest.warns(mwb.MetricwbWarning, match="above its limit"):
            return (result.rounded().shares - 1 / 3).clip(0).sum()

    # At the factor 1 the second round repeats the first. At a lower one it has too few candidates.
    assert overload(0.01) <= overload(1) + 1e-12
