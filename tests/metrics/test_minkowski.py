import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.metrics import Euclidean, Minkowski

NORMS = [1, 1.5, 2, 7, np.inf]
POWERS = [1, 1.2, 2, 5]


def objective(points, weights, centre, p, power):
    return weights @ np.linalg.norm(points - centre, p, axis=1) ** power


def least_objective(points, weights, p, power):
    """By a smooth reformulation for the polyhedral norms, else by trying the points and a smooth search."""
    count, dimension = points.shape
    if p not in (1, np.inf):
        searched = minimize(
            lambda centre: objective(points, weights, centre, p, power), points.mean(0) + 0.01
        )
        return min(objective(points, weights, centre, p, power) for centre in (searched.x, *points))
    by_point = np.kron(np.eye(count), np.ones((dimension, 1)))
    bounds, sums = (np.eye(points.size), by_point.T) if p == 1 else (by_point, np.eye(count))
    tiled = np.tile(np.eye(dimension), (count, 1))
    left, right = np.block([[tiled, bounds], [-tiled, bounds]]), np.r_[points.ravel(), -points.ravel()]
    solved = minimize(
        lambda z: weights @ np.abs(sums @ z[dimension:]) ** power,
        np.r_[points.mean(0), np.full(sums.shape[1], 5.0)],
        constraints={"type": "ineq", "fun": lambda z: left @ z - right, "jac": lambda z: left},
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 300},
    )
    return objective(points, weights, solved.x[:dimension], p, power)


@pytest.mark.parametrize("p", [*NORMS, 3, 2.5])
@pytest.mark.parametrize("rows", [4, 300])
def test_distances_match_scipy(p, rows):
    x, y = np.split(np.random.default_rng(0).normal(size=(9 + rows, 5)), [9])
    expected = cdist(x, y, "chebyshev") if p == np.inf else cdist(x, y, "minkowski", p=p)
    np.testing.assert_allclose(Minkowski(p).pairwise(x, y), expected, rtol=1e-13)


@pytest.mark.parametrize("scale", [1e-8, 1e12])
def test_a_large_p_neither_overflows_nor_underflows(scale):
    distance = Minkowski(500).pairwise([[0, 0]], [[scale, scale]]).item()
    assert distance == pytest.approx(scale * 2 ** (1 / 500), rel=1e-12, abs=0)


@pytest.mark.parametrize(("p", "error"), [(0.5, ValueError), (np.nan, ValueError), ("2", TypeError)])
def test_a_p_that_gives_no_metric_is_refused(p, error):
    with pytest.raises(error, match="p is"):
        Minkowski(p)


@pytest.mark.parametrize("power", POWERS)
@pytest.mark.parametrize("p", NORMS)
def test_no_other_point_is_a_better_centre(p, power):
    rng = np.random.default_rng(1)
    for trial in range(8):
        shape = rng.integers(2, 8), rng.integers(1, 5)
        points = rng.integers(3, size=shape).astype(float) if trial % 2 else rng.normal(size=shape)
        weights = np.ones(len(points)) if trial % 3 else rng.exponential(size=len(points)) ** 2
        centre = Minkowski(p).centre(points, weights, power)
        least = least_objective(points, weights, p, power)
        assert objective(points, weights, centre, p, power) <= least * (1 + 1e-8)


@given(st.lists(st.tuples(st.integers(-4, 4), st.integers(1, 5)), min_size=1, max_size=30))
def test_the_median_has_at_most_half_the_mass_on_each_side(rows):
    values, weights = np.array(rows, dtype=float).T
    median = Minkowski(1).centre(values[:, None], weights, 1).item()
    assert max(weights[values < median].sum(), weights[values > median].sum()) <= weights.sum() / 2


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("dimension", [10, 300])
def test_a_large_manhattan_centre_is_close_to_a_lower_bound(dimension, whole):
    points = np.random.default_rng(0).exponential(3, size=(301, dimension))
    points = np.floor(points) if whole else points
    lengths = np.abs(points - Minkowski(1).centre(points, np.ones(301), 2)).sum(axis=1)
    # Each square lies above its tangent, and the sum of tangents is least at data values, column by column.
    tangents = sum((np.abs(np.subtract.outer(column, column)) @ (2 * lengths)).min() for column in points.T)
    assert tangents - lengths @ lengths >= (1 - 1e-5) * (lengths @ lengths)


def test_a_geometric_median_on_a_point_is_that_very_point():
    # The angle at the first corner is just over 120 degrees, where Weiszfeld's iteration crawls.
    angle = np.radians(120.5)
    points = (
        np.array([[0, 0], [3, 0], [2 * np.cos(angle), 2 * np.sin(angle)]]) @ [[0.6, -0.8], [0.8, 0.6]] + 0.1
    )
    assert Euclidean().centre(points, np.ones(3), 1).tolist() == points[0].tolist()


def test_a_search_that_starts_on_the_wrong_point_leaves_it():
    points = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
    fermat = (3 - np.sqrt(3)) / 6
    np.testing.assert_allclose(Euclidean().centre(points, np.ones(3), 1), [fermat, fermat], atol=1e-7)


@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e8, 0), (1e100, 0), (1, 1e8)])
@pytest.mark.parametrize(
    ("p", "power"), [(2, 1), (2, 2), (2, 3), (1, 1), (1, 2), (3, 1.5), (np.inf, 2), (2, 40)]
)
def test_centres_follow_a_scale_and_a_shift(p, power, scale, shift):
    rng = np.random.default_rng(2)
    points, weights = rng.normal(size=(31, 3)), rng.random(31)
    moved = Minkowski(p).centre(points * scale + shift, weights * 1e8, power)
    np.testing.assert_allclose(
        (moved - shift) / scale, Minkowski(p).centre(points, weights, power), atol=1e-5
    )


def test_a_far_point_pulls_the_geometric_median_by_its_direction_alone():
    points = np.random.default_rng(3).random((40, 2))
    centre = Euclidean().centre(np.r_[points, [[1e12, 0]]], np.ones(41), 1)
    pulls = (points - centre) / np.linalg.norm(points - centre, axis=1, keepdims=True)
    np.testing.assert_allclose(pulls.sum(axis=0), [-1, 0], atol=1e-5)


def test_a_far_point_draws_the_centre_far_for_a_power_above_one():
    # On a line, 3 * c**0.5 = (1e12 - c)**0.5 puts the centre at a tenth of the way.
    points = np.array([[0.0], [1.0], [2.0], [1e12]])
    assert Euclidean().centre(points, np.ones(4), 1.5).item() == pytest.approx(1e11, rel=1e-6)


@pytest.mark.parametrize("power", [1, 2, 3])
def test_equal_points_are_their_own_centre(power):
    points = np.full((7, 2), 0.1, dtype=np.float32)
    assert Euclidean().centre(points, np.arange(1.0, 8), power).tolist() == points[0].tolist()


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev", Minkowski(3)])
def test_power_one_puts_the_atom_on_the_median(metric):
    result = mwb.barycenter([[0], [0], [9]], 1, metric=metric, power=1)
    assert result.support.item() == 0
    assert result.cost == pytest.approx(3)
