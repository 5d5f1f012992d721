"""Safe screening for the outlier LP: list the points whose best target can change within a trust region.

The *trust region* holds all potentials within ``radii`` of some potentials ``g``. Both have the shape
(m, targets). Take a point of measure j, with the costs c. Let ``v[s] = c[s] - g[j, s] - radii[j, s]`` be the
least reduced cost that the target s can have in the region, and let b be the target of least v. The *slack*
of another target s is::

    slack[s] = v[s] - v[b] - 2 * radii[j, b]

If it is not negative, s is nowhere in the region better than b, and its arc is left out. A point that keeps
only the arc to b is *inactive*, and enters only two sums. The other points are *active*, and are listed with
their remaining arcs. So in the whole region, the dual function is the same on the list as on all arcs.

The outlier target, if there is one, comes last and has the cost 0. Points without mass are ignored.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import Block
from metricwb.base.compiled import kernel
from metricwb.lp.arcs import Arcs
from metricwb.lp.nearest import write_two_nearest

_TILE = 256  # Tuned: points whose running minima stay in the first-level cache.
_TARGET_BITS = 24  # Needed for correctness: a target's number fits in so many bits.


class ActiveSet(NamedTuple):
    """The active points, and the sums of the inactive ones.

    Attributes:
        point: (active,) Each one's number in the program, or -1 for a dummy point.
        owner: (active,) Its measure.
        mass: (active,)
        arcs: Its arcs, in order of target.
        inactive_mass: (m, targets) The mass that inactive points bring to each target.
        inactive_cost: (m,) Their sum of mass times cost.
        clearance: (m, targets) At b, a lower bound on the slacks of the unlisted arcs of points with that b.
    """

    point: Ints
    owner: Ints
    mass: Floats
    arcs: Arcs
    inactive_mass: Floats
    inactive_cost: Floats
    clearance: Floats

    @property
    def cost(self) -> Floats:
        """(arcs,) The cost of each listed arc."""
        return self.arcs.cost


def screen_block(potentials: Floats, radii: Floats, costs: Floats, block: Block) -> ActiveSet:
    """Screen all arcs of a block, whose costs have the shape (atoms, points)."""
    raised = potentials + radii
    diameters = 2 * radii
    best, rows, owner, inactive_mass, inactive_cost, clearance = _sum_inactive(
        costs, block.mass, block.owners, block.bounds, raised, diameters
    )
    arcs = _arcs_of_active(costs, best, rows, owner, raised, diameters)
    return ActiveSet(
        rows + block.start, owner, block.mass[rows], arcs, inactive_mass, inactive_cost, clearance
    )


def screen_again(active: ActiveSet, potentials: Floats, radii: Floats) -> ActiveSet:
    """Screen the listed arcs for a smaller region. The new clearance is that of the arcs left out now."""
    return _screen_again(active, potentials + radii, 2 * radii)


def dummy_points(shape: tuple[int, int], atoms: int, mass: float) -> ActiveSet:
    """List each measure's dummy point, with all its arcs. ``shape`` is (m, targets)."""
    measures = shape[0]
    target = np.tile(np.arange(atoms), measures)
    return ActiveSet(
        point=np.full(measures, -1),
        owner=np.arange(measures),
        mass=np.full(measures, mass),
        arcs=Arcs.from_counts(np.full(measures, atoms), target, np.zeros(len(target))),
        inactive_mass=np.zeros(shape),
        inactive_cost=np.zeros(measures),
        clearance=np.full(shape, np.inf),
    )


def joined(parts: Sequence[ActiveSet]) -> ActiveSet:
    """Combine the active sets of different points in one trust region."""
    return ActiveSet(
        point=np.concatenate([part.point for part in parts]),
        owner=np.concatenate([part.owner for part in parts]),
        mass=np.concatenate([part.mass for part in parts]),
        arcs=Arcs.stacked([part.arcs for part in parts]),
        inactive_mass=np.sum([part.inactive_mass for part in parts], axis=0),
        inactive_cost=np.sum([part.inactive_cost for part in parts], axis=0),
        clearance=np.min([part.clearance for part in parts], axis=0),
    )


@kernel
def covers(clearance: Floats, shift: Floats, growth: Floats) -> bool:
    """Tell whether an active set stays valid if the region's centre shifts and its radii grow by so much.

    The slack of a target s then falls by ``(growth + shift)[j, s] + (growth - shift)[j, b]``.
    """
    measures, targets = shift.shape
    for j in range(measures):
        rise = -np.inf
        for s in range(targets):
            rise = max(rise, growth[j, s] + shift[j, s])
        for b in range(targets):
            if rise + (growth[j, b] - shift[j, b]) > clearance[j, b]:
                return False
    return True


# The kernels take `raised = g + radii` and `diameters = 2 * radii`.
@kernel
def _sum_inactive(
    costs: Floats, mass: Floats, owners: Ints, bounds: Ints, raised: Floats, diameters: Floats
) -> tuple[Ints, Ints, Ints, Floats, Floats, Floats]:
    """Screen a block, whose points ``bounds[r]:bounds[r + 1]`` belong to the measure ``owners[r]``.

    Return every point's b, the active points and their measures, and the last three fields of the active set.
    """
    atoms, count = costs.shape
    inactive_mass = np.zeros(raised.shape)
    inactive_cost = np.zeros(len(raised))
    clearance = np.full(raised.shape, np.inf)
    best = np.empty(count, np.int64)
    rows, owner = np.empty(count, np.int64), np.empty(count, np.int64)
    least, second = np.empty(_TILE), np.empty(_TILE)
    active = 0
    for r in range(len(owners)):
        j = owners[r]
        for low in range(bounds[r], bounds[r + 1], _TILE):
            high = min(low + _TILE, bounds[r + 1])
            write_two_nearest(costs, low, raised[j], least, second, best[low:high])
            tile_cost = 0.0
            for i in range(low, high):
                if mass[i] > 0:  # Below, conditions are factors of 0 or 1: branches would be mispredicted.
                    b = best[i]
                    slack = second[i - low] - least[i - low] - diameters[j, b]
                    clearance[j, b] = min(clearance[j, b], max(slack, 0.0))
                    if_inactive = mass[i] * (slack >= 0)
                    inactive_mass[j, b] += if_inactive
                    tile_cost += if_inactive * (b < atoms) * costs[min(b, atoms - 1), i]
                    rows[active], owner[active] = i, j
                    active += slack < 0
            inactive_cost[j] += tile_cost
    return best, rows[:active].copy(), owner[:active].copy(), inactive_mass, inactive_cost, clearance


@kernel
def _arcs_of_active(
    costs: Floats, best: Ints, rows: Ints, owner: Ints, raised: Floats, diameters: Floats
) -> Arcs:
    """List the arcs of the active points ``rows`` of a block.

    The costs lie by atom, so a tile of points of one measure is read one target at a time. Each arc found is
    packed into one integer, with the target in the low bits. A counting sort then orders them by point.
    """
    atoms = len(costs)
    packed = np.empty(2 * len(rows) + _TILE, np.int64)
    count = 0
    least, diameter = np.empty(_TILE), np.empty(_TILE)
    is_listed = np.zeros(_TILE, np.uint8)
    eight_at_once = is_listed.view(np.uint64)
    zeros = np.zeros(costs.shape[1])  # The costs of the outlier target.
    low = 0
    while low < len(rows):
        j = owner[low]
        high = low
        while high < min(low + _TILE, len(rows)) and owner[high] == j:
            b = best[rows[high]]
            least[high - low] = (costs[b, rows[high]] if b < atoms else 0.0) - raised[j, b]
            diameter[high - low] = diameters[j, b]
            high += 1
        tile = rows[low:high].astype(np.uint64)
        tile_best = best[rows[low:high]]
        is_listed[:] = 0
        for s in range(raised.shape[1]):
            to_target = costs[s] if s < atoms else zeros
            potential = raised[j, s]
            for r in range(len(tile)):
                is_listed[r] = (to_target[tile[r]] - potential - least[r] < diameter[r]) | (tile_best[r] == s)
            if count + _TILE >= len(packed):
                packed = np.concatenate((packed, packed))
            for w in range((len(tile) + 7) // 8):
                if eight_at_once[w]:  # Few points have an arc to any one target.
                    for r in range(8 * w, 8 * w + 8):
                        packed[count] = ((low + r) << _TARGET_BITS) + s
                        count += is_listed[r]
        low = high
    first = np.zeros(len(rows) + 1, np.uint32)
    for e in range(count):
        first[(packed[e] >> _TARGET_BITS) + 1] += 1
    for r in range(len(rows)):
        first[r + 1] += first[r]
    target = np.empty(count, np.uint32)
    cost = np.empty(count)
    place = first.copy()
    for e in range(count):
        r = packed[e] >> _TARGET_BITS
        s = packed[e] & ((1 << _TARGET_BITS) - 1)
        target[place[r]] = s
        cost[place[r]] = costs[s, rows[r]] if s < atoms else 0.0
        place[r] += 1
    return Arcs(first, target, cost)


@kernel
def _screen_again(old: ActiveSet, raised: Floats, diameters: Floats) -> ActiveSet:
    first, target, cost = old.arcs
    inactive_mass, inactive_cost = old.inactive_mass.copy(), old.inactive_cost.copy()
    clearance = np.full(raised.shape, np.inf)
    point, owner, mass = np.empty_like(old.point), np.empty_like(old.owner), np.empty_like(old.mass)
    new_first, new_target, new_cost = np.zeros_like(first), np.empty_like(target), np.empty_like(cost)
    active = 0
    arcs = 0
    for i in range(len(old.point)):
        j = old.owner[i]
        begin, end = np.int64(first[i]), np.int64(first[i + 1])
        least = np.inf
        best_arc = int(begin)
        for e in range(begin, end):
            value = cost[e] - raised[j, target[e]]
            if value < least:
                least = value
                best_arc = e
        b = target[best_arc]
        least_slack = clearance[j, b]
        for e in range(begin, end):
            slack = cost[e] - raised[j, target[e]] - least - diameters[j, b]
            if slack < 0 or e == best_arc:
                new_target[arcs], new_cost[arcs] = target[e], cost[e]
                arcs += 1
            else:
                least_slack = min(least_slack, slack)
        clearance[j, b] = least_slack
        if arcs == new_first[active] + 1:
            arcs -= 1
            inactive_mass[j, b] += old.mass[i]
            inactive_cost[j] += old.mass[i] * cost[best_arc]
        else:
            point[active], owner[active], mass[active] = old.point[i], j, old.mass[i]
            active += 1
            new_first[active] = arcs
    listed = Arcs(new_first[: active + 1], new_target[:arcs], new_cost[:arcs])
    return ActiveSet(
        point[:active], owner[:active], mass[:active], listed, inactive_mass, inactive_cost, clearance
    )
