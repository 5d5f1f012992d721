"""The entry point of the default search: from a problem to at most k atoms, with their exact weights.

:func:`find_support` takes these steps:

1. *Presolve.* Pool the measures if nothing couples them, and join repeated points. Neither changes the cost
   of any support.
2. *Two measures* have an exact optimum without a limit on k (``engine/two_measures.py``). If that has at most
   k atoms it is the answer. Otherwise it is a lower bound, and gives the first atoms.
3. *Search*, by the kind of atoms. They are *free* if the metric has centres and there are no sites. Otherwise
   they lie on the sites, or on the input points. ``free/`` and ``sites/`` search them, and under an
   expensive metric ``expensive/`` runs them on estimated distances.
4. *Postsolve.* Solve the weights on the original problem, and return the caller's start instead if that is
   permitted and costs less.

The result is a ``Proposal``: the support with its ``Solution``, and any lower bound or ``Guarantee`` of
optimality that step 2 proves.

Invariants: a support begins with the problem's fixed atoms (``keep``), which count towards k, and the weights
that are returned are optimal for their support on the original problem.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Points, distinct, joined, positions
from metricwb.base.multisets import Multiplicities, difference
from metricwb.engine.proposal import Proposal, solved_proposal
from metricwb.engine.shrink import essential
from metricwb.engine.two_measures import Optimum, solution_on, unlimited_optimum
from metricwb.errors import InputError
from metricwb.lp.tolerances import GAP_ALLOWED
from metricwb.problem import Problem
from metricwb.result import Guarantee
from metricwb.search.driver import Answer, Search
from metricwb.search.expensive.few_centres import with_few_centres, without_input_points
from metricwb.search.expensive.few_distances import with_few_distances
from metricwb.search.free.stages import search_free_atoms
from metricwb.search.sites.repair import repaired
from metricwb.search.sites.working_set import search_sites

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

    optimum = unlimited_optimum(presolved) if _is_worth_a_transport(search) else None
    support, solution = without_input_points(presolved, _best_answer(search, start, optimum))

    if presolved is not problem:
        solution = engine.solve(problem, support, guess=solution.potentials)
    if start is not None and _is_permitted(problem, start, k):
        at_start = engine.solve(problem, start)
        if at_start.cost < solution.cost:
            support, solution = start, at_start
    proposal = solved_proposal(problem, support, solution, k)
    return proposal if optimum is None else _with_claims(problem, proposal, solution.cost, optimum.cost)


def _best_answer(search: Search, start: Points | None, optimum: Optimum | None) -> Answer:
    """Return the optimum of two measures if k allows it, and else what the search finds."""
    problem = search.problem
    if optimum is not None and len(optimum.support) <= search.k:
        solution = solution_on(problem, optimum)
        if _are_equal(solution.cost, optimum.cost):
            return optimum.support, solution
    if problem.cost.has_centre:
        # Under an expensive metric the search also runs on other points, to which the plan does not apply.
        pairs = None if optimum is None or problem.cost.is_expensive else optimum.plan
        answer = with_few_centres(search, start, partial(search_free_atoms, pairs=pairs), search_sites)
        return _without_coincident_atoms(problem, answer)
    if optimum is not None and start is None and search.clusterer is None:
        start = optimum.support
    answer = with_few_distances(search, start, search_sites, search_free_atoms)
    return repaired(search, answer, search_sites)  # If it uses forbidden pairs.


def _is_worth_a_transport(search: Search) -> bool:
    """Say whether there are two measures, whose optimum for any k is quick and has not far over k atoms."""
    problem, cost, budgets = search.problem, search.problem.cost, search.budgets
    if len(problem.sizes) != 2:
        return False
    most_atoms = search.k if cost.is_expensive else budgets.matched_points * search.k
    if max(problem.sizes) <= most_atoms:
        return True
    is_quick = math.prod(problem.sizes) <= budgets.quick_transport
    return is_quick and cost.has_sites and len(cost.sites()) <= most_atoms


def _with_claims(problem: Problem, proposal: Proposal, cost: float, bound: float) -> Proposal:
    """Add what the optimum of two measures proves about a proposal of this cost."""
    is_optimal = _are_equal(cost, bound)
    if cost < bound and not is_optimal:  # The metric breaks the triangle inequality, if only by rounding.
        return proposal
    if problem.cost.has_centre:
        assumption = "the triangle inequality"
    else:
        assumption = "that atoms lie on the " + ("sites" if problem.cost.has_sites else "input points")
    guarantee = Guarantee("Transport between two measures", "1", assumption, 1.0) if is_optimal else None
    is_proven = not problem.cost.has_centre or problem.cost.declared_metric
    return replace(proposal, guarantee=guarantee, lower_bound=min(bound, cost) if is_proven else None)


def _are_equal(cost: float, bound: float) -> bool:
    return abs(cost - bound) <= GAP_ALLOWED * cost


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
    # The weights must then be solved once more, which a few repeated points would not repay.
    is_much_smaller = sum(smaller.sizes) <= max(k, _DISTINCT_SHARE * size)
    return smaller if is_much_smaller and sum(smaller.sizes) < size else problem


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
