"""The initial assignment of LP rounding, and the candidate moves, chosen by their reduced costs.

There are m measures of mass 1, and t *targets*: the k atoms and, if mass may be left out, the outlier target,
which costs 0. A measure's *load* at a target is the mass that it sends there. The *relaxation* is an optimal
solution of the outlier LP (:class:`Program`), in which a point may be split among several targets.

The *initial assignment* sends each point to the target that takes most of it in the relaxation. A *move*
sends point i of measure j from that target a to another target b. With the costs c and the relaxation's
potentials g, of the shape (m, t), a unit of mass then pays::

    extra cost   = c[i, b] - c[i, a]
    reduced cost = (c[i, b] - g[j, b]) - (c[i, a] - g[j, a])        at least 0, by complementary slackness

A good integral plan seldom makes a move of high reduced cost. So only these *candidates* are listed, for the
integer programs (``programs.py``) to choose from. For each measure and target, they are:

- the moves of least reduced cost into the target;
- the best move of each of the points that can leave the target at the least reduced cost;
- the best few moves of every point that the relaxation splits.

All this takes one fold over the blocks of points. Each block lists candidates in proportion to its size.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import Block
from metricwb.lp.nearest import best_targets
from metricwb.lp.program import Program
from metricwb.lp.solution import Flows, Solution

_MOVES_OF_A_SPLIT_POINT = 8  # Tuned: the candidates of each point that the relaxation splits.


class PointMoves(NamedTuple):
    """A list of moves. Each array has one entry a move, and a point may have several moves.

    Attributes:
        measure: The measure of the point.
        point: Its number among the points of all measures.
        mass: Its mass.
        source: Its target in the initial assignment.
        target: Its target after the move.
        extra_cost: For a unit of mass, as defined above.
        reduced_cost: Likewise.
    """

    measure: Ints
    point: Ints
    mass: Floats
    source: Ints
    target: Ints
    extra_cost: Floats
    reduced_cost: Floats

    @property
    def size(self) -> int:
        return len(self.point)

    def only(self, chosen: Ints | slice) -> "PointMoves":
        """Return the moves at these positions."""
        return PointMoves._make(field[chosen] for field in self)


class InitialAssignment(NamedTuple):
    """Each point at the target that takes most of it.

    Attributes:
        loads: (m, t)
        costs: (m,) Each measure's sum of mass times cost.
        moves: The candidate moves, sorted by measure.
    """

    loads: Floats
    costs: Floats
    moves: PointMoves

    def loads_after(self, made: PointMoves) -> Floats:
        """Return the loads after these moves, of which each point has at most one."""
        loads = self.loads.copy()
        np.add.at(loads, (made.measure, made.target), made.mass)
        np.subtract.at(loads, (made.measure, made.source), made.mass)
        return loads

    def costs_after(self, made: PointMoves) -> Floats:
        """Return the measures' costs after these moves."""
        return self.costs + np.bincount(made.measure, made.mass * made.extra_cost, len(self.costs))


class PointMasses(NamedTuple):
    """The least and the greatest positive mass of a point, and the number of such points. Shapes (m,)."""

    lightest: Floats
    heaviest: Floats
    points: Ints

    @property
    def is_uniform(self) -> NDArray[np.bool_]:
        """Whether all points of a measure that have mass have the same."""
        return np.asarray(self.lightest == self.heaviest)


def point_masses(program: Program) -> PointMasses:
    """Summarise the masses of each measure, in one pass that needs no costs."""
    return program.blocks.fold(partial(_masses_of_block, len(program.sizes)), _joined_masses)


def _masses_of_block(measures: int, block: Block) -> PointMasses:
    masses = PointMasses(np.full(measures, np.inf), np.zeros(measures), np.zeros(measures, np.int64))
    has_mass = block.mass > 0
    firsts = block.bounds[:-1]
    masses.lightest[block.owners] = np.minimum.reduceat(np.where(has_mass, block.mass, np.inf), firsts)
    masses.heaviest[block.owners] = np.maximum.reduceat(block.mass, firsts)
    masses.points[block.owners] = np.add.reduceat(has_mass.astype(np.int64), firsts)
    return masses


def _joined_masses(parts: Sequence[PointMasses]) -> PointMasses:
    lightest, heaviest, points = zip(*parts, strict=True)
    return PointMasses(np.min(lightest, axis=0), np.max(heaviest, axis=0), np.sum(points, axis=0))


def to_main_targets(flows: Flows) -> Flows:
    """Return flows that send all the mass of each listed point to the target that takes most of it."""
    order = np.lexsort((-flows.mass, flows.point))
    point, first, inverse = np.unique(flows.point[order], return_index=True, return_inverse=True)
    mass = np.bincount(inverse, flows.mass[order]).astype(np.float64)
    return Flows(point, flows.target[order][first], mass)


def initial_assignment(
    program: Program, relaxation: Solution, counts: Floats, forbidden: float
) -> InitialAssignment:
    """Assign the points, and list about ``counts[j]`` moves of measure j into each target and out of each.

    No move ends at a cost of ``forbidden`` or more, as such a cost marks a forbidden pair.
    """
    flows = relaxation.flows
    visit = partial(
        _assign_block,
        routing=relaxation.routing[:, : program.targets].copy(),
        potentials=relaxation.potentials[:, : program.targets].copy(),
        main_flows=to_main_targets(flows),
        split_points=flows.point[np.flatnonzero(np.diff(flows.point) == 0)],
        moves_per_point=counts / program.sizes,
        forbidden=forbidden,
    )
    loads, costs, moves = program.fold(visit, _joined_assignments)
    return InitialAssignment(loads, costs, moves.only(np.argsort(moves.measure, kind="stable")))


def _assign_block(
    costs: Floats,
    block: Block,
    *,
    routing: Floats,
    potentials: Floats,
    main_flows: Flows,
    split_points: Ints,
    moves_per_point: Floats,
    forbidden: float,
) -> InitialAssignment:
    """Assign the n points of one block, whose costs have the shape (k, n), and list their candidates.

    The relaxation lists the flows of some points only, whose main targets are in ``main_flows``. Any other
    point has the target of least ``c - routing``, where ``routing`` has the shape (m, t) of the potentials.
    """
    measure = block.row_owners()
    rows = np.arange(len(block.mass))
    source = best_targets(routing, costs, block)
    listed = main_flows.within(block.start, len(rows))
    source[listed.point] = listed.target

    outlier_costs = np.zeros((potentials.shape[1] - len(costs), len(rows)))
    costs = np.vstack([costs, outlier_costs])
    reduced = costs - potentials[measure].T
    reduced -= reduced[source, rows]
    # These are no moves: staying, moving a point without mass, and using a forbidden pair.
    reduced[source, rows] = np.inf
    reduced[:, block.mass == 0] = np.inf
    reduced[costs >= forbidden] = np.inf

    is_candidate = np.zeros(reduced.shape, bool)
    for j, (low, high) in zip(block.owners, pairwise(block.bounds), strict=True):
        count = int(np.ceil(moves_per_point[j] * (high - low)))
        is_candidate[:, low:high] = _cheapest_moves(reduced[:, low:high], source[low:high], count)
    split = np.flatnonzero(np.isin(block.start + rows, split_points))
    is_candidate[np.argsort(reduced[:, split], axis=0)[:_MOVES_OF_A_SPLIT_POINT], split] = True
    row, target = np.nonzero((is_candidate & (reduced < np.inf)).T)

    paid = costs[source, rows]
    loads = np.zeros(potentials.shape)
    np.add.at(loads, (measure, source), block.mass)
    moves = PointMoves(
        measure=measure[row],
        point=block.start + row,
        mass=block.mass[row],
        source=source[row],
        target=target,
        extra_cost=costs[target, row] - paid[row],
        reduced_cost=reduced[target, row],
    )
    totals = np.bincount(measure, block.mass * paid, len(potentials)).astype(np.float64)
    return InitialAssignment(loads, totals, moves)


def _cheapest_moves(reduced: Floats, source: Ints, count: int) -> NDArray[np.bool_]:
    """Mark the first two kinds of candidates, ``count`` for each target, in (t, n) reduced costs."""
    if count >= len(source):
        return np.ones(reduced.shape, bool)
    is_marked = np.zeros(reduced.shape, bool)
    np.put_along_axis(is_marked, np.argpartition(reduced, count, axis=1)[:, :count], True, axis=1)
    order = np.lexsort((reduced.min(axis=0), source))
    rank_in_source = np.arange(len(order)) - np.searchsorted(source[order], source[order])
    leaving = order[rank_in_source < count]
    is_marked[reduced[:, leaving].argmin(axis=0), leaving] = True
    return is_marked


def _joined_assignments(parts: Sequence[InitialAssignment]) -> InitialAssignment:
    loads, costs, moves = zip(*parts, strict=True)
    fields = (np.concatenate(field) for field in zip(*moves, strict=True))
    return InitialAssignment(np.sum(loads, axis=0), np.sum(costs, axis=0), PointMoves(*fields))
