"""Bound propagation (Savelsbergh, 1994) on the linear constraints of the loads, for LP rounding.

The *load* ``L[j, s]`` is the mass that measure j, of mass 1, sends to atom s. There are m measures and k
atoms. Any load set describes itself by a vector v of variables, as a :class:`LinearForm` ``linear``::

    L.ravel() = linear.loads @ v        linear.lower <= v <= linear.upper        linear.ties @ v >= 0

Each row of ``linear.loads`` picks one variable. A variable is *common* unless it is the load of exactly one
measure, and the measures constrain each other only through common variables. Two examples:

- Equal loads. The variables are the atoms' weights w, with ``L[j, s] = w[s]``. They are common if m > 1.
- A balance b. Each load is a variable, and each atom has a common f with ``f[s] <= L[j, s] <= f[s] / b``.

A row ``r @ v >= 0`` of ``linear.ties``, with bounds on all its variables, tightens the bounds of each::

    r[i] * v[i] >= -(the greatest value of the sum of the other terms, within their bounds)

One round of this carries known loads of one measure to the common variables. Another round carries those to
the loads of a second measure. A round never widens a bound, and never excludes a v that satisfies the rows.
The bounds start from ``0 <= v <= 2``, not from those of ``linear``: callers apply the loads' limits apart.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from metricwb.base.arrays import Floats, Ints
from metricwb.lp.constraints.load_set import LinearForm

_NO_BOUND = 2.0  # Needed for correctness: propagation needs finite bounds, and no load exceeds 1.


class Interval(NamedTuple):
    """Lower and upper bounds, of one shape. Where ``lower > upper``, the constraints conflict."""

    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class LinearConstraints:
    """The constraints on the loads, in the one form that LP rounding uses for every kind.

    Attributes:
        has_spare_mass: Whether the atoms weigh more than a measure brings, which is ``outliers[1] > 0``. The
            equation for ``L`` above is then an inequality, ``L.ravel() <= linear.loads @ v``.
        lower: (k,) With ``upper``, the *individual bounds*: those that the weight limits and the capacities
            put on each measure's loads, whatever the other measures do.
        upper: (m, k) It may be infinite.
        capacity: (m, k) The upper bounds from the capacities alone, so at least ``upper``.
        violated: Returns the names of the user's options that loads of the shape (m, k) violate.
        relaxed_to: Returns a linear form with each constraint loosened just enough to permit such loads.
    """

    linear: LinearForm
    has_spare_mass: bool
    lower: Floats
    upper: Floats
    capacity: Floats
    violated: Callable[[Floats], set[str]]
    relaxed_to: Callable[[Floats], LinearForm]

    @cached_property
    def _variable(self) -> Ints:
        """(m, k) The variable that each load equals."""
        return self.linear.of_load

    @cached_property
    def _uses(self) -> Ints:
        """(variables,) The number of loads that equal each variable."""
        return np.bincount(self._variable.ravel(), minlength=len(self.linear.lower))

    @property
    def is_coupled(self) -> bool:
        """Whether the loads of one measure constrain those of another."""
        return bool((self._uses != 1).any())

    @property
    def has_equations(self) -> bool:
        """Whether the loads of two measures must be equal, which integral plans can seldom achieve."""
        return bool((self._uses > 1).any()) and not self.has_spare_mass

    @property
    def has_inequalities(self) -> bool:
        """Whether there are rows in ``linear.ties``."""
        return bool(self.linear.ties.shape[0])

    def violates_individual_bounds(self, loads: Floats, tolerance: float) -> bool:
        """Say whether some load lies outside ``lower`` and ``upper``, by more than a relative tolerance."""
        is_too_low = not self.has_spare_mass and (loads < self.lower * (1 - tolerance)).any()
        return bool(is_too_low or (loads > self.upper * (1 + tolerance)).any())

    def unbounded(self) -> Interval:
        """Return bounds on the variables that exclude nothing."""
        return Interval(np.zeros(len(self._uses)), np.full(len(self._uses), _NO_BOUND))

    def given_loads(self, bounds: Interval, j: int, loads: Interval) -> Interval:
        """Tighten bounds on the variables by bounds of shape (k,) on the loads of measure j."""
        lower, upper = bounds.lower.copy(), bounds.upper.copy()
        own = self._variable[j]
        lower[own] = np.maximum(lower[own], loads.lower)
        upper[own] = np.minimum(upper[own], loads.upper)
        return self._propagated(Interval(lower, upper), j)

    def load_bounds(self, bounds: Interval, j: int) -> Interval:
        """Return the bounds, of shape (k,), that bounds on the variables imply for the loads of measure j."""
        lower, upper = self._propagated(bounds, j)
        return Interval(lower[self._variable[j]], upper[self._variable[j]])

    def central_values(self, loads: Floats) -> Floats:
        """Return (variables,): the geometric mean of the two bounds that loads of the shape (m, k) imply.

        For a common variable this leaves the loads the same relative room to rise and to fall.
        """
        bounds = self.unbounded()
        for j, own in enumerate(loads.clip(0)):
            bounds = self.given_loads(bounds, j, Interval(own, own))
        return np.asarray(np.sqrt(bounds.lower * bounds.upper))

    def with_common_fixed(self, values: Floats) -> Interval:
        """Return bounds that fix the common variables at these values, and leave the others free."""
        is_common = self._uses != 1
        return Interval(np.where(is_common, values, 0.0), np.where(is_common, values, _NO_BOUND))

    @cached_property
    def _rows_by_measure(self) -> list[sparse.coo_array]:
        """For each measure, the rows of ``linear.ties`` in which one of its loads appears."""
        by_column = sparse.csc_array(self.linear.ties)
        return [self.linear.ties[np.unique(by_column[:, own].indices)].tocoo() for own in self._variable]

    def _propagated(self, bounds: Interval, j: int) -> Interval:
        """Make one round of propagation, on the rows in which the loads of measure j appear."""
        if not self.has_inequalities:
            return bounds
        rows = self._rows_by_measure[j]
        is_positive: NDArray[np.bool_] = rows.data > 0
        # Each array has an entry for each term of these rows. First, the term's greatest value.
        greatest = rows.data * np.where(is_positive, bounds.upper[rows.col], bounds.lower[rows.col])
        # The two signs are summed apart, so that taking a row's only term of one sign away leaves exactly 0.
        positive = np.bincount(rows.row, greatest.clip(min=0))[rows.row] - greatest.clip(min=0)
        negative = np.bincount(rows.row, greatest.clip(max=0))[rows.row] - greatest.clip(max=0)
        implied = -(positive + negative) / rows.data
        lower, upper = bounds.lower.copy(), bounds.upper.copy()
        np.maximum.at(lower, rows.col[is_positive], implied[is_positive])
        np.minimum.at(upper, rows.col[~is_positive], implied[~is_positive])
        return Interval(lower, upper)
