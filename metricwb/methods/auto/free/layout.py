"""Atoms that move together with their flows and potentials."""

from copy import copy
from typing import Self

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.blocks import Block
from metricwb.methods.auto import multipliers
from metricwb.methods.auto.admm import AdmmState
from metricwb.methods.auto.free import coordinates
from metricwb.methods.auto.free.centres import Deliveries, Move, centres, polished
from metricwb.problem import Problem

# All tuned.
_SWEEPS = 3  # For each move of the atoms.
_MANY_POINTS, _SWEEPS_WITH_MANY_POINTS = 50, 2  # With this many points a potential, flows settle sooner.
_SWEEPS_AT_REST = 6  # For each choice of lists while the atoms stand still.
# A sweep over so few points costs less than the call that starts it, so small problems get more of them.
_POINTS_FOR_FREE, _MOST_REPEATS = 250, 10
_REPEATS_A_BATCH = 4  # After each batch of sweeps, the lists are renewed if they have gone stale.
_SWEEPS_A_SOLVE = 20  # The work that an exact solve counts for.
_MOMENTUM = 0.6
_MOST_ABSENT = 0.05  # An atom stands still while measures of more weight than this send it nothing.
_MOVES_A_LIST = 5
_PAIRS_IN_CACHE = 1 << 16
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
        if problem.cost.euclidean:
            self.support = np.array(support, dtype=np.float64, order="C")
            self._rows = {
                each.start: coordinates.searched_form(each.points, check_all=True)
                for each in self.admm.blocks
            }
        self.relist()

    def with_atoms(self, support: Points, parents: Ints, k: int, becomes: Ints | None = None) -> Self:
        """Return a copy with other atoms, as :meth:`AdmmState.with_atoms` does."""
        new = copy(self)
        new.support, new.admm = support, self.admm.with_atoms(parents, becomes, k=k)
        return new

    def relist(self) -> None:
        """Choose each point's arcs anew."""
        most_pairs = _PAIRS_IN_CACHE * (1 if self.problem.cost.euclidean else 16)
        self.admm.relist(lambda block, rows: self.problem.cost(self.support, block.points[rows]), most_pairs)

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

    def descend(self, moves: int, tolerance: float, goal: float = np.inf) -> bool:
        """Move the atoms until a move saves too little. Return False if ``goal`` is out of reach."""
        previous = None
        is_crowded = len(self.admm.mass) > _MANY_POINTS * self.admm.potentials.size
        sweeps = _SWEEPS_WITH_MANY_POINTS if is_crowded else _SWEEPS
        self.sweep(_SWEEPS)
        for done in range(moves):
            support, saving = self.centres()
            if self.cost - _FORESIGHT * (min(moves - done, 6) * saving + self.residual_penalty) > goal:
                return False
            is_last = saving <= tolerance * self.cost
            if self.problem.cost.euclidean and not is_last:
                step = support - self.support
                if previous is not None:
                    coordinates.with_momentum(step, previous, _MOMENTUM)
                support, previous = self._in_space(self.support + step), step
            self.move(support, relist=done % _MOVES_A_LIST == 1)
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

    def centres(self, is_feasible: bool = False) -> Move:
        """Return better places for the atoms under the present flows.

        Unless those are known to be feasible, each measure's flow is scaled to the atom's weight. Otherwise
        an atom would drift towards whichever measure happens to send too much.
        """
        if not self.problem.cost.euclidean:
            return self.exact_centres()
        power, admm, arcs = self.problem.power, self.admm, self.admm.arcs
        if is_feasible:
            factor = np.outer(admm.shares, np.ones(admm.atoms + 1))
        else:
            factor = coordinates.factors(admm.load, admm.weights, admm.shares, _MOST_ABSENT)

        def visit(block: Block) -> Floats:
            owner, first = admm.owner[block.start :], arcs.first[block.start :]
            return coordinates.pulls(
                self.support, self._rows[block.start], power, owner, factor, first, *arcs[1:]
            )

        sums = sum(self.admm.each_block(visit), np.zeros(()))
        sums[: self.problem.kept_count] = 0.0
        step, saving = coordinates.steps(sums, power)
        support = self.support + step
        if self.problem.cost.on_sphere:
            support = self._in_space(support)
            saving = power / 2 * float(sums[:, -2] @ ((support - self.support) ** 2).sum(axis=1))
        return Move(support, saving)

    def exact_centres(self) -> Move:
        """Return the metric's own centres under the present flows."""
        arcs = self.admm.arcs
        used = np.flatnonzero((arcs.flow > 0) & (arcs.target < len(self.support)))
        rows = arcs.rows()[used]
        mass = arcs.flow[used] * self.admm.shares[self.admm.owner[rows]]
        points = self.problem.pooled.points[rows]
        delivered = Deliveries(points, arcs.target[used].astype(np.int64), mass, arcs.cost[used])
        return centres(self.problem, self.support, delivered, self.admm.threads)

    def move(self, support: Points, relist: bool) -> None:
        """Put the atoms in new places. Each potential rises with the mean cost of its flows."""
        self.support, admm = support, self.admm
        if self.problem.cost.euclidean:
            rise, flow = np.zeros((2, len(admm.shares), len(support)))
            for block, sums in zip(admm.blocks, admm.each_block(self._refresh), strict=True):
                multipliers.add_rows(rise, block.owners, sums[0])
                multipliers.add_rows(flow, block.owners, sums[1])
            multipliers.follow(admm.potentials, rise, flow, admm.shares)
            self.relist() if relist else admm.update(0.0)
        else:
            flow, before = admm.totals()
            self.relist()
            rise = admm.totals()[1] - before
            multipliers.follow(admm.potentials, rise[:, :-1].copy(), flow[:, :-1].copy(), admm.shares)
            admm.update(0.0)

    def _refresh(self, block: Block) -> Floats:
        points, arcs = self._rows[block.start], self.admm.arcs
        atoms, exponent = self.support.astype(points.dtype), self.problem.power / 2
        return coordinates.refresh(
            atoms, points, exponent, block.bounds, arcs.first[block.start :], *arcs[1:]
        )

    def _in_space(self, support: Floats) -> Floats:
        """Scale moved atoms to length 1 if the space is the sphere."""
        if not self.problem.cost.on_sphere:
            return support
        lengths = np.linalg.norm(support, axis=1, keepdims=True)
        is_moved = (lengths > 0) & (support != self.support).any(axis=1, keepdims=True)
        return np.asarray(np.divide(support, lengths, out=self.support.copy(), where=is_moved))
