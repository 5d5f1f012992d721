"""The stages of the search for free atoms: from a sample of the points up to exact weights on all of them.

``search/driver.py`` calls the stages of an iterated local search in this order:

- *seed*: draw a weighted sample whose size depends on k, and choose first atoms. A small problem is its own
  sample. Of very many measures, the sample holds only some.
  With few points to an atom, the first atoms come from a *matching* of the measures (``matching.py``): their
  points are joined into *tuples*, one point of each, whose centres are merged down to k. Its ``rise`` is the
  part of its cost that the merging adds.
- *descend*: alternate sweeps of ADMM with moves of the atoms to their centres (``descent.py``), from those
  atoms and from a few random ones. Matched atoms are instead *annealed*, by moves under randomly weighted
  flows, unless little can be gained.
- *perturb*: try splitting and merging atoms (``trials.py``). Each such *trial* is kept if it lowers the cost.
  More are made under a *heavy tail*, where a small share of the mass causes half of the cost. Partway,
  *renew* draws the sample anew.
- *finish*: descend on all points, or on a larger sample if they are too many, and solve the weights exactly.

The state is one ``Iterate``: a support on the sample, with approximate flows and potentials and an estimate
of its cost. Its ``penalised_cost`` adds the likely error of that. Each point has a short list of arcs, and a
*selection* renews the lists. ``started`` and ``descended`` descend to a local optimum of k atoms.

Three kinds of problem change the course. A *tiny* one gets many starts, and is judged by exact
costs. In a *stiff* one much of the cost is paid across wide gaps between clusters, where ADMM converges
slowly, so it gets more sweeps on fewer points. If the clusters are *well separated*, so that removing any
atom would cost far more than a new one could save, no perturbation is tried. ``search/budgets.py`` has the
numbers.

If the metric is Euclidean in other coordinates, all of this runs in those coordinates.

Invariant: samples, estimates and single precision affect only which atoms are found. The weights and the cost
that are returned are exact for those atoms, on all points.
"""

from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Floats, Points, joined
from metricwb.clustering.fit import fit
from metricwb.clustering.protocol import Clusterer
from metricwb.clustering.swaps import seed_by_swaps
from metricwb.engine.polishing import polished, routed_centres
from metricwb.engine.routing import Router
from metricwb.geometry.cost import Cost
from metricwb.lp.tolerances import GAP_SOUGHT
from metricwb.lp.transport import TransportPlan
from metricwb.measure import Measure
from metricwb.problem import Problem
from metricwb.search.driver import Answer, Progress, Search, drive
from metricwb.search.free.descent import Iterate
from metricwb.search.free.matching import MatchedAtoms, matched_atoms
from metricwb.search.free.split_merge import is_well_separated
from metricwb.search.free.trials import (
    FIRST_SELECTIONS,
    TOLERANCE,
    annealed,
    best_of_starts,
    best_of_trials,
    cheapest,
    descended,
    random_atoms,
    started,
)

# Tuned.
_SPARE_ATOMS = 2, 1.5, 1.2  # In a stiff problem, one start comes down to k through these multiples of it.
_WORK_WITHOUT_SAMPLE = 4  # The factor on the trials' work. What they gain on a sample is partly its noise.
# If k is this share of the tuples or more, the cost depends more on their coupling than on their merging.
_MOST_ARE_ATOMS = 0.7
# On very many points, a move must save this share of the cost to be worth an exact solve.
_WORTH_A_SOLVE = 5e-4
# Limits of correctness.
_LAST_DIGITS = 1e-28  # A move that saves this share of the cost is about 1e-14 of the distances.
_COORDINATE_ROUNDING = 1e-13  # A move by this share of a typical distance changes no result.


def search_free_atoms(search: Search, start: Points | None, pairs: TransportPlan | None = None) -> Answer:
    """Run all stages: on the points' Euclidean coordinates if the metric has such, and else on the points.

    ``pairs`` is the optimal coupling of the problem's two measures, if that is known.
    """
    problem, geometry = search.problem, search.problem.cost.geometry
    if not geometry.has_isometry:
        return drive(search, FreeStages(search, pairs), start)
    image = problem.mapped(geometry.to_rows)
    clusterer = None if search.clusterer is None else _ClustererOfPoints(search.clusterer, problem.cost)
    on_image = replace(search, problem=image, clusterer=clusterer)
    start_rows = None if start is None else geometry.to_rows(start)
    rows, solution = drive(on_image, FreeStages(on_image, pairs), start_rows)
    support = geometry.from_rows(rows)
    if problem.keep is not None:
        support = joined([problem.keep, support[problem.kept_count :]])

    rounded_rows = geometry.to_rows(support)  # Mapping there and back rounds.
    if np.array_equal(rounded_rows, rows):
        return support, solution
    typical_distance = solution.cost ** (1 / image.power)
    if not image.blocks.local or np.abs(rounded_rows - rows).max() > _COORDINATE_ROUNDING * typical_distance:
        return support, engine.solve(image, rounded_rows, guess=solution.potentials)
    solution, used = solution.without_empty_atoms(image.kept_count)
    if solution.targets is None:  # Fix each point's target now, as the rounded atoms could turn a tie.
        router = Router(image.cost, rows[used], solution.routing, solution.flows)
        solution = replace(solution, targets=image.blocks.fold(router, np.concatenate))
    return support[used], solution


@dataclass(frozen=True)
class _ClustererOfPoints:
    """A clusterer of coordinates, which shows the caller's clusterer the original points and metric."""

    clusterer: Clusterer
    cost: Cost

    def cluster(
        self, points: Points, weights: Floats, k: int, *, outliers: float, rng: np.random.Generator, **_: Any
    ) -> Points:
        geometry = self.cost.geometry
        measure = Measure(geometry.from_rows(points), weights)
        return geometry.to_rows(fit(self.clusterer, measure, k, self.cost, outliers, rng).centres)


class FreeStages:
    """The ``Stages`` of free atoms. ``is_whole`` says that the search runs on all points."""

    _iterate: Iterate

    def __init__(self, search: Search, pairs: TransportPlan | None) -> None:
        problem, k, budgets = search.problem, search.k, search.budgets
        self._original = problem
        # The search may use a cost that is quicker and less precise.
        quick_cost = problem.cost.for_search(problem.measures[0].points)
        self._search = replace(search, problem=replace(problem, cost=quick_cost))
        self._budgets = budgets
        is_balanced = 0 < problem.constraints.least_load_ratio < 1
        least = budgets.least_balanced_sample if is_balanced else budgets.least_sample
        wanted = min(budgets.sample_an_atom * k, budgets.large_sample.for_atoms(k))
        self._set_sample_size(max(least, wanted) * search.effort**0.5)
        self._sampled_measure_weights = self._sample_measures()
        self._repeats = 1  # The factor on all sweeps. It is above 1 only in a stiff problem.
        self._is_separated = False
        self._patience = budgets.patience
        if self._size < budgets.polished_points:  # A small problem with few atoms has few local optima.
            self._patience = min(budgets.patience, 1 + k // 2)
        self._pairs = pairs
        self._matched: MatchedAtoms | None = None

    def seed(self, start: Points | None) -> None:
        search = self._search
        self._has_start = start is not None
        if start is None and search.clusterer is None and self._suits_matching():
            matched = matched_atoms(self._all_points, search.k, search.effort, search.rng, self._pairs)
            self._matched = matched
            self._iterate = Iterate(self._all_points, matched.support, matched.potentials)
        else:
            atoms = self._first_atoms(self._sample(None, self._sample_size / 2).pooled, start)
            self._iterate = Iterate(self._sample(atoms, self._sample_size), atoms)

    def descend(self) -> bool:
        search, budgets = self._search, self._budgets
        k, rng = search.k, search.rng
        if self._possible_gain() <= _WORTH_A_SOLVE:
            self._iterate.converge(FIRST_SELECTIONS, GAP_SOUGHT)  # Good potentials shorten the exact solve.
            return False
        self._iterate = started(self._iterate, k, rng)
        if self._is_tiny and self._iterate.cost > 0:
            return self._many_starts()
        if self._matched is not None:
            moves = ceil(search.effort * budgets.annealed_moves / self._slowness)
            self._iterate = annealed(self._iterate, moves, rng)
            return True
        stiffness = self._iterate.admm.long_arc_share()
        if stiffness > budgets.stiff:
            # Gaps need many sweeps but few points, as a stratified sample keeps the masses that must cross
            # them.
            self._repeats = round(budgets.stiff_repeats * stiffness)
            self._set_sample_size(self._sample_size * max(1 - stiffness, budgets.stiff_sample))
            self.renew()
        has_trials = budgets.trial_sweeps[1] > 0  # If not, the test would measure new distances in vain.
        self._is_separated = has_trials and is_well_separated(self._iterate, rng)
        if self._is_separated:
            return False
        if self._repeats > 1 and k > self._original.kept_count:
            # Each route across a gap needs an atom of its own. Spare atoms find the routes that lower the
            # cost.
            larger = self._iterate
            for multiple in _SPARE_ATOMS:
                larger = descended(larger, round(multiple * k), rng)
            self._iterate = cheapest(self._iterate, started(larger, k, rng))
        # With few atoms, a better support may share none with this one, and no trial would lead there.
        sample = self._iterate.problem
        for _ in range(0 if self._has_start else int(search.effort * budgets.fresh_atoms / k)):
            fresh = Iterate(sample, random_atoms(sample, k, rng), repeats=self._repeats)
            self._iterate = cheapest(self._iterate, started(fresh, k, rng))
        return True

    def perturb(self, share: float, progress: Progress) -> None:
        search, budgets = self._search, self._budgets
        work = budgets.trial_work * (_WORK_WITHOUT_SAMPLE if self.is_whole else 1)
        sweeps = float(np.clip(work / _operations(self._iterate), *budgets.trial_sweeps))
        if self._matched is not None and not self._is_tiny:
            affordable = budgets.matched_work / (self._slowness * self._size)
            sweeps = float(np.clip(affordable, *budgets.matched_sweeps))
        admm = self._iterate.admm
        sweeps *= share * search.effort * min(1.0, budgets.usual_arcs * len(admm.mass) / len(admm.flow))
        tail_effort = budgets.tail_effort if self._repeats == 1 else 1  # Repeated sweeps are slow enough.
        self._iterate = best_of_trials(
            self._iterate, search.rng, sweeps, round(search.effort * self._patience), tail_effort, progress
        )

    def renew(self) -> bool:
        support, potentials = self._iterate.support, self._iterate.admm.potentials
        iterate = Iterate(self._sample(support, self._sample_size), support, potentials, self._repeats)
        self._iterate = started(iterate, self._search.k, self._search.rng)
        return True

    def finish(self, progress: Progress) -> Answer:
        """Descend on all points if ADMM can hold their arcs. Otherwise find the centres in a few passes."""
        problem, iterate, budgets = self._search.problem, self._iterate, self._budgets
        # Whether sums over blocks of points give an atom's centre. Any other centre needs its points
        # gathered.
        has_sums = problem.cost.geometry.steps_to_centres
        can_gather = self.is_whole or (problem.blocks.local and self._size <= budgets.most_gathered)
        # An exact solve is quick on few points, unless they are fewer still than the potentials.
        is_small = self._is_tiny or iterate.admm.potentials.size <= self._size < budgets.polished_points
        if (matched := self._matched) is not None and not iterate.is_exact:
            # ADMM may fail to converge with so many atoms, and then leads them astray.
            is_improved = iterate.penalised_cost < (1 - TOLERANCE) * matched.cost
            support = iterate.support if is_improved else matched.support
            guess = iterate.admm.potentials if len(support) == len(iterate.support) else None
            if self._size * len(support) <= budgets.polished_pairs:
                return polished(self._original, support, guess, budgets.exact_moves, _LAST_DIGITS)
            return polished(self._original, support, guess, budgets.unlisted_moves, _WORTH_A_SOLVE)
        if self._is_tiny or (self._repeats > 1 and can_gather):
            tolerance = _LAST_DIGITS if is_small else TOLERANCE / 10
            return polished(
                self._original, iterate.support, iterate.admm.potentials, budgets.exact_moves, tolerance
            )

        has_all_measures = len(iterate.problem.sizes) == len(problem.sizes)
        # Between well separated clusters, the sample's potentials suffice to route all points.
        sample_suffices = self._is_separated and has_all_measures and has_sums and not self.is_whole
        fits_admm = problem.blocks.local and self._size <= budgets.most_listed * self._sample_size
        uses_all_points = fits_admm and not sample_suffices
        if not self.is_whole and not sample_suffices:
            larger = problem if uses_all_points else self._larger_sample(iterate.support)
            iterate = Iterate(larger, iterate.support, iterate.admm.potentials if has_all_measures else None)
            iterate.converge(FIRST_SELECTIONS, TOLERANCE)
        self._last_descent(iterate)

        support, potentials = iterate.support, iterate.admm.potentials
        if uses_all_points and not has_sums:
            support = iterate.exact_centres().support
        elif not uses_all_points and (has_sums or can_gather):
            # Each atom goes to the centre of the points whose least reduced cost is there.
            support = routed_centres(self._original, support, potentials).support
        problem.report("weights", 0.85)
        if not uses_all_points and has_sums:
            # A sample's potentials can send too much across a gap, so check the centres under exact flows.
            return polished(self._original, support, potentials, budgets.unlisted_moves, _WORTH_A_SOLVE)
        rounds = 0
        if is_small and self._search.k <= budgets.polished_atoms:
            rounds = budgets.exact_moves
        elif self.is_whole and has_sums:
            rounds = min(int(budgets.polishing_work / (self._size * potentials.size)), budgets.exact_moves)
        return polished(self._original, support, potentials, rounds, _LAST_DIGITS)

    def _last_descent(self, iterate: Iterate) -> None:
        budgets = self._budgets
        iterate.admm.threads = self._original.threads
        affordable = int(np.clip(budgets.final_work / _operations(iterate), *budgets.final_moves))
        moves = ceil(self._search.effort * affordable)
        iterate.descend(moves, TOLERANCE / 10 if moves >= budgets.final_moves[1] else TOLERANCE, is_last=True)

    @property
    def _slowness(self) -> int:
        """About the time of a move over that of a move in a norm."""
        return self._budgets.slow_move if self._iterate.has_slow_moves else 1

    def _suits_matching(self) -> bool:
        """Say whether a few measures, with few points to an atom, must bring equal loads without limits."""
        problem, budgets = self._all_points, self._budgets
        is_plain = problem.keep is None and not problem.constraints.options and problem.outliers[1] == 0
        most_points = min(budgets.matched_points * self._search.k, budgets.most_matched)
        is_small = 2 <= len(problem.sizes) <= budgets.matched_measures and max(problem.sizes) <= most_points
        return self.is_whole and is_plain and is_small and not problem.cost.is_expensive

    def _possible_gain(self) -> float:
        """Return about the share of the cost that better atoms could save: 1, unless a matching shows less.

        A search can win back only what merging the tuples has cost, if their coupling is nearly optimal. That
        is assumed at power 2, except in a tiny problem where single tuples matter: if some are left out, or
        if most are atoms.
        """
        matched, problem = self._matched, self._all_points
        if matched is None:
            return 1.0
        gain = matched.rise / matched.cost if matched.cost > 0 else 0.0
        if matched.is_optimal and gain <= _WORTH_A_SOLVE:
            return gain
        has_few_tuples = not matched.is_optimal and _MOST_ARE_ATOMS * matched.tuples <= self._search.k
        if problem.power != 2 or (self._is_tiny and (problem.outliers[0] > 0 or has_few_tuples)):
            return 1.0
        return gain

    def _many_starts(self) -> bool:
        """Give a tiny problem as many starts as its possible gain is worth. Say whether trials are too."""
        search, budgets = self._search, self._budgets
        least, full = budgets.gain_of_starts
        share = float(np.clip((self._possible_gain() - least) / (full - least), 0, 1))
        if share == 0 or (self._has_start and search.effort < 1):
            return False
        self._patience = ceil(share * self._patience / self._slowness)
        failures = share * min(budgets.failed_starts, budgets.failed_starts_an_atom * search.k)
        if search.problem.outliers[0] > 0:
            trimmed = min(budgets.trimmed_pairs / (self._size * search.k), budgets.most_trimmed_starts)
            failures = max(failures, trimmed)
        failures *= share / self._slowness
        if failures >= 1:
            self._iterate = best_of_starts(self._iterate, search.k, failures, search.effort, search.rng)
        return True

    def _first_atoms(self, pooled: Measure, start: Points | None) -> Points:
        """Return the fixed atoms, then those of the start, of the caller's clusterer, or of swap seeding.

        Swap seeding is k-means++ with local search. It also cuts a start of over 2 k atoms down to k.
        """
        problem, k, rng = self._search.problem, self._search.k, self._search.rng
        cost, budget, keep = problem.cost, problem.outliers[0], problem.keep
        if start is None and self._search.clusterer is not None:
            centres = fit(self._search.clusterer, pooled, k, cost, budget, rng).centres
            start = centres if keep is None else joined([keep, centres])
        if start is not None and len(start) <= 2 * k:
            return start
        offered = None if start is None else start[problem.kept_count :]
        return seed_by_swaps(pooled, k, cost, budget, rng, offered, keep)

    def _set_sample_size(self, size: float) -> None:
        problem = self._search.problem
        self._sample_size = size
        self.is_whole = self._search.is_small(size)
        # Without its points of mass 0, a problem draws the same random numbers as if it never had them.
        self._all_points = _without_massless_points(problem) if self.is_whole else problem
        self._size = sum(self._all_points.sizes)
        self._is_tiny = self._size * self._search.k <= self._budgets.tiny_pairs

    def _sample_measures(self) -> Floats | None:
        """Return (m,): the measures' weights after systematic sampling, or None if all measures are used."""
        weights, budgets, rng = self._original.measure_weights, self._budgets, self._search.rng
        points_a_measure = min(budgets.points_an_atom * self._search.k, self._size / len(weights))
        most_points = budgets.most_sample_growth * self._sample_size
        count = max(budgets.least_sampled_measures, int(most_points / points_a_measure))
        if self.is_whole or count >= len(weights):
            return None
        order = rng.permutation(len(weights))
        drawn = np.searchsorted(np.cumsum(weights[order])[:-1], (rng.random() + np.arange(count)) / count)
        return np.bincount(order[drawn], minlength=len(weights)) / count

    def _sample(self, support: Points | None, size: float) -> Problem:
        """Return a sample of the sampled measures, stratified by the support if there is one."""
        if self.is_whole:
            return self._all_points
        least = self._budgets.points_an_atom * self._search.k
        return self._search.sample(support, size, least, self._sampled_measure_weights)

    def _larger_sample(self, support: Points) -> Problem:
        """Return a sample of all measures: a sixteenth of the points, but 5 to 20 times the usual size."""
        size = float(np.clip(self._size / 16, 5 * self._sample_size, 20 * self._sample_size))
        return self._search.sample(support, size, self._budgets.points_an_atom * self._search.k)


def _operations(iterate: Iterate) -> float:
    """Return about the operations of one sweep, with its share of the moves and of the selections of arcs."""
    geometry, points = iterate.problem.cost.geometry, iterate.problem.measures[0].points
    size, arcs = len(iterate.admm.mass), len(iterate.admm.flow)
    # Steps on rows of numbers are array operations, also through ``log`` and ``exp``. Otherwise the metric's
    # calls dominate, and come to about one for each arc.
    if iterate.has_slow_moves and not (geometry.has_steps and points.ndim == 2):
        return arcs * geometry.work(points)
    return size * float(20 + points[:1].size * (1 + len(iterate.support) / 50))


def _without_massless_points(problem: Problem) -> Problem:
    if all(measure.weights.all() for measure in problem.measures):
        return problem
    return problem.with_measures(
        [Measure(each.points[each.weights > 0], each.weights[each.weights > 0]) for each in problem.measures]
    )
