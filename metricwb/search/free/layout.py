"""Atoms that move together with their flows and potentials."""

from copy import copy
from typing import Self

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.blocks import Block
from metricwb.base.compiled import kernel
from metricwb.engine.polishing import polished
from metricwb.geometry.base import Move, Run
from metricwb.geometry.sparse_plan import Fold, SparsePlan, fold_over
from metricwb.lp.arcs import Arcs
from metricwb.problem import Problem
from metricwb.search import multipliers
from metricwb.search.admm import AdmmState

# All tuned.
_SWEEPS = 3  # For each move of the atoms.
_MANY_POINTS, _SWEEPS_WITH_MANY_POINTS = 50, 2  # With this many points a potential, flows settle sooner.
_SWEEPS_AT_REST = 6  # For each choice of lists while the atoms stand still.
# A sweep over so few points costs less than the call that starts it, so small problems get more of them.
_POINTS_FOR_FREE, _MOST_REPEATS = 250, 10
_REPEATS_A_BATCH = 4  # After each batch of sweeps, the lists are renewed if they have gone stale.
_SWEEPS_A_SOLVE = 20  # The work that an exact solve counts for.
_MOST_ABSENT = 0.05  # An atom stands still while measures of more weight than this send it nothing.
# Lists are renewed at this move of a descent, and then every so many. The second pair is for a metric whose
# distances are not compiled, where new lists take as long as several moves.
_RELISTING, _SLOW_RELISTING = (1, 5), (7, 8)
_PAIRS_IN_CACHE = 1 << 16
_NO_FACTOR = np.empty((0, 0))  # Costs are brought up to date whatever the flows count for.
_FORESIGHT = 4  # A descent is given up if this many times its present pace would not reach the goal.


class Layout:
    """A support with nearly optimal weights, on a problem in memory. It changes in place.

    Attributes:
        cost: An estimate of the cost, as of the last choice of lists.
        residual_penalty: About the error of that estimate.
        is_exact: Whether to compare it and its copies by exact costs, as the problem is so small.
        work: The sweeps that led here: a measure of work that no machine changes.
    """

    def __init__(
        self, problem: Problem, support: Points, potentials: Floats | None = None, repeats: int = 1
    ) -> None:
        """``repeats`` multiplies all counts of sweeps."""
        self.problem, self.support = problem, support
        self.admm = AdmmState(problem, len(support), potentials)
        self.cost, self.residual_penalty, self.is_exact, self.work = np.inf, 0.0, False, 0
        self._repeats = max(repeats, min(_MOST_REPEATS, 1 + _POINTS_FOR_FREE // len(self.admm.mass)))
        self._batches = -(-repeats // _REPEATS_A_BATCH)
        self._geometry = problem.cost.geometry
        self._points = {block.start: self._geometry.prepared(block.points) for block in self.admm.blocks}
        self.relist()

    def with_atoms(self, support: Points, parents: Ints, k: int, becomes: Ints | None = None) -> Self:
        """Return a copy with other atoms, as :meth:`AdmmState.with_atoms` does."""
        new = copy(self)
        new.support, new.admm = support, self.admm.with_atoms(parents, becomes, k=k)
        return new

    def relist(self) -> None:
        """Choose each point's arcs anew."""
        self.admm.relist(
            lambda block, rows: self.problem.cost(self.support, block.points[rows]), _PAIRS_IN_CACHE
        )

    def sweep(self, count: int) -> None:
        """Improve the flows and potentials, and estimate the cost."""
        for batch in range(self._batches):
            self.admm.sweep(count * ((self._repeats + batch) // self._batches))
            if self._batches > 1 and self.admm.has_strayed():
                self.relist()
        self.work += count
        self.cost, self.residual_penalty = self.admm.estimate(), self.admm.residual_penalty()

    def rest(self, rounds: int, tolerance: float) -> bool:
        """Hold the atoms still until the estimate is good to the tolerance. Tell whether it is."""
        for done in range(rounds):
            if done:
                self.relist()
            self.sweep(_SWEEPS_AT_REST)
            if self.residual_penalty <= tolerance * self.cost:
                return True
        return False

    def descend(self, moves: int, tolerance: float, goal: float = np.inf, *, lands: bool = False) -> bool:
        """Move the atoms until a move saves too little. Return False if ``goal`` is out of reach.

        With ``lands``, the last move has no momentum, which could carry an atom beyond all its points.
        """
        run, (first, period) = Run(), _SLOW_RELISTING if self._geometry.norm is None else _RELISTING
        is_crowded = len(self.admm.mass) > _MANY_POINTS * self.admm.potentials.size
        sweeps = _SWEEPS_WITH_MANY_POINTS if is_crowded else _SWEEPS
        self.sweep(_SWEEPS)
        for done in range(moves):
            run.least_saving = np.inf if lands and done == moves - 1 else tolerance * self.cost
            support, saving = self.step(run)
            if self.cost - _FORESIGHT * (min(moves - done, 6) * saving + self.residual_penalty) > goal:
                return False
            is_last = saving <= tolerance * self.cost
            self.move(support, relist=done % period == first)
            self.sweep(sweeps)
            if is_last:
                break
        return True

    def polish(self, moves: int, tolerance: float) -> None:
        """Move the atoms under exact weights, and take over their cost and potentials."""
        problem, admm = self.problem, self.admm
        support, solution = polished(problem, self.support, admm.potentials, moves, tolerance)
        self.move(np.array(support, order="C"), relist=False)
        targets = len(support) + (problem.outliers[0] > 0)
        admm.potentials[:, :targets] = solution.potentials[:, :targets]
        self.relist()
        self.cost, self.residual_penalty = solution.cost, 0.0
        self.work += _SWEEPS_A_SOLVE * moves

    def step(self, run: Run | None = None, *, is_feasible: bool = False) -> Move:
        """Return better places for the atoms under the present flows.

        Unless those are known to be feasible, each measure's flow is scaled to its goal. Otherwise
        an atom would drift towards whichever measure happens to send too much.
        """
        admm, factor = self.admm, None
        if self._geometry.has_steps and not is_feasible:
            factor = _factors(admm.load, admm.goal, admm.shares, _MOST_ABSENT)
        return self._geometry.step(
            self.support, self._fold(factor), self.problem.kept_count, admm.threads, run
        )

    def exact_centres(self) -> Move:
        """Return the atoms' centres under the present flows."""
        return self._geometry.centres(self.support, self._fold(), self.problem.kept_count, self.admm.threads)

    def move(self, support: Points, relist: bool) -> None:
        """Put the atoms in new places. Each potential rises with the mean cost of its flows."""
        before, self.support, admm = self.support, support, self.admm
        rise, flow = np.zeros((2, len(admm.shares), len(support)))
        refreshed = admm.each_block(
            lambda block: self._geometry.refresh(support, before, self._deliveries(block))
        )
        for block, sums in zip(admm.blocks, refreshed, strict=True):
            multipliers.add_rows(rise, block.owners, sums[0])
            multipliers.add_rows(flow, block.owners, sums[1])
        admm.follow(rise, flow)
        self.relist() if relist else admm.update(0.0)

    def _deliveries(self, block: Block, factor: Floats = _NO_FACTOR) -> SparsePlan:
        admm, arcs, start = self.admm, self.admm.arcs, block.start
        return SparsePlan(
            self._points[start],
            admm.owner[start:],
            block.bounds,
            Arcs(arcs.first[start:], arcs.target, arcs.cost),
            arcs.flow,
            factor,
        )

    def _fold(self, factor: Floats | None = None) -> Fold:
        """Return a pass over the present flows. By default each counts by its measure's weight."""
        admm = self.admm
        factor = np.outer(admm.shares, np.ones(admm.atoms + 1)) if factor is None else factor
        return fold_over([self._deliveries(block, factor) for block in admm.blocks], admm.threads)


@kernel
def _factors(load: Floats, goal: Floats, shares: Floats, most_absent: float) -> Floats:
    """Return what scales each measure's flow into each atom to its share of its goal.

    An atom that lacks more than the share ``most_absent`` of the measures gets zeros, as its flows say
    little of its centre.
    """
    factor = np.zeros(load.shape)
    for s in range(load.shape[1]):
        absent = 0.0
        for j in range(len(load)):
            if load[j, s] > 1e-6 * goal[j, s] > 0:
                factor[j, s] = shares[j] * goal[j, s] / load[j, s]
            elif goal[j, s] > 0:
                absent += shares[j]
        if absent > most_absent:
            factor[:, s] = 0.0
    return factor
