"""Swaps for the p-median problem, in which every point goes to its nearest atom or pays its cap.

The bookkeeping is that of Resende and Werneck (2007), "A fast swap-based local search procedure for location
problems". Their table of corrections is not stored: an atom's row of it is summed when that atom is tried.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel

Singles: TypeAlias = NDArray[np.float32]

LEAST_PROFIT = 1e-9  # A limit of correctness: a smaller share of an atom's loss may be rounding.
_SCAN_STEPS = 16  # Comparisons in a vectorised scan that count as one step.


class Clients(NamedTuple):
    """What the swaps read and never change.

    Attributes:
        costs: Sites by points.
        near_site: For each point its nearest sites, in order. A list may end before the second atom.
        near_cost: Their costs.
        cap: What each point pays at most, as outlier mass.
    """

    costs: Singles
    near_site: NDArray[np.uint32]
    near_cost: Singles
    mass: Floats
    cap: Singles


class State(NamedTuple):
    """Open sites, and each point's two nearest. The number of sites stands for "none: it pays the cap".

    Attributes:
        atoms: The site in each slot.
        slot: The slot of each site, or -1.
        nearest: Two rows: each point's nearest open site and its second.
        paid: Their costs.
        gain: What opening each site saves.
        loss: What closing each site costs.
        ring: Two rows, next and previous, that link each site with the points that it serves.
            Points come first, and site ``s`` has the number of points plus ``s``.
        queue: Slots whose best swap may have changed, in a circular buffer.
        queued: Whether each slot is in it.
        counters: The queue's start and length, and the steps taken.
        extra, touched, flags: Working space.
    """

    atoms: Ints
    slot: Ints
    nearest: Ints
    paid: Singles
    gain: Floats
    loss: Floats
    ring: Ints
    queue: Ints
    queued: NDArray[np.bool_]
    counters: Ints
    extra: Floats
    touched: NDArray[np.uint32]
    flags: NDArray[np.uint8]


START, WAITING, STEPS = range(3)


def state_of(clients: Clients, atoms: Ints) -> State:
    """Assign the points to these distinct sites."""
    (sites, points), k = clients.costs.shape, len(atoms)
    slot = np.full(sites + 1, -1)
    slot[atoms] = np.arange(k)
    state = State(
        *(atoms.copy(), slot, np.zeros((2, points), np.int64), np.zeros((2, points), np.float32)),
        *(np.zeros(sites), np.zeros(sites + 1), np.tile(np.arange(points + sites + 1), (2, 1))),
        *(np.zeros(k, np.int64), np.zeros(k, bool), np.zeros(3, np.int64)),
        *(np.zeros(sites), np.zeros(sites + 1, np.uint32), np.zeros(-(-points // 8) * 8, np.uint8)),
    )
    swap(clients, state, -1, -1)
    return state


@kernel
def swap(clients: Clients, state: State, place: int, opened: int) -> float:
    """Put a closed site in a slot, and return the change of cost. With no slot, assign every point afresh.

    The new atom is queued after its neighbours, so that they adapt to it before it is tried itself.
    """
    costs, near_site, near_cost, mass, cap = clients
    atoms, slot, nearest, paid, gain, loss, ring, queue, queued, counters = state[:10]
    flags, (none, points), length = state.flags, costs.shape, near_site.shape[1]
    closed, change, steps = -1, 0.0, points // _SCAN_STEPS
    if place < 0:
        for i in range(points):
            flags[i] = 1
    else:
        closed = atoms[place]
        atoms[place], slot[closed], slot[opened] = opened, -1, place
        for i in range(points):
            flags[i] = (costs[closed, i] <= paid[1, i]) | (costs[opened, i] < paid[1, i])
    words = flags.view(np.uint64)
    for word in range(len(words)):
        if words[word] == 0:
            continue
        for i in range(8 * word, 8 * word + 8):
            if not flags[i]:
                continue
            was, least, runner_up = nearest[0, i], paid[0, i], paid[1, i]
            first, second, low, high = none, none, cap[i], cap[i]
            if closed >= 0 and was != closed and nearest[1, i] != closed:
                first, second, low, high = was, nearest[1, i], least, runner_up
                if costs[opened, i] < low:
                    first, second, low, high = opened, first, costs[opened, i], low
                elif costs[opened, i] < high:
                    second, high = opened, costs[opened, i]
            else:
                t = 0
                while t < length and near_cost[i, t] < high:
                    if slot[near_site[i, t]] >= 0:
                        if first == none:
                            first, low = np.int64(near_site[i, t]), near_cost[i, t]
                        else:
                            second, high = np.int64(near_site[i, t]), near_cost[i, t]
                    t += 1
                steps += t
                if t == length and second == none:
                    steps += len(atoms)
                    for site in atoms:
                        if site != first and costs[site, i] < low:
                            first, second, low, high = site, first, costs[site, i], low
                        elif site != first and costs[site, i] < high:
                            second, high = site, costs[site, i]
            nearest[0, i], nearest[1, i], paid[0, i], paid[1, i] = first, second, low, high
            loss[was] -= mass[i] * (np.float64(runner_up) - least)
            loss[first] += mass[i] * (np.float64(high) - low)
            steps += 8
            if low != least:
                step = mass[i] if low > least else -mass[i]
                bottom, top, t = min(low, least), np.float64(max(low, least)), 0
                change += step * (top - bottom)
                while t < length and near_cost[i, t] < top:
                    gain[near_site[i, t]] += step * (top - max(near_cost[i, t], bottom))
                    t += 1
                steps += t
            if first != was or closed < 0:
                ring[0, ring[1, i]], ring[1, ring[0, i]] = ring[0, i], ring[1, i]
                head = points + first
                ring[0, i], ring[1, i] = ring[0, head], head
                ring[1, ring[0, head]] = i
                ring[0, head] = i
            for site in (was, first):
                if site != opened and slot[site] >= 0 and not queued[slot[site]]:
                    queued[slot[site]] = True
                    queue[(counters[START] + counters[WAITING]) % len(queue)] = slot[site]
                    counters[WAITING] += 1
    if place >= 0 and not queued[place]:
        queued[place] = True
        queue[(counters[START] + counters[WAITING]) % len(queue)] = place
        counters[WAITING] += 1
    counters[STEPS] += steps
    return change


@kernel
def best_near(clients: Clients, state: State, atom: int) -> tuple[int, float]:
    """Return an atom's best replacement, of sites that beat some point's second atom, and the profit."""
    near_site, near_cost, mass = clients.near_site, clients.near_cost, clients.mass
    extra, touched, ring, paid, gain = state.extra, state.touched, state.ring, state.paid, state.gain
    count, steps, length = 0, 8, near_site.shape[1]
    i = ring[0, len(mass) + atom]
    while i < len(mass):
        low, high, t = paid[0, i], paid[1, i], 0
        while low < high and t < length and near_cost[i, t] < high:
            site = near_site[i, t]
            touched[count] = site
            count += extra[site] == 0
            extra[site] += mass[i] * (np.float64(high) - max(near_cost[i, t], low))
            t += 1
        steps += t + 4
        i = ring[0, i]
    best, most = np.int64(-1), -np.inf
    for site in touched[:count]:
        if site != atom and gain[site] + extra[site] > most:
            best, most = np.int64(site), gain[site] + extra[site]
        extra[site] = 0.0
    state.counters[STEPS] += steps
    return int(best), most - (1 + LEAST_PROFIT) * state.loss[atom]
