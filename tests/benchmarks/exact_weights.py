"""Times of exact weights on many shapes."""

from functools import cache, partial
from itertools import product

import numpy as np
from measuring import RELEASE, by_the_release, timed
from real_data import data_folder
from workloads import mixture

import metricwb as mwb


def _on_centres(measures, points, dimension, k, seed):
    from sklearn.cluster import KMeans

    drawn = mixture(measures, points, dimension, seed=seed)
    some = np.random.default_rng(seed).permutation(np.vstack(drawn))[:30_000]
    support = KMeans(k, init="random", n_init=1, max_iter=10, random_state=seed).fit(some).cluster_centers_
    return partial(mwb.fixed_support, drawn, support, outliers=0.05)


def _ellipses(seed):
    rows, atoms = (
        np.loadtxt(data_folder() / "optima" / name, delimiter=",", skiprows=1)
        for name in ("ellipses.csv", "ellipses_exact.csv")
    )
    measures = [mwb.Measure(rows[rows[:, 0] == j, 1:3], rows[rows[:, 0] == j, 3]) for j in range(10)]
    return partial(mwb.fixed_support, measures, atoms[:, :2])


def _transport(sizes, seed):
    points = mixture(2, max(sizes), 10, seed=seed)
    return partial(mwb.transport, points[0][: sizes[0]], points[1][: sizes[1]], outliers=0.05)


#: For each name: a function from a seed to the call, the atoms, and the number of timed calls.
CASES = {
    "500 measures of 20 points": (partial(_on_centres, 500, 20, 3, 10), 10, 7),
    "5,000 measures of 20 points": (partial(_on_centres, 5000, 20, 3, 10), 10, 3),
    "1,000 measures of 100 points": (partial(_on_centres, 1000, 100, 3, 20), 20, 1),
    "200 measures of 500 points": (partial(_on_centres, 200, 500, 3, 200), 200, 1),
    "Ten measures of 2,000 points": (partial(_on_centres, 10, 2000, 2, 2000), 2000, 1),
    "One measure of 20,000 points": (partial(_on_centres, 1, 20_000, 3, 5000), 5000, 1),
    "Ten ellipses of about 160 points": (_ellipses, 1625, 1),
    "`transport` of 50,000 points onto 30": (partial(_transport, (50_000, 30)), 30, 1),
    "`transport` of 30 points onto 50,000": (partial(_transport, (30, 50_000)), 30, 1),
}
#: These two show how time grows with the measures, so they run on every seed.
FEW, MANY = list(CASES)[:2]


def exact_weights(options):
    for seed, name in product(options.seeds, [FEW] if options.quick else CASES):
        if seed == options.seed or name in (FEW, MANY):
            yield f"{name}/{seed}/auto", partial(solve_case, name, seed, options.quick)
            if RELEASE:
                yield f"{name}/{seed}/release", partial(by_the_release, solve_case, name, seed)


def solve_case(name, seed, quick=False):
    build, _, repeats = CASES[name]
    if not quick:
        _load_kernels()
    seconds, result = timed(build(seed), 1 if quick else repeats)
    return {"seconds": seconds, "cost": result.cost}


@cache
def _load_kernels():
    for shape in [(50, 20, 3, 10), (10, 20, 2, 200), (4, 300, 2, 100), (2, 3000, 2, 5), (1, 300, 2, 5)]:
        _on_centres(*shape, 0)()
    _transport((2000, 5), 0)()
