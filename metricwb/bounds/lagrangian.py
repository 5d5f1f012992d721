"""Lagrangian relaxation of the points' mass constraints (as in Cornuéjols, Fisher and Nemhauser, 1977).

The points of all m measures are the n *rows* of one list (``lp/pooled.py``), dummy points included. Row i has
the mass ``a[i]``, and the cost ``c[s, i]`` to site s, which includes its measure's weight. Given point duals
``u``, of the shape (n,), an atom at s chooses its flows ``x`` alone. Its *profit* is::

    profit(s) = max  sum_i (u[i] - c[s, i]) * x[i]    subject to  0 <= x <= a  and  L(x) in P(s)

``L(x)[j]`` is the sum of ``x`` over measure j. ``P(s)`` is the polytope ``AtomLoads``, which contains the
loads of an atom at s under every load set. In it each load lies between ``low`` and a *ceiling* from the
weight limits and the site's capacity, and is at least the balance times any other. The term
``u[i] - c[s, i]`` is the row's *gain*.

**Theorem.** For any ``u``, any costs and any load set, the atoms ``s_1 ... s_k`` cost at least::

    (least u @ y over the masses y that are left after trimming each measure) - sum_t profit(s_t)

Proof: the cost of a plan is ``u @ y`` less the sum of gain times flow, where ``y`` is its inlier mass, and
each atom's flows are feasible above. So the k highest profits, or upper bounds on them, bound the optimum.

**The subproblem** of a site is solved through its own dual. With potentials ``g``, of the shape (m,)::

    profit(s) <= surplus(g) - min over L in P(s) of g @ L
    surplus(g) = sum_i a[i] * max(0, gain[i] + g[measure of i])

Equality holds for the best ``g``. The right side is the *profit bound*, and one *sweep* over the rows
evaluates it. The site *takes* the rows with ``gain + g > 0``; their mass by measure, ``T``, is a subgradient
of the surplus. Proximal subgradient steps with the lengths ``t``, one a measure, lower the profit bound::

    L = the point of P(s) nearest to T - g / t, in the norm that t weighs;    g <- g - t * (T - L)

Invariant: every ``g`` gives a valid profit bound, rounding included. Callers keep each site's ``g`` while
``u`` changes, so that a few sweeps suffice.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import in_threads
from metricwb.base.compiled import kernel, subroutine
from metricwb.lp.certificate import point_dual_value
from metricwb.lp.constraints.one_atom import AtomLoads, least_atom_value, least_ceiling, project_atom
from metricwb.lp.pooled import PooledPoints
from metricwb.lp.trimming import trim

#: (sites, n) Costs, as float64 or float32.
SiteCosts: TypeAlias = NDArray[np.floating[Any]]

#: Needed for correctness: the error of a few operations, relative to the size of their terms.
ROUNDING = 1e-14
_EPSILON = float(np.finfo(np.float64).eps)

# All tuned. A step length is a common scale, times the measure's weight, times an adaptive *step factor*.
_GROWTH = 1.7  # Multiplies a step factor while its measure's T - L keeps its sign.
_SHRINKAGE = 0.45  # Multiplies it when the sign changes.
_FACTOR_RANGE = (0.03, 100.0)
_LEAST_GAIN = 0.05  # The scale assumes at least this surplus for a unit of mass, over the typical cost.
TOLERANCE = 1e-3  # The steps end when the next is predicted to save less than this share of the surplus.
_REFINING_TOLERANCE = 1e-6  # The same, and the most sweeps, for a site whose profit enters the bound.
_REFINING_SWEEPS = 16
_BISECTIONS = 30  # For a level of :func:`proximal_levels`.
_CHUNK_PAIRS = 1 << 20  # The pairs of a site and a row in one task of a thread.


class SiteSubproblem(NamedTuple):
    """The data that the subproblems of all sites share.

    Attributes:
        mass: (n,) ``a``.
        bounds: (m + 1,) Measure j has the rows ``bounds[j]:bounds[j + 1]``.
        measure_weights: (m,) Positive. They only scale the steps.
        loads: ``P``, but for the site's capacity.
        typical_cost: The cost of a good answer, in the unit of ``c``. It only scales the steps.
    """

    mass: Floats
    bounds: Ints
    measure_weights: Floats
    loads: AtomLoads
    typical_cost: float


@dataclass(frozen=True, eq=False)
class ProfitTable:
    """The data of each site's own subproblem. A slice shares the arrays, and a list of sites copies them.

    Attributes:
        costs: (sites, n) ``c``, or anything less.
        capacities: (sites,) The capacity that completes ``P(s)``, or inf.
        potentials: (sites, m) The best ``g`` so far, which the functions below improve in place.
    """

    costs: SiteCosts
    capacities: Floats
    potentials: Floats

    def __len__(self) -> int:
        return len(self.costs)

    def __getitem__(self, sites: slice | Ints) -> "ProfitTable":
        return ProfitTable(self.costs[sites], self.capacities[sites], self.potentials[sites])

    def __setitem__(self, sites: Ints, other: "ProfitTable") -> None:
        self.costs[sites] = other.costs
        self.capacities[sites] = other.capacities
        self.potentials[sites] = other.potentials

    def chunks(self) -> list[slice]:
        """Divide the sites into tasks, in a way that does not depend on the number of threads."""
        height = max(1, _CHUNK_PAIRS // self.costs.shape[1])
        return [slice(top, top + height) for top in range(0, len(self), height)]


class Profits(NamedTuple):
    """What the best potentials of each site give, as arrays of the shape (sites,).

    Attributes:
        upper: The profit bound.
        surplus: Its first term.
        weights: The mean of ``T`` over the measures, within the limits: about the weight of an atom there.
    """

    upper: Floats
    surplus: Floats
    weights: Floats


def lagrangian_value(pool: PooledPoints, duals: Floats, profits: Floats) -> float:
    """Return the theorem's bound for these upper bounds on the atoms' profits, less its rounding error."""
    inliers = pool.trimmed(duals).inliers
    of_profits = ROUNDING * (len(profits) * (pool.mass @ np.abs(duals)) + np.abs(profits).sum())
    of_sum = len(pool) * _EPSILON * (inliers @ np.abs(duals))
    return point_dual_value(inliers, duals, -profits.sum()) - float(of_profits + of_sum)


def sweep_work(pool: PooledPoints) -> float:
    """Return the nanoseconds (a fitted model) of the two or three sweeps that follow a change of ``u``."""
    return 500 + 1.8 * len(pool) + 80 * pool.measure_count


def refining_work(pool: PooledPoints) -> float:
    """Return the nanoseconds of :func:`refine`."""
    return _REFINING_SWEEPS / 2 * sweep_work(pool)


def bound_profits(
    subproblem: SiteSubproblem,
    table: ProfitTable,
    duals: Floats,
    sweeps: int,
    *,
    enough: float = -np.inf,
    step_factors: Floats | None = None,
    threads: int = 1,
) -> Profits:
    """Run :func:`descend` on every site. ``step_factors``, of the shape (sites, m), are updated in place."""
    factors = np.ones_like(table.potentials) if step_factors is None else step_factors
    found = np.empty((len(table), len(Profits._fields)))

    def visit(sites: slice) -> None:
        own = table[sites]
        found[sites] = _descend_all(
            subproblem, own.costs, own.capacities, own.potentials, factors[sites], duals, enough, sweeps
        )

    in_threads(visit, table.chunks(), threads)
    return Profits(*found.T.copy())


def leading_profits(subproblem: SiteSubproblem, table: ProfitTable, duals: Floats, count: int) -> Profits:
    """Bound every profit by one sweep. Then refine bounds until the ``count`` highest are refined."""
    found = bound_profits(subproblem, table, duals, 1)
    if count > 0:
        order = np.argsort(-found.upper)
        _refine_leading(
            subproblem, table.costs, table.capacities, table.potentials, duals, order, count, found
        )
    return found


def coverage(
    table: ProfitTable, duals: Floats, bounds: Ints, opened: Floats, weights: Floats, threads: int = 1
) -> tuple[Floats, Floats]:
    """Return for each row the sums of ``opened`` and of ``opened * weights`` over the sites that take it."""

    def visit(sites: slice) -> Floats:
        return _coverage(
            table.costs[sites], table.potentials[sites], duals, bounds, opened[sites], weights[sites]
        )

    plain, weighted = np.sum(in_threads(visit, table.chunks(), threads), axis=0)
    return plain, weighted


def total_flows(subproblem: SiteSubproblem, table: ProfitTable, duals: Floats) -> Floats:
    """Return (n,) the sum of the flows ``x`` to these sites. ``y`` less that is a supergradient in ``u``.

    Each site gets the loads ``L`` of a proximal step, and fills them in falling order of gain. Unlike
    :func:`coverage`, that can take part of a row, which matters if the rows are few and a limit binds.
    """
    flows = np.zeros(len(duals))
    for costs, capacity, potentials in zip(table.costs, table.capacities, table.potentials, strict=True):
        gains = duals - costs
        loads = _proximal_loads(subproblem, gains, capacity, potentials)
        flows += subproblem.mass - trim(subproblem.mass, gains, loads, subproblem.bounds).inliers
    return flows


@kernel
def _proximal_loads(subproblem: SiteSubproblem, gains: Floats, capacity: float, potentials: Floats) -> Floats:
    count = len(potentials)
    taken, steps, loads = np.empty(count), np.empty(count), np.empty(count)
    for j in range(count):
        rows = slice(subproblem.bounds[j], subproblem.bounds[j + 1])
        steps[j] = _LEAST_GAIN * subproblem.typical_cost * subproblem.measure_weights[j]
        taken[j] = _surplus(gains[rows], subproblem.mass[rows], potentials[j])[1] - potentials[j] / steps[j]
    project_atom(subproblem.loads, capacity, taken, steps, loads)
    return loads


@subroutine
def descend(
    subproblem: SiteSubproblem,
    gains: Floats,
    capacity: float,
    potentials: Floats,
    step_factors: Floats,
    enough: float,
    sweeps: int | np.int64,
    tolerance: float,
) -> tuple[float, float, float]:
    """Improve one site's potentials in place, until the profit bound is ``enough`` or the sweeps are spent.

    Return the site's three entries of :class:`Profits`.
    """
    count = len(potentials)
    loads, bounds, measure_weights = subproblem.loads, subproblem.bounds, subproblem.measure_weights
    trial = potentials.copy()
    taken = np.empty(count)  # T
    steps = np.empty(count)  # t
    wanted = np.empty(count)  # T - g / t
    feasible = np.zeros(count)  # L
    residual = np.zeros(count)  # T - L
    best = (np.inf, 0.0, 0.0)
    scale = 0.0
    for sweep in range(sweeps):
        surplus = 0.0
        weight = 0.0
        for j in range(count):
            rows = slice(bounds[j], bounds[j + 1])
            of_measure, taken[j] = _surplus(gains[rows], subproblem.mass[rows], trial[j])
            surplus += of_measure
            weight += measure_weights[j] * taken[j]
        upper = _profit_bound(subproblem, capacity, surplus, trial)
        if upper < best[0]:
            best = (upper, surplus, min(max(weight, loads.low), least_ceiling(loads, capacity)))
            for j in range(count):
                potentials[j] = trial[j]
        if sweep == 0:
            # The mass that is taken grows by about its own size when g rises by the mean surplus.
            usual = max(weight, loads.low, subproblem.mass[0])
            scale = max(surplus / usual, _LEAST_GAIN * subproblem.typical_cost) / usual
        else:
            for j in range(count):
                change = _GROWTH if (taken[j] - feasible[j]) * residual[j] > 0 else _SHRINKAGE
                step_factors[j] = min(max(step_factors[j] * change, _FACTOR_RANGE[0]), _FACTOR_RANGE[1])
        if best[0] <= enough or sweep == sweeps - 1:
            break
        for j in range(count):
            steps[j] = scale * measure_weights[j] * step_factors[j]
            wanted[j] = taken[j] - trial[j] / steps[j]
        project_atom(loads, capacity, wanted, steps, feasible)
        predicted = 0.0
        for j in range(count):
            residual[j] = taken[j] - feasible[j]
            trial[j] -= steps[j] * residual[j]
            predicted += max(steps[j], scale * measure_weights[j]) * residual[j] ** 2
        if predicted <= tolerance * surplus:
            break
    return best


@kernel
def refine(
    subproblem: SiteSubproblem, gains: Floats, capacity: float, potentials: Floats, enough: float
) -> tuple[float, float, float]:
    """Run :func:`descend` with many sweeps and a small tolerance.

    Potentials that suited very different gains may be too far off for that. So if the result is no better
    than ``g = 0``, whose profit bound is its surplus, the descent starts again from there.
    """
    sweeps = np.int64(_REFINING_SWEEPS)  # Numba would compile descend anew for each literal number.
    factors = np.ones(len(potentials))
    found = descend(subproblem, gains, capacity, potentials, factors, enough, sweeps, _REFINING_TOLERANCE)
    if found[0] > enough and found[0] > (1 - _REFINING_TOLERANCE) * _surplus(gains, subproblem.mass, 0.0)[0]:
        potentials[:] = 0.0
        factors[:] = 1.0
        found = descend(subproblem, gains, capacity, potentials, factors, enough, sweeps, _REFINING_TOLERANCE)
    return found


@subroutine
def _surplus(gains: Floats, mass: Floats, potential: float) -> tuple[float, float]:
    """Return the surplus of some rows under one potential, and the mass that is taken from them."""
    surplus = 0.0
    taken = 0.0
    for i in range(len(gains)):
        gain = gains[i] + potential
        amount = mass[i] if gain > 0 else 0.0
        surplus += amount * gain
        taken += amount
    return surplus, taken


@subroutine
def _profit_bound(subproblem: SiteSubproblem, capacity: float, surplus: float, potentials: Floats) -> float:
    size = 0.0
    for potential in potentials:
        size += abs(potential)
    rounding = len(subproblem.mass) * _EPSILON * surplus + (ROUNDING + len(potentials) * _EPSILON) * size
    return surplus - least_atom_value(subproblem.loads, capacity, potentials) + rounding


@subroutine
def _write_gains(duals: Floats, costs: SiteCosts, gains: Floats) -> None:
    for i in range(len(duals)):
        gains[i] = duals[i] - costs[i]


@kernel
def _descend_all(
    subproblem: SiteSubproblem,
    costs: SiteCosts,
    capacities: Floats,
    potentials: Floats,
    step_factors: Floats,
    duals: Floats,
    enough: float,
    sweeps: int,
) -> Floats:
    found = np.empty((len(costs), 3))
    gains = np.empty(len(duals))
    for s in range(len(costs)):
        _write_gains(duals, costs[s], gains)
        found[s, 0], found[s, 1], found[s, 2] = descend(
            subproblem, gains, capacities[s], potentials[s], step_factors[s], enough, sweeps, TOLERANCE
        )
    return found


@kernel
def _refine_leading(
    subproblem: SiteSubproblem,
    costs: SiteCosts,
    capacities: Floats,
    potentials: Floats,
    duals: Floats,
    order: Ints,
    count: int,
    found: Profits,
) -> None:
    leading = np.full(count, -np.inf)  # The highest of the refined bounds.
    gains = np.empty(len(duals))
    for s in order:
        last = leading.argmin()
        if found.upper[s] <= leading[last]:
            break
        _write_gains(duals, costs[s], gains)
        found.upper[s], found.surplus[s], found.weights[s] = refine(
            subproblem, gains, capacities[s], potentials[s], leading[last]
        )
        leading[last] = max(leading[last], found.upper[s])


@kernel
def _coverage(
    costs: SiteCosts, potentials: Floats, duals: Floats, bounds: Ints, opened: Floats, weights: Floats
) -> Floats:
    sums = np.zeros((2, len(duals)))
    for s in range(len(costs)):
        share, weight = opened[s], weights[s]
        if share == 0:
            continue
        for j in range(len(bounds) - 1):
            rows = slice(bounds[j], bounds[j + 1])
            own_costs, own_duals, potential = costs[s, rows], duals[rows], potentials[s, j]
            plain, weighted = sums[0, rows], sums[1, rows]
            for i in range(len(own_costs)):
                taken = share if own_duals[i] + potential > own_costs[i] else 0.0
                plain[i] += taken
                weighted[i] += taken * weight
    return sums


@kernel
def proximal_levels(wanted: Floats, slopes: Floats, limits: Floats, bounds: Ints, budgets: Floats) -> Floats:
    """Return (m,) the levels of a proximal step on the theorem's trimmed sum, by bisection.

    A gradient step that ignores the outliers would set the duals to ``wanted``. The proximal step sets them
    to ``min(wanted, limits, level of the measure)``. A row that is held at the level leaves out the mass
    ``slopes * (wanted - level)``, and the level makes these masses sum to the measure's entry of ``budgets``.
    It is inf without a budget. The first three arrays have the shape (n,).
    """
    levels = np.full(len(budgets), np.inf)
    for j in range(len(budgets)):
        low, high = np.inf, -np.inf
        total_slope = 0.0
        for i in range(bounds[j], bounds[j + 1]):
            if slopes[i] > 0:
                low = min(low, wanted[i], limits[i])
                high = max(high, min(wanted[i], limits[i]))
                total_slope += slopes[i]
        if budgets[j] == 0 or total_slope == 0:
            continue
        low -= budgets[j] / total_slope
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            left_out = 0.0
            for i in range(bounds[j], bounds[j + 1]):
                left_out += slopes[i] * max(wanted[i] - middle, 0.0) if limits[i] > middle else 0.0
            if left_out > budgets[j]:
                low = middle
            else:
                high = middle
        levels[j] = high
    return levels
