"""The input of every bound: a problem, k, and an *incumbent*, which is any feasible support of the problem.

The incumbent's cost is an upper bound on the optimum. It scales the steps of a search and ends them, and its
LP solution gives the first duals. No bound relies on the incumbent being good.

The points of all m measures are the n *rows* of the pooled view (``lp/pooled.py``), dummy points included.
Row i has the cost ``c[s, i]`` to site s, which includes its measure's weight ``lam``. The Lagrangian bound
(``lagrangian.py``) needs point duals ``u``, of the shape (n,). A site's *profit* is the greatest sum of
``(u[i] - c[s, i]) * flow[i]`` that one atom there can collect, and the bound subtracts the k highest profits.

**The first duals.** With the incumbent's potentials ``g`` and weights ``w``, and a number p::

    u[i] = min over the incumbent's atoms s of  c[s, i] - lam[j] * (g[j, s] - p / w[s]),   j the measure of i

At p = 0 these are the duals of the incumbent's LP. A positive p gives each atom about the profit p on its own
cell. At the best duals the profit of an atom is about what one more atom would save, so p estimates that.

``u`` is lowered to each measure's *level*, its highest value after the mass z1 of highest ``u`` is dropped,
which cannot lower the bound. The best flows of a site *take* some weight, which ``leading_profits``
estimates.

**Units.** The Lagrangian searches divide all costs and duals by ``unit``, a power of 2 near the incumbent's
cost. That is exact, and brings the costs into the range of float32. Such numbers are called *scaled*.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from metricwb import engine
from metricwb.base.arrays import Floats, Ints, Points
from metricwb.bounds.lagrangian import ProfitTable, SiteCosts, SiteSubproblem, leading_profits
from metricwb.lp.constraints.one_atom import AtomLoads
from metricwb.lp.nearest import two_nearest
from metricwb.lp.pooled import PooledPoints
from metricwb.lp.program import Program
from metricwb.lp.solution import Solution
from metricwb.problem import Problem

#: Is told the share of a bound's work that is done.
Progress: TypeAlias = Callable[[float], None]

#: Scaled costs are cut off here, well inside the range of float32. Lower costs keep a lower bound valid.
LARGEST_FLOAT32 = 1e30
_ROUND_DOWN = 1 - 2.0**-23  # Needed for correctness: x times this, rounded to float32, is at most x.

# All tuned. They choose the first duals.
_FIRST_PROFIT = 0.5  # The first p, as a share of the incumbent's cost over k.
_LEAST_WEIGHT = 0.05  # In p / w, a weight counts as at least this share of the mean weight.
_TESTED_ATOMS = 9  # p is tested on so many atoms of the incumbent.
_MOST_OVERLOAD = 2.5  # p is too high if most of them would take more than this multiple of their weight.
_PROFIT_DIVISOR = 3.0  # p is then divided by this.
_MOST_TESTS = 6
_EXTRA_BUDGET = 0.02  # :meth:`BoundProblem.robust_levels` raises the outlier budget by about this share.


def no_progress(done: float) -> None:
    """Report nothing."""


def pool_of(problem: Problem) -> PooledPoints:
    """Return the pooled view of a problem's LP, which does not depend on the support."""
    no_atoms = np.empty(0)
    return Program(
        problem.blocks, np.array(problem.sizes), no_atoms, problem.cost, problem.constraints
    ).pooled


@dataclass(frozen=True, eq=False)
class BoundProblem:
    """A problem in memory whose optimum with k atoms is to be bounded.

    Attributes:
        incumbent: At most k atoms, of which the problem's fixed atoms are the first.
        solution: That of the outlier LP on the incumbent.
    """

    problem: Problem
    k: int
    incumbent: Points
    solution: Solution

    @classmethod
    def of(cls, problem: Problem, k: int, incumbent: Points) -> "BoundProblem":
        """Solve the incumbent's LP. Measures of weight 0 are dropped, which cannot raise the optimum."""
        counted = np.flatnonzero(problem.measure_weights)
        if len(counted) < len(problem.measures):
            problem = problem.of_measures(counted, problem.measure_weights[counted])
        return cls(problem, k, incumbent, engine.solve(problem, incumbent))

    @property
    def upper(self) -> float:
        """The cost of the incumbent. The members that use ``unit`` need it to be positive."""
        return self.solution.cost

    @property
    def fixed(self) -> int:
        """The number of fixed atoms."""
        return self.problem.kept_count

    @property
    def free(self) -> int:
        """The number of atoms to choose."""
        return self.k - self.fixed

    @property
    def fixed_atoms(self) -> Points:
        return self.incumbent[: self.fixed]

    @cached_property
    def pool(self) -> PooledPoints:
        return pool_of(self.problem)

    @cached_property
    def unit(self) -> float:
        return float(2.0 ** np.round(np.log2(self.upper)))

    @property
    def scaled_upper(self) -> float:
        return self.upper / self.unit

    @cached_property
    def subproblem(self) -> SiteSubproblem:
        """What the profits of all sites depend on, apart from the duals and the sites' scaled costs."""
        pool = self.pool
        loads = AtomLoads.of(self.problem.constraints)
        return SiteSubproblem(pool.mass, pool.bounds, pool.measure_weights, loads, self.scaled_upper)

    def as_float32(self, costs: Floats) -> NDArray[np.float32]:
        """Return costs scaled, and rounded down to float32."""
        return np.minimum(costs * (_ROUND_DOWN / self.unit), LARGEST_FLOAT32).astype(np.float32)

    def site_table(self, sites: Points, scaled_costs: SiteCosts | None = None) -> ProfitTable:
        """Return these sites' scaled costs and capacities, and potentials of 0 for their subproblems."""
        if scaled_costs is None:
            scaled_costs = np.empty((len(sites), len(self.pool)), np.float32)
            for chunk, costs in self.pool.cost_blocks(sites):
                scaled_costs[chunk] = self.as_float32(costs)
        potentials = np.zeros((len(sites), self.pool.measure_count))
        return ProfitTable(scaled_costs, self.problem.constraints.capacities(sites), potentials)

    def best_atoms(self, profit: float = 0.0) -> tuple[Ints, Floats]:
        """Return for each row the atom s that attains ``u`` for ``p = profit``, and ``u``, not scaled."""
        pool = self.pool
        weights = np.maximum(self.solution.weights, _LEAST_WEIGHT * pool.atom_mass / self.k)
        potentials = pool.measure_weights[:, None] * (self.solution.potentials[:, :-1] - profit / weights)
        atoms = np.zeros(len(pool), np.int64)
        duals = np.full(len(pool), np.inf)
        for chunk, costs in pool.cost_blocks(self.incumbent):
            nearest = two_nearest(costs, potentials[:, chunk], pool.bounds)
            atoms = np.where(nearest.least < duals, chunk.start + nearest.target, atoms)
            duals = np.minimum(duals, nearest.least)
        return atoms, duals

    def incumbent_duals(self, profit: float = 0.0) -> Floats:
        """Return ``u`` for ``p = profit``, scaled, and lowered to each measure's trimming level."""
        return self.pool.capped(self.best_atoms(profit)[1]) / self.unit

    def first_duals(self) -> Floats:
        """Return the scaled duals from which an ascent starts.

        Where the measures lie far apart, one more atom saves little of the cost. So p is lowered until the
        incumbent's atoms, each alone, would not take much more than their own weight.
        """
        pool = self.pool
        count = min(len(self.incumbent), _TESTED_ATOMS)
        tested = np.linspace(0, len(self.incumbent) - 1, count).astype(np.int64)
        table = self.site_table(self.incumbent[tested])
        profit = _FIRST_PROFIT * self.upper / self.k
        for _ in range(_MOST_TESTS):
            duals = self.incumbent_duals(profit)
            duals = np.where(pool.is_dummy, duals, np.minimum(duals, self.robust_levels(duals)[pool.owner]))
            taken = leading_profits(self.subproblem, table, duals, count).weights
            if np.mean(taken > _MOST_OVERLOAD * self.solution.weights[tested]) <= 0.5:
                break
            profit /= _PROFIT_DIVISOR
        return duals

    def robust_levels(self, values: Floats) -> Floats:
        """Return (m,) each measure's highest value after trimming a little more than its budget, or inf.

        Where the budget just covers some far points, the level at the exact budget may be that of a far
        point. Without a budget there is no level.
        """
        budget, spare = self.pool.outliers
        if budget == 0:
            return np.full(self.pool.measure_count, np.inf)
        larger = budget + _EXTRA_BUDGET * budget * (1 - budget)
        return replace(self.pool, outliers=(larger, spare)).trimmed(values).levels
