"""The course of the default search, which is the same for free atoms and for atoms on sites."""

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

#: Atoms with their exact weights.
Answer: TypeAlias = tuple[Points, Solution]
#: Is told the share of a stage that is done.
Progress: TypeAlias = Callable[[float], None]


def cost_of(answer: Answer) -> float:
    """Return the cost by which answers are compared."""
    return answer[1].cost


@dataclass(frozen=True, eq=False)
class Search:
    """What every stage of one search reads."""

    problem: Problem
    k: int
    clusterer: Clusterer | None
    rng: np.random.Generator
    effort: float
    budgets: Budgets

    def is_small(self, size: float) -> bool:
        """Tell whether the points are so few that a sample of this size would save little."""
        return self.problem.blocks.local and sum(self.problem.sizes) <= 2 * size

    def for_estimates(self) -> "Search":
        """Return the search on distinct points in this process: all, or else a large sample."""
        size, cost = self.budgets.estimated_points, self.problem.cost
        problem = (
            self.problem if self.is_small(size) else self.sample(None, size, self.budgets.points_a_measure)
        )
        return replace(
            self, problem=replace(essential(problem), cost=cost.for_search(problem.measures[0].points))
        )

    def sample(
        self, support: Points | None, size: float, least: int, shares: Floats | None = None
    ) -> Problem:
        """Return a stand-in that is true to the cells of a support, if one is given.

        Each measure keeps at least ``least`` points. With other ``shares``, only those that have any stay.
        """
        problem, key = self.problem, int(self.rng.integers(2**62))
        chosen = np.arange(len(problem.sizes)) if shares is None else np.flatnonzero(shares)
        own, counts = (
            (problem.measure_weights if shares is None else shares)[chosen],
            np.ones(len(problem.sizes)),
        )
        counts[chosen] = np.maximum(size * (own + 1 / len(chosen)) / 2, least)
        if support is None:
            sample = sampling.by_mass(problem, counts, key)
        else:  # The limits are meant for k atoms, and this support may have any number.
            program = engine.program_for(replace(problem, weight_limits=None, capacity=None), support)
            sample = sampling.by_cell(problem, program, counts, key)
        return sample if shares is None else sample.of_measures(chosen, own)


#: A whole search, from a start or from none.
Run: TypeAlias = Callable[[Search, Points | None], Answer]


class Moves(Protocol):
    """One kind of atoms. It holds a stand-in for the problem, and the best atoms so far on it."""

    @property
    def is_whole(self) -> bool:
        """Whether the stand-in would be the same around any atoms."""

    def seed(self, start: Points | None) -> None:
        """Choose first atoms, unless they are given, and the stand-in."""

    def descend(self) -> bool:
        """Move the atoms to a local optimum. Tell whether changes to it are worth trying."""

    def perturb(self, share: float, progress: Progress) -> None:
        """Spend this share of the budget on changes, and keep those that pay."""

    def renew(self) -> bool:
        """Choose the stand-in anew, around the present atoms. Tell whether it is the last."""

    def finish(self, progress: Progress) -> Answer:
        """Make the last moves on more of the points, and solve the weights on all."""


def drive(search: Search, moves: Moves, start: Points | None) -> Answer:
    """Sample and seed, descend, perturb, and finish."""

    def stage(name: str, begin: float, end: float) -> Progress:
        search.problem.report(name, begin)
        return lambda done: search.problem.report(name, begin + (end - begin) * min(done, 1.0))

    stage("seeding", 0.0, 0.1)
    moves.seed(start)
    stage("searching", 0.1, 0.1)
    if moves.descend():
        done = 0.0 if moves.is_whole else search.budgets.first_round
        if done:
            moves.perturb(done, stage("searching", 0.1, 0.1 + 0.6 * done))
            while not moves.renew():
                moves.perturb(done, stage("searching", 0.1 + 0.6 * done, 0.1 + 0.6 * done))
        moves.perturb(1 - done, stage("searching", 0.1 + 0.6 * done, 0.7))
    return moves.finish(stage("refining", 0.7, 0.85))
