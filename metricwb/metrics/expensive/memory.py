"""The distances that an expensive metric has given, so that none is asked for twice."""

import threading
from collections.abc import Callable, Hashable, Iterator
from itertools import repeat
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.compiled import kernel
from metricwb.base.wording import calls_in_words

MOST_BYTES = 1 << 30  # Tuned: it holds 25 million pairs. Beyond, all is forgotten and the memory refills.
_FIRST_SLOTS, _FULL = 1 << 10, 0.75  # Tuned.
_PAIRS_A_CALL = 1 << 14  # Tuned: the count of calls moves on, and Ctrl-C is heard, between blocks.
_BYTES_A_KEY = 200  # About what a point's key and its entry in a dict take.

# The bits of two NaNs that no arithmetic gives: a thread is measuring the pair; nobody is.
_PENDING, _ABSENT = 0x7FF8_0000_DEAD_0001, 0x7FF8_0000_DEAD_0002
_KNOWN, _CLAIMED, _AWAITED = range(3)

Pairwise = Callable[[Points, Points], Floats]


class Memory:
    """A hash table from pairs of points to distances, which threads may share.

    Text and numbers are known by their values, and arrays by a 64-bit digest of theirs. Any other object is
    known by its address, and is held.

    Attributes:
        distance_calls: The pairs that the metric has been asked for.
        centre_calls: The calls of its ``centre``.
        centre_limit: The count of those at which atoms stop moving.
    """

    def __init__(self, is_symmetric: bool, is_metric: bool) -> None:
        """Both are the metric's own word. Under a true metric a point is at distance 0 from itself."""
        self._is_symmetric, self._is_metric = is_symmetric, is_metric
        self.distance_calls = self.centre_calls = 0
        self.centre_limit = np.inf
        self._changed = threading.Condition()
        self._pairs = _Pairs()

    @property
    def size(self) -> int:
        """About the bytes in use."""
        return self._pairs.slots.nbytes + _BYTES_A_KEY * len(self._pairs.numbers)

    @property
    def held(self) -> list[Any]:
        """The objects that are known by their addresses."""
        return self._pairs.held

    def calls(self) -> str:
        """Put the counts in words."""
        return calls_in_words(self.distance_calls, self.centre_calls)

    def count_centre(self) -> None:
        with self._changed:
            self.centre_calls += 1

    def distances(self, pairwise: Pairwise, x: Points, y: Points, either_way: bool = False) -> Floats:
        """Return ``pairwise(x, y)``, and call it for the new pairs only.

        With ``either_way``, the distance back will do if it is known.
        """
        table, (keys_x, keys_y) = np.empty((len(x), len(y))), (_keys(x), _keys(y))
        # A block that is partly known is asked for line by line, so its lines should be long.
        length = min(max(len(x), len(y), 1), _PAIRS_A_CALL)
        height, width = (_PAIRS_A_CALL // length, length)[:: 1 if len(x) <= len(y) else -1]
        for top in range(0, len(x), height):
            for left in range(0, len(y), width):
                rows, columns = slice(top, top + height), slice(left, left + width)
                table[rows, columns] = self._block(
                    pairwise, x[rows], y[columns], keys_x[rows], keys_y[columns], either_way
                )
        return table

    def adopt(self, other: "Memory") -> None:
        """Take over the distances of a memory that is no longer in use, if it is of the same kind."""
        if (self._is_symmetric, self._is_metric) == (other._is_symmetric, other._is_metric):
            self._pairs, self._changed = other._pairs, other._changed

    def _block(
        self,
        pairwise: Pairwise,
        x: Points,
        y: Points,
        keys_x: list[Hashable],
        keys_y: list[Hashable],
        either_way: bool,
    ) -> Floats:
        """Claim the new pairs and measure them. Then read those that another thread or cell had claimed."""
        table, state = np.empty((len(x), len(y))), np.full((len(x), len(y)), _AWAITED, np.int8)
        bits, rules = table.view(np.int64), (self._is_symmetric, self._is_metric, either_way)
        while (state == _AWAITED).any():
            try:
                with self._changed:
                    pairs = self._with_room(table.size)
                    a, b = pairs.numbered(keys_x, x), pairs.numbered(keys_y, y)
                    pairs.used += _claim(pairs.slots, a, b, *rules, bits, state)
                    if not (claimed := state == _CLAIMED).any() and (state == _AWAITED).any():
                        self._changed.wait()
                for rows, columns in _rectangles(claimed) if claimed.any() else ():
                    table[rows[:, None], columns] = pairwise(x[rows], y[columns])
                    with self._changed:
                        self.distance_calls += len(rows) * len(columns)
            finally:  # After an error the cells that are left still say "absent", which frees them.
                if (state == _CLAIMED).any():
                    with self._changed:
                        _store(pairs.slots, a, b, self._is_symmetric, bits, state)
                        self._changed.notify_all()
        return table

    def _with_room(self, count: int) -> "_Pairs":
        pairs = self._pairs
        grows = pairs.used + count > _FULL * len(pairs.slots)
        if self.size + 2 * grows * pairs.slots.nbytes > MOST_BYTES:  # Growing takes both tables.
            pairs = self._pairs = _Pairs()
        while pairs.used + count > _FULL * len(pairs.slots):
            larger = np.zeros((2 * len(pairs.slots), 2), np.int64)
            _move(pairs.slots, larger)
            pairs.slots = larger
        return pairs


class _Pairs:
    """Points are numbered from 1. A slot holds a pair's two numbers, or 0, and the bits of its distance."""

    def __init__(self) -> None:
        self.slots, self.used = np.zeros((_FIRST_SLOTS, 2), np.int64), 0
        self.numbers: dict[Hashable, int] = {}
        self.held: list[Any] = []

    def numbered(self, keys: list[Hashable], points: Points) -> Ints:
        numbers = self.numbers
        found = np.fromiter(map(numbers.get, keys, repeat(0)), np.int64, len(keys))
        for row in np.flatnonzero(found == 0).tolist():
            found[row] = numbers.setdefault(keys[row], len(numbers) + 1)
            if isinstance(keys[row], tuple):  # It may have an address in it.
                self.held.append(points[row])
        return found


def _keys(points: Points) -> list[Hashable]:
    if points.dtype.hasobject:
        return list(map(_key, points))
    if points.ndim == 1 and points.dtype.kind in "biufSU":
        return list(points.tolist())
    rows = np.ascontiguousarray(points).reshape(len(points), points[:1].size).view(np.uint8)
    if rows.shape[1] % 8:
        rows = np.pad(rows, ((0, 0), (0, -rows.shape[1] % 8)))
    words = np.require(rows.view(np.uint64), requirements=["A", "W"])
    return list(_digests(words, hash((points.dtype.str, points.shape[1:]))).tolist())


def _key(point: Any) -> Hashable:
    if isinstance(point, np.void):
        return tuple(map(_key, point.tolist()))
    if type(point) is np.ndarray:
        return tuple(map(_key, point.flat)) if point.dtype.hasobject else _keys(point[None])[0]
    is_value = type(point) in (str, bytes, int, float)
    return point if is_value else (None, id(point))


def _rectangles(wanted: Points) -> Iterator[tuple[Ints, Ints]]:
    """Cover just the wanted cells: by one block if they form one, and else line by line."""
    rows, columns = np.flatnonzero(wanted.any(axis=1)), np.flatnonzero(wanted.any(axis=0))
    if np.count_nonzero(wanted) == len(rows) * len(columns):
        yield rows, columns
    elif len(rows) <= len(columns):
        yield from ((row, np.flatnonzero(wanted[row[0]])) for row in rows[:, None])
    else:
        yield from ((np.flatnonzero(wanted[:, column[0]]), column) for column in columns[:, None])


@kernel
def _mixed(word: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64, in which every bit affects every other."""
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)


@kernel
def _digests(rows: Points, seed: int) -> Points:
    digests = np.empty(len(rows), np.uint64)
    for i in range(len(rows)):
        digest = np.uint64(seed)
        for word in rows[i]:
            digest = _mixed(digest ^ word)
        digests[i] = digest
    return digests


@kernel
def _pair(a: int, b: int, is_symmetric: bool) -> int:
    return b << 32 | a if is_symmetric and b < a else a << 32 | b


@kernel
def _slot(slots: Ints, pair: int) -> int:
    """Return the slot of a pair, or the empty one where it belongs, by linear probing."""
    slot = np.int64(_mixed(np.uint64(pair))) & (len(slots) - 1)
    while slots[slot, 0] != pair and slots[slot, 0] != 0:
        slot = (slot + 1) & (len(slots) - 1)
    return int(slot)


@kernel
def _claim(
    slots: Ints,
    a: Ints,
    b: Ints,
    is_symmetric: bool,
    is_metric: bool,
    either_way: bool,
    bits: Ints,
    state: Points,
) -> int:
    """Read or claim the awaited cells, unless they are pending. Return the number of new slots."""
    filled = 0
    for i in range(len(a)):
        for j in range(len(b)):
            if state[i, j] != _AWAITED:
                continue
            if is_metric and a[i] == b[j]:
                bits[i, j], state[i, j] = 0, _KNOWN
                continue
            pair = _pair(a[i], b[j], is_symmetric)
            slot = _slot(slots, pair)
            if slots[slot, 0] == 0 and either_way and not is_symmetric:
                back = _slot(slots, _pair(b[j], a[i], False))
                slot = back if slots[back, 0] != 0 and slots[back, 1] != _ABSENT else slot
            if slots[slot, 0] == 0 or slots[slot, 1] == _ABSENT:
                filled += slots[slot, 0] == 0
                slots[slot, 0], slots[slot, 1], bits[i, j], state[i, j] = pair, _PENDING, _ABSENT, _CLAIMED
            elif slots[slot, 1] != _PENDING:
                bits[i, j], state[i, j] = slots[slot, 1], _KNOWN
    return filled


@kernel
def _store(slots: Ints, a: Ints, b: Ints, is_symmetric: bool, bits: Ints, state: Points) -> None:
    for i in range(len(a)):
        for j in range(len(b)):
            if state[i, j] == _CLAIMED:
                slots[_slot(slots, _pair(a[i], b[j], is_symmetric)), 1], state[i, j] = bits[i, j], _KNOWN


@kernel
def _move(slots: Ints, larger: Ints) -> None:
    for old in range(len(slots)):
        if slots[old, 0] != 0:
            new = _slot(larger, slots[old, 0])
            larger[new, 0], larger[new, 1] = slots[old, 0], slots[old, 1]
