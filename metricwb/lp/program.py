"""The outlier LP: the Wasserstein barycenter with outliers on a fixed support.

There are m measures and k atoms. Point i has the mass ``a[i]``, and the cost ``c[s, i]`` to atom s. Measure j
has the weight ``lam[j]``. With ``outliers = (z1, z2)``, the flows ``x >= 0`` and the loads ``L`` solve::

    minimise    sum_j lam[j] * sum_{i in j} sum_s c[s, i] * x[i, s]
    subject to  sum_s x[i, s] + x[i, outlier]          = a[i]      for each point i
                sum_{i in j} x[i, outlier]             = z1        for each measure j
                sum_s x[dummy of j, s]                 = z2        for each measure j
                sum_{i in j} x[i, s] + x[dummy of j, s] = L[j, s]   for each measure j and atom s
                L in the load set

A *target* is an atom or, if z1 > 0, the outlier target, which comes last and costs nothing. A measure's
*dummy point* fills the weight that the measure leaves unused, and reaches every atom at no cost. In the plain
problem the load set (``lp/constraints``) says that every row of ``L`` is one vector, the atoms' weights.
The *potentials* ``g``, of shape (m, targets), are the duals of the second and fourth rows, over ``lam[j]``.

The costs are never held as one matrix. A solver visits them by blocks of points, as arrays of shape
(k, points of the block), which may lie on Dask workers.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.blocks import Block, Blocks, LocalBlocks
from metricwb.lp.constraints import Constraints, LoadSet
from metricwb.lp.pooled import PairCosts, PooledPoints

Part = TypeVar("Part")

_MOST_CACHED = 1 << 25  # Tuned: up to so many costs are cached between passes. More are recomputed.
# Arrays to recompute them in. A fresh one costs more in page faults than in arithmetic, most of all on Dask
# workers, whose allocator hands freed memory back at once.
_scratch: deque[Floats] = deque(maxlen=64)
_MOST_SCRATCH = 1 << 21  # Tuned: the most costs of one block, unless that leaves it too few rows.
_FEWEST_ROWS = 256


def _no_report(gap: float) -> None:
    """Report nothing."""


@dataclass(frozen=True, eq=False)
class Program:
    """The data of one outlier LP. Points are numbered through all measures in order.

    Attributes:
        points: The points and their masses, in blocks. Each measure has the mass 1.
        sizes: (m,) The number of points in each measure.
        support: The k atoms.
        cost: Gives the costs between any atoms and points.
        constraints: The outlier budgets, the measures' weights, and the constraints on these atoms' loads.
        report: Is told the relative duality gap as it falls.
    """

    points: Blocks
    sizes: Ints
    support: Points
    cost: PairCosts
    constraints: Constraints
    threads: int = 1
    report: Callable[[float], None] = _no_report
    _cached: dict[int, Floats] = field(default_factory=dict, init=False)

    @property
    def atoms(self) -> int:
        return len(self.support)

    @property
    def targets(self) -> int:
        return self.atoms + 1 if self.outliers[0] > 0 else self.atoms

    @property
    def outliers(self) -> tuple[float, float]:
        return self.constraints.outliers

    @property
    def measure_weights(self) -> Floats:
        """(m,) ``lam``, with zeros raised a little, so that every measure gets a plan and potentials."""
        return self.constraints.positive_measure_weights

    @cached_property
    def load_set(self) -> LoadSet:
        """The feasible loads. Raises an InputError if there are none."""
        return self.constraints.load_set(self.atoms)

    @cached_property
    def size(self) -> int:
        """The number of points, n."""
        return int(self.sizes.sum())

    @cached_property
    def bounds(self) -> Ints:
        """(m + 1,) Measure j has the points ``bounds[j]:bounds[j + 1]``."""
        return np.append(0, np.cumsum(self.sizes))

    @cached_property
    def owner(self) -> Ints:
        """(n,) The measure of each point."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def mass(self) -> Floats:
        """(n,) ``a``, gathered in this process."""
        return np.array(self.points.fold(lambda block: block.mass, np.concatenate))

    @cached_property
    def pooled(self) -> PooledPoints:
        """The points that have mass, and the dummy points, as one list that can be priced on any atoms."""
        weights = self.constraints.measure_weights
        return PooledPoints.of(self.points, self.mass, self.bounds, weights, self.outliers, self.cost)

    @cached_property
    def blocks(self) -> Blocks:
        """The points, in blocks whose costs stay small however many atoms there are."""
        return _narrow_blocks(self.points, max(_FEWEST_ROWS, _MOST_SCRATCH // max(self.atoms, 1)))

    @property
    def costs(self) -> Callable[[Points, Floats], Floats]:
        """A function that writes the (k, points) costs of some points into an array, and returns it."""
        return partial(self.cost, self.support)

    @property
    def caches_costs(self) -> bool:
        """Whether a pass after the first needs no metric."""
        return self.blocks.local and self.size * self.atoms <= _MOST_CACHED

    def marginal_residual(self, arrived: Floats, loads: Floats) -> Floats:
        """Return (m, targets): the loads and the budget ``z1``, less the mass that has arrived."""
        residual = -arrived
        residual[:, : self.atoms] += loads
        residual[:, self.atoms :] += self.outliers[0]
        return residual

    def fold(self, visit: Callable[[Floats, Block], Part], combine: Callable[[Sequence[Part]], Part]) -> Part:
        """Visit every block with its costs, which the visitor must not change or keep. Combine the parts."""
        if not self.caches_costs:
            return self.blocks.fold(partial(_visit, visit, self.costs, self.atoms), combine)
        store = self._store
        return self.blocks.fold(lambda block: visit(self._cached_costs(block, store), block), combine)

    @cached_property
    def largest_costs(self) -> Floats:
        """(k,) Each atom's greatest cost to a point that has mass."""
        return self.fold(_largest_costs, partial(np.max, axis=0))

    @cached_property
    def _store(self) -> Floats:
        return np.empty(self.size * self.atoms)  # One array, unlike one for each block, gets huge pages.

    def _cached_costs(self, block: Block, store: Floats) -> Floats:
        if block.start not in self._cached:
            place = store[block.start * self.atoms :][: self.atoms * len(block.mass)]
            self._cached[block.start] = self.costs(block.points, place.reshape(self.atoms, -1))
        return self._cached[block.start]


def _narrow_blocks(blocks: Blocks, rows: int) -> Blocks:
    """Cut the blocks in this process to at most so many rows."""
    if not isinstance(blocks, LocalBlocks) or all(len(block.mass) <= rows for block in blocks.blocks):
        return blocks
    pieces = []
    for block in blocks.blocks:
        size = len(block.mass)
        count = -(-size // rows)
        for low, high in pairwise(size * i // count for i in range(count + 1)):
            bounds = np.clip(block.bounds, low, high) - low
            owners = block.owners[np.diff(bounds) > 0]
            pieces.append(
                Block(
                    block.points[low:high], block.mass[low:high], owners, np.unique(bounds), block.start + low
                )
            )
    return LocalBlocks(pieces, blocks.threads)


def _largest_costs(costs: Floats, block: Block) -> Floats:
    return np.asarray(costs.max(axis=1, where=block.mass > 0, initial=0.0))


def _visit(
    visit: Callable[[Floats, Block], Part],
    costs: Callable[[Points, Floats], Floats],
    atoms: int,
    block: Block,
) -> Part:
    count = atoms * len(block.mass)
    try:
        scratch = _scratch.pop()
    except IndexError:
        scratch = np.empty(0)
    if len(scratch) < count:
        scratch = np.empty(count)
    part = visit(costs(block.points, scratch[:count].reshape(atoms, -1)), block)
    if len(scratch) <= _MOST_SCRATCH:
        _scratch.append(scratch)
    return part
