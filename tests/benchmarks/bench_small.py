"""A user's metric: on a small problem beside the built-in one, and its overhead on a large one.

Times are the processor's, on one thread.
"""

import math
import time
from functools import partial
from itertools import product

import numpy as np
from measuring import RELEASE, by_the_release, on_one_thread
from scipy.spatial.distance import cdist
from tables import _by_case, _span, against_release, markdown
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


_METRICS = {"Built in": "euclidean", "`pairwise` alone": Blocks(), "`math.dist`": math.dist}


def users_metric(options):
    for name, seed in product(_METRICS, options.seeds):
        yield f"{name}/{seed}/auto", partial(_first_example, name, seed, 4 if options.quick else 1)


def _first_example(name, seed, stride):
    rng = np.random.default_rng(seed)
    centres = np.repeat([[0, 0], [8, 0], [4, 7]], [100, 60, 30], axis=0)
    samples = [np.vstack([rng.normal(centres), rng.uniform(-14, 20, (10, 2))])[::stride] for _ in range(4)]
    options = {"metric": _METRICS[name], "outliers": 0.05, "random_state": seed, "n_jobs": 1}
    seconds, result = on_one_thread(partial(mwb.barycenter, samples, 3, **options), 3)
    calls = result.distance_calls if _METRICS[name] is math.dist else 0
    first, second = samples[0][:2]
    in_calls, _ = on_one_thread(lambda: [math.dist(first, second) for _ in range(calls)])
    return {"seconds": seconds, "cost": result.cost, "calls": in_calls}


def _users_table(own):
    cases = _by_case(own)
    built_in = cases["Built in"]
    rows = [
        [
            name,
            _span(runs["auto seconds"], ".2f", " s"),
            _span((runs["auto seconds"] - runs["auto calls"]) / built_in["auto seconds"], ".1f"),
            _span(runs["auto cost"] / built_in["auto cost"] - 1, "+z.2%"),
        ]
        for name, runs in cases.items()
    ]
    header = ["Metric", "Time", "Less the function's calls, over the first row", "Cost against the first row"]
    return {"users_metric": markdown(header, rows)}


def estimating(options):
    for (m, n), seed in product([(1, 300)] if options.quick else [(1, 100_000), (4, 25_000)], options.seeds):
        case = m, n, 2 if options.quick else 10, seed
        yield f"{m} x {n:,}/{seed}/auto", partial(_overhead, *case)
        if RELEASE and m == 1:
            yield f"{m} x {n:,}/{seed}/release", partial(by_the_release, _overhead, *case)


def _overhead(m, n, k, seed):
    measures, metric = mixture(m, n, 2, seed=seed), Blocks(expensive=True)

    def fit():
        metric.seconds = 0.0
        return mwb.barycenter(measures, k, metric=metric, outliers=0.05, random_state=seed, n_jobs=1)

    seconds, result = on_one_thread(fit)
    calls = result.distance_calls / (m * n * k)
    return {"seconds": seconds - metric.seconds, "cost": result.cost, "calls": calls}


def _estimating_table(own):
    rows = [
        [name, _span(runs["auto seconds"], ".1f", " s"), _span(runs["auto calls"], ".1f")]
        for name, runs in _by_case(own).items()
    ]
    table = markdown(["Points", "Time outside the metric", "Calls over n k"], rows)
    return {"estimating": table} | against_release("estimating", own)


TABLES = {users_metric: _users_table, estimating: _estimating_table}
