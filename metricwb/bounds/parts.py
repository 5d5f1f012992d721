"""The semidefinite bound of a problem: whole, or for many points as a sum over parts.

An atom's profit is at most the sum of what atoms can gain in each part, so parts are bounded apart. That
drops the rule of equal shares, and lets each part fit its own noise: the smaller the parts, the weaker.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import in_threads
from metricwb.bounds.bound_problem import LARGEST_SINGLE, BoundProblem
from metricwb.bounds.semidefinite import Cloud, first_rank, proof_work, solve, step_work
from metricwb.bounds.subproblem import ROUNDING, proven
from metricwb.clustering.assignment import Nearest
from metricwb.measure import Measure

# All tuned.
_MOST_WHOLE = 4000  # A dozen square matrices of this size take 1.5 GB.
_WHOLE_STEPS, _WHOLE_RANK = 100, 60
_PART_SIZES = (2000, 1400, 1000, 700, 500, 350, 250, 180, 120)
_PART_STEPS = 20
_POINTS_AN_ATOM = 25  # Parts are made no smaller than this for the sake of steps.
_PREMIUMS = (0.25, 1.0, 4.0)  # What the first values add to each point's cost, in units of the mean cost.
_WORTH_STEPS = 0.005  # The other parts take steps if these raise the first part's bound by this share.
_PILOT_MARGIN = 1.1
_BY_COST = 0.7  # The share of a point's importance that its cost decides; its mass decides the rest.
_WORTH_COPIES = 1.02


def most_whole(k: int, work: float) -> int:
    """Return the most points that the work allows without parts."""
    for points in range(_MOST_WHOLE, _PART_SIZES[-1], -10):
        if _WHOLE_STEPS * step_work(points, _WHOLE_RANK + k) + 4 * proof_work(points) <= work:
            return points
    return _PART_SIZES[-1]


def unbalanced_cost(posed: BoundProblem) -> float:
    """Return what the incumbent costs without equal shares. No bound from parts is higher."""
    return posed.upper * _Points(posed).unbalanced


def part_size(points: int, dimension: int, k: int, work: float) -> int:
    """Return the most points in a part that the work allows: all of them, some, or 0."""
    if points <= most_whole(k, work):
        return points
    for size in _PART_SIZES:
        once = proof_work(size) + size**2 * dimension / 2
        steps = _PART_STEPS * step_work(size, first_rank(k)) + proof_work(size)
        if size < points and points / size * (once + steps * (size > _POINTS_AN_ATOM * k)) <= work:
            return size if size > 2 * k else 0
    return 0


def semidefinite_bound(
    posed: BoundProblem, size: int, work: float, beat: float, report: Callable[[float], None]
) -> float:
    """Return the bound from parts of this size, or 0 if it has no hope to ``beat``. Costs must be squares."""
    points = _Points(posed)
    if size >= len(points.mass):
        values, profits = points.whole(work, report)
    elif points.unbalanced <= beat / posed.upper:
        return 0.0
    else:
        points = points.with_copies(size)
        values, profits = points.in_parts(size, work, beat / posed.upper, report)
    pool = points.posed.pool
    pooled = np.zeros(len(pool))
    pooled[pool.source >= 0] = values
    return posed.upper * proven(pool, pooled * pool.factor, np.array([profits]))


class _Points:
    """The pooled points without fillers, with costs in units of the incumbent's."""

    def __init__(self, posed: BoundProblem) -> None:
        pool, problem = posed.pool, posed.problem
        real = pool.source >= 0
        self.posed, self.points, self.owner = posed, pool.points[real], pool.owner[real]
        self.mass = (pool.mass * pool.factor)[real]
        self.bounds = np.searchsorted(self.owner, np.arange(pool.measure_count + 1))
        nearest = Nearest.among(posed.incumbent, self.points, problem.cost)
        self.labels, self.costs = nearest.labels, nearest.costs / posed.upper
        self.has_equal_shares = problem.outliers[1] == 0 and not problem.constraints.is_loose
        self.limits = self._kept_prices()
        pooled = np.zeros(len(pool))
        pooled[real] = self.costs
        #: What the incumbent costs without equal shares, and each point's price for being left out then.
        self.unbalanced = float(pool.trimmed(pooled).inliers @ (pooled * pool.factor))
        self.tops = posed.low_ceilings(pooled)[self.owner]

    def with_copies(self, size: int) -> "_Points":
        """Share heavy and costly points among several parts. Alone in one, each would get its own atom."""
        posed, paid = self.posed, self.mass * np.minimum(self.costs, self.tops)
        if not paid.any():
            return self
        importance = (1 - _BY_COST) * self.mass + _BY_COST * paid / paid.sum()
        copies = np.clip(importance * len(paid), 1, 1.5 * len(paid) / size).astype(np.int64)
        if copies.sum() < _WORTH_COPIES * len(paid):
            return self
        masses = posed.pool.mass[posed.pool.source >= 0] / copies
        measures = [
            Measure(np.repeat(self.points[rows], copies[rows], axis=0), np.repeat(masses[rows], copies[rows]))
            for rows in map(slice, self.bounds[:-1], self.bounds[1:])
        ]
        return _Points(replace(posed, problem=posed.problem.with_measures(measures)))

    def _kept_prices(self) -> Floats:
        """A point can go to a kept atom, which then needs no eigenvalue, so its value is at most that price.

        Potentials whose weighted sum is 0 may be taken off the price, as the atom takes equal shares.
        """
        posed, problem = self.posed, self.posed.problem
        prices = np.full(len(self.mass), np.inf)
        for atom in range(posed.kept):
            potentials = posed.solution.potentials[:, atom] * self.has_equal_shares
            rounding = ROUNDING * len(potentials) * np.abs(potentials).max()
            potentials = potentials - problem.measure_weights @ potentials + rounding
            costs = problem.cost(posed.incumbent[atom : atom + 1], self.points)[0]
            prices = np.minimum(prices, costs - potentials[self.owner])
        return np.asarray(prices / posed.upper)

    def _squares(self, rows: Ints) -> Floats:
        from scipy.spatial.distance import cdist

        points = self.points[rows].astype(np.float64)
        return np.asarray(np.minimum(cdist(points, points, "sqeuclidean") / self.posed.upper, LARGEST_SINGLE))

    def _free_labels(self, moved: NDArray[np.bool_]) -> Ints:
        return np.where(moved & (self.labels >= self.posed.kept), self.labels, -1)

    def whole(self, work: float, report: Callable[[float], None]) -> tuple[Floats, float]:
        posed, pool = self.posed, self.posed.pool
        left, real = pool.outliers[0], pool.source >= 0
        squares = self._squares(np.arange(len(self.mass)))
        cloud = Cloud(
            squares,
            self.mass,
            self.bounds,
            left * posed.subproblem.shares,
            self.limits,
            self.has_equal_shares,
        )
        values = posed.first_values() * posed.unit / posed.upper
        labels = self._free_labels(pool.trimmed(values).inliers[real] > 0)
        return solve(cloud, posed.free, values[real] / pool.factor[real], labels, 1.0, work, report)

    def in_parts(
        self, size: int, work: float, beat: float, report: Callable[[float], None]
    ) -> tuple[Floats, float]:
        """Bound each part with one price for leaving mass out, the incumbent's, in place of a budget."""
        posed, free, unbalanced, tops = self.posed, self.posed.free, self.unbalanced, self.tops
        values, count = np.zeros(len(self.mass)), -(-len(self.mass) // size)
        labels = self._free_labels(self.costs <= tops)
        order = np.lexsort((self.costs, self.owner, labels))  # Dealt in turn, each part resembles the whole.

        def bound_part(number: int, premium: float, work: float) -> tuple[float, float]:
            """Return the part's profits, and how far its bound per unit of mass lies below the incumbent."""
            rows, premium = order[number::count], premium * unbalanced
            total, limits = self.mass[rows].sum(), np.minimum(self.limits[rows], tops[rows] + premium)
            mass, bounds = self.mass[rows] / total, np.array([0, len(rows)])
            cloud = Cloud(self._squares(rows), mass, bounds, np.zeros(1), limits, False)
            goal = float(mass @ np.minimum(self.costs[rows], limits))
            found, profits = solve(cloud, free, self.costs[rows] + premium, labels[rows], goal, work)
            values[rows] = found
            report(number / count)
            return total * profits, goal - (mass @ found - profits)

        loss, premium = min((bound_part(0, premium, 0.0)[1], premium) for premium in _PREMIUMS)
        first, stepped = bound_part(0, premium, work / count)
        if (unbalanced - stepped) * _PILOT_MARGIN <= beat:
            return np.zeros(len(values)), 0.0
        share = work / count if loss - stepped > _WORTH_STEPS * unbalanced else 0.0
        rest = in_threads(
            lambda number: bound_part(number, premium, share)[0], range(1, count), posed.problem.threads
        )
        return values, first + sum(rest)
