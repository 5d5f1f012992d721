"""How many dimensions does a point set have, as distances see it?"""

from typing import Any

import numpy as np

from metricwb.api.building import build_cost
from metricwb.engine.shrink import merged
from metricwb.errors import InputError
from metricwb.inputs import validation
from metricwb.inputs.fitting import fitted_to
from metricwb.inputs.frames import whole_frame

# Tuned: the points that are drawn, the balls around some of them, and the points in the smaller ball.
_SAMPLE = 4000
_PROBES = 200
_INNER_NEIGHBOURS = 12


def doubling_dimension(
    points: Any, *, metric: Any = "euclidean", random_state: int | np.random.Generator | None = 0
) -> float:
    """Estimate the dimension ``D`` for which doubling a ball's radius multiplies its points by ``2**D``.

    The net of :class:`~metricwb.methods.Net` grows like ``k / epsilon**D``. Up to about 3 it can be far
    smaller than the permitted atoms; beyond, it is nearly all of them. The estimate averages over small
    balls in a sample, so it misses a small part of higher dimension, and it never exceeds 12.

    Args:
        points: An array of points.
        metric: A registered name, a metric object, or a function of two points.
        random_state: The seed of the sample.

    Returns:
        ``D = log(n2 / n1) / mean(log(r2 / r1))``, for the radii ``r1`` and ``r2`` that hold ``n1`` and ``n2``
        neighbours.

    See Also:
        :class:`~metricwb.methods.Net`, whose size depends on it.

    References:
        Gupta, Krauthgamer and Lee (2003), "Bounded geometries, fractals, and low-distortion embeddings",
        FOCS 2003.

    Example:
        >>> angles = np.linspace(0, 6.28, 1000)
        >>> round(doubling_dimension(np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])))
        1
    """
    cost, rng = fitted_to(build_cost(metric, 1.0), points), validation.check_random_state(random_state)
    if not cost.compares_points:
        raise InputError(f"metric {cost.name!r} has no distances between points, so they have no dimension")
    checked = validation.check_points(whole_frame(points, cost.metric), cost, "the point set")
    drawn = checked[rng.choice(len(checked), min(len(checked), _SAMPLE), replace=False)]
    sample = merged(drawn, np.ones(len(drawn))).points
    inner = max(1, min(_INNER_NEIGHBOURS, len(sample) // 20))
    outer = min(4 * inner, len(sample) - 1)
    if outer <= inner:
        return 0.0
    probes = sample[rng.choice(len(sample), min(len(sample), _PROBES), replace=False)]
    radii = np.sort(cost(probes, sample), axis=1)[:, [inner, outer]]
    radii = radii[(radii[:, 0] > 0) & (radii[:, 1] != cost.unreachable)]
    if len(radii) == 0:
        return 0.0
    # Points that are all equally far apart give no growth, and n of them need log2(n) dimensions.
    growth = float(np.mean(np.log(radii[:, 1] / radii[:, 0]) / np.log(outer / inner)))
    return float(1 / max(growth, 1 / np.log2(len(sample))))
