"""Balanced loads in a primal-dual interior-point method, with the loads eliminated from the Newton system.

There are m measures with the weights ``lam``, and k atoms. Each atom has a *floor* ``f[s]``, a variable
without bounds. Each load ``L[j, s]`` obeys up to four inequalities, numbered q::

    x[q] = a[q] * L + b[q] * f + offset[q] >= 0

They are ``f <= L``, ``balance * L <= f``, ``low <= L`` and ``L <= ceiling``, where ``low`` (k,) and
``ceiling`` (m, k) come from the weight limits and capacities. The first two keep an atom's loads in a *band*.
The slacks ``x`` and their multipliers ``z`` are stored flat, and used in the shape (inequalities, m, k). With
the potentials ``g``, the dual equations of the loads and of the floors are::

    sum_q a[q] * z[q] = g                sum_j lam[j] * sum_q b[q] * z[q, j] = 0

With ``d = z / x``, a Newton step to the products ``wanted * z`` changes the multipliers by::

    dz[q] = d[q] * (wanted[q] - a[q] * (new L) - b[q] * (f + df) - offset[q])

The first dual equation then gives each new load in terms of ``dg`` and ``df``, and the second is left as one
equation for each atom. With a ``LoadBlock`` B and a ``LoadRhs`` R, they read::

    new L = R.loads + B.coupling * df - B.diagonal * dg
    lam @ (B.coupling * dg) + B.schur * df = R.shared

The solver adds the equations of the flows, and returns ``dg`` and ``df`` as a ``Change``, where ``df`` is
``shared``. Its ``potentials`` are changes from the first ones. At the end it *projects* a nearly optimal
iterate onto the equations, by weighted least squares of the same form. The entries of ``d`` span many orders
of magnitude, so the formulas avoid differences of large numbers.

A measure of negligible weight has no say in the floors, yet its loads must follow them. Where the other
measures leave a floor free, it would drift with every centring step, and that measure would never converge.
So if there is one, each step has a proximal term on the floors. This damps the step, and moves no optimum.
"""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.lp.barrier import Change, LoadBlock, LoadRhs
from metricwb.lp.constraints.balanced.polytope import BalancedPolytope

_LIGHT = 1e-4  # Tuned: the proximal term is used if a measure has less than this share of another's weight.
_PROXIMAL = 5e-4  # Tuned: its curvature, in units of the atom's largest multiplier over the mean load.


class _Inequality(NamedTuple):
    """``load * L + floor * f + offset >= 0``."""

    load: float
    floor: float
    offset: Floats | float = 0.0


def _inequalities(polytope: BalancedPolytope) -> list[_Inequality]:
    """Return those that can be tight, and at least one."""
    rows = []
    if polytope.balance > 0:
        rows.append(_Inequality(load=1.0, floor=-1.0))
        rows.append(_Inequality(load=-polytope.balance, floor=1.0))
    if polytope.low.any():
        rows.append(_Inequality(load=1.0, floor=0.0, offset=-polytope.low))
    if polytope.ceiling.min() < polytope.total or polytope.balance == 0:
        rows.append(_Inequality(load=-1.0, floor=0.0, offset=polytope.ceiling))
    return rows


class BandVariables:
    """The ``LoadVariables`` of balanced loads. The floors are the variables that the measures share.

    Loads are measured from ``base``, which is 0. Each has ``per_load`` slacks. No equation fixes the sum of
    the floors, so it has no multiplier. ``product`` is the wanted ``x * z`` at the start.
    """

    has_fixed_sum = False
    sum_multiplier = 0.0

    def __init__(self, polytope: BalancedPolytope, first_potentials: Floats) -> None:
        rows = _inequalities(polytope)
        self.base: Floats = np.zeros(polytope.atoms)
        self.per_load = len(rows)
        self.is_coupled = polytope.balance > 0
        self._polytope = polytope
        self._first_potentials = first_potentials[:, : polytope.atoms]
        self._shape = (len(rows), *self._first_potentials.shape)
        a = np.array([row.load for row in rows])
        b = np.array([row.floor for row in rows])
        self._a = a[:, None, None]
        self._b = b[:, None, None]
        self._determinants = np.outer(b, a) - np.outer(a, b)  # Of each pair of inequalities.
        self._offsets = np.array([np.broadcast_to(row.offset, self._shape[1:]) for row in rows])
        self._floors: Floats = np.zeros(polytope.atoms)
        weights = polytope.measure_weights
        has_light_measure = weights.min() < _LIGHT * weights.max()
        self._proximal = _PROXIMAL * polytope.atoms / polytope.total if has_light_measure else 0.0

    def first_loads(self, arrived: Floats) -> Floats:
        """Project onto the load set. This also sets the floors."""
        measure_weights = self._polytope.measure_weights
        by_load = np.outer(measure_weights, np.ones(self._polytope.atoms))
        loads, self._floors, _ = self._polytope.projection(arrived, by_load, measure_weights @ arrived)
        return loads

    def first_variables(self, loads: Floats, product: float, typical_flow: float) -> tuple[Floats, Floats]:
        slacks, multipliers = self._slacks_and_multipliers(loads)
        x = slacks + product / (multipliers + product / typical_flow)
        return x.ravel(), (multipliers + product / x).ravel()

    def variables_near(
        self, loads: Floats, load_errors: Floats, potential_errors: Floats
    ) -> tuple[Floats, Floats]:
        """Return positive ``x`` and ``z`` for a warm start, whose errors (m, k) have about these sizes."""
        slacks, multipliers = self._slacks_and_multipliers(loads)
        multipliers += potential_errors * load_errors / (slacks + load_errors)
        if self.is_coupled:
            # Where the floor's dual equation is negative, raise the first two multipliers to meet it. In the
            # ratio balance : 1 they leave the loads' dual equation as it is.
            balance = self._polytope.balance
            increase = np.maximum(-self._floor_residual(multipliers), 0.0) / (1 - balance)
            multipliers[0] += balance * increase
            multipliers[1] += increase
        return (slacks + load_errors).ravel(), multipliers.ravel()

    def _slacks_and_multipliers(self, loads: Floats) -> tuple[Floats, Floats]:
        """Each first potential becomes the multiplier of the tightest inequality that has its sign."""
        slacks = np.maximum(self._a * loads + self._b * self._floors + self._offsets, 0.0)
        distance = np.where(self._a * self._first_potentials > 0, slacks / np.abs(self._a), np.inf)
        numbers = np.arange(len(distance))[:, None, None]
        is_tightest = (numbers == distance.argmin(axis=0)) & (distance < np.inf)
        return slacks, np.where(is_tightest, self._first_potentials / self._a, 0.0)

    def linearise(self, x: Floats, z: Floats) -> LoadBlock:
        block = self._block(x, z)
        return block._replace(schur=block.schur + self._proximal * z.reshape(self._shape).max(axis=(0, 1)))

    def _block(self, x: Floats, z: Floats) -> LoadBlock:
        d = self._d = (z / x).reshape(self._shape)
        diagonal = self._diagonal = 1 / (self._a**2 * d).sum(axis=0)
        # The derivative of -dz by df, once the loads are eliminated.
        self._by_floor = d * diagonal * np.tensordot(self._determinants, self._a * d, 1)
        coupling = -diagonal * (self._a * self._b * d).sum(axis=0)
        schur = self._floor_residual(self._by_floor) if self.is_coupled else np.full(len(self.base), np.inf)
        return LoadBlock(diagonal, coupling, schur)

    def rhs(self, x: Floats, z: Floats, wanted: Floats, potentials: Floats) -> LoadRhs:
        z = z.reshape(self._shape)
        return self._rhs(wanted.reshape(self._shape), z, self._load_residual(z, potentials), self._floors)

    def _rhs(self, wanted: Floats, z: Floats, load_residual: Floats | float, floors: Floats) -> LoadRhs:
        # For each inequality, the load that would give it the wanted slack. The new load is a weighted mean.
        loads = (wanted - self._b * floors - self._offsets) / self._a
        weights = self._a**2 * self._d
        deviation = np.array([((own - loads) * weights).sum(axis=0) for own in loads])
        self._constant_dz = self._a * self._d * self._diagonal * (deviation - load_residual)
        new_loads = self._diagonal * ((weights * loads).sum(axis=0) + load_residual)
        return LoadRhs(new_loads, self._floor_residual(z + self._constant_dz), 0.0)

    def multiplier_changes(self, change: Change) -> Floats:
        by_potential = self._a * self._d * self._diagonal * change.potentials[:, : len(self.base)]
        return np.ravel(self._constant_dz + by_potential - self._by_floor * change.shared)

    def move(self, change: Change, primal: float, dual: float) -> None:
        self._floors = self._floors + primal * change.shared

    def dual_error(self, x: Floats, z: Floats, potentials: Floats) -> float:
        """Weigh the residual of each dual equation by about the size of its load or floor."""
        z = z.reshape(self._shape)
        loads = (x.reshape(self._shape)[0] - self._offsets[0]) / self._a[0] + self._floors
        of_loads = self._polytope.measure_weights @ np.abs(loads * self._load_residual(z, potentials))
        return float(np.sum(of_loads + np.abs(self._floors * self._floor_residual(z))))

    def begin_projection(self, slacks: Floats, predicted: Change, least_flow: float) -> LoadBlock:
        """With ``z = 1``, the Newton system changes each slack in proportion to its size."""
        self._projected_slacks = slacks.reshape(self._shape)
        self._projected_floors = self._floors + predicted.shared
        return self._block(np.maximum(slacks, least_flow), np.ones(len(slacks)))

    def projection_rhs(self, change: Change | None) -> tuple[LoadRhs, float]:
        if change is not None:
            slacks = self._projected_slacks - self.multiplier_changes(change).reshape(self._shape) / self._d
            self._projected_slacks = np.where(self._projected_slacks > 0, np.maximum(slacks, 0.0), 0.0)
            self._projected_floors = self._projected_floors + change.shared
        rhs = self._rhs(self._projected_slacks, np.zeros(self._shape), 0.0, self._projected_floors)
        return rhs, float(np.abs(self._constant_dz / self._d).max())

    def _load_residual(self, z: Floats, potentials: Floats) -> Floats:
        """Return (m, k): ``sum_q a[q] * z[q] - g``."""
        total = (self._a * z).sum(axis=0)
        return np.asarray(total - self._first_potentials - potentials[:, : len(self.base)])

    def _floor_residual(self, z: Floats) -> Floats:
        """Return (k,): the left side of the floors' dual equation."""
        return np.asarray(self._polytope.measure_weights @ (self._b * z).sum(axis=0))
