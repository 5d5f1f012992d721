"""The interior-point method, with no other solver to fall back on, against the plain LP."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lp_cases import BUDGETS, LIMITS, SHAPES, agree, drawn_limits, instance

import metricwb as mwb
from metricwb.lp import routes
from metricwb.lp.interior import driver, kkt, sparse_factors
from metricwb.lp.routes import Route


def refuse(*arguments):
    raise AssertionError("the interior-point method gave up")


def only_interior(patch, side):
    patch.setattr(routes, "route_for", lambda program: Route.INTERIOR)
    patch.setattr(kkt, "suits_points", lambda *shape: side == "points")
    for fallback in ("solve_columns", "_by_newton"):
        patch.setattr(routes, fallback, refuse)


CASES = {
    "seed": st.integers(0, 2**32),
    "shape": st.sampled_from(list(SHAPES)),
    "sizes": st.lists(st.sampled_from([1, 2, 5, 20, 60]), min_size=1, max_size=5),
    "k": st.sampled_from([1, 2, 5, 12, 40]),
    "weighted": st.booleans(),
    "far_atom": st.booleans(),
    "outliers": st.sampled_from(BUDGETS),
    "power": st.sampled_from([1, 2]),
    "kind": st.sampled_from([*LIMITS, *["none"] * 4]),
}


@pytest.mark.parametrize("side", ["atoms", "points"])
@given(**CASES)
def test_with_arc_generation(side, seed, shape, sizes, k, weighted, far_atom, outliers, power, kind):
    with pytest.MonkeyPatch.context() as patch:
        only_interior(patch, side)
        limits = drawn_limits(kind, seed, k, outliers)
        result = agree(*instance(seed, shape, sizes, k, weighted, far_atom), outliers, power, limits)
    assert all(plan.nnz <= size + k for plan, size in zip(result.plans, sizes, strict=True))


@given(**CASES)
def test_on_an_active_set(seed, shape, sizes, k, weighted, far_atom, outliers, power, kind):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(routes, "route_for", lambda program: Route.NEWTON)
        patch.setattr(routes, "_SIMPLEX_POTENTIALS", 0)
        limits = drawn_limits(kind, seed, k, outliers)
        agree(*instance(seed, shape, sizes, k, weighted, far_atom), outliers, power, limits)


@pytest.fixture
def clouds(monkeypatch):
    only_interior(monkeypatch, "atoms")
    rng = np.random.default_rng(0)
    return [rng.random((40, 2)) for _ in range(3)], rng.random((30, 2))


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_cost_follows_the_scale(clouds, scale):
    points, support = clouds
    expected = mwb.fixed_support(points, support, outliers=0.1).cost
    scaled = mwb.fixed_support([p * scale for p in points], support * scale, outliers=0.1)
    assert scaled.cost / scale**2 == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("distance", [1e3, 1e12])
@pytest.mark.parametrize("far_atom", [False, True])
def test_a_far_outlier_costs_no_precision(clouds, distance, far_atom):
    points, support = clouds
    expected = mwb.fixed_support(points, support).cost * 40 / 41
    far = distance * np.array([[1.0, 0], [0, 1], [-1, 0]])
    measures = [np.vstack([p, one]) for p, one in zip(points, far, strict=True)]
    result = mwb.fixed_support(measures, np.vstack([support, far[: 3 * far_atom]]), outliers=1 / 41)
    assert result.cost == pytest.approx(expected, rel=1e-8)


def test_a_measure_of_weight_zero_gets_its_cheapest_plan(clouds):
    points, support = clouds
    result = mwb.fixed_support(points, support, outliers=0.1, measure_weights=[1, 1, 0])
    assert result.cost == pytest.approx(mwb.fixed_support(points[:2], support, outliers=0.1).cost, rel=1e-8)
    alone = mwb.transport(points[2], mwb.Measure(support, result.weights), outliers=0.1)
    assert result.measure_costs[2] == pytest.approx(alone.cost, rel=1e-7)


def test_an_optimum_of_zero_is_found(clouds):
    support = clouds[1]
    assert mwb.fixed_support([support[:20], support[19::-1]], support).cost == 0


def test_threads_do_not_change_the_answer(clouds, monkeypatch):
    monkeypatch.setattr(sparse_factors, "_BATCH_WORK", 1.0)
    one, two = (mwb.fixed_support(*clouds, outliers=0.05, n_jobs=jobs) for jobs in (1, 2))
    np.testing.assert_array_equal(one.potentials, two.potentials)
    np.testing.assert_array_equal(one.weights, two.weights)


@pytest.mark.parametrize("seed", range(12))
def test_equal_masses_are_proven_though_many_potentials_are_optimal(seed, monkeypatch):
    only_interior(monkeypatch, "atoms")
    monkeypatch.setattr(driver, "MOST_ITERATIONS", 60)
    rng = np.random.default_rng(seed)
    points = np.round(4 * rng.normal(size=(51, 40, 1)))
    measures, support = points[1:], points[0] + rng.integers(2, size=(40, 1)) / 2
    power = 1 + seed % 2
    result = mwb.fixed_support(list(measures), support, power=power)
    # On a line, the points of one rank in all measures share an atom.
    ranked = np.sort(measures, axis=1)
    optimum = (np.abs(ranked - support.T) ** power).mean(axis=0).min(axis=1).mean()
    assert result.cost == pytest.approx(optimum, rel=1e-9)
    assert result.weights_gap <= 1e-9


def test_it_takes_over_from_an_ascent_that_fell_short(monkeypatch):
    monkeypatch.setattr(routes, "route_for", lambda program: Route.NEWTON)
    monkeypatch.setattr(routes, "_SIMPLEX_POTENTIALS", 0)
    monkeypatch.setattr(routes, "finish_by_interior", lambda *arguments: None)
    monkeypatch.setattr(routes, "finish_by_simplex", refuse)
    agree(*instance(0, "normal", [60, 20, 40], 6, True, False), (0.1, 0.0), 2)
