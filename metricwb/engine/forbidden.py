"""Forbidden pairs: points and atoms at an infinite distance.

The LP gives such a pair a large finite cost, its *price* (the big-M method), so that it has a solution.
A solution that still moves mass at that price is no plan of the user's problem, and is refused here.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.blocks import Block
from metricwb.base.wording import abridged
from metricwb.engine.routing import Router, block_flows
from metricwb.errors import InputError
from metricwb.lp.constraints import messages
from metricwb.lp.solution import Solution
from metricwb.lp.tolerances import LEAST_FLOW, LEAST_SHARE, MASS_ROUNDING
from metricwb.problem import Problem

#: The error names at most this many points of a measure.
_NAMED_POINTS = 5


class UnreachableError(InputError):
    """No plan was found that avoids the forbidden pairs."""


class ForbiddenFlow(NamedTuple):
    """What a plan moves over forbidden pairs.

    Attributes:
        mass: (m, k) The mass, by measure and atom.
        points: For each measure that has such mass, by its position, the first few of its points as text.
    """

    mass: Floats
    points: dict[int, list[str]]


def lp_price(problem: Problem) -> float | None:
    """Return a price that excludes a forbidden pair even in the measure of least weight.

    None means that the cost's own price, ``cost.unreachable``, is enough.
    """
    price = problem.cost.unreachable
    measure_weights = np.maximum(problem.measure_weights, LEAST_SHARE)
    ratio = float(measure_weights.max() / measure_weights.min())
    return None if price is None or ratio == 1 else price * ratio


def router_of(problem: Problem, support: Points, solution: Solution) -> Router:
    """Return the function that gives each point's target in a solution."""
    return Router(problem.cost, support, solution.routing, solution.flows, lp_price(problem))


def mass_at_price(
    problem: Problem, support: Points, solution: Solution, price: float | None
) -> ForbiddenFlow:
    """Return what a solution moves over the pairs that cost ``price`` or more. With None there are none."""
    if price is None:
        return ForbiddenFlow(np.zeros((len(problem.sizes), len(support))), {})
    return problem.blocks.fold(partial(_in_block, router_of(problem, support, solution), price), _summed)


def _in_block(router: Router, price: float, block: Block) -> ForbiddenFlow:
    listed = router.flows.within(block.start, len(block.mass))
    row, atom, flow = block_flows(router(block), block.mass, listed, len(router.support))
    is_forbidden = router.cost(router.support, block.points)[atom, row] >= price
    owners = block.row_owners()
    mass = np.zeros((len(router.routing), len(router.support)))
    np.add.at(mass, (owners[row], atom), flow * is_forbidden)
    rows = np.unique(row[is_forbidden & (flow > LEAST_FLOW)])
    points = {
        j: [abridged(point) for point in block.points[rows[owners[rows] == j][:_NAMED_POINTS]]]
        for j in np.unique(owners[rows]).tolist()
    }
    return ForbiddenFlow(mass, points)


def _summed(parts: Sequence[ForbiddenFlow]) -> ForbiddenFlow:
    points: dict[int, list[str]] = {}
    for part in parts:
        for j, own in part.points.items():
            points[j] = [*points.get(j, []), *own][:_NAMED_POINTS]
    return ForbiddenFlow(np.sum([part.mass for part in parts], axis=0), points)


def is_stranded(flow: ForbiddenFlow) -> bool:
    """Tell whether some measure moves more mass over forbidden pairs than rounding explains."""
    return bool(flow.mass.sum(axis=1).max() > MASS_ROUNDING)


def require_reachable(problem: Problem, support: Points, solution: Solution) -> None:
    """Refuse a solution that moves mass over a forbidden pair."""
    flow = mass_at_price(problem, support, solution, problem.cost.unreachable)
    if not is_stranded(flow):
        return
    # A plan on allowed pairs costs at most the largest finite cost. So a dual bound above that is a proof.
    is_proven = solution.cost * (1 - solution.gap) > problem.cost.largest_allowed
    finding = "no plan onto these atoms" if is_proven else "no plan was found, onto these atoms, that"
    raise refusal(problem, flow, f"{finding} {task_of(problem)}", "choose other atoms")


def task_of(problem: Problem) -> str:
    """Say what a feasible plan does, in words that follow "a plan that"."""
    if problem.cost.compares_points:
        task = "uses only the paths of this disconnected space"
    else:
        task = "avoids the table's forbidden pairs"
    return ", ".join([task, *messages.conditions(problem.constraints)])


def refusal(problem: Problem, flow: ForbiddenFlow, finding: str, remedy: str) -> UnreachableError:
    """Return the error for a solution with this flow. It names the measure that has the most of it."""
    worst = int(flow.mass.sum(axis=1).argmax())
    points = dict.fromkeys(flow.points.get(worst, ()))
    examples = f" (such as {', '.join(points)})" if points else ""
    remedies = messages.remedies(problem.constraints, float(flow.mass.max(axis=0).sum()), remedy)
    last = "connect the components" if problem.cost.compares_points else "allow more pairs"
    return UnreachableError(
        f"measure {problem.names[worst]!r} has mass {flow.mass[worst].sum():.3g}{examples} that is "
        f"unreachable: {finding}; {', '.join(remedies)}, or {last}"
    )
