"""Large Euclidean inputs: the search beside KMeans, its growth in time and memory, and exact weights."""

from functools import partial
from itertools import product

import numpy as np
import real_data
from measuring import alone, resident, timed, watched
from sklearn.cluster import KMeans
from tables import _by_case, _span, markdown
from workloads import mixture

import metricwb as mwb


def _mixture(m, n, d, seed, thinning, clusters=8, dtype=float):
    drawn = mixture(max(min(m, 3), m // thinning), max(10, n // thinning), d, clusters, seed)
    return [points.astype(dtype) for points in drawn]


def _real(name, seed, thinning):
    return [points[::thinning] for points in real_data.load(name)]


#: For each name: a function from a seed and a factor of thinning to the measures, and k.
_WORKLOADS = {
    "10 x 20,000, d=10": (partial(_mixture, 10, 20_000, 10), 100),
    "100 x 2,000, d=10": (partial(_mixture, 100, 2000, 10), 30),
    "1,000 x 100, d=3": (partial(_mixture, 1000, 100, 3), 20),
    "5 x 10,000, d=768": (partial(_mixture, 5, 10_000, 768, clusters=30, dtype=np.float32), 50),
    "Credit": (partial(_real, "Credit"), 40),
    "Adult": (partial(_real, "Adult"), 100),
    "Bank": (partial(_real, "Bank"), 200),
}


def workloads(options):
    for name, seed in product(_WORKLOADS, options.seeds):
        yield f"{name}/{seed}/auto", partial(_beside_kmeans, name, seed, options.quick)


def _beside_kmeans(name, seed, is_quick):
    build, k = _WORKLOADS[name]
    measures, k = (build(seed, 100), 2) if is_quick else (build(seed, 1), k)
    seconds, _ = timed(partial(mwb.barycenter, measures, k, outliers=0.05, random_state=seed))
    kmeans, _ = timed(partial(KMeans(k, n_init=1, random_state=seed).fit, np.vstack(measures)))
    return {"seconds": seconds, "kmeans": kmeans}


def _workloads_table(own):
    rows = [
        [
            name,
            _WORKLOADS[name][1],
            _span(runs["auto seconds"], ".2f", " s"),
            _span(runs["auto seconds"] / runs["auto kmeans"], ".2f"),
        ]
        for name, runs in _by_case(own).items()
    ]
    return {"workloads": markdown(["Data", "k", "Time", "Time over KMeans"], rows)}


def growth(options):
    if options.quick:
        yield "2,000", partial(_planted, 200, 3, options.seed)
        return
    for n in 20_000, 200_000, 2_000_000:
        yield f"{10 * n:,}", partial(alone, _planted, n, 40, options.seed)


def _planted(n, k, seed):
    def draw(size):
        return mwb.datasets.make_planted(10, size, 10, k, outliers=0.05, random_state=seed)

    mwb.barycenter(draw(min(n, 5000)).measures, k, outliers=0.05)  # The loaded kernels count as idle memory.
    idle = resident()  # Read later, it would include freed memory that the solve then uses again unseen.
    measures, centres = draw(n)
    seconds, peak, result = watched(partial(mwb.barycenter, measures, k, outliers=0.05))
    return {
        "seconds": seconds,
        "peak": peak,
        "extra": (peak - idle) / sum(points.nbytes for points in measures) - 1,
        "gap": result.weights_gap,
        "ratio": result.cost / mwb.fixed_support(measures, centres, outliers=0.05).cost,
    }


def _growth_table(own):
    rows = [
        [
            points,
            f"{row['seconds']:.2f} s",
            f"{row['peak'] / 1e6:,.0f} MB",
            f"{row['extra']:.2f}",
            f"{row['gap']:.1g}",
            f"{row['ratio']:.3f}",
        ]
        for points, row in own.items()
    ]
    header = [
        "Points",
        "Time",
        "Peak memory",
        "Extra memory over input",
        "`weights_gap`",
        "Cost over planted",
    ]
    return {"growth": markdown(header, rows)}


def _on_centres(m, n, d, k, seed, thinning):
    measures = _mixture(m, n, d, seed, thinning)
    some = np.random.default_rng(seed).permutation(np.vstack(measures))[:30_000]
    model = KMeans(max(2, k // thinning), init="random", n_init=1, max_iter=10, random_state=seed)
    return partial(mwb.fixed_support, measures, model.fit(some).cluster_centers_, outliers=0.05)


def _ellipses(seed, thinning):
    rows, atoms = (
        np.loadtxt(real_data.data_folder() / "optima" / name, delimiter=",", skiprows=1)[::thinning]
        for name in ("ellipses.csv", "ellipses_exact.csv")
    )
    measures = [mwb.Measure(rows[rows[:, 0] == j, 1:3], rows[rows[:, 0] == j, 3]) for j in range(10)]
    return partial(mwb.fixed_support, measures, atoms[:, :2])


#: For each name: a function from a seed and a factor of thinning to the call.
_SUPPORTS = {
    "5,000 x 20, d=3 | 10": partial(_on_centres, 5000, 20, 3, 10),
    "200 x 500, d=3 | 200": partial(_on_centres, 200, 500, 3, 200),
    "10 x 2,000, d=2 | 2,000": partial(_on_centres, 10, 2000, 2, 2000),
    "1 x 20,000, d=3 | 5,000": partial(_on_centres, 1, 20_000, 3, 5000),
    "Ten ellipses, no outliers | 1,625": _ellipses,
}


def weights(options):
    for name, pose in _SUPPORTS.items():
        yield name, partial(_exact_weights, pose, options.seed, 100 if options.quick else 1)


def _exact_weights(pose, seed, thinning):
    seconds, result = timed(pose(seed, thinning))
    return {"seconds": seconds, "gap": result.weights_gap}


def _weights_table(own):
    rows = [[name, f"{row['seconds']:.2f} s", f"{row['gap']:.1g}"] for name, row in own.items()]
    return {"weights": markdown(["Data", "Atoms", "Time", "`weights_gap`"], rows)}


TABLES = {workloads: _workloads_table, growth: _growth_table, weights: _weights_table}
