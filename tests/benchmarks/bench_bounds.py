"""How close `lower_bound` comes to the cost of `barycenter`, and how long it takes."""

import re
from functools import partial

import numpy as np
import pandas as pd
import real_data
from bench_spaces import covariances
from measuring import timed
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay
from tables import markdown
from workloads import mixture

import metricwb as mwb
from metricwb import registry
from metricwb.api.certify import certificate

NOISY = {"outliers": 0.05}


def _k_means(name, k, seed):
    return [np.loadtxt(real_data.data_folder() / "optima" / f"{name}.txt", skiprows=1)], k, {}


def _real(name, seed):
    return real_data.load(name), 10, NOISY


def _planted(seed):
    return mwb.datasets.make_planted(10, 20_000, 40, 10, outliers=0.05, random_state=seed).measures, 10, NOISY


def _mixture(measures, points, dimension, seed, k=10, **options):
    return mixture(measures, points, dimension, seed=seed), k, {**NOISY, **options}


def _roads(seed, nodes=13_000):
    """A planar network of mean degree 2.8, denser in some districts, and five sets with their own centres."""
    rng = np.random.default_rng(seed)
    districts = rng.random((12, 2))
    near = districts[rng.integers(12, size=nodes // 2)] + 0.06 * rng.normal(size=(nodes // 2, 2))
    places = np.vstack([near, rng.random((nodes - len(near), 2))])
    corners = Delaunay(places).simplices
    ends = np.unique(np.sort(np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]])), axis=0)
    lengths = np.linalg.norm(places[ends[:, 0]] - places[ends[:, 1]], axis=1)
    tree = minimum_spanning_tree(coo_array((lengths, ends.T), (nodes, nodes))).tocsr()
    chosen = (tree[ends[:, 0], ends[:, 1]] > 0) | (rng.random(len(ends)) < 0.2)
    graph = mwb.metrics.Graph.from_edges(*ends[chosen].T, lengths[chosen])
    odds = [np.exp(-np.linalg.norm(places - centre, axis=1)) for centre in districts[:5]]
    sets = [rng.choice(nodes, 2000, replace=False, p=each / each.sum()) for each in odds]
    return sets, 30, {**NOISY, "metric": graph, "power": 1}


def _earthquakes(seed):
    places = pd.read_csv(real_data.data_folder() / "earthquakes-23k.csv.gz")[["Latitude", "Longitude"]]
    drawn = np.random.default_rng(seed).permutation(places.to_numpy())[:3000]
    return np.split(drawn, 3), 10, {**NOISY, "metric": "great-circle"}


def _covariances(metric, seed):
    return np.split(np.random.default_rng(seed).permutation(covariances()), 3), 8, {**NOISY, "metric": metric}


def _hyperbolic(seed):
    points = registry.create("metric", "poincare").sample_points(900, np.random.default_rng(seed))
    return np.split(points, 3), 8, {**NOISY, "metric": "poincare"}


#: For each name, a function from a seed to the measures, k and the options.
_CASES = {
    "Iris, k=7, no outliers": partial(_k_means, "iris", 7),
    "Glass, k=6, no outliers": partial(_k_means, "glass", 6),
    **{name: partial(_real, name) for name in real_data.NAMES},
    "Roads, 13,000 nodes, 5 x 2,000, k=30, power 1": _roads,
    "Planted, 10 x 20,000, d=40": _planted,
    "200 x 20, d=10": partial(_mixture, 200, 20, 10),
    "5 x 4,000, d=10, power 1": partial(_mixture, 5, 4000, 10, power=1),
    "Globe, 3 x 1,000 earthquakes": _earthquakes,
    "3 x 200 covariances, k=8, `spd`": partial(_covariances, "spd"),
    "The same under `bures`": partial(_covariances, "bures"),
    "Hyperbolic plane, 3 x 300, k=8": _hyperbolic,
}


def certificates(options):
    for name, pose in _CASES.items():
        yield name, partial(_certify, pose, options.seed, options.quick)


def _certify(pose, seed, is_quick):
    measures, k, options = pose(seed)
    if is_quick:
        measures, k = [points[:6] for points in measures[:2]], 1
    result = mwb.barycenter(measures, k, random_state=seed, **options)
    effort = 0.01 if is_quick else 1
    seconds, bound = timed(partial(certificate, measures, k, result=result, effort=effort, **options))
    return {"seconds": seconds, "ratio": result.cost / bound.value, "name": bound.name}


def _table(own):
    rows = [
        [
            name,
            f"{row['ratio']:.3f}",
            re.sub("^the (Lagrangian bound on (the )?)?| bound", "", row["name"]),
            f"{row['seconds']:.1f} s",
        ]
        for name, row in own.items()
    ]
    return {"certificates": markdown(["Data", "Cost over bound", "Bound", "Time"], rows)}


TABLES = {certificates: _table}
