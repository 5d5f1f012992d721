"""How much the answer depends on the seed, and the time on a busy neighbour."""

import subprocess
import sys
from functools import partial

import numpy as np
from measuring import RELEASE, by_the_release, timed
from workloads import HEAVY_TAILS, mixture, rare_clusters

import metricwb as mwb

_SEEDS = 20
#: It multiplies matrices on every core, until it is ended or its parent is.
_NEIGHBOUR = """
import os, numpy
parent, matrix = os.getppid(), numpy.ones((600, 600))
print(flush=True)
while os.getppid() == parent:
    matrix @ matrix
"""


def spread(options):
    seeds = 1 if options.quick else _SEEDS
    for name in list(HEAVY_TAILS)[: 1 if options.quick else None]:
        yield f"{name}/ten starts of KMeans", partial(_heavy_tail, name, options.seed, seeds)
    if not options.quick:
        yield "Rare far clusters/the planted atoms", partial(_rare, options.seed, seeds)


def _heavy_tail(name, data_seed, seeds):
    from sklearn.cluster import KMeans

    points = HEAVY_TAILS[name](data_seed)
    reference = KMeans(10, n_init=10, random_state=0).fit(points).inertia_ / len(points)
    return _over_seeds(partial(mwb.barycenter, [points], 10), reference, seeds)


def _rare(data_seed, seeds):
    measures, planted = rare_clusters(data_seed)
    reference = mwb.fixed_support(measures, planted, outliers=1e-4).cost
    return _over_seeds(partial(mwb.barycenter, measures, 8, outliers=1e-4), reference, seeds)


def _over_seeds(fit, reference, seeds):
    runs = [timed(partial(fit, random_state=seed)) for seed in range(seeds)]
    return {
        "seconds": float(np.median([seconds for seconds, _ in runs])),
        "ratios": [result.cost / reference for _, result in runs],
    }


def _search():
    return partial(mwb.barycenter, mixture(10, 5000, 10), 30, outliers=0.05)


def _dense_weights():
    measures = mixture(10, 100, 2)
    return partial(mwb.fixed_support, measures, np.vstack(measures)[::2], outliers=0.05)


def _semidefinite():
    measures = mixture(2, 350, 10)
    return partial(mwb.lower_bound, measures, 5, result=mwb.barycenter(measures, 5))


WORK = {
    "Search, 10 x 5,000, k=30": _search,
    "Weights of 500 atoms, 10 x 100": _dense_weights,
    "`lower_bound`, 2 x 350, d=10": _semidefinite,
}


def neighbour(options):
    for name in list(WORK)[: 1 if options.quick else None]:
        yield f"{name}/0/auto", partial(beside_a_neighbour, name, 1 if options.quick else 5)
        if RELEASE:
            yield f"{name}/0/release", partial(by_the_release, beside_a_neighbour, name, 1)


def beside_a_neighbour(name, repeats):
    work = WORK[name]()
    work()  # This loads the compiled kernels.
    alone, _ = timed(work, repeats)
    with subprocess.Popen([sys.executable, "-c", _NEIGHBOUR], stdout=subprocess.PIPE) as busy:
        try:
            busy.stdout.readline()
            beside, _ = timed(work, repeats)
        finally:
            busy.kill()
    return {"seconds": alone, "beside": beside}
