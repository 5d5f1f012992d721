"""The Lagrangian bound for atoms on a finite list of sites, maximised by supergradient steps (Polyak, 1969).

Given point duals ``u``, of the shape (n,), a site's *profit* is the most that one atom there can collect of
``(u - cost) * flow``, and the site *takes* the points that it then uses (``lagrangian.py``). Any m
*potentials* of a site bound its profit from above, and a *sweep* over the points improves them. A
``ProfitTable`` holds the sites' costs and potentials. To *refine* a profit is to give it many sweeps.

**Theorem.** For any ``u``, any costs and any load set, no k atoms on the sites cost less than::

    D(u) = (trimmed sum of mass times u) - (profits of the fixed atoms) - (the f highest profits of sites)

where f of the k atoms are not fixed. If a site may hold several atoms, the highest profit counts f times. Any
upper bounds on the profits may replace them, and "profit" below means such a bound. An answer that uses site
s costs at least ``D(u) + max(0, the f-th highest profit - profit(s))``, which lets an exact method drop s.

**The search** for ``u`` takes its steps on a *working set* of sites. After each run of steps, a *pass* over
all sites evaluates ``D(u)`` and chooses the next working set. Only passes give the bound that is returned.

1. Evaluate the duals of the incumbent, the known answer that a ``BoundProblem`` holds.
2. Run the smoothed ascent (``smoothed_ascent.py``), which is quick where sites lie densely. It opens each
   site in proportion to ``exp(profit / temperature)``, and works in *rounds* of steps.
3. Take Polyak steps on ``D`` itself, which remove the error of the smoothing::

       d <- running mean of (inlier share of each point - the shares of it that the k best sites take)
       u <- u + factor * (target - best D) / (mass @ d**2) * d

*Work* is counted in nanoseconds by a model, and never timed. Inside the search, costs and duals are divided
by ``BoundProblem.unit``.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, joined
from metricwb.base.blocks import in_threads
from metricwb.bounds.bound_problem import LARGEST_FLOAT32, BoundProblem, Progress, no_progress
from metricwb.bounds.lagrangian import (
    ProfitTable,
    SiteCosts,
    bound_profits,
    lagrangian_value,
    leading_profits,
    refining_work,
    sweep_work,
    total_flows,
)
from metricwb.bounds.simple import snapped
from metricwb.bounds.smoothed_ascent import (
    ROUND_OVERHEAD,
    STEPS_A_ROUND,
    SmoothedAscent,
    affordable_rounds,
    working_set_size,
)
from metricwb.problem import Problem

# All tuned. The table of costs:
_MOST_FLOAT64 = 1 << 24  # A table with more entries is held as float32.
_BLOCK_PAIRS = 1 << 20  # The costs that are computed at once,
_LEAST_BLOCK = 16  # unless that leaves fewer sites or points than this.
# A pass:
_SWEEPS = 6  # The most updates of a site's potentials, each of which lowers the bound on its profit.
_STREAMED_SWEEPS = 24  # The same for a site that is not stored, whose potentials start from 0.
_SWEPT_QUANTILE = 0.8  # Updates end once a profit is below this quantile of those of the last pass.
# The smoothed ascent:
_SMOOTHED_SHARE = 0.6  # Its share of the work.
_SMOOTHED_GAP = 1e-3  # It ends at this relative gap to the incumbent's cost.
_REPLACED = 1 / 3  # The share of the working set that is replaced after a round.
_NOISE = 2.0  # The scale of the noise on the profits that choose the new sites, in temperatures.
# The Polyak steps:
_CLOSED_GAP = 1e-9  # The whole search ends at this relative gap.
_MOST_PASSES = 12
_STEPS_A_PASS = 60
_STEP_OVERHEAD = 2e5  # The nanoseconds of a step that do not depend on its size.
_REFINED_AN_ATOM = 4  # A step computes about so many profits closely, for each atom.
_FIRST_FACTOR, _LAST_FACTOR = 0.5, 1e-3  # The range of the factor in the step length.
_PATIENCE, _FACTOR_DECAY = 10, 0.7  # After so many steps without a better D, the factor is multiplied so.
_MOST_RISE = 0.2  # The target is the incumbent's cost, but at most this share above the best D.
_AVERAGING = 0.15  # The weight of the newest supergradient in d.


class Relaxation(NamedTuple):
    """A lower bound on the cost of k atoms on the sites, and (sites,) one on the answers that use each."""

    bound: float
    if_used: Floats


class Bracket(NamedTuple):
    """An answer on the sites, its cost, and lower bounds for all such answers."""

    support: Points
    cost: float
    relaxation: Relaxation


def bracket(problem: Problem, sites: Points, k: int, guess: Points, work: float) -> Bracket:
    """Move each atom of the guess to its nearest site, and bound all answers with that incumbent."""
    posed = snapped(problem, sites, k, guess)
    if posed.upper == 0:
        return Bracket(posed.incumbent, 0.0, Relaxation(0.0, np.zeros(len(sites))))
    return Bracket(posed.incumbent, posed.upper, relax(posed, sites, work))


def relax(
    posed: BoundProblem,
    sites: Points,
    work: float,
    *,
    repeats: bool = False,
    most_stored: int | None = None,
    report: Progress = no_progress,
) -> Relaxation:
    """Return the theorem's bounds, after about ``work`` nanoseconds of steps.

    Args:
        repeats: Whether a site may hold several atoms.
        most_stored: If there are more sites, the search sees a random sample of this size. A last pass
            visits all sites, without storing their costs.
    """
    rng = np.random.default_rng(0)
    stored = sites
    if most_stored is not None and most_stored < len(sites):
        stored = rng.permutation(sites)[:most_stored]
    search = _DualSearch(posed, _table(posed, stored, lambda done: report(done / 2)), repeats)
    search.evaluate(posed.incumbent_duals())
    if not search.is_within(_CLOSED_GAP):
        search.smoothed_ascent(_SMOOTHED_SHARE * work, rng, lambda done: report(0.5 + 0.4 * done))
    search.polyak_ascent((1 - _SMOOTHED_SHARE) * work, lambda done: report(0.9 + 0.1 * done))
    profits = search.profits
    if len(stored) < len(sites):
        profits = np.concatenate([profits[: posed.fixed], _streamed_profits(posed, sites, search.duals)])
    counted = profits[_counted(posed, profits, repeats)]
    bound = lagrangian_value(posed.pool, search.duals, counted)
    if_used = bound + np.maximum(counted[-1] - profits[posed.fixed :], 0)
    return Relaxation(max(0.0, bound) * posed.unit, np.maximum(if_used, 0) * posed.unit)


def _counted(posed: BoundProblem, profits: Floats, repeats: bool) -> Ints:
    """Return the positions of the profits in ``D``: the fixed atoms, then the best sites in falling order."""
    ranked = posed.fixed + np.argsort(-profits[posed.fixed :], kind="stable")
    best = np.repeat(ranked[:1], posed.free) if repeats else ranked[: posed.free]
    return np.concatenate([np.arange(posed.fixed), best])


def _table(posed: BoundProblem, sites: Points, report: Progress) -> ProfitTable:
    """Return the table of the fixed atoms and then the sites.

    A graph metric runs a shortest-path search from each distinct node on the shorter side of a block. So
    blocks cut only the shorter side of the table, and points that are plain numbers are visited in order.
    """
    pool, fixed = posed.pool, posed.fixed
    is_large = len(sites) * len(pool) > _MOST_FLOAT64
    costs = np.empty((fixed + len(sites), len(pool)), np.float32 if is_large else np.float64)

    def scaled(block: Floats) -> SiteCosts:
        return posed.as_float32(block) if is_large else block / posed.unit

    if fixed:
        costs[:fixed] = scaled(pool.costs(posed.fixed_atoms))
    are_numbers = pool.points.ndim == 1 and pool.points.dtype.kind != "O"
    order = np.argsort(pool.points) if are_numbers else np.arange(len(pool))
    by_sites = len(sites) <= (len(np.unique(pool.points)) if are_numbers else len(pool))
    cut_side, full_side = (len(sites), len(pool)) if by_sites else (len(pool), len(sites))
    width = max(_LEAST_BLOCK, _BLOCK_PAIRS // full_side)

    def fill(start: int) -> None:
        if by_sites:
            costs[fixed + start : fixed + start + width] = scaled(pool.costs(sites[start : start + width]))
        else:
            rows = np.sort(order[start : start + width])
            costs[fixed:, rows] = scaled(pool.cost(sites, pool.points[rows]) * pool.factor[rows])
        report(start / cut_side)

    in_threads(fill, range(0, cut_side, width), posed.problem.threads)
    return posed.site_table(joined([posed.fixed_atoms, sites]), costs)


def _streamed_profits(posed: BoundProblem, sites: Points, duals: Floats) -> Floats:
    """Return the profits of all sites, holding the costs of one block of sites at a time."""
    pool = posed.pool
    height = max(1, _BLOCK_PAIRS // len(pool))
    capacities = posed.problem.constraints.capacities(sites)

    def visit(top: int) -> Floats:
        block = slice(top, top + height)
        costs = posed.as_float32(pool.costs(sites[block]))
        table = ProfitTable(costs, capacities[block], np.zeros((len(costs), pool.measure_count)))
        return bound_profits(posed.subproblem, table, duals, _STREAMED_SWEEPS).upper

    return np.concatenate(in_threads(visit, range(0, len(sites), height), posed.problem.threads))


def _in_float32(table: ProfitTable) -> ProfitTable:
    """Round the costs to nearest, which only the smoothed ascent may do, as it proves nothing."""
    return replace(table, costs=np.minimum(table.costs, LARGEST_FLOAT32).astype(np.float32))


class _DualSearch:
    """The search on a table whose first sites are the fixed atoms.

    Attributes:
        bound: The highest ``D`` of any pass so far.
        duals: (n,) The ``u`` of that pass.
        profits: (sites,) Its profits.
    """

    def __init__(self, posed: BoundProblem, table: ProfitTable, repeats: bool) -> None:
        self._posed = posed
        self._table = table
        self._repeats = repeats
        self.bound = -np.inf
        self.duals = np.zeros(len(posed.pool))
        self.profits = self._latest_profits = np.zeros(len(table))

    def is_within(self, gap: float) -> bool:
        """Say whether the bound is within this relative gap of the incumbent's cost."""
        return self.bound >= (1 - gap) * self._posed.scaled_upper

    def evaluate(self, duals: Floats) -> Floats:
        """Make a pass, keep these duals if they are the best, and return the profits."""
        posed = self._posed
        # A few updates of all potentials, in threads, leave few sites whose profit must be computed closely.
        enough = float(np.quantile(self._latest_profits, _SWEPT_QUANTILE))
        bound_profits(
            posed.subproblem, self._table, duals, _SWEEPS, enough=enough, threads=posed.problem.threads
        )
        profits = self._latest_profits = self._profits(self._table, duals)
        bound = lagrangian_value(posed.pool, duals, profits[_counted(posed, profits, self._repeats)])
        if bound > self.bound:
            self.bound = bound
            self.duals = duals
            self.profits = profits
        return profits

    def _profits(self, table: ProfitTable, duals: Floats) -> Floats:
        """Return the profits, with close bounds for the fixed atoms and for the f best sites."""
        posed = self._posed
        of_fixed = leading_profits(posed.subproblem, table[: posed.fixed], duals, posed.fixed)
        of_sites = leading_profits(posed.subproblem, table[posed.fixed :], duals, posed.free)
        return np.concatenate([of_fixed.upper, of_sites.upper])

    def smoothed_ascent(self, work: float, rng: np.random.Generator, report: Progress) -> None:
        """Run rounds of the ascent. After each, replace its least used sites by profitable ones."""
        posed, table, fixed = self._posed, self._table, self._posed.fixed
        count = min(len(table) - fixed, working_set_size(posed.k))
        working = np.concatenate([np.arange(fixed), fixed + rng.permutation(len(table) - fixed)[:count]])
        round_work = (STEPS_A_ROUND * count + len(table)) * sweep_work(posed.pool) + ROUND_OVERHEAD
        rounds = affordable_rounds(work, round_work)
        ascent = SmoothedAscent(posed, _in_float32(table[working]), posed.first_duals(), self._repeats)
        for number in range(rounds):
            duals = ascent.round(number / (rounds - 1))
            table.potentials[working] = ascent.table.potentials
            profits = self.evaluate(duals)
            if self.is_within(_SMOOTHED_GAP):
                break
            # Gumbel noise samples the sites by exp(profit / scale), so they do not all come from one place.
            scores = profits + _NOISE * ascent.temperature * rng.gumbel(size=len(profits))
            scores[working] = -np.inf
            leaving = ascent.least_used(min(int(_REPLACED * count), len(table) - len(working)))
            entering = np.argsort(-scores)[: len(leaving)]
            working[leaving] = entering
            ascent.replace(leaving, _in_float32(table[entering]))
            report((number + 1) / rounds)

    def polyak_ascent(self, work: float, report: Progress) -> None:
        """Alternate Polyak steps on the most profitable sites with passes, from the best duals so far."""
        posed, fixed = self._posed, self._posed.fixed
        duals, profits = self.duals, self.profits
        factor = _FIRST_FACTOR
        pass_work = len(self._table) * sweep_work(posed.pool)
        close_work = _REFINED_AN_ATOM * posed.k * refining_work(posed.pool)
        for number in range(_MOST_PASSES):
            report(number / _MOST_PASSES)
            best_sites = fixed + np.argsort(-profits[fixed:])[: working_set_size(posed.k)]
            working = np.concatenate([np.arange(fixed), best_sites])
            step_work = len(working) * sweep_work(posed.pool) / 2 + close_work + _STEP_OVERHEAD
            work -= pass_work
            steps = int(min(_STEPS_A_PASS, work / step_work))
            if self.is_within(_CLOSED_GAP) or factor < _LAST_FACTOR or steps < _PATIENCE:
                break
            table = self._table[working]
            duals, factor = self._polyak_steps(table, duals, factor, steps)
            self._table.potentials[working] = table.potentials
            profits = self.evaluate(duals)
            work -= steps * step_work

    def _polyak_steps(
        self, table: ProfitTable, duals: Floats, factor: float, steps: int
    ) -> tuple[Floats, float]:
        """Take steps on a working set. Return the best duals for that set, and the factor that is reached."""
        posed, pool = self._posed, self._posed.pool
        upper = posed.scaled_upper
        best = -np.inf
        best_duals = duals
        steps_since_best = 0
        direction = np.zeros(len(pool))
        for step in range(steps):
            profits = self._profits(table, duals)
            chosen = _counted(posed, profits, self._repeats)
            bound = lagrangian_value(pool, duals, profits[chosen])
            steps_since_best += 1
            if bound > best:
                best = bound
                best_duals = duals
                steps_since_best = 0
            elif steps_since_best % _PATIENCE == 0:
                factor *= _FACTOR_DECAY
            flows = total_flows(posed.subproblem, table[chosen], duals)
            newest = (pool.trimmed(duals).inliers - flows) / pool.mass
            direction += (_AVERAGING if step else 1.0) * (newest - direction)
            squared_norm = float(pool.mass @ direction**2)
            if bound >= (1 - _CLOSED_GAP) * upper or squared_norm == 0:
                break
            rise = min(upper - best, _MOST_RISE * max(best, _MOST_RISE * upper))
            duals = pool.capped(duals + factor * rise / squared_norm * direction)
        return best_duals, factor
