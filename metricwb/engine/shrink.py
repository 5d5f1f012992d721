"""Problems with fewer points: exactly, by joining equal points, or approximately, by quantisation.

Quantisation moves the mass of each measure j to a few centres, at the cost ``Q[j]``, the sum of mass times
``distance**q``. Assume symmetry and the triangle inequality, and let ``lam`` be the measures' weights. Gluing
those moves to a plan, with Minkowski's inequality, shows for every support that::

    |cost**(1/q) - (cost after quantisation)**(1/q)| <= error = (lam @ Q)**(1/q)

This holds under any outlier budgets and any load set, because the glued plan has the same loads. The centres
are drawn as in k-means++ (Arthur and Vassilvitskii, 2007), but in batches.
"""

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, draw, sorted_distinct
from metricwb.clustering.assignment import Nearest
from metricwb.geometry.cost import Cost
from metricwb.measure import Measure
from metricwb.problem import Problem

_BATCHES = 8  # Tuned: the centres of a measure are drawn in so many batches.
_TREE_DIMENSIONS = 8  # Tuned: up to this dimension a k-d tree finds the nearest centres sooner.


def merged(points: Points, weights: Floats) -> Measure:
    """Drop weightless points and join equal ones."""
    points, weights = points[weights > 0], weights[weights > 0]
    if points.dtype.kind == "O":
        return Measure(points, weights)
    distinct, inverse = sorted_distinct(points)
    return Measure(distinct, np.bincount(inverse, weights))


def essential(problem: Problem) -> Problem:
    """Return a problem with the same cost on every support, and no weightless or repeated point."""
    return problem.with_measures([merged(measure.points, measure.weights) for measure in problem.measures])


def coarsened(problem: Problem, total: float, rng: np.random.Generator) -> tuple[Problem, float]:
    """Quantise the measures to about ``total`` points in all. Return that problem, and the error."""
    # Small measures keep all their points, and the others share the rest of the total equally.
    sizes = np.sort(problem.sizes)
    of_smaller = np.cumsum(sizes) - sizes
    sharing = np.arange(len(sizes), 0, -1)
    count = max(1, int(np.max((total - of_smaller) / sharing)))
    quantised = [_quantised(measure, count, problem.cost, rng) for measure in problem.measures]
    error = float(problem.measure_weights @ [cost for _, cost in quantised]) ** (1 / problem.power)
    return problem.with_measures([measure for measure, _ in quantised]), error


def _quantised(measure: Measure, count: int, cost: Cost, rng: np.random.Generator) -> tuple[Measure, float]:
    """Return a measure of at most ``count`` points, and the cost ``Q`` of moving the mass there.

    A batch is drawn in proportion to mass times cost so far, so that far points become centres themselves.
    """
    if len(measure) <= count:
        return measure, 0.0
    points, weights = measure.points, measure.weights
    centre_of = np.zeros(len(points), np.int64)
    costs = np.full(len(points), np.inf)
    odds = weights
    for batch in np.array_split(np.arange(count), min(count, _BATCHES)):
        drawn = np.unique(draw(odds, len(batch), rng))
        labels, new_costs = _nearest(points[drawn], points, cost)
        is_nearer = new_costs < costs
        centre_of[is_nearer] = drawn[labels[is_nearer]]
        costs[is_nearer] = new_costs[is_nearer]
        odds = weights * costs
        if not odds.any():
            break
    used, labels = np.unique(centre_of, return_inverse=True)
    centres = points[used]
    masses = np.bincount(labels, weights).astype(np.float64)
    if cost.geometry.norm == cost.power == 2:  # The mean of each cell is a cheaper centre.
        offsets = points.astype(np.float64) - centres[labels]
        moments = np.column_stack([np.bincount(labels, weights * column) for column in offsets.T])
        centres = centres + moments / np.where(masses > 0, masses, 1)[:, None]
        costs = ((points - centres[labels]) ** 2).sum(axis=1)
    return merged(centres, masses), float((weights * costs).sum())


def _nearest(centres: Points, points: Points, cost: Cost) -> tuple[Ints, Floats]:
    """Return each point's nearest centre, and its cost there."""
    if cost.geometry.norm == 2 and np.count_nonzero(np.ptp(centres, axis=0)) <= _TREE_DIMENSIONS:
        from scipy.spatial import KDTree

        distances, labels = KDTree(centres).query(points)
        return np.asarray(labels, dtype=np.int64), np.asarray(distances) ** cost.power
    found = Nearest.among(centres, points, cost)
    return found.labels, found.costs
