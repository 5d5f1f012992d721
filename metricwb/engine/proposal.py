"""What a method must do: propose a support, with or without its weights."""

from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from metricwb.base.arrays import Points
from metricwb.clustering.protocol import Clusterer
from metricwb.engine.weights import solve
from metricwb.lp.solution import Solution
from metricwb.problem import Problem
from metricwb.result import Guarantee


@dataclass(frozen=True, eq=False)
class Proposal:
    """A support, and what is known about it. The engine then solves the exact weights.

    Attributes:
        support: The atoms: at most k, unless ``relaxed`` says otherwise.
        guarantee: The theorem that covers the proposal, with all that it assumes.
        relaxed: What the proposal exceeds, in words: the number of atoms, or the budget.
        outliers: The larger budget of a relaxed proposal.
        lower_bound: A proven bound on the optimum.
        candidate_count: The size of the set of candidates, such as a net, on which the LP was solved.
    """

    support: Points
    guarantee: Guarantee | None = None
    relaxed: str | None = None
    outliers: tuple[float, float] | None = None
    lower_bound: float | None = None
    candidate_count: int | None = field(default=None, kw_only=True)


@runtime_checkable
class Method(Protocol):
    """A way to choose the atoms."""

    def propose(
        self, problem: Problem, k: int, *, clusterer: Clusterer | None, rng: np.random.Generator
    ) -> Points | Proposal:
        """Return at most ``k`` atoms. ``clusterer`` is None unless the caller chose one.

        The atoms begin with ``problem.keep``, and the rest are among ``problem.permitted_atoms()`` if
        ``problem.cost.has_sites``. A method that cannot honour an option raises an ``InputError``.
        """


@dataclass(frozen=True, eq=False)
class SolvedProposal(Proposal):
    """A proposal that carries the exact weights of its support, which saves solving them again."""

    problem: Problem = field(kw_only=True)
    solved_support: Points = field(kw_only=True)
    solution: Solution = field(kw_only=True)

    def is_solved_for(self, problem: Problem) -> bool:
        """Tell whether the weights belong to this problem and to the present support."""
        own = self.problem
        return (
            own.blocks is problem.blocks
            and own.cost is problem.cost
            and own.measure_weights is problem.measure_weights
            and own.outliers == problem.outliers
            and own.weight_limits is problem.weight_limits
            and own.balance == problem.balance
            and own.capacity is problem.capacity
            and self.solved_support is self.support
        )


def solved_proposal(problem: Problem, support: Points, solution: Solution, k: int) -> Proposal:
    """Propose the kept atoms and those that carry weight, and say so if they are more than k."""
    solution, used = solution.without_empty_atoms(problem.kept_count)
    support = support[used]
    relaxed = f"{len(used)} atoms, not {k}" if len(used) > k else None
    return SolvedProposal(
        support, relaxed=relaxed, problem=problem, solved_support=support, solution=solution
    )


def solution_of(problem: Problem, proposal: Proposal) -> Solution:
    """Return the exact weights of a proposal's support."""
    if isinstance(proposal, SolvedProposal) and proposal.is_solved_for(problem):
        return proposal.solution
    return solve(problem, proposal.support)


def cost_of(problem: Problem, proposal: Proposal) -> float:
    """Return the cost of a proposal that keeps the budget."""
    return solution_of(problem, proposal).cost
