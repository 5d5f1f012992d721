"""Local search by single swaps (Arya and others, 2004), under the trimmed cost.

A *swap* puts a candidate in the place of one of the k centres. Let point i have the weight ``a[i]``, the
costs ``c1[i] <= c2[i]`` to its two nearest centres, and the cost ``r[i]`` to the candidate. With n points,
each array has the shape (n,). The outlier budget is z.

One pass over the points gives the *swap gain* for every centre s, as in FastPAM (Schubert and Rousseeuw)::

    gain[s] = sum_i a[i] * max(c1[i] - r[i], 0)
              - sum over the points i nearest to s of  a[i] * max(min(r[i], c2[i]) - c1[i], 0)

With outliers, ``c1`` and ``c2`` are first capped at a *level*. For any level, the trimmed cost is at least
``a @ min(c1, level) - z * level``, and equals it at the highest cost among the inliers (``lp/trimming.py``).
So at that level the gain is an upper bound on the true one, and only swaps with a positive gain need a check.

:func:`swap` improves given centres. :func:`seed_by_swaps` finds first centres, from drawn candidates.
"""

from dataclasses import dataclass

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, draw, joined
from metricwb.base.compiled import kernel
from metricwb.clustering.assignment import ClusteringTask, Nearest
from metricwb.clustering.seeding import sampling_odds
from metricwb.geometry.cost import Cost
from metricwb.lp.trimming import trimming_level
from metricwb.measure import Measure
from metricwb.metrics.protocols import Metric

# Needed for correctness.
_LEAST_GAIN = 1e-9  # A smaller relative gain may be rounding, and swaps could then cycle.
_COST_ROUNDING = 1e-5  # A cost that is computed again may differ by this fraction, in single precision.

# All tuned.
_MOST_CACHED = 4_000_000  # Up to so many costs between centres and points are held in a table.
_EXHAUSTIVE_PAIRS = 1 << 18  # Up to so many pairs of a candidate and a point, every candidate is tried.
_MOST_SWEEPS = 20  # The passes over all candidates.
_BATCH = 16  # The candidates that are drawn at a time.
_CENTRES_TRIED = 3  # The most centres that one candidate tries to replace.
_SEEDING_SWEEPS = 8  # The most rounds of drawn candidates in seeding.
_STALLED = 0.9  # A round of seeding that leaves this fraction of the cost is the last.
_SEEDING_BATCHES = 12  # The batches in which seeds are drawn if there are too many for swaps.


@dataclass(frozen=True)
class SwapSeeding:
    """The seeding of the default method: k of the points, improved by a few sweeps of drawn swaps.

    It is quick and rough, as it is meant for a method that goes on to move the centres.

    References:
        Lattanzi and Sohler (2019), A better k-means++ algorithm via local search.

    Example:
        >>> import metricwb as mwb
        >>> mwb.barycenter([[0, 2, 10, 12]], 2, clusterer=SwapSeeding()).cost
        1.0
    """

    def cluster(
        self,
        points: Points,
        weights: Floats,
        k: int,
        *,
        metric: Metric,
        power: float,
        outliers: float,
        rng: np.random.Generator,
    ) -> Points:
        """Return k of the points, perhaps with repeats."""
        cost = Cost(metric, power).for_search(points)
        return seed_by_swaps(Measure(points, weights), k, cost, outliers, rng)


def swap(task: ClusteringTask, centres: Points, trials: int, rng: np.random.Generator) -> Points:
    """Return centres that cost no more.

    A small task tries every point or site until no swap helps. A large one tries ``trials`` points, drawn as
    in k-means++.
    """
    candidates = task.cost.sites() if task.cost.has_sites else task.points
    search = _SwapSearch(task, centres)
    if len(candidates) * len(task.points) <= _EXHAUSTIVE_PAIRS:
        for _ in range(_MOST_SWEEPS):
            if not search.offer(candidates[rng.permutation(len(candidates))]):
                break
    else:
        for _ in range(0, trials, _BATCH):
            odds = sampling_odds(task, search.nearest.costs)
            if not odds.any():
                break
            search.offer(task.atoms_at(np.unique(draw(odds, _BATCH, rng))))
    return search.centres


def seed_by_swaps(
    measure: Measure,
    k: int,
    cost: Cost,
    budget: float,
    rng: np.random.Generator,
    offered: Points | None = None,
    keep: Points | None = None,
) -> Points:
    """Return k atoms, perhaps with repeats: the fixed atoms ``keep``, then some of ``offered`` or the points.

    After only k draws, a small cluster may have no atom, and would be left out as outliers from then on. So
    each round offers about 2 k further candidates, drawn as in k-means++, and swaps them in at a fixed level.
    """
    points, mass = measure.points, np.array(measure.weights)
    if keep is None:
        keep = points[:0] if offered is None else offered[:0]
    free = k - len(keep)
    if offered is None and k * len(points) > _MOST_CACHED:
        return _drawn_in_batches(measure, k, cost, budget, rng, keep)
    support = joined([keep, points[draw(mass, free, rng)] if offered is None else offered[:free]])
    if free == 0:
        return support
    search = _SwapSearch(ClusteringTask(points, mass, cost, budget), support, len(keep))
    best = support
    least_cost = np.inf
    for _ in range(_SEEDING_SWEEPS):
        level = trimming_level(search.nearest.costs, mass, budget)
        odds = mass * np.minimum(search.nearest.costs, level)
        trimmed_cost = odds.sum() - budget * level
        has_stalled = trimmed_cost > _STALLED * least_cost
        if trimmed_cost < least_cost:
            best = search.centres
            least_cost = trimmed_cost
        if has_stalled or level == 0:
            break
        search.offer(points[draw(odds, 2 * k + 8, rng)] if offered is None else offered, level)
    return best


def _drawn_in_batches(
    measure: Measure, k: int, cost: Cost, budget: float, rng: np.random.Generator, keep: Points
) -> Points:
    """Draw as k-means++ does, but update the probabilities only between batches. No swaps are made."""
    points, mass = measure.points, np.array(measure.weights)
    chosen = [keep]
    nearest = np.full(len(points), np.inf)
    odds = mass
    for batch in np.array_split(np.arange(k - len(keep)), _SEEDING_BATCHES):
        if len(chosen[-1]):
            np.minimum(nearest, Nearest.among(chosen[-1], points, cost).costs, out=nearest)
            odds = mass * np.minimum(nearest, trimming_level(nearest, mass, budget))
        chosen.append(points[draw(odds if odds.any() else mass, len(batch), rng)])
    return joined(chosen)


class _SwapSearch:
    """Centres, of which the first ``fixed`` stay. ``nearest`` always holds each point's two nearest."""

    def __init__(self, task: ClusteringTask, centres: Points, fixed: int = 0) -> None:
        self.task = task
        self.centres = centres
        self._fixed = fixed
        is_cached = len(centres) * len(task.points) <= _MOST_CACHED
        self._table = task.cost(centres, task.points) if is_cached else None
        self.nearest = self._search(slice(None))

    def offer(self, candidates: Points, level: float | None = None) -> bool:
        """Try the candidates in turn, and make each swap that lowers the cost. Say whether there was one.

        The cost is that capped at ``level`` if one is given, and else the trimmed cost.
        """
        has_swapped = False
        state = None  # The result of _capped_costs, while the centres stay the same.
        for index, row in enumerate(self.task.rows(candidates)):
            state = state or self._capped_costs(level)
            first, second, total = state
            gains = swap_profits(
                row[None], self.task.weights, self.nearest.labels, first, second, len(self.centres)
            )[0, self._fixed :]
            if gains.max() <= _LEAST_GAIN * total:
                continue
            best = np.argsort(-gains, kind="stable")[:_CENTRES_TRIED]
            for leaving in self._fixed + best[gains[best] > _LEAST_GAIN * total]:
                if level is not None or self._cost_after(leaving, row) < total * (1 - _LEAST_GAIN):
                    self._swap(int(leaving), candidates[index : index + 1], row)
                    has_swapped = True
                    state = None
                    break
        return has_swapped

    def _capped_costs(self, level: float | None) -> tuple[Floats, Floats, float]:
        """Return the capped ``c1`` and ``c2``, and the trimmed cost, or 0 for it if the level is given."""
        total = 0.0
        if level is None:
            level = self.task.level(self.nearest.costs)
            total = self.task.trimmed_cost(self.nearest.costs)
        return np.minimum(self.nearest.costs, level), np.minimum(self.nearest.second_costs, level), total

    def _cost_after(self, leaving: int, row: Floats) -> float:
        """Return the trimmed cost after a swap, given the candidate's costs."""
        without = np.where(self.nearest.labels == leaving, self.nearest.second_costs, self.nearest.costs)
        return self.task.trimmed_cost(np.minimum(row, without))

    def _swap(self, leaving: int, centre: Points, row: Floats) -> None:
        """Replace a centre. The points that had it among their two nearest search all centres again."""
        if self._table is None:
            old_row = self.task.cost(self.centres[leaving : leaving + 1], self.task.points)[0]
        else:
            old_row = self._table[leaving].copy()
            self._table[leaving] = row
        is_second = old_row <= self.nearest.second_costs * (1 + _COST_ROUNDING)
        affected = np.flatnonzero((self.nearest.labels == leaving) | is_second)
        self.centres = joined([self.centres[:leaving], centre, self.centres[leaving + 1 :]])
        self.nearest.offer(row[None], leaving, slice(None))
        self.nearest.overwrite(affected, self._search(affected))

    def _search(self, rows: Ints | slice) -> Nearest:
        if self._table is None:
            return Nearest.among(self.centres, self.task.points[rows], self.task.cost)
        return Nearest.of(np.ascontiguousarray(self._table[:, rows]))


@kernel
def swap_profits(
    costs: Floats, weights: Floats, labels: Ints, best: Floats, second: Floats, k: int
) -> Floats:
    """Return (candidates, k): the swap gains. ``costs`` has a row ``r`` for each candidate."""
    profits = np.zeros((len(costs), k))
    for s in range(len(costs)):
        row = costs[s]
        own = profits[s]
        gain = 0.0
        for i in range(len(row)):
            gain += weights[i] * max(best[i] - row[i], 0.0)
            own[labels[i]] -= weights[i] * max(min(row[i], second[i]) - best[i], 0.0)
        for leaving in range(k):
            own[leaving] += gain
    return profits
