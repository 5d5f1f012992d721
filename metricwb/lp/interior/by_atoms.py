"""Newton systems with the points eliminated: a sparse factor for each measure, a dense one for the weights.

What is left of a measure is a graph Laplacian on its targets. Its pivots are taken as sums of conductances,
never as differences (Grassmann, Taksar and Heyman), so they stay accurate however widely these range.
"""

from itertools import pairwise

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import in_threads
from metricwb.base.compiled import kernel
from metricwb.lp.interior.network import Cholesky, Network
from metricwb.lp.interior.ordering import Pattern, minimum_degree

# Tuned. Measures are factorised in runs of about this many operations, and the runs are dealt out to lanes.
# Each lane has its own sum, and their number does not depend on the threads, so neither does the answer.
_RUN_WORK = 4e6
_PAIR_WORK = 6.0  # Of copying one entry of an inverse.
_MOST_LANES = 8
_LANE_NUMBERS = 1 << 24  # All lanes' sums hold no more than this, or there are just two.

_ONE = np.uint64(1)  # Unsigned indices spare the kernels a test for negative ones.


class ByAtoms:
    """A :class:`System` for networks whose points outnumber their atoms."""

    def __init__(self, network: Network, threads: int) -> None:
        self._network, self._threads = network, threads
        measures, targets = network.demand.shape
        self._pattern = minimum_degree(network, threads)
        work = np.cumsum(np.diff(self._pattern.starts[::targets]) * targets + _PAIR_WORK * targets**2)
        ends = np.unique(np.searchsorted(work, np.arange(_RUN_WORK, work[-1], _RUN_WORK)))
        runs = list(pairwise([0, *ends[ends > 0], measures]))
        lanes = min(len(runs), _MOST_LANES, max(2, _LANE_NUMBERS // targets**2))
        self._lanes = [runs[lane::lanes] for lane in range(lanes)]
        self._pivots, self._entries = np.empty(measures * targets), np.empty(len(self._pattern.later))

    def factorise(self, conductance: Floats, ground: Floats, rates: Floats, resistance: Floats) -> None:
        network, free = self._network, np.flatnonzero(np.isfinite(resistance))
        self._free, self._rates, targets = free, rates, network.demand.shape[1]
        graph = network.bounds, network.first, network.row, conductance, ground.ravel()

        def lane(runs: list[tuple[int, int]]) -> Floats:
            coupling, work = np.zeros((len(free), len(free))), np.zeros((targets, targets))
            for low, high in runs:
                _factorise(low, high, *graph, self._pattern, self._pivots, self._entries, work)
                if len(free):
                    factor = self._pattern, self._pivots, self._entries
                    _add_inverses(low, high, *factor, network.shares, rates, free, work, coupling)
            return coupling

        coupling, *others = in_threads(lane, self._lanes, self._threads)
        for other in others:
            coupling += other
        if len(free):
            coupling[np.diag_indices(len(free))] += resistance[free]
            self._weights = Cholesky(coupling)

    def solve(self, at_rows: Floats, at_atoms: Floats) -> tuple[Floats, Floats]:
        network, free = self._network, self._free
        potentials, weights = at_rows.copy(), np.zeros(len(at_atoms))
        _substitute(self._pattern, self._pivots, self._entries, potentials)
        if len(free):
            prices = network.shares @ (self._rates * potentials[:, : len(weights)])
            weights[free] = self._weights.solve((at_atoms - prices)[free])
            response = np.zeros_like(potentials)
            response[:, : len(weights)] = self._rates * weights
            _substitute(self._pattern, self._pivots, self._entries, response)
            potentials += response
        return potentials, weights


@kernel
def _factorise(
    low: int,
    high: int,
    bounds: Ints,
    first: Ints,
    row: Ints,
    conductance: Floats,
    ground: Floats,
    pattern: Pattern,
    pivots: Floats,
    entries: Floats,
    work: Floats,
) -> None:
    """Fill in the pivots and the entries of some measures. ``work`` holds conductances between targets."""
    place, starts, later = pattern
    targets = len(work)
    grounded = np.empty(targets)
    for j in range(low, high):
        base = j * targets
        for p in range(targets):
            grounded[place[base + p]] = ground[base + p]
            for a in range(starts[base + p], starts[base + p + 1]):
                work[p, later[a]] = 0.0
        for i in range(bounds[j], bounds[j + 1]):
            begin, end, total = np.uint64(first[i]), np.uint64(first[i + 1]), 0.0
            for e in range(begin, end):
                total += conductance[e]
            for e in range(begin + _ONE, end):
                one, share = place[np.uint64(row[e])], conductance[e] / total
                for f in range(begin, e):
                    other = place[np.uint64(row[f])]
                    work[min(one, other), max(one, other)] += share * conductance[f]
        for p in range(targets):
            begin, end, pivot = np.uint64(starts[base + p]), np.uint64(starts[base + p + 1]), grounded[p]
            for a in range(begin, end):
                entries[a] = work[p, later[a]]
                pivot += entries[a]
            pivots[base + p] = pivot
            full = end - begin == targets - 1 - p
            for a in range(begin, end):
                q, share = np.uint64(later[a]), entries[a] / pivot
                grounded[q] += share * grounded[p]
                if full:  # No look-ups, so the loop vectorises.
                    for b in range(_ONE, end - a):
                        work[q, q + b] += share * entries[a + b]
                else:
                    for b in range(a + _ONE, end):
                        work[q, later[b]] += share * entries[b]
                entries[a] = share


@kernel
def _add_inverses(
    low: int,
    high: int,
    pattern: Pattern,
    pivots: Floats,
    entries: Floats,
    shares: Floats,
    rates: Floats,
    free: Ints,
    inverse: Floats,
    coupling: Floats,
) -> None:
    """Add each measure's inverse, times its share and its rates, to the upper triangle of ``coupling``."""
    place, starts, later = pattern
    targets = len(inverse)
    places, own_rates = np.empty(len(free), np.uint32), np.empty(len(free))
    for j in range(low, high):
        base = j * targets
        for p in range(targets - 1, -1, -1):  # Takahashi's recurrence: a row is a mean of later rows.
            begin, end, line = starts[base + p], starts[base + p + 1], inverse[p, p + 1 :]
            for c in range(len(line)):
                line[c] = 0.0
            for a in range(begin, end - 3, 4):
                r0, r1 = inverse[later[a], p + 1 :], inverse[later[a + 1], p + 1 :]
                r2, r3 = inverse[later[a + 2], p + 1 :], inverse[later[a + 3], p + 1 :]
                e0, e1, e2, e3 = entries[a], entries[a + 1], entries[a + 2], entries[a + 3]
                for c in range(len(line)):
                    line[c] += e0 * r0[c] + e1 * r1[c] + e2 * r2[c] + e3 * r3[c]
            for a in range(end - (end - begin) % 4, end):
                r0, e0 = inverse[later[a], p + 1 :], entries[a]
                for c in range(len(line)):
                    line[c] += e0 * r0[c]
            own = 1 / pivots[base + p]
            for a in range(begin, end):
                own += entries[a] * inverse[p, later[a]]
            inverse[p, p] = own
            for c in range(len(line)):
                inverse[p + 1 + c, p] = line[c]
        for s in range(len(free)):
            places[s], own_rates[s] = place[base + free[s]], rates[j, free[s]]
        for s in range(len(free)):
            source, line, others = inverse[places[s]], coupling[s, s:], places[s:]
            factor, other_rates = shares[j] * own_rates[s], own_rates[s:]
            for u in range(len(line)):
                line[u] += factor * other_rates[u] * source[others[u]]


@kernel
def _substitute(pattern: Pattern, pivots: Floats, entries: Floats, values: Floats) -> None:
    """Solve each measure's system in place."""
    place, starts, later = pattern
    measures, targets = values.shape
    ordered = np.empty(targets)
    for j in range(measures):
        base = j * targets
        for s in range(targets):
            ordered[place[base + s]] = values[j, s]
        for p in range(targets):
            value = ordered[p]
            for a in range(np.uint64(starts[base + p]), np.uint64(starts[base + p + 1])):
                ordered[later[a]] += entries[a] * value
        for p in range(targets - 1, -1, -1):
            value = ordered[p] / pivots[base + p]
            for a in range(np.uint64(starts[base + p]), np.uint64(starts[base + p + 1])):
                value += entries[a] * ordered[later[a]]
            ordered[p] = value
        for s in range(targets):
            values[j, s] = ordered[place[base + s]]
