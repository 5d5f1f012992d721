"""A sparse transport plan from points to atoms, in the form in which a geometry reads it to move the atoms.

The plan is held by blocks of consecutive points, which may lie in other threads or on other machines. A
``SparsePlan`` is one block's part: for each point a few arcs, each with a target, a unit cost and a flow. The
targets 0 to k - 1 are the atoms, and target k is the outlier target. A ``Fold`` is a map-reduce over all
blocks, so a geometry that needs only sums over the points never gathers them.

The *mass* of an arc from a point of measure j to atom s is ``flow * factor[j, s]``, and the objective is the
sum over the arcs of mass times cost. For a feasible plan ``factor[j, s]`` is the measure's weight ``lam[j]``.
During the search the loads are not yet feasible, and the factor also rescales them to feasible values.

A plan is sorted by point. ``PlanByAtom`` holds those of its arcs that carry flow to an atom, sorted by atom,
so that each atom's cell is one slice of its arrays.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.blocks import in_threads
from metricwb.base.compiled import kernel
from metricwb.lp.arcs import Arcs

#: What one block contributes to a fold.
Part = TypeVar("Part")


class PlanByAtom(NamedTuple):
    """The arcs that carry flow to atoms. A point that splits its mass appears once for each of its atoms.

    Attributes:
        points: (arcs, ...) The point of each arc.
        mass: (arcs,) Its mass.
        cost: (arcs,) Its unit cost, at the present place of its atom.
        starts: (k + 1,) The cell of atom s is ``starts[s]:starts[s + 1]``. It may be empty.
    """

    points: Points
    mass: Floats
    cost: Floats
    starts: Ints

    @classmethod
    def joined(cls, parts: Sequence["PlanByAtom"]) -> "PlanByAtom":
        """Return the cells of several blocks as one. Within a cell, the blocks keep their order."""
        order = np.argsort(np.concatenate([part.atoms() for part in parts]), kind="stable")
        return cls(
            np.concatenate([part.points for part in parts])[order],
            np.concatenate([part.mass for part in parts])[order],
            np.concatenate([part.cost for part in parts])[order],
            np.sum([part.starts for part in parts], axis=0),
        )

    def atoms(self) -> Ints:
        """Return (arcs,): the atom of each arc."""
        return np.arange(len(self.starts) - 1).repeat(self.starts[1:] - self.starts[:-1])

    def of(self, atom: int) -> slice:
        """Return the arcs of one atom."""
        return slice(self.starts[atom], self.starts[atom + 1])

    def totals(self, values: Floats) -> Floats:
        """Return (k,): the sum over each cell of ``values``, which has one entry for each arc."""
        return np.bincount(self.atoms(), values, len(self.starts) - 1).astype(np.float64, copy=False)


@dataclass(eq=False)
class SparsePlan:
    """The flows from one block of n points.

    Its arrays may be views of those of the whole plan. So ``owner`` and ``arcs.first`` may go on beyond the
    block's points, and the block's first arc is ``arcs.first[0]``, which need not be 0.

    Attributes:
        points: (n, ...) The points.
        owner: (n or more,) The measure of each point.
        bounds: (segments + 1,) A *segment* is the block's points of one measure: ``bounds[t]:bounds[t + 1]``.
        arcs: Point i has the arcs ``arcs.first[i]:arcs.first[i + 1]``, with ``arcs.target`` and
            ``arcs.cost``. If it has an arc to the outlier target, that comes first in a plan whose costs are
            refreshed.
        flow: The flow on each arc, indexed like ``arcs.target``.
        factor: (m, k + 1) What turns a flow into a mass.
    """

    points: Points
    owner: Ints
    bounds: Ints
    arcs: Arcs
    flow: Floats
    factor: Floats

    @classmethod
    def to_one_atom(cls, points: Points, weights: Floats, costs: Floats) -> "SparsePlan":
        """Return the plan of one measure, whose points send their weights to atom 0 at these unit costs."""
        count = len(points)
        arcs = Arcs(np.arange(count + 1, dtype=np.uint32), np.zeros(count, np.uint32), costs)
        flow = np.array(weights, dtype=np.float64)
        return cls(points, np.zeros(count, np.int64), np.array([0, count]), arcs, flow, np.ones((1, 2)))

    @cached_property
    def cells(self) -> PlanByAtom:
        """The arcs that carry flow to an atom, sorted by atom."""
        arcs, rows, starts = self.by_atom(np.ones(self.factor.shape[1] - 1, bool), only_used=True)
        mass = self.flow[arcs] * self.factor[self.owner[rows], self.arcs.target[arcs]]
        return PlanByAtom(self.points.take(rows, axis=0), mass, self.arcs.cost[arcs], starts)

    def by_atom(self, wanted: NDArray[np.bool_], only_used: bool) -> tuple[Ints, Ints, Ints]:
        """Sort the arcs into the atoms of the mask ``wanted`` by atom. ``only_used`` skips those of flow 0.

        Returns:
            The number of each arc, the number of its point, and ``starts`` as in ``PlanByAtom``.
        """
        targets = np.zeros(len(wanted) + 1, bool)
        targets[:-1] = wanted
        return _by_atom(self.arcs, self.flow, len(self.points), targets, only_used)

    def replace_costs(self, new: Floats, k: int) -> Floats:
        """Overwrite the unit costs. ``new`` has an entry for each arc of the block, from its first.

        Returns:
            (2, segments, k) For each segment and atom: the sum of ``flow * (new - old)``, and that of the
            flow. Their ratio is the mean rise in cost, by which the search shifts the atom's potential.
        """
        return _replace_costs(self.arcs, self.flow, self.bounds, new, k)


class Fold(Protocol):
    """A map-reduce over all blocks of a plan."""

    def __call__(
        self, visit: Callable[[SparsePlan], Part], combine: Callable[[Sequence[Part]], Part], /
    ) -> Part:
        """Apply ``visit`` to each block, and ``combine`` to the results in the order of the blocks."""


def fold_over(blocks: Sequence[SparsePlan], threads: int = 1) -> Fold:
    """Return the fold over blocks that lie in this process."""

    def fold(visit: Callable[[SparsePlan], Part], combine: Callable[[Sequence[Part]], Part]) -> Part:
        return visit(blocks[0]) if len(blocks) == 1 else combine(in_threads(visit, blocks, threads))

    return fold


def added(parts: Sequence[Floats]) -> Floats:
    """Return the sum of arrays: the usual ``combine`` of a fold."""
    return sum(parts[1:], parts[0])


@kernel
def _by_atom(
    arcs: Arcs, flow: Floats, points: int, wanted: NDArray[np.bool_], only_used: bool
) -> tuple[Ints, Ints, Ints]:
    """Select the arcs into ``wanted`` targets, of shape (k + 1,), and order them by a counting sort."""
    first, target = arcs.first, arcs.target
    selected = np.empty((first[points] - first[0] + 1, 2), np.uint32)  # Rows of an arc and its point.
    count = 0
    for i in range(points):
        for e in range(first[i], first[i + 1]):
            # To avoid a branch, every arc is written. One that is not counted is overwritten by the next.
            selected[count, 0] = e
            selected[count, 1] = i
            count += wanted[target[e]] & ((flow[e] > 0) | (not only_used))
    starts = np.zeros(len(wanted), np.int64)
    for n in range(count):
        starts[target[selected[n, 0]] + 1] += 1
    for s in range(1, len(starts)):
        starts[s] += starts[s - 1]
    sorted_arcs = np.empty(count, np.int64)
    sorted_points = np.empty(count, np.int64)
    next_place = starts.copy()
    for n in range(count):
        s = target[selected[n, 0]]
        sorted_arcs[next_place[s]] = selected[n, 0]
        sorted_points[next_place[s]] = selected[n, 1]
        next_place[s] += 1
    return sorted_arcs, sorted_points, starts


@kernel
def _replace_costs(arcs: Arcs, flow: Floats, bounds: Ints, new: Floats, k: int) -> Floats:
    first, target, cost = arcs
    sums = np.zeros((2, len(bounds) - 1, k))
    for segment in range(len(bounds) - 1):
        for e in range(first[bounds[segment]], first[bounds[segment + 1]]):
            if flow[e] > 0 and target[e] < k:
                sums[0, segment, target[e]] += flow[e] * (new[e - first[0]] - cost[e])
                sums[1, segment, target[e]] += flow[e]
            cost[e] = new[e - first[0]]
    return sums
