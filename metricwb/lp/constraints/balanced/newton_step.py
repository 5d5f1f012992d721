"""One damped Newton step where the loads may differ: the top of a quadratic model plus the loads' term.

A few interior-point steps come near that top. Guessing which loads are at an end of their band would cycle
where the bands are narrow. A last proximal step makes the loads the cheapest under the new potentials.
"""

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.lp.barrier import Change
from metricwb.lp.constraints.balanced.barrier import BandVariables
from metricwb.lp.constraints.balanced.polytope import BalancedPolytope
from metricwb.lp.inverse import RIDGE, invert_each
from metricwb.lp.tolerances import MASS_ROUNDING

# All tuned.
_MOST_STEPS = 30
_ERROR = 0.05  # The share of the model's gain, and of the first residual, that may be left.
_TO_BOUNDARY = 0.98


def balanced_step(
    permitted: BalancedPolytope,
    potentials: Floats,
    loads: Floats,
    residual: Floats,
    curvature: Floats,
    radii: Floats,
) -> tuple[Floats, Floats]:
    """Return the change of potentials, and loads that are the cheapest under the changed ones."""
    atoms, stake = permitted.atoms, _stakes(permitted, potentials[:, : permitted.atoms], loads, residual)
    curvature = curvature.copy()
    diagonal = np.einsum("jss->js", curvature)
    diagonal += RIDGE * diagonal + stake / radii
    mass = -residual  # Less the budget, for the outliers' target.
    mass[:, :atoms] += loads
    model = _Model(permitted, potentials, mass, curvature)
    # A load may also change with its neighbours', but by no more than its potential moves within its radius.
    # With more room, the barrier would drive the potentials of an empty atom far beyond that radius.
    errors = np.minimum(stake + stake.mean(axis=1, keepdims=True), diagonal * radii)
    near = model.top(loads, errors[:, :atoms])
    # Rounding can ruin the interior-point steps. A proximal step from here always gains.
    _, step, aim = max(
        (model.proximal(start, loads) for start in (0 * near, near)), key=lambda trial: trial[0]
    )
    return step, aim


def _stakes(permitted: BalancedPolytope, potentials: Floats, loads: Floats, residual: Floats) -> Floats:
    """Return the mass at stake for each potential. One that is not 0 stands for an end of the band."""
    lowest = np.maximum(permitted.balance * loads.max(axis=0), permitted.low)
    ends = np.where(
        potentials > 0, lowest, np.where(potentials < 0, permitted.tops(loads.min(axis=0)), loads)
    )
    stake = np.abs(residual)
    own = stake[:, : permitted.atoms]
    own[:] = np.maximum(
        np.maximum(own, permitted.measure_weights @ own), np.minimum(np.abs(ends - loads), loads)
    )
    return stake + MASS_ROUNDING


class _Model:
    """Each measure brings ``mass + curvature @ step`` to the targets."""

    def __init__(
        self, permitted: BalancedPolytope, potentials: Floats, mass: Floats, curvature: Floats
    ) -> None:
        self._bands, self._mass, self._curvature = BandVariables(permitted, potentials), mass, curvature
        self._atoms, self._shares = permitted.atoms, permitted.measure_weights
        self._permitted, self._potentials = permitted, potentials

    def mass_after(self, step: Floats) -> Floats:
        return np.asarray(self._mass + np.einsum("jsu,ju->js", self._curvature, step))

    def proximal(self, step: Floats, loads: Floats) -> tuple[float, Floats, Floats]:
        """Go on from a step. Return the model's value, less a constant, the whole step, and its loads."""
        atoms, own = self._atoms, self._potentials[:, : self._atoms]
        # Twice its diagonal exceeds a graph Laplacian, so a step in this metric never falls.
        metric, short = 2 * np.einsum("jss->js", self._curvature), -self.mass_after(step)
        wanted = -(short + metric * (self._potentials + step))[:, :atoms]
        aim = self._permitted.projection(
            wanted, self._shares[:, None] / metric[:, :atoms], loads.min(axis=0)
        ).loads
        short[:, :atoms] += aim
        step = step + short / metric
        step[:, :atoms] = np.where(aim == wanted, -own, step[:, :atoms])
        gains = -step * (self._mass + self.mass_after(step)) / 2
        gains[:, :atoms] += aim * step[:, :atoms] + (aim - loads) * own
        return float(self._shares @ gains.sum(axis=1)), step, aim

    def top(self, loads: Floats, errors: Floats) -> Floats:
        """Follow the central path from these loads, which are wrong by about ``errors``. Return the step."""
        bands, step, unmet = self._bands, np.zeros(self._mass.shape), 1.0
        travel = errors / np.einsum("jss->js", self._curvature)[:, : self._atoms]
        x, z = bands.around(bands.first_loads(loads), errors, travel)
        first = x * z  # Each product falls in proportion to its first, as their scales may lie far apart.
        shares = np.tile(np.repeat(self._shares, self._atoms), bands.of_each_measure)
        for _ in range(_MOST_STEPS):
            self._factorise(x, z)
            _, dx, dz, length = self._direction(x, z, step, 0 * x)
            now, ahead = np.mean(x * z / first), np.mean((x + length * dx) * (z + length * dz) / first)
            change, dx, dz, length = self._direction(x, z, step, first * ahead**2 / now - length * dx * dz)
            length = min(1.0, _TO_BOUNDARY * length)
            x, z, step = x + length * dx, z + length * dz, step + length * change.potentials
            bands.move(change, length, length)
            unmet *= 1 - length
            gain = self._shares @ (step * (self.mass_after(step) - self._mass)).sum(axis=1)
            if unmet <= _ERROR and shares @ (x * z) <= _ERROR * gain:
                break
        return step

    def _factorise(self, x: Floats, z: Floats) -> None:
        atoms, (ground, self._rates, resistance) = self._atoms, self._bands.elasticity(x, z)
        self._inverses = self._curvature.copy()
        np.einsum("jss->js", self._inverses)[:, :atoms] += ground
        invert_each(self._inverses)
        self._coupling = np.zeros((atoms, atoms))
        if self._bands.is_coupled:
            weighed = self._shares[:, None] * self._rates
            self._coupling += np.einsum(
                "js,jsu,ju->su", weighed, self._inverses[:, :atoms, :atoms], self._rates
            )
            self._coupling += np.diag(resistance + RIDGE**2 * self._coupling.diagonal())
            invert_each(self._coupling[None])

    def _direction(
        self, x: Floats, z: Floats, step: Floats, products: Floats
    ) -> tuple[Change, Floats, Floats, float]:
        """Aim at these products. Add the changes of the variables, and how far they stay positive."""
        atoms, pull, residual = (
            self._atoms,
            self._bands.pull(x, z, products / z, step),
            -self.mass_after(step),
        )
        residual[:, :atoms] += pull.loads
        own = np.einsum("jsu,ju->js", self._inverses, residual)
        floors = self._coupling @ (pull.at_atoms - self._shares @ (self._rates * own[:, :atoms]))
        own += np.einsum("jsu,ju->js", self._inverses[:, :, :atoms], self._rates * floors)
        change = Change(np.empty(0), own, floors, 0.0)
        dz = self._bands.dual_steps(change)
        dx = (products - x * dz) / z - x
        return change, dx, dz, 1 / max(float((-dx / x).max()), float((-dz / z).max()), _TO_BOUNDARY)
