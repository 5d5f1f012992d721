"""The best k of a few sites, by branch and bound."""

import time
import warnings
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Ints, Points, distinct, joined, positions
from metricwb.base.multisets import first_within
from metricwb.bounds.bracket import bracket
from metricwb.bounds.simple import pool_of, snapping_loss
from metricwb.clustering.protocol import Clusterer
from metricwb.engine.proposal import Proposal, solved_proposal
from metricwb.engine.shrink import essential
from metricwb.errors import InputError, MetricwbWarning, SolverError
from metricwb.inputs import validation
from metricwb.lp.constraints import Capacity
from metricwb.methods.auto import Auto
from metricwb.methods.options import check_positive, require_in_memory
from metricwb.methods.site_program import MIP_GAP, Chosen, choose_sites
from metricwb.problem import Problem
from metricwb.result import Guarantee

MOST_ARCS = 500_000  # Tuned: the most pairs of a point and a site.
_PROVEN = 1e-6  # A limit of correctness: a cost and a bound that differ by this share are equal.
_BOUND_WORK = 3e8  # Tuned: the costs that the Lagrangian bound may look at.
#: A limit of correctness: tolerances follow the start's cost, so they are too coarse for one this much lower.
_MOST_GAIN = 10.0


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
        chosen, bound, is_timed_out = self._searched(
            small, sites, count, _start(quiet, sites, count, clusterer, rng)
        )
        solution = engine.solve(problem, sites[chosen])
        if bound > solution.cost * (1 + _PROVEN):
            raise SolverError(
                f"method 'exact' found the bound {bound:.9g} above its cost {solution.cost:.9g}, so it has "
                "no proof; check that the metric gives the same distances each time, or use method='auto'"
            )
        ratio = 1.0 if solution.cost <= bound * (1 + _PROVEN) else solution.cost / bound if bound else np.inf
        if ratio > 1:
            cause = "the tolerances of HiGHS prove no more; drop the lightest or the farthest points"
            if is_timed_out:
                cause = (
                    f"the clock stopped it after time_limit={self.time_limit:g} s, so another run may give "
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
        """Return the distinct points, and the kept atoms followed by the other sites; or refuse them."""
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

    def _searched(self, problem: Problem, sites: Points, k: int, best: Ints) -> Chosen:
        """Return the positions of the best sites found, and a lower bound on the cost of any k of them."""
        cost, bound, hopeful = engine.solve(problem, sites[best]).cost, 0.0, np.arange(len(sites))
        if problem.keep is None and not problem.constraints.options and problem.cost.compares_points:
            bound, if_used = bracket(problem, sites, k, sites[best], _BOUND_WORK).relaxation
            hopeful = np.union1d(best, np.flatnonzero(if_used <= cost * (1 + _PROVEN)))
        deadline = time.monotonic() + self.time_limit
        while bound < cost * (1 - MIP_GAP):
            problem.report("branching", 0.4)
            seconds, start_cost = max(0.0, deadline - time.monotonic()), cost
            start = np.searchsorted(hopeful, best)
            opened, searched, is_timed_out = choose_sites(
                problem, pool_of(problem), sites[hopeful], k, start, cost, seconds
            )
            if (found := engine.solve(problem, sites[hopeful[opened]]).cost) < cost:
                best, cost = hopeful[opened], found
            if cost * _MOST_GAIN > start_cost:
                return Chosen(best, max(bound, searched), is_timed_out)
        return Chosen(best, bound, False)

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
    rule = _on_sites(problem, sites).constraints
    shortage = f"method 'exact' puts at most one atom on each of its {len(sites):,} sites"
    if count < k and rule.uses_all_atoms:
        raise InputError(f"{shortage}, but a lower weight limit needs all {k:,}; lower k, or give more sites")
    try:
        rule.at_best(count, problem.keep).require_feasible(count)
    except InputError as error:
        raise InputError(f"{shortage}, so {error}") from None


def _start(
    problem: Problem, sites: Points, k: int, clusterer: Clusterer | None, rng: np.random.Generator
) -> Ints:
    """Return the positions of good sites that meet every constraint: those of ``Auto``, filled up."""
    on_sites = _on_sites(problem, sites)
    guess = positions(Auto().propose(on_sites, k, clusterer=clusterer, rng=rng).support, sites)
    kept, added = problem.kept_count, guess[problem.kept_count :]
    start = first_within(np.append(np.arange(kept), added[added >= 0]), problem.most_atoms(sites), k)
    start[kept:].sort()
    return start
