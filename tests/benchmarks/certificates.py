"""How close `lower_bound` comes to the cost of `barycenter`, and how long it takes."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import real_data
from finite_sets import published_distances
from measuring import in_a_process, watched
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay
from workloads import mixture

import metricwb as mwb
from metricwb.api.certify import certificate

NOISY = {"outliers": 0.05}


def _k_means(name, k, seed):
    return [np.loadtxt(real_data.data_folder() / "optima" / f"{name}.txt", skiprows=1)], k, {}


def _whole(name, seed):
    return real_data.load(name), 10, NOISY


def _sample(name, seed, size=1000):
    """The same share of every group."""
    measures, rng = real_data.load(name), np.random.default_rng(seed)
    share = size / sum(map(len, measures))
    return [rng.permutation(points)[: max(1, round(share * len(points)))] for points in measures], 10, NOISY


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


def _digits(seed):
    data = np.load(real_data.data_folder() / "mnist_1000.npz")
    images = data["images"][data["labels"] == 3][:10].reshape(-1, 28, 28)
    return [mwb.Measure(np.argwhere(image), image[image > 0]) for image in images], 40, NOISY


def _apart(seed):
    rng = np.random.default_rng(seed)
    return [points + 3 * rng.normal(size=10) for points in mixture(4, 3000, 10, seed=seed)], 10, NOISY


#: For each name, a function from a seed to the measures, k and the options.
ON_EVERY_SEED = {
    "Iris, k=7, no outliers": partial(_k_means, "iris", 7),
    "Glass, k=6, no outliers": partial(_k_means, "glass", 6),
    **{f"{name}, 1,000 points": partial(_sample, name) for name in real_data.NAMES},
    **{f"{name}, whole": partial(_whole, name) for name in ("Bank", "Adult")},
    "Planted, 10 x 20,000, d=40": _planted,
    "Roads, 13,000 nodes, 5 x 2,000, k=30, power 1": _roads,
}
CASES = {
    **ON_EVERY_SEED,
    "Ten MNIST threes, k=40": _digits,
    "3 x 300, d=3, Manhattan, power 1": partial(_mixture, 3, 300, 3, metric="manhattan", power=1),
    "5 x 4,000, d=10": partial(_mixture, 5, 4000, 10),
    "4 x 3,000, d=10, the measures apart": _apart,
    "200 x 20, d=10": partial(_mixture, 200, 20, 10),
    "5 x 300, d=10, power 1": partial(_mixture, 5, 300, 10, power=1),
    "5 x 4,000, d=10, power 1": partial(_mixture, 5, 4000, 10, power=1),
    "Credit, whole": partial(_whole, "Credit"),
}


def certificates(options):
    if options.quick:
        yield f"{next(iter(CASES))}/{options.seed}/auto", partial(certify, next(iter(CASES)), options.seed)
        return
    for seed, name in product(options.seeds, CASES):
        if seed == options.seed or name in ON_EVERY_SEED:
            # In a process of its own, whose peak memory is then that of this case.
            yield f"{name}/{seed}/auto", partial(in_a_process, certify, name, seed)


def _load_kernels():
    for dimension in (2, 12):
        mwb.lower_bound(mixture(2, 30, dimension), 3, effort=0.1, **NOISY)


def certify(name, seed):
    _load_kernels()
    measures, k, options = CASES[name](seed)
    result = mwb.barycenter(measures, k, random_state=seed, **options)
    seconds, peak, bound = watched(partial(certificate, measures, k, result=result, **options))
    return {"seconds": seconds, "peak": peak, "ratio": result.cost / bound.value, "name": bound.name}


def optima(options):
    """Hold the bound against each proven optimum."""
    values = pd.read_csv(real_data.data_folder() / "optima" / "values.csv").to_numpy()
    for name, k, total, proven in values[: 1 if options.quick else None]:
        if proven != "no":
            yield f"{name}/{k}", partial(_under_optimum, name, k, total)


def _under_optimum(name, k, total):
    if name in ("iris", "glass"):
        measures, _, options = _k_means(name, k, 0)
    else:
        metric = mwb.metrics.Precomputed(published_distances(name), check=False)
        measures, options = [metric.sites()], {"metric": metric, "power": 1}
    ratio = total / len(measures[0]) / mwb.lower_bound(measures, k, **options)
    assert ratio >= 1, f"the bound is above the published optimum of {name} at k={k}"
    return {"ratio": ratio}
