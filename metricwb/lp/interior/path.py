"""The iterate of an infeasible primal-dual interior-point method for the outlier LP on listed arcs.

A *node* is one target s of one measure j, and has the number ``j * targets + s``. An arc e joins a point to a
node of its measure. The flows ``f`` and the loads ``L`` solve::

    minimise    sum_j lam[j] * (sum of cost * f over j's arcs + sum of penalties over j's nodes)
    subject to  flow out of point i                 = mass[i]                          dual u[i]
                flow into node + shortfall - excess = demand[j, s] + L[j, s] - base[s]   dual g[j, s]
                f, shortfall, excess >= 0,  and L in the load set

``demand`` is the constant part of a node's marginal: ``base``, or z1 at the outlier target, which has no
load, less what points outside this LP send. Shortfall and excess are artificial variables with a penalty for
each unit. They make every list of arcs feasible, and bound each potential ``g`` by its penalty: a trust
region. The load set takes part as ``LoadVariables`` (``lp/barrier.py``), which measure the loads from a
constant ``base``, such as the lower weight limits. They hold its slacks, of which ``per_load`` arrays have
the shape (m, k), and give its part of the Newton system. ``KktSystem`` solves that system. Where one equation
of each measure is redundant, it fixes the potential of a *reference node*.

``CentralPath`` takes Mehrotra's step on variables ``x > 0`` with reduced costs ``z > 0``. A direction is
asked for some ``products``, the values that ``x * z`` should take. Both arrays list the arcs, the shortfalls
(m, targets), the excesses (m, targets), and the slacks of the load set. ``z`` is not multiplied by the
measure's weight ``lam[j]``, so light measures are solved as precisely as heavy ones.

Each measure has its own step lengths, as one length for all would be the least, and so fall as measures are
added. ``Segments`` says which *group*, or measure, each variable belongs to. Unequal lengths leave residuals
in the equations, which the next direction removes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.arcs import Arcs
from metricwb.lp.barrier import Change, LoadVariables
from metricwb.lp.central_path import CentralPath, Direction, Segments
from metricwb.lp.interior.kkt import KktSystem

# All tuned.
_LEAST_FIRST_PRODUCT = 0.005  # As a fraction of the mean penalty that a node would pay at the start.
_LENGTH_RATIO = 10.0  # No measure's step is longer than this many times the shortest.
_CENTRING_ITERATIONS = 4  # Of Newton's method, for the first flows of a point.


@dataclass(frozen=True, eq=False)
class RestrictedLp:
    """The data of the LP above.

    Attributes:
        arcs: Every point has at least one. Their costs are reduced by the first potentials and point duals,
            so ``g`` and ``u`` start near 0.
        mass: (points,) Positive.
        bounds: (m + 1,) Measure j has the points ``bounds[j]:bounds[j + 1]``.
        demand: (m, targets)
        has_dummies: Whether each measure's last point is a dummy point, with an arc to every atom.
    """

    arcs: Arcs
    mass: Floats
    bounds: Ints
    demand: Floats
    measure_weights: Floats
    has_dummies: bool = False

    @cached_property
    def arc_bounds(self) -> Ints:
        """(m + 1,) Where each measure's arcs begin."""
        return self.arcs.first[self.bounds].astype(np.int64)

    @cached_property
    def point(self) -> Ints:
        """(arcs,) The point of each arc."""
        return self.arcs.point()

    @cached_property
    def node(self) -> Ints:
        """(arcs,) The node of each arc."""
        first_nodes = np.arange(0, self.demand.size, self.demand.shape[1])
        return np.asarray(np.repeat(first_nodes, np.diff(self.arc_bounds)) + self.arcs.target)

    def inflow(self, flows: Floats) -> Floats:
        """Return (m, targets): the flow into each node."""
        return np.asarray(np.bincount(self.node, flows, self.demand.size), float).reshape(self.demand.shape)


class Parts(NamedTuple):
    """Views of ``x`` or ``z``. ``artificial`` has the shape (2, m, targets): shortfalls, then excesses."""

    arcs: Floats
    artificial: Floats
    loads: Floats


class ArcPath(CentralPath):
    """The iterate. The point duals are not stored: they follow from ``z``.

    Attributes:
        potentials: (m, targets) ``g``.
        dual_residual: (arcs,) ``cost - u - g - z``. It is 0 but for arcs that were added on the way.
        has_common_dual_length: Whether all measures take the least of their dual step lengths.
    """

    def __init__(
        self,
        lp: RestrictedLp,
        loads: LoadVariables,
        penalties: Floats,
        unlisted_mass: Floats,
        cost_error: float,
        threads: int,
    ) -> None:
        """Split each point over its arcs whose cost is at most about ``cost_error``. Its least must be 0.

        ``penalties`` has the shape (m, targets). So has ``unlisted_mass``, which points outside this LP send.
        """
        self.lp = lp
        self.loads = loads
        self.potentials: Floats = np.zeros(penalties.shape)
        self.dual_residual: Floats = np.zeros(len(lp.node))
        self.has_common_dual_length = False
        self._threads = threads
        measures, targets = penalties.shape
        atoms = len(loads.base)
        typical_flow = lp.mass.sum() / max(len(lp.mass), measures * atoms)
        product = cost_error * typical_flow
        for is_trial in (True, False):  # The trial shows how far the marginals are from being met.
            flows, reduced_costs = _centred_flows(lp.arcs, lp.mass, product)
            arrived = lp.inflow(flows)
            lacking = lp.demand - arrived
            first_loads = loads.first_loads(-lacking[:, :atoms])
            lacking[:, :atoms] += first_loads
            if is_trial:
                product = max(product, _LEAST_FIRST_PRODUCT * float(np.mean(np.abs(lacking) * penalties)))
        shortfall = np.maximum(lacking, 0) + product / penalties
        excess = np.maximum(-lacking, 0) + product / penalties
        slacks, multipliers = loads.first_variables(first_loads, product, typical_flow)
        self.x = np.concatenate([flows, shortfall.ravel(), excess.ravel(), slacks])
        self.z = np.concatenate([reduced_costs, penalties.ravel(), penalties.ravel(), multipliers])
        fullest_atoms = (arrived + unlisted_mass)[:, :atoms].argmax(axis=1)
        self._reference_nodes = np.arange(measures) * targets + fullest_atoms
        self._prepare()

    def _prepare(self) -> None:
        """Set up what depends on the arcs. Group j is measure j, and group m holds the slacks of none."""
        lp, loads = self.lp, self.loads
        measures, targets = lp.demand.shape
        references = None if lp.has_dummies else self._reference_nodes
        self.kkt = KktSystem(
            lp.arcs, lp.bounds, lp.measure_weights, targets, loads, references, self._threads
        )
        # After the arcs come arrays that have one row for each measure. These are the lengths of their rows.
        widths = np.append([targets, targets], np.full(loads.per_load, len(loads.base)))
        row_ends = lp.arc_bounds[-1] + np.cumsum(np.repeat(widths, measures))
        self.segments = Segments(
            ends=np.concatenate([lp.arc_bounds, row_ends, [len(self.x)]]),
            group=np.append(np.tile(np.arange(measures), 1 + len(widths)), measures),
        )

    def replace_arcs(
        self, lp: RestrictedLp, flows: Floats, reduced_costs: Floats, dual_residual: Floats
    ) -> None:
        """Go on with other arcs on the same points, and these values on them."""
        count = len(self.lp.node)
        self.x = np.concatenate([flows, self.x[count:]])
        self.z = np.concatenate([reduced_costs, self.z[count:]])
        self.lp = lp
        self.dual_residual = dual_residual
        self._prepare()

    def parts(self, vector: Floats) -> Parts:
        """Divide ``x``, ``z`` or an array like them."""
        arcs = len(self.lp.node)
        end = arcs + 2 * self.potentials.size
        return Parts(vector[:arcs], vector[arcs:end].reshape(2, *self.potentials.shape), vector[end:])

    def gap(self) -> float:
        """Estimate the duality gap, as if the iterate were feasible and all measures weighed 1 / m."""
        return self.mean_product() * len(self.x) / len(self.potentials)

    def dual_error(self) -> float:
        """Estimate what the dual value loses through the residuals of the load set's dual equations."""
        return self.loads.dual_error(self.parts(self.x).loads, self.parts(self.z).loads, self.potentials)

    def potentials_after(self, direction: Direction | None) -> Floats:
        """Return ``g`` after a step, if one is given, less the multiplier of the sum of the weights."""
        potentials = self.potentials - self.loads.sum_multiplier
        if direction is not None:
            change = direction.change
            potentials += direction.lengths[1].min() * (change.potentials - change.sum_multiplier)
        return potentials

    def _factorise(self) -> None:
        ratios = self.parts(self.x / self.z)
        block = self.loads.linearise(self.parts(self.x).loads, self.parts(self.z).loads)
        self.kkt.factorise(ratios.arcs, ratios.artificial.sum(axis=0), block)

    def _direction(self, products: Floats) -> Direction:
        lp = self.lp
        dx = _values_at_fixed_duals(self.x, self.z, self.dual_residual, products)
        values = self.parts(dx)
        rhs = self.loads.rhs(
            self.parts(self.x).loads, self.parts(self.z).loads, values.loads, self.potentials
        )
        demand = lp.demand - values.artificial[0] + values.artificial[1]
        change, arc_changes = self.kkt.solve(values.arcs, lp.mass, demand, rhs)

        dz = np.empty(len(self.z))
        of_dz = self.parts(dz)
        of_dz.artificial[0] = -change.potentials
        of_dz.artificial[1] = change.potentials
        of_dz.loads[:] = self.loads.multiplier_changes(change)
        _complete_direction(self.x, self.z, self.dual_residual, arc_changes, dx, dz)

        lengths = self.longest_steps(dx, dz)
        limits = lengths.min(axis=1) * [_LENGTH_RATIO, 1.0 if self.has_common_dual_length else _LENGTH_RATIO]
        # Group m takes the mean step of the measures, so no measure may go further than that group can.
        np.minimum(lengths, np.minimum(limits, lengths[:, -1])[:, None], out=lengths)
        lengths[:, -1] = (lengths[:, :-1] * lp.measure_weights).sum(axis=1)
        return Direction(dx, dz, change, lengths)

    def _moved(self, change: Change, lengths: Floats) -> None:
        dual_lengths = lengths[1, :-1]
        self.potentials += dual_lengths[:, None] * change.potentials
        self.dual_residual *= np.repeat(1 - dual_lengths, np.diff(self.lp.arc_bounds))
        self.loads.move(change, lengths[0, -1], lengths[1, -1])


@kernel
def _centred_flows(arcs: Arcs, mass: Floats, product: float) -> tuple[Floats, Floats]:
    """Return ``x`` and ``z = cost - u`` on the arcs, with ``x * z`` near the product and exact masses."""
    first, _, cost = arcs
    x, z = np.empty(len(cost)), np.empty(len(cost))
    for i in range(len(mass)):
        u = -product / mass[i]
        for iteration in range(_CENTRING_ITERATIONS + 1):
            total = 0.0
            slope = 0.0
            for e in range(first[i], first[i + 1]):
                z[e] = cost[e] - u
                x[e] = product / z[e]
                total += x[e]
                slope += x[e] / z[e]
            if iteration < _CENTRING_ITERATIONS:
                u -= (total / mass[i] - 1) * total / slope  # Newton's method on 1 / total = 1 / mass.
        for e in range(first[i], first[i + 1]):
            x[e] *= mass[i] / total
    return x, z


@kernel
def _values_at_fixed_duals(x: Floats, z: Floats, dual_residual: Floats, products: Floats) -> Floats:
    """Return what ``x + dx`` would be if ``u``, ``g`` and the load set's multipliers did not change."""
    values = np.empty(len(x))
    for e in range(len(dual_residual)):
        values[e] = (products[e] - x[e] * dual_residual[e]) / z[e]
    for e in range(np.uint64(len(dual_residual)), np.uint64(len(x))):
        values[e] = products[e] / z[e]
    return values


@kernel
def _complete_direction(
    x: Floats, z: Floats, dual_residual: Floats, arc_changes: Floats, dx: Floats, dz: Floats
) -> None:
    """Write ``dz`` on the arcs from ``du + dg``, and turn ``dx`` from the values above into the change."""
    for e in range(len(arc_changes)):
        dz[e] = dual_residual[e] - arc_changes[e]
        dx[e] += x[e] * (arc_changes[e] / z[e] - 1)
    for e in range(np.uint64(len(arc_changes)), np.uint64(len(x))):
        dx[e] -= x[e] * (dz[e] / z[e] + 1)
