"""The outlier LP for one support, as blocks of costs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeVar

from metricwb.arrays import Floats, Ints, Points
from metricwb.blocks import Block, Blocks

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

    def fold(self, visit: Callable[[Floats, Block], Part], combine: Callable[[Sequence[Part]], Part]) -> Part:
        """Visit every block with its costs, which the visitor must not change, and combine the parts."""
        keep = self.blocks.local and self.size * self.atoms <= _MOST_KEPT
        return self.blocks.fold(partial(_visit, visit, self.costs, self._kept if keep else None), combine)


def _visit(
    visit: Callable[[Floats, Block], Part],
    costs: Callable[[Points], Floats],
    kept: dict[int, Floats] | None,
    block: Block,
) -> Part:
    if kept is None:
        return visit(costs(block.points), block)
    if block.start not in kept:
        kept[block.start] = costs(block.points)
    return visit(kept[block.start], block)
