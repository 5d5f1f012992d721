"""Turn one chunk of an array or one partition of a frame into checked points. This runs on a worker.

Checksums tell whether a partition has the same rows each time that Dask computes it.
"""

import pickle
import zlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Ints, Points
from metricwb.base.blocks import Block, split
from metricwb.errors import InputError
from metricwb.geometry.cost import Cost
from metricwb.inputs import validation
from metricwb.inputs.fitting import columns_of
from metricwb.inputs.frames import Grouped, read_frames, split_frame
from metricwb.measure import Measure
from metricwb.metrics.mixed.columns import Column

#: Turns the raw contents of a partition into measures.
Reader = Callable[..., Grouped]

_EXAMPLES = 8  # Tuned: the points of each measure and partition on which the metric is tried.
_PERSIST = "call .persist() on the input first, or write it to files and read those"

_HALF = np.uint64(32)
_CELLS_AT_ONCE = 1 << 15  # Tuned: these stay in the processor's cache.


class Tally(NamedTuple):
    """One measure's share of one partition.

    Attributes:
        content: A checksum of the rows, in the order in which the solver numbers them.
        order: A checksum of the rows in the order in which they came.
    """

    rows: int
    weight: float
    size: int
    examples: Points
    content: int
    order: int


class Survey(NamedTuple):
    """What one partition holds, and for a frame with groups, one row of keys for each of them."""

    tallies: dict[Hashable, Tally]
    keys: Any


class Expected(NamedTuple):
    """A measure's position in the problem, its weight over all partitions, and its checksums in this one."""

    position: int
    total: float
    content: int
    order: int


@dataclass(frozen=True, eq=False)
class Partition:
    """Checked points, with masses that sum to 1 over all partitions.

    After a merge or a shuffle, Dask gives the rows of a partition in another order each time that it
    computes them. The solver knows a point by its number, so a frame's rows are sorted by their contents.

    Attributes:
        measures: By position in the problem, in order.
        source_rows: For a frame, the row of each of those points in its partition.
        start: The number of the first point.
        is_reordered: Whether the rows came in another order than the first time.
    """

    measures: dict[int, Measure]
    source_rows: dict[int, Ints]
    start: int
    is_reordered: bool = False

    def blocks(self) -> list[Block]:
        owners = np.array(list(self.measures), dtype=np.int64)
        return [
            replace(block, owners=owners[block.owners], start=block.start + self.start)
            for block in split(list(self.measures.values()))
        ]

    def input_order(self, j: int) -> Ints | slice:
        """Return what puts the points of a measure back in the order of the input."""
        if self.is_reordered:
            raise InputError(
                "the frame's rows come in another order each time it is computed, as after a merge or a "
                f"shuffle, so an array cannot line up with them; use to_frame('points'), or {_PERSIST}"
            )
        return np.argsort(self.source_rows[j]) if j in self.source_rows else slice(None)

    def __sizeof__(self) -> int:
        # Dask decides by this when to spill.
        arrays = [array for measure in self.measures.values() for array in (measure.points, measure.weights)]
        return sum(array.nbytes for array in [*arrays, *self.source_rows.values()] if array.strides[0])


def read_chunk(name: Hashable, points: Points, weights: Any = None) -> Grouped:
    """Read one chunk of a measure's arrays."""
    return Grouped({name: Measure(points, weights)} if points.shape[0] else {})


def read_groups(group: Any, columns: Any, weight: Any, metric: Any, number: int, frame: Any) -> Grouped:
    """Read one partition of a frame that has a column of groups."""
    try:
        return split_frame(frame, group, columns, weight, metric) if len(frame) else Grouped({})
    except InputError as error:
        raise InputError(f"partition {number} of {error}") from None


def read_whole(name: Hashable, columns: Any, weight: Any, metric: Any, number: int, frame: Any) -> Grouped:
    """Read one partition of a frame that is one measure."""
    if not len(frame):
        return Grouped({})
    try:
        grouped = read_frames({name: Measure(frame)}, columns, weight, metric)
    except InputError as error:
        raise InputError(f"partition {number} of {error}") from None
    return replace(grouped, source_rows=(np.arange(len(frame)),))


def describe(read: Reader, *raw: Any) -> list[list[Column]]:
    """Describe the columns of a partition, for a metric on tables."""
    return columns_of(read(*raw))


def survey(read: Reader, keys: Sequence[Hashable], pickled_cost: bytes, place: str, *raw: Any) -> Survey:
    """Validate a partition and count what it holds. ``keys`` are the columns that name its groups."""
    try:
        cost = pickle.loads(pickled_cost)
    except Exception as error:
        raise InputError(
            f"a worker cannot load the metric ({error!r}); install the package that has it on every worker"
        ) from None
    grouped = read(*raw)
    tallies = {}
    for name, measure in grouped.measures.items():
        label = f"measure {name!r}, {place}"
        points = validation.check_points(measure.points, cost, label)
        weights = measure.weights
        if weights is not None:
            weights = validation.check_weights(weights, len(points), label)
        _, content, order = _fingerprint(points, weights, is_frame=grouped.source_rows is not None)
        tallies[name] = Tally(
            rows=len(points),
            weight=float(len(points) if weights is None else weights.sum()),
            size=points.nbytes + 16 * len(points),  # With a float64 mass and an int64 row for each.
            examples=points[:: -(-len(points) // _EXAMPLES)].copy(),
            content=content,
            order=order,
        )
    firsts = [rows[0] for rows in grouped.source_rows or ()]
    return Survey(tallies, raw[0].iloc[firsts][list(keys)] if keys and firsts else None)


def prepare(
    read: Reader, place: str, expected: Mapping[Hashable, Expected], start: int, cost: Cost, *raw: Any
) -> Partition:
    """Turn a surveyed partition into masses. ``expected`` holds its measures, in the problem's order."""
    changed = InputError(
        f"{place} of the Dask input came out differently when it was computed again, as after a random "
        f"sample or a shuffle, or when its files change; {_PERSIST}"
    )
    grouped = read(*raw)
    if grouped.measures.keys() != expected.keys():
        raise changed
    rows = dict(zip(grouped.measures, grouped.source_rows or (), strict=False))
    measures = {}
    source_rows = {}
    is_reordered = False
    for name, known in expected.items():
        measure = grouped.measures[name]
        j = known.position
        total = known.total
        points = validation.check_points(measure.points, cost, f"measure {name!r}")
        weights = None if measure.weights is None else np.asarray(measure.weights, dtype=np.float64)
        numbering, content, order = _fingerprint(points, weights, is_frame=name in rows)
        if content != known.content:
            raise changed
        is_reordered |= order != known.order
        mass = np.broadcast_to(1 / total, len(points)) if weights is None else weights[numbering] / total
        measures[j] = Measure(
            points if isinstance(numbering, slice) else points.take(numbering, axis=0), mass
        )
        if name in rows:
            source_rows[j] = rows[name][numbering]
    return Partition(measures, source_rows, start, is_reordered)


def _fingerprint(points: Points, weights: Any, is_frame: bool) -> tuple[Ints | slice, int, int]:
    """Return the solver's order of these rows, and their checksums in that order and as they came."""
    if not is_frame:
        in_input_order = checksum(points, weights)
        return slice(None), in_input_order, in_input_order
    hashes = row_hashes(points, weights)
    numbering = np.argsort(hashes)
    ordered = hashes[numbering]
    if (ordered[1:] == ordered[:-1]).any():  # Equal rows must come in one order on every machine.
        numbering = np.argsort(hashes, kind="stable")
    return numbering, checksum(ordered), checksum(hashes)


def row_hashes(points: Points, weights: Any) -> NDArray[np.uint64]:
    """Return one number a row, which depends on its point and its weight alone."""
    rows = points.reshape(len(points), -1)
    # A sum of the cells' bits, each times an odd number of its column, in arithmetic that wraps round.
    factors = np.random.PCG64(0).random_raw(rows.shape[1] + 1) | np.uint64(1)
    step = max(1, _CELLS_AT_ONCE // rows.shape[1])
    hashes = np.concatenate([_bits(rows[at : at + step]) @ factors[1:] for at in range(0, len(rows), step)])
    return hashes if weights is None else hashes + _bits(np.asarray(weights)) * factors[0]


def checksum(points: Points, weights: Any = None) -> int:
    """Return a number that depends on the rows and their order."""
    if points.dtype.kind not in "biuf":
        points = row_hashes(points, None)
    total = zlib.crc32(np.ascontiguousarray(points).data)
    return total if weights is None else zlib.crc32(np.ascontiguousarray(weights, np.float64).data, total)


def _bits(cells: Points) -> Any:
    if cells.dtype.kind in "biuf":
        bits = cells.astype(np.float64).view(np.uint64)
        bits ^= bits >> _HALF  # Whole numbers and float32 leave the low bits empty.
        return bits
    texts = map(_spelled, cells.ravel().tolist())
    codes = np.fromiter((zlib.crc32(text.encode(errors="replace")) for text in texts), np.uint64, cells.size)
    return codes.reshape(cells.shape)


def _spelled(cell: Any) -> str:
    """Spell what is spelled alike in every process. Other objects all count as one."""
    if isinstance(cell, np.ndarray) and cell.dtype.kind in "biuf":
        return str(checksum(cell))
    return str(cell) if isinstance(cell, str | int | float | date | timedelta) else ""
