"""The order in which each measure's targets are eliminated, and the entries that its factor then has."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Ints
from metricwb.base.blocks import in_threads
from metricwb.base.compiled import kernel
from metricwb.lp.interior.network import Network

_RUN_PAIRS = 1 << 22  # Tuned: pairs of targets that one call orders.
_DENSE_ENOUGH = 0.6  # Tuned: once every target has this share of the rest as neighbours, all count as such.
_FEW_TARGETS = 16  # Tuned: so few are all taken for neighbours.
_ONE = np.uint64(1)

Places = NDArray[np.uint32]  # Unsigned, so that compiled look-ups need no test for a negative index.
Bits = NDArray[np.uint64]


class Pattern(NamedTuple):
    """With ``r = measure * targets + p``, the place p meets the places ``later[starts[r]:starts[r + 1]]``.

    Attributes:
        place: For each row, when its measure eliminates it.
    """

    place: Places
    starts: Ints
    later: Places


def minimum_degree(network: Network, threads: int) -> Pattern:
    """Always eliminate the target with the fewest neighbours. Two are neighbours if a point reaches both."""
    measures, targets = network.demand.shape
    run = max(1, _RUN_PAIRS // targets**2)

    def order(low: int) -> tuple[Places, Ints, Places]:
        return _order(low, network.bounds[low : low + run + 1], network.first, network.row, targets)

    parts = in_threads(order, range(0, measures, run), threads)
    place, counts, later = (np.concatenate(field) for field in zip(*parts, strict=True))
    return Pattern(place, np.concatenate([[0], np.cumsum(counts)]), later)


@kernel
def _order(low: int, bounds: Ints, first: Ints, row: Ints, targets: int) -> tuple[Places, Ints, Places]:
    """Order a run of measures. A set of targets is a row of bits, and each is its own neighbour."""
    measures, words = len(bounds) - 1, (targets + 63) // 64
    place, counts = np.empty(measures * targets, np.uint32), np.empty(measures * targets, np.int64)
    later, filled = np.empty(measures * targets * (targets - 1) // 2, np.uint32), 0
    linked, degree = np.empty((targets, words), np.uint64), np.empty(targets, np.int32)
    order, members, bits = (
        np.empty(targets, np.int64),
        np.empty(targets, np.uint32),
        np.empty(words, np.uint64),
    )
    for j in range(measures):
        base, offset, done = j * targets, (low + j) * targets, 0
        for s in range(targets):
            degree[s] = 0
        if targets > _FEW_TARGETS:
            _link(first[bounds[j] : bounds[j + 1] + 1], row, offset, linked)
            done = _eliminate(linked, degree, order, members)
        sparse = done
        for s in range(targets):
            if degree[s] < targets:
                order[done], done = s, done + 1
        for p in range(targets):
            place[base + order[p]] = p
        for p in range(sparse):
            for w in range(words):
                bits[w] = 0
            for a in range(_list(linked[order[p]], members)):
                q = place[base + members[a]]
                bits[q >> 6] |= _ONE << np.uint64(q & 63)
            counts[base + p] = _list(bits, later[filled:])
            filled += counts[base + p]
        for p in range(sparse, targets):
            counts[base + p] = targets - 1 - p
            for q in range(p + 1, targets):
                later[filled], filled = q, filled + 1
    return place, counts, later[:filled].copy()


@kernel
def _link(first: Ints, row: Ints, offset: int, linked: Bits) -> None:
    for s in range(len(linked)):
        for w in range(linked.shape[1]):
            linked[s, w] = 0
        linked[s, s >> 6] = _ONE << np.uint64(s & 63)
    for i in range(len(first) - 1):
        for e in range(first[i], first[i + 1]):
            word, bit = np.uint64((row[e] - offset) >> 6), _ONE << np.uint64((row[e] - offset) & 63)
            for f in range(first[i], first[i + 1]):
                linked[np.uint64(row[f] - offset), word] |= bit


@kernel
def _eliminate(linked: Bits, degree: NDArray[np.int32], order: Ints, members: Places) -> int:
    """Eliminate targets while the rest is sparse, and return how many. Each keeps its last neighbours."""
    targets, words = linked.shape
    for s in range(targets):
        count = -1
        for w in range(words):
            count += _ones(linked[s, w])
        degree[s] = count
    for done in range(targets):
        least, s = np.int32(targets), 0
        for u in range(targets):
            least = min(least, degree[u])
        if least >= _DENSE_ENOUGH * (targets - 1 - done):
            return done
        while degree[s] != least:
            s += 1
        order[done], degree[s], own = s, targets, _ONE << np.uint64(s & 63)  # No live target has this degree.
        linked[s, s >> 6] ^= own
        for a in range(_list(linked[s], members)):
            u, count = members[a], -1
            linked[u, s >> 6] ^= own
            for w in range(words):
                linked[u, w] |= linked[s, w]
                count += _ones(linked[u, w])
            degree[u] = count
    return int(targets)


@kernel
def _list(bits: Bits, members: Places) -> int:
    """Write the members of a set in order, and return how many there are."""
    count = 0
    for w in range(len(bits)):
        word = bits[w]
        while word:
            members[count], count = 64 * w + _ones(~word & (word - _ONE)), count + 1
            word &= word - _ONE
    return count


@kernel
def _ones(word: np.uint64) -> int:
    """Count the bits that are set. The compiler knows this pattern, and makes it one instruction."""
    word -= (word >> _ONE) & np.uint64(0x5555555555555555)
    word = (word & np.uint64(0x3333333333333333)) + ((word >> np.uint64(2)) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56))  # type: ignore[return-value]
