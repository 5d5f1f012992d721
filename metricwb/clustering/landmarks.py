"""Nearest landmarks from few calls of a metric, by elimination with the triangle inequality (as in AESA).

A *landmark* is one of the n points, to which other points' distances are measured. Each point x lists the
nearest landmarks that it has been measured against. When a landmark y is added, any listed landmark p gives::

    d(x, y) >= |d(p, y) - d(x, p)|

If that is at least the distance from x to its nearest landmark, ``d(x, y)`` is never computed. So under a
true metric the first entry of each list is exact, and the later ones are only the nearest of those measured.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel

#: The distances from points to one point, all given by their rows.
Measuring: TypeAlias = Callable[[Ints, int], Floats]


class Landmarks:
    """The landmarks so far, and each point's list.

    Attributes:
        rows: The points that are landmarks.
        near: (n, width) For each point, the nearest of the measured landmarks, in order, and then -1.
        distances: (n, width) Their distances, and then infinity.
        between: For each landmark, the distances to it from those before it.
        calls: The pairs of a point and a new landmark that could not be ruled out.
    """

    def __init__(self, measure: Measuring, count: int, width: int) -> None:
        """Each of ``count`` points lists up to ``width`` landmarks."""
        self._measure = measure
        self.calls = 0
        self.rows: list[int] = []
        self.between: list[Floats] = []
        self.near = np.full((count, width), -1)
        self.distances = np.full((count, width), np.inf)

    def add(self, row: int) -> None:
        """Make a point a landmark. Only the points that it might be the nearest to are measured."""
        self.between.append(self._measure(np.array(self.rows), row) if self.rows else np.empty(0))
        self.rows.append(row)
        points = _not_eliminated(self.near, self.distances, self.between[-1])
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
def _not_eliminated(near: Ints, distances: Floats, between: Floats) -> Ints:
    """Return the points that the inequality does not eliminate. ``between[p]`` is ``d(p, y)``."""
    found = np.empty(len(near), np.int64)
    count = 0
    for i in range(len(near)):
        is_far = False
        for t in range(near.shape[1]):
            if is_far or near[i, t] < 0:
                break
            is_far = abs(between[near[i, t]] - distances[i, t]) >= distances[i, 0]
        if not is_far:
            found[count] = i
            count += 1
    return found[:count].copy()


@kernel
def _insert(near: Ints, distances: Floats, landmark: int, points: Ints, found: Floats) -> None:
    """Insert a landmark into the sorted lists of these points, at the distances ``found``."""
    for n in range(len(points)):
        i = points[n]
        t = near.shape[1] - 1
        if found[n] < distances[i, t]:
            while t > 0 and found[n] < distances[i, t - 1]:
                near[i, t], distances[i, t] = near[i, t - 1], distances[i, t - 1]
                t -= 1
            near[i, t], distances[i, t] = landmark, found[n]
