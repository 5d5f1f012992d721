"""The user's options on the loads, and the polytope of feasible loads (the *load set*) that they define.

There are m measures, each scaled to mass 1, and k atoms. The load ``L[j, s]`` is the mass that measure j
brings to atom s. With ``outliers = (z1, z2)``, loads are feasible if::

    sum_s L[j, s] = 1 - z1 + z2                      for each measure j
    low[s] <= L[j, s] <= high[s]                     the weight limits
    totals[j] * L[j, s] <= capacity[s]               the capacity, in the user's units of mass
    min_j L[j, s] >= balance * max_j L[j, s]         the balance, between 0 and 1

At the default balance of 1 all measures have the same loads, which are the atoms' weights. That is the
Wasserstein barycenter, whose load set is in ``equal/``. A lower balance gives the load set of ``balanced/``.
This file alone chooses between the two.

Limits and capacities may differ between atoms, so most methods take the number of atoms, ``count``. A
capacity that is given by site must first be tied to the atoms, with :meth:`Constraints.on`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, positions
from metricwb.errors import InputError
from metricwb.lp.constraints.balanced import BalancedLoads
from metricwb.lp.constraints.balanced.consensus import BalancedConsensus
from metricwb.lp.constraints.equal import EqualLoads
from metricwb.lp.constraints.equal.consensus import EqualConsensus
from metricwb.lp.constraints.limits import WeightLimits, WeightRange, require_feasible
from metricwb.lp.constraints.load_set import Consensus, LoadSet
from metricwb.lp.tolerances import LEAST_SHARE, LIMIT_ROUNDING


class Capacity(NamedTuple):
    """The most mass that an atom takes from one measure.

    Attributes:
        amounts: One number for all atoms; or one for each of ``sites``; or, without those, one for each atom.
    """

    amounts: float | Floats
    sites: Points | None = None


@dataclass(frozen=True, eq=False)
class Constraints:
    """The constraints on the loads.

    Attributes:
        measure_weights: (m,) The weight of each measure in the objective. They sum to 1.
        totals: (m,) The mass of each measure before it was scaled to 1, in the units of the capacity.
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
        """The sum of each measure's loads, and so of the atoms' weights."""
        return 1 - self.outliers[0] + self.outliers[1]

    @property
    def _loads_may_differ(self) -> bool:
        """Whether two measures may have different loads at one atom."""
        return self.balance < 1 and len(self.totals) > 1

    @property
    def least_load_ratio(self) -> float:
        """A number r with ``L[j, s] >= r * L[i, s]`` for all feasible loads. At 1 they are all equal."""
        return self.balance if len(self.totals) > 1 else 1.0

    @property
    def is_limited(self) -> bool:
        """Whether loads have limits or capacities. Then two atoms in one place can do more than one."""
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
        """The names of the options that make this another problem than the plain barycenter with outliers."""
        is_given = {
            "weight_limits": self.limits is not None,
            "balance": self._loads_may_differ,
            "capacity": self.capacity is not None,
        }
        return [name for name in is_given if is_given[name]]

    @property
    def options_without_spare_mass(self) -> list[str]:
        """Those of :attr:`options` that are defined only if ``z2``, the *spare mass*, is 0."""
        return [name for name in self.options if name != "weight_limits"]

    @property
    def restricts_plain_problem(self) -> bool:
        """Whether all feasible loads are feasible without the options, so that plain lower bounds hold."""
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
        """Return the constraints on these atoms: a capacity by site becomes one number for each atom."""
        is_by_site = self.capacity is not None and self.capacity.sites is not None
        return replace(self, capacity=Capacity(self.capacities(atoms))) if is_by_site else self

    def at_best(self, count: int, keep: Points | None) -> Self:
        """Return the constraints on ``count`` atoms: the fixed ones, then the sites of largest capacity.

        If these cannot be met, then neither can those on any other choice of sites.
        """
        if self.capacity is None or (sites := self.capacity.sites) is None:
            return self
        fixed = sites[:0] if keep is None else keep
        others = np.sort(np.asarray(self.capacity.amounts)[positions(sites, fixed) < 0])[::-1]
        amounts = np.concatenate([self.capacities(fixed), others, np.zeros(count)])[:count]
        return replace(self, capacity=Capacity(amounts))

    def of_atoms(self, used: Ints, count: int) -> Self:
        """Return the constraints on the atoms ``used``, given these on ``count`` atoms."""
        limits = self.limits and WeightLimits(*(each[used] for each in self.limits.for_atoms(count)))
        capacity = self.capacity and Capacity(self.capacities(np.empty(count))[used])
        return replace(self, limits=limits, capacity=capacity)

    def totals_of(self, chosen: Ints) -> Floats:
        """Return the ``totals`` under which some of the measures, alone, keep their present capacities.

        Under equal loads the largest measure sets the capacity for all, even if it is not chosen.
        """
        return self.totals[chosen] if self._loads_may_differ else np.full(len(chosen), self.totals.max())

    def ranges(self, count: int) -> tuple[Floats, Floats]:
        """Return the least loads, (count,), and the greatest, (m, count). No feasibility is checked."""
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

        Balance plays no part: all measures can copy the loads of the one with the largest total,
        whose capacities are the tightest.
        """
        if self.limits is not None:
            require_feasible(self.limits, count, self.total)
        if self.capacity is None:
            return
        low, ceiling = self.ranges(count)
        j = int(self.totals.argmax())
        total, name = float(self.totals[j]), self.names[j]
        held, needed = total * ceiling[j].sum(), total * self.total
        if held < needed * (1 - LIMIT_ROUNDING):
            after = " after outliers" if self.total < 1 else ""
            within = "" if self.limits is None else " within the weight limits"
            raise InputError(
                f"capacity is lacking by {needed - held:.6g}: measure {name!r} must place {needed:.6g}"
                f"{after}, but {count:,} {atoms} hold {held:.6g}{within}; "
                "raise the capacity, use more atoms, or raise outliers"
            )
        too_small = np.flatnonzero(low > ceiling[j] * (1 + LIMIT_ROUNDING))
        if too_small.size:
            at = too_small[0]
            raise InputError(
                f"capacity is lacking by {total * (low - ceiling[j])[at]:.6g} at one of the {count:,} "
                f"{atoms}: the lower weight limit asks {total * low[at]:.6g} of measure {name!r}, but it "
                f"holds {total * ceiling[j, at]:.6g}; raise the capacity, or lower the limit"
            )

    def load_set(self, count: int) -> LoadSet:
        """Return the feasible loads of so many atoms, or raise an InputError if there are none."""
        self.require_feasible(count)
        lam, total = self.positive_measure_weights, self.total
        limits = WeightRange.of(self.limits, count, total)
        if self.capacity is None and not self._loads_may_differ:
            return EqualLoads(lam, count, total, limits)
        adjusted = None if limits is None else WeightLimits(limits.low, limits.high)
        low, ceiling = replace(self, limits=adjusted).ranges(count)
        # Ceilings that hold the total but for rounding are widened, and infinite ones are made finite.
        widening = np.maximum(total / ceiling.sum(axis=1, keepdims=True), 1)
        ceiling = np.clip(ceiling * widening, low, 2 * total)
        if self._loads_may_differ and (low < ceiling).any():
            return BalancedLoads(lam, total, self.balance, low, ceiling)
        narrowest = WeightLimits(low, ceiling.min(axis=0))
        return EqualLoads(lam, count, total, WeightRange.of(narrowest, count, total))

    def consensus(self, weights: Floats, final_count: int) -> Consensus:
        """Return the z-update of ADMM for atoms that now have about these weights.

        A search passes through supports of more or fewer atoms than the ``final_count`` for which the limits
        are meant. The limits are then widened in proportion, so that they can still be met.
        """
        ratio = final_count / len(weights)
        low, ceiling = self.ranges(len(weights))
        low = low * min(ratio, 1)
        ceiling = np.minimum(ceiling * max(ratio, 1), self.total)
        if self._loads_may_differ:
            lam = self.positive_measure_weights
            return BalancedConsensus(lam, float(self.balance), low, ceiling, floors=weights.copy())
        return EqualConsensus(self.positive_measure_weights, low, ceiling.min(axis=0), float(self.total))

    def if_open(self, sites: Points) -> LoadSet:
        """Return the loads that each site may take if it is chosen. Their sums need not be feasible."""
        low, ceiling = self.on(sites).ranges(len(sites))
        total = self.total
        ceiling = np.minimum(ceiling, total)
        if self._loads_may_differ:
            return BalancedLoads(self.positive_measure_weights, total, self.balance, low, ceiling)
        limits = WeightRange(low, ceiling.min(axis=0), total) if self.is_limited else None
        return EqualLoads(self.positive_measure_weights, len(sites), total, limits)

    @cached_property
    def positive_measure_weights(self) -> Floats:
        """(m,) The measures' weights with zeros raised a little, so that solvers may divide by them."""
        raised = np.maximum(self.measure_weights, LEAST_SHARE)
        return np.asarray(raised / raised.sum())
