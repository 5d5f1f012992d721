"""The outlier LP for one support, as blocks of costs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from metricwb.arrays import Floats, Ints, Points
from metricwb.blocks import BLOCK_ROWS, Block, Blocks

Part = TypeVar("Part")

#: Masses that differ by less are equal: sums of many masses round by about this much.
MASS_ROUNDING = 1e-12
_MOST_KEPT = 1 << 24  # Costs are kept between passes up to this many numbers, and recomputed beyond.


@dataclass(frozen=True, eq=False)
class Program:
    """Find atom weights and plans that minimise the sum over measures of share times transport cost.

    A measure's points go to *targets*: the atoms, then one more that takes the mass left behind at no
    cost, if there is any. Mass that the atoms may leave unused is one more point in each measure, which
    reaches every atom at no cost.

    Attributes:
        costs: Gives the atoms-by-points costs of some points.
        shares: Positive weights of the measures, summing to 1.
        sizes: The number of points in each measure.
    """

    blocks: Blocks
    costs: Callable[[Points], Floats]
    atoms: int
    sizes: Ints
    shares: Floats
    outliers: tuple[float, float]
    _kept: dict[int, Floats] = field(default_factory=dict, init=False)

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

    def fold(self, visit: Callable[[Floats, Block], Part], combine: Callable[[Sequence[Part]], Part]) -> Part:
        """Visit every block with its costs, which the visitor must not change, and combine the parts."""
        if not self.keeps_costs:
            return self.blocks.fold(partial(_visit, visit, self.costs), combine)
        # One array gets huge pages. One for each block would cost more in page faults than in arithmetic.
        store = None if self._kept or self.size <= BLOCK_ROWS else np.empty(self.size * self.atoms)
        return self.blocks.fold(lambda block: visit(self._kept_costs(block, store), block), combine)

    def _kept_costs(self, block: Block, store: Floats | None) -> Floats:
        if block.start not in self._kept:
            costs = self.costs(block.points)
            if store is not None:
                place = store[block.start * self.atoms :][: costs.size].reshape(costs.shape)
                place[:], costs = costs, place
            self._kept[block.start] = costs
        return self._kept[block.start]


def _visit(visit: Callable[[Floats, Block], Part], costs: Callable[[Points], Floats], block: Block) -> Part:
    return visit(costs(block.points), block)
