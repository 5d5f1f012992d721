"""Equal loads in a primal-dual interior-point method: bounded weights ``low <= w <= high`` of a fixed sum.

There are m measures with the weights ``lam``, and every measure has the loads ``w``, of the shape (k,). A
weight is *free* if its limits differ. Each free weight has two slacks ``x``, and two multipliers ``z``, which
are stored flat and used in the shape (2, free weights). At a feasible iterate::

    x[0] = w - low        x[1] = high - w        price - t = (z[0] - z[1]) / m

An atom's *price* is ``sum_j lam[j] * g[j, s]``, for the potentials ``g``, and t is the multiplier of the sum
of the weights. The factor 1 / m is the mean of ``lam``, and so gives ``z`` the scale of one measure's reduced
costs. A Newton step to the products ``wanted * z`` changes the multipliers by::

    dz = (z / x) * (wanted - [w + dw - low, high - w - dw])

Putting this into the equation of the price leaves one equation in ``dg``, ``dw`` and ``dt`` for each atom.
With a ``LoadBlock`` B and a ``LoadRhs`` R, in which ``B.schur`` is inf for a weight that is not free::

    new L[j] - low = R.loads + dw        lam @ dg + B.schur * dw = R.shared + dt        sum(dw) = R.total

The solver adds the equations of the flows, and returns ``dg``, ``dw`` and ``dt`` as a ``Change``, in the
fields ``potentials``, ``shared`` and ``sum_multiplier``. The ``potentials`` that it passes are changes from
the first ones. At the end it *projects* a nearly optimal iterate onto the equations, by weighted least
squares of the same form. ``lp/barrier.py`` documents each method.
"""

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.lp.barrier import Change, LoadBlock, LoadRhs
from metricwb.lp.constraints.equal.polytope import EqualPolytope
from metricwb.lp.tolerances import LEAST_FLOW

# Tuned. A weight starts inside its limits by the lesser of these fractions:
_INSET_OF_RANGE = 0.25  # of high - low,
_INSET_OF_MEAN = 0.1  # and of the mean of w - low.


class WeightVariables:
    """The ``LoadVariables`` of equal loads. The weights are the variables that the measures share.

    Loads are measured from ``base``, which is ``low``. No slack belongs to one measure's load, so
    ``per_load`` is 0. ``product`` is the wanted ``x * z`` at the start.
    """

    base: Floats
    per_load = 0
    has_fixed_sum = True

    def __init__(self, polytope: EqualPolytope, first_potentials: Floats) -> None:
        atoms, total = polytope.atoms, polytope.total
        if polytope.limits is None:  # The upper limit is one that no weight can reach.
            low, high = np.zeros(atoms), np.full(atoms, 2 * total)
        else:
            low, high = polytope.limits.low, polytope.limits.high
        self.base = low
        self.sum_multiplier = 0.0
        self._free = np.flatnonzero(high - low > LEAST_FLOW)
        self.is_coupled = len(self._free) > 0
        self._range = (high - low)[self._free]
        self._total_above_low = total - low.sum()
        self._measure_weights = polytope.measure_weights
        self._measures = len(polytope.measure_weights)
        self._first_prices = polytope.prices(first_potentials)
        self._coupling = np.ones((self._measures, atoms))

    def first_loads(self, arrived: Floats) -> Floats:
        mean = self._total_above_low / max(len(self._free), 1)
        inset = np.minimum(_INSET_OF_RANGE * self._range, _INSET_OF_MEAN * mean)
        weights = (self._measure_weights @ arrived)[self._free]
        return self._on_all_atoms(np.clip(weights, inset, self._range - inset))

    def first_variables(self, loads: Floats, product: float, typical_flow: float) -> tuple[Floats, Floats]:
        x = np.array([loads[self._free], self._range - loads[self._free]])
        difference = self._measures * self._first_prices[self._free]
        z = np.maximum([difference, -difference], 0) + product / x
        return x.ravel(), z.ravel()

    def linearise(self, x: Floats, z: Floats) -> LoadBlock:
        self._z_over_x = (z / x).reshape(2, -1)
        return self._block(self._z_over_x.sum(axis=0) / self._measures)

    def rhs(self, x: Floats, z: Floats, wanted: Floats, potentials: Floats) -> LoadRhs:
        above_low = x[: len(self._free)]
        self._dz_at_fixed_weights = self._z_over_x * (
            wanted.reshape(2, -1) - [above_low, self._range - above_low]
        )
        residual = self._dual_residual(z.reshape(2, -1) + self._dz_at_fixed_weights, potentials)
        return LoadRhs(
            loads=self._on_all_atoms(above_low),
            shared=self._on_all_atoms(residual),
            total=self._total_above_low - above_low.sum(),
        )

    def multiplier_changes(self, change: Change) -> Floats:
        dw = change.shared[self._free]
        return np.ravel(self._dz_at_fixed_weights - self._z_over_x * np.array([dw, -dw]))

    def move(self, change: Change, primal: float, dual: float) -> None:
        self.sum_multiplier += dual * change.sum_multiplier

    def dual_error(self, x: Floats, z: Floats, potentials: Floats) -> float:
        residual = self._dual_residual(z.reshape(2, -1), potentials)
        return float(np.sum(x[: len(self._free)] * np.abs(residual)))

    def begin_projection(self, slacks: Floats, predicted: Change, least_flow: float) -> LoadBlock:
        """A weight may move in proportion to its lesser slack, so one at a limit stays there."""
        slacks = slacks.reshape(2, -1)
        self._projected = np.where(slacks[1] > 0, slacks[0], self._range)  # This is w - low.
        with np.errstate(divide="ignore"):
            return self._block(1 / (self._measures * slacks.min(axis=0)))

    def projection_rhs(self, change: Change | None) -> tuple[LoadRhs, float]:
        if change is not None:
            self._projected = np.clip(self._projected + change.shared[self._free], 0.0, self._range)
        lacking = self._total_above_low - self._projected.sum()
        return LoadRhs(self._on_all_atoms(self._projected), np.zeros(len(self.base)), lacking), 0.0

    def _dual_residual(self, z: Floats, potentials: Floats) -> Floats:
        """Return ``(z[0] - z[1]) / m - (price - t)`` for each free weight."""
        prices = self._first_prices + self._measure_weights @ potentials[:, : len(self.base)]
        return np.asarray((z[0] - z[1]) / self._measures - (prices[self._free] - self.sum_multiplier))

    def _block(self, schur: Floats) -> LoadBlock:
        return LoadBlock(0.0, self._coupling, self._on_all_atoms(schur, others=np.inf))

    def _on_all_atoms(self, of_free: Floats, others: float = 0.0) -> Floats:
        values = np.full(len(self.base), others)
        values[self._free] = of_free
        return values
