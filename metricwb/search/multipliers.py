"""The compiled steps of the method of multipliers (ADMM) for the weights of a support.

Measure j sends ``load[j, s]`` to target s, where it should send ``goal[j, s]``. So the target's price for
that measure is ``potentials[j, s] - penalty[j, s] * (load[j, s] - goal[j, s])``. A sweep lets one point
after another shift mass to its cheapest arc at these prices. Then the goals move to the nearest loads that
the rule permits, and the prices become the new potentials.
"""

from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Indices, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.constraints.balanced.polytope import project_loads
from metricwb.lp.constraints.equal.polytope import project_weights

# Tuned. An error that changes by less than the share _STUCK in a sweep is waiting for its potential to cross
# a gap between clusters. Its penalty then rises by a factor in each sweep, and falls back afterwards.
_STUCK, _RISE, _FALL, _MOST_RISE = 0.1, 1.3, 0.97, 1e9
_LEAST_ERROR = 1e-9  # A smaller error is rounding.


@kernel
def sweep(
    owners: Ints,
    bounds: Ints,
    start: int,
    prices: Floats,
    penalty: Floats,
    pieces: Floats,
    first: Indices,
    target: Indices,
    cost: Floats,
    flow: Floats,
) -> Floats:
    """Sweep one block, and return the change in the loads of its measures.

    A measure that lies in several blocks moves in all at once, so each feels ``pieces`` times the penalty.
    Every sweep runs in the same direction: turning round between updates makes the method diverge.
    """
    moved = np.zeros((len(owners), prices.shape[1]))
    for segment in range(len(owners)):
        j, change = owners[segment], moved[segment]
        price, stiffness = prices[j].copy(), penalty[j] * pieces[j]
        low, high = start + bounds[segment], start + bounds[segment + 1]
        for n in range(low, high):
            i = np.uint64(n)
            begin, end = first[i], first[i + np.uint64(1)]
            for _ in range((end - begin + 2) // 3):
                least, dearest = np.inf, -np.inf
                for e in range(begin, end):
                    reduced = cost[e] - price[target[e]]
                    used = reduced if flow[e] > 0 else -np.inf
                    least = reduced if reduced < least else least
                    dearest = used if used > dearest else dearest
                if dearest <= least:
                    break
                to = away = begin
                for e in range(begin, end):
                    reduced = cost[e] - price[target[e]]
                    to = e if reduced == least else to
                    away = e if (reduced == dearest) & (flow[e] > 0) else away
                s, u = target[away], target[to]
                shift = min(flow[away], (dearest - least) / (stiffness[s] + stiffness[u]))
                flow[away] -= shift
                flow[to] += shift
                change[s] -= shift
                change[u] += shift
                price[s] += stiffness[s] * shift
                price[u] -= stiffness[u] * shift
    return moved


@kernel
def iterate_equal(
    count: int, to_sweep: tuple[Any, ...], to_aim: tuple[Any, ...], to_update: tuple[Any, ...]
) -> None:
    """Sweep, aim at equal loads and update, ``count`` times in one call from Python. For one block."""
    for _ in range(count):
        add_rows(to_update[0], to_sweep[0], sweep(*to_sweep))
        aim_equal(*to_aim)
        update(1.0, *to_update)


@kernel
def iterate_balanced(
    count: int, to_sweep: tuple[Any, ...], to_aim: tuple[Any, ...], to_update: tuple[Any, ...]
) -> None:
    """Do the same with balanced loads. It is a kernel of its own, so that only its users compile it."""
    for _ in range(count):
        add_rows(to_update[0], to_sweep[0], sweep(*to_sweep))
        aim_balanced(*to_aim)
        update(1.0, *to_update)


@kernel
def add_rows(total: Floats, rows: Ints, part: Floats) -> None:
    """Do ``total[rows] += part``."""
    for n in range(len(rows)):
        for s in range(total.shape[1]):
            total[rows[n], s] += part[n, s]


@kernel
def aim_equal(
    load: Floats,
    goal: Floats,
    potentials: Floats,
    penalty: Floats,
    shares: Floats,
    low: Floats,
    high: Floats,
    total: float,
    unused: Floats,
    spare: float,
) -> None:
    """Place the mass ``spare`` that the atoms may leave unused, then set the weights as every goal."""
    measures, atoms = len(load), len(low)
    centre, give = np.zeros(atoms), np.zeros(atoms)
    if spare > 0:
        floor, ceiling = np.zeros(atoms), np.full(atoms, np.inf)
        for j in range(measures):
            for s in range(atoms):
                load[j, s] -= unused[j, s]
                give[s] = 1 / penalty[j, s]
                centre[s] = goal[j, s] - load[j, s] + potentials[j, s] * give[s]
            project_weights(centre, give, floor, ceiling, spare, unused[j])
            for s in range(atoms):
                load[j, s] += unused[j, s]
        centre[:], give[:] = 0.0, 0.0
    for j in range(measures):
        for s in range(atoms):
            centre[s] += shares[j] * (penalty[j, s] * load[j, s] - potentials[j, s])
            give[s] += shares[j] * penalty[j, s]
    for s in range(atoms):
        give[s] = 1 / give[s]
        centre[s] *= give[s]
    project_weights(centre, give, low, high, total, goal[0])
    for j in range(1, measures):
        for s in range(atoms):
            goal[j, s] = goal[0, s]


@kernel
def aim_balanced(
    load: Floats,
    goal: Floats,
    potentials: Floats,
    penalty: Floats,
    shares: Floats,
    low: Floats,
    ceiling: Floats,
    balance: float,
    floors: Floats,
) -> None:
    """Set the goals to the permitted loads that are nearest to those at which no potential is left."""
    wanted, stiffness = np.empty(load.shape), np.empty(load.shape)
    for j in range(len(load)):
        for s in range(len(low)):
            wanted[j, s] = load[j, s] - potentials[j, s] / penalty[j, s]
            stiffness[j, s] = shares[j] * penalty[j, s]
    project_loads(wanted, stiffness, balance, low, ceiling, goal, floors, np.empty(len(low)))
    for j in range(len(load)):
        for s in range(len(low)):
            # A step has taken the potential of a free load to 0, but for rounding.
            if goal[j, s] == wanted[j, s] and abs(load[j, s] - goal[j, s]) < _LEAST_ERROR:
                goal[j, s], potentials[j, s] = load[j, s], 0.0


@kernel
def update(
    step: float,
    load: Floats,
    goal: Floats,
    potentials: Floats,
    penalty: Floats,
    prices: Floats,
    base: Floats,
    errors: Floats,
    reach: float,
) -> None:
    """Move the potentials by this share of a step, and set the prices.

    ``base`` holds the least penalties, and ``errors`` the loads less their goals at the last sweep. A raised
    penalty moves an atom's potential by at most ``reach``, or a new, large error would throw it far off.
    """
    atoms = load.shape[1] - 1
    for j in range(len(load)):
        for s in range(atoms + 1):
            error = load[j, s] - goal[j, s]
            if s < atoms and penalty[j, s] * abs(error) > reach:
                penalty[j, s] = max(base[j, s], reach / abs(error))
            potentials[j, s] -= step * penalty[j, s] * error
            if step > 0:
                is_stuck = abs(error - errors[j, s]) < _STUCK * abs(error) and abs(error) > _LEAST_ERROR
                raised = penalty[j, s] * (_RISE if is_stuck else _FALL)
                penalty[j, s] = min(max(raised, base[j, s]), _MOST_RISE * base[j, s])
                errors[j, s] = error
            prices[j, s] = potentials[j, s] - penalty[j, s] * error


@kernel
def totals(
    owner: Ints, first: Indices, target: Indices, cost: Floats, flow: Floats, load: Floats, paid: Floats
) -> None:
    """Add up the flow, and the flow times the cost, of each measure to each target."""
    for i in range(len(owner)):
        j = owner[i]
        for e in range(first[i], first[i + 1]):
            if flow[e] > 0:
                load[j, target[e]] += flow[e]
                paid[j, target[e]] += flow[e] * cost[e]


@kernel
def lagrangian(
    ends: Indices,
    cost: Floats,
    flow: Floats,
    shares: Floats,
    potentials: Floats,
    load: Floats,
    goal: Floats,
) -> float:
    """Return the flows' cost less the potentials times the errors. ``ends`` parts the arcs by measure."""
    total = 0.0
    for j in range(len(shares)):
        paid = 0.0
        for e in range(ends[j], ends[j + 1]):
            paid += flow[e] * cost[e]
        for s in range(load.shape[1]):
            paid -= potentials[j, s] * (load[j, s] - goal[j, s])
        total += shares[j] * paid
    return total


@kernel
def penalised(shares: Floats, penalty: Floats, load: Floats, goal: Floats) -> float:
    """Return the weighted sum of the squared errors."""
    total = 0.0
    for j in range(len(shares)):
        for s in range(load.shape[1]):
            total += shares[j] * penalty[j, s] * (load[j, s] - goal[j, s]) ** 2
    return total


@kernel
def typical(main: Indices, margin: Floats, mass: Floats, scale: Floats, rounds: int) -> None:
    """Move each target's ``scale`` towards the middle of its points' margins, whatever their tails."""
    for _ in range(rounds):
        above, below = np.zeros(len(scale)), np.zeros(len(scale))
        for i in range(len(main)):
            s = main[i]
            if 0 < margin[i] < np.inf:
                above[s] += mass[i] * margin[i] / (margin[i] + scale[s])
                below[s] += mass[i] * scale[s] / (margin[i] + scale[s])
        for s in range(len(scale)):
            if above[s] > 0 and below[s] > 0:
                scale[s] *= min(max(above[s] / below[s], 0.25), 4.0)


@kernel
def follow(potentials: Floats, rise: Floats, flow: Floats, shares: Floats) -> None:
    """Raise each potential by the mean rise in cost of its flows, less that rise over all measures."""
    for s in range(rise.shape[1]):
        mean = present = 0.0
        for j in range(len(rise)):
            if flow[j, s] > 0:
                mean += shares[j] * rise[j, s] / flow[j, s]
                present += shares[j]
        for j in range(len(rise)):
            if flow[j, s] > 0:
                potentials[j, s] += rise[j, s] / flow[j, s] - mean / present
