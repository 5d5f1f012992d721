"""The geometry of a p-norm: gradient steps with a diagonal preconditioner and a line search.

It is chosen for a metric that declares ``p_norm`` and not ``euclidean``. Points are rows (n, d), and atoms
rows (k, d). With the flows fixed, an atom s whose points ``x[i]`` send it the masses ``w[i]`` should
minimise::

    F(s) = sum_i w[i] * f(o[i])        f(o) = |o|_p ** power        o[i] = s - x[i]

F is convex but may have kinks, so its second derivatives at s say little. Their mean over the cell is used
instead. If coordinate c of the offsets were normal with mean 0, then by Stein's lemma the mean of the second
derivative ``f_cc`` would be the mean of ``o[c] * f_c`` over the variance. That gives a Newton step for each
coordinate, with W the total mass::

    gradient[c] = sum_i w[i] * f_c(o[i])
    moment[c]   = sum_i w[i] * f_c(o[i]) * o[i, c]
    squares[c]  = sum_i w[i] * o[i, c]**2
    D[c]        = -gradient[c] * squares[c] / (W * moment[c])

Each term of ``moment`` is at least 0, so D never points uphill where F is smooth. For p = power = 2 it leads
to the mean. The base class, ``LineSearchGeometry``, shortens the step until F falls, or else leaves the atom
in place. So every step descends.

For p = 1 each coordinate of each point is a kink, where such steps would stall. There a step moves each atom
to its exact centre, the minimiser of F, which ``minkowski_centre`` finds.

The flows of a block of points are a ``SparsePlan``. Its ``arcs`` are in CSR form by point, target k is the
outlier target, and the mass of an arc is ``flow * factor[measure of the point, atom]``. For a feasible plan
that factor is the measure's weight. ``refresh`` recomputes the arcs' costs after a move. A direction's
*slope* is minus the derivative of F along it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.compiled import kernel
from metricwb.geometry.base import MovedSupport, StepHistory
from metricwb.geometry.centres import minkowski_centre
from metricwb.geometry.line_search import LineSearchGeometry
from metricwb.geometry.norms import add_gradient, norm, raised
from metricwb.geometry.sparse_plan import Fold, SparsePlan
from metricwb.lp.arcs import Arcs


class NormedGeometry(LineSearchGeometry):
    """Rows of numbers under the p-norm, where p is the attribute ``norm``."""

    implies_axioms = True
    fills_space = True
    has_centres = True
    norm: float

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.norm = float(self.metric.p_norm)
        self.is_symmetric = True
        self.has_steps = self.norm > 1  # Whether a step needs only sums over the blocks, and no centres.

    def prepared(self, points: Points) -> Points:
        return np.array(points, dtype=np.float64, order="C")

    def refresh(self, atoms: Points, before: Points, block: SparsePlan) -> Floats:
        is_wanted = np.ones(len(atoms), bool)
        return block.replace_costs(self._arc_costs(atoms, is_wanted, block, only_used=False), len(atoms))

    def centre(
        self, points: Points, weights: Floats, start: Points | None = None, *, roughly: bool = False
    ) -> Points:
        return minkowski_centre(points, weights, self.norm, self.power)[None]

    def step(
        self, atoms: Points, fold: Fold, fixed: int, threads: int, history: StepHistory | None = None
    ) -> MovedSupport:
        if self.has_steps:
            return super().step(atoms, fold, fixed, threads, history)
        return self.centres(atoms, fold, fixed, threads)

    def _sums(self, atoms: Points, block: SparsePlan) -> Floats:
        rows = self.prepared(atoms)
        return _sums(
            rows, block.points, self.norm, self.power, block.arcs, block.flow, block.owner, block.factor
        )

    def _directions(self, atoms: Points, sums: Floats) -> tuple[Floats, Floats]:
        gradient, moment, squares = np.split(sums[:, 2:], 3, axis=1)
        divisor = sums[:, 1:2] * moment
        directions = -gradient * np.divide(squares, divisor, out=np.zeros_like(moment), where=divisor > 0)
        return directions, -(directions * gradient).sum(axis=1)

    def _moved(self, atoms: Points, chosen: Ints, vectors: Floats) -> Points:
        moved = self.prepared(atoms)
        moved[chosen] += vectors
        return moved

    def _objectives(self, atoms: Points, chosen: Ints, block: SparsePlan) -> Floats:
        is_wanted = np.zeros(len(atoms), bool)
        is_wanted[chosen] = True
        costs = self._arc_costs(atoms, is_wanted, block, only_used=True)
        return _totals(costs, len(block.points), block.arcs, block.flow, block.owner, block.factor)

    def _arc_costs(
        self, atoms: Points, is_wanted: NDArray[np.bool_], block: SparsePlan, only_used: bool
    ) -> Floats:
        rows = self.prepared(atoms)
        return _arc_costs(
            rows, block.points, self.norm, self.power, block.arcs, block.flow, is_wanted, only_used
        )


@kernel
def _arc_costs(
    atoms: Floats,
    points: Floats,
    p: float,
    power: float,
    arcs: Arcs,
    flow: Floats,
    is_wanted: NDArray[np.bool_],
    only_used: bool,
) -> Floats:
    """Return the unit cost of each arc of a block, counted from its first, ``arcs.first[0]``.

    It is 0 unless the target is an atom that ``is_wanted``, and with ``only_used`` also where the flow is 0.
    """
    first, target = arcs.first, arcs.target
    costs = np.zeros(first[len(points)] - first[0])
    offset = np.empty(points.shape[1])
    for i in range(len(points)):
        for e in range(first[i], first[i + 1]):
            s = target[e]
            if s < len(atoms) and is_wanted[s] and (flow[e] > 0 or not only_used):
                for c in range(len(offset)):
                    offset[c] = atoms[s, c] - points[i, c]
                costs[e - first[0]] = raised(norm(offset, p), power)
    return costs


@kernel
def _totals(costs: Floats, points: int, arcs: Arcs, flow: Floats, owner: Ints, factor: Floats) -> Floats:
    """Return (k,): the sum of mass times cost over each atom's arcs, for ``costs`` from ``_arc_costs``."""
    first, target = arcs.first, arcs.target
    totals = np.zeros(factor.shape[1])
    for i in range(points):
        for e in range(first[i], first[i + 1]):
            totals[target[e]] += flow[e] * factor[owner[i], target[e]] * costs[e - first[0]]
    return totals[:-1]


@kernel
def _sums(
    atoms: Floats,
    points: Floats,
    p: float,
    power: float,
    arcs: Arcs,
    flow: Floats,
    owner: Ints,
    factor: Floats,
) -> Floats:
    """Return (k, 2 + 3 d): each atom's F and W, and then its ``gradient``, ``moment`` and ``squares``."""
    first, target = arcs.first, arcs.target
    k, d = atoms.shape
    sums = np.zeros((k, 2 + 3 * d))
    offset = np.empty(d)
    gradient = np.empty(d)  # That of one arc's term of F.
    for i in range(len(points)):
        for e in range(first[i], first[i + 1]):
            s = target[e]
            if flow[e] > 0 and s < k:
                mass = flow[e] * factor[owner[i], s]
                row = sums[s]
                for c in range(d):
                    offset[c] = atoms[s, c] - points[i, c]
                    gradient[c] = 0.0
                term, _ = add_gradient(offset, mass, p, power, gradient)
                row[0] += term
                row[1] += mass
                for c in range(d):
                    row[2 + c] += gradient[c]
                    row[2 + d + c] += gradient[c] * offset[c]
                    row[2 + 2 * d + c] += mass * offset[c] * offset[c]
    return sums
