"""How many dimensions does a point set have, as distances see it?"""

from typing import Any

import numpy as np

from metricwb import registry, validation
from metricwb.clustering.kcenter import farthest_first
from metricwb.metrics.cost import Cost

_SAMPLE = 4000
_MOST_CENTRES = 200


def doubling_dimension(
    points: Any, *, metric: Any = "euclidean", random_state: int | np.random.Generator | None = 0
) -> float:
    """Estimate the dimension ``D`` for which halving the radius of a net multiplies its size by ``2**D``.

    The net of :class:`~metricwb.methods.Net` grows like ``k / epsilon**D``. Up to about 3 it can be far
    smaller than the permitted atoms; beyond, it is nearly all of them. The estimate is a slope over the
    nets of a sample, so it is an average over places and scales, and it reads low from about 6 upwards.

    Args:
        points: An array of points.
        metric: A registered name, a metric object, or a function of two points.
        random_state: The seed of the sample.

    Example:
        >>> angles = np.linspace(0, 6.28, 1000)
        >>> round(doubling_dimension(np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])))
        1
    """
    resolved, name = registry.resolve_metric(metric)
    cost, rng = Cost(resolved, 1.0, name), validation.check_random_state(random_state)
    checked = validation.check_points(points, cost, "the point set")
    sample = checked[rng.choice(len(checked), min(len(checked), _SAMPLE), replace=False)]
    # Near the spacing of the sample every set looks like separate points, so the nets stop well before it.
    net = sample[farthest_first(sample, resolved, count=min(_MOST_CENTRES, max(4, len(sample) // 4)))]
    between = np.where(np.tri(len(net), k=-1, dtype=bool), cost(net, net), np.inf)
    radii = between.min(axis=1)[1:]  # The first i centres cover everything within radii[i - 1].
    sizes = np.unique(np.geomspace(max(1, len(radii) // 16), max(1, len(radii)), 20).astype(np.int64))
    if len(sizes) < 2:
        return 0.0
    slope = -np.polyfit(np.log(sizes), np.log(radii[sizes - 1]), 1)[0]
    return float(1 / max(slope, 1 / np.log2(len(sample))))
