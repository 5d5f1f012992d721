"""Balance and capacity through every public function, against integer programs."""

import pickle
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hostile_cases import seeds
from oracles import balanced_program, check_shares
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.methods import auto
from metricwb.metrics import CostTable

pytestmark = pytest.mark.filterwarnings("error")


class Case(NamedTuple):
    measures: list
    table: np.ndarray
    k: int
    options: dict

    def costs(self, sites=slice(None)):
        return [self.table[each.points][:, sites] for each in self.measures]

    @property
    def masses(self):
        return [each.weights / each.weights.sum() for each in self.measures]

    def rule(self, sites=slice(None)):
        capacity = np.broadcast_to(self.options.get("capacity", np.inf), self.table.shape[1])[sites]
        ceilings = capacity / np.array([[each.weights.sum()] for each in self.measures])
        return self.options["balance"], ceilings, self.options.get("weight_limits", (0.0, np.inf))

    def optimum(self):
        shares, kept = self.options["measure_weights"], len(self.options.get("keep", ()))
        given = self.costs(), self.masses, shares / shares.sum(), self.options["outliers"], *self.rule()
        return balanced_program(*given, k=self.k, kept=kept)


def stores(seed):
    """A small cost table, with any mix of outliers, kept sites, limits, forbidden pairs and capacities."""
    rng = np.random.default_rng([seed, 22])
    m, k, left = int(rng.integers(1, 4)), int(rng.integers(2, 5)), rng.choice([0, 0, 0.1])
    places = rng.normal(size=(36, 2)) + 3 * rng.normal(size=(3, 2))[np.arange(36) // 12]
    table = cdist(places, places[rng.choice(36, 11)] + rng.normal(size=(11, 2))) ** rng.choice([1, 2])
    if rng.random() < 0.3:
        table[table > np.quantile(table, 0.6)] = np.inf
    odds = [rng.dirichlet(np.ones(3) * 2).repeat(12) / 12 for _ in range(m)]
    rows = [np.sort(rng.choice(36, rng.integers(8, 14), replace=False, p=own)) for own in odds]
    measures = [mwb.Measure(own, rng.integers(1, 6, len(own))) for own in rows]
    options = {
        "metric": CostTable(table),
        "power": 1,
        "outliers": left,
        "balance": rng.choice([0, 0.5, 0.8, 1]),
    }
    options["measure_weights"] = rng.choice([1.0, 1.0, 3.0], m)
    needed = (1 - left) * max(each.weights.sum() for each in measures) / k
    if (kind := rng.integers(4)) or options["balance"] == 1 or m == 1:
        options["capacity"] = 1.1 * needed if kind == 1 else needed * rng.uniform(0.4, 1.7, 11)
    if rng.random() < 0.25:
        options["keep"] = [0]
    if rng.random() < 0.25:
        options["weight_limits"] = tuple(np.array([rng.choice([0, 0.6]), 1.4]) * (1 - left) / k)
    return Case(measures, table, k, options)


@pytest.mark.parametrize("seed", seeds(24))
def test_the_search_the_exact_method_and_the_bound_against_an_integer_program(seed):
    case = stores(seed)
    if (optimum := case.optimum()) == np.inf:
        with pytest.raises(mwb.InputError, match=r"capacity is lacking|proves that no plan"):
            mwb.barycenter(case.measures, case.k, **case.options)
        return
    result = mwb.barycenter(case.measures, case.k, **case.options)
    check_shares(result, case.costs(result.support), case.masses, *case.rule(result.support))
    assert optimum * (1 - 1e-6) <= result.cost <= 1.01 * optimum
    assert result.guarantee is None
    if seed % 3 == 0:
        exact = mwb.barycenter(case.measures, case.k, method="exact", **case.options)
        assert (exact.cost, exact.guarantee.value) == (pytest.approx(optimum, rel=1e-5), 1)
        bound = mwb.lower_bound(case.measures, case.k, result=result, **case.options)
        assert 0.75 * optimum <= bound <= optimum * (1 + 1e-6)


def groups(seed=0, sizes=(90, 61)):
    """Three clusters, of which the two measures hold very different shares."""
    rng, centres = np.random.default_rng(seed), np.array([[0, 0], [6, 0], [0, 6]])
    odds = [0.6, 0.3, 0.1], [0.2, 0.3, 0.5]
    return [
        centres[rng.choice(3, n, p=p)] + rng.normal(size=(n, 2)) for n, p in zip(sizes, odds, strict=True)
    ]


def squares(measures, support):
    return [cdist(points, support, "sqeuclidean") for points in measures], [
        np.full(len(p), 1 / len(p)) for p in measures
    ]


def test_free_atoms_stand_at_the_means_of_optimal_plans_and_are_certified():
    measures = groups()
    result = mwb.barycenter(measures, 3, balance=0.6, outliers=0.05, capacity=38)
    given, ceilings = squares(measures, result.support), 38 / np.array([[90], [61]])
    check_shares(result, *given, 0.6, ceilings)
    assert result.cost == pytest.approx(balanced_program(*given, [0.5, 0.5], 0.05, 0.6, ceilings), rel=1e-7)
    sums = sum(plan.T @ points for plan, points in zip(result.plans, measures, strict=True))
    np.testing.assert_allclose(result.support, sums / result.shares.sum(axis=0)[:, None], atol=1e-9)
    bound = mwb.lower_bound(measures, 3, balance=0.6, outliers=0.05, capacity=38, result=result, effort=0.1)
    assert 0.9 * result.cost < bound <= result.cost


@pytest.mark.parametrize("balance", [0, 0.5])
def test_no_bound_on_free_atoms_assumes_equal_shares(balance):
    # In nine dimensions the bounds are those from pairs of measures and the semidefinite one.
    measures = [
        np.hstack([points[:25], np.random.default_rng(0).normal(0, 0.1, (25, 7))]) for points in groups()
    ]
    result = mwb.barycenter(measures, 3, balance=balance, keep=measures[0][:1])
    assert (
        0.4 * result.cost
        < mwb.lower_bound(measures, 3, balance=balance, keep=measures[0][:1], effort=0.1)
        <= result.cost
    )


def test_a_balance_of_0_is_k_means_on_the_pooled_points():
    from sklearn.cluster import KMeans

    measures = groups()
    result = mwb.barycenter(measures, 3, balance=0, measure_weights="size")
    assert 151 * result.cost == pytest.approx(
        KMeans(3, n_init=10, random_state=0).fit(np.vstack(measures)).inertia_
    )
    np.testing.assert_array_equal(result.labels[1], result.nearest(measures[1]))


def test_a_sweep_over_balance_never_rises_as_the_rule_loosens(short_search):
    swept = mwb.sweep(groups(), [2, 3], balance=[0, 1, 0.7])
    assert list(swept.results) == [(k, 0.0, balance) for balance in (1, 0.7, 0) for k in (2, 3)]
    costs = swept.to_frame().pivot(index="k", columns="balance", values="cost")
    assert (costs.diff(axis=1).iloc[:, 1:] > 0).all(axis=None)
    assert "balance" in repr(swept)
    assert mwb.plots.plot_sweep(swept).get_xlabel() == "balance"
    assert list(mwb.sweep(groups(), 2, balance=0.7).results) == [(2, 0.0)]


@pytest.mark.parametrize("metric", [lambda a, b: abs(a[0] - b[0]) + abs(a[1] - b[1]), "manhattan"])
def test_many_sites_of_which_few_are_roomy(metric, monkeypatch):
    monkeypatch.setattr(
        auto, "Budgets", partial(auto.Budgets, table_pairs=3000, whole_calls_an_atom=1, whole_calls=1)
    )
    measures, sites = groups(), np.random.default_rng(1).uniform(-2, 8, (400, 2))
    capacity = np.where(np.arange(400) % 100 == 7, 31, 2)
    result = mwb.barycenter(measures, 3, metric=metric, power=1, sites=sites, capacity=capacity, balance=0.5)
    triples = [np.delete(sites[7::100], out, axis=0) for out in range(4)]
    best = min(
        mwb.fixed_support(measures, each, metric="manhattan", power=1, capacity=31, balance=0.5).cost
        for each in triples
    )
    assert (result.cost, result.capacity.tolist()) == (pytest.approx(best), [31] * 3)


TOWNS = CostTable([[1, 5, 9], [2, 4, 9], [3, 4, 9]], list("abc"), [30, 10, 20])


@pytest.mark.parametrize(
    "capacity", [[1, 2, 0], {10: 2, 20: 0, 30: 1}, pd.Series([2, 0, 1], [10, 20, 30]), pd.Series([1, 2, 0])]
)
def test_capacities_go_by_order_or_by_label(capacity):
    for result in (
        mwb.barycenter([list("abc")], 2, metric=TOWNS, power=1, capacity=capacity),
        mwb.fixed_support([list("abc")], [30, 10, 20], metric=TOWNS, power=1, capacity=capacity),
    ):
        assert (result.support[result.labels[0]].tolist(), result.cost) == ([30, 10, 10], pytest.approx(3))


def test_a_kept_atom_outside_the_sites_takes_its_capacity_by_label():
    options = {"metric": TOWNS, "power": 1, "sites": [10, 20], "keep": [30]}
    assert mwb.barycenter([list("abc")], 2, capacity={10: 2, 20: 0, 30: 1}, **options).cost == pytest.approx(
        3
    )
    with pytest.raises(mwb.InputError, match="the atom 30 is no site"):
        mwb.barycenter([list("abc")], 2, capacity=[2, 0], **options)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"balance": 80}, mwb.InputError, "balance is 80; give a ratio"),
        ({"balance": np.nan}, mwb.InputError, "balance is nan"),
        ({"balance": True}, TypeError, "balance is True"),
        ({"balance": 0.8, "outliers": (0, 0.5)}, mwb.InputError, "spare mass"),
        ({"capacity": 3, "outliers": (0, 0.5)}, mwb.InputError, "spare mass"),
        ({"capacity": "big"}, TypeError, "capacity is 'big'"),
        ({"capacity": -1}, mwb.InputError, "capacity is -1"),
        ({"capacity": [3, 3]}, mwb.InputError, "atoms may lie anywhere"),
        ({"capacity": [3, 3], "sites": [0, 1, 2]}, mwb.InputError, r"shape \(2,\) for 3 sites"),
        ({"capacity": [3, np.nan], "sites": [0, 1]}, mwb.InputError, r"nan for the site \[1.0\]"),
        ({"capacity": [3, 3], "sites": [1, 1]}, mwb.InputError, "listed twice"),
        ({"capacity": 2}, mwb.InputError, "lacking by 1: measure 'b' must place 5, but 2 atoms hold 4"),
        ({"capacity": 1.5, "outliers": 0.2}, mwb.InputError, "lacking by 1: .* 4 after outliers"),
        ({"capacity": [1, 2.5, 2], "sites": [0, 1, 2]}, mwb.InputError, "lacking by 0.5: .* roomiest sites"),
        (
            {"capacity": [1, 9], "sites": [0, 1], "weight_limits": (0.4, None)},
            mwb.InputError,
            "lacking by 1 at",
        ),
        ({"balance": 0.8, "method": "cluster-lp"}, mwb.InputError, "cannot honour balance"),
        ({"capacity": 3, "method": "net"}, mwb.InputError, "cannot honour capacity"),
    ],
)
def test_what_cannot_be_met_is_named(options, error, message):
    with pytest.raises(error, match=message):
        mwb.barycenter({"a": [0, 1], "b": [0, 1, 2, 3, 4]}, 2, **options)


def test_a_plugins_claims_for_equal_shares_are_dropped():
    class Claiming:
        def propose(self, problem, k, *, clusterer, rng):
            claim = mwb.Guarantee("Theorem 1", "1", "nothing")
            return mwb.methods.Proposal(np.array([[0.0], [9.0]])[:k], guarantee=claim, lower_bound=20.0)

    result = mwb.barycenter([[0, 0], [9, 9]], 2, method=Claiming(), balance=0)
    assert (result.cost, result.guarantee, result.lower_bound) == (0, None, None)
    with pytest.raises(mwb.PluginError, match=r"cannot honour capacity: .* lacking by 1"):
        mwb.barycenter([[0, 0, 0]], 3, method=Claiming(), capacity=1)


def test_a_limit_on_distance_that_only_equal_shares_break_names_the_balance():
    table, measures = CostTable([[1, np.inf], [np.inf, 1]]), [[0, 0, 1], [0, 1, 1]]
    with pytest.raises(mwb.InputError, match=r"unreachable: .*; lower balance"):
        mwb.barycenter(measures, 2, metric=table)
    assert mwb.barycenter(measures, 2, metric=table, balance=0.5).cost == pytest.approx(1)


def test_shares_are_real_under_spare_mass():
    result = mwb.fixed_support([[0, 0, 0, 9], [0, 9]], [0, 9], outliers=(0, 4))
    np.testing.assert_allclose(result.shares, [[0.75, 0.25], [0.5, 0.5]])
    np.testing.assert_allclose(result.to_frame()["share"], [0.625, 0.375])
    np.testing.assert_allclose(result.to_frame("shares")["load"], [3, 1, 1, 1])


@pytest.mark.parametrize(("balance", "share"), [(None, 0.2), (1, 0.2), (0.5, 0.4), (0, 0.6)])
def test_a_population_that_has_tripled_is_placed_as_the_balance_allows(balance, share):
    fitted = mwb.fixed_support([[0] * 8 + [9] * 2] * 2, [0, 9])
    placed = fitted.assign([[0] * 4 + [9] * 6], balance=balance)
    np.testing.assert_allclose(placed.shares, [[1 - share, share]])


def test_placing_keeps_the_fits_balance_and_capacity():
    measures = groups()
    fitted = mwb.fixed_support(measures, [[0, 0], [6, 0], [0, 6]], balance=0.6, capacity=[40, 30, 30])
    assert fitted.assign(measures).cost == pytest.approx(fitted.cost)
    with pytest.raises(mwb.InputError, match="capacity is lacking"):
        fitted.assign(groups(1, (120, 61)))
    shares = fitted.assign(groups(1, (120, 61)), capacity=np.inf).shares
    assert (shares.min(axis=0) >= 0.6 * shares.max(axis=0) - 1e-12).all()


def test_the_estimator_keeps_the_balance_on_new_rows_if_it_knows_their_groups(short_search):
    def least_ratio(labels):
        shares = pd.crosstab(labels, sex, normalize="columns")
        return (shares.min(axis=1) / shares.max(axis=1)).min()

    sex, old, new = np.repeat([0, 1], 400), np.vstack(groups(0, (400, 400))), np.vstack(groups(1, (400, 400)))
    model = mwb.RobustBarycenter(3, balance=0.8, capacity=200).fit(old, groups=sex)
    assert min(least_ratio(model.labels_), least_ratio(model.predict(new, groups=sex))) > 0.78
    assert least_ratio(model.predict(new)) < 0.4
    assert model.score(old, groups=sex) == pytest.approx(-model.cost_)


def test_saved_and_pickled_results_keep_the_new_fields(tmp_path):
    result = mwb.fixed_support(groups(), [[0, 0], [6, 0], [0, 6]], balance=0.6, capacity=[40, 30, np.inf])
    for each in result, result.rounded():
        each.save(tmp_path / "result.mwb")
        for again in mwb.load(tmp_path / "result.mwb"), pickle.loads(pickle.dumps(each)):
            assert (repr(again), again.capacity.tolist()) == (repr(each), [40, 30, np.inf])
            pd.testing.assert_frame_equal(again.to_frame("shares"), each.to_frame("shares"))
            assert again.rounded().cost == pytest.approx(result.rounded().cost)


def test_on_dask_as_in_memory(short_search):
    import dask.array as da

    measures, options = groups(sizes=(300, 200)), {"balance": 0.7, "capacity": 120, "outliers": 0.05}
    remote = mwb.barycenter([da.from_array(each, chunks=(170, 2)) for each in measures], 3, **options)
    local = mwb.fixed_support(measures, remote.support, **options)
    np.testing.assert_allclose(remote.shares, local.shares, atol=1e-9)
    whole = remote.rounded()
    counts = np.array([np.bincount(each.compute() + 1)[1:] for each in whole.labels])
    np.testing.assert_allclose(counts, whole.shares * [[300], [200]])
    assert whole.cost == pytest.approx(local.rounded().cost, rel=1e-3)
