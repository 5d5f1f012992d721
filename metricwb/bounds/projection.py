"""A stand-in in few dimensions. A projection lengthens no distance, so it can only lower the optimum."""

from dataclasses import replace

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.bounds.bound_problem import BoundProblem
from metricwb.bounds.subproblem import ROUNDING
from metricwb.engine.shrink import merged

_MOST_ROWS = 4000  # Tuned: the axes are found from so many points.


def projected(posed: BoundProblem, dimension: int) -> tuple[BoundProblem, float]:
    """Keep the directions in which the incumbent pays most. The metric must be a p-norm.

    Returns:
        The bound problem there, and the most that rounding has changed a rooted cost.
    """
    problem, ways = posed.problem, _ways(posed)
    can_rotate = problem.cost.geometry.norm == 2
    if can_rotate:
        axes = np.linalg.svd(ways, full_matrices=False)[2][:dimension].T
        axes = axes / (np.linalg.norm(axes, 2) * (1 + ROUNDING * len(axes)))
        origin = np.median(posed.incumbent, axis=0).astype(np.float64)
    else:  # Other norms change under a rotation. Dropping coordinates needs no rounding.
        widest = np.argsort(-np.abs(ways).sum(axis=0))[:dimension]
        axes, origin = (np.arange(ways.shape[1])[:, None] == widest) * 1.0, np.zeros(ways.shape[1])

    def image(points: Points) -> Floats:
        return np.asarray((points - origin) @ axes, dtype=np.float64)

    def rounding(points: Points) -> Floats:
        lengths = np.linalg.norm(points - origin, axis=1)
        return np.asarray(lengths * (np.finfo(np.float64).eps * axes.size * can_rotate))

    keep = None if problem.keep is None else image(problem.keep)
    flat = problem.with_measures([merged(image(each.points), each.weights) for each in problem.measures])
    moved = [each.weights @ rounding(each.points) ** problem.power for each in problem.measures]
    error = (problem.measure_weights @ moved) ** (1 / problem.power)
    error += rounding(posed.incumbent[: posed.kept]).max(initial=0.0)
    return BoundProblem.of(replace(flat, keep=keep), posed.k, image(posed.incumbent)), float(error)


def _ways(posed: BoundProblem) -> Floats:
    """Return the ways from some points to their atoms, each scaled by the root of the mass that moves."""
    pool = posed.pool
    atoms, values = posed.cheapest_atoms()
    rows = slice(None, None, 1 + len(pool) // _MOST_ROWS)
    scales = np.sqrt(pool.trimmed(values).inliers * pool.factor)[rows, None]
    return np.asarray(scales * (posed.incumbent[atoms[rows]] - pool.points[rows]), dtype=np.float64)
