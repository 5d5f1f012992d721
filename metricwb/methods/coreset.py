"""Theorem 3 of Yang and Ding (2024): a (1 + epsilon)-approximation from a grid in Euclidean space.

Guarantee: the outlier LP on the grid costs at most ``1 + epsilon`` times the best k atoms anywhere. It may
use more than k atoms. The grid's size is exponential in the dimension d. ``dense.py`` has the scheme, which
gives a lower bound B on the optimum. Let ``floor = B / (1 - outliers[0])``.

Optimal atoms lie in the points' bounding box. Both kinds of grid are trees of boxes, in which a box is halved
across its longest side until it is small enough.

**The adaptive grid** has the centres of the boxes as sites. A box is small enough when its half diagonal is
at most the radius by which an atom in it may be moved (``Tolerance`` in ``dense.py``).

**The anchors' grid** is the paper's (Lemma 6), for squared distances. The *anchors* are each measure's points
after rounding (``anchors.py``). With ``r = sqrt(floor)``, in place of the paper's 1, the ball of the radius
``r * 2**h`` around an anchor gets a grid of the side ``epsilon / 16 * r * 2**(h - 1) / sqrt(d)``. These grids
share one origin, so their vertices are the corners of one tree of boxes. They are too many to list. Column
generation (``lp/columns/``) asks only for corners whose *price* under the point duals is below a threshold.
The price less the squared distance to a box's centre is concave, so for every y in the box::

    price(y) >= (the least price of its corners) - (its half diagonal)**2

A box is halved only if this bound is below the threshold, so most boxes are never visited.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Points
from metricwb.bounds.simple import pool_of
from metricwb.clustering.fit import fit
from metricwb.clustering.protocol import Clusterer
from metricwb.engine.proposal import Proposal
from metricwb.errors import InputError, SolverError
from metricwb.lp.columns.generation import Generation
from metricwb.lp.columns.pricing import prices
from metricwb.lp.pooled import PooledPoints
from metricwb.methods.anchors import anchors, layer_of
from metricwb.methods.clustered import coverable_points
from metricwb.methods.dense import Tolerance, dense_proposal, most_sites, points_with_mass
from metricwb.methods.options import check_positive, check_relax
from metricwb.problem import Problem
from metricwb.result import Guarantee

_MOST_COUNTED = 1e15  # The prediction of a grid's size stops here.
_SAMPLED_BOXES = 256  # Tuned: the boxes that it follows at each depth.
_MOST_ROUNDS = 500  # Of pricing. A limit against an endless loop, and reaching it is an error.
_MARGIN = 1 + 1e-9  # Needed for correctness: it keeps rounding from deciding a comparison.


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
                f"method 'coreset' builds a grid in Euclidean space, but {obstacle}; use method={other}"
            )
        if self.grid == "anchors" and problem.power != 2:
            raise InputError(f"grid='anchors' needs power=2, not {problem.power:g}; use grid='adaptive'")
        points = points_with_mass(problem, "coreset")
        # Refuse early if possible. The cost of one atom is above any lower bound, so it gives a smaller grid.
        pool = pool_of(problem)
        one_atom = pool.costs(np.median(points, axis=0)[None])[0]
        upper_bound = float(pool.trimmed(one_atom).inliers @ one_atom)
        if upper_bound > 0:
            self._adaptive(problem, points, upper_bound)

        def sites_for(bound: float) -> Points:
            grid = self._adaptive(problem, points, bound)
            if self.grid == "adaptive":
                return grid.sites()
            return self._anchor_sites(problem, k, points, bound, clusterer, rng)

        guarantee = Guarantee(
            "Theorem 3",
            f"{1 + self.epsilon:g}",
            "Euclidean distances, which obey the triangle inequality",
            1 + self.epsilon,
        )
        return dense_proposal(problem, k, sites_for, guarantee, self.relax, clusterer, rng)

    def _adaptive(self, problem: Problem, points: Points, bound: float) -> "Grid":
        """Return the adaptive grid, unless it is too large. Pricing visits about as many boxes."""
        floor = bound / (1 - problem.outliers[0])
        grid = Grid(points, Tolerance(self.epsilon, floor, problem.power, problem.cost.has_means).radius)
        size = grid.predicted_size()
        most = most_sites(len(points))
        if size > most:
            raise InputError(
                f"method 'coreset' with epsilon={self.epsilon:g} needs a grid of {_in_words(size)} sites "
                f"or more in dimension {points.shape[1]}, and its limit for {len(points):,} points is "
                f"{most:,}; raise epsilon, or use method='net' or method='auto'"
            )
        return grid

    def _anchor_sites(
        self,
        problem: Problem,
        k: int,
        points: Points,
        bound: float,
        clusterer: Clusterer | None,
        rng: np.random.Generator,
    ) -> Points:
        # For epsilon up to 1, anchors and grids lose less than half of it. Pricing may lose the rest.
        epsilon = min(self.epsilon, 1.0)
        left = problem.outliers[0]
        snapped = []
        for measure in problem.measures:
            count = k + coverable_points(measure.weights, left)
            clustering = fit(clusterer, measure, count, problem.cost, 0.0, rng)
            # Measuring alpha against the bound frees the guarantee from any assumption about the clusterer.
            alpha = max(1.0, clustering.cost / bound)
            snapped.append(anchors(measure, clustering, epsilon / 16, alpha).points)
        floor = bound / (1 - left)
        grid = anchor_grid(points, np.concatenate(snapped), epsilon / 16, floor**0.5)
        return useful_corners(pool_of(problem), grid, floor, epsilon / 2 * bound)


def _in_words(count: float) -> str:
    if count >= _MOST_COUNTED:
        return f"over {_MOST_COUNTED:.0e}"
    return f"about {count:.2g}" if count > 1e9 else f"about {count:,.0f}"


@dataclass(frozen=True, eq=False)
class GridBoxes:
    """Boxes of one shape: ``centres`` has the shape (boxes, d), and ``half_sides`` the shape (d,)."""

    centres: Floats
    half_sides: Floats

    @classmethod
    def around(cls, points: Points) -> "GridBoxes":
        """Return the bounding box."""
        low = points.min(axis=0).astype(np.float64)
        high = points.max(axis=0).astype(np.float64)
        return cls(((low + high) / 2)[None], (high - low) / 2)

    @property
    def half_diagonal(self) -> float:
        return float(np.linalg.norm(self.half_sides))

    def halved(self, chosen: NDArray[np.bool_ | np.int64]) -> "GridBoxes":
        """Return the halves of the chosen boxes, cut across their longest side."""
        shift = np.zeros(len(self.half_sides))
        shift[self.half_sides.argmax()] = self.half_sides.max() / 2
        centres = np.vstack([self.centres[chosen] - shift, self.centres[chosen] + shift])
        return GridBoxes(centres, self.half_sides - shift)


class Grid:
    """A tree of boxes. One is halved if its half diagonal exceeds ``radius(distance to the points)``."""

    def __init__(
        self, points: Points, radius: Callable[[Floats], Floats], root: GridBoxes | None = None
    ) -> None:
        from scipy.spatial import KDTree

        self.root = root or GridBoxes.around(points)
        self._tree = KDTree(points)
        self._radius = radius

    def too_coarse(self, boxes: GridBoxes) -> NDArray[np.bool_]:
        """Say which of these boxes are halved. A lower bound stands for the distance to the points."""
        distances = np.maximum(self._tree.query(boxes.centres)[0] - boxes.half_diagonal, 0)
        return boxes.half_diagonal > self._radius(distances)

    def predicted_size(self) -> float:
        """Estimate the number of leaves, by following a random sample of the boxes at each depth."""
        total = 0.0
        for centres, multiplicity in self._leaves(_SAMPLED_BOXES):
            total += len(centres) * multiplicity
            if max(total, multiplicity) >= _MOST_COUNTED:
                return _MOST_COUNTED
        return total

    def sites(self) -> Floats:
        """Return the centre of every leaf."""
        return np.vstack([centres for centres, _ in self._leaves(None)])

    def _leaves(self, sample_size: int | None) -> Iterator[tuple[Floats, float]]:
        """Yield, for each depth, the centres of the sampled leaves, and how many leaves each represents."""
        rng = np.random.default_rng(0)
        boxes = self.root
        multiplicity = 1.0
        while len(boxes.centres):
            is_coarse = self.too_coarse(boxes)
            yield boxes.centres[~is_coarse], multiplicity
            chosen = np.flatnonzero(is_coarse)
            if sample_size is not None and len(chosen) > sample_size:
                multiplicity *= len(chosen) / sample_size
                chosen = rng.choice(chosen, sample_size, replace=False)
            boxes = boxes.halved(chosen)


def anchor_grid(points: Points, anchor_points: Points, epsilon: float, radius: float) -> Grid:
    """Return the anchors' grid with ``r = radius``. Its root is a cube that holds the points."""
    box = GridBoxes.around(points)
    dimension = points.shape[1]
    finest_side = epsilon * radius / 2 / dimension**0.5
    half_sides = np.full(dimension, finest_side * 2 ** layer_of(2 * box.half_sides.max(), finest_side) / 2)
    cube = GridBoxes(box.centres - box.half_sides + half_sides, half_sides)

    def half_diagonal(distances: Floats) -> Floats:
        return np.asarray(_MARGIN * epsilon * radius * 2 ** layer_of(distances, radius) / 4)

    return Grid(anchor_points, half_diagonal, cube)


def useful_corners(pool: PooledPoints, grid: Grid, floor: float, slack: float) -> Points:
    """Return corners on which the outlier LP costs at most ``slack`` more than on all corners."""
    # Start from the centres of far larger boxes of the same tree, which are corners of smaller ones.
    coarse = Grid(pool.points, Tolerance(1.0, floor, 2.0, centroids=True).radius, grid.root)
    generation = Generation(pool, coarse.sites())
    for _ in range(_MOST_ROUNDS):
        optimum, _ = generation.solve()
        threshold = optimum.weight_dual - slack / pool.atom_mass
        corners = cheap_corners(pool, grid, optimum.point_duals, threshold)
        if optimum.cost <= slack or len(corners) == 0:
            return generation.support[np.unique(optimum.arcs.target)]
        generation.extend(corners, optimum.point_duals)
    raise SolverError(f"pricing the anchors' grid did not end in {_MOST_ROUNDS} rounds; use grid='adaptive'")


def cheap_corners(pool: PooledPoints, grid: Grid, point_duals: Floats, threshold: float) -> Floats:
    """Return some corners whose price is below the threshold: at least one, if the grid has any."""
    boxes = grid.root
    dimension = len(boxes.half_sides)
    wanted = len(pool)
    signs = np.array(list(product((-1.0, 1.0), repeat=dimension)))
    found = np.zeros((0, dimension))
    while len(boxes.centres) and len(found) < wanted:
        corners = boxes.centres[:, None] + signs * boxes.half_sides
        priced = prices(pool, corners.reshape(-1, dimension), point_duals).reshape(len(corners), -1)
        least = priced.min(axis=1)
        cheap = np.argsort(least)[: min(wanted, np.count_nonzero(least < threshold))]
        found = np.unique(np.vstack([found, corners[cheap, priced[cheap].argmin(axis=1)]]), axis=0)
        may_hold_one = (least >= threshold) & (least - _MARGIN * boxes.half_diagonal**2 < threshold)
        boxes = boxes.halved(may_hold_one & grid.too_coarse(boxes))
    return found
