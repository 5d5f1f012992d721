"""A list of arcs that can grow and shrink, on all points of a program."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.lp.certificate import Plan
from metricwb.lp.interior.network import Network
from metricwb.lp.interior.pricing import Listed, PricedArcs, price
from metricwb.lp.program import Program
from metricwb.lp.solution import Flows


class ArcList:
    """Arcs, sorted by point and target. The points are those with mass; a measure's last is its spare mass.

    Attributes:
        source: Each point's number in the program, or -1 for spare mass, which has an arc to every atom.
        lasting: The arcs that are never to be dropped.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        mass = program.blocks.fold(lambda block: block.mass, np.concatenate)
        measures, spare, source = len(program.measure_weights), program.outliers[1], np.flatnonzero(mass)
        ends = np.searchsorted(source, np.cumsum(program.sizes))
        self.source = np.insert(source, ends, -1) if spare else source
        self.mass = np.where(self.source < 0, spare, mass[self.source])
        self._bounds = np.append(0, ends + (np.arange(measures) + 1) * (spare > 0))
        self.owner = np.repeat(np.arange(measures), np.diff(self._bounds))
        self._real = np.flatnonzero(self.source >= 0)
        self._number = np.zeros(len(mass), np.int64)
        self._number[source] = self._real
        keys = (np.flatnonzero(self.source < 0)[:, None] * program.targets + np.arange(program.atoms)).ravel()
        self._set(keys, np.zeros(len(keys)), np.ones(len(keys), bool))

    def __len__(self) -> int:
        return len(self._keys)

    def _set(self, keys: Ints, cost: Floats, lasting: NDArray[np.bool_]) -> None:
        targets = self.program.targets
        self._keys, self.cost, self.lasting, self.point = keys, cost, lasting, keys // targets
        self._target = keys - self.point * targets
        self.counts = np.bincount(self.point, minlength=len(self.mass))
        self.row = np.repeat(self.owner * targets, self.counts) + self._target
        self.first = np.append(0, np.cumsum(self.counts))
        real = self._target[self.source[self.point] >= 0] if self.program.outliers[1] else self._target
        self._listed = np.append(0, np.cumsum(self._for_program(self.counts, 0))), real

    def _for_program(self, values: NDArray[Any], without_mass: float) -> NDArray[Any]:
        if len(self._real) == len(self._number) == len(values):
            return values
        spread = np.full(len(self._number), without_mass, values.dtype)
        spread[self.source[self._real]] = values[self._real]
        return spread

    def price(
        self, potentials: Floats, of_points: Floats, point_limit: Floats, row_limit: Floats
    ) -> PricedArcs:
        """Find unlisted arcs whose reduced cost is below the limit of their point or of their row."""
        listed = Listed(*self._listed, self._for_program(of_points, -np.inf))
        found = price(self.program, potentials, listed, (self._for_program(point_limit, 0.0), row_limit))
        of_spare = -potentials[:, : self.program.atoms].max(axis=1)
        least = np.where(self.source < 0, of_spare[self.owner], found.least[self.source])
        return found._replace(least=least, point=self._number[found.point])

    def add(self, found: PricedArcs) -> tuple[Ints, Ints]:
        """List more arcs. Return before which of the old arcs they go, and where they are now."""
        keys, distinct = np.unique(found.point * self.program.targets + found.target, return_index=True)
        places = np.searchsorted(self._keys, keys)
        cost = np.insert(self.cost, places, found.cost[distinct])
        self._set(np.insert(self._keys, places, keys), cost, np.insert(self.lasting, places, False))
        return places, places + np.arange(len(places))

    def keep(self, kept: Ints) -> None:
        """Drop all other arcs."""
        self._set(self._keys[kept], self.cost[kept], self.lasting[kept])

    def network(self, potentials: Floats, of_points: Floats, base: Floats) -> Network:
        """Return the LP on these arcs, with the potentials of rows and points taken from its costs."""
        program = self.program
        reduced = self.cost - potentials.ravel()[self.row] - np.repeat(of_points, self.counts)
        demand = program.marginal_residual(np.zeros(potentials.shape), base)
        arcs = self._bounds, self.mass, self.first, self.row, reduced
        return Network(*arcs, demand, program.measure_weights, has_hubs=program.outliers[1] > 0)

    def paid(self, flows: Floats) -> Floats:
        """Return what each measure pays for these flows."""
        return np.add.reduceat(flows * self.cost, self.first[self._bounds[:-1]])

    def plan(self, flows: Floats, routing: Floats) -> Plan:
        """Return the plan that has these flows on the arcs."""
        used = (flows > 0) & (self.source[self.point] >= 0)
        return Plan(
            arrived=np.bincount(self.row, flows, routing.size).astype(float).reshape(routing.shape),
            measure_costs=self.paid(flows),
            flows=Flows(self.source[self.point[used]], self._target[used], flows[used]),
            routing=routing,
        )
