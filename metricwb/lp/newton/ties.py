"""Points with the same arcs and margins are one point to the LP: duplicates, and ties on grids and graphs."""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.newton.shortlist import Shortlist
from metricwb.lp.tolerances import LEAST_FLOW


class Ties(NamedTuple):
    """The classes of tied points in a shortlist.

    Attributes:
        margins: One for each arc.
        base: Each point's best arc.
        leaders: The first point of each class.
        classes: The class of each point.
    """

    margins: Floats
    base: Ints
    leaders: Ints
    classes: Ints


def find_ties(shortlist: Shortlist, potentials: Floats, temperature: float) -> Ties:
    """Group the points whose margins agree to a billionth of the temperature, or of themselves."""
    margins, base, keys = _margins(
        shortlist.owner, shortlist.first, shortlist.target, shortlist.cost, potentials, temperature
    )
    _, leaders, classes = np.unique(keys, return_index=True, return_inverse=True)
    return Ties(margins, base, leaders, classes)


@kernel
def _margins(
    owner: Ints, first: Ints, target: Ints, cost: Floats, potentials: Floats, temperature: float
) -> tuple[Floats, Ints, Ints]:
    """Return each arc's margin, each point's best arc, and a hash of each point's arcs and margins."""
    margins, base, keys = np.empty(len(cost)), np.empty(len(owner), np.int64), np.empty(len(owner), np.int64)
    for i in range(len(owner)):
        j, least = owner[i], np.inf
        for e in range(first[i], first[i + 1]):
            margins[e] = cost[e] - potentials[j, target[e]]
            least = min(least, margins[e])
        key = j + 1
        for e in range(first[i + 1] - 1, first[i] - 1, -1):
            margins[e] -= least
            rounded = round(np.log1p(margins[e] / temperature) * 2.0**30)
            if rounded == 0:
                base[i] = e
            for word in (target[e], rounded):
                key = (key * 6364136223846793005 + word) * 2685821657736338717
                key ^= (key >> 32) & 0xFFFFFFFF
        keys[i] = key
    return margins, base, keys


@kernel
def share_out(mass: Floats, first: Ints, base: Ints, leader: Ints, shifted: Floats) -> Floats:
    """Fill each class's shifts from its points in turn, so that few points are split."""
    flows = np.zeros(len(shifted))
    for i in range(len(mass)):
        left = mass[i]
        for e in range(first[i], first[i + 1]):
            shared = first[leader[i]] + e - first[i]
            if shifted[shared] > LEAST_FLOW:
                flows[e] = left if shifted[shared] > left - LEAST_FLOW else shifted[shared]
                shifted[shared] -= flows[e]
                left -= flows[e]
        flows[base[i]] = left
    return flows
