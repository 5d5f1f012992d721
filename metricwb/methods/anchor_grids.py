"""Nested grids around every anchor (Lemma 6), searched by pricing and never listed.

The ball of radius ``r * 2**h`` around an anchor holds a grid of side ``epsilon * r * 2**(h - 1) / sqrt(d)``.
All grids share one origin, so together they are the corners of one tree of boxes. With squared costs a
site's price, less its squared distance to a box's centre, is concave. So no price in a box is more than
the squared half diagonal below that of its best corner, and most boxes are never opened.
"""

from itertools import product

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.errors import SolverError
from metricwb.lp.columns.generation import Generation
from metricwb.lp.columns.pricing import prices
from metricwb.lp.pooled import PooledPoints
from metricwb.methods.anchors import layer_of
from metricwb.methods.grid import Cells, Grid, Tolerance

MOST_ROUNDS = 500  # Tuned: far more rounds of pricing than any search has needed.
_MARGIN = 1 + 1e-9  # A limit of correctness: it keeps rounding from deciding a comparison.


def anchor_grid(points: Points, anchors: Points, epsilon: float, radius: float) -> Grid:
    """Return the tree of boxes around the anchors, over a cube that holds the points."""
    box, dimension = Cells.around(points), points.shape[1]
    finest = epsilon * radius / 2 / dimension**0.5
    half_sides = np.full(dimension, finest * 2 ** layer_of(2 * box.half_sides.max(), finest) / 2)

    def half_diagonal(distances: Floats) -> Floats:
        return np.asarray(_MARGIN * epsilon * radius * 2 ** layer_of(distances, radius) / 4)

    return Grid(anchors, half_diagonal, Cells(box.centres - box.half_sides + half_sides, half_sides))


def search(pool: PooledPoints, grid: Grid, floor: float, slack: float) -> Points:
    """Return corners whose optimum is within ``slack`` of the optimum on all corners."""
    # The centres of far coarser boxes of the same tree are corners too, and make a start.
    coarse = Grid(pool.points, Tolerance(1.0, floor, 2.0, centroids=True).radius, grid.root)
    generation = Generation(pool, coarse.sites())
    for _ in range(MOST_ROUNDS):
        optimum, _ = generation.solve()
        corners = cheap_corners(pool, grid, optimum.point_duals, optimum.weight_dual - slack / pool.atom_mass)
        if optimum.cost <= slack or len(corners) == 0:
            return generation.support[np.unique(optimum.arcs.target)]
        generation.extend(corners, optimum.point_duals)
    raise SolverError(f"the anchors' grids were not exhausted in {MOST_ROUNDS} rounds; use grid='adaptive'")


def cheap_corners(pool: PooledPoints, grid: Grid, values: Floats, price: float) -> Floats:
    """Return some of the corners that price below ``price``. There is one unless the whole grid has none."""
    cells, wanted = grid.root, len(pool)
    signs = np.array(list(product((-1.0, 1.0), repeat=len(cells.half_sides))))
    found = np.zeros((0, signs.shape[1]))
    while len(cells.centres) and len(found) < wanted:
        corners = cells.centres[:, None] + signs * cells.half_sides
        priced = prices(pool, corners.reshape(-1, signs.shape[1]), values).reshape(len(corners), -1)
        least = priced.min(axis=1)
        cheap = np.argsort(least)[: min(wanted, np.count_nonzero(least < price))]
        found = np.unique(np.vstack([found, corners[cheap, priced[cheap].argmin(axis=1)]]), axis=0)
        hopeful = (least >= price) & (least - _MARGIN * cells.half_diagonal**2 < price)
        cells = cells.halved(hopeful & grid.too_coarse(cells))
    return found
