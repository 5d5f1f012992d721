"""The outlier LP for one support, as blocks of costs."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.blocks import Block, Blocks, LocalBlocks
from metricwb.solver.rule import PermittedLoads

Part = TypeVar("Part")

_MOST_KEPT = 1 << 25  # Tuned: costs are kept between passes up to this many, and recomputed beyond.
# Arrays to recompute them in. A fresh one costs more in page faults than in arithmetic, most of all on Dask
# workers, whose allocator hands freed memory back at once.
_scratch: deque[Floats] = deque(maxlen=64)
_MOST_SCRATCH = 1 << 21  # Tuned: the most costs of one block, unless that leaves it too few rows.
_FEWEST_ROWS = 256


def narrow_blocks(blocks: Blocks, atoms: int) -> Blocks:
    """Cut blocks in this process, so that the costs of one stay small however many atoms there are."""
    rows = max(_FEWEST_ROWS, _MOST_SCRATCH // max(atoms, 1))
    if not isinstance(blocks, LocalBlocks) or all(len(block.mass) <= rows for block in blocks.blocks):
        return blocks
    pieces = []
    for block in blocks.blocks:
        size = len(block.mass)
        count = -(-size // rows)
        for low, high in pairwise(size * i // count for i in range(count + 1)):
            bounds = np.clip(block.bounds, low, high) - low
            owners, cut = block.owners[np.diff(bounds) > 0], slice(low, high)
            pieces.append(
                Block(block.points[cut], block.mass[cut], owners, np.unique(bounds), block.start + low)
            )
    return LocalBlocks(pieces, blocks.threads)


def _quiet(gap: float) -> None:
    """Report nothing."""


@dataclass(frozen=True, eq=False)
class Program:
    """Find atom weights and plans that minimise the sum over measures of share times transport cost.

    A measure's points go to *targets*: the atoms, then one more that takes the outlier mass at no
    cost, if there is any. Mass that the atoms may leave unused is one more point in each measure, which
    reaches every atom at no cost.

    Attributes:
        costs: Writes the atoms-by-points costs of some points into an array, and returns it.
        sizes: The number of points in each measure.
        permitted: The loads that the measures may bring to the atoms.
        report: Is told the relative duality gap as it falls.
    """

    blocks: Blocks
    costs: Callable[[Points, Floats], Floats]
    sizes: Ints
    outliers: tuple[float, float]
    permitted: PermittedLoads
    threads: int = 1
    report: Callable[[float], None] = _quiet
    _kept: dict[int, Floats] = field(default_factory=dict, init=False)

    @property
    def atoms(self) -> int:
        return self.permitted.atoms

    @property
    def shares(self) -> Floats:
        """Positive weights of the measures, summing to 1."""
        return self.permitted.shares

    @cached_property
    def size(self) -> int:
        return int(self.sizes.sum())

    @property
    def targets(self) -> int:
        return self.atoms + (self.outliers[0] > 0)

    @property
    def keeps_costs(self) -> bool:
        """Whether a pass after the first needs no metric."""
        return self.blocks.local and self.size * self.atoms <= _MOST_KEPT

    def marginal_residual(self, arrived: Floats, loads: Floats) -> Floats:
        """Return what each measure has yet to bring to each target: its load, or the outlier budget."""
        residual = -arrived
        residual[:, : self.atoms] += loads
        residual[:, self.atoms :] += self.outliers[0]
        return residual

    def dual_value(self, priced: Floats, potentials: Floats) -> float:
        """Return a lower bound on the cost. ``priced`` sums mass times least reduced cost, by measure."""
        of_points = float(self.shares @ (priced + self.outliers[0] * potentials[:, -1]))
        return of_points + self.permitted.least_value(potentials)

    def fold(self, visit: Callable[[Floats, Block], Part], combine: Callable[[Sequence[Part]], Part]) -> Part:
        """Visit every block with its costs, which the visitor must not change or keep. Combine the parts."""
        if not self.keeps_costs:
            return self.blocks.fold(partial(_visit, visit, self.costs, self.atoms), combine)
        store = self._store
        return self.blocks.fold(lambda block: visit(self._kept_costs(block, store), block), combine)

    @cached_property
    def dearest(self) -> Floats:
        """Each atom's greatest cost to a point that has mass."""
        return self.fold(_dearest, partial(np.max, axis=0))

    @cached_property
    def _store(self) -> Floats:
        return np.empty(self.size * self.atoms)  # One array, unlike one for each block, gets huge pages.

    def _kept_costs(self, block: Block, store: Floats) -> Floats:
        if block.start not in self._kept:
            place = store[block.start * self.atoms :][: self.atoms * len(block.mass)]
            self._kept[block.start] = self.costs(block.points, place.reshape(self.atoms, -1))
        return self._kept[block.start]


def _dearest(costs: Floats, block: Block) -> Floats:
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
