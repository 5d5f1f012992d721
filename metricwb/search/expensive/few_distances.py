"""The search among sites under an expensive metric: optimisation on a surrogate that is corrected.

The surrogate is an ``EstimatedProblem``. Its points and sites are numbers, and its distances are estimates
from those to a few points, the *landmarks*, except where a true distance has been put in their place. It has
a *low dimension* if few landmarks were needed for each point, and near pairs are well estimated. Its
``estimates.error`` is the mean error on a few near pairs, over the spread of their distances, and
``overall_error`` is the same over the spread of all distances. Estimates are *trusted* if the dimension is
low and that error is tiny. To *measure* a site is to do that for the points that it might serve.

1. Search the surrogate, as any problem on sites is searched. The start may come from free atoms in Euclidean
   coordinates that fit the estimates.
2. Measure the atoms found. Each gives an *error*: the estimated cost of its cell less the true cost, as a
   share of that cost. If the dimension is low and the errors are tiny, go to step 4.
3. A search favours the sites whose costs are underestimated. So in each of a few rounds, measure the sites of
   the greatest estimated *swap gain*, the saving if a site takes an atom's place, and search again among the
   measured sites alone. In a low dimension, a site is measured only if an error within the *confidence
   margin*, three times the errors so far, could make it pay.
4. Solve the weights of the support on true distances. So the cost that is returned never rests on an
   estimate.

The usual search runs on true distances instead if a table of all of them takes few calls, or if the estimates
are hardly better than a constant.
"""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Floats, Ints, Points, distinct
from metricwb.clustering.fit import fit
from metricwb.search.driver import Answer, Run, Search, cost_of
from metricwb.search.expensive.estimated_problem import EstimatedProblem
from metricwb.search.sites.candidates import (
    candidates,
    capped_two_nearest,
    evaluate_places,
    has_site_capacities,
)
from metricwb.search.sites.local_search import Evaluation, is_median_problem, local_search

# All tuned.
_USELESS_ERROR = 0.8  # Of `Estimates.overall_error`. A constant has about 1.
_TRUSTED_ERROR = 0.01  # Of `Estimates.error`, for step 2.
_TOLERANCE = 1e-3  # Smaller errors and savings are ignored.
_DENSE_POINTS = 100  # With so many for each atom and trusted estimates, step 1 gets its least budgets,
_DENSE_EFFORT = 0.25  # at this effort.
_MOST_ROUNDS = 6
_PATIENCE = 3  # Rounds in a row that save nothing. In a low dimension one is enough.
_MARGIN_IN_ERRORS = 3.0
# A site might serve a point if it seems within this multiple of the distance to the point's nearest atom.
_RADIUS_IF_LOW_DIMENSIONAL = 1.2
_RADIUS_OTHERWISE = 1.5


class _Support(NamedTuple):
    """Numbered atoms, with their cost on the surrogate and their potentials, of the shape (m, k + 1)."""

    atoms: Ints
    cost: float
    potentials: Floats


def with_few_distances(search: Search, start: Points | None, run: Run, run_free: Run) -> Answer:
    """Return atoms on sites with their exact weights. ``run`` is the search among sites."""
    original = search.problem
    if original.cost.memory is None:  # The metric is not expensive.
        return run(search, start)
    search = search.for_estimates()
    problem = search.problem
    if start is None and search.clusterer is not None:
        count = max(search.k - problem.kept_count, 1)
        start = fit(
            search.clusterer, problem.pooled, count, problem.cost, problem.outliers[0], search.rng
        ).centres
    surrogate = EstimatedProblem(search, start) if _is_worth_estimating(search) else None
    # A low effort makes do with poorer estimates.
    if surrogate is not None and surrogate.estimates.overall_error * min(search.effort, 1) < _USELESS_ERROR:
        atoms, _, potentials = _search_surrogate(search, surrogate, run, run_free)
        support = surrogate.places[atoms]
    else:
        support, solution = run(search, start)
        potentials = solution.potentials
    original.report("weights", 0.85)
    return support, engine.solve(original, support, guess=potentials)


def _is_worth_estimating(search: Search) -> bool:
    """Say whether there can be estimates, and whether a whole table would take more calls than they do."""
    problem, cost, budgets, k = search.problem, search.problem.cost, search.budgets, search.k
    if not cost.compares_points or cost.unreachable is not None or problem.kept_count >= k:
        return False
    most_calls = max(search.effort * max(budgets.whole_calls_an_atom * k, budgets.whole_calls), 2 * k)
    # The calls of a whole table, for each point or site. Half of a symmetric one will do.
    if cost.has_sites and len(cost.sites()) <= most_calls:
        return False
    most_points = most_calls if cost.has_sites else 2 * most_calls
    return max(problem.sizes) > most_points or len(distinct(problem.pooled.points)) > most_points


def _search_surrogate(true: Search, surrogate: EstimatedProblem, run: Run, run_free: Run) -> _Support:
    """Do steps 1 to 3."""
    problem, budgets, effort = surrogate.problem, true.budgets, true.effort
    search = replace(true, problem=problem, clusterer=None)
    true.problem.report("searching", 0.3)
    starts: list[Points | None] = [] if surrogate.start is None else [surrogate.start]
    is_trusted = surrogate.is_low_dimensional and surrogate.estimates.error < _TRUSTED_ERROR
    on_sites = search
    # In the p-median problem there is one measure, whose inliers all go to their nearest atoms.
    if (surrogate.is_low_dimensional or not is_median_problem(problem)) and not has_site_capacities(problem):
        starts.append(surrogate.search_in_coordinates(search, run_free)[2])
        is_dense = not true.problem.cost.has_sites and sum(problem.sizes) >= _DENSE_POINTS * search.k
        if is_trusted and is_dense:
            # Among so many points, one lies close to each free atom, and swaps have little left to gain.
            brief = replace(budgets, steps_a_pair=0, evaluation_work=0)
            on_sites = replace(search, effort=_DENSE_EFFORT * effort, budgets=brief)
    atoms, _ = min((run(on_sites, start) for start in starts or [None]), key=cost_of)

    measured = _MeasuredSites(surrogate)
    first = measured.add_support(atoms)
    if is_trusted and np.std(measured.errors) < _TOLERANCE:
        return first
    sample, size = problem, budgets.table_points[0]
    if not search.is_small(size):
        sample = search.sample(atoms, size, budgets.points_a_measure)

    def one_round(best: _Support) -> _Support | None:
        true.problem.report("confirming", 0.6)
        most_calls = max(effort, 1) * budgets.most_calls.for_atoms(search.k) * len(surrogate.places)
        if surrogate.is_low_dimensional and surrogate.calls > most_calls:
            return None
        count = ceil(effort * budgets.measured_sites.for_atoms(search.k))
        sites = candidates(
            sample,
            best.atoms,
            np.setdiff1d(problem.cost.sites(), measured.sites),
            count,
            search.rng,
            shortlisted=max(int(budgets.scored_pairs / sum(sample.sizes)), count + 1),
            margin=measured.margin() - _TOLERANCE if surrogate.is_low_dimensional else np.inf,
        )
        if len(sites) == 0:
            return None
        measured.add(sites, evaluate_places(problem, best.atoms))
        cost = problem.cost.on_sites(np.intersect1d(measured.sites, problem.cost.sites()))
        atoms, _ = run(replace(search, problem=replace(problem, cost=cost)), best.atoms)
        return measured.add_support(atoms)

    patience = 1 if surrogate.is_low_dimensional else _PATIENCE
    return local_search(first, one_round, tolerance=_TOLERANCE, patience=patience, most_trials=_MOST_ROUNDS)


class _MeasuredSites:
    """The numbers of the sites that have been measured, and the error of each when that was first done."""

    def __init__(self, surrogate: EstimatedProblem) -> None:
        self.sites: Ints = np.empty(0, np.int64)
        self.errors: list[float] = []
        self._surrogate = surrogate

    def margin(self) -> float:
        """Return the confidence margin, as a share of a cell's cost."""
        return _MARGIN_IN_ERRORS * float(np.abs(self.errors).max())

    def add_support(self, atoms: Ints) -> _Support:
        """Measure the atoms of a support, and then solve its weights on the corrected surrogate."""
        problem = self._surrogate.problem
        evaluation = evaluate_places(problem, atoms)
        self.add(atoms, evaluation)
        solution = engine.solve(problem, atoms, guess=evaluation.potentials)
        return _Support(atoms, solution.cost, solution.potentials)

    def add(self, sites: Ints, evaluation: Evaluation) -> None:
        """Measure each site against the points near it, and against the evaluated cell that it suits best."""
        problem, cells = self._surrogate.problem, evaluation.cells
        points = problem.pooled.points
        radius = _RADIUS_IF_LOW_DIMENSIONAL if self._surrogate.is_low_dimensional else _RADIUS_OTHERWISE
        # From each point's least cost, capped at the trimming level. Row s of `cells` holds atom s's flows.
        near_cost = radius**problem.power * capped_two_nearest(evaluation)[0]
        mean_cost = evaluation.cell_costs.mean() + np.finfo(float).tiny
        cell_costs = np.maximum(evaluation.cell_costs, _TOLERANCE * mean_cost)
        is_empty = np.diff(cells.indptr) == 0
        for site, is_new in zip(sites, ~np.isin(sites, self.sites), strict=True):
            atom = np.array([site])
            costs = problem.cost(atom, points)[0]
            estimated = cells @ costs
            with np.errstate(over="ignore"):
                cell = int(np.where(is_empty, np.inf, estimated / cell_costs).argmin())
            flows = slice(cells.indptr[cell], cells.indptr[cell + 1])
            is_wanted = costs <= near_cost
            is_wanted[cells.indices[flows]] = True
            self._surrogate.estimates.correct(points[is_wanted], int(site))
            if is_new:
                true = cells.data[flows] @ problem.cost(atom, points[cells.indices[flows]])[0]
                self.errors.append((estimated[cell] - true) / max(estimated[cell], true, mean_cost))
        self.sites = np.union1d(self.sites, sites)
