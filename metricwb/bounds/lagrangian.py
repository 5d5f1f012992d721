"""The Lagrangian bound on a finite list of sites.

A search for good values looks at a shortlist of the sites: first by the smoothed ascent, then by
supergradient steps with exact profits, which can close the last gap. Only a pass over all sites proves.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.blocks import in_threads
from metricwb.bounds.bound_problem import LARGEST_SINGLE, BoundProblem
from metricwb.bounds.profits import purchases, trade_work
from metricwb.bounds.simple import ignored
from metricwb.bounds.smoothed import (
    MOST_ROUNDS,
    ROUND_OVERHEAD,
    STEPS_A_ROUND,
    SmoothedAscent,
    listed_sites,
    sweep_work,
)
from metricwb.bounds.subproblem import cap_profits, proven

#: A bound this near the incumbent's cost has proven it optimal.
_CLOSED = 1e-9

# All tuned.
_MOST_DOUBLES = 1 << 24  # A larger table of costs is held as float32.
_BLOCK_PAIRS = 1 << 20
_LEAST_BLOCK = 16
_SMOOTHED_SHARE = 0.6  # Of the work.
_NEAR = 0.999  # The smoothed ascent ends at this share of the incumbent's cost.
_SWEEPS = 6
_SWEPT_ABOVE = 0.8  # Multipliers are improved while a cap is above this quantile of the last pass's caps.
_MOST_PASSES = 12
_STEPS_A_PASS = 60
_STEP_OVERHEAD = 2e5  # In nanoseconds.
_TRADES = 4  # The exact evaluations of a step, for each atom.
_FIRST_PACE, _LAST_PACE, _SLOWING = 0.5, 1e-3, 0.7
_MOST_RISE = 0.2  # A step aims at most this share above the bound, as the incumbent may be poor.
_PATIENCE = 10
_SMOOTHING = 0.15


class Relaxation(NamedTuple):
    """A lower bound on the optimum, and for each site a bound on the solutions that use it."""

    bound: float
    if_used: Floats


def relax(
    posed: BoundProblem,
    sites: Points,
    work: float,
    *,
    repeats: bool = False,
    most_held: int | None = None,
    report: Callable[[float], None] = ignored,
) -> Relaxation:
    """Bound the cost of atoms on these sites, with about ``work`` nanoseconds of steps.

    Args:
        repeats: Whether a site may hold several atoms.
        most_held: If there are more sites, the search sees so many, and the costs of the rest are not stored.
    """
    rng = np.random.default_rng(0)
    held = sites if most_held is None or most_held >= len(sites) else rng.permutation(sites)[:most_held]
    capacities = np.concatenate(
        [posed.problem.constraints.capacities(each) for each in (posed.incumbent[: posed.kept], held)]
    )
    search = _Search(posed, _table(posed, held, lambda done: report(done / 2)), capacities, repeats)
    search.prove(posed.dual_values() / posed.unit)
    if not search.closed:
        search.ascend(_SMOOTHED_SHARE * work, rng, lambda done: report(0.5 + 0.4 * done))
    if not repeats:
        search.polish((1 - _SMOOTHED_SHARE) * work, lambda done: report(0.9 + 0.1 * done))
    gains = search.gains
    if len(held) < len(sites):
        gains = np.r_[gains[: posed.kept], _streamed_caps(posed, sites, search.values)]
    counted = gains[_counted(posed, gains, repeats)]
    bound = proven(posed.pool, search.values, counted)
    if_used = bound + np.maximum(counted[-1] - gains[posed.kept :], 0)
    return Relaxation(max(0.0, bound) * posed.unit, np.maximum(if_used, 0) * posed.unit)


def _counted(posed: BoundProblem, gains: Floats, repeats: bool) -> Ints:
    """Return the rows whose profits count: the kept atoms, then the best sites in falling order."""
    ranked = posed.kept + np.argsort(-gains[posed.kept :], kind="stable")
    best = np.repeat(ranked[:1], posed.free) if repeats else ranked[: posed.free]
    return np.concatenate([np.arange(posed.kept), best])


def _table(posed: BoundProblem, sites: Points, report: Callable[[float], None]) -> Floats:
    """Return the costs of the kept atoms and then of the sites, in the bound problem's unit.

    Blocks cut only the shorter side, and equal points share a block, so a graph searches once from each.
    """
    pool, kept = posed.pool, posed.kept
    large = len(sites) * len(pool) > _MOST_DOUBLES
    table = np.empty((kept + len(sites), len(pool)), np.float32 if large else np.float64)
    scaled = posed.single if large else lambda costs: costs / posed.unit
    table[:kept] = scaled(posed.kept_costs())
    sortable = pool.points.ndim == 1 and pool.points.dtype.kind != "O"
    by_sites = len(sites) <= (len(np.unique(pool.points)) if sortable else len(pool))
    count, other = (len(sites), len(pool)) if by_sites else (len(pool), len(sites))
    width = max(_LEAST_BLOCK, _BLOCK_PAIRS // other)
    order = np.argsort(pool.points) if sortable else np.arange(len(pool))

    def fill(start: int) -> None:
        if by_sites:
            table[kept + start : kept + start + width] = scaled(pool.costs(sites[start : start + width]))
        else:
            columns = np.sort(order[start : start + width])
            table[kept:, columns] = scaled(pool.cost(sites, pool.points[columns]) * pool.factor[columns])
        report(start / count)

    in_threads(fill, range(0, count, width), posed.problem.threads)
    return table


def _streamed_caps(posed: BoundProblem, sites: Points, values: Floats) -> Floats:
    pool = posed.pool
    height, capacities = max(1, _BLOCK_PAIRS // len(pool)), posed.problem.constraints.capacities(sites)

    def visit(top: int) -> Floats:
        costs = posed.single(pool.costs(sites[top : top + height]))
        multipliers = np.zeros((len(costs), pool.measure_count))
        return cap_profits(
            costs,
            capacities[top : top + height],
            values,
            posed.subproblem,
            multipliers,
            multipliers + 1,
            -np.inf,
            4 * _SWEEPS,
        )[:, 0]

    return np.concatenate(in_threads(visit, range(0, len(sites), height), posed.problem.threads))


class _Search:
    """The best values so far on a table of costs, the caps on its rows' profits, and the bound they prove."""

    def __init__(self, posed: BoundProblem, table: Floats, capacities: Floats, repeats: bool) -> None:
        self._posed, self._table, self._capacities, self._repeats = posed, table, capacities, repeats
        self._multipliers = np.zeros((len(table), posed.pool.measure_count))
        self.bound, self.values, self.gains = -np.inf, np.zeros(table.shape[1]), np.zeros(len(table))
        self._latest = self.gains

    @property
    def closed(self) -> bool:
        return self.bound >= self._posed.subproblem.typical * (1 - _CLOSED)

    def prove(self, values: Floats) -> Floats:
        """Pass over all sites, keep these values if they are the best, and return the caps."""
        posed, table, multipliers = self._posed, self._table, self._multipliers
        height, enough = max(1, _BLOCK_PAIRS // table.shape[1]), np.quantile(self._latest, _SWEPT_ABOVE)

        def improve_multipliers(top: int) -> None:
            rows = slice(top, top + height)
            own = multipliers[rows]
            cap_profits(
                table[rows],
                self._capacities[rows],
                values,
                posed.subproblem,
                own,
                np.ones_like(own),
                enough,
                _SWEEPS,
            )

        # Better multipliers, found in threads, save most of the exact evaluations.
        in_threads(improve_multipliers, range(0, len(table), height), posed.problem.threads)
        self._latest = gains = posed.profits(table, self._capacities, values, multipliers, posed.free)
        bound = proven(posed.pool, values, gains[_counted(posed, gains, self._repeats)])
        if bound > self.bound:
            self.bound, self.values, self.gains = bound, values, gains
        return gains

    def ascend(self, work: float, rng: np.random.Generator, report: Callable[[float], None]) -> None:
        """Run the smoothed ascent, and after each round trade its idle sites for profitable ones."""
        posed, table, kept = self._posed, self._table, self._posed.kept
        count = min(len(table) - kept, listed_sites(posed.k))
        listed = np.r_[np.arange(kept), kept + rng.permutation(len(table) - kept)[:count]]
        round_work = (STEPS_A_ROUND * count + len(table)) * sweep_work(posed.pool) + ROUND_OVERHEAD
        rounds = int(np.clip(work / round_work, 2, MOST_ROUNDS))
        costs = np.minimum(table[listed], LARGEST_SINGLE).astype(np.float32)
        ascent = SmoothedAscent(posed, posed.first_values(), costs, self._repeats, self._capacities[listed])
        for number in range(rounds):
            values = ascent.round(number / (rounds - 1))
            self._multipliers[listed] = ascent.multipliers
            gains = self.prove(values)
            if self.bound >= _NEAR * posed.subproblem.typical:
                break
            # Noise draws sites from all profitable places, and not only from the one that is best just now.
            scores = gains + 2 * ascent.temperature * rng.gumbel(size=len(gains))
            scores[listed] = -np.inf
            places = ascent.idle(min(count // 3, len(table) - len(listed)))
            listed[places] = new = np.argsort(-scores)[: len(places)]
            ascent.replace(
                places,
                np.minimum(table[new], LARGEST_SINGLE).astype(np.float32),
                self._multipliers[new],
                self._capacities[new],
            )
            report((number + 1) / rounds)

    def polish(self, work: float, report: Callable[[float], None]) -> None:
        """Take supergradient steps on the most profitable sites."""
        posed, kept = self._posed, self._posed.kept
        values, gains, pace = self.values, self.gains, _FIRST_PACE
        for number in range(_MOST_PASSES):
            report(number / _MOST_PASSES)
            ranked = kept + np.argsort(-gains[kept:])[: listed_sites(posed.k)]
            listed = np.r_[np.arange(kept), ranked]
            exact_work = _TRADES * posed.k * trade_work(posed.pool, posed.k)
            step_work = len(listed) * sweep_work(posed.pool) / 2 + exact_work + _STEP_OVERHEAD
            work -= len(self._table) * sweep_work(posed.pool)
            steps = int(min(_STEPS_A_PASS, work / step_work))
            if self.closed or pace < _LAST_PACE or steps < _PATIENCE:
                break
            multipliers = self._multipliers[listed]
            values, pace = self._steps(listed, multipliers, values, pace, steps)
            self._multipliers[listed] = multipliers
            gains = self.prove(values)
            work -= steps * step_work

    def _steps(
        self, listed: Ints, multipliers: Floats, values: Floats, pace: float, steps: int
    ) -> tuple[Floats, float]:
        """Take Polyak steps along averaged supergradients. Return the best values, and the pace reached."""
        posed, pool, upper = self._posed, self._posed.pool, self._posed.subproblem.typical
        best, best_values, stalled = -np.inf, values, 0
        direction, costs, capacities = np.zeros(len(pool)), self._table[listed], self._capacities[listed]
        for step in range(steps):
            gains = posed.profits(costs, capacities, values, multipliers, posed.free)
            chosen = _counted(posed, gains, False)
            bound = proven(pool, values, gains[chosen])
            stalled += 1
            if bound > best:
                best, best_values, stalled = bound, values, 0
            elif stalled % _PATIENCE == 0:
                pace *= _SLOWING
            cover = purchases(
                posed.subproblem, costs[chosen], capacities[chosen], values, multipliers[chosen]
            )[0]
            shortfall = pool.trimmed(values).inliers / pool.mass - cover
            direction += (_SMOOTHING if step else 1.0) * (shortfall - direction)
            length = float(pool.mass @ direction**2)
            if bound >= upper * (1 - _CLOSED) or length == 0:
                break
            rise = min(upper - best, _MOST_RISE * max(best, _MOST_RISE * upper))
            values = pool.capped(values + pace * rise / length * direction)
        return best_values, pace
