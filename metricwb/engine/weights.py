"""The weights of a support: pose the outlier LP (``lp/program.py``), and solve it (``lp/routes.py``)."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.engine import sampling
from metricwb.engine.forbidden import lp_price
from metricwb.engine.routing import repriced
from metricwb.lp import routes
from metricwb.lp.program import Program
from metricwb.lp.solution import Solution
from metricwb.lp.tolerances import GAP_SOUGHT
from metricwb.problem import Problem

_QUIET_SECONDS = 1.0  # Tuned: a shorter solve, as within a search, reports no progress.


def solve(problem: Problem, support: Points, guess: Floats | None = None) -> Solution:
    """Return the exact weights of a support, with their proof.

    ``guess`` holds nearly optimal potentials, laid out as ``Solution.potentials``. Only speed depends on it.
    """
    return routes.solve(program_for(problem, support), partial(_on_sample, problem), guess)


def require_solvable(problem: Problem, atoms: int) -> None:
    """Raise an InputError at once if the weights of so many atoms are beyond the solvers or the memory."""
    least_constrained = problem.under(problem.constraints.at_best(atoms, problem.keep))
    routes.route_for(program_for(least_constrained, np.empty((atoms, 0))))


def program_for(problem: Problem, support: Points) -> Program:
    """Pose the outlier LP of a support. A forbidden pair gets a finite cost that rules it out."""
    return Program(
        points=problem.blocks,
        sizes=np.array(problem.sizes),
        support=support,
        cost=partial(repriced, problem.cost, lp_price(problem)),
        constraints=problem.constraints.on(support),
        threads=problem.threads,
        report=partial(_report, problem.report, time.monotonic()),
    )


def _on_sample(problem: Problem, program: Program, counts: Floats) -> Program:
    """Return the program on about ``counts[j]`` of its points from each measure j."""
    sample = sampling.by_cell(problem, program, counts, seed=0)
    return replace(program, points=sample.blocks, sizes=np.array(sample.sizes))


def _report(report: Callable[[str, float], None], began: float, gap: float) -> None:
    """Report progress as the fraction of the digits of the gap that have been gained."""
    if time.monotonic() - began > _QUIET_SECONDS:
        report("solving the weights", math.log(min(max(gap, GAP_SOUGHT), 1.0)) / math.log(GAP_SOUGHT))
