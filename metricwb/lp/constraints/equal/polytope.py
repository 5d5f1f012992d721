"""The load set of the Wasserstein barycenter: every measure brings the same mass to an atom, its weight.

There are m measures with the weights ``lam``, and k atoms. The loads are one vector w, of the shape (k,)::

    sum(w) = total,    w >= 0,    and  low <= w <= high  if there are limits

The potentials ``g`` are the duals of the loads. They have the shape (m, k), and any further column is
ignored. They enter the dual of the outlier LP only through each atom's *price*,
``p[s] = sum_j lam[j] * g[j, s]``::

    least_value(g) = min over feasible w of  w @ p

Without limits, the solvers subtract each atom's price from its potentials, so that ``p = 0`` and the least
value is 0. Potentials in that form are *levelled*, and some optimal ones have it. With limits all potentials
count as levelled, and the least value is that of a continuous knapsack problem (``WeightRange``).

``lp/constraints/load_set.py`` states what each method must do. The docstrings here say how it is done.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.lp.constraints.limits import WeightRange
from metricwb.lp.constraints.load_set import LinearForm


@dataclass(frozen=True, eq=False)
class EqualPolytope:
    """The feasible weights of one support.

    Attributes:
        measure_weights: (m,) ``lam``: positive, with the sum 1.
        atoms: k.
        total: The sum of the weights.
        limits: ``low`` and ``high``, or None if they exclude nothing.
    """

    measure_weights: Floats
    atoms: int
    total: float
    limits: WeightRange | None

    is_shift_invariant = True  # Adding a constant to one measure's potentials keeps the dual value.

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
        """Return (k,): ``p``."""
        return self.measure_weights @ potentials[:, : self.atoms]

    def levelled(self, potentials: Floats) -> Floats:
        """Return potentials under which every atom has the price 0, as it must unless there are limits."""
        levelled = potentials.copy()
        if self.limits is None:
            levelled[:, : self.atoms] -= self.prices(potentials)
        return levelled

    def least_value(self, potentials: Floats) -> float:
        """Return the least ``w @ p``, for levelled potentials."""
        return 0.0 if self.limits is None else self.limits.least_value(self.prices(potentials))

    def values_by_atom(self, potentials: Floats) -> tuple[float, Floats]:
        """Return the multiplier t of ``sum(w) = total``, and (k,) each atom's least ``w[s] * (p[s] - t)``.

        The atoms are filled in order of price, and t is the price of the last one that is needed.
        """
        prices = self.prices(potentials)
        low, high, total = self._range
        order = np.argsort(prices)
        room = (high - low)[order]
        # If all weights are prescribed, any multiplier is optimal, and the median price is taken.
        last = self.atoms // 2
        if room.any():
            last = int(np.cumsum(room).searchsorted(total - low.sum(), side="right"))
        if high.min() == total:  # Then the cheapest atom takes everything, and the next is not needed.
            last -= 1
        multiplier = float(prices[order[min(max(last, 0), self.atoms - 1)]])
        return multiplier, (prices - multiplier) * np.where(prices > multiplier, low, high)

    def excess(self, loads: Floats, potentials: Floats) -> float:
        """Return ``loads @ p`` less its least value."""
        if self.limits is None:
            return 0.0
        return float(loads @ self.prices(potentials)) - self.least_value(potentials)

    def extended_to_empty_atoms(self, potentials: Floats, empty: Ints, largest: Floats) -> Floats | None:
        """Lower ``largest`` until each empty atom has the highest price in use, which is 0 without limits.

        ``largest``, (m, len(empty)), holds the greatest dual feasible potentials of the atoms ``empty``.
        Return all potentials, or None if ``largest`` gives one of them a lower price than that, so that it
        should not stay empty.
        """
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
        weights = np.arange(self.atoms)
        low, high, _ = self._range
        return LinearForm(np.tile(weights, (len(self.measure_weights), 1)), weights, low, high, self.total)

    @property
    def _range(self) -> WeightRange:
        """The limits, or else the bounds that the sum implies."""
        return self.limits or WeightRange(np.zeros(self.atoms), np.full(self.atoms, self.total), self.total)
