"""The distances that an expensive metric has given, so that none is asked for twice."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import TypeAlias

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.geometry.axioms import ROUNDING
from metricwb.geometry.keys import Keys
from metricwb.geometry.memory.pair_table import ABSENT, AWAITED, CLAIMED, PairTable, claim, store

_PAIRS_A_BLOCK = 1 << 14  # Tuned: the count of calls moves on, and Ctrl-C is heard, between blocks.

#: Writes the distances from x to y into a third array. After an error, those that it wrote are kept.
Fill: TypeAlias = Callable[[Points, Points, Floats], None]


class Store:
    """A table of distances that threads and calls may share. Beyond ``most_bytes`` it starts anew."""

    def __init__(self, most_bytes: float = np.inf) -> None:
        self.table = PairTable()
        self.changed = threading.Condition()
        self.tickets = count(1)
        self._most_bytes = most_bytes

    def with_room(self, pairs: int) -> PairTable:
        """Return the table, ready for so many more pairs. The caller holds ``changed``."""
        growth = 0 if self.table.has_room(pairs) else 2 * self.table.slots.nbytes
        if self.table.size + growth > self._most_bytes:
            self.table = PairTable()
        self.table.make_room(pairs)
        return self.table


@dataclass(eq=False)
class Memory:
    """One call's use of a store. Its threads wait for each other's pairs.

    An answer that is no distance, such as NaN, is handed on but not stored.

    Attributes:
        keys: What tells the points apart.
        is_symmetric: Whether the distance back will do.
        is_metric: Whether a point is at distance 0 from itself.
        may_be_infinite: Whether infinity is a distance.
        measured: The pairs that were not in the store.
    """

    store: Store
    keys: Callable[[Points], Keys]
    is_symmetric: bool = False
    is_metric: bool = False
    may_be_infinite: bool = False
    measured: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        self._pending = ABSENT + next(self.store.tickets)

    def distances(self, fill: Fill, x: Points, y: Points, either_way: bool = False) -> Floats:
        """Return the distances from ``x`` to ``y``, and measure the new pairs only.

        With ``either_way``, the distance back will do if it is known.
        """
        distances = np.empty((len(x), len(y)))
        keys_x, keys_y = self.keys(x), self.keys(y)
        # A block that is partly known is asked for line by line, so its lines should be long.
        for rows, columns in tiles(len(x), len(y), _PAIRS_A_BLOCK):
            distances[rows, columns] = self._block(
                fill, x[rows], y[columns], keys_x[rows], keys_y[columns], either_way or self.is_symmetric
            )
        return distances

    def _block(
        self, fill: Fill, x: Points, y: Points, keys_x: Keys, keys_y: Keys, either_way: bool
    ) -> Floats:
        """Claim the new pairs and measure them. Then read those that another thread or cell had claimed."""
        block = np.full((len(x), len(y)), np.nan)
        state = np.full(block.shape, AWAITED, np.int8)
        bits, changed = block.view(np.int64), self.store.changed
        while (state == AWAITED).any():
            try:
                with changed:
                    table = self.store.with_room(block.size)
                    a, b = table.numbered(keys_x), table.numbered(keys_y)
                    table.used += block.size  # Ctrl-C may leave the count too high, but never too low.
                    filled = claim(table.slots, a, b, either_way, self.is_metric, self._pending, bits, state)
                    table.used -= block.size - filled
                    if not (claimed := state == CLAIMED).any() and (state == AWAITED).any():
                        changed.wait()
                for rows, columns in _rectangles(claimed):
                    part = np.full((len(rows), len(columns)), np.nan)
                    try:
                        fill(x[rows], y[columns], part)
                    finally:
                        block[rows[:, None], columns] = part
                    with changed:
                        self.measured += part.size
            finally:
                if (state == CLAIMED).any():
                    is_valid = (block >= -ROUNDING) & (self.may_be_infinite | np.isfinite(block))
                    with changed:
                        changed.notify_all()
                        store(table.slots, a, b, np.where(is_valid, bits, ABSENT), state)
        return block


def tiles(rows: int, columns: int, most: int) -> Iterator[tuple[slice, slice]]:
    """Cover a table by blocks of at most so many cells, which are long in its longer direction."""
    length = min(max(rows, columns, 1), most)
    height, width = (most // length, length) if rows <= columns else (length, most // length)
    for top in range(0, rows, height):
        for left in range(0, columns, width):
            yield slice(top, top + height), slice(left, left + width)


def _rectangles(wanted: Points) -> Iterator[tuple[Ints, Ints]]:
    """Cover just the wanted cells: by one block if they form one, and else line by line."""
    if not wanted.any():
        return
    rows, columns = np.flatnonzero(wanted.any(axis=1)), np.flatnonzero(wanted.any(axis=0))
    if np.count_nonzero(wanted) == len(rows) * len(columns):
        yield rows, columns
    elif len(rows) <= len(columns):
        yield from ((row, np.flatnonzero(wanted[row[0]])) for row in rows[:, None])
    else:
        yield from ((np.flatnonzero(wanted[:, column[0]]), column) for column in columns[:, None])


class StoringMetric(ABC):
    """A metric with a store of its own, which outlives a call. ``metrics.Cached`` is the only one."""

    @abstractmethod
    def _memory(self) -> Memory:
        """Return a view of the store for one call."""

    @abstractmethod
    def _measure(self, x: Points, y: Points, out: Floats) -> None:
        """Write distances that the store lacks."""
