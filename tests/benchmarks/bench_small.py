"""Processor time of the search among sites: under a user's metric, and over the shapes of small problems."""

import math
import time
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
from real_data import data_folder
from scipy.spatial.distance import cdist
from tables import _by_case, _span, markdown
from threadpoolctl import threadpool_limits
from workloads import mixture

import metricwb as mwb


class Blocks:
    """A metric with ``pairwise`` alone, which sums the time that it takes."""

    def __init__(self, expensive=False):
        self.expensive, self.seconds = expensive, 0.0

    def pairwise(self, x, y):
        start = time.process_time()
        distances = cdist(x, y)
        self.seconds += time.process_time() - start
        return distances


def _solved(measures, k, seed, **options):
    with threadpool_limits(1):
        start = time.process_time()
        result = mwb.barycenter(measures, k, random_state=seed, n_jobs=1, **options)
        seconds = time.process_time() - start
    return {"seconds": seconds, "cost": result.cost, "calls": result.distance_calls or 0}


@cache
def _load_kernels():
    _solved(mixture(3, 60, 2), 2, 0, metric=math.dist, outliers=0.05)
    for points, balance in product((10, 300), (1, 0.8)):
        _solved(mixture(3, points, 2), 4, 0, sites=mixture(1, 30, 2)[0], balance=balance)


def users_metric(options):
    sides = {"builtin": "euclidean", "pairwise": Blocks(), "function": math.dist}
    for seed, (side, metric) in product(options.seeds, sides.items()):
        yield f"README/{seed}/{side}", partial(_first_example, metric, seed, 10 if options.quick else 1)


def _first_example(metric, seed, stride):
    rng = np.random.default_rng(seed)
    centres = np.repeat([[0, 0], [8, 0], [4, 7]], [100, 60, 30], axis=0)
    samples = [np.vstack([rng.normal(centres), rng.uniform(-14, 20, (10, 2))])[::stride] for _ in range(4)]
    runs = [_solved(samples, 3, seed, metric=metric, outliers=0.05) for _ in range(3)]
    best = min(runs, key=lambda run: run["seconds"])
    first, second = samples[0][:2]
    start = time.process_time()
    for _ in range(best["calls"]):
        math.dist(first, second)
    return best | {"own": time.process_time() - start}


def _users_table(own):
    runs = _by_case(own)["README"]
    rows = [
        [
            title,
            _span(runs[f"{side} seconds"], ".2f", " s"),
            _span((runs[f"{side} seconds"] - runs[f"{side} own"]) / runs["builtin seconds"], ".1f"),
            _span(runs[f"{side} cost"] / runs["builtin cost"] - 1, "+z.2%"),
        ]
        for side, title in {
            "builtin": "Built in",
            "pairwise": "`pairwise`",
            "function": "`math.dist`",
        }.items()
    ]
    return {"users_metric": markdown(["Metric", "Time", "Less the calls, over the first", "Cost"], rows)}


def estimating(options):
    for (m, n, k), seed in product([(1, 200, 2)] if options.quick else ESTIMATED, options.seeds):
        yield f"{m} x {n:,}, k={k}/{seed}/auto", partial(_overhead, m, n, k, seed)


#: The measures, the points of each, and k.
ESTIMATED = (1, 100_000, 10), (4, 25_000, 10)


def _overhead(m, n, k, seed):
    _load_kernels()
    metric = Blocks(expensive=True)
    found = _solved(mixture(m, n, 2, seed=seed), k, seed, metric=metric, outliers=0.05)
    return found | {"seconds": found["seconds"] - metric.seconds, "calls": found["calls"] / (m * n * k)}


def _estimating_table(own):
    rows = [
        [name, _span(runs["auto seconds"], ".1f", " s"), _span(runs["auto calls"], ".1f")]
        for name, runs in _by_case(own).items()
    ]
    return {"estimating": markdown(["Points", "Time outside the metric", "Calls over n k"], rows)}


def _on_sites(m, n, seed):
    measures = mixture(m, n, 2, seed=seed)
    points = np.concatenate(measures)
    sites = np.random.default_rng(seed).uniform(points.min(axis=0), points.max(axis=0), (60, 2))
    return measures, {"sites": sites}


def _on_roads(m, n, seed):
    edges = pd.read_csv(data_folder() / "minnesota_edges.csv")
    graph = mwb.metrics.Graph.from_edges(*(column for _, column in edges.items()))
    return list(np.random.default_rng(seed).integers(400, 2600, (m, n))), {"metric": graph, "power": 1}


def _under_a_function(m, n, seed):
    return mixture(m, n, 2, seed=seed), {"metric": math.dist}


def _with_a_weightless_measure(m, n, seed):
    measures, options = _on_sites(m, n, seed)
    return measures, {"sites": options["sites"][:6], "measure_weights": np.arange(m) > 0}


KINDS = {
    "60 sites": _on_sites,
    "A function": _under_a_function,
    "Minnesota": _on_roads,
    "6 sites, a measure of weight 0": _with_a_weightless_measure,
}
#: The measures, and the points of each. Most shapes have others here with ten times as many of either.
SHAPES = (3, 10), (3, 100), (3, 1000), (30, 10), (30, 100), (300, 10)
#: The kind, k, the balance and the shapes.
MAP = [
    *product(["60 sites"], (3, 20), (1, 0.8), [SHAPES]),
    *product(["A function"], (3, 10), (1, 0.8), [SHAPES]),
    ("60 sites", 10, 1, [(10, 5), (100, 5), (1000, 5), (100, 50)]),
    ("Minnesota", 6, 1, [(3, 6), (3, 60), (3, 600), (30, 60)]),
    ("6 sites, a measure of weight 0", 3, 0.8, [(3, 5), (3, 50), (30, 5)]),
]


def time_map(options):
    cases = [("60 sites", 2, 1, [(3, 2), (3, 20)])] if options.quick else MAP
    for (kind, k, balance, shapes), seed in product(cases, options.seeds):
        for m, n in shapes:
            title = f"{kind}, k={k}, balance {balance}"
            yield f"{title}/{seed}/{m}x{n}", partial(_of_shape, kind, m, n, k, balance, seed)


def _of_shape(kind, m, n, k, balance, seed):
    _load_kernels()
    measures, options = KINDS[kind](m, n, seed)
    return _solved(measures, k, seed, balance=balance, **options)


def _map_table(own):
    """The last column is the greatest ratio of a shape's time to that of one with ten times m or n."""
    rows = []
    for name, runs in _by_case(own).items():
        timed = [column.removesuffix(" seconds") for column in runs.dropna(axis=1) if "seconds" in column]
        seconds = {tuple(map(int, shape.split("x"))): runs[f"{shape} seconds"].mean() for shape in timed}
        ratios = [
            seconds[m, n] / seconds[larger]
            for m, n in seconds
            for larger in [(10 * m, n), (m, 10 * n)]
            if larger in seconds
        ]
        times = ", ".join(f"{m} x {n}: {each:.2f}" for (m, n), each in seconds.items())
        rows.append([name, times, f"{max(ratios):.2f}"])
    return {"time_map": markdown(["Problem", "Mean seconds for m x n points", "Over a tenfold one"], rows)}


TABLES = {users_metric: _users_table, estimating: _estimating_table, time_map: _map_table}
