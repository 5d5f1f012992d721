"""A solved outlier LP."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints


class Flows(NamedTuple):
    """Positive flows, sorted by point. A target equal to the number of atoms means "left out"."""

    point: Ints
    target: Ints
    mass: Floats

    def within(self, start: int, count: int) -> "Flows":
        """Return the flows of a range of points, numbered from its start."""
        own = slice(*self.point.searchsorted([start, start + count]))
        return Flows(self.point[own] - start, self.target[own], self.mass[own])


@dataclass(frozen=True, eq=False)
class Solution:
    """Optimal weights, with the plans in compact form and the proof.

    Attributes:
        potentials: Measures by atoms plus one, in units of cost. Each atom's column has a share-weighted
            sum of 0, unless the weights have limits or the loads may differ.
            With ``g`` the row of a measure, its part of the dual value is
            ``sum(mass * min(min(cost - g[:-1]), -g[-1])) + outliers[0] * g[-1] - outliers[1] * max(g[:-1])``.
            With no budget, the last column is the most negative float.
        gap: Cost minus dual value, over cost.
        flows: The flows of some points, which are numbered through all measures in order.
        routing: Like ``potentials``. A point not in ``flows`` goes whole to its best target under these.
        targets: Those targets, for every point, if the solver had the costs at hand.
        imbalance: For each atom, the most by which a measure misses its weight through rounding.
        loads: Measures by atoms, where they may differ. The weights are then their weighted mean.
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

    def without_empty_atoms(self, keep: int = 0) -> tuple["Solution", Ints]:
        """Return the solution on the first ``keep`` atoms and those that carry mass, and their positions."""
        used = np.flatnonzero((self.weights > 0) | (np.arange(len(self.weights)) < keep))
        if len(used) == len(self.weights):
            return self, used
        point, target, mass = self.flows
        kept = replace(
            self,
            weights=self.weights[used],
            potentials=self.potentials.take([*used, -1], axis=1),
            routing=self.routing.take([*used, -1], axis=1),
            flows=Flows(point, np.searchsorted(used, target), mass),
            imbalance=None,
            loads=None if self.loads is None else self.loads[:, used],
            targets=None,  # A point of no mass may have had one of the others as its target.
        )
        return kept, used
