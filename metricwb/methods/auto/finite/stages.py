"""The route through the search, which follows from the shape of the problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Floats, Points, distinct, draw, joined, positions
from metricwb.bounds.shrink import essential
from metricwb.clustering.fit import fit
from metricwb.clustering.protocol import Clusterer
from metricwb.engine import sampling
from metricwb.methods.auto.finite.candidates import (
    costly,
    drawn_table,
    nearby_sites,
    onto_sites,
    without_repeats,
)
from metricwb.methods.auto.finite.exchange import Exchange
from metricwb.methods.auto.finite.medians import best_medians
from metricwb.methods.auto.finite.refine import refined
from metricwb.methods.auto.finite.repair import repaired
from metricwb.methods.auto.finite.table import Table
from metricwb.methods.auto.finite.weighing import is_median_problem
from metricwb.metrics.protocols import HasSites
from metricwb.problem import Problem
from metricwb.solver.solution import Solution

# Tuned budgets at effort 1. They count steps, never seconds, so the answer does not depend on speed.
# Sites times points in the table: when it is a sample, when it can hold all, and when all are cheap as well.
_PAIRS, _WHOLE_PAIRS, _CHEAP_WHOLE_PAIRS = 6e6, 1e7, 4e7
_SEARCH_NANOSECONDS, _WHOLE_SEARCH_NANOSECONDS = 1e9, 1e10  # A graph's stated work for those tables.
_NEARBY_SHARE = 0.7  # The size of a second table, of sites around the atoms, against that of the first.
_SAMPLE, _SAMPLE_AN_ATOM, _MOST_SAMPLED = 5000, 200, 50_000
_FEWEST_SAMPLED = 20  # Of each measure.
_MOST_MERGED = 1_000_000  # Up to this many points, equal ones are joined.
_MOST_REFINED, _REFINED_PAIRS = 200_000, 2e7
_STEPS_A_PAIR, _FEWEST_STEPS, _MOST_STEPS = 12, 1e7, 1.2e8
_START_EFFORT = 0.3  # The share of that work for atoms that only start another search.
_EXACT_PAIRS = 10_000  # Atoms times points. Up to this, exact weights are cheap enough to search with.
_EXACT_WORK = 2.5e4  # Trials times the root of that product.
_ROUGH_WORK, _FEWEST_TRIALS, _MOST_TRIALS = 3e7, 30, 400  # The work is trials times points times (k + 30).


def search_sites(
    problem: Problem,
    k: int,
    start: Points | None,
    rng: np.random.Generator,
    effort: int,
    clusterer: Clusterer | None,
) -> tuple[Points, Solution]:
    """Choose at most ``k`` atoms: those to keep, and then distinct permitted ones. Solve their weights."""

    def search(start: Points | None) -> tuple[Points, Solution]:
        support, guess = _searched(problem, k, start, rng, effort, clusterer)
        problem.report("weights", 0.85)
        return support, engine.solve(problem, support, guess=guess)

    return repaired(problem, k, search(start), search, effort, rng)


def _searched(
    problem: Problem,
    k: int,
    start: Points | None,
    rng: np.random.Generator,
    effort: int,
    clusterer: Clusterer | None,
) -> tuple[Points, Floats | None]:
    """Return the atoms, and potentials that are nearly optimal for them, if any are known."""
    kept = problem.kept_count
    if problem.keep is not None and kept >= k:
        return problem.keep, None
    problem.report("seeding", 0.0)
    if problem.blocks.local and sum(problem.sizes) <= _MOST_MERGED:
        problem = essential(problem)
    sample, room = _sample_and_room(problem, k, effort, rng)
    if start is None and clusterer is not None:
        start = fit(clusterer, sample.pooled, k - kept, problem.cost, problem.outliers[0], rng).centres
    sites, given = _with_first(sample, start, rng)
    if len(sites) <= room + given:
        support, guess = _on_table(Table(sample, sites), k, given, effort, rng, (0.1, 0.6))
        if sample is problem:
            return support, guess
    else:
        table = drawn_table(sample, sites[:given], sites[given:], room, rng)
        support = _on_table(table, k, given, effort, rng, (0.1, 0.4))[0]
        table = Table(sample, nearby_sites(sample, support, sites[kept:], int(_NEARBY_SHARE * room), rng))
        support, guess = _on_table(table, k, len(support), effort, rng, (0.4, 0.6), is_settled=True)
        del table
    size = max(sum(sample.sizes), min(_MOST_REFINED, _REFINED_PAIRS / k) * effort**0.5)
    if not (problem.blocks.local and sum(problem.sizes) <= 2 * size):
        problem = _sampled(problem, support, size, rng)
    return refined(problem, support, guess, effort, rng, _stage(problem, "refining", 0.6, 0.85))


def _sample_and_room(problem: Problem, k: int, effort: int, rng: np.random.Generator) -> tuple[Problem, int]:
    """Return the points of the table, and the number of sites that it may hold."""
    cost, points = problem.cost, sum(problem.sizes)
    sites, work = len(cost.sites()) if cost.has_sites else points, getattr(cost.metric, "search_work", 0)
    size = max(_SAMPLE, min(_SAMPLE_AN_ATOM * k, 2 * _SAMPLE + 5 * k)) * effort**0.5
    if is_median_problem(problem):
        is_cheap = cost.geometry.is_fast or isinstance(cost.metric, HasSites)
        fits = sites * points <= effort * (_CHEAP_WHOLE_PAIRS if is_cheap else _WHOLE_PAIRS)
        is_quick = work * min(sites, points) <= effort * _WHOLE_SEARCH_NANOSECONDS
        if problem.blocks.local and points <= _MOST_SAMPLED and fits and is_quick:
            return problem, sites
        size = max(size, min(_PAIRS * effort / sites, _MOST_SAMPLED / 2))
    if not (problem.blocks.local and points <= 2 * size):
        rough = _sampled(problem, None, size, rng)
        problem = essential(_sampled(problem, _first_atoms(rough, 2 * k, rng), size, rng))
    points = sum(problem.sizes)
    room = _PAIRS * effort / points
    if work * min(room, points) > _SEARCH_NANOSECONDS * effort:
        room = _SEARCH_NANOSECONDS * effort / work
    return problem, int(max(room, k + min(3 * k, _CHEAP_WHOLE_PAIRS / points), 1.2 * k))


def _sampled(problem: Problem, support: Points | None, size: float, rng: np.random.Generator) -> Problem:
    """Return a stand-in that is true to the clusters of a support, if one is given."""
    shares, key = problem.measure_weights, int(rng.integers(2**62))
    counts = np.maximum(size * (shares + 1 / len(shares)) / 2, _FEWEST_SAMPLED)
    if support is None:
        return sampling.by_mass(problem, counts, key)
    # The limits are meant for k atoms, and this support may have any number.
    program = engine.program_for(replace(problem, weight_limits=None), support)
    return sampling.by_cell(problem, program, counts, key)


def _first_atoms(problem: Problem, count: int, rng: np.random.Generator) -> Points:
    """Draw up to ``count`` atoms: half by mass, and half by the cost to those."""
    points, cost = problem.pooled.points, problem.cost

    def drawn(odds: Floats) -> Points:
        chosen: Points = points[without_repeats(odds, (count + 1) // 2, rng)]
        return (
            chosen if cost.compares_points else cost.sites()[onto_sites(problem, chosen, cost.sites(), rng)]
        )

    half = drawn(problem.pooled.weights)
    return np.concatenate([half, drawn(costly(problem, cost(half, points).min(axis=0)))])


def _with_first(problem: Problem, start: Points | None, rng: np.random.Generator) -> tuple[Points, int]:
    """Return the atoms to keep, then the start, then the other permitted atoms; and how many come first."""
    sites, keep = problem.permitted_atoms(), problem.keep
    if start is not None and keep is not None:  # Kept atoms need not be sites, so they are not moved to any.
        start = start[positions(start, keep) < 0]
    if start is not None and problem.cost.has_sites and problem.cost.compares_points:
        start = sites[onto_sites(problem, start, sites, rng)]
    elif start is not None and problem.cost.has_sites:
        start = start[positions(start, sites) >= 0]
    first = [] if keep is None else [keep]
    if start is not None and len(start):
        start = distinct(start)
        first.append(start if keep is None else start[positions(start, keep) < 0])
    if not first:
        return sites, 0
    given = joined(first)
    return joined([given, sites[positions(sites, given) < 0]]), len(given)


def _on_table(
    table: Table,
    k: int,
    given: int,
    effort: int,
    rng: np.random.Generator,
    span: tuple[float, float],
    is_settled: bool = False,
) -> tuple[Points, Floats | None]:
    """Choose up to ``k`` of a table's sites, and report progress over a ``span``.

    The first ``given`` are the atoms to keep and the start. If it ``is_settled``, it needs no other start.
    """
    problem, (sites, points) = table.problem, table.costs.shape
    if k >= sites:
        return table.sites, None
    kept, fixed = problem.kept_count, min(given, k)
    first = np.append(np.arange(fixed), fixed + rng.permutation(sites - fixed)[: k - fixed])
    starts, exact = [first] if given > kept else [], k * points <= _EXACT_PAIRS
    steps = float(np.clip(_STEPS_A_PAIR * sites * points, _FEWEST_STEPS, _MOST_STEPS))
    budget, report = problem.outliers[0], _stage(problem, "searching", *span)
    medians = partial(best_medians, kept=kept, budget=budget, steps=steps, rng=rng, threads=problem.threads)
    if is_median_problem(problem):
        starts = [medians(table.clients(k), first, effort=effort, report=report)]
        # With few points, a fixed price for outlier mass misjudges swaps, so they are weighed as well.
        if not (budget and exact):
            return table.sites[starts[0]], None
    elif not is_settled:
        clients, medians = table.clients(k), partial(medians, report=lambda _: report(0))
        starts.append(medians(clients, first, effort=effort * _START_EFFORT))
        # One measure's own medians suit measures that differ much.
        measures = np.unique(draw(problem.measure_weights, effort * (3 if exact else 1), rng))
        for measure in measures if len(problem.sizes) > 1 else ():
            starts.append(medians(table.own_clients(clients, measure), starts[-1], effort=0))
        del clients
    trials = _EXACT_WORK / (k * points) ** 0.5 if exact else _ROUGH_WORK / (points * (k + 30))
    trials = np.clip(trials * (_NEARBY_SHARE**2 if is_settled else 1), _FEWEST_TRIALS, _MOST_TRIALS)
    exchange = Exchange(table, kept, exact, effort * trials, rng)
    atoms, weighed = exchange.run(starts, report)
    guess = weighed.potentials.copy()
    guess[:, : None if budget else -1] *= table.scale
    return table.sites[atoms], guess


def _stage(problem: Problem, name: str, begin: float, end: float) -> Callable[[float], None]:
    return lambda done: problem.report(name, begin + (end - begin) * min(done, 1.0))
