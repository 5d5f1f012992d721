"""What each ability of a metric from outside gains, against answers that are found without it."""

import warnings
from collections import Counter
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from benchmarks.workloads import mixture
from curved import Ball, Covariances
from metricwb_manifolds import LogEuclidean
from oracles import full_lp
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from spaces import Flat, Mapped, Plain

import metricwb as mwb
from metricwb.geometry.tangent import TangentGeometry
from metricwb.metrics import scipy_metric


def true_cost(measures, result, metric):
    costs = [metric.pairwise(points, result.support) ** result.power for points in measures]
    masses = [np.full(len(points), 1 / len(points)) for points in measures]
    return full_lp(costs, masses, result.measure_weights, result.outliers)


def mean(points, weights, power):
    return np.average(points, axis=0, weights=weights)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("metric", [Mapped(), scipy_metric("mahalanobis", VI=np.eye(2))])
def test_coordinates_give_the_answer_and_the_bound_of_the_built_in_metric(metric, power):
    measures, options = mixture(2, 150, 2), {"outliers": 0.05, "power": power}
    own, other = (mwb.barycenter(measures, 5, metric=each, **options) for each in ("euclidean", metric))
    np.testing.assert_array_equal(own.support, other.support)
    bounds = [
        mwb.lower_bound(measures, 5, metric=each, result=own, **options) for each in ("euclidean", metric)
    ]
    assert bounds[0] == bounds[1] > 0.95 * own.cost


def test_atoms_come_back_from_the_coordinates_as_points():
    metric, rng = LogEuclidean(), np.random.default_rng(0)
    measures, keep = [metric.sample_points(60, rng) for _ in range(2)], metric.sample_points(1, rng)
    result = mwb.barycenter(measures, 4, metric=metric, outliers=0.1, keep=keep)
    assert result.cost == pytest.approx(true_cost(measures, result, metric), rel=1e-9)
    np.testing.assert_array_equal(result.support[0], keep[0])
    sums = sum(
        plan.T @ metric.to_coordinates(each) for plan, each in zip(result.plans, measures, strict=True)
    )
    np.testing.assert_allclose(
        metric.to_coordinates(result.support)[1:], (sums / 2 / result.weights[:, None])[1:]
    )


def test_sites_overrule_the_coordinates():
    points = mixture(1, 30, 2)[0]
    own, other = (mwb.barycenter([points], 3, metric=each, sites=points[:9]) for each in ("l2", Mapped()))
    np.testing.assert_array_equal(own.support, other.support)


@pytest.mark.parametrize("power", [1, 1.5, 2, 3])
def test_flat_space_through_log_and_exp_costs_what_the_built_in_does(power):
    measures = mixture(2, 1100, 3)
    own, other = (mwb.barycenter(measures, 3, metric=m, power=power, outliers=0.05) for m in ("l2", Flat()))
    assert other.cost == pytest.approx(own.cost, rel=3e-3)


@pytest.mark.parametrize("power", [1, 2, 3])
@pytest.mark.parametrize("spread", [0.5, 4])
def test_one_atom_in_hyperbolic_space_is_the_minimum(power, spread):
    """Among widely spread points, the step that suits flat space overshoots many times."""
    ball = Ball()
    points = ball.sample_points(25, np.random.default_rng(1), spread)

    def cost(vector):
        return np.mean(ball.pairwise(ball.exp(vector, np.zeros(2))[None], points) ** power)

    least = minimize(cost, [0.1, 0.1], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12}).fun
    assert mwb.barycenter([points], 1, metric=ball, power=power).cost == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("power", [1, 2, 4])
def test_each_step_on_a_curved_space_descends(power, monkeypatch):
    ball, step, savings = Ball(), TangentGeometry.step, []

    def watched(self, atoms, fold, *more, **named):
        cells, move = fold(lambda block: block.cells, None), step(self, atoms, fold, *more, **named)
        rows, own = np.arange(len(cells.mass)), cells.atoms()
        before, after = (
            ball.pairwise(each, cells.points)[own, rows] ** power for each in (atoms, move.support)
        )
        savings.extend(cells.totals(cells.mass * (before - after)) / (cells.mass @ before + 1e-300))
        return move

    monkeypatch.setattr(TangentGeometry, "step", watched)
    rng = np.random.default_rng(0)
    mwb.barycenter([ball.sample_points(100, rng, 4) for _ in range(2)], 4, metric=ball, power=power)
    assert min(savings) >= -1e-12
    assert max(savings) > 1e-2


def test_the_mean_of_two_covariances_is_their_geometric_mean():
    result = mwb.barycenter([[np.diag([1.0, 16])], [np.diag([9.0, 1])]], 1, metric=Covariances())
    np.testing.assert_allclose(result.support[0], np.diag([3.0, 4]), atol=1e-7)


@pytest.mark.parametrize(
    ("metric", "power"), [(Flat(), 1.5), (Flat(), 2), (scipy_metric("seuclidean", V=[1, 1.01]), 2)]
)
def test_atoms_are_free_on_dask_too(metric, power):
    da = pytest.importorskip("dask.array")
    pytest.importorskip("distributed")
    measures, _ = mwb.datasets.make_planted(2, 12_000, 2, 3, outliers=0.05)
    options = {"metric": metric, "power": power, "outliers": 0.05}
    result = mwb.barycenter([da.from_array(points, chunks=(6000, 2)) for points in measures], 3, **options)
    assert result.cost == pytest.approx(mwb.fixed_support(measures, result.support, **options).cost)
    assert result.cost <= 1.003 * mwb.barycenter(measures, 3, **options).cost
    assert cdist(result.support, np.vstack(measures)).min() > 0


class Counting(Plain):
    def __init__(self):
        self.questions, self.starts = Counter(), []

    def centre(self, points, weights, power, start=None):
        self.questions[points.tobytes(), np.round(weights / weights.sum(), 12).tobytes()] += 1
        self.starts.append(start is not None and start.shape == (2,))
        if start is not None:
            start[:] = np.nan  # It is the metric's to work in.
        return mean(points, weights, power)


@pytest.mark.parametrize("shape", [(1, 40), (1, 2500), (2, 1200)])
def test_a_centre_gets_a_start_and_no_question_twice(shape):
    measures, metric = mixture(*shape, 2), Counting()
    result = mwb.barycenter(measures, 4, metric=metric, outliers=0.05, n_jobs=2)
    assert max(metric.questions.values()) == 1
    assert np.mean(metric.starts) > 0.5
    assert result.cost <= 1.01 * mwb.barycenter(measures, 4, outliers=0.05).cost


def test_a_centre_is_used_only_at_its_powers():
    points = [np.array([[0.0], [1], [8]])]
    metric = SimpleNamespace(pairwise=cdist, centre=mean, powers=(2,))
    assert [mwb.barycenter(points, 1, metric=metric, power=p).support.item() for p in (1, 2, 3)] == [1, 3, 1]
    metric.log, metric.exp = Flat().log, Flat().exp
    best = mwb.barycenter(points, 1, power=3).support.item()
    assert mwb.barycenter(points, 1, metric=metric, power=3).support.item() == pytest.approx(best, rel=1e-5)


def test_a_function_may_carry_a_centre():
    def apart(a, b):
        return abs(a - b)

    apart.centre = mean
    assert mwb.barycenter([[0, 1, 8]], 1, metric=apart).support.item() == 3


def test_the_other_spelling_of_centre_is_said():
    with pytest.warns(mwb.MetricwbWarning, match="name it centre"):
        mwb.barycenter([np.eye(3)], 1, metric=SimpleNamespace(pairwise=cdist, center=mean))


def test_a_result_says_if_its_atoms_had_to_be_input_points():
    points = [np.eye(3)]
    assert "limited to the input points" in repr(mwb.barycenter(points, 1, metric=Plain()))
    for other in (
        mwb.barycenter(points, 3, metric=Flat()),
        mwb.barycenter(points, 1, metric=Plain(), sites=points[0]),
        mwb.fixed_support(points, points[0], metric=Plain()),
    ):
        assert "input points" not in repr(other)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (
            {"to_coordinates": lambda x: x / 2, "from_coordinates": lambda x: 2 * x},
            "to_coordinates .* not keep",
        ),
        (
            {"to_coordinates": lambda x: x, "from_coordinates": lambda x: 2 * x},
            "from_coordinates .* not keep",
        ),
        ({"to_coordinates": lambda x: x[0], "from_coordinates": lambda x: x}, "returned shape"),
        ({"log": lambda base, points: points - base, "exp": np.add}, "second argument"),
        ({"log": lambda points, base: (points - base)[0], "exp": np.add}, "one vector for each"),
        ({"log": np.subtract, "exp": lambda vector, base: (base + vector)[None]}, "one finite point"),
    ],
)
def test_a_plainly_wrong_ability_is_named_at_once(members, message):
    with pytest.raises(mwb.PluginError, match=message):
        mwb.barycenter(mixture(1, 20, 2), 2, metric=SimpleNamespace(pairwise=cdist, **members))


def taxi(a, b):
    total = 0.0
    for c in range(len(a)):
        total += abs(a[c] - b[c])
    return total


@pytest.mark.parametrize("compiled", [numba.njit, numba.njit("f8(f8[:], f8[:])")])
def test_a_numba_function_is_called_from_compiled_code(compiled, monkeypatch):
    measures = mixture(2, 200, 3)
    monkeypatch.setattr("metricwb.metrics.function._items", None)  # Python's loop would fail.
    moved = mwb.transport(*measures, metric=compiled(taxi))
    assert moved.cost == pytest.approx(mwb.transport(*measures, metric="manhattan").cost)


def test_a_numba_function_takes_numbers_and_text_as_a_plain_one_does():
    assert (
        mwb.transport(np.uint8([1]), np.uint8([3]), metric=numba.njit(lambda a, b: abs(a - b))).distance == 2
    )
    assert mwb.transport(["a"], ["four"], metric=numba.njit(lambda a, b: abs(len(a) - len(b)))).distance == 3


@pytest.mark.parametrize("compiled", [lambda function: function, numba.njit])
def test_a_function_that_returns_its_path_too_is_said(compiled):
    function = compiled(lambda a, b: (abs(a - b), [(0, n) for n in range(500)]))
    with pytest.raises(mwb.PluginError, match=r"keep only the distance") as raised:
        mwb.barycenter([[0.0, 1, 2]], 1, metric=function)
    assert len(str(raised.value)) < 300


def test_rounding_below_zero_is_no_fault():
    points = np.random.default_rng(0).normal(size=(30, 3))

    def cosine(a, b):
        return 1 - a @ b / np.linalg.norm(a) / np.linalg.norm(b)

    assert min(cosine(point, point) for point in points) < 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = mwb.barycenter([points], 2, metric=cosine, power=1)
    assert result.cost == pytest.approx(cdist(points, result.support, "cosine").min(axis=1).mean())


@pytest.mark.parametrize(("p", "power"), [(np.inf, 1), (3, 2)])
def test_steps_under_a_norm_end_as_low_as_exact_centres(p, power):
    measures, norm = mixture(2, 1100, 3), mwb.metrics.Minkowski(p)
    by_centres = SimpleNamespace(pairwise=norm.pairwise, centre=norm.centre)
    stepped, exact = (mwb.barycenter(measures, 3, metric=m, power=power).cost for m in (norm, by_centres))
    assert stepped <= 1.002 * exact
