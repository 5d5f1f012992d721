"""The least and the most weight of each atom."""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.errors import InputError
from metricwb.lp.tolerances import LIMIT_ROUNDING, MASS_ROUNDING


class WeightLimits(NamedTuple):
    """Bounds on the scale of the weights: each is one number for all atoms, or one number an atom."""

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
    whole = f"the weights must sum to {total:.9g}" + (" after outliers" if total != 1 else "")
    if low.sum() > total * (1 + LIMIT_ROUNDING):
        remedy = f"lower it to {total:.9g} / {atoms:,} = {total / atoms:.9g}, or use fewer atoms"
        raise InputError(
            f"weight_limits cannot be met: at the lower limit the atoms weigh {_sum(limits.low, low)}, "
            f"but {whole}; {'lower the limits' if np.ndim(limits.low) else remedy}"
        )
    if high.sum() < total * (1 - LIMIT_ROUNDING):
        remedy = f"raise it to {total:.9g} / {atoms:,} = {total / atoms:.9g}, use more atoms"
        raise InputError(
            f"weight_limits cannot be met: at the upper limit the atoms weigh {_sum(limits.high, high)}, "
            f"but {whole}; {'raise the limits' if np.ndim(limits.high) else remedy}, or raise outliers"
        )


def _sum(given: float | Floats, each: Floats) -> str:
    return f"{each.sum():.9g} in all" if np.ndim(given) else f"{len(each):,} x {given:.9g} = {each.sum():.9g}"


class WeightRange(NamedTuple):
    """The permitted weights of one support: ``low <= weights <= high``, with the sum ``total``."""

    low: Floats
    high: Floats
    total: float

    @classmethod
    def of(cls, limits: WeightLimits | None, atoms: int, total: float) -> "WeightRange | None":
        """Return None if the limits exclude nothing. Limits that leave one choice are scaled to the total."""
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
        return cls(low, np.minimum(high, 2 * total), total)  # A finite limit that no weight can reach.

    def least_value(self, prices: Floats) -> float:
        """Return the least ``weights @ prices``: from the lower limits, fill the cheapest atoms first."""
        order = np.argsort(prices)
        room = (self.high - self.low)[order]
        added = np.clip(self.total - self.low.sum() - (np.cumsum(room) - room), 0.0, room)
        return float(self.low @ prices + added @ prices[order])
