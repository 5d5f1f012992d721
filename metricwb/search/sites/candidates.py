"""Candidate lists: which sites are worth their costs, when there are too many to take all.

Sites and atoms are arrays of places, as the metric takes them. The problem is in memory. No cost between two
sites is needed, so a table of costs from clients to depots works too.

**Before there is a support**, :func:`sampled_table` draws points as k-means++ does (Arthur and Vassilvitskii,
2007), in batches, and takes the site nearest to each.

**Given a support**, :func:`candidates` makes a shortlist, and then ranks it if it is longer than wanted.

- The shortlist has sites near each atom: the few nearest, and others at geometrically growing ranks. In many
  dimensions nearness says little, and the shortlist can be a uniform sample instead.
- The ranking is by *swap gain*, the estimated saving if site t takes the place of atom s. One estimate lets
  every point go to its nearest atom, or be left out at the present trimming level (as in FastPAM: Schubert
  and Rousseeuw, 2019). Unless the LP itself does that, a second estimate leaves the flows as they are::

      (the cost of the cell of s at s) - (the cost of that cell at t)

  The result has the best site for every atom by each estimate, then the second best, and so on.

An ``Evaluation`` of a support has its (k, n) ``costs``, the sparse (k, n) ``cells``, which are the flows
times their measures' weights, and each atom's part of the objective, ``cell_costs``. A *medoid step* moves
each atom to the best site for its cell. A point's *odds* are its chance to be drawn. ``is_median_problem``
says that there is one measure, whose inliers all go to their nearest atoms.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, draw, joined, positions
from metricwb.base.blocks import in_threads
from metricwb.clustering.swaps import swap_profits
from metricwb.lp.nearest import two_nearest
from metricwb.lp.trimming import trimming_level
from metricwb.problem import Problem
from metricwb.search.sites.local_search import Evaluation, evaluate, is_median_problem
from metricwb.search.sites.table import Sites, SiteTable

Part = TypeVar("Part")

# All tuned.
_SEARCHED_PAIRS = 20_000_000  # The most costs that are computed to find near sites.
_FAST_FACTOR = 20  # A compiled distance may take so many times as many, to find the site nearest to a point.
_CHUNK_PAIRS = 1 << 18  # The costs that are computed at once.
_FEWEST_CHUNK_ROWS = 16
_BATCHES = 6  # Of the first table.
_UNIFORM_SHARE = 0.15  # Of the first table's sites, if there are several measures.
_ODDS_CAP = 4.0  # With outliers, a squared distance counts as at most so many times the median one.
_CELL_POINTS = 16  # The points of a cell that rank the sites, if there is no cost from a site to an atom.
_FEWEST_NEIGHBOURS = 24


def nearest_sites(problem: Problem, points: Points, sites: Points, rng: np.random.Generator) -> Ints:
    """Return the position of each point's site: itself if it is one, else the nearest of a large sample."""
    cost = problem.cost
    found = positions(points, sites) if cost.compares_points else np.full(len(points), -1)
    others = np.flatnonzero(found < 0)
    if len(others) == 0:
        return found
    pairs = _SEARCHED_PAIRS * _FAST_FACTOR if cost.geometry.is_fast else _SEARCHED_PAIRS
    sample = _uniform_sample(len(sites), pairs // len(others) + len(others), rng)
    places, width = sites[sample], max(1, 4 * _CHUNK_PAIRS // len(sample))
    nearest = in_threads(
        lambda low: cost(places, points[others[low : low + width]]).argmin(axis=0),
        range(0, len(others), width),
        problem.threads,
    )
    found[others] = sample[np.concatenate(nearest)]
    return found


def sampled_table(
    problem: Problem, given: Points, sites: Points, count: int, rng: np.random.Generator
) -> SiteTable:
    """Return a table of the atoms ``given``, and then about ``count`` of the other ``sites``.

    The best atoms for measures that lie apart are far from all points, so some sites are drawn uniformly.
    """
    is_taken = np.zeros(len(sites), bool)
    uniform = int(_UNIFORM_SHARE * count) if len(problem.sizes) > 1 and problem.cost.has_sites else 0
    batch_size = max((count - uniform) // _BATCHES, 1)

    def batch(odds: Floats) -> Points:
        points = problem.pooled.points[_without_replacement(odds, batch_size, rng)]
        chosen = np.unique(nearest_sites(problem, points, sites, rng))
        chosen = chosen[~is_taken[chosen]]
        is_taken[chosen] = True
        return sites[chosen]

    table = SiteTable(problem, joined([given, batch(problem.pooled.weights)]), count)
    for _ in range(_BATCHES - 1):
        table.add(batch(_odds(problem, table.entries.min(axis=0).astype(np.float64))))
    table.add(sites[rng.permutation(np.flatnonzero(~is_taken))[: max(count - is_taken.sum(), 0)]])
    return table


def sampled_atoms(problem: Problem, count: int, rng: np.random.Generator) -> Points:
    """Draw about ``count`` atoms in two batches: the first by mass, and the second as k-means++ does."""
    points, cost = problem.pooled.points, problem.cost

    def batch(odds: Floats) -> Points:
        chosen: Points = points[_without_replacement(odds, (count + 1) // 2, rng)]
        if cost.compares_points:
            return chosen
        return cost.sites()[nearest_sites(problem, chosen, cost.sites(), rng)]

    first = batch(problem.pooled.weights)
    return np.concatenate([first, batch(_odds(problem, cost(first, points).min(axis=0)))])


def largest_sites(problem: Problem, count: int, excluded: Points) -> Points:
    """Return the ``count`` sites of most capacity, less those excluded. Without site capacities, none."""
    if not has_site_capacities(problem):
        return excluded[:0]
    sites = problem.cost.sites()
    largest = sites[np.argsort(-problem.constraints.capacities(sites), kind="stable")[:count]]
    return joined([excluded[:0], largest[positions(largest, excluded) < 0]])


def has_site_capacities(problem: Problem) -> bool:
    """Say whether the user gave each site a capacity of its own."""
    return problem.capacity is not None and problem.capacity.sites is not None


def _odds(problem: Problem, least_costs: Floats) -> Floats:
    """Return (points,): each point's mass times its squared distance to the nearest site so far."""
    squares = (least_costs / (least_costs.max() or 1.0)) ** (2 / problem.power)
    if problem.outliers[0] > 0 and squares.any():
        squares = np.minimum(squares, _ODDS_CAP * np.median(squares[squares > 0]))
    return np.asarray(problem.pooled.weights * squares)


def _without_replacement(odds: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Draw up to ``count`` distinct indices, each in proportion to its odds among those that are left."""
    return np.argsort(-odds / rng.exponential(size=len(odds)), kind="stable")[:count]


def _uniform_sample(size: int, count: int, rng: np.random.Generator) -> Ints:
    """Return up to ``count`` distinct indices below ``size``, in rising order."""
    return np.arange(size) if size <= count else np.sort(rng.choice(size, count, replace=False))


def candidates(
    problem: Problem,
    support: Points,
    sites: Points,
    count: int,
    rng: np.random.Generator,
    *,
    shortlisted: int,
    by_nearness: bool = True,
    margin: float = np.inf,
) -> Points:
    """Return about ``count`` of the sites, none of them an atom, that might improve the support.

    Args:
        problem: Its points estimate the swap gains.
        support: The atoms, the fixed ones first.
        sites: What to choose from.
        count: How many are wanted.
        rng: The source of all random choices.
        shortlisted: The length of the shortlist. If it is ``count``, no swap gain is computed.
        by_nearness: Whether the shortlist has sites near the atoms, or else a uniform sample.
        margin: A site is left out if each of its swaps loses more than this share of the cell's cost.
    """
    if len(sites) > shortlisted and by_nearness:
        sites = sites[_near_the_atoms(problem, support, sites, shortlisted, rng)]
    else:
        sites = sites[_uniform_sample(len(sites), shortlisted, rng)]
    sites = sites[positions(sites, support) < 0]
    if shortlisted <= count:
        return sites
    evaluation = evaluate_places(problem, support)
    gains = _swap_gains(evaluation, sites)[:, :, problem.kept_count :]
    order = np.argsort(-gains, axis=1, kind="stable")[:, :count]
    is_wanted = np.ones(order.shape, bool)
    if margin < np.inf:
        least_gains = -margin * evaluation.cell_costs[problem.kept_count :]
        is_wanted = np.take_along_axis(gains, order, axis=1) > least_gains
    by_rank = order.swapaxes(0, 1)[is_wanted.swapaxes(0, 1)]
    _, first_seen = np.unique(by_rank, return_index=True)
    return sites[by_rank[np.sort(first_seen)][:count]]


def evaluate_places(problem: Problem, support: Points) -> Evaluation:
    """Evaluate atoms that are given by their places."""
    return evaluate(Sites(problem, support), np.arange(len(support)))


def capped_two_nearest(evaluation: Evaluation) -> tuple[Floats, Floats, Ints]:
    """Return each point's two least costs, capped at the pooled trimming level, and its nearest atom."""
    problem = evaluation.sites.problem
    least, second, nearest = two_nearest(evaluation.costs)
    budget = problem.outliers[0]
    level = trimming_level(least, problem.pooled.weights, budget) if budget > 0 else np.inf
    return np.minimum(least, level), np.minimum(second, level), nearest


def _swap_gains(evaluation: Evaluation, sites: Points) -> Floats:
    """Return (estimates, sites, k)."""
    problem, k = evaluation.sites.problem, len(evaluation.atoms)
    points, mass = problem.pooled.points, problem.pooled.weights
    least, second, nearest = capped_two_nearest(evaluation)
    cells, cell_costs = evaluation.cells, evaluation.cell_costs
    gains = np.empty((1 if is_median_problem(problem) else 2, len(sites), k))
    height = max(_CHUNK_PAIRS // len(points), _FEWEST_CHUNK_ROWS)

    def write_chunk(low: int) -> None:
        rows = slice(low, low + height)
        costs = problem.cost(sites[rows], points)
        gains[0, rows] = swap_profits(costs, mass, nearest, least, second, k)
        if len(gains) > 1:
            gains[1, rows] = cell_costs - (cells @ costs.T).T

    in_threads(write_chunk, range(0, len(sites), height), problem.threads)
    return gains


def _near_the_atoms(
    problem: Problem, support: Points, sites: Points, count: int, rng: np.random.Generator
) -> Ints:
    """Return the positions of about ``count`` sites, equally many near each atom that is not fixed."""
    pooled, k = problem.pooled, len(support)
    nearest = None if problem.cost.compares_points else problem.cost(support, pooled.points).argmin(axis=0)

    def near(slot: int, rng: np.random.Generator) -> Ints:
        cell = slice(None) if nearest is None or slot not in nearest else nearest == slot
        atom = support[slot : slot + 1]
        order = _neighbours(problem, atom, pooled.points[cell], pooled.weights[cell], sites, k, rng)
        return _at_growing_ranks(order, count // (k - problem.kept_count) + 1, rng)

    return np.unique(np.concatenate(_for_movable_atoms(near, problem, k, rng)))


class NearbyMedoids:
    """The candidates of a medoid step without a table: ``count`` random sites near each atom."""

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        self._count = count
        self._rng = rng
        self._neighbours: dict[tuple[int, int], Ints] = {}  # By slot and site.

    def __call__(self, evaluation: Evaluation) -> list[tuple[Ints, Floats]]:
        """Return, for each atom that is not fixed, the numbers of the sites and its cell's cost at each."""
        problem, places, cells = evaluation.sites.problem, evaluation.sites.places, evaluation.cells
        k = len(evaluation.atoms)

        def near(slot: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
            flows = slice(cells.indptr[slot], cells.indptr[slot + 1])
            cell, mass = problem.pooled.points[cells.indices[flows]], cells.data[flows]
            if len(cell) == 0:
                return np.empty(0, np.int64), np.empty(0)
            site = int(evaluation.atoms[slot])
            if (slot, site) not in self._neighbours:
                atom = places[site : site + 1]
                self._neighbours[slot, site] = _neighbours(problem, atom, cell, mass, places, k, rng)
            chosen = _at_growing_ranks(self._neighbours[slot, site], self._count, rng)
            return chosen, np.einsum("sp,p->s", problem.cost(places[chosen], cell), mass)

        return _for_movable_atoms(near, problem, k, self._rng)


def _for_movable_atoms(
    visit: Callable[[int, np.random.Generator], Part], problem: Problem, k: int, rng: np.random.Generator
) -> list[Part]:
    """Visit the atoms that are not fixed, on threads. Each has its own generator, so any order will do."""
    seeds = rng.integers(2**62, size=k)
    slots = range(problem.kept_count, k)
    return in_threads(lambda slot: visit(slot, np.random.default_rng(seeds[slot])), slots, problem.threads)


def _neighbours(
    problem: Problem,
    atom: Points,
    cell: Points,
    mass: Floats,
    sites: Points,
    k: int,
    rng: np.random.Generator,
) -> Ints:
    """Return the positions of about 1 / (2k) of the sites: those nearest to one atom, in order.

    If there is no cost from a site to an atom, they are those nearest to a few points of the atom's cell.
    """
    cost = problem.cost
    sample, places = np.arange(len(sites)), sites
    if cost.has_own_sites and not cost.geometry.is_fast:
        pairs_a_site = k if cost.compares_points else k * _CELL_POINTS
        sample = _uniform_sample(len(sites), max(_SEARCHED_PAIRS // pairs_a_site, 1000), rng)
        places = sites[sample]
    if cost.compares_points:
        away = cost(atom, places)[0]
    else:
        away = cost(places, cell[draw(mass, _CELL_POINTS, rng)]).sum(axis=1)
    count = min(len(away), max(len(away) // (2 * k), _FEWEST_NEIGHBOURS))
    near = np.flatnonzero(away <= np.partition(away, count - 1)[count - 1])
    return np.asarray(sample[near[np.argsort(away[near], kind="stable")][:count]])


def _at_growing_ranks(order: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Choose up to ``count`` entries: half from the front, and half uniformly in the log of the rank."""
    head = count // 2 + 1
    later = head * (len(order) / head) ** rng.random(max(count - head, 1))
    ranks = np.minimum(np.append(np.arange(head), later), len(order) - 1)
    return order[np.unique(ranks.astype(np.int64))]
