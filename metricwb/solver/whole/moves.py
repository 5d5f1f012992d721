"""Every point whole at its main target, and the moves to other targets that cost least."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import Block
from metricwb.solver.newton.program import Program
from metricwb.solver.newton.shortlist import best_targets
from metricwb.solver.solution import Flows, Solution

_MOVES_OF_A_SPLIT_POINT = 8  # Tuned.


class Moves(NamedTuple):
    """Points that may go from the target ``source`` to ``target``, at an ``extra`` cost for a unit of mass.

    Attributes:
        margin: The extra cost beyond the difference of the potentials.
    """

    owner: Ints
    point: Ints
    mass: Floats
    source: Ints
    target: Ints
    extra: Floats
    margin: Floats

    def only(self, chosen: Ints | slice) -> "Moves":
        return Moves._make(field[chosen] for field in self)


class Placement(NamedTuple):
    """What the measures bring to each target and pay, before any move, and the moves, sorted by measure."""

    arrived: Floats
    paid: Floats
    moves: Moves

    def after(self, taken: Moves) -> tuple[Floats, Floats]:
        """Return what arrives and what is paid once these moves are made."""
        arrived = self.arrived.copy()
        np.add.at(arrived, (taken.owner, taken.target), taken.mass)
        np.subtract.at(arrived, (taken.owner, taken.source), taken.mass)
        return arrived, self.paid + np.bincount(taken.owner, taken.mass * taken.extra, len(self.paid))


def unsplit(flows: Flows) -> Flows:
    """Return each listed point whole at the target that takes most of it."""
    order = np.lexsort((-flows.mass, flows.point))
    point, first, inverse = np.unique(flows.point[order], return_index=True, return_inverse=True)
    return Flows(
        point, flows.target[order][first], np.bincount(inverse, flows.mass[order]).astype(np.float64)
    )


def mass_ranges(program: Program) -> Floats:
    """Return the least and the greatest positive mass of each measure, as two rows."""
    lowest, highest = program.blocks.fold(partial(_ranges, len(program.sizes)), partial(np.min, axis=0))
    return np.array([lowest, -highest])


def _ranges(measures: int, block: Block) -> Floats:
    ranges, mass = np.full((2, measures), np.inf), np.where(block.mass > 0, block.mass, np.nan)
    for own, values in zip(ranges, (mass, -mass), strict=True):
        own[block.owners] = np.fmin(np.fmin.reduceat(values, block.bounds[:-1]), np.inf)
    return ranges


def placement(program: Program, solution: Solution, counts: Floats, forbidden: float) -> Placement:
    """List about ``counts[j]`` moves of measure j into each target and out of each, and all of split points.

    No move ends at a cost of ``forbidden`` or more.
    """
    routing, potentials = (
        each[:, : program.targets].copy() for each in (solution.routing, solution.potentials)
    )
    split = np.flatnonzero(np.diff(solution.flows.point) == 0)
    flows = unsplit(solution.flows), solution.flows.point[split]
    visit = partial(_of_block, routing, potentials, *flows, counts / program.sizes, forbidden)
    arrived, paid, moves = program.fold(visit, _joined)
    return Placement(arrived, paid, moves.only(np.argsort(moves.owner, kind="stable")))


def _of_block(
    routing: Floats,
    potentials: Floats,
    listed: Flows,
    split: Ints,
    rates: Floats,
    forbidden: float,
    costs: Floats,
    block: Block,
) -> Placement:
    source, owner, rows = best_targets(routing, costs, block), block.row_owners(), np.arange(len(block.mass))
    own = listed.within(block.start, len(rows))
    source[own.point] = own.target
    costs = np.vstack([costs, np.zeros((potentials.shape[1] - len(costs), len(rows)))])
    margins = costs - potentials[owner].T
    margins -= margins[source, rows]
    margins[source, rows], margins[:, block.mass == 0], margins[costs >= forbidden] = np.inf, np.inf, np.inf

    is_listed = np.zeros(margins.shape, bool)
    for j, (low, high) in zip(block.owners, pairwise(block.bounds), strict=True):
        _mark_cheapest(
            margins[:, low:high],
            source[low:high],
            int(np.ceil(rates[j] * (high - low))),
            is_listed[:, low:high],
        )
    torn = np.flatnonzero(np.isin(block.start + rows, split))
    is_listed[np.argsort(margins[:, torn], axis=0)[:_MOVES_OF_A_SPLIT_POINT], torn] = True
    row, target = np.nonzero((is_listed & (margins < np.inf)).T)

    paid, arrived = costs[source, rows], np.zeros(potentials.shape)
    np.add.at(arrived, (owner, source), block.mass)
    fields = block.mass[row], source[row], target, costs[target, row] - paid[row], margins[target, row]
    totals = np.bincount(owner, block.mass * paid, len(potentials)).astype(np.float64)
    return Placement(arrived, totals, Moves(owner[row], block.start + row, *fields))


def _mark_cheapest(margins: Floats, source: Ints, count: int, is_listed: Floats) -> None:
    if count >= len(source):
        is_listed[:] = True
        return
    np.put_along_axis(is_listed, np.argpartition(margins, count, axis=1)[:, :count], True, axis=1)
    order = np.lexsort((margins.min(axis=0), source))
    leaving = order[np.arange(len(order)) - np.searchsorted(source[order], source[order]) < count]
    is_listed[margins[:, leaving].argmin(axis=0), leaving] = True


def _joined(parts: Sequence[Placement]) -> Placement:
    arrived, paid, moves = zip(*parts, strict=True)
    fields = (np.concatenate(field) for field in zip(*moves, strict=True))
    return Placement(np.sum(arrived, axis=0), np.sum(paid, axis=0), Moves(*fields))
