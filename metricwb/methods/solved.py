"""Proposals from supports whose weights are solved already."""

from dataclasses import replace

import numpy as np

from metricwb import engine
from metricwb.arrays import Points
from metricwb.methods.protocol import Proposal
from metricwb.problem import Problem
from metricwb.solver.solution import Flows, Solution


def solved_proposal(support: Points, solution: Solution, k: int) -> Proposal:
    """Propose the atoms that carry weight, and say so if they are more than k."""
    used = np.flatnonzero(solution.weights > 0)
    point, target, mass = solution.flows
    potentials, routing = (
        np.ascontiguousarray(table[:, [*used, -1]]) for table in (solution.potentials, solution.routing)
    )
    solution = replace(
        solution,
        weights=solution.weights[used],
        potentials=potentials,
        routing=routing,
        flows=Flows(point, np.searchsorted(used, target), mass),
    )
    relaxed = f"{len(used)} atoms, not {k}" if len(used) > k else None
    return Proposal(support[used], relaxed=relaxed, _solution=solution)


def cost_of(problem: Problem, proposal: Proposal) -> float:
    """Return the cost of a proposal that keeps the budget."""
    return (proposal._solution or engine.solve(problem, proposal.support)).cost
