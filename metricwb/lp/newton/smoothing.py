"""The smoothed dual of a shortlist: its value, gradient and curvature.

A point's ``min(reduced)`` becomes ``min over p of p @ reduced + t / 2 * (p @ p - 1)``, for shares ``p``
that sum to 1. Unlike the exponential soft-min, this gives no flow at all to an arc whose margin exceeds
the temperature ``t``, so a shortlist is exact, and it needs no exponentials.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.newton.shortlist import Shortlist


class Sums(NamedTuple):
    """What one pass yields, by measure.

    Attributes:
        priced: The sum of mass times least reduced cost.
        softening: What smoothing takes off that sum.
        excess: What the smoothed flows pay above that sum.
        mass: The flow into each target.
        even_mass: The same if each point were split evenly over the arcs it uses.
        curvature: The derivative of ``mass`` by the potentials.
        splits: The arcs in use beyond one a point, shared out among their targets.
    """

    priced: Floats
    softening: Floats
    excess: Floats
    mass: Floats
    even_mass: Floats
    curvature: Floats
    splits: Floats


def smooth(shortlist: Shortlist, potentials: Floats, t: float) -> tuple[Sums, Floats]:
    """Return the sums, and the flow on each listed arc."""
    fields, flows = _smooth(*shortlist[1:-1], potentials, t)
    return Sums(*fields), flows


def add(parts: Sequence[Sums]) -> Sums:
    """Add the sums of several blocks."""
    return Sums(*(sum(field[1:], field[0]) for field in zip(*parts, strict=True)))


@kernel
def _smooth(
    owner: Ints,
    mass: Floats,
    first: Ints,
    target: Ints,
    cost: Floats,
    settled_mass: Floats,
    settled_cost: Floats,
    potentials: Floats,
    t: float,
) -> tuple[tuple[Floats, Floats, Floats, Floats, Floats, Floats, Floats], Floats]:
    measures, targets = potentials.shape
    priced, softening, excess = settled_cost.copy(), np.zeros(measures), np.zeros(measures)
    for j in range(measures):
        for s in range(targets):
            priced[j] -= settled_mass[j, s] * potentials[j, s]
    arrived, even, splits = settled_mass.copy(), settled_mass.copy(), np.zeros((measures, targets))
    curvature, flows = np.zeros((measures, targets, targets)), np.zeros(len(cost))
    margins, used = np.empty(targets), np.empty(targets, np.int64)
    for i in range(len(owner)):
        j, weight, e = owner[i], mass[i], first[i]
        if first[i + 1] == e + 2:  # Most points have two arcs, and those have a closed form without branches.
            s, u = target[e], target[e + 1]
            one, other = cost[e] - potentials[j, s], cost[e + 1] - potentials[j, u]
            share = min(max(0.5 + (other - one) * (0.5 / t), 0.0), 1.0)
            lesser = min(share, 1 - share)
            half = 0.5 * (lesser > 0)
            flows[e], flows[e + 1] = weight * share, weight * (1 - share)
            priced[j] += weight * min(one, other)
            excess[j] += weight * lesser * abs(other - one)
            softening[j] += weight * lesser * lesser * t
            arrived[j, s] += flows[e]
            arrived[j, u] += flows[e + 1]
            even[j, s] += flows[e] + weight * half * (1 - 2 * share)
            even[j, u] += flows[e + 1] - weight * half * (1 - 2 * share)
            splits[j, s] += half
            splits[j, u] += half
            curvature[j, s, u] -= weight * half * (1 / t)
            continue
        least = np.inf
        for e in range(first[i], first[i + 1]):
            least = min(least, cost[e] - potentials[j, target[e]])
        priced[j] += weight * least
        count, total = 0, 0.0
        for e in range(first[i], first[i + 1]):
            margin = cost[e] - potentials[j, target[e]] - least
            margins[count], used[count] = margin, e
            total += margin if margin < t else 0.0
            count += margin < t
        level = (t + total) / count
        while count > 2:  # The projection onto the simplex: drop arcs above the water level until none is.
            kept, total = 0, 0.0
            for a in range(count):
                if margins[a] < level:
                    margins[kept], used[kept] = margins[a], used[a]
                    total += margins[a]
                    kept += 1
            if kept == count:
                break
            count, level = kept, (t + total) / kept
        part, stiffness, extra = weight / count, weight / (count * t), 1 - 1 / count
        for a in range(count):
            s, share = target[used[a]], (level - margins[a]) * (1 / t)
            flows[used[a]] = weight * share
            arrived[j, s] += weight * share
            even[j, s] += part
            splits[j, s] += extra
            excess[j] += weight * share * margins[a]
            softening[j] += weight * share * (t / 2 * (1 - share) - margins[a])
            for b in range(a + 1, count):
                curvature[j, s, target[used[b]]] -= stiffness
    for j in range(measures):  # Arcs are in order of target, so only the upper triangle was filled.
        for s in range(targets):
            for u in range(s + 1, targets):
                curvature[j, u, s] = curvature[j, s, u]
                curvature[j, s, s] -= curvature[j, s, u]
                curvature[j, u, u] -= curvature[j, s, u]
    return (priced, softening, excess, arrived, even, curvature, splits), flows
