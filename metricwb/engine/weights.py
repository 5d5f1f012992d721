"""Solve the weights of a support."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.engine import sampling
from metricwb.engine.forbidden import lp_price
from metricwb.engine.routing import repriced
from metricwb.lp.columns.generation import solve_columns
from metricwb.lp.interior.growing import solve_growing
from metricwb.lp.negligible import without_negligible_atoms
from metricwb.lp.newton.ascent import Ascent
from metricwb.lp.newton.dual import Dual
from metricwb.lp.newton.finish import finish, finish_by_interior
from metricwb.lp.program import Program
from metricwb.lp.routes import Route, route_for
from metricwb.lp.solution import Solution
from metricwb.lp.start import cold_start, scales_of
from metricwb.lp.tolerances import GAP_SOUGHT
from metricwb.lp.uncoupled import solve_uncoupled
from metricwb.problem import Problem

# All tuned. Split arcs are counted for each potential: an optimal vertex has about one.
_SPLITS_FOR_LP = 3.0
_SIMPLEX_POTENTIALS = 1200  # Up to so many, HiGHS finishes an ascent sooner, unless loads are tied in bands.
_MOST_RETRIED = 300_000  # Points. With more, the interior-point method needs over half a gigabyte.
_INTERIOR_ROUNDS, _ROUNDS_BEFORE_RETRY = 20, 8
_SPLITS_IN_SAMPLE = 5.0
_SAMPLE_SHARE = 1 / 30
_SAMPLE_SIZES = 12, 1000  # The fewest and the most points that a measure keeps, for each target.
_GUESS_ERROR = 0.15  # What a guess is taken to be wrong by, in typical margins of a second nearest atom.
_UNUSABLE = 1e280  # A limit of correctness: such a potential marks a closed target, and sums of it overflow.
_QUIET_SECONDS = 1.0  # A shorter solve, as within a search, reports no progress.


def solve(problem: Problem, support: Points, guess: Floats | None = None) -> Solution:
    """Return the exact weights of a support, with their proof.

    ``guess`` holds nearly optimal potentials, laid out as ``Solution.potentials``. Only speed depends on it.
    """
    program = program_for(problem, support)
    if guess is not None:
        guess = guess[:, : program.targets]
        is_usable = (
            guess.shape == (len(program.measure_weights), program.targets) and np.abs(guess).max() < _UNUSABLE
        )
        guess = program.load_set.levelled(guess) if is_usable else None
    solution = _solve(problem, support, program, guess)
    return without_negligible_atoms(program, solution, partial(_solve_on, problem, support))


def require_solvable(problem: Problem, atoms: int) -> None:
    """Raise an InputError at once if the weights of so many atoms are beyond the solvers or the memory."""
    route_for(
        program_for(problem.under(problem.constraints.at_best(atoms, problem.keep)), np.empty((atoms, 0)))
    )


def program_for(problem: Problem, support: Points) -> Program:
    """Pose the outlier LP of a support."""
    return Program(
        points=problem.blocks,
        sizes=np.array(problem.sizes),
        support=support,
        cost=partial(repriced, problem.cost, lp_price(problem)),
        constraints=problem.constraints.on(support),
        threads=problem.threads,
        report=partial(_report, problem.report, time.monotonic()),
    )


def _report(report: Callable[[str, float], None], began: float, gap: float) -> None:
    if time.monotonic() - began > _QUIET_SECONDS:
        report("solving the weights", math.log(min(max(gap, GAP_SOUGHT), 1.0)) / math.log(GAP_SOUGHT))


def _solve(problem: Problem, support: Points, program: Program, guess: Floats | None) -> Solution:
    route = route_for(program)
    if route is Route.SINGLE:
        return solve_uncoupled(program)
    if route is Route.INTERIOR:
        scales = scales_of(program)
        start = cold_start(program) if guess is None else (guess, _GUESS_ERROR * scales.margin)
        if (solution := solve_growing(program, *start, scales)) is not None:
            return solution
    # The simplex method is slower, but copes with costs that span more orders of magnitude.
    if (
        route in (Route.COLUMNS, Route.INTERIOR)
        and not program.load_set.has_bounds
        and program.atoms > program.sizes.mean()
    ):
        return solve_columns(program)
    if guess is None:
        ascent = _begin(problem, support, program)
    else:
        ascent = Ascent(Dual(program), guess, _GUESS_ERROR * scales_of(program).margin)
    return _conclude(ascent, may_retry=route is Route.NEWTON)


def _solve_on(problem: Problem, support: Points, used: Ints) -> Solution:
    return solve(problem.under(problem.constraints.on(support).of_atoms(used, len(support))), support[used])


def _begin(problem: Problem, support: Points, program: Program) -> Ascent:
    """Start the ascent of the dual. A large problem starts where a sample of it ends."""
    sizes, (fewest, most) = program.sizes, _SAMPLE_SIZES
    counts = np.clip(_SAMPLE_SHARE * sizes, fewest * program.targets, most * program.targets)
    if program.size > 4 * np.minimum(counts, sizes).sum():
        sample = sampling.by_cell(problem, program, counts, seed=0)
        if 2 * sum(sample.sizes) < program.size:
            rough = _begin(sample, support, replace(program_for(sample, support), report=program.report))
            rough.cool(_SPLITS_IN_SAMPLE * rough.potentials.size)  # Any colder would fit the sample's noise.
            dual = Dual(program, rough.expected_splits(sizes))
            return Ascent(dual, rough.potentials, 1.5 * rough.temperature)
    return Ascent(Dual(program), *cold_start(program))


def _conclude(ascent: Ascent, may_retry: bool) -> Solution:
    """Carry an ascent through to the exact solution.

    With ``may_retry``, the interior-point method on all points may take over from an ascent that fell short.
    """
    splits = _SPLITS_FOR_LP * ascent.potentials.size
    ascent.cool(splits)
    program = ascent.dual.program
    if ascent.potentials.size > _SIMPLEX_POTENTIALS or program.load_set.linear.ties.shape[0]:
        may_retry = may_retry and program.blocks.local and program.size <= _MOST_RETRIED
        state = ascent.dual, ascent.potentials, ascent.temperature, ascent.estimate
        solution = finish_by_interior(*state, _ROUNDS_BEFORE_RETRY if may_retry else _INTERIOR_ROUNDS)
        if solution is None and may_retry:
            # The ascent ended far from the optimum, as when a little mass must cross a wide gap.
            solution = solve_growing(program, *cold_start(program), scales_of(program))
        if solution is not None:
            return solution
    ascent.cool(splits, feasible=True)
    return finish(ascent.dual, ascent.potentials, ascent.temperature, ascent.estimate)
