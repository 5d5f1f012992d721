"""The straight-line distance."""

from dataclasses import dataclass

import numpy as np

from metricwb.arrays import Floats, Points
from metricwb.metrics.coordinates import check_coordinates
from metricwb.metrics.squared import squared_distances


@dataclass(frozen=True)
class Euclidean:
    """The straight-line distance between rows of coordinates."""

    @property
    def euclidean(self) -> bool:
        return True

    def check_points(self, points: Points) -> Points:
        return check_coordinates(points)

    def pairwise(self, x: Points, y: Points) -> Floats:
        return np.sqrt(squared_distances(np.reshape(x, (len(x), -1)), np.reshape(y, (len(y), -1))))

    def centre(self, points: Points, weights: Floats, power: float) -> Points:
        origin = points[0].astype(np.float64)
        return np.asarray(origin + np.average(points - origin, axis=0, weights=weights))
