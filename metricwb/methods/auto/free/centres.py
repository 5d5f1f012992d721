"""Move each atom to the exact centre of the mass that it receives."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.blocks import Block, in_threads
from metricwb.engine.routing import block_flows
from metricwb.methods.auto.arcs import Arcs
from metricwb.methods.auto.free import coordinates
from metricwb.metrics.squared import compiled_form
from metricwb.problem import Problem
from metricwb.solver.newton.shortlist import best_targets
from metricwb.solver.solution import Flows, Solution

_NO_FLOWS = Flows(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
_POINTS_FOR_THREADS = 20_000  # Tuned.


class Move(NamedTuple):
    """New places for the atoms, and what they save while the flows stay as they are."""

    support: Points
    saving: float


class Deliveries(NamedTuple):
    """Flows into atoms, a row each. Masses include the measures' weights; costs are for a unit of mass."""

    points: Points
    atom: Ints
    mass: Floats
    cost: Floats


def centres(problem: Problem, support: Points, delivered: Deliveries, threads: int) -> Move:
    """Ask the metric for each atom's centre. An atom stays if it receives nothing, or would save nothing."""
    order = np.argsort(delivered.atom, kind="stable")
    cells = np.split(order, np.searchsorted(delivered.atom[order], np.arange(1, len(support))))

    def improve(s: int) -> tuple[Points, float]:
        rows = cells[s]
        if len(rows) and s >= problem.kept_count:
            points, mass = delivered.points[rows], delivered.mass[rows]
            found = problem.cost.centre(points, mass)[None]
            saving = float(np.sum(mass * (delivered.cost[rows] - problem.cost(found, points)[0])))
            if saving > 0:
                return found, saving
        return support[s : s + 1], 0.0

    improved = in_threads(improve, range(len(support)), threads if len(order) > _POINTS_FOR_THREADS else 1)
    return Move(np.concatenate([found for found, _ in improved]), sum(saving for _, saving in improved))


def routed_centres(problem: Problem, support: Points, routing: Floats, flows: Flows = _NO_FLOWS) -> Move:
    """Find the centres in one pass. A point not in ``flows`` goes to its best target under ``routing``."""
    program = engine.program_for(problem, support)
    routing = np.ascontiguousarray(routing[:, : program.targets])
    if not problem.cost.uses_mean:
        delivered = program.fold(partial(_deliveries, routing, flows, program.shares), _joined)
        return centres(problem, support, delivered, problem.threads)
    atoms = np.array(support, dtype=np.float64, order="C")
    sums = program.fold(partial(_pulls, routing, flows, program.shares, atoms), partial(np.sum, axis=0))
    sums[: problem.kept_count] = 0.0
    step, saving = coordinates.steps(sums, 2.0)
    return Move(support + step, saving)


def polished(
    problem: Problem, support: Points, guess: Floats | None, rounds: int, tolerance: float
) -> tuple[Points, Solution]:
    """Alternate exact weights and exact centres. The cost never rises beyond rounding."""
    solution = engine.solve(problem, support, guess=guess)
    for _ in range(rounds):
        moved, saving = routed_centres(problem, support, solution.routing, solution.flows)
        if saving <= tolerance * solution.cost:
            break
        before, rival = solution.cost, engine.solve(problem, moved, guess=solution.potentials)
        if rival.cost <= (1 + 1e-14) * before:  # The last digits of a centre save less than rounding.
            support, solution = moved, rival
        if rival.cost >= before:
            break
    return support, solution


def _deliveries(routing: Floats, flows: Flows, shares: Floats, costs: Floats, block: Block) -> Deliveries:
    listed = flows.within(block.start, len(block.mass))
    row, atom, mass = block_flows(best_targets(routing, costs, block), block.mass, listed, len(costs))
    return Deliveries(block.points[row], atom, mass * shares[block.row_owners()[row]], costs[atom, row])


def _joined(parts: Sequence[Deliveries]) -> Deliveries:
    return Deliveries(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def _pulls(
    routing: Floats, flows: Flows, shares: Floats, atoms: Floats, costs: Floats, block: Block
) -> Floats:
    def summed(rows: slice | Ints, target: Ints, mass: Floats) -> Floats:
        points, first = compiled_form(block.points[rows]), np.arange(len(target) + 1, dtype=np.uint32)
        arcs = Arcs(first, target.astype(np.uint32), mass, mass)  # The mean needs no costs.
        return coordinates.pulls(atoms, points, 2.0, owner[rows], factor, *arcs)

    row, atom, mass = flows.within(block.start, len(block.mass))
    owner, whole, factor = block.row_owners(), block.mass.copy(), np.outer(shares, np.ones(len(atoms)))
    whole[row] = 0.0
    return summed(slice(None), best_targets(routing, costs, block), whole) + summed(row, atom, mass.copy())
