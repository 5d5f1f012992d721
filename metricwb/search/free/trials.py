"""Escaping from local optima with free atoms: iterated local search, and multistart for tiny problems.

An ``Iterate`` is a support on a problem in memory, with approximate flows and an estimate of its cost.
Iterates are compared by ``penalised_cost``, the estimate plus its likely error. A *descent* alternates sweeps
of ADMM with moves of the atoms to their centres (``descent.py``), and work is counted in sweeps. A
*selection* renews each point's short list of arcs. An iterate that ``is_exact`` belongs to a *tiny* problem,
on which exact solves are quick, and is compared by its exact cost.

A *trial* adds a few atoms by splitting cells, descends briefly, merges atoms until k are left
(``split_merge.py``), and descends again. That is the cycle of breathing k-means (Fritzke, 2020). Trials come
in *rounds* of two, and the better one replaces the present iterate if it costs less.

The *tail* of the cost is heavy if a small share of the mass holds half of what further atoms could save.
Local optima are then many and deep. So a trial may instead drop atoms at random and add others, and it is
accepted even a little above the best cost so far (record-to-record travel; Dueck, 1993).

``Marginals`` estimates what removing each atom would lose, and what a new one would gain. The clusters are
*well separated* if every loss far exceeds every gain, and trials then end. To *anneal* is to move the atoms
under randomly weighted flows, whose noise falls to 0.

A *start* is a descent from new atoms. Where each single point matters, :func:`best_of_starts` runs many.

Invariants: every function that returns an iterate returns one of exactly k atoms, with the fixed atoms first,
though some may be empty. Each trial has its own random generator, so the answer does not depend on the
threads.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from operator import attrgetter

import numpy as np

from metricwb.base.arrays import Points, draw, joined
from metricwb.base.blocks import in_threads
from metricwb.problem import Problem
from metricwb.search.free.descent import Iterate
from metricwb.search.free.split_merge import (
    Marginals,
    empty_atoms,
    is_well_separated,
    with_fewer_atoms,
    with_more_atoms,
    without_atoms,
)

# All tuned.
TOLERANCE = 1e-4  # A move that saves a smaller share of the cost is the last of its descent.
_MOVES, _MOVES_BETWEEN_CHANGES, _EXACT_MOVES = 16, 3, 4  # The most moves of a descent.
# The most selections of arcs while ADMM converges for atoms that do not move: before a start, and after a
# descent.
FIRST_SELECTIONS, _LAST_SELECTIONS = 16, 4
_WORTH_SOLVING = 1.1  # A tiny trial is solved exactly if its estimate is within this ratio of the cutoff.
_TRIALS_A_ROUND = 2
_POINTS_FOR_THREADS = 2000  # With fewer, the trials of a round run one after the other.
# A trial adds up to this share of k, or so many if that is at most half of k.
_MOST_ADDED, _FEW_ADDED = 0.2, 6
_HEAVY_TAIL = 0.05  # The tail is heavy below this share of the mass.
# Then a trial may drop so many atoms, and lose this share of the cost.
_MOST_DROPPED, _MOST_WORSENING = 3, 0.04
_LEAST_GAIN = 5e-4  # A round that saves a smaller share of the cost has failed.
_LARGE_GAIN = 0.02  # After a round that saves this share, the clusters may have become well separated.
_RESERVED_CENTRES = 8  # For each atom: the calls of an expensive centre that a trial and the last moves need.
_SAME_OPTIMUM = 1.001  # Starts whose costs are within this ratio count as one local optimum.
_AGREEING_STARTS = 10  # Starts end once so many have found the least cost.
_FINALISTS = 5  # So many of the best local optima are then solved exactly.

_penalised_cost: Callable[[Iterate], float] = attrgetter("penalised_cost")


def cheapest(*iterates: Iterate) -> Iterate:
    """Return the first iterate of least penalised cost."""
    return min(iterates, key=_penalised_cost)


def descended(iterate: Iterate, k: int, rng: np.random.Generator, cutoff: float = np.inf) -> Iterate:
    """Add or merge atoms until there are ``k``, and descend. Stop early if the cost stays above ``cutoff``.

    The given iterate is changed, and may be the one that is returned.
    """
    while len(iterate.support) != k:
        iterate.descend(_MOVES_BETWEEN_CHANGES, TOLERANCE)
        missing = k - len(iterate.support)
        if missing > 0:
            iterate = with_more_atoms(Marginals(iterate), missing, k, rng)
        else:
            iterate = with_fewer_atoms(iterate, k, rng)
    if iterate.is_exact:
        iterate.descend(_MOVES, TOLERANCE)
        if iterate.cost - iterate.residual_penalty <= _WORTH_SOLVING * cutoff:
            iterate.polish(_EXACT_MOVES, 10 * TOLERANCE)
    elif iterate.descend(_MOVES, TOLERANCE, cutoff) and iterate.cost <= cutoff:
        # Infeasible loads make a support look cheaper than it is, so let ADMM converge before it is accepted.
        iterate.select_arcs()
        iterate.converge(_LAST_SELECTIONS, TOLERANCE)
    return iterate


def started(iterate: Iterate, k: int, rng: np.random.Generator) -> Iterate:
    """Descend from a new iterate. Then place empty atoms anew, while that lowers the cost."""
    # Until the loads are nearly feasible, a move would take light atoms away from their mass.
    iterate.converge(FIRST_SELECTIONS, TOLERANCE)
    iterate = descended(iterate, k, rng)
    while iterate.cost > 0:
        empty = empty_atoms(iterate)
        if len(empty) == 0:
            break
        trial = descended(without_atoms(iterate, empty, k), k, rng)
        if trial.penalised_cost > (1 - TOLERANCE / 10) * iterate.penalised_cost:
            break
        iterate = trial
    return iterate


def annealed(iterate: Iterate, moves: int, rng: np.random.Generator) -> Iterate:
    """Anneal a copy and descend. Return that, unless the given iterate costs less."""
    k = len(iterate.support)
    trial = iterate.with_atoms(iterate.support, np.arange(k), k)
    trial.select_arcs()
    trial.anneal(moves, rng)
    return cheapest(iterate, started(trial, k, rng))


def best_of_trials(
    iterate: Iterate,
    rng: np.random.Generator,
    sweeps: float,
    patience: float,
    tail_effort: int,
    report: Callable[[float], None],
) -> Iterate:
    """Run rounds until ``patience`` in a row have failed, or the sweeps are spent. Return the best iterate.

    While the tail is heavy, sweeps and failures count only ``1 / tail_effort`` times. Trials run on threads,
    unless the geometry's steps depend on their order, through cached centres.
    """
    is_serial = (
        len(iterate.admm.mass) < _POINTS_FOR_THREADS or iterate.problem.cost.geometry.steps_are_ordered
    )
    threads = 1 if is_serial else iterate.problem.threads
    marginals = Marginals(iterate)
    best = iterate
    spent = 0.0
    failures = 0.0
    while spent < sweeps and failures < patience and _has_centres_left(iterate):
        present, record = iterate.penalised_cost, best.penalised_cost
        is_heavy = marginals.tail_mass < _HEAVY_TAIL
        rate = 1 / tail_effort if is_heavy else 1.0
        cutoff = (1 + _MOST_WORSENING) * record if is_heavy else present
        trials = in_threads(partial(_trial, marginals, is_heavy, cutoff), rng.spawn(_TRIALS_A_ROUND), threads)
        spent += rate * sum(trial.work - iterate.work for trial in trials)
        # A trial that ends just above the present cost has come back to where it began.
        others = [
            each for each in trials if not present <= each.penalised_cost <= (1 + _LEAST_GAIN) * present
        ]
        if others and cheapest(*others).penalised_cost < cutoff:
            iterate = cheapest(*others)
            marginals = Marginals(iterate)
            best = cheapest(best, iterate)
        gain = record - best.penalised_cost
        failures = 0 if gain > _LEAST_GAIN * record else failures + rate
        if gain > _LARGE_GAIN * record and is_well_separated(best, rng):
            break
        report(spent / sweeps)
    return best


def _trial(marginals: Marginals, is_heavy: bool, cutoff: float, rng: np.random.Generator) -> Iterate:
    iterate = marginals.iterate
    iterate.admm.threads = 1  # The trials themselves run side by side.
    k = len(iterate.support)
    movable = k - iterate.problem.kept_count
    most_dropped = min(movable, k - 1, _MOST_DROPPED)
    if is_heavy and most_dropped > 0 and rng.random() < 0.5:
        # Atoms that serve a few far points each all have high losses, so no merger would rearrange them.
        dropped = k - 1 - rng.permutation(movable)[: rng.integers(1, most_dropped + 1)]
        return descended(without_atoms(iterate, dropped, k), k, rng, cutoff)
    most_added = max(round(_MOST_ADDED * k), min(k // 2 + 1, _FEW_ADDED))
    count = int(rng.integers(1, most_added + 1))
    return descended(with_more_atoms(marginals, count, k, rng), k, rng, cutoff)


def _has_centres_left(iterate: Iterate) -> bool:
    """Say whether the budget for calls of an expensive metric's ``centre`` permits another trial or start."""
    return iterate.problem.cost.geometry.centres_left >= _RESERVED_CENTRES * len(iterate.support)


def best_of_starts(
    iterate: Iterate, k: int, patience: float, effort: float, rng: np.random.Generator
) -> Iterate:
    """Run random starts until ``effort * patience`` in a row have failed, and return the best optimum.

    Each is followed by two starts from the best atoms so far, with one atom drawn anew. The best few optima
    are compared by their exact costs, as are all later trials.
    """
    problem, fixed = iterate.problem, iterate.problem.kept_count
    found = [iterate]
    random_costs = []
    record, failures = iterate.penalised_cost, 0
    while k > fixed and failures < round(effort * patience) and _has_centres_left(iterate):
        found.append(started(Iterate(problem, random_atoms(problem, k, rng)), k, rng))
        random_costs.append(found[-1].penalised_cost)
        best = cheapest(*found)
        agreeing = sum(cost <= _SAME_OPTIMUM * best.penalised_cost for cost in random_costs)
        if agreeing >= _AGREEING_STARTS * effort:
            break
        cell_costs = (best.admm.measure_weights @ best.admm.totals()[1])[fixed:k]
        any_atom, costly_atom = rng.integers(fixed, k), fixed + draw(cell_costs, 1, rng)[0]
        for redrawn in (any_atom, costly_atom):
            others = np.delete(best.support, redrawn, axis=0)
            found.append(started(Iterate(problem, random_atoms(problem, k, rng, others)), k, rng))
        least = cheapest(*found).penalised_cost
        failures = 0 if _SAME_OPTIMUM * least < record else failures + 1
        record = least
    optima: list[Iterate] = []
    for each in sorted(found, key=_penalised_cost):
        if not optima or each.penalised_cost > _SAME_OPTIMUM * optima[-1].penalised_cost:
            optima.append(each)
    for each in optima[:_FINALISTS]:
        each.polish(2, TOLERANCE)
        each.is_exact = True
    return cheapest(*optima[:_FINALISTS])


def random_atoms(problem: Problem, k: int, rng: np.random.Generator, given: Points | None = None) -> Points:
    """Return the given atoms, or else the fixed ones, and random ones up to ``k``.

    An atom must serve every measure, so it lies between them: each new one is the centre of a random point
    and a near point of each other measure. Spare mass (``outliers[1]``) or a low balance lets an atom skip
    measures, and then a random subset of those points is used.
    """
    pooled, cost = problem.pooled, problem.cost
    given = problem.keep if given is None else given
    atoms = [] if given is None else [given]
    odds = pooled.weights ** rng.random()  # Between drawing by mass and drawing all points alike.
    bounds = np.cumsum([0, *problem.sizes])
    ratio = problem.constraints.least_load_ratio
    for drawn in draw(odds, k - sum(map(len, atoms)), rng):
        noise = rng.exponential(size=len(odds)) ** problem.power
        noisy_costs = cost(pooled.points[[drawn]], pooled.points)[0] * noise
        near = np.array([low + noisy_costs[low:high].argmin() for low, high in pairwise(bounds)])
        weights = problem.measure_weights + 1e-9  # A centre needs positive weights.
        if problem.outliers[1] > 0 or (ratio < 1 and rng.random() > ratio):
            is_served = (rng.random(len(near)) < rng.random()) | (near == drawn)
            if is_served.any():
                near, weights = near[is_served], weights[is_served]
        atoms.append(cost.geometry.centre(pooled.points[near], weights, roughly=True))
    return joined(atoms)
