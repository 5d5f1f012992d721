"""Small problems that may be slow for their size, each beside one of its kind with ten times the points."""

import time
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from tables import _span, markdown

import metricwb as mwb


def _covariances(rng, count, side):
    """Three measures of so many sample covariances, from six populations."""
    populations = rng.normal(size=(6, side, side))
    factors = populations[rng.integers(6, size=(3, count))] @ rng.normal(size=(3, count, side, 3 * side))
    return list(factors @ factors.swapaxes(2, 3) / side + 0.1 * np.eye(side))


def _spd(rng, count, side=2, **options):
    return partial(mwb.barycenter, _covariances(rng, count, side), 3, metric="spd", random_state=0, **options)


def _spd_in_a_product(rng, count, power):
    rows = [np.column_stack([x.reshape(-1, 4), rng.normal(size=count)]) for x in _covariances(rng, count, 2)]
    metric = mwb.metrics.Product({(0, 1, 2, 3): "spd", 4: "euclidean"}, p=power)
    return partial(mwb.barycenter, rows, 3, metric=metric, power=power, random_state=0)


def _clients(rng, count):
    table = mwb.metrics.CostTable(rng.random((count, 6)))
    options = {"metric": table, "power": 1, "balance": 0.5, "measure_weights": [1, 0], "random_state": 0}
    return partial(mwb.barycenter, np.array_split(np.arange(count), 2), 3, **options)


def _weights(rng, count, weight):
    measures = [rng.normal(size=(count, 3)) + 0.3 * rng.normal(size=3) for _ in range(3)]
    options = {"outliers": 0.05, "balance": 0.8, "measure_weights": [weight, 1, 1]}
    return partial(mwb.fixed_support, measures, rng.normal(size=(10, 3)), **options)


#: For each kind of problem, the function that poses it at a size, and the smaller size.
_KINDS = {
    "Five clients, six sites, a balance, a measure of weight 0": (_clients, 5),
    "The weights of 3 x 300 points under a balance, a measure of weight 0": (
        partial(_weights, weight=0),
        300,
    ),
    "The same with the weight 1e-6": (partial(_weights, weight=1e-6), 300),
    "24 covariances of 2 by 2": (_spd, 8),
    "The same at power 1": (partial(_spd, power=1), 8),
    "The same under a balance": (partial(_spd, balance=0.8), 8),
    "The same in a `Product`": (partial(_spd_in_a_product, power=2), 8),
    "The same in a `Product` at power 1": (partial(_spd_in_a_product, power=1), 8),
    "600 covariances of 5 by 5": (partial(_spd, side=5), 200),
}


def cliffs(options):
    for kind, seed in product(list(_KINDS)[: 1 if options.quick else None], options.seeds):
        yield f"{kind}/{seed}", partial(_both_sizes, kind, seed)


def _both_sizes(kind, seed):
    pose, size = _KINDS[kind]
    seconds = {"kind": kind}
    for name, count in [("small", size), ("large", 10 * size)]:
        solve = partial(pose(np.random.default_rng(seed), count), n_jobs=1)
        seconds[name] = _processor_seconds(solve)
        if seconds[name] < 2:  # The first call may have loaded kernels, which would count in so short a time.
            seconds[name] = _processor_seconds(solve)
    return seconds


def _processor_seconds(solve):
    start = time.process_time()
    solve()
    return time.process_time() - start


def _cliffs_table(own):
    rows = [
        [kind, _span(runs.small, ".2f", " s"), _span(runs.large, ".2f", " s")]
        for kind, runs in pd.DataFrame(own.values()).groupby("kind", sort=False)
    ]
    return {"cliffs": markdown(["Problem", "Time", "With ten times the points"], rows)}


TABLES = {cliffs: _cliffs_table}
