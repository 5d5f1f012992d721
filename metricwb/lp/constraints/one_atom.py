"""The loads of a single atom: a polytope that contains every column of every load set.

There are m measures, and the load ``L[j]`` is the mass that measure j brings to the atom. A Lagrangian bound
(``bounds/``) lets each atom choose its loads alone, before any support is known. It drops the constraints
that tie the atoms together, and keeps::

    low <= L[j] <= ceiling[j]   and   L[j] >= ratio * L[i]      for all measures i and j
    ceiling[j] = max(low, min(high, capacity / totals[j]))

``low`` and ``high`` are the least and the greatest weight limit of any atom, ``ratio`` is
``Constraints.least_load_ratio``, ``capacity`` is that of the atom's site, and ``totals[j]`` is the size of
measure j in the units of the capacity. Each atom of each load set meets these inequalities, so a bound that
minimises over them holds for every kind of constraint. A new kind can only make that bound less sharp. (At a
site too small for ``low`` no atom is feasible. Raising its ceiling to ``low`` keeps the polytope non-empty.)

With a *floor* ``f >= low``, the inequalities say ``f <= L[j] <= min(f / ratio, ceiling[j])``. The kernels
give the two operations that a dual ascent needs: a linear minimum, and a projection. Their arrays have the
shape (m,).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import subroutine
from metricwb.lp.constraints import Capacity, Constraints
from metricwb.lp.constraints.balanced.polytope import project_loads


class AtomLoads(NamedTuple):
    """The polytope, but for the capacity, which each call gives.

    Attributes:
        largest_capacity: That of the largest site, or inf. It serves for an atom whose site is not known.
        by_total: (m,) The measures in rising order of ``totals``, and so in falling order of their ceilings.
    """

    low: float
    high: float
    ratio: float
    largest_capacity: float
    totals: Floats
    by_total: Ints

    @classmethod
    def of(cls, constraints: Constraints) -> "AtomLoads":
        """Relax these constraints to one atom."""
        low, high = constraints.limits or (0.0, np.inf)
        capacity = constraints.capacity
        return cls(
            low=float(np.min(low)),
            high=float(min(np.max(high), constraints.total)),
            ratio=float(constraints.least_load_ratio),
            largest_capacity=np.inf if capacity is None else float(np.max(capacity.amounts)),
            totals=constraints.totals,
            by_total=constraints.totals.argsort(),
        )


def for_any_place(constraints: Constraints) -> Constraints:
    """Give every place the capacity of the largest site. Return the same object if no site has its own."""
    if constraints.capacity is None or constraints.capacity.sites is None:
        return constraints
    return replace(constraints, capacity=Capacity(AtomLoads.of(constraints).largest_capacity))


@subroutine
def _ceiling(loads: AtomLoads, capacity: float, j: int) -> float:
    return max(loads.low, min(loads.high, capacity / loads.totals[j]))


@subroutine
def least_ceiling(loads: AtomLoads, capacity: float) -> float:
    """Return the greatest load that all measures can bring, which is also the highest floor."""
    return _ceiling(loads, capacity, loads.by_total[-1])


@subroutine
def least_atom_value(loads: AtomLoads, capacity: float, prices: Floats) -> float:
    """Return the minimum of ``prices @ L`` over the polytope.

    A load with a positive price lies on the floor f, and one with a negative price at ``min(f / ratio,
    ceiling)``. The sum is convex and piecewise linear in f, with the breakpoints ``ratio * ceiling[j]``.
    """
    highest_floor = least_ceiling(loads, capacity)
    total = 0.0
    positive = 0.0
    for price in prices:
        total += price
        positive += max(price, 0.0)
    if loads.ratio == 1:
        return total * (loads.low if total > 0 else highest_floor)
    # From the highest breakpoint down, find the first below which the slope in f is negative.
    floor = loads.low
    negative = 0.0
    for j in loads.by_total:
        negative -= min(prices[j], 0.0)
        if negative > loads.ratio * positive:
            floor = min(max(loads.ratio * _ceiling(loads, capacity, j), loads.low), highest_floor)
            break
    top = floor / loads.ratio if loads.ratio > 0 else np.inf
    value = floor * positive
    for j in range(len(prices)):
        value += min(prices[j], 0.0) * min(top, _ceiling(loads, capacity, j))
    return value


@subroutine
def project_atom(loads: AtomLoads, capacity: float, wanted: Floats, penalty: Floats, out: Floats) -> None:
    """Write the ``L`` of the polytope that minimises ``sum(penalty * (L - wanted)**2)``."""
    count = len(wanted)
    moment = 0.0
    total = 0.0
    for j in range(count):
        moment += penalty[j] * wanted[j]
        total += penalty[j]
    common = min(max(moment / total, loads.low), least_ceiling(loads, capacity))
    if loads.ratio == 1:
        out[:] = common
        return
    ceiling = np.empty((count, 1))
    for j in range(count):
        ceiling[j, 0] = _ceiling(loads, capacity, j)
    # The projection of a whole load set, on one column. The best equal load is its first guess at the floor.
    project_loads(
        wanted.reshape(count, 1),
        penalty.reshape(count, 1),
        loads.ratio,
        np.full(1, loads.low),
        ceiling,
        out.reshape(count, 1),
        np.full(1, common),
        np.empty(1),
    )
