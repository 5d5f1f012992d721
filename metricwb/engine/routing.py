"""Per-point outputs, unfolded from the compact plan of a solution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, frozen
from metricwb.base.blocks import Block, Blocks
from metricwb.geometry.cost import Cost
from metricwb.lp.nearest import best_targets
from metricwb.lp.solution import Flows
from metricwb.measure import Measure
from metricwb.problem import Problem

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Tuned: up to this many points are routed at once, so that later changes to the inputs miss the result.
_MOST_AT_ONCE = 1_000_000


def repriced(
    cost: Cost, price: float | None, atoms: Points, points: Points, out: Floats | None = None
) -> Floats:
    """Return atoms-by-points costs, with another price for the forbidden pairs if one is given."""
    costs = cost(atoms, points, out)
    if price is not None:
        costs[costs == cost.unreachable] = price
    return costs


@dataclass(frozen=True, eq=False)
class Router:
    """All that is needed to tell where any point goes."""

    cost: Cost
    support: Points
    routing: Floats
    flows: Flows
    price: float | None = None  # Of a forbidden pair, if it is not the cost's own.

    def __call__(self, block: Block) -> Ints:
        """Return each row's target. It holds for the points that ``flows`` does not list."""
        costs = repriced(self.cost, self.price, self.support, block.points)
        return best_targets(self.routing, costs, block)

    def by_measure(self, measures: Sequence[Measure], target: Ints, start: int = 0) -> "list[Routed]":
        """Divide the targets of consecutive measures, whose first point has the number ``start``."""
        bounds = np.cumsum([0, *map(len, measures)])
        return [
            Routed(
                target[low:high],
                measure.weights,
                self.flows.within(start + low, high - low),
                len(self.support),
            )
            for measure, low, high in zip(measures, bounds, bounds[1:], strict=False)
        ]


class Routed(NamedTuple):
    """Consecutive points with their targets, and the flows that override those, numbered from 0."""

    target: Ints
    mass: Floats
    flows: Flows
    atoms: int

    def labels(self) -> Ints:
        labels = np.where(self.target == self.atoms, -1, self.target).astype(np.int64)
        point, target, mass = self.flows
        real = np.flatnonzero(target < self.atoms)
        real = real[np.lexsort((-mass[real], point[real]))]
        _, heaviest = np.unique(point[real], return_index=True)
        labels[point[real[heaviest]]] = target[real[heaviest]]
        labels[point[(target == self.atoms) & (2 * mass > self.mass[point])]] = -1
        return labels

    def outlier_mass(self) -> Floats:
        left = np.where(self.target == self.atoms, self.mass, 0.0)
        point, target, mass = self.flows
        left[point] = 0.0
        left[point[target == self.atoms]] = mass[target == self.atoms]
        return left

    def plan(self) -> "csr_array":
        from scipy.sparse import csr_array

        point, target, mass = block_flows(*self)
        return csr_array((mass, (point, target)), shape=(len(self.target), self.atoms))


def block_flows(target: Ints, mass: Floats, listed: Flows, atoms: int) -> Flows:
    """Return, unsorted, every positive flow into an atom: the listed ones, and all other points whole."""
    whole = (target < atoms) & (mass > 0)
    whole[listed.point] = False
    rows = np.flatnonzero(whole)
    real = (listed.target < atoms) & (listed.mass > 0)
    return Flows(
        np.concatenate([rows, listed.point[real]]),
        np.concatenate([target[rows], listed.target[real]]),
        np.concatenate([mass[rows], listed.mass[real]]),
    )


class LocalOutputs:
    """Read-only outputs in this process, each built on first use."""

    def __init__(self, route: Callable[[], list[Routed]], at_once: bool) -> None:
        self._route = partial(list, route()) if at_once else route

    @cached_property
    def _routed(self) -> list[Routed]:
        return self._route()

    @cached_property
    def labels(self) -> tuple[Ints, ...]:
        return tuple(frozen(routed.labels()) for routed in self._routed)

    @cached_property
    def outlier_mass(self) -> tuple[Floats, ...]:
        return tuple(frozen(routed.outlier_mass()) for routed in self._routed)

    @cached_property
    def plans(self) -> "tuple[csr_array, ...]":
        plans = tuple(routed.plan() for routed in self._routed)
        for plan in plans:
            plan.data, plan.indices, plan.indptr = map(frozen, (plan.data, plan.indices, plan.indptr))
        return plans


def local_outputs(problem: Problem, router: Router, targets: Ints | None) -> LocalOutputs:
    """Return the outputs of a problem in this process. ``targets`` saves a pass, if they are known."""
    if targets is not None:
        return LocalOutputs(partial(router.by_measure, problem.measures, targets), at_once=True)
    route = partial(_route_all, problem.blocks, problem.measures, router)
    return LocalOutputs(route, at_once=sum(problem.sizes) <= _MOST_AT_ONCE)


def _route_all(blocks: Blocks, measures: Sequence[Measure], router: Router) -> list[Routed]:
    smallest = np.min_scalar_type(-len(router.support) - 1)
    return router.by_measure(
        measures, blocks.fold(lambda block: router(block).astype(smallest), np.concatenate)
    )
