"""Farthest-first traversal (Gonzalez): k-center by count, nets by radius."""

from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, draw
from metricwb.clustering.assignment import Nearest, Task
from metricwb.clustering.landmarks import Landmarks
from metricwb.clustering.seeding import seed
from metricwb.errors import InputError
from metricwb.geometry.cost import Cost
from metricwb.metrics.protocols import Metric

_RUNS_WITH_OUTLIERS = 8  # Tuned: the traversals that are tried when there are outliers.
_LISTED = 8  # Tuned: the centres by which a point may rule out a new one.


@dataclass(frozen=True, kw_only=True)
class KCenter:
    """Gonzalez's k-center: each new centre is the point farthest from those before it.

    It minimises the largest distance, not a sum, and without a budget it is within a factor 2 of the best.
    With a budget it keeps the best of several runs that pass over the farthest mass, and nothing is proven.

    Args:
        radius: Ignore k, and add centres until all the mass that is kept lies within this distance of one.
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
        task = Task(points, weights, Cost(metric, 1.0), outliers)
        count, radius = (k, 0.0) if self.radius is None else (len(points), self.radius)
        # Under a budget any one run may start on an outlier, or spend a centre on one.
        runs = [
            _traverse(task, count, radius, int(draw(weights, 1, rng)[0]), rng if run else None)
            for run in range(_RUNS_WITH_OUTLIERS if outliers else 1)
        ]
        if outliers and self.radius is None:
            # Where outliers lie no farther out than the clusters do, only mass tells them apart.
            rows = seed(Task(points, weights, Cost(metric, 2.0), outliers), k, rng)
            runs.append((rows, task.ceiling(Nearest.among(task.atoms_at(rows), points, task.cost).costs)))
        return task.atoms_at(min(runs, key=lambda run: (max(run[1], radius), len(run[0])))[0])


def farthest_first(points: Points, metric: Metric, radius: float) -> Ints:
    """Return rows in the order chosen, from the first on, until every point is within ``radius`` of one.

    Every prefix is a net. Points at distance 0 from a chosen one are never chosen.
    """
    task = Task(points, np.broadcast_to(1 / len(points), len(points)), Cost(metric, 1.0), 0.0)
    return _traverse(task, len(points), radius, 0, None)[0]


def _landmarks(task: Task) -> Landmarks | None:
    """Return what skips the distances that the triangle inequality rules out, if they are expensive."""
    cost, points = task.cost, task.points
    if not (
        getattr(cost.metric, "expensive", False)
        and cost.declared_metric
        and cost.symmetric
        and task.points_are_sites
    ):
        return None
    return Landmarks(lambda rows, centre: cost(points[[centre]], points[rows])[0], len(points), _LISTED)


def _traverse(
    task: Task, count: int, radius: float, first: int, rng: np.random.Generator | None
) -> tuple[Ints, float]:
    """Return the rows and the largest distance kept. With ``rng``, draw among the farthest mass."""
    chosen = [first]
    distances = np.full(len(task.points), np.inf)
    wider = Task(task.points, task.weights, task.cost, min(2 * task.outliers, (1 + task.outliers) / 2))
    landmarks = _landmarks(task)
    while True:
        if landmarks is None:
            np.minimum(
                distances, task.cost(task.atoms_at(np.array(chosen[-1:])), task.points)[0], out=distances
            )
        else:
            landmarks.add(chosen[-1])
            distances = landmarks.distances[:, 0].copy()
        distances[chosen[-1]] = 0
        inside = np.where(task.kept(distances) > 0, distances, 0.0) if task.outliers else distances
        farthest = int(inside.argmax())
        reach = float(inside[farthest])
        if len(chosen) >= count or reach <= radius:
            return np.array(chosen, dtype=np.int64), reach
        if rng is not None:
            odds = (task.weights - wider.kept(distances)) * (distances > radius)
            farthest = int(draw(odds, 1, rng)[0]) if odds.any() else farthest
        chosen.append(farthest)
