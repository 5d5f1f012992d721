"""The best k of a few sites, by branch and bound on a facility location program. It is not in the paper.

The points of all measures are the n rows of the pooled view (``lp/pooled.py``), with the masses ``a`` and the
costs ``c[s, i]``. Site s gets ``y[s]`` atoms, and the fraction ``x[s, i]`` of row i::

    minimise    sum_si a[i] * c[s, i] * x[s, i]
    subject to  sum_s y[s] <= k,  y integral                  0 <= x[s, i] <= y[s]
                sum_s x[s, i] <= 1                            an equation if row i cannot be left out
                sum_{i in j} a[i] * x[s, i] = L[j, s]         for each measure j and site s
                the loads L are in the load set, with each site's limits multiplied by y[s]

The default method gives the first solution. In the paper's problem, a Lagrangian bound (``bounds/``) first
rules out the sites that no cheaper solution uses. HiGHS then solves the program (``lp/integer.py``).

Guarantee: for any costs, the result is optimal among the sites, up to a relative tolerance of 1e-6. If the
time limit or HiGHS's tolerances prevent that proof, it warns, and reports the ratio that is proven.
"""

import time
import warnings
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Ints, Points, distinct, joined, positions
from metricwb.base.multisets import first_within
from metricwb.bounds.finite_sites import bracket
from metricwb.bounds.simple import pool_of, snapping_loss
from metricwb.clustering.protocol import Clusterer
from metricwb.engine.proposal import Proposal, solved_proposal
from metricwb.engine.shrink import essential
from metricwb.errors import InputError, MetricwbWarning, SolverError
from metricwb.inputs import validation
from metricwb.lp.constraints import Capacity, LinearForm
from metricwb.lp.integer import IntegerProgram, Rows, minimise, stacked
from metricwb.lp.pooled import PooledPoints
from metricwb.methods.auto import Auto
from metricwb.methods.options import check_positive, require_in_memory
from metricwb.problem import Problem
from metricwb.result import Guarantee

# Tuned.
MOST_ARCS = 500_000  # The most pairs of a point and a site.
_BOUND_WORK = 3e8  # The costs that the Lagrangian bound may read.
# A point's cost is capped at this multiple of the first solution's total. The bound stays valid, and a far
# point does not make all other costs fall below HiGHS's tolerances.
_COST_CAP = 1e6

# Needed for correctness.
_PROVEN = 1e-6  # A cost and a bound that differ by this fraction are equal.
_MIP_GAP = 1e-8  # Branch and bound ends when its bound is within this fraction of its cost.
_FEASIBILITY = 1e-8  # HiGHS's tolerance, in units of about the mean mass of a point.
_LEAST_MASS = 1e-7  # In the same units. HiGHS cannot tell a smaller mass from 0.
_MOST_GAIN = 10.0  # Tolerances are relative to the first cost. If the cost falls by this factor, solve again.


class _ChosenSites(NamedTuple):
    """The position of each atom's site, a lower bound on the cost, and whether the time limit was reached."""

    positions: Ints
    bound: float
    is_timed_out: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Exact:
    """Find the best k among a small, finite set of sites, with a mixed-integer program.

    It honours every option of :func:`metricwb.barycenter`, and takes any costs, one-way ones included. A site
    holds at most one atom, but equal input rows may each be one. ``result.guarantee.value`` is the proven
    ratio of the cost to the optimum on the sites: 1, unless time ran out.

    Args:
        sites: Where atoms may lie. By default the problem's or the metric's sites, or else the input points.
        time_limit: The seconds that the search may take. Then the best answer so far comes with a warning.

    See Also:
        metricwb.lower_bound: Certifies an answer to a problem that is too large for this method.

    Example:
        >>> import metricwb as mwb
        >>> result = mwb.barycenter([[0, 10], [2, 12]], 2, method=Exact(sites=range(13)))
        >>> result.support[:, 0].tolist(), result.guarantee.value
        ([1.0, 11.0], 1.0)
    """

    sites: Any = None
    time_limit: float = 60.0

    _claims_cover_all_options: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_positive(self.time_limit, "time_limit")

    def propose(
        self, problem: Problem, k: int, *, clusterer: Clusterer | None, rng: np.random.Generator
    ) -> Proposal:
        """Return the best sites found, with the bound that proves them."""
        require_in_memory(problem, "method 'exact'")
        small, sites = self._sized(problem)
        if self.sites is None:
            small = replace(small, multiplicities=problem.row_multiplicities(k))
        count = min(k, int(small.most_atoms(sites).sum()))
        _require_enough_sites(problem, k, count, sites)
        quiet = replace(small, report=lambda stage, done: problem.report("bounding", 0.3 * done))
        start = _start(quiet, sites, count, clusterer, rng)
        chosen, bound, is_timed_out = self._searched(small, sites, count, start)
        solution = engine.solve(problem, sites[chosen])
        if bound > solution.cost * (1 + _PROVEN):
            raise SolverError(
                f"method 'exact' found the bound {bound:.9g} above its cost {solution.cost:.9g}, so it has "
                "no proof; check that the metric gives the same distances each time, or use method='auto'"
            )
        ratio = 1.0
        if solution.cost > bound * (1 + _PROVEN):
            ratio = solution.cost / bound if bound else np.inf
            cause = "the tolerances of HiGHS prove no more; drop the lightest or the farthest points"
            if is_timed_out:
                cause = (
                    f"it reached time_limit={self.time_limit:g} s, so another run may give "
                    "other atoms; raise time_limit or give fewer sites"
                )
            warnings.warn(
                f"method 'exact' stopped with a gap: the cost is {solution.cost:g} and the optimum at least "
                f"{bound:g}; {cause}",
                MetricwbWarning,
                stacklevel=3,
            )
        assumption = f"that atoms lie on the {len(sites):,} sites"
        guarantee = Guarantee("Branch and bound", f"{ratio:.6g}", assumption, ratio)
        return replace(
            solved_proposal(problem, sites[chosen], solution, k),
            guarantee=guarantee if ratio < np.inf else None,
            # Past the check above, only rounding can put the bound over the cost.
            lower_bound=self._overall(problem, min(bound, solution.cost)),
        )

    def _sized(self, problem: Problem) -> tuple[Problem, Points]:
        """Return the distinct points, and the fixed atoms followed by the other sites; or refuse them."""
        small = essential(problem) if sum(problem.sizes) <= MOST_ARCS else problem
        points = sum(small.sizes)
        if self.sites is not None:
            sites = validation.check_support(self.sites, problem, "the sites")
            if problem.cost.has_sites and (outside := positions(sites, problem.cost.sites()) < 0).any():
                raise InputError(
                    f"row {outside.argmax()} of the sites of Exact is {sites[outside][:1].tolist()[0]!r}, "
                    "which the problem does not permit as an atom; drop it"
                )
        else:
            sites = small.permitted_atoms() if points <= MOST_ARCS else small.pooled.points
        if points <= MOST_ARCS:
            sites = distinct(sites)
        if problem.keep is not None:
            sites = joined([problem.keep, sites[positions(sites, problem.keep) < 0]])
        if points * len(sites) > MOST_ARCS:
            raise InputError(
                f"method 'exact' would need {points * len(sites):,} variables for {points:,} points and "
                f"{len(sites):,} sites, and its limit is {MOST_ARCS:,}; give it fewer sites, or use "
                "method='auto' and certify the answer with lower_bound"
            )
        return small, sites

    def _searched(self, problem: Problem, sites: Points, k: int, best: Ints) -> _ChosenSites:
        """Return the positions of the best sites found, and a lower bound on the cost of any k of them."""
        cost = engine.solve(problem, sites[best]).cost
        bound = 0.0
        candidates = np.arange(len(sites))
        if problem.keep is None and not problem.constraints.options and problem.cost.compares_points:
            bound, if_used = bracket(problem, sites, k, sites[best], _BOUND_WORK).relaxation
            candidates = np.union1d(best, np.flatnonzero(if_used <= cost * (1 + _PROVEN)))
        deadline = time.monotonic() + self.time_limit
        while bound < cost * (1 - _MIP_GAP):
            problem.report("branching", 0.4)
            seconds = max(0.0, deadline - time.monotonic())
            start_cost = cost
            start = np.searchsorted(candidates, best)
            opened, searched, is_timed_out = _choose_sites(
                problem, pool_of(problem), sites[candidates], k, start, cost, seconds
            )
            found = engine.solve(problem, sites[candidates[opened]]).cost
            if found < cost:
                best = candidates[opened]
                cost = found
            if cost * _MOST_GAIN > start_cost:
                return _ChosenSites(best, max(bound, searched), is_timed_out)
        return _ChosenSites(best, bound, False)

    def _overall(self, problem: Problem, bound: float) -> float | None:
        """Turn a bound for the sites into one for every atom that the problem permits, if there is a way."""
        cost = problem.cost
        # Without sites, atoms of limited weight may share any place, and this search tries only equal rows.
        if self.sites is not None or (problem.constraints.is_limited and not cost.has_sites):
            return None
        if not cost.has_centre:
            return bound
        if not cost.is_metric:
            return None
        cost.warn_if_undeclared("the lower bound of method 'exact'")
        return bound / snapping_loss(problem)


def _on_sites(problem: Problem, sites: Points) -> Problem:
    capacity = problem.capacity
    if capacity is not None and capacity.sites is not None:
        capacity = Capacity(problem.constraints.capacities(sites), sites)
    return replace(problem, cost=problem.cost.on_sites(sites), capacity=capacity)


def _require_enough_sites(problem: Problem, k: int, count: int, sites: Points) -> None:
    constraints = _on_sites(problem, sites).constraints
    shortage = f"method 'exact' puts at most one atom on each of its {len(sites):,} sites"
    if count < k and constraints.uses_all_atoms:
        raise InputError(f"{shortage}, but a lower weight limit needs all {k:,}; lower k, or give more sites")
    try:
        constraints.at_best(count, problem.keep).require_feasible(count)
    except InputError as error:
        raise InputError(f"{shortage}, so {error}") from None


def _start(
    problem: Problem, sites: Points, k: int, clusterer: Clusterer | None, rng: np.random.Generator
) -> Ints:
    """Return the positions of good sites that meet every constraint: those of ``Auto``, filled up."""
    on_sites = _on_sites(problem, sites)
    guess = positions(Auto().propose(on_sites, k, clusterer=clusterer, rng=rng).support, sites)
    fixed = problem.kept_count
    added = guess[fixed:]
    start = first_within(np.append(np.arange(fixed), added[added >= 0]), problem.most_atoms(sites), k)
    start[fixed:].sort()
    return start


def _choose_sites(
    problem: Problem,
    pool: PooledPoints,
    sites: Points,
    k: int,
    start: Ints,
    start_cost: float,
    seconds: float,
) -> _ChosenSites:
    """Return the best sites found. The fixed atoms are the first sites, and the first atoms.

    The variables are y, then those of the load set, then x. Masses are multiplied by n. A site's limits are
    linear in its number of atoms, as these may take equal parts of its load.
    """
    count, size = len(sites), len(pool)
    linear = problem.constraints.if_open(sites).linear
    matrix, row_limits = _rows(problem, pool, linear, count, k)
    unit = start_cost / size
    fraction_costs = np.minimum(pool.costs(sites) * pool.mass / unit, _COST_CAP * size).ravel()
    costs = np.concatenate([np.zeros(count + len(linear.atom)), fraction_costs])
    column = np.arange(len(costs))
    lower = (column < problem.kept_count).astype(np.float64)
    upper = np.concatenate(
        [problem.most_atoms(sites), np.full(len(linear.atom), np.inf), np.ones(count * size)]
    )

    options = {"mip_rel_gap": _MIP_GAP, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": _FEASIBILITY}
    at_start = np.bincount(start, minlength=count).astype(float)
    program = IntegerProgram(costs, (lower, upper), matrix, row_limits, column < count, options, at_start)
    columns, bound, is_timed_out = minimise(program, seconds=seconds)
    if bound == np.inf:
        raise SolverError("HiGHS stopped without an optimum: it reported a feasible program as infeasible")
    opened = start
    if columns is not None:
        added = (columns[:count] - lower[:count]).round().astype(np.int64)
        opened = np.append(column[: problem.kept_count], np.repeat(column[:count], added))
    return _ChosenSites(opened if 0 < len(opened) <= k else start, max(0.0, bound * unit), is_timed_out)


def _rows(
    problem: Problem, pool: PooledPoints, linear: LinearForm, count: int, k: int
) -> tuple[Any, tuple[Any, Any]]:
    """Return the matrix, and the lower and upper limits of its rows."""
    from scipy import sparse

    size = len(pool)
    each_site = sparse.eye(count)
    all_sites = np.ones((1, count))
    # The lightest points are taken out of the loads, which may then fall short by their mass.
    mass = np.where(pool.mass * size < _LEAST_MASS, 0.0, pool.mass * size)
    shortfall = _LEAST_MASS * np.bincount(pool.owner, mass == 0)
    arriving = sparse.csr_array((mass, (pool.owner, np.arange(size))))
    must_move = pool.is_dummy | (problem.outliers[0] == 0)
    by_site = np.arange(linear.loads.shape[0]).reshape(-1, count).T.ravel()
    fewest_atoms = k if problem.constraints.uses_all_atoms else 0
    rows: list[Rows] = [
        # There are at most k atoms, and their loads are permitted.
        ([all_sites, None, None], fewest_atoms, k),
        *(([opened, loads, None], least, most) for opened, loads, least, most in linear.rows_on_sites(size)),
        # Each measure brings each load.
        ([None, -linear.loads[by_site], sparse.kron(each_site, arriving)], np.tile(-shortfall, count), 0),
        # No point sends more than its mass, and one that cannot be left out sends all of it.
        ([None, None, sparse.kron(all_sites, sparse.eye(size))], must_move, 1),
        # Only a site with an atom takes mass.
        ([sparse.kron(each_site, -np.ones((size, 1))), None, sparse.eye(count * size)], -np.inf, 0),
    ]
    return stacked(rows)
