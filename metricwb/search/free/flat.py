"""The search in a space that is Euclidean in other coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Floats, Points, joined
from metricwb.clustering.fit import fit
from metricwb.clustering.protocol import Clusterer
from metricwb.engine.routing import Router
from metricwb.geometry.cost import Cost
from metricwb.lp.solution import Solution
from metricwb.measure import Measure
from metricwb.problem import Problem
from metricwb.search.driver import Answer

_ROUNDING = 1e-13  # A limit of correctness: a move by this share of a typical distance changes no result.

Run: TypeAlias = Callable[[Problem, Clusterer | None, Points | None], Answer]


def in_coordinates(
    search: Run, problem: Problem, clusterer: Clusterer | None, start: Points | None
) -> Answer:
    """Run a search for free atoms: on the problem's image if its geometry has an isometry, else as it is."""
    geometry, kept = problem.cost.geometry, problem.kept_count
    if not geometry.has_isometry:
        return search(problem, clusterer, start)
    image = problem.mapped(geometry.to_rows)
    rows, solution = search(
        image,
        None if clusterer is None else _OnPoints(clusterer, problem.cost),
        None if start is None else geometry.to_rows(start),
    )
    support = geometry.from_rows(rows)
    support = support if problem.keep is None else joined([problem.keep, support[kept:]])
    if not np.array_equal(again := geometry.to_rows(support), rows):  # The way there and back rounds.
        if image.blocks.local and np.abs(again - rows).max() <= _ROUNDING * solution.cost ** (
            1 / image.power
        ):
            return _routed(image, rows, support, solution)
        solution = engine.solve(image, again, guess=solution.potentials)
    return support, solution


def _routed(image: Problem, rows: Points, support: Points, solution: Solution) -> Answer:
    """Fix each point's target now, as the rounded atoms could turn a tie."""
    solution, used = solution.without_empty_atoms(image.kept_count)
    if solution.targets is None:
        router = Router(image.cost, rows[used], solution.routing, solution.flows)
        solution = replace(solution, targets=image.blocks.fold(router, np.concatenate))
    return support[used], solution


@dataclass(frozen=True)
class _OnPoints:
    """Shows the caller's clusterer the caller's own points and metric."""

    clusterer: Clusterer
    cost: Cost

    def cluster(
        self, points: Points, weights: Floats, k: int, *, outliers: float, rng: np.random.Generator, **_: Any
    ) -> Points:
        geometry = self.cost.geometry
        measure = Measure(geometry.from_rows(points), weights)
        return geometry.to_rows(fit(self.clusterer, measure, k, self.cost, outliers, rng).centres)
