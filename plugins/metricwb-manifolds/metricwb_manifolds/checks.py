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


def precision(points: Floats, given: np.dtype[Any]) -> Floats:
    """Return the machine epsilon of the numbers in which each point was computed.

    ``given`` is the type in which the points came. Beside float64 points, float32 ones have lost theirs.
    They are known by their values, which all fit a float32 and are not all small whole numbers.
    """
    if given.kind in "biu" or (given.kind == "f" and given.itemsize < 8):
        return np.full(len(points), np.finfo(given if given.kind == "f" else np.float64).eps, np.float64)
    rows = points.reshape(len(points), -1)
    with np.errstate(over="ignore", under="ignore"):
        fits = (rows.astype(np.float32) == rows).all(axis=1)
    is_exact = ((rows == np.round(rows)) & (np.abs(rows) < 2**24)).all(axis=1)
    return np.where(fits & ~is_exact, float(np.finfo(np.float32).eps), np.finfo(np.float64).eps)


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
