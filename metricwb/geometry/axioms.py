"""Look for a failure of symmetry or of the triangle inequality in a small table of distances."""

from collections.abc import Sequence

import numpy as np

from metricwb.base.arrays import Floats, Points

_PROBED_POINTS = 48  # Tuned: a probe asks for the square of this many distances.
ROUNDING = 1e-6  # A limit of correctness: distances computed in float32 are off by this share.


def probed_points(point_sets: Sequence[Points]) -> Points:
    """Return a few points, spread evenly over the sets and within each."""
    chosen = [point_sets[j] for j in _spread(np.arange(len(point_sets)))]
    return _spread(np.concatenate([_spread(points) for points in chosen]))


def are_equal(distances: Floats, others: Floats) -> bool:
    """Say whether two tables differ only by rounding."""
    return bool(np.allclose(distances, others, rtol=ROUNDING, atol=_slack(distances)))


def has_shortcut(direct: Floats, first_legs: Floats, second_legs: Floats) -> bool:
    """Say whether any ``first_legs[i, via] + second_legs[via, j]`` is less than ``direct[i, j]``."""
    return exceeds(direct, (first_legs[:, :, None] + second_legs).min(axis=1))


def exceeds(distances: Floats, limits: Floats) -> bool:
    """Say whether any distance lies above its limit by more than rounding."""
    return bool((distances > limits * (1 + ROUNDING) + _slack(distances)).any())


def _slack(distances: Floats) -> float:
    # The rounding error of a distance near 0 follows the size of the typical distance.
    positive = distances[np.isfinite(distances) & (distances > 0)]
    return ROUNDING * float(np.median(positive)) if len(positive) else 0.0


def _spread(rows: Points) -> Points:
    return rows[np.linspace(0, len(rows) - 1, min(_PROBED_POINTS, len(rows))).round().astype(np.int64)]
