"""The stages of the search for atoms on sites, which works on a table of costs."""

from dataclasses import replace
from functools import partial
from math import ceil

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Floats, Ints, Points, draw, joined, positions
from metricwb.clustering.fit import fit
from metricwb.engine.shrink import essential
from metricwb.metrics.protocols import HasSites
from metricwb.problem import Problem
from metricwb.search.driver import Answer, Progress, Search
from metricwb.search.sites.candidates import (
    drawn_atoms,
    drawn_table,
    nearby_sites,
    start_first,
    with_copies,
)
from metricwb.search.sites.capacities import roomiest_sites
from metricwb.search.sites.evaluator import is_median_problem
from metricwb.search.sites.exchange import Exchange
from metricwb.search.sites.medians import best_medians
from metricwb.search.sites.promise import promising_sites
from metricwb.search.sites.refine import refined
from metricwb.search.sites.table import SiteTable


class SiteMoves:
    """The :class:`Moves` of atoms from a finite set: those to keep, and then permitted ones."""

    _table: SiteTable
    _support: Points
    _starts: list[Ints]

    def __init__(self, search: Search) -> None:
        self._exact, self._budgets = search.problem, search.budgets
        if self._exact.blocks.local and sum(self._exact.sizes) <= self._budgets.most_gathered:
            search = replace(search, problem=essential(self._exact))
        self._search, self._renewals, self._is_coarse = search, 0, False
        self._sample, self._room = self._sample_and_room()
        self._guess: Floats | None = None

    def seed(self, start: Points | None) -> None:
        search, sample, rng = self._search, self._sample, self._search.rng
        if start is None and search.clusterer is not None:
            count = search.k - sample.kept_count
            start = fit(search.clusterer, sample.pooled, count, sample.cost, sample.outliers[0], rng).centres
        sites, given = start_first(sample, start, rng)
        self._sites = with_copies(sample, sites, search.k + 1)  # A table of k sites leaves nothing to search.
        self.is_whole = len(self._sites) <= self._room + given
        if self.is_whole:
            self._use(SiteTable(sample, self._sites), given)
        else:
            first, rest = self._sites[:given], self._sites[given:]
            if len(roomy := roomiest_sites(sample, 2 * search.k, first)):
                first, rest = joined([first, roomy]), rest[positions(rest, roomy) < 0]
            self._use(drawn_table(sample, first, rest, self._room, rng), given)
            # Judging takes many distances, and a graph would search from every point that judges.
            can_judge = sample.cost.memory is None and not getattr(sample.metric, "search_work", 0)
            self._is_coarse = can_judge and self._table.coarseness(search.k) > self._budgets.coarse

    def descend(self) -> bool:
        """Find starts, where every move must be weighed. The p-median search needs none but its own."""
        problem, table, k, effort = self._sample, self._table, self._search.k, self._search.effort
        if k < len(table.sites) and not is_median_problem(problem):
            clients, medians = table.clients(k), self._medians(lambda _: problem.report("searching", 0.1))
            self._starts.append(medians(clients, self._first, effort=effort * self._budgets.start_share))
            # One measure's own medians suit measures that differ much.
            measures = np.unique(
                draw(problem.measure_weights, ceil(effort * (3 if self._is_exact else 1)), self._search.rng)
            )
            for measure in measures if len(problem.sizes) > 1 else ():
                self._starts.append(medians(table.own_clients(clients, measure), self._starts[-1], effort=0))
        return True

    def perturb(self, share: float, progress: Progress) -> None:
        """Each table has a budget of its own, which follows its size."""
        problem, table, search, budgets = self._sample, self._table, self._search, self._budgets
        k, points, has_budget = search.k, table.costs.shape[1], problem.outliers[0] > 0
        if k >= len(table.sites):
            return
        is_cut = self._is_coarse and (is_median_problem(problem) or not self._is_last)
        effort = search.effort * (budgets.coarse_efforts[self._is_last] if is_cut else 1)
        if is_median_problem(problem):
            self._starts = [self._medians(progress)(table.clients(k), self._first, effort=effort)]
            self._support = table.sites[self._starts[0]]
            # With few points, a fixed price for outlier mass misjudges swaps, so they are weighed as well.
            if not (has_budget and self._is_exact):
                return
        trials = (
            budgets.exact_work / (k * points) ** 0.5
            if self._is_exact
            else budgets.rough_work / (points * (k + 30))
        )
        trials = np.clip(trials * (budgets.nearby_share**2 if self._renewals else 1), *budgets.supports)
        exchange = Exchange(table, problem.kept_count, self._is_exact, effort * trials, search.rng)
        atoms, evaluation = exchange.run(self._starts, progress)
        self._support, self._guess = table.sites[atoms], evaluation.potentials.copy()
        self._guess[:, : None if has_budget else -1] *= table.scale

    def renew(self) -> bool:
        """Take sites around the atoms. Where the table was coarse, nearness says little, so judge all."""
        del self._table
        search, sample, support = self._search, self._sample, self._support
        sites, count = self._sites[sample.kept_count :], int(self._budgets.nearby_share * self._room)
        if self._is_coarse:
            sites = promising_sites(replace(search, problem=sample), support, sites, count)
        else:
            sites = nearby_sites(sample, support, sites, count, search.rng)
        self._use(SiteTable(sample, sites), len(support))
        self._renewals += 1
        return self._is_last

    def finish(self, progress: Progress) -> Answer:
        del self._table
        search, budgets, support, guess = self._search, self._budgets, self._support, self._guess
        has_judged_all = self.is_whole or (self._is_coarse and is_median_problem(search.problem))
        if not (has_judged_all and self._sample is search.problem):
            size = min(budgets.refined_points, budgets.refined_pairs / search.k) * search.effort**0.5
            size = max(sum(self._sample.sizes), size)
            larger = (
                search.problem
                if search.is_small(size)
                else search.sample(support, size, budgets.points_a_measure)
            )
            support, guess = refined(larger, support, guess, search.effort, search.rng, progress)
        self._exact.report("weights", 0.85)
        return support, engine.solve(self._exact, support, guess=guess)

    @property
    def _is_last(self) -> bool:
        tables = self._budgets.judged_tables * min(self._search.effort, 1) if self._is_coarse else 1
        return self._renewals >= tables

    def _use(self, table: SiteTable, given: int) -> None:
        """Take up a table whose first ``given`` sites are the atoms to keep and the start."""
        k, (sites, points) = self._search.k, table.costs.shape
        fixed = min(given, k)
        self._table, self._guess, self._is_exact = table, None, k * points <= self._budgets.exact_pairs
        self._first = np.append(
            np.arange(fixed), fixed + self._search.rng.permutation(sites - fixed)[: k - fixed]
        )
        self._support = table.sites[np.sort(self._first)]
        self._starts = [self._first] if given > table.problem.kept_count else []

    def _medians(self, progress: Progress) -> partial[Ints]:
        problem, budgets = self._sample, self._budgets
        return partial(
            best_medians,
            kept=problem.kept_count,
            budget=problem.outliers[0],
            steps=float(np.clip(budgets.steps_a_pair * self._table.costs.size, *budgets.steps)),
            rng=self._search.rng,
            threads=problem.threads,
            report=progress,
        )

    def _sample_and_room(self) -> tuple[Problem, int]:
        """Return the points of the table, and the number of sites that it may hold."""
        search, budgets, (fewest, most) = self._search, self._budgets, self._budgets.table_points
        problem, k, effort = search.problem, search.k, search.effort
        cost, points, (sampled_work, whole_work) = problem.cost, sum(problem.sizes), budgets.graph_work
        sites, work = len(cost.sites()) if cost.has_sites else points, getattr(cost.metric, "search_work", 0)
        size = max(fewest, min(budgets.sample_an_atom * k, 2 * fewest + 5 * k)) * effort**0.5
        if is_median_problem(problem):
            is_cheap = cost.geometry.is_fast or isinstance(cost.metric, HasSites)
            fits = sites * points <= effort * (budgets.cheap_whole_pairs if is_cheap else budgets.whole_pairs)
            if (
                problem.blocks.local
                and points <= most
                and fits
                and work * min(sites, points) <= effort * whole_work
            ):
                return problem, sites
            size = max(size, min(budgets.table_pairs * effort / sites, most / 2))
        if not search.is_small(size):
            rough = search.sample(None, size, budgets.points_a_measure)
            problem = essential(
                search.sample(drawn_atoms(rough, 2 * k, search.rng), size, budgets.points_a_measure)
            )
        points = sum(problem.sizes)
        room = budgets.table_pairs * effort / points
        if work * min(room, points) > sampled_work * effort:
            room = sampled_work * effort / work
        return problem, int(max(room, k + min(3 * k, budgets.cheap_whole_pairs / points), 1.2 * k))
