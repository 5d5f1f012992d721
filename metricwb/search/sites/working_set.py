"""The whole search among sites: local search on a working set of sites that is renewed around the atoms.

A *table* (``SiteTable``) holds the costs from some sites to the points of a *sample*, which is the problem
itself if that is small. A table is *complete* if it has all sites.

1. Choose the sample, and the sites of the first table: the fixed atoms, the start, and all others that fit.
2. Search the table. For one measure without limits this is the p-median problem (``p_median.py``). Otherwise
   the p-medians of the pooled points, and those of single measures, are the starts of ``interchange.py``,
   which swaps atoms for sites and evaluates each support by an approximate LP.
3. Unless the table was complete, search a new one of the atoms and their ``candidates``. These are the sites
   near the atoms. If the first table was *coarse*, which means that its sites lay hardly nearer to the points
   than k sites do, nearness says little. Then the sites of the greatest *swap gain*, the estimated saving if
   one takes an atom's place, are taken, in several rounds.
4. Unless all sites were compared on all points, make *medoid steps* on a larger sample. Each moves every atom
   to the best nearby site for its cell.
5. Solve the weights of the support exactly, on all points.

``local_search`` repeats a step and keeps the cheapest result, until ``patience`` steps in a row have saved
less than the share ``tolerance``. Each table begins with the best atoms so far, so no step raises the
(approximate) cost on its own sample. All sizes come from ``search/budgets.py``, and count pairs or steps.
None depends on the clock.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Floats, Ints, Points, distinct, draw, joined, positions
from metricwb.base.multisets import difference, first_within, ranks
from metricwb.clustering.fit import fit
from metricwb.engine.shrink import essential
from metricwb.problem import Problem
from metricwb.search.driver import Answer, Search
from metricwb.search.sites.candidates import (
    NearbyMedoids,
    candidates,
    largest_sites,
    nearest_sites,
    sampled_atoms,
    sampled_table,
)
from metricwb.search.sites.fast_interchange import clients_of
from metricwb.search.sites.interchange import Interchange
from metricwb.search.sites.local_search import (
    Evaluation,
    evaluate,
    evaluate_change,
    is_median_problem,
    local_search,
    medoid_step,
)
from metricwb.search.sites.p_median import best_medians
from metricwb.search.sites.restarts import Restarts
from metricwb.search.sites.table import Sites, SiteTable

# All tuned.
_TABLE_TOLERANCE = 1e-4  # Step 3 has converged if a table saves less than this share of the cost.
_SCORING_POINTS_AN_ATOM = 20  # Swap gains are estimated on at least so many points, even if for fewer sites.
_MEDOID_STEPS = 8  # The most in step 4.
_MEDOID_TOLERANCE = 3e-4  # Step 4 has converged if a step saves less than this share of the cost.
_MOST_MEDOIDS = 24  # The candidates of an atom in one such step.
_FEWEST_MEDOIDS = 8
_MEDOID_NANOSECONDS = 2e10  # A graph gets fewer candidates if shortest paths from all would take longer.


class _Best(NamedTuple):
    """The result of a table, without the table. ``potentials`` has the shape (m, k + 1)."""

    support: Points
    cost: float
    potentials: Floats


def search_sites(search: Search, start: Points | None) -> Answer:
    """Return the best support found from a start, or from none, with its exact weights."""
    problem, budgets = search.problem, search.budgets
    if problem.keep is not None and problem.kept_count >= search.k:
        return problem.keep, engine.solve(problem, problem.keep)
    if problem.blocks.local and sum(problem.sizes) <= budgets.most_gathered:
        search = replace(search, problem=essential(problem))
    sample, table_size = _sample_and_table_size(search)
    best, has_compared_all = _search_tables(replace(search, problem=sample), table_size, start)
    if sample is not search.problem or not has_compared_all:
        best = _with_nearby_medoids(search, best, sum(sample.sizes))
    problem.report("weights", 0.85)
    return best.support, engine.solve(problem, best.support, guess=best.potentials)


def _sample_and_table_size(search: Search) -> tuple[Problem, int]:
    """Return the problem on the points of the tables, and the number of sites that a table may hold."""
    problem, k, effort, budgets = search.problem, search.k, search.effort, search.budgets
    cost, points = problem.cost, sum(problem.sizes)
    sites = len(cost.sites()) if cost.has_sites else points
    fewest_points, most_points = budgets.table_points
    size = max(fewest_points, min(budgets.sample_an_atom * k, 2 * fewest_points + 5 * k)) * effort**0.5
    if is_median_problem(problem):  # Its search is quick, so it gets a larger table.
        is_cheap = cost.geometry.is_fast or cost.metric_has_sites  # Distances are compiled, or looked up.
        most_pairs = effort * (budgets.cheap_whole_pairs if is_cheap else budgets.whole_pairs)
        is_graph_quick = cost.search_work * min(sites, points) <= effort * budgets.whole_graph_work
        if problem.blocks.local and points <= most_points and sites * points <= most_pairs and is_graph_quick:
            return problem, sites
        size = max(size, min(budgets.table_pairs * effort / sites, most_points / 2))
    if not search.is_small(size):
        # The sample keeps the mass of each cell of 2k atoms, which come from a first, plain sample.
        plain = search.sample(None, size, budgets.points_a_measure)
        atoms = sampled_atoms(plain, 2 * k, search.rng)
        problem = essential(search.sample(atoms, size, budgets.points_a_measure))
        points = sum(problem.sizes)
    rows = budgets.table_pairs * effort / points
    if cost.search_work * min(rows, points) > budgets.graph_work * effort:
        rows = budgets.graph_work * effort / cost.search_work
    return problem, int(max(rows, k + min(3 * k, budgets.cheap_whole_pairs / points), 1.2 * k))


def _search_tables(search: Search, table_size: int, start: Points | None) -> tuple[_Best, bool]:
    """Do steps 2 and 3 on the sample. Also say whether every site was compared with the atoms."""
    problem, k, budgets, rng = search.problem, search.k, search.budgets, search.rng
    if start is None and search.clusterer is not None:
        count = k - problem.kept_count
        start = fit(search.clusterer, problem.pooled, count, problem.cost, problem.outliers[0], rng).centres
    sites, given = _sites_with_start_first(problem, start, rng)
    sites = with_copies(problem, sites, k + 1)  # A table of k sites would leave nothing to search.
    if len(sites) <= table_size + given:
        return _search_table(search, SiteTable(problem, sites), given, _stage(problem, 0.1, 0.7)), True

    largest = largest_sites(problem, 2 * k, sites[:given])  # With these, some support can hold all mass.
    others = sites[given:][positions(sites[given:], largest) < 0] if len(largest) else sites[given:]
    table = sampled_table(problem, joined([sites[:given], largest]), others, table_size, rng)
    # Swap gains take many distances, which is too slow for an expensive metric or a graph.
    may_score = problem.cost.memory is None and problem.cost.search_work == 0
    is_coarse = may_score and table.coarseness(k) > budgets.coarse
    quick = replace(search, effort=budgets.coarse_effort * search.effort)
    best = _search_table(quick if is_coarse else search, table, given, _stage(problem, 0.1, 0.3))
    del table

    def renewed(search: Search, report: Callable[[float], None], best: _Best, share: float = 1.0) -> _Best:
        table = SiteTable(problem, joined([best.support, new_sites(best.support)]))
        return _search_table(search, table, len(best.support), report, share)

    count, movable = int(budgets.renewed_share * table_size), sites[problem.kept_count :]
    if not is_coarse:
        new_sites = partial(candidates, problem, sites=movable, count=count, rng=rng, shortlisted=count)
    else:
        new_sites = partial(_of_greatest_swap_gain, search, sites=movable, count=count)
        rounds = ceil(budgets.scored_tables * min(search.effort, 1)) - 1
        trial_from = partial(renewed, quick, _stage(problem, 0.3, 0.3))
        best = local_search(best, trial_from, tolerance=_TABLE_TOLERANCE, patience=1, most_trials=rounds)
        if is_median_problem(problem):
            search = replace(search, effort=budgets.last_coarse_effort * search.effort)
    trial_from = partial(renewed, search, _stage(problem, 0.3, 0.7), share=budgets.renewed_share**2)
    best = local_search(best, trial_from, tolerance=_TABLE_TOLERANCE, patience=1, most_trials=1)
    return best, is_coarse and is_median_problem(problem)


def _of_greatest_swap_gain(search: Search, support: Points, sites: Points, count: int) -> Points:
    """Return ``count`` candidates, scored on a fresh sample of the points that the budget can afford."""
    problem, pairs = search.problem, search.effort * search.budgets.scored_pairs
    size = max(pairs / len(sites), _SCORING_POINTS_AN_ATOM * len(support))
    if size < sum(problem.sizes):
        problem = search.sample(None, size, search.budgets.points_a_measure)
    shortlisted = max(ceil(pairs / size), 2 * count)
    return candidates(problem, support, sites, count, search.rng, shortlisted=shortlisted, by_nearness=False)


def _search_table(
    search: Search, table: SiteTable, given: int, report: Callable[[float], None], share: float = 1.0
) -> _Best:
    """Do step 2. The first ``given`` sites are the fixed atoms and the start.

    ``share`` multiplies the evaluations that ``Interchange`` may make.
    """
    problem, k, effort, budgets, rng = search.problem, search.k, search.effort, search.budgets, search.rng
    sites, points = table.entries.shape
    placed = min(given, k)
    first = np.append(np.arange(placed), placed + rng.permutation(sites - placed)[: k - placed])
    report(0.0)
    if k >= sites:
        return _best_of(evaluate(table, np.arange(sites)))
    clients = clients_of(table, k)
    steps = float(np.clip(budgets.steps_a_pair * table.entries.size, *budgets.steps))
    medians = partial(
        best_medians,
        fixed=table.fixed,
        budget=problem.outliers[0],
        steps=steps,
        rng=rng,
        threads=problem.threads,
        report=lambda _: report(0.0),
    )
    is_small = k * points <= budgets.exact_pairs
    if is_median_problem(problem):
        starts = [medians(clients, first, effort=effort, report=report)]
        # The p-median search prices outlier mass at a fixed level, which misjudges swaps among few points.
        if not (is_small and problem.outliers[0] > 0):
            return _best_of(evaluate(table, starts[0]))
    else:
        starts = [first] if given > table.fixed else []
        starts.append(medians(clients, first, effort=effort * budgets.start_effort))
        if len(problem.sizes) > 1:  # One measure's medians suit measures that differ much.
            pooled_medians, bounds = starts[-1], table.program.bounds
            for j in np.unique(draw(problem.measure_weights, ceil(effort), rng)):
                starts.append(medians(clients.part(bounds[j], bounds[j + 1]), pooled_medians, effort=0))
    work = points * (k + budgets.work_a_point) + budgets.work_an_evaluation
    evaluations = effort * np.clip(share * budgets.evaluation_work / work, *budgets.supports)

    def around_first_atoms(atoms: Ints, count: int) -> Ints:
        return medians(clients, atoms, fixed=count, effort=budgets.restart_effort)

    restarts = Restarts(table, around_first_atoms, budgets.restart_effort, rng)
    interchange = Interchange(table, evaluations, restarts, rng, report)
    return _best_of(interchange.run(starts, effort, is_small))


def _best_of(evaluation: Evaluation) -> _Best:
    return _Best(evaluation.support, evaluation.cost, evaluation.potentials)


def _with_nearby_medoids(search: Search, best: _Best, sampled_points: int) -> _Best:
    """Do step 4, on at least as many points as the tables had."""
    problem, effort, budgets, k = search.problem, search.effort, search.budgets, len(best.support)
    size = max(sampled_points, min(budgets.medoid_points, budgets.medoid_pairs / search.k) * effort**0.5)
    if not search.is_small(size):
        problem = search.sample(best.support, size, budgets.points_a_measure)
    others = problem.permitted_atoms()
    if problem.multiplicities is not None:
        others = distinct(others)
    sites = Sites(problem, joined([best.support, others[positions(others, best.support) < 0]]))
    affordable = _MEDOID_NANOSECONDS / (k * problem.cost.search_work + 1)
    medoids = NearbyMedoids(int(np.clip(affordable, _FEWEST_MEDOIDS, _MOST_MEDOIDS)), search.rng)

    def step(old: Evaluation) -> Evaluation | None:
        problem.report("refining", 0.7)
        atoms = medoid_step(old, medoids, np.inf)
        return None if atoms is None else evaluate_change(old, atoms)

    start = evaluate(sites, np.arange(k), best.potentials)
    steps = ceil(_MEDOID_STEPS * effort)
    return _best_of(
        local_search(start, step, tolerance=_MEDOID_TOLERANCE / effort, patience=1, most_trials=steps)
    )


def _stage(problem: Problem, begin: float, end: float) -> Callable[[float], None]:
    """Return a function that reports the share of a stage that is done as progress between these values."""
    return lambda done: problem.report("searching", begin + (end - begin) * min(done, 1.0))


def _sites_with_start_first(
    problem: Problem, start: Points | None, rng: np.random.Generator
) -> tuple[Points, int]:
    """Return the fixed atoms, the start moved onto sites, and the other sites; and where the last begin."""
    sites, fixed, cost = problem.permitted_atoms(), problem.keep, problem.cost
    parts = [] if fixed is None else [fixed]
    if start is not None:
        if fixed is not None:  # A fixed atom need not be a site, so it is not moved onto one.
            start = difference(start, fixed)
        if cost.has_sites and cost.compares_points:
            start = sites[nearest_sites(problem, start, sites, rng)]
        elif cost.has_sites:
            start = start[positions(start, sites) >= 0]
        if len(start):
            parts.append(start)
    if not parts:
        return sites, 0
    given = joined(parts)
    most_atoms = 1 if problem.multiplicities is None else problem.multiplicities.of(given)
    is_permitted = ranks(positions(given, given)) < most_atoms
    is_permitted[: problem.kept_count] = True
    given = given[is_permitted]
    return joined([given, sites[positions(sites, given) < 0]]), len(given)


def with_copies(problem: Problem, sites: Points, count: int) -> Points:
    """Return the sites, and then copies of those that may hold more atoms, up to ``count`` entries in all."""
    if len(sites) >= count or problem.multiplicities is None:
        return sites
    return sites[first_within(np.arange(len(sites)), problem.most_atoms(sites), count)]
