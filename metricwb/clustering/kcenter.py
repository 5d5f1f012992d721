"""Farthest-first traversal (Gonzalez, 1985): k-center clustering, and nets.

From a first centre on, with ``d[i]`` the distance from point i to its nearest centre so far::

    next centre = argmax_i d[i]        until there are k centres, or  max_i d[i] <= radius

Without outliers, under a true metric, ``max d`` is then at most twice the optimum for as many centres.
The centres are also a *net*: every point is within ``max d`` of one, and no two are nearer than that.

With an outlier budget z, the maximum is over the inliers. Further runs draw each centre at random from the
farthest mass 2 z, as in Ding, Yu and Wang (2019), and the run with the least maximum is returned.
"""

from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, draw
from metricwb.clustering.assignment import ClusteringTask, Nearest, trim
from metricwb.clustering.landmarks import Landmarks
from metricwb.clustering.seeding import seed
from metricwb.errors import InputError
from metricwb.geometry.cost import Cost
from metricwb.metrics.protocols import Metric

_RUNS_WITH_OUTLIERS = 8  # Tuned: the traversals that are tried when there are outliers.
_LISTED = 8  # Tuned: under an expensive metric, the nearest centres that each point remembers.


@dataclass(frozen=True, kw_only=True)
class KCenter:
    """Gonzalez's k-center: each new centre is the point farthest from those before it.

    It minimises the largest distance, not a sum, and without a budget it is within a factor 2 of the best.
    With a budget it keeps the best of several runs that ignore the farthest mass, and nothing is proven.

    Args:
        radius: Ignore k, and add centres until every inlier lies within this distance of one.
            The centres are then a net: any two lie more than the radius apart.

    References:
        Gonzalez (1985), Clustering to minimize the maximum intercluster distance.

    Example:
        >>> import metricwb as mwb
        >>> len(mwb.barycenter([[0, 1, 10, 11]], 2, method="trimmed-lp", clusterer=KCenter()).support)
        2
    """

    radius: float | None = None
    uses_sites: ClassVar[bool] = True
    ignores_power: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.radius is not None and not (isinstance(self.radius, Real) and self.radius >= 0):
            raise InputError(f"radius is {self.radius!r}; give a distance of at least 0, or None")

    @property
    def oversample(self) -> float:
        """How many times k centres it may return."""
        return 1.0 if self.radius is None else np.inf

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
        """Return some of the points, or the sites nearest to them."""
        task = ClusteringTask(points, weights, Cost(metric, 1.0), outliers)
        count = k if self.radius is None else len(points)
        radius = self.radius or 0.0
        runs = [_traverse(task, count, radius, int(draw(weights, 1, rng)[0]), None)]
        if outliers:  # Any one run may start on an outlier, or put a centre on one.
            for _ in range(_RUNS_WITH_OUTLIERS - 1):
                runs.append(_traverse(task, count, radius, int(draw(weights, 1, rng)[0]), rng))
        if outliers and self.radius is None:
            # Outliers that lie no farther out than the clusters differ only in mass, which k-means++ heeds.
            rows = seed(ClusteringTask(points, weights, Cost(metric, 2.0), outliers), k, rng)
            runs.append((rows, task.level(Nearest.among(task.atoms_at(rows), points, task.cost).costs)))
        # Among the runs that reach the radius, the fewest centres win.
        rows, _ = min(runs, key=lambda run: (max(run[1], radius), len(run[0])))
        return task.atoms_at(rows)


def farthest_first(points: Points, metric: Metric, radius: float) -> Ints:
    """Return rows in the order chosen, from the first on, until every point is within ``radius`` of one.

    Every prefix is a net. Points at distance 0 from a chosen one are never chosen.
    """
    task = ClusteringTask(points, np.broadcast_to(1 / len(points), len(points)), Cost(metric, 1.0), 0.0)
    return _traverse(task, len(points), radius, 0, None)[0]


def _landmarks(task: ClusteringTask) -> Landmarks | None:
    """Return what skips the distances that the triangle inequality rules out, if they are expensive."""
    cost, points = task.cost, task.points
    if not (cost.is_expensive and cost.declared_metric and cost.symmetric and task.points_are_sites):
        return None
    return Landmarks(lambda rows, centre: cost(points[[centre]], points[rows])[0], len(points), _LISTED)


def _traverse(
    task: ClusteringTask, count: int, radius: float, first: int, rng: np.random.Generator | None
) -> tuple[Ints, float]:
    """Return the chosen rows, and the largest distance of an inlier. With ``rng``, draw each next row."""
    chosen = [first]
    distances = np.full(len(task.points), np.inf)
    farthest_mass = min(2 * task.outliers, (1 + task.outliers) / 2)
    landmarks = _landmarks(task)
    while True:
        if landmarks is None:
            to_latest = task.cost(task.atoms_at(np.array(chosen[-1:])), task.points)[0]
            np.minimum(distances, to_latest, out=distances)
        else:
            landmarks.add(chosen[-1])
            distances = landmarks.distances[:, 0].copy()
        distances[chosen[-1]] = 0
        of_inliers = np.where(task.inliers(distances) > 0, distances, 0.0) if task.outliers else distances
        farthest = int(of_inliers.argmax())
        largest = float(of_inliers[farthest])
        if len(chosen) >= count or largest <= radius:
            return np.array(chosen, dtype=np.int64), largest
        if rng is not None:
            odds = np.where(
                distances > radius, task.weights - trim(task.weights, distances, farthest_mass), 0
            )
            if odds.any():
                farthest = int(draw(odds, 1, rng)[0])
        chosen.append(farthest)
