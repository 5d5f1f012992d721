"""Each point's two nearest targets under potentials. The least value is the c-transform of the potentials.

With the costs ``c`` and one measure's potentials ``g``, the *reduced cost* of point i at target s is
``c[s, i] - g[s]``. If ``g`` has one more entry than there are atoms, that entry belongs to the outlier
target, whose cost is 0. With ``g = 0`` the result is the nearest and the second nearest atom. Among equal
reduced costs the outlier target wins, and then the first atom.

There are two forms: for a dense array of costs, of the shape (atoms, points), and for listed :class:`Arcs`.
"""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import Block
from metricwb.base.compiled import kernel, subroutine
from metricwb.lp.arcs import Arcs

_TILE = 256  # Tuned: points whose running minima stay in the first-level cache.


class TwoNearest(NamedTuple):
    """Arrays of the shape (points,).

    Attributes:
        least: The least reduced cost.
        second: The second least, or inf if there is one target.
        target: The target of the least.
    """

    least: Floats
    second: Floats
    target: Ints


def two_nearest(costs: Floats, potentials: Floats | None = None, bounds: Ints | None = None) -> TwoNearest:
    """Search dense costs. The points ``bounds[r]:bounds[r + 1]`` use the row r of the potentials."""
    atoms, points = costs.shape
    potentials = np.zeros((1, atoms)) if potentials is None else np.ascontiguousarray(potentials)
    bounds = np.array([0, points]) if bounds is None else bounds
    found = TwoNearest(np.empty(points), np.empty(points), np.empty(points, np.int64))
    _by_tiles(costs, potentials, bounds, found)
    return found


def two_nearest_in_block(potentials: Floats, costs: Floats, block: Block) -> TwoNearest:
    """Search the costs of a block. ``potentials`` has a row for every measure of the program."""
    return two_nearest(costs, potentials[block.owners], block.bounds)


def best_targets(potentials: Floats, costs: Floats, block: Block) -> Ints:
    """Return the target of least reduced cost for each point of a block."""
    return two_nearest_in_block(potentials, costs, block).target


def two_nearest_listed(arcs: Arcs, owner: Ints, potentials: Floats) -> TwoNearest:
    """Search the listed arcs alone, of which the first wins a tie. Point i uses ``potentials[owner[i]]``."""
    points = len(owner)
    found = TwoNearest(np.full(points, np.inf), np.full(points, np.inf), np.zeros(points, np.int64))
    _on_arcs(arcs, owner, potentials, found)
    return found


@kernel
def _by_tiles(costs: Floats, potentials: Floats, bounds: Ints, found: TwoNearest) -> None:
    for r in range(len(potentials)):
        for low in range(bounds[r], bounds[r + 1], _TILE):
            high = min(low + _TILE, bounds[r + 1])
            least, second, target = found.least[low:high], found.second[low:high], found.target[low:high]
            write_two_nearest(costs, low, potentials[r], least, second, target)


@subroutine
def write_two_nearest(
    costs: Floats, low: int, g: Floats, least: Floats, second: Floats, target: Ints
) -> None:
    """Write the result for ``len(target)`` points of one measure, from the point ``low`` on."""
    count = len(target)
    atoms = len(costs)
    for i in range(count):
        least[i] = -g[atoms] if len(g) > atoms else np.inf
        second[i] = np.inf
        target[i] = atoms
    # The inner loop has no branch, so that it runs on vectors of points. Taking two atoms, s and t, in each
    # pass halves the stores, and keeps the compiler from making them conditional, which is slow.
    for s in range(0, atoms, 2):
        t = min(s + 1, atoms - 1)
        costs_s, costs_t = costs[s, low : low + count], costs[t, low : low + count]
        g_s = g[s]
        g_t = g[t] if t > s else -np.inf  # An odd last atom is paired with one that never wins.
        for i in range(count):
            at_s, at_t = costs_s[i] - g_s, costs_t[i] - g_t
            old_least, old_second = least[i], second[i]
            lower = at_t if at_t < at_s else at_s
            higher = at_s if at_t < at_s else at_t
            winner = s + (at_t < at_s)
            # The mask has all bits set if `lower` is the new least, and none otherwise.
            target[i] += (winner - target[i]) & -np.int64(lower < old_least)
            displaced = old_least if old_least > lower else lower
            other = higher if higher < old_second else old_second
            second[i] = displaced if displaced < other else other
            least[i] = lower if lower < old_least else old_least


@kernel
def _on_arcs(arcs: Arcs, owner: Ints, potentials: Floats, found: TwoNearest) -> None:
    least, second, target = found
    for i in range(len(owner)):
        g = potentials[owner[i]]
        for e in range(arcs.first[i], arcs.first[i + 1]):
            reduced = arcs.cost[e] - g[arcs.target[e]]
            second[i] = min(second[i], max(reduced, least[i]))
            if reduced < least[i]:
                least[i] = reduced
                target[i] = arcs.target[e]
