"""Spare mass, weight limits, balance and capacity, and the loads that they permit together."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, positions
from metricwb.errors import InputError
from metricwb.lp.constraints.balanced import BalancedLoads
from metricwb.lp.constraints.equal import EqualLoads
from metricwb.lp.constraints.limits import WeightLimits, WeightRange, require_feasible
from metricwb.lp.constraints.load_set import LoadSet
from metricwb.lp.tolerances import LEAST_SHARE, LIMIT_ROUNDING


class Capacity(NamedTuple):
    """The most that an atom takes from one measure: one number, one for each of the sites, or one an atom."""

    amounts: float | Floats
    sites: Points | None = None


@dataclass(frozen=True, eq=False)
class Constraints:
    """What the loads must keep to.

    Attributes:
        totals: The total weight of each measure, in the units of the capacity.
        names: Those of the measures, for messages.
    """

    measure_weights: Floats
    totals: Floats
    names: tuple[object, ...]
    outliers: tuple[float, float]
    limits: WeightLimits | None
    balance: float
    capacity: Capacity | None

    @property
    def total(self) -> float:
        """The sum of the weights."""
        return 1 - self.outliers[0] + self.outliers[1]

    @property
    def is_loose(self) -> bool:
        """Whether the measures may give an atom different shares. A single one has none to differ from."""
        return self.balance < 1 and len(self.totals) > 1

    @property
    def least_load_ratio(self) -> float:
        """A number r with ``L[j, s] >= r * L[i, s]`` for all feasible loads. At 1 they are all equal."""
        return self.balance if len(self.totals) > 1 else 1.0

    @property
    def is_limited(self) -> bool:
        """Whether one atom cannot take any weight. Then two atoms in one place can do more than one."""
        return self.limits is not None or self.capacity is not None

    @property
    def uses_all_atoms(self) -> bool:
        """Whether no atom may stay empty."""
        return self.limits is not None and bool(np.any(self.limits.low))

    @property
    def is_uncoupled(self) -> bool:
        """Whether every point that is not left out goes to its nearest atom."""
        return not self.is_limited and (self.balance == 0 or len(self.totals) == 1)

    @property
    def options(self) -> list[str]:
        """The names of the options that make this another problem than the paper's."""
        given = {"weight_limits": self.limits, "balance": self.is_loose or None, "capacity": self.capacity}
        return [name for name, value in given.items() if value is not None]

    @property
    def options_without_spare_mass(self) -> list[str]:
        """Those of :attr:`options` that are defined only for ``outliers[1] == 0``."""
        return [name for name in self.options if name != "weight_limits"]

    @property
    def restricts_plain_problem(self) -> bool:
        """Whether all feasible loads are feasible in the paper's problem, whose lower bounds then hold."""
        return self.least_load_ratio == 1

    def capacities(self, atoms: Points) -> Floats:
        """Return the capacity of each of these atoms, which is infinite if there is none."""
        amounts, sites = self.capacity or (np.inf, None)
        if sites is None:
            return np.full(len(atoms), amounts, dtype=np.float64)
        places = positions(atoms, sites)
        if (places < 0).any():
            raise InputError(
                f"capacity is given by site, but the atom {atoms[places < 0][:1].tolist()[0]!r} is no site, "
                "so it has none; add it to the sites"
            )
        return np.asarray(np.asarray(amounts)[places])

    def on(self, atoms: Points) -> Self:
        """Return the rule for these atoms, which no longer needs their places."""
        is_by_site = self.capacity is not None and self.capacity.sites is not None
        return replace(self, capacity=Capacity(self.capacities(atoms))) if is_by_site else self

    def at_best(self, count: int, keep: Points | None) -> Self:
        """Return the rule for the kept atoms and the roomiest other sites, ``count`` in all."""
        if self.capacity is None or (sites := self.capacity.sites) is None:
            return self
        kept = sites[:0] if keep is None else keep
        others = np.sort(np.asarray(self.capacity.amounts)[positions(sites, kept) < 0])[::-1]
        amounts = np.concatenate([self.capacities(kept), others, np.zeros(count)])[:count]
        return replace(self, capacity=Capacity(amounts))

    def of_atoms(self, used: Ints, count: int) -> Self:
        """Return the rule for some of the ``count`` atoms that it is on."""
        limits = self.limits and WeightLimits(*(each[used] for each in self.limits.for_atoms(count)))
        capacity = self.capacity and Capacity(self.capacities(np.empty(count))[used])
        return replace(self, limits=limits, capacity=capacity)

    def ranges(self, count: int) -> tuple[Floats, Floats]:
        """Return each atom's least load, and by measure its greatest. They may be impossible to meet."""
        low, high = (self.limits or WeightLimits()).for_atoms(count)
        return low, np.minimum(high, self.capacities(low) / self.totals[:, None])

    def can_be_met(self, count: int) -> bool:
        """Tell whether :meth:`require_feasible` would pass."""
        try:
            self.require_feasible(count)
        except InputError:
            return False
        return True

    def require_feasible(self, count: int, atoms: str = "atoms") -> None:
        """Raise an InputError with the arithmetic unless so many atoms can take the mass.

        Balance plays no part: all measures can copy the loads of the heaviest, which has the least room.
        """
        if self.limits is not None:
            require_feasible(self.limits, count, self.total)
        if self.capacity is None:
            return
        j, (low, ceiling) = int(self.totals.argmax()), self.ranges(count)
        total, name = float(self.totals[j]), self.names[j]
        held, needed = total * ceiling[j].sum(), total * self.total
        if held < needed * (1 - LIMIT_ROUNDING):
            within = " within the weight limits" * (self.limits is not None)
            raise InputError(
                f"capacity is lacking by {needed - held:.6g}: measure {name!r} must place {needed:.6g}"
                f"{' after outliers' * (self.total < 1)}, but {count:,} {atoms} hold {held:.6g}{within}; "
                "raise the capacity, use more atoms, or raise outliers"
            )
        if (short := np.flatnonzero(low > ceiling[j] * (1 + LIMIT_ROUNDING))).size:
            at = short[0]
            raise InputError(
                f"capacity is lacking by {total * (low - ceiling[j])[at]:.6g} at one of the {count:,} "
                f"{atoms}: the lower weight limit asks {total * low[at]:.6g} of measure {name!r}, but it "
                f"holds {total * ceiling[j, at]:.6g}; raise the capacity, or lower the limit"
            )

    def load_set(self, count: int) -> LoadSet:
        """Return the loads that so many atoms may take. Limits that are met but for rounding are widened."""
        self.require_feasible(count)
        total, limits = self.total, WeightRange.of(self.limits, count, self.total)
        if self.capacity is None and not self.is_loose:
            return EqualLoads(self.positive_measure_weights, count, total, limits)
        low, ceiling = replace(self, limits=limits and WeightLimits(*limits[:2])).ranges(count)
        ceiling = np.clip(ceiling * np.maximum(total / ceiling.sum(axis=1, keepdims=True), 1), low, 2 * total)
        if self.is_loose and (low < ceiling).any():
            return BalancedLoads(self.positive_measure_weights, total, self.balance, low, ceiling)
        narrowest = WeightLimits(low, ceiling.min(axis=0))
        return EqualLoads(
            self.positive_measure_weights, count, total, WeightRange.of(narrowest, count, total)
        )

    def if_open(self, sites: Points) -> LoadSet:
        """Return the loads that each site may take if it is chosen."""
        low, ceiling = self.on(sites).ranges(len(sites))
        total, ceiling = self.total, np.minimum(ceiling, self.total)
        if self.is_loose:
            return BalancedLoads(self.positive_measure_weights, total, self.balance, low, ceiling)
        limits = WeightRange(low, ceiling.min(axis=0), total) if self.is_limited else None
        return EqualLoads(self.positive_measure_weights, len(sites), total, limits)

    @cached_property
    def positive_measure_weights(self) -> Floats:
        """The measures' weights, raised to at least ``LEAST_SHARE``, with the sum 1."""
        shares = np.maximum(self.measure_weights, LEAST_SHARE)
        return np.asarray(shares / shares.sum())
