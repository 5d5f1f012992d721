"""A pass over all arcs, which bounds the cost and finds the arcs that a list should gain."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import Block
from metricwb.base.compiled import kernel
from metricwb.lp.program import Program

_TILE = 256  # Tuned: points whose running minima stay in the first-level cache.


class Listed(NamedTuple):
    """For every point: its listed targets, ``target[first[i]:first[i + 1]]``, and its potential."""

    first: Ints
    target: Ints
    potentials: Floats


class PricedArcs(NamedTuple):
    """What a pass found.

    Attributes:
        least: For each point, the least ``cost - potential`` over all targets.
        point, target, cost: Arcs that are not listed: the best of each point, and of each row in each block.
    """

    least: Floats
    point: Ints
    target: Ints
    cost: Floats


def price(program: Program, potentials: Floats, listed: Listed, limits: tuple[Floats, Floats]) -> PricedArcs:
    """Find arcs whose reduced cost is below the limit of their point, or that of their row."""
    return program.fold(partial(_price_block, potentials, listed, limits), _join)


def _price_block(
    potentials: Floats, listed: Listed, limits: tuple[Floats, Floats], costs: Floats, block: Block
) -> PricedArcs:
    return PricedArcs(*_price(costs, block.start, block.owners, block.bounds, potentials, *listed, *limits))


def _join(parts: Sequence[PricedArcs]) -> PricedArcs:
    return PricedArcs(*(np.concatenate(field) for field in zip(*parts, strict=True)))


@kernel
def _price(
    costs: Floats,
    start: int,
    owners: Ints,
    bounds: Ints,
    potentials: Floats,
    first: Ints,
    target: Ints,
    of_points: Floats,
    point_limit: Floats,
    row_limit: Floats,
) -> tuple[Floats, Ints, Ints, Floats]:
    (atoms, count), targets = costs.shape, potentials.shape[1]
    least = np.empty(count)
    points, ends, found = (
        np.empty(count + len(owners) * targets, np.int64),
        np.empty(count + len(owners) * targets, np.int64),
        0,
    )
    free, hidden = np.zeros(count), np.zeros((targets, _TILE), np.uint8)
    best, choice, reduced = np.empty(_TILE), np.empty(_TILE, np.int64), np.empty(_TILE)
    row_best, row_choice = np.empty(targets), np.empty(targets, np.int64)
    for segment in range(len(owners)):
        j = owners[segment]
        for s in range(targets):
            row_best[s], row_choice[s] = row_limit[j, s], -1
        for low in range(bounds[segment], bounds[segment + 1], _TILE):
            size = min(_TILE, bounds[segment + 1] - low)
            own, lowest = of_points[start + low : start + low + size], least[low : low + size]
            for i in range(size):
                best[i], choice[i], lowest[i] = point_limit[start + low + i], -1, np.inf
                for e in range(first[start + low + i], first[start + low + i + 1]):
                    hidden[target[e], i] = 1
            for s in range(targets):
                line = costs[s, low : low + size] if s < atoms else free[low : low + size]
                potential, is_listed, bar, below = potentials[j, s], hidden[s], row_best[s], 0
                wanted = 0
                for i in range(size):
                    value, so_far = line[i] - potential, lowest[i]
                    lowest[i] = value if value < so_far else so_far
                    wanted += (value - own[i] < (best[i] if best[i] > bar else bar)) & (is_listed[i] == 0)
                if not wanted:  # As on most lines, after the first steps.
                    continue
                for i in range(size):
                    value, before = np.inf if is_listed[i] else line[i] - potential - own[i], best[i]
                    choice[i] += (s - choice[i]) & -np.int64(value < before)
                    best[i], reduced[i] = value if value < before else before, value
                    below += value < bar
                if below:
                    for i in range(size):
                        if reduced[i] < bar:
                            bar, row_choice[s] = reduced[i], low + i
                    row_best[s] = bar
            for i in range(size):
                for e in range(first[start + low + i], first[start + low + i + 1]):
                    hidden[target[e], i] = 0
                points[found], ends[found] = low + i, choice[i]
                found += choice[i] >= 0
        for s in range(targets):
            if row_choice[s] >= 0:
                points[found], ends[found], found = row_choice[s], s, found + 1
    paid = np.empty(found)
    for e in range(found):
        paid[e] = costs[ends[e], points[e]] if ends[e] < atoms else 0.0
        points[e] += start
    return least, points[:found].copy(), ends[:found].copy(), paid
