"""Aggregation of tied points: those that an LP on the active set cannot tell apart become one point.

Under potentials ``g``, an arc's *margin* is its reduced cost ``cost - g`` less the least one of its point.
Two points are *tied* if they belong to one measure, and have arcs to the same targets with the same margins.
Duplicates are tied, and so are many points on grids and graphs. A *class* of tied points acts as one point
with their total mass, and any flows of the class can be dealt out to its members at the same cost.

An ``ActiveSet`` lists the points whose target is still open, with their measures, masses and arcs. Classes
are found by a 64-bit hash of the rounded margins. The final plan is priced with the true costs and certified
on all arcs, so the rounding cannot make a wrong plan pass for optimal.
"""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Indices, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.arcs import Arcs
from metricwb.lp.newton.active_set import ActiveSet
from metricwb.lp.tolerances import LEAST_FLOW

_STEPS_PER_UNIT = 2.0**30  # Needed for correctness: margins are equal if they agree to about a billionth.


class TiedClasses(NamedTuple):
    """The classes of an active set, sorted by measure.

    Attributes:
        arcs: The arcs of each class, whose ``cost`` is the margin.
        owner: (classes,) Its measure.
        mass: (classes,) Its total mass.
        best_arc: (classes,) The number of its first arc whose margin rounds to 0.
        of_point: (active points,) The class of each point.
    """

    arcs: Arcs
    owner: Ints
    mass: Floats
    best_arc: Ints
    of_point: Ints


def tied_classes(active: ActiveSet, potentials: Floats, unit: float) -> TiedClasses:
    """Merge points whose margins agree to a billionth of ``unit``, or of themselves if they are larger."""
    margins, best_arc, keys = _margins_and_keys(active.arcs, active.owner, potentials, unit)
    _, leaders, by_key = np.unique(keys, return_index=True, return_inverse=True)
    order = np.lexsort((leaders, active.owner[leaders]))
    leaders = leaders[order]  # The first point of each class.
    of_point = np.argsort(order)[by_key]
    counts = active.arcs.counts()[leaders]
    first_of_class = np.cumsum(counts) - counts
    offsets = active.arcs.first[leaders] - first_of_class  # From a class's arcs to its leader's.
    of_leaders = np.arange(counts.sum()) + np.repeat(offsets, counts)
    return TiedClasses(
        arcs=Arcs.from_counts(counts, active.arcs.target[of_leaders], margins[of_leaders]),
        owner=active.owner[leaders],
        mass=np.asarray(np.bincount(of_point, active.mass), float),
        best_arc=best_arc[leaders] - offsets,
        of_point=of_point,
    )


def flows_of_points(active: ActiveSet, classes: TiedClasses, class_flows: Floats) -> Floats:
    """Return flows on the arcs of the active set, given those on the arcs of the classes.

    The flows on the best arcs are not read: a point's best arc takes what its other arcs leave.
    """
    unassigned = class_flows.copy()
    unassigned[classes.best_arc] = 0.0
    return _deal_out(active.mass, active.arcs.first, classes, unassigned)


@kernel
def _margins_and_keys(arcs: Arcs, owner: Ints, potentials: Floats, unit: float) -> tuple[Floats, Ints, Ints]:
    """Return each arc's margin, each point's best arc, and a hash of its measure, targets and margins."""
    first, target, cost = arcs
    margins = np.empty(len(cost))
    best_arc, keys = np.empty(len(owner), np.int64), np.empty(len(owner), np.int64)
    for i in range(len(owner)):
        begin, end = np.int64(first[i]), np.int64(first[i + 1])
        least = np.inf
        for e in range(begin, end):
            margins[e] = cost[e] - potentials[owner[i], target[e]]
            least = min(least, margins[e])
        key = owner[i] + 1
        for e in range(end - 1, begin - 1, -1):
            margins[e] -= least
            rounded = round(np.log1p(margins[e] / unit) * _STEPS_PER_UNIT)
            if rounded == 0:
                best_arc[i] = e
            for word in (np.int64(target[e]), rounded):  # A multiply-and-xorshift hash, modulo 2 ** 64.
                key = (key * 6364136223846793005 + word) * 2685821657736338717
                key ^= (key >> 32) & 0xFFFFFFFF
        keys[i] = key
    return margins, best_arc, keys


@kernel
def _deal_out(mass: Floats, first: Indices, classes: TiedClasses, unassigned: Floats) -> Floats:
    """Let the members of a class fill its flows in turn, so that few of them are split."""
    flows = np.zeros(first[-1])
    for i in range(len(mass)):
        own = classes.of_point[i]
        begin, end = np.int64(first[i]), np.int64(first[i + 1])
        to_class = np.int64(classes.arcs.first[own]) - begin
        left = mass[i]
        for e in range(begin, end):
            wanted = unassigned[e + to_class]
            if wanted > LEAST_FLOW:
                flows[e] = left if wanted > left - LEAST_FLOW else wanted
                unassigned[e + to_class] -= flows[e]
                left -= flows[e]
        flows[classes.best_arc[own] - to_class] = left
    return flows
