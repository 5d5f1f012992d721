"""The assignment step of clustering with outliers: each point's nearest centre, and the trimmed cost.

There are n points with the weights ``a``, which sum to 1, and the outlier budget z. For given centres::

    c[i]         = min_s cost(centre s, point i)                       shape (n,)
    trimmed cost = min of x @ c  over  0 <= x <= a  with  sum(a - x) = z

The optimal ``x``, the *inliers*, leaves the costliest mass out. The *level* is the cost of the costliest
point that keeps any mass. ``lp/nearest.py`` computes the minima, and ``lp/trimming.py`` the inliers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.grouping import members
from metricwb.geometry.cost import Cost
from metricwb.lp import trimming
from metricwb.lp.nearest import two_nearest

# Tuned: a block of costs has this many points and centres, so that it stays in the processor's cache.
_BLOCK_POINTS = 4096
_BLOCK_CENTRES = 64


def trim(weights: Floats, costs: Floats, outliers: float) -> Floats:
    """Return the weights, which sum to 1, less the costliest mass ``outliers``. One may be kept in part.

    Args:
        weights: The mass of each point.
        costs: What a unit of each point's mass costs.
        outliers: The outlier mass, which is left out.

    Returns:
        The mass that each point keeps.

    Example:
        >>> trim(np.array([0.25, 0.5, 0.25]), np.array([1.0, 4.0, 9.0]), 0.5).tolist()
        [0.25, 0.25, 0.0]
    """
    return weights if outliers == 0 else trimming.trim(weights, costs, outliers).inliers


@dataclass(frozen=True, eq=False)
class ClusteringTask:
    """Points with positive weights that sum to 1, their cost, and the mass that may be left out."""

    points: Points
    weights: Floats
    cost: Cost
    outliers: float

    def inliers(self, costs: Floats) -> Floats:
        """Return (n,): the weights less the costliest mass."""
        return trim(self.weights, costs, self.outliers)

    def trimmed_cost(self, costs: Floats) -> float:
        """Return the cost of the inliers."""
        return float(np.einsum("i,i->", self.inliers(costs), costs))

    def level(self, costs: Floats) -> float:
        """Return the cost above which a point is left out, which is inf without a budget."""
        return np.inf if self.outliers == 0 else trimming.trimming_level(costs, self.weights, self.outliers)

    def part(self, rows: Ints, weights: Floats) -> "ClusteringTask":
        """Return some of the rows, with their entries of ``weights`` and no outliers."""
        part = ClusteringTask(self.points[rows], weights[rows], self.cost, 0.0)
        vars(part)["points_are_sites"] = self.points_are_sites  # Saves a search of all sites for each part.
        return part

    def atoms_at(self, rows: Ints) -> Points:
        """Return these points as atoms: each one itself, or its nearest site if it may not be an atom."""
        if self.points_are_sites:
            return self.points[rows]
        sites = self.cost.sites()
        return sites[Nearest.among(sites, self.points[rows], self.cost).labels]

    @cached_property
    def points_are_sites(self) -> bool:
        """Whether every point may be an atom."""
        return bool(self.cost.are_sites(self.points).all())

    def rows(self, atoms: Points) -> Iterator[Floats]:
        """Yield each atom's costs to all points, holding only a few rows at a time."""
        step = max(1, _BLOCK_POINTS * _BLOCK_CENTRES // len(self.points))
        for low in range(0, len(atoms), step):
            yield from self.cost(atoms[low : low + step], self.points)


@dataclass(frozen=True, eq=False)
class Nearest:
    """Each point's two nearest centres. The arrays have the shape (n,), and are updated in place.

    Attributes:
        labels: The nearest centre, or -1 if there is none. Of equally near centres, the first offered.
        costs: The cost to it, or inf.
        second_costs: The cost to the second nearest, or inf.
    """

    labels: Ints
    costs: Floats
    second_costs: Floats

    @classmethod
    def of(cls, table: Floats) -> "Nearest":
        """Search costs of the shape (centres, points)."""
        found = two_nearest(table)
        return cls(found.target, found.least, found.second)

    @classmethod
    def among(cls, centres: Points, points: Points, cost: Cost) -> "Nearest":
        """Compute and search the costs in small blocks."""
        count = len(points)
        found = cls(np.full(count, -1), np.full(count, np.inf), np.full(count, np.inf))
        for first in range(0, len(centres), _BLOCK_CENTRES):
            for low in range(0, count, _BLOCK_POINTS):
                rows = slice(low, low + _BLOCK_POINTS)
                table = cost(centres[first : first + _BLOCK_CENTRES], points[rows])
                if first == 0:
                    found.overwrite(rows, cls.of(table))
                else:
                    found.offer(table, first, rows)
        return found

    def offer(self, table: Floats, first: int, rows: slice) -> None:
        """Add centres, numbered from ``first``, given their costs to these points."""
        new = Nearest.of(table)
        old = Nearest(self.labels[rows], self.costs[rows], self.second_costs[rows])
        second_costs = np.minimum(old.second_costs, new.second_costs)
        merged = Nearest(
            labels=np.where(new.costs < old.costs, first + new.labels, old.labels),
            costs=np.minimum(old.costs, new.costs),
            second_costs=np.minimum(second_costs, np.maximum(old.costs, new.costs)),
        )
        self.overwrite(rows, merged)

    def overwrite(self, rows: Ints | slice, other: "Nearest") -> None:
        """Replace the entries of some points."""
        self.labels[rows] = other.labels
        self.costs[rows] = other.costs
        self.second_costs[rows] = other.second_costs


def members_of(labels: Ints, weights: Floats, count: int) -> list[Ints]:
    """Return, for each of ``count`` labels, its rows of positive weight."""
    return members(np.where(weights > 0, labels, -1), count)
