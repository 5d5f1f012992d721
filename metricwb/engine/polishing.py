"""Lloyd's algorithm for the barycenter (Cuturi and Doucet, 2014): alternate exact weights and exact centres.

With the measures' weights ``lam`` and the flows x of an optimal plan for the present atoms, atom s moves to::

    argmin over y of  sum_j lam[j] * sum_{i in j} x[i, s] * cost(y, point i)

The old plan stays feasible, so solving the outlier LP again cannot raise the cost. The problem's fixed atoms
come first, and never move.

A plan is read in the compact form of ``lp/solution.py``: some points have listed flows, and any other goes to
the target of least ``cost - routing``, where ``routing`` has the shape (m, k + 1). It is unfolded one block
of points at a time, so the points may be too many to gather, or lie on Dask workers.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.blocks import Block
from metricwb.engine.weights import program_for, solve
from metricwb.geometry.base import MovedSupport
from metricwb.geometry.sparse_plan import Part, SparsePlan
from metricwb.lp.arcs import Arcs
from metricwb.lp.nearest import best_targets
from metricwb.lp.solution import Flows, Solution
from metricwb.problem import Problem

_NO_FLOWS = Flows(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
# A limit of correctness. The last digits of a centre save less than this rounding error of the cost.
_COST_ROUNDING = 1e-14


def routed_centres(
    problem: Problem, support: Points, routing: Floats, flows: Flows = _NO_FLOWS
) -> MovedSupport:
    """Return the centres of the atoms' cells under a compact plan, and what moving there saves."""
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
    """Alternate for at most so many rounds, until a move saves at most the share ``tolerance`` of the cost.

    ``guess`` holds potentials from which the first solve starts. Return the atoms, with their exact weights.
    """
    solution = solve(problem, support, guess=guess)
    for _ in range(rounds):
        moved, saving = routed_centres(problem, support, solution.routing, solution.flows)
        if saving <= tolerance * solution.cost:
            break
        before = solution.cost
        after = solve(problem, moved, guess=solution.potentials)
        if after.cost <= (1 + _COST_ROUNDING) * before:
            support, solution = moved, after
        if after.cost >= before:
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
    """Unfold one block's plan, and visit it. ``factor[j, s]`` is the weight of a flow from measure j."""
    listed = flows.within(block.start, len(block.mass))
    arcs, flow = _unfolded(costs, best_targets(routing, costs, block), block.mass, listed)
    return visit(SparsePlan(block.points, block.row_owners(), block.bounds, arcs, flow, factor))


def _unfolded(costs: Floats, best: Ints, mass: Floats, listed: Flows) -> tuple[Arcs, Floats]:
    """Return arcs and their flows: each point's listed ones, or else one arc to its target in ``best``."""
    listed_counts = np.bincount(listed.point, minlength=len(mass))
    counts = np.maximum(listed_counts, 1)
    point = np.repeat(np.arange(len(mass)), counts)
    target, flow = best[point], mass[point]
    is_listed = listed_counts[point] > 0
    target[is_listed], flow[is_listed] = listed.target, listed.mass
    cost = np.where(target < len(costs), costs[np.minimum(target, len(costs) - 1), point], 0.0)
    return Arcs.from_counts(counts, target, cost), flow
