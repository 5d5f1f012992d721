"""Loads that may differ between the measures, down to a given ratio."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.constraints.load_set import LinearForm
from metricwb.lp.tolerances import SUM_ROUNDING

_MOST_TRIALS = 100  # Halving alone would reach the last digit sooner.


class Projection(NamedTuple):
    """The nearest permitted loads, and how they would follow a small change of what was wanted.

    Attributes:
        floors: Each atom's floor.
        is_held: For each atom, whether its floor would stay where it is. 1 or 0.
    """

    loads: Floats
    floors: Floats
    is_held: Floats


@dataclass(frozen=True, eq=False)
class BalancedPolytope:
    """Each atom has a *floor* of at least ``low``, with ``floor <= load <= min(floor / balance, ceiling)``.

    Loads and potentials are measures by atoms, and any further column is ignored. At the optimum a positive
    potential holds its load at the floor, and a negative one holds it at the top of that band.

    Attributes:
        measure_weights: Positive weights of the measures, summing to 1.
        total: The sum of each measure's loads.
        ceiling: Measures by atoms, and finite.
    """

    measure_weights: Floats
    total: float
    balance: float
    low: Floats
    ceiling: Floats

    has_bounds = True
    is_shift_invariant = False

    @property
    def atoms(self) -> int:
        return len(self.low)

    @property
    def is_uncoupled(self) -> bool:
        """Whether any loads of the right sum are permitted."""
        return self.balance == 0 and not self.low.any() and bool(self.ceiling.min() >= self.total)

    def tops(self, floors: Floats) -> Floats:
        """Return the greatest loads that these floors permit."""
        return np.minimum(floors / self.balance, self.ceiling) if self.balance else self.ceiling

    def nearest(self, arrived: Floats) -> Floats:
        """Return permitted loads, which are those that have arrived if they are permitted."""
        loads = arrived[:, : self.atoms]
        floors = np.maximum(loads.min(axis=0), self.balance * loads.max(axis=0))
        floors = np.clip(floors, self.low, self.ceiling.min(axis=0))
        return np.clip(loads, floors, self.tops(floors))

    def projection(self, wanted: Floats, stiffness: Floats, floors: Floats) -> Projection:
        """Minimise ``sum(stiffness * (loads - wanted)**2)``, starting from a guess at the floors."""
        found = Projection(np.empty(wanted.shape), floors.copy(), np.empty(self.atoms))
        project_loads(wanted, stiffness, self.balance, self.low, self.ceiling, *found)
        return found

    def levelled(self, potentials: Floats) -> Floats:
        """Shrink the negative potentials of each atom without a ceiling that would else grow without end."""
        levelled, own = potentials.copy(), potentials[:, : self.atoms]
        raised, lowered = (
            self.balance * (self.measure_weights @ own.clip(0)),
            self.measure_weights @ (-own).clip(0),
        )
        grows = (lowered > raised) & (self.ceiling.min(axis=0) >= self.total)
        factor = np.divide(raised, lowered, out=np.ones(self.atoms), where=grows)
        levelled[:, : self.atoms] *= np.where(own < 0, factor, 1.0)
        return levelled

    def least_values(self, potentials: Floats) -> Floats:
        """Return, for each atom, the least sum of share times load times potential.

        That sum is convex in the floor, with a corner wherever a load meets its ceiling.
        """
        own = self.measure_weights[:, None] * potentials[:, : self.atoms]
        raised, lowered, floors = own.clip(0).sum(axis=0), (-own).clip(0), self.low
        if self.balance:
            order = np.argsort(-self.ceiling, axis=0)
            # The floor rises to the highest corner below which the sum still falls, by more than rounding.
            pull = np.cumsum(np.take_along_axis(lowered, order, axis=0), axis=0)
            falls = pull > (1 + SUM_ROUNDING) * self.balance * raised
            corners = self.balance * np.take_along_axis(self.ceiling, order, axis=0)
            floors = np.clip(corners.max(axis=0, where=falls, initial=0), floors, self.ceiling.min(axis=0))
        return np.asarray(floors * raised - (lowered * self.tops(floors)).sum(axis=0))

    def least_value(self, potentials: Floats) -> float:
        """Return the least sum of share times load times potential."""
        return float(self.least_values(potentials).sum())

    def values_by_atom(self, potentials: Floats) -> tuple[float, Floats]:
        """Each measure's potentials include the multiplier of its own sum, so no other is needed."""
        return 0.0, self.least_values(potentials)

    def excess(self, loads: Floats, potentials: Floats) -> float:
        """Return how far that sum lies above its least for these loads."""
        values = self.measure_weights @ (loads * potentials[:, : self.atoms])
        return float((values - self.least_values(potentials)).sum())

    def extended_to_empty_atoms(self, potentials: Floats, empty: Ints, largest: Floats) -> Floats | None:
        """An atom stays empty if no loads of its own have a negative value."""
        extended = potentials.copy()
        extended[:, empty] = largest
        return extended if self.least_values(extended)[empty].min() >= 0 else None

    def variables(self, loads: Floats) -> Floats:
        """Return the variables of :attr:`linear` that give these loads."""
        return np.append(loads, loads.min(axis=0)) if self.balance else loads.ravel()

    @cached_property
    def linear(self) -> LinearForm:
        """The variables are the loads, and then the floors, unless the balance is 0."""
        from scipy import sparse

        (measures, atoms), count = self.ceiling.shape, self.ceiling.size
        width = count + atoms * bool(self.balance)
        loads, atom = sparse.csr_array(sparse.eye(count, width)), np.arange(width) % atoms
        ties = sparse.csr_array((0, width))
        if self.balance:
            floors = sparse.csr_array((np.ones(count), count + atom[:count], np.arange(count + 1)))
            ties = sparse.csr_array(sparse.vstack([loads - floors, floors - self.balance * loads]))
        starts = atoms * np.arange(measures + 1)
        sums = sparse.csr_array((np.ones(count), np.arange(count), starts), shape=(measures, width))
        return LinearForm(loads, atom, self.low[atom], self.variables(self.ceiling), ties, sums, self.total)


@kernel
def project_loads(
    wanted: Floats,
    stiffness: Floats,
    balance: float,
    low: Floats,
    ceiling: Floats,
    loads: Floats,
    floors: Floats,
    is_held: Floats,
) -> None:
    """Fill in a :class:`Projection`, whose floors hold a guess. Columns beyond the atoms are left alone."""
    for s in range(len(low)):
        if balance > 0:
            floors[s], is_held[s] = _floor(wanted, stiffness, balance, low[s], ceiling, s, floors[s])
        else:
            floors[s], is_held[s] = low[s], 1.0
        top = floors[s] / balance if balance > 0 else np.inf
        for j in range(len(wanted)):
            loads[j, s] = min(max(wanted[j, s], floors[s]), top, ceiling[j, s])


@kernel
def _floor(
    wanted: Floats, stiffness: Floats, balance: float, low: float, ceiling: Floats, s: int, guess: float
) -> tuple[float, float]:
    """Find the best floor of one atom, by Newton's method within a bracket. Add whether it is held."""
    high = np.inf
    for j in range(len(wanted)):
        high = min(high, ceiling[j, s])
    floor, left, right = min(max(guess, low), high), -np.inf, np.inf
    for _ in range(_MOST_TRIALS):
        # The slope of the squares just above the floor, and what it is less just below.
        slope = jump = curvature = size = 0.0
        for j in range(len(wanted)):
            want, corner = wanted[j, s], balance * ceiling[j, s]
            if want < floor:
                slope += stiffness[j, s] * (floor - want)
                size += stiffness[j, s] * (floor + abs(want))
                curvature += stiffness[j, s]
            elif balance * want > floor and floor <= corner:
                pull = stiffness[j, s] * (want - floor / balance) / balance
                slope, jump = slope - pull * (floor < corner), jump + pull * (floor == corner)
                size += stiffness[j, s] * want / balance
                curvature += stiffness[j, s] / balance**2
        rounding = SUM_ROUNDING * size
        if slope < -rounding and floor < high:
            left = floor
        elif slope - jump > rounding and floor > low:
            right, slope = floor, slope - jump
        else:
            return floor, 1.0 * (slope < -rounding or slope > rounding or jump > 0 or curvature == 0)
        floor = min(max(floor - slope / curvature, low), high)
        if not left < floor < right:  # Try the corner that is nearest to the middle, or else the middle.
            floor = middle = (max(left, low) + min(right, high)) / 2
            apart = np.inf
            for j in range(len(wanted)):
                corner = balance * ceiling[j, s]
                if max(left, low) < corner < min(right, high) and abs(corner - middle) < apart:
                    floor, apart = corner, abs(corner - middle)
    return floor, 0.0
