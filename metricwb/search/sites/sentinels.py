"""Sentinels: the huge numbers, such as 2147483647, that some tables of costs have for "no route".

A table's greatest cost is taken for a sentinel if it repeats and is far above the next. Unlike an infinite
distance it forbids nothing, but the search avoids it in the same way.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.blocks import Block
from metricwb.geometry.cost import Cost
from metricwb.problem import Problem

_SENTINEL_RATIO = 10.0  # Tuned: a sentinel is over so many times the next cost.


def sentinel_of(problem: Problem, support: Points) -> float | None:
    """Return the sentinel among the allowed costs to these atoms, if the metric is a table and has one."""
    if not problem.cost.metric_has_sites:
        return None
    second, repeated, greatest = problem.blocks.fold(partial(_greatest, problem.cost, support), _greatest_of)
    return greatest if repeated > _SENTINEL_RATIO * second > 0 else None


def prohibitive_cost(cost: Cost, some_costs: Floats) -> float:
    """Return a cost far above the ordinary ones, which sentinels and forbidden pairs exceed, or else inf.

    A sentinel is looked for among ``some_costs``.
    """
    prohibitive = _SENTINEL_RATIO * cost.largest_allowed or np.inf
    second, repeated, _ = _greatest_of([some_costs[some_costs < prohibitive]])
    return float(_SENTINEL_RATIO * second) if repeated > _SENTINEL_RATIO * second > 0 else prohibitive


def _greatest(cost: Cost, support: Points, block: Block) -> Floats:
    costs = cost(support, block.points[block.mass > 0])
    return _greatest_of([costs[costs != cost.unreachable]])


def _greatest_of(parts: Sequence[Floats]) -> Floats:
    """Return the second greatest value, the greatest if it repeats or else 0, and the greatest.

    The result for such results is that for all their values together.
    """
    costs = np.concatenate(parts)
    greatest = costs.max(initial=0.0)
    repeated = greatest if np.count_nonzero(costs == greatest) > 1 else 0.0
    return np.array([costs.max(initial=0.0, where=costs < greatest), repeated, greatest])
