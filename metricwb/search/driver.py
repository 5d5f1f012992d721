"""What every search reads, and the stages of the search for free atoms.

The search for free atoms is an iterated local search (Lourenco, Martin and Stuetzle, 2003). It works on a
*reduced problem*: a weighted sample of the points, or the problem itself if that is
small. ::

    seed      choose the first atoms, and the reduced problem
    descend   go to a local optimum
    perturb   change a few atoms, descend again, and keep the result if it costs less; repeat
    renew     choose the reduced problem anew around the present atoms, and perturb again
    finish    make the last moves on more of the points, and solve the weights exactly on all

:func:`drive` is that order. ``free/stages.py`` implements the stages, as :class:`Stages`. The search among
sites has its own order. :class:`Search` holds what both read, and draws their samples.

Invariants: a support begins with the problem's fixed atoms, and every random number comes from
``Search.rng``.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, TypeAlias

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Floats, Points
from metricwb.clustering.protocol import Clusterer
from metricwb.engine import sampling
from metricwb.engine.shrink import essential
from metricwb.lp.solution import Solution
from metricwb.problem import Problem
from metricwb.search.budgets import Budgets

#: A support, and the exact solution of the outlier LP on it.
Answer: TypeAlias = tuple[Points, Solution]
#: Is told the share of a stage that is done.
Progress: TypeAlias = Callable[[float], None]

# The shares of the progress bar at which the perturbations begin and end, and at which the last moves end.
_SEARCH_BEGINS, _SEARCH_ENDS, _LAST_MOVES_END = 0.1, 0.7, 0.85


def cost_of(answer: Answer) -> float:
    """Return the cost by which answers are compared."""
    return answer[1].cost


@dataclass(frozen=True, eq=False)
class Search:
    """What every stage of one search reads.

    Attributes:
        k: The most atoms, the fixed ones included.
        clusterer: The caller's way to choose first atoms, if there is one.
        effort: The caller's factor on the budgets.
    """

    problem: Problem
    k: int
    clusterer: Clusterer | None
    rng: np.random.Generator
    effort: float
    budgets: Budgets

    def is_small(self, size: float) -> bool:
        """Say whether the points are in memory, and so few that a sample of this size would save little."""
        return self.problem.blocks.local and sum(self.problem.sizes) <= 2 * size

    def for_estimates(self) -> "Search":
        """Return the search on the points between which an expensive metric's distances are estimated.

        Those are the distinct points with mass: of the problem, or of a large sample if it has too many.
        """
        problem, size = self.problem, self.budgets.estimated_points
        if not self.is_small(size):
            problem = self.sample(None, size, self.budgets.points_a_measure)
        cost = self.problem.cost.for_search(problem.measures[0].points)  # Quicker, and less precise.
        return replace(self, problem=replace(essential(problem), cost=cost))

    def sample(
        self, support: Points | None, size: float, least: int, measure_weights: Floats | None = None
    ) -> Problem:
        """Return the problem on a weighted sample of about ``size`` points, and at least ``least`` a measure.

        Half of the size is divided among the measures equally, and half by their weights. Given a support,
        the sample is stratified by nearest atom, so each measure keeps its mass near each atom. Given other
        ``measure_weights``, of the shape (m,), the sample has those, and lacks the measures of weight 0.
        """
        problem = self.problem
        seed = int(self.rng.integers(2**62))
        if measure_weights is None:
            chosen = np.arange(len(problem.sizes))
            weights = problem.measure_weights
        else:
            chosen = np.flatnonzero(measure_weights)
            weights = measure_weights[chosen]
        counts = np.ones(len(problem.sizes))
        counts[chosen] = np.maximum(size * (weights + 1 / len(chosen)) / 2, least)
        if support is None:
            sample = sampling.by_mass(problem, counts, seed)
        else:  # The limits are meant for k atoms, and this support may have any number.
            program = engine.program_for(replace(problem, weight_limits=None, capacity=None), support)
            sample = sampling.by_cell(problem, program, counts, seed)
        return sample if measure_weights is None else sample.of_measures(chosen, weights)


#: A complete search, from the given atoms or from none.
Run: TypeAlias = Callable[[Search, Points | None], Answer]


class Stages(Protocol):
    """The stages of a search. The object holds the reduced problem, and the best atoms so far."""

    @property
    def is_whole(self) -> bool:
        """Whether the reduced problem would be the same around any atoms, so that it needs no renewing."""

    def seed(self, start: Points | None) -> None:
        """Choose the first atoms, unless they are given, and the reduced problem."""

    def descend(self) -> bool:
        """Move the atoms to a local optimum. Say whether perturbations are worth trying."""

    def perturb(self, share: float, progress: Progress) -> None:
        """Spend this share of the budget on perturbations, and keep those that lower the cost."""

    def renew(self) -> bool:
        """Choose the reduced problem anew, around the present atoms. Say whether it is the last."""

    def finish(self, progress: Progress) -> Answer:
        """Make the last moves on more of the points, and solve the weights on all."""


def drive(search: Search, stages: Stages, start: Points | None) -> Answer:
    """Run the stages in order."""

    def reporter(name: str, begin: float, end: float) -> Progress:
        search.problem.report(name, begin)
        return lambda done: search.problem.report(name, begin + (end - begin) * min(done, 1.0))

    search.problem.report("seeding", 0.0)
    stages.seed(start)
    search.problem.report("searching", _SEARCH_BEGINS)
    if stages.descend():
        # The share of the budget that each reduced problem but the last gets.
        early = 0.0 if stages.is_whole else search.budgets.first_round
        middle = _SEARCH_BEGINS + (_SEARCH_ENDS - _SEARCH_BEGINS) * early
        if early > 0:
            stages.perturb(early, reporter("searching", _SEARCH_BEGINS, middle))
            while not stages.renew():
                stages.perturb(early, reporter("searching", middle, middle))
        stages.perturb(1 - early, reporter("searching", middle, _SEARCH_ENDS))
    return stages.finish(reporter("refining", _SEARCH_ENDS, _LAST_MOVES_END))
