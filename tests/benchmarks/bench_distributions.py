"""Clusters of distributions beside a plain loop on POT, and a merge of posteriors of which one is corrupt.

Times are the processor's, on one thread.
"""

import time
from functools import partial
from itertools import product

import numpy as np
import ot
from plain_inputs import palettes
from real_data import data_folder
from tables import _by_case, _span, markdown
from threadpoolctl import threadpool_limits

import metricwb as mwb
from metricwb.base.resources import is_installed

STARTS, ROUNDS = 3, 10


def digits(count, rng):
    images = rng.permutation(np.load(data_folder() / "mnist_1000.npz")["images"])[:count].reshape(-1, 28, 28)
    return [(np.argwhere(image) * 1.0, image[image > 0] / image.sum()) for image in images]


#: The loader, and the numbers of measures, of clusters and of atoms in a centre.
CASES = {
    "1,000 palettes, 10 clusters of 6 atoms": (palettes, 1000, 10, 6),
    "300 digits, 10 clusters of 30 atoms": (digits, 300, 10, 30),
}


def distributions(options):
    cases = {"tiny": (palettes, 8, 2, 3)} if options.quick else CASES
    for (name, case), seed in product(
        cases.items() if is_installed("metricwb_distributions") else (), options.seeds
    ):
        yield f"{name}/{seed}/auto", partial(_timed, _ours, *case, seed)
        yield f"{name}/{seed}/pot", partial(_timed, _lloyd_on_pot, *case, seed)


def _timed(cluster, load, count, k, atoms, seed):
    """Score either side's centres by ``emd2``. A first small run loads the code."""
    measures = load(count, np.random.default_rng(seed))
    with threadpool_limits(1):
        cluster(measures[:6], 2, atoms, seed)
        began = time.process_time()
        centres = cluster(measures, k, atoms, seed)
        seconds = time.process_time() - began
        assert max(len(points) for points, _ in centres) <= atoms
        return {"seconds": seconds, "cost": _costs(measures, centres).min(axis=1).mean()}


def _costs(measures, centres):
    return np.array([[ot.emd2(a, b, ot.dist(x, y)) for y, b in centres] for x, a in measures])


def _ours(measures, k, atoms, seed):
    from metricwb_distributions import Wasserstein

    points = [mwb.Measure(*measure) for measure in measures]
    result = mwb.barycenter([points], k, metric=Wasserstein(atoms=atoms), random_state=seed, n_jobs=1)
    return [(atom.points.copy(), atom.weights.copy()) for atom in result.support]


def _lloyd_on_pot(measures, k, atoms, seed):
    """Return the best of three runs of Lloyd's algorithm. Each centre has equal weights, as in POT."""
    rng, equal, runs = np.random.default_rng(seed), np.full(atoms, 1 / atoms), []
    for _ in range(STARTS):
        drawn = [measures[j] for j in rng.choice(len(measures), k, replace=False)]
        supports = [x[rng.choice(len(x), atoms, replace=len(x) < atoms, p=a)] for x, a in drawn]
        for _ in range(ROUNDS):
            costs = _costs(measures, [(support, equal) for support in supports])
            for label in np.unique(costs.argmin(axis=1)):
                points, masses = zip(
                    *(measures[j] for j in np.flatnonzero(costs.argmin(axis=1) == label)), strict=True
                )
                supports[label] = ot.lp.free_support_barycenter(points, masses, supports[label], equal)
        runs.append((costs.min(axis=1).mean(), [(support, equal) for support in supports]))
    return min(runs, key=lambda run: run[0])[1]


def _table(own):
    rows = [
        [
            name,
            _span(runs["auto cost"] / runs["pot cost"] - 1, "+.1%"),
            _span(runs["auto seconds"], ".0f", " s"),
            _span(runs["auto seconds"] / runs["pot seconds"], ".2f"),
        ]
        for name, runs in _by_case(own).items()
    ]
    return {"distributions": markdown(["Data", "Cost against POT's", "Time", "Over POT's"], rows)}


def posteriors(options):
    for seed in options.seeds if is_installed("metricwb_distributions") else ():
        yield f"ten shards/{seed}/auto", partial(_merged, 40 if options.quick else 1000, seed)


def _merged(size, seed):
    """Ten Gaussian shards in 3-D. The last is far off, and each other begins with 5% of burn-in."""
    from metricwb_distributions import Wasserstein

    rng = np.random.default_rng(seed)
    shards = rng.normal(size=(10, size, 3)) + 0.3 * rng.normal(size=(10, 1, 3))
    clean = shards[:9, size // 20 :].mean(axis=(0, 1))
    origins = rng.normal(size=(10, 1, 3))
    origins /= np.linalg.norm(origins, axis=2, keepdims=True)
    shards[:, : size // 20] += np.linspace(60, 6, size // 20)[:, None] * origins
    shards[9] += 250
    began = time.process_time()
    metric = Wasserstein(atoms=size // 20, outliers=0.05)
    result = mwb.barycenter([shards], 1, outliers=0.1, metric=metric, random_state=seed, n_jobs=1)
    seconds, (merged,) = time.process_time() - began, result.support
    return {
        "seconds": seconds,
        "error": np.linalg.norm(merged.weights @ merged.points - clean),
        "named": np.flatnonzero(result.labels[0] < 0).tolist() == [9],
    }


def _posterior_table(own):
    (runs,) = _by_case(own).values()
    row = [
        _span(runs["auto error"], ".3f"),
        f"{runs['auto named'].sum()} of {len(runs)} seeds",
        _span(runs["auto seconds"], ".1f", " s"),
    ]
    return {
        "posteriors": markdown(
            ["Error of the mean, in standard deviations", "Bad shard named", "Time"], [row]
        )
    }


TABLES = {distributions: _table, posteriors: _posterior_table}
