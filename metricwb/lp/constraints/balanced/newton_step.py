"""A Levenberg-Marquardt step on the smoothed dual under balanced loads, as an inexact quadratic program.

There are m measures with the weights ``lam``, and k atoms. The potentials ``g`` and their change ``dg`` have
the shape (m, targets). The *smoothed dual* is the dual of the outlier LP with a soft minimum over each
point's targets, so the mass that arrives is differentiable in ``g``. Its linear *model* says that measure j
sends the mass ``surplus[j] + H[j] @ dg[j]`` to the targets, where the outlier target counts only what exceeds
its budget. ``H[j]`` is the curvature, a graph Laplacian on the targets, plus a diagonal damping. The step
solves::

    maximise over dg:   sum_j lam[j] * (-surplus[j] @ dg[j] - dg[j] @ H[j] @ dg[j] / 2)
                        + min over feasible loads L of  sum_js lam[j] * L[j, s] * (g + dg)[j, s]

The feasible loads of an atom form a *band*: each is at least ``balance`` times the largest, and lies between
a lower limit ``low`` and a ``ceiling``. A positive potential holds its load at the bottom of the band, and a
negative one at the top. Guessing which loads those are can cycle when bands are narrow. So a few iterations
of the interior-point method come near the maximum. One proximal gradient step follows, after which the loads
attain the minimum above exactly.

The damping of a potential is the mass that may have to move there, over the potential's trust-region radius,
which ``radii`` (m, targets) holds.
"""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.lp.barrier import Change
from metricwb.lp.central_path import CentralPath, Direction, Segments
from metricwb.lp.constraints.balanced.barrier import BandVariables
from metricwb.lp.constraints.balanced.polytope import BalancedPolytope
from metricwb.lp.inverse import RIDGE, invert_each
from metricwb.lp.tolerances import MASS_ROUNDING

_MOST_ITERATIONS = 30  # Tuned: of the interior-point method.
_INEXACTNESS = 0.05  # Tuned: the fraction of the first infeasibility, and of the gain, that may be left.


class _Model(NamedTuple):
    """The quadratic program. ``surplus`` has the shape (m, targets), and ``hessian`` is ``H``."""

    polytope: BalancedPolytope
    potentials: Floats
    surplus: Floats
    hessian: Floats

    def surplus_after(self, step: Floats) -> Floats:
        return np.asarray(self.surplus + np.einsum("jsu,ju->js", self.hessian, step))


class _Trial(NamedTuple):
    """A step, its loads, and its value in the quadratic program, less a constant."""

    step: Floats
    loads: Floats
    value: float


def balanced_step(
    polytope: BalancedPolytope,
    potentials: Floats,
    loads: Floats,
    residual: Floats,
    curvature: Floats,
    radii: Floats,
) -> tuple[Floats, Floats]:
    """Return ``dg`` and its loads (m, k).

    ``residual`` (m, targets) holds the present loads, and the outlier budget, less the mass that arrives.
    """
    atoms = polytope.atoms
    moving = _mass_to_move(polytope, potentials[:, :atoms], loads, residual)
    hessian = curvature.copy()
    diagonal = _diagonals(hessian)
    diagonal += RIDGE * diagonal + moving / radii
    surplus = -residual
    surplus[:, :atoms] += loads
    model = _Model(polytope, potentials, surplus, hessian)
    # A load may also change when other loads do, but not by more than its potential can bring about within
    # its radius. A larger estimate would let the potentials of an empty atom move far beyond their radius.
    load_errors = np.minimum(moving + moving.mean(axis=1, keepdims=True), diagonal * radii)
    near = _ModelPath(model, loads, load_errors[:, :atoms]).approximate_step()
    # Rounding errors can spoil that step. A proximal step from 0 never lowers the value.
    trials = [_proximal_step(model, start, loads) for start in (np.zeros(near.shape), near)]
    best = max(trials, key=lambda trial: trial.value)
    return best.step, best.loads


def _diagonals(matrices: Floats) -> Floats:
    """Return a writable view (m, side) of the diagonals."""
    return np.asarray(np.einsum("jss->js", matrices))


def _mass_to_move(polytope: BalancedPolytope, potentials: Floats, loads: Floats, residual: Floats) -> Floats:
    """Return (m, targets): the size of the residual, raised at the atoms to two other estimates.

    These are its mean over the measures, and the load's distance from the end of the band that the sign of
    its potential calls for. That distance counts up to the size of the load.
    """
    bottoms = np.maximum(polytope.balance * loads.max(axis=0), polytope.low)
    tops = polytope.tops(loads.min(axis=0))
    ends = np.where(potentials > 0, bottoms, np.where(potentials < 0, tops, loads))
    moving = np.abs(residual)
    at_atoms = moving[:, : polytope.atoms]
    np.maximum(at_atoms, polytope.measure_weights @ at_atoms, out=at_atoms)
    np.maximum(at_atoms, np.minimum(np.abs(ends - loads), loads), out=at_atoms)
    return moving + MASS_ROUNDING


def _proximal_step(model: _Model, start: Floats, present_loads: Floats) -> _Trial:
    """Maximise from ``start``, with ``H`` replaced by twice its diagonal.

    That is at least ``H``, so the value cannot fall. The new loads are a projection onto the load set.
    """
    polytope = model.polytope
    atoms, measure_weights = polytope.atoms, polytope.measure_weights
    of_atoms = model.potentials[:, :atoms]
    scaling = 2 * _diagonals(model.hessian)
    gradient = -model.surplus_after(start)
    unconstrained = -(gradient + scaling * (model.potentials + start))[:, :atoms]  # The loads at g + dg = 0.
    by_load = measure_weights[:, None] / scaling[:, :atoms]
    loads = polytope.projection(unconstrained, by_load, present_loads.min(axis=0)).loads
    gradient[:, :atoms] += loads
    step = start + gradient / scaling
    step[:, :atoms] = np.where(loads == unconstrained, -of_atoms, step[:, :atoms])  # Make g + dg exactly 0.
    values = -step * (model.surplus + model.surplus_after(step)) / 2
    values[:, :atoms] += loads * step[:, :atoms] + (loads - present_loads) * of_atoms
    return _Trial(step, loads, float(measure_weights @ values.sum(axis=1)))


class _ModelPath(CentralPath):
    """Mehrotra's method on the quadratic program, with one step length for all variables.

    ``BandVariables`` writes the bands as inequalities, with one auxiliary *floor* for each atom, and reduces
    their Newton equations to a diagonal term for each load, a ``coupling`` of the load to its floor, and a
    ``schur`` term for each floor (``lp/barrier.py``). The floor lies at or below the atom's loads. Here ``z``
    holds their multipliers. ``x`` holds their slacks, each divided by its first product with its multiplier.
    So all products start at 1 and fall together, however far apart the scales of the loads are.
    """

    def __init__(self, model: _Model, loads: Floats, load_errors: Floats) -> None:
        """Start at ``dg = 0``, from loads (m, k) that are wrong by about ``load_errors``."""
        self._model = model
        self._atoms = model.polytope.atoms
        self._measure_weights = model.polytope.measure_weights
        self._bands = BandVariables(model.polytope, model.potentials)
        self._step = np.zeros(model.surplus.shape)
        self._infeasibility = 1.0  # As a fraction of the first.
        potential_errors = load_errors / _diagonals(model.hessian)[:, : self._atoms]
        slacks, self.z = self._bands.variables_near(
            self._bands.first_loads(loads), load_errors, potential_errors
        )
        self._first_products = slacks * self.z
        self.x = 1 / self.z
        self.segments = Segments(np.array([0, len(self.x)]), np.zeros(1, np.int64))

    def approximate_step(self) -> Floats:
        """Iterate until the infeasibility is small, and the duality gap is small beside the gain."""
        for _ in range(_MOST_ITERATIONS):
            if not self.advance(self.predict()):
                break
            moved = self._model.surplus_after(self._step) - self._model.surplus
            gain = self._measure_weights @ (self._step * moved).sum(axis=1)
            products = (self._slacks() * self.z).reshape(-1, len(self._step), self._atoms)
            gap = self._measure_weights @ products.sum(axis=(0, 2))
            if self._infeasibility <= _INEXACTNESS and gap <= _INEXACTNESS * gain:
                break
        return self._step

    def _slacks(self) -> Floats:
        return self.x * self._first_products

    def _factorise(self) -> None:
        """Invert each measure's matrix, and then the Schur complement on the floors."""
        atoms = self._atoms
        block = self._bands.linearise(self._slacks(), self.z)
        self._coupling = block.coupling
        self._inverses = self._model.hessian.copy()
        _diagonals(self._inverses)[:, :atoms] += block.diagonal
        invert_each(self._inverses)
        self._schur_inverse = np.zeros((atoms, atoms))
        if self._bands.is_coupled:
            weighted = self._measure_weights[:, None] * block.coupling
            schur = np.einsum("js,jsu,ju->su", weighted, self._inverses[:, :atoms, :atoms], block.coupling)
            self._schur_inverse += schur + np.diag(block.schur + RIDGE**2 * schur.diagonal())
            invert_each(self._schur_inverse[None])

    def _direction(self, products: Floats) -> Direction:
        atoms, x, z = self._atoms, self.x, self.z
        rhs = self._bands.rhs(self._slacks(), z, self._first_products * products / z, self._step)
        residual = -self._model.surplus_after(self._step)
        residual[:, :atoms] += rhs.loads
        potentials = np.einsum("jsu,ju->js", self._inverses, residual)
        at_fixed_floors = self._measure_weights @ (self._coupling * potentials[:, :atoms])
        floors = self._schur_inverse @ (rhs.shared - at_fixed_floors)
        potentials += np.einsum("jsu,ju->js", self._inverses[:, :, :atoms], self._coupling * floors)
        change = Change(potentials, floors, 0.0)
        dz = self._bands.multiplier_changes(change)
        dx = (products - x * dz) / z - x
        return Direction(dx, dz, change, np.full((2, 1), self.longest_steps(dx, dz).min()))

    def _moved(self, change: Change, lengths: Floats) -> None:
        length = float(lengths[0, 0])
        self._step = self._step + length * change.potentials
        self._bands.move(change, length, length)
        self._infeasibility *= 1 - length
