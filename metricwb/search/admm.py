"""Nearly optimal flows and potentials for a support, cheap to keep up while its atoms change."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any, Self, TypeVar, cast

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import Block, LocalBlocks, in_threads
from metricwb.lp.constraints import Constraints
from metricwb.lp.tolerances import LEAST_SHARE
from metricwb.lp.trimming import trimming_level
from metricwb.problem import Problem
from metricwb.search import multipliers
from metricwb.search.arcs import Arcs, fill, margins, two_least

Part = TypeVar("Part")
#: Takes a block and a range of its rows. Returns their atoms-by-points costs, in an array of its own.
BlockCosts = Callable[[Block, slice], Floats]

# Tuned. A higher penalty moves potentials sooner across long distances, and moves the weights later.
_PENALTY = 3.0
_REACH = 0.3  # Tuned: a potential's longest step, as a share of the costs across the whole support.
_STRAINED = 8  # Tuned: the factor by which the median penalty has risen when sweeps struggle.
_WIDE = 10  # Tuned. Mass crosses a gap if it pays this many times its least cost plus a typical one.
_CLOSED = -1e290  # The potential of the outlier target while it takes nothing.


class AdmmState:
    """The state of the method of multipliers on a problem in memory. Points are numbered as in ``pooled``.

    Call :meth:`relist` first, and again whenever costs or potentials have changed much.

    Attributes:
        potentials: Measures by atoms plus one, the last column for outlier mass.
        load: Of the same shape: the mass that each target receives, unused mass included.
        goal: Of the same shape: what the loads should be, and last the budget.
        rule: The problem's, on the present atoms.
        arcs: The lists, with their costs and flows.
    """

    goal: Floats

    def __init__(
        self, problem: Problem, atoms: int, potentials: Floats | None = None, rule: Constraints | None = None
    ) -> None:
        self.problem, self.threads, self.rule = problem, problem.threads, rule or problem.constraints
        self.blocks = cast(LocalBlocks, problem.blocks).blocks
        self.mass = np.concatenate([block.mass for block in self.blocks])
        self.owner = np.concatenate([block.row_owners() for block in self.blocks])
        self.shares = np.maximum(problem.measure_weights, LEAST_SHARE)
        self.pooled_mass = self.mass * self.shares[self.owner]
        self._pieces = np.bincount(np.concatenate([block.owners for block in self.blocks])).astype(float)
        self._ends = np.cumsum([0, *problem.sizes])
        self._is_cold = potentials is None
        self.potentials = np.zeros((len(self.shares), atoms + 1)) if potentials is None else potentials.copy()
        if potentials is None or problem.outliers[0] == 0:
            self.potentials[:, -1] = _CLOSED
        self.arcs = Arcs.none(len(self.mass))
        self._unused = np.zeros((len(self.shares), atoms))
        self._scale = np.empty(0)
        self._penalty, self._base, self._errors = np.ones((3, *self.potentials.shape))
        self._limit(atoms)

    @property
    def atoms(self) -> int:
        return len(self.potentials[0]) - 1

    @property
    def weights(self) -> Floats:
        """The mean goal of each target."""
        return self.shares @ self.goal if self.rule.is_loose else self.goal[0]

    def each_block(self, visit: Callable[[Block], Part]) -> list[Part]:
        """Visit the blocks on this state's threads."""
        return in_threads(visit, self.blocks, self.threads)

    def relist(self, costs: BlockCosts, most_pairs: int = 1 << 20) -> None:
        """Choose each point's arcs anew, asking for at most ``most_pairs`` costs at a time."""
        old, has_budget = self.arcs, self.problem.outliers[0] > 0
        self.arcs = old.resized(self.mass, self.atoms, has_budget)
        given = (self.owner, self.mass, self.potentials, has_budget, old.first, old.target, old.flow)
        width = max(64, most_pairs // self.atoms)

        def visit(block: Block) -> float:
            highest = 0.0
            for low in range(0, len(block.mass), width):
                table = costs(block, slice(low, low + width))
                # The least of three points' highest costs, as one of them may be a far outlier.
                highest = max(highest, float(table[:, :3].max(axis=0).min()))
                fill(table, block.start + low, *given, *self.arcs)
            return highest

        self._reach = _REACH * max(self.each_block(visit))
        if self._is_cold and has_budget:
            self._leave_out_the_costliest()
        self._is_cold = False
        self.load = self.totals()[0]
        self.load[:, :-1] += self._unused
        if len(self.goal) == 0:
            self._floors = self.shares @ self.load[:, :-1]
            self.goal = np.tile(np.append(self._floors, self.problem.outliers[0]), (len(self.shares), 1))
        self._set_penalty()
        self._prices = np.empty_like(self.potentials)
        self.update(0.0)
        self._listed_at = self.potentials[:, :-1].copy()

    def has_strayed(self) -> bool:
        """Tell whether a potential has moved so far that the lists may lack the arcs that would stop it."""
        return bool(np.abs(self.potentials[:, :-1] - self._listed_at).max() > self._reach)

    def sweep(self, count: int = 1) -> None:
        """Let every point shift its mass, and update the weights and potentials, ``count`` times."""
        if len(self.blocks) == 1:
            iterate = multipliers.iterate_balanced if self.rule.is_loose else multipliers.iterate_equal
            iterate(count, self._to_sweep(self.blocks[0]), self._to_aim(), self._to_update())
            return
        for _ in range(count):
            moves = self.each_block(lambda block: multipliers.sweep(*self._to_sweep(block)))
            for block, moved in zip(self.blocks, moves, strict=True):
                multipliers.add_rows(self.load, block.owners, moved)
            self.update(1.0)

    def update(self, step: float) -> None:
        """Set the goals and the prices from the loads, and move the potentials by this share of a step."""
        (multipliers.aim_balanced if self.rule.is_loose else multipliers.aim_equal)(*self._to_aim())
        multipliers.update(step, *self._to_update())

    def follow(self, rise: Floats, flow: Floats) -> None:
        """Let each potential rise with the mean cost of its flows, unless the rule leaves its load free."""
        flow = flow * (self.potentials[:, :-1] != 0) if self.rule.is_loose else flow
        multipliers.follow(self.potentials, rise, flow, self.shares)

    def totals(self) -> tuple[Floats, Floats]:
        """Return the flow, and the flow times the cost, of each measure to each target."""
        load, paid = np.zeros((2, *self.potentials.shape))
        multipliers.totals(self.owner, *self.arcs, load, paid)
        return load, paid

    def estimate(self) -> float:
        """Return the Lagrangian: the flows' cost, corrected to first order for the loads' errors."""
        ends, arcs = self.arcs.first[self._ends], self.arcs
        given = self.shares, self.potentials, self.load, self.goal
        return max(multipliers.lagrangian(ends, arcs.cost, arcs.flow, *given), 0.0)

    def residual_penalty(self, shares: Floats | None = None) -> float:
        """Return the penalty on the loads' errors, which is about the error of the estimate."""
        return multipliers.penalised(
            self.shares if shares is None else shares, self._penalty, self.load, self.goal
        )

    def stiffness(self) -> float:
        """Return the share of the cost that is paid for crossing wide gaps, if sweeps struggle with them.

        Mass must cross where far clusters hold different shares of the measures. Potentials are then as
        large as the gaps and must be as precise as the clusters, so most penalties have had to rise.
        """
        if np.median(self._penalty / self._base) < _STRAINED:
            return 0.0
        arcs, rows = self.arcs, self.arcs.rows()
        to_atoms = np.where(arcs.target < self.atoms, arcs.cost, np.inf)
        nearest = np.minimum.reduceat(to_atoms, arcs.first[:-1].astype(np.int64))
        paid = arcs.flow * arcs.cost * self.shares[self.owner[rows]]
        crosses = arcs.cost > _WIDE * (nearest[rows] + np.median(nearest))
        return float(paid[crosses].sum() / paid.sum()) if paid.any() else 0.0

    def two_least(self) -> tuple[Floats, Floats, Ints]:
        """Return each point's two least listed reduced costs, and the target of the least."""
        return two_least(self.owner, self.potentials, *self.arcs[:3])

    def with_atoms(
        self,
        parents: Ints,
        becomes: Ints | None = None,
        *,
        k: int | None = None,
        rule: Constraints | None = None,
    ) -> Self:
        """Return a copy for other atoms, which needs :meth:`relist` before anything else.

        Args:
            parents: For each new atom, the present one whose potentials it starts from.
            becomes: For each present atom, the new one that takes over its flows, or -1. By default the
                first that has it as its parent.
            k: Weight limits are meant for this many atoms, and are scaled while there are more or fewer.
            rule: That of the new atoms, if it differs.
        """
        new, count = copy(self), len(parents)
        if becomes is None:
            becomes = np.full(self.atoms, -1)
            becomes[parents[::-1]] = np.arange(count)[::-1]
        renamed = np.append(np.where(becomes < 0, count + 1, becomes), count).astype(np.uint32)
        columns = np.append(parents, self.atoms)
        new.arcs = self.arcs._replace(target=renamed[self.arcs.target])
        new.potentials, new._scale = self.potentials.take(columns, axis=1), self._scale[columns]
        new._penalty, new._base, new._errors = (
            a.take(columns, axis=1) for a in (self._penalty, self._base, self._errors)
        )
        new._unused = np.zeros((len(self.shares), count))
        np.add.at(new._unused.T, becomes[becomes >= 0], self._unused.T[becomes >= 0])
        new.rule = rule or self.rule
        new._limit(count, k)
        return new

    def _limit(self, atoms: int, k: int | None = None) -> None:
        (low, ceiling), ratio = self.rule.ranges(atoms), (k or atoms) / atoms
        self._low, self._ceiling = low * min(ratio, 1), np.minimum(ceiling * max(ratio, 1), self.rule.total)
        self._high = self._ceiling.min(axis=0)
        self.goal = np.empty(0)  # The next choice of lists sets it from the loads.

    def _to_sweep(self, block: Block) -> tuple[Any, ...]:
        return block.owners, block.bounds, block.start, self._prices, self._penalty, self._pieces, *self.arcs

    def _to_aim(self) -> tuple[Any, ...]:
        rule, state = (
            self.rule,
            (self.load, self.goal, self.potentials, self._penalty, self.shares, self._low),
        )
        if rule.is_loose:
            return *state, self._ceiling, rule.balance, self._floors
        return *state, self._high, rule.total, self._unused, rule.outliers[1]

    def _to_update(self) -> tuple[Any, ...]:
        state = self.load, self.goal, self.potentials, self._penalty
        return *state, self._prices, self._base, self._errors, self._reach

    def _leave_out_the_costliest(self) -> None:
        nearest, ends = self.two_least()[0], self._ends[1:-1]
        levels = map(
            partial(trimming_level, budget=self.problem.outliers[0]),
            *(np.split(array, ends) for array in (nearest, self.mass)),
        )
        self.potentials[:, -1] = -np.fromiter(levels, float)
        beyond = nearest > -self.potentials[self.owner, -1]
        self.arcs.flow[np.repeat(beyond, np.diff(self.arcs.first))] = 0.0
        self.arcs.flow[self.arcs.first[:-1][beyond]] = self.mass[beyond]

    def _set_penalty(self) -> None:
        """Make a target's price rise by a few of its points' typical margins when its load doubles."""
        stride = 1 + len(self.mass) // (2000 + 100 * self.atoms)
        main, margin = margins(self.owner, self.potentials, *self.arcs, stride)
        rounds = 1
        if len(self._scale) == 0:
            finite = margin[(margin > 0) & (margin < np.inf)]
            middle = np.median(finite) if len(finite) else self.arcs.cost.max() or 1.0
            self._scale, rounds = np.full(self.atoms + 1, middle), 4
        multipliers.typical(main, margin, self.pooled_mass[::stride].copy(), self._scale, rounds)
        least = min(2 / len(self.mass), 0.2 / self.atoms)
        penalty = _PENALTY * self._scale / np.maximum(self.weights, least)
        # Without limits, a measure that holds nearly all the say has nobody to agree with.
        others = np.ones(len(self.shares)) if self.rule.is_limited else 1.001 - self.shares
        boost = self._penalty / self._base
        self._base = np.outer(others, penalty)
        self._base[:, -1] = penalty[-1]
        self._penalty = boost * self._base
