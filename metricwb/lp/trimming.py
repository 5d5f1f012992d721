"""Trimming: leave the costliest mass of each measure out. This is the fractional knapsack problem.

For a measure with the masses ``a``, the costs ``c`` and the budget ``z``, the inlier masses ``x`` solve::

    minimise  c @ x    subject to  0 <= x <= a  and  sum(a - x) = z

The greedy solution is optimal: remove points in order of falling cost, and the last one in part. Among equal
costs the earlier point goes first. The dual of the budget is the *level*, the cost of the costliest point
that keeps any mass, and the optimum equals ``a @ minimum(c, level) - z * level``.

The one rule for rounding: what is left of a point, or of the budget, counts as 0 if it is at most
``MASS_ROUNDING * z``. Without it, the rounding error in the mass of one very far point would outweigh the
cost of all the others. The budget is spent by a compensated sum, whose error does not grow with the number
of points.

Arrays: ``mass`` and ``costs`` have the shape (n,). Measure j has the points ``bounds[j]:bounds[j + 1]``.
"""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel, strict_kernel
from metricwb.lp.tolerances import MASS_ROUNDING


class Trimmed(NamedTuple):
    """The solution for every measure.

    Attributes:
        inliers: (n,) The mass that each point keeps.
        levels: (m,) The cost of the costliest point that keeps any mass, or 0 for a measure without mass.
    """

    inliers: Floats
    levels: Floats


def trim(mass: Floats, costs: Floats, budget: float | Floats, bounds: Ints | None = None) -> Trimmed:
    """Leave ``budget`` out of each measure: one number, or one a measure. By default there is one measure."""
    bounds = np.array([0, len(mass)] if bounds is None else bounds, dtype=np.int64)
    inliers = np.array(mass, dtype=np.float64)
    budgets = np.full(len(bounds) - 1, budget, dtype=np.float64)
    return Trimmed(inliers, _trim(inliers, np.array(costs, dtype=np.float64), budgets, bounds))


def trimming_level(costs: Floats, mass: Floats, budget: float) -> float:
    """Return the level of a single measure."""
    return float(trim(mass, costs, budget).levels[0])


@strict_kernel
def _trim(mass: Floats, costs: Floats, budgets: Floats, bounds: Ints) -> Floats:
    """Lower ``mass`` to the inlier masses, and return the levels. ``costs`` is overwritten.

    Each measure's points form a binary max-heap by cost, so only those that are removed are ever sorted.
    """
    levels = np.zeros(len(budgets))
    points = np.empty(len(mass), np.int64)
    for j in range(len(budgets)):
        size = 0
        for i in range(bounds[j], bounds[j + 1]):
            if mass[i] > 0:
                costs[size] = costs[i]
                points[size] = i
                size += 1
        for node in range(size // 2 - 1, -1, -1):
            _sift_down(costs, points, node, size)
        negligible = MASS_ROUNDING * budgets[j]
        unspent = budgets[j]
        lost = 0.0  # Kahan's compensation: the budget that is really left is unspent + lost.
        while size > 0:
            top = points[0]
            levels[j] = costs[0]
            left = unspent + lost
            if left <= negligible:
                break
            if mass[top] - left > negligible or size == 1:
                mass[top] = max(mass[top] - left, 0.0)
                break
            after = unspent - mass[top]
            lost += (unspent - after) - mass[top]
            unspent = after
            mass[top] = 0.0
            size -= 1
            costs[0] = costs[size]
            points[0] = points[size]
            _sift_down(costs, points, np.int64(0), size)
    return levels


@kernel
def _sift_down(costs: Floats, points: Ints, node: int | np.int64, size: int) -> None:
    """Move a node down until neither child comes before it: by a higher cost, or else a lower number."""
    cost = costs[node]
    point = points[node]
    child = 2 * node + 1
    while child < size:
        if child + 1 < size:
            right = child + 1
            is_tie = costs[right] == costs[child]
            child += (costs[right] > costs[child]) | (is_tie & (points[right] < points[child]))
        if costs[child] < cost or (costs[child] == cost and points[child] > point):
            break
        costs[node] = costs[child]
        points[node] = points[child]
        node = child
        child = 2 * node + 1
    costs[node] = cost
    points[node] = point
