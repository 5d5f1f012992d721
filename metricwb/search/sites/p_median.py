"""The p-median problem with outliers, by iterated local search (Lourenco, Martin and Stuetzle, 2003).

Choose k distinct sites ``atoms``, of which the first ``fixed`` are given. Point i has the mass ``a[i]`` and
the cost ``d1[i]`` to its nearest atom. The objective is ``a @ d1`` after trimming the mass ``budget``::

    max over the level of  a @ minimum(d1, level) - budget * level

The search runs in rounds. Within a round the level is held at its value for the atoms at the round's start,
so each point simply has a *cap* on its cost. ``Clients`` holds that problem, and ``Assignment`` a solution
(``fast_interchange.py``). It has each point's two ``nearest`` atoms and their costs, ``paid``; the ``gain``
of opening each site and the ``loss`` of closing it; each atom's points, as circular ``links``; and a
``queue`` of the slots whose points have changed. A *slot* is an index into ``atoms``. Each point lists its
nearest sites, in ``near_site`` and ``near_cost``.

- A *descent* tries each atom whose points have changed, and makes its best swap if that saves anything.
- A *perturbation* forces random swaps: one *far* swap, or up to three *near* ones among neighbouring atoms.
  It is followed by a descent. Both are undone if the cost has risen by more than a random threshold, which
  falls to 0 over the rounds, as in simulated annealing.
- In each round two independent *runs* make many perturbations from the same atoms. Then the better run
  replays each change that the other kept. Changes in different regions add up in this way.

The first rounds only descend, until the level has roughly stopped moving. The best atoms at the end of any
round are returned. Work is counted in *steps*, each about one visit to an entry of a point's list.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import in_threads
from metricwb.base.compiled import kernel, subroutine
from metricwb.lp.trimming import trim
from metricwb.search.sites.fast_interchange import (
    LEAST_SAVING,
    NEXT,
    QUEUE_LENGTH,
    QUEUE_START,
    STEPS,
    Assignment,
    Clients,
    assign,
    best_replacement,
    swap,
)

# All tuned.
_RUNS = 2  # It does not follow the number of threads, so neither does the answer.
_PERTURBATIONS_AN_ATOM = 60  # In each run, over all rounds.
_ROUNDS = 8  # With perturbations.
_MOST_STEPS_A_ROUND = 30_000_000  # More steps make more rounds, as Ctrl-C is heard only between them.
_LEVEL_ROUNDS = 3  # Without perturbations, if there are outliers.
_FIRST_TEMPERATURE = 0.01  # The mean threshold, as a share of the mean cost of a cell.
_FAR_SHARE = 0.5  # Of the perturbations.
_MOST_NEAR_SWAPS = 3
_SITE_DOUBLINGS = 6  # A far perturbation opens the best of 1, 2, 4, ... or 32 random sites,
_ATOM_DOUBLINGS = 4  # and closes the best of 1, 2, 4 or 8 random atoms.
_SWAPS_AN_ATOM = 8  # The most in one descent.

# The uniform random numbers of a perturbation. The last sets its threshold.
_DRAWS = 4 + 2 * _MOST_NEAR_SWAPS
_NO_DRAWS = np.empty((0, _DRAWS))
# The columns of a log of swaps: two sites, and the perturbation's number.
_CLOSED, _OPENED, _CHANGE = range(3)
_EMPTY_LOG = np.empty((0, 3), np.int64)


def best_medians(
    clients: Clients,
    atoms: Ints,
    *,
    fixed: int,
    budget: float,
    steps: float,
    effort: float,
    rng: np.random.Generator,
    threads: int,
    report: Callable[[float], None],
) -> Ints:
    """Improve the atoms, in about ``effort * steps`` steps a run. At the effort 0 this only descends."""
    rounds = max(_ROUNDS, int(effort * steps / _MOST_STEPS_A_ROUND))
    perturbations = int(effort * _PERTURBATIONS_AN_ATOM * (len(atoms) - fixed + 8) / rounds)
    steps_a_round = int(effort * steps / rounds)
    best, least_cost = atoms, np.inf
    # The rounds with a negative number only descend. The last pass of the loop only evaluates.
    last = rounds if perturbations else 0
    for done in range(-_LEVEL_ROUNDS if budget > 0 else -1, last + 1):
        nearest = clients.costs[atoms].min(axis=0).astype(np.float64)
        inliers, (level,) = trim(clients.mass, nearest, budget)
        cost = np.sum(inliers * nearest)
        if cost < least_cost:
            best, least_cost = atoms, cost
        if done == last or level == 0:
            break
        report(max(done, 0) / rounds)
        # A point that alone pays twice the whole objective rules a support out, however much more it pays.
        # A cap there changes no optimum, and keeps the rounding errors of huge costs out of the sums.
        cap = np.minimum(clients.cap, 2 * (cost + budget * level) / clients.mass)
        capped = clients._replace(cap=(np.minimum(cap, level) if budget > 0 else cap).astype(np.float32))
        temperature = _FIRST_TEMPERATURE * max(0.0, 1 - done / (rounds - 2))
        draws = [_NO_DRAWS] if done < 0 else list(rng.random((_RUNS, perturbations, _DRAWS)))
        runs = in_threads(partial(_run, capped, atoms, fixed, steps_a_round, temperature), draws, threads)
        runs.sort(key=lambda run: float(np.sum(clients.mass * run[0].paid[0])))
        state = runs[0][0]
        for _, log in runs[1:]:
            _iterate(capped, state, fixed, log, _NO_DRAWS, 0, 0.0)
        atoms = state.atoms
    return best


def _run(
    clients: Clients, atoms: Ints, fixed: int, steps: int, temperature: float, draws: Floats
) -> tuple[Assignment, Ints]:
    state = assign(clients, atoms)
    return state, _iterate(clients, state, fixed, _EMPTY_LOG, draws, steps, temperature)


@kernel
def _iterate(
    clients: Clients,
    state: Assignment,
    fixed: int,
    replayed: Ints,
    draws: Floats,
    steps: int,
    temperature: float,
) -> Ints:
    """Descend. Then try each change in the log ``replayed``, and a perturbation for each row of ``draws``.

    Perturbations end early once ``steps`` are spent. Return the log of the swaps that were kept.
    """
    k, counters = len(state.atoms), state.counters
    cell_cost = 0.0
    for i in range(len(clients.mass)):
        cell_cost += clients.mass[i] * state.paid[0, i] / k
    rounding = LEAST_SAVING * cell_cost
    most_swaps = _SWAPS_AN_ATOM * (k + 16)
    log = np.empty((4 * len(draws) + 2 * most_swaps, 3), np.int64)
    forced = np.empty((most_swaps, 2), np.int64)
    counters[STEPS] = 0
    logged = next_replayed = perturbations = 0
    forced_count = 0
    threshold = np.inf
    while True:
        swaps = log[logged : logged + most_swaps]
        count, rise = _descend(clients, state, fixed, forced[:forced_count], rounding, swaps)
        if rise > threshold:
            for row in range(count - 1, -1, -1):
                swap(clients, state, state.slot[swaps[row, _OPENED]], swaps[row, _CLOSED])
            while counters[QUEUE_LENGTH]:  # The atoms are at a local optimum again.
                _dequeue(state.queue, state.is_queued, counters)
        elif abs(rise) > rounding and logged + count + most_swaps <= len(log):
            for row in range(count):
                swaps[row, _CHANGE] = perturbations
            logged += count

        forced_count = 0
        threshold = rounding
        if next_replayed < len(replayed):
            change = replayed[next_replayed, _CHANGE]
            while next_replayed < len(replayed) and replayed[next_replayed, _CHANGE] == change:
                forced[forced_count, _CLOSED] = replayed[next_replayed, _CLOSED]
                forced[forced_count, _OPENED] = replayed[next_replayed, _OPENED]
                forced_count += 1
                next_replayed += 1
        elif perturbations < len(draws) and counters[STEPS] < steps:
            own = draws[perturbations]
            if own[1] < _FAR_SHARE:
                forced_count = _far_perturbation(state.atoms[fixed:], state.gain, state.loss, own, forced)
            else:
                forced_count = _near_perturbation(clients, state, fixed, own, forced)
            threshold -= temperature * cell_cost * np.log(1 - own[-1])
            perturbations += 1
        else:
            return log[:logged]


@subroutine
def _descend(
    clients: Clients, state: Assignment, fixed: int, forced: Ints, rounding: float, log: Ints
) -> tuple[int, float]:
    """Make the forced swaps that are possible, and then any that save more than ``rounding``.

    Write the swaps into the log, and stop if it is full. Return their number, and the rise in cost.
    """
    atoms, slot, gain, loss, counters = state.atoms, state.slot, state.gain, state.loss, state.counters
    count = next_forced = 0
    rise = 0.0
    while count < len(log):
        if next_forced < len(forced):
            place, site = slot[forced[next_forced, _CLOSED]], forced[next_forced, _OPENED]
            next_forced += 1
            if place < fixed or slot[site] >= 0:
                continue
        elif counters[QUEUE_LENGTH]:
            place = _dequeue(state.queue, state.is_queued, counters)
            if place < fixed:
                continue
            site, saving = best_replacement(clients, state, atoms[place])
            if saving <= rounding:
                continue
        elif len(forced) and count == 0:  # Nothing has changed.
            break
        else:
            # No atom has a better site near its own points. Try the least loss against the greatest gain.
            place, least_loss = fixed, np.inf
            for other in range(fixed, len(atoms)):
                if loss[atoms[other]] < least_loss:
                    place, least_loss = other, loss[atoms[other]]
            site, greatest_gain = 0, 0.0
            for other in range(len(gain)):
                if gain[other] > greatest_gain and slot[other] < 0:
                    site, greatest_gain = other, gain[other]
            counters[STEPS] += len(gain) // 4
            if greatest_gain <= (1 + LEAST_SAVING) * max(least_loss, 0.0) + rounding:
                break
        log[count, _CLOSED] = atoms[place]
        log[count, _OPENED] = site
        count += 1
        rise += swap(clients, state, place, site)
    return count, rise


@subroutine
def _dequeue(queue: Ints, is_queued: NDArray[np.bool_], counters: Ints) -> int:
    place: int = queue[counters[QUEUE_START]]
    is_queued[place] = False
    counters[QUEUE_START] = (counters[QUEUE_START] + 1) % len(queue)
    counters[QUEUE_LENGTH] -= 1
    return place


@subroutine
def _far_perturbation(movable: Ints, gain: Floats, loss: Floats, draws: Floats, forced: Ints) -> int:
    """Force one swap, of an atom of low loss for a site of high gain, each the best of a random sample.

    A sample is an arithmetic progression modulo 1, so that it takes two draws however large it is.
    """
    site = int(draws[2] * len(gain))
    for term in range(1, 1 << int(_SITE_DOUBLINGS * draws[3])):
        other = int((draws[2] + term * draws[4]) % 1 * len(gain))
        if gain[other] > gain[site]:
            site = other
    atom = movable[int(draws[0] * len(movable))]
    for term in range(1, 1 << int(_ATOM_DOUBLINGS * draws[5])):
        other = movable[int((draws[0] + term * draws[6]) % 1 * len(movable))]
        if loss[other] < loss[atom]:
            atom = other
    forced[0, _CLOSED] = atom
    forced[0, _OPENED] = site
    return 1


@subroutine
def _near_perturbation(clients: Clients, state: Assignment, fixed: int, draws: Floats, forced: Ints) -> int:
    """Force swaps along a chain of neighbouring atoms, and return their number.

    For each atom, one of its points is drawn. The atom moves to a random site that is no farther from that
    point than the point's second nearest atom, which comes next in the chain.
    """
    links = state.links
    points, listed = clients.near_cost.shape
    atom = state.atoms[fixed + int(draws[0] * (len(state.atoms) - fixed))]
    length = 1 + int(draws[2] * _MOST_NEAR_SWAPS)
    for row in range(length):
        head = points + atom
        cell_size = 0
        i = links[NEXT, head]
        while i != head:
            cell_size += 1
            i = links[NEXT, i]
        if cell_size == 0:
            return row
        for _ in range(1 + int(draws[3 + 2 * row] * cell_size)):
            i = links[NEXT, i]
        near_sites = 0
        while near_sites < listed and clients.near_cost[i, near_sites] <= state.paid[1, i]:
            near_sites += 1
        forced[row, _CLOSED] = atom
        forced[row, _OPENED] = clients.near_site[i, int(draws[4 + 2 * row] * near_sites)]
        atom = state.nearest[1, i]
    return length
