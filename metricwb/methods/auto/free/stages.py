"""The stages of the search for free atoms, from a small sample up to all points."""

from dataclasses import replace

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Floats, Points, draw, joined
from metricwb.clustering.fit import fit
from metricwb.clustering.protocol import Clusterer
from metricwb.clustering.swap_seeding import seed
from metricwb.engine import sampling
from metricwb.engine.polishing import polished, routed_centres
from metricwb.measure import Measure
from metricwb.methods.auto.free.changes import is_final
from metricwb.methods.auto.free.layout import Layout
from metricwb.methods.auto.free.starts import random_start
from metricwb.methods.auto.free.swaps import TOLERANCE, cautious_cost, improved, revived, settled
from metricwb.problem import Problem
from metricwb.solver.solution import Solution

# Tuned budgets at effort 1. They count steps, never seconds, so that one seed gives one answer.
_LEAST_SAMPLE, _SAMPLE_AN_ATOM = 4000, 200
_LARGE_SAMPLE, _LARGE_SAMPLE_AN_ATOM = 17_000, 30  # Many atoms get fewer points each.
# Above this stiffness, sweeps rise to at most this many times as many, and the sample falls to this share.
_STIFF, _STIFF_REPEATS, _LEAST_STIFF_SAMPLE = 0.15, 20, 0.15
_POINTS_AN_ATOM = 3  # The least that a measure keeps in a sample. Rather than keep fewer, some measures go.
_LEAST_MEASURES, _SAMPLES_OF_MEASURES = 64, 10  # Many small measures may fill so many samples.
_ARITHMETIC, _SWEEPS = 1.5e8, (150, 850)  # The trials get this many operations, within these many sweeps.
_PATIENCE = 10  # Rounds without gain. A small problem with few atoms has fewer local optima, and gets fewer.
_FINAL_ARITHMETIC, _FINAL_MOVES = 5e8, (8, 100)  # Likewise for the last descent.
_SPARE_ATOMS = 2, 1.5, 1.2  # Where it is stiff, one start comes down to k through these multiples.
_RESTS, _EXACT_MOVES = 16, 40
_TINY, _FINALISTS = 600, 5  # Up to this many pairs of a point and an atom, starts take over.
_STARTED_PAIRS, _STARTS = 12_000, (48, 150)  # The starts hold this many pairs in all, within these numbers.
_LAST_DIGITS = 1e-28  # A saving of this share is a move of about 1e-14 of the distances.
_AGREEING = 10  # Starts end once this many have reached the least cost.
_SAME = 1.001  # Costs within this ratio are taken for one local optimum.
# Within these many points and atoms, the search ends at the exact centres of exact plans.
_POLISHED, _MOST_POLISHED_ATOMS = 2000, 100
_MOST_LISTED = 50  # In samples. More points get no lists, and passes find their centres.
_UNLISTED_MOVES, _WORTH_A_SOLVE = 4, 5e-4  # Further moves without lists must save this share of the cost.
_MOST_GATHERED = 1_000_000


class Stages:
    """One run of the search."""

    def __init__(
        self, problem: Problem, k: int, clusterer: Clusterer | None, rng: np.random.Generator, effort: int
    ) -> None:
        self._exact, self._k, self._clusterer, self._rng, self._effort = problem, k, clusterer, rng, effort
        self._problem = problem = replace(problem, cost=problem.cost.for_search(problem.measures[0].points))
        wanted = min(_SAMPLE_AN_ATOM * k, _LARGE_SAMPLE + _LARGE_SAMPLE_AN_ATOM * k)
        self._plan_samples(max(_LEAST_SAMPLE, wanted) * effort**0.5)
        self._repeats = 1

    def run(self, start: Points | None) -> tuple[Points, Solution]:
        """Return the best atoms found, with their exact weights."""
        problem, k, rng = self._problem, self._k, self._rng
        problem.report("seeding", 0.0)
        shares = self._sampled_shares()
        first = self._first(self._sample(None, self._sample_size / 2, shares).pooled, start)
        problem.report("searching", 0.1)
        layout = self._settled(Layout(self._sample(first, self._sample_size, shares), first))
        if self._size * k <= _TINY and layout.cost > 0:
            return self._finished(self._best_of_many(layout))
        if (stiffness := layout.admm.stiffness()) > _STIFF:
            # Gaps need many sweeps but few points, as a sample holds the masses that cross them exactly.
            self._repeats = round(_STIFF_REPEATS * stiffness)
            self._plan_samples(self._sample_size * max(1 - stiffness, _LEAST_STIFF_SAMPLE))
            layout = self._resampled(layout, shares)
        if is_final(layout, rng):
            return self._finished(layout, is_distinct=True)
        if self._repeats > 1 and k > problem.kept_count:
            # Each way across a gap needs an atom of its own, and spare atoms find the ways that pay.
            rich = layout
            for multiple in _SPARE_ATOMS:
                rich = settled(rich, round(multiple * k), rng)
            layout = min(layout, self._settled(rich), key=cautious_cost)
        if self._is_whole:
            return self._finished(self._improved(layout, 0.0, 1.0))
        layout = self._resampled(self._improved(layout, 0.0, 0.3), shares)
        return self._finished(self._improved(layout, 0.3, 1.0))

    def _resampled(self, layout: Layout, shares: Floats) -> Layout:
        """Settle on a new sample. The old one is true to the cells of earlier atoms."""
        sample = self._sample(layout.support, self._sample_size, shares)
        return self._settled(Layout(sample, layout.support, layout.admm.potentials, self._repeats))

    def _plan_samples(self, size: float) -> None:
        problem, self._sample_size = self._problem, size
        self._is_whole = problem.blocks.local and sum(problem.sizes) <= 2 * size
        # Without its weightless points, a problem draws the same random numbers as if it never had them.
        self._searched = _without_weightless(problem) if self._is_whole else problem
        self._size = sum(self._searched.sizes)

    def _settled(self, layout: Layout) -> Layout:
        # Until the loads meet the weights, a move would pull light atoms away from their mass.
        layout.rest(_RESTS, TOLERANCE)
        return revived(settled(layout, self._k, self._rng), self._k, self._rng)

    def _improved(self, layout: Layout, begin: float, end: float) -> Layout:
        """Spend this part of the trials' budget."""
        # What trials gain on a sample is partly its noise, so they get a quarter as much there.
        operations = _ARITHMETIC * (4 if self._is_whole else 1)
        sweeps = (end - begin) * self._effort * float(np.clip(operations / _arithmetic(layout), *_SWEEPS))
        patience = self._effort * (min(_PATIENCE, 1 + self._k // 2) if self._size < _POLISHED else _PATIENCE)

        def report(spent: float) -> None:
            self._problem.report("searching", 0.1 + 0.6 * (begin + (end - begin) * min(spent, 1)))

        return improved(layout, self._rng, sweeps, patience, report)

    def _best_of_many(self, layout: Layout) -> Layout:
        """Settle many starts, solve the best few that differ exactly, and improve the best of those."""
        problem, k, rng, fixed = layout.problem, self._k, self._rng, layout.problem.kept_count
        layouts, fresh = [layout], np.empty(0)
        starts = self._effort * int(np.clip(_STARTED_PAIRS / (self._size * k), *_STARTS))
        for _ in range(starts if k > fixed else 0):
            layouts.append(self._settled(Layout(problem, random_start(problem, k, rng))))
            fresh = np.append(fresh, cautious_cost(layouts[-1]))
            best = min(layouts, key=cautious_cost)
            if (fresh <= _SAME * cautious_cost(best)).sum() >= _AGREEING * self._effort:
                break
            # Two more starts are the best so far with an atom drawn anew: any atom, and a costly one.
            paid = (best.admm.shares @ best.admm.totals()[1])[fixed:k]
            for redrawn in (rng.integers(fixed, k), fixed + draw(paid, 1, rng)[0]):
                others = np.delete(best.support, redrawn, axis=0)
                layouts.append(self._settled(Layout(problem, random_start(problem, k, rng, others))))
        distinct: list[Layout] = []
        for each in sorted(layouts, key=cautious_cost):
            if not distinct or cautious_cost(each) > _SAME * cautious_cost(distinct[-1]):
                distinct.append(each)
        finalists = distinct[:_FINALISTS]
        for each in finalists:
            each.polish(2, TOLERANCE)
            each.is_exact = True
        return self._improved(min(finalists, key=cautious_cost), 0.0, 1.0)

    def _finished(self, layout: Layout, is_distinct: bool = False) -> tuple[Points, Solution]:
        """Descend on ever more of the points. A pass over very many, or over remote ones, is dear.

        ``is_distinct`` says that the clusters are well separated. The sample then suffices to route the
        points, and one pass finds the means.
        """
        problem, size = self._problem, self._size
        has_sums = problem.cost.geometry.steps_to_centres
        problem.report("refining", 0.7)
        is_gathered = self._is_whole or (problem.blocks.local and size <= _MOST_GATHERED)
        if layout.is_exact or (self._repeats > 1 and is_gathered):
            tolerance = _LAST_DIGITS if size < _POLISHED else TOLERANCE / 10
            return polished(self._exact, layout.support, layout.admm.potentials, _EXACT_MOVES, tolerance)
        has_all = len(layout.problem.sizes) == len(problem.sizes)
        needs_one_pass = is_distinct and has_all and has_sums and not self._is_whole
        is_listed = problem.blocks.local and size <= _MOST_LISTED * self._sample_size and not needs_one_pass
        if not self._is_whole and not needs_one_pass:
            middle = min(20 * self._sample_size, max(size / 16, 5 * self._sample_size))
            larger = problem if is_listed else self._sample(layout.support, middle, problem.measure_weights)
            layout = Layout(larger, layout.support, layout.admm.potentials if has_all else None)
            layout.rest(_RESTS, TOLERANCE)
        layout.admm.threads = problem.threads
        moves = self._effort * int(np.clip(_FINAL_ARITHMETIC / _arithmetic(layout), *_FINAL_MOVES))
        layout.descend(moves, TOLERANCE / 10 if moves >= _FINAL_MOVES[1] else TOLERANCE, lands=True)
        support, potentials = layout.support, layout.admm.potentials
        if is_listed and not has_sums:
            support = layout.exact_centres().support
        # A centre that no sums give needs its points in one place.
        elif not is_listed and (has_sums or is_gathered):
            support = routed_centres(self._exact, support, potentials).support
        problem.report("weights", 0.85)
        if not is_listed and has_sums:
            # A sample's potentials can send too much across a gap, so check the means under exact flows.
            return polished(self._exact, support, potentials, _UNLISTED_MOVES, _WORTH_A_SOLVE)
        rounds = _EXACT_MOVES if size < _POLISHED and self._k <= _MOST_POLISHED_ATOMS else 0
        return polished(self._exact, support, potentials, rounds, _LAST_DIGITS)

    def _first(self, measure: Measure, start: Points | None) -> Points:
        """Return the kept atoms, then the others: of the start, of the clusterer, or of our own seeding."""
        problem, k, rng = self._problem, self._k, self._rng
        cost, budget, keep = problem.cost, problem.outliers[0], problem.keep
        if start is None and self._clusterer is not None:
            start = fit(self._clusterer, measure, k, cost, budget, rng).centres
            start = start if keep is None else joined([keep, start])
        if start is not None and len(start) <= 2 * k:
            return start
        return seed(
            measure, k, cost, budget, rng, None if start is None else start[problem.kept_count :], keep
        )

    def _sampled_shares(self) -> Floats:
        """Return the measures' weights in the search. Of very many measures, only some get any."""
        shares = self._problem.measure_weights
        least = min(_POINTS_AN_ATOM * self._k, self._size / len(shares))
        count = max(_LEAST_MEASURES, int(_SAMPLES_OF_MEASURES * self._sample_size / least))
        if self._is_whole or count >= len(shares):
            return shares
        order = self._rng.permutation(len(shares))
        drawn = np.searchsorted(
            np.cumsum(shares[order])[:-1], (self._rng.random() + np.arange(count)) / count
        )
        return np.bincount(order[drawn], minlength=len(shares)) / count

    def _sample(self, support: Points | None, size: float, shares: Floats) -> Problem:
        """Return a stand-in with these measure weights, true to the cells of a support if one is given."""
        if self._is_whole:
            return self._searched
        problem, key = self._problem, int(self._rng.integers(2**62))
        is_all = shares is problem.measure_weights
        chosen = np.arange(len(shares)) if is_all else np.flatnonzero(shares)
        counts = np.ones(len(shares))
        counts[chosen] = np.maximum(size * (shares[chosen] + 1 / len(chosen)) / 2, _POINTS_AN_ATOM * self._k)
        if support is None:
            sample = sampling.by_mass(problem, counts, key)
        else:
            sample = sampling.by_cell(problem, engine.program_for(problem, support), counts, key)
        if is_all:
            return sample
        names = tuple(problem.names[j] for j in chosen)
        sample = sample.with_measures([sample.measures[j] for j in chosen])
        return replace(sample, measure_weights=shares[chosen], names=names)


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
