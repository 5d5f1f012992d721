"""A sparse set of arcs of the outlier LP, in compressed sparse row (CSR) form with a row for each point.

An arc joins a point to a *target*: an atom, or the outlier target, whose number is that of the atoms. Point i
has the arcs ``first[i]:first[i + 1]``. Anything else that belongs to arcs, such as their flows, is an array
of the shape (arcs,) in the same order. Every solver, the search and the geometries use this one tuple, and
compiled kernels take it whole.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Indices, Ints


class Arcs(NamedTuple):
    """Arcs, sorted by point.

    Attributes:
        first: (points + 1,) Where each point's arcs begin, and last where the arcs end.
        target: (arcs,) The target of each arc.
        cost: (arcs,) The cost of a unit of flow on each arc.
    """

    first: Indices
    target: Indices
    cost: Floats

    @classmethod
    def none(cls, points: int) -> "Arcs":
        """Return no arcs for so many points."""
        return cls(np.zeros(points + 1, np.uint32), np.empty(0, np.uint32), np.empty(0))

    @classmethod
    def from_counts(cls, counts: NDArray[Any], target: NDArray[Any], cost: Floats) -> "Arcs":
        """Return arcs that are already sorted by point, given how many each point has."""
        first = np.zeros(len(counts) + 1, np.uint32)
        first[1:] = np.cumsum(counts)
        return cls(first, target.astype(np.uint32, copy=False), cost)

    @classmethod
    def from_pairs(cls, point: Ints, target: NDArray[Any], cost: Floats, points: int) -> "Arcs":
        """Return the distinct pairs of point and target, sorted by point and then by target."""
        _, distinct = np.unique(_keys(point, target), return_index=True)
        return cls.from_counts(
            np.bincount(point[distinct], minlength=points), target[distinct], cost[distinct]
        )

    @classmethod
    def stacked(cls, parts: Sequence["Arcs"]) -> "Arcs":
        """Return the arcs of several lists of points as those of one list, in the same order."""
        return cls.from_counts(
            np.concatenate([part.counts() for part in parts]),
            np.concatenate([part.target for part in parts]),
            np.concatenate([part.cost for part in parts]),
        )

    def counts(self) -> Ints:
        """Return (points,): the number of each point's arcs."""
        return np.diff(self.first).astype(np.int64)

    def point(self) -> Ints:
        """Return (arcs,): the point of each arc."""
        return np.repeat(np.arange(len(self.first) - 1), self.counts())

    def pair_keys(self) -> Ints:
        """Return (arcs,): numbers that are equal only for the same pair, and sort by point and target."""
        return _keys(self.point(), self.target)

    def where(self, chosen: NDArray[np.bool_]) -> "Arcs":
        """Return the arcs at which the mask ``chosen`` is true. The points stay the same."""
        before = np.append(0, np.cumsum(chosen))
        return Arcs(before[self.first].astype(np.uint32), self.target[chosen], self.cost[chosen])

    def union(self, *others: "Arcs") -> "Arcs":
        """Return the arcs that are in any of these sets on the same points, sorted by point and target."""
        parts = (self, *others)
        return Arcs.from_pairs(
            np.concatenate([part.point() for part in parts]),
            np.concatenate([part.target for part in parts]),
            np.concatenate([part.cost for part in parts]),
            len(self.first) - 1,
        )


def _keys(point: Ints, target: NDArray[Any]) -> Ints:
    return np.asarray(point.astype(np.int64) * 2**32 + target.astype(np.int64))
