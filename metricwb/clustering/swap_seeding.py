"""First atoms: k points of one measure, chosen by swaps under the trimmed cost."""

from dataclasses import dataclass

import numpy as np

from metricwb.base.arrays import Floats, Points, draw, joined
from metricwb.clustering.assignment import Nearest, Task
from metricwb.clustering.swaps import MOST_HELD, SwapSearch
from metricwb.geometry.cost import Cost
from metricwb.lp.trimming import trimming_level
from metricwb.measure import Measure
from metricwb.metrics.protocols import Metric

# All tuned.
_SWEEPS = 8
_STALLED = 0.9  # A sweep that leaves this share of the cost is the last.
_BATCHES = 12  # Where the swaps could hold no table of atoms and points, atoms are only drawn.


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
        return seed(Measure(points, weights), k, Cost(metric, power).for_search(points), outliers, rng)


def seed(
    measure: Measure,
    k: int,
    cost: Cost,
    budget: float,
    rng: np.random.Generator,
    offered: Points | None = None,
    keep: Points | None = None,
) -> Points:
    """Return ``k`` atoms, perhaps with repeats: ``keep``, then some of those ``offered`` or of the points.

    Seeding exactly ``k`` times would leave a small cluster behind as outliers for good. Swapping in
    several times ``k`` candidates, each drawn where the cost is, finds it.
    """
    points, mass = measure.points, np.array(measure.weights)
    keep = (points if offered is None else offered)[:0] if keep is None else keep
    free = k - len(keep)
    if offered is None and k * len(points) > MOST_HELD:
        return _drawn_in_batches(measure, k, cost, budget, rng, keep)
    support = joined([keep, points[draw(mass, free, rng)] if offered is None else offered[:free]])
    if free == 0:
        return support
    search = SwapSearch(Task(points, mass, cost, budget), support, len(keep))
    best, least = support, np.inf
    for _ in range(_SWEEPS):
        support, nearest = search.centres, search.near.costs
        level = trimming_level(nearest, mass, budget)
        capped = mass * np.minimum(nearest, level)
        trimmed = capped.sum() - budget * level
        stalled = trimmed > _STALLED * least
        if trimmed < least:
            best, least = support, trimmed
        if stalled or level == 0:
            break
        candidates = points[draw(capped, 2 * k + 8, rng)] if offered is None else offered
        search.offer(candidates, level)
    return best


def _drawn_in_batches(
    measure: Measure, k: int, cost: Cost, budget: float, rng: np.random.Generator, keep: Points
) -> Points:
    """Draw each batch where the earlier ones left the most cost. No table of all atoms and points is held."""
    points, mass = measure.points, np.array(measure.weights)
    chosen, nearest, odds = [keep], np.full(len(points), np.inf), mass
    for batch in np.array_split(np.arange(k - len(keep)), _BATCHES):
        if len(chosen[-1]):
            np.minimum(nearest, Nearest.among(chosen[-1], points, cost).costs, out=nearest)
            odds = mass * np.minimum(nearest, trimming_level(nearest, mass, budget))
        chosen.append(points[draw(odds if odds.any() else mass, len(batch), rng)])
    return joined(chosen)
