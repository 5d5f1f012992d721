"""By how much given loads miss a rule."""

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.solver.rule.options import Rule
from metricwb.solver.tolerances import LIMIT_ROUNDING, MASS_ROUNDING


def balances(loads: Floats) -> Floats:
    """Return each atom's least load over its greatest, or 1 if it is empty."""
    least, most = loads.min(axis=0), loads.max(axis=0)
    return np.asarray(np.divide(least, most, out=np.ones(len(most)), where=most > MASS_ROUNDING))


def misses(rule: Rule, loads: Floats) -> dict[str, str]:
    """Say, for each option that the loads break, where they do so most. The rule is on their atoms."""
    found, names, limits = {}, rule.names, rule.limits and rule.limits.for_atoms(loads.shape[1])

    def worst(excess: Floats) -> tuple[int, int] | None:
        j, s = np.unravel_index(excess.argmax(), loads.shape)
        return (int(j), int(s)) if excess[j, s] > MASS_ROUNDING else None

    capacities, amounts = rule.capacities(loads[0]), loads * rule.totals[:, None]
    if at := worst(loads - (1 + LIMIT_ROUNDING) * capacities / rule.totals[:, None]):
        found["capacity"] = (
            f"atom {at[1]} takes {amounts[at]:.6g} of measure {names[at[0]]!r}, which is "
            f"{amounts[at] - capacities[at[1]]:.6g} over its capacity of {capacities[at[1]]:.6g}"
        )
    if limits is not None:
        low, high = limits[0] * (rule.outliers[1] == 0), limits[1]  # Spare mass fills a weight up.
        if at := worst(np.maximum(loads - (1 + LIMIT_ROUNDING) * high, (1 - LIMIT_ROUNDING) * low - loads)):
            side, limit = ("above", high[at[1]]) if loads[at] > high[at[1]] else ("below", low[at[1]])
            found["weight_limits"] = (
                f"atom {at[1]} takes the share {loads[at]:.6g} of measure {names[at[0]]!r}, which is "
                f"{abs(loads[at] - limit):.3g} {side} its limit of {limit:.6g}"
            )
    if rule.outliers[1] > 0:
        needed = np.maximum(loads.max(axis=0), limits[0] if limits else 0.0).sum()
        if needed > (1 + LIMIT_ROUNDING) * rule.total:
            spare = needed - 1 + rule.outliers[0]
            found["balance"] = f"the atoms need the spare mass {spare:.6g}, not {rule.outliers[1]:g}"
    elif (reached := balances(loads).min()) < (1 - LIMIT_ROUNDING) * rule.balance:
        found["balance"] = (
            f"the balance is {reached:.6g}, which is {rule.balance - reached:.3g} below {rule.balance:g}"
        )
    return found
