"""The variables of the interior-point method that stand for loads within bands."""

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.lp.barrier import Change, Elasticity, Pull
from metricwb.lp.constraints.balanced.polytope import BalancedPolytope


class BandVariables:
    """The :class:`LoadVariables` of balanced loads: the slacks ``sigma * load + tau * floor + offset >= 0``.

    They lie by inequality, measure and atom. The loads are eliminated, and the floors are free variables.
    A potential is the sum of ``sigma * z`` over its inequalities, and a floor's price that of ``tau * z``.
    """

    is_anchored, level = False, 0.0

    def __init__(self, permitted: BalancedPolytope, origin: Floats) -> None:
        """``origin`` holds the potentials that were taken from the costs."""
        self._permitted, self._origin, balance = permitted, origin[:, : permitted.atoms], permitted.balance
        inequalities = [
            *[(1.0, -1.0, 0.0), (-balance, 1.0, 0.0)] * (balance > 0),
            *[(1.0, 0.0, -permitted.low)] * bool(permitted.low.any()),
            *[(-1.0, 0.0, permitted.ceiling)]
            * bool(permitted.ceiling.min() < permitted.total or not balance),
        ]
        sigma, tau, offsets = zip(*inequalities, strict=True)
        self._sigma, self._tau = (np.reshape(each, (-1, 1, 1)) for each in (sigma, tau))
        self._offsets = np.array([np.broadcast_to(offset, self._origin.shape) for offset in offsets])
        self._crossed = np.outer(tau, sigma) - np.outer(sigma, tau)
        self.base, self._floors = np.zeros((2, permitted.atoms))
        self.of_each_measure, self.is_coupled = len(sigma), balance > 0

    def first_loads(self, arrived: Floats) -> Floats:
        permitted, mean = self._permitted, self._permitted.measure_weights @ arrived
        stiffness = np.outer(permitted.measure_weights, np.ones(permitted.atoms))
        loads, self._floors, _ = permitted.projection(arrived, stiffness, mean)
        return loads

    def first_variables(self, loads: Floats, product: float, typical: float) -> tuple[Floats, Floats]:
        slacks, multipliers = self._at_origin(loads)
        x = slacks + product / (multipliers + product / typical)
        return x.ravel(), (multipliers + product / x).ravel()

    def around(self, loads: Floats, errors: Floats, travel: Floats) -> tuple[Floats, Floats]:
        """Return ``x`` and ``z`` with room for these errors of the loads and travel of the potentials."""
        slacks, multipliers = self._at_origin(loads)
        multipliers += travel * errors / (slacks + errors)
        if self.is_coupled:  # A floor that would rather fall is held from both sides.
            price, balance = (
                -self._permitted.measure_weights @ (self._tau * multipliers).sum(axis=0),
                self._permitted.balance,
            )
            multipliers[:2] += np.reshape([balance, 1.0], (2, 1, 1)) * price.clip(0) / (1 - balance)
        return (slacks + errors).ravel(), multipliers.ravel()

    def _at_origin(self, loads: Floats) -> tuple[Floats, Floats]:
        """Return the slacks, and as the multiplier of the nearest inequality on its side, each potential."""
        slacks = np.maximum(self._sigma * loads + self._tau * self._floors + self._offsets, 0.0)
        apart = np.where(self._sigma * self._origin > 0, slacks / np.abs(self._sigma), np.inf)
        is_nearest = (np.arange(len(apart))[:, None, None] == apart.argmin(axis=0)) & (apart < np.inf)
        return slacks, is_nearest * self._origin / self._sigma

    def elasticity(self, x: Floats, z: Floats) -> Elasticity:
        self._stiffness = stiffness = (z / x).reshape(self._offsets.shape)
        self._give = 1 / (self._sigma**2 * stiffness).sum(axis=0)
        # What each multiplier loses as its floor rises. This form has no differences of large numbers.
        self._by_floor = stiffness * self._give * np.tensordot(self._crossed, self._sigma * stiffness, 1)
        resistance = self._permitted.measure_weights @ (self._tau * self._by_floor).sum(axis=0)
        rates = -self._give * (self._sigma * self._tau * stiffness).sum(axis=0)
        return Elasticity(
            self._give, rates, resistance if self.is_coupled else np.full(len(resistance), np.inf)
        )

    def pull(self, x: Floats, z: Floats, reached: Floats, potentials: Floats) -> Pull:
        multipliers = z.reshape(self._offsets.shape)
        return self._pull(
            reached.reshape(multipliers.shape), multipliers, self._errors(multipliers, potentials)
        )

    def dual_steps(self, change: Change) -> Floats:
        by_potential = self._sigma * self._stiffness * self._give * change.potentials[:, : len(self.base)]
        return np.ravel(self._kept + by_potential - self._by_floor * change.weights)

    def move(self, change: Change, primal: float, dual: float) -> None:
        self._floors = self._floors + primal * change.weights

    def price_error(self, x: Floats, z: Floats, potentials: Floats) -> float:
        shares, multipliers = self._permitted.measure_weights, z.reshape(self._offsets.shape)
        loads = (x[: self._origin.size].reshape(self._origin.shape) - self._offsets[0]) / self._sigma[0]
        errors = shares @ np.abs((loads + self._floors) * self._errors(multipliers, potentials))
        return float(np.sum(errors + np.abs(self._floors * (shares @ (self._tau * multipliers).sum(axis=0)))))

    def pin(self, values: Floats, predicted: Change, leak: float) -> Elasticity:
        self._pinned, self._pinned_floors = (
            values.reshape(self._offsets.shape),
            self._floors + predicted.weights,
        )
        return self.elasticity(np.maximum(values, leak), np.ones(len(values)))

    def pinned(self, change: Change | None) -> tuple[Pull, float]:
        if change is not None:
            slacks = self._pinned - self.dual_steps(change).reshape(self._pinned.shape) / self._stiffness
            self._pinned = np.where(self._pinned > 0, np.maximum(slacks, 0.0), 0.0)
            self._pinned_floors = self._pinned_floors + change.weights
        pull = self._pull(self._pinned, np.zeros(self._pinned.shape), 0.0, self._pinned_floors)
        return pull, float(np.abs(self._kept / self._stiffness).max())

    def _errors(self, multipliers: Floats, potentials: Floats) -> Floats:
        """Return by how much the multipliers exceed the potentials that they should add up to."""
        return np.asarray(
            (self._sigma * multipliers).sum(axis=0) - self._origin - potentials[:, : len(self.base)]
        )

    def _pull(
        self, reached: Floats, multipliers: Floats, errors: Floats | float, floors: Floats | None = None
    ) -> Pull:
        sigma, stiffness = self._sigma, self._stiffness
        wanted = (reached - self._tau * (self._floors if floors is None else floors) - self._offsets) / sigma
        forces = sigma**2 * stiffness
        # Each inequality wants a load of its own. Their differences are taken first, as they may be tiny.
        apart = np.array([((own - wanted) * forces).sum(axis=0) for own in wanted])
        self._kept = sigma * stiffness * self._give * (apart - errors)
        prices = self._permitted.measure_weights @ (self._tau * (multipliers + self._kept)).sum(axis=0)
        return Pull(self._give * ((forces * wanted).sum(axis=0) + errors), prices, 0.0)
