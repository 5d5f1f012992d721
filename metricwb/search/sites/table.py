"""The costs from candidate sites to the points of a sample."""

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, are_same, joined
from metricwb.base.blocks import in_threads
from metricwb.base.resources import check_memory
from metricwb.geometry.abilities import declared_symmetric
from metricwb.lp.tolerances import LEAST_SHARE, MASS_ROUNDING
from metricwb.problem import Problem
from metricwb.search.sites.swaps import Clients, Singles

_CHUNK_PAIRS, _MOST_CHUNK_ROWS = 1 << 18, 64  # Tuned. A chunk stays in the processor's cache.
_LISTED_CLUSTERS, _LEAST_LISTED = 8, 64  # Tuned. A point lists the sites of about this many clusters.
_LARGEST = 1e30  # A limit of correctness: float32 must hold it, with room to spare.
# A limit of correctness. The price of an unreachable pair outweighs every finite cost for a point of this
# mass. It is raised in proportion for a lighter point or measure, which the search would else leave unserved.
_LIGHT = 1e-5


def costs_to_all(problem: Problem, sites: Points, out: Singles | Floats, scale: float = 1.0) -> None:
    """Write the costs from sites to the pooled points, over ``scale``, a few rows or columns at a time.

    A graph searches from each node of a block's smaller side, so every block spans the larger side.
    """
    cost, points = problem.cost, problem.pooled.points
    if cost.unreachable is not None:
        shares, mass = _shares_and_mass(problem)
        lightness = shares.max() / shares * _LIGHT / np.clip(mass, MASS_ROUNDING, _LIGHT)
    height = min(max(_CHUNK_PAIRS // max(out.shape), 1), _MOST_CHUNK_ROWS)

    # Where distances are computed one by one, half of a square table is the mirror image of the other.
    is_computed = not (cost.geometry.is_fast or cost.has_sites) and cost.unreachable is None
    is_mirrored = is_computed and declared_symmetric(cost.metric) and are_same(sites, points).all()

    def visit(low: int) -> None:
        part, whole = slice(low, low + height), slice(low if is_mirrored else None, None)
        rows, columns = (part, whole) if len(sites) <= len(points) else (whole, part)
        costs = cost(sites[rows], points[columns])
        if cost.unreachable is not None:
            costs = np.where(costs == cost.unreachable, costs * lightness[columns], costs)
        costs /= scale
        out[rows, columns] = np.minimum(costs, _LARGEST, out=costs) if out.dtype == np.float32 else costs
        if is_mirrored:
            out[low + height :, rows] = out[rows, low + height :].T

    in_threads(visit, range(0, min(out.shape), height), problem.threads)


def _typical_cost(problem: Problem, sites: Points) -> float:
    """Return a power of 2 near the usual costs. The greatest of a probe may be a mark for "no route"."""
    points = problem.pooled.points
    probe = problem.cost(sites[:2], points[:: len(points) // 16 + 1])
    probe = probe[(probe > 0) & (probe != problem.cost.unreachable)]
    lower = probe[probe < probe.max(initial=0.0)]
    typical = np.median(lower) if len(lower) else np.sqrt(probe[0]) if len(probe) else 1.0
    return float(2.0 ** np.floor(np.log2(typical)))


def _shares_and_mass(problem: Problem) -> tuple[Floats, Floats]:
    """Return the weight of each pooled point's measure, and its mass there."""
    shares = np.repeat(np.maximum(problem.measure_weights, LEAST_SHARE), problem.sizes)
    return shares, np.concatenate([measure.weights for measure in problem.measures])


class SiteTable:
    """Sites by pooled points, in single precision. A cost is ``scale`` times its entry."""

    def __init__(self, problem: Problem, sites: Points, room: int = 0) -> None:
        """Leave ``room`` for more sites."""
        self.problem, self.sites = problem, sites[:0]
        points, count = problem.pooled.points, len(sites) + room
        purpose = f"a table of {count:,} sites by {len(points):,} points"
        check_memory(8.0 * count * len(points), purpose, "lower k or the effort")
        self.scale = _typical_cost(problem, sites)
        self._room = np.empty((count, len(points)), np.float32)
        self.mass: Floats = np.multiply(*_shares_and_mass(problem))
        self.add(sites)

    def add(self, sites: Points) -> None:
        """Append rows, before the table is searched."""
        begin, self.sites = len(self.sites), joined([self.sites, sites])
        self.costs: Singles = self._room[: len(self.sites)]
        costs_to_all(self.problem, sites, self.costs[begin:], self.scale)

    def coarseness(self, k: int) -> float:
        """Return a point's typical distance from the nearest site, over that from the nearest of ``k`` sites.

        It is high if there are few sites for each atom, or many dimensions.
        """
        some = self.costs[:: max(len(self.costs) // k, 1)]
        near, far = (float(np.median(costs.min(axis=0))) for costs in (self.costs, some))
        return float((near / far) ** (1 / self.problem.power)) if far > 0 else 0.0

    def own_clients(self, clients: Clients, measure: int) -> Clients:
        """Return the points of one measure alone."""
        end = sum(self.problem.sizes[: measure + 1])
        own = slice(end - self.problem.sizes[measure], end)
        lists, mass = (clients.near_site[own], clients.near_cost[own]), clients.mass[own]
        return Clients(np.ascontiguousarray(self.costs[:, own]), *lists, mass / mass.sum(), clients.cap[own])

    def rows(self, atoms: Ints) -> Floats:
        """Return the entries of these sites in double precision."""
        return self.costs[atoms].astype(np.float64)

    def clients(self, k: int) -> Clients:
        """List each point's nearest sites in order, as many as swaps among ``k`` atoms mostly look at."""
        sites, points = self.costs.shape
        length = min(sites, _LISTED_CLUSTERS * sites // k + _LEAST_LISTED)
        near_site, near_cost = np.empty((points, length), np.uint32), np.empty((points, length), np.float32)
        width = max(_CHUNK_PAIRS // sites, 16)

        def visit(low: int) -> None:
            # Floats that are not negative have the order of their bits. With the site in the lower half of
            # a key, one sort of values orders both, and no tie is left to the sorting algorithm.
            keys = np.abs(self.costs[:, low : low + width]).T.view(np.uint32).astype(np.uint64, order="C")
            keys <<= np.uint64(32)
            keys |= np.arange(sites, dtype=np.uint64)
            if length < sites / 2:
                keys.partition(length, axis=1)
                keys = keys[:, :length]
            keys.sort(axis=1)
            near_site[low : low + width] = keys[:, :length]
            near_cost.view(np.uint32)[low : low + width] = keys[:, :length] >> np.uint64(32)

        in_threads(visit, range(0, points, width), self.problem.threads)
        return Clients(self.costs, near_site, near_cost, self.mass, self.costs.max(axis=0))
