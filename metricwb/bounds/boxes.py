"""The Lagrangian bound for atoms anywhere in a space of few dimensions, under a Minkowski norm.

The bound needs a cap on the profit of every position. Optimal atoms lie in the bounding box of the points,
so that box is cut into smaller ones, each with its own cap, and those with the highest caps are cut again.
The highest cap is a proof at any time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.base.compiled import kernel
from metricwb.bounds.bound_problem import BoundProblem
from metricwb.bounds.box_costs import NormedPoints, gains_by_centre, gains_by_distance
from metricwb.bounds.climbing import Climbers, affordable_points, box_work, climb, in_chunks
from metricwb.bounds.profits import profits, trade, trade_work
from metricwb.bounds.simple import ignored
from metricwb.bounds.subproblem import Subproblem, cap_profit, proven

# All tuned.
_ASCENT_SHARE = 0.35  # Of the work. The rest goes to the boxes.
_FIRST_SEARCH = 3  # Boxes are first searched after this round of the ascent.
_SETBACK = 0.1  # The ascent goes back to its best values if it loses this share of the cost.
_SWEEPS = 6
#: Squared radii of boxes, over a typical squared distance. Between the last two, both arguments are tried.
_TINY, _SMALL, _LARGE = 0.05, 2.0, 30.0
_STALLED = 0.95  # A cut has stalled if it leaves this share of a cap's excess.
_CUT_SHARE = 0.1  # Of the open boxes, at a time.
#: Cutting stops when it could raise the bound by less than a share of the cost that grows with the work.
_CLOSE, _CLOSE_BETWEEN_ROUNDS, _CLOSE_AT_THE_END = 0.001, 0.005, 0.03
_LEAST_BOXES = 2000
_CLIMB_BOXES = 10  # A climb takes as long as so many boxes.
_MOST_NUMBERS = 2e7  # In the open boxes.


class _Found(NamedTuple):
    """A number that no atom's profit exceeds, the highest profit seen, and the sites that set records."""

    cap: float
    reached: float
    peaks: Floats
    multipliers: Floats
    finished: bool


def most_points(k: int, work: float) -> float:
    """Return how many points the work allows."""
    return affordable_points(k, _ASCENT_SHARE * work)


def box_bound(
    posed: BoundProblem, work: float, rng: np.random.Generator, report: Callable[[float], None]
) -> float:
    """Return the bound, after about ``work`` nanoseconds. The metric must be a p-norm.

    Where a search of the boxes takes no longer than a round of the ascent, one follows each round, and
    shows the ascent the profitable places that its sites have missed.
    """
    normed, typical, kept_costs = NormedPoints.of(posed), posed.subproblem.typical, posed.kept_costs()
    climbers = Climbers(posed, normed, _ASCENT_SHARE * work, rng)

    def bound(values: Floats, profit: float) -> float:
        multipliers = np.zeros((posed.kept, posed.pool.measure_count))
        kept = profits(posed.subproblem, posed.single(kept_costs), values, multipliers, posed.kept)
        return proven(posed.pool, values, np.r_[kept, np.full(posed.free, profit)])

    # `hoped` is the bound that the `best` values would prove if no place beat the listed sites.
    proved, hoped, best = -np.inf, -np.inf, (np.zeros(len(posed.pool)), 0.0)
    wait, due = 1, _FIRST_SEARCH
    for number in range(climbers.rounds):
        values = climbers.ascent.round(number / (climbers.rounds - 1))
        reached = climbers.move(values)
        if number >= due and bound(values, reached) > proved:
            found = _search(
                posed, normed, values, reached, climbers.round_work, ignored, _CLOSE_BETWEEN_ROUNDS
            )
            climbers.add(found.peaks, found.multipliers)
            proved, reached = max(proved, bound(values, found.cap)), found.reached
            wait = 1 if found.finished else 3 * wait
            due = number + wait
        estimate = bound(values, reached)
        if estimate > hoped:
            hoped, best = estimate, (values, reached)
        elif estimate < hoped - _SETBACK * typical:  # The values ran off where no site was listed.
            climbers.ascent.restart(best[0])
        if number >= _FIRST_SEARCH and estimate >= (1 - _CLOSE) * typical:
            break
        report(_ASCENT_SHARE * (number + 1) / climbers.rounds)
    if proved < hoped - 2 * _CLOSE * typical:
        rest = 1 - _ASCENT_SHARE
        found = _search(posed, normed, *best, rest * work, lambda done: report(1 - rest * (1 - done)))
        proved = max(proved, bound(best[0], found.cap))
    return posed.unit * proved


def _search(
    posed: BoundProblem,
    normed: NormedPoints,
    values: Floats,
    reached: float,
    work: float,
    report: Callable[[float], None],
    close: float = _CLOSE_AT_THE_END,
) -> _Found:
    """Cut the boxes with the highest caps. Those that hardly beat the highest profit seen are dropped."""
    dimension, size = normed.columns.shape
    subproblem, measures, threads = posed.subproblem, posed.pool.measure_count, posed.problem.threads
    each = box_work(posed.pool)
    sorting = trade_work(posed.pool, posed.k) / each  # In boxes, as are `allowed` and `spent`.
    allowed = max(_LEAST_BOXES, work / each)
    share, no_bonus = subproblem.typical / posed.free, np.zeros(size)
    lows, highs = normed.columns.min(axis=1)[None], normed.columns.max(axis=1)[None]
    caps, multipliers, spent = np.full(1, np.inf), np.zeros((1, measures)), 0.0
    peaks, their_multipliers = lows[:0], multipliers[:0]
    while len(caps) and spent < allowed and len(caps) * (2 * dimension + measures) < _MOST_NUMBERS:
        top = [caps.argmax()]
        peak, multiplier = (lows[top] + highs[top]) / 2, multipliers[top]
        climb(peak, multiplier, normed, values, subproblem, no_bonus)
        profit = float(profits(subproblem, posed.single(posed.pool.costs(peak)), values, multiplier, 1)[0])
        if profit > reached:
            reached, peaks, their_multipliers = (
                profit,
                np.vstack([peaks, peak]),
                np.vstack([their_multipliers, multiplier]),
            )
        enough = reached + _CLOSE * share
        if caps.max() <= enough + close * np.sqrt(spent / allowed) * share:
            break
        count = min(len(caps), 32 + int(_CUT_SHARE * len(caps)))
        order = np.argpartition(-caps, count - 1)
        cut, rest = np.tile(order[:count], 2), order[count:]
        low, high, multiplier = lows[cut], highs[cut], multipliers[cut]
        rows, sides = np.arange(count), (high - low)[:count].argmax(axis=1)
        high[rows, sides] = low[count + rows, sides] = (low[rows, sides] + high[rows, sides]) / 2
        shared, exact = (normed, values, subproblem, enough), np.zeros(len(cut))
        found = np.minimum(
            caps[cut], in_chunks(_cap_boxes, (low, high, multiplier, caps[cut], exact), shared, threads)
        )
        live = found > enough
        lows, highs = np.vstack([lows[rest], low[live]]), np.vstack([highs[rest], high[live]])
        caps, multipliers = np.r_[caps[rest], found[live]], np.vstack([multipliers[rest], multiplier[live]])
        spent += 2 * count + _CLIMB_BOXES + sorting * (1 + exact.sum())
        report(min(1.0, spent / allowed))
    cap = float(caps.max(initial=reached + _CLOSE * share))
    return _Found(cap, reached, peaks, their_multipliers, cap <= reached + _CLOSE_AT_THE_END * share)


@kernel
def _cap_boxes(
    lows: Floats,
    highs: Floats,
    multipliers: Floats,
    inherited: Floats,
    exact: Floats,
    normed: NormedPoints,
    values: Floats,
    subproblem: Subproblem,
    enough: float,
) -> Floats:
    caps, gains, taken = np.full(len(lows), np.inf), np.empty(len(values)), np.empty(len(values))
    paces, reaches = np.empty(multipliers.shape[1]), np.ones(multipliers.shape[1])
    has_tangents = normed.norm in (1.0, 2.0)
    for box in range(len(lows)):
        squared_radius = 0.0
        for axis in range(lows.shape[1]):
            squared_radius += (highs[box, axis] - lows[box, axis]) ** 2 / 4
        size = squared_radius / (normed.unit * subproblem.typical) ** (2 / normed.power)
        for by_centre in (False, True):
            suits = has_tangents and size < _LARGE if by_centre else not has_tangents or size > _SMALL
            if not suits or caps[box] <= enough:
                continue
            if by_centre:
                gains_by_centre(normed, values, lows[box], highs[box], gains)
            else:
                gains_by_distance(normed, values, lows[box], highs[box], gains)
            paces[:] = 1.0
            caps[box] = min(
                caps[box],
                cap_profit(gains, subproblem, subproblem.capacity, multipliers[box], paces, enough, _SWEEPS)[
                    0
                ],
            )
        # In a small box, a cap that cutting no longer lowers is held up by its multipliers. Find the best.
        if size < _TINY and caps[box] - enough > _STALLED * (inherited[box] - enough):
            caps[box] = min(
                caps[box], trade(gains, subproblem, subproblem.capacity, multipliers[box], reaches, taken)[0]
            )
            exact[box] = 1.0
    return caps
