"""By how much loads violate a rule, and the rule's rows loosened by that much.

``loads[j, s]``, of shape (measures, atoms), is the share of measure j that atom s takes.
"""

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats
from metricwb.lp.constraints.balanced.polytope import BalancedPolytope
from metricwb.lp.constraints.load_set import LinearForm
from metricwb.lp.constraints.options import Constraints
from metricwb.lp.tolerances import LIMIT_ROUNDING, MASS_ROUNDING


def balances(loads: Floats) -> Floats:
    """Return each atom's least load over its greatest, or 1 if it is empty."""
    least, most = loads.min(axis=0), loads.max(axis=0)
    return np.asarray(np.divide(least, most, out=np.ones(len(most)), where=most > MASS_ROUNDING))


def misses(rule: Constraints, loads: Floats, exempt: NDArray[np.bool_] | None = None) -> dict[str, str]:
    """Say, for each option that the loads violate, where they do so most. The rule is on their atoms.

    The measures marked in ``exempt`` do not count in the balance.
    """
    balanced = loads if exempt is None else loads[~exempt]
    found = {
        "capacity": _capacity_miss(rule, loads),
        "weight_limits": _limit_miss(rule, loads),
        "balance": _spare_miss(rule, loads) if rule.outliers[1] > 0 else _balance_miss(rule, balanced),
    }
    return {option: words for option, words in found.items() if words is not None}


def relaxed_rows(rule: Constraints, loads: Floats) -> LinearForm:
    """Return the rows of the rule, with each bound and each atom's balance loosened to permit these loads."""
    from scipy import sparse

    measures, atoms = loads.shape
    low, ceiling = rule.ranges(atoms)
    if rule.outliers[1] > 0:
        linear = rule.load_set(atoms).linear
        weights = np.maximum(loads.max(axis=0), low)
        return linear._replace(
            upper=np.maximum(linear.upper, weights), total=max(linear.total, weights.sum())
        )
    # The variables of these rows are the loads, and then a floor for each atom.
    linear = BalancedPolytope(rule.measure_weights, rule.total, 1.0, low, np.maximum(ceiling, loads)).linear
    floors = sparse.hstack(
        [sparse.csr_array((loads.size, loads.size)), sparse.vstack([sparse.eye(atoms)] * measures)]
    )
    balance = sparse.diags(np.tile(np.minimum(rule.balance, balances(loads)), measures))
    ties = sparse.vstack([linear.loads - floors, floors - balance @ linear.loads])
    lower = np.append(np.minimum(low, loads), np.zeros(atoms))
    return linear._replace(lower=lower, ties=sparse.csr_array(ties))


def _worst(excess: Floats) -> tuple[int, int] | None:
    """Return the measure and the atom of the greatest excess, or None if there is none."""
    j, s = np.unravel_index(excess.argmax(), excess.shape)
    return (int(j), int(s)) if excess[j, s] > MASS_ROUNDING else None


def _capacity_miss(rule: Constraints, loads: Floats) -> str | None:
    capacities = rule.capacities(loads[0])
    if (at := _worst(loads - (1 + LIMIT_ROUNDING) * capacities / rule.totals[:, None])) is None:
        return None
    j, s = at
    amount = loads[j, s] * rule.totals[j]
    return (
        f"atom {s} takes {amount:.6g} of measure {rule.names[j]!r}, which is "
        f"{amount - capacities[s]:.6g} over its capacity of {capacities[s]:.6g}"
    )


def _limit_miss(rule: Constraints, loads: Floats) -> str | None:
    if rule.limits is None:
        return None
    low, high = rule.limits.for_atoms(loads.shape[1])
    if rule.outliers[1] > 0:  # Spare mass makes up a weight that the loads fall short of.
        low = np.zeros(len(low))
    excess = np.maximum(loads - (1 + LIMIT_ROUNDING) * high, (1 - LIMIT_ROUNDING) * low - loads)
    if (at := _worst(excess)) is None:
        return None
    j, s = at
    side, limit = ("above", high[s]) if loads[j, s] > high[s] else ("below", low[s])
    return (
        f"atom {s} takes the share {loads[j, s]:.6g} of measure {rule.names[j]!r}, which is "
        f"{abs(loads[j, s] - limit):.3g} {side} its limit of {limit:.6g}"
    )


def _spare_miss(rule: Constraints, loads: Floats) -> str | None:
    low, _ = rule.ranges(loads.shape[1])
    needed = np.maximum(loads.max(axis=0), low).sum()
    if needed <= (1 + LIMIT_ROUNDING) * rule.total:
        return None
    return f"the atoms need the spare mass {needed - 1 + rule.outliers[0]:.6g}, not {rule.outliers[1]:g}"


def _balance_miss(rule: Constraints, loads: Floats) -> str | None:
    if not len(loads) or (reached := balances(loads).min()) >= (1 - LIMIT_ROUNDING) * rule.balance:
        return None
    return f"the balance is {reached:.6g}, which is {rule.balance - reached:.3g} below {rule.balance:g}"
