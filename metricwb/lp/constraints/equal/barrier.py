"""The variables of the interior-point method that stand for equal loads."""

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.lp.barrier import Change, Elasticity, Pull
from metricwb.lp.constraints.equal.polytope import EqualPolytope
from metricwb.lp.tolerances import LEAST_FLOW

_INSET, _INSET_OF_MEAN = (
    0.25,
    0.1,
)  # Tuned: how far inside its limits a weight starts: of its room, of the mean.


class WeightVariables:
    """The :class:`LoadVariables` of weights: each free one's distance from its lower and its upper limit."""

    base: Floats
    of_each_measure, is_anchored = 0, True

    def __init__(self, permitted: EqualPolytope, origin: Floats) -> None:
        """``origin`` holds the potentials that were taken from the costs."""
        atoms, total, self._shares = permitted.atoms, permitted.total, permitted.measure_weights
        self.base, high, _ = permitted.limits or (np.zeros(atoms), np.full(atoms, 2 * total), total)
        self._free = np.flatnonzero(high - self.base > LEAST_FLOW)
        self._room, self._spread = (high - self.base)[self._free], total - self.base.sum()
        self._first_prices, self.level = permitted.prices(origin), 0.0
        self._share = 1 / len(self._shares)  # It makes a weight count as much as an arc.
        self._rates = np.ones((len(self._shares), atoms))
        self.is_coupled = len(self._free) > 0

    def first_loads(self, arrived: Floats) -> Floats:
        inset = np.minimum(_INSET * self._room, _INSET_OF_MEAN * self._spread / max(len(self._free), 1))
        return self._on_atoms(np.clip((self._shares @ arrived)[self._free], inset, self._room - inset))

    def first_variables(self, loads: Floats, product: float, typical: float) -> tuple[Floats, Floats]:
        distances = np.array([loads[self._free], self._room - loads[self._free]])
        prices = self._first_prices[self._free] / self._share
        return distances.ravel(), (np.maximum([prices, -prices], 0) + product / distances).ravel()

    def elasticity(self, x: Floats, z: Floats) -> Elasticity:
        self._mobility = (x / z).reshape(2, -1)
        return self._elasticity(self._share * (1 / self._mobility).sum(axis=0))

    def pull(self, x: Floats, z: Floats, reached: Floats, potentials: Floats) -> Pull:
        rises, pulls = x[: len(self._free)], z.reshape(2, -1)
        # A weight's two pulls differ by its price. Their changes are written in terms of its own.
        self._kept = (reached.reshape(2, -1) - [rises, self._room - rises]) / self._mobility
        forces = self._share * (pulls[0] - pulls[1] + self._kept[0] - self._kept[1]) - self._prices(
            potentials
        )
        return Pull(self._on_atoms(rises), self._on_atoms(forces), self._spread - rises.sum())

    def dual_steps(self, change: Change) -> Floats:
        rises = change.weights[self._free]
        return np.ravel(self._kept - np.array([rises, -rises]) / self._mobility)

    def move(self, change: Change, primal: float, dual: float) -> None:
        self.level += dual * change.level

    def price_error(self, x: Floats, z: Floats, potentials: Floats) -> float:
        pulls = z.reshape(2, -1)
        errors = self._prices(potentials) - self._share * (pulls[0] - pulls[1])
        return float(np.sum(x[: len(self._free)] * np.abs(errors)))

    def pin(self, values: Floats, predicted: Change, leak: float) -> Elasticity:
        distances = values.reshape(2, -1)
        self._pinned = np.where(distances[1] > 0, distances[0], self._room)
        with np.errstate(divide="ignore"):
            return self._elasticity(1 / (len(self._shares) * distances.min(axis=0)))

    def pinned(self, change: Change | None) -> tuple[Pull, float]:
        if change is not None:
            self._pinned = np.clip(self._pinned + change.weights[self._free], 0.0, self._room)
        rises = self._pinned
        return Pull(self._on_atoms(rises), np.zeros(len(self.base)), self._spread - rises.sum()), 0.0

    def _prices(self, potentials: Floats) -> Floats:
        """Return the price of each free weight, less the level."""
        prices: Floats = self._first_prices + self._shares @ potentials[:, : len(self.base)]
        return prices[self._free] - self.level

    def _elasticity(self, resistance: Floats) -> Elasticity:
        return Elasticity(0.0, self._rates, self._on_atoms(resistance, np.inf))

    def _on_atoms(self, of_free: Floats, others: float = 0.0) -> Floats:
        spread = np.full(len(self.base), others)
        spread[self._free] = of_free
        return spread
