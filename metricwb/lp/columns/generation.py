"""The outlier LP on a large support, by column generation.

HiGHS holds only the atoms and arcs that may matter. Its duals on the points price every atom, a block at
a time. The least price proves a lower bound, and the atoms and arcs that price too low join the LP.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.errors import SolverError
from metricwb.lp.certificate import point_dual_value
from metricwb.lp.columns.master import Master, Optimum
from metricwb.lp.columns.pricing import Columns, Scan, scan
from metricwb.lp.columns.start import warm_start
from metricwb.lp.pooled import PooledPoints
from metricwb.lp.program import Program
from metricwb.lp.solution import Flows, Solution
from metricwb.lp.tolerances import GAP_ALLOWED, GAP_SOUGHT, LEAST_FLOW
from metricwb.lp.transport import partial_transport

MOST_ROUNDS = 1000
_FEW_ARCS = 3000  # Tuned: so few are all listed from the start.
_FAINT_SHARE = 1e-5  # A limit of correctness: HiGHS's tolerance hides the costs of a lighter measure.


class Generation:
    """The LP of a support that may still grow."""

    def __init__(self, pool: PooledPoints, support: Points) -> None:
        self.pool, self.support = pool, support
        if len(pool) * len(support) <= _FEW_ARCS:
            arcs = Columns.all_of(pool, support, np.arange(len(support)))
            self._master = Master(pool, arcs, float(np.median(arcs.costs)))
        else:
            start = warm_start(pool, support)
            self._master = Master(pool, start.arcs, start.cost)

    def extend(self, sites: Points, values: Floats) -> None:
        """Add atoms, each with its best arcs under these values."""
        arcs = scan(self.pool, sites, values, 2).atom_arcs(np.arange(len(sites)))
        self._master.add(Columns(arcs.atoms + len(self.support), arcs.rows, arcs.costs))
        self.support = np.concatenate([self.support, sites])

    def solve(self, report: Callable[[float], None] | None = None) -> tuple[Optimum, Scan]:
        """Return the optimum over all arcs, and the pricing pass that proves it. Report each round's gap."""
        for _ in range(MOST_ROUNDS):
            optimum = self._master.solve()
            optimum = self._centred(optimum)
            if optimum.cost == 0:
                optimum = optimum._replace(values=np.zeros(len(self.pool)), price=0.0)
            found = scan(self.pool, self.support, optimum.values, 1)
            bound = _bound(self.pool, optimum, found)
            if report is not None and optimum.cost > 0:
                report(1 - bound / optimum.cost)
            proven = optimum.cost * (1 - GAP_SOUGHT) <= bound
            if proven or not self._master.add(self._improving(optimum, found)):
                return optimum, found
        raise SolverError(f"column generation did not finish in {MOST_ROUNDS} rounds; use a smaller support")

    def _centred(self, optimum: Optimum) -> Optimum:
        """Take its heaviest point's value from each measure. A far point's would swamp the other costs."""
        pool = self.pool
        if pool.outliers[0] > 0:  # Outlier mass already fixes the level of the values.
            return optimum
        levels = optimum.values[np.lexsort((-pool.mass, pool.owner))[pool.bounds[:-1]]]
        return optimum._replace(
            values=optimum.values - levels[pool.owner], price=optimum.price + levels.sum()
        )

    def _improving(self, optimum: Optimum, found: Scan) -> Columns:
        measures = self.pool.measure_count
        excess = found.prices - optimum.price
        noise = 0.1 * GAP_SOUGHT * optimum.cost / self.pool.atom_mass
        cheapest = np.argsort(excess)[: max(20, len(self.pool) // 2)]
        arcs = found.row_arcs()
        margins = found.margins[arcs.atoms, self.pool.owner[arcs.rows]]
        arcs = arcs[arcs.costs - optimum.values[arcs.rows] - margins + excess[arcs.atoms] / measures < -noise]
        return arcs + found.atom_arcs(np.union1d(cheapest[excess[cheapest] < -noise], arcs.atoms))


def solve_columns(program: Program) -> Solution:
    """Return the exact weights of a support, with their proof. The points are in memory."""
    support, shares, floored = program.support, program.constraints.measure_weights, program.measure_weights
    pool = replace(program.pooled, measure_weights=floored)
    optimum, found = Generation(pool, support).solve(program.report)
    weights = np.bincount(optimum.arcs.atoms, optimum.flows, len(support)) / len(shares)
    plans = [
        _plan(pool, optimum, j, support, weights, afresh=share < _FAINT_SHARE)
        for j, share in enumerate(shares)
    ]
    measure_costs = np.array([flows @ arcs.costs for arcs, flows in plans])
    total = float(shares @ measure_costs)
    bound = _bound(pool, optimum, found)
    gap = max(0.0, 1 - bound / total) if total > 0 else 0.0
    if gap > GAP_ALLOWED:
        raise SolverError(f"the weights are not proven: they cost {total:g} against a bound of {bound:g}")
    potentials = _potentials(pool, floored, optimum, found)
    return Solution(
        weights, total, measure_costs, potentials, gap, _flows(pool, plans, len(support)), potentials
    )


def _bound(pool: PooledPoints, optimum: Optimum, found: Scan) -> float:
    values = optimum.values + found.room
    return point_dual_value(pool.trimmed(values).inliers, values, pool.atom_mass * found.prices.min())


def _plan(
    pool: PooledPoints, optimum: Optimum, measure: int, support: Points, weights: Floats, afresh: bool
) -> tuple[Columns, Floats]:
    """Return one measure's arcs, at their own costs, and their flows."""
    rows = np.arange(*pool.bounds[measure : measure + 2])
    rows, atoms = rows[pool.source[rows] >= 0], np.flatnonzero(weights)
    if afresh:  # The LP's tolerance hides the costs of a measure that has hardly any weight.
        costs = pool.cost(support[atoms], pool.points[rows]).T
        plan = partial_transport(costs, pool.mass[rows], weights[atoms], 1 - pool.outliers[0])[1].tocoo()
        arcs, flows = Columns(atoms[plan.col], rows[plan.row], costs[plan.row, plan.col]), plan.data
    else:
        mine = (optimum.arcs.rows >= rows[0]) & (optimum.arcs.rows <= rows[-1])
        arcs, flows = optimum.arcs[mine], optimum.flows[mine]
        arcs = Columns(arcs.atoms, arcs.rows, arcs.costs / pool.factor[arcs.rows])
    unseen = np.setdiff1d(rows, arcs.rows)
    if pool.outliers[0] == 0 and len(unseen):  # Points lighter than the tolerance must move all the same.
        costs = pool.cost(support[atoms], pool.points[unseen])
        arcs += Columns(atoms[costs.argmin(axis=0)], unseen, costs.min(axis=0))
        flows = np.append(flows, pool.mass[unseen])
    return arcs, flows


def _flows(pool: PooledPoints, plans: list[tuple[Columns, Floats]], atoms: int) -> Flows:
    rows = np.concatenate([arcs.rows for arcs, _ in plans])
    moved = np.concatenate([flows for _, flows in plans])
    left = pool.mass - np.bincount(rows, moved, len(pool))
    leaves = ((left > 10 * LEAST_FLOW) | (left == pool.mass)) & (pool.source >= 0) & (pool.outliers[0] > 0)
    points = pool.source[np.append(rows, np.flatnonzero(leaves))]
    targets = np.concatenate([*(arcs.atoms for arcs, _ in plans), np.full(leaves.sum(), atoms)])
    order = np.lexsort((targets, points))
    return Flows(points[order], targets[order], np.append(moved, left[leaves])[order])


def _potentials(pool: PooledPoints, shares: Floats, optimum: Optimum, found: Scan) -> Floats:
    """Turn values on the points into potentials on the atoms that prove at least the same bound."""
    excess = found.prices - found.prices.min()
    atoms = (found.margins.T - excess / len(shares)) / shares[:, None] - found.prices.min()
    if pool.outliers[0] == 0:
        return np.column_stack([atoms, np.full(len(shares), np.finfo(np.float64).min)])
    return np.column_stack(
        [atoms, -pool.trimmed(optimum.values + found.room).levels / shares - found.prices.min()]
    )
