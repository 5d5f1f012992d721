"""Random starts, and many of them for problems so small that each single point matters."""

from itertools import pairwise

import numpy as np

from metricwb.base.arrays import Points, draw, joined
from metricwb.problem import Problem
from metricwb.search.free.layout import Layout
from metricwb.search.free.trials import TOLERANCE, can_afford, cautious_cost, started

# All tuned.
_AGREEING = 10  # Starts end once this many have reached the least cost.
_SAME = 1.001  # Costs within this ratio are taken for one local optimum.
_FINALISTS = 5


def best_of_many(layout: Layout, k: int, starts: int, effort: float, rng: np.random.Generator) -> Layout:
    """Settle many starts, solve the best few that differ exactly, and return the best of those."""
    problem, fixed = layout.problem, layout.problem.kept_count
    layouts, fresh = [layout], np.empty(0)
    for _ in range(int(effort * starts) if k > fixed else 0):
        if not can_afford(layout):
            break
        layouts.append(started(Layout(problem, random_start(problem, k, rng)), k, rng))
        fresh = np.append(fresh, cautious_cost(layouts[-1]))
        best = min(layouts, key=cautious_cost)
        if (fresh <= _SAME * cautious_cost(best)).sum() >= _AGREEING * effort:
            break
        # Two more starts are the best so far with an atom drawn anew: any atom, and a costly one.
        paid = (best.admm.shares @ best.admm.totals()[1])[fixed:k]
        for redrawn in (rng.integers(fixed, k), fixed + draw(paid, 1, rng)[0]):
            others = np.delete(best.support, redrawn, axis=0)
            layouts.append(started(Layout(problem, random_start(problem, k, rng, others)), k, rng))
    distinct: list[Layout] = []
    for each in sorted(layouts, key=cautious_cost):
        if not distinct or cautious_cost(each) > _SAME * cautious_cost(distinct[-1]):
            distinct.append(each)
    for each in distinct[:_FINALISTS]:
        each.polish(2, TOLERANCE)
        each.is_exact = True
    return min(distinct[:_FINALISTS], key=cautious_cost)


def random_start(problem: Problem, k: int, rng: np.random.Generator, given: Points | None = None) -> Points:
    """Return the given or kept atoms, then centres of a drawn point and a near one of each other measure.

    An atom must serve every measure, so it lies between them. Spare mass or a low balance lets it skip some.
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
        if problem.outliers[1] > 0 or (problem.constraints.is_loose and rng.random() > problem.balance):
            is_served = (rng.random(len(near)) < rng.random()) | (near == row)
            near, weights = (near[is_served], weights[is_served]) if is_served.any() else (near, weights)
        atoms.append(cost.geometry.centre(pooled.points[near], weights, roughly=True))
    return joined(atoms)
