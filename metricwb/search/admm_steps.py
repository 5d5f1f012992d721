"""The kernels of one iteration of ADMM on the outlier LP (``lp/program.py``). ``admm.py`` calls them.

There are m measures with the weights ``lam``, and k atoms. Column k of an array belongs to the outlier
target. The flows x bring the mass ``load[j, s]`` from measure j to target s. The *consensus variable* z is a
copy of the loads that is always feasible, and the potentials g are the duals of ``load = z``. With the
*residual* ``r = load - z`` and a positive ``penalty``, the augmented Lagrangian is::

    sum_j lam[j] * (cost of the flows of j  +  sum_s (-g[j, s] * r[j, s] + penalty[j, s] / 2 * r[j, s]**2))

Its derivative by the flow on an arc is ``lam[j] * (cost - price[j, s])``, with ``price = g - penalty * r``.
An iteration has three steps:

1. The x-update is inexact: one *sweep* of block coordinate descent, with one point's flows as a block. Each
   measure's dummy point, if there is spare mass, is one more block.
2. The z-update projects onto the feasible loads. The constraints supply it (``Consensus`` in
   ``lp/constraints/load_set.py``). The last column of z stays at the outlier budget.
3. The dual update is ``g -= penalty * r``. The penalties then adapt, as :func:`update_potentials` says.

Invariants: flows are not negative, each point's flows sum to its mass, and ``load`` is the sum of the flows,
those of the dummy points included.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.arcs import Arcs
from metricwb.lp.constraints.limits import project_weights
from metricwb.lp.constraints.load_set import Consensus, ZUpdate

# Tuned. A residual has stalled if an iteration changes it by less than this share of its size.
_STALLED = 0.1
# Tuned. The factors on the penalty of a stalled residual and of any other, and its most over its base.
_PENALTY_RISE, _PENALTY_FALL, _MOST_RISE = 1.3, 0.97, 1e9
_RESIDUAL_ROUNDING = 1e-9  # A limit of correctness: a smaller residual is rounding, and has not stalled.


class Variables(NamedTuple):
    """What ADMM holds for each measure and target. Arrays are (m, k + 1), and change in place.

    Attributes:
        base_penalty: The least value of each penalty.
        last_residual: r at the last dual update.
        dummy_flow: (m, k) The flows of the dummy points. Each row sums to the spare mass.
    """

    load: Floats
    z: Floats
    potentials: Floats
    price: Floats
    penalty: Floats
    base_penalty: Floats
    last_residual: Floats
    dummy_flow: Floats


class BlockRows(NamedTuple):
    """A block of points. Those numbered ``bounds[r]:bounds[r + 1]`` belong to the measure ``owners[r]``.

    ``blocks_of_measure``, of the shape (m,), counts the blocks in which each measure has points.
    """

    owners: Ints
    bounds: Ints
    blocks_of_measure: Floats


#: The kernel ``iterate(count, rows, arcs, flow, variables, consensus, spare_mass, trust_radius)``.
Iterations: TypeAlias = Callable[
    [int, BlockRows, Arcs, Floats, Variables, Consensus, float | None, float], None
]


@cache
def iterations_with(z_update: ZUpdate) -> Iterations:
    """Return a kernel that runs ``count`` iterations on a problem of one block, with this z-update.

    On a small problem a call from Python would take longer than each step. ``spare_mass`` is None if there is
    none, so that the update of the dummy points is not compiled.
    """

    @kernel
    def iterate(
        count: int,
        rows: BlockRows,
        arcs: Arcs,
        flow: Floats,
        variables: Variables,
        consensus: Consensus,
        spare_mass: float | None,
        trust_radius: float,
    ) -> None:
        for _ in range(count):
            add_rows(variables.load, rows.owners, sweep(rows, arcs, flow, variables.price, variables.penalty))
            if spare_mass is not None:
                update_dummy_flows(variables, spare_mass)
            z_update(consensus, variables.load, variables.potentials, variables.penalty, variables.z)
            update_potentials(variables, 1.0, trust_radius)

    return iterate


@kernel
def sweep(rows: BlockRows, arcs: Arcs, flow: Floats, prices: Floats, penalties: Floats) -> Floats:
    """Update the flows of one block. Return the change in the loads, with a row for each of its owners.

    A point moves flow from its used arc of highest ``cost - price`` to its arc of the lowest, by an exact
    line search, and repeats that once for every three of its arcs. The prices follow each move, in a private
    copy. Blocks are swept independently, so a measure that lies in b blocks has its penalty multiplied by b.
    Every sweep runs in the same direction: alternating the direction makes the method diverge.
    """
    first, target, cost = arcs
    targets = prices.shape[1]
    change = np.zeros((len(rows.owners), targets))
    price = np.empty(targets)
    penalty = np.empty(targets)
    for r in range(len(rows.owners)):
        j = rows.owners[r]
        for s in range(targets):
            price[s] = prices[j, s]
            penalty[s] = penalties[j, s] * rows.blocks_of_measure[j]
        for point in range(rows.bounds[r], rows.bounds[r + 1]):
            i = np.uint64(point)  # An unsigned index needs no test for a negative value.
            begin, end = first[i], first[i + np.uint64(1)]
            for _ in range((end - begin + 2) // 3):
                lowest, highest = np.inf, -np.inf
                for e in range(begin, end):
                    reduced = cost[e] - price[target[e]]
                    if_used = reduced if flow[e] > 0 else -np.inf
                    lowest = reduced if reduced < lowest else lowest
                    highest = if_used if if_used > highest else highest
                if highest <= lowest:
                    break
                entering = leaving = begin
                for e in range(begin, end):
                    reduced = cost[e] - price[target[e]]
                    entering = e if reduced == lowest else entering
                    leaving = e if (reduced == highest) & (flow[e] > 0) else leaving
                old, new = target[leaving], target[entering]
                shift = min(flow[leaving], (highest - lowest) / (penalty[old] + penalty[new]))
                flow[leaving] -= shift
                flow[entering] += shift
                change[r, old] -= shift
                change[r, new] += shift
                price[old] += penalty[old] * shift
                price[new] -= penalty[new] * shift
    return change


@kernel
def update_dummy_flows(variables: Variables, spare_mass: float) -> None:
    """Minimise exactly over each dummy point's flows. They cost nothing, so this is a projection."""
    load, dummy_flow = variables.load, variables.dummy_flow
    atoms = dummy_flow.shape[1]
    low, high = np.zeros(atoms), np.full(atoms, np.inf)
    unconstrained = np.empty(atoms)
    inverse_penalty = np.empty(atoms)
    for j in range(len(load)):
        for s in range(atoms):
            load[j, s] -= dummy_flow[j, s]
            inverse_penalty[s] = 1 / variables.penalty[j, s]
            unconstrained[s] = (
                variables.z[j, s] - load[j, s] + variables.potentials[j, s] * inverse_penalty[s]
            )
        project_weights(unconstrained, inverse_penalty, low, high, spare_mass, dummy_flow[j])
        for s in range(atoms):
            load[j, s] += dummy_flow[j, s]


@kernel
def update_potentials(variables: Variables, step: float, trust_radius: float) -> None:
    """Take the dual step if ``step`` is 1, or none if it is 0. Then set the prices.

    A residual stalls while its potential is still too small to draw mass across a gap between clusters. So
    its penalty rises geometrically, and falls back to its base afterwards. An atom's raised penalty is first
    cut so that the step is at most ``trust_radius``, but never below its base.
    """
    load, z, potentials, price, penalty, base, last_residual, _ = variables
    atoms = load.shape[1] - 1
    for j in range(len(load)):
        for s in range(atoms + 1):
            residual = load[j, s] - z[j, s]
            size = abs(residual)
            if s < atoms and penalty[j, s] * size > trust_radius:
                penalty[j, s] = max(base[j, s], trust_radius / size)
            potentials[j, s] -= step * penalty[j, s] * residual
            if step > 0:
                has_stalled = (
                    abs(residual - last_residual[j, s]) < _STALLED * size and size > _RESIDUAL_ROUNDING
                )
                adapted = penalty[j, s] * (_PENALTY_RISE if has_stalled else _PENALTY_FALL)
                penalty[j, s] = min(max(adapted, base[j, s]), _MOST_RISE * base[j, s])
                last_residual[j, s] = residual
            price[j, s] = potentials[j, s] - penalty[j, s] * residual


@kernel
def add_rows(total: Floats, rows: Ints, part: Floats) -> None:
    """Do ``total[rows] += part``."""
    for r in range(len(rows)):
        for s in range(total.shape[1]):
            total[rows[r], s] += part[r, s]


@kernel
def add_flows(arcs: Arcs, flow: Floats, owner: Ints, mass: Floats, paid: Floats) -> None:
    """Add the flows to ``mass``, and flow times cost to ``paid``. Point i is of the measure ``owner[i]``."""
    first, target, cost = arcs
    for i in range(len(owner)):
        j = owner[i]
        for e in range(first[i], first[i + 1]):
            if flow[e] > 0:
                mass[j, target[e]] += flow[e]
                paid[j, target[e]] += flow[e] * cost[e]


@kernel
def shift_potentials(potentials: Floats, rise: Floats, flow: Floats, lam: Floats) -> None:
    """Add ``rise / flow`` to each potential that has flow, less the mean of that over those measures.

    ``rise`` and ``flow`` are (m, k). The mean has the weights ``lam``, so ``lam @ potentials`` is unchanged.
    """
    for s in range(rise.shape[1]):
        weighted_sum = 0.0
        weight = 0.0
        for j in range(len(rise)):
            if flow[j, s] > 0:
                weighted_sum += lam[j] * rise[j, s] / flow[j, s]
                weight += lam[j]
        for j in range(len(rise)):
            if flow[j, s] > 0:
                potentials[j, s] += rise[j, s] / flow[j, s] - weighted_sum / weight
