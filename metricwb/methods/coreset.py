"""The (1 + epsilon) method for few Euclidean dimensions."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from metricwb.base.arrays import Points
from metricwb.bounds.simple import pool_of
from metricwb.clustering.fit import fit
from metricwb.clustering.protocol import Clusterer
from metricwb.engine.proposal import Proposal
from metricwb.errors import InputError
from metricwb.methods.anchor_grids import anchor_grid, search
from metricwb.methods.anchors import anchors
from metricwb.methods.clustered import coverable_points
from metricwb.methods.dense import about, dense_proposal, live_points, most_sites
from metricwb.methods.grid import Grid, Tolerance
from metricwb.methods.options import check_positive, check_relax
from metricwb.problem import Problem
from metricwb.result import Guarantee


@dataclass(frozen=True)
class Coreset:
    """Solve the weights on a grid so fine that it holds k atoms within ``1 + epsilon`` of the best.

    The grid grows exponentially with the dimension; one that is too large is refused, with its size.
    Atoms must be free to lie anywhere, so it takes no ``sites``, ``keep``, limits, balance or capacity.

    Args:
        epsilon: The accuracy.
        relax: Keep every site that gets weight, so that the cost is at most ``1 + epsilon`` times that of
            the best k atoms. Without it they are thinned to k and refined, and the result is the cheaper of
            that and of ``Auto``'s.
        grid: ``"adaptive"`` is one grid for all measures. ``"anchors"`` is the paper's far finer set of
            grids around each anchor, searched by pricing; it needs ``power=2``.

    See Also:
        Net: The same guarantee among permitted atoms, under any metric.

    References:
        Yang and Ding (2024), Theorem 3.

    Example:
        >>> import metricwb as mwb
        >>> result = mwb.barycenter([[0, 10], [2, 12]], 2, method=Coreset(0.1, relax=True))
        >>> 1 <= result.cost <= 1.1, result.guarantee.value
        (True, 1.1)
    """

    epsilon: float = 0.1
    relax: bool = False
    grid: Literal["adaptive", "anchors"] = "adaptive"

    def __post_init__(self) -> None:
        check_positive(self.epsilon, "epsilon")
        check_relax(self.relax)
        if self.grid not in ("adaptive", "anchors"):
            raise InputError(f"grid is {self.grid!r}; use 'adaptive' or 'anchors'")

    def propose(
        self, problem: Problem, k: int, *, clusterer: Clusterer | None, rng: np.random.Generator
    ) -> Proposal:
        """Return the sites of the grid that get weight, or k atoms made from them."""
        cost = problem.cost
        if not (cost.has_centre and cost.geometry.fills_space and cost.geometry.norm == 2):
            obstacle = "atoms must lie on sites" if cost.has_sites else f"the metric is {cost.name!r}"
            other = "'net', which needs only distances" if cost.compares_points else "'auto' or 'exact'"
            raise InputError(
                f"method 'coreset' lays a grid in Euclidean space, but {obstacle}; use method={other}"
            )
        if self.grid == "anchors" and problem.power != 2:
            raise InputError(f"grid='anchors' needs power=2, not {problem.power:g}; use grid='adaptive'")
        points = live_points(problem, "coreset")
        # One atom costs more than any bound, so this grid is too small, and a refusal need not wait for one.
        pool = pool_of(problem)
        one_atom = pool.costs(np.median(points, axis=0)[None])[0]
        if ceiling := float(pool.trimmed(one_atom).inliers @ one_atom):
            self._adaptive(problem, points, ceiling)

        def sites_for(bound: float) -> Points:
            grid = self._adaptive(problem, points, bound)
            if self.grid == "adaptive":
                return grid.sites()
            return self._searched(problem, k, points, bound, clusterer, rng)

        guarantee = Guarantee(
            "Theorem 3",
            f"{1 + self.epsilon:g}",
            "Euclidean distances, which obey the triangle inequality",
            1 + self.epsilon,
        )
        return dense_proposal(problem, k, sites_for, guarantee, self.relax, clusterer, rng)

    def _adaptive(self, problem: Problem, points: Points, bound: float) -> Grid:
        """Return the adaptive grid, unless it is too large. Pricing opens about as many boxes as it has."""
        floor = bound / (1 - problem.outliers[0])
        grid = Grid(points, Tolerance(self.epsilon, floor, problem.power, problem.cost.has_means).radius)
        size, most = grid.predicted_size(), most_sites(len(points))
        if size > most:
            raise InputError(
                f"method 'coreset' with epsilon={self.epsilon:g} needs a grid of {about(size)} sites "
                f"or more in dimension {points.shape[1]}, and its limit for {len(points):,} points is "
                f"{most:,}; raise epsilon, or use method='net' or method='auto'"
            )
        return grid

    def _searched(
        self,
        problem: Problem,
        k: int,
        points: Points,
        bound: float,
        clusterer: Clusterer | None,
        rng: np.random.Generator,
    ) -> Points:
        # For epsilon up to 1, anchors and grids lose less than half of it. Pricing may lose the rest.
        epsilon, left = min(self.epsilon, 1.0), problem.outliers[0]
        snapped = []
        for measure in problem.measures:
            count = k + coverable_points(measure.weights, left)
            clustering = fit(clusterer, measure, count, problem.cost, 0.0, rng)
            # Measuring alpha against the bound frees the guarantee from any assumption about the clusterer.
            snapped.append(
                anchors(measure, clustering, epsilon / 16, max(1.0, clustering.cost / bound)).points
            )
        floor = bound / (1 - left)
        grid = anchor_grid(points, np.concatenate(snapped), epsilon / 16, floor**0.5)
        return search(pool_of(problem), grid, floor, epsilon / 2 * bound)
