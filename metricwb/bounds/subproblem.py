"""The Lagrangian relaxation, in which each atom chooses its points on its own.

Give every point a value, the dual variable of its mass. In its subproblem, an atom takes equal masses from
all measures, within the weight limits, and gains ``value - cost`` for each unit. Its profit is the most that
it can gain. For any values, the optimum is at least the value of the mass that must move, less the profits
of the k best atoms.

A subproblem has a multiplier for each measure, that of "equal masses". Any multipliers cap a profit in one
sweep over the points, and the best make the cap exact. So those that are not yet the best still prove.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.problem import Problem
from metricwb.solver.columns.pool import Pool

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
    """What compiled code needs of a pool: its masses and measures, and the limits on an atom's weight.

    Attributes:
        typical: A usual cost for a unit of mass. It sizes steps, and has no part in any proof.
    """

    mass: Floats
    bounds: Ints
    shares: Floats
    low: float
    high: float
    typical: float

    @classmethod
    def of(cls, problem: Problem, pool: Pool, typical: float) -> "Subproblem":
        low, high = (0.0, np.inf) if problem.weight_limits is None else problem.weight_limits
        low, high = float(np.min(low)), float(min(np.max(high), pool.atom_mass))
        return cls(pool.mass, pool.bounds, pool.factor[pool.bounds[:-1]], low, high, float(typical))


def proven(pool: Pool, values: Floats, profits: Floats) -> float:
    """Return the bound that these values prove, given a cap on the profit of each of the k atoms."""
    size = len(profits) * (pool.mass @ np.abs(values)) + np.abs(profits).sum()
    kept = pool.kept(values)
    return float(
        kept @ values - profits.sum() - ROUNDING * size - len(kept) * _EPSILON * (kept @ abs(values))
    )


@kernel
def cap_of(surplus: float, total: float, size: float, subproblem: Subproblem) -> float:
    """Return the cap that multipliers prove, from the points' surplus, their sum and their absolute sum."""
    rounding = (
        len(subproblem.mass) * _EPSILON * surplus + (ROUNDING + len(subproblem.shares) * _EPSILON) * size
    )
    return surplus - total * (subproblem.low if total > 0 else subproblem.high) + rounding


@kernel
def cap_profit(
    gains: Floats, subproblem: Subproblem, multipliers: Floats, paces: Floats, enough: float, sweeps: int
) -> tuple[float, float, float]:
    """Improve one atom's multipliers in place, until its cap is at most ``enough`` or the sweeps are spent.

    Return the cap, the part of it that is the points' surplus over the multipliers, and the atom's weight.
    """
    count, bounds = len(multipliers), subproblem.bounds
    trial, taken, excess = multipliers.copy(), np.empty(count), np.zeros(count)
    best, scale, weight = (np.inf, 0.0, 0.0), 0.0, 0.0
    for sweep in range(sweeps):
        surplus, total, size, mean = 0.0, 0.0, 0.0, 0.0
        for j in range(count):
            rows = slice(bounds[j], bounds[j + 1])
            gained, taken[j] = _surplus(gains[rows], subproblem.mass[rows], trial[j])
            surplus, total, size = surplus + gained, total + trial[j], size + abs(trial[j])
            mean += subproblem.shares[j] * taken[j]
        cap = cap_of(surplus, total, size, subproblem)
        if cap < best[0]:
            best = cap, surplus, min(max(mean, subproblem.low), subproblem.high)
            for j in range(count):
                multipliers[j] = trial[j]
        for j in range(count if sweep else 0):
            change = _GROWTH if (taken[j] - weight) * excess[j] > 0 else _SHRINKAGE
            paces[j] = min(max(paces[j] * change, _LEAST_PACE), _MOST_PACE)
        if best[0] <= enough or sweep == sweeps - 1:
            break
        if sweep == 0:
            usual = max(mean, subproblem.low, subproblem.mass[0])
            scale = max(surplus / usual, _LEAST_GAIN * subproblem.typical) / usual
        # Step towards the weight at which the multipliers sum to 0, or the nearest one within the limits.
        pull, steps, promise = -total / scale, 0.0, 0.0
        for j in range(count):
            pull, steps = (
                pull + subproblem.shares[j] * paces[j] * taken[j],
                steps + subproblem.shares[j] * paces[j],
            )
        weight = min(max(pull / steps, subproblem.low), subproblem.high)
        for j in range(count):
            excess[j] = taken[j] - weight
            trial[j] -= scale * subproblem.shares[j] * paces[j] * excess[j]
            promise += scale * subproblem.shares[j] * max(paces[j], 1.0) * excess[j] ** 2
        if promise <= _SETTLED * surplus:
            break
    return best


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
        capped = cap_profit(gains, subproblem, multipliers[site], paces[site], enough, sweeps)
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
