"""Rows of numbers under a p-norm other than the Euclidean."""

from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Indices, Ints, Points
from metricwb.base.compiled import kernel
from metricwb.geometry.base import Move, Run
from metricwb.geometry.centres import minkowski_centre
from metricwb.geometry.descent import add_gradient
from metricwb.geometry.line_search import LineSearchGeometry
from metricwb.geometry.norms import norm, raised
from metricwb.geometry.sparse_plan import Fold, SparsePlan, repriced


class NormedGeometry(LineSearchGeometry):
    """For a metric that declares ``p_norm``."""

    implies_axioms = fills_space = has_centres = True
    norm: float

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.norm, self.is_symmetric = float(self.metric.p_norm), True
        # Under the Manhattan norm every value that points share is a kink, at which steps would stall.
        self.has_steps = self.norm > 1

    def prepared(self, points: Points) -> Points:
        return np.array(points, dtype=np.float64, order="C")

    def refresh(self, atoms: Points, before: Points, block: SparsePlan) -> Floats:
        new = self._arc_costs(atoms, np.ones(len(atoms) + 1, bool), False, block)
        return repriced(
            new, len(atoms), block.bounds, block.arcs.first, block.arcs.target, block.arcs.cost, block.flow
        )

    def centre(
        self, points: Points, weights: Floats, start: Points | None = None, *, roughly: bool = False
    ) -> Points:
        return minkowski_centre(points, weights, self.norm, self.power)[None]

    def step(self, atoms: Points, fold: Fold, fixed: int, threads: int, run: Run | None = None) -> Move:
        if self.has_steps:
            return super().step(atoms, fold, fixed, threads, run)
        return self.centres(atoms, fold, fixed, threads)

    def _pulls(self, atoms: Points, block: SparsePlan) -> Floats:
        arcs = block.owner, block.factor, block.arcs.first, block.arcs.target, block.flow
        return _pulls(self.prepared(atoms), block.points, self.norm, self.power, *arcs)

    def _directions(self, atoms: Points, sums: Floats) -> tuple[Floats, Floats]:
        """Take Newton's step in each coordinate, with the curvature that normally spread points would give.

        The cost has kinks, so its own second derivatives say nothing. By Stein's lemma, their mean is that
        of the offset times the first derivative, over the variance.
        """
        mass, (gradient, moment, squares) = sums[:, 1:2], np.split(sums[:, 2:], 3, axis=1)
        steps = -gradient * np.divide(
            squares, mass * moment, out=np.zeros_like(moment), where=mass * moment > 0
        )
        return steps, -(steps * gradient).sum(axis=1)

    def _placed(self, atoms: Points, chosen: Ints, steps: Floats) -> Points:
        placed = self.prepared(atoms)
        placed[chosen] += steps
        return placed

    def _paid(self, atoms: Points, chosen: Ints, block: SparsePlan) -> Floats:
        wanted = np.zeros(len(atoms) + 1, bool)
        wanted[chosen] = True
        new = self._arc_costs(atoms, wanted, True, block)
        return _totals(
            new,
            block.owner,
            block.factor,
            block.arcs.first[: len(block.points) + 1],
            block.arcs.target,
            block.flow,
        )

    def _arc_costs(self, atoms: Points, wanted: Points, only_used: bool, block: SparsePlan) -> Floats:
        arcs = block.arcs.first, block.arcs.target, block.flow
        return _arc_costs(self.prepared(atoms), block.points, self.norm, self.power, wanted, only_used, *arcs)


@kernel
def _arc_costs(
    atoms: Floats,
    points: Floats,
    p: float,
    power: float,
    wanted: Points,
    only_used: bool,
    first: Indices,
    target: Indices,
    flow: Floats,
) -> Floats:
    costs, offset = np.zeros(first[len(points)] - first[0]), np.empty(points.shape[1])
    for i in range(len(points)):
        for e in range(first[i], first[i + 1]):
            s = target[e]
            if s < len(atoms) and wanted[s] and (flow[e] > 0 or not only_used):
                for c in range(len(offset)):
                    offset[c] = atoms[s, c] - points[i, c]
                costs[e - first[0]] = raised(norm(offset, p), power)
    return costs


@kernel
def _totals(
    costs: Floats, owner: Ints, factor: Floats, first: Indices, target: Indices, flow: Floats
) -> Floats:
    totals = np.zeros(factor.shape[1])
    for i in range(len(first) - 1):
        for e in range(first[i], first[i + 1]):
            totals[target[e]] += flow[e] * factor[owner[i], target[e]] * costs[e - first[0]]
    return totals[:-1]


@kernel
def _pulls(
    atoms: Floats,
    points: Floats,
    p: float,
    power: float,
    owner: Ints,
    factor: Floats,
    first: Indices,
    target: Indices,
    flow: Floats,
) -> Floats:
    """Sum cost and mass, then by coordinate: the gradient, it times the offset, the offset squared."""
    count, dimension = atoms.shape
    sums, offset, gradient = np.zeros((count, 2 + 3 * dimension)), np.empty(dimension), np.empty(dimension)
    for i in range(len(points)):
        for e in range(first[i], first[i + 1]):
            s = target[e]
            if flow[e] > 0 and s < count:
                mass, row = flow[e] * factor[owner[i], s], sums[s]
                for c in range(dimension):
                    offset[c], gradient[c] = atoms[s, c] - points[i, c], 0.0
                row[0] += add_gradient(offset, mass, p, power, gradient)[0]
                row[1] += mass
                for c in range(dimension):
                    row[2 + c] += gradient[c]
                    row[2 + dimension + c] += gradient[c] * offset[c]
                    row[2 + 2 * dimension + c] += mass * offset[c] * offset[c]
    return sums
