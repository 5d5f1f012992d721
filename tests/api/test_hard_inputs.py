"""Inputs that break libraries of this kind. Each stands for a whole kind of fault."""

import copy
import pickle

import numpy as np
import pytest
from oracles import check_result, full_lp
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb import Measure

METHODS = ["auto", "cluster-lp", "trimmed-lp"]


@pytest.fixture
def clouds():
    rng = np.random.default_rng(0)
    return [rng.random((40, 2)) for _ in range(3)]


def atoms(result):
    """Atoms and weights side by side, in an order that does not depend on the run."""
    table = np.column_stack([result.support, result.weights])
    return table[np.argsort(table[:, 0])]


def verified(measures, k, **options):
    result = mwb.barycenter(measures, k, **options)
    costs = [cdist(np.reshape(points, (len(points), -1)), result.support) ** 2 for points in measures]
    masses = [np.full(len(points), 1 / len(points)) for points in measures]
    check_result(result, costs, masses)
    assert len(result.support) <= k
    assert result.weights.min() > 0
    return result, costs, masses


@pytest.mark.parametrize("far", [1e7, 1e12])
@pytest.mark.parametrize("m", [1, 3])
def test_a_far_outlier_costs_no_precision(clouds, far, m):
    clean = mwb.barycenter(clouds[:m], 3)
    spoiled = [np.vstack([points, [far, 0]]) for points in clouds[:m]]
    result = mwb.barycenter(spoiled, 3, outliers=1 / 41)
    np.testing.assert_allclose(atoms(result)[:, :2], atoms(clean)[:, :2], atol=1e-9)
    assert result.cost == pytest.approx(clean.cost * 40 / 41, rel=1e-9)
    assert all(labels[-1] == -1 for labels in result.labels)
    assert mwb.fixed_support(spoiled, clean.support, outliers=1 / 41).cost == pytest.approx(
        result.cost, rel=1e-9
    )
    moved = mwb.transport(spoiled[0], clouds[1], outliers=1 / 41)
    assert moved.cost == pytest.approx(mwb.transport(clouds[0], clouds[1]).cost * 40 / 41, rel=1e-9)


@pytest.mark.parametrize("far", [1e7, 1e12])
@pytest.mark.parametrize("budget", [0, 0.01])
def test_a_far_point_that_must_be_served_is(clouds, far, budget):
    spoiled = [np.vstack([clouds[0], [far, 0]]), *clouds[1:]]
    result = mwb.fixed_support(spoiled, clouds[0][:4], outliers=budget)
    assert result.cost == pytest.approx((1 / 41 - budget) * far**2 / 3, rel=1e-6)
    for plan in result.plans:
        np.testing.assert_allclose(plan.sum(axis=0), result.weights, atol=1e-11)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("scale", "shift", "tolerance"), [(1e-8, 0, 1e-9), (1e8, 0, 1e-9), (1, 1e8, 1e-6)])
def test_units_and_origin_do_not_matter(clouds, method, scale, shift, tolerance):
    plain = mwb.barycenter(clouds, 3, outliers=0.1, method=method)
    changed = mwb.barycenter([points * scale + shift for points in clouds], 3, outliers=0.1, method=method)
    assert changed.cost / scale**2 == pytest.approx(plain.cost, rel=tolerance)


@pytest.mark.parametrize("form", [np.float32, np.int64, lambda counts: counts * 1e8 / counts.sum()])
@pytest.mark.usefixtures("short_search")
def test_weights_in_any_form(clouds, form):
    counts = np.arange(1, 41)
    plain = mwb.barycenter([Measure(points, counts / counts.sum()) for points in clouds], 3, outliers=0.1)
    result = mwb.barycenter([Measure(points, form(counts)) for points in clouds], 3, outliers=0.1)
    assert result.cost == pytest.approx(plain.cost, rel=1e-9)


def read_only(points):
    points = points.copy()
    points.flags.writeable = False
    return points


@pytest.mark.parametrize(
    "form", [lambda x: np.repeat(x, 2, axis=0)[::2], np.asfortranarray, read_only, np.ndarray.tolist, np.copy]
)
@pytest.mark.usefixtures("short_search")
def test_arrays_in_any_form_and_untouched(clouds, form):
    given = [form(points) for points in clouds]
    writeable = [np.asarray(points).flags.writeable for points in given]
    assert mwb.barycenter(given, 3, outliers=0.1).cost == mwb.barycenter(clouds, 3, outliers=0.1).cost
    np.testing.assert_array_equal(given, clouds)
    assert writeable == [np.asarray(points).flags.writeable for points in given]


@pytest.mark.parametrize("method", METHODS)
def test_a_weightless_point_keeps_its_row(method):
    result = mwb.barycenter([Measure([0, 1e9, 4], [0.5, 0, 0.5])], 1, method=method)
    assert (result.support.item(), result.cost) == pytest.approx((2, 4))
    assert result.plans[0].toarray().ravel().tolist() == [0.5, 0, 0.5]
    assert (len(result.labels[0]), result.outlier_mass[0].tolist()) == (3, [0, 0, 0])


@pytest.mark.parametrize("k", [1, 2])
def test_weights_act_as_repeats(k):
    weighted = mwb.barycenter([Measure([0, 1, 10], [1, 1, 100])], k)
    repeated = mwb.barycenter([[0, 1] + [10] * 100], k)
    np.testing.assert_allclose(atoms(weighted), atoms(repeated), atol=1e-12)
    assert weighted.cost == pytest.approx(repeated.cost)


@pytest.mark.parametrize("sizes", [[5, 960], [5] * 200, [30]], ids=["uneven", "many", "one"])
@pytest.mark.usefixtures("short_search")
def test_sizes(sizes):
    rng = np.random.default_rng(1)
    result, costs, masses = verified([rng.normal(size=n) for n in sizes], 3, outliers=0.1)
    assert result.cost == pytest.approx(full_lp(costs, masses, result.measure_weights, (0.1, 0)), rel=1e-7)


@pytest.mark.parametrize("budget", [0, 1e-12, 1e-9, 0.5, 0.999, (0.1, 0.2)])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.usefixtures("short_search")
def test_budgets(clouds, budget, method):
    result, costs, masses = verified(clouds, 3, outliers=budget, method=method)
    assert result.cost == pytest.approx(
        full_lp(costs, masses, result.measure_weights, result.outliers), rel=1e-7
    )


@pytest.mark.parametrize("budget", [1, 5, -0.1, float("nan"), (0.1, -1)])
def test_a_budget_is_a_fraction(budget):
    with pytest.raises(ValueError, match="fraction"):
        mwb.barycenter([[0, 1]], 1, outliers=budget)


def test_measure_weights():
    free = mwb.barycenter([[0], [10]], 1, measure_weights=[0.9, 0.1])
    assert (free.support.item(), free.cost) == pytest.approx((1, 9))
    fixed = mwb.fixed_support([[0], [10]], [0, 10], measure_weights=[0.9, 0.1])
    assert (*fixed.weights, fixed.cost) == pytest.approx((1, 0, 10))
    by_size = mwb.barycenter([[0] * 9, [10]], 1, measure_weights="size")
    by_name = mwb.barycenter({"a": [0], "b": [10]}, 1, measure_weights={"b": 1, "a": 9})
    assert by_size.cost == pytest.approx(9) == by_name.cost


@pytest.mark.usefixtures("short_search")
def test_a_measure_of_weight_0_has_a_plan_and_no_say(clouds):
    result, _, _ = verified(clouds, 3, outliers=0.1, measure_weights=[1, 0, 1])
    assert result.cost == pytest.approx(mwb.fixed_support(clouds[::2], result.support, outliers=0.1).cost)


@pytest.mark.parametrize("method", METHODS)
def test_atoms_are_not_equally_heavy(method):
    result = mwb.barycenter([[0] * 9 + [10]], 2, method=method)
    np.testing.assert_allclose(atoms(result), [[0, 0.9], [10, 0.1]], atol=1e-12)
    assert result.cost == 0


def test_power_1_takes_the_median():
    result = mwb.barycenter([[0], [0], [9]], 1, power=1)
    assert (result.support.item(), result.cost) == pytest.approx((0, 3))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("points", "k"), [([1, 1, 1], 2), ([1, 2, 2, 7], 3), ([1, 2, 2, 7], 10**6)])
def test_more_atoms_than_places(points, k, method):
    result = mwb.barycenter([points, points], k, method=method)
    assert result.cost == 0
    assert sorted(result.support.ravel()) == sorted(set(points))


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ([[0, 0], [1, np.nan]], "row 1 .*nan"),
        ([[0, 0], [1, 1], [-np.inf, 0]], "row 2 .*inf"),
        (np.array([[0, 0], [np.inf, 0]], np.float32), "row 1 .*inf"),
        (Measure([[0, 0], [1, 1]], [1, -2]), "row 1 .*-2"),
        (Measure([[0, 0], [1, 1]], [0, 0]), "every weight is 0"),
        (Measure([[0, 0], [1, 1], [2, 2]], [1, 1]), "3 rows but 2 weights"),
        (np.empty((0, 2)), "empty"),
        ([[0, 0, 0]], "dimension 3"),
        ([[0, 0], [1]], "row 1 has 1 coordinates"),
        ([["a", "b"]], "row 0"),
        (np.ma.masked_equal([[0, 0], [1, 9]], 9), "row 1 is masked"),
    ],
)
def test_a_bad_measure_is_named(bad, message):
    with pytest.raises(ValueError, match=f"measure 'bad'.*{message}"):
        mwb.barycenter({"good": [[0, 0]], "bad": bad}, 1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"k": 0}, ValueError, "k is 0"),
        ({"k": 2.5}, TypeError, "whole number"),
        ({"power": 0.5}, ValueError, "at least 1"),
        ({"outliers": "5%"}, TypeError, "fraction"),
        ({"measure_weights": [1, 2, 3]}, ValueError, "2 measures but 3 weights"),
        ({"measure_weights": "rows"}, ValueError, "'size'"),
        ({"n_jobs": 0}, ValueError, "n_jobs"),
        ({"random_state": -1}, ValueError, "random_state"),
        ({"group": "sex"}, TypeError, "frame"),
        ({"measures": []}, ValueError, "no measures"),
        ({"measures": [1.0, 2.0]}, TypeError, "measure 0 is 1.0"),
        ({"measures": np.ones((5, 2))}, TypeError, r"write \[array\]"),
    ],
)
def test_a_bad_argument_is_named(options, error, message):
    with pytest.raises(error, match=message):
        mwb.barycenter(**{"measures": [[0, 1], [2]], "k": 1, **options})


def test_a_square_array_is_points():
    table = np.array([[0, 1, 2], [1, 0, 1], [2, 1, 0]])
    np.testing.assert_allclose(mwb.barycenter([table], 1).support, [table.mean(axis=0)])


class Watched:
    """A metric with nothing but distances, between positions in a hidden array."""

    def __init__(self, hidden):
        self.hidden, self.blocks = hidden, []

    def pairwise(self, x, y):
        self.blocks.append(len(x) * len(y))
        return cdist(self.hidden[x], self.hidden[y])


def test_a_bare_metric_is_never_asked_for_all_pairs():
    (hidden,), _ = mwb.datasets.make_planted(1, 15_000, 5, 4)
    metric, own = Watched(hidden), np.arange(5000, 15_000)
    result = mwb.barycenter([own[:5000], own[5000:]], 4, metric=metric, outliers=0.05)
    assert max(metric.blocks) <= 2**20
    assert set(result.support) <= set(own)
    assert result.cost < 1.05 * mwb.barycenter([hidden[5000:10_000], hidden[10_000:]], 4, outliers=0.05).cost
    costs = [cdist(hidden[rows], hidden[result.support]) ** 2 for rows in (own[:5000], own[5000:])]
    check_result(result, costs, [np.full(5000, 1 / 5000)] * 2)


@pytest.mark.usefixtures("short_search")
def test_a_result_is_immutable_and_its_own(clouds):
    result = mwb.barycenter(clouds, 3, outliers=0.1)
    expected = copy.deepcopy(result)
    for points in clouds:
        points[:] = 0
    with pytest.raises(AttributeError):
        result.cost = 0
    for array in (
        result.support,
        result.weights,
        result.labels[0],
        result.outlier_mass[0],
        result.plans[0].data,
    ):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).labels, expected.labels)
