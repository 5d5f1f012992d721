"""Short lists of arcs: for each point, the targets that it uses and the best few that it does not."""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Indices, Ints
from metricwb.base.compiled import kernel

_UNUSED = 4  # The unused atoms on a light point's list. The selection in `fill` is written for this number.
_TILE = 128
_ATOM_BITS = (1 << 20) - 1  # A reduced cost carries its atom in these last bits while it is ranked.
_NEVER = 1e300


class Arcs(NamedTuple):
    """Point ``i`` has the arcs ``first[i]:first[i + 1]``. The last target takes outlier mass."""

    first: Indices
    target: Indices
    cost: Floats
    flow: Floats

    @classmethod
    def none(cls, points: int) -> "Arcs":
        return cls(np.zeros(points + 1, np.uint32), np.empty(0, np.uint32), np.empty(0), np.empty(0))

    def rows(self) -> Ints:
        """Return the point of each arc."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def resized(self, mass: Floats, atoms: int, has_budget: bool) -> "Arcs":
        """Return unfilled lists with room for the arcs in use and for new ones."""
        first = _firsts(self.first, self.target, self.flow, mass, atoms, has_budget)
        return Arcs(first, np.empty(first[-1], np.uint32), np.empty(first[-1]), np.zeros(first[-1]))


@kernel
def _firsts(first: Indices, target: Indices, flow: Floats, mass: Floats, atoms: int, extra: bool) -> Indices:
    new = np.zeros(len(first), np.uint32)
    for i in range(len(mass)):
        # A point heavier than an average atom will serve many atoms.
        count = max(_UNUSED, int(2 * mass[i] * atoms))
        for e in range(first[i], first[i + 1]):
            count += (flow[e] > 0) & (target[e] < atoms)
        new[i + 1] = new[i] + min(count, atoms) + extra
    return new


@kernel
def fill(
    costs: Floats,
    start: int,
    owner: Ints,
    mass: Floats,
    potentials: Floats,
    has_budget: bool,
    old_first: Indices,
    old_target: Indices,
    old_flow: Floats,
    first: Indices,
    target: Indices,
    cost: Floats,
    flow: Floats,
) -> None:
    """List the points from ``start`` on, given their atoms-by-points costs, which are overwritten.

    Flows carry over from the old lists. Mass that those do not place goes to the point's best target.
    """
    atoms, count = costs.shape
    ranked, place = np.empty((_UNUSED, _TILE)), np.empty(_TILE, np.uint32)
    one, two, three, four = ranked[0], ranked[1], ranked[2], ranked[3]
    keys = np.empty(atoms)
    low = 0
    while low < count:
        j, size = owner[start + low], 1
        while size < min(_TILE, count - low) and owner[start + low + size] == j:
            size += 1
        g = potentials[j]
        for r in range(size):
            i = start + low + r
            e = first[i] + has_budget
            if has_budget:
                target[e - 1], cost[e - 1] = atoms, 0.0
            for old in range(old_first[i], old_first[i + 1]):
                s = old_target[old]
                if s == atoms:
                    flow[first[i]] = old_flow[old]
                elif old_flow[old] > 0 and s < atoms and costs[s, low + r] == _NEVER:
                    # Two atoms have merged.
                    for twin in range(first[i], e):
                        flow[twin] += old_flow[old] * (target[twin] == s)
                elif old_flow[old] > 0 and s < atoms:
                    target[e], cost[e], flow[e] = s, costs[s, low + r], old_flow[old]
                    costs[s, low + r] = _NEVER
                    e += 1
            place[r] = e
        ranked[:] = np.inf
        # An insertion sort without branches, which runs on vectors of points. With one atom a step, it
        # would compile to masked stores, which are several times slower on AMD processors.
        for s in range(0, atoms, 2):
            t = min(s + 1, atoms - 1)
            row, potential = costs[s, low : low + size], g[s]
            next_row, next_potential = costs[t, low : low + size], g[t] if t > s else -2 * _NEVER
            for r in range(size):
                a, b, c, d = _least_four(one[r], two[r], three[r], four[r], _tagged(row[r] - potential, s))
                x = _tagged(next_row[r] - next_potential, t)
                one[r], two[r], three[r], four[r] = _least_four(a, b, c, d, x)
        for r in range(size):
            i = start + low + r
            wanted = np.int64(first[i + 1]) - np.int64(place[r])
            if wanted > _UNUSED:
                for s in range(atoms):
                    keys[s] = _tagged(costs[s, low + r] - g[s], s)
                _select(keys, wanted)  # type: ignore[arg-type]
            for n in range(wanted):
                s = np.float64(keys[n] if wanted > _UNUSED else ranked[n, r]).view(np.int64) & _ATOM_BITS
                target[place[r] + n], cost[place[r] + n] = s, costs[s, low + r]
            unplaced, least, best = mass[i], np.inf, first[i]
            for e in range(first[i], first[i + 1]):
                unplaced -= flow[e]
                if cost[e] - g[target[e]] < least:
                    least, best = cost[e] - g[target[e]], e
            if unplaced > 1e-9 * mass[i]:
                flow[best] += unplaced
        low += size


@kernel
def _least_four(a: float, b: float, c: float, d: float, x: float) -> tuple[float, float, float, float]:
    """Insert ``x`` among four ascending numbers, and drop the largest."""
    a, x = (x if x < a else a), (a if x < a else x)
    b, x = (x if x < b else b), (b if x < b else x)
    c, x = (x if x < c else c), (c if x < c else x)
    return a, b, c, x if x < d else d


@kernel
def _tagged(value: float, atom: int) -> float:
    # A tagged 0 would be subnormal, and slow.
    bits = np.float64(value + 1e-290).view(np.int64)
    return np.int64((bits & ~_ATOM_BITS) | atom).view(np.float64)


@kernel
def _select(keys: Floats, count: int) -> None:
    """Move the ``count`` least of distinct keys to the front (quickselect)."""
    low, high = 0, len(keys) - 1
    while low < high:
        middle = (low + high) // 2
        pivot, keys[middle] = keys[middle], keys[high]
        edge = low
        for n in range(low, high):
            key = keys[n]
            keys[n], keys[edge] = keys[edge], key
            edge += key < pivot
        keys[high], keys[edge] = keys[edge], pivot
        if edge < count:
            low = edge + 1
        else:
            high = edge - 1


@kernel
def margins(
    owner: Ints, potentials: Floats, first: Indices, target: Indices, cost: Floats, flow: Floats, stride: int
) -> tuple[Indices, Floats]:
    """Return, for every ``stride``-th point, its main target and how much dearer its best unused one is."""
    count = (len(owner) + stride - 1) // stride
    main, margin = np.empty(count, np.uint32), np.empty(count)
    for n in range(count):
        i = n * stride
        g, most, own, rival = potentials[owner[i]], -1.0, 0.0, np.inf
        for e in range(first[i], first[i + 1]):
            reduced = cost[e] - g[target[e]]
            if flow[e] > most:
                most, own, main[n] = flow[e], reduced, target[e]
            if flow[e] == 0:
                rival = min(rival, reduced)
        margin[n] = abs(rival - own)
    return main, margin


@kernel
def two_least(
    owner: Ints, potentials: Floats, first: Indices, target: Indices, cost: Floats
) -> tuple[Floats, Floats, Ints]:
    """Return each point's two least reduced costs, and the target of the least."""
    best, second = np.full(len(owner), np.inf), np.full(len(owner), np.inf)
    choice = np.zeros(len(owner), np.int64)
    for i in range(len(owner)):
        g = potentials[owner[i]]
        for e in range(first[i], first[i + 1]):
            reduced = cost[e] - g[target[e]]
            second[i] = min(second[i], max(reduced, best[i]))
            if reduced < best[i]:
                best[i], choice[i] = reduced, target[e]
    return best, second, choice
