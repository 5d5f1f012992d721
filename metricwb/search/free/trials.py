"""The search on one problem in memory: add a few atoms, let all settle, and take the least useful away."""

from collections.abc import Callable
from functools import partial

import numpy as np

from metricwb.base.blocks import in_threads
from metricwb.search.free.changes import Marginals, grown, is_final, shrunk, without, without_idle_atoms
from metricwb.search.free.layout import Layout

# All tuned.
TOLERANCE = 1e-4  # A move that saves a smaller share of the cost is the last.
_MOVES, _MOVES_WHILE_GROWN = 16, 3
_MOST_ADDED, _FEW_ADDED = 0.2, 6  # In one trial: this share of k, or so many if they are about half of k.
# A tail is heavy if this share of the mass holds half of the cost. Local optima are then many and deep, so
# trials may drop atoms at random, and may lead through layouts that cost a little more.
_TAIL, _MOST_DROPPED, _DETOUR = 0.05, 3, 0.04
_SIDE_BY_SIDE = 2  # Trials in a round. It does not follow the number of threads, so neither does the answer.
_POINTS_FOR_THREADS = 2000
FIRST_RESTS, _RESTS, _EXACT_MOVES = 16, 4, 4
_WORTH_SOLVING = 1.1  # A tiny trial is solved exactly if its estimate is within this ratio of the goal.
_PROGRESS = 5e-4  # A round that saves a smaller share of the cost has failed.
_LAST_CENTRES = 8  # For each atom.
_LEAP = 0.02  # After such a saving the layout may have become final.


def settled(layout: Layout, k: int, rng: np.random.Generator, goal: float = np.inf) -> Layout:
    """Bring a layout to ``k`` atoms, near a local optimum unless that cannot beat ``goal``."""
    while len(layout.support) != k:
        layout.descend(_MOVES_WHILE_GROWN, TOLERANCE)
        missing = k - len(layout.support)
        layout = grown(Marginals(layout), missing, k, rng) if missing > 0 else shrunk(layout, k, rng)
    if layout.is_exact:
        layout.descend(_MOVES, TOLERANCE)
        if layout.cost - layout.residual_penalty <= _WORTH_SOLVING * goal:
            layout.polish(_EXACT_MOVES, 10 * TOLERANCE)
    elif layout.descend(_MOVES, TOLERANCE, goal) and layout.cost <= goal:
        # Loads that miss their weights make a layout look cheaper than it is.
        layout.relist()
        layout.rest(_RESTS, TOLERANCE)
    return layout


def started(layout: Layout, k: int, rng: np.random.Generator) -> Layout:
    """Settle a new layout, and give atoms that receive nothing another place while that pays."""
    # Until the loads meet the weights, a move would pull light atoms away from their mass.
    layout.rest(FIRST_RESTS, TOLERANCE)
    layout = settled(layout, k, rng)
    while layout.cost > 0 and (fewer := without_idle_atoms(layout, k)) is not layout:
        trial = settled(fewer, k, rng)
        if cautious_cost(trial) > (1 - TOLERANCE / 10) * cautious_cost(layout):
            break
        layout = trial
    return layout


def improved(
    layout: Layout,
    rng: np.random.Generator,
    work: float,
    patience: float,
    tail_effort: int,
    report: Callable[[float], None],
) -> Layout:
    """Try changes until ``patience`` rounds in a row gain next to nothing, or ``work`` sweeps are spent.

    Both are multiplied by ``tail_effort`` while the tail is heavy.
    """
    in_turn = len(layout.admm.mass) < _POINTS_FOR_THREADS or layout.problem.cost.geometry.steps_are_ordered
    threads = 1 if in_turn else layout.problem.threads
    spent, failures, marginals, best = 0.0, 0.0, Marginals(layout), layout
    while spent < work and failures < patience and can_afford(layout):
        is_heavy, least, here = marginals.tail < _TAIL, cautious_cost(best), cautious_cost(layout)
        pace, goal = (1 / tail_effort, (1 + _DETOUR) * least) if is_heavy else (1.0, here)
        trials = in_threads(partial(_trial, marginals, is_heavy, goal), rng.spawn(_SIDE_BY_SIDE), threads)
        spent += pace * sum(trial.work - layout.work for trial in trials)
        # A trial that ends just above the present cost has come back to where it began.
        moved = [each for each in trials if not here <= cautious_cost(each) <= (1 + _PROGRESS) * here]
        if moved and cautious_cost(taken := min(moved, key=cautious_cost)) < goal:
            layout, marginals, best = taken, Marginals(taken), min(best, taken, key=cautious_cost)
        gain = least - cautious_cost(best)
        failures = 0 if gain > _PROGRESS * least else failures + pace
        if gain > _LEAP * least and is_final(best, rng):
            break
        report(spent / work)
    return best


def can_afford(layout: Layout) -> bool:
    """Tell whether an expensive centre may still be called often enough for a trial and the last moves."""
    return layout.problem.cost.geometry.centres_left >= _LAST_CENTRES * len(layout.support)


def cautious_cost(layout: Layout) -> float:
    """Return the cost by which layouts are compared."""
    return layout.cost + layout.residual_penalty


def _trial(marginals: Marginals, is_heavy: bool, goal: float, rng: np.random.Generator) -> Layout:
    layout = marginals.layout
    k = len(layout.support)
    layout.admm.threads = 1
    free = k - layout.problem.kept_count
    if is_heavy and (most := min(free, k - 1, _MOST_DROPPED)) and rng.random() < 0.5:
        # Atoms of a few far points each are all needed where they are, so no merger would rearrange them.
        dropped = k - 1 - rng.permutation(free)[: rng.integers(1, most + 1)]
        return settled(without(layout, dropped, k), k, rng, goal)
    count = int(rng.integers(1, max(round(_MOST_ADDED * k), min(k // 2 + 1, _FEW_ADDED)) + 1))
    return settled(grown(marginals, count, k, rng), k, rng, goal)
