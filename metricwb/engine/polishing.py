"""Move each atom to the exact centre of the mass that it receives."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from metricwb.base.arrays import Floats, Indices, Ints, Points
from metricwb.base.blocks import Block
from metricwb.base.compiled import kernel
from metricwb.engine.weights import program_for, solve
from metricwb.geometry.base import Move
from metricwb.geometry.sparse_plan import Part, SparsePlan
from metricwb.lp.arcs import Arcs
from metricwb.lp.nearest import best_targets
from metricwb.lp.solution import Flows, Solution
from metricwb.problem import Problem

_NO_FLOWS = Flows(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


def routed_centres(problem: Problem, support: Points, routing: Floats, flows: Flows = _NO_FLOWS) -> Move:
    """Find the centres without lists. A point not in ``flows`` goes to its best target under ``routing``."""
    program, geometry = program_for(problem, support), problem.cost.geometry
    routing = np.ascontiguousarray(routing[:, : program.targets])
    factor = np.outer(program.measure_weights, np.ones(len(support) + 1))

    def fold(visit: Callable[[SparsePlan], Part], combine: Callable[[Sequence[Part]], Part]) -> Part:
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
    visit: Callable[[SparsePlan], Part],
    routing: Floats,
    flows: Flows,
    factor: Floats,
    costs: Floats,
    block: Block,
) -> Part:
    listed = flows.within(block.start, len(block.mass))
    first, target, cost, flow = _arcs(costs, best_targets(routing, costs, block), block.mass.copy(), *listed)
    return visit(
        SparsePlan(block.points, block.row_owners(), block.bounds, Arcs(first, target, cost), flow, factor)
    )


@kernel
def _arcs(
    costs: Floats, best: Ints, mass: Floats, listed_point: Ints, listed_target: Ints, listed_mass: Floats
) -> tuple[Indices, Indices, Floats, Floats]:
    """Give each point its listed flows, or else one arc to its best target."""
    room, e, n = len(mass) + len(listed_point), 0, 0
    first, target = np.zeros(len(mass) + 1, np.uint32), np.empty(room, np.uint32)
    cost, flow = np.empty(room), np.empty(room)
    for i in range(len(mass)):
        while n < len(listed_point) and listed_point[n] == i:
            target[e], flow[e], e, n = listed_target[n], listed_mass[n], e + 1, n + 1
        if e == first[i]:
            target[e], flow[e], e = best[i], mass[i], e + 1
        for arc in range(first[i], e):
            cost[arc] = costs[target[arc], i] if target[arc] < len(costs) else 0.0
        first[i + 1] = e
    return first, target, cost, flow
