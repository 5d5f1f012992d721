"""Whether a problem takes longer than one of its kind with ten times the points or measures.

Times are the processor's, on one thread.
"""

import math
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
from measuring import on_one_thread
from real_data import data_folder
from tables import _by_case, _span, markdown
from workloads import mixture

import metricwb as mwb

# Each of these functions poses a problem of m measures with n points. It returns the call that solves it.


def _free(rng, m, n, **options):
    return partial(mwb.barycenter, mixture(m, n, 2, seed=rng), random_state=0, **options)


def _on_sites(rng, m, n, **options):
    measures = mixture(m, n, 2, seed=rng)
    points = np.concatenate(measures)
    sites = rng.uniform(points.min(axis=0), points.max(axis=0), (60, 2))
    return partial(mwb.barycenter, measures, sites=sites, random_state=0, **options)


@cache
def _edges():
    return [column for _, column in pd.read_csv(data_folder() / "minnesota_edges.csv").items()]


def _on_roads(rng, m, n):
    nodes, edges = list(rng.integers(400, 2600, (m, n))), _edges()

    def solve(**options):  # A graph remembers distances, so each call gets a new one.
        graph = mwb.metrics.Graph.from_edges(*edges)
        return mwb.barycenter(nodes, 6, metric=graph, power=1, random_state=0, **options)

    return solve


def _covariances(rng, m, n, side):
    """Sample covariances from six populations."""
    populations = rng.normal(size=(6, side, side))
    factors = populations[rng.integers(6, size=(m, n))] @ rng.normal(size=(m, n, side, 3 * side))
    return list(factors @ factors.swapaxes(2, 3) / side + 0.1 * np.eye(side))


def _spd(rng, m, n, side=2, k=3, **options):
    return partial(mwb.barycenter, _covariances(rng, m, n, side), k, metric="spd", random_state=0, **options)


def _spd_in_a_product(rng, m, n, power):
    rows = [np.column_stack([x.reshape(-1, 4), rng.normal(size=n)]) for x in _covariances(rng, m, n, 2)]
    metric = mwb.metrics.Product({(0, 1, 2, 3): "spd", 4: "euclidean"}, p=power)
    return partial(mwb.barycenter, rows, 3, metric=metric, power=power, random_state=0)


def _clients(rng, m, n):
    table = mwb.metrics.CostTable(rng.random((m * n, 6)))
    options = {"metric": table, "power": 1, "balance": 0.5, "measure_weights": np.arange(m) < m - 1}
    return partial(mwb.barycenter, np.split(np.arange(m * n), m), 3, random_state=0, **options)


def _weights(rng, m, n):
    measures = [rng.normal(size=(n, 3)) + 0.3 * rng.normal(size=3) for _ in range(m)]
    options = {"outliers": 0.05, "balance": 0.8, "measure_weights": [1e-6] + [1] * (m - 1)}
    return partial(mwb.fixed_support, measures, rng.normal(size=(10, 3)), **options)


def _seconds(pose, shape, seed):
    solve = pose(np.random.default_rng(seed), *shape)
    return {"seconds": on_one_thread(partial(solve, n_jobs=1))[0]}


#: For each kind of problem: the function that poses it, the smaller shape (m, n), and the tenfold one.
_AWKWARD = {
    "Roads of Minnesota, k=6": (_on_roads, (3, 60), (3, 600)),
    "60 sites, k=10": (partial(_on_sites, k=10), (100, 5), (1000, 5)),
    "Six sites, k=3, a balance, a measure of weight 0": (_clients, (2, 3), (2, 30)),
    "`fixed_support`, k=10, a balance, a measure of weight 1e-6": (_weights, (3, 300), (3, 3000)),
    "Covariances of 2 by 2, k=3": (_spd, (3, 8), (3, 80)),
    "The same at power 1": (partial(_spd, power=1), (3, 8), (3, 80)),
    "The same in a `Product`": (partial(_spd_in_a_product, power=2), (3, 8), (3, 80)),
    "The same in a `Product` at power 1": (partial(_spd_in_a_product, power=1), (3, 8), (3, 80)),
    "Covariances of 5 by 5, k=3": (partial(_spd, side=5), (3, 200), (3, 2000)),
}


def cliffs(options):
    for (kind, (pose, *shapes)), seed in product(_AWKWARD.items(), options.seeds):
        for side, shape in zip(
            ["small", "large"], [(2, 1), (2, 2)] if options.quick else shapes, strict=True
        ):
            yield f"{kind}/{seed}/{side}", partial(_seconds, pose, shape, seed)


def _cliffs_table(own):
    rows = []
    for kind, runs in _by_case(own).items():
        small, large = (f"{m:,} x {n:,}" for m, n in _AWKWARD[kind][1:])
        times = [_span(runs[f"{side} seconds"], ".2f", " s") for side in ("small", "large")]
        ratio = _span(runs["large seconds"] / runs["small seconds"], ".1f")
        rows.append([kind, small, times[0], large, times[1], ratio])
    return {"cliffs": markdown(["Problem", "Points", "Time", "Tenfold", "Its time", "Ratio"], rows)}


_KINDS = {
    "Free atoms": _free,
    "60 sites": _on_sites,
    "`math.dist`": partial(_free, metric=math.dist),
    "`spd`": _spd,
}
#: The measures, and the points of each. Each shape is a tenth of another here, or ten times one.
_SHAPES = (3, 10), (3, 100), (3, 1000), (30, 10), (30, 100), (300, 10)


def time_map(options):
    counts, shapes = ([1], [(2, 1), (2, 10)]) if options.quick else ([3, 10], _SHAPES)
    for kind, k, balance, seed, (m, n) in product(_KINDS, counts, (1, 0.8), options.seeds, shapes):
        pose = partial(_KINDS[kind], k=k, balance=balance)
        yield f"{kind} | {k} | {balance}/{seed}/{m}x{n}", partial(_seconds, pose, (m, n), seed)


def _map_table(own):
    """The last column is the greatest ratio of a shape's time to that of one with ten times m or n."""
    shapes = list(dict.fromkeys(tuple(map(int, name.rpartition("/")[2].split("x"))) for name in own))
    tenfold = [
        ((m, n), larger) for m, n in shapes for larger in [(10 * m, n), (m, 10 * n)] if larger in shapes
    ]
    rows = []
    for case, runs in _by_case(own).items():
        seconds = {(m, n): runs[f"{m}x{n} seconds"].mean() for m, n in shapes}
        worst = max(seconds[small] / seconds[large] for small, large in tenfold)
        rows.append([case, *map("{:.2f}".format, seconds.values()), f"{worst:.2f}"])
    header = ["Kind", "k", "Balance", *(f"{m} x {n:,}" for m, n in shapes), "Worst ratio"]
    return {"time_map": markdown(header, rows)}


TABLES = {cliffs: _cliffs_table, time_map: _map_table}
