"""Shortlists: the active set, of the few points whose best target may change, and sums for all the others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import Block
from metricwb.base.compiled import kernel
from metricwb.lp.nearest import write_two_nearest

_TILE = 256  # Tuned: points whose running minima stay in the first-level cache.
_TARGET_BITS = 24  # An arc is packed into one number: its row, then its target.


class Shortlist(NamedTuple):
    """The LP as seen from some potentials, each of which is allowed to move by its *reach*.

    Listed point ``i`` has the arcs ``first[i]:first[i + 1]``: those that such moves could make its best.
    A point with only one is *settled*, and appears only in the sums.

    Attributes:
        clearance: By measure and best target, the least room to spare, beyond reach, of an arc left out.
    """

    point: Ints
    owner: Ints
    mass: Floats
    first: Ints
    target: Ints
    cost: Floats
    settled_mass: Floats
    settled_cost: Floats
    clearance: Floats


def scan(potentials: Floats, reach: Floats, costs: Floats, block: Block) -> Shortlist:
    """Shortlist one block."""
    raised, widths = potentials + reach, 2 * reach
    choice, rows, owner, *sums = _settle(costs, block.mass, block.owners, block.bounds, raised, widths)
    first, target, cost = _near_arcs(costs, choice, rows, owner, raised, widths)
    return Shortlist(rows + block.start, owner, block.mass[rows], first, target, cost, *sums)


def narrow(shortlist: Shortlist, potentials: Floats, reach: Floats) -> Shortlist:
    """Shortlist a shortlist. The clearance speaks only of the arcs dropped in this step."""
    return Shortlist(*_narrow(*shortlist[:-1], potentials + reach, 2 * reach))


def spare_points(program_shape: tuple[int, int], atoms: int, mass: float) -> Shortlist:
    """List, as point -1 of each measure, the mass that the atoms may leave unused."""
    measures = program_shape[0]
    return Shortlist(
        point=np.full(measures, -1),
        owner=np.arange(measures),
        mass=np.full(measures, mass),
        first=np.arange(measures + 1) * atoms,
        target=np.tile(np.arange(atoms), measures),
        cost=np.zeros(measures * atoms),
        settled_mass=np.zeros(program_shape),
        settled_cost=np.zeros(measures),
        clearance=np.full(program_shape, np.inf),
    )


def join(parts: Sequence[Shortlist]) -> Shortlist:
    """Combine shortlists made under the same potentials."""
    offsets = np.cumsum([0, *(len(part.cost) for part in parts)])
    firsts = [part.first[:-1] + offset for part, offset in zip(parts, offsets, strict=False)]
    return Shortlist(
        point=np.concatenate([part.point for part in parts]),
        owner=np.concatenate([part.owner for part in parts]),
        mass=np.concatenate([part.mass for part in parts]),
        first=np.concatenate([*firsts, offsets[-1:]]),
        target=np.concatenate([part.target for part in parts]),
        cost=np.concatenate([part.cost for part in parts]),
        settled_mass=np.sum([part.settled_mass for part in parts], axis=0),
        settled_cost=np.sum([part.settled_cost for part in parts], axis=0),
        clearance=np.min([part.clearance for part in parts], axis=0),
    )


@kernel
def is_clear(clearance: Floats, origin: Floats, reach: Floats, potentials: Floats, wanted: Floats) -> bool:
    """Tell whether a shortlist made at ``origin`` covers the reach ``wanted`` around ``potentials``."""
    for j in range(len(origin)):
        rise = -np.inf
        for s in range(origin.shape[1]):
            rise = max(rise, potentials[j, s] - origin[j, s] + wanted[j, s] - reach[j, s])
        for s in range(origin.shape[1]):
            if rise + (origin[j, s] - potentials[j, s] + wanted[j, s] - reach[j, s]) > clearance[j, s]:
                return False
    return True


_Fields = tuple[Ints, Ints, Floats, Ints, Ints, Floats, Floats, Floats, Floats]


# The kernels take potentials raised by their reach. Then an arc is kept if it comes within one width,
# twice the reach of the best target, of the best arc.
@kernel
def _settle(
    costs: Floats, mass: Floats, owners: Ints, bounds: Ints, potentials: Floats, widths: Floats
) -> tuple[Ints, Ints, Ints, Floats, Floats, Floats]:
    """Sum up the settled points. Return each row's target, and the active rows with their measures."""
    atoms, count = costs.shape
    settled_mass, settled_cost = np.zeros(potentials.shape), np.zeros(len(potentials))
    clearance = np.full(potentials.shape, np.inf)
    choice, rows, owner = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    best, second = np.empty(_TILE), np.empty(_TILE)
    listed = 0
    for segment in range(len(owners)):
        j = owners[segment]
        for low in range(bounds[segment], bounds[segment + 1], _TILE):
            high = min(low + _TILE, bounds[segment + 1])
            write_two_nearest(costs, low, potentials[j], best, second, choice[low:high])
            tile_cost = 0.0
            for i in range(low, high):
                if mass[i] > 0:
                    chosen = choice[i]
                    room = second[i - low] - best[i - low] - widths[j, chosen]
                    clearance[j, chosen] = min(clearance[j, chosen], max(room, 0.0))
                    settled = mass[i] * (room >= 0)
                    settled_mass[j, chosen] += settled
                    tile_cost += settled * (chosen < atoms) * costs[min(chosen, atoms - 1), i]
                    rows[listed], owner[listed] = i, j
                    listed += room < 0
            settled_cost[j] += tile_cost
    return choice, rows[:listed].copy(), owner[:listed].copy(), settled_mass, settled_cost, clearance


@kernel
def _near_arcs(
    costs: Floats, choice: Ints, rows: Ints, owner: Ints, potentials: Floats, widths: Floats
) -> tuple[Ints, Ints, Floats]:
    """List the arcs of the active rows. Costs lie by atom, so a tile of rows is read one atom at a time."""
    atoms, targets = len(costs), potentials.shape[1]
    first = np.zeros(len(rows) + 1, np.int64)
    found, count = np.empty(2 * len(rows) + _TILE, np.int64), 0
    least, width, near = np.empty(_TILE), np.empty(_TILE), np.zeros(_TILE, np.uint8)
    words, free = near.view(np.uint64), np.zeros(costs.shape[1])
    low = 0
    while low < len(rows):
        j, high = owner[low], low
        while high < min(low + _TILE, len(rows)) and owner[high] == j:
            i = rows[high]
            chosen = choice[i]
            least[high - low] = (costs[chosen, i] if chosen < atoms else 0.0) - potentials[j, chosen]
            width[high - low] = widths[j, chosen]
            high += 1
        tile = rows[low:high].astype(np.uint64)
        chosen_in_tile = choice[rows[low:high]]
        near[:] = 0
        for s in range(targets):
            line, potential = costs[s] if s < atoms else free, potentials[j, s]
            for r in range(len(tile)):
                near[r] = (line[tile[r]] - potential - least[r] < width[r]) | (chosen_in_tile[r] == s)
            if count + _TILE >= len(found):
                found = np.concatenate((found, found))
            for w in range((len(tile) + 7) // 8):
                if words[w]:  # Eight rows in one test: few are near any one atom.
                    for r in range(8 * w, 8 * w + 8):
                        found[count] = ((low + r) << _TARGET_BITS) + s
                        count += near[r]
        low = high
    for e in range(count):
        first[(found[e] >> _TARGET_BITS) + 1] += 1
    first = np.cumsum(first)
    target, cost, place = np.empty(count, np.int64), np.empty(count), first.copy()
    for e in range(count):
        r, s = found[e] >> _TARGET_BITS, found[e] & ((1 << _TARGET_BITS) - 1)
        target[place[r]], cost[place[r]] = s, costs[s, rows[r]] if s < atoms else 0.0
        place[r] += 1
    return first, target, cost


@kernel
def _narrow(
    point: Ints,
    owner: Ints,
    mass: Floats,
    first: Ints,
    target: Ints,
    cost: Floats,
    settled_mass: Floats,
    settled_cost: Floats,
    potentials: Floats,
    widths: Floats,
) -> _Fields:
    settled_mass, settled_cost = settled_mass.copy(), settled_cost.copy()
    clearance = np.full(potentials.shape, np.inf)
    new_point, new_owner, new_mass = np.empty_like(point), np.empty_like(owner), np.empty_like(mass)
    new_first, new_target, new_cost = np.zeros_like(first), np.empty_like(target), np.empty_like(cost)
    listed = arcs = 0
    for i in range(len(point)):
        j = owner[i]
        least, chosen = np.inf, 0
        for e in range(first[i], first[i + 1]):
            reduced = cost[e] - potentials[j, target[e]]
            if reduced < least:
                least, chosen = reduced, e
        nearest_dropped = clearance[j, target[chosen]]
        for e in range(first[i], first[i + 1]):
            room = cost[e] - potentials[j, target[e]] - least - widths[j, target[chosen]]
            if room < 0 or e == chosen:
                new_target[arcs], new_cost[arcs] = target[e], cost[e]
                arcs += 1
            else:
                nearest_dropped = min(nearest_dropped, room)
        clearance[j, target[chosen]] = nearest_dropped
        if arcs == new_first[listed] + 1:
            arcs -= 1
            settled_mass[j, target[chosen]] += mass[i]
            settled_cost[j] += mass[i] * cost[chosen]
        else:
            new_point[listed], new_owner[listed], new_mass[listed] = point[i], j, mass[i]
            listed += 1
            new_first[listed] = arcs
    return (
        new_point[:listed],
        new_owner[:listed],
        new_mass[:listed],
        new_first[: listed + 1],
        new_target[:arcs],
        new_cost[:arcs],
        settled_mass,
        settled_cost,
        clearance,
    )
