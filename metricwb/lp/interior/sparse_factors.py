"""The interior-point method's normal equations, by sparse LDL' factors and one dense Schur complement.

Each arc has a *scaling* ``d >= 0``. Eliminating the points of measure j leaves a graph Laplacian on its
targets: a point with the arcs e and f joins their targets by an edge of weight ``d[e] * d[f] / sum(its d)``.
Each point's sum of ``d`` must be positive. Let ``A[j]`` be that Laplacian plus a positive ``diagonal``. The
load set supplies ``coupling`` (m, k) and ``schur`` (k,), as a ``LoadBlock``. Then the changes of the
potentials, ``dg`` (m, targets), and of the variables that the measures share, ``dw`` (k,), solve::

    A[j] @ dg[j] - coupling[j] * dw                              = at_nodes[j]     for each measure j
    sum_j lam[j] * coupling[j] * dg[j] + schur * dw              = at_atoms

``dw[s]`` is 0 at the outlier target, and where ``schur[s]`` is inf. The other atoms are *varying*. The steps:

1. Order each measure's targets by minimum degree. This is done once for a list of arcs.
2. Factorise ``A[j]``. Each pivot is taken as a sum of positive terms, never as a difference (Grassmann,
   Taksar and Heyman, 1985), so it is accurate however widely ``d`` ranges.
3. Invert ``A[j]`` from its factor, by Takahashi's recurrence.
4. Factorise the dense Schur complement on the varying atoms, ``diag(schur) + sum_j lam[j] * C[j] @
   inverse(A[j]) @ C[j]``, where ``C[j] = diag(coupling[j])``.

A target's *position* is its place in the order of elimination. Kernels count with unsigned integers where
they can, which spares each access a test for a negative index.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Indices, Ints
from metricwb.base.blocks import in_threads
from metricwb.base.compiled import kernel, subroutine
from metricwb.lp.arcs import Arcs
from metricwb.lp.barrier import LoadBlock
from metricwb.lp.inverse import Cholesky

# All tuned. A *batch* is a range of measures for one call of a kernel. A *task* is a list of batches for one
# thread, with its own part of the Schur complement. Tasks do not depend on the threads, so no sum does.
_BATCH_WORK = 4e6  # The operations of a batch.
_COPY_WORK = 6.0  # The operations that adding one entry of an inverse counts for.
_MOST_TASKS = 8
_TASK_ENTRIES = 1 << 24  # The parts of all tasks have at most so many entries, unless there are just two.
_ORDERED_PAIRS = 1 << 22  # The pairs of targets in a batch of the ordering.
_DENSE_ENOUGH = 0.6  # Once each remaining target is adjacent to this fraction of the rest, all count as such.
_FEW_TARGETS = 16  # So few targets all count as adjacent from the start.

_ONE = np.uint64(1)
Bits = NDArray[np.uint64]  # A set of targets or positions, with 64 in each word.


class Pattern(NamedTuple):
    """Where the factors have entries. Column ``c = j * targets + p`` is the position p of measure j.

    Attributes:
        position: (m * targets,) At ``j * targets + s``, the position of the target s in measure j.
        starts: (m * targets + 1,) Column c has the entries ``starts[c]:starts[c + 1]``.
        later: (entries,) The position, after p, of each entry. They rise within a column.
    """

    position: Indices
    starts: Ints
    later: Indices


class Factors(NamedTuple):
    """``A[j] = (I - E) @ diag(pivots) @ (I - E).T``, where E has the ``entries``, which are not negative."""

    pattern: Pattern
    pivots: Floats
    entries: Floats


class SparseFactors:
    """The solver for one list of arcs. Measure j has the points ``bounds[j]:bounds[j + 1]``."""

    def __init__(self, arcs: Arcs, bounds: Ints, measure_weights: Floats, targets: int, threads: int) -> None:
        self._arcs = arcs
        self._bounds = bounds
        self._measure_weights = measure_weights
        self._targets = targets
        self._threads = threads
        measures = len(measure_weights)
        pattern = _minimum_degree(arcs, bounds, targets, threads)
        self._factors = Factors(pattern, np.empty(measures * targets), np.empty(len(pattern.later)))
        work = np.cumsum(np.diff(pattern.starts[::targets]) * targets + _COPY_WORK * targets**2)
        ends = np.unique(np.searchsorted(work, np.arange(_BATCH_WORK, work[-1], _BATCH_WORK)))
        batches = list(pairwise([0, *ends[ends > 0], measures]))
        tasks = min(len(batches), _MOST_TASKS, max(2, _TASK_ENTRIES // targets**2))
        self._tasks = [batches[task::tasks] for task in range(tasks)]

    def factorise(self, scaling: Floats, block: LoadBlock) -> None:
        """Take the steps 2 to 4. The block's ``diagonal`` has the shape (m, targets)."""
        varying = self._varying = np.flatnonzero(np.isfinite(block.schur))
        coupling = self._coupling = block.coupling
        diagonal = np.ravel(block.diagonal)

        def part_of(batches: list[tuple[int, int]]) -> Floats:
            part = np.zeros((len(varying), len(varying)))
            work = np.zeros((self._targets, self._targets))
            for low, high in batches:
                _factorise(low, high, self._arcs, self._bounds, scaling, diagonal, self._factors, work)
                if len(varying):
                    _add_inverses(
                        low, high, self._factors, self._measure_weights, coupling, varying, work, part
                    )
            return part

        complement, *others = in_threads(part_of, self._tasks, self._threads)
        for other in others:
            complement += other
        if len(varying):
            complement[np.diag_indices(len(varying))] += block.schur[varying]
            self._complement = Cholesky(complement)

    def solve(self, at_nodes: Floats, at_atoms: Floats) -> tuple[Floats, Floats]:
        """Return ``dg`` and ``dw``."""
        atoms, varying = len(at_atoms), self._varying
        dg = at_nodes.copy()
        dw = np.zeros(atoms)
        _substitute(self._factors, dg)
        if len(varying):
            left = at_atoms - self._measure_weights @ (self._coupling * dg[:, :atoms])
            dw[varying] = self._complement.solve(left[varying])
            response = np.zeros_like(dg)
            response[:, :atoms] = self._coupling * dw
            _substitute(self._factors, response)
            dg += response
        return dg, dw


@kernel
def _factorise(
    low: int,
    high: int,
    arcs: Arcs,
    bounds: Ints,
    scaling: Floats,
    diagonal: Floats,
    factors: Factors,
    edges: Floats,
) -> None:
    """Fill in the factors of the measures ``low:high``.

    ``edges[p, q]``, for positions p < q, holds the edge weights of the graph that is left, and ``surplus``
    holds by how much each diagonal entry exceeds the sum of its edges. Elimination only adds to both.
    """
    (position, starts, later), pivots, entries = factors
    first, target, _ = arcs
    targets = len(edges)
    surplus = np.empty(targets)
    for j in range(low, high):
        base = j * targets
        own_position = position[base : base + targets]
        for s in range(targets):
            surplus[own_position[s]] = diagonal[base + s]
        for p in range(targets):
            for a in range(starts[base + p], starts[base + p + 1]):
                edges[p, later[a]] = 0.0
        for i in range(bounds[j], bounds[j + 1]):
            begin, end = np.uint64(first[i]), np.uint64(first[i + 1])
            total = 0.0
            for e in range(begin, end):
                total += scaling[e]
            for e in range(begin + _ONE, end):
                one = own_position[target[e]]
                fraction = scaling[e] / total
                for f in range(begin, e):
                    other = own_position[target[f]]
                    edges[min(one, other), max(one, other)] += fraction * scaling[f]
        for p in range(targets):
            begin, end = np.uint64(starts[base + p]), np.uint64(starts[base + p + 1])
            pivot = surplus[p]
            for a in range(begin, end):
                entries[a] = edges[p, later[a]]
                pivot += entries[a]
            pivots[base + p] = pivot
            is_full = end - begin == targets - 1 - p
            for a in range(begin, end):
                q = np.uint64(later[a])
                fraction = entries[a] / pivot
                surplus[q] += fraction * surplus[p]
                if is_full:  # The positions are consecutive, so this loop runs on vectors.
                    for b in range(_ONE, end - a):
                        edges[q, q + b] += fraction * entries[a + b]
                else:
                    for b in range(a + _ONE, end):
                        edges[q, later[b]] += fraction * entries[b]
                entries[a] = fraction


@kernel
def _add_inverses(
    low: int,
    high: int,
    factors: Factors,
    measure_weights: Floats,
    coupling: Floats,
    varying: Ints,
    inverse: Floats,
    complement: Floats,
) -> None:
    """Add the terms of the measures ``low:high`` to the upper triangle of the Schur complement.

    ``inverse`` (targets, targets) is indexed by positions, and filled from the last. Right of the diagonal,
    its row p is the sum over the entries a of the column p of ``entries[a] * inverse[later[a]]``.
    """
    (position, starts, later), pivots, entries = factors
    targets = len(inverse)
    own_position = np.empty(len(varying), np.uint32)
    own_coupling = np.empty(len(varying))
    for j in range(low, high):
        base = j * targets
        for p in range(targets - 1, -1, -1):
            begin, end = starts[base + p], starts[base + p + 1]
            row = inverse[p, p + 1 :]
            for c in range(len(row)):
                row[c] = 0.0
            for a in range(begin, end - 3, 4):  # Four rows at a time need a quarter of the stores.
                r0, r1 = inverse[later[a], p + 1 :], inverse[later[a + 1], p + 1 :]
                r2, r3 = inverse[later[a + 2], p + 1 :], inverse[later[a + 3], p + 1 :]
                e0, e1, e2, e3 = entries[a], entries[a + 1], entries[a + 2], entries[a + 3]
                for c in range(len(row)):
                    row[c] += e0 * r0[c] + e1 * r1[c] + e2 * r2[c] + e3 * r3[c]
            for a in range(end - (end - begin) % 4, end):
                r0 = inverse[later[a], p + 1 :]
                e0 = entries[a]
                for c in range(len(row)):
                    row[c] += e0 * r0[c]
            on_diagonal = 1 / pivots[base + p]
            for a in range(begin, end):
                on_diagonal += entries[a] * inverse[p, later[a]]
            inverse[p, p] = on_diagonal
            for c in range(len(row)):
                inverse[p + 1 + c, p] = row[c]
        for s in range(len(varying)):
            own_position[s] = position[base + varying[s]]
            own_coupling[s] = coupling[j, varying[s]]
        for s in range(len(varying)):
            source = inverse[own_position[s]]
            row = complement[s, s:]
            other_position, other_coupling = own_position[s:], own_coupling[s:]
            factor = measure_weights[j] * own_coupling[s]
            for u in range(len(row)):
                row[u] += factor * other_coupling[u] * source[other_position[u]]


@kernel
def _substitute(factors: Factors, values: Floats) -> None:
    """Replace each row j of ``values`` (m, targets) by ``inverse(A[j]) @ values[j]``."""
    (position, starts, later), pivots, entries = factors
    measures, targets = values.shape
    ordered = np.empty(targets)
    for j in range(measures):
        base = j * targets
        for s in range(targets):
            ordered[position[base + s]] = values[j, s]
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
            values[j, s] = ordered[position[base + s]]


def _minimum_degree(arcs: Arcs, bounds: Ints, targets: int, threads: int) -> Pattern:
    """Always eliminate the target that has the fewest neighbours. Its neighbours then become adjacent."""
    batch = max(1, _ORDERED_PAIRS // targets**2)

    def order(low: int) -> tuple[Indices, Ints, Indices]:
        return _order(arcs, bounds[low : low + batch + 1], targets)

    parts = in_threads(order, range(0, len(bounds) - 1, batch), threads)
    position, counts, later = (np.concatenate(field) for field in zip(*parts, strict=True))
    return Pattern(position, np.append(0, np.cumsum(counts)), later)


@kernel
def _order(arcs: Arcs, bounds: Ints, targets: int) -> tuple[Indices, Ints, Indices]:
    """Order a batch of measures. Return ``position``, the number of entries in each column, and ``later``."""
    measures = len(bounds) - 1
    words = (targets + 63) // 64
    position = np.empty(measures * targets, np.uint32)
    counts = np.empty(measures * targets, np.int64)
    later = np.empty(measures * targets * (targets - 1) // 2, np.uint32)
    adjacent = np.empty((targets, words), np.uint64)
    degree = np.empty(targets, np.int32)
    order = np.empty(targets, np.int64)  # The target at each position.
    members = np.empty(targets, np.uint32)
    positions = np.empty(words, np.uint64)
    filled = 0
    for j in range(measures):
        base = j * targets
        for s in range(targets):
            degree[s] = 0
        sparse = 0  # The number of columns before the dense ones.
        if targets > _FEW_TARGETS:
            _write_adjacency(arcs.first[bounds[j] : bounds[j + 1] + 1], arcs.target, adjacent)
            sparse = _eliminate_while_sparse(adjacent, degree, order, members)
        placed = sparse
        for s in range(targets):
            if degree[s] < targets:
                order[placed] = s
                placed += 1
        for p in range(targets):
            position[base + order[p]] = p
        for p in range(sparse):  # Turn the set of neighbours into a set of positions, which sorts them.
            for w in range(words):
                positions[w] = 0
            for a in range(_write_members(adjacent[order[p]], members)):
                q = position[base + members[a]]
                positions[q >> 6] |= _ONE << np.uint64(q & 63)
            counts[base + p] = _write_members(positions, later[filled:])
            filled += counts[base + p]
        for p in range(sparse, targets):
            counts[base + p] = targets - 1 - p
            for q in range(p + 1, targets):
                later[filled] = q
                filled += 1
    return position, counts, later[:filled].copy()


@subroutine
def _write_adjacency(first: Indices, target: Indices, adjacent: Bits) -> None:
    """Make ``adjacent[s]`` the set of s itself and the targets that share a point with s."""
    for s in range(len(adjacent)):
        for w in range(adjacent.shape[1]):
            adjacent[s, w] = 0
        adjacent[s, s >> 6] = _ONE << np.uint64(s & 63)
    for i in range(len(first) - 1):
        for e in range(first[i], first[i + 1]):
            word = np.uint64(target[e] >> 6)
            bit = _ONE << np.uint64(target[e] & 63)
            for f in range(first[i], first[i + 1]):
                adjacent[target[f], word] |= bit


@subroutine
def _eliminate_while_sparse(adjacent: Bits, degree: NDArray[np.int32], order: Ints, members: Indices) -> int:
    """Write the first targets of the order, and return their number.

    An eliminated target gets the degree ``targets``, and its set keeps the neighbours that it had then.
    """
    targets, words = adjacent.shape
    for s in range(targets):
        count = -1
        for w in range(words):
            count += _count_bits(adjacent[s, w])
        degree[s] = count
    for done in range(targets):
        least = np.int32(targets)
        for u in range(targets):
            least = min(least, degree[u])
        if least >= _DENSE_ENOUGH * (targets - 1 - done):
            return done
        s = 0
        while degree[s] != least:
            s += 1
        order[done] = s
        degree[s] = targets
        own_bit = _ONE << np.uint64(s & 63)
        adjacent[s, s >> 6] ^= own_bit
        for a in range(_write_members(adjacent[s], members)):
            u = members[a]
            adjacent[u, s >> 6] ^= own_bit
            count = -1
            for w in range(words):
                adjacent[u, w] |= adjacent[s, w]
                count += _count_bits(adjacent[u, w])
            degree[u] = count
    return int(targets)  # Not reached, as the last target counts as dense. Numba needs the type.


@subroutine
def _write_members(bits: Bits, members: Indices) -> int:
    """Write the members of a set in rising order, and return their number."""
    count = 0
    for w in range(len(bits)):
        word = bits[w]
        while word:
            members[count] = 64 * w + _count_bits(~word & (word - _ONE))  # The zeros below the lowest one.
            count += 1
            word &= word - _ONE
    return count


@subroutine
def _count_bits(word: np.uint64) -> int:
    """Count the bits that are set. The compiler knows this pattern, and makes it one instruction."""
    word -= (word >> _ONE) & np.uint64(0x5555555555555555)
    word = (word & np.uint64(0x3333333333333333)) + ((word >> np.uint64(2)) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56))  # type: ignore[return-value]
