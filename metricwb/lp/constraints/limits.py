"""Limits on the weights ``w`` of k atoms: the set ``low <= w <= high`` with ``sum(w) == total``.

``total`` is the mass that all atoms hold together, which is 1 without outliers. The set is not empty if and
only if ``low <= high`` and ``sum(low) <= total <= sum(high)``. Two problems are solved on it:

- Minimising a linear function, ``w @ prices``, is the continuous knapsack problem, which a greedy rule
  solves.
- Projecting onto it is the continuous quadratic knapsack problem, solved by variable fixing (Bitran and Hax,
  1981).

:class:`WeightLimits` is what the user gave. :class:`WeightRange` is the set for a given k. All arrays have
the shape (k,).
"""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.base.compiled import subroutine
from metricwb.errors import InputError
from metricwb.lp.tolerances import LIMIT_ROUNDING, MASS_ROUNDING


class WeightLimits(NamedTuple):
    """The least and the greatest weight: each is one number for all atoms, or one number for each atom."""

    low: float | Floats = 0.0
    high: float | Floats = np.inf

    def for_atoms(self, count: int) -> tuple[Floats, Floats]:
        """Return both bounds with one number an atom."""
        return np.full(count, self.low, dtype=np.float64), np.full(count, self.high, dtype=np.float64)


def require_feasible(limits: WeightLimits, atoms: int, total: float) -> None:
    """Raise an InputError with the arithmetic unless this many atoms, within limits, can weigh ``total``."""
    for name, bound in zip(("lower", "upper"), limits, strict=True):
        if np.ndim(bound) and np.size(bound) != atoms:
            raise InputError(
                f"weight_limits has {np.size(bound):,} {name} limits for {atoms:,} atoms; "
                "give one number, or one number an atom"
            )
    low, high = limits.for_atoms(atoms)
    if (crossed := np.flatnonzero(low > high)).size:
        at = crossed[0]
        which = f" of atom {at}" if np.ndim(limits.low) or np.ndim(limits.high) else ""
        raise InputError(
            f"weight_limits cannot be met: the lower limit{which}, {low[at]:.9g}, "
            f"is above the upper limit, {high[at]:.9g}; give them as (low, high)"
        )
    required = f"the weights must sum to {total:.9g}"
    if total != 1:
        required += " after outliers"
    if low.sum() > total * (1 + LIMIT_ROUNDING):
        remedy = f"lower it to {total:.9g} / {atoms:,} = {total / atoms:.9g}, or use fewer atoms"
        raise InputError(
            f"weight_limits cannot be met: at the lower limit the atoms weigh {_sum(limits.low, low)}, "
            f"but {required}; {'lower the limits' if np.ndim(limits.low) else remedy}"
        )
    if high.sum() < total * (1 - LIMIT_ROUNDING):
        remedy = f"raise it to {total:.9g} / {atoms:,} = {total / atoms:.9g}, use more atoms"
        raise InputError(
            f"weight_limits cannot be met: at the upper limit the atoms weigh {_sum(limits.high, high)}, "
            f"but {required}; {'raise the limits' if np.ndim(limits.high) else remedy}, or raise outliers"
        )


def _sum(given: float | Floats, each: Floats) -> str:
    """Write the sum of a limit over the atoms: as a product, if one number was given for all."""
    return f"{each.sum():.9g} in all" if np.ndim(given) else f"{len(each):,} x {given:.9g} = {each.sum():.9g}"


class WeightRange(NamedTuple):
    """The permitted weights of one support: ``low <= weights <= high``, with the sum ``total``."""

    low: Floats
    high: Floats
    total: float

    @classmethod
    def of(cls, limits: WeightLimits | None, atoms: int, total: float) -> "WeightRange | None":
        """Return the set, or None if the limits exclude nothing. Raise an InputError if it is empty.

        Limits whose sum is the total, but for rounding, leave one point. They are scaled to meet it exactly.
        """
        if limits is None:
            return None
        require_feasible(limits, atoms, total)
        low, high = limits.for_atoms(atoms)
        if low.sum() >= total * (1 - MASS_ROUNDING):
            low = high = low * (total / low.sum())
        elif high.sum() <= total * (1 + MASS_ROUNDING):
            low = high = high * (total / high.sum())
        if not low.any() and high.min() >= total:
            return None
        # The solvers need finite limits, and no weight can be as large as twice the total.
        return cls(low, np.minimum(high, 2 * total), total)

    def least_value(self, prices: Floats) -> float:
        """Return the least ``weights @ prices``: from the lower limits, fill the cheapest atoms first."""
        order = np.argsort(prices)
        room = (self.high - self.low)[order]
        added = np.clip(self.total - self.low.sum() - (np.cumsum(room) - room), 0.0, room)
        return float(self.low @ prices + added @ prices[order])


@subroutine
def project_weights(
    point: Floats, inverse_penalty: Floats, low: Floats, high: Floats, total: float, out: Floats
) -> None:
    """Write the w of the set that minimises ``sum((w - point)**2 / inverse_penalty)`` into ``out``.

    It is ``clip(point + t * inverse_penalty, low, high)``, for the multiplier t at which the sum is
    ``total``. Each round finds t as if the free entries had no bounds. It then fixes those that violate their
    bounds on the side with the larger total violation, which lie on those bounds at the optimum.
    """
    count = len(point)
    is_free = np.empty(count, np.bool_)
    is_free[:] = True
    for _ in range(count):
        missing = total
        slope = 0.0  # The derivative of the sum by t.
        for s in range(count):
            missing -= point[s] if is_free[s] else out[s]
            slope += inverse_penalty[s] * is_free[s]
        if slope == 0:
            return
        below = 0.0
        above = 0.0
        for s in range(count):
            if is_free[s]:
                out[s] = point[s] + missing * (inverse_penalty[s] / slope)
                below += max(low[s] - out[s], 0.0)
                above += max(out[s] - high[s], 0.0)
        if below == 0 and above == 0:
            return
        for s in range(count):
            if is_free[s] and (out[s] < low[s] if below >= above else out[s] > high[s]):
                out[s] = low[s] if below >= above else high[s]
                is_free[s] = False
