"""The distances that come from a p-norm."""

from dataclasses import dataclass, field
from numbers import Real
from typing import ClassVar

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.errors import InputError
from metricwb.geometry.centres import minkowski_centre
from metricwb.geometry.norms import check_coordinates, distances, squared_distances


@dataclass(frozen=True)
class Minkowski:
    """The p-norm of the difference between rows of coordinates. Atoms may lie anywhere.

    The distance is ``sum(abs(x - y) ** p) ** (1 / p)``.

    Args:
        p: From 1 (``"manhattan"``) through 2 (``"euclidean"``) to ``inf`` (``"chebyshev"``).

    Example:
        >>> Minkowski(1).pairwise([[0, 0]], [[3, 4]]).item()
        7.0
    """

    p: float = 2.0
    symmetric: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if isinstance(self.p, bool) or not isinstance(self.p, Real):
            raise TypeError(f"p is {self.p!r}; give a number from 1 to float('inf')")
        if not self.p >= 1:
            raise InputError(f"p is {self.p!r}; it must be at least 1, or the triangle inequality fails")

    @property
    def name(self) -> str:
        """What results and errors call the metric."""
        return {1: "manhattan", 2: "euclidean", np.inf: "chebyshev"}.get(self.p, f"minkowski(p={self.p:g})")

    @property
    def euclidean(self) -> bool:
        """Whether this is the straight-line distance."""
        return bool(self.p == 2)

    @property
    def p_norm(self) -> float | None:
        """The p, unless this is of a subclass, which may measure otherwise."""
        return float(self.p) if type(self) is Minkowski else None

    def check_points(self, points: Points) -> Points:
        """Return finite rows of coordinates. A flat array is points on a line."""
        return check_coordinates(points)

    def pairwise(self, x: Points, y: Points) -> Floats:
        """Return the distance between each row of ``x`` and each row of ``y``."""
        x, y = (rows[:, None] if rows.ndim == 1 else rows for rows in map(np.asarray, (x, y)))
        if x.shape[1:] != y.shape[1:] or x.ndim != 2:
            raise InputError(f"cannot compare coordinates of shapes {x.shape} and {y.shape}")
        if self.p == 2:
            return np.sqrt(squared_distances(x, y))
        x, y = (np.array(rows, dtype=np.float64, order="C") for rows in (x, y))
        return distances(x, y, float(self.p))

    def centre(self, points: Points, weights: Floats, power: float) -> Points:
        """Return the point that minimises ``sum(weights * distance**power)``."""
        return minkowski_centre(points, weights, self.p, power)


@dataclass(frozen=True)
class Euclidean(Minkowski):
    """The straight-line distance. Its centre is the mean for power 2, the geometric median for power 1.

    Example:
        >>> Euclidean().centre([[0.0], [0.0], [9.0]], [1, 1, 1], power=1).item()
        0.0
    """

    p: float = field(default=2.0, init=False, repr=False)
