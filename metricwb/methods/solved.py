"""Proposals whose weights are solved already, and the way from any proposal to a result."""

from dataclasses import dataclass, field, replace

from metricwb import engine
from metricwb.base.arrays import Points
from metricwb.lp.solution import Solution
from metricwb.methods.protocol import Proposal
from metricwb.problem import Problem
from metricwb.result import Result


@dataclass(frozen=True, eq=False)
class SolvedProposal(Proposal):
    """A proposal that carries the exact weights of its support, which saves solving them again."""

    problem: Problem = field(kw_only=True)
    solved_support: Points = field(kw_only=True)
    solution: Solution = field(kw_only=True)


def solved_proposal(problem: Problem, support: Points, solution: Solution, k: int) -> Proposal:
    """Propose the kept atoms and those that carry weight, and say so if they are more than k."""
    solution, used = solution.without_empty_atoms(problem.kept_count)
    support = support[used]
    relaxed = f"{len(used)} atoms, not {k}" if len(used) > k else None
    return SolvedProposal(
        support, relaxed=relaxed, problem=problem, solved_support=support, solution=solution
    )


def solution_of(problem: Problem, proposal: Proposal) -> Solution:
    """Return the exact weights of a proposal. Those it carries count only for their own problem and atoms."""
    if (
        isinstance(proposal, SolvedProposal)
        and proposal.problem.blocks is problem.blocks
        and proposal.problem.cost is problem.cost
        and proposal.problem.measure_weights is problem.measure_weights
        and proposal.problem.outliers == problem.outliers
        and proposal.problem.weight_limits is problem.weight_limits
        and proposal.problem.balance == problem.balance
        and proposal.problem.capacity is problem.capacity
        and proposal.solved_support is proposal.support
    ):
        return proposal.solution
    return engine.solve(problem, proposal.support)


def cost_of(problem: Problem, proposal: Proposal) -> float:
    """Return the cost of a proposal that keeps the budget."""
    return solution_of(problem, proposal).cost


def result_of(problem: Problem, proposal: Proposal, support: Points, method: str) -> Result:
    """Return the result of a proposal, given its support in the checked form that the metric takes."""
    if proposal.outliers is not None:
        problem = replace(problem, outliers=proposal.outliers)
    problem.report("weights", 0.9)
    solution = solution_of(problem, proposal if isinstance(proposal, SolvedProposal) else Proposal(support))
    return replace(
        engine.answer(problem, support, solution, method),
        guarantee=proposal.guarantee,
        relaxed=proposal.relaxed,
        lower_bound=proposal.lower_bound,
    )
