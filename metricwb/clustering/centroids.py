"""The clusterers that minimise a sum of costs. They differ in power, search and kind of centre."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.clustering.assignment import Nearest, Task
from metricwb.clustering.lloyd import alternate
from metricwb.clustering.seeding import seed
from metricwb.clustering.swaps import swap
from metricwb.errors import InputError
from metricwb.geometry.cost import Cost
from metricwb.inputs.validation import check_count
from metricwb.metrics.protocols import Metric

_LEAST_TRIALS, _TRIALS_A_CENTRE, _MOST_TRIALS = 32, 8, 1024  # Tuned: the candidates that swaps try.


@dataclass(frozen=True, kw_only=True)
class _SumClusterer:
    oversample: float = 1.0
    n_init: int = 1
    max_iter: int = 100

    uses_sites: ClassVar[bool] = True
    #: The power that defines the clusterer, or None for that of the problem.
    _power: ClassVar[float | None] = None
    _swaps: ClassVar[bool] = True
    _free: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not (isinstance(self.oversample, Real) and 1 <= self.oversample < np.inf):
            raise InputError(f"oversample is {self.oversample!r}; it multiplies k, so give at least 1")
        check_count(self.n_init, "n_init")
        check_count(self.max_iter, "max_iter")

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
        """Return at most ``oversample * k`` centres, rounded up."""
        task = Task(points, weights, Cost(metric, self._power or power), outliers)
        runs = [self._run(task, math.ceil(round(self.oversample * k, 9)), rng) for _ in range(self.n_init)]
        if len(runs) == 1:
            return runs[0]
        return min(runs, key=lambda centres: task.total(Nearest.among(centres, points, task.cost).costs))

    def _run(self, task: Task, k: int, rng: np.random.Generator) -> Points:
        centres = task.atoms_at(seed(task, k, rng))
        free = self._free and task.cost.has_centre
        if self._swaps or not task.points_are_sites:  # Two seeds may have moved to one site.
            centres = swap(task, centres, min(_MOST_TRIALS, _LEAST_TRIALS + _TRIALS_A_CENTRE * k), rng)
        return alternate(task, centres, self.max_iter, free, rng)


@dataclass(frozen=True, kw_only=True)
class KMeans(_SumClusterer):
    """Weighted k-means++ and Lloyd's iteration; with a budget, k-means--. It always squares distances.

    Args:
        oversample: Return this many times k centres. A constant factor more makes the cost a constant
            factor from the best with k (a bi-criteria solution).
        n_init: The number of runs, of which the cheapest is kept.
        max_iter: The most rounds of moving the centres.

    References:
        Arthur and Vassilvitskii (2007), k-means++: the advantages of careful seeding.
        Chawla and Gionis (2013), k-means--: a unified approach to clustering and outlier detection.

    Example:
        >>> import metricwb as mwb
        >>> result = mwb.barycenter([[0, 2, 10, 12]], 2, method="trimmed-lp", clusterer=KMeans(n_init=3))
        >>> sorted(result.support.ravel().tolist())
        [1.0, 11.0]
    """

    ignores_power: ClassVar[bool] = True
    _power = 2.0
    _swaps = False


@dataclass(frozen=True, kw_only=True)
class KMedian(_SumClusterer):
    """``LocalSearch`` on plain distances, whatever the power of the problem. Options are as for ``KMeans``.

    Example:
        >>> import metricwb as mwb
        >>> mwb.barycenter([[0, 1, 9]], 1, power=1, method="trimmed-lp", clusterer=KMedian()).support.item()
        1.0
    """

    ignores_power: ClassVar[bool] = True
    _power = 1.0


@dataclass(frozen=True, kw_only=True)
class LocalSearch(_SumClusterer):
    """(k, l)-clustering for any power l: seeds drawn by ``distance**l``, swaps, then the metric's centres.

    Options are as for ``KMeans``.

    Example:
        >>> import metricwb as mwb
        >>> points = [0, 0, 0, 0, 9]
        >>> result = mwb.barycenter([points], 1, power=3, method="trimmed-lp", clusterer=LocalSearch())
        >>> round(result.support.item(), 4)
        3.0
    """


@dataclass(frozen=True, kw_only=True)
class KMedoids(_SumClusterer):
    """``LocalSearch`` with centres among the points, or the metric's sites. Options are as for ``KMeans``.

    It needs only distances, and never a table of all pairs.

    Example:
        >>> import metricwb as mwb
        >>> mwb.barycenter([[0, 1, 9]], 1, method="trimmed-lp", clusterer=KMedoids()).support.item()
        1.0
    """

    _free = False


def default_clusterer(metric: Metric, power: float) -> KMeans | KMedian | LocalSearch | KMedoids:
    """Return the clusterer that ``clusterer=None`` stands for.

    Example:
        >>> from metricwb.metrics import Euclidean
        >>> type(default_clusterer(Euclidean(), 1)).__name__
        'KMedian'
    """
    cost = Cost(metric, power)
    if not cost.has_centre:
        return KMedoids()
    if power == cost.geometry.norm == 2:
        return KMeans()
    return KMedian() if power == 1 else LocalSearch()
