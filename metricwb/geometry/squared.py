"""Squared Euclidean distances, from differences, so that no offset or scale costs precision."""

import numpy as np

from metricwb.base.arrays import Floats, Points, frozen
from metricwb.base.compiled import kernel

_TILE = 128  # Tuned: the points that are transposed at a time.


def squared_distances(atoms: Points, points: Points, out: Floats | None = None) -> Floats:
    """Return an atoms-by-points array. Points in float32 are read where they lie and summed in float64."""
    if atoms.shape[1:] != points.shape[1:] or atoms.ndim != 2:
        raise ValueError(f"cannot compare coordinates of shapes {atoms.shape} and {points.shape}")
    out = np.empty((len(atoms), len(points))) if out is None else out
    _fill(frozen(np.ascontiguousarray(atoms, dtype=np.float64)), compiled_form(points), out)
    return out


def compiled_form(points: Points) -> Points:
    """Return coordinates in one of the two array types that kernels are compiled for."""
    return frozen(
        np.ascontiguousarray(points, dtype=np.float32 if points.dtype == np.float32 else np.float64)
    )


@kernel
def _fill(atoms: Floats, points: Points, out: Floats) -> None:
    # A transposed tile stays in the first-level cache, and the inner loop runs along points in vectors.
    # Zero padding lets it take four coordinates a step.
    count, dimension = points.shape
    padded = (dimension + 3) // 4 * 4
    tile = np.zeros((padded, _TILE))
    atom = np.zeros(padded)
    total = np.zeros(_TILE)
    for low in range(0, count, _TILE):
        rows = points[low : low + _TILE]
        for i in range(len(rows)):
            for c in range(dimension):
                tile[c, i] = rows[i, c]
        for s in range(len(atoms)):
            for c in range(dimension):
                atom[c] = atoms[s, c]
            for i in range(_TILE):
                total[i] = 0.0
            for c in range(0, padded, 4):
                a0, a1, a2, a3 = atom[c], atom[c + 1], atom[c + 2], atom[c + 3]
                for i in range(_TILE):
                    d0, d1 = tile[c, i] - a0, tile[c + 1, i] - a1
                    d2, d3 = tile[c + 2, i] - a2, tile[c + 3, i] - a3
                    total[i] += d0 * d0 + d1 * d1 + d2 * d2 + d3 * d3
            row = out[s, low : low + _TILE]
            for i in range(len(row)):
                row[i] = total[i]
