"""Accelerated gradient ascent on the Lagrangian dual, smoothed by entropy (Nesterov, 2005).

The Lagrangian bound (``lagrangian.py``) is a concave function of the point duals ``u``, of the shape (n,)::

    (trimmed sum of mass times u) - (the profits of the fixed atoms and of the best other sites, k in all)

A site's *profit* is the most that one atom there can collect of ``(u - cost) * flow``, and the site *takes*
the points that it then uses. With m *potentials* g of the site, the profit is at most the *surplus*,
``sum(mass * max(0, u - cost + g))``, less a term for its loads. Each step improves g by a few *sweeps* over
the points. A site's *weight* is the mean over the measures of the mass that it takes. Where sites lie
densely, the best ones are all in one place, and a supergradient corrects ``u`` in that place alone. So the
choice is smoothed with a temperature T. One step, on a working set of sites::

    v         = u + momentum * (u - the previous u)
    opened[s] = min(1, C * exp(profit(s) at v / T)),   with the C that opens k sites in all
    cover[i]  = sum of opened[s] over the sites that take point i
    u[i]      = min(v[i] + step[i] * (1 - cover[i]), level of the point's measure)
    step[i]   = T * (the measure's weight) / (the mean weight of the open sites that take point i)

That step changes the profits of those sites by about T, and so ``opened`` by a factor of about e. The levels
are the proximal step for the outlier budget, and do not apply to dummy points. A fixed atom has ``opened =
1``. If a site may hold several atoms, ``opened`` is not cut off at 1. T follows a share of the mean surplus
of the open sites, and that share falls geometrically from the first *round* of steps to the last.

Between rounds the caller replaces the sites that were opened least. Costs and duals are in the unit of the
``BoundProblem``. Nothing here is part of a proof: the caller evaluates the bound at the duals that it gets.
"""

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.bounds.bound_problem import BoundProblem
from metricwb.bounds.lagrangian import ProfitTable, bound_profits, coverage, proximal_levels

# All tuned.
STEPS_A_ROUND = 16
_MOST_ROUNDS = 24
ROUND_OVERHEAD = 4e6  # The nanoseconds of a round that do not depend on its size.
_FIRST_SMOOTHING, _LAST_SMOOTHING = 0.15, 0.01  # T over the mean surplus of the open sites.
_LEAST_SURPLUS = 0.1  # That surplus counts as at least this share of the incumbent's cost over k.
_MOST_WARMING = 1.05  # T grows by at most this factor in a step.
_MOMENTUM = 0.8
_FIRST_SWEEPS, _SWEEPS = 8, 2  # Updates of each site's potentials, in the first step and in the others.
_MOST_EXCESS = 2.0  # 1 - cover counts as at least minus this.
_PRIOR_COVER = 0.05  # A point's mean weight includes this much of an average atom, in case no site takes it.
_NEGLIGIBLE = 0.01  # A site that is open by less than this share of the mean is left out of the cover.
_USAGE_DECAY = 0.5  # Multiplies the record of how far each site was open, in each round.


def working_set_size(k: int) -> int:
    """Return on how many sites the ascent should work at a time (tuned)."""
    return 300 + 15 * k


def affordable_rounds(work: float, round_work: float) -> int:
    """Return how many rounds to take, which is at least 2."""
    return int(np.clip(work / round_work, 2, _MOST_ROUNDS))


class SmoothedAscent:
    """The state of the ascent.

    Attributes:
        table: The working set: the costs, capacities and potentials of the fixed atoms, then of other sites.
        usage: (sites,) The sum of ``opened`` over the steps, in which earlier rounds count less.
        temperature: T, or 0 before the first step.
    """

    def __init__(self, posed: BoundProblem, table: ProfitTable, duals: Floats, repeats: bool) -> None:
        """Start from ``duals``. ``repeats`` says whether a site may hold several atoms."""
        self._posed = posed
        self._repeats = repeats
        self._duals = self._previous = duals
        self._step_factors = np.ones_like(table.potentials)  # The adaptive step lengths of the potentials.
        self.table = table
        self.usage = np.zeros(len(table))
        self.temperature = 0.0

    def round(self, progress: float) -> Floats:
        """Take a round of steps, and return the mean of its second half. ``progress`` runs from 0 to 1."""
        smoothing = _FIRST_SMOOTHING * (_LAST_SMOOTHING / _FIRST_SMOOTHING) ** progress
        self.usage *= _USAGE_DECAY
        visited = []
        for _ in range(STEPS_A_ROUND):
            self._step(smoothing)
            visited.append(self._duals)
        return self._posed.pool.capped(np.mean(visited[STEPS_A_ROUND // 2 :], axis=0))

    def least_used(self, count: int) -> Ints:
        """Return the positions in the working set of the sites that were opened least, but no fixed atom."""
        fixed = self._posed.fixed
        return fixed + np.argsort(self.usage[fixed:])[:count]

    def replace(self, positions: Ints, sites: ProfitTable) -> None:
        """Put other sites at these positions, with at least the median usage, so that they stay a while."""
        self.table[positions] = sites
        self._step_factors[positions] = 1.0
        self.usage[positions] = np.maximum(self.usage[positions], np.median(self.usage))

    def restart(self, duals: Floats) -> None:
        """Go on from these duals, without momentum."""
        self._duals = self._previous = duals

    def _step(self, smoothing: float) -> None:
        posed, pool = self._posed, self._posed.pool
        threads = posed.problem.threads
        is_first = self.temperature == 0
        ahead = self._duals + _MOMENTUM * (self._duals - self._previous)
        sweeps = _FIRST_SWEEPS if is_first else _SWEEPS
        profits = bound_profits(
            posed.subproblem, self.table, ahead, sweeps, step_factors=self._step_factors, threads=threads
        )
        least_temperature = smoothing * _LEAST_SURPLUS * posed.scaled_upper / posed.k
        if is_first:
            self.temperature = max(smoothing * float(profits.surplus.max()), least_temperature)

        opened = np.ones(len(self.table))
        scores = profits.upper[posed.fixed :] / self.temperature
        opened[posed.fixed :] = _soft_top(scores, posed.free, self._repeats)
        self.usage += opened
        opened[opened < _NEGLIGIBLE * posed.k / len(opened)] = 0.0

        cover, weighted = coverage(self.table, ahead, pool.bounds, opened, profits.weights, threads)
        average_weight = max(pool.atom_mass, float(opened @ profits.weights)) / posed.k
        mean_weights = (weighted + _PRIOR_COVER * average_weight) / (cover + _PRIOR_COVER)
        steps = self.temperature * pool.measure_weights[pool.owner] / mean_weights
        self._previous = self._duals
        self._duals = self._below_levels(ahead + steps * np.maximum(1 - cover, -_MOST_EXCESS), steps)

        wanted = smoothing * float(opened @ profits.surplus) / posed.k
        self.temperature = max(min(wanted, _MOST_WARMING * self.temperature), least_temperature)

    def _below_levels(self, duals: Floats, steps: Floats) -> Floats:
        """Lower each measure's duals to one level, at which ``mass * lowering / step`` sums to its budget."""
        pool = self._posed.pool
        slopes = np.where(pool.is_dummy, 0.0, pool.mass / steps)
        no_limits = np.full(len(pool), np.inf)
        budgets = np.full(pool.measure_count, pool.outliers[0])
        levels = proximal_levels(duals, slopes, no_limits, pool.bounds, budgets)
        return np.where(pool.is_dummy, duals, np.minimum(duals, levels[pool.owner]))


@kernel
def _soft_top(scores: Floats, count: int, repeats: bool) -> Floats:
    """Divide ``count`` among the sites in proportion to ``exp(score)``: at most 1 each, unless repeats."""
    opened = np.ones(len(scores))
    order = np.argsort(-scores)
    tails = np.ones(len(scores))  # The sum of exp(score) from each rank on, over its first term.
    for rank in range(len(scores) - 2, -1, -1):
        tails[rank] += tails[rank + 1] * np.exp(scores[order[rank + 1]] - scores[order[rank]])
    for full in range(len(scores)):  # The best `full` sites are cut off at 1, and the others share the rest.
        if repeats or count - full <= tails[full]:
            for site in order[full:]:
                opened[site] = (count - full) * np.exp(scores[site] - scores[order[full]]) / tails[full]
            break
    return opened
