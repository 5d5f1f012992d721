"""A cache of distances that threads share: a hash table with linear probing, keyed by pairs of points.

A point is known by its *key*, a 64-bit hash (``geometry/keys.py``). The table numbers the keys 1, 2, ... as
it meets them. ``slots`` is an int64 array of shape (a power of 2, 2). For the ordered pair of points (a, b)::

    slots[slot, 0] = a << 32 | b      or 0, if the slot is empty
    slots[slot, 1] = the bits of the float64 distance, or a mark

No distance is NaN, so bit patterns of NaN serve as marks. ``_ABSENT`` means that the distance is unknown.
``_ABSENT`` plus a *ticket* means that it is being computed, by a thread of the ``StoreClient`` which holds
that ticket. A client serves one call of a public function, with all its threads.

A client fills a requested table of distances in tiles. Each entry of a tile begins as ``_AWAITED``, and then:

1. Under the lock, each awaited entry is looked up. If the table has a distance, the entry is ``_KNOWN``. If
   it has this client's ticket, the entry stays awaited. Otherwise the ticket is written, and it is
   ``_CLAIMED``.
2. Outside the lock, the metric computes the claimed entries.
3. Under the lock, they are written to the table, and waiting threads are woken. After an error or Ctrl-C, the
   entries that were not computed are marked absent, so that another thread can claim them.
4. This repeats while entries are awaited. A thread that could claim none of them waits first.

So the threads of one client never compute a pair twice, unless the table has reached its limit of memory and
been emptied, the answer was no valid distance, or another client claims the pair meanwhile. The tickets of
other clients count as absent, so a call that was interrupted cannot block a later one. A stored distance is
never overwritten.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.compiled import kernel, subroutine
from metricwb.geometry.axioms import ROUNDING
from metricwb.geometry.keys import Keys, mixed

_ABSENT = 0x7FF8_0000_0000_0000  # The bits of NaN. Tickets leave its top 16 bits as they are.
_KNOWN, _CLAIMED, _AWAITED = range(3)
#: A stored distance outside the table, as in a file: the keys of two points, and the distance between them.
RECORD = np.dtype([("source", "<u8"), ("target", "<u8"), ("distance", "<f8")])

_FIRST_SLOTS = 1 << 10  # Tuned: the size of a new table.
_MOST_LOAD = 0.75  # Tuned: the table doubles before more than this fraction of its slots is used.
_PAIRS_PER_TILE = 1 << 14  # Tuned: Ctrl-C takes effect, and the count of calls advances, between tiles.

#: ``fill(x, y, out)`` computes the distances from x to y into ``out``. It may fail after writing only some.
Fill: TypeAlias = Callable[[Points, Points, Floats], None]


class PairTable:
    """The slots, and the number of each key. ``used`` is at least the number of slots that are not empty."""

    def __init__(self) -> None:
        self.slots = np.zeros((_FIRST_SLOTS, 2), np.int64)
        self.used = 0
        self._key_slots = np.zeros((_FIRST_SLOTS, 2), np.int64)  # A second hash table: a key, and its number.
        self._key_count = np.zeros(1, np.int64)  # The kernel increments it, so Ctrl-C cannot leave it behind.

    @property
    def size(self) -> int:
        """About the bytes in use."""
        return self.slots.nbytes + self._key_slots.nbytes

    def numbered(self, keys: Keys) -> Ints:
        """Return the number of each key. A new key gets the next number."""
        needed = int(self._key_count[0]) + len(keys)
        if needed > _MOST_LOAD * len(self._key_slots):
            larger = np.zeros((2 << needed.bit_length(), 2), np.int64)
            _numbers(larger, np.zeros(1, np.int64), self._keys().view(np.int64))
            self._key_slots = larger
        return _numbers(self._key_slots, self._key_count, np.array(keys, np.uint64).view(np.int64))

    def _keys(self) -> Keys:
        """Return the keys in the order of their numbers."""
        key, number = self._key_slots[self._key_slots[:, 1] > 0].T
        keys = np.empty(len(key), np.int64)
        keys[number - 1] = key
        return keys.view(np.uint64)

    def has_room(self, pairs: int) -> bool:
        """Say whether so many more pairs fit."""
        return self.used + pairs <= _MOST_LOAD * len(self.slots)

    def make_room(self, pairs: int) -> None:
        """Double until so many more pairs fit."""
        while not self.has_room(pairs):
            larger = np.zeros((2 * len(self.slots), 2), np.int64)
            self.used = _insert(larger, self.slots)
            self.slots = larger

    def records(self) -> Points:
        """Return a ``RECORD`` for each stored distance."""
        pairs = self.slots[:, 0]
        distances = self.slots[:, 1].view(np.float64)
        known = np.flatnonzero((pairs != 0) & ~np.isnan(distances))
        keys = self._keys()
        records = np.empty(len(known), RECORD)
        records["source"] = keys[(pairs[known] >> 32) - 1]
        records["target"] = keys[(pairs[known] & 0xFFFF_FFFF) - 1]
        records["distance"] = distances[known]
        return records

    def add(self, records: Points) -> None:
        """Store those of these distances that the table lacks."""
        keys = np.union1d(records["source"], records["target"])
        numbers = self.numbered(keys)
        a = numbers[keys.searchsorted(records["source"])]
        b = numbers[keys.searchsorted(records["target"])]
        self.make_room(len(records))
        self.used += len(records)
        _insert(self.slots, np.column_stack([a << 32 | b, records["distance"].view(np.int64)]))


class DistanceStore:
    """A table with its lock, ``changed``, on which threads also wait. Hold that to use ``table``."""

    def __init__(self, most_bytes: float = np.inf) -> None:
        self.table = PairTable()
        self.changed = threading.Condition()
        self.tickets = count(1)
        self._most_bytes = most_bytes

    def with_room(self, pairs: int) -> PairTable:
        """Return the table, ready for so many more pairs. One that would outgrow the limit is replaced."""
        growth = 0 if self.table.has_room(pairs) else 2 * self.table.slots.nbytes
        if self.table.size + growth > self._most_bytes:
            self.table = PairTable()
        self.table.make_room(pairs)
        return self.table


@dataclass(eq=False)
class StoreClient:
    """One public call's access to a store. An answer that is no distance is returned, but not stored.

    Attributes:
        keys: Gives the (n,) keys of n points.
        is_symmetric: Whether a stored ``d(y, x)`` may be returned for ``d(x, y)``.
        is_metric: Whether ``d(x, x)`` may be taken to be 0.
        may_be_infinite: Whether infinity is a valid distance.
        measured: The number of distances that this client has had computed.
    """

    store: DistanceStore
    keys: Callable[[Points], Keys]
    is_symmetric: bool = False
    is_metric: bool = False
    may_be_infinite: bool = False
    measured: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        self._mark = _ABSENT + next(self.store.tickets)

    def distances(self, fill: Fill, x: Points, y: Points, either_way: bool = False) -> Floats:
        """Return the (len(x), len(y)) distances. ``either_way`` acts as ``is_symmetric`` for this request."""
        distances = np.empty((len(x), len(y)))
        keys_x, keys_y = self.keys(x), self.keys(y)
        for rows, columns in tiles(len(x), len(y), _PAIRS_PER_TILE):
            distances[rows, columns] = self._tile(
                fill, x[rows], y[columns], keys_x[rows], keys_y[columns], either_way or self.is_symmetric
            )
        return distances

    def _tile(self, fill: Fill, x: Points, y: Points, keys_x: Keys, keys_y: Keys, either_way: bool) -> Floats:
        """Run the four steps of the module's description."""
        tile = np.full((len(x), len(y)), np.nan)
        bits = tile.view(np.int64)
        state = np.full(tile.shape, _AWAITED, np.int8)
        changed = self.store.changed
        while (state == _AWAITED).any():
            try:
                with changed:
                    table = self.store.with_room(tile.size)
                    a, b = table.numbered(keys_x), table.numbered(keys_y)
                    table.used += tile.size  # In this order, Ctrl-C cannot leave the count too low.
                    filled = _claim(table.slots, a, b, either_way, self.is_metric, self._mark, bits, state)
                    table.used -= tile.size - filled
                    is_claimed = state == _CLAIMED
                    if not is_claimed.any() and (state == _AWAITED).any():
                        changed.wait()
                for rows, columns in _rectangles(is_claimed):
                    part = np.full((len(rows), len(columns)), np.nan)
                    try:
                        fill(x[rows], y[columns], part)
                    finally:
                        tile[rows[:, None], columns] = part
                    with changed:
                        self.measured += part.size
            finally:
                if (state == _CLAIMED).any():
                    is_valid = (tile >= -ROUNDING) & (self.may_be_infinite | np.isfinite(tile))
                    with changed:
                        changed.notify_all()
                        _write(table.slots, a, b, np.where(is_valid, bits, _ABSENT), state)
        return tile


class StoringMetric(ABC):
    """A metric with a store of its own, which outlives a call. ``metrics.Cached`` is the only one."""

    @abstractmethod
    def _client(self) -> StoreClient:
        """Return a new client of that store."""

    @abstractmethod
    def _measure(self, x: Points, y: Points, out: Floats) -> None:
        """Compute distances without the store. This is the client's ``Fill``."""


def tiles(rows: int, columns: int, most: int) -> Iterator[tuple[slice, slice]]:
    """Cover a table by tiles of at most ``most`` entries, which extend along its longer side.

    A tile that is partly known is computed line by line, so long lines mean few calls of the metric.
    """
    length = min(max(rows, columns, 1), most)
    height, width = (most // length, length) if rows <= columns else (length, most // length)
    for top in range(0, rows, height):
        for left in range(0, columns, width):
            yield slice(top, top + height), slice(left, left + width)


def _rectangles(wanted: NDArray[np.bool_]) -> Iterator[tuple[Ints, Ints]]:
    """Yield sets of rows and columns whose products cover just the wanted entries: one, or one per line."""
    if not wanted.any():
        return
    rows, columns = np.flatnonzero(wanted.any(axis=1)), np.flatnonzero(wanted.any(axis=0))
    if np.count_nonzero(wanted) == len(rows) * len(columns):
        yield rows, columns
    elif len(rows) <= len(columns):
        for row in rows:
            yield np.array([row]), np.flatnonzero(wanted[row])
    else:
        for column in columns:
            yield np.flatnonzero(wanted[:, column]), np.array([column])


@kernel
def _numbers(key_slots: Ints, key_count: Ints, keys: Ints) -> Ints:
    """Look keys up, and enter the new ones. A key is a hash already. An empty slot has the number 0."""
    numbers = np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        slot = keys[i] & (len(key_slots) - 1)
        while key_slots[slot, 1] != 0 and key_slots[slot, 0] != keys[i]:
            slot = (slot + 1) & (len(key_slots) - 1)
        if key_slots[slot, 1] == 0:
            key_count[0] += 1
            key_slots[slot, 0] = keys[i]
            key_slots[slot, 1] = key_count[0]
        numbers[i] = key_slots[slot, 1]
    return numbers


@subroutine
def _slot(slots: Ints, pair: int) -> int:
    """Return the slot of a pair, or the empty one where it belongs. ``mixed`` is a hash of 64 bits."""
    slot = np.int64(mixed(np.uint64(pair))) & (len(slots) - 1)
    while slots[slot, 0] != pair and slots[slot, 0] != 0:
        slot = (slot + 1) & (len(slots) - 1)
    return int(slot)


@subroutine
def _is_distance(bits: int) -> bool:
    return bits >> 48 != _ABSENT >> 48


@kernel
def _claim(
    slots: Ints, a: Ints, b: Ints, either_way: bool, is_metric: bool, mark: int, bits: Ints, state: Points
) -> int:
    """Do step 1 for the tile of the points numbered ``a`` by those numbered ``b``. Count the new slots.

    ``mark`` holds the client's ticket. ``bits`` and ``state`` have the tile's shape, and are updated.
    """
    filled = 0
    for i in range(len(a)):
        for j in range(len(b)):
            if state[i, j] != _AWAITED:
                continue
            if is_metric and a[i] == b[j]:
                bits[i, j] = 0
                state[i, j] = _KNOWN
                continue
            pair = a[i] << 32 | b[j]
            slot = _slot(slots, pair)
            found = slots[slot, 1] if slots[slot, 0] else _ABSENT
            if either_way and not _is_distance(found) and found != mark:
                back = _slot(slots, b[j] << 32 | a[i])
                found = slots[back, 1] if slots[back, 0] else _ABSENT
            if _is_distance(found):
                bits[i, j] = found
                state[i, j] = _KNOWN
            elif found != mark:
                filled += slots[slot, 0] == 0
                slots[slot, 0] = pair
                slots[slot, 1] = mark
                state[i, j] = _CLAIMED
    return filled


@kernel
def _write(slots: Ints, a: Ints, b: Ints, bits: Ints, state: Points) -> None:
    """Do step 3: copy the claimed entries of ``bits``, which are distances or ``_ABSENT``, to the table."""
    for i in range(len(a)):
        for j in range(len(b)):
            if state[i, j] == _CLAIMED:
                slot = _slot(slots, a[i] << 32 | b[j])
                if not _is_distance(slots[slot, 1]):
                    slots[slot, 1] = bits[i, j]
                state[i, j] = _KNOWN


@kernel
def _insert(slots: Ints, others: Ints) -> int:
    """Copy those rows of ``others`` whose pair has no distance in ``slots``. Count the new slots."""
    filled = 0
    for row in range(len(others)):
        if others[row, 0] != 0:
            slot = _slot(slots, others[row, 0])
            if slots[slot, 0] == 0 or not _is_distance(slots[slot, 1]):
                filled += slots[slot, 0] == 0
                slots[slot, 0] = others[row, 0]
                slots[slot, 1] = others[row, 1]
    return filled
