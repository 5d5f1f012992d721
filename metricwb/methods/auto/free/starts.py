"""Many starts, for problems so small that each single point matters."""

from itertools import pairwise

import numpy as np

from metricwb.base.arrays import Points, draw, joined
from metricwb.problem import Problem


def random_start(problem: Problem, k: int, rng: np.random.Generator, given: Points | None = None) -> Points:
    """Return the given or kept atoms, then centres of a drawn point and a near one of each other measure.

    An atom must serve every measure, so it lies between them. Under a two-sided budget it may skip some.
    """
    pooled, cost = problem.pooled, problem.cost
    given = problem.keep if given is None else given
    atoms = [] if given is None else [given]
    odds = pooled.weights ** rng.random()
    bounds = np.cumsum([0, *problem.sizes])
    for row in draw(odds, k - sum(map(len, atoms)), rng):
        apart = (
            cost(pooled.points[[row]], pooled.points)[0] * rng.exponential(size=len(odds)) ** problem.power
        )
        near = np.array([low + apart[low:high].argmin() for low, high in pairwise(bounds)])
        weights = problem.measure_weights + 1e-9
        if problem.outliers[1] > 0:
            is_served = (rng.random(len(near)) < rng.random()) | (near == row)
            near, weights = (near[is_served], weights[is_served]) if is_served.any() else (near, weights)
        atoms.append(cost.geometry.centre(pooled.points[near], weights, roughly=True))
    return joined(atoms)
