"""The mixed-integer program that chooses k of the sites."""

from typing import Any, NamedTuple

import numpy as np

from metricwb.base.arrays import Ints, Points
from metricwb.errors import SolverError
from metricwb.lp.constraints.load_set import LinearForm
from metricwb.lp.integer import IntegerProgram, Rows, minimise, stacked
from metricwb.lp.pooled import PooledPoints
from metricwb.problem import Problem

#: A limit of correctness: the search ends when its bound is within this share of its cost.
MIP_GAP = 1e-8
_FEASIBILITY = 1e-8  # A limit of correctness, in units of the mean mass of a point.
_LEAST_MASS = 1e-7  # A limit of correctness, in the same units: HiGHS cannot tell a smaller one from 0.
#: Tuned: one point may cost this many times a whole solution. The cap leaves the bound valid, and keeps a
#: far point from swamping the tolerances.
_HEADROOM = 1e6


class Chosen(NamedTuple):
    """The position of each atom's site, a lower bound on the cost, and whether the clock ended the search."""

    positions: Ints
    bound: float
    is_timed_out: bool


def choose_sites(
    problem: Problem,
    pool: PooledPoints,
    sites: Points,
    k: int,
    start: Ints,
    start_cost: float,
    seconds: float,
) -> Chosen:
    """Return the best sites found. The kept atoms are the first sites, and the first atoms.

    The columns are: the atoms on each site; the variables of the loads; and the share of each point's mass
    that goes to each site. Masses are scaled so that those of the points have a mean near 1. The rule
    is linear in the number of atoms on a site, as these may take equal parts of its load.
    """
    count, size = len(sites), len(pool)
    linear = problem.constraints.if_open(sites).linear
    matrix, row_limits = _constraints(problem, pool, linear, count, k)
    unit = start_cost / size
    share_costs = np.minimum(pool.costs(sites) * pool.mass / unit, _HEADROOM * size).ravel()
    costs = np.concatenate([np.zeros(count + len(linear.atom)), share_costs])
    column = np.arange(len(costs))
    lower = (column < problem.kept_count).astype(np.float64)
    upper = np.concatenate(
        [problem.most_atoms(sites), np.full(len(linear.atom), np.inf), np.ones(count * size)]
    )

    options = {"mip_rel_gap": MIP_GAP, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": _FEASIBILITY}
    at_start = np.bincount(start, minlength=count).astype(float)
    program = IntegerProgram(costs, (lower, upper), matrix, row_limits, column < count, options, at_start)
    columns, bound, is_timed_out = minimise(program, seconds=seconds)
    if bound == np.inf:
        raise SolverError("HiGHS stopped without an optimum: it takes a feasible program for infeasible")
    opened = start
    if columns is not None:
        added = (columns[:count] - lower[:count]).round().astype(np.int64)
        opened = np.append(column[: problem.kept_count], np.repeat(column[:count], added))
    return Chosen(opened if 0 < len(opened) <= k else start, max(0.0, bound * unit), is_timed_out)


def _constraints(
    problem: Problem, pool: PooledPoints, linear: LinearForm, count: int, k: int
) -> tuple[Any, tuple[Any, Any]]:
    """Return the matrix, and the lower and upper limits of its rows."""
    from scipy import sparse

    size = len(pool)
    each_site, all_sites = sparse.eye(count), np.ones((1, count))
    # The lightest points are taken out of the loads, which may then fall short by their mass.
    mass = np.where(pool.mass * size < _LEAST_MASS, 0.0, pool.mass * size)
    shortfall = _LEAST_MASS * np.bincount(pool.owner, mass == 0)
    arriving = sparse.csr_array((mass, (pool.owner, np.arange(size))))
    must_move = (pool.source < 0) | (problem.outliers[0] == 0)
    by_site = np.arange(linear.loads.shape[0]).reshape(-1, count).T.ravel()
    rows: list[Rows] = [
        # There are at most k atoms, and their loads are permitted.
        ([all_sites, None, None], k * problem.constraints.uses_all_atoms, k),
        *(([opened, loads, None], least, most) for opened, loads, least, most in linear.rows_on_sites(size)),
        # Each measure brings each load.
        ([None, -linear.loads[by_site], sparse.kron(each_site, arriving)], np.tile(-shortfall, count), 0),
        # No point sends more than its mass, and one that cannot be left out sends all of it.
        ([None, None, sparse.kron(all_sites, sparse.eye(size))], must_move, 1),
        # Only an open site takes a share.
        ([sparse.kron(each_site, -np.ones((size, 1))), None, sparse.eye(count * size)], -np.inf, 0),
    ]
    return stacked(rows)
