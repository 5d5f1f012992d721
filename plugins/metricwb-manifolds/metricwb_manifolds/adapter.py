"""Any Riemannian manifold of geomstats as a metric."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .checks import Floats, finite, refuse

_ROUNDED = 1e-6  # Tuned: points that were computed in float32 lie this near to their manifold.


@dataclass(frozen=True, eq=False)
class Geomstats:
    """The metric with which a geomstats space is equipped, under geomstats' NumPy backend.

    Args:
        space: Such as ``Hypersphere(2)``. Its metric needs ``dist``, ``log`` and ``exp``.
        nonpositive_curvature: Whether the space is complete, simply connected and nowhere positively curved.
            That gives tighter lower bounds, which are false if it is not so.
    """

    space: Any
    _: KW_ONLY
    nonpositive_curvature: bool = False
    symmetric = is_metric = True

    def __post_init__(self) -> None:
        if not all(hasattr(getattr(self.space, "metric", None), name) for name in ("dist", "log", "exp")):
            raise TypeError(f"space is {self.space!r}; give a geomstats space that is equipped with a metric")

    @property
    def name(self) -> str:
        """The name of the space's metric."""
        return type(self.space.metric).__name__

    def check_points(self, points: NDArray[Any]) -> Floats:
        """Return the points if they belong to the space."""
        points, title = finite(points), type(self.space).__name__
        if points.shape[1:] != tuple(self.space.shape):
            raise ValueError(
                f"row 0 has shape {points.shape[1:]}, but a point of {title} has {self.space.shape}"
            )
        belongs = np.reshape(self.space.belongs(points.copy(), atol=_ROUNDED), len(points))
        refuse(~belongs, points, f"does not belong to {title}; drop it, or use the space's projection")
        return points

    def sample_points(self, count: int, rng: np.random.Generator) -> Floats:
        """Return random points, for ``metricwb verify``. geomstats draws them with its own generator."""
        return np.reshape(self.space.random_point(count), (count, *self.space.shape))

    def pairwise(self, x: Any, y: Any) -> Floats:
        """Return the distance between each point in ``x`` and each in ``y``."""
        if len(x) > len(y):
            return self.pairwise(y, x).T
        # Copies, here and below, as geomstats may write to its arguments.
        rows = [self.space.metric.dist(point, np.array(y, dtype=np.float64)) for point in np.array(x, float)]
        return np.reshape(rows, (len(x), len(y)))

    def log(self, points: Floats, base: Floats) -> Floats:
        """Return the tangent vector at ``base`` that leads to each point."""
        return np.reshape(self.space.metric.log(points.copy(), base.copy()), points.shape)

    def exp(self, vector: Floats, base: Floats) -> Floats:
        """Return the point to which a tangent vector leads."""
        return np.reshape(self.space.metric.exp(vector.copy(), base.copy()), base.shape)
