"""The paper's rule: every measure fills the same weights, in part with spare mass if there is any."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.base.compiled import kernel
from metricwb.solver.limits import WeightRange
from metricwb.solver.rule.linear import Linear


@dataclass(frozen=True, eq=False)
class EqualLoads:
    """Loads that are one row of weights for all measures.

    Potentials are measures by atoms, and any further column is ignored.

    Attributes:
        shares: Positive weights of the measures, summing to 1.
        total: The sum of the weights.
    """

    shares: Floats
    atoms: int
    total: float
    limits: WeightRange | None

    @property
    def is_priced(self) -> bool:
        """Whether the loads add a term to the dual value, even after :meth:`levelled`."""
        return self.limits is not None

    @property
    def is_void(self) -> bool:
        """Whether any loads of the right sum are permitted."""
        return self.limits is None and len(self.shares) == 1

    def nearest(self, arrived: Floats) -> Floats:
        """Return the mean mass that the measures bring to each atom, cut to its limits."""
        mean: Floats = self.shares @ arrived[:, : self.atoms]
        return mean if self.limits is None else np.clip(mean, self.limits.low, self.limits.high)

    def prices(self, potentials: Floats) -> Floats:
        """Return the share-weighted sum of each atom's potentials: what a unit of its weight adds."""
        return self.shares @ potentials[:, : self.atoms]

    def levelled(self, potentials: Floats) -> Floats:
        """Return potentials under which every atom has the price 0, as it must unless there are limits."""
        levelled = potentials.copy()
        if self.limits is None:
            levelled[:, : self.atoms] -= self.prices(potentials)
        return levelled

    def least_value(self, potentials: Floats) -> float:
        """Return the least sum of share times load times potential, for levelled potentials."""
        return 0.0 if self.limits is None else self.limits.least_value(self.prices(potentials))

    def excess(self, loads: Floats, potentials: Floats) -> float:
        """Return how far that sum lies above its least for these loads."""
        if self.limits is None:
            return 0.0
        return float(loads @ self.prices(potentials)) - self.least_value(potentials)

    def variables(self, loads: Floats) -> Floats:
        """Return the variables of :attr:`linear` that give these loads."""
        return loads

    @cached_property
    def linear(self) -> Linear:
        """The variables are the weights."""
        from scipy.sparse import csr_array

        atoms, count = self.atoms, len(self.shares) * self.atoms
        low, high, _ = self.limits or (np.zeros(atoms), np.full(atoms, self.total), None)
        loads = csr_array((np.ones(count), np.arange(count) % atoms, np.arange(count + 1)))
        sums = csr_array((np.ones(atoms), np.arange(atoms), [0, atoms]))
        return Linear(loads, np.arange(atoms), low, high, csr_array((0, atoms)), sums, self.total)


@kernel
def project_weights(
    centre: Floats, give: Floats, low: Floats, high: Floats, total: float, out: Floats
) -> None:
    """Write ``clip(centre + level * give, low, high)``, at the level where it sums to ``total``.

    Each round fixes the entries that break their bounds on the side that is broken more (Bitran and Hax).
    """
    count = len(centre)
    free = np.ones(count, np.bool_)
    for _ in range(count):
        missing, softness = total, 0.0
        for s in range(count):
            missing -= centre[s] if free[s] else out[s]
            softness += give[s] * free[s]
        if softness == 0:
            return
        under = over = 0.0
        for s in range(count):
            if free[s]:
                out[s] = centre[s] + missing * (give[s] / softness)
                under += max(low[s] - out[s], 0.0)
                over += max(out[s] - high[s], 0.0)
        if under == 0 and over == 0:
            return
        for s in range(count):
            if free[s] and (out[s] < low[s] if under >= over else out[s] > high[s]):
                out[s], free[s] = low[s] if under >= over else high[s], False
