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
from metricwb.bounds.market import ROUNDING, Market, cap_profit
from metricwb.bounds.profits import profits
from metricwb.bounds.question import Question
from metricwb.bounds.smoothed import (
    MOST_ROUNDS,
    ROUND_OVERHEAD,
    STEPS_A_ROUND,
    SmoothedAscent,
    listed_sites,
    sweep_work,
)
from metricwb.bounds.space import Space, gains_by_distance
from metricwb.solver.columns.pool import Pool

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

    def __init__(self, question: Question, space: Space, work: float, rng: np.random.Generator) -> None:
        self._question, self._space, self._rng = question, space, rng
        pool = question.pool
        site_work = STEPS_A_ROUND * sweep_work(pool) + (_SHIFTS + 2) * _TRADED * box_work(pool)
        count = min(listed_sites(question.k), 20 * len(pool), int(work / site_work / _WANTED_ROUNDS))
        count = max(count, _LEAST_SITES * question.k)
        self.round_work = site_work * count + ROUND_OVERHEAD
        self.rounds = int(np.clip(work / self.round_work, 2, MOST_ROUNDS))
        values = question.first_values()
        self._sites = np.vstack([question.guide, self._drawn(count, values)]).astype(np.float64)
        self.ascent = SmoothedAscent(question, values, self._costs(self._sites), repeats=True)

    def _costs(self, sites: Floats) -> NDArray[np.float32]:
        question = self._question
        return np.vstack([question.single(block) for _, block in question.pool.cost_blocks(sites)])

    def _drawn(self, count: int, values: Floats) -> Floats:
        """Draw places where the guide's atoms would lie, had they been nearer to one of their points.

        Those are the points themselves if the measures lie together. If they lie apart, atoms lie between.
        """
        pool = self._question.pool
        costly = pool.kept(values) * (pool.source >= 0) * np.maximum(values, 0)
        rows = draw(pool.mass * pool.factor + costly / max(costly.sum(), ROUNDING), count, self._rng)
        return np.asarray(
            self._space.columns.T[rows] + self._shifts[rows] * (self._rng.random((count, 1)) < _SHIFTED)
        )

    @cached_property
    def _shifts(self) -> Floats:
        """For each point, the way to its atom from the mean of the points that its measure sends there."""
        question, pool, points = self._question, self._question.pool, self._space.columns.T
        atoms, mass = question.cheapest_atoms()[0], pool.mass * (pool.source >= 0)
        mass = np.minimum(mass, pool.kept(question.dual_values()))
        cells = np.unique(pool.owner * len(question.guide) + atoms, return_inverse=True)[1]
        ways, totals = question.guide[atoms] - points, np.maximum(np.bincount(cells, mass), ROUNDING)
        return np.column_stack([(np.bincount(cells, mass * way) / totals)[cells] for way in ways.T])

    def move(self, values: Floats) -> float:
        """Trade the idle sites for new ones, and return the highest profit of a site under these values."""
        question, ascent, rng, kept = self._question, self.ascent, self._rng, self._question.kept
        listed = profits(question.market, ascent.costs[kept:], values, ascent.offers[kept:], 1)
        places = ascent.idle(int(_TRADED * (len(self._sites) - kept)) + 1)
        parents = kept + draw(np.sqrt(ascent.usage[kept:]), len(places) // 2, rng)
        starts = np.vstack([self._sites[parents], self._drawn(len(places) - len(parents), values)])
        offers = np.zeros((len(starts), question.pool.measure_count))
        offers[: len(parents)] = ascent.offers[parents]
        bonus = _CLIMBING_BONUS * question.market.typical * question.pool.factor
        shared = self._space, values, question.market, bonus
        starts = in_chunks(climb, (starts, offers), shared, question.problem.threads)
        if self._space.norm not in (1, 2):  # The maxima are then only near the sites, so scatter those.
            starts += rng.random((len(starts), 1)) ** 3 * (self._drawn(len(starts), values) - starts)
        costs = self._costs(starts)
        found = profits(question.market, costs, values, offers, 1)
        self._list(places, starts, costs, offers)
        return float(max(listed.max(), found.max()))

    def add(self, sites: Floats, offers: Floats) -> None:
        """List these sites in place of idle ones, or as many of the last as fit."""
        places = self.ascent.idle(min(len(sites), len(self._sites) // 8))
        if len(places):
            sites, offers = sites[-len(places) :], offers[-len(places) :]
            self._list(places, sites, self._costs(sites), offers)

    def _list(self, places: Ints, sites: Floats, costs: NDArray[np.float32], offers: Floats) -> None:
        self._sites[places] = sites
        self.ascent.replace(places, costs, offers)


def box_work(pool: Pool) -> float:
    """Return the nanoseconds that a cap on the profit of a new site or of a box takes."""
    return _SITE_OVERHEAD + _COORDINATE_WORK * pool.points.size + sweep_work(pool)


def affordable_points(k: int, work: float) -> float:
    """Return on how many points the fewest sites can take a few rounds."""
    return work / (_LEAST_SITES * k * _LEAST_POINT_WORK)


def in_chunks(
    function: Callable[..., Floats],
    arrays: tuple[Floats, ...],
    shared: tuple[Space, *tuple[object, ...]],
    threads: int,
) -> Floats:
    """Call a kernel on slices of some arrays, which it may change, and join what it returns."""
    height = max(1, _CHUNK_PAIRS // (len(shared[0].factor) + _SITE_OVERHEAD))

    def visit(top: int) -> Floats:
        return function(*(array[top : top + height] for array in arrays), *shared)

    return np.concatenate(in_threads(visit, range(0, len(arrays[0]), height), threads))


@kernel
def climb(
    sites: Floats, offers: Floats, space: Space, values: Floats, market: Market, bonus: Floats
) -> Floats:
    """Move each site towards the centre of the points that it takes, a few times, and return the sites.

    A bonus on the values, which fades to 0, lets a site that would take nothing feel the slope.
    """
    gains, pulls = np.empty(len(values)), np.empty(len(values))
    paces, power = np.ones(offers.shape[1]), space.power
    nearest = _NEAREST * (space.unit * market.typical) ** (1 / power)
    for site in range(len(sites)):
        for shift in range(_SHIFTS):
            gains_by_distance(space, values, sites[site], sites[site], gains)
            fade = max(0.0, 1 - shift / (_SHIFTS - 1)) ** 2
            for i in range(len(gains)):
                pulls[i] = gains[i] + fade * bonus[i]
            paces[:] = 1.0
            cap_profit(pulls, market, offers[site], paces, -np.inf, _SWEEPS)
            for j in range(len(paces)):
                offer = offers[site, j]
                for i in range(np.uint64(market.bounds[j]), np.uint64(market.bounds[j + 1])):
                    pulls[i] = market.mass[i] * space.factor[i] if pulls[i] + offer > 0 else 0.0
            if power != 2 or space.norm == 1:  # The weights of Weiszfeld's iteration.
                for i in range(len(gains)):
                    if pulls[i] > 0:
                        distance = max((values[i] - gains[i]) / space.factor[i], 0.0) ** (1 / power)
                        pulls[i] *= max(distance, nearest) ** (power - (1 if space.norm == 1 else 2))
            length = (_OVERSHOOT if shift < _SHIFTS - 1 else 1.0) / max(1.0, power - 1)
            for axis in range(sites.shape[1]):
                column, place, moment, total = space.columns[axis], sites[site, axis], 0.0, 0.0
                if space.norm == 1:
                    for i in range(len(gains)):
                        pull = pulls[i] / max(abs(column[i] - place), nearest / sites.shape[1])
                        moment, total = moment + pull * (column[i] - place), total + pull
                else:
                    for i in range(len(gains)):
                        moment, total = moment + pulls[i] * (column[i] - place), total + pulls[i]
                if total > 0:
                    sites[site, axis] += length * moment / total
    return sites
