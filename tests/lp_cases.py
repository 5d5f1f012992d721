"""Seeded instances of the outlier LP, and their check against the LP with every arc written out."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import check_result, full_lp
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb import engine
from metricwb.api.solving import build_problem
from metricwb.base.blocks import LocalBlocks, split
from metricwb.lp.constraints import Constraints
from metricwb.lp.constraints.limits import WeightLimits
from metricwb.lp.program import Program

SHAPES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "ties": lambda rng, size: rng.integers(0, 4, size).astype(float),
    "duplicates": lambda rng, size: rng.normal(size=(3, size[1]))[rng.integers(3, size=size[0])],
    "heavy tails": lambda rng, size: rng.standard_t(1.5, size),
    "clusters": lambda rng, size: 30 * rng.integers(0, 3, size) + rng.normal(size=size),
}
BUDGETS = [(0, 0), (0.05, 0), (0.25, 0), (0.9, 0), (0, 0.1), (0.1, 0.1), (0.3, 2.0)]


def instance(seed, shape, sizes, k, weighted, far_atom):
    rng = np.random.default_rng(seed)
    d = int(rng.integers(1, 4))
    measures = []
    for n in sizes:
        weights = rng.exponential(size=n) ** 2 * (rng.random(n) > 0.1) + (np.arange(n) == 0)
        measures.append(mwb.Measure(SHAPES[shape](rng, (n, d)), weights if weighted else np.ones(n)))
    support = SHAPES[shape](rng, (k, d))
    support[0] += 300 * far_atom  # It ends with weight 0, unless it is the only atom.
    return measures, support, rng.exponential(size=len(sizes)) ** 2 + 1e-3


def drawn_limits(kind, seed, k, outliers):
    """Limits around some weights that sum to the total, so that they can be met."""
    rng, total = np.random.default_rng(seed), 1 - outliers[0] + outliers[1]
    inside = rng.dirichlet(np.ones(k)) * total
    return {
        "none": None,
        "capacity": (0.0, total / k * rng.uniform(1, 2)),
        "least": (total / k * rng.uniform(0, 1), np.inf),
        "both": (total / k * 0.8, total / k * 1.1),
        "equal": (total / k, total / k),
        "full": (0.0, total / k),
        "prescribed": (inside, inside),
        "each": (inside * rng.choice([0, 0.5, 1], k), inside * rng.choice([1, 1.5, np.inf], k)),
    }[kind]


LIMITS = ["capacity", "least", "both", "equal", "full", "prescribed", "each"]


def solved(measures, support, shares, outliers, power, limits=None, guess=None):
    problem = build_problem(
        measures, outliers=outliers, metric="euclidean", power=power, measure_weights=shares
    )
    problem = replace(problem, weight_limits=limits and WeightLimits(*limits))
    solution = engine.solve(problem, support, guess)
    return engine.answer(problem, support, solution, "fixed-support", keep_empty=True)


def agree(measures, support, shares, outliers, power, limits=None, guess=None):
    result = solved(measures, support, shares, outliers, power, limits, guess)
    costs = [cdist(measure.points, support) ** power for measure in measures]
    masses = [measure.weights / measure.weights.sum() for measure in measures]
    expected = full_lp(costs, masses, shares / shares.sum(), outliers, limits=limits or (0.0, np.inf))
    assert result.cost == pytest.approx(expected, rel=1e-7, abs=1e-13)
    check_result(result, costs, masses, limits)
    return result


def program_of(measures, measure_weights, outliers, cost, support):
    """The plain outlier LP of measures of mass 1, under a function of atoms and points."""
    sizes = np.array([len(measure) for measure in measures])
    names = tuple(range(len(measures)))
    constraints = Constraints(measure_weights, 1.0 * sizes, names, outliers, None, 1.0, None)
    return Program(LocalBlocks(split(measures)), sizes, support, cost, constraints)
