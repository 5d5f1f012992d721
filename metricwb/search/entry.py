"""The entry point of the default search: from a problem to at most k atoms, with their exact weights.

:func:`find_support` takes these steps:

1. *Presolve.* Pool the measures if nothing couples them, and join repeated points. Neither changes the cost
   of any support.
2. *Search*, by the kind of atoms. They are *free* if the metric has centres and there are no sites. Otherwise
   they lie on the sites, or on the input points. Both kinds run the stages of ``driver.py``, and under an
   expensive metric ``expensive/`` runs them on estimated distances.
3. *Postsolve.* Solve the weights on the original problem, and return the caller's start instead if that is
   permitted and costs less.

Invariants: a support begins with the problem's fixed atoms (``keep``), which count towards k, and the weights
that are returned are optimal for their support on the original problem.
"""

from dataclasses import replace

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Points, distinct, joined, positions
from metricwb.base.multisets import Multiplicities, difference
from metricwb.engine.proposal import Proposal, solved_proposal
from metricwb.engine.shrink import essential
from metricwb.errors import InputError
from metricwb.lp.tolerances import GAP_ALLOWED
from metricwb.problem import Problem
from metricwb.search.driver import Answer, Search, drive
from metricwb.search.expensive.few_centres import with_few_centres
from metricwb.search.expensive.few_distances import with_few_distances
from metricwb.search.free.stages import search_free_atoms
from metricwb.search.sites.moves import SiteMoves
from metricwb.search.sites.repair import repaired

# All tuned.
_MOST_ATOMS = 8000  # More are refused.
# Joining repeated points needs a sort, which takes about as long as a search with few atoms. It is done for
# more atoms than this, or if less than the given share of a probe of so many points is distinct.
_MANY_ATOMS, _DISTINCT_SHARE, _PROBED_POINTS = 100, 0.5, 1000
_BLOCK_PAIRS = 1 << 20  # The costs between atoms that are computed at once.


def find_support(search: Search, start: Points | None) -> Proposal:
    """Return the best atoms found, from the checked atoms ``start`` if they are given."""
    k, most_gathered = search.k, search.budgets.most_gathered
    problem = _with_multiplicities(search.problem, k)
    if start is not None and problem.keep is not None:
        start = joined([problem.keep, difference(start, problem.keep)])
    presolved = _without_repeated_points(_pooled_if_uncoupled(problem, most_gathered), k, most_gathered)
    search = replace(search, problem=presolved, k=_usable_atoms(presolved, k))
    engine.require_solvable(problem, search.k)

    if problem.cost.has_centre:
        answer = with_few_centres(search, start, search_free_atoms, _search_sites)
        support, solution = _without_coincident_atoms(presolved, answer)
    else:
        answer = with_few_distances(search, start, _search_sites, search_free_atoms)
        support, solution = repaired(search, answer, _search_sites)  # If it uses forbidden pairs.

    if presolved is not problem:
        solution = engine.solve(problem, support, guess=solution.potentials)
    if start is not None and _is_permitted(problem, start, k):
        at_start = engine.solve(problem, start)
        if at_start.cost < solution.cost:
            support, solution = start, at_start
    return solved_proposal(problem, support, solution, k)


def _search_sites(search: Search, start: Points | None) -> Answer:
    problem = search.problem
    if problem.keep is not None and problem.kept_count >= search.k:
        return problem.keep, engine.solve(problem, problem.keep)
    return drive(search, SiteMoves(search), start)


def _with_multiplicities(problem: Problem, k: int) -> Problem:
    """Record how many atoms may lie on each point. Only limits on the loads make a second one useful."""
    if problem.cost.has_sites or not problem.constraints.is_limited:
        return problem
    if problem.cost.has_centre:  # Free atoms may start on the points, any number on each.
        return replace(problem, multiplicities=Multiplicities.unlimited(k))
    return replace(problem, multiplicities=problem.row_multiplicities(k))


def _pooled_if_uncoupled(problem: Problem, most_gathered: int) -> Problem:
    """Return the problem of all points as one measure, if every point simply goes to its nearest atom."""
    if len(problem.sizes) == 1 or not problem.constraints.is_uncoupled or problem.outliers[0] > 0:
        return problem
    if not problem.blocks.local or sum(problem.sizes) > most_gathered:
        return problem
    if problem.cost.unreachable:  # An error about forbidden pairs must name a measure.
        return problem
    pooled = problem.with_measures([problem.pooled])
    return replace(pooled, measure_weights=np.ones(1), names=(0,), totals=None)


def _without_repeated_points(problem: Problem, k: int, most_gathered: int) -> Problem:
    """Join the equal points of each measure, if many are equal or the distinct ones may be fewer than k."""
    size = sum(problem.sizes)
    points = problem.measures[int(np.argmax(problem.sizes))].points
    if not problem.blocks.local or size > most_gathered or points.dtype.kind == "O":
        return problem
    probe = points[
        np.random.default_rng(0).choice(len(points), min(len(points), _PROBED_POINTS), replace=False)
    ]
    if min(k, size) <= _MANY_ATOMS and len(distinct(probe)) >= _DISTINCT_SHARE * len(probe):
        return problem
    smaller = essential(problem)
    return smaller if sum(smaller.sizes) < size else problem


def _usable_atoms(problem: Problem, k: int) -> int:
    """Return ``k``, or fewer: without limits on the loads, no optimum needs more atoms than points."""
    count = k if problem.constraints.is_limited else min(k, sum(problem.sizes) + problem.kept_count)
    if count > _MOST_ATOMS:
        raise InputError(
            f"k is {k:,}, but the search places at most {_MOST_ATOMS:,} atoms, as its time grows steeply; "
            "lower k, or choose the atoms yourself and weigh them with fixed_support"
        )
    return count


def _without_coincident_atoms(problem: Problem, answer: Answer) -> Answer:
    """Drop each atom whose cost to an earlier one is negligible in the total, unless loads are limited."""
    if problem.constraints.is_limited:
        return answer
    solution, used = answer[1].without_empty_atoms(problem.kept_count)
    support = answer[0][used]
    is_repeat = np.zeros(len(support), bool)
    height = max(1, _BLOCK_PAIRS // len(support))
    for low in range(problem.kept_count, len(support), height):
        costs = problem.cost(support[: low + height], support[low : low + height]).T
        is_near = costs <= GAP_ALLOWED * solution.cost
        is_repeat[low : low + height] = np.tril(is_near, low - 1).any(axis=1)
    if not is_repeat.any():
        return support, solution
    support = support[~is_repeat]
    guess = solution.potentials[:, np.append(~is_repeat, True)]
    return support, engine.solve(problem, support, guess=guess)


def _is_permitted(problem: Problem, support: Points, k: int) -> bool:
    """Say whether a support that begins with the fixed atoms could be the answer as it stands."""
    if len(support) > k or (problem.constraints.is_limited and len(support) < k):
        return False
    if not problem.cost.has_sites:
        return True
    places = positions(support[problem.kept_count :], problem.cost.sites())
    is_on_distinct_sites = bool((places >= 0).all()) and len(np.unique(places)) == len(places)
    return is_on_distinct_sites and problem.constraints.on(support).can_be_met(len(support))
