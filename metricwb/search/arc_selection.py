"""Pricing for the search's ADMM (``admm.py``): choose the few arcs on which each point may send flow.

This is the shortlist method for transport problems (Gottschlich and Schuhmacher, 2014). There are m measures,
n points and k atoms. The outlier target has the number k and the cost 0. Under the potentials g, of the shape
(m, k + 1), the *reduced cost* of point i of measure j at target s is ``cost[s, i] - g[j, s]``. The new list
of point i holds, in this order:

1. the outlier target, if there is an outlier budget;
2. every atom to which it now sends flow, with that flow;
3. the other atoms of least reduced cost: four, or ``2 * mass[i] * k`` if that is more, as a point that is
   heavier than the average atom must serve several.

Lists are ``Arcs`` (CSR, with a row for each point), and their flows are an array in the same order. The old
lists may name one atom twice, after two atoms have merged, or a target above k, for an atom that was removed.

Invariants of the new lists: no point lists a target twice, and each point's flows sum to its mass. Mass that
the old lists do not place goes to the listed target of least reduced cost.

The file also measures *margins*, from which ADMM sets its penalties. A point's margin is the absolute
difference in reduced cost between the arc with most of its flow and its best arc without flow.
"""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Indices, Ints
from metricwb.base.compiled import kernel, subroutine
from metricwb.lp.arcs import Arcs

_UNUSED = 4  # The unused atoms on a light point's list. `_rank_four` is written for this number.
_TILE = 128  # Tuned: the points that are ranked together, in the first-level cache.
# Limits of correctness.
_ATOM_BITS = (1 << 20) - 1  # A reduced cost is ranked *tagged*: these last bits of it hold the atom's number.
_LISTED = 1e300  # Replaces the cost of a pair that is already listed, so that it is ranked last.
_MASS_ROUNDING = 1e-9  # A smaller share of a point's mass counts as placed.


class ArcCriteria(NamedTuple):
    """What the choice depends on. ``owner`` and ``mass``, (n,), give each point's measure and mass."""

    owner: Ints
    mass: Floats
    potentials: Floats
    has_outliers: bool


def unfilled_lists(old: Arcs, old_flow: Floats, criteria: ArcCriteria) -> tuple[Arcs, Floats]:
    """Return lists of the right lengths, for :func:`fill_lists`, and their flows, which are all 0."""
    first = np.zeros(len(old.first), np.uint32)
    _write_list_bounds(old, old_flow, criteria, first)
    count = int(first[-1])
    return Arcs(first, np.empty(count, np.uint32), np.empty(count)), np.zeros(count)


@kernel
def _write_list_bounds(old: Arcs, old_flow: Floats, criteria: ArcCriteria, first: Indices) -> None:
    atoms = criteria.potentials.shape[1] - 1
    for i in range(len(criteria.mass)):
        count = max(_UNUSED, int(2 * criteria.mass[i] * atoms))
        for e in range(old.first[i], old.first[i + 1]):
            count += (old_flow[e] > 0) & (old.target[e] < atoms)
        first[i + 1] = first[i] + min(count, atoms) + criteria.has_outliers


@kernel
def fill_lists(
    costs: Floats, start: int, criteria: ArcCriteria, old: Arcs, old_flow: Floats, new: Arcs, flow: Floats
) -> None:
    """Write the lists of the points from number ``start`` on. Their (k, points) ``costs`` are overwritten."""
    owner, mass, potentials, has_outliers = criteria
    first, target, cost = new
    old_first, old_target, _ = old
    atoms, count = costs.shape
    ranked = np.empty((_UNUSED, _TILE))
    next_arc = np.empty(_TILE, np.uint32)  # For each point of the tile, its first unwritten arc.
    keys = np.empty(atoms)
    low = 0
    while low < count:
        # A tile is the columns low:low + size, which all belong to one measure.
        j = owner[start + low]
        size = 1
        while size < min(_TILE, count - low) and owner[start + low + size] == j:
            size += 1
        g = potentials[j]

        for r in range(size):  # Parts 1 and 2 of each list.
            i = start + low + r
            e = first[i] + has_outliers
            if has_outliers:
                target[e - 1] = atoms
                cost[e - 1] = 0.0
            for arc in range(old_first[i], old_first[i + 1]):
                s = old_target[arc]
                if s == atoms:
                    flow[first[i]] = old_flow[arc]
                elif old_flow[arc] > 0 and s < atoms and costs[s, low + r] == _LISTED:
                    for earlier in range(first[i], e):
                        if target[earlier] == s:
                            flow[earlier] += old_flow[arc]
                elif old_flow[arc] > 0 and s < atoms:
                    target[e] = s
                    cost[e] = costs[s, low + r]
                    flow[e] = old_flow[arc]
                    costs[s, low + r] = _LISTED
                    e += 1
            next_arc[r] = e

        _rank_four(costs, low, size, g, ranked)
        for r in range(size):  # Part 3, and the mass that is not placed.
            i = start + low + r
            wanted = np.int64(first[i + 1]) - np.int64(next_arc[r])
            if wanted > _UNUSED:
                for s in range(atoms):
                    keys[s] = _tagged(costs[s, low + r] - g[s], s)
                _quickselect(keys, wanted)  # type: ignore[arg-type]
            for rank in range(wanted):
                key = keys[rank] if wanted > _UNUSED else ranked[rank, r]
                s = np.float64(key).view(np.int64) & _ATOM_BITS
                target[next_arc[r] + rank] = s
                cost[next_arc[r] + rank] = costs[s, low + r]
            unplaced = mass[i]
            least = np.inf
            best = first[i]
            for e in range(first[i], first[i + 1]):
                unplaced -= flow[e]
                if cost[e] - g[target[e]] < least:
                    least = cost[e] - g[target[e]]
                    best = e
            if unplaced > _MASS_ROUNDING * mass[i]:
                flow[best] += unplaced
        low += size


@subroutine
def _rank_four(costs: Floats, low: int, size: int, g: Floats, ranked: Floats) -> None:
    """Write the four least tagged reduced costs of the column ``low + r`` into ``ranked[:, r]``, ascending.

    This is an insertion sort without branches, which runs on vectors of points. It takes two atoms in each
    pass: with one, it would compile to masked stores, which are several times slower on AMD processors.
    """
    one, two, three, four = ranked[0], ranked[1], ranked[2], ranked[3]
    ranked[:] = np.inf
    for s in range(0, len(costs), 2):
        t = min(s + 1, len(costs) - 1)
        costs_s, costs_t = costs[s, low : low + size], costs[t, low : low + size]
        g_s = g[s]
        g_t = g[t] if t > s else -2 * _LISTED  # An odd last atom is paired with one that is ranked last.
        for r in range(size):
            a, b, c, d = _inserted(one[r], two[r], three[r], four[r], _tagged(costs_s[r] - g_s, s))
            one[r], two[r], three[r], four[r] = _inserted(a, b, c, d, _tagged(costs_t[r] - g_t, t))


@subroutine
def _inserted(a: float, b: float, c: float, d: float, x: float) -> tuple[float, float, float, float]:
    """Insert ``x`` among four ascending numbers, and drop the largest."""
    a, x = (x if x < a else a), (a if x < a else x)
    b, x = (x if x < b else b), (b if x < b else x)
    c, x = (x if x < c else c), (c if x < c else x)
    return a, b, c, x if x < d else d


@subroutine
def _tagged(value: float, atom: int) -> float:
    """Return the value with the atom's number in its last bits. The relative change is below 1e-9."""
    bits = np.float64(value + 1e-290).view(np.int64)  # A tagged 0 would be subnormal, and slow.
    return np.int64((bits & ~_ATOM_BITS) | atom).view(np.float64)


@subroutine
def _quickselect(keys: Floats, count: int) -> None:
    """Move the ``count`` least of distinct keys to the front, in any order."""
    low, high = 0, len(keys) - 1
    while low < high:
        middle = (low + high) // 2
        pivot = keys[middle]
        keys[middle] = keys[high]
        edge = low  # The keys low:edge are below the pivot.
        for place in range(low, high):
            key = keys[place]
            keys[place] = keys[edge]
            keys[edge] = key
            edge += key < pivot
        keys[high] = keys[edge]
        keys[edge] = pivot
        if edge < count:
            low = edge + 1
        else:
            high = edge - 1


@kernel
def margins(arcs: Arcs, flow: Floats, owner: Ints, potentials: Floats, stride: int) -> tuple[Indices, Floats]:
    """Return, for every ``stride``-th point, the target with most of its flow, and its margin.

    The margin is infinite if all of the point's arcs have flow.
    """
    first, target, cost = arcs
    count = (len(owner) + stride - 1) // stride
    main_target = np.empty(count, np.uint32)
    margin = np.empty(count)
    for row in range(count):
        i = row * stride
        g = potentials[owner[i]]
        most_flow = -1.0
        at_main = 0.0
        best_unused = np.inf
        for e in range(first[i], first[i + 1]):
            reduced = cost[e] - g[target[e]]
            if flow[e] > most_flow:
                most_flow = flow[e]
                at_main = reduced
                main_target[row] = target[e]
            if flow[e] == 0:
                best_unused = min(best_unused, reduced)
        margin[row] = abs(best_unused - at_main)
    return main_target, margin


@kernel
def fit_typical_margins(
    main_target: Indices, margin: Floats, mass: Floats, scale: Floats, rounds: int
) -> None:
    """Move each target's ``scale``, (k + 1,), towards a smoothed median of its points' margins.

    That is the root of ``sum(mass * (margin - scale) / (margin + scale))`` over the positive, finite margins.
    Each round of the fixed-point iteration changes a scale by a factor of at most 4.
    """
    for _ in range(rounds):
        above, below = np.zeros(len(scale)), np.zeros(len(scale))
        for row in range(len(main_target)):
            s = main_target[row]
            if 0 < margin[row] < np.inf:
                above[s] += mass[row] * margin[row] / (margin[row] + scale[s])
                below[s] += mass[row] * scale[s] / (margin[row] + scale[s])
        for s in range(len(scale)):
            if above[s] > 0 and below[s] > 0:
                scale[s] *= min(max(above[s] / below[s], 0.25), 4.0)
