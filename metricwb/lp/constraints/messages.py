"""The constraints in words, for the error that reports an infeasible problem.

A *load* ``L[j, s]`` is the share of measure j that atom s takes. :class:`Constraints` holds the options that
restrict the loads: limits on each atom's weight, a capacity for each atom, and a *balance* r, which requires
``L[j, s] >= r * L[i, s]`` for all measures i and j. At r = 1 all measures have the same loads, and at r = 0
they are independent.

:func:`conditions` says what a feasible plan must satisfy, and :func:`remedies` says which options to relax.
A new kind of constraint adds its words to both.
"""

import math

from metricwb.lp.constraints.options import Constraints
from metricwb.lp.tolerances import MASS_ROUNDING

#: A suggested outlier budget is shown with this many significant digits.
_DIGITS = 3


def conditions(constraints: Constraints) -> list[str]:
    """Return a phrase for each constraint that is in force, to follow "a plan that ..."."""
    ratio = constraints.least_load_ratio
    phrases = []
    if 0 < ratio < 1:
        phrases.append(f"at a balance of {ratio:g}")
    elif ratio == 1 and len(constraints.totals) > 1:
        phrases.append("with every measure bringing the same share to each atom")
    if constraints.limits is not None:
        phrases.append("within the weight limits")
    if constraints.capacity is not None:
        phrases.append("within the capacities")
    return phrases


def remedies(constraints: Constraints, excess: float, of_support: str) -> list[str]:
    """Return the changes that may make the problem feasible, each as an imperative.

    Args:
        constraints: Those of the infeasible problem.
        excess: A mass ``sum_s max_j F[j, s]``, where ``F[j, s]`` is the part of ``L[j, s]`` that some
            plan cannot deliver. Take ``max_j F[j, s]`` off each atom's loads, and that plan is feasible with
            an outlier budget that is larger by ``excess``. This fails under a lower weight limit, and under
            a balance strictly between 0 and 1, so no number is suggested there.
        of_support: The remedy that concerns the atoms, such as "allow more atoms".
    """
    ratio = constraints.least_load_ratio
    budget = _rounded_up(constraints.outliers[0] + excess)
    found = []
    if len(constraints.totals) > 1 and ratio > 0:
        found.append("lower balance (at 0 the measures may give an atom any shares)")
    if budget < 1 and not constraints.uses_all_atoms:
        found.append("raise outliers" if 0 < ratio < 1 else f"raise outliers to {budget:.{_DIGITS}g}")
    found.append(of_support)
    if constraints.limits is not None:
        found.append("widen the weight limits")
    if constraints.capacity is not None:
        found.append("raise the capacity")
    return found


def _rounded_up(value: float) -> float:
    """Round a positive number up to ``_DIGITS`` digits, ignoring an excess that is floating-point error."""
    unit = 10.0 ** (math.floor(math.log10(value)) - _DIGITS + 1)
    return math.ceil((value - MASS_ROUNDING / 10) / unit) * unit
