"""Fast interchange for the p-median problem (Whitaker, 1983; Resende and Werneck, 2007): its data structure.

Point i has the mass ``a[i] > 0``, the cost ``c[t, i]`` to site t, and a *cap*, which is the most that it
pays. (``p_median.py`` lowers the caps to the trimming level, to price outliers.) Among the *open* sites,
which hold the k atoms, ``d1[i]`` and ``d2[i]`` are its two least costs, or else its cap. The objective is
``a @ d1``. Closing the open site s and opening the site t saves::

    gain[t] - loss[s] + extra[s, t]

    gain[t]     = sum over all points       of a[i] * max(d1[i] - c[t, i], 0)
    loss[s]     = sum over the points of s  of a[i] * (d2[i] - d1[i])
    extra[s, t] = sum over the points of s  of a[i] * max(d2[i] - max(c[t, i], d1[i]), 0)

:func:`swap` keeps ``d1``, ``d2``, ``gain`` and ``loss`` up to date. It revisits only the points whose two
nearest atoms may change, about 4 / k of them, which is why it does not use ``lp/nearest.py``. ``extra`` is
not stored: :func:`best_replacement` sums one row of it when it is needed.

The terms of ``gain`` and ``extra`` are found by walking along each point's sorted list of near sites. A list
may be too short to hold them all. They are then underestimated, so a swap saves at least what was computed.
``d1``, ``d2`` and ``loss`` are always exact. A *slot* is a position in the array of open sites. :func:`swap`
queues the slots whose points it changed. The descent in ``p_median.py`` takes them from that queue, and calls
:func:`best_replacement` for each.

A *step* is about one visit to an entry of a list. Steps measure
the work, in place of a clock.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Indices, Ints
from metricwb.base.blocks import in_threads
from metricwb.base.compiled import kernel, subroutine
from metricwb.search.sites.table import Singles, SiteTable

#: For correctness: a saving below this share of an atom's loss may be rounding, and swaps could then cycle.
LEAST_SAVING = 1e-9

# All tuned.
_LISTED_CELLS = 8  # A point lists as many sites as lie in so many cells of the mean size,
_FEWEST_LISTED = 64  # plus this number.
_CHUNK_PAIRS = 1 << 18  # The costs that are sorted at once.
_SCANNED_A_STEP = 16  # So many comparisons in a vectorised scan count as one step.


class Clients(NamedTuple):
    """The data of a p-median problem.

    Attributes:
        costs: (sites, n)
        near_site: (n, listed) Each point's nearest sites, in order of rising cost.
        near_cost: (n, listed) Their costs.
        mass: (n,)
        cap: (n,)
    """

    costs: Singles
    near_site: Indices
    near_cost: Singles
    mass: Floats
    cap: Singles

    def part(self, low: int, high: int) -> "Clients":
        """Return the problem of a range of the points, with the mass 1."""
        own = slice(low, high)
        costs = np.ascontiguousarray(self.costs[:, own])
        mass = self.mass[own] / self.mass[own].sum()
        return Clients(costs, self.near_site[own], self.near_cost[own], mass, self.cap[own])


def clients_of(table: SiteTable, k: int) -> Clients:
    """Return the p-median problem of all measures' points together, with lists that suit k atoms.

    ``table.entries`` holds the (sites, n) costs, in float32. Each cap is the point's greatest cost, and so
    changes nothing yet. All points must have mass, as after ``essential``.
    """
    sites, points = table.entries.shape
    listed = min(sites, _LISTED_CELLS * sites // k + _FEWEST_LISTED)
    near_site = np.empty((points, listed), np.uint32)
    near_cost = np.empty((points, listed), np.float32)
    width = max(_CHUNK_PAIRS // sites, 16)

    def sort_chunk(low: int) -> None:
        # Floats that are not negative have the order of their bits. With the site in the lower half of a
        # key, one sort orders both, and no tie is left to the sorting algorithm. `abs` turns -0.0 into 0.
        keys = np.abs(table.entries[:, low : low + width]).T.view(np.uint32).astype(np.uint64, order="C")
        keys <<= np.uint64(32)
        keys |= np.arange(sites, dtype=np.uint64)
        if listed < sites / 2:
            keys.partition(listed, axis=1)
            keys = keys[:, :listed]
        keys.sort(axis=1)
        near_site[low : low + width] = keys[:, :listed]
        near_cost.view(np.uint32)[low : low + width] = keys[:, :listed] >> np.uint64(32)

    in_threads(sort_chunk, range(0, points, width), table.problem.threads)
    return Clients(table.entries, near_site, near_cost, table.weighted_mass, table.entries.max(axis=0))


class Assignment(NamedTuple):
    """The open sites, and all that follows from them. The site number ``sites`` means "pays the cap".

    Attributes:
        atoms: (k,) The open sites. An index into this array is a *slot*.
        slot: (sites + 1,) The slot of each site, or -1.
        nearest: (2, n) Each point's nearest open site, and its second nearest.
        paid: (2, n) ``d1`` and ``d2``.
        gain: (sites,)
        loss: (sites + 1,)
        links: (2, n + sites + 1) The next and the previous node in circular lists. Node i is point i. The
            list of node ``n + s`` holds the points whose nearest site is s.
        queue: (k,) A circular buffer of the slots whose points have changed since they were last tried.
        is_queued: (k,) By slot.
        counters: (3,) At ``QUEUE_START``, ``QUEUE_LENGTH`` and ``STEPS``.
        extra: (sites,) Scratch space, which is all 0 between calls.
        touched: (sites + 1,) Scratch space.
        is_affected: Scratch space with a byte for each point, padded with 0 to a multiple of 8.
    """

    atoms: Ints
    slot: Ints
    nearest: Ints
    paid: Singles
    gain: Floats
    loss: Floats
    links: Ints
    queue: Ints
    is_queued: NDArray[np.bool_]
    counters: Ints
    extra: Floats
    touched: Indices
    is_affected: NDArray[np.uint8]


QUEUE_START, QUEUE_LENGTH, STEPS = range(3)
NEXT, PREVIOUS = range(2)


def assign(clients: Clients, atoms: Ints) -> Assignment:
    """Assign the points to these distinct sites. Every slot that has points is queued."""
    sites, points = clients.costs.shape
    k = len(atoms)
    slot = np.full(sites + 1, -1)
    slot[atoms] = np.arange(k)
    state = Assignment(
        atoms=atoms.copy(),
        slot=slot,
        nearest=np.zeros((2, points), np.int64),
        paid=np.zeros((2, points), np.float32),
        gain=np.zeros(sites),
        loss=np.zeros(sites + 1),
        links=np.tile(np.arange(points + sites + 1), (2, 1)),
        queue=np.zeros(k, np.int64),
        is_queued=np.zeros(k, bool),
        counters=np.zeros(3, np.int64),
        extra=np.zeros(sites),
        touched=np.zeros(sites + 1, np.uint32),
        is_affected=np.zeros(points + -points % 8, np.uint8),
    )
    swap(clients, state, -1, -1)  # With d1 = d2 = 0, gain = loss = 0 is right, so this is an update too.
    return state


@kernel
def swap(clients: Clients, state: Assignment, place: int, opened: int) -> float:
    """Put a closed site into the slot ``place``, and return the rise in cost. With -1, revisit every point.

    The new atom is queued after the other atoms whose points changed, so that those adapt to it first.
    """
    costs, near_site, near_cost, mass, cap = clients
    atoms, slot, nearest, paid = state.atoms, state.slot, state.nearest, state.paid
    gain, loss, links, is_affected = state.gain, state.loss, state.links, state.is_affected
    queue, is_queued, counters = state.queue, state.is_queued, state.counters
    no_site, points = costs.shape
    listed = near_site.shape[1]

    def two_nearest_afresh(i: int) -> tuple[int, int, float, float, int]:
        """Return the two nearest open sites, their costs, and the steps taken."""
        first = second = no_site
        d1 = d2 = cap[i]
        rank = 0
        while rank < listed and near_cost[i, rank] < d2:
            site = np.int64(near_site[i, rank])
            if slot[site] >= 0:
                if first == no_site:
                    first, d1 = site, near_cost[i, rank]
                else:
                    second, d2 = site, near_cost[i, rank]
            rank += 1
        if rank == listed and second == no_site:  # The list is too short.
            rank += len(atoms)
            for site in atoms:
                if site != first and costs[site, i] < d1:
                    second, d2 = first, d1
                    first, d1 = site, costs[site, i]
                elif site != first and costs[site, i] < d2:
                    second, d2 = site, costs[site, i]
        return first, second, d1, d2, rank

    def update_gains(i: int, old_d1: float, d1: float) -> int:
        """Return the steps taken."""
        signed_mass = mass[i] if d1 > old_d1 else -mass[i]
        lower, higher = min(d1, old_d1), np.float64(max(d1, old_d1))
        rank = 0
        while rank < listed and near_cost[i, rank] < higher:
            gain[near_site[i, rank]] += signed_mass * (higher - max(near_cost[i, rank], lower))
            rank += 1
        return rank

    def move_to_list(i: int, site: int) -> None:
        head = points + site
        links[NEXT, links[PREVIOUS, i]] = links[NEXT, i]
        links[PREVIOUS, links[NEXT, i]] = links[PREVIOUS, i]
        links[NEXT, i] = links[NEXT, head]
        links[PREVIOUS, i] = head
        links[PREVIOUS, links[NEXT, head]] = i
        links[NEXT, head] = i

    def enqueue(changed: int) -> None:
        if changed >= 0 and not is_queued[changed]:
            is_queued[changed] = True
            queue[(counters[QUEUE_START] + counters[QUEUE_LENGTH]) % len(queue)] = changed
            counters[QUEUE_LENGTH] += 1

    closed = -1
    if place < 0:
        for i in range(points):
            is_affected[i] = 1
    else:
        closed = atoms[place]
        atoms[place] = opened
        slot[closed] = -1
        slot[opened] = place
        for i in range(points):
            is_affected[i] = (costs[closed, i] <= paid[1, i]) | (costs[opened, i] < paid[1, i])
    rise = 0.0
    steps = points // _SCANNED_A_STEP
    groups = is_affected.view(np.uint64)  # Most groups of eight points are skipped by one comparison.
    for group in range(len(groups)):
        if groups[group] == 0:
            continue
        for i in range(8 * group, 8 * group + 8):
            if not is_affected[i]:
                continue
            old_first, old_d1, old_d2 = nearest[0, i], paid[0, i], paid[1, i]
            first, second, d1, d2 = old_first, nearest[1, i], old_d1, old_d2
            if closed < 0 or first == closed or second == closed:
                first, second, d1, d2, walked = two_nearest_afresh(i)
                steps += walked
            elif costs[opened, i] < d1:
                second, d2 = first, d1
                first, d1 = opened, costs[opened, i]
            elif costs[opened, i] < d2:
                second, d2 = opened, costs[opened, i]
            nearest[0, i], paid[0, i] = first, d1
            nearest[1, i], paid[1, i] = second, d2
            loss[old_first] -= mass[i] * (np.float64(old_d2) - old_d1)
            loss[first] += mass[i] * (np.float64(d2) - d1)
            steps += 8  # About the work of these lines.
            if d1 != old_d1:
                rise += mass[i] * (np.float64(d1) - old_d1)
                steps += update_gains(i, old_d1, d1)
            if first != old_first or closed < 0:
                move_to_list(i, first)
            for site in (old_first, first):
                if site != opened:
                    enqueue(slot[site])
    enqueue(place)
    counters[STEPS] += steps
    return rise


@subroutine
def best_replacement(clients: Clients, state: Assignment, closed: int) -> tuple[int, float]:
    """Return the best site t with ``extra[closed, t] > 0``, and a lower bound on what that swap saves.

    Without such a site, return -1 and -inf. As masses are positive, no site enters ``touched`` twice.
    """
    near_site, near_cost, mass = clients.near_site, clients.near_cost, clients.mass
    extra, touched, links, paid, gain = state.extra, state.touched, state.links, state.paid, state.gain
    points, listed = near_site.shape
    count = 0  # Of the sites in `touched`, whose `extra` is positive.
    steps = 8
    i = links[NEXT, points + closed]
    while i < points:
        d1, d2 = paid[0, i], paid[1, i]
        rank = 0
        while d1 < d2 and rank < listed and near_cost[i, rank] < d2:
            site = near_site[i, rank]
            touched[count] = site
            count += extra[site] == 0
            extra[site] += mass[i] * (np.float64(d2) - max(near_cost[i, rank], d1))
            rank += 1
        steps += rank + 4
        i = links[NEXT, i]
    best = np.int64(-1)
    most = -np.inf
    for site in touched[:count]:
        if site != closed and gain[site] + extra[site] > most:
            best, most = np.int64(site), gain[site] + extra[site]
        extra[site] = 0.0
    state.counters[STEPS] += steps
    return int(best), most - (1 + LEAST_SAVING) * state.loss[closed]
