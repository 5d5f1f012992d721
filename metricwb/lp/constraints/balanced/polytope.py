"""The load set under a balance: the measures' loads at an atom may differ, but only by a bounded ratio.

There are m measures with the weights ``lam``, and k atoms. The load ``L[j, s]`` is the mass that measure j
brings to atom s. The condition ``min_j L[j, s] >= balance * max_j L[j, s]`` becomes linear with one more
variable for each atom, its *floor* f::

    low[s] <= f[s] <= L[j, s] <= min(f[s] / balance, ceiling[j, s])

The right-hand side is the *top* of the load. At ``balance = 0`` the floor is ``low`` and the top is the
ceiling. The marginals of a plan already make each measure's loads sum to ``total``, so nothing but
:attr:`linear` imposes that. The set is then a product over the atoms, and given an atom's floor its loads are
independent. So both problems below are convex problems in one variable, the floor, with a *breakpoint* at
each ``f = balance * ceiling[j, s]``, where a top stops rising:

- The support function, ``least_value(g) = min sum_js lam[j] * L[j, s] * g[j, s]``. A positive potential
  ``g[j, s]`` puts its load on the floor, and a negative one puts it on its top. It is piecewise linear in f.
- The projection, ``min sum_js penalty[j, s] * (L[j, s] - point[j, s])**2``. It is piecewise quadratic in f.

Loads, potentials and penalties have the shape (m, k), and any further column is ignored.
``lp/constraints/load_set.py`` states what each method must do. The docstrings here say how it is done.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel, subroutine
from metricwb.lp.constraints.load_set import LinearForm
from metricwb.lp.tolerances import SUM_ROUNDING

_MOST_ITERATIONS = 100  # A safeguard in the search for a floor. Bisection alone needs fewer in float64.


class Projection(NamedTuple):
    """The projection of a point onto the load set.

    Attributes:
        loads: (m, k) The nearest feasible loads.
        floors: (k,) Their floors.
        is_held: (k,) 1 where a small change of the point leaves the floor as it is, and else 0. That is so
            at a bound, at a breakpoint, and if no load lies on the floor or on its top.
    """

    loads: Floats
    floors: Floats
    is_held: Floats


@dataclass(frozen=True, eq=False)
class BalancedPolytope:
    """The feasible loads of one support.

    Attributes:
        measure_weights: (m,) ``lam``: positive, with the sum 1.
        total: The sum of each measure's loads.
        balance: At least 0, and below 1.
        low: (k,) The least floors.
        ceiling: (m, k) The greatest loads. They are finite, and one of ``total`` or more stands for none.
    """

    measure_weights: Floats
    total: float
    balance: float
    low: Floats
    ceiling: Floats

    has_bounds = True
    is_shift_invariant = False  # Adding a constant to one measure's potentials changes the dual value.

    @property
    def atoms(self) -> int:
        return len(self.low)

    @property
    def is_uncoupled(self) -> bool:
        """Whether any loads of the right sum are permitted."""
        return self.balance == 0 and not self.low.any() and bool(self.ceiling.min() >= self.total)

    def tops(self, floors: Floats) -> Floats:
        """Return (m, k): the greatest loads that these floors permit."""
        return np.minimum(floors / self.balance, self.ceiling) if self.balance else self.ceiling

    def nearest(self, arrived: Floats) -> Floats:
        """Clip the masses to a floor and its tops. Feasible loads are returned as they are."""
        loads = arrived[:, : self.atoms]
        floors = np.maximum(loads.min(axis=0), self.balance * loads.max(axis=0))
        floors = np.clip(floors, self.low, self.ceiling.min(axis=0))
        return np.clip(loads, floors, self.tops(floors))

    def projection(self, point: Floats, penalty: Floats, floors: Floats) -> Projection:
        """Minimise ``sum(penalty * (loads - point)**2)``, starting from a guess at the floors."""
        found = Projection(np.empty(point.shape), floors.copy(), np.empty(self.atoms))
        project_loads(point, penalty, self.balance, self.low, self.ceiling, *found)
        return found

    def levelled(self, potentials: Floats) -> Floats:
        """Scale down the negative potentials of each atom without a ceiling, until its value is not negative.

        With the tops at ``f / balance``, that value is ``f * (positive - negative / balance)``, where the two
        terms are the weighted sums of the potentials' positive and negative parts.
        """
        g = potentials[:, : self.atoms]
        positive = self.measure_weights @ g.clip(0)
        negative = self.measure_weights @ (-g).clip(0)
        is_unbounded = (negative > self.balance * positive) & (self.ceiling.min(axis=0) >= self.total)
        factor = np.divide(self.balance * positive, negative, out=np.ones(self.atoms), where=is_unbounded)
        levelled = potentials.copy()
        levelled[:, : self.atoms] *= np.where(g < 0, factor, 1.0)
        return levelled

    def least_values(self, potentials: Floats) -> Floats:
        """Return (k,): each atom's term of the support function."""
        weighted = self.measure_weights[:, None] * potentials[:, : self.atoms]
        positive = weighted.clip(0).sum(axis=0)
        negative = (-weighted).clip(0)
        floors = self.low
        if self.balance:
            # Just below a breakpoint the slope in f is `positive`, less `negative / balance` summed over the
            # loads whose tops still rise. The best floor is the highest breakpoint with a negative slope.
            order = np.argsort(-self.ceiling, axis=0)
            of_rising_tops = np.cumsum(np.take_along_axis(negative, order, axis=0), axis=0)
            is_falling = of_rising_tops > (1 + SUM_ROUNDING) * self.balance * positive
            breakpoints = self.balance * np.take_along_axis(self.ceiling, order, axis=0)
            highest = breakpoints.max(axis=0, where=is_falling, initial=0)
            floors = np.clip(highest, self.low, self.ceiling.min(axis=0))
        return np.asarray(floors * positive - (negative * self.tops(floors)).sum(axis=0))

    def least_value(self, potentials: Floats) -> float:
        """Return the support function."""
        return float(self.least_values(potentials).sum())

    def values_by_atom(self, potentials: Floats) -> tuple[float, Floats]:
        """Return the multiplier of the loads' sum, 0 as the potentials include it, and each atom's term."""
        return 0.0, self.least_values(potentials)

    def excess(self, loads: Floats, potentials: Floats) -> float:
        """Return ``sum(lam * loads * g)`` less its least value."""
        values = self.measure_weights @ (loads * potentials[:, : self.atoms])
        return float((values - self.least_values(potentials)).sum())

    def extended_to_empty_atoms(self, potentials: Floats, empty: Ints, largest: Floats) -> Floats | None:
        """Give the atoms ``empty`` the potentials ``largest``, or return None if a load there would pay."""
        extended = potentials.copy()
        extended[:, empty] = largest
        return extended if self.least_values(extended)[empty].min() >= 0 else None

    def variables(self, loads: Floats) -> Floats:
        """Return the variables of :attr:`linear` that give these loads."""
        return np.append(loads, loads.min(axis=0)) if self.balance else loads.ravel()

    @cached_property
    def linear(self) -> LinearForm:
        """The variables are the loads, and then the floors, unless the balance is 0."""
        measures, atoms = self.ceiling.shape
        of_load = np.arange(measures * atoms).reshape(measures, atoms)
        atom = np.arange(of_load.size + atoms if self.balance else of_load.size) % atoms
        linear = LinearForm(of_load, atom, self.low[atom], self.variables(self.ceiling), self.total)
        return tied_to_floors(linear, np.full(atoms, self.balance)) if self.balance else linear


def tied_to_floors(linear: LinearForm, ratio: Floats) -> LinearForm:
    """Add the rows ``L - f >= 0``, and then ``f - ratio * L >= 0``. The floors f are the last k variables."""
    load = linear.of_load.ravel()
    atom = linear.atom[load]
    pairs = np.column_stack([load, len(linear.atom) - len(ratio) + atom])
    ones = np.ones(len(load))
    factors = np.vstack([np.column_stack([ones, -ones]), np.column_stack([-ratio[atom], ones])])
    return replace(linear, tied=np.vstack([pairs, pairs]), tie_factors=factors)


@kernel
def project_loads(
    point: Floats,
    penalty: Floats,
    balance: float,
    low: Floats,
    ceiling: Floats,
    loads: Floats,
    floors: Floats,
    is_held: Floats,
) -> None:
    """Write the three arrays of a :class:`Projection`. On entry, ``floors`` holds a guess."""
    for s in range(len(low)):
        if balance > 0:
            floors[s], is_held[s] = _best_floor(point, penalty, balance, low[s], ceiling, s, floors[s])
            top = floors[s] / balance
        else:
            floors[s] = low[s]
            is_held[s] = 1.0
            top = np.inf
        for j in range(len(point)):
            loads[j, s] = min(max(point[j, s], floors[s]), top, ceiling[j, s])


@subroutine
def _best_floor(
    point: Floats, penalty: Floats, balance: float, low: float, ceiling: Floats, s: int, guess: float
) -> tuple[float, float]:
    """Return the floor and ``is_held`` of atom s, by Newton's method safeguarded with bisection."""
    high = np.inf
    for j in range(len(point)):
        high = min(high, ceiling[j, s])
    floor = min(max(guess, low), high)
    left, right = -np.inf, np.inf  # The best floor lies between these.
    for _ in range(_MOST_ITERATIONS):
        slope = 0.0  # The right derivative of half the objective by the floor.
        jump = 0.0  # The right derivative less the left one, which is positive only at a breakpoint.
        curvature = 0.0
        magnitude = 0.0  # Of the terms of the slope, to judge its rounding error.
        for j in range(len(point)):
            value = point[j, s]
            kink = balance * ceiling[j, s]  # This load's breakpoint.
            if value < floor:
                slope += penalty[j, s] * (floor - value)
                magnitude += penalty[j, s] * (floor + abs(value))
                curvature += penalty[j, s]
            elif balance * value > floor and floor <= kink:
                descent = penalty[j, s] * (value - floor / balance) / balance
                if floor < kink:
                    slope -= descent
                else:
                    jump += descent
                magnitude += penalty[j, s] * value / balance
                curvature += penalty[j, s] / balance**2
        rounding = SUM_ROUNDING * magnitude
        if slope < -rounding and floor < high:
            left = floor
        elif slope - jump > rounding and floor > low:
            right = floor
            slope -= jump
        else:
            is_held = abs(slope) > rounding or jump > 0 or curvature == 0
            return floor, 1.0 if is_held else 0.0
        floor = min(max(floor - slope / curvature, low), high)
        if not left < floor < right:  # Try the breakpoint that is nearest to the middle, or else the middle.
            middle = (max(left, low) + min(right, high)) / 2
            floor = middle
            distance = np.inf
            for j in range(len(point)):
                kink = balance * ceiling[j, s]
                if max(left, low) < kink < min(right, high) and abs(kink - middle) < distance:
                    floor = kink
                    distance = abs(kink - middle)
    return floor, 0.0
