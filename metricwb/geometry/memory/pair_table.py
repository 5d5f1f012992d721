"""A hash table with linear probing, from ordered pairs of points to distances.

Points are numbered from 1. ``slots`` has shape (a power of 2, 2). A slot holds ``a << 32 | b`` for the pair
(a, b), or 0 if it is empty, and then the bits of the distance. No distance is NaN, so the bits of a NaN mark
a pair without one: ``ABSENT``, or ``ABSENT`` plus the ticket of the call that is measuring it.
"""

from itertools import repeat

import numpy as np

from metricwb.base.arrays import Ints, Points
from metricwb.base.compiled import kernel
from metricwb.geometry.keys import Keys, mixed

ABSENT = 0x7FF8_0000_0000_0000
#: The states of the cells of a block.
KNOWN, CLAIMED, AWAITED = range(3)
#: The keys of two points, and the distance from the first to the second.
RECORD = np.dtype([("source", "<u8"), ("target", "<u8"), ("distance", "<f8")])

_FIRST_SLOTS, _FULL = 1 << 10, 0.75  # Tuned.
_BYTES_A_KEY = 200  # About what a point's key and its entry in a dict take.


class PairTable:
    """The slots, and the number of each point's key. Its user holds a lock."""

    def __init__(self) -> None:
        self.slots = np.zeros((_FIRST_SLOTS, 2), np.int64)
        self.used = 0
        self._numbers: dict[int, int] = {}

    @property
    def size(self) -> int:
        """About the bytes in use."""
        return self.slots.nbytes + _BYTES_A_KEY * len(self._numbers)

    def numbered(self, keys: Keys) -> Ints:
        """Return the numbers of points, which may be new."""
        numbers, listed = self._numbers, keys.tolist()
        found = np.fromiter(map(numbers.get, listed, repeat(0)), np.int64, len(listed))
        for row in np.flatnonzero(found == 0).tolist():
            found[row] = numbers.setdefault(listed[row], len(numbers) + 1)
        return found

    def has_room(self, count: int) -> bool:
        """Tell whether so many more pairs fit."""
        return self.used + count <= _FULL * len(self.slots)

    def make_room(self, count: int) -> None:
        """Grow until so many more pairs fit."""
        while not self.has_room(count):
            larger = np.zeros((2 * len(self.slots), 2), np.int64)
            self.used = _insert(larger, self.slots)
            self.slots = larger

    def records(self) -> Points:
        """Return a ``RECORD`` for each known distance."""
        pairs, distances = self.slots[:, 0], self.slots[:, 1].view(np.float64)
        known = np.flatnonzero((pairs != 0) & ~np.isnan(distances))
        keys = np.array([0, *self._numbers], np.uint64)
        records = np.empty(len(known), RECORD)
        records["source"] = keys[pairs[known] >> 32]
        records["target"] = keys[pairs[known] & 0xFFFF_FFFF]
        records["distance"] = distances[known]
        return records

    def add(self, records: Points) -> None:
        """Take in the distances that are not yet known."""
        keys = np.union1d(records["source"], records["target"])
        numbers = self.numbered(keys)
        a, b = (numbers[keys.searchsorted(records[end])] for end in ("source", "target"))
        self.make_room(len(records))
        self.used += len(records)  # Too high if some were known, until the table next grows.
        _insert(self.slots, np.column_stack([a << 32 | b, records["distance"].view(np.int64)]))


@kernel
def _slot(slots: Ints, pair: int) -> int:
    """Return the slot of a pair, or the empty one where it belongs."""
    slot = np.int64(mixed(np.uint64(pair))) & (len(slots) - 1)
    while slots[slot, 0] != pair and slots[slot, 0] != 0:
        slot = (slot + 1) & (len(slots) - 1)
    return int(slot)


@kernel
def _is_distance(bits: int) -> bool:
    return bits >> 48 != ABSENT >> 48


@kernel
def claim(
    slots: Ints, a: Ints, b: Ints, either_way: bool, is_metric: bool, pending: int, bits: Ints, state: Points
) -> int:
    """Read each awaited cell of a block, or claim it unless it has the mark ``pending``. Count the new slots.

    The marks of other calls count as absent, so a call that was interrupted holds up no later one.
    """
    filled = 0
    for i in range(len(a)):
        for j in range(len(b)):
            if state[i, j] != AWAITED:
                continue
            if is_metric and a[i] == b[j]:
                bits[i, j] = 0
                state[i, j] = KNOWN
                continue
            pair = a[i] << 32 | b[j]
            slot = _slot(slots, pair)
            found = slots[slot, 1] if slots[slot, 0] else ABSENT
            if either_way and not _is_distance(found) and found != pending:
                back = _slot(slots, b[j] << 32 | a[i])
                found = slots[back, 1] if slots[back, 0] else ABSENT
            if _is_distance(found):
                bits[i, j] = found
                state[i, j] = KNOWN
            elif found != pending:
                filled += slots[slot, 0] == 0
                slots[slot, 0] = pair
                slots[slot, 1] = pending
                state[i, j] = CLAIMED
    return filled


@kernel
def store(slots: Ints, a: Ints, b: Ints, bits: Ints, state: Points) -> None:
    """Write the claimed cells of a block. One that holds ``ABSENT`` is free to be claimed again."""
    for i in range(len(a)):
        for j in range(len(b)):
            if state[i, j] == CLAIMED:
                slot = _slot(slots, a[i] << 32 | b[j])
                if not _is_distance(slots[slot, 1]):
                    slots[slot, 1] = bits[i, j]
                state[i, j] = KNOWN


@kernel
def _insert(slots: Ints, others: Ints) -> int:
    """Copy the other slots' pairs that have no distance here. Count the new slots."""
    filled = 0
    for row in range(len(others)):
        if others[row, 0] != 0:
            slot = _slot(slots, others[row, 0])
            if slots[slot, 0] == 0 or not _is_distance(slots[slot, 1]):
                filled += slots[slot, 0] == 0
                slots[slot, 0] = others[row, 0]
                slots[slot, 1] = others[row, 1]
    return filled
