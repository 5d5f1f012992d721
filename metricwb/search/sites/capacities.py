"""What the search must mind where sites have capacities of their own."""

from dataclasses import replace

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, joined, positions
from metricwb.lp.constraints import Capacity, Constraints
from metricwb.lp.solution import Flows
from metricwb.lp.tolerances import LEAST_SHARE, LIMIT_ROUNDING
from metricwb.problem import Problem
from metricwb.search.sites.table import SiteTable


def is_by_site(problem: Problem) -> bool:
    """Tell whether the capacity of an atom depends on its site."""
    return problem.capacity is not None and problem.capacity.sites is not None


def roomiest_sites(problem: Problem, k: int, others: Points) -> Points:
    """Return those of the k sites of most capacity that are not among others. Together they are enough."""
    if not is_by_site(problem):
        return others[:0]
    sites = problem.cost.sites()
    best = sites[np.argsort(-problem.constraints.capacities(sites), kind="stable")[:k]]
    return joined([others[:0], best[positions(best, others) < 0]])


def needed_capacities(problem: Problem, capacities: Floats, flows: Flows) -> Floats:
    """Return what each atom takes at most from a measure, up to its capacity, in an evaluation's flows."""
    if not is_by_site(problem):
        return np.zeros(len(capacities))
    owner = np.cumsum(problem.sizes).searchsorted(flows.point, side="right")
    loads = np.zeros((len(problem.sizes), len(capacities)))
    np.add.at(loads, (owner, flows.target), flows.mass)
    units = problem.constraints.totals / np.maximum(problem.measure_weights, LEAST_SHARE)
    return np.asarray(np.minimum((loads * units[:, None]).max(axis=0), capacities))


class SiteCapacities:
    """The capacities of a table's sites. Atoms are rows of the table, and the first ``kept`` stay."""

    def __init__(self, table: SiteTable, kept: int) -> None:
        self._table, self._kept, self._rule = table, kept, table.problem.constraints
        self.amounts = self._rule.capacities(table.sites)
        # What each site can hold of the heaviest measure. One below the lower weight limit is of no use.
        low, ceiling = self.rule(np.arange(len(table.sites))).ranges(len(table.sites))
        self._room = np.minimum(ceiling.min(axis=0), self._rule.total)
        self._is_usable = self._room * (1 + LIMIT_ROUNDING) >= low

    def rule(self, atoms: Ints) -> Constraints:
        """Return the problem's rule on these atoms."""
        is_own = is_by_site(self._table.problem)
        return replace(self._rule, capacity=Capacity(self.amounts[atoms])) if is_own else self._rule

    def needed(self, atoms: Ints, flows: Flows) -> Floats:
        """Return the capacity that each atom's flows need."""
        return needed_capacities(self._table.problem, self.amounts[atoms], flows)

    def made_enough(self, atoms: Ints, settled: Ints | int | slice = slice(0)) -> Ints:
        """Return atoms that can hold all mass. Those in the ``settled`` places are the last to move.

        Each step moves an atom to a roomier site, where the capacity that is lacking costs least to add.
        """
        if not is_by_site(self._table.problem):
            return atoms
        atoms, table = atoms.copy(), self._table
        while True:
            lack = self._rule.total * (1 - LIMIT_ROUNDING / 2) - self._room[atoms].sum()
            is_unusable = ~self._is_usable[atoms]
            if lack <= 0 and not is_unusable.any():
                return atoms
            gains = self._room[:, None] - self._room[atoms]
            is_open = (gains > 0) & self._is_usable[:, None] & (is_unusable | ~is_unusable.any())
            is_open[atoms], is_open[:, : self._kept] = False, False
            if not is_open.any():  # Only rounding is lacking.
                return atoms
            others = is_open.copy()
            others[:, settled] = False
            cells = table.costs[atoms].argmin(axis=0) == np.arange(len(atoms))[:, None]
            paid = table.costs @ (cells * table.mass).astype(np.float32).T
            rise = (paid - paid[atoms].diagonal()).clip(0) + np.finfo(np.float32).tiny
            with np.errstate(divide="ignore", invalid="ignore"):
                rates = np.where(
                    others if others.any() else is_open, rise / np.minimum(gains, abs(lack) or 1), np.inf
                )
            site, place = np.unravel_index(rates.argmin(), rates.shape)
            atoms[place] = site
