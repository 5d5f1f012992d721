"""Each bound for free atoms against exact optima.

The incumbents are poor on purpose: a search stops near its incumbent's cost, which would hide a wrong bound.
"""

from functools import cache
from itertools import product

import numpy as np
import pytest
from tiny_optima import _vertices

import metricwb as mwb
from metricwb.api.building import build_problem
from metricwb.api.certify import certificate
from metricwb.bounds.bound_problem import BoundProblem, no_progress
from metricwb.bounds.free_sites import box_bound
from metricwb.bounds.semidefinite import SemidefiniteProgram
from metricwb.bounds.semidefinite_parts import semidefinite_bound
from metricwb.bounds.simple import projected

SEEDS = range(36)


def exact_optimum(points, masses, shares, k, outliers, keep):
    """Some vertex of the polytope of masses on tuples is optimal, with each tuple whole on one atom."""
    factors = [np.full(len(mass), share) for mass, share in zip(masses, shares, strict=True)]
    if outliers[1]:  # The atoms' spare mass is a point that costs nothing.
        points = [np.vstack([each, each[:1]]) for each in points]
        masses, factors = [np.r_[m, outliers[1]] for m in masses], [np.r_[f, 0] for f in factors]
    tuples = np.array(list(product(*(range(len(mass)) for mass in masses))))
    best = np.inf
    for plan in _vertices(tuples, masses, 1 - outliers[0] + outliers[1]):
        used = tuples[plan > 0]
        places = np.concatenate([each[used[:, j]] for j, each in enumerate(points)])
        weights = np.concatenate([each[used[:, j]] * plan[plan > 0] for j, each in enumerate(factors)])
        labels = np.tile(list(product(range(k), repeat=len(used))), len(points))
        held = (labels[:, None] == np.arange(k)[:, None]) * weights
        atoms = held @ places / np.maximum(held.sum(axis=2, keepdims=True), 1e-300)
        atoms[:, : len(keep)] = keep
        best = min(best, (held * ((places - atoms[:, :, None]) ** 2).sum(axis=3)).sum(axis=(1, 2)).min())
    return best


@cache
def case(seed):
    """Weighted points with one of three budgets; a third are shifted far, and some have far outliers."""
    rng = np.random.default_rng(seed)
    outliers = [(0.0, 0.0), (0.2, 0.0), (0.1, 0.3)][seed % 3]
    count, size = (2, 2) if outliers[1] else [(2, 3), (3, 2)][seed % 2]
    dimension, k = rng.integers(1, 4), int(rng.integers(1, 4))
    scale, shift = [(1, 0), (1, 1e8), (1e-20, 0)][seed // 3 % 3]
    points = rng.normal(size=(count, size, dimension)) * scale + shift
    keep = rng.normal(size=(int(k > 1 and seed % 4 == 0), dimension)) * scale + shift
    masses, shares = rng.dirichlet(np.full(size, 3), count), rng.dirichlet(np.full(count, 3))
    optimum = exact_optimum(points - shift, masses, shares, k, outliers, keep - shift)
    if seed >= 18 and not outliers[1]:
        far = rng.normal(size=(count, 1, dimension)) * scale * 10.0 ** rng.choice([7, 12])
        points, masses = np.hstack([points, far]), np.column_stack([0.75 * masses, np.full(count, 0.25)])
        outliers, optimum = (0.25 + 0.75 * outliers[0], 0.0), 0.75 * optimum
    measures = [mwb.Measure(*pair) for pair in zip(points, masses, strict=True)]
    options = {"outliers": outliers, "measure_weights": shares, "keep": keep if len(keep) else None}
    problem = build_problem(measures, k=k, metric="euclidean", power=2, **options)
    incumbent = np.vstack([keep, rng.normal(size=(k - len(keep), dimension)) * scale + shift])
    return BoundProblem.of(problem, k, incumbent), optimum


BOUNDS = {
    "boxes": lambda posed, work: box_bound(posed, work, np.random.default_rng(0), no_progress),
    "semidefinite": lambda posed, work: semidefinite_bound(posed, 100, work, 0.0, no_progress),
    "parts": lambda posed, work: semidefinite_bound(posed, 4, work, -np.inf, no_progress),
}


@pytest.mark.parametrize("name", BOUNDS)
def test_no_bound_is_above_the_optimum_and_some_are_within_2_percent(name):
    ratios = [BOUNDS[name](case(seed)[0], 6e7) / case(seed)[1] for seed in SEEDS]
    assert max(ratios) <= 1 + 1e-9
    assert 1.02 * max(ratios) > 1 or name == "parts"


@pytest.mark.parametrize("name", BOUNDS)
@pytest.mark.parametrize("work", [1.0, 3e6])
def test_an_unfinished_search_still_proves(name, work):
    assert all(BOUNDS[name](case(seed)[0], work) <= case(seed)[1] * (1 + 1e-9) for seed in SEEDS[::3])


@pytest.mark.parametrize("seed", range(5))
def test_any_values_and_any_matrix_prove(seed):
    rng = np.random.default_rng(seed)
    points, masses = rng.normal(size=(2, 3, 5)), rng.dirichlet(np.full(3, 3), 2)
    optimum = exact_optimum(points, masses, [0.5, 0.5], 2, (0.2, 0), points[0, :0])
    squares = ((points.reshape(6, 1, 5) - points.reshape(6, 5)) ** 2).sum(axis=2)
    program = SemidefiniteProgram(
        squares, masses.ravel() / 2, np.array([0, 3, 6]), np.full(2, 0.1), np.full(6, np.inf), True
    )
    for values, matrix in zip(rng.uniform(0, 9, (50, 6)), rng.normal(-1, 0.5, (50, 6, 6)), strict=True):
        assert program.bound(program.certificate(values, matrix, 2)) <= optimum


@pytest.mark.parametrize("seed", range(3))
def test_parts_come_within_2_percent_of_separate_clusters(seed):
    """Clusters so far apart, with one far point each, have their means as the optimal atoms."""
    rng = np.random.default_rng(seed)
    clusters = rng.normal(size=(2, 600, 10)) + 100 * rng.normal(size=(2, 1, 10))
    points = np.vstack([*clusters, 1e4 * rng.normal(size=(50, 10))]) + 1e6
    optimum = 0.96 * clusters.var(axis=1).sum(axis=1).mean()
    problem = build_problem([points], outliers=0.04, metric="euclidean", power=2, measure_weights=None)
    bound = semidefinite_bound(BoundProblem.of(problem, 2, points[[0, 600]]), 320, 5e8, 0.0, no_progress)
    assert optimum / 1.02 < bound <= optimum


@pytest.mark.parametrize(("k", "total"), [(3, 78.851441426146), (7, 34.2982296650718)])
def test_the_published_optima_of_iris(k, total):
    from sklearn.datasets import load_iris

    assert total / 1.02 < 150 * mwb.lower_bound([load_iris().data], k) <= total


def norm_case(seed, dimension):
    """A tiny instance under one of several norms and powers, a poor incumbent, and a good answer's cost."""
    rng = np.random.default_rng(seed)
    metric = ["euclidean", "manhattan", "chebyshev", mwb.metrics.Minkowski(3)][seed % 4]
    options = {"metric": metric, "power": [1, 1.5, 2, 3][seed // 4 % 4], "measure_weights": [0.3, 0.7]}
    options["outliers"] = [0.0, 0.2, (0.1, 0.3)][seed % 3]
    points = rng.normal(size=(2, 4, dimension)) * 0.1 ** np.minimum(np.arange(dimension) // 2, 3)
    if metric == "euclidean":
        points = points @ np.linalg.qr(rng.normal(size=(dimension, dimension)))[0] + 1e6 * (seed % 8)
    options["keep"] = points[0, :1] if seed % 5 == 0 else None
    measures = [mwb.Measure(each, rng.dirichlet(np.full(4, 3))) for each in points]
    cost = mwb.barycenter(measures, 2, **options).cost
    return BoundProblem.of(build_problem(measures, k=2, **options), 2, points[0, :2]), cost


@pytest.mark.parametrize("dimension", [2, 6])
def test_boxes_under_any_norm_and_power_lie_just_below_an_answer(dimension):
    """The points of six dimensions lie near a plane, and are first projected onto three."""
    ratios = []
    for seed in range(16):
        posed, cost = norm_case(seed, dimension)
        flat, rounding = projected(posed, 3) if dimension > 3 else (posed, 0.0)
        assert rounding < 1e-12
        ratios.append(BOUNDS["boxes"](flat, 6e7) / cost)
    assert 1 / 1.02 < max(ratios) <= 1 + 1e-9
    assert np.median(ratios) > 0.9


def test_a_projection_bounds_many_points_in_many_dimensions_under_any_power():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(2000, 20)) * np.r_[30, 30, np.ones(18)]
    points = np.vstack([points, -points]) @ np.linalg.qr(rng.normal(size=(20, 20)))[0]
    optimum = np.linalg.norm(points, axis=1).mean()  # By symmetry, the best atom is the origin.
    bound = certificate([points], 1, power=1, effort=0.1)
    assert "projection" in bound.name
    assert 0.9 * optimum < bound.value <= optimum


@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
def test_a_projection_keeps_the_axis_that_separates_the_atoms(metric):
    """Without the last axis the two measures would coincide, though no mass moves along it."""
    atoms = np.outer([-50.0, 50.0], [0, 0, 0, 1])
    centres = np.repeat(atoms, 4, axis=0)
    corners = np.tile([[0, y, z, 0] for y, z in product([-0.01, 0.01], repeat=2)], (2, 1))
    shifts = np.outer(np.repeat([-1, 1], 4), [1, 0, 0, 0])
    measures = [centres + corners + shifts, centres + corners - shifts]
    problem = build_problem(measures, k=2, metric=metric, outliers=0, power=2, measure_weights=None)
    flat, _ = projected(BoundProblem.of(problem, 2, atoms), 2)
    assert mwb.barycenter(list(flat.problem.measures), 2, metric=metric).cost == pytest.approx(1)


def test_heavy_points_are_shared_among_the_parts():
    """Each of the 20 would else have an atom to itself. Means are optimal for clusters so far apart."""
    rng = np.random.default_rng(0)
    centres = 100 * rng.normal(size=(4, 1, 10))
    light, heavy = centres + rng.normal(size=(4, 400, 10)), centres + 3 * rng.normal(size=(4, 5, 10))
    means = (light.mean(axis=1, keepdims=True) + heavy.mean(axis=1, keepdims=True)) / 2
    optimum = np.mean([((each - means) ** 2).sum(axis=2).mean() for each in (light, heavy)])
    measures = [each.reshape(-1, 10) for each in (light, heavy)]
    problem = build_problem(measures, outliers=0, metric="euclidean", power=2, measure_weights=None)
    bound = semidefinite_bound(BoundProblem.of(problem, 4, means[:, 0]), 120, 5e8, 0.0, no_progress)
    assert 0.8 * optimum < bound <= optimum


def test_weighted_pixels_that_lie_apart_are_bounded_closely():
    """Rings of different sizes, whose best atoms lie between the measures and on none of their pixels."""
    pixels = np.argwhere(np.ones((20, 20))) - 9.5
    measures = []
    for shift, radius in [(-2, 3), (0, 7), (1, 5), (2, 4)]:
        ink = 1.5 - np.abs(np.linalg.norm(pixels - [shift, 0], axis=1) - radius)
        measures.append(mwb.Measure(pixels[ink > 0], ink[ink > 0]))
    result = mwb.barycenter(measures, 30)
    assert result.cost <= 1.03 * mwb.lower_bound(measures, 30, result=result)
