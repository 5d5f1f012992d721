"""Proposals from supports whose weights are solved already."""

from metricwb import engine
from metricwb.arrays import Points
from metricwb.methods.protocol import Proposal
from metricwb.problem import Problem
from metricwb.solver.solution import Solution


def solved_proposal(support: Points, solution: Solution, k: int) -> Proposal:
    """Propose the atoms that carry weight, and say so if they are more than k."""
    solution, used = solution.without_empty_atoms()
    relaxed = f"{len(used)} atoms, not {k}" if len(used) > k else None
    return Proposal(support[used], relaxed=relaxed, _solution=solution)


def cost_of(problem: Problem, proposal: Proposal) -> float:
    """Return the cost of a proposal that keeps the budget."""
    return (proposal._solution or engine.solve(problem, proposal.support)).cost
