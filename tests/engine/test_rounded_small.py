"""Rounding where single points matter: small groups, tiny problems, ties, and what follows a miss."""

import itertools
import pickle
import warnings

import numpy as np
import pytest
from hostile_cases import seeds
from oracles import balanced_program
from scipy.spatial.distance import cdist

import metricwb as mwb

pytestmark = pytest.mark.filterwarnings("error")

TOO_SMALL = "fewer points than there are atoms in use"


def quietly_rounded(result, *metric):
    with warnings.catch_warnings(action="ignore", category=mwb.MetricwbWarning):
        return result.rounded(*metric)


def uniform(points):
    return [np.full(len(own), 1 / len(own)) for own in points]


def ratios(shares):
    most = shares.max(axis=0)
    return np.where(most > 0, shares.min(axis=0) / np.where(most > 0, most, 1), 1)


@pytest.mark.parametrize("balance", [0.8, 1])
def test_one_person_goes_to_the_nearest_atom_and_is_named(balance):
    groups = {"many": [0] * 8 + [100] * 2, "one": [100]}
    result = mwb.fixed_support(groups, [0, 100], balance=balance, measure_weights="size")
    with pytest.warns(mwb.MetricwbWarning, match=f"measure 'one' has {TOO_SMALL}"):
        whole = result.rounded()
    assert [labels.tolist() for labels in whole.labels] == [[0] * 8 + [1] * 2, [1]]
    assert whole.cost == 0
    assert "the balance is" not in whole.relaxed


@pytest.mark.parametrize("seed", seeds(8))
def test_small_groups_go_to_their_nearest_atoms_and_bind_nobody(seed):
    rng = np.random.default_rng(seed)
    support = 6.0 * np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
    sizes = rng.permutation(
        [rng.integers(16, 22), rng.integers(16, 22), rng.integers(1, 4), rng.integers(1, 4)]
    )
    points = [support[rng.permutation(max(n, 4))[:n] % 4] + 2 * rng.normal(size=(n, 2)) for n in sizes]
    balance, left = rng.choice([0.5, 0.8]), rng.choice([0, 0.1])
    result = mwb.fixed_support(points, support, balance=balance, outliers=left, measure_weights="size")
    small, large = np.flatnonzero(sizes < 4), np.flatnonzero(sizes >= 4)
    with pytest.warns(mwb.MetricwbWarning, match=f"the measures {small[0]}, {small[1]} have {TOO_SMALL}"):
        whole = result.rounded()
    costs = [cdist(own, support, "sqeuclidean") for own in points]
    for j in small:
        assert whole.labels[j].tolist() == costs[j].argmin(axis=1).tolist()
    weights, masses = sizes[large] / sizes[large].sum(), uniform([points[j] for j in large])
    best = balanced_program([costs[j] for j in large], masses, weights, left, balance, np.inf, whole=True)
    assert weights @ whole.measure_costs[large] == pytest.approx(best, rel=1e-6)
    assert ratios(whole.shares[large]).min() >= balance - 1e-9
    paid = [
        own[labels >= 0, labels[labels >= 0]].sum() for own, labels in zip(costs, whole.labels, strict=True)
    ]
    assert whole.cost == pytest.approx(sum(paid) / sizes.sum())


def test_a_small_group_keeps_the_capacity_and_counts_only_points_with_mass():
    pair = mwb.Measure([0, 1, 10, 20], [4, 4, 0, 0])
    result = mwb.fixed_support([[0, 10, 20] * 4, pair], [0, 10, 20], balance=0.5, capacity=5)
    with pytest.warns(mwb.MetricwbWarning, match=f"measure 1 has {TOO_SMALL}"):
        whole = result.rounded()
    assert whole.labels[1][:2].tolist() == [0, 1]
    assert whole.labels[0].tolist() == [0, 1, 2] * 4


def test_a_small_group_that_is_placed_goes_to_its_nearest_atom():
    placed = mwb.fixed_support([[0, 0, 0, 100]], [0, 100]).assign([[100]])
    with pytest.warns(mwb.MetricwbWarning, match=TOO_SMALL):
        assert placed.rounded().labels[0].tolist() == [1]


def test_a_small_group_on_dask_as_in_memory():
    import dask.array as da

    rng = np.random.default_rng(0)
    points = [rng.normal(size=(n, 2)) for n in (90, 2, 70)]
    support, options = rng.normal(size=(3, 2)), {"balance": 0.8, "measure_weights": "size"}
    local = quietly_rounded(mwb.fixed_support(points, support, **options))
    lazy = [da.from_array(own, chunks=(50, 2)) for own in points]
    remote = quietly_rounded(mwb.fixed_support(lazy, support, **options))
    assert TOO_SMALL in remote.relaxed
    for there, here in zip(remote.labels, local.labels, strict=True):
        assert there.compute().tolist() == here.tolist()


@pytest.mark.parametrize("seed", seeds(8))
def test_seven_and_nine_points_get_the_optimum(seed):
    rng = np.random.default_rng(seed)
    points, support = [rng.normal(size=(n, 2)) for n in (7, 9)], rng.normal(size=(2 + seed % 2, 2))
    weights = [rng.integers(1, 9, n) if seed % 4 > 1 else np.ones(n) for n in (7, 9)]
    left = rng.choice([0, 0.25])
    whole = mwb.fixed_support(
        list(map(mwb.Measure, points, weights)), support, balance=0.99, outliers=left
    ).rounded()
    costs, masses = (
        [cdist(own, support, "sqeuclidean") for own in points],
        [own / own.sum() for own in weights],
    )
    best = balanced_program(costs, masses, [0.5, 0.5], left, 0.99, np.inf, whole=True)
    assert whole.cost == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", seeds(12))
def test_no_labels_are_cheaper_and_as_balanced_in_every_atom(seed):
    rng = np.random.default_rng(seed)
    points, support = [rng.normal(size=(n, 2)) for n in (4, 5)], rng.normal(size=(3, 2)) / 2
    whole = quietly_rounded(mwb.fixed_support(points, support))
    labels = np.eye(3)[np.array(list(itertools.product(range(3), repeat=9)))]
    costs = np.vstack([cdist(own, support, "sqeuclidean") / len(own) / 2 for own in points])
    shares = np.array([labels[:, :4].mean(axis=1), labels[:, 4:].mean(axis=1)])
    is_as_balanced = (ratios(shares) >= ratios(whole.shares) - 1e-9).all(axis=1)
    assert whole.cost == pytest.approx((labels[is_as_balanced] * costs).sum(axis=(1, 2)).min(), rel=1e-6)


@pytest.mark.parametrize(("atoms", "balance"), [(3, 0.8), (4, 1), (10, 0.8)])
def test_groups_of_fifty_thousand_five_hundred_and_five(atoms, balance):
    rng = np.random.default_rng(0)
    points, support = [rng.normal(size=(n, 2)) for n in (50_000, 500, 5)], rng.normal(size=(atoms, 2))
    result = mwb.fixed_support(points, support, balance=balance, measure_weights="size")
    whole = quietly_rounded(result)
    shares = np.array([np.bincount(own, minlength=atoms) / len(own) for own in whole.labels])
    assert ratios(shares[:2] if atoms > 5 else shares).min() >= balance - 1e-9
    assert whole.cost < (1.1 if balance == 1 else 1.001) * result.cost


@pytest.mark.parametrize("seed", seeds(24))
def test_a_saved_or_pickled_result_is_rounded_as_the_live_one(seed, tmp_path):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 25, rng.integers(1, 4))
    # Points on a grid have many ties, which the last digit of a mass would decide.
    measures = [
        mwb.Measure(rng.integers(0, 4, (n, 2)), rng.integers(1, 7, n) if seed % 2 else None) for n in sizes
    ]
    most = max(len(each) if each.weights is None else each.weights.sum() for each in measures)
    result = mwb.fixed_support(
        measures,
        rng.integers(0, 4, (3, 2)),
        outliers=rng.choice([0, 0.1]),
        power=rng.choice([1, 2]),
        metric="manhattan",
        measure_weights=rng.random(len(sizes)),
        balance=rng.choice([0, 0.5, 1]),
        capacity=rng.choice([0.45 * most, np.inf]),
    )
    result.save(tmp_path / "result.mwb")
    live = quietly_rounded(result)
    for copy in mwb.load(tmp_path / "result.mwb"), pickle.loads(pickle.dumps(result)):
        again = quietly_rounded(copy)
        assert (again.cost, again.relaxed) == (live.cost, live.relaxed)
        assert np.concatenate(again.labels).tolist() == np.concatenate(live.labels).tolist()


def test_the_lower_bound_is_kept_only_with_every_option():
    def exact(capacity):
        clients = mwb.Measure([0, 1, 9], [4, 4, 4])
        return mwb.barycenter([clients], 2, sites=[0, 9], method="exact", capacity=capacity)

    kept, missed = exact(8), exact(6)
    assert kept.rounded().lower_bound == kept.lower_bound == pytest.approx(1 / 3, rel=1e-5)
    whole = quietly_rounded(missed)
    assert whole.cost < missed.lower_bound
    assert whole.lower_bound is None


def test_new_points_are_placed_after_a_missed_capacity():
    whole = quietly_rounded(mwb.fixed_support([mwb.Measure([0, 1, 9], [3, 3, 2])], [0, 9], capacity=4))
    placed = whole.assign([[0, 1, 2, 3, 4, 8, 9, 9]])
    assert placed.labels[0].tolist() == [0, 0, 0, 0, 1, 1, 1, 1]
    assert placed.cost == pytest.approx((1 + 4 + 9 + 25 + 1) / 8)


def test_new_points_keep_weight_limits_that_the_rounding_missed():
    fitted = mwb.fixed_support([mwb.Measure([0, 1, 9], [3, 3, 2])], [0, 9], weight_limits=(0.45, 0.55))
    placed = quietly_rounded(fitted).assign([np.arange(20) / 2])
    assert (np.abs(placed.shares - 0.5) <= 0.05 + 1e-12).all()


@pytest.mark.parametrize(
    ("points", "cause"), [(8, "the balance with the fitted weights; raise"), (9, "but 2 atoms hold 8; raise")]
)
def test_too_little_capacity_for_new_points_is_said_in_terms_of_what_was_set(points, cause):
    fitted = mwb.fixed_support([[0, 0, 0, 9]], [0, 9], capacity=4)
    with pytest.raises(mwb.InputError, match=cause) as caught:
        fitted.assign([np.arange(points)])
    assert "limit" not in str(caught.value)
    assert fitted.assign([np.arange(8)], balance=0.5).shares[0].tolist() == pytest.approx([0.5, 0.5])
