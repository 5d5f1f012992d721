"""The shared adaptive grid: few sites, yet one close enough to wherever an optimal atom may lie.

Optimal atoms lie in the bounding box of the points. Its longest side is halved until each cell is small
beside its distance to the points, plus a floor. An atom far from the points pays more than it loses.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from metricwb.base.arrays import Floats, Points

#: A prediction stops counting here.
HUGE = 1e15
_SAMPLED_CELLS = 256  # Tuned.


@dataclass(frozen=True)
class Tolerance:
    """How far atoms may move for the cost to rise by at most the factor ``1 + epsilon``.

    Attributes:
        floor: A cost per unit of mass. The factor holds if this is at most the optimum's.
        centroids: Whether optimal atoms are means, so that a move costs only its own square.
    """

    epsilon: float
    floor: float
    power: float
    centroids: bool

    @property
    def _slope(self) -> float:
        return float((1 + self.epsilon) ** (1 / self.power) - 1) / 2

    def radius(self, distances: Floats) -> Floats:
        """Return the move allowed to atoms that lie this far from the nearest point."""
        if self.centroids:
            return np.sqrt(self.epsilon / 2 * (distances**2 + self.floor))
        return self._slope * (distances + float(self.floor ** (1 / self.power)))


@dataclass(frozen=True, eq=False)
class Cells:
    """Boxes of one shape."""

    centres: Floats
    half_sides: Floats

    @classmethod
    def around(cls, points: Points) -> "Cells":
        low, high = points.min(axis=0).astype(np.float64), points.max(axis=0).astype(np.float64)
        return cls(((low + high) / 2)[None], (high - low) / 2)

    @property
    def half_diagonal(self) -> float:
        return float(np.linalg.norm(self.half_sides))

    def halved(self, chosen: Points) -> "Cells":
        """Cut the chosen boxes across their longest side."""
        shift = np.zeros(len(self.half_sides))
        shift[self.half_sides.argmax()] = self.half_sides.max() / 2
        return Cells(
            np.vstack([self.centres[chosen] - shift, self.centres[chosen] + shift]), self.half_sides - shift
        )


class Grid:
    """Cells, each halved until ``radius``, at its distance to the points, covers it."""

    def __init__(self, points: Points, radius: Callable[[Floats], Floats], root: Cells | None = None) -> None:
        from scipy.spatial import KDTree

        self.root = root or Cells.around(points)
        self._tree, self._radius = KDTree(points), radius

    def too_coarse(self, cells: Cells) -> Points:
        """Say which of these cells are cut further."""
        distances = np.maximum(self._tree.query(cells.centres)[0] - cells.half_diagonal, 0)
        return cells.half_diagonal > self._radius(distances)

    def predicted_size(self, most: float = HUGE) -> float:
        """Estimate the number of cells, up to ``most``, by following a random few of them at each depth."""
        total = 0.0
        for centres, stands_for in self._leaves(_SAMPLED_CELLS):
            total += len(centres) * stands_for
            if max(total, stands_for) >= most:
                return most
        return total

    def sites(self) -> Floats:
        """List the centre of every cell."""
        return np.vstack([centres for centres, _ in self._leaves(None)])

    def _leaves(self, most: int | None) -> Iterator[tuple[Floats, float]]:
        cells, stands_for, rng = self.root, 1.0, np.random.default_rng(0)
        while len(cells.centres):
            coarse = self.too_coarse(cells)
            yield cells.centres[~coarse], stands_for
            chosen = np.flatnonzero(coarse)
            if most is not None and len(chosen) > most:
                stands_for *= len(chosen) / most
                chosen = rng.choice(chosen, most, replace=False)
            cells = cells.halved(chosen)
