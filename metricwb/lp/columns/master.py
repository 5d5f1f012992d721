"""The outlier LP on the arcs found so far. It lives in HiGHS, which restarts from its last basis."""

from typing import NamedTuple

import highspy
import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.errors import SolverError
from metricwb.lp.columns.pricing import Columns
from metricwb.lp.highs import MASS_UNIT, TIGHT, configure, model, run
from metricwb.lp.pooled import PooledPoints
from metricwb.lp.tolerances import LEAST_FLOW

_HEADROOM = 1e5  # Tuned: the ceiling on costs, in typical arcs.
# New columns leave the basis feasible, which suits the primal simplex. If that stalls, start afresh.
_PLANS: list[dict[str, int | str]] = [
    {"solver": "simplex", "simplex_strategy": 4, "simplex_iteration_limit": 5000},
    {"solver": "ipm", "simplex_strategy": 1, "simplex_iteration_limit": 2**31 - 1},
    {"solver": "simplex", "presolve": "off"},
]


class Optimum(NamedTuple):
    """The best plan on some arcs. An atom whose price under ``values`` is below ``price`` may improve it."""

    arcs: Columns
    flows: Floats
    values: Floats
    price: float

    @property
    def cost(self) -> float:
        return float(self.flows @ self.arcs.costs)


class Master:
    """Rows: one a point, the total weight, then one for each listed atom in each measure.

    HiGHS sees costs in units of a typical arc in use, cut off at a ceiling, so that a far point costs no
    precision. An optimum that uses no arc above the ceiling is an optimum without it.
    """

    def __init__(self, pool: PooledPoints, arcs: Columns, expected_cost: float) -> None:
        self._pool = pool
        self._arcs = arcs[np.zeros(0, np.int64)]
        self._columns = np.zeros(0, np.int32)
        self._first_rows: dict[int, int] = {}
        self._unit = self._typical(expected_cost) or 1.0
        self._ceiling = _HEADROOM * self._unit
        self._highs = model(**TIGHT)
        upper = np.append(pool.mass, pool.atom_mass) / MASS_UNIT
        whole = np.append((pool.source < 0) | (pool.outliers[0] == 0), True)
        self._add_rows(np.where(whole, upper, -np.inf), upper)
        self.add(arcs)

    def add(self, arcs: Columns) -> int:
        """List more arcs, and their atoms. Return how many were new."""
        arcs = arcs.distinct()
        arcs = arcs[~np.isin(arcs.keys(), self._arcs.keys())]
        atoms, slots = np.unique(arcs.atoms, return_inverse=True)
        self._add_atoms([atom for atom in atoms.tolist() if atom not in self._first_rows])
        first_rows = np.array([self._first_rows[atom] for atom in atoms.tolist()], dtype=np.int64)
        rows = np.column_stack([arcs.rows, first_rows[slots] + self._pool.owner[arcs.rows]])
        self._columns = np.append(
            self._columns, self._highs.getNumCol() + np.arange(len(arcs), dtype=np.int32)
        )
        self._add_columns(self._scaled(arcs.costs), rows, np.ones(2))
        self._arcs += arcs
        return len(arcs)

    def solve(self) -> Optimum:
        """Return the optimum on the listed arcs, changing the unit and the ceiling until they suit it."""
        for _ in range(100):
            optimum = self._run()
            dearest, typical = optimum.arcs.costs.max(), self._typical(optimum.cost)
            if dearest > self._ceiling:
                # Raised in steps: arcs that merely tie at the ceiling need not be used above it.
                above = optimum.arcs.costs[optimum.arcs.costs > self._ceiling]
                self._ceiling = max(100 * self._ceiling, float(above.min()))
                self._unit = max(
                    self._unit, self._typical(float(optimum.flows @ self._capped(optimum.arcs.costs)))
                )
            elif 0 < typical < self._unit / 100:
                self._unit, self._ceiling = typical, max(_HEADROOM * typical, 100 * dearest)
            else:
                return optimum
            self._highs.changeColsCost(len(self._columns), self._columns, self._scaled(self._arcs.costs))
        raise SolverError("the costs span too many orders of magnitude; rescale or drop the farthest points")

    def _run(self) -> Optimum:
        highs = self._highs
        # Presolve gains much where most rows have two entries, and is slow where arcs are dense.
        highs.setOptionValue("presolve", "choose" if highs.getNumCol() < 6 * highs.getNumRow() else "off")
        for plan in _PLANS[0 if highs.getBasis().valid else 1 :]:
            configure(highs, **plan)
            status = run(highs)
            if status == highspy.HighsModelStatus.kOptimal:
                break
            highs.clearSolver()
        else:
            raise SolverError(f"HiGHS stopped without optimal weights: {highs.modelStatusToString(status)}")
        solved = highs.getSolution()
        flows = np.array(solved.col_value)[self._columns] * MASS_UNIT
        duals = np.array(solved.row_dual[: len(self._pool) + 1]) * self._unit
        return Optimum(
            self._arcs[flows > LEAST_FLOW], flows[flows > LEAST_FLOW], duals[:-1], float(duals[-1])
        )

    def _typical(self, cost: float) -> float:
        return float(cost) / (self._pool.measure_count * self._pool.atom_mass)

    def _capped(self, costs: Floats) -> Floats:
        return np.minimum(costs, self._ceiling)

    def _scaled(self, costs: Floats) -> Floats:
        return self._capped(costs) / self._unit

    def _add_atoms(self, atoms: list[int]) -> None:
        measures = self._pool.measure_count
        first_rows = self._highs.getNumRow() + measures * np.arange(len(atoms))
        self._first_rows.update(zip(atoms, first_rows.tolist(), strict=True))
        self._add_rows(np.zeros(len(atoms) * measures), np.zeros(len(atoms) * measures))
        rows = np.column_stack(
            [np.full(len(atoms), len(self._pool)), first_rows[:, None] + np.arange(measures)]
        )
        self._add_columns(np.zeros(len(atoms)), rows, np.append(1.0, -np.ones(measures)))

    def _add_rows(self, lower: Floats, upper: Floats) -> None:
        none = np.zeros(0, np.int32)
        self._highs.addRows(len(lower), lower, upper, 0, none, none, np.zeros(0))

    def _add_columns(self, costs: Floats, rows: Ints, entries: Floats) -> None:
        count = len(costs)
        starts, indices = np.arange(count, dtype=np.int32) * len(entries), rows.ravel().astype(np.int32)
        limits = np.zeros(count), np.full(count, np.inf)
        self._highs.addCols(count, costs, *limits, rows.size, starts, indices, np.tile(entries, count))
