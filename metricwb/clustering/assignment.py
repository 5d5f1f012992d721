"""Which centre serves each point, and which mass is left out."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.compiled import kernel
from metricwb.base.grouping import members
from metricwb.geometry.cost import Cost
from metricwb.lp import trimming

# Tuned: a block of costs has this many points and centres, so that it stays in the processor's cache.
_WIDTH, _HEIGHT = 4096, 64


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
class Task:
    """Points with positive weights that sum to 1, their cost, and the mass that may be left out."""

    points: Points
    weights: Floats
    cost: Cost
    outliers: float

    def kept(self, costs: Floats) -> Floats:
        """Return the weights less the costliest mass."""
        return trim(self.weights, costs, self.outliers)

    def total(self, costs: Floats) -> float:
        """Return the cost of the mass that is kept."""
        return float(np.einsum("i,i->", self.kept(costs), costs))

    def ceiling(self, costs: Floats) -> float:
        """Return the cost above which a point is left out."""
        return np.inf if self.outliers == 0 else trimming.trimming_level(costs, self.weights, self.outliers)

    def part(self, rows: Ints, weights: Floats) -> "Task":
        """Return some of the rows, with their entries of ``weights`` and no outliers."""
        part = Task(self.points[rows], weights[rows], self.cost, 0.0)
        vars(part)["points_are_sites"] = self.points_are_sites  # Spares a search of all sites for each part.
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
        step = max(1, _WIDTH * _HEIGHT // len(self.points))
        for low in range(0, len(atoms), step):
            yield from self.cost(atoms[low : low + step], self.points)


@dataclass(frozen=True, eq=False)
class Nearest:
    """For each point, its nearest and second nearest centre (-1 for none) and their costs."""

    labels: Ints
    costs: Floats
    second_labels: Ints
    second_costs: Floats

    @classmethod
    def none(cls, count: int) -> "Nearest":
        """Return the state of so many points before any centre is offered."""
        return cls(np.full(count, -1), np.full(count, np.inf), np.full(count, -1), np.full(count, np.inf))

    @classmethod
    def among(cls, centres: Points, points: Points, cost: Cost) -> "Nearest":
        """Search in small blocks. Of equally near centres the first wins."""
        count = len(points)
        found = cls.none(count)
        for top in range(0, len(centres), _HEIGHT):
            for left in range(0, count, _WIDTH):
                found.offer(cost(centres[top : top + _HEIGHT], points[left : left + _WIDTH]), top, left)
        return found

    def offer(self, block: Floats, top: int, left: int = 0) -> None:
        """Take in the costs from the centres ``top`` onwards to the points ``left`` onwards."""
        _offer(block, top, *(array[left : left + block.shape[1]] for array in vars(self).values()))

    def overwrite(self, rows: Ints, other: "Nearest") -> None:
        """Replace what is known of some points."""
        for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            mine[rows] = theirs


def members_of(labels: Ints, weights: Floats, count: int) -> list[Ints]:
    """Return, for each of ``count`` labels, its rows of positive weight."""
    return members(np.where(weights > 0, labels, -1), count)


@kernel
def _offer(block: Floats, top: int, labels: Ints, costs: Floats, seconds: Ints, second_costs: Floats) -> None:
    for s in range(len(block)):
        for i in range(len(labels)):
            cost = block[s, i]
            if cost < second_costs[i]:
                if cost < costs[i]:
                    seconds[i], second_costs[i] = labels[i], costs[i]
                    labels[i], costs[i] = top + s, cost
                else:
                    seconds[i], second_costs[i] = top + s, cost
