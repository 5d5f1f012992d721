"""Partial optimal transport between two measures, by a simplex method.

With costs ``c`` of the shape (n, k), and masses ``p`` of the shape (n,) and ``q`` of the shape (k,)::

    minimise  sum(c * x)   subject to  x >= 0,  row sums <= p,  column sums <= q,  sum(x) = moved

One dummy point on each side turns this into ordinary transport (Claim 1 of Yang and Ding, 2024). The dummy
row has the mass ``sum(q) - moved``, and the dummy column ``sum(p) - moved``. Both cost 0 to every real point.
The arc between them has a positive cost, since any flow on it would let more than ``moved`` move.

A few points go to the dual simplex method of ``dual_simplex.py``, which spares the import of POT. All other
problems go to POT's network simplex method.

Both are accurate only if the total mass is near 1 and the costs span few orders of magnitude. They get scaled
masses, and the costs ``min(c, cap) / unit``, where the unit starts as a typical cost to a nearest point. A
plan that uses no arc above the cap is also optimal without the cap. Otherwise both rise for another run.

Every plan is checked against its marginals and a dual bound. This is the only module that calls POT's solver.
"""

from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.errors import SolverError
from metricwb.lp.dual_simplex import StandardForm, dual_simplex
from metricwb.lp.tolerances import GAP_ALLOWED, LEAST_FLOW, MARGINAL_ERROR

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_PIVOTS = 10**9  # A limit against an endless loop. Reaching it is an error.
_OPTIMAL = 1  # POT's status.
_FEW_POINTS = 32  # Tuned: on both sides together.
_CAP_IN_UNITS = 1e3  # Tuned: a larger cap needs fewer runs, and leaves less precision.
# Needed for correctness: the cost in units below which the duality gap is judged absolutely, as it is then
# mostly rounding.
_SMALL_COST = 0.01


class TransportPlan(NamedTuple):
    """An optimal vertex, as its positive flows sorted by row, with optimal duals.

    Attributes:
        row, column, flow: (flows,) The ends of each flow, and its mass.
        row_duals, column_duals: (n,) and (k,). No two sum to more than the cost between them, and the sum is
            that cost where there is flow. A point without mass has ``-inf``. The last column with mass, which
            is the dummy if there is one, has the dual 0.
    """

    cost: float
    row: Ints
    column: Ints
    flow: Floats
    row_duals: Floats
    column_duals: Floats


def partial_transport(costs: Floats, p: Floats, q: Floats, moved: float) -> "tuple[float, csr_array]":
    """Return the least cost, and an optimal plan of the shape of ``costs``."""
    from scipy.sparse import csr_array

    plan = optimal_plan(costs, p, q, moved)
    first_of_row = plan.row.searchsorted(np.arange(len(p) + 1))
    return plan.cost, csr_array((plan.flow, plan.column, first_of_row), shape=costs.shape)


def optimal_plan(
    costs: Floats, p: Floats, q: Floats, moved: float, guess: Floats | None = None
) -> TransportPlan:
    """Solve the problem above. ``guess``, the ``column_duals`` of a similar problem, saves pivots."""
    shape = costs.shape
    rows = p.nonzero()[0]
    columns = q.nonzero()[0]
    if (len(rows), len(columns)) != shape:
        costs = costs[rows[:, None], columns]
    p_total = float(p.sum())
    q_total = float(q.sum())
    mass_unit = max(p_total, q_total)
    supply = _with_dummy(p[rows] / mass_unit, (q_total - moved) / mass_unit)
    demand = _with_dummy(q[columns] / mass_unit, (p_total - moved) / mass_unit)

    unit = _typical_cost(costs)
    while True:
        cap = _CAP_IN_UNITS * unit
        scaled = np.zeros((len(supply), len(demand)))
        scaled[: len(rows), : len(columns)] = np.minimum(costs, cap) / unit
        scaled[len(rows) :, len(columns) :] = _CAP_IN_UNITS  # The arc between the dummies, if both exist.
        shift = None
        if guess is not None:
            shift = np.zeros(len(demand))
            shift[: len(columns)] = np.clip(guess[columns], -cap, cap) / unit
        plan, of_rows, of_columns = _balanced_plan(supply, demand, scaled, shift)
        row, column = np.nonzero(plan[: len(rows), : len(columns)] > LEAST_FLOW)
        used_costs = costs[row, column]
        if used_costs.max(initial=0.0) <= cap:
            break
        # Raise the cap by a fixed factor, and to at least that factor above the least cost that was capped.
        factor = _CAP_IN_UNITS**0.5
        unit = max(factor * unit, float(costs.min(where=costs > cap, initial=np.inf)) / factor)

    flows = plan[row, column] * mass_unit
    row_duals, column_duals = np.full(shape[0], -np.inf), np.full(shape[1], -np.inf)
    offset = of_columns[-1]
    row_duals[rows] = unit * (of_rows[: len(rows)] + offset)
    column_duals[columns] = unit * (of_columns[: len(columns)] - offset)
    return TransportPlan(
        float(flows @ used_costs), rows[row], columns[column], flows, row_duals, column_duals
    )


def _with_dummy(masses: Floats, dummy_mass: float) -> Floats:
    """Append the dummy point, unless its mass is only rounding."""
    return np.append(masses, dummy_mass) if dummy_mass > LEAST_FLOW else masses


def _typical_cost(costs: Floats) -> float:
    """Return the median cost of a point to its nearest. Failing that, the least positive cost, or else 1."""
    nearest = np.concatenate([costs.min(axis=0), costs.min(axis=1)])
    nearest.sort()
    typical = float(nearest[len(nearest) // 2]) or float(costs.min(where=costs > 0, initial=np.inf))
    return typical if typical < np.inf else 1.0


def _balanced_plan(
    supply: Floats, demand: Floats, costs: Floats, guess: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """Return a dense plan and both duals, for positive masses whose totals are equal up to rounding.

    The solver gets the reduced costs under ``guess``, duals of the columns. They have the same optimal plans.
    """
    balanced = demand * supply.sum() / demand.sum()
    reduced = costs
    if guess is not None:
        reduced = costs - guess
        reduced -= reduced.min(axis=1, keepdims=True)
    is_small = len(supply) + len(demand) <= _FEW_POINTS
    for solver in (_dense_simplex, _network_simplex) if is_small else (_network_simplex,):
        plan, potentials = solver(supply, balanced, reduced)
        if guess is not None:
            potentials = potentials + guess
        cost = float(np.vdot(plan, costs))
        row_duals = (costs - potentials).min(axis=1)
        bound = supply @ row_duals + demand @ potentials
        missed = max(np.abs(plan.sum(axis=1) - supply).max(), np.abs(plan.sum(axis=0) - demand).max())
        if missed <= MARGINAL_ERROR and cost - bound <= GAP_ALLOWED * max(cost, _SMALL_COST):
            return plan, row_duals, potentials
    raise SolverError(f"the transport plan is not proven: it costs {cost:g} against a bound of {bound:g}")


def _dense_simplex(supply: Floats, demand: Floats, costs: Floats) -> tuple[Floats, Floats]:
    """Return a dense plan, and the duals of its columns. Each row starts on its cheapest arc."""
    points, targets = costs.shape
    lp = _transport_form(points, targets)
    lp = lp._replace(rhs=np.concatenate([supply, demand]), costs=np.append(costs, np.zeros(targets)))
    basis = np.append(targets * np.arange(points) + costs.argmin(axis=1), costs.size + np.arange(targets))
    x, duals = dual_simplex(lp, basis)
    return np.maximum(x[: costs.size], 0.0).reshape(costs.shape), duals[points:]


@cache
def _transport_form(points: int, targets: int) -> StandardForm:
    """Return the form of a transport problem, without its ``rhs`` and ``costs``."""
    arcs = points * targets
    point, target = np.divmod(np.arange(arcs), targets)
    row = np.append(np.column_stack([point, points + target]), points + np.arange(targets))
    first = np.append(2 * np.arange(arcs), 2 * arcs + np.arange(targets + 1))
    column = np.repeat(np.arange(arcs + targets), np.diff(first))
    lower = np.zeros(arcs + targets)
    upper = np.append(np.full(arcs, np.inf), np.zeros(targets))
    return StandardForm(first, row, column, np.ones(len(row)), np.empty(0), np.empty(0), lower, upper)


def _network_simplex(supply: Floats, demand: Floats, costs: Floats) -> tuple[Floats, Floats]:
    """Return a dense plan, and the duals of its columns."""
    # ot.emd reports a failure as a warning, and no warning can be silenced for one thread alone.
    from ot.lp.emd_wrap import emd_c

    plan, _, _, potentials, status = emd_c(supply, demand, costs, MOST_PIVOTS, 1)
    if status != _OPTIMAL:
        raise SolverError(f"the transport solver stopped without an optimal plan (POT's status {status})")
    return plan, potentials
