"""Repeated points and repeated atoms, as in ratings and yes/no answers."""

from dataclasses import replace

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Points, distinct
from metricwb.base.multisets import Multiplicities
from metricwb.engine.shrink import essential
from metricwb.lp.solution import Solution
from metricwb.lp.tolerances import GAP_ALLOWED
from metricwb.problem import Problem

# All tuned. Sorting out equal points takes about as long as a search with few atoms.
_MANY_ATOMS = 100
_PROBED, _REPEATED_SHARE = 1000, 0.5
_CHUNK_PAIRS = 1 << 20


def as_one_measure(problem: Problem, most_gathered: int) -> Problem:
    """Return the pooled points, if no rule and no budget tells the measures apart, and else the problem."""
    is_pooled = len(problem.sizes) > 1 and problem.constraints.is_uncoupled and problem.outliers[0] == 0
    # A refusal of forbidden pairs must name a measure.
    if (
        not is_pooled
        or problem.cost.unreachable
        or not problem.blocks.local
        or sum(problem.sizes) > most_gathered
    ):
        return problem
    return replace(
        problem.with_measures([problem.pooled]), measure_weights=np.ones(1), names=(0,), totals=None
    )


def with_multiplicities(problem: Problem, k: int) -> Problem:
    """Return the problem, with the number of atoms that each point may hold. Samples of it inherit that."""
    if problem.cost.has_sites or not problem.constraints.is_limited:
        return problem
    if problem.cost.has_centre:  # Free atoms may start on the points, any number on each.
        return replace(problem, multiplicities=Multiplicities.unlimited(k))
    return replace(problem, multiplicities=problem.row_multiplicities(k))


def without_repeated_points(problem: Problem, k: int, most_sorted: int) -> Problem:
    """Return the problem, with equal points joined if many are, or if they may be fewer than the atoms."""
    size, points = sum(problem.sizes), problem.measures[int(np.argmax(problem.sizes))].points
    if not problem.blocks.local or size > most_sorted or points.dtype.kind == "O":
        return problem
    probe = points[np.random.default_rng(0).choice(len(points), min(len(points), _PROBED), replace=False)]
    is_repetitive = len(distinct(probe)) < _REPEATED_SHARE * len(probe)
    if is_repetitive or min(k, size) > _MANY_ATOMS:
        joined = essential(problem)
        return joined if sum(joined.sizes) < size else problem
    return problem


def without_twin_atoms(problem: Problem, support: Points, solution: Solution) -> tuple[Points, Solution]:
    """Make one of atoms that lie too close for the cost to tell them apart, unless limits need them all."""
    if problem.constraints.is_limited:
        return support, solution
    solution, used = solution.without_empty_atoms(problem.kept_count)
    support, kept = support[used], problem.kept_count
    is_twin, step = np.zeros(len(support), bool), max(1, _CHUNK_PAIRS // len(support))
    for low in range(kept, len(support), step):
        is_near = (
            GAP_ALLOWED * solution.cost >= problem.cost(support[: low + step], support[low : low + step]).T
        )
        is_twin[low : low + step] = np.tril(is_near, low - 1).any(axis=1)
    if not is_twin.any():
        return support, solution
    support = support[~is_twin]
    return support, engine.solve(problem, support, guess=solution.potentials[:, np.append(~is_twin, True)])
