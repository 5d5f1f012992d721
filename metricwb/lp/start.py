"""First potentials and a first temperature, from a program small enough to look at point by point."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.blocks import BLOCK_ROWS, Block
from metricwb.lp.nearest import two_nearest
from metricwb.lp.program import Program
from metricwb.lp.trimming import trim

# All tuned.
_FIRST_TEMPERATURE = 0.3  # In typical margins.
_PROBES, _FEWEST_PROBES, _PROBED_PAIRS = 256, 8, 1 << 16  # Points in all; points and costs of one block.


class Scales(NamedTuple):
    """Typical costs: what a second nearest atom costs more than the nearest, and each atom's median cost."""

    margin: float
    spans: Floats


def cold_start(program: Program) -> tuple[Floats, float]:
    """Send each point to its nearest atom, and leave out the costliest of each measure."""
    owner, mass, nearest, second = program.fold(_nearest_two, _side_by_side)
    potentials = np.zeros((len(program.measure_weights), program.targets))
    if program.outliers[0] > 0:
        bounds = np.searchsorted(owner, np.arange(len(potentials) + 1))
        potentials[:, -1] = -trim(mass, nearest, program.outliers[0], bounds).levels
    return potentials, _FIRST_TEMPERATURE * _typical_margin(nearest, second)


def scales_of(program: Program) -> Scales:
    """Look at the costs of a few points of each block."""
    count = max(_FEWEST_PROBES, _PROBES * BLOCK_ROWS // max(program.size, BLOCK_ROWS))
    count = max(1, min(count, _PROBED_PAIRS // program.atoms))
    costs = program.blocks.fold(partial(_probe, program.costs, program.atoms, count), _side_by_side)
    return Scales(_typical_margin(*two_nearest(costs)[:2]), np.median(costs, axis=1))


def _probe(costs: Callable[[Points, Floats], Floats], atoms: int, count: int, block: Block) -> Floats:
    points = block.points[:: -(-len(block.mass) // count)]
    return costs(points, np.empty((atoms, len(points))))


def _typical_margin(nearest: Floats, second: Floats) -> float:
    # Medians, so that no far point sets the scale.
    scales = [values[(values > 0) & (values < np.inf)] for values in (nearest, second - nearest)]
    return min((float(np.median(values)) for values in scales if len(values)), default=1.0)


def _nearest_two(costs: Floats, block: Block) -> Floats:
    return np.array([block.row_owners(), block.mass, *two_nearest(costs)[:2]])[:, block.mass > 0]


def _side_by_side(parts: Sequence[Floats]) -> Floats:
    return np.concatenate(parts, axis=1)
