"""New starts for a search among sites: random changes to a support, which are repaired to give covers.

A support is an array ``atoms`` of shape (k,) that holds rows of a ``SiteTable``. Its first ``table.fixed``
entries never change. It is a *cover* if all mass but the outliers can reach an atom below the table's
prohibitive cost. Where no cost is prohibitive, every support is one. A support that is no cover is seldom
worth its LP, so a start is the first of these that is a cover:

1. The support with a few atoms moved to random sites.
2. Those new atoms, with the others placed by the p-median search on the pooled points (``p_median.py``). That
   finds cheap covers if there are many.
3. The results of row weighting local search from there (``cover.py``). That finds covers if there are few.

Steps 2 and 3 solve no LP, and skip the supports that the caller has already *visited*. If all steps fail, the
start is no cover.
"""

from collections.abc import Callable, Container
from functools import cached_property
from typing import TypeAlias

import numpy as np

from metricwb.base.arrays import Ints
from metricwb.search.sites.cover import Groups, merged_groups, nearby_covers
from metricwb.search.sites.table import SiteTable

_MOST_CHANGED = 3  # Tuned: the atoms that step 1 moves.

#: A support without regard to the order of its atoms.
Key: TypeAlias = tuple[int, ...]
#: Takes a support and a count. Returns good p-medians of the pooled points that keep so many first atoms.
Medians: TypeAlias = Callable[[Ints, int], Ints]


def as_key(atoms: Ints) -> Key:
    return tuple(sorted(atoms.tolist()))


class Restarts:
    """The starts on one table. ``medians`` is the search of step 2, and ``effort`` is that of step 3."""

    def __init__(self, table: SiteTable, medians: Medians, effort: float, rng: np.random.Generator) -> None:
        self._table = table
        self._medians = medians
        self._effort = effort
        self._rng = rng

    def drawn(self, atoms: Ints, visited: Container[Key]) -> Ints:
        """Return a new start from this support."""
        table, rng, fixed = self._table, self._rng, self._table.fixed
        slots = rng.permutation(np.arange(fixed, len(atoms)))
        sites = rng.permutation(np.flatnonzero(table.vacancies(atoms) > 0))
        count = min(len(slots), len(sites), int(rng.integers(1, _MOST_CHANGED + 1)))
        start = atoms.copy()
        start[slots[:count]] = sites[:count]
        # Both searches need distinct sites.
        if table.is_cover(table.costs(start)) or len(np.unique(start)) < len(start):
            return start
        if count < len(slots):
            medians = self._medians(np.append(start[:fixed], start[slots]), fixed + count)
            if as_key(medians) not in visited:
                start = medians
                if table.is_cover(table.costs(start)):
                    return start
        covers = nearby_covers(table.problem, self._groups, len(table.places), start, self._effort, rng)
        return next((cover for cover in covers if as_key(cover) not in visited), start)

    @cached_property
    def _groups(self) -> Groups:
        table, program = self._table, self._table.program
        has_mass = program.mass > 0
        allowed = np.packbits(table.entries_by_point <= table.prohibitive / table.scale, axis=1)
        return merged_groups([Groups(program.owner[has_mass], allowed[has_mass], program.mass[has_mass])])
