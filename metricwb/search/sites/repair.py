"""A second try, for atoms that send mass through forbidden pairs, or through pairs marked by a huge cost."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import ceil

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Floats, Ints, Points, joined, positions
from metricwb.base.blocks import Block
from metricwb.base.wording import counted
from metricwb.engine import forbidden
from metricwb.geometry.cost import Cost
from metricwb.metrics.protocols import HasSites
from metricwb.problem import Problem
from metricwb.search.driver import Answer, Run, Search, cost_of
from metricwb.search.sites.candidates import with_copies
from metricwb.search.sites.cover import covering_sites, nearby_covers, reach_of

# All tuned, at effort 1.
_MOST_PAIRS = 4e7  # Of a point and a site. Beyond, the integer programs choose among some of the sites.
_MARK = 10.0  # The greatest cost is a mark for "no route" if it is this many times the next.


def repaired(search: Search, answer: Answer, run: Run) -> Answer:
    """Return the answer, or a cheaper one that ``run`` finds from sites that need no such pair.

    Raises:
        InputError: No atoms were found that avoid the forbidden pairs. It says whether there are none.
    """
    problem, price = search.problem, search.problem.cost.unreachable
    if not _avoids(problem, answer, price):
        assert price is not None
        found, proof = _avoiding(search, answer[0], price, run)
        if not (found := [each for each in found if _avoids(problem, each, price)]):
            task, remedy = forbidden.task_of(problem), "allow more atoms"
            if proof:
                finding = f"an integer program proves that no plan onto {proof} {task}"
            else:
                finding = f"the search found no plan that {task}, though one may exist"
                remedy = f"search longer with Auto(effort={3 * ceil(search.effort)}), {remedy}"
            raise forbidden.refusal(
                problem, forbidden.mass_at_price(problem, *answer, price), finding, remedy
            )
        answer = min(found, key=cost_of)
    if (mark := _mark(problem, answer[0])) is not None and not _avoids(problem, answer, mark):
        found = _avoiding(search, answer[0], mark, run)[0]
        answer = min([answer, *(each for each in found if _avoids(problem, each, price))], key=cost_of)
    return answer


def _avoids(problem: Problem, answer: Answer, price: float | None) -> bool:
    return not forbidden.is_stranded(forbidden.mass_at_price(problem, *answer, price))


def _avoiding(search: Search, support: Points, price: float, run: Run) -> tuple[list[Answer], str]:
    """Return sites that need no pair at this price, and the search's answer from them.

    If there are provably no such sites, the text says among which.
    """
    problem, k, effort, rng = search.problem, search.k, ceil(search.effort), search.rng
    problem.report("covering", 0.85)
    is_listed = problem.cost.has_sites or problem.blocks.local
    others = problem.permitted_atoms() if is_listed else support
    others, room = others[positions(others, support) < 0], int(effort * _MOST_PAIRS / sum(problem.sizes))
    # A point that may hold several atoms is listed as often. One entry beyond the room shows that it is full.
    others = with_copies(problem, joined([support, others]), len(support) + room + 1)[len(support) :]
    sites = joined([support, others if len(others) <= room else rng.permutation(others)[:room]])
    reach, k = reach_of(problem, sites, price), min(k, len(sites))
    is_all = is_listed and len(others) <= room
    if is_all:  # A sample may lack the few points that are hard to reach.
        points = sum(problem.sizes)
        search = replace(
            search, budgets=replace(search.budgets, table_points=(points, points), table_pairs=_MOST_PAIRS)
        )
    found: list[Answer] = []

    def search_from(chosen: Ints) -> None:
        if problem.constraints.on(sites[chosen]).can_be_met(len(chosen)):  # A cover may lack capacity.
            found.append((sites[chosen], engine.solve(problem, sites[chosen])))
        found.append(run(search, sites[chosen]))

    for cover in nearby_covers(problem, reach, len(sites), k, effort, rng):
        search_from(cover)
    for with_flows in [True] if found else [False, True]:
        if any(_avoids(problem, each, price) for each in found):
            break
        chosen, is_impossible = covering_sites(problem, reach, sites, k, with_flows, effort)
        if chosen is None:
            return found, f"{k:,} of the {counted(len(sites), 'site')}" * (is_impossible and is_all)
        search_from(chosen)
    return found, ""


def _mark(problem: Problem, support: Points) -> float | None:
    """Return a table's greatest allowed cost to these atoms, if it repeats and all others are far lower."""
    if not isinstance(problem.metric, HasSites):
        return None
    second, repeat, greatest = problem.blocks.fold(partial(_greatest, problem.cost, support), _greatest_of)
    return greatest if repeat > _MARK * second > 0 else None


def _greatest(cost: Cost, support: Points, block: Block) -> Floats:
    costs = cost(support, block.points[block.mass > 0])
    return _greatest_of([costs[costs != cost.unreachable]])


def _greatest_of(parts: Sequence[Floats]) -> Floats:
    """Return the second greatest value, and then the greatest twice if it repeats, or else 0 and it."""
    costs = np.concatenate(parts)
    top = costs.max(initial=0.0)
    return np.array([costs.max(initial=0.0, where=costs < top), top * ((costs == top).sum() > 1), top])
