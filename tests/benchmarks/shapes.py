"""The default method on inputs of many shapes, against published answers and peers.

k-means-constrained is timed if it is installed.
"""

from functools import cache, partial
from importlib.util import find_spec
from itertools import product

import numpy as np
import pandas as pd
import real_data
from measuring import RELEASE, by_the_release, in_a_process, timed
from workloads import WORKLOADS, mixture

import metricwb as mwb

ELLIPSES_OPTIMUM = 0.026663162
_POT_ITERATIONS = 30


def workloads(options):
    for seed, name in product(options.seeds, ["3 x 100, d=2"] if options.quick else WORKLOADS):
        yield f"{name}/{seed}/auto", partial(_workload, name, seed)
        if RELEASE:
            yield f"{name}/{seed}/release", partial(by_the_release, solve_workload, name, seed)


def solve_workload(name, seed):
    build, k = WORKLOADS[name]
    measures = build(seed)
    # This loads the compiled kernels for the workload's type of points.
    mwb.barycenter([points[:60] for points in measures[:3]], 4, outliers=0.05)
    fit = partial(mwb.barycenter, measures, k, outliers=0.05, random_state=seed)
    seconds, result = timed(fit, repeats=3 if k < 10 else 1)
    return {"seconds": seconds, "cost": result.cost}


def _workload(name, seed):
    from sklearn.cluster import KMeans

    build, k = WORKLOADS[name]
    measures = build(seed)
    if len(measures) > 3 or k > 10:
        _load_kernels_of_large_inputs()
    row, pooled = solve_workload(name, seed), np.vstack(measures)
    return row | {"kmeans": timed(lambda: KMeans(k, n_init=1, random_state=seed).fit(pooled))[0]}


@cache
def _load_kernels_of_large_inputs():
    mwb.barycenter(mixture(200, 100, 2), 9, outliers=0.05)


def peers(options):
    """Each job gives our cost and time, and the rival's."""
    seed, step = options.seed, 100 if options.quick else 1
    yield (
        "20,000 points, d=20, k=20, sizes within 10% of equal/k-means-constrained",
        partial(_sizes, step, seed),
    )
    yield "Adult, k=20, equal weights, no outliers/POT, 15 iterations", partial(_equal_weights, step, seed)
    if not options.quick:
        yield "Ellipses, k=2,000/POT, 1,625 atoms, 30 iterations", partial(_ellipses, seed)
        values = pd.read_csv(real_data.data_folder() / "optima" / "values.csv")
        for k, total in values.query("instance == 'creditcard'")[["k", "sum"]].itertuples(index=False):
            yield f"Credit by sex, k={k}/MPFC, as published", partial(_fair, k, total, seed)


def _sizes(step, seed):
    points, k = mixture(1, 20_000 // step, 20, seed=seed)[0], 20
    low, high = round(0.9 * len(points) / k), round(1.1 * len(points) / k)
    limits = low / len(points), high / len(points)
    mwb.barycenter([points[:300]], k, weight_limits=limits)
    seconds, result = timed(lambda: mwb.barycenter([points], k, weight_limits=limits, random_state=seed))
    row = {"seconds": seconds, "cost": result.cost}
    if find_spec("k_means_constrained"):
        # Its OR-Tools and our highspy each bring a HiGHS library, and the two clash in one process.
        row |= in_a_process(constrained_kmeans, len(points), k, low, high, seed)
    return row


def constrained_kmeans(size, k, low, high, seed):
    from k_means_constrained import KMeansConstrained

    points = mixture(1, size, 20, seed=seed)[0]
    rival = KMeansConstrained(k, size_min=low, size_max=high, n_init=1, random_state=seed)
    seconds, _ = timed(lambda: rival.fit(points))
    cost = ((points - rival.cluster_centers_[rival.labels_]) ** 2).sum() / size
    return {"rival": seconds, "rival cost": float(cost)}


def _equal_weights(step, seed):
    from baselines import pot_free_support

    measures, k = [points[::step] for points in real_data.load("Adult")], 20
    limits = 1 / k, 1 / k
    seconds, result = timed(lambda: mwb.barycenter(measures, k, weight_limits=limits, random_state=seed))
    rival, (support, _) = timed(lambda: pot_free_support(measures, k, 0, np.random.default_rng(seed)))
    theirs = mwb.fixed_support(measures, support, weight_limits=limits).cost
    return {"seconds": seconds, "cost": result.cost, "rival": rival, "rival cost": theirs}


def _ellipses(seed):
    import ot

    rows = np.loadtxt(real_data.data_folder() / "optima" / "ellipses.csv", delimiter=",", skiprows=1)
    points = [rows[rows[:, 0] == j, 1:3] for j in range(10)]
    masses = [rows[rows[:, 0] == j, 3] / rows[rows[:, 0] == j, 3].sum() for j in range(10)]
    measures = list(map(mwb.Measure, points, masses))
    mwb.barycenter([mwb.Measure(each[::8]) for each in points], 200)
    seconds, result = timed(lambda: mwb.barycenter(measures, 2000, random_state=seed))
    start = np.random.default_rng(seed).random((1625, 2))
    rival, atoms = timed(
        lambda: ot.lp.free_support_barycenter(points, masses, start, numItermax=_POT_ITERATIONS, stopThr=0)
    )
    theirs = np.mean([mwb.transport(measure, atoms).cost for measure in measures])
    row = {"seconds": seconds, "cost": result.cost, "rival": rival, "rival cost": theirs}
    return row | {"excess": result.cost / ELLIPSES_OPTIMUM - 1}


def _fair(k, total, seed):
    frame = pd.read_csv(real_data.data_folder() / "creditcard.csv.gz")
    table = frame.iloc[:, 1:-1].drop(columns="SEX")
    table = (table - table.min()) / (table.max() - table.min())
    measures = [rows.to_numpy() for _, rows in table.groupby(frame["SEX"])]
    seconds, result = timed(lambda: mwb.barycenter(measures, k, measure_weights="size", random_state=seed))
    return {"seconds": seconds, "cost": result.cost, "rival cost": total / len(frame)}


def small(options):
    import tiny_instances

    for seed in range(1 if options.quick else 200):
        given = tiny_instances.instance(seed)
        yield f"{seed}/reference", lambda given=given: {"cost": tiny_instances.reference(given)}
        yield f"{seed}/auto", lambda given=given: {"cost": given.solve(random_state=options.seed).cost}
