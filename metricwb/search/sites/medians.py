"""The p-median problem with outliers, by iterated local search: the whole problem, for one free measure."""

from collections.abc import Callable
from functools import partial

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import in_threads
from metricwb.base.compiled import kernel
from metricwb.lp.trimming import trimming_level
from metricwb.search.sites.swaps import (
    LEAST_PROFIT,
    START,
    STEPS,
    WAITING,
    Clients,
    State,
    best_near,
    state_of,
    swap,
)

# Tuned.
_RUNS = 2  # Side by side. It does not follow the number of threads, so neither does the answer.
_KICKS_AN_ATOM = 60  # In each run.
_ROUNDS, _MOST_STEPS_A_ROUND = 8, 30_000_000  # A round cannot be interrupted.
_LEVEL_ROUNDS = 3
_HEAT = 0.01
_FAR_SHARE = 0.5
_MOST_MOVES = 3
_SITE_DOUBLINGS, _ATOM_DOUBLINGS = 6, 4  # A far kick takes the best of 1, 2, 4 ... random sites, and atoms.
_SWAPS_AN_ATOM = 8  # The most in one descent.

_CHANCES = 4 + 2 * _MOST_MOVES  # The random numbers of a kick.
_NO_SWAPS = np.empty((0, 3), np.int64)


def best_medians(
    clients: Clients,
    atoms: Ints,
    kept: int,
    budget: float,
    steps: float,
    effort: float,
    rng: np.random.Generator,
    threads: int,
    report: Callable[[float], None],
) -> Ints:
    """Improve distinct sites, but for the first ``kept``, in about ``effort * steps`` steps a run.

    Within a round, outlier mass has a fixed price: the cost beyond which lay the ``budget`` when it began.
    In each round the runs start from the same atoms, and then the best tries the others' changes.
    """
    rounds = max(_ROUNDS, int(effort * steps / _MOST_STEPS_A_ROUND))
    kicks = int(effort * _KICKS_AN_ATOM * (len(atoms) - kept + 8) / rounds)
    allowed = int(effort * steps / rounds)
    best, least, ceiling = atoms, np.inf, clients.cap
    for done in range(-_LEVEL_ROUNDS if budget else -1, rounds + 1):
        nearest = clients.costs[atoms].min(axis=0).astype(np.float64)
        level = trimming_level(nearest, clients.mass, budget)
        paid = np.sum(clients.mass * np.minimum(nearest, level))
        if (cost := paid - budget * level) < least:
            best, least = atoms, cost
        if done == rounds or level == 0 or (done == 0 and not kicks):
            break
        report(max(done, 0) / rounds)
        # A point that pays more than the whole cost rules a support out, however much more. Capping it
        # there changes no optimum, and keeps the rounding of huge costs out of the sums.
        cap = np.minimum(level if budget else np.inf, 2 * paid / clients.mass)
        clients = clients._replace(cap=np.minimum(ceiling, cap).astype(np.float32))
        heat = _HEAT * max(0.0, 1 - done / (rounds - 2))
        chances = list(rng.random((1, 0, _CHANCES) if done < 0 else (_RUNS, kicks, _CHANCES)))
        runs = in_threads(partial(_run, clients, atoms, kept, allowed, heat), chances, threads)
        (state, _), *others = sorted(runs, key=lambda run: float(np.sum(clients.mass * run[0].paid[0])))
        for _, taken in others:
            _iterate(clients, state, kept, chances[0][:0], 0, taken, 0.0)
        atoms = state.atoms
    return best


def _run(
    clients: Clients, atoms: Ints, kept: int, steps: int, heat: float, chances: Floats
) -> tuple[State, Ints]:
    state = state_of(clients, atoms)
    return state, _iterate(clients, state, kept, chances, steps, _NO_SWAPS, heat)


@kernel
def _kick(clients: Clients, state: State, kept: int, chances: Floats, plan: Ints) -> int:
    """Plan to move a few neighbouring atoms, or one of little use to a promising site anywhere.

    Fills rows of ``plan`` with a site to close and a site to open, and returns their number.
    """
    atoms, gain, loss, ring = state.atoms, state.gain, state.loss, state.ring
    free, points = len(atoms) - kept, len(clients.mass)
    atom = atoms[kept + int(chances[0] * free)]
    if chances[1] < _FAR_SHARE:
        site = int(chances[2] * len(gain))
        for draw in range(1, 1 << int(_SITE_DOUBLINGS * chances[3])):
            other = int((chances[2] + draw * chances[4]) % 1 * len(gain))
            site = other if gain[other] > gain[site] else site
        for draw in range(1, 1 << int(_ATOM_DOUBLINGS * chances[5])):
            other = atoms[kept + int((chances[0] + draw * chances[6]) % 1 * free)]
            atom = other if loss[other] < loss[atom] else atom
        plan[0, 0], plan[0, 1] = atom, site
        return 1
    moves = 1 + int(chances[2] * _MOST_MOVES)
    for move in range(moves):
        head, count, reach = points + atom, 0, 0
        i = ring[0, head]
        while i != head:
            count, i = count + 1, ring[0, i]
        if count == 0:
            return move
        for _ in range(1 + int(chances[3 + 2 * move] * count)):
            i = ring[0, i]
        while reach < clients.near_cost.shape[1] and clients.near_cost[i, reach] <= state.paid[1, i]:
            reach += 1
        plan[move, 0], plan[move, 1] = atom, clients.near_site[i, int(chances[4 + 2 * move] * reach)]
        atom = state.nearest[1, i]
    return moves


@kernel
def _iterate(
    clients: Clients, state: State, kept: int, chances: Floats, steps: int, replayed: Ints, heat: float
) -> Ints:
    """Descend; try the changes that another run took; then kick and descend, and undo what does not pay.

    The first ``kept`` slots never change. Each row of ``chances`` makes a kick, until ``steps`` are spent.
    A kick may raise the cost by about ``heat`` times that of an average cluster.
    Returns the swaps that were taken, each as the closed site, the opened site and the number of its kick.
    """
    atoms, slot, _, paid, gain, loss, _, queue, queued, counters = state[:10]
    cost = 0.0
    for i in range(len(clients.mass)):
        cost += clients.mass[i] * paid[0, i]
    noise, most = LEAST_PROFIT * cost / len(atoms), _SWAPS_AN_ATOM * (len(atoms) + 16)
    log, plan = np.empty((4 * len(chances) + 2 * most, 3), np.int64), np.empty((most, 2), np.int64)
    logged = planned = row = kicks = counters[STEPS] = 0
    slack = np.inf
    while True:
        change, begun, done = 0.0, logged, 0
        while logged < begun + most:
            if done < planned:
                place, site = slot[plan[done, 0]], plan[done, 1]
                done += 1
                if place < kept or slot[site] >= 0:
                    continue
            elif counters[WAITING]:
                place = queue[counters[START]]
                counters[START], queued[place] = (counters[START] + 1) % len(queue), False
                counters[WAITING] -= 1
                if place < kept:
                    continue
                site, profit = best_near(clients, state, atoms[place])
                if profit <= noise:
                    continue
            elif planned and logged == begun:
                break
            else:
                # No swap pays near the change. The least useful atom may still do better far away.
                place, site, least, highest = kept, 0, np.inf, 0.0
                for other in range(kept, len(atoms)):
                    if loss[atoms[other]] < least:
                        place, least = other, loss[atoms[other]]
                for other in range(len(gain)):
                    if gain[other] > highest and slot[other] < 0:
                        site, highest = other, gain[other]
                counters[STEPS] += len(gain) // 4
                if highest <= (1 + LEAST_PROFIT) * max(least, 0.0) + noise:
                    break
            log[logged, 0], log[logged, 1], log[logged, 2] = atoms[place], site, kicks
            logged += 1
            change += swap(clients, state, place, site)
        if change > slack:
            for entry in range(logged - 1, begun - 1, -1):
                swap(clients, state, slot[log[entry, 1]], log[entry, 0])
            while counters[WAITING]:
                counters[WAITING] -= 1
                queued[queue[(counters[START] + counters[WAITING]) % len(queue)]] = False
        if change > slack or abs(change) <= noise or logged + most > len(log):
            logged = begun
        planned, slack = 0, noise
        if row < len(replayed):
            while row < len(replayed) and (planned == 0 or replayed[row, 2] == replayed[row - 1, 2]):
                plan[planned, 0], plan[planned, 1] = replayed[row, 0], replayed[row, 1]
                planned, row = planned + 1, row + 1
        elif kicks < len(chances) and counters[STEPS] < steps:
            planned = _kick(clients, state, kept, chances[kicks], plan)
            slack -= heat * cost / len(atoms) * np.log(1 - chances[kicks, -1])
            kicks += 1
        else:
            return log[:logged]
