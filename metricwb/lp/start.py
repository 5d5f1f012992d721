"""Where the iterative solvers of the outlier LP start, and the scales of its costs.

A *cold start* is the dual optimum of the problem in which nothing couples the measures. All atoms have the
potential 0, so each point goes to its nearest atom. The outlier target has the potential ``-level``, where
the *level* is the cost above which the measure's points are trimmed (``lp/trimming.py``).

The *typical margin* is the median amount by which a point's second nearest atom costs more than its nearest,
or the median cost of the nearest if that is less. Zeros are left out of both medians. Potentials that change
by about this much move many points. Every scale is a median, so that no single far point sets it.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.blocks import BLOCK_ROWS, Block
from metricwb.lp.nearest import two_nearest
from metricwb.lp.program import Program
from metricwb.lp.trimming import trim

# All tuned.
_COLD_ERROR = 0.3  # What a cold start is taken to be wrong by, in typical margins.
_WARM_ERROR = 0.15  # The same for potentials that the caller gives.
_PROBES = 256  # The points from which the scales are estimated,
_FEWEST_PROBES = 8  # but at least so many of each block,
_MOST_PROBED_COSTS = 1 << 16  # unless that makes more than so many costs.

_side_by_side = partial(np.concatenate, axis=1)


class Start(NamedTuple):
    """First potentials, of the shape (m, targets), and a positive estimate of their error.

    ``is_warm`` says that they already hold the large differences which make mass travel far.
    """

    potentials: Floats
    error: float
    is_warm: bool = False


class CostScales(NamedTuple):
    """The typical margin, and (k,) each atom's median cost to the points."""

    margin: float
    medians: Floats


def cold_start(program: Program) -> Start:
    """Return the cold start, from one pass that gathers a few numbers for every point."""
    owner, mass, nearest, second = program.fold(_two_nearest_with_mass, _side_by_side)
    potentials = np.zeros((len(program.sizes), program.targets))
    if program.outliers[0] > 0:
        bounds = np.searchsorted(owner, np.arange(len(potentials) + 1))
        potentials[:, -1] = -trim(mass, nearest, program.outliers[0], bounds).levels
    return Start(potentials, _COLD_ERROR * _typical_margin(nearest, second))


def warm_start(potentials: Floats, scales: CostScales) -> Start:
    """Return a start from potentials that are thought to be nearly optimal."""
    return Start(potentials, _WARM_ERROR * scales.margin, is_warm=True)


def cost_scales(program: Program) -> CostScales:
    """Estimate the scales from evenly spaced points of each block."""
    count = max(_FEWEST_PROBES, _PROBES * BLOCK_ROWS // max(program.size, BLOCK_ROWS))
    count = max(1, min(count, _MOST_PROBED_COSTS // program.atoms))
    costs = program.blocks.fold(partial(_probe, program.costs, program.atoms, count), _side_by_side)
    found = two_nearest(costs)
    return CostScales(_typical_margin(found.least, found.second), np.median(costs, axis=1))


def _probe(costs: Callable[[Points, Floats], Floats], atoms: int, count: int, block: Block) -> Floats:
    """Return the costs (atoms, at most count) of some points of a block."""
    stride = (len(block.mass) + count - 1) // count
    points = block.points[::stride]
    return costs(points, np.empty((atoms, len(points))))


def _typical_margin(nearest: Floats, second: Floats) -> float:
    """Return the typical margin, or 1 if all costs are 0."""
    positive = [values[(values > 0) & (values < np.inf)] for values in (nearest, second - nearest)]
    return min((float(np.median(values)) for values in positive if len(values)), default=1.0)


def _two_nearest_with_mass(costs: Floats, block: Block) -> Floats:
    """Return (4, points that have mass): their measures, their masses, and their two least costs."""
    found = two_nearest(costs)
    return np.array([block.row_owners(), block.mass, found.least, found.second])[:, block.mass > 0]
