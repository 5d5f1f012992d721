"""Whether some k sites can serve all mass through allowed pairs alone."""

from collections.abc import Sequence
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.blocks import Block
from metricwb.geometry.cost import Cost
from metricwb.lp.integer import IntegerProgram, Rows, minimise, stacked
from metricwb.lp.tolerances import MASS_ROUNDING
from metricwb.problem import Problem
from metricwb.search.sites.row_weighting import weighted_cover

_CHUNK_PAIRS = 1 << 20  # Tuned.
_MOST_ARCS = 2_000_000  # Tuned: HiGHS makes no headway on more.
_WORK, _MOST_STEPS, _STEPS_A_SWAP = 5e8, 200_000, 10  # Tuned: about a second of local search at most.
# Tuned: the integer program's nodes, and its relaxation's iterations, times the entries of its matrix.
_NODE_WORK, _ITERATION_WORK = 1e7, 5e9
_COVERS = 4  # Tuned. Swaps seldom lead from one tight cover to another, so each is a start of its own.


class Reach(NamedTuple):
    """Groups of points, each of one measure and with the same allowed sites, which are packed into bits."""

    owner: Ints
    allowed: NDArray[np.uint8]
    mass: Floats


class Cover(NamedTuple):
    """The positions of the sites that were found, if any, and whether there are provably none."""

    sites: Ints | None
    is_impossible: bool = False


def reach_of(problem: Problem, sites: Points, price: float) -> Reach:
    """Find which sites each point reaches below a price."""
    return problem.blocks.fold(partial(_reach, problem.cost, sites, price), _grouped)


def _reach(cost: Cost, sites: Points, price: float, block: Block) -> Reach:
    points = block.points[block.mass > 0]
    pieces = np.array_split(points, 1 + min(len(points) * len(sites) // _CHUNK_PAIRS, len(points)))
    bits = np.vstack([np.packbits(price > cost(sites, piece).T, axis=1) for piece in pieces])
    return _grouped([Reach(block.row_owners()[block.mass > 0], bits, block.mass[block.mass > 0])])


def _grouped(parts: Sequence[Reach]) -> Reach:
    owner, allowed, mass = (np.concatenate(field) for field in zip(*parts, strict=True))
    keys = np.ascontiguousarray(np.hstack([owner[:, None].view(np.uint8), allowed]))
    _, first, group = np.unique(keys.view(f"V{keys.shape[1]}")[:, 0], return_index=True, return_inverse=True)
    return Reach(owner[first], allowed[first], np.bincount(group, mass).astype(np.float64))


def nearby_covers(
    problem: Problem, reach: Reach, count: int, k: int, effort: int, rng: np.random.Generator
) -> list[Ints]:
    """Look for a few set covers, like that of :func:`covering_sites`, by swaps from the first ``k`` sites."""
    allowed = np.unpackbits(reach.allowed, axis=1, count=count)
    if np.count_nonzero(allowed) > _MOST_ARCS:
        return []
    sites_of, groups_of = (
        (np.append(0, np.cumsum(np.count_nonzero(each, axis=1))), np.nonzero(each)[1].copy())
        for each in (allowed, allowed.T)
    )
    steps, found = effort * min(_MOST_STEPS, _STEPS_A_SWAP * k * count), {}
    given = sites_of, groups_of, reach.owner, reach.mass, problem.outliers[0] + MASS_ROUNDING
    for _ in range(effort * _COVERS):
        if not weighted_cover(
            *given, atoms := np.arange(k), problem.kept_count, effort * _WORK, rng.random(steps)
        ):
            break
        found[frozenset(atoms.tolist())] = np.sort(atoms)
    return list(found.values())


def covering_sites(
    problem: Problem, reach: Reach, sites: Points, k: int, with_flows: bool, effort: int
) -> Cover:
    """Choose ``k`` of the sites, the kept atoms being the first, which all but the outliers reach.

    That is a set cover. It is all that one measure with free weights needs, and every other problem needs it
    too. ``with_flows`` adds the rest: the loads keep to the rule that ties the measures.

    The columns are: whether each site is open; the share of each group that is left out; and with flows, the
    variables of the loads, and the share of each group that goes to each of its sites.
    """
    from scipy import sparse

    count = len(sites)
    group, site = np.nonzero(np.unpackbits(reach.allowed, axis=1, count=count))
    if len(group) > _MOST_ARCS:
        return Cover(None)
    groups, measures, arcs = len(reach.mass), len(problem.sizes), np.arange(len(group))
    left, each_group = problem.outliers[0], sparse.eye(groups)
    mass, all_sites = reach.mass * groups, np.ones((1, count))  # Masses near 1 suit HiGHS's tolerances.

    def matrix(values: Floats | float, rows: Ints, columns: Ints, *shape: int) -> "sparse.coo_array":
        return sparse.coo_array((values * np.ones(len(rows)), (rows, columns)), shape=shape)

    rows: list[Rows] = [
        ([all_sites, None], 0, k),
        ([matrix(1, group, site, groups, count), each_group], 1, np.inf),
        ([None, matrix(mass, reach.owner, np.arange(groups), measures, groups)], 0, left * groups),
    ]
    if with_flows:
        linear = problem.constraints.if_open(sites).linear
        loads = matrix(mass[group], reach.owner[group] * count + site, arcs, measures * count, len(arcs))
        rows = [([*blocks, None, None], least, most) for blocks, least, most in rows] + [
            ([all_sites, None, None, None], k * problem.constraints.uses_all_atoms, k),
            *(
                ([opened, None, own, None], least, most)
                for opened, own, least, most in linear.rows_on_sites(groups)
            ),
            ([None, each_group, None, matrix(1, group, arcs, groups, len(arcs))], 1, 1),
            ([None, None, -linear.loads, loads], -np.inf, 0),
        ]
    constraints, row_limits = stacked(rows)
    column = np.arange(constraints.shape[1])
    upper = np.where(column < count + groups, np.where(column < count, 1.0, left > 0), np.inf)
    limits = (column < problem.kept_count).astype(np.float64), upper
    # Counting the open sites guides the search, which ends at the first solution.
    program = IntegerProgram(
        np.where(column < count, 1.0, 0.0),
        limits,
        constraints,
        row_limits,
        column < count,
        {"mip_max_improving_sols": 1},
    )
    columns, bound, _ = minimise(
        program,
        nodes=ceil(effort * _NODE_WORK / constraints.nnz),
        iterations=ceil(effort * _ITERATION_WORK / constraints.nnz),
    )
    if columns is None:
        return Cover(None, bound == np.inf)
    return Cover(np.sort(np.argsort(-columns[:count].round(), kind="stable")[:k]))
