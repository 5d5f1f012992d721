"""The first centres, drawn in proportion to weight times cost: k-means++ for any metric and power."""

import math

import numpy as np

from metricwb.arrays import Floats, Ints, draw
from metricwb.clustering.assignment import Nearest, Task

_GREEDY_SEEDS = 128
_BATCH = 64


def seed(task: Task, k: int, rng: np.random.Generator) -> Ints:
    """Return the rows of at most k points. There are fewer if the mass that is kept costs nothing."""
    trials = (2 + int(math.log(k))) * (2 if task.outliers else 1)
    chosen: list[int] = []
    costs = np.full(len(task.points), np.inf)
    while len(chosen) < k:
        odds = sampling_odds(task, costs) if chosen else task.weights
        if not odds.any():
            break
        if len(chosen) < _GREEDY_SEEDS:
            added, costs = _best_trial(task, costs, np.unique(draw(odds, trials, rng)))
        else:
            added = _thinned(task, costs, draw(odds, min(_BATCH, k - len(chosen)), rng), rng)
            costs = np.minimum(costs, Nearest.among(task.points[added], task.points, task.cost).costs)
        costs[added] = 0  # Whatever rounding a metric leaves there, no row is drawn twice.
        chosen += added
    return np.array(chosen, dtype=np.int64)


def sampling_odds(task: Task, costs: Floats) -> Floats:
    """Weigh points by their cost, capped where trimming starts.

    A far outlier then draws no more than its mass, yet a whole cluster that is being left out is found.
    """
    return task.weights * np.minimum(costs, task.ceiling(costs))


def _best_trial(task: Task, costs: Floats, trials: Ints) -> tuple[list[int], Floats]:
    outcomes = (np.minimum(row, costs) for row in task.rows(task.points[trials]))
    best, lowered = min(zip(trials.tolist(), outcomes, strict=True), key=lambda pair: task.total(pair[1]))
    return [best], lowered


def _thinned(task: Task, costs: Floats, drawn: Ints, rng: np.random.Generator) -> list[int]:
    """Reject from a batch drawn at stale odds, so that the rest are as if drawn one after another."""
    between = task.cost(task.points[drawn], task.points[drawn])
    between[drawn[:, None] == drawn] = 0
    current = np.minimum(costs[drawn], task.ceiling(costs))
    bars = current * rng.random(len(drawn))
    accepted = []
    for place, row in enumerate(drawn.tolist()):
        if current[place] > bars[place]:
            accepted.append(row)
            np.minimum(current, between[place], out=current)
    return accepted
