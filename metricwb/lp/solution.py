"""A solution of the outlier LP (``lp/program.py``): the weights, the transport plans, and the optimal duals.

There are m measures and k atoms. Points are numbered through all measures in order. A *target* is an atom, or
the outlier target, which has the number k and the cost 0.

A basic optimal plan splits about m * k points at most, so it is stored in compact form. ``flows`` lists the
flows of some points, among them all that are split. Any other point i, of measure j, goes whole to::

    argmin over the targets s of  cost[s, i] - routing[j, s]
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints

#: The potential of a target that no point may choose.
CLOSED_POTENTIAL = float(np.finfo(np.float64).min)


class Flows(NamedTuple):
    """Positive flows as coordinates, sorted by point. Each array has the shape (flows,)."""

    point: Ints
    target: Ints
    mass: Floats

    def within(self, start: int, count: int) -> "Flows":
        """Return the flows of a range of points, numbered from its start."""
        own = slice(*self.point.searchsorted([start, start + count]))
        return Flows(self.point[own] - start, self.target[own], self.mass[own])


@dataclass(frozen=True, eq=False)
class Solution:
    """Optimal weights, with their plans and their certificate.

    Attributes:
        weights: (k,) The atoms' weights.
        cost: The measures' costs, averaged with the measures' weights.
        measure_costs: (m,) Each measure's sum of flow times cost.
        potentials: (m, k + 1) The duals of the targets, in units of cost. ``lp/certificate.py`` states the
            lower bound that they prove. With no outlier budget, the last column is ``CLOSED_POTENTIAL``.
        gap: The cost minus that bound, over the cost.
        flows: The listed flows.
        routing: (m, k + 1) The potentials that route all other points.
        targets: (points,) Every point's target under ``routing``, if the solver had the costs at hand.
        imbalance: (k,) The most by which the mass that a measure brings misses its load, through rounding.
        loads: (m, k) The mass that each measure brings to each atom, if that may differ between measures.
            The weights are then the weighted mean of the rows.
    """

    weights: Floats
    cost: float
    measure_costs: Floats
    potentials: Floats
    gap: float
    flows: Flows
    routing: Floats
    targets: Ints | None = None
    imbalance: Floats | None = None
    loads: Floats | None = None

    def without_empty_atoms(self, fixed: int = 0) -> tuple["Solution", Ints]:
        """Return the solution on the first ``fixed`` atoms and those with weight, and their positions."""
        used = np.flatnonzero((self.weights > 0) | (np.arange(len(self.weights)) < fixed))
        if len(used) == len(self.weights):
            return self, used
        point, target, mass = self.flows
        smaller = replace(
            self,
            weights=self.weights[used],
            potentials=self.potentials.take([*used, -1], axis=1),
            routing=self.routing.take([*used, -1], axis=1),
            flows=Flows(point, np.searchsorted(used, target), mass),
            imbalance=None,
            loads=None if self.loads is None else self.loads[:, used],
            targets=None,  # A point of no mass may have had one of the others as its target.
        )
        return smaller, used

    def among_more_atoms(self, positions: Ints, atoms: int) -> "Solution":
        """Return the solution on a support of so many atoms, in which the present ones have these positions.

        The other atoms are empty and have ``CLOSED_POTENTIAL``, so the potentials prove nothing about them.
        """
        targets = np.append(positions, atoms)

        def widened(values: Floats, places: Ints, width: int, others: float) -> Floats:
            wide = np.full((*values.shape[:-1], width), others)
            wide[..., places] = values
            return wide

        return Solution(
            weights=widened(self.weights, positions, atoms, 0.0),
            cost=self.cost,
            measure_costs=self.measure_costs,
            potentials=widened(self.potentials, targets, atoms + 1, CLOSED_POTENTIAL),
            gap=self.gap,
            flows=self.flows._replace(target=targets[self.flows.target]),
            routing=widened(self.routing, targets, atoms + 1, CLOSED_POTENTIAL),
            loads=None if self.loads is None else widened(self.loads, positions, atoms, 0.0),
        )
