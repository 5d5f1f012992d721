"""Set covering: find k sites that can serve all inlier mass through allowed pairs alone.

A pair of a point and a site is *allowed* if its cost is below a given price. Points of one measure that have
the same allowed sites form a *group*. A *cover* is k sites, the fixed atoms among them, such that in every
measure the groups with no allowed site in the cover weigh at most the outlier budget z1. Every feasible
support is a cover. For one measure without limits, every cover is a feasible support.

:func:`nearby_covers` is row weighting local search (Gao, Yao, Weise and Li, 2015). Every group has a weight,
which grows by 1 in each step that leaves it unserved. A step closes the site that alone serves the least
weight, and opens the best site for a random unserved group. It proves nothing, but finds tight covers
quickly.

:func:`covering_sites` is an integer program, with ``y[t] = 1`` for an open site, and the share ``o[g]`` of
group g left out::

    sum_t y[t] <= k
    sum of y[t] over the allowed sites of g  +  o[g]  >=  1       for each group g
    sum of mass[g] * o[g] over the groups of j        <=  z1      for each measure j

*With flows*, it also has the loads ``L`` and the share ``x[g, t]`` of a group on each allowed pair. Its
solutions are then feasible supports of any problem::

    L is in the load set of the open sites
    sum_t x[g, t] + o[g] = 1                                      for each group g
    sum of mass[g] * x[g, t] over the groups of j  <=  L[j, t]    for each measure j and site t

Sites are known by their positions in a list that begins with the fixed atoms.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Indices, Ints, Points
from metricwb.base.blocks import Block
from metricwb.base.compiled import kernel
from metricwb.geometry.cost import Cost
from metricwb.lp.arcs import Arcs
from metricwb.lp.integer import IntegerProgram, Rows, minimise, stacked
from metricwb.lp.tolerances import MASS_ROUNDING
from metricwb.problem import Problem

# All tuned, for an effort of 1.
_CHUNK_PAIRS = 1 << 20  # The costs that are computed at once.
_MOST_ARCS = 2_000_000  # With more allowed pairs of a group and a site, neither method is tried.
_MOST_VISITS = 5e8  # Of one local search to such pairs: about a second.
_MOST_STEPS = 200_000  # Of one local search.
_STEPS_A_SWAP = 10  # Its steps for each possible swap, if that is fewer.
_COVERS = 4  # The local searches. Swaps seldom lead from one tight cover to another, so several are useful.
_NODE_WORK = 1e7  # The integer program's nodes, times the entries of its matrix.
_ITERATION_WORK = 5e9  # The simplex iterations of its relaxation, times those entries.


class Groups(NamedTuple):
    """The groups of points that have mass.

    Attributes:
        owner: (groups,) The measure of each.
        allowed: (groups, sites / 8) Its allowed sites, packed into bits.
        mass: (groups,)
    """

    owner: Ints
    allowed: NDArray[np.uint8]
    mass: Floats


class Cover(NamedTuple):
    """The positions of the sites that were found, if any, and whether HiGHS proved that there are none."""

    sites: Ints | None
    is_impossible: bool = False


def groups_of(problem: Problem, sites: Points, price: float) -> Groups:
    """Group the points by their measures, and by the sites to which they cost less than the price."""
    return problem.blocks.fold(partial(_groups_of_block, problem.cost, sites, price), merged_groups)


def _groups_of_block(cost: Cost, sites: Points, price: float, block: Block) -> Groups:
    has_mass = block.mass > 0
    points = block.points[has_mass]
    chunks = np.array_split(points, 1 + min(len(points) * len(sites) // _CHUNK_PAIRS, len(points)))
    allowed = np.vstack([np.packbits(price > cost(sites, chunk).T, axis=1) for chunk in chunks])
    return merged_groups([Groups(block.row_owners()[has_mass], allowed, block.mass[has_mass])])


def merged_groups(parts: Sequence[Groups]) -> Groups:
    """Join the groups that have the same measure and the same allowed sites."""
    owner, allowed, mass = (np.concatenate(field) for field in zip(*parts, strict=True))
    keys = np.ascontiguousarray(np.hstack([owner[:, None].view(np.uint8), allowed]))
    _, first, group = np.unique(keys.view(f"V{keys.shape[1]}")[:, 0], return_index=True, return_inverse=True)
    return Groups(owner[first], allowed[first], np.bincount(group, mass).astype(np.float64))


def nearby_covers(
    problem: Problem, groups: Groups, site_count: int, start: Ints, effort: float, rng: np.random.Generator
) -> Iterator[Ints]:
    """Yield a few distinct covers, or none, by local searches from k distinct sites.

    An effort below 1 lowers only the limit on visits, and so the work on large tables.
    """
    allowed = np.unpackbits(groups.allowed, axis=1, count=site_count)
    if np.count_nonzero(allowed) > _MOST_ARCS:
        return
    by_group, by_site = _arcs_by_row(allowed), _arcs_by_row(allowed.T)
    steps = ceil(effort) * min(_MOST_STEPS, _STEPS_A_SWAP * len(start) * site_count)
    budget = problem.outliers[0] + MASS_ROUNDING
    found = set()
    for _ in range(ceil(effort) * _COVERS):
        atoms, draws = start.copy(), rng.random(steps)
        if not _row_weighting(
            by_group, by_site, groups, budget, atoms, problem.kept_count, effort * _MOST_VISITS, draws
        ):
            return
        if (key := frozenset(atoms.tolist())) not in found:
            found.add(key)
            yield np.sort(atoms)


def _arcs_by_row(allowed: NDArray[np.uint8]) -> Arcs:
    """Return an arc from each row to each of its columns that is not 0. The arcs have no costs."""
    return Arcs.from_counts(np.count_nonzero(allowed, axis=1), np.nonzero(allowed)[1], np.empty(0))


@kernel
def _row_weighting(
    by_group: Arcs,
    by_site: Arcs,
    groups: Groups,
    budget: float,
    atoms: Ints,
    fixed: int,
    visits: float,
    draws: Floats,
) -> bool:
    """Change ``atoms[fixed:]`` until the atoms are a cover, and say whether they are.

    Each uniform number in ``draws`` makes one step, until so many ``visits`` to pairs have been made.
    """
    owner, mass = groups.owner, groups.mass
    sites = len(by_site.first) - 1
    weight = np.ones(len(mass))
    servers = np.zeros(len(mass), np.int64)  # The open sites that each group is allowed.
    # The weight that an open site alone serves, or the unserved weight that a closed one would serve.
    score = np.diff(by_site.first).astype(np.float64)
    last_change = np.zeros(sites, np.int64)  # Ties go to the site that changed longest ago.
    is_open = np.zeros(sites, np.bool_)
    unserved = np.empty(len(mass), np.int64)
    unserved_mass = np.empty(owner.max() + 1)

    def sites_of(g: int) -> Indices:
        return by_group.target[by_group.first[g] : by_group.first[g + 1]]

    def flip(site: int | np.int64) -> int:
        """Open a closed site or close an open one. Return the visits made."""
        is_open[site] = not is_open[site]
        change = 1 if is_open[site] else -1
        visited = 0
        for g in by_site.target[by_site.first[site] : by_site.first[site + 1]]:
            other_servers = servers[g] if change > 0 else servers[g] - 1
            servers[g] += change
            if other_servers > 1:
                visited += 1
                continue
            for other in sites_of(g):
                visited += 1
                if other != site and (other_servers == 0 or is_open[other]):
                    score[other] -= change * weight[g]
        return visited

    for site in atoms:
        flip(site)
    last_slot = -1
    for step in range(len(draws)):
        unserved_mass[:] = 0.0
        count = 0  # Of the unserved groups that have any allowed site.
        for g in range(len(mass)):
            if servers[g] == 0:
                unserved_mass[owner[g]] += mass[g]
                weight[g] += 1
                for other in sites_of(g):
                    score[other] += 1
                if by_group.first[g + 1] > by_group.first[g]:
                    unserved[count] = g
                    count += 1
        if unserved_mass.max() <= budget:
            return True
        if count == 0 or visits < 0 or fixed == len(atoms):
            break
        slot = -1  # The site that was opened last is closed only if no other may be.
        for candidate in range(fixed, len(atoms)):
            own, rival = atoms[candidate], atoms[slot]
            is_better = (score[own], last_change[own]) < (score[rival], last_change[rival])
            if slot < 0 or slot == last_slot or (candidate != last_slot and is_better):
                slot = candidate
        closed = atoms[slot]
        visits -= flip(closed) + len(mass) / 4
        opened = np.int64(-1)
        for own in sites_of(unserved[int(draws[step] * count)]):
            if opened < 0 or (score[own], -last_change[own]) > (score[opened], -last_change[opened]):
                opened = np.int64(own)
        visits -= flip(opened)
        atoms[slot] = opened
        last_change[closed] = last_change[opened] = step + 1
        last_slot = slot
    return False


def covering_sites(
    problem: Problem, groups: Groups, sites: Points, k: int, with_flows: bool, effort: int
) -> Cover:
    """Return the first solution of the integer program that is found within a limit on the work."""
    site_count, group_count = len(sites), len(groups.mass)
    pairs = np.nonzero(np.unpackbits(groups.allowed, axis=1, count=site_count))
    if len(pairs[0]) > _MOST_ARCS:
        return Cover(None)
    matrix, row_limits = stacked(_rows(problem, groups, pairs, sites, k, with_flows))
    is_site = np.arange(matrix.shape[1]) < site_count
    lower = np.zeros(matrix.shape[1])
    lower[: problem.kept_count] = 1.0
    upper = np.where(is_site, 1.0, np.inf)
    upper[site_count : site_count + group_count] = 1.0 if problem.outliers[0] > 0 else 0.0
    # Counting the open sites guides the search, although any solution will do.
    costs, options = is_site.astype(np.float64), {"mip_max_improving_sols": 1}
    columns, bound, _ = minimise(
        IntegerProgram(costs, (lower, upper), matrix, row_limits, is_site, options),
        nodes=ceil(effort * _NODE_WORK / matrix.nnz),
        iterations=ceil(effort * _ITERATION_WORK / matrix.nnz),
    )
    if columns is None:
        return Cover(None, bound == np.inf)
    return Cover(np.sort(np.argsort(-columns[:site_count].round(), kind="stable")[:k]))


def _rows(
    problem: Problem, groups: Groups, pairs: tuple[Ints, ...], sites: Points, k: int, with_flows: bool
) -> list[Rows]:
    """Return the rows as blocks, for the columns ``y`` and ``o``, and with flows for ``L`` and ``x`` too."""
    from scipy import sparse

    def matrix(values: Floats, rows: Ints, columns: Ints, height: int, width: int) -> "sparse.coo_array":
        return sparse.coo_array((values, (rows, columns)), shape=(height, width))

    group, site = pairs
    site_count, group_count, pair_count = len(sites), len(groups.mass), len(group)
    measures = len(problem.sizes)
    unit = group_count  # Masses near 1 suit HiGHS's tolerances.
    mass = unit * groups.mass
    all_sites, each_group = np.ones((1, site_count)), sparse.eye(group_count)
    allowed_sites = matrix(np.ones(pair_count), group, site, group_count, site_count)
    left_out = matrix(mass, groups.owner, np.arange(group_count), measures, group_count)
    rows: list[Rows] = [
        ([all_sites, None], 0, k),
        ([allowed_sites, each_group], 1, np.inf),
        ([None, left_out], 0, unit * problem.outliers[0]),
    ]
    if not with_flows:
        return rows
    rows = [([*blocks, None, None], least, most) for blocks, least, most in rows]
    if problem.constraints.uses_all_atoms:  # A lower weight limit lets no atom stay empty.
        rows.append(([all_sites, None, None, None], k, k))
    # The load set of all sites, with rows that hold a closed site's loads at 0.
    linear = problem.constraints.if_open(sites).linear
    for on_sites, on_loads, least, most in linear.rows_on_sites(unit):
        rows.append(([on_sites, None, on_loads, None], least, most))
    each_pair = np.arange(pair_count)
    sent = matrix(np.ones(pair_count), group, each_pair, group_count, pair_count)
    arriving = matrix(
        mass[group], groups.owner[group] * site_count + site, each_pair, measures * site_count, pair_count
    )
    rows.append(([None, each_group, None, sent], 1, 1))
    rows.append(([None, None, -linear.loads, arriving], -np.inf, 0))
    return rows
