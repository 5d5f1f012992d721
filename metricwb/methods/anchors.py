"""Lemma 5 of Yang and Ding (2024): a Euclidean measure is replaced by few weighted points, its *anchors*.

Take any clustering of a measure of mass 1 in d dimensions, under squared distances, and let r be the root of
its cost. A point is in *layer* h if h is the least number from 0 with ``|point - its centre| <= r * 2**h``.
It moves to the nearest vertex of a grid through its centre, with::

    side = epsilon * r * 2**(h - 1) / sqrt(alpha * d)

The occupied vertices are the anchors. For any ``alpha > 0``, the 2-Wasserstein distance between the measure
and its anchors is at most ``sqrt(1.25) / 2 * epsilon * r / sqrt(alpha)``. So with alpha the clustering's
approximation ratio, the error is relative to the best clustering.

This corrects the paper's r and its number of layers, with which the lemma does not hold.
"""

from typing import Any

import numpy as np

from metricwb.clustering.fit import Clustering, fit
from metricwb.engine.shrink import merged
from metricwb.geometry.cost import Cost
from metricwb.inputs import validation
from metricwb.measure import Measure
from metricwb.methods.clustered import coverable_points
from metricwb.methods.options import check_positive
from metricwb.metrics.minkowski import Euclidean


def compress(
    measure: Any,
    k: int,
    *,
    epsilon: float = 0.1,
    outliers: float = 0.0,
    random_state: int | np.random.Generator | None = 0,
) -> Measure:
    """Replace a Euclidean measure by fewer, weighted points that serve as well for k atoms.

    The 2-Wasserstein distance between the two is at most ``0.56 * epsilon`` times the root of the cost of
    a k-means clustering that is made on the way. No mass is dropped. The size grows like
    ``k / epsilon**d`` in d dimensions, so this pays in few dimensions.

    Args:
        measure: An array of coordinates, or a :class:`~metricwb.Measure`.
        k: The number of atoms that the result is meant for.
        epsilon: The accuracy. Larger values leave fewer points.
        outliers: The budget that the result is meant for. The clustering gets one more centre for each
            point that this can cover, so that far points do not coarsen the rest.
        random_state: The seed of the clustering.

    Returns:
        A measure whose weights sum to 1.

    References:
        Yang and Ding (2024), Lemma 5.

    Example:
        >>> cloud = np.random.default_rng(0).normal(size=(50_000, 2))
        >>> len(compress(cloud, k=3, epsilon=0.5)) < 2_000
        True
    """
    k = validation.check_count(k)
    rng = validation.check_random_state(random_state)
    check_positive(epsilon, "epsilon")
    cost = Cost(Euclidean(), 2.0)
    given = measure if isinstance(measure, Measure) else Measure(measure)
    checked = validation.check_measure(given, cost, "the measure")
    extra = coverable_points(checked.weights, validation.check_outliers(outliers)[0])
    return anchors(checked, fit(None, checked, k + extra, cost, 0.0, rng), epsilon)


def anchors(measure: Measure, clustering: Clustering, epsilon: float, alpha: float = 1.0) -> Measure:
    """Snap each point to its layer's grid. The error is at most ``0.56 * epsilon * sqrt(cost / alpha)``."""
    if clustering.cost == 0:
        return merged(measure.points, measure.weights)
    radius = clustering.cost**0.5
    centres = clustering.centres[clustering.labels]
    offsets = measure.points - centres.astype(np.float64)
    layers = layer_of(np.linalg.norm(offsets, axis=1), radius)
    sides = (epsilon * radius * 2 ** (layers - 1) / np.sqrt(alpha * offsets.shape[1]))[:, None]
    return merged(centres + np.round(offsets / sides) * sides, measure.weights)


def layer_of(distances: Any, radius: float) -> Any:
    """Return the least h, from 0, for which a distance is within ``radius * 2**h``."""
    return np.ceil(np.log2(np.maximum(distances / radius, 1)))
