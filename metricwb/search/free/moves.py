"""The stages of the search for free atoms, from a small sample up to all points."""

from dataclasses import replace
from math import ceil

import numpy as np

from metricwb.base.arrays import Floats, Points, joined
from metricwb.clustering.fit import fit
from metricwb.clustering.swap_seeding import seed
from metricwb.engine.polishing import polished, routed_centres
from metricwb.measure import Measure
from metricwb.problem import Problem
from metricwb.search.driver import Answer, Progress, Search
from metricwb.search.free.changes import is_final
from metricwb.search.free.layout import Layout
from metricwb.search.free.starts import best_of_many, random_start
from metricwb.search.free.trials import (
    FIRST_RESTS,
    TOLERANCE,
    cautious_cost,
    improved,
    settled,
    started,
)

_SPARE_ATOMS = 2, 1.5, 1.2  # Tuned. Where it is stiff, one start comes down to k through these multiples.
_WORTH_A_SOLVE = 5e-4  # Tuned: a move without lists must save this share of the cost.
_LAST_DIGITS = 1e-28  # A saving of this share is a move of about 1e-14 of the distances.


class FreeMoves:
    """The :class:`Moves` of atoms that may lie anywhere."""

    _layout: Layout

    def __init__(self, search: Search) -> None:
        self._exact, k, budgets = search.problem, search.k, search.budgets
        cost = self._exact.cost.for_search(self._exact.measures[0].points)
        self._search, self._budgets = replace(search, problem=replace(self._exact, cost=cost)), budgets
        is_banded = self._exact.constraints.is_loose and self._exact.balance > 0
        least = budgets.least_balanced_sample if is_banded else budgets.least_sample
        wanted = min(budgets.sample_an_atom * k, budgets.large_sample[0] + budgets.large_sample[1] * k)
        self._plan_samples(max(least, wanted) * search.effort**0.5)
        self._shares, self._repeats, self._is_separated = self._sampled_shares(), 1, False

    def seed(self, start: Points | None) -> None:
        first = self._first(self._sample(None, self._sample_size / 2, self._shares).pooled, start)
        self._layout = Layout(self._sample(first, self._sample_size, self._shares), first)
        self._has_start = start is not None

    def descend(self) -> bool:
        k, rng, budgets = self._search.k, self._search.rng, self._budgets
        self._layout = started(self._layout, k, rng)
        if self._size * k <= budgets.tiny_pairs and self._layout.cost > 0:
            starts = int(np.clip(budgets.started_pairs / (self._size * k), *budgets.starts))
            self._layout = best_of_many(self._layout, k, starts, self._search.effort, rng)
            return True
        if (stiffness := self._layout.admm.stiffness()) > budgets.stiff:
            # Gaps need many sweeps but few points, as a sample holds the masses that cross them exactly.
            self._repeats = round(budgets.stiff_repeats * stiffness)
            self._plan_samples(self._sample_size * max(1 - stiffness, budgets.stiff_sample))
            self.renew()
        self._is_separated = is_final(self._layout, rng)
        if self._is_separated:
            return False
        if self._repeats > 1 and k > self._exact.kept_count:
            # Each way across a gap needs an atom of its own, and spare atoms find the ways that pay.
            rich = self._layout
            for multiple in _SPARE_ATOMS:
                rich = settled(rich, round(multiple * k), rng)
            self._layout = min(self._layout, started(rich, k, rng), key=cautious_cost)
        # With few atoms, a better layout may share none with this one, and no trial would lead there.
        for _ in range(0 if self._has_start else int(self._search.effort * budgets.fresh_atoms / k)):
            sample = self._layout.problem
            fresh = Layout(sample, random_start(sample, k, rng), repeats=self._repeats)
            self._layout = min(self._layout, started(fresh, k, rng), key=cautious_cost)
        return True

    def perturb(self, share: float, progress: Progress) -> None:
        search, budgets = self._search, self._budgets
        # What trials gain on a sample is partly its noise, so they get a quarter as much there.
        work = budgets.trial_work * (4 if self.is_whole else 1)
        sweeps = (
            share * search.effort * float(np.clip(work / _arithmetic(self._layout), *budgets.trial_sweeps))
        )
        patience = budgets.patience
        if self._size < budgets.polished_points:  # A small problem with few atoms has few local optima.
            patience = min(patience, 1 + search.k // 2)
        tail_effort = budgets.tail_effort if self._repeats == 1 else 1  # Stiff sweeps are dear enough.
        self._layout = improved(
            self._layout, search.rng, sweeps, search.effort * patience, tail_effort, progress
        )

    def renew(self) -> bool:
        support, potentials = self._layout.support, self._layout.admm.potentials
        layout = Layout(
            self._sample(support, self._sample_size, self._shares), support, potentials, self._repeats
        )
        self._layout = started(layout, self._search.k, self._search.rng)
        return True

    def finish(self, progress: Progress) -> Answer:
        """A pass over very many points, or over remote ones, is dear.

        Where the clusters are well separated, the sample suffices to route the points, and one pass finds
        the means.
        """
        problem, size, layout, budgets = self._search.problem, self._size, self._layout, self._budgets
        has_sums, is_small = problem.cost.geometry.steps_to_centres, size < budgets.polished_points
        is_gathered = self.is_whole or (problem.blocks.local and size <= budgets.most_gathered)
        if layout.is_exact or (self._repeats > 1 and is_gathered):
            tolerance = _LAST_DIGITS if is_small else TOLERANCE / 10
            return polished(
                self._exact, layout.support, layout.admm.potentials, budgets.exact_moves, tolerance
            )
        has_all = len(layout.problem.sizes) == len(problem.sizes)
        needs_one_pass = self._is_separated and has_all and has_sums and not self.is_whole
        is_listed = (
            problem.blocks.local and size <= budgets.most_listed * self._sample_size and not needs_one_pass
        )
        if not self.is_whole and not needs_one_pass:
            middle = min(20 * self._sample_size, max(size / 16, 5 * self._sample_size))
            larger = problem if is_listed else self._sample(layout.support, middle, None)
            layout = Layout(larger, layout.support, layout.admm.potentials if has_all else None)
            layout.rest(FIRST_RESTS, TOLERANCE)
        layout.admm.threads = problem.threads
        moves = int(np.clip(budgets.final_work / _arithmetic(layout), *budgets.final_moves))
        moves = ceil(self._search.effort * moves)
        layout.descend(moves, TOLERANCE / 10 if moves >= budgets.final_moves[1] else TOLERANCE, lands=True)
        support, potentials = layout.support, layout.admm.potentials
        if is_listed and not has_sums:
            support = layout.exact_centres().support
        # A centre that no sums give needs its points in one place.
        elif not is_listed and (has_sums or is_gathered):
            support = routed_centres(self._exact, support, potentials).support
        problem.report("weights", 0.85)
        if not is_listed and has_sums:
            # A sample's potentials can send too much across a gap, so check the means under exact flows.
            return polished(self._exact, support, potentials, budgets.unlisted_moves, _WORTH_A_SOLVE)
        rounds = budgets.exact_moves if is_small and self._search.k <= budgets.polished_atoms else 0
        return polished(self._exact, support, potentials, rounds, _LAST_DIGITS)

    def _plan_samples(self, size: float) -> None:
        problem, self._sample_size, self.is_whole = self._search.problem, size, self._search.is_small(size)
        # Without its weightless points, a problem draws the same random numbers as if it never had them.
        self._searched = _without_weightless(problem) if self.is_whole else problem
        self._size = sum(self._searched.sizes)

    def _first(self, measure: Measure, start: Points | None) -> Points:
        """Return the kept atoms, then the others: of the start, of the clusterer, or of our own seeding."""
        problem, k, rng, clusterer = (
            self._search.problem,
            self._search.k,
            self._search.rng,
            self._search.clusterer,
        )
        cost, budget, keep = problem.cost, problem.outliers[0], problem.keep
        if start is None and clusterer is not None:
            start = fit(clusterer, measure, k, cost, budget, rng).centres
            start = start if keep is None else joined([keep, start])
        if start is not None and len(start) <= 2 * k:
            return start
        return seed(
            measure, k, cost, budget, rng, None if start is None else start[problem.kept_count :], keep
        )

    def _sampled_shares(self) -> Floats | None:
        """Return the weights in the search of very many measures, of which only some get any."""
        shares, rng = self._exact.measure_weights, self._search.rng
        fewest, samples = self._budgets.sampled_measures
        least = min(self._budgets.points_an_atom * self._search.k, self._size / len(shares))
        count = max(fewest, int(samples * self._sample_size / least))
        if self.is_whole or count >= len(shares):
            return None
        order = rng.permutation(len(shares))
        drawn = np.searchsorted(np.cumsum(shares[order])[:-1], (rng.random() + np.arange(count)) / count)
        return np.bincount(order[drawn], minlength=len(shares)) / count

    def _sample(self, support: Points | None, size: float, shares: Floats | None) -> Problem:
        if self.is_whole:
            return self._searched
        return self._search.sample(support, size, self._budgets.points_an_atom * self._search.k, shares)


def _arithmetic(layout: Layout) -> float:
    """Return about the operations for each sweep of a descent: for the lists, and for the distances."""
    return len(layout.admm.mass) * float(
        20 + layout.problem.measures[0].points[:1].size * (1 + len(layout.support) / 50)
    )


def _without_weightless(problem: Problem) -> Problem:
    if all(measure.weights.all() for measure in problem.measures):
        return problem
    return problem.with_measures(
        [Measure(each.points[each.weights > 0], each.weights[each.weights > 0]) for each in problem.measures]
    )
