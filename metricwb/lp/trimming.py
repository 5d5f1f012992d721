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

A heap gives the points in that order. In a large measure it holds only those whose costs are near the level,
which a sample brackets as in the selection algorithm of Floyd and Rivest (1975). The bracket is checked, so
only speed depends on the sample.

Arrays: ``mass`` and ``costs`` have the shape (n,). Measure j has the points ``bounds[j]:bounds[j + 1]``.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import strict_kernel, subroutine
from metricwb.lp.tolerances import MASS_ROUNDING

# Tuned.
_LARGE_MEASURE = 4096  # Brackets are used if the measures have so many points on average.
_BRACKET_ERRORS = 3.0  # Half the width of a bracket, in standard errors of the sample's quantile.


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
    if len(mass) < _LARGE_MEASURE * len(budgets):
        spent = np.zeros(len(budgets))
        return Trimmed(inliers, _trim(inliers, np.array(costs, dtype=np.float64), budgets, spent, bounds))
    costs = np.asarray(costs, dtype=np.float64)
    levels = np.empty(len(budgets))
    for j, (first, end) in enumerate(pairwise(bounds)):
        levels[j] = _trim_large(inliers[first:end], costs[first:end], budgets[j])
    return Trimmed(inliers, levels)


def trimming_level(costs: Floats, mass: Floats, budget: float) -> float:
    """Return the level of a single measure."""
    return float(trim(mass, costs, budget).levels[0])


def _trim_large(mass: Floats, costs: Floats, budget: float) -> float:
    """Lower the ``mass`` of one measure to the inlier masses, and return the level."""
    low, high = _bracket(mass, costs, budget)
    from_low = np.flatnonzero(costs >= low)
    is_above = costs[from_low] > high
    above = from_low[is_above]
    within = from_low[~is_above]
    spent = mass[above].sum()
    rounding = 2 * MASS_ROUNDING * budget
    if spent + rounding <= budget < spent + mass[within].sum() - rounding:
        mass[above] = 0.0
    else:  # The level is not in the bracket.
        within = np.arange(len(mass))
        spent = 0.0
    inliers = mass[within]
    bounds = np.array([0, len(within)], dtype=np.int64)
    levels = _trim(inliers, costs[within], np.array([budget]), np.array([spent]), bounds)
    mass[within] = inliers
    return float(levels[0])


def _bracket(mass: Floats, costs: Floats, budget: float) -> tuple[float, float]:
    """Return a low and a high cost that probably enclose the level, from a sample of n**(2/3) points."""
    step = max(1, round(len(mass) ** (1 / 3)))
    order = np.argsort(-costs[::step])
    sample_mass = mass[::step][order]
    if not sample_mass.any():
        return -np.inf, np.inf
    sample_mass /= sample_mass.sum()
    fraction = np.clip(budget / mass.sum(), 0.0, 1.0)
    effective_size = 1 / (sample_mass @ sample_mass)
    margin = _BRACKET_ERRORS * (np.sqrt(fraction * (1 - fraction) / effective_size) + 1 / effective_size)
    first, last = np.cumsum(sample_mass).searchsorted([fraction - margin, fraction + margin])
    falling = np.concatenate([[np.inf], costs[::step][order], [-np.inf]])
    return float(falling[last + 1]), float(falling[first])


@strict_kernel
def _trim(mass: Floats, costs: Floats, budgets: Floats, spent: Floats, bounds: Ints) -> Floats:
    """Lower ``mass`` to the inlier masses, and return the levels. ``costs`` is overwritten.

    ``spent``, of the shape (m,), is the part of each budget that other points have already taken. Each
    measure's points form a binary max-heap by cost, so only those that are removed are ever sorted.
    """
    levels = np.empty(len(budgets))
    points = np.empty(len(mass), np.int64)
    for j in range(len(budgets)):
        levels[j] = 0.0
        size = 0
        for i in range(bounds[j], bounds[j + 1]):
            if mass[i] > 0:
                costs[size] = costs[i]
                points[size] = i
                size += 1
        for node in range(size // 2 - 1, -1, -1):
            _sift_down(costs, points, node, size)
        negligible = MASS_ROUNDING * budgets[j]
        unspent = budgets[j] - spent[j]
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
            _sift_down(costs, points, 0, size)
    return levels


@subroutine
def _sift_down(costs: Floats, points: Ints, node: int, size: int) -> None:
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
