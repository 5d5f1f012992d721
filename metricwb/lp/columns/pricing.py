"""One pass over every atom and point, which prices the atoms and remembers the most promising arcs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.compiled import kernel
from metricwb.lp.pooled import PooledPoints

_MOST_LISTED = 1 << 21  # Tuned: the most arcs that a pass remembers for the atoms.


@dataclass(frozen=True, eq=False)
class Columns:
    """Pairs of an atom and a row of the pool, with their costs."""

    atoms: Ints
    rows: Ints
    costs: Floats

    @classmethod
    def all_of(cls, pool: PooledPoints, support: Points, atoms: Ints) -> "Columns":
        """Join each of these atoms to every row."""
        rows = np.arange(len(pool))
        return cls(np.repeat(atoms, len(pool)), np.tile(rows, len(atoms)), pool.costs(support[atoms]).ravel())

    def __len__(self) -> int:
        return len(self.atoms)

    def __getitem__(self, chosen: NDArray[np.int64 | np.bool_]) -> "Columns":
        return Columns(self.atoms[chosen], self.rows[chosen], self.costs[chosen])

    def __add__(self, other: "Columns") -> "Columns":
        return Columns(
            np.r_[self.atoms, other.atoms], np.r_[self.rows, other.rows], np.r_[self.costs, other.costs]
        )

    def keys(self) -> Ints:
        """Return one number an arc, equal only for the same pair."""
        return (self.atoms.astype(np.int64, copy=False) << 32) + self.rows

    def distinct(self) -> "Columns":
        return self[np.unique(self.keys(), return_index=True)[1]]


@dataclass(frozen=True, eq=False)
class Scan:
    """What a pass found, for given values on the rows.

    Attributes:
        margins: For each atom and measure, the least ``cost - value``. An atom's price is their sum.
        room: How far each row's value can rise before any price falls below the least one.
        of_atoms: For each atom and measure, the best few rows, best first. -1 pads a short measure.
        of_rows: For each row, the best few atoms, best first.
    """

    margins: Floats
    room: Floats
    of_atoms: tuple[Ints, Floats]
    of_rows: tuple[Ints, Floats]

    @cached_property
    def prices(self) -> Floats:
        prices: Floats = self.margins.sum(axis=1)
        return prices

    def atom_arcs(self, atoms: Ints, depth: int | None = None) -> Columns:
        """Return the best arcs of these atoms, in every measure."""
        rows, costs = self.of_atoms[0][atoms, :, :depth], self.of_atoms[1][atoms, :, :depth]
        real = rows >= 0
        return Columns(np.broadcast_to(atoms[:, None, None], rows.shape)[real], rows[real], costs[real])

    def row_arcs(self) -> Columns:
        """Return the best arcs of every row."""
        atoms, costs = self.of_rows
        real = atoms >= 0
        return Columns(atoms[real], np.nonzero(real)[0], costs[real])


def scan(pool: PooledPoints, support: Points, values: Floats, depth: int) -> Scan:
    """Price every atom, keeping ``depth`` arcs for each row, and up to as many an atom and measure."""
    affordable = max(1, _MOST_LISTED // (len(support) * pool.measure_count))
    shape = (len(support), pool.measure_count, min(depth, affordable))
    margins, rows, row_costs = np.full(shape, np.inf), np.full(shape, -1), np.zeros(shape)
    reduced = np.full((len(pool), depth), np.inf)
    atoms, atom_costs = np.full(reduced.shape, -1), np.zeros(reduced.shape)
    for part, costs in pool.cost_blocks(support):
        _best_rows(costs, values, pool.bounds, margins[part], rows[part], row_costs[part])
        _best_atoms(costs, values, pool.bounds, margins[part], part.start, reduced, atoms, atom_costs)
    least = margins[:, :, 0].copy()
    room = np.maximum(reduced[:, 0] - least.mean(axis=1).min(), 0)
    return Scan(least, room, (rows, row_costs), (atoms, atom_costs))


def prices(pool: PooledPoints, sites: Points, values: Floats) -> Floats:
    """Return only the price of each site."""
    found = np.empty(len(sites))
    for part, costs in pool.cost_blocks(sites):
        costs -= values
        found[part] = np.minimum.reduceat(costs, pool.bounds[:-1], axis=1).sum(axis=1)
    return found


@kernel
def _insert(keys: Floats, names: Ints, costs: Floats, key: float, name: int, cost: float) -> None:
    place = len(keys) - 1
    while place > 0 and key < keys[place - 1]:
        keys[place], names[place], costs[place] = keys[place - 1], names[place - 1], costs[place - 1]
        place -= 1
    keys[place], names[place], costs[place] = key, name, cost


@kernel
def _best_rows(
    costs: Floats, values: Floats, bounds: Ints, margins: Floats, rows: Ints, kept: Floats
) -> None:
    for s in range(len(costs)):
        for j in range(len(bounds) - 1):
            worst = np.inf
            for i in range(bounds[j], bounds[j + 1]):
                if costs[s, i] - values[i] < worst:
                    _insert(margins[s, j], rows[s, j], kept[s, j], costs[s, i] - values[i], i, costs[s, i])
                    worst = margins[s, j, -1]


@kernel
def _best_atoms(
    costs: Floats,
    values: Floats,
    bounds: Ints,
    margins: Floats,
    first: int,
    reduced: Floats,
    atoms: Ints,
    kept: Floats,
) -> None:
    worst = reduced[:, -1].copy()
    for s in range(len(costs)):
        # Spreading an atom's price evenly over the measures gives potentials that sum to 0.
        spread = margins[s, :, 0].mean()
        for j in range(len(bounds) - 1):
            potential = margins[s, j, 0] - spread
            for i in range(bounds[j], bounds[j + 1]):
                key = costs[s, i] - values[i] - potential
                if key < worst[i]:
                    _insert(reduced[i], atoms[i], kept[i], key, first + s, costs[s, i])
                    worst[i] = reduced[i, -1]
