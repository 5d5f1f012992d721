"""Each point's nearest landmarks, from few distances: the triangle inequality rules most of them out.

Where the doubling dimension is low, a point needs about the logarithm of the number of landmarks.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel

#: The distances from points to one point, all given by their rows.
Measuring: TypeAlias = Callable[[Ints, int], Floats]


class Landmarks:
    """A growing net of some of the points.

    Attributes:
        rows: The points that are landmarks.
        near: For each point, the nearest landmarks that it was measured against, in order, and then -1.
        distances: Their distances, and then infinity. Under a true metric the first is the least of all.
        between: For each landmark, the distances to it from those before it.
        calls: The pairs of a point and a new landmark that could not be ruled out.
    """

    def __init__(self, measure: Measuring, count: int, width: int) -> None:
        """Each of ``count`` points lists up to ``width`` landmarks."""
        self._measure, self.calls = measure, 0
        self.rows: list[int] = []
        self.between: list[Floats] = []
        self.near, self.distances = np.full((count, width), -1), np.full((count, width), np.inf)

    def add(self, row: int) -> None:
        """Make a point a landmark. Only the points that it might be the nearest to are measured."""
        self.between.append(self._measure(np.array(self.rows), row) if self.rows else np.empty(0))
        self.rows.append(row)
        points = _in_reach(self.near, self.distances, self.between[-1])
        self.offer(len(self.rows) - 1, points)
        self.calls += len(points)

    def offer(self, landmark: int, points: Ints) -> None:
        """Measure points against a landmark that they do not list."""
        if len(points):
            found = np.ascontiguousarray(self._measure(points, self.rows[landmark]))
            _insert(self.near, self.distances, landmark, points, found)

    def table(self) -> Floats:
        """Return the distances between the landmarks, as if they were symmetric."""
        table = np.zeros((len(self.rows), len(self.rows)))
        table[np.tril_indices(len(table), -1)] = np.concatenate(self.between)
        return table + table.T


@kernel
def _in_reach(near: Ints, distances: Floats, between: Floats) -> Ints:
    """Return the points to which the new landmark may be the nearest, for all that their lists prove."""
    found, count = np.empty(len(near), np.int64), 0
    for i in range(len(near)):
        is_far = False
        for t in range(near.shape[1]):
            if is_far or near[i, t] < 0:
                break
            is_far = abs(between[near[i, t]] - distances[i, t]) >= distances[i, 0]
        found[count] = i
        count += not is_far
    return found[:count].copy()


@kernel
def _insert(near: Ints, distances: Floats, landmark: int, points: Ints, found: Floats) -> None:
    for n in range(len(points)):
        i, t = points[n], near.shape[1] - 1
        if found[n] < distances[i, t]:
            while t > 0 and found[n] < distances[i, t - 1]:
                near[i, t], distances[i, t] = near[i, t - 1], distances[i, t - 1]
                t -= 1
            near[i, t], distances[i, t] = landmark, found[n]
