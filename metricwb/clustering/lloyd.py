"""Lloyd's alternation with outliers (k-means--): assign, leave the costliest mass out, move the centres."""

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, are_same, joined
from metricwb.clustering.assignment import Nearest, Task, members_of

_TOLERANCE = 1e-4  # Tuned: a round that gains a smaller share of the cost is the last.
_NEAR_TRIALS, _FAR_TRIALS = 16, 8  # Tuned: the candidates for one move of a medoid.
_MEDOID_MOVES = 4  # Tuned.
_MOST_GATHERED = 0.75  # Tuned: gathering a larger share of the rows costs more than it saves.


def alternate(task: Task, centres: Points, rounds: int, free: bool, rng: np.random.Generator) -> Points:
    """Return centres that cost no more. Unless ``free``, they stay on the points or the metric's sites."""
    found = Nearest.among(centres, task.points, task.cost)
    labels, costs = found.labels, found.costs
    stale = np.ones(len(centres), dtype=bool)
    kept = task.kept(costs)
    total = np.sum(kept * costs)
    for _ in range(rounds):
        if total == 0 or not stale.any():
            break
        centres, moved = _recentred(task, centres, labels, kept, stale, free, rng)
        old_labels, old_kept, old_total = labels.copy(), kept, total
        _reassign(task, centres, moved, labels, costs)
        kept = task.kept(costs)
        total = np.sum(kept * costs)
        if total > old_total * (1 - _TOLERANCE):
            break
        changed = (labels != old_labels) | (kept != old_kept)
        # A medoid comes from a few trials, so one that has just moved may move again.
        stale = np.zeros_like(moved) if free else moved
        stale[labels[changed]] = stale[old_labels[changed]] = True
    return centres


def medoid(cluster: Task, start: Points, rng: np.random.Generator) -> Points:
    """Return the best of ``start``, the permitted atoms nearest to it and a few others, as one row."""
    cost, points = cluster.cost, cluster.points
    pool = cost.sites() if cost.has_sites else points
    if len(pool) > _NEAR_TRIALS + _FAR_TRIALS:
        drawn = np.unique(rng.integers(len(points), size=_FAR_TRIALS))
        # Sites that cannot be compared with each other are ranked by their cost to the drawn points.
        away = cost(start, pool)[0] if cost.compares_points else cost(pool, points[drawn]).sum(axis=1)
        pool = np.concatenate(
            [pool[np.argpartition(away, _NEAR_TRIALS)[:_NEAR_TRIALS]], cluster.atoms_at(drawn)]
        )
    pool = joined([start, pool])
    totals = [np.sum(row * cluster.weights) for row in cluster.rows(pool)]
    return pool[[int(np.argmin(totals))]]


def settled_medoid(cluster: Task, rng: np.random.Generator) -> Points:
    """Return a good permitted atom for a cluster that has no centre to start from, as one row."""
    centre = cluster.atoms_at(np.array([cluster.weights.argmax()]))
    for _ in range(_MEDOID_MOVES):
        centre = medoid(cluster, centre, rng)
    return centre


def _recentred(
    task: Task,
    centres: Points,
    labels: Ints,
    kept: Floats,
    stale: Points,
    free: bool,
    rng: np.random.Generator,
) -> tuple[Points, Points]:
    """Return the centres with the stale ones renewed, and which of them moved."""
    rows = [centres[index : index + 1] for index in range(len(centres))]
    moved = np.zeros(len(centres), dtype=bool)
    for index, members in enumerate(members_of(labels, kept, len(centres))):
        if stale[index] and len(members):
            points, weights, old = task.points[members], kept[members], rows[index]
            new = (
                task.cost.geometry.centre(points, weights, old)
                if free
                else medoid(task.part(members, kept), old, rng)
            )
            rows[index], moved[index] = new, not are_same(old, new)[0]
    return joined(rows), moved


def _reassign(task: Task, centres: Points, moved: Points, labels: Ints, costs: Floats) -> None:
    """Update in place. A point whose own centre stood still can only leave it for one that moved."""
    unsettled = moved[labels]
    if unsettled.mean() > _MOST_GATHERED:
        found = Nearest.among(centres, task.points, task.cost)
        labels[:], costs[:] = found.labels, found.costs
        return
    found = Nearest.among(centres[moved], task.points[~unsettled], task.cost)
    nearer = found.costs < costs[~unsettled]
    rows = np.flatnonzero(~unsettled)[nearer]
    labels[rows], costs[rows] = np.flatnonzero(moved)[found.labels[nearer]], found.costs[nearer]
    found = Nearest.among(centres, task.points[unsettled], task.cost)
    labels[unsettled], costs[unsettled] = found.labels, found.costs
