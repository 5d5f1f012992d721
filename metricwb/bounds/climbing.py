"""Good values for the bound on boxes: an ascent on sites that move to where the profit is highest.

Nothing here is part of a proof.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints, draw
from metricwb.base.blocks import in_threads
from metricwb.base.compiled import kernel
from metricwb.bounds.bound_problem import BoundProblem
from metricwb.bounds.box_costs import NormedPoints, gains_by_distance
from metricwb.bounds.profits import profits
from metricwb.bounds.smoothed import (
    MOST_ROUNDS,
    ROUND_OVERHEAD,
    STEPS_A_ROUND,
    SmoothedAscent,
    listed_sites,
    sweep_work,
)
from metricwb.bounds.subproblem import ROUNDING, Subproblem, cap_profit
from metricwb.lp.pooled import PooledPoints

# All tuned.
_SHIFTED = 0.7  # Of the drawn places.
_WANTED_ROUNDS = 12
_LEAST_SITES = 6  # For each atom.
_TRADED = 1 / 3  # Of the sites, in each round.
_SHIFTS = 5
_OVERSHOOT = 1.5
_CLIMBING_BONUS = 0.2  # As a share of the typical cost.
_SWEEPS = 6
_NEAREST = 0.1  # A nearer point pulls a site as if it were this far, as a share of the typical distance.
_SITE_OVERHEAD = 3000  # In nanoseconds, as are the next two.
_COORDINATE_WORK = 0.4
_LEAST_POINT_WORK = 120  # Of a point and a site, over a few rounds.
_CHUNK_PAIRS = 1 << 21


class Climbers:
    """The smoothed ascent, on sites of which the idle ones are traded for local maxima of the profit.

    Attributes:
        rounds: How many rounds the work allows.
        round_work: The nanoseconds of each.
    """

    def __init__(
        self, posed: BoundProblem, normed: NormedPoints, work: float, rng: np.random.Generator
    ) -> None:
        self._posed, self._normed, self._rng = posed, normed, rng
        pool = posed.pool
        site_work = STEPS_A_ROUND * sweep_work(pool) + (_SHIFTS + 2) * _TRADED * box_work(pool)
        count = min(listed_sites(posed.k), 20 * len(pool), int(work / site_work / _WANTED_ROUNDS))
        count = max(count, _LEAST_SITES * posed.k)
        self.round_work = site_work * count + ROUND_OVERHEAD
        self.rounds = int(np.clip(work / self.round_work, 2, MOST_ROUNDS))
        values = posed.first_values()
        self._sites = np.vstack([posed.incumbent, self._drawn(count, values)]).astype(np.float64)
        self.ascent = SmoothedAscent(posed, values, self._costs(self._sites), repeats=True)

    def _costs(self, sites: Floats) -> NDArray[np.float32]:
        posed = self._posed
        return np.vstack([posed.single(block) for _, block in posed.pool.cost_blocks(sites)])

    def _drawn(self, count: int, values: Floats) -> Floats:
        """Draw places where the incumbent's atoms would lie, had they been nearer to one of their points.

        Those are the points themselves if the measures lie together. If they lie apart, atoms lie between.
        """
        pool = self._posed.pool
        costly = pool.trimmed(values).inliers * (pool.source >= 0) * np.maximum(values, 0)
        rows = draw(pool.mass * pool.factor + costly / max(costly.sum(), ROUNDING), count, self._rng)
        return np.asarray(
            self._normed.columns.T[rows] + self._shifts[rows] * (self._rng.random((count, 1)) < _SHIFTED)
        )

    @cached_property
    def _shifts(self) -> Floats:
        """For each point, the way to its atom from the mean of the points that its measure sends there."""
        posed, pool, points = self._posed, self._posed.pool, self._normed.columns.T
        atoms, mass = posed.cheapest_atoms()[0], pool.mass * (pool.source >= 0)
        mass = np.minimum(mass, pool.trimmed(posed.dual_values()).inliers)
        cells = np.unique(pool.owner * len(posed.incumbent) + atoms, return_inverse=True)[1]
        ways, totals = posed.incumbent[atoms] - points, np.maximum(np.bincount(cells, mass), ROUNDING)
        return np.column_stack([(np.bincount(cells, mass * way) / totals)[cells] for way in ways.T])

    def move(self, values: Floats) -> float:
        """Trade the idle sites for new ones, and return the highest profit of a site under these values."""
        posed, ascent, rng, kept = self._posed, self.ascent, self._rng, self._posed.kept
        listed = profits(posed.subproblem, ascent.costs[kept:], values, ascent.multipliers[kept:], 1)
        places = ascent.idle(int(_TRADED * (len(self._sites) - kept)) + 1)
        parents = kept + draw(np.sqrt(ascent.usage[kept:]), len(places) // 2, rng)
        starts = np.vstack([self._sites[parents], self._drawn(len(places) - len(parents), values)])
        multipliers = np.zeros((len(starts), posed.pool.measure_count))
        multipliers[: len(parents)] = ascent.multipliers[parents]
        bonus = _CLIMBING_BONUS * posed.subproblem.typical * posed.pool.factor
        shared = self._normed, values, posed.subproblem, bonus
        starts = in_chunks(climb, (starts, multipliers), shared, posed.problem.threads)
        if self._normed.norm not in (1, 2):  # The maxima are then only near the sites, so scatter those.
            starts += rng.random((len(starts), 1)) ** 3 * (self._drawn(len(starts), values) - starts)
        costs = self._costs(starts)
        found = profits(posed.subproblem, costs, values, multipliers, 1)
        self._list(places, starts, costs, multipliers)
        return float(max(listed.max(), found.max()))

    def add(self, sites: Floats, multipliers: Floats) -> None:
        """List these sites in place of idle ones, or as many of the last as fit."""
        places = self.ascent.idle(min(len(sites), len(self._sites) // 8))
        if len(places):
            sites, multipliers = sites[-len(places) :], multipliers[-len(places) :]
            self._list(places, sites, self._costs(sites), multipliers)

    def _list(self, places: Ints, sites: Floats, costs: NDArray[np.float32], multipliers: Floats) -> None:
        self._sites[places] = sites
        self.ascent.replace(places, costs, multipliers)


def box_work(pool: PooledPoints) -> float:
    """Return the nanoseconds that a cap on the profit of a new site or of a box takes."""
    return _SITE_OVERHEAD + _COORDINATE_WORK * pool.points.size + sweep_work(pool)


def affordable_points(k: int, work: float) -> float:
    """Return on how many points the fewest sites can take a few rounds."""
    return work / (_LEAST_SITES * k * _LEAST_POINT_WORK)


def in_chunks(
    function: Callable[..., Floats],
    arrays: tuple[Floats, ...],
    shared: tuple[NormedPoints, *tuple[object, ...]],
    threads: int,
) -> Floats:
    """Call a kernel on slices of some arrays, which it may change, and join what it returns."""
    height = max(1, _CHUNK_PAIRS // (len(shared[0].factor) + _SITE_OVERHEAD))

    def visit(top: int) -> Floats:
        return function(*(array[top : top + height] for array in arrays), *shared)

    return np.concatenate(in_threads(visit, range(0, len(arrays[0]), height), threads))


@kernel
def climb(
    sites: Floats,
    multipliers: Floats,
    normed: NormedPoints,
    values: Floats,
    subproblem: Subproblem,
    bonus: Floats,
) -> Floats:
    """Move each site towards the centre of the points that it takes, a few times, and return the sites.

    A bonus on the values, which fades to 0, lets a site that would take nothing feel the slope.
    """
    gains, pulls = np.empty(len(values)), np.empty(len(values))
    paces, power = np.ones(multipliers.shape[1]), normed.power
    nearest = _NEAREST * (normed.unit * subproblem.typical) ** (1 / power)
    for site in range(len(sites)):
        for shift in range(_SHIFTS):
            gains_by_distance(normed, values, sites[site], sites[site], gains)
            fade = max(0.0, 1 - shift / (_SHIFTS - 1)) ** 2
            for i in range(len(gains)):
                pulls[i] = gains[i] + fade * bonus[i]
            paces[:] = 1.0
            cap_profit(pulls, subproblem, subproblem.capacity, multipliers[site], paces, -np.inf, _SWEEPS)
            for j in range(len(paces)):
                multiplier = multipliers[site, j]
                for i in range(np.uint64(subproblem.bounds[j]), np.uint64(subproblem.bounds[j + 1])):
                    pulls[i] = subproblem.mass[i] * normed.factor[i] if pulls[i] + multiplier > 0 else 0.0
            if power != 2 or normed.norm == 1:  # The weights of Weiszfeld's iteration.
                for i in range(len(gains)):
                    if pulls[i] > 0:
                        distance = max((values[i] - gains[i]) / normed.factor[i], 0.0) ** (1 / power)
                        pulls[i] *= max(distance, nearest) ** (power - (1 if normed.norm == 1 else 2))
            length = (_OVERSHOOT if shift < _SHIFTS - 1 else 1.0) / max(1.0, power - 1)
            for axis in range(sites.shape[1]):
                column, place, moment, total = normed.columns[axis], sites[site, axis], 0.0, 0.0
                if normed.norm == 1:
                    for i in range(len(gains)):
                        pull = pulls[i] / max(abs(column[i] - place), nearest / sites.shape[1])
                        moment, total = moment + pull * (column[i] - place), total + pull
                else:
                    for i in range(len(gains)):
                        moment, total = moment + pulls[i] * (column[i] - place), total + pulls[i]
                if total > 0:
                    sites[site, axis] += length * moment / total
    return sites
