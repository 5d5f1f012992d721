"""A space that is Euclidean in other coordinates."""

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.errors import PluginError
from metricwb.geometry.axioms import ROUNDING
from metricwb.geometry.base import Geometry
from metricwb.geometry.centres import minkowski_centre
from metricwb.geometry.squared import squared_distances

_PLAINLY_WRONG = 1e-3  # Tuned: a share of the largest distance that no rounding explains.


class FlatGeometry(Geometry):
    """For a metric with ``to_coordinates`` and ``from_coordinates``.

    Long work maps the whole problem once. What is here maps the points of each call.
    """

    implies_axioms = is_fast = has_centres = has_isometry = True

    def check(self, points: Points) -> None:
        distances, rows = self.distances(points, points), self.to_rows(points)
        again = self.to_rows(self.from_rows(rows))
        slack = _PLAINLY_WRONG * distances.max() + ROUNDING * np.abs(rows).max()
        for fault, found in (("to_coordinates", rows), ("from_coordinates", again)):
            apart = np.sqrt(squared_distances(found, rows)) if found.shape == rows.shape else np.inf
            if not np.abs(distances - apart).max() <= slack:
                raise PluginError(
                    f"{fault} of metric {self.name!r} does not keep the distances that pairwise gives; mend "
                    "it, or remove from_coordinates if the coordinates only bound the distances from below"
                )

    def costs(self, atoms: Points, points: Points, out: Floats | None = None) -> Floats:
        if not (len(atoms) and len(points)):
            return super().costs(atoms, points, out)
        squares = squared_distances(self.to_rows(atoms), self.to_rows(points), out)
        return squares if self.power == 2 else self._raised(squares, self.power / 2)

    def centre(
        self, points: Points, weights: Floats, start: Points | None = None, *, roughly: bool = False
    ) -> Points:
        if self.has_own_centre:
            return super().centre(points, weights, start)
        return self.from_rows(minkowski_centre(self.to_rows(points), weights, 2, self.power)[None])
