"""Checksums that tell whether a partition came out the same when it was computed again."""

import zlib
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Points

_HALF = np.uint64(32)
_CELLS_AT_ONCE = 1 << 15  # Tuned: these stay in the processor's cache.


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
