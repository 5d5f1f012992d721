"""Local search: let a candidate take the place of the centre that it replaces best."""

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, draw, joined
from metricwb.base.compiled import kernel
from metricwb.clustering.assignment import Nearest, Task
from metricwb.clustering.seeding import sampling_odds

_SWEEP_PAIRS = 1 << 18  # Tuned: up to this many candidate-point pairs, every candidate is tried.
MOST_HELD = 4_000_000  # Tuned: up to this many costs of centres and points are held in a table.
_SWEEPS = 20  # Tuned: the most passes over all candidates.
_BATCH = 16  # Tuned: the candidates that are drawn at a time.
_LEAVERS = 3  # Tuned: the most centres that one candidate tries to replace.
_GAIN = 1e-9  # A limit of correctness: a smaller relative gain may be rounding, and swaps could then cycle.


def swap(task: Task, centres: Points, trials: int, rng: np.random.Generator) -> Points:
    """Return centres that cost no more.

    A small task tries every permitted atom until no swap helps. A large one tries ``trials`` points, drawn
    as seeds are. No table of all pairs is held.
    """
    pool = task.cost.sites() if task.cost.has_sites else task.points
    search = SwapSearch(task, centres)
    if len(pool) * len(task.points) <= _SWEEP_PAIRS:
        for _ in range(_SWEEPS):
            if not search.offer(pool[rng.permutation(len(pool))]):
                break
    else:
        for _ in range(0, trials, _BATCH):
            if not (odds := sampling_odds(task, search.near.costs)).any():
                break
            search.offer(task.atoms_at(np.unique(draw(odds, _BATCH, rng))))
    return search.centres


class SwapSearch:
    """Centres, with each point's two nearest. The first ``fixed`` stay.

    A swap is priced with each point's cost capped at a level, which stands for leaving it out. At the
    level of the present outliers that price is a lower bound on the change, so it loses no swap.
    """

    def __init__(self, task: Task, centres: Points, fixed: int = 0) -> None:
        self.task, self.centres, self._fixed = task, centres, fixed
        self._table = (
            task.cost(centres, task.points) if len(centres) * len(task.points) <= MOST_HELD else None
        )
        self.near = self._nearest(slice(None))

    def offer(self, candidates: Points, level: float | None = None) -> bool:
        """Make every swap that lowers the cost, in turn. Say whether there was one.

        The cost is that capped at ``level`` if one is given, and else that of the mass that is kept.
        """
        task, near, has_swapped = self.task, self.near, False
        is_stale = True
        for index, row in enumerate(task.rows(candidates)):
            if is_stale:
                cap = task.ceiling(near.costs) if level is None else level
                best, second = np.minimum(near.costs, cap), np.minimum(near.second_costs, cap)
                total, is_stale = task.total(near.costs) if level is None else 0.0, False
            profits = swap_profits(row[None], task.weights, near.labels, best, second, len(self.centres))[0]
            if profits[self._fixed :].max() <= _GAIN * total:
                continue
            for leaving in self._fixed + np.argsort(-profits[self._fixed :], kind="stable")[:_LEAVERS]:
                if profits[leaving] > _GAIN * total and (
                    level is not None or self._saves(row, leaving, total)
                ):
                    self._swap(int(leaving), candidates[index : index + 1], row)
                    has_swapped = is_stale = True
                    break
        return has_swapped

    def _saves(self, row: Floats, leaving: int, total: float) -> bool:
        without = np.where(self.near.labels == leaving, self.near.second_costs, self.near.costs)
        return self.task.total(np.minimum(row, without)) < total * (1 - _GAIN)

    def _swap(self, leaving: int, centre: Points, row: Floats) -> None:
        self.centres = joined([self.centres[:leaving], centre, self.centres[leaving + 1 :]])
        if self._table is not None:
            self._table[leaving] = row
        orphans = np.flatnonzero((self.near.labels == leaving) | (self.near.second_labels == leaving))
        self.near.offer(row[None], leaving)
        self.near.overwrite(orphans, self._nearest(orphans))

    def _nearest(self, rows: Ints | slice) -> Nearest:
        if self._table is None:
            return Nearest.among(self.centres, self.task.points[rows], self.task.cost)
        table = np.ascontiguousarray(self._table[:, rows])
        near = Nearest.none(table.shape[1])
        near.offer(table, 0)
        return near


@kernel
def swap_profits(
    costs: Floats, weights: Floats, labels: Ints, best: Floats, second: Floats, k: int
) -> Floats:
    """Return what each new centre, given by its row of costs, saves in the place of each of the ``k``."""
    profits = np.zeros((len(costs), k))
    for s in range(len(costs)):
        row, own, gain = costs[s], profits[s], 0.0
        for i in range(len(row)):
            gain += weights[i] * max(best[i] - row[i], 0.0)
            own[labels[i]] -= weights[i] * max(min(row[i], second[i]) - best[i], 0.0)
        for leaving in range(k):
            own[leaving] += gain
    return profits
