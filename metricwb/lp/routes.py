"""Which solver suits the shape of a program, and the shapes that none can take."""

from enum import Enum, auto

import numpy as np

from metricwb.base.blocks import LocalBlocks
from metricwb.base.resources import check_memory
from metricwb.errors import InputError
from metricwb.lp.interior.kkt import MOST_SIDE
from metricwb.lp.program import Program

# All tuned. Times are in nanoseconds.
_FEW_POTENTIALS = 400  # Newton's method takes so few, however few the points.
_FEW_POINTS = 6  # For each potential. With fewer, nearly every point stays in the active set.
_NEWTON_TIME = 15.0  # For each measure and cube of the targets.
_POINT_TIME, _PAIR_TIME = 60_000.0, 200.0  # Of the interior-point method, by point, and by point and atom.
# Where loads may differ, a Newton step takes several solves. It pays from so many points: in all, or for
# each potential.
_BALANCED_POINTS = 50_000, 300
_MOST_SORTED = 1_000_000  # A larger single measure finds its costliest points sooner from a sample.
# Atoms for each point, above which column generation is the quicker: for even masses, and for uneven ones.
_ATOMS_IF_EVEN, _ATOMS_IF_UNEVEN = 20, 2
_UNEVEN_SHARE = 0.1  # Uneven masses have this many distinct values for each point, beyond one a measure.
_MOST_UNEVEN_POINTS = 3000  # With more, even the first LP of the simplex method takes too long.
_BYTES_A_POINT = 1500  # Of the interior-point method, for each point and each potential.
_CURVATURES = 6  # The copies of each measure's curvature that Newton's method holds at once.


class Route(Enum):
    """See the manual's page on the solver."""

    SINGLE = auto()
    NEWTON = auto()
    INTERIOR = auto()
    COLUMNS = auto()


def route_for(program: Program) -> Route:
    """Return the quickest solver, or raise an InputError if the program is too large for it."""
    route, measures, points, atoms = (
        _quickest(program),
        len(program.measure_weights),
        program.size,
        program.atoms,
    )
    purpose = f"solving the weights of {atoms:,} atoms for {measures:,} measures of {points:,} points in all"
    if route in (Route.NEWTON, Route.INTERIOR) and min(points, atoms) > MOST_SIDE:
        raise InputError(
            f"{purpose} needs a dense system with a side of {min(points, atoms):,}, and the limit is "
            f"{MOST_SIDE:,}; use at most {MOST_SIDE:,} atoms, or at most as many points"
        )
    needed = 0.0
    if route is Route.NEWTON:
        needed = 8.0 * _CURVATURES * (measures + 1) * program.targets**2
    elif route is Route.INTERIOR:
        needed = _BYTES_A_POINT * (points + measures * atoms) + 8.0 * 5 * min(points, atoms) ** 2
    if needed > 1e8:  # Asking the system takes longer than a small solve.
        check_memory(needed, purpose, "use fewer atoms" + " or data in memory" * (not program.blocks.local))
    return route


def _quickest(program: Program) -> Route:
    measures, points, targets = len(program.measure_weights), program.size, program.targets
    load_set = program.load_set  # Raises an InputError if the constraints cannot be met.
    if not program.blocks.local:
        return Route.NEWTON
    newton_time = _NEWTON_TIME * (measures + 1) * targets**3
    if load_set.is_uncoupled:
        return Route.SINGLE if points <= _MOST_SORTED or newton_time > 100 * points else Route.NEWTON
    if _suits_columns(program):
        return Route.COLUMNS
    if newton_time > (_POINT_TIME + _PAIR_TIME * targets) * points + 3e7:
        return Route.INTERIOR
    in_all, for_each = _BALANCED_POINTS
    if not load_set.has_direct_newton_step and points < min(in_all, for_each * measures * targets):
        return Route.INTERIOR
    stays_active = _FEW_POTENTIALS < measures * targets > points / _FEW_POINTS
    return Route.INTERIOR if stays_active else Route.NEWTON


def _suits_columns(program: Program) -> bool:
    """Tell whether so few of the atoms will carry weight that column generation pays.

    Equal masses make the LP degenerate. The simplex method's duals then price the unlisted atoms poorly, and
    it needs many rounds. Uneven masses, as of images and histograms, need few.
    """
    blocks, points = program.blocks, program.size
    if program.load_set.has_bounds or program.atoms <= max(_ATOMS_IF_UNEVEN * points, _FEW_POTENTIALS):
        return False
    if program.atoms > _ATOMS_IF_EVEN * points:
        return True
    if points > _MOST_UNEVEN_POINTS:
        return False
    assert isinstance(blocks, LocalBlocks)
    values = len(np.unique(np.concatenate([block.mass for block in blocks.blocks])))
    return values - len(program.measure_weights) > _UNEVEN_SHARE * points
