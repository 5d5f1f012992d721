"""The exact profits of sites in the Lagrangian relaxation.

The multipliers of a site's last exact evaluation cap its profit closely. So only sites that may rank among
the best are evaluated, and an evaluation sorts only the points that those multipliers nearly buy.
"""

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.bounds.subproblem import SiteCosts, Subproblem, cap_of, cap_profit, cap_profits, highest_weight
from metricwb.lp.pooled import PooledPoints

# All tuned. Points within a measure's reach of its multiplier are sorted. The reach grows if they run out.
_FIRST_REACH = 0.2  # As a share of the typical cost.
_WIDENING, _NARROWING = 2.0, 0.9
_LEAST_REACH = 1e-4
_BALANCED_SWEEPS = 16
_BEGUN = 1e-9  # A smaller share of a point is the rounding of a sum of masses.


def trade_work(pool: PooledPoints, k: int) -> float:
    """Return the nanoseconds of an exact evaluation, which sorts about the points of one of k atoms."""
    return 8000 + 4 * len(pool) + 120 * (pool.measure_count + len(pool) / k)


def profits(
    subproblem: Subproblem,
    costs: SiteCosts,
    values: Floats,
    multipliers: Floats,
    count: int,
    capacities: Floats | None = None,
) -> Floats:
    """Return each site's profit, or a cap on it that is not above the ``count`` highest profits.

    ``multipliers``, a row a site, are kept up to date.
    """
    capacities = np.full(len(costs), subproblem.capacity) if capacities is None else capacities
    caps = cap_profits(
        costs, capacities, values, subproblem, multipliers, np.ones_like(multipliers), -np.inf, 1
    )[:, 0].copy()
    leading, reaches = np.full(count, -np.inf), np.ones(multipliers.shape[1])
    unused = np.empty(len(values))
    for site in np.argsort(-caps) if count else ():
        least = leading.argmin()
        if caps[site] <= leading[least]:
            break
        caps[site] = trade(
            values - costs[site], subproblem, capacities[site], multipliers[site], reaches, unused
        )[0]
        leading[least] = max(leading[least], caps[site])
    return caps


def purchases(
    subproblem: Subproblem, costs: SiteCosts, capacities: Floats, values: Floats, multipliers: Floats
) -> tuple[Floats, Floats]:
    """Return how often these sites together take each point, and the weight of each site."""
    cover, taken, reaches = np.zeros(len(values)), np.empty(len(values)), np.ones(multipliers.shape[1])
    weights = np.empty(len(costs))
    for site, row in enumerate(costs):
        weights[site] = trade(values - row, subproblem, capacities[site], multipliers[site], reaches, taken)[
            1
        ]
        cover += taken
    return cover, weights


@kernel
def trade(
    gains: Floats,
    subproblem: Subproblem,
    capacity: float,
    multipliers: Floats,
    reaches: Floats,
    taken: Floats,
) -> tuple[float, float]:
    """Take from the best point of every measure while that pays, or must be.

    Write the best multipliers and the share taken of each point. Return their cap, and the weight.
    The points of each measure are a heap, and so are the measures, by the weight at which their point ends.
    Below a balance of 1 the multipliers are only improved, which still gives a cap.
    """
    mass, bounds, count = subproblem.mass, subproblem.bounds, len(multipliers)
    if subproblem.balance < 1:
        cap, _, weight = cap_profit(
            gains, subproblem, capacity, multipliers, np.ones(count), -np.inf, _BALANCED_SWEEPS
        )
        for j in range(count):
            for i in range(bounds[j], bounds[j + 1]):
                taken[i] = gains[i] + multipliers[j] > 0
        return cap, weight
    keys, names = np.empty(len(gains)), np.empty(len(gains), np.int64)
    floors, last, ends = np.empty(count), np.empty(count), np.empty(count)
    sizes, queue = np.empty(count, np.int64), np.arange(count)
    taken[:] = 0.0
    gain = 0.0
    for j in range(count):
        top = bounds[j]
        reaches[j] = max(reaches[j] * _NARROWING, _LEAST_REACH)
        reach = reaches[j] * _FIRST_REACH * subproblem.shares[j] * subproblem.typical
        floors[j] = -multipliers[j] - reach
        sizes[j] = _gather(gains, top, bounds[j + 1], floors[j], np.inf, keys, names)
        if sizes[j] == 0:
            floors[j] = _highest(gains, top, bounds[j + 1], np.inf) - reach
            sizes[j] = _gather(gains, top, bounds[j + 1], floors[j], np.inf, keys, names)
        last[j], ends[j] = keys[top], -mass[names[top]]
        gain += keys[top]
    for place in range(count // 2, -1, -1):
        _sink(ends, queue, 0, count, place)
    weight, high = 0.0, highest_weight(subproblem, capacity)
    while weight < (limit := high if gain > 0 else subproblem.low):
        weight, j = min(-ends[0], limit), queue[0]
        top = bounds[j]
        if weight == limit:
            break
        name, key = names[top], keys[top]
        if sizes[j] > 1:
            sizes[j] -= 1
            keys[top], names[top] = keys[top + sizes[j]], names[top + sizes[j]]
            _sink(keys, names, top, sizes[j], 0)
        else:
            highest = _highest(gains, top, bounds[j + 1], floors[j])
            if highest == -np.inf:
                break
            reaches[j] *= _WIDENING
            floor = highest - reaches[j] * _FIRST_REACH * subproblem.shares[j] * subproblem.typical
            sizes[j], floors[j] = _gather(gains, top, bounds[j + 1], floor, floors[j], keys, names), floor
        taken[name], last[j] = 1.0, key
        gain += keys[top] - key
        ends[0] -= mass[names[top]]
        _sink(ends, queue, 0, count, 0)
    # Multipliers between the last gains taken and the first refused are exact, if their sum is nearest 0.
    # Only a measure whose point has just ended has that choice.
    before, gain = 0.0, 0.0
    for place in range(count):
        j = queue[place]
        name = names[bounds[j]]
        share = 1 + (weight + ends[place]) / mass[name]
        if share > _BEGUN:
            taken[name], last[j] = share, gains[name]
        before, gain = before + last[j], gain + gains[name]
    onward = min(max(before / (before - gain), 0.0), 1.0) if before > gain else 0.0
    surplus = 0.0
    for j in range(count):
        multipliers[j] = -last[j] - onward * (keys[bounds[j]] - last[j])
        if weight == 0:  # Lower multipliers that buy nothing keep that true for longer.
            multipliers[j] += subproblem.shares[j] * gain
        for i in range(np.uint64(bounds[j]), np.uint64(bounds[j + 1])):
            surplus += mass[i] * max(gains[i] + multipliers[j], 0.0)
    return cap_of(surplus, multipliers, subproblem, capacity), weight


@kernel
def _gather(
    gains: Floats, top: int, end: int, floor: float, ceiling: float, keys: Floats, names: Ints
) -> int:
    """Make a heap of the gains from the floor up to below the ceiling, and return its size."""
    place = np.uint64(top)  # Unsigned indices need no test for a sign.
    for i in range(np.uint64(top), np.uint64(end)):
        keys[place], names[place] = gains[i], i
        place += np.uint64((gains[i] >= floor) & (gains[i] < ceiling))
    size = int(np.int64(place)) - top
    for parent in range(size // 2 - 1, -1, -1):
        _sink(keys, names, top, size, parent)
    return size


@kernel
def _highest(gains: Floats, top: int, end: int, ceiling: float) -> float:
    highest = -np.inf
    for i in range(np.uint64(top), np.uint64(end)):
        highest = max(highest, gains[i] if gains[i] < ceiling else -np.inf)
    return highest


@kernel
def _sink(keys: Floats, names: Ints, top: int, size: int, place: int) -> None:
    key, name = keys[top + place], names[top + place]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and keys[top + child + 1] > keys[top + child]
        if key >= keys[top + child]:
            break
        keys[top + place], names[top + place], place = keys[top + child], names[top + child], child
    keys[top + place], names[top + place] = key, name
