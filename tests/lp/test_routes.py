"""Each shape gets a solver that suits it, and the same answer."""

from dataclasses import replace

import numpy as np
import pytest
from lp_cases import BUDGETS, SHAPES, agree, instance

import metricwb as mwb
from metricwb import engine
from metricwb.api.solving import build_problem
from metricwb.engine import weights
from metricwb.lp import program, routes
from metricwb.lp.routes import Route, route_for


def problem_of(measures):
    return build_problem(measures, outliers=0.05, metric="euclidean", power=2, measure_weights=None)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("outliers", BUDGETS)
def test_one_measure_needs_no_lp(shape, outliers, monkeypatch):
    monkeypatch.delattr(routes, "_by_newton")
    agree(*instance(0, shape, [40], 5, shape != "ties", True), outliers, 2)


def test_a_budget_that_is_one_far_points_mass_leaves_none_of_it():
    result = mwb.fixed_support([[*range(6), 1e12]], [2.5], outliers=1 / 7)
    assert result.cost == pytest.approx(17.5 / 7, rel=1e-12)


@pytest.mark.parametrize(("sizes", "k"), [([150, 90], 4), ([8] * 40, 10)])
@pytest.mark.parametrize("error", [0.0, 0.1, 1e3, np.nan])
def test_only_speed_depends_on_the_guess(sizes, k, error, monkeypatch):
    monkeypatch.setattr(routes, "_DENSE_SIMPLEX_ROWS", 0)
    case = instance(0, "normal", sizes, k, True, False)
    exact = mwb.fixed_support(*case[:2], outliers=0.1, measure_weights=case[2]).potentials
    agree(*case, (0.1, 0), 2, guess=exact + error * np.random.default_rng(0).normal(size=exact.shape))


def test_blocks_are_cut_when_atoms_are_many(monkeypatch):
    monkeypatch.setattr(program, "_MOST_SCRATCH", 0)
    monkeypatch.setattr(program, "_FEWEST_ROWS", 16)
    agree(*instance(0, "normal", [30, 3, 16, 1, 45], 90, True, False), (0.1, 0.05), 2)


def test_a_dense_system_that_is_too_large_is_refused_at_once():
    problem = problem_of(list(np.zeros((2, 5000, 1))))
    with pytest.raises(mwb.InputError, match="side of 9,000, and the limit is 8,000"):
        engine.require_solvable(problem, 9000)
    engine.require_solvable(problem, 2000)
    engine.require_solvable(problem_of([np.zeros((10_000, 1))]), 9000)


def test_uneven_masses_go_to_column_generation_sooner():
    rng = np.random.default_rng(0)

    def fewest_atoms(masses):
        problem = problem_of([mwb.Measure(rng.normal(size=(100, 2)), mass) for mass in masses])
        chosen = {
            atoms: route_for(engine.program_for(problem, np.zeros((atoms, 2))))
            for atoms in range(100, 20_000, 500)
        }
        return min(atoms for atoms, route in chosen.items() if route is Route.COLUMNS)

    assert 100 < fewest_atoms(rng.uniform(0.1, 1, (4, 100))) < fewest_atoms([None] * 4)


def test_column_generation_reports_its_progress(monkeypatch):
    monkeypatch.setattr(weights, "_QUIET_SECONDS", -1.0)
    measures, support, _ = instance(0, "normal", [8] * 3, 600, False, False)
    shares = []
    problem = replace(problem_of(measures), report=lambda stage, done: shares.append(done))
    assert route_for(engine.program_for(problem, support)) is Route.COLUMNS
    engine.solve(problem, support)
    assert 0.8 < shares[-1] <= 1


def test_a_long_solve_reports_its_progress(monkeypatch):
    monkeypatch.setattr(weights, "_QUIET_SECONDS", -1.0)
    measures, support, _ = instance(0, "normal", [8] * 40, 10, False, False)
    shares = []
    engine.solve(replace(problem_of(measures), report=lambda stage, done: shares.append(done)), support)
    assert 0 <= shares[0] < 0.2
    assert 0.8 < shares[-1] <= 1


@pytest.mark.parametrize("mass", [1e-12, 1e-15, 1e-18])
def test_a_tiny_mass_at_a_huge_cost_is_paid_for(mass):
    result = mwb.fixed_support([mwb.Measure([0, 1e10], [1, mass]), [0]], [1, 1e10])
    assert result.cost == pytest.approx(1 + mass * 1e20 / 2, rel=1e-7)
    assert result.weights_gap <= 1e-7


def test_a_tiny_weight_that_rounding_hides_is_said():
    far = mwb.Measure([0, 1e10], [1, 1e-16])
    with pytest.warns(mwb.MetricwbWarning, match="not proven optimal.*rounding"):
        result = mwb.fixed_support([far, far, [0]], [1, 1e10])
    optimum = 1 + 1e4 / 3
    assert result.cost * (1 - result.weights_gap) <= optimum <= result.cost
