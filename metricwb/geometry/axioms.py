"""Tests of the axioms of a metric on a small table of distances, with a tolerance for rounding.

The axioms are symmetry, ``d(x, y) == d(y, x)``, and the triangle inequality,
``d(x, y) <= d(x, via) + d(via, y)``. A user's metric need not declare them, so ``Cost`` *probes* it: it takes
the table among ``probed_points`` and applies these tests. A failure refutes the axiom. A pass proves nothing
about other points. No random numbers are drawn, so the verdict depends on the input alone.

Every test allows the relative error ``ROUNDING``, plus an absolute error of ``ROUNDING`` times the median of
the positive finite distances. The second is needed because the error of a distance near 0 is in proportion
to the size of the numbers from which it was computed, not to its own. Distances may be infinite.
"""

from collections.abc import Sequence

import numpy as np

from metricwb.base.arrays import Floats, Points

_PROBED_POINTS = 48  # Tuned: a probe asks for the square of this many distances.
ROUNDING = 1e-6  # Needed for correctness: the relative error of distances that were computed in float32.


def probed_points(point_sets: Sequence[Points]) -> Points:
    """Return at most ``_PROBED_POINTS`` points, at evenly spaced positions among the sets and within each."""
    chosen = [point_sets[j] for j in _evenly_spaced(np.arange(len(point_sets)))]
    return _evenly_spaced(np.concatenate([_evenly_spaced(points) for points in chosen]))


def are_equal(distances: Floats, others: Floats) -> bool:
    """Say whether two tables of one shape differ only by rounding."""
    return bool(np.allclose(distances, others, rtol=ROUNDING, atol=_absolute_error(distances)))


def has_shortcut(direct: Floats, first_legs: Floats, second_legs: Floats) -> bool:
    """Say whether any ``first_legs[i, via] + second_legs[via, j]`` is less than ``direct[i, j]``."""
    return exceeds(direct, (first_legs[:, :, None] + second_legs).min(axis=1))


def exceeds(distances: Floats, limits: Floats) -> bool:
    """Say whether any distance lies above the limit in the same place, by more than rounding."""
    return bool((distances > limits * (1 + ROUNDING) + _absolute_error(distances)).any())


def _absolute_error(distances: Floats) -> float:
    positive = distances[np.isfinite(distances) & (distances > 0)]
    return ROUNDING * float(np.median(positive)) if len(positive) else 0.0


def _evenly_spaced(rows: Points) -> Points:
    return rows[np.linspace(0, len(rows) - 1, min(_PROBED_POINTS, len(rows))).round().astype(np.int64)]
