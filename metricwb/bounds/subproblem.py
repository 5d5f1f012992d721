"""The Lagrangian relaxation, in which each atom chooses its points on its own.

Give every point a value, the dual variable of its mass. In its subproblem, an atom takes loads that the
rule permits, and gains ``value - cost`` for each unit. Its profit is the most that it can gain. For any
values, the optimum is at least the value of the mass that must move, less the profits of the k best atoms.

A subproblem has a multiplier for each measure, that of its load. Any multipliers cap a profit in one
sweep over the points, and the best make the cap exact. So those that are not yet the best still prove.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.constraints.balanced.polytope import project_loads
from metricwb.lp.pooled import PooledPoints
from metricwb.problem import Problem

#: Costs of sites by points, as float64 or float32.
SiteCosts: TypeAlias = NDArray[np.floating[Any]]

#: A limit of correctness: what a few operations can lose, relative to the size of their terms.
ROUNDING = 1e-14
_EPSILON = float(np.finfo(np.float64).eps)

# Tuned. A multiplier's step grows while its measure's excess keeps its sign, and shrinks if that flips.
_GROWTH, _SHRINKAGE = 1.7, 0.45
_LEAST_PACE, _MOST_PACE = 0.03, 100.0
_LEAST_GAIN = 0.05  # Steps assume at least this gain for a unit of mass, as a share of the typical cost.
_SETTLED = 1e-3  # Multipliers are left alone once a step promises less than this share of the surplus.
_BISECTIONS = 30


class Subproblem(NamedTuple):
    """What compiled code needs of a pool: its masses and measures, and the rule for an atom's loads.

    Attributes:
        typical: A usual cost for a unit of mass. It sizes steps, and has no part in any proof.
        capacity: That of any site, unless a row of costs comes with its own.
        lightest: The measures in rising order of their ``totals``, and so in falling order of their ceilings.
    """

    mass: Floats
    bounds: Ints
    shares: Floats
    low: float
    high: float
    typical: float
    balance: float
    capacity: float
    totals: Floats
    lightest: Ints

    @classmethod
    def of(cls, problem: Problem, pool: PooledPoints, typical: float) -> "Subproblem":
        rule = problem.constraints
        low, high = rule.limits or (0.0, np.inf)
        limits = float(np.min(low)), float(min(np.max(high), pool.atom_mass))
        balance, capacity = (
            rule.balance if rule.is_loose else 1.0,
            np.max(rule.capacity.amounts) if rule.capacity else np.inf,
        )
        measures = pool.mass, pool.bounds, pool.factor[pool.bounds[:-1]]
        return cls(
            *measures, *limits, float(typical), balance, float(capacity), rule.totals, rule.totals.argsort()
        )


def proven(pool: PooledPoints, values: Floats, profits: Floats) -> float:
    """Return the bound that these values prove, given a cap on the profit of each of the k atoms."""
    size = len(profits) * (pool.mass @ np.abs(values)) + np.abs(profits).sum()
    kept = pool.trimmed(values).inliers
    return float(
        kept @ values - profits.sum() - ROUNDING * size - len(kept) * _EPSILON * (kept @ abs(values))
    )


@kernel
def highest_weight(subproblem: Subproblem, capacity: float) -> float:
    """Return the ceiling of the heaviest measure, or the lower limit if a site cannot hold even that."""
    return max(min(subproblem.high, capacity / subproblem.totals[subproblem.lightest[-1]]), subproblem.low)


@kernel
def cap_of(surplus: float, multipliers: Floats, subproblem: Subproblem, capacity: float) -> float:
    """Return the cap that multipliers prove: the points' surplus, less the least that the loads pay."""
    total = size = raised = 0.0
    for multiplier in multipliers:
        total, size, raised = total + multiplier, size + abs(multiplier), raised + max(multiplier, 0.0)
    rounding = len(subproblem.mass) * _EPSILON * surplus + (ROUNDING + len(multipliers) * _EPSILON) * size
    low, high, balance = subproblem.low, highest_weight(subproblem, capacity), subproblem.balance
    if balance == 1:
        return surplus - total * (low if total > 0 else high) + rounding
    # As in BalancedLoads.least_values, the floor rises to the highest corner below which that still pays.
    floor, pull = low, 0.0
    for j in subproblem.lightest:
        pull -= min(multipliers[j], 0.0)
        if pull > balance * raised:
            floor = min(max(balance * min(subproblem.high, capacity / subproblem.totals[j]), low), high)
            break
    paid, top = floor * raised, min(floor / balance, subproblem.high) if balance > 0 else subproblem.high
    for j in range(len(multipliers)):
        paid += min(multipliers[j], 0.0) * max(min(top, capacity / subproblem.totals[j]), low)
    return surplus - paid + rounding


@kernel
def cap_profit(
    gains: Floats,
    subproblem: Subproblem,
    capacity: float,
    multipliers: Floats,
    paces: Floats,
    enough: float,
    sweeps: int,
) -> tuple[float, float, float]:
    """Improve one atom's multipliers in place, until its cap is at most ``enough`` or the sweeps are spent.

    Return the cap, the part of it that is the points' surplus over the multipliers, and the atom's weight.
    """
    count, bounds = len(multipliers), subproblem.bounds
    trial, taken, excess = multipliers.copy(), np.empty(count), np.zeros(count)
    best, scale, goal = (np.inf, 0.0, 0.0), 0.0, np.zeros(count)
    low, high = subproblem.low, highest_weight(subproblem, capacity)
    for sweep in range(sweeps):
        surplus, total, mean = 0.0, 0.0, 0.0
        for j in range(count):
            rows = slice(bounds[j], bounds[j + 1])
            gained, taken[j] = _surplus(gains[rows], subproblem.mass[rows], trial[j])
            surplus, total = surplus + gained, total + trial[j]
            mean += subproblem.shares[j] * taken[j]
        cap = cap_of(surplus, trial, subproblem, capacity)
        if cap < best[0]:
            best = cap, surplus, min(max(mean, low), high)
            for j in range(count):
                multipliers[j] = trial[j]
        for j in range(count if sweep else 0):
            change = _GROWTH if (taken[j] - goal[j]) * excess[j] > 0 else _SHRINKAGE
            paces[j] = min(max(paces[j] * change, _LEAST_PACE), _MOST_PACE)
        if best[0] <= enough or sweep == sweeps - 1:
            break
        if sweep == 0:
            usual = max(mean, low, subproblem.mass[0])
            scale = max(surplus / usual, _LEAST_GAIN * subproblem.typical) / usual
        # Step towards the weight at which the multipliers sum to 0, or the nearest one within the limits.
        pull, steps, promise = -total / scale, 0.0, 0.0
        for j in range(count):
            pull, steps = (
                pull + subproblem.shares[j] * paces[j] * taken[j],
                steps + subproblem.shares[j] * paces[j],
            )
        goal[:] = min(max(pull / steps, low), high)
        if subproblem.balance < 1:
            _aim_in_band(taken, trial, scale, paces, subproblem, capacity, goal)
        for j in range(count):
            excess[j] = taken[j] - goal[j]
            trial[j] -= scale * subproblem.shares[j] * paces[j] * excess[j]
            promise += scale * subproblem.shares[j] * max(paces[j], 1.0) * excess[j] ** 2
        if promise <= _SETTLED * surplus:
            break
    return best


@kernel
def _aim_in_band(
    taken: Floats,
    multipliers: Floats,
    scale: float,
    paces: Floats,
    subproblem: Subproblem,
    capacity: float,
    goal: Floats,
) -> None:
    """Write the permitted loads that are nearest to those at which a step would leave no multiplier."""
    count = len(taken)
    wanted, steps, ceiling, loads = (
        np.empty((count, 1)),
        np.empty((count, 1)),
        np.empty((count, 1)),
        np.empty((count, 1)),
    )
    for j in range(count):
        steps[j, 0] = scale * subproblem.shares[j] * paces[j]
        wanted[j, 0] = taken[j] - multipliers[j] / steps[j, 0]
        ceiling[j, 0] = max(min(subproblem.high, capacity / subproblem.totals[j]), subproblem.low)
    low, floors = np.full(1, subproblem.low), np.full(1, goal[0])
    project_loads(wanted, steps, subproblem.balance, low, ceiling, loads, floors, np.empty(1))
    for j in range(count):
        goal[j] = loads[j, 0]


@kernel
def _surplus(gains: Floats, mass: Floats, multiplier: float) -> tuple[float, float]:
    surplus, taken = 0.0, 0.0
    for i in range(len(gains)):
        gain = gains[i] + multiplier
        amount = mass[i] if gain > 0 else 0.0
        surplus += amount * gain
        taken += amount
    return surplus, taken


@kernel
def cap_profits(
    costs: SiteCosts,
    capacities: Floats,
    values: Floats,
    subproblem: Subproblem,
    multipliers: Floats,
    paces: Floats,
    enough: float,
    sweeps: int,
) -> Floats:
    """Return what :func:`cap_profit` does, as one row for each row of costs."""
    found, gains = np.empty((len(costs), 3)), np.empty(len(values))
    for site in range(len(costs)):
        row = costs[site]
        for i in range(len(values)):
            gains[i] = values[i] - row[i]
        capped = cap_profit(
            gains, subproblem, capacities[site], multipliers[site], paces[site], enough, sweeps
        )
        found[site, 0], found[site, 1], found[site, 2] = capped
    return found


@kernel
def ceilings(wanted: Floats, slopes: Floats, limits: Floats, bounds: Ints, budgets: Floats) -> Floats:
    """Return the price of leaving mass out at which each measure spends exactly its budget.

    A point whose value is held below the one ``wanted`` leaves out its slope times the difference, unless
    its own limit holds it lower still. This is the proximal step of the outlier budget, by bisection.
    """
    found = np.full(len(budgets), np.inf)
    for j in range(len(budgets)):
        low, high, total = np.inf, -np.inf, 0.0
        for i in range(bounds[j], bounds[j + 1]):
            if slopes[i] > 0:
                value = min(wanted[i], limits[i])
                low, high, total = min(low, value), max(high, value), total + slopes[i]
        if budgets[j] == 0 or total == 0:
            continue
        low -= budgets[j] / total
        for _ in range(_BISECTIONS):
            middle, spent = (low + high) / 2, 0.0
            for i in range(bounds[j], bounds[j + 1]):
                spent += slopes[i] * max(wanted[i] - middle, 0.0) if limits[i] > middle else 0.0
            low, high = (middle, high) if spent > budgets[j] else (low, middle)
        found[j] = high
    return found
