"""The bounds that need no search: from pairs of measures, and from ignoring the limit on k."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from metricwb.base.arrays import Points
from metricwb.lp.certificate import point_dual_value
from metricwb.lp.columns.generation import Generation
from metricwb.lp.columns.pricing import scan
from metricwb.lp.columns.start import warm_start
from metricwb.lp.pooled import PooledPoints
from metricwb.lp.program import Program
from metricwb.lp.transport import partial_transport
from metricwb.problem import Problem

_PAIR_OVERHEAD = 2000  # Tuned: the fixed time of one transport problem, in arcs.
_MOST_EXACT_ARCS = 20_000  # Tuned: a larger LP is not solved to the end.


def ignored(done: float) -> None:
    """Report no progress."""


def pool_of(problem: Problem) -> PooledPoints:
    """List the points of a problem for pricing."""
    return Program(
        problem.blocks, np.array(problem.sizes), np.empty(0), problem.cost, problem.constraints
    ).pooled


def pair_arcs(problem: Problem) -> float:
    """Return the budget of arcs under which :func:`pair_bound` leaves no pair out."""
    sizes = np.array(problem.sizes, dtype=np.float64)
    return float(sizes.sum() ** 2 - sizes @ sizes + _PAIR_OVERHEAD * len(sizes) * (len(sizes) - 1)) / 2


def pair_bound(problem: Problem, arcs: float = np.inf, report: Callable[[float], None] = ignored) -> float:
    """Two measures cannot both be near the atoms unless they are near each other. Needs a true metric.

    Each pair adds its part, so pairs beyond a budget of ``arcs`` are simply left out.
    """
    (left, spare), balance = problem.outliers, problem.balance
    # What two measures must bring to the same atoms. The lesser of two loads is so much of their mean.
    shared = (1 - left - spare) * (2 * balance / (1 + balance))
    shares, total, spent, whole = problem.measure_weights, 0.0, 0, min(arcs, pair_arcs(problem))
    for i, j in combinations(np.argsort(-shares), 2) if shared > 0 else ():
        first, second = problem.measures[i], problem.measures[j]
        spent += len(first) * len(second) + _PAIR_OVERHEAD
        if spent > arcs:
            break
        report(spent / whole)
        costs = problem.cost(first.points, second.points)
        apart = partial_transport(costs, first.weights, second.weights, shared)[0]
        total += shares[i] * shares[j] * apart
    sharp = problem.cost.geometry.norm == problem.power == 2 and spare == 0 and balance == 1
    return float(total if sharp else total * 2 ** (1 - problem.power))


def unlimited_bound(pool: PooledPoints, sites: Points) -> float:
    """Bound the cost when every site may be an atom: exactly if the LP is small, else from good prices."""
    if len(pool) * len(sites) <= _MOST_EXACT_ARCS:
        optimum, found = Generation(pool, sites).solve()
        values = optimum.values
    else:
        values = warm_start(pool, sites).values
        found = scan(pool, sites, values, 1)
    values = values + found.room
    return max(
        0.0, point_dual_value(pool.trimmed(values).inliers, values, pool.atom_mass * found.prices.min())
    )


def snapping_loss(problem: Problem) -> float:
    """Return the most that the cost grows when each atom moves to the nearest point that it serves."""
    return 2.0 if problem.cost.has_means else float(2**problem.power)
