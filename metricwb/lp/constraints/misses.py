"""Violations of the constraints by given loads, and the constraints loosened just enough to permit them.

A plan in which no point is split can seldom meet the constraints exactly. ``loads[j, s]``, of the shape
(m, k), is the mass that measure j, of mass 1, sends to atom s. It has no part from a dummy point.
:class:`Constraints` holds the user's options, for these k atoms. With ``outliers = (z1, z2)`` they require::

    capacity         loads[j, s] * totals[j] <= capacity[s]      totals[j]: the measure's mass before scaling
    weight_limits    low[s] <= loads[j, s] <= high[s]
    balance          min_j loads[j, s] >= balance * max_j loads[j, s]         at 1, all loads are equal

``constraints.ranges(k)`` gives the least loads, (k,), and the greatest, (m, k), that the first two allow.

With spare mass, z2 > 0, an atom's weight may exceed its loads. Then no load has a lower limit, and in place
of the balance the least weights that hold every measure must fit into the total weight::

    sum_s max(low[s], max_j loads[j, s]) <= 1 - z1 + z2

A violation counts only if it is above rounding: ``LIMIT_ROUNDING`` relative to the limit, and for a single
load also ``MASS_ROUNDING``. A new kind of constraint needs a message in :func:`misses`, and loosened rows in
:func:`relaxed_rows`.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats
from metricwb.lp.constraints.balanced.polytope import tied_to_floors
from metricwb.lp.constraints.load_set import LinearForm
from metricwb.lp.constraints.options import Constraints
from metricwb.lp.tolerances import LIMIT_ROUNDING, MASS_ROUNDING


def balances(loads: Floats) -> Floats:
    """Return (k,): each atom's least load over its greatest, or 1 if it is empty."""
    least = loads.min(axis=0)
    greatest = loads.max(axis=0)
    return np.asarray(np.divide(least, greatest, out=np.ones(len(least)), where=greatest > MASS_ROUNDING))


def misses(
    constraints: Constraints, loads: Floats, exempt: NDArray[np.bool_] | None = None
) -> dict[str, str]:
    """Return a sentence on the worst violation of each option that is violated, by the option's name.

    The measures marked in ``exempt``, of the shape (m,), do not count in the balance. The caller marks those
    that have fewer points than there are atoms in use.
    """
    if constraints.outliers[1] > 0:
        of_balance = _spare_mass_violation(constraints, loads)
    else:
        of_balance = _balance_violation(constraints, loads if exempt is None else loads[~exempt])
    found = {
        "capacity": _capacity_violation(constraints, loads),
        "weight_limits": _limit_violation(constraints, loads),
        "balance": of_balance,
    }
    return {option: sentence for option, sentence in found.items() if sentence is not None}


def relaxed_rows(constraints: Constraints, loads: Floats) -> LinearForm:
    """Return the constraints as variables and rows of an LP, each loosened only as far as these loads need.

    So any loads that satisfy the result violate no constraint, at any atom, by more than these do.
    """
    if constraints.outliers[1] > 0:
        return _relaxed_weights(constraints, loads)
    return _relaxed_loads(constraints, loads)


def _relaxed_weights(constraints: Constraints, loads: Floats) -> LinearForm:
    """With spare mass the variables are the k weights. Raise their upper limits, and their total."""
    linear = constraints.load_set(loads.shape[1]).linear
    needed = _least_weights(constraints, loads)
    return replace(linear, upper=np.maximum(linear.upper, needed), total=max(linear.total, needed.sum()))


def _relaxed_loads(constraints: Constraints, loads: Floats) -> LinearForm:
    """The variables are the m * k loads ``L``, and then a lower bound ``f[s]`` on each atom's loads.

    The rows are ``L[j, s] >= f[s] >= ratio[s] * L[j, s]``, where ``ratio[s]`` is the balance, or that of the
    given loads at atom s if it is lower. This form also covers equal loads, which are the balance 1.
    """
    measures, atoms = loads.shape
    low, high = constraints.ranges(atoms)
    high = np.maximum(high, loads)
    ratio = np.minimum(constraints.balance, balances(loads))

    linear = LinearForm(
        of_load=np.arange(loads.size).reshape(measures, atoms),
        atom=np.arange(loads.size + atoms) % atoms,
        lower=np.append(np.minimum(low, loads), np.zeros(atoms)),
        upper=np.append(high, high.min(axis=0)),
        total=constraints.total,
    )
    return tied_to_floors(linear, ratio)


def _least_weights(constraints: Constraints, loads: Floats) -> Floats:
    """Return (k,): the least weights that meet the lower limits and hold every measure's loads."""
    low, _ = constraints.ranges(loads.shape[1])
    return np.asarray(np.maximum(loads.max(axis=0), low))


def _worst(excess: Floats) -> tuple[int, int] | None:
    """Return the measure and the atom of the greatest excess, or None if that is only rounding."""
    j, s = np.unravel_index(excess.argmax(), excess.shape)
    return (int(j), int(s)) if excess[j, s] > MASS_ROUNDING else None


def _capacity_violation(constraints: Constraints, loads: Floats) -> str | None:
    capacities = constraints.capacities(np.empty(loads.shape[1]))  # Only the number of atoms is read.
    worst = _worst(loads - (1 + LIMIT_ROUNDING) * capacities / constraints.totals[:, None])
    if worst is None:
        return None
    j, s = worst
    amount = loads[j, s] * constraints.totals[j]
    return (
        f"atom {s} takes {amount:.6g} of measure {constraints.names[j]!r}, which is "
        f"{amount - capacities[s]:.6g} over its capacity of {capacities[s]:.6g}"
    )


def _limit_violation(constraints: Constraints, loads: Floats) -> str | None:
    if constraints.limits is None:
        return None
    low, high = constraints.limits.for_atoms(loads.shape[1])
    if constraints.outliers[1] > 0:
        low = np.zeros(len(low))
    worst = _worst(np.maximum(loads - (1 + LIMIT_ROUNDING) * high, (1 - LIMIT_ROUNDING) * low - loads))
    if worst is None:
        return None
    j, s = worst
    side, limit = ("above", high[s]) if loads[j, s] > high[s] else ("below", low[s])
    return (
        f"atom {s} takes the share {loads[j, s]:.6g} of measure {constraints.names[j]!r}, which is "
        f"{abs(loads[j, s] - limit):.3g} {side} its limit of {limit:.6g}"
    )


def _spare_mass_violation(constraints: Constraints, loads: Floats) -> str | None:
    left_out, spare = constraints.outliers
    needed = _least_weights(constraints, loads).sum()
    if needed <= (1 + LIMIT_ROUNDING) * constraints.total:
        return None
    return f"the atoms need the spare mass {needed - 1 + left_out:.6g}, not {spare:g}"


def _balance_violation(constraints: Constraints, loads: Floats) -> str | None:
    wanted = constraints.balance
    reached = balances(loads).min() if len(loads) else 1.0
    if reached >= (1 - LIMIT_ROUNDING) * wanted:
        return None
    return f"the balance is {reached:.6g}, which is {wanted - reached:.3g} below {wanted:g}"
