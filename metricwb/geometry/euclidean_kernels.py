"""Compiled steps of the search for Euclidean points: costs of listed arcs, and a step towards the centres."""

import numpy as np

from metricwb.base.arrays import Floats, Indices, Ints, Points
from metricwb.base.compiled import kernel

_TILE = 8  # Tuned.


@kernel
def long_row_costs(atoms: Points, points: Points, exponent: float, costs: Floats) -> None:
    """Write the atoms-by-points squared distances of long rows, raised to ``exponent``."""
    last = len(atoms) - 1
    for low in range(0, len(points), _TILE):
        for s in range(0, len(atoms), 4):
            t, u, v = min(s + 1, last), min(s + 2, last), min(s + 3, last)
            for i in range(low, min(low + _TILE, len(points))):
                one = two = three = four = points.dtype.type(0)
                for c in range(points.shape[1]):
                    x = points[i, c]
                    one += (x - atoms[s, c]) * (x - atoms[s, c])
                    two += (x - atoms[t, c]) * (x - atoms[t, c])
                    three += (x - atoms[u, c]) * (x - atoms[u, c])
                    four += (x - atoms[v, c]) * (x - atoms[v, c])
                costs[s, i], costs[t, i], costs[u, i], costs[v, i] = one, two, three, four
    if exponent != 1:
        for s in range(len(atoms)):
            for i in range(len(points)):
                costs[s, i] = _raised(costs[s, i], exponent)


@kernel
def refresh(
    atoms: Points,
    points: Points,
    exponent: float,
    bounds: Ints,
    first: Indices,
    target: Indices,
    cost: Floats,
    flow: Floats,
) -> Floats:
    """Recompute the listed costs of a block, to which ``first`` is cut.

    Returns:
        By measure of the block and atom: the flow times the rise of its cost, and the flow.
    """
    sums, squares = np.zeros((2, len(bounds) - 1, len(atoms))), np.empty(4)
    one_more = np.uint64(1)
    for segment in range(len(bounds) - 1):
        for i in range(np.uint64(bounds[segment]), np.uint64(bounds[segment + 1])):
            e, last = np.uint64(first[i]), first[i + one_more] - one_more
            e += np.uint64(target[e] == len(atoms))
            while e <= last:  # Four arcs at a time keep four sums in flight.
                f = min(e + one_more, last)
                g = min(f + one_more, last)
                h = min(g + one_more, last)
                s, t, u, v = target[e], target[f], target[g], target[h]
                one = two = three = four = points.dtype.type(0)
                for c in range(np.uint64(points.shape[1])):
                    x = points[i, c]
                    one += (x - atoms[s, c]) * (x - atoms[s, c])
                    two += (x - atoms[t, c]) * (x - atoms[t, c])
                    three += (x - atoms[u, c]) * (x - atoms[u, c])
                    four += (x - atoms[v, c]) * (x - atoms[v, c])
                squares[0], squares[1], squares[2], squares[3] = one, two, three, four
                for arc in range(e, h + one_more):
                    new = squares[arc - e] if exponent == 1 else _raised(squares[arc - e], exponent)
                    if flow[arc] > 0:
                        sums[0, segment, target[arc]] += flow[arc] * (new - cost[arc])
                        sums[1, segment, target[arc]] += flow[arc]
                    cost[arc] = new
                e = h + one_more
    return sums


@kernel
def pulls(
    atoms: Floats,
    points: Points,
    power: float,
    owner: Ints,
    factor: Floats,
    first: Indices,
    target: Indices,
    cost: Floats,
    flow: Floats,
) -> Floats:
    """Sum, for each atom, its points' offsets weighted by flow times ``distance**(power - 2)``.

    Two more columns hold the sum of those weights, and the flow of the points that lie on the atom.
    Offsets keep data far from the origin precise.
    """
    count, dimension = atoms.shape
    sums = np.zeros((count, dimension + 2))
    for i in range(np.uint64(len(points))):
        for e in range(first[i], first[i + np.uint64(1)]):
            s = target[e]
            if flow[e] > 0 and s < count:
                weight = flow[e] * factor[owner[i], s]
                if power != 2:
                    if cost[e] == 0:
                        sums[s, dimension + 1] += weight
                        continue
                    weight *= 1 / cost[e] if power == 1 else cost[e] ** (1 - 2 / power)
                for c in range(np.uint64(dimension)):
                    sums[s, c] += weight * (points[i, c] - atoms[s, c])
                sums[s, dimension] += weight
    return sums


@kernel
def steps(sums: Floats, power: float) -> tuple[Floats, float]:
    """Return each atom's step, and about what all steps save while the flows stay as they are.

    At power 2 the step ends at the mean. Below, it is Weiszfeld's, shortened as by Vardi and Zhang where
    points lie on the atom. Above, it is shortened by the curvature of the power.
    """
    dimension = sums.shape[1] - 2
    step, saving = np.zeros((len(sums), dimension)), 0.0
    for s in range(len(sums)):
        weight, resting, squared = sums[s, dimension], sums[s, dimension + 1], 0.0
        for c in range(dimension):
            squared += sums[s, c] * sums[s, c]
        if weight > 0 and squared > 0:
            length = max(0.0, 1 - resting / np.sqrt(squared)) if power == 1 else 1 / max(power - 1, 1)
            for c in range(dimension):
                step[s, c] = length * sums[s, c] / weight
            saving += power / 2 * length * squared / weight
    return step, saving


@kernel
def add_momentum(step: Floats, previous: Floats, share: float) -> None:
    """Add a share of its previous step to each atom that keeps its heading."""
    for s in range(len(step)):
        agreement = 0.0
        for c in range(step.shape[1]):
            agreement += step[s, c] * previous[s, c]
        if agreement > 0:
            for c in range(step.shape[1]):
                step[s, c] += share * previous[s, c]


@kernel
def _raised(square: float, exponent: float) -> float:
    return np.sqrt(square) if exponent == 0.5 else square**exponent  # type: ignore[no-any-return]
