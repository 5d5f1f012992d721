"""The interface of a clusterer: an algorithm for (k, l)-clustering with outliers.

For points with the masses ``a``, the power l and the outlier budget z, it seeks k centres that minimise::

    sum_i x[i] * min_s distance(point i, centre s)**l        over  0 <= x <= a  with  sum(a - x) = z

That is k-means for l = 2 and k-median for l = 1. Yang and Ding (2024) build barycenters from any such
algorithm, and their guarantees are in terms of its approximation ratio (``methods/clustered.py``).
"""

from typing import Protocol, runtime_checkable

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.metrics.protocols import Metric


@runtime_checkable
class Clusterer(Protocol):
    """Weighted clustering of one measure, with outliers.

    Where atoms must lie on sites, each centre that is no site is moved to one that serves its cluster well.
    A clusterer that sets ``uses_sites = True`` chooses among ``metric.sites()`` itself, if the metric has
    them. Only such a one can work on a ``CostTable``.

    It may declare its approximation ratio by a method ``factor(k, *, metric, power, outliers)``, which
    returns a number, or None where nothing is proven. ``factor_in_expectation = True`` says that this bounds
    the mean cost over the random numbers. The guarantees of the methods then have a number.

    For ``check_clusterer``, it may declare ``oversample`` (it returns up to that many times k centres),
    ``ignores_metric = True`` or ``ignores_power = True``.
    """

    def cluster(
        self,
        points: Points,
        weights: Floats,
        k: int,
        *,
        metric: Metric,
        power: float,
        outliers: float,
        rng: np.random.Generator,
    ) -> Points:
        """Return centres, at most ``k`` unless the clusterer oversamples, in the form of ``points``.

        The weights are positive and sum to 1. It should seek the least sum of weight times
        ``metric.pairwise(point, nearest centre)**power``, once the costliest mass ``outliers`` is left out.
        All randomness comes from ``rng``.
        """
