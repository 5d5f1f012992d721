"""Where distances are expensive, the search runs on estimates, and only sites that might win are measured."""

from dataclasses import replace
from math import ceil

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Ints, Points, distinct
from metricwb.base.progress import silent
from metricwb.clustering.fit import fit
from metricwb.search.driver import Answer, Run, Search, cost_of
from metricwb.search.expensive.estimated import Estimated
from metricwb.search.site_budgets import for_atoms
from metricwb.search.sites.candidates import nearby_sites
from metricwb.search.sites.capacities import is_by_site, roomiest_sites
from metricwb.search.sites.evaluator import is_median_problem
from metricwb.search.sites.promise import Cells, most_promising

# All tuned. An error is a share of a cell's cost.
_USELESS = 0.8  # With this error, estimates are hardly better than one constant.
_ROUNDS = 4
_QUICK = 0.3  # The effort of the searches in a round.
_RIVAL_SITES = 40  # For each atom, in a fresh start.
_HOPE = 3.0  # A site is measured if so many standard errors would make it pay.
_JITTER = 0.3  # In standard errors. Near sites err alike, so the measured ones should not all lie together.
_LEAST_SAVING = 1e-3
_TRUSTED = 0.01  # Estimates with no greater standard error mislead about no layout.
# A site is measured against a point if it seems within this multiple of the distance to the point's nearest
# atom. The second is for a high dimension.
_REACH, _WIDE_REACH = 1.2, 1.5


def with_few_distances(search: Search, start: Points | None, run: Run, free: Run) -> Answer:
    """Return what ``run`` finds, from fewer distances if they are expensive and a whole table is large."""
    exact = search.problem
    if exact.cost.memory is None:
        return run(search, start)
    search = search.for_estimates()
    problem = search.problem
    if start is None and search.clusterer is not None:
        count = max(search.k - problem.kept_count, 1)
        start = fit(
            search.clusterer, problem.pooled, count, problem.cost, problem.outliers[0], search.rng
        ).centres
    image = Estimated(search, start) if _is_worth_estimating(search) else None
    # A low effort makes do with poorer estimates.
    if image is not None and image.estimates.overall_error * min(search.effort, 1) < _USELESS:
        rows, solution = _Confirming(search, image, run).answer(free)
        support = image.points[rows]
    else:
        support, solution = run(search, start)
    exact.report("weights", 0.85)
    return support, engine.solve(exact, support, guess=solution.potentials)


def _is_worth_estimating(search: Search) -> bool:
    """Tell whether there can be estimates, and whether a whole table would take more calls than they do."""
    problem, cost, (an_atom, least) = search.problem, search.problem.cost, search.budgets.whole_calls
    if not cost.compares_points or cost.unreachable is not None or problem.kept_count >= search.k:
        return False
    points = len(distinct(problem.pooled.points))
    # The calls of a whole table, for each point or site.
    calls = min(points, len(cost.sites())) if cost.has_sites else points / 2
    return calls > max(search.effort * max(an_atom * search.k, least), 2 * search.k)


class _Confirming:
    """Rounds that measure the sites which might beat an atom, and then search among all that are measured.

    A search prefers the sites whose costs are underestimated, and so may choose the wrong layout. Each round
    therefore also starts afresh on other sites, and measures around those atoms too.
    """

    def __init__(self, search: Search, image: Estimated, run: Run) -> None:
        self._image, self._run, self._report = image, run, search.problem.report
        self._problem = self._sample = problem = replace(image.problem, report=silent)
        self._search = replace(search, problem=problem, clusterer=None)
        self._measured, self._errors = np.empty(0, np.int64), list[float]()

    def answer(self, free: Run) -> Answer:
        """Return rows of the image, with their weights on the estimates."""
        search, problem, budgets, image = self._search, self._problem, self._search.budgets, self._image
        # Exact weights would be lost on estimates, so only the last search has them.
        rough = replace(search, budgets=replace(budgets, exact_pairs=0, steps=(0, budgets.steps[1])))
        quick, size = replace(rough, effort=_QUICK * search.effort), budgets.table_points[0]
        self._report("searching", 0.3)
        best = self._run(rough, image.start)
        if (image.is_pruned or not is_median_problem(problem)) and not is_by_site(problem):
            # In a low dimension, and where every move must be weighed, free atoms often find better layouts.
            best = min(best, self._run(rough, image.free_layout(rough, free)[2]), key=cost_of)
        self._measure(support := best[0], support)
        if image.is_pruned and image.estimates.error < _TRUSTED and np.std(self._errors) < _LEAST_SAVING:
            is_small = search.k * sum(problem.sizes) <= budgets.exact_pairs
            return min(best, self._run(search, support), key=cost_of) if is_small else best
        if not search.is_small(size):
            self._sample = search.sample(support, size, budgets.points_a_measure)
        for done in range(1, min(ceil(search.effort * _ROUNDS), _ROUNDS)):
            self._report("confirming", 0.4 + 0.4 * done / _ROUNDS)
            self._measure_around(support)
            sites = search.rng.permutation(problem.cost.sites())[: _RIVAL_SITES * search.k]
            sites = np.union1d(sites, roomiest_sites(problem, search.k, sites))
            self._measure_around(self._among(sites, replace(quick, problem=self._sample), None)[0])
            (support, _), has_saved = self._improved(quick, support)
            # In a high dimension the errors say little, and a second round that saves nothing is the last.
            if not has_saved and (np.std(self._errors) < _TRUSTED if image.is_pruned else done > 1):
                break
        self._report("confirming", 0.8)
        self._measure_around(support)
        return self._improved(search, support)[0]

    def _improved(self, search: Search, support: Ints) -> tuple[Answer, bool]:
        """Search among the measured sites. Also tell whether that saves much."""
        before = support, engine.solve(self._problem, support)
        found = self._among(np.intersect1d(self._measured, self._problem.cost.sites()), search, support)
        return min(before, found, key=cost_of), cost_of(found) < (1 - _LEAST_SAVING) * cost_of(before)

    def _among(self, sites: Ints, search: Search, start: Ints | None) -> Answer:
        problem = replace(search.problem, cost=search.problem.cost.on_sites(sites))
        return self._run(replace(search, problem=problem), start)

    def _measure_around(self, support: Ints) -> None:
        """Measure these atoms, and then the sites that promise most in their places."""
        search, sample, is_first = self._search, self._sample, len(self._measured) <= len(support)
        self._measure(support, support)
        most = max(search.effort, 1) * for_atoms(search.budgets.most_calls, search.k)
        if self._image.is_pruned and self._image.calls > most * len(self._image.points):
            return
        sites, errors = self._problem.cost.sites(), np.array(self._errors)
        if len(sites) > (room := int(search.budgets.judged_pairs / sum(sample.sizes))):
            sites = nearby_sites(sample, support, sites, room, search.rng)
        sites, cells = np.setdiff1d(sites, self._measured), Cells(sample, support)
        jitter = _JITTER * errors.std() * search.rng.normal(size=(len(sites), 1))
        hope = _HOPE * np.abs(errors).max() if is_first else errors.mean() + _HOPE * errors.std()
        hope = hope if self._image.is_pruned else 1.0
        count = ceil(search.effort * for_atoms(search.budgets.measured_sites, search.k) / (2 * _ROUNDS - 1))
        profits = cells.profits(sites) + jitter * cells.paid
        self._measure(sites[most_promising(profits, count, (_LEAST_SAVING - hope) * cells.paid)], support)

    def _measure(self, sites: Ints, support: Ints) -> None:
        """Measure each site against the cell that it suits best, and the points that it might take."""
        if not len(sites):
            return
        problem, points, cells = self._problem, self._problem.pooled.points, Cells(self._problem, support)
        flows, paid = cells.flows, np.maximum(cells.paid, cells.paid.mean() * _LEAST_SAVING + 1e-300)
        reach = (_REACH if self._image.is_pruned else _WIDE_REACH) ** problem.power * cells.nearest
        is_empty = np.diff(flows.indptr) == 0
        for site, is_new in zip(sites[:, None], ~np.isin(sites, self._measured), strict=True):
            costs = problem.cost(site, points)[0]
            seeming = flows @ costs
            home = int(np.where(is_empty, np.inf, seeming / paid).argmin())
            own = slice(flows.indptr[home], flows.indptr[home + 1])
            is_near = costs <= reach
            is_near[flows.indices[own]] = True
            self._image.estimates.correct(points[is_near], int(site[0]))
            true = flows.data[own] @ problem.cost(site, points[flows.indices[own]])[0]
            if is_new:
                self._errors.append((seeming[home] - true) / max(seeming[home], true, paid.mean()))
        self._measured = np.union1d(self._measured, sites)
