"""Column generation for the outlier LP with equal loads and no limits on the weights.

The points of the m measures are the n *rows* of the pooled view (``lp/pooled.py``), with the masses ``a`` and
the costs ``c[s, i]``, which include the measures' weights. With flows ``x >= 0`` and weights ``w >= 0``::

    minimise    sum_is c[s, i] * x[i, s]
    subject to  sum_s x[i, s] <= a[i]            for each row i                 dual: u[i], the point duals
                sum_s w[s] = 1 - z1 + z2                                        dual: t
                sum_{i in j} x[i, s] = w[s]      for each measure j and atom s

The first constraint is an equation for a dummy point, and for all rows if the outlier budget z1 is 0.

The *restricted master* is this LP on the arcs listed so far, and on their atoms. Each round solves it, and
then prices all k atoms under ``u`` (``pricing.py``). That pass computes::

    h[s, j]       = min over the rows i of measure j of  c[s, i] - u[i]
    price[s]      = sum_j h[s, j]
    g[s, j]       = h[s, j] - (price[s] - t) / m              these are ``pricing.potentials(t)``
    reduced[s, i] = c[s, i] - u[i] - g[s, measure of i]       an arc's reduced cost, here less u too
    room[i]       = min_s reduced[s, i], with the least price for t: how far u[i] may rise
    lower_bound   = (sum of a * (u + room), less each measure's mass z1 of highest u + room)
                    + (1 - z1 + z2) * the least price

Only an atom whose price is below t can lower the cost. The round lists the arcs that attain ``h`` at such
atoms, and each row's best arc if its reduced cost is negative.

Invariants: no arc is ever removed, so the master stays feasible and its cost never rises. Every pricing pass
proves a lower bound on the whole LP. The loop ends when that bound meets the cost, or no arc is new.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import highspy
import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.errors import SolverError
from metricwb.lp import highs
from metricwb.lp.arcs import Arcs
from metricwb.lp.certificate import with_outlier_column
from metricwb.lp.columns.pricing import Pricing, all_arcs, scan
from metricwb.lp.columns.start import warm_start
from metricwb.lp.pooled import PooledPoints
from metricwb.lp.program import Program
from metricwb.lp.solution import Flows, Solution
from metricwb.lp.tolerances import GAP_ALLOWED, GAP_SOUGHT, LEAST_FLOW
from metricwb.lp.transport import partial_transport

# Limits against endless loops. Reaching either is an error.
MOST_ROUNDS = 1000
_MOST_RESCALINGS = 100
# Needed for correctness: HiGHS's tolerance hides the costs of a measure whose weight is below this.
_NEGLIGIBLE_WEIGHT = 1e-5

# All tuned.
_FEW_ARCS = 3000  # An LP with at most so many arcs lists them all from the start.
_FEWEST_NEW_ATOMS = 20  # A round may add n / 2 atoms for their price, or this many if that is more.
_CAP_IN_UNITS = 1e5  # The master's first cap on costs, as a multiple of its unit of cost.
_RESCALING = 100  # The least factor by which the cap rises, or the unit falls.
_PRESOLVE_BELOW = 6  # Variables for each constraint. Presolve is slow on an LP with more.
# New variables leave the basis feasible, which suits the primal simplex method (strategy 4). If there is no
# basis, or that takes too many iterations, HiGHS starts afresh with the next options.
_SOLVER_OPTIONS: list[dict[str, int | str]] = [
    {"solver": "simplex", "simplex_strategy": 4, "simplex_iteration_limit": 5000},
    {"solver": "ipm", "simplex_strategy": 1, "simplex_iteration_limit": 2**31 - 1},
    {"solver": "simplex", "presolve": "off"},
]


class MasterOptimum(NamedTuple):
    """An optimum of the restricted master.

    Attributes:
        arcs: Those that have flow.
        flows: (arcs,) ``x``.
        point_duals: (n,) ``u``.
        weight_dual: ``t``.
    """

    arcs: Arcs
    flows: Floats
    point_duals: Floats
    weight_dual: float

    @property
    def cost(self) -> float:
        return float(self.flows @ self.arcs.cost)


class Generation:
    """The loop of column generation. Atoms may be added to the support between solves."""

    def __init__(self, pool: PooledPoints, support: Points) -> None:
        self.pool = pool
        self.support = support
        if len(pool) * len(support) <= _FEW_ARCS:
            arcs = all_arcs(pool, support, np.arange(len(support)))
            self._master = _Master(pool, arcs, float(np.median(arcs.cost)))
        else:
            start = warm_start(pool, support)
            self._master = _Master(pool, start.arcs, start.cost)

    def extend(self, sites: Points, point_duals: Floats) -> None:
        """Add atoms on these sites, each with its two arcs of least ``c - u`` in every measure."""
        arcs = scan(self.pool, sites, point_duals, 2).arcs_of_atoms(np.arange(len(sites)))
        self._master.add(arcs._replace(target=arcs.target + np.uint32(len(self.support))))
        self.support = np.concatenate([self.support, sites])

    def solve(self, report: Callable[[float], None] | None = None) -> tuple[MasterOptimum, Pricing]:
        """Return the last optimum of the master, and its pricing pass. Report each round's relative gap."""
        for _ in range(MOST_ROUNDS):
            optimum = self._with_small_duals(self._master.solve())
            pricing = scan(self.pool, self.support, optimum.point_duals, 1)
            if report is not None and optimum.cost > 0:
                report(1 - pricing.lower_bound / optimum.cost)
            if optimum.cost * (1 - GAP_SOUGHT) <= pricing.lower_bound:
                return optimum, pricing
            if self._master.add(self._entering_arcs(optimum, pricing)) == 0:
                return optimum, pricing
        raise SolverError(f"column generation did not finish in {MOST_ROUNDS} rounds; use a smaller support")

    def _with_small_duals(self, optimum: MasterOptimum) -> MasterOptimum:
        """Among equally good duals, choose small ones, in whose rounding error no cost is lost."""
        pool = self.pool
        if optimum.cost == 0:  # No cost is negative, so the duals 0 are optimal.
            return optimum._replace(point_duals=np.zeros(len(pool)), weight_dual=0.0)
        if pool.outliers[0] > 0:
            return optimum
        # Without outliers, a constant may move from all u of one measure to t. Give its heaviest row u = 0.
        heaviest = np.lexsort((-pool.mass, pool.owner))[pool.bounds[:-1]]
        shifts = optimum.point_duals[heaviest]
        return optimum._replace(
            point_duals=optimum.point_duals - shifts[pool.owner],
            weight_dual=optimum.weight_dual + shifts.sum(),
        )

    def _entering_arcs(self, optimum: MasterOptimum, pricing: Pricing) -> Arcs:
        """Return the rows' best arcs of negative reduced cost, and the best arcs of the improving atoms."""
        pool = self.pool
        negligible = 0.1 * GAP_SOUGHT * optimum.cost / pool.atom_mass
        arcs = pricing.arcs_of_rows()
        rows = arcs.point()
        potentials = pricing.potentials(optimum.weight_dual)[arcs.target, pool.owner[rows]]
        arcs = arcs.where(arcs.cost - optimum.point_duals[rows] - potentials < -negligible)

        cheapest = np.argsort(pricing.prices)[: max(_FEWEST_NEW_ATOMS, len(pool) // 2)]
        improving = cheapest[pricing.prices[cheapest] - optimum.weight_dual < -negligible]
        # An arc can carry flow only if its atom also has arcs from all other measures.
        return arcs.union(pricing.arcs_of_atoms(np.union1d(improving, arcs.target)))


class _Master:
    """The restricted master, as one HiGHS model that restarts from its last basis.

    Its constraints are those of the n rows, that of the total weight, and then m for each listed atom.

    HiGHS gets the costs ``min(c, cap) / unit``, so that a very far point costs no precision. The unit is near
    the mean cost of a unit of flow. An optimum that uses no arc above the cap is also one without the cap.
    """

    def __init__(self, pool: PooledPoints, arcs: Arcs, expected_cost: float) -> None:
        self._pool = pool
        self._arcs = Arcs.none(len(pool))
        self._variable = np.zeros(0, np.int32)  # (arcs,) The number of each listed arc's flow in HiGHS.
        self._first_constraint: dict[int, int] = {}  # By listed atom: the first of its m constraints.
        self._unit = self._mean_cost(expected_cost) or 1.0
        self._cap = _CAP_IN_UNITS * self._unit
        self._model = highs.model(**highs.TIGHT)
        upper = np.append(pool.mass, pool.atom_mass) / highs.MASS_UNIT
        is_equation = np.append(pool.is_dummy | (pool.outliers[0] == 0), True)
        self._add_constraints(np.where(is_equation, upper, -np.inf), upper)
        self.add(arcs)

    def add(self, arcs: Arcs) -> int:
        """List these distinct arcs, and their atoms. Return how many of the arcs were new."""
        listed_keys = self._arcs.pair_keys()
        new = arcs.where(~np.isin(arcs.pair_keys(), listed_keys))
        atoms, atom_of_arc = np.unique(new.target, return_inverse=True)
        self._add_atoms([atom for atom in atoms.tolist() if atom not in self._first_constraint])
        first = np.array([self._first_constraint[atom] for atom in atoms.tolist()], dtype=np.int64)
        rows = new.point()
        constraints = np.column_stack([rows, first[atom_of_arc] + self._pool.owner[rows]])
        variables = self._add_variables(self._scaled(new.cost), constraints, np.ones(2))

        order_of_union = np.argsort(np.append(listed_keys, new.pair_keys()))
        self._variable = np.append(self._variable, variables)[order_of_union].astype(np.int32)
        self._arcs = self._arcs.union(new)
        return len(variables)

    def solve(self) -> MasterOptimum:
        """Solve, changing the cap or the unit until no used arc is capped and the unit is not too large."""
        for _ in range(_MOST_RESCALINGS):
            optimum = self._run()
            used = optimum.arcs.cost
            mean_cost = self._mean_cost(optimum.cost)
            if used.max() > self._cap:
                # Capped arcs all cost the same, so the costliest in use may not be needed. Rise in steps.
                self._cap = max(_RESCALING * self._cap, float(used[used > self._cap].min()))
                capped_cost = float(optimum.flows @ np.minimum(used, self._cap))
                self._unit = max(self._unit, self._mean_cost(capped_cost))
            elif 0 < mean_cost < self._unit / _RESCALING:
                self._unit = mean_cost
                self._cap = max(_CAP_IN_UNITS * mean_cost, _RESCALING * used.max())
            else:
                return optimum
            self._model.changeColsCost(len(self._variable), self._variable, self._scaled(self._arcs.cost))
        raise SolverError("the costs span too many orders of magnitude; rescale or drop the farthest points")

    def _run(self) -> MasterOptimum:
        model = self._model
        is_sparse = model.getNumCol() < _PRESOLVE_BELOW * model.getNumRow()
        highs.configure(model, presolve="choose" if is_sparse else "off")
        for options in _SOLVER_OPTIONS if model.getBasis().valid else _SOLVER_OPTIONS[1:]:
            highs.configure(model, **options)
            status = highs.run(model)
            if status == highspy.HighsModelStatus.kOptimal:
                break
            model.clearSolver()
        else:
            raise SolverError(f"HiGHS stopped without optimal weights: {model.modelStatusToString(status)}")
        solved = model.getSolution()
        flows = np.array(solved.col_value)[self._variable] * highs.MASS_UNIT
        duals = np.array(solved.row_dual[: len(self._pool) + 1]) * self._unit
        has_flow = flows > LEAST_FLOW
        return MasterOptimum(self._arcs.where(has_flow), flows[has_flow], duals[:-1], float(duals[-1]))

    def _mean_cost(self, total_cost: float) -> float:
        return total_cost / (self._pool.measure_count * self._pool.atom_mass)

    def _scaled(self, costs: Floats) -> Floats:
        return np.minimum(costs, self._cap) / self._unit

    def _add_atoms(self, atoms: list[int]) -> None:
        """Add each atom's m constraints, and its weight, which enters them and that of the total weight."""
        measures = self._pool.measure_count
        first = self._model.getNumRow() + measures * np.arange(len(atoms))
        self._first_constraint.update(zip(atoms, first.tolist(), strict=True))
        zeros = np.zeros(len(atoms) * measures)
        self._add_constraints(zeros, zeros)
        of_total = np.full(len(atoms), len(self._pool))
        constraints = np.column_stack([of_total, first[:, None] + np.arange(measures)])
        self._add_variables(np.zeros(len(atoms)), constraints, np.append(1.0, -np.ones(measures)))

    def _add_constraints(self, lower: Floats, upper: Floats) -> None:
        no_entries = np.zeros(0, np.int32)
        self._model.addRows(len(lower), lower, upper, 0, no_entries, no_entries, np.zeros(0))

    def _add_variables(self, costs: Floats, constraints: Ints, coefficients: Floats) -> Ints:
        """Add non-negative variables, and return their numbers. The e-th enters ``constraints[e]``."""
        count = len(costs)
        numbers = self._model.getNumCol() + np.arange(count)
        starts = np.arange(count, dtype=np.int32) * len(coefficients)
        indices = constraints.ravel().astype(np.int32)
        entries = np.tile(coefficients, count)
        self._model.addCols(
            count, costs, np.zeros(count), np.full(count, np.inf), len(indices), starts, indices, entries
        )
        return np.asarray(numbers)


def solve_columns(program: Program) -> Solution:
    """Return the optimum of a program whose points are in this process, with its certificate."""
    # Unlike those of `program.pooled`, these weights are all positive, so every measure gets potentials.
    pool = replace(program.pooled, measure_weights=program.measure_weights)
    optimum, pricing = Generation(pool, program.support).solve(program.report)
    weights = np.bincount(optimum.arcs.target, optimum.flows, program.atoms) / pool.measure_count
    plans = [_plan_of_measure(program, pool, optimum, weights, j) for j in range(pool.measure_count)]
    measure_costs = np.array([cost for _, cost in plans])
    cost = float(program.constraints.measure_weights @ measure_costs)
    gap = max(0.0, 1 - pricing.lower_bound / cost) if cost > 0 else 0.0
    if gap > GAP_ALLOWED:
        raise SolverError(
            f"the weights are not proven: they cost {cost:g} against a bound of {pricing.lower_bound:g}"
        )
    potentials = _potentials(pricing)
    return Solution(
        weights=weights,
        cost=cost,
        measure_costs=measure_costs,
        potentials=potentials,
        gap=gap,
        flows=_flows_of_points(pool, [flows for flows, _ in plans], program.atoms),
        routing=potentials,  # It routes only the points without mass: all others are in `flows`.
    )


def _plan_of_measure(
    program: Program, pool: PooledPoints, optimum: MasterOptimum, weights: Floats, j: int
) -> tuple[Flows, float]:
    """Return the flows from the rows of measure j, without its dummy point, and their unweighted cost."""
    rows = np.arange(pool.bounds[j], pool.bounds[j + 1])
    rows = rows[~pool.is_dummy[rows]]
    atoms = np.flatnonzero(weights)
    if program.constraints.measure_weights[j] < _NEGLIGIBLE_WEIGHT:
        # The master's plan for it is feasible but arbitrary. Solve its transport to the weights alone.
        costs = pool.cost(program.support[atoms], pool.points[rows]).T
        cost, plan = partial_transport(costs, pool.mass[rows], weights[atoms], 1 - pool.outliers[0])
        entries = plan.tocoo()
        flows = Flows(rows[entries.row], atoms[entries.col], entries.data)
    else:
        first = optimum.arcs.first[rows[0] : rows[-1] + 2].astype(np.int64)
        own = slice(first[0], first[-1])
        targets = optimum.arcs.target[own].astype(np.int64)
        flows = Flows(np.repeat(rows, np.diff(first)), targets, optimum.flows[own])
        cost = float(flows.mass @ (optimum.arcs.cost[own] / pool.measure_weights[j]))

    unrouted = np.setdiff1d(rows, flows.point)
    if pool.outliers[0] == 0 and len(unrouted):
        # These are lighter than the solver's tolerance, but may not be left out. They go to the nearest atom.
        costs = pool.cost(program.support[atoms], pool.points[unrouted])
        flows = _concatenated([flows, Flows(unrouted, atoms[costs.argmin(axis=0)], pool.mass[unrouted])])
        cost += float(pool.mass[unrouted] @ costs.min(axis=0))
    return flows, cost


def _flows_of_points(pool: PooledPoints, plans: list[Flows], outlier_target: int) -> Flows:
    """Join the measures' flows, send what is left to the outlier target, and turn rows into points."""
    flows = _concatenated(plans)
    if pool.outliers[0] > 0:
        left = pool.mass - np.bincount(flows.point, flows.mass, len(pool))
        is_above_rounding = (left > 10 * LEAST_FLOW) | (left == pool.mass)
        rows = np.flatnonzero(is_above_rounding & ~pool.is_dummy)
        flows = _concatenated([flows, Flows(rows, np.full(len(rows), outlier_target), left[rows])])
    order = np.lexsort((flows.target, flows.point))
    return Flows(pool.source[flows.point[order]], flows.target[order], flows.mass[order])


def _concatenated(parts: list[Flows]) -> Flows:
    return Flows._make(np.concatenate(field) for field in zip(*parts, strict=True))


def _potentials(pricing: Pricing) -> Floats:
    """Return (m, k + 1): the potentials of ``lp/program.py`` that prove at least the bound of this pass.

    They are ``g`` at the least price, divided by the measures' weights, and shifted so that their weighted
    mean is 0 at each atom. Before that, the outlier target has minus the measure's *level*: the highest
    ``u + room`` among the rows that count in the lower bound.
    """
    pool = pricing.pool
    least_price = pricing.prices.min()
    potentials = pricing.potentials(least_price).T
    if pool.outliers[0] > 0:
        levels = pool.trimmed(pricing.point_duals + pricing.room).levels
        potentials = np.column_stack([potentials, -levels])
    potentials = np.ascontiguousarray(potentials / pool.measure_weights[:, None] - least_price)
    return with_outlier_column(potentials, len(pricing.prices))
