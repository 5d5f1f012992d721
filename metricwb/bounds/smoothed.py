"""Good values for the Lagrangian bound when the sites are many: accelerated ascent on a smoothed dual.

Where sites lie densely, the k most profitable are all in one place, and a supergradient corrects that place
alone. So the choice of the k best is softened by a temperature, which opens many sites in part, and a
point's value rises or falls until these cover it once. Nothing here is part of a proof.
"""

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import in_threads
from metricwb.base.compiled import kernel
from metricwb.bounds.bound_problem import BoundProblem
from metricwb.bounds.subproblem import SiteCosts, cap_profits, ceilings
from metricwb.lp.pooled import PooledPoints

# All tuned. Temperatures are shares of an open site's surplus.
_HOT, _COLD = 0.15, 0.01
_LEAST_SURPLUS = 0.1  # As a share of the cost for each atom.
_MOMENTUM = 0.8
_STEP = 1.0
_FORGET = 2.0  # Each round divides the record of usage by this.
_WARMING = 1.05  # The most that the temperature rises in a step.
_MOST_EXCESS = 2.0  # A point that is covered more often than 1 plus this falls no faster.
_PRIOR_COVER = 0.05
_CLOSED = 0.01  # A site that is open by less than this share of the mean covers nothing.
_CHUNK_PAIRS = 1 << 21
STEPS_A_ROUND = 16
MOST_ROUNDS = 24
#: The fixed nanoseconds of a round.
ROUND_OVERHEAD = 4e6


def sweep_work(pool: PooledPoints) -> float:
    """Return the nanoseconds of the few sweeps that a listed site takes in one step."""
    return 500 + 1.8 * len(pool) + 80 * pool.measure_count


def listed_sites(k: int) -> int:
    """Return how many sites the ascent should work on at a time."""
    return 300 + 15 * k


class SmoothedAscent:
    """The values, and the listed sites: first the kept atoms, which are always open, then the candidates.

    Args:
        costs: Listed sites by points, in the posed's unit.
        capacities: Those of the listed sites. By default the greatest of any.
        repeats: Whether a site may hold several atoms.
    """

    def __init__(
        self,
        posed: BoundProblem,
        values: Floats,
        costs: NDArray[np.float32],
        repeats: bool,
        capacities: Floats | None = None,
    ) -> None:
        pool = posed.pool
        self._pool, self._subproblem, self._threads = pool, posed.subproblem, posed.problem.threads
        self._kept, self._free, self._repeats = posed.kept, posed.free, repeats
        self.costs, self._values, self._previous = costs, values, values
        self.multipliers = np.zeros((len(costs), pool.measure_count))
        self._capacities = (
            np.full(len(costs), self._subproblem.capacity) if capacities is None else capacities
        )
        self._paces = np.ones_like(self.multipliers)
        #: How far each listed site was open lately.
        self.usage = np.zeros(len(costs))
        self.temperature = 0.0
        height = max(1, _CHUNK_PAIRS // len(pool))
        self._chunks = [slice(top, top + height) for top in range(0, len(costs), height)]

    def _caps(self, values: Floats, sweeps: int) -> Floats:
        """Return the cap, the surplus and the weight of each listed site."""

        def visit(rows: slice) -> Floats:
            multipliers, paces = self.multipliers[rows], self._paces[rows]
            return cap_profits(
                self.costs[rows],
                self._capacities[rows],
                values,
                self._subproblem,
                multipliers,
                paces,
                -np.inf,
                sweeps,
            )

        return np.vstack(in_threads(visit, self._chunks, self._threads))

    def replace(
        self, places: Ints, costs: NDArray[np.float32], multipliers: Floats, capacities: Floats | None = None
    ) -> None:
        """List other sites in these places."""
        if capacities is not None:
            self._capacities[places] = capacities
        self.costs[places], self.multipliers[places], self._paces[places] = costs, multipliers, 1.0
        self.usage[places] = np.maximum(self.usage[places], np.median(self.usage))

    def restart(self, values: Floats) -> None:
        """Go on from these values, at rest."""
        self._values = self._previous = values

    def idle(self, count: int) -> Ints:
        """Return the places of the candidates that were open least."""
        return self._kept + np.argsort(self.usage[self._kept :])[:count]

    def round(self, progress: float) -> Floats:
        """Take some steps, colder as ``progress`` nears 1. Return the mean of the later values."""
        visited = []
        self.usage /= _FORGET
        for _ in range(STEPS_A_ROUND):
            self._step(_HOT * (_COLD / _HOT) ** progress)
            visited.append(self._values)
        return self._pool.capped(np.mean(visited[STEPS_A_ROUND // 2 :], axis=0))

    def _step(self, heat: float) -> None:
        pool, subproblem, kept = self._pool, self._subproblem, self._kept
        ahead = self._values + _MOMENTUM * (self._values - self._previous)
        caps, surplus, weights = self._caps(ahead, 2 if self.temperature else 8).T
        atoms = kept + self._free
        least = heat * _LEAST_SURPLUS * subproblem.typical / atoms
        self.temperature = self.temperature or max(heat * float(surplus.max()), least)
        opened = np.r_[np.ones(kept), _softly_best(caps[kept:] / self.temperature, self._free, self._repeats)]
        self.usage += opened
        opened[opened < _CLOSED * atoms / len(opened)] = 0.0

        def visit(rows: slice) -> Floats:
            return _cover(
                self.costs[rows], ahead, pool.bounds, self.multipliers[rows], opened[rows], weights[rows]
            )

        cover, load = np.sum(in_threads(visit, self._chunks, self._threads), axis=0)
        # A change of the values by temperature / weight changes by a factor e how far their sites are open.
        usual = max(pool.atom_mass, float(opened @ weights)) / atoms
        weight = (load + _PRIOR_COVER * usual) / (cover + _PRIOR_COVER)
        steps = _STEP * self.temperature * subproblem.shares[pool.owner] / weight
        wanted = ahead + steps * np.maximum(1 - cover, -_MOST_EXCESS)
        real, budgets = pool.source >= 0, np.full(pool.measure_count, pool.outliers[0])
        tops = ceilings(wanted, real * pool.mass / steps, np.full(len(pool), np.inf), pool.bounds, budgets)
        self._previous, self._values = (
            self._values,
            np.where(real, np.minimum(wanted, tops[pool.owner]), wanted),
        )
        self.temperature = max(
            min(heat * float(opened @ surplus) / atoms, _WARMING * self.temperature), least
        )


@kernel
def _softly_best(scores: Floats, count: int, repeats: bool) -> Floats:
    """Share ``count`` among the sites in proportion to ``exp(score)``, with at most 1 each unless repeats."""
    opened, order = np.ones(len(scores)), np.argsort(-scores)
    tails = np.ones(len(scores))  # The sum of exp(score) from each rank on, over its first term.
    for rank in range(len(scores) - 2, -1, -1):
        tails[rank] += tails[rank + 1] * np.exp(scores[order[rank + 1]] - scores[order[rank]])
    for full in range(len(scores)):
        if repeats or count - full <= tails[full]:
            for site in order[full:]:
                opened[site] = (count - full) * np.exp(scores[site] - scores[order[full]]) / tails[full]
            break
    return opened


@kernel
def _cover(
    costs: SiteCosts, values: Floats, bounds: Ints, multipliers: Floats, opened: Floats, weights: Floats
) -> Floats:
    """Return how often each point is taken, and the same sum with each site counted by its weight."""
    sums = np.zeros((2, len(values)))
    for site in range(len(costs)):
        share, weight = opened[site], weights[site]
        for j in range(len(bounds) - 1 if share > 0 else 0):
            rows, multiplier = slice(bounds[j], bounds[j + 1]), multipliers[site, j]
            row, own, cover, load = costs[site, rows], values[rows], sums[0, rows], sums[1, rows]
            for i in range(len(row)):
                taken = share if own[i] + multiplier > row[i] else 0.0
                cover[i] += taken
                load[i] += taken * weight
    return sums
