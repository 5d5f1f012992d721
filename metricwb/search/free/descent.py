"""Alternating minimisation for free atoms (Cuturi and Doucet, 2014), with ADMM in place of an exact LP.

There are m measures with the weights ``lam``, and k atoms y. With the flows x, the objective is::

    sum_j lam[j] * sum_{i in j} sum_s x[i, s] * cost(y[s], point i)

A *descent* alternates two updates, neither of which is run to convergence:

- A few *sweeps*, which are iterations of ADMM (``search/admm.py``), improve the flows, the atoms' weights and
  the potentials for the present atoms. Each point uses a short list of arcs, which a *selection* renews every
  few moves. A list is *stale* if the potentials have since moved far.
- One *move* takes each atom towards the centre of the mass that it receives. The metric's ``Geometry``
  computes it from the flows, and says about how much it saves. The problem's fixed atoms come first, and
  never move.

ADMM's flows meet the points' masses, but the load ``L[j, s]`` that measure j brings to atom s differs from
the feasible value ``z[j, s]`` by a residual. So the cost is an estimate, and need not fall at every move.

With few points to an atom, each point holds its atom near itself, and descents end early. *Annealing* then
moves the atoms to their centres under randomly weighted flows, whose spread falls to 0 (stochastic
relaxation; Zeger, Vaisey and Gersho, 1992). The weights are scaled so that the loads stay the same.

Invariant: the costs on the listed arcs are those of the present atoms, except in a copy from
:meth:`Iterate.with_atoms` before its first :meth:`Iterate.select_arcs` or :meth:`Iterate.move`.
"""

import math
from copy import copy
from typing import Self

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.blocks import Block
from metricwb.base.compiled import kernel
from metricwb.engine.polishing import polished
from metricwb.engine.weights import program_for
from metricwb.geometry.base import MovedSupport, StepHistory
from metricwb.geometry.sparse_plan import Fold, SparsePlan, fold_over
from metricwb.lp.arcs import Arcs
from metricwb.problem import Problem
from metricwb.search.admm import Admm
from metricwb.search.admm_steps import add_rows

# All tuned.
_SWEEPS = 3  # For each move.
_MANY_POINTS, _SWEEPS_WITH_MANY_POINTS = 50, 2  # With so many points a potential, so many sweeps suffice.
_SWEEPS_A_SELECTION = 6  # For each selection of arcs, while the atoms do not move.
# A call from Python takes about as long as a sweep over so many points. So a smaller problem repeats each
# sweep, up to so many times.
_POINTS_A_CALL, _MOST_REPEATS = 250, 10
_REPEATS_A_BATCH = 4  # After each batch of repeated sweeps, the arcs are selected anew if they are stale.
_SWEEPS_A_SOLVE = 20  # The work that an exact solve counts for.
_MOST_ABSENT = 0.05  # An atom does not move while measures of more weight than this send it nothing.
# Arcs are selected anew at this move of a descent, and then every so many. The second pair is for a metric
# whose distances are not compiled, where a selection takes as long as several moves.
_SELECTIONS, _SLOW_SELECTIONS = (1, 5), (7, 8)
_PAIRS_IN_CACHE = 1 << 16  # The costs that a selection computes at once.
# A descent is abandoned if it would miss its cutoff even after so many more moves like the last, with this
# margin.
_MOVES_AHEAD, _MARGIN = 6, 4
_NOISE = 2.0  # In annealing, the first standard deviation of the logarithms of the random weights.


class Iterate:
    """A support with its ADMM state, on a problem in memory. Methods change it in place.

    Attributes:
        cost: The estimate of the cost, as of the last sweep.
        residual_penalty: About the error of that estimate.
        is_exact: Whether the problem is so small that this iterate and its copies are compared by exact
            costs.
        work: The sweeps that led here, without repeats: a measure of work that is the same on any machine.
    """

    def __init__(
        self, problem: Problem, support: Points, potentials: Floats | None = None, repeats: int = 1
    ) -> None:
        """``potentials``, (m, k + 1), are a warm start. ``repeats`` multiplies every count of sweeps."""
        self.problem = problem
        self.support = support
        self.admm = Admm(program_for(problem, support), potentials)
        self.cost = np.inf
        self.residual_penalty = 0.0
        self.is_exact = False
        self.work = 0
        self._repeats = max(repeats, min(_MOST_REPEATS, 1 + _POINTS_A_CALL // len(self.admm.mass)))
        self._batches = -(-repeats // _REPEATS_A_BATCH)
        self._geometry = problem.cost.geometry
        self._points = {block.start: self._geometry.prepared(block.points) for block in self.admm.blocks}
        self.select_arcs()

    @property
    def penalised_cost(self) -> float:
        """The estimate plus its likely error. Iterates are compared by this."""
        return self.cost + self.residual_penalty

    @property
    def has_slow_moves(self) -> bool:
        """Whether a move calls the metric's own members for each atom, and not the kernels of a norm."""
        return self._geometry.norm is None

    def with_atoms(self, support: Points, parents: Ints, k: int, successors: Ints | None = None) -> Self:
        """Return a copy with other atoms. The weight limits are meant for ``k`` of them.

        Each new atom inherits the potentials of its entry in ``parents``. The flows of each present atom pass
        to its entry in ``successors``, by default to the first that has it as its parent.
        """
        new = copy(self)
        new.support = support
        new.admm = self.admm.with_atoms(parents, successors, final_count=k)
        return new

    def select_arcs(self) -> None:
        """Renew each point's list of arcs, from its costs to all atoms."""
        cost = self.problem.cost
        self.admm.select_arcs(lambda block, rows: cost(self.support, block.points[rows]), _PAIRS_IN_CACHE)

    def sweep(self, count: int) -> None:
        """Improve the flows and the potentials, and estimate the cost."""
        for batch in range(self._batches):
            self.admm.iterate(count * ((self._repeats + batch) // self._batches))
            if self._batches > 1 and self.admm.are_arcs_stale():
                self.select_arcs()
        self.work += count
        self.cost = self.admm.estimate()
        self.residual_penalty = self.admm.residual_penalty()

    def converge(self, selections: int, tolerance: float) -> None:
        """Sweep without moving, until the estimate has this relative error or so many selections are used."""
        for done in range(selections):
            if done > 0:
                self.select_arcs()
            self.sweep(_SWEEPS_A_SELECTION)
            if self.residual_penalty <= tolerance * self.cost:
                return

    def descend(self, moves: int, tolerance: float, cutoff: float = np.inf, *, is_last: bool = False) -> bool:
        """Alternate until a move saves less than the share ``tolerance`` of the cost, or for so many moves.

        Return False if the descent was abandoned, because the cost seems unable to fall below ``cutoff``.
        Moves have momentum, which could carry an atom beyond all its points. With ``is_last``, the last has
        none.
        """
        momentum = StepHistory()
        first, period = _SLOW_SELECTIONS if self.has_slow_moves else _SELECTIONS
        has_many_points = len(self.admm.mass) > _MANY_POINTS * self.admm.potentials.size
        sweeps = _SWEEPS_WITH_MANY_POINTS if has_many_points else _SWEEPS
        self.sweep(_SWEEPS)
        for done in range(moves):
            # A move that saves no more than this is made without momentum.
            momentum.least_saving = np.inf if is_last and done == moves - 1 else tolerance * self.cost
            support, saving = self.step(momentum)
            possible_gain = _MARGIN * (min(moves - done, _MOVES_AHEAD) * saving + self.residual_penalty)
            if self.cost - possible_gain > cutoff:
                return False
            has_converged = saving <= tolerance * self.cost
            self.move(support, selects_arcs=done % period == first)
            self.sweep(sweeps)
            if has_converged:
                break
        return True

    def anneal(self, moves: int, rng: np.random.Generator) -> None:
        """Make so many moves under random weights. The cost is not estimated."""
        admm = self.admm
        first, period = _SLOW_SELECTIONS if self.has_slow_moves else _SELECTIONS
        for done in range(moves):
            flow = admm.flow
            admm.flow = flow * rng.lognormal(0, _NOISE * math.sqrt(1 - done / moves), len(flow))
            factor = _flow_factors(admm.totals()[0], admm.variables.z, admm.measure_weights)
            move = self._geometry.step(
                self.support, self._fold(factor), self.problem.kept_count, admm.threads
            )
            admm.flow = flow
            self.move(move.support, selects_arcs=done % period == first)
            admm.iterate(_SWEEPS)

    def polish(self, moves: int, tolerance: float) -> None:
        """Alternate exact weights and exact centres, and take over the exact cost and potentials."""
        problem, admm = self.problem, self.admm
        if self.has_slow_moves and self._geometry.has_steps and not self._geometry.steps_to_centres:
            moves = 0  # Exact centres would take more steps than the whole descent that came before.
        support, solution = polished(problem, self.support, admm.potentials, moves, tolerance)
        self.move(np.array(support, order="C"), selects_arcs=False)
        targets = len(support) + 1 if problem.outliers[0] > 0 else len(support)
        admm.potentials[:, :targets] = solution.potentials[:, :targets]
        self.select_arcs()
        self.cost = solution.cost
        self.residual_penalty = 0.0
        self.work += _SWEEPS_A_SOLVE * max(moves, 1)

    def step(self, momentum: StepHistory | None = None, *, is_feasible: bool = False) -> MovedSupport:
        """Return better places for the atoms under the present flows, and about what they save.

        Unless the flows are known to be feasible, those from measure j to atom s are scaled by ``z / L``.
        Otherwise an atom would drift towards whichever measure happens to send too much.
        """
        admm = self.admm
        factor = None
        if self._geometry.has_steps and not is_feasible:
            factor = _flow_factors(admm.variables.load, admm.variables.z, admm.measure_weights)
        return self._geometry.step(
            self.support, self._fold(factor), self.problem.kept_count, admm.threads, momentum
        )

    def exact_centres(self) -> MovedSupport:
        """Return the atoms' centres under the present flows."""
        return self._geometry.centres(self.support, self._fold(), self.problem.kept_count, self.admm.threads)

    def move(self, support: Points, selects_arcs: bool) -> None:
        """Put the atoms in new places. Update the arcs' costs, and shift the potentials with them."""
        admm, before = self.admm, self.support
        self.support = support
        shape = len(admm.measure_weights), len(support)
        rise, flow = np.zeros(shape), np.zeros(shape)  # The sums of flow times rise in cost, and of flow.
        unused_factor = np.empty((0, 0))
        sums = admm.each_block(
            lambda block: self._geometry.refresh(support, before, self._plan(block, unused_factor))
        )
        for block, of_block in zip(admm.blocks, sums, strict=True):
            add_rows(rise, block.owners, of_block[0])
            add_rows(flow, block.owners, of_block[1])
        admm.shift_potentials(rise, flow)
        if selects_arcs:
            self.select_arcs()
        else:
            admm.update_prices()

    def _plan(self, block: Block, factor: Floats) -> SparsePlan:
        """Return a block's arcs and flows, as a geometry reads them. ``factor`` is as in :meth:`_fold`."""
        admm, start = self.admm, block.start
        arcs = Arcs(admm.arcs.first[start:], admm.arcs.target, admm.arcs.cost)
        return SparsePlan(self._points[start], admm.owner[start:], block.bounds, arcs, admm.flow, factor)

    def _fold(self, factor: Floats | None = None) -> Fold:
        """Return a pass over the flows. One from j to s has the weight ``factor[j, s]``, or ``lam[j]``."""
        admm = self.admm
        if factor is None:
            factor = np.outer(admm.measure_weights, np.ones(admm.atoms + 1))
        return fold_over([self._plan(block, factor) for block in admm.blocks], admm.threads)


@kernel
def _flow_factors(load: Floats, z: Floats, lam: Floats) -> Floats:
    """Return (m, k + 1): ``lam * z / load``, or 0 where next to nothing arrives.

    If too many measures are absent from an atom, its flows say little about its centre, and its column is all
    0.
    """
    factor = np.zeros(load.shape)
    for s in range(load.shape[1]):
        absent = 0.0
        for j in range(len(load)):
            if load[j, s] > 1e-6 * z[j, s] > 0:
                factor[j, s] = lam[j] * z[j, s] / load[j, s]
            elif z[j, s] > 0:
                absent += lam[j]
        if absent > _MOST_ABSENT:
            factor[:, s] = 0.0
    return factor
