"""Map and reduce over blocks of points: every heavy step computes something small for each, then adds up."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Protocol, TypeVar

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.threads import helper_threads
from metricwb.measure import Measure

Item = TypeVar("Item")
Part = TypeVar("Part")

# Blocks do not depend on the number of threads, so neither does the order of any sum.
BLOCK_ROWS = 12_288  # Tuned.
_BATCH = 128  # Tuned: the blocks whose parts wait to be combined.


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive points. Rows ``bounds[i]:bounds[i + 1]`` belong to the measure ``owners[i]``.

    A point is known everywhere by ``start`` plus its row.
    """

    points: Points
    mass: Floats
    owners: Ints
    bounds: Ints
    start: int

    def row_owners(self) -> Ints:
        """Return the measure of each row."""
        return np.repeat(self.owners, np.diff(self.bounds))


class Blocks(Protocol):
    """The blocks of a problem, wherever they lie."""

    @property
    def local(self) -> bool:
        """Whether the blocks are visited in this process."""

    def fold(self, visit: Callable[[Block], Part], combine: Callable[[Sequence[Part]], Part]) -> Part:
        """Visit every block and combine the parts, in block order. ``combine`` must be associative."""


@dataclass(frozen=True, eq=False)
class LocalBlocks:
    """Blocks in this process, visited by a pool of threads."""

    blocks: Sequence[Block]
    threads: int = 1
    local: bool = True

    def fold(self, visit: Callable[[Block], Part], combine: Callable[[Sequence[Part]], Part]) -> Part:
        def folded(parts: list[Part]) -> Part:
            return parts[0] if len(parts) == 1 else combine(parts)

        batches = (self.blocks[low : low + _BATCH] for low in range(0, len(self.blocks), _BATCH))
        return folded([folded(in_threads(visit, batch, self.threads)) for batch in batches])


@dataclass(frozen=True, eq=False)
class MappedBlocks:
    """Blocks outside this process, whose points go through a function at each visit."""

    blocks: Blocks
    function: Callable[[Points], Points]
    local: bool = False

    def fold(self, visit: Callable[[Block], Part], combine: Callable[[Sequence[Part]], Part]) -> Part:
        return self.blocks.fold(partial(_visit_mapped, self.function, visit), combine)


def _visit_mapped(function: Callable[[Points], Points], visit: Callable[[Block], Part], block: Block) -> Part:
    return visit(replace(block, points=function(block.points)))


def in_threads(function: Callable[[Item], Part], items: Sequence[Item], threads: int) -> list[Part]:
    """Map in order. An error or Ctrl-C cancels the items that have not begun."""
    if threads == 1 or len(items) <= 1:
        return [function(item) for item in items]
    waiting = deque(enumerate(items))
    parts: dict[int, Part] = {}

    def work() -> None:
        try:
            while (entry := _take(waiting)) is not None:
                parts[entry[0]] = function(entry[1])
        finally:
            waiting.clear()

    # The caller works too. Waiting for each item in turn, it would wake up and contend for the GIL.
    with helper_threads(threads - 1) as pool:
        helpers = [pool.submit(work) for _ in range(min(threads, len(items)) - 1)]
        try:
            work()
        finally:  # On a busy machine a helper may not have begun, and then nobody need wait for it.
            wait(begun := [helper for helper in helpers if not helper.cancel()])
    for helper in begun:
        helper.result()
    return [parts[position] for position in range(len(items))]


def _take(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def cuts(rows: int) -> list[tuple[int, int]]:
    """Divide a row count into even ranges of at most one block each."""
    count = max(1, -(-rows // BLOCK_ROWS))
    return list(pairwise(rows * i // count for i in range(count + 1)))


def split(measures: Sequence[Measure]) -> list[Block]:
    """Cut large measures into views, and pack runs of small ones into shared blocks."""
    blocks: list[Block] = []
    start = 0
    for run in _runs(measures):
        owners = np.array(run, dtype=np.int64)
        if len(run) > 1:
            bounds = np.cumsum([0, *(len(measures[j]) for j in run)], dtype=np.int64)
            points = np.concatenate([measures[j].points for j in run])
            mass = np.concatenate([measures[j].weights for j in run])
            blocks.append(Block(points, mass, owners, bounds, start))
        else:
            measure = measures[run[0]]
            # Equal weights are one broadcast number, so all their blocks can share one short array.
            shared = np.array(measure.weights[:BLOCK_ROWS]) if measure.weights.strides == (0,) else None
            for low, high in cuts(len(measure)):
                mass = np.array(measure.weights[low:high]) if shared is None else shared[: high - low]
                bounds = np.array([0, high - low], dtype=np.int64)
                blocks.append(Block(measure.points[low:high], mass, owners, bounds, start + low))
        start += sum(len(measures[j]) for j in run)
    return blocks


def _runs(measures: Sequence[Measure]) -> Iterator[list[int]]:
    run: list[int] = []
    rows = 0
    for index, measure in enumerate(measures):
        if run and rows + len(measure) > BLOCK_ROWS:
            yield run
            run, rows = [], 0
        run.append(index)
        rows += len(measure)
    yield run
