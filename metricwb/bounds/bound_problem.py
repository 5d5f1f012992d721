"""What every bound starts from: the problem's points in one list, and a good answer as an incumbent."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from metricwb import engine
from metricwb.base.arrays import Floats, Ints, Points
from metricwb.bounds.profits import profits, purchases
from metricwb.bounds.simple import pool_of
from metricwb.bounds.subproblem import SiteCosts, Subproblem
from metricwb.lp.pooled import PooledPoints
from metricwb.lp.solution import Solution
from metricwb.problem import Problem

_FIRST_PROFIT = 0.5  # Tuned: an atom's profit at the start, as a share of the cost for each atom.
_TRIED_ATOMS, _MOST_WANTED, _LOWERING, _MOST_LOWERINGS = 9, 2.5, 3.0, 6  # Tuned.
_MORE_BUDGET = 0.02  # Tuned.
LARGEST_SINGLE = 1e30  # Well inside the range of float32.
_BELOW = 1 - 2.0**-23  # A number times this, rounded to float32, is not above the number.


@dataclass(frozen=True, eq=False)
class BoundProblem:
    """How little can k atoms cost? The incumbent sizes steps and ends them, but is no part of a proof."""

    problem: Problem
    k: int
    incumbent: Points
    solution: Solution

    @classmethod
    def of(cls, problem: Problem, k: int, incumbent: Points) -> "BoundProblem":
        """Solve the incumbent's weights. Measures of weight 0 change no cost, and are dropped."""
        counted = np.flatnonzero(problem.measure_weights)
        if len(counted) < len(problem.measures):
            problem = problem.of_measures(counted, problem.measure_weights[counted])
        return cls(problem, k, incumbent, engine.solve(problem, incumbent))

    @property
    def upper(self) -> float:
        """The cost of the incumbent."""
        return self.solution.cost

    @property
    def kept(self) -> int:
        """The number of atoms that stay where they are."""
        return self.problem.kept_count

    @property
    def free(self) -> int:
        """The number of atoms to choose."""
        return self.k - self.kept

    @cached_property
    def pool(self) -> PooledPoints:
        return pool_of(self.problem)

    @cached_property
    def unit(self) -> float:
        """A power of 2 near the incumbent's cost. Dividing by it is exact, and fits costs into float32."""
        return float(2.0 ** np.round(np.log2(self.upper)))

    @cached_property
    def subproblem(self) -> Subproblem:
        """The subproblem for costs and values in units of ``unit``."""
        return Subproblem.of(self.problem, self.pool, self.upper / self.unit)

    def single(self, costs: Floats) -> NDArray[np.float32]:
        """Return costs in units of ``unit``, in half the memory and never rounded up."""
        return np.minimum(costs * (_BELOW / self.unit), LARGEST_SINGLE).astype(np.float32)

    def kept_costs(self) -> Floats:
        """Return the costs of the kept atoms, as the pool weighs them."""
        keep = self.problem.keep
        return np.zeros((0, len(self.pool))) if keep is None or not len(keep) else self.pool.costs(keep)

    def profits(
        self, costs: SiteCosts, capacities: Floats, values: Floats, multipliers: Floats, count: int
    ) -> Floats:
        """Cap each row's profit: exactly for the kept atoms, which come first, and the best ``count``."""
        kept = self.kept
        return np.concatenate(
            [
                profits(self.subproblem, costs[:kept], values, multipliers[:kept], kept, capacities[:kept]),
                profits(self.subproblem, costs[kept:], values, multipliers[kept:], count, capacities[kept:]),
            ]
        )

    def dual_values(self, profit: float = 0.0) -> Floats:
        """Return the incumbent's own dual values, raised so that each of its atoms gains about ``profit``."""
        return self.pool.capped(self.cheapest_atoms(profit)[1])

    def cheapest_atoms(self, profit: float = 0.0) -> tuple[Ints, Floats]:
        """Return each point's cheapest atom under the incumbent's potentials, and its price."""
        pool, shares = self.pool, self.problem.measure_weights
        potentials = shares[:, None] * self.solution.potentials[:, :-1]
        premiums = profit / np.maximum(self.solution.weights, pool.atom_mass / self.k / 20)
        atoms, values = np.zeros(len(pool), np.int64), np.full(len(pool), np.inf)
        for rows, block in pool.cost_blocks(self.incumbent):
            block -= (potentials[:, rows] - shares[:, None] * premiums[rows])[pool.owner].T
            least = block.min(axis=0)
            atoms = np.where(least < values, rows.start + block.argmin(axis=0), atoms)
            values = np.minimum(values, least)
        return atoms, values

    def first_values(self) -> Floats:
        """Return values to start an ascent from, in units of ``unit``.

        Where measures lie apart, more atoms would save little of the cost, and atoms gain as little. So the
        profit is lowered until the incumbent's atoms want not much more than their own weight.
        """
        atoms = np.linspace(0, len(self.incumbent) - 1, min(len(self.incumbent), _TRIED_ATOMS)).astype(
            np.int64
        )
        costs, profit = (
            self.single(self.pool.costs(self.incumbent[atoms])),
            _FIRST_PROFIT * self.upper / self.k,
        )
        multipliers = np.zeros((len(atoms), self.pool.measure_count))
        capacities = self.problem.constraints.capacities(self.incumbent[atoms])
        for _ in range(_MOST_LOWERINGS):
            values = self._capped(self.dual_values(profit) / self.unit)
            wanted = purchases(self.subproblem, costs, capacities, values, multipliers)[1]
            if np.mean(wanted > _MOST_WANTED * self.solution.weights[atoms]) <= 0.5:
                break
            profit /= _LOWERING
        return values

    def _capped(self, values: Floats) -> Floats:
        return np.where(
            self.pool.source < 0, values, np.minimum(values, self.low_ceilings(values)[self.pool.owner])
        )

    def low_ceilings(self, values: Floats) -> Floats:
        """Return each measure's highest value under a slightly larger outlier budget, or inf without one.

        Where the budget just covers some far points, the exact ceiling may be a far point's value.
        """
        left, spare = self.pool.outliers
        if left == 0:
            return np.full(self.pool.measure_count, np.inf)
        return (
            replace(self.pool, outliers=(left + _MORE_BUDGET * left * (1 - left), spare))
            .trimmed(values)
            .levels
        )
