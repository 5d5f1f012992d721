"""Which sites enter the table, when there is no room for all."""

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, draw, joined, positions
from metricwb.base.blocks import in_threads
from metricwb.base.multisets import difference, first_within, ranks
from metricwb.problem import Problem
from metricwb.search.sites.table import SiteTable

# Tuned.
_MOST_PROJECTED_PAIRS = 20_000_000  # Fast distances get `_COMPILED` times as many.
_COMPILED = 20
_JUDGES = 16  # The points that rank the sites, where there is no cost between sites.
_FEWEST_RANKED = 24
_CHUNK_PAIRS = 1 << 20
_BATCHES, _BLIND_SHARE = 6, 0.15
_COST_SPREAD = (
    4.0  # Where outliers are allowed, no point is drawn more than this many times as often as most.
)


def onto_sites(problem: Problem, points: Points, sites: Points, rng: np.random.Generator) -> Ints:
    """Return the position of each point's site: itself if it is one, else the nearest of many."""
    cost = problem.cost
    found = positions(points, sites) if cost.compares_points else np.full(len(points), -1)
    if len(rest := np.flatnonzero(found < 0)):
        room = _MOST_PROJECTED_PAIRS * (_COMPILED if cost.geometry.is_fast else 1) // len(rest) + len(rest)
        some = np.arange(len(sites)) if len(sites) <= room else np.sort(rng.permutation(len(sites))[:room])
        among, width = sites[some], max(1, _CHUNK_PAIRS // len(some))
        nearest = in_threads(
            lambda low: cost(among, points[rest[low : low + width]]).argmin(axis=0),
            range(0, len(rest), width),
            problem.threads,
        )
        found[rest] = some[np.concatenate(nearest)]
    return found


def drawn_table(
    problem: Problem, given: Points, sites: Points, count: int, rng: np.random.Generator
) -> SiteTable:
    """Return a table of the atoms ``given`` and about ``count`` of the other ``sites``.

    They are drawn in batches, each where the earlier ones left gaps. The best atoms of measures that lie
    apart are far from all their points, so some sites are drawn blindly.
    """
    points, mass = problem.pooled.points, problem.pooled.weights
    taken = np.zeros(len(sites), bool)

    def near(odds: Floats, size: int) -> Points:
        chosen = np.unique(onto_sites(problem, points[without_repeats(odds, size, rng)], sites, rng))
        chosen = chosen[~taken[chosen]]
        taken[chosen] = True
        return sites[chosen]

    blind = int(_BLIND_SHARE * count) if len(problem.sizes) > 1 and problem.cost.has_sites else 0
    size = max((count - blind) // _BATCHES, 1)
    table = SiteTable(problem, joined([given, near(mass, size)]), count)
    for _ in range(_BATCHES - 1):
        table.add(near(costly(problem, table.costs.min(axis=0).astype(np.float64)), size))
    table.add(sites[rng.permutation(np.flatnonzero(~taken))[: max(count - taken.sum(), 0)]])
    return table


def costly(problem: Problem, paid: Floats) -> Floats:
    """Return odds for the pooled points: their mass times the square of the distance that they pay for."""
    paid = (paid / (paid.max() or 1.0)) ** (2 / problem.power)
    if problem.outliers[0] > 0 and paid.any():
        paid = np.minimum(paid, _COST_SPREAD * np.median(paid[paid > 0]))
    odds: Floats = problem.pooled.weights * paid
    return odds


def without_repeats(odds: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Draw up to ``count`` distinct indices, each in proportion to its odds among those that are left."""
    return np.argsort(-odds / rng.exponential(size=len(odds)), kind="stable")[:count]


def nearby_sites(
    problem: Problem, support: Points, sites: Points, count: int, rng: np.random.Generator
) -> Points:
    """Return the support, and then up to ``count`` other sites around those of its atoms that may move."""
    pooled, k = problem.pooled, len(support)
    kept = problem.kept_count
    home = None if problem.cost.compares_points else problem.cost(support, pooled.points).argmin(axis=0)

    def around(task: tuple[int, int]) -> Ints:
        s, own = task[0], np.random.default_rng(task[1])
        cell = slice(None) if home is None or s not in home else home == s
        order = ranked(problem, support[s : s + 1], pooled.points[cell], pooled.weights[cell], sites, k, own)
        return at_all_scales(order, count // (k - kept) + 1, own)

    tasks = [(s, int(rng.integers(2**62))) for s in range(kept, k)]
    near = sites[np.unique(np.concatenate(in_threads(around, tasks, problem.threads)))]
    return joined([support, near[positions(near, support) < 0]])


def ranked(
    problem: Problem,
    atom: Points,
    cell: Points,
    mass: Floats,
    sites: Points,
    k: int,
    rng: np.random.Generator,
) -> Ints:
    """Return about half a cluster's share of the sites: those nearest to an atom, or else to its points."""
    cost = problem.cost
    room = max(_MOST_PROJECTED_PAIRS // (k * (1 if cost.compares_points else _JUDGES)), 1000)
    whole = len(sites) <= room or cost.geometry.is_fast or not cost.has_own_sites
    some = np.arange(len(sites)) if whole else rng.choice(len(sites), room, replace=False)
    among = sites if whole else sites[some]
    if cost.compares_points:
        away = cost(atom, among)[0]
    else:
        away = cost(among, cell[draw(mass, _JUDGES, rng)]).sum(axis=1)
    count = min(len(away), max(len(away) // (2 * k), _FEWEST_RANKED))
    near = np.flatnonzero(away <= np.partition(away, count - 1)[count - 1])
    order: Ints = some[near[np.argsort(away[near], kind="stable")][:count]]
    return order


def at_all_scales(order: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Choose up to ``count`` of ranked sites: the first few, and others evenly in the log of the rank."""
    first = count // 2 + 1
    places = np.append(np.arange(first), first * (len(order) / first) ** rng.random(max(count - first, 1)))
    return order[np.unique(np.minimum(places, len(order) - 1).astype(np.int64))]


def drawn_atoms(problem: Problem, count: int, rng: np.random.Generator) -> Points:
    """Draw up to ``count`` atoms: half by mass, and half by the cost to those."""
    points, cost = problem.pooled.points, problem.cost

    def drawn(odds: Floats) -> Points:
        chosen: Points = points[without_repeats(odds, (count + 1) // 2, rng)]
        return (
            chosen if cost.compares_points else cost.sites()[onto_sites(problem, chosen, cost.sites(), rng)]
        )

    half = drawn(problem.pooled.weights)
    return np.concatenate([half, drawn(costly(problem, cost(half, points).min(axis=0)))])


def start_first(problem: Problem, start: Points | None, rng: np.random.Generator) -> tuple[Points, int]:
    """Return the atoms to keep, then the start, then the other permitted atoms; and how many come first."""
    sites, keep = problem.permitted_atoms(), problem.keep
    if start is not None and keep is not None:  # Kept atoms need not be sites, so they are not moved to any.
        start = difference(start, keep)
    if start is not None and problem.cost.has_sites and problem.cost.compares_points:
        start = sites[onto_sites(problem, start, sites, rng)]
    elif start is not None and problem.cost.has_sites:
        start = start[positions(start, sites) >= 0]
    first = [] if keep is None else [keep]
    if start is not None and len(start):
        first.append(start)
    if not first:
        return sites, 0
    given = joined(first)
    most = 1 if problem.multiplicities is None else problem.multiplicities.of(given)
    is_permitted = ranks(positions(given, given)) < most
    is_permitted[: problem.kept_count] = True
    given = given[is_permitted]
    return joined([given, sites[positions(sites, given) < 0]]), len(given)


def with_copies(problem: Problem, sites: Points, count: int) -> Points:
    """Return the sites, and then copies of those that may hold more atoms, up to ``count`` entries in all."""
    if len(sites) >= count or problem.multiplicities is None:
        return sites
    return sites[first_within(np.arange(len(sites)), problem.most_atoms(sites), count)]
