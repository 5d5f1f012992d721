"""A feasibility phase, for a support that sends mass through forbidden pairs.

The search prices a forbidden pair at a large finite cost (the big-M method). Swaps may then end at a support
that still uses one, although another would not. In that case the search starts again from *covers*: sets of k
sites such that all mass but the outliers has an allowed pair to one of them (``cover.py``). These come from:

1. a local search for covers;
2. if that finds none, an integer program for a cover;
3. if no cover leads to a feasible support, an integer program that includes the flows and the loads.

If all fail, the error says that no support exists only if a program proved that on all sites.

Some tables write a huge number for "no route", a *sentinel* (``sentinels.py``). The same steps then try to
avoid it, but the cheaper answer is returned, and nothing is refused.

An ``Answer`` is a support with the exact solution of its LP, and a ``Run`` is a whole search from a start. A
*price* is the cost that is to be avoided: the big M, or a sentinel. ``groups_of`` joins the points of a
measure that have the same sites below that price. Mass is *stranded* if it pays the price.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Ints, Points, joined, positions
from metricwb.base.wording import counted
from metricwb.engine import forbidden
from metricwb.errors import InputError
from metricwb.problem import Problem
from metricwb.search.driver import Answer, Run, Search, cost_of
from metricwb.search.sites.cover import covering_sites, groups_of, nearby_covers
from metricwb.search.sites.sentinels import sentinel_of
from metricwb.search.sites.working_set import with_copies

# All tuned, for an effort of 1.
_MOST_PAIRS = 4e7  # Of a point and a site. If there are more, covers are sought among a sample of the sites.


def repaired(search: Search, answer: Answer, run: Run) -> Answer:
    """Return the answer if it uses no forbidden pair and no sentinel, and else the best that is found.

    Raises:
        InputError: No support was found that avoids the forbidden pairs.
    """
    problem, big_m = search.problem, search.problem.cost.unreachable
    if not _avoids(problem, answer, big_m):
        assert big_m is not None
        found, ruled_out = _from_covers(search, answer[0], big_m, run)
        feasible = [each for each in found if _avoids(problem, each, big_m)]
        if not feasible:
            raise _refusal(search, answer, ruled_out)
        answer = min(feasible, key=cost_of)
    sentinel = sentinel_of(problem, answer[0])
    if not _avoids(problem, answer, sentinel):
        assert sentinel is not None
        found, _ = _from_covers(search, answer[0], sentinel, run)
        answer = min([answer, *(each for each in found if _avoids(problem, each, big_m))], key=cost_of)
    return answer


def _avoids(problem: Problem, answer: Answer, price: float | None) -> bool:
    """Say whether no mass pays this price or more. None stands for a price that no pair has."""
    return not forbidden.is_stranded(forbidden.mass_at_price(problem, *answer, price))


def _refusal(search: Search, answer: Answer, ruled_out: str | None) -> InputError:
    problem = search.problem
    task, remedy = forbidden.task_of(problem), "allow more atoms"
    if ruled_out is None:
        finding = f"the search found no plan that {task}, though one may exist"
        remedy = f"search longer with Auto(effort={3 * ceil(search.effort)}), {remedy}"
    else:
        finding = f"an integer program proves that no plan onto {ruled_out} {task}"
    mass = forbidden.mass_at_price(problem, *answer, problem.cost.unreachable)
    return forbidden.refusal(problem, mass, finding, remedy)


def _from_covers(search: Search, support: Points, price: float, run: Run) -> tuple[list[Answer], str | None]:
    """Return covers that avoid this price, and the answers of searches from them.

    Also return the words for the supports, such as "3 of the 9 sites", if it is proven that all need the
    price.
    """
    problem, effort = search.problem, ceil(search.effort)
    problem.report("covering", 0.85)
    sites, has_all_sites = _sites_to_cover_with(search, support)
    groups, k = groups_of(problem, sites, price), min(search.k, len(sites))
    if has_all_sites:  # Then the searches use all points. A sample may lack the few that are hard to serve.
        points = sum(problem.sizes)
        budgets = replace(search.budgets, table_points=(points, points), table_pairs=_MOST_PAIRS)
        search = replace(search, budgets=budgets)
    found: list[Answer] = []

    def search_from(cover: Ints) -> None:
        if problem.constraints.on(sites[cover]).can_be_met(len(cover)):  # A cover may lack capacity.
            found.append((sites[cover], engine.solve(problem, sites[cover])))
        found.append(run(search, sites[cover]))

    for cover in nearby_covers(problem, groups, len(sites), np.arange(k), effort, search.rng):
        search_from(cover)
    for with_flows in [True] if found else [False, True]:
        if any(_avoids(problem, each, price) for each in found):
            break
        chosen, is_impossible = covering_sites(problem, groups, sites, k, with_flows, effort)
        if is_impossible and has_all_sites:
            return found, f"{k:,} of the {counted(len(sites), 'site')}"
        if chosen is None:
            break
        search_from(chosen)
    return found, None


def _sites_to_cover_with(search: Search, support: Points) -> tuple[Points, bool]:
    """Return the support followed by other sites, and whether those are all the others."""
    problem = search.problem
    can_list = problem.cost.has_sites or problem.blocks.local
    most = int(ceil(search.effort) * _MOST_PAIRS / sum(problem.sizes))
    others = problem.permitted_atoms() if can_list else support
    sites = joined([support, others[positions(others, support) < 0]])
    # A point that may hold several atoms is listed as often. One entry too many shows that not all fit.
    others = with_copies(problem, sites, len(support) + most + 1)[len(support) :]
    if len(others) > most:
        return joined([support, search.rng.permutation(others)[:most]]), False
    return joined([support, others]), can_list
