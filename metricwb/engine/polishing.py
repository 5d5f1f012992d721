"""Move each atom to the exact centre of the mass that it receives."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.blocks import Block
from metricwb.engine.weights import program_for, solve
from metricwb.metrics.deliveries import Deliveries, Part
from metricwb.metrics.geometry import Move
from metricwb.problem import Problem
from metricwb.solver.newton.shortlist import best_targets
from metricwb.solver.solution import Flows, Solution

_NO_FLOWS = Flows(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


def routed_centres(problem: Problem, support: Points, routing: Floats, flows: Flows = _NO_FLOWS) -> Move:
    """Find the centres without lists. A point not in ``flows`` goes to its best target under ``routing``."""
    program, geometry = program_for(problem, support), problem.cost.geometry
    routing = np.ascontiguousarray(routing[:, : program.targets])
    factor = np.outer(program.shares, np.ones(len(support) + 1))

    def fold(visit: Callable[[Deliveries], Part], combine: Callable[[Sequence[Part]], Part]) -> Part:
        return program.fold(partial(_visit_routed, visit, routing, flows, factor), combine)

    move = geometry.step if geometry.steps_to_centres else geometry.centres
    return move(support, fold, problem.kept_count, problem.threads)


def polished(
    problem: Problem, support: Points, guess: Floats | None, rounds: int, tolerance: float
) -> tuple[Points, Solution]:
    """Alternate exact weights and exact centres. The cost never rises beyond rounding."""
    solution = solve(problem, support, guess=guess)
    for _ in range(rounds):
        moved, saving = routed_centres(problem, support, solution.routing, solution.flows)
        if saving <= tolerance * solution.cost:
            break
        before, rival = solution.cost, solve(problem, moved, guess=solution.potentials)
        if rival.cost <= (1 + 1e-14) * before:  # The last digits of a centre save less than rounding.
            support, solution = moved, rival
        if rival.cost >= before:
            break
    return support, solution


def _visit_routed(
    visit: Callable[[Deliveries], Part],
    routing: Floats,
    flows: Flows,
    factor: Floats,
    costs: Floats,
    block: Block,
) -> Part:
    """Give each point an arc to its best target, followed by its listed flows, which then replace that."""
    listed, rows = flows.within(block.start, len(block.mass)), np.arange(len(block.mass))
    whole = block.mass.copy()
    whole[listed.point] = 0.0
    pairs = zip((rows, best_targets(routing, costs, block), whole), listed, strict=True)
    row, target, flow = (np.insert(own, listed.point + 1, more) for own, more in pairs)
    first = np.append(0, np.cumsum(np.bincount(row))).astype(np.uint32)
    cost = costs[np.minimum(target, len(costs) - 1), row]
    arcs = first, target.astype(np.uint32), cost, flow
    return visit(Deliveries(block.points, block.row_owners(), block.bounds, *arcs, factor))
