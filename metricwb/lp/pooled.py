"""The pooled view of the outlier LP: the points of all measures as the rows of one list.

The rows ``bounds[j]:bounds[j + 1]`` are the points of measure j that have mass, followed by its *dummy point*
if ``outliers[1] > 0``. A dummy point has the mass ``outliers[1]``, reaches every atom at no cost, and may not
be left out. So on the rows only the budget ``z1 = outliers[0]`` is left: each measure drops that much mass,
and all its other mass goes to atoms.

The view does not depend on the support. Its costs include the measures' weights ``lam``::

    costs[s, i] = lam[measure of row i] * cost(atom s, point of row i)

so the objective is the plain sum of flow times cost. *Point duals* ``u``, of the shape (rows,), are the
duals of the rows' masses, in the same units.

The rows add to the dual value the *trimmed sum* of ``u``: the sum of mass times ``u``, after each measure has
dropped the mass z1 of highest ``u``. A measure's *level* is the highest ``u`` among its points that keep any
mass. The other term of the dual value, that of the atoms, cannot fall when ``u`` falls
(``lp/certificate.py``).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.blocks import Blocks
from metricwb.lp.trimming import Trimmed, trim

_BLOCK_PAIRS = 1 << 19  # Tuned: the costs that are computed at once.


class PairCosts(Protocol):
    """The costs of a unit of flow between any atoms and points."""

    def __call__(self, atoms: Points, points: Points, out: Floats | None = None, /) -> Floats:
        """Return (atoms, points), in ``out`` if it is given, and else in a new array."""


@dataclass(frozen=True, eq=False)
class PooledPoints:
    """The rows of a program.

    Attributes:
        blocks: All points of the program, those without mass included.
        mass: (rows,) Positive.
        source: (rows,) Each row's number among all points of the program, or -1 for a dummy point.
        bounds: (m + 1,) Where each measure's rows begin.
        measure_weights: (m,) ``lam``.
        outliers: The budgets ``(z1, z2)``.
        cost: The costs without ``lam``.
    """

    blocks: Blocks
    mass: Floats
    source: Ints
    bounds: Ints
    measure_weights: Floats
    outliers: tuple[float, float]
    cost: PairCosts

    @classmethod
    def of(
        cls,
        blocks: Blocks,
        mass: Floats,
        bounds: Ints,
        measure_weights: Floats,
        outliers: tuple[float, float],
        cost: PairCosts,
    ) -> "PooledPoints":
        """Pool the points of a program, given the masses and the bounds of all of them."""
        source = np.flatnonzero(mass)
        row_mass = mass[source]
        row_bounds = np.searchsorted(source, bounds)
        if outliers[1] > 0:
            source = np.insert(source, row_bounds[1:], -1)
            row_mass = np.insert(row_mass, row_bounds[1:], outliers[1])
            row_bounds += np.arange(len(bounds))
        return cls(blocks, row_mass, source, row_bounds, measure_weights, outliers, cost)

    def __len__(self) -> int:
        return len(self.mass)

    @property
    def measure_count(self) -> int:
        return len(self.bounds) - 1

    @property
    def atom_mass(self) -> float:
        """The total weight of the atoms."""
        return 1 - self.outliers[0] + self.outliers[1]

    @cached_property
    def owner(self) -> Ints:
        """(rows,) The measure of each row."""
        return np.repeat(np.arange(self.measure_count), np.diff(self.bounds))

    @cached_property
    def is_dummy(self) -> NDArray[np.bool_]:
        """(rows,) Which rows are dummy points."""
        return self.source < 0

    @cached_property
    def factor(self) -> Floats:
        """(rows,) What multiplies each row's costs: its measure's weight, or 0 for a dummy point."""
        return np.where(self.is_dummy, 0.0, self.measure_weights[self.owner])

    @cached_property
    def points(self) -> Points:
        """The point of each row. A dummy point repeats its measure's first, so that a metric accepts it."""
        numbers = np.where(self.is_dummy, self.source[self.bounds[self.owner]], self.source)
        everything: Points = self.blocks.fold(lambda block: block.points, np.concatenate)
        return everything[numbers]

    def costs(self, atoms: Points) -> Floats:
        """Return (atoms, rows): the costs, with the measures' weights."""
        costs = self.cost(atoms, self.points)
        costs *= self.factor
        return costs

    def cost_blocks(self, atoms: Points) -> Iterator[tuple[slice, Floats]]:
        """Yield the costs a few atoms at a time, so that the whole matrix never exists."""
        height = max(1, _BLOCK_PAIRS // len(self))
        for top, bottom in pairwise([*range(0, len(atoms), height), len(atoms)]):
            yield slice(top, bottom), self.costs(atoms[top:bottom])

    def trimmed(self, values: Floats) -> Trimmed:
        """Drop the mass z1 of highest value from each measure, but no dummy point.

        The result has the ``inliers``, (rows,), which are the masses that are left, and the ``levels``, (m,).
        """
        return trim(self.mass, np.where(self.is_dummy, -np.inf, values), self.outliers[0], self.bounds)

    def capped(self, point_duals: Floats) -> Floats:
        """Lower each dual that is above its measure's level to that level. The trimmed sum stays the same."""
        levels = self.trimmed(point_duals).levels[self.owner]
        return np.where(self.is_dummy, point_duals, np.minimum(point_duals, levels))
