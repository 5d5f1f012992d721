"""The clusterers that minimise a sum of costs: k-means, k-median, k-medoids and (k, l)-clustering.

For points with the masses ``a`` and the outlier budget z, each seeks k centres with the least trimmed cost::

    sum_i x[i] * min_s distance(point i, centre s)**power        over  0 <= x <= a  with  sum(a - x) = z

They differ in the power, in where centres may lie, and in whether they take step 2:

1. Draw the first centres by greedy k-means++ (``seeding.py``).
2. Improve them by local search with single swaps (``swaps.py``).
3. Run Lloyd's algorithm with outliers (k-means--; Chawla and Gionis, 2013): assign each point to its nearest
   centre, leave the costliest mass out, and move each centre to a better one for its inliers. That is the
   geometry's centre if centres are *free* to lie anywhere. Otherwise it is a *medoid*: the best of a few
   points or sites.

Steps 2 and 3 never raise the trimmed cost.
"""

import math
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints, Points, are_same, joined
from metricwb.clustering.assignment import ClusteringTask, Nearest, members_of
from metricwb.clustering.seeding import expected_factor, seed
from metricwb.clustering.swaps import swap
from metricwb.errors import InputError
from metricwb.geometry.cost import Cost
from metricwb.inputs.validation import check_count
from metricwb.metrics.protocols import Metric

# All tuned. Step 2 draws a fixed number of candidates, and some more for each centre, up to a limit.
_FEWEST_SWAP_TRIALS = 32
_SWAP_TRIALS_A_CENTRE = 8
_MOST_SWAP_TRIALS = 1024
_LEAST_GAIN = 1e-4  # A round of step 3 that lowers the cost by a smaller fraction is the last.
_NEAR_TRIALS = 16  # The candidates for a medoid that are nearest to the present one.
_DRAWN_TRIALS = 8  # Those that are drawn from its cluster.
_MEDOID_MOVES = 4  # The moves of a medoid that has no start.
_MOST_REASSIGNED = 0.75  # If the centres of more than this fraction of the points moved, all are reassigned.


@dataclass(frozen=True, kw_only=True)
class _SumClusterer:
    oversample: float = 1.0
    n_init: int = 1
    max_iter: int = 100
    greedy: bool = True

    uses_sites: ClassVar[bool] = True
    factor_in_expectation: ClassVar[bool] = True
    #: The power that defines the clusterer, or None for that of the problem.
    _power: ClassVar[float | None] = None
    #: Whether to take step 2.
    _swaps: ClassVar[bool] = True
    #: Whether centres may leave the points, if the geometry can find centres.
    _free: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not (isinstance(self.oversample, Real) and 1 <= self.oversample < np.inf):
            raise InputError(f"oversample is {self.oversample!r}; it multiplies k, so give at least 1")
        check_count(self.n_init, "n_init")
        check_count(self.max_iter, "max_iter")
        if not isinstance(self.greedy, bool | np.bool_):
            raise TypeError(f"greedy is {self.greedy!r}; give True or False")

    def factor(self, k: int, *, metric: Metric, power: float, outliers: float) -> float | None:
        """Return the factor of plain k-means++ where that is proven, as the later steps raise no cost."""
        if self.greedy or outliers > 0 or self._power not in (None, power):
            return None
        return expected_factor(k, power, Cost(metric, power).has_means)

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
        task = ClusteringTask(points, weights, Cost(metric, self._power or power), outliers)
        count = math.ceil(round(self.oversample * k, 9))  # A product just above an integer is rounding.
        runs = [self._run(task, count, rng) for _ in range(self.n_init)]
        if len(runs) == 1:
            return runs[0]
        costs = [task.trimmed_cost(Nearest.among(centres, points, task.cost).costs) for centres in runs]
        return runs[int(np.argmin(costs))]

    def _run(self, task: ClusteringTask, k: int, rng: np.random.Generator) -> Points:
        centres = task.atoms_at(seed(task, k, rng, greedy=self.greedy))
        if self._swaps or not task.points_are_sites:  # Two seeds may have moved to one site.
            trials = min(_MOST_SWAP_TRIALS, _FEWEST_SWAP_TRIALS + _SWAP_TRIALS_A_CENTRE * k)
            centres = swap(task, centres, trials, rng)
        return _lloyd(task, centres, self.max_iter, self._free and task.cost.has_centre, rng)


@dataclass(frozen=True, kw_only=True)
class KMeans(_SumClusterer):
    """Weighted k-means++ and Lloyd's iteration; with a budget, k-means--. It always squares distances.

    Args:
        oversample: Return this many times k centres. A constant factor more makes the cost a constant
            factor from the best with k (a bi-criteria solution).
        n_init: The number of runs, of which the cheapest is kept.
        max_iter: The most rounds of moving the centres.
        greedy: Take the best of a few draws for each seed. With False, and no outliers to leave out, the
            clusterer declares the factor ``8 * (ln(k) + 2)`` in expectation, so a guarantee has a number.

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


def _lloyd(
    task: ClusteringTask, centres: Points, rounds: int, free: bool, rng: np.random.Generator
) -> Points:
    """Step 3. Each round moves only the centres whose clusters have changed."""
    found = Nearest.among(centres, task.points, task.cost)
    labels, costs = found.labels, found.costs
    to_move = np.ones(len(centres), dtype=bool)
    inliers = task.inliers(costs)
    total = np.sum(inliers * costs)
    for _ in range(rounds):
        if total == 0 or not to_move.any():
            break
        old_labels = labels.copy()
        old_inliers = inliers
        old_total = total
        centres, moved = _moved_centres(task, centres, labels, inliers, to_move, free, rng)
        _reassign(task, centres, moved, labels, costs)
        inliers = task.inliers(costs)
        total = np.sum(inliers * costs)
        if total > old_total * (1 - _LEAST_GAIN):
            break
        changed = (labels != old_labels) | (inliers != old_inliers)
        # A medoid comes from a few trials, so one that has just moved may move again.
        to_move = np.zeros_like(moved) if free else moved
        to_move[labels[changed]] = True
        to_move[old_labels[changed]] = True
    return centres


def _moved_centres(
    task: ClusteringTask,
    centres: Points,
    labels: Ints,
    inliers: Floats,
    to_move: NDArray[np.bool_],
    free: bool,
    rng: np.random.Generator,
) -> tuple[Points, NDArray[np.bool_]]:
    """Return the centres, with new ones for those marked in ``to_move``, and which of them differ."""
    rows = [centres[s : s + 1] for s in range(len(centres))]
    moved = np.zeros(len(centres), dtype=bool)
    for s, members in enumerate(members_of(labels, inliers, len(centres))):
        if not to_move[s] or len(members) == 0:
            continue
        if free:
            new = task.cost.geometry.centre(task.points[members], inliers[members], rows[s])
        else:
            new = _better_medoid(task.part(members, inliers), rows[s], rng)
        moved[s] = not are_same(rows[s], new)[0]
        rows[s] = new
    return joined(rows), moved


def _reassign(
    task: ClusteringTask, centres: Points, moved: NDArray[np.bool_], labels: Ints, costs: Floats
) -> None:
    """Update the labels and costs in place. A point whose centre stayed can only change to one that moved."""
    has_moved = moved[labels]
    if has_moved.mean() > _MOST_REASSIGNED:
        found = Nearest.among(centres, task.points, task.cost)
        labels[:] = found.labels
        costs[:] = found.costs
        return
    found = Nearest.among(centres[moved], task.points[~has_moved], task.cost)
    is_nearer = found.costs < costs[~has_moved]
    rows = np.flatnonzero(~has_moved)[is_nearer]
    labels[rows] = np.flatnonzero(moved)[found.labels[is_nearer]]
    costs[rows] = found.costs[is_nearer]
    found = Nearest.among(centres, task.points[has_moved], task.cost)
    labels[has_moved] = found.labels
    costs[has_moved] = found.costs


def medoid(cluster: ClusteringTask, rng: np.random.Generator) -> Points:
    """Return a good point or site for a cluster, as one row, by a few moves from its heaviest point."""
    centre = cluster.atoms_at(np.array([cluster.weights.argmax()]))
    for _ in range(_MEDOID_MOVES):
        centre = _better_medoid(cluster, centre, rng)
    return centre


def _better_medoid(cluster: ClusteringTask, start: Points, rng: np.random.Generator) -> Points:
    """Return the best of ``start``, the points or sites nearest to it, and a few drawn ones, as one row."""
    cost, points = cluster.cost, cluster.points
    candidates = cost.sites() if cost.has_sites else points
    if len(candidates) > _NEAR_TRIALS + _DRAWN_TRIALS:
        drawn = np.unique(rng.integers(len(points), size=_DRAWN_TRIALS))
        if cost.compares_points:
            ranks = cost(start, candidates)[0]
        else:  # There are no costs between sites, so rank them by their cost to the drawn points.
            ranks = cost(candidates, points[drawn]).sum(axis=1)
        nearest = np.argpartition(ranks, _NEAR_TRIALS)[:_NEAR_TRIALS]
        candidates = np.concatenate([candidates[nearest], cluster.atoms_at(drawn)])
    candidates = joined([start, candidates])
    totals = [np.sum(row * cluster.weights) for row in cluster.rows(candidates)]
    return candidates[[int(np.argmin(totals))]]
