"""Validation of points that are rows of numbers."""

import numpy as np

from metricwb.base.arrays import Points
from metricwb.errors import InputError

_CHUNK = 1 << 16  # Tuned: the rows that are checked at a time.
LARGEST = 1e150  # A limit of correctness: its square, summed over any dimension in use, fits a float64.


def check_coordinates(points: Points) -> Points:
    """Return finite rows of float32 or float64, without a copy where they are that already."""
    if points.dtype not in (np.float32, np.float64):
        points = _as_numbers(points)
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or points.shape[1] == 0:
        raise InputError(f"the points have shape {points.shape}; give one row of coordinates a point")
    limit = min(LARGEST, float(np.finfo(points.dtype).max))
    for low in range(0, len(points), _CHUNK):
        chunk = points[low : low + _CHUNK]
        if not (-limit <= chunk.min() and chunk.max() <= limit):
            row, column = np.argwhere(~(np.abs(chunk) <= limit))[0]
            raise InputError(
                f"row {low + row} has the coordinate {chunk[row, column]} in column {column}; "
                f"coordinates must be finite and below {LARGEST:g}, so drop or repair the row"
            )
    return points


def _as_numbers(points: Points) -> Points:
    if points.dtype.kind in "biuf":
        return points.astype(np.float64)
    if points.dtype.kind != "O":
        raise InputError(
            f"row 0 is {points[:1].tolist()[0]!r}, not real coordinates; "
            "convert the points to numbers, or choose a metric that takes them"
        )
    rows = []
    for row, point in enumerate(points):
        try:
            rows.append(np.asarray(point, dtype=np.float64))
        except (TypeError, ValueError):
            raise InputError(f"row {row} is {point!r}, not real coordinates; drop or repair it") from None
        if rows[-1].shape != rows[0].shape:
            raise InputError(
                f"row {row} has {rows[-1].size} coordinates but row 0 has {rows[0].size}; "
                "give every point the same dimension"
            )
    return np.array(rows)
