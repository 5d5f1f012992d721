"""The geometry of a space that is isometric to a convex part of Euclidean space.

It is chosen for a metric with ``to_coordinates``, a map f from n points to rows (n, d), and its inverse
``from_coordinates``. Together they declare::

    d(x, y) = |f(x) - f(y)|        and every weighted mean of rows is the row of some point

Examples are the Mahalanobis distance, and the log-Euclidean distance of covariance matrices. Costs are then
Euclidean costs of the rows. The centre of weighted points, which minimises
``sum_i w[i] * d(x[i], s)**power``, is the inverse image of the Euclidean centre of their rows, which lies in
their convex hull. If the metric has a ``centre`` of its own, that is used instead. A step is the base
class's: each atom goes to its centre, and stays there only if the cost of its cell has fallen. The class
attributes tell callers that the axioms of a metric hold, that distances are quick, and that centres can be
found.

The search and the bounds see ``has_isometry``, map the whole problem to rows once, and work there. So this
class serves only the other callers, such as clusterers, and maps the points anew in each call. ``to_rows``
and ``from_rows`` are the base class's checked calls of the two maps.
"""

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.errors import PluginError
from metricwb.geometry.axioms import ROUNDING
from metricwb.geometry.base import Geometry
from metricwb.geometry.centres import minkowski_centre
from metricwb.geometry.norms import squared_distances

_PLAINLY_WRONG = 1e-3  # Tuned: an error of this fraction of the largest distance is not due to rounding.


class FlatGeometry(Geometry):
    """A metric that is Euclidean in its coordinates."""

    implies_axioms = True
    is_fast = True
    has_centres = True
    has_isometry = True

    def check(self, points: Points) -> None:
        """Test that the rows have the metric's distances, also after a round trip through the inverse."""
        distances = self.distances(points, points)
        rows = self.to_rows(points)
        round_trip = self.to_rows(self.from_rows(rows))
        tolerance = _PLAINLY_WRONG * distances.max() + ROUNDING * np.abs(rows).max()
        for method, found in (("to_coordinates", rows), ("from_coordinates", round_trip)):
            apart = np.sqrt(squared_distances(found, rows)) if found.shape == rows.shape else np.inf
            if not np.abs(distances - apart).max() <= tolerance:
                raise PluginError(
                    f"{method} of metric {self.name!r} does not keep the distances that pairwise gives; mend "
                    "it, or remove from_coordinates if the coordinates only bound the distances from below"
                )

    def costs(self, atoms: Points, points: Points, out: Floats | None = None) -> Floats:
        if not (len(atoms) and len(points)):
            return super().costs(atoms, points, out)
        squares = squared_distances(self.to_rows(atoms), self.to_rows(points), out)
        return squares if self.power == 2 else self._as_costs(squares, self.power / 2)

    def centre(
        self, points: Points, weights: Floats, start: Points | None = None, *, roughly: bool = False
    ) -> Points:
        if self.has_own_centre:
            return super().centre(points, weights, start)
        row = minkowski_centre(self.to_rows(points), weights, p=2, power=self.power)
        return self.from_rows(row[None])
