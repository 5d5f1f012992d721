"""A metric under test, and how a fault speaks of its points."""

from dataclasses import dataclass

import numpy as np

from metricwb.base.arrays import Floats, Points, positions
from metricwb.base.wording import abridged
from metricwb.geometry.axioms import ROUNDING
from metricwb.geometry.cost import Cost
from metricwb.measure import Measure

INFINITE = 1e200  # Stands for an infinite distance, so that differences are never NaN.
_LONGEST = 70  # Tuned: the characters of a point that is written out.


@dataclass(frozen=True)
class Subject:
    """A metric at power 1, and the points that its tester or the metric itself listed, if any."""

    cost: Cost
    listed: Points | None

    def table(self, x: Points, y: Points) -> Floats:
        """Return the distances, of which none is infinite."""
        return np.minimum(self.cost.distances(x, y), INFINITE)

    def point(self, points: Points, row: int = 0) -> str:
        """Write a short point out, and name a long one by its row among those listed."""
        text = abridged(points[row])
        if len(text) <= _LONGEST or self.listed is None:
            return text
        place = positions(points[row : row + 1], self.listed)[0]
        return text if place < 0 else f"points[{place}]"

    def pair(self, x: Points, y: Points, table: Floats, i: int, j: int) -> str:
        """Write one entry of a table of distances."""
        value = table[i, j] if table[i, j] < INFINITE else np.inf
        return f"d({self.point(x, i)}, {self.point(y, j)}) = {value:.8g}"

    def measure(self, measure: Measure) -> str:
        """Write a measure so that it can be pasted into code."""
        points = ", ".join(self.point(measure.points, row) for row in range(len(measure)))
        return f"Measure([{points}], {[float(f'{weight:.6g}') for weight in measure.weights]})"


def slack_of(table: Floats) -> float:
    """Return what rounding may change in a table of distances."""
    return ROUNDING * float(table.max(initial=0.0, where=table < INFINITE))
