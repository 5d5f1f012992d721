"""The search on one problem in memory: add a few atoms, let all settle, and take the least useful away."""

from collections.abc import Callable
from functools import partial

import numpy as np

from metricwb.base.blocks import in_threads
from metricwb.methods.auto.free.changes import Marginals, grown, is_final, shrunk, without_idle_atoms
from metricwb.methods.auto.free.layout import Layout

# All tuned.
TOLERANCE = 1e-4  # A move that saves a smaller share of the cost is the last.
_MOVES, _MOVES_WHILE_GROWN = 16, 3
_MOST_ADDED = 0.2  # In one trial, as a share of k.
_SIDE_BY_SIDE = 2  # Trials in a round. It does not follow the number of threads, so neither does the answer.
_POINTS_FOR_THREADS = 2000
_RESTS, _EXACT_MOVES = 4, 4
_WORTH_SOLVING = 1.1  # A tiny trial is solved exactly if its estimate is within this ratio of the goal.
_PROGRESS = 5e-4  # A round that saves a smaller share of the cost has failed.
_SUCCESS, _PRICE_OF_SUCCESS = 1.5e-3, 0.3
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


def revived(layout: Layout, k: int, rng: np.random.Generator) -> Layout:
    """Give atoms that receive nothing another place, while that pays."""
    while layout.cost > 0 and (fewer := without_idle_atoms(layout, k)) is not layout:
        trial = settled(fewer, k, rng)
        if cautious_cost(trial) > (1 - TOLERANCE / 10) * cautious_cost(layout):
            break
        layout = trial
    return layout


def improved(
    layout: Layout, rng: np.random.Generator, work: float, patience: int, report: Callable[[float], None]
) -> Layout:
    """Try changes until ``patience`` rounds in a row gain next to nothing, or ``work`` sweeps are spent."""
    in_turn = len(layout.admm.mass) < _POINTS_FOR_THREADS or layout.problem.cost.geometry.steps_are_ordered
    threads = 1 if in_turn else layout.problem.threads
    spent, failures, marginals = 0.0, 0, None
    while spent < work and failures < patience:
        marginals = marginals or Marginals(layout)
        trials = in_threads(partial(_trial, marginals), rng.spawn(_SIDE_BY_SIDE), threads)
        best = min(trials, key=cautious_cost)
        gain = cautious_cost(layout) - cautious_cost(best)
        failures = 0 if gain > _PROGRESS * layout.cost else failures + 1
        # Heavy tails gain for long, so a round that gains much costs little of the budget.
        price = _PRICE_OF_SUCCESS if gain > _SUCCESS * layout.cost else 1.0
        spent += price * sum(trial.work - layout.work for trial in trials)
        if gain > 0:
            layout, marginals = best, None
            if gain > _LEAP * layout.cost and is_final(layout, rng):
                break
        report(spent / work)
    return layout


def cautious_cost(layout: Layout) -> float:
    """Return the cost by which layouts are compared."""
    return layout.cost + layout.residual_penalty


def _trial(marginals: Marginals, rng: np.random.Generator) -> Layout:
    layout = marginals.layout
    k = len(layout.support)
    layout.admm.threads = 1
    count = int(rng.integers(1, max(2, round(_MOST_ADDED * k)) + 1))
    return settled(grown(marginals, count, k, rng), k, rng, layout.cost)
