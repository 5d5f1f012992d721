"""Euclidean coordinates for a table of distances, which keep the short ones best."""

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.geometry.squared import squared_distances

# All tuned.
_MOST_AXES, _LEAST_AXIS = 48, 1e-6  # The second is a share of the first axis' variance.
_REACHES = 4.0, 1.0, 0.25  # In mean squared distances.
_GOOD_ENOUGH = 1e-3


def scaled(squares: Floats) -> Floats:
    """Return a row for each point, given the squared distances between them.

    In a curved space, classical scaling bends the short distances to suit the long ones. So it is also tried
    with the long ones shortened, as by a Gaussian kernel, and the least stress wins.
    """
    best = _classical(squares)
    least = _stress(best, squares)
    for reach in squares.mean() * np.array(_REACHES):
        if least <= _GOOD_ENOUGH:
            break
        rows = _classical(-reach * np.expm1(-squares / reach))
        if (stress := _stress(rows, squares)) < least:
            best, least = rows, stress
    return best


def _classical(squares: Floats) -> Floats:
    centred = squares - squares.mean(axis=0)
    values, vectors = np.linalg.eigh((centred.mean(axis=1, keepdims=True) - centred) / 2)
    count = np.clip(np.count_nonzero(values > _LEAST_AXIS * values[-1]), 1, _MOST_AXES)
    return np.ascontiguousarray(vectors[:, -count:] * np.sqrt(np.abs(values[-count:])))


def _stress(rows: Floats, squares: Floats) -> float:
    """Return how unevenly the rows stretch the distances, of which the short ones count most."""
    if not (is_apart := squares > 0).any():
        return 0.0
    true = squares[is_apart]
    ratios, weights = (
        np.sqrt(squared_distances(rows, rows)[is_apart] / true),
        1 / (true + np.quantile(true, 0.02)),
    )
    mean = np.average(ratios, weights=weights)
    return float(np.average(np.abs(ratios - mean), weights=weights) / mean)
