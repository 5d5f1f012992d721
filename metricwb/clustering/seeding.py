"""Greedy k-means++ (Arthur and Vassilvitskii, 2007), for any metric and power, with outliers.

Let ``a`` be the points' weights, and ``c[i]`` the cost from point i to the nearest seed so far; both have the
shape (n,). The *level* is the highest such cost among the inliers. For each new seed, a few *trials* are
drawn, and the one that leaves the least trimmed cost is taken. Point i is drawn with a probability that is
proportional to::

    a[i] * min(c[i], level)

The cap at the level keeps far outliers from being drawn more often than their mass warrants, and still lets
a whole cluster that is being left out be found. The first seed is drawn by weight alone.

*Plain* k-means++ has one trial for each seed. It is worse in practice, but only it has the factor of
:func:`expected_factor` (Bhattacharya, Eube, Röglin and Schmidt, 2020, give counterexamples for greedy).
"""

import math
from itertools import islice

import numpy as np

from metricwb.base.arrays import Floats, Ints, draw
from metricwb.clustering.assignment import ClusteringTask

# All tuned.
_SINGLE_SEEDS = 128  # So many seeds are chosen one at a time. Later ones come in batches, which is quicker.
_BATCH = 32  # The seeds of one batch.
_BATCH_TRIALS = 3  # The trials for each of them.


def expected_factor(k: int, power: float, is_euclidean: bool) -> float:
    """Return a bound on the expected cost of k plain seeds over the optimum, without outliers.

    These are Theorems 3.1 and 5.1 of Arthur and Vassilvitskii. The second needs only the triangle inequality.
    """
    constant = 8.0 if is_euclidean and power == 2 else 4.0**power
    return float(constant * (math.log(k) + 2))


def seed(task: ClusteringTask, k: int, rng: np.random.Generator, *, greedy: bool = True) -> Ints:
    """Return at most k rows for ``task.atoms_at``: fewer if the inliers already cost nothing."""
    trials = 2 + int(math.log(k))  # As in scikit-learn.
    if task.outliers:
        trials *= 2
    chosen: list[int] = []
    costs = np.full(len(task.points), np.inf)
    while len(chosen) < k:
        odds = sampling_odds(task, costs) if chosen else task.weights
        if not odds.any():
            break
        if not greedy:
            chosen.append(_best_trial(task, costs, draw(odds, 1, rng)))
        elif len(chosen) < _SINGLE_SEEDS:
            chosen.append(_best_trial(task, costs, np.unique(draw(odds, trials, rng))))
        else:
            chosen += _batch(task, costs, draw(odds, _BATCH_TRIALS * min(_BATCH, k - len(chosen)), rng), rng)
    return np.array(chosen, dtype=np.int64)


def sampling_odds(task: ClusteringTask, costs: Floats) -> Floats:
    """Return (n,): ``a * min(c, level)``."""
    return task.weights * np.minimum(costs, task.level(costs))


def _best_trial(task: ClusteringTask, costs: Floats, trials: Ints) -> int:
    """Return the trial that leaves the least cost on the inliers, and lower ``costs`` by it."""
    outcomes = (np.minimum(row, costs) for row in task.rows(task.atoms_at(trials)))
    best, lowered = min(
        zip(trials.tolist(), outcomes, strict=True), key=lambda pair: task.trimmed_cost(pair[1])
    )
    costs[:] = lowered
    costs[best] = 0  # Whatever rounding a metric leaves there, no row is drawn twice.
    return int(best)


def _batch(task: ClusteringTask, costs: Floats, drawn: Ints, rng: np.random.Generator) -> list[int]:
    """Choose a seed from each group of the drawn trials, and lower ``costs`` by it. The level stays fixed.

    All trials were drawn before the first of these seeds was added. Rejection sampling corrects that: a trial
    is accepted with the probability of its present capped cost over that at the time of the draw.
    """
    capped = np.minimum(costs, task.level(costs))
    thresholds = capped[drawn] * rng.random(len(drawn))
    trials = zip(drawn.tolist(), thresholds, task.rows(task.atoms_at(drawn)), strict=True)
    chosen = []
    while group := list(islice(trials, _BATCH_TRIALS)):
        accepted = {point: row for point, threshold, row in group if capped[point] > threshold}
        if not accepted:
            continue
        totals = [np.einsum("i,i", np.minimum(row, capped), task.weights) for row in accepted.values()]
        best = list(accepted)[int(np.argmin(totals))]
        np.minimum(costs, accepted[best], out=costs)
        costs[best] = 0
        np.minimum(capped, costs, out=capped)
        chosen.append(best)
    return chosen
