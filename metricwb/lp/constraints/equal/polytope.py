"""The paper's rule: every measure fills the same weights, in part with spare mass if there is any."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.constraints.limits import WeightRange
from metricwb.lp.constraints.load_set import LinearForm


@dataclass(frozen=True, eq=False)
class EqualPolytope:
    """Loads that are one row of weights for all measures.

    Potentials are measures by atoms, and any further column is ignored.

    Attributes:
        measure_weights: Positive weights of the measures, summing to 1.
        total: The sum of the weights.
    """

    measure_weights: Floats
    atoms: int
    total: float
    limits: WeightRange | None

    is_shift_invariant = True

    @property
    def has_bounds(self) -> bool:
        """Whether the loads add a term to the dual value, even after :meth:`levelled`."""
        return self.limits is not None

    @property
    def is_uncoupled(self) -> bool:
        """Whether any loads of the right sum are permitted."""
        return self.limits is None and len(self.measure_weights) == 1

    def nearest(self, arrived: Floats) -> Floats:
        """Return the mean mass that the measures bring to each atom, cut to its limits."""
        mean: Floats = self.measure_weights @ arrived[:, : self.atoms]
        return mean if self.limits is None else np.clip(mean, self.limits.low, self.limits.high)

    def prices(self, potentials: Floats) -> Floats:
        """Return the share-weighted sum of each atom's potentials: what a unit of its weight adds."""
        return self.measure_weights @ potentials[:, : self.atoms]

    def levelled(self, potentials: Floats) -> Floats:
        """Return potentials under which every atom has the price 0, as it must unless there are limits."""
        levelled = potentials.copy()
        if self.limits is None:
            levelled[:, : self.atoms] -= self.prices(potentials)
        return levelled

    def least_value(self, potentials: Floats) -> float:
        """Return the least sum of share times load times potential, for levelled potentials."""
        return 0.0 if self.limits is None else self.limits.least_value(self.prices(potentials))

    def values_by_atom(self, potentials: Floats) -> tuple[float, Floats]:
        """The multiplier is the price of the last atom to be filled, if the cheapest are filled first."""
        atoms, prices = self.atoms, self.prices(potentials)
        low, high, _ = self.limits or (np.zeros(atoms), np.full(atoms, self.total), None)
        order, room = np.argsort(prices), high - low
        last = atoms // 2  # Fixed weights leave the multiplier free.
        if room.any():
            last = int(np.cumsum(room[order]).searchsorted(self.total - low.sum(), side="right"))
        if high.min() == self.total:
            last -= 1
        level = float(prices[order[min(max(last, 0), atoms - 1)]])
        return level, (prices - level) * np.where(prices > level, low, high)

    def excess(self, loads: Floats, potentials: Floats) -> float:
        """Return how far that sum lies above its least for these loads."""
        if self.limits is None:
            return 0.0
        return float(loads @ self.prices(potentials)) - self.least_value(potentials)

    def extended_to_empty_atoms(self, potentials: Floats, empty: Ints, largest: Floats) -> Floats | None:
        """An atom stays empty if its price can be that of the costliest atom in use, which is 0 if free."""
        in_use = self.prices(np.delete(potentials[:, : self.atoms], empty, axis=1))
        margins = self.measure_weights @ largest - (in_use.max() if self.has_bounds else 0.0)
        extended = potentials.copy()
        extended[:, empty] = largest - margins
        return extended if margins.min() >= 0 else None

    def variables(self, loads: Floats) -> Floats:
        """Return the variables of :attr:`linear` that give these loads."""
        return loads

    @cached_property
    def linear(self) -> LinearForm:
        """The variables are the weights."""
        from scipy.sparse import csr_array

        atoms, count = self.atoms, len(self.measure_weights) * self.atoms
        low, high, _ = self.limits or (np.zeros(atoms), np.full(atoms, self.total), None)
        loads = csr_array((np.ones(count), np.arange(count) % atoms, np.arange(count + 1)))
        sums = csr_array((np.ones(atoms), np.arange(atoms), [0, atoms]))
        return LinearForm(loads, np.arange(atoms), low, high, csr_array((0, atoms)), sums, self.total)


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
