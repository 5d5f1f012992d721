"""The choice of k sites of a table, when the cost of each support takes an LP.

That is so if measures must agree on the atoms' weights, or if the weights are limited. A support is an array
``atoms`` of shape (k,) that holds rows of a ``SiteTable``, and an index into it is a *slot*. The first
``table.fixed`` slots never change. An ``Evaluation`` (``local_search.py``) gives its cost, which is
approximate unless ``is_exact``. Every trial is followed by a *medoid descent*, which moves each atom to
the best site for its cell until that saves little.

1. Each start gets a medoid descent.
2. **Implicit enumeration**, if all supports can be listed. Each has a Lagrangian lower bound. The one with
   the least bound is evaluated, and its duals raise the bounds of the others. If no bound is left below the
   best cost, the search is over.
3. **Vertex substitution** (Teitz and Bart, 1968). A *swap* puts a *vacant* site, one that may take another
   atom, into a slot. Duals bound what it saves if the other atoms stay (``swap_bounds.py``): by the site's
   *gain*, the most that an atom there could save at the points' present duals, less the *loss* of removing
   the slot's atom. To *price* sites is to compute their gains, as ``openings``. *Direct* swaps are tried in
   order of that bound. If it takes too long to bound all, each site is paired only with its *donor*, the atom
   from which it would take the most mass. A *far* swap replaces an atom that is cheap to remove, and may pay
   only once the donor has moved too. With many atoms, one trial makes a *batch* of swaps that share no slot
   or donor.
4. **Multistart.** Step 3 is repeated from the other starts, and then from random changes to the best support
   (``restarts.py``), until several in a row have brought nothing. With many atoms this step is left out. A
   cover (``table.py``) is *tight* if it needs most of its atoms. Swaps seldom lead from it to another, so
   more starts are made.

``local_search`` is the loop of each step. It keeps the cheapest trial, and ends after ``patience`` failures
in a row. The budget counts evaluations. Two trials may run on threads at once, but the answer never depends
on that.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, combinations
from math import ceil, comb
from operator import attrgetter
from threading import Lock
from typing import NamedTuple, TypeVar

import numpy as np

from metricwb.base.arrays import Floats, Ints, draw
from metricwb.base.blocks import in_threads
from metricwb.base.compiled import kernel
from metricwb.search.sites.local_search import (
    Evaluation,
    confirmed,
    evaluate,
    evaluate_change,
    evaluate_exactly,
    local_search,
    medoid_step,
)
from metricwb.search.sites.restarts import Key, Restarts, as_key
from metricwb.search.sites.swap_bounds import SwapBounds
from metricwb.search.sites.table import Singles, SiteTable

# All tuned.
_TOLERANCE = 1e-4  # A trial fails unless it saves this share of the cost.
_MEDOID_STEPS = 12  # The most in one descent.
_LISTED_PAIRS = 1_000_000  # Supports are listed if their number times that of the points is at most this.
_ENUMERATION_GAP = 1e-6  # A support is ruled out if its bound is within this share of the best cost.
_PRICED_PAIRS = 2_000_000  # The most sites times points for which subproblems are solved at once.
_TINY_PAIRS = 200_000  # A table is *tiny*, and all its swaps are bounded, up to so many swaps times points.
_PRICED_AN_ATOM = 60  # The most sites for each atom.
_TRIALS_A_PRICING = 3  # If that leaves sites out, others are drawn after so many trials.
_ATOMS_A_DIRECT_SWAP = 2  # A batch has at most one swap for each so many atoms.
_ATOMS_A_FAR_SWAP = 12
_LEAST_BOUND = 1e-3  # A direct swap is tried if it could save this share of the mean cost of a cell.
_WIDE_MISS = 0.2  # A far swap misses widely if it adds this share of the mean cost of a cell.
_WIDE_MISSES = 3  # Far swaps end after so many wide misses, plus one for each success and each two atoms.
_PATIENCE = 3  # Step 3 ends after so many failures in a row, plus one for each atom.
_FAILED_STARTS = 3  # Step 4 ends after so many failures in a row,
_FAILED_STARTS_IF_TINY = 6  # or so many on a tiny table, whose local optima differ more,
_FAILED_STARTS_IF_TIGHT = 24  # or so many from a tight cover.
_MOST_RESTARTED_ATOMS = 24  # With more, batches of far swaps use the time better than step 4 does.
_THREADED_PAIRS = 10_000  # With fewer atoms times points, threads only wait for each other.

_COST = attrgetter("cost")

Item = TypeVar("Item")


class _Swaps(NamedTuple):
    """Swaps, the best first. ``potentials``, of shape (swaps, m), are those with which each site starts."""

    site: Ints
    slot: Ints
    donor: Ints
    potentials: Floats

    def take(self, rows: Ints) -> "_Swaps":
        return _Swaps(self.site[rows], self.slot[rows], self.donor[rows], self.potentials[rows])


class Interchange:
    """One search of one table, which makes about ``budget`` evaluations at most."""

    def __init__(
        self,
        table: SiteTable,
        budget: float,
        restarts: Restarts,
        rng: np.random.Generator,
        report: Callable[[float], None],
    ) -> None:
        self.table = table
        self._restarts = restarts
        self.rng = rng
        self._budget = budget
        self._report = report
        self._evaluations = 0
        self._lock = Lock()
        self._visited: set[Key] = set()

    def run(self, starts: Sequence[Ints], effort: float, may_enumerate: bool) -> Evaluation:
        """Return the best support found. ``effort`` multiplies the patience of step 4."""
        k = len(starts[0])
        descended = sorted(self.in_threads(self._from_start, starts, k), key=_COST)
        best = descended[0]
        if k == 1 or may_enumerate:
            best, is_finished = self._enumerated(best)
            if is_finished:
                return best
        waiting = descended[1:]

        def restarted(best: Evaluation) -> Evaluation | None:
            if not self.has_budget():
                return None
            if waiting:
                start = waiting.pop(0)
            else:
                start = self._from_start(self._restarts.drawn(best.atoms, self._visited))
            trial = self._swapped(start)
            return confirmed(trial) if trial.cost < best.cost else trial

        best = confirmed(self._swapped(best))
        failures = _FAILED_STARTS_IF_TINY if _is_tiny(self.table, k) else _FAILED_STARTS
        if self._is_tight_cover(best):
            failures = _FAILED_STARTS_IF_TIGHT
        patience = ceil(effort * failures) if k <= _MOST_RESTARTED_ATOMS else 0
        return local_search(
            best,
            restarted,
            tolerance=_TOLERANCE,
            patience=patience,
            most_trials=ceil(self._budget),
        )

    def has_budget(self) -> bool:
        """Report the share of the budget that is spent, and say whether any is left."""
        self._report(self._evaluations / self._budget)
        return self._evaluations < self._budget

    def in_threads(
        self, trial: Callable[[Item], Evaluation], items: Sequence[Item], k: int
    ) -> list[Evaluation]:
        """Make independent trials on supports of k atoms."""
        is_large = k * self.table.program.size >= _THREADED_PAIRS
        return in_threads(trial, items, self.table.problem.threads if is_large else 1)

    def descended(self, start: Evaluation, rival: Evaluation | None = None) -> Evaluation:
        """Make a medoid descent. It gives up if it is unlikely to beat ``rival``, or has returned to it."""
        rival_cost = np.inf if rival is None else rival.cost

        def step(old: Evaluation) -> Evaluation | None:
            self._count_evaluation()  # That of `old`.
            target = min((1 - _TOLERANCE) * old.cost, rival_cost)
            atoms = medoid_step(old, self._cell_costs_at_all_sites, target)
            if atoms is None:
                return None
            if rival is not None and as_key(atoms) == as_key(rival.atoms):
                return rival
            return evaluate_change(old, atoms, rival_cost=rival_cost)

        best = local_search(start, step, tolerance=_TOLERANCE, patience=1, most_trials=_MEDOID_STEPS)
        # Supports that pay prohibitive costs take long to solve exactly. Only the best of them is confirmed.
        return confirmed(best) if best.cost < min(rival_cost, self.table.prohibitive) else best

    def _cell_costs_at_all_sites(self, evaluation: Evaluation) -> Iterator[tuple[Ints, Floats]]:
        table, (point, slot, _) = self.table, evaluation.flows
        entries = np.zeros((len(evaluation.atoms), len(table.places)), np.float32)
        _add_cells(table.entries_by_point, point, slot, evaluation.weighted_flows.astype(np.float32), entries)
        all_sites = np.arange(len(table.places))
        return ((all_sites, table.scale * row.astype(np.float64)) for row in entries[table.fixed :])

    def _count_evaluation(self) -> None:
        with self._lock:
            self._evaluations += 1

    def _from_start(self, atoms: Ints) -> Evaluation:
        return self.descended(evaluate(self.table, self.table.with_enough_capacity(atoms)))

    def _swapped(self, start: Evaluation) -> Evaluation:
        """Do step 3. It ends early on a support through which it has passed in an earlier call."""
        k = len(start.atoms)
        trials = _SwapTrials(self, k)
        path: set[Key] = set()

        def trial_from(best: Evaluation) -> Evaluation | None:
            path.add(as_key(best.atoms))
            return None if as_key(best.atoms) in self._visited else trials(best)

        best = local_search(
            start, trial_from, tolerance=_TOLERANCE, patience=_PATIENCE + k, most_trials=ceil(self._budget)
        )
        self._visited |= path
        return best

    def _is_tight_cover(self, best: Evaluation) -> bool:
        """Say whether at least half of the movable atoms are needed, as the others alone are no cover."""
        if self.table.prohibitive == np.inf:
            return False
        slots = range(self.table.fixed, len(best.atoms))
        spare = sum(self.table.is_cover(np.delete(best.costs, slot, axis=0)) for slot in slots)
        return spare <= len(slots) / 2

    def _enumerated(self, start: Evaluation) -> tuple[Evaluation, bool]:
        """Do step 2. Also say whether every support was evaluated or ruled out within half of the budget."""
        table = self.table
        supports = _all_supports(table, len(start.atoms))
        if supports is None:
            return start, False
        bounds = np.zeros(len(supports))

        def rule_out(evaluation: Evaluation, cost: float) -> None:
            nonlocal supports, bounds
            assert supports is not None
            if len(supports):
                bounds = np.maximum(bounds, SwapBounds(table, evaluation).lower_bounds(supports))
            is_open = bounds < (1 - _ENUMERATION_GAP) * cost
            supports, bounds = supports[is_open], bounds[is_open]

        def of_least_bound(best: Evaluation) -> Evaluation | None:
            assert supports is not None
            if not len(supports):
                return None
            self._count_evaluation()
            atoms = supports[bounds.argmin()]
            trial = evaluate(table, atoms)
            rule_out(trial, best.cost)
            is_itself = (supports == atoms).all(axis=1)
            if not is_itself.any():
                return best
            bounds[is_itself] = np.inf
            if not trial.is_exact:  # Approximate duals could not rule it out.
                trial = evaluate_exactly(table, atoms)
            rule_out(trial, min(best.cost, trial.cost))
            return trial

        best = start if start.is_exact else evaluate_exactly(table, start.atoms)
        bounds[(supports == np.sort(start.atoms)).all(axis=1)] = np.inf
        rule_out(best, best.cost)
        trials = ceil(self._budget / 2)
        best = local_search(best, of_least_bound, tolerance=0.0, patience=trials, most_trials=trials)
        return best, len(supports) == 0 or best.cost == 0 or len(best.atoms) == 1


class _SwapTrials:
    """The trials of step 3. Each call tries a direct and a far batch, and returns the better result.

    The size of a batch doubles after a success, and halves after a failure. One bad swap can spoil a batch,
    so the direct swaps of a batch that has failed are tried again, in smaller ones.
    """

    def __init__(self, search: Interchange, k: int) -> None:
        self._search = search
        self._bounds_all = _is_tiny(search.table, k)
        self._largest_sizes = np.maximum([k // _ATOMS_A_DIRECT_SWAP, k // _ATOMS_A_FAR_SWAP], 1)
        self._sizes = self._largest_sizes
        self._wide_misses_left = _WIDE_MISSES + k // 2
        self._tried: set[tuple[int, int]] = set()  # Pairs of a site and a slot.
        self._tried_far: set[tuple[int, int]] = set()  # Pairs of a donor and a slot.
        self._priced_atoms = np.full(k, -1)
        self._trials_until_pricing = 0.0

    def __call__(self, best: Evaluation) -> Evaluation | None:
        if not self._search.has_budget():
            return None
        if self._trials_until_pricing <= 0 or (best.atoms != self._priced_atoms).any():
            self._price(best)
        self._trials_until_pricing -= 1
        k = len(best.atoms)
        direct = self._batch(self._direct, self._sizes[0], is_far=False)
        far = self._batch(self._far, self._sizes[1] if self._wide_misses_left > 0 else 0, is_far=True)
        if len(direct.site) == 0 and len(far.site) == 0:
            return None
        trials = self._search.in_threads(partial(self._evaluated, best), [direct, far], k)
        has_saved = np.array([trial.cost < (1 - _TOLERANCE) * best.cost for trial in trials])
        halves = [len(direct.site) // 2, len(far.site) // 2]
        self._sizes = np.clip(np.where(has_saved, 2 * self._sizes, halves), 1, self._largest_sizes)
        if not has_saved[0] and len(direct.site) > 1:
            self._tried -= set(zip(direct.site.tolist(), direct.slot.tolist(), strict=True))
        if has_saved.any() and self._bounds_all:
            self._tried.clear()  # Among so few points, one swap changes what all others save.
        if has_saved[1]:
            self._wide_misses_left += 1
            self._tried_far.clear()
        elif trials[1].cost - best.cost > len(far.site) * _WIDE_MISS * best.cost / k:
            self._wide_misses_left -= 1
        return min(trials, key=_COST)

    def _price(self, best: Evaluation) -> None:
        """List the direct and the far swaps of all vacant sites, or of a random sample of them."""
        table, rng, k = self._search.table, self._search.rng, len(best.atoms)
        vacant = rng.permutation(np.flatnonzero(table.vacancies(best.atoms) > 0))
        count = np.clip(_PRICED_PAIRS // table.program.size, 2 * k, _PRICED_AN_ATOM * k)
        sites = vacant if self._bounds_all else vacant[:count]
        bounds = SwapBounds(table, best)
        loss = bounds.loss
        added = bounds.openings(sites)

        if self._bounds_all:
            site, donor = np.repeat(sites, k - table.fixed), np.repeat(added.donor, k - table.fixed)
            slot = np.tile(np.arange(table.fixed, k), len(sites))
        else:
            site, donor, slot = sites, added.donor, np.maximum(added.donor, table.fixed)
        substituted = bounds.openings(site, slot)
        most_saved = substituted.gain - loss[slot]
        order = np.argsort(-most_saved, kind="stable")
        order = order[most_saved[order] > _LEAST_BOUND * best.cost / k]
        self._direct = _Swaps(site, slot, donor, substituted.potentials).take(order)

        # A far swap draws its slot from those of least loss, with odds of 1 over the rank.
        by_loss = table.fixed + np.argsort(loss[table.fixed :], kind="stable")[: 3 + k // 4]
        slot = by_loss[draw(1 / np.arange(1, len(by_loss) + 1), len(sites), rng)]
        # Afterwards the donor and its neighbours move too, which saves about the gain once more.
        order = np.argsort(loss[slot] - 2 * added.gain, kind="stable")
        order = order[slot[order] != added.donor[order]]
        self._far = _Swaps(sites, slot, added.donor, added.potentials).take(order)

        self._priced_atoms = best.atoms
        self._trials_until_pricing = _TRIALS_A_PRICING if len(sites) < len(vacant) else np.inf

    def _batch(self, swaps: _Swaps, size: int, is_far: bool) -> _Swaps:
        """Return the first swaps that are untried and share no slot or donor, and mark them as tried."""
        rows: list[int] = []
        busy: set[int] = set()
        listed = zip(swaps.site.tolist(), swaps.slot.tolist(), swaps.donor.tolist(), strict=True)
        for row, (site, slot, donor) in enumerate(listed):
            if len(rows) == size:
                break
            is_tried = (site, slot) in self._tried or (is_far and (donor, slot) in self._tried_far)
            if is_tried or slot in busy or donor in busy:
                continue
            rows.append(row)
            busy |= {slot, donor}
            self._tried.add((site, slot))
            if is_far:
                self._tried_far.add((donor, slot))
        return swaps.take(np.array(rows, dtype=np.int64))

    def _evaluated(self, best: Evaluation, batch: _Swaps) -> Evaluation:
        if len(batch.site) == 0:
            return best
        atoms, potentials = best.atoms.copy(), best.potentials.copy()
        atoms[batch.slot] = batch.site
        potentials[:, batch.slot] = batch.potentials.T
        atoms = self._search.table.with_enough_capacity(atoms, moved_last=batch.slot)
        return self._search.descended(evaluate_change(best, atoms, potentials, best.cost), rival=best)


@kernel
def _add_cells(entries_by_point: Singles, point: Ints, slot: Ints, flow: Singles, totals: Singles) -> None:
    """Add each flow times its point's costs to the row of its slot in ``totals``, which is (k, sites)."""
    for arc in range(len(point)):
        total, entries, mass = totals[slot[arc]], entries_by_point[point[arc]], flow[arc]
        for site in range(len(total)):
            total[site] += mass * entries[site]


def _is_tiny(table: SiteTable, k: int) -> bool:
    return table.entries.size * (k - table.fixed) <= _TINY_PAIRS


def _all_supports(table: SiteTable, k: int) -> Ints | None:
    """Return (supports, k): all that can hold the mass, each in rising order. None if they are too many."""
    fixed = np.arange(table.fixed)
    free = k - len(fixed)
    choices = np.repeat(np.arange(len(table.places)), table.vacancies(fixed).clip(0, free))
    count = comb(len(choices), free)
    if k > 1 and count * table.program.size > _LISTED_PAIRS:
        return None
    chosen = np.fromiter(chain.from_iterable(combinations(choices.tolist(), free)), np.int64, count * free)
    supports = np.hstack([np.tile(fixed, (count, 1)), chosen.reshape(count, free)])
    if table.most_atoms.max() > 1:
        supports = np.unique(supports, axis=0)
    return supports[table.can_hold(supports)]
