"""Seeded problems on finite metrics, and their optima from a MILP that shares no code with the package."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

import metricwb as mwb

#: Seeds whose MILP takes about a second or less. Others take up to a minute.
QUICK_SEEDS = (0, 1, 2, 5, 8, 9, 10, 11, 14, 15, 17, 20, 23, 24, 25, 31)


class Instance(NamedTuple):
    distances: np.ndarray
    measures: list
    k: int
    outliers: float
    power: int

    @property
    def options(self):
        """The keywords for barycenter and lower_bound."""
        metric = mwb.metrics.Precomputed(self.distances)
        return {"outliers": self.outliers, "power": self.power, "metric": metric}


def _distances(kind, sites, rng):
    if kind == 0:
        points = rng.random((sites, 2))
    elif kind == 1:
        points = 10 * rng.random((6, 3))[rng.integers(6, size=sites)] + rng.normal(size=(sites, 3))
    elif kind == 2:
        cells = np.column_stack(np.divmod(rng.choice(400, sites, replace=False), 20))
        return cdist(cells, cells, "cityblock")
    else:
        edges = rng.uniform(1, 10, (sites, sites)) * (rng.random((sites, sites)) < 1.5 / sites)
        edges[np.arange(1, sites), rng.integers(np.arange(1, sites))] = rng.uniform(1, 10, sites - 1)
        return shortest_path(edges, directed=False)
    return cdist(points, points)


@cache
def instance(seed):
    """From 20 to 150 sites, k from 2 to 8, powers 1 and 2: a square, clusters, a street grid or a graph."""
    rng = np.random.default_rng(seed)
    sites = 20 + 130 * (seed * 13 % 32) // 31
    distances = _distances(seed % 4, sites, rng)
    sizes = rng.integers(10, 21, rng.integers(2, 5))
    measures = [mwb.Measure(rng.choice(sites, n, replace=False), rng.integers(1, 6, n)) for n in sizes]
    return Instance(distances, measures, 2 + seed % 7, (0.0, 0.05, 0.15)[seed % 3], 1 + seed // 4 % 2)


@cache
def optimum(seed):
    """The least cost over all sets of at most k sites. Variables: flows, then weights, then open sites."""
    distances, measures, k, outliers, power = instance(seed)
    sites, m = len(distances), len(measures)
    costs = np.concatenate([distances[measure.points].ravel() ** power for measure in measures]) / m
    mass = 100 * np.concatenate([measure.weights / measure.weights.sum() for measure in measures])
    each_site = sparse.eye(sites)
    arriving = sparse.block_diag([sparse.kron(np.ones((1, len(measure))), each_site) for measure in measures])
    ones = np.ones((1, sites))
    rows = [  # Each row block, its lower limit and its upper limit.
        ([sparse.kron(sparse.eye(len(mass)), ones), None, None], 0, mass),
        ([arriving, -sparse.vstack([each_site] * m), None], 0, np.zeros(m * sites)),
        (
            [sparse.eye(len(costs)), None, -sparse.kron(mass[:, None], each_site)],
            -np.inf,
            np.zeros(len(costs)),
        ),
        ([None, ones, None], 100 * (1 - outliers), [100 * (1 - outliers)]),
        ([None, None, ones], 0, [k]),
    ]
    lower = np.concatenate([np.full(len(high), low) for _, low, high in rows])
    upper = np.concatenate([high for _, _, high in rows])
    is_open = np.arange(len(costs) + 2 * sites) >= len(costs) + sites
    solved = milp(
        np.append(costs / costs.mean(), np.zeros(2 * sites)),
        constraints=LinearConstraint(sparse.bmat([blocks for blocks, _, _ in rows]), lower, upper),
        integrality=is_open,
        bounds=Bounds(0, np.where(is_open, 1, np.inf)),
        options={"mip_rel_gap": 1e-7},
    )
    assert solved.status == 0, solved.message
    return solved.fun * costs.mean() / 100
