"""Hyperbolic space."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import metricwb as mwb

from .checks import Floats, finite, precision, refuse

_EDGE = 1 - 1e-15  # A limit of correctness: a longer row may round to the boundary.
_ROUNDINGS = 3  # A row that was scaled to the length 1 has a squared length within so many epsilons of 1.


@dataclass(frozen=True)
class Poincare:
    """Hyperbolic space of curvature -1 and any dimension. Points are rows inside the unit ball.

    Example:
        >>> Poincare().pairwise([[0, 0]], [[np.tanh(1.5), 0]]).round(9).item()
        3.0
    """

    name = "poincare"
    symmetric = is_metric = nonpositive_curvature = True

    def check_points(self, points: NDArray[Any]) -> Floats:
        """Return the points if they lie inside the ball."""
        rows = finite(mwb.metrics.Euclidean().check_points(points))
        refuse(
            _room(rows) <= _ROUNDINGS * precision(rows, points.dtype),
            np.linalg.norm(rows, axis=1),
            "has the length {:.9g}, so it is not inside the open unit ball by more than the precision of "
            "its numbers; shorten it, or from the hyperboloid model convert with x[:, 1:] / (1 + x[:, :1])",
        )
        return rows

    def sample_points(self, count: int, rng: np.random.Generator) -> Floats:
        """Return random points of the disc, for ``metricwb verify``."""
        return np.array([self.exp(vector, np.zeros(2)) for vector in rng.normal(size=(count, 2))])

    def pairwise(self, x: Any, y: Any) -> Floats:
        """Return the distance between each row of ``x`` and each of ``y``."""
        x, y = np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64)
        chords = mwb.metrics.Euclidean().pairwise(x, y)
        return np.asarray(2 * np.arcsinh(chords / np.sqrt(np.outer(_room(x), _room(y)))))

    def log(self, points: Floats, base: Floats) -> Floats:
        """Return the way from ``base`` to each point, as a vector whose length is their distance."""
        offsets = points - base
        # Möbius' sum of -base and a point lies along this. From differences, it is precise near the edge.
        ways = _room(base) * offsets - np.square(offsets).sum(axis=1, keepdims=True) * base
        lengths = np.linalg.norm(ways, axis=1, keepdims=True)
        return np.asarray(ways * self.pairwise(points, base[None]) / np.where(lengths > 0, lengths, 1.0))

    def exp(self, vector: Floats, base: Floats) -> Floats:
        """Return the point that such a way leads to."""
        length = np.linalg.norm(vector)
        if not length:
            return base
        step = np.tanh(length / 2) * vector / length
        both = step + base
        end = base + _room(base) * (step + (step @ step) * base) / (both @ both + _room(base) * _room(step))
        return np.asarray(end / max(1.0, float(np.linalg.norm(end)) / _EDGE))


def _room(rows: Floats) -> Floats:
    return np.asarray(1 - np.einsum("...i,...i->...", rows, rows))
