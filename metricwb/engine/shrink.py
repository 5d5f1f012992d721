"""Smaller stand-ins for a problem, and what is lost by them."""

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, draw, sorted_distinct
from metricwb.clustering.assignment import Nearest
from metricwb.geometry.cost import Cost
from metricwb.measure import Measure
from metricwb.problem import Problem

_BATCHES = 8  # Tuned, as is the next.
_TREE_DIMENSIONS = 8  # A k-d tree finds nearest centres sooner up to here.


def merged(points: Points, weights: Floats) -> Measure:
    """Drop weightless points and join equal ones."""
    points, weights = points[weights > 0], weights[weights > 0]
    if points.dtype.kind == "O":
        return Measure(points, weights)
    distinct, inverse = sorted_distinct(points)
    return Measure(distinct, np.bincount(inverse, weights))


def essential(problem: Problem) -> Problem:
    """Return a problem with the same optimal cost on every support, and no idle or repeated point."""
    return problem.with_measures([merged(measure.points, measure.weights) for measure in problem.measures])


def coarsened(problem: Problem, total: float, rng: np.random.Generator) -> tuple[Problem, float]:
    """Move the mass onto about ``total`` points. No support's rooted cost changes by more than the error."""
    sizes = np.sort(problem.sizes)
    # Small measures stay whole, and the others share the rest equally.
    count = max(1, int(np.max((total - np.cumsum(sizes) + sizes) / np.arange(len(sizes), 0, -1))))
    moves = [_quantised(measure, count, problem.cost, rng) for measure in problem.measures]
    error = float(problem.measure_weights @ [cost for _, cost in moves]) ** (1 / problem.power)
    return problem.with_measures([measure for measure, _ in moves]), error


def _quantised(measure: Measure, count: int, cost: Cost, rng: np.random.Generator) -> tuple[Measure, float]:
    """Draw centres in batches, each where the last left the most cost, so that far points keep their own."""
    if len(measure) <= count:
        return measure, 0.0
    points, weights = measure.points, measure.weights
    home, paid, odds = np.zeros(len(points), np.int64), np.full(len(points), np.inf), weights
    for batch in np.array_split(np.arange(count), min(count, _BATCHES)):
        drawn = np.unique(draw(odds, len(batch), rng))
        labels, costs = _nearest(points[drawn], points, cost)
        nearer = costs < paid
        home[nearer], paid[nearer] = drawn[labels[nearer]], costs[nearer]
        odds = weights * paid
        if not odds.any():
            break
    centres, labels = np.unique(home, return_inverse=True)
    places, masses = points[centres], np.bincount(labels, weights).astype(np.float64)
    if cost.geometry.norm == cost.power == 2:  # The mean of each cell is nearer to its points.
        ways = points.astype(np.float64) - places[labels]
        moments = np.column_stack([np.bincount(labels, weights * way) for way in ways.T])
        places = places + moments / np.where(masses > 0, masses, 1)[:, None]
        odds = weights * ((points - places[labels]) ** 2).sum(axis=1)
    return merged(places, masses), float(odds.sum())


def _nearest(centres: Points, points: Points, cost: Cost) -> tuple[Ints, Floats]:
    if cost.geometry.norm == 2 and np.count_nonzero(np.ptp(centres, axis=0)) <= _TREE_DIMENSIONS:
        from scipy.spatial import KDTree

        distances, labels = KDTree(centres).query(points)
        return np.asarray(labels, dtype=np.int64), np.asarray(distances) ** cost.power
    found = Nearest.among(centres, points, cost)
    return found.labels, found.costs
