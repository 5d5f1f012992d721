"""What the checks of points share."""

from math import isqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

import metricwb as mwb

Floats = NDArray[np.float64]


def finite(points: NDArray[Any]) -> Floats:
    """Return points of one shape as finite floats."""
    if points.dtype.kind == "O" and points.ndim == 1:
        for row, point in enumerate(points):
            if np.shape(point) != np.shape(points[0]):
                raise ValueError(f"row {row} has shape {np.shape(point)} but row 0 has {np.shape(points[0])}")
        points = np.array(points.tolist())
    rows = mwb.metrics.Euclidean().check_points(points.reshape(len(points), -1))
    return np.asarray(rows, dtype=np.float64).reshape(points.shape)


def square_matrices(points: Floats) -> Floats:
    """Return a stack of square matrices. Each may have come as one row."""
    size = isqrt(points[0].size)
    if points.shape[1:] not in ((size, size), (size * size,)):
        raise ValueError(
            f"row 0 has shape {points.shape[1:]}, but a point is a square matrix; give a stack of shape "
            "(count, size, size), and write [stack] for a single measure"
        )
    return points.reshape(len(points), size, size)


def refuse(is_bad: NDArray[np.bool_], values: Floats, complaint: str) -> None:
    """Name the first bad row, if any. Its value fills the braces in the complaint."""
    if is_bad.any():
        row = int(is_bad.argmax())
        raise ValueError(f"row {row} {complaint.format(values[row])}")
