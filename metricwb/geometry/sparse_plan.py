"""The flows from points to atoms, as a geometry reads them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from metricwb.base.arrays import Floats, Indices, Ints, Points
from metricwb.base.blocks import in_threads
from metricwb.base.compiled import kernel
from metricwb.lp.arcs import Arcs

Part = TypeVar("Part")


class Cells(NamedTuple):
    """The points that send mass to each atom. Those of atom ``s`` are ``starts[s]:starts[s + 1]``."""

    points: Points
    mass: Floats
    cost: Floats
    starts: Ints

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        """Return the cells of several blocks as one."""
        order = np.argsort(np.concatenate([part.atoms() for part in parts]), kind="stable")
        *fields, starts = zip(*parts, strict=True)
        points, mass, cost = (np.concatenate(field)[order] for field in fields)
        return cls(points, mass, cost, np.sum(starts, axis=0))

    def atoms(self) -> Ints:
        """Return the atom of each point."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def of(self, atom: int) -> slice:
        """Return the rows of one atom."""
        return slice(self.starts[atom], self.starts[atom + 1])

    def totals(self, values: Floats) -> Floats:
        """Sum a value of each point over each cell."""
        return np.bincount(self.atoms(), values, len(self.starts) - 1).astype(np.float64, copy=False)


@dataclass(eq=False)
class SparsePlan:
    """The arcs of a block of points. Point ``i`` has the arcs ``first[i]:first[i + 1]``.

    Attributes:
        owner: The measure of each point.
        bounds: Where each run of points of one measure begins, and where the last ends.
        target: The atom of each arc. The number after the last atom's stands for being left out.
        cost: The cost of a unit of flow on each arc.
        factor: Measures by atoms plus one: what turns a flow into its mass in the whole cost.
    """

    points: Points
    owner: Ints
    bounds: Ints
    arcs: Arcs
    flow: Floats
    factor: Floats

    @cached_property
    def cells(self) -> Cells:
        """The arcs that carry mass, by atom."""
        arcs, rows, starts = self.by_atom(np.ones(self.factor.shape[1] - 1, bool), only_used=True)
        mass = self.flow[arcs] * self.factor[self.owner[rows], self.arcs.target[arcs]]
        return Cells(self.points.take(rows, axis=0), mass, self.arcs.cost[arcs], starts)

    def by_atom(self, wanted: Points, only_used: bool) -> tuple[Ints, Ints, Ints]:
        """Return the arcs into the wanted atoms and their points, by atom, and where each atom's begin."""
        first = self.arcs.first[: len(self.points) + 1]
        return _by_atom(first, self.arcs.target, self.flow, np.append(wanted, False), only_used)


class Fold(Protocol):
    """A pass over all deliveries, wherever they lie."""

    def __call__(
        self, visit: Callable[[SparsePlan], Part], combine: Callable[[Sequence[Part]], Part], /
    ) -> Part:
        """Visit each block, and combine the parts in order."""


def fold_over(blocks: Sequence[SparsePlan], threads: int = 1) -> Fold:
    """Return a pass over deliveries in this process."""

    def fold(visit: Callable[[SparsePlan], Part], combine: Callable[[Sequence[Part]], Part]) -> Part:
        return visit(blocks[0]) if len(blocks) == 1 else combine(in_threads(visit, blocks, threads))

    return fold


def added(parts: Sequence[Floats]) -> Floats:
    """Combine the parts of a sum."""
    return sum(parts[1:], parts[0])


@kernel
def _by_atom(
    first: Indices, target: Indices, flow: Floats, wanted: Points, only_used: bool
) -> tuple[Ints, Ints, Ints]:
    """Select without branches, then sort by counting."""
    found, count = np.empty((first[-1] - first[0] + 1, 2), np.uint32), 0
    for i in range(len(first) - 1):
        for e in range(first[i], first[i + 1]):
            found[count, 0], found[count, 1] = e, i
            count += wanted[target[e]] & ((flow[e] > 0) | (not only_used))
    starts = np.zeros(len(wanted), np.int64)
    for n in range(count):
        starts[target[found[n, 0]] + 1] += 1
    for s in range(1, len(starts)):
        starts[s] += starts[s - 1]
    arcs, rows, places = np.empty(count, np.int64), np.empty(count, np.int64), starts.copy()
    for n in range(count):
        s = target[found[n, 0]]
        arcs[places[s]], rows[places[s]] = found[n, 0], found[n, 1]
        places[s] += 1
    return arcs, rows, starts


@kernel
def repriced(
    new: Floats, atoms: int, bounds: Ints, first: Indices, target: Indices, cost: Floats, flow: Floats
) -> Floats:
    """Replace a block's costs by new ones, which begin at its first arc.

    Returns:
        By measure of the block and atom: the flow times the rise of its cost, and the flow.
    """
    sums = np.zeros((2, len(bounds) - 1, atoms))
    for segment in range(len(bounds) - 1):
        for e in range(first[bounds[segment]], first[bounds[segment + 1]]):
            if flow[e] > 0 and target[e] < atoms:
                sums[0, segment, target[e]] += flow[e] * (new[e - first[0]] - cost[e])
                sums[1, segment, target[e]] += flow[e]
            cost[e] = new[e - first[0]]
    return sums
