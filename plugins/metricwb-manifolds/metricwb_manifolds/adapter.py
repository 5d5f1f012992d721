"""A Riemannian manifold of geomstats as a metric.

Points may be complex. metricwb needs real tangent vectors, so theirs get a last axis for the real and the
imaginary part.

geomstats takes the logarithm of one rotation matrix at a time, in about 3 ms. For SO(n) with its bi-invariant
metric, distances and logarithms are therefore computed here, for whole stacks.
"""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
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

    @cached_property
    def _is_complex(self) -> bool:
        return any(kind.__name__ == "ComplexManifold" for kind in type(self.space).__mro__)

    @cached_property
    def _has_rotation_matrices(self) -> bool:
        return self.name == "BiInvariantMetric" and len(self.space.shape) == 2

    def check_points(self, points: NDArray[Any]) -> NDArray[Any]:
        """Return the points if they belong to the space."""
        if self._is_complex and points.dtype.kind == "c":
            points = finite(points.real) + 1j * finite(points.imag)
        else:
            points = self._copy(finite(points))
        title = type(self.space).__name__
        if points.shape[1:] != tuple(self.space.shape):
            raise ValueError(
                f"row 0 has shape {points.shape[1:]}, but a point of {title} has {self.space.shape}"
            )
        belongs = np.reshape(self.space.belongs(points.copy(), atol=_ROUNDED), len(points))
        refuse(~belongs, points, f"does not belong to {title}; drop it, or use the space's projection")
        return points

    def sample_points(self, count: int, rng: np.random.Generator) -> NDArray[Any]:
        """Return random points, for ``metricwb verify``. geomstats draws them with its own generator."""
        return np.reshape(self.space.random_point(count), (count, *self.space.shape))

    def pairwise(self, x: Any, y: Any) -> Floats:
        """Return the distance between each point in ``x`` and each in ``y``."""
        if len(x) > len(y):
            return self.pairwise(y, x).T
        if self._has_rotation_matrices:
            angles = (_angles(point.T @ self._copy(y))[0] for point in self._copy(x))
            rows = [np.linalg.norm(each, axis=1) / np.sqrt(2) for each in angles]  # Each plane has two.
        else:
            rows = [self.space.metric.dist(point, self._copy(y)) for point in self._copy(x)]
        return np.reshape(rows, (len(x), len(y)))

    def log(self, points: NDArray[Any], base: NDArray[Any]) -> Floats:
        """Return the tangent vector at ``base`` that leads to each point."""
        if self._has_rotation_matrices:
            angles, axes, turned = _angles(base.T @ points)
            return np.asarray(base @ (turned * angles[:, None]) @ axes.swapaxes(1, 2))
        vectors = np.reshape(self.space.metric.log(self._copy(points), self._copy(base)), points.shape)
        return np.stack([vectors.real, vectors.imag], axis=-1) if self._is_complex else vectors

    def exp(self, vector: Floats, base: NDArray[Any]) -> NDArray[Any]:
        """Return the point to which a tangent vector leads."""
        tangent = vector[..., 0] + 1j * vector[..., 1] if self._is_complex else vector.copy()
        return np.reshape(self.space.metric.exp(tangent, self._copy(base)), base.shape)

    def _copy(self, points: Any) -> NDArray[Any]:
        """Return a copy in the space's type of number, as geomstats may write to its arguments."""
        return np.array(points, dtype=np.complex128 if self._is_complex else np.float64)


def _angles(rotations: Floats) -> tuple[Floats, Floats, Floats]:
    """Split (m, n, n) rotations into ``R @ v = cos(a) * v + sin(a) * u``, for orthonormal v and unit u.

    Return the angles a, (m, n), and the vectors v and u as the columns of two (m, n, n) stacks. The v are the
    eigenvectors of R's symmetric part, and ``log(R)`` is the sum of ``a * outer(u, v)``. Where ``sin(a)`` is
    0, so is u.
    """
    symmetric = (rotations + rotations.swapaxes(1, 2)) / 2
    cosines, axes = np.linalg.eigh(symmetric)
    across = (rotations - symmetric) @ axes
    sines = np.linalg.norm(across, axis=1)
    return np.arctan2(sines, cosines), axes, across / np.where(sines > 0, sines, 1.0)[:, None]
