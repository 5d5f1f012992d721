"""The search among a table's sites when measures must agree or weights are limited: every move is weighed."""

from collections.abc import Callable, Sequence
from functools import partial
from threading import Lock
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints, draw
from metricwb.base.blocks import in_threads
from metricwb.base.compiled import kernel
from metricwb.search.sites.capacities import SiteCapacities
from metricwb.search.sites.evaluator import Evaluation, Evaluator
from metricwb.search.sites.subproblem import Subproblem
from metricwb.search.sites.swaps import Singles
from metricwb.search.sites.table import SiteTable

# Tuned.
_MEDOID_ROUNDS = 12
_EXACT_SAVING, _ROUGH_SAVING = 1e-6, 1e-4  # Smaller shares of the cost are not worth a move.
_PRICED_PAIRS = 2_000_000  # Sites times points in one pricing.
_TRIES = 8  # Swaps that may fail before a descent ends.
_ATOMS_A_SHIFT, _ATOMS_A_JUMP = 2, 12  # A batch holds up to one swap for each so many atoms.
_PATIENCE = 0.15  # A rough search ends when this share of its budget has brought nothing.
_FAILURES_A_PRICING = 3
_LEAST_SHIFT = 1e-3  # The share of a cluster's cost that a shift must promise.
_WIDE_MISS = 0.2  # A trial that adds this share of a cluster's cost is not worth following up.
_FEWEST_MISSES, _MISSED_SHARE = (
    3,
    0.06,
)  # Jumps end once so many, and this share of the budget, missed widely.
_MOST_KICKED_ATOMS = 24  # With more, the batches use the budget better than random changes do.
_RESTART_SHARE = 0.25  # Of the kicks.
_LAST_DESCENT = 0.25  # The share of the budget that kicks leave over.


class Choice(NamedTuple):
    """Rows of the table, none more often than it may hold an atom, and their weights."""

    atoms: Ints
    evaluation: Evaluation


class _Swaps(NamedTuple):
    """Swaps in order of promise. ``profit`` bounds what each saves; ``donor`` is the atom it relieves."""

    site: Ints
    slot: Ints
    donor: Ints
    profit: Floats
    potentials: Floats


class Exchange:
    """One search. Its budget counts the supports that it weighs."""

    def __init__(
        self, table: SiteTable, kept: int, exact: bool, budget: float, rng: np.random.Generator
    ) -> None:
        self._table, self._kept, self._budget, self._rng = table, kept, budget, rng
        self._by_point = np.ascontiguousarray(table.costs.T)
        self._evaluator, self._capacities = Evaluator(table.problem, exact), SiteCapacities(table, kept)
        self._saving = _EXACT_SAVING if exact else _ROUGH_SAVING
        self._known: dict[tuple[int, ...], Choice] = {}
        self._most_atoms = table.problem.most_atoms(table.sites)
        self._spent, self._lock = 0, Lock()

    def run(self, starts: Sequence[Ints], report: Callable[[float], None]) -> Choice:
        """Descend from these starts, and then from random changes to the best."""
        exact, threads = self._evaluator.exact, self._table.problem.threads
        settled = in_threads(self._started, starts, 1 if exact else threads)
        best = min(settled, key=_cost)
        if exact:
            best = min((self._descended(start, _TRIES) for start in settled), key=_cost)
        else:
            best = self._by_batches(best, report)
            if not 1 < len(best.atoms) <= _MOST_KICKED_ATOMS:
                return best
        swaps = (len(best.atoms) - self._kept) * len(self._vacant(best.atoms))
        for _ in range(min(int(self._budget / 4), 2 * swaps)):
            if self._spent > (1 - _LAST_DESCENT) * self._budget or _cost(best) == 0:
                break
            report(self._spent / self._budget)
            if exact:
                trial = self._descended(self._started(self._kicked(best)), _TRIES // 2)
            else:
                trial = min(
                    in_threads(self._started, [self._kicked(best) for _ in range(2)], threads), key=_cost
                )
                if _cost(trial) < (1 + _WIDE_MISS / len(best.atoms)) * _cost(best):
                    trial = self._by_batches(trial, report, jumps=False)
            best = min(best, trial, key=_cost)
        return self._descended(best, int(_LAST_DESCENT * self._budget)) if exact else best

    def _vacancies(self, atoms: Ints) -> Ints:
        """Return how many more atoms each row of the table may hold."""
        return self._most_atoms - np.bincount(atoms, minlength=len(self._most_atoms))

    def _vacant(self, atoms: Ints) -> Ints:
        return np.flatnonzero(self._vacancies(atoms) > 0)

    def _kicked(self, choice: Choice) -> Ints:
        """Replace a few atoms, or all that may move, by random sites."""
        atoms, rng = choice.atoms.copy(), self._rng
        free = self._kept + rng.permutation(len(atoms) - self._kept)
        closed = rng.permutation(self._vacant(atoms))
        count = min(
            len(free), len(closed), len(free) if rng.random() < _RESTART_SHARE else rng.integers(1, 4)
        )
        atoms[free[:count]] = closed[:count]
        return atoms

    def _descended(self, choice: Choice, tries: int) -> Choice:
        """Swap until none of the ``tries`` most promising swaps that are not yet weighed helps."""
        while choice.evaluation.cost > 0:
            swaps, goal = self._swaps(choice), (1 - self._saving) * choice.evaluation.cost
            limit, promising = self._spent + tries, swaps.profit > choice.evaluation.cost - goal
            for slot, site in zip(swaps.slot[promising], swaps.site[promising], strict=True):
                atoms = choice.atoms.copy()
                atoms[slot] = site
                atoms = self._capacities.made_enough(atoms, slot)
                if (
                    trial := self._evaluated(atoms, ceiling=goal)
                ).evaluation.cost < goal or self._spent >= limit:
                    break
            else:
                break
            if trial.evaluation.cost >= goal:
                break
            choice = self._settled(trial)
        return choice

    def _by_batches(self, best: Choice, report: Callable[[float], None], jumps: bool = True) -> Choice:
        """Try two batches of swaps at a time, and judge each once its atoms have moved to their medoids.

        One batch shifts atoms within their clusters, and one moves atoms of little use far away.
        """
        most = np.maximum(len(best.atoms) // np.array([_ATOMS_A_SHIFT, _ATOMS_A_JUMP]), 1)
        if len(best.atoms) == 1:
            return best
        sizes, failures, swaps = most, 0, None
        misses_left = jumps * max(_FEWEST_MISSES, _MISSED_SHARE * self._budget)
        tried: set[int] = set()
        while self._spent < self._budget and best.evaluation.cost > 0 and failures < _PATIENCE * self._budget:
            report(self._spent / self._budget)
            if swaps is None or failures % _FAILURES_A_PRICING == 0:
                swaps, least = self._swaps(best), _LEAST_SHIFT * best.evaluation.cost / len(best.atoms)
            is_shift = swaps.slot == swaps.donor
            kinds = is_shift & (swaps.profit > least), ~is_shift & (misses_left > 0)
            batches = [_batch(swaps, kind, size, tried) for kind, size in zip(kinds, sizes, strict=True)]
            if not any(map(len, batches)):
                break
            trials = in_threads(partial(self._tried, best, swaps), batches, self._table.problem.threads)
            helped = np.array([_cost(trial) < (1 - self._saving / 4) * _cost(best) for trial in trials])
            sizes, failures = np.clip(np.where(helped, 2 * sizes, sizes // 2), 1, most), failures + 1
            excess = (_cost(trials[1]) / _cost(best) - 1) * len(best.atoms) / max(len(batches[1]), 1)
            misses_left += 1 if helped[1] else -int(excess > _WIDE_MISS)
            if helped.any():
                best, failures = min(trials, key=_cost), 0
                tried = {mark for mark in tried if mark >= 0} if helped[1] else tried
        return best

    def _tried(self, old: Choice, swaps: _Swaps, batch: Ints) -> Choice:
        if not len(batch):
            return old
        atoms, potentials, slots = old.atoms.copy(), old.evaluation.potentials.copy(), swaps.slot[batch]
        atoms[slots], potentials[:, slots] = swaps.site[batch], swaps.potentials[batch].T
        atoms = self._capacities.made_enough(atoms, slots)
        self._count()
        given = self._table.rows(atoms), old.evaluation, potentials, np.flatnonzero(atoms != old.atoms)
        evaluation = self._evaluator.evaluate(*given, rule=self._capacities.rule(atoms))
        return self._settled(Choice(atoms, evaluation), old.evaluation.cost)

    def _swaps(self, choice: Choice) -> _Swaps:
        """Price every swap, or else each site of a sample against its donor and the least useful atoms."""
        costs, k, kept = self._table.costs, len(choice.atoms), self._kept
        sites = self._vacant(choice.atoms)
        subproblem, room = (
            Subproblem(self._evaluator, choice.evaluation, self._capacities.rule(choice.atoms)),
            max(_PRICED_PAIRS // costs.shape[1], 2 * k),
        )
        price = partial(subproblem.solve, costs, self._capacities.amounts)
        if k == 1 or not len(sites):  # A lone atom has no rival, so its loss bounds nothing.
            slots = np.zeros(len(sites), np.int64)
            return _Swaps(sites, slots, slots, np.full(len(sites), np.inf), np.empty((len(sites), 0)))
        if self._evaluator.exact and len(sites) * (k - kept) <= room:
            site, slot = np.repeat(sites, k - kept), np.tile(np.arange(kept, k), len(sites))
            gain, potentials, donor = price(site, slot)
        else:
            sites = self._rng.permutation(sites)[:room]
            far = price(sites, np.full(len(sites), -1))
            donors = np.maximum(far.donor, kept)
            near = price(sites, donors)
            idle = kept + np.argsort(subproblem.loss[kept:], kind="stable")[: 3 + k // 4]
            slot = np.append(donors, idle[draw(1 / np.arange(1, len(idle) + 1), len(sites), self._rng)])
            site, donor = np.tile(sites, 2), np.tile(far.donor, 2)
            gain, potentials = np.append(near.gain, far.gain), np.vstack([near.potentials, far.potentials])
        profit = gain - subproblem.loss[slot]
        if not self._evaluator.exact:
            # A jump's profit leaves out what the neighbours save by moving, which is about the gain again.
            profit += np.where(slot == donor, 0.0, gain)
        order = np.argsort(-profit, kind="stable")
        return _Swaps(site[order], slot[order], donor[order], profit[order], potentials[order])

    def _started(self, atoms: Ints) -> Choice:
        return self._settled(self._evaluated(self._capacities.made_enough(atoms)))

    def _settled(self, choice: Choice, goal: float = np.inf) -> Choice:
        """Move each atom to the medoid of its mass, until that saves little or ``goal`` is too far."""
        for left in range(_MEDOID_ROUNDS, 0, -1):
            point, atom, mass = choice.evaluation.flows
            order = np.argsort(atom, kind="stable")
            ends = np.searchsorted(atom[order], np.arange(len(choice.atoms) + 1))
            atoms, cost = choice.atoms.copy(), choice.evaluation.cost
            room = self._capacities.amounts, self._capacities.needed(atoms, choice.evaluation.flows)
            saving = _move_to_medoids(
                self._by_point,
                point[order],
                mass[order],
                ends,
                self._kept,
                *room,
                self._vacancies(atoms),
                atoms,
            )
            atoms = self._capacities.made_enough(atoms)
            if saving <= self._saving * cost or cost - min(left, 4) * saving > goal:
                break
            if (moved := self._evaluated(atoms, choice)).evaluation.cost >= cost:
                break
            choice = moved
        return choice

    def _evaluated(self, atoms: Ints, before: Choice | None = None, ceiling: float = np.inf) -> Choice:
        """Weigh atoms, which may be those of ``before`` in new places. Exact answers are remembered."""
        if (key := tuple(sorted(atoms.tolist()))) in self._known:
            return self._known[key]
        self._count()
        evaluator, costs, rule = self._evaluator, self._table.rows(atoms), self._capacities.rule(atoms)
        if before is None or evaluator.exact:
            choice = Choice(atoms, evaluator.evaluate(costs, ceiling=ceiling, rule=rule))
        else:
            choice = Choice(atoms, evaluator.moved(before.evaluation, costs, rule))
        if evaluator.exact:
            choice = self._known[key] = Choice(atoms, choice.evaluation._replace(admm=None))
        return choice

    def _count(self) -> None:
        with self._lock:
            self._spent += 1


def _cost(choice: Choice) -> float:
    return choice.evaluation.cost


def _batch(swaps: _Swaps, allowed: Ints, size: int, tried: set[int]) -> Ints:
    """Choose promising swaps that share no atom, and mark their sites and their pairs of atoms as tried."""
    chosen: list[int] = []
    busy: set[int] = set()
    for row in np.flatnonzero(allowed).tolist():
        site, slot, donor = int(swaps.site[row]), int(swaps.slot[row]), int(swaps.donor[row])
        marks = {site} if slot == donor else {site, ~(slot << 32 | donor)}
        if not {slot, donor} & busy and not marks & tried:
            chosen.append(row)
            busy |= {slot, donor}
            tried |= marks
            if len(chosen) == size:
                break
    return np.array(chosen, dtype=np.int64)


@kernel
def _move_to_medoids(
    by_point: Singles,
    point: Ints,
    mass: Floats,
    ends: Ints,
    kept: int,
    capacities: Floats,
    needed: Floats,
    vacancies: Ints,
    atoms: Ints,
) -> float:
    """Move each atom to the vacant site that can hold its flows and serves them best. Return the saving."""
    total, saving = np.empty(by_point.shape[1]), 0.0
    for s in range(kept, len(atoms)):
        total[:] = 0.0
        for flow in range(ends[s], ends[s + 1]):
            row, moved = by_point[point[flow]], mass[flow]
            for site in range(len(row)):
                total[site] += moved * row[site]
        best = atoms[s]
        for site in range(len(total)):
            if total[site] < total[best] and vacancies[site] > 0 and capacities[site] >= needed[s]:
                best = site
        saving += total[atoms[s]] - total[best]
        vacancies[atoms[s]] += 1
        vacancies[best] -= 1
        atoms[s] = best
    return saving
