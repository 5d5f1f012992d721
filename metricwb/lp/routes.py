"""Solve the outlier LP (``lp/program.py``): choose a solver by its shape, and fall back on others.

There are m measures, n points and k atoms, and so m * targets potentials. The *routes* are:

- ``UNCOUPLED``: nothing ties the measures or limits a load, so there is a closed form (``uncoupled.py``).
- ``DENSE_SIMPLEX``: a few hundred points and potentials at most. One compiled loop (``dense_simplex.py``).
  Given nearly optimal potentials, it is also tried on some thousands of points, before their own route.
- ``COLUMNS``: far more atoms than points, and so few atoms with weight. Column generation (``columns/``).
- ``INTERIOR``: few points for each potential. An interior-point method with arc generation (``interior/``).
- ``NEWTON``: many points for each potential, or points on Dask workers. Newton's method on a smoothed dual
  (``newton/``) leaves few points whose target is still open, the *active set*, and a small LP decides those.

Newton's method (``Ascent``) lowers the smoothing parameter ``epsilon`` until few *splits* are left: arcs in
use beyond each point's first. The last two routes begin at a ``Start``, some potentials with an estimate of
their error. It is *warm* if they are a caller's guess, and *cold* if they are those of nearest atoms.

Every route ends with a bound from ``certificate.py`` on all arcs, so the choice affects only the time, and
which optimal solution is returned. Our own solvers can be stopped by rounding errors. HiGHS's simplex method
copes with costs and masses that span more orders of magnitude, so every chain of fallbacks ends with it. If
it proves nothing either, it raises a SolverError. ``docs/algorithms.md`` compares the solvers.
"""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from functools import partial

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.resources import check_memory
from metricwb.errors import InputError
from metricwb.lp.columns.generation import solve_columns
from metricwb.lp.dense_simplex import ACTIVE_PER_POTENTIAL, solve_by_dense_simplex
from metricwb.lp.interior.generation import solve_by_arc_generation
from metricwb.lp.interior.kkt import MOST_SIDE
from metricwb.lp.negligible import without_negligible_atoms
from metricwb.lp.newton.ascent import Ascent
from metricwb.lp.newton.dual import SmoothedDual
from metricwb.lp.newton.finish import finish_by_interior, finish_by_simplex
from metricwb.lp.program import Program
from metricwb.lp.solution import Solution
from metricwb.lp.start import Start, cold_start, cost_scales, warm_start
from metricwb.lp.uncoupled import solve_uncoupled

#: Gives the same program on a weighted sample of its points, with about so many (m,) from each measure.
Sampler = Callable[[Program, Floats], Program]

_CLOSED = 1e280  # Needed for correctness: such a potential marks a closed target, and sums of it overflow.

# All tuned. Estimates of time, in nanoseconds:
_NEWTON_TIME = 15.0  # Of Newton's method, for each measure and each unit of targets ** 3.
_INTERIOR_TIME = 3e7  # Of the interior-point method: once,
_POINT_TIME = 60_000.0  # for each point,
_ARC_TIME = 200.0  # and for each pair of a point and a target.
_TRIMMING_TIME = 100.0  # Of the closed form, for each point.
# Estimates of memory:
_INTERIOR_BYTES = 1500  # Of the interior-point method, for each point and each potential.
_DENSE_COPIES = 5  # Of its dense system.
_HESSIAN_COPIES = 6  # Of each measure's Hessian in Newton's method.
_UNCHECKED_BYTES = 1e8  # Asking the system for its free memory takes longer than a solve of this size.
# The choice of a route:
_MOST_TRIMMED = 1_000_000  # With more points, Newton's method from a sample may beat the closed form.
_DENSE_SIMPLEX_ROWS = 650  # The most rows of an LP for the dense simplex method,
_DENSE_SIMPLEX_ARCS = 4000  # and the most pairs of a point and a target.
_DENSE_SIMPLEX_SCREENED = 4000  # The most points among which it looks for those near a tie.
_FEW_POTENTIALS = 400  # Newton's method suits so few potentials, however few the points.
_POINTS_PER_POTENTIAL = 6  # With fewer, nearly every point stays in the active set.
_INEXACT_STEP_POINTS = 50_000  # If a Newton step is not direct, but iterative, it pays from so many points,
_INEXACT_STEP_RATIO = 300  # or from so many for each potential.
_ATOMS_IF_EVEN = 20  # Column generation pays above so many atoms for each point,
_ATOMS_IF_UNEVEN = 2  # or so many if the masses are uneven,
_MOST_UNEVEN_POINTS = 3000  # and the points are at most so many.
_UNEVEN_FRACTION = 0.1  # Uneven masses have so many distinct values for each point, beyond one a measure.
# Newton's method. A vertex of the LP has about one split for each potential.
_SPLITS_TO_FINISH = 3.0  # The splits for each potential at which the small LP takes over.
_SPLITS_IN_SAMPLE = 5.0  # The same for a sample. Less smoothing would only fit its noise.
_SAMPLE_FRACTION = 1 / 30  # Of each measure's points,
_SAMPLE_SIZES = 12, 1000  # but between so many for each target.
_SAMPLE_ERROR = 1.5  # The error of a sample's potentials, in units of its last smoothing parameter.
_SIMPLEX_POTENTIALS = 1200  # Up to so many, HiGHS solves the small LP sooner, and needs nothing compiled.
_MOST_RETRIED = 300_000  # With more points, the interior-point method on all needs over half a gigabyte.
_INTERIOR_ROUNDS = 20  # The active sets that the interior-point method may try,
_ROUNDS_BEFORE_RETRY = 8  # or so many if it can then be run on all points.


class Route(Enum):
    """The solver that is tried first."""

    UNCOUPLED = auto()
    DENSE_SIMPLEX = auto()
    COLUMNS = auto()
    INTERIOR = auto()
    NEWTON = auto()


def solve(program: Program, sampler: Sampler, guess: Floats | None = None) -> Solution:
    """Return the optimum with its proof. ``guess`` may hold nearly optimal potentials, to save time."""
    solution = _solve(program, sampler, _usable(program, guess))
    return without_negligible_atoms(program, solution, partial(_solve_on_some_atoms, program, sampler))


def _usable(program: Program, guess: Floats | None) -> Floats | None:
    """Return the guess in the shape (m, targets), with a finite dual value, or None if it does not fit."""
    if guess is None:
        return None
    guess = guess[:, : program.targets]
    if guess.shape == (len(program.sizes), program.targets) and np.abs(guess).max() < _CLOSED:
        return program.load_set.levelled(guess)
    return None


def _solve_on_some_atoms(program: Program, sampler: Sampler, used: Ints) -> Solution:
    constraints = program.constraints.of_atoms(used, program.atoms)
    return solve(replace(program, support=program.support[used], constraints=constraints), sampler)


def _solve(program: Program, sampler: Sampler, guess: Floats | None) -> Solution:
    route = route_for(program)
    if route is Route.DENSE_SIMPLEX:
        solution = solve_by_dense_simplex(program)
        if solution is not None:
            return solution
        route = _quickest_at_any_size(program)
    elif guess is not None and _suits_dense_simplex_near_ties(program):
        solution = solve_by_dense_simplex(program, guess)
        if solution is not None:
            return solution
    if route is Route.UNCOUPLED:
        return solve_uncoupled(program)
    if route is Route.COLUMNS:
        return solve_columns(program)
    if route is Route.INTERIOR:
        solution = _by_interior(program, guess)
        if solution is not None:
            return solution
        if not program.load_set.has_bounds and program.atoms > program.sizes.mean():
            return solve_columns(program)
    return _by_newton(program, sampler, guess, may_retry=route is Route.NEWTON)


def _by_interior(program: Program, guess: Floats | None) -> Solution | None:
    scales = cost_scales(program)
    start = cold_start(program) if guess is None else warm_start(guess, scales)
    return solve_by_arc_generation(program, start, scales)


def _by_newton(program: Program, sampler: Sampler, guess: Floats | None, may_retry: bool) -> Solution:
    """Ascend, and solve the LP on the active set.

    With ``may_retry``, the interior-point method on all points takes over from an ascent that ended far from
    the optimum, as when a little mass must cross between distant clusters.
    """
    if guess is None:
        ascent = _ascent_from_sample(program, sampler)
    else:
        ascent = Ascent(SmoothedDual(program), warm_start(guess, cost_scales(program)))
    splits = _SPLITS_TO_FINISH * ascent.potentials.size
    ascent.run(splits)
    # Inequalities between loads, as under a balance, cost the simplex method many pivots.
    if ascent.potentials.size > _SIMPLEX_POTENTIALS or len(program.load_set.linear.tied) > 0:
        may_retry = may_retry and program.blocks.local and program.size <= _MOST_RETRIED
        solution = finish_by_interior(ascent, _ROUNDS_BEFORE_RETRY if may_retry else _INTERIOR_ROUNDS)
        if solution is None and may_retry:
            solution = _by_interior(program, None)
        if solution is not None:
            return solution
    ascent.run(splits, until_feasible=True)
    return finish_by_simplex(ascent.dual, Start(ascent.potentials, ascent.epsilon), ascent.cost_estimate)


def _ascent_from_sample(program: Program, sampler: Sampler) -> Ascent:
    """Start where the ascent on a sample ends, if the sample is much smaller. Otherwise start cold."""
    sizes = program.sizes
    fewest, most = _SAMPLE_SIZES
    counts = np.clip(_SAMPLE_FRACTION * sizes, fewest * program.targets, most * program.targets)
    if program.size > 4 * np.minimum(counts, sizes).sum():
        sample = sampler(program, counts)
        if program.size > 2 * sample.size:
            rough = _ascent_from_sample(sample, sampler)
            rough.run(_SPLITS_IN_SAMPLE * rough.potentials.size)
            expected_splits = rough.value.splits * (sizes / sample.sizes)[:, None]
            start = Start(rough.potentials, _SAMPLE_ERROR * rough.epsilon)
            return Ascent(SmoothedDual(program, expected_splits), start)
    return Ascent(SmoothedDual(program), cold_start(program))


def route_for(program: Program) -> Route:
    """Return the route that should be quickest, or raise an InputError if the program is too large for it."""
    if _suits_dense_simplex(program, program.size):
        return Route.DENSE_SIMPLEX
    route = _quickest_at_any_size(program)
    measures, points, atoms = len(program.sizes), program.size, program.atoms
    side = min(points, atoms)
    purpose = f"solving the weights of {atoms:,} atoms for {measures:,} measures of {points:,} points in all"
    if route in (Route.NEWTON, Route.INTERIOR) and side > MOST_SIDE:
        raise InputError(
            f"{purpose} needs a dense system with a side of {side:,}, and the limit is "
            f"{MOST_SIDE:,}; use at most {MOST_SIDE:,} atoms, or at most as many points"
        )
    needed = 0.0
    if route is Route.NEWTON:
        needed = 8.0 * _HESSIAN_COPIES * (measures + 1) * program.targets**2
    elif route is Route.INTERIOR:
        needed = _INTERIOR_BYTES * (points + measures * atoms) + 8.0 * _DENSE_COPIES * side**2
    if needed > _UNCHECKED_BYTES:
        remedy = "use fewer atoms" if program.blocks.local else "use fewer atoms or data in memory"
        check_memory(needed, purpose, remedy)
    return route


def _suits_dense_simplex(program: Program, points: int) -> bool:
    """Tell whether the LP is small enough, if so many of its points get a row."""
    rows = points + len(program.sizes) * program.targets
    if rows > _DENSE_SIMPLEX_ROWS or points * program.targets > _DENSE_SIMPLEX_ARCS:
        return False
    if program.load_set.is_uncoupled or not program.caches_costs:
        return False
    return bool(rows + len(program.load_set.linear.tied) <= _DENSE_SIMPLEX_ROWS)


def _suits_dense_simplex_near_ties(program: Program) -> bool:
    if program.targets == 1 or program.size > _DENSE_SIMPLEX_SCREENED:
        return False
    return _suits_dense_simplex(program, ACTIVE_PER_POTENTIAL * len(program.sizes) * program.targets)


def _quickest_at_any_size(program: Program) -> Route:
    measures, points, targets = len(program.sizes), program.size, program.targets
    potentials = measures * targets
    load_set = program.load_set  # Raises an InputError if the constraints cannot be met.
    if not program.blocks.local:
        return Route.NEWTON
    newton_time = _NEWTON_TIME * (measures + 1) * targets**3
    if load_set.is_uncoupled:
        if points <= _MOST_TRIMMED or newton_time > _TRIMMING_TIME * points:
            return Route.UNCOUPLED
        return Route.NEWTON
    if _suits_columns(program):
        return Route.COLUMNS
    if newton_time > _INTERIOR_TIME + (_POINT_TIME + _ARC_TIME * targets) * points:
        return Route.INTERIOR
    enough_for_inexact_steps = min(_INEXACT_STEP_POINTS, _INEXACT_STEP_RATIO * potentials)
    if not load_set.has_direct_newton_step and points < enough_for_inexact_steps:
        return Route.INTERIOR
    if potentials > _FEW_POTENTIALS and points < _POINTS_PER_POTENTIAL * potentials:
        return Route.INTERIOR
    return Route.NEWTON


def _suits_columns(program: Program) -> bool:
    """Tell whether so few of the atoms will carry weight that column generation pays. It takes no limits.

    Equal masses make the LP degenerate. The simplex method's duals then price the unlisted atoms poorly, and
    it needs many rounds. Uneven masses, as of images and histograms, need few.
    """
    points = program.size
    if program.load_set.has_bounds or program.atoms <= max(_ATOMS_IF_UNEVEN * points, _FEW_POTENTIALS):
        return False
    if program.atoms > _ATOMS_IF_EVEN * points:
        return True
    if points > _MOST_UNEVEN_POINTS:
        return False
    return len(np.unique(program.mass)) - len(program.sizes) > _UNEVEN_FRACTION * points
