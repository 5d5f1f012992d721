"""What a metric from outside gains by each ability, beside a rival in the same run."""

from functools import partial
from itertools import product

import numba
import numpy as np
import pandas as pd
import real_data
from measuring import timed
from metricwb_manifolds import AffineInvariant, Poincare
from spaces import Flat, Mapped, Plain
from workloads import mixture

import metricwb as mwb
from metricwb.metrics import scipy_metric

#: Measures, points in each, dimension, and k.
SHAPES = {"3 x 2,000, d=2, k=60": (3, 2000, 2, 60), "3 x 4,000, d=10, k=60": (3, 4000, 10, 60)}


@numba.njit(nogil=True)
def taxi(a, b):
    total = 0.0
    for c in range(len(a)):
        total += abs(a[c] - b[c])
    return total


@numba.njit(nogil=True)
def _taxi_table(x, y):
    table = np.empty((len(x), len(y)))
    for i in range(len(x)):
        for j in range(len(y)):
            table[i, j] = taxi(x[i], y[j])
    return table


class TaxiTable:
    def pairwise(self, x, y):
        return _taxi_table(x, y)


class Centred(Plain):
    def centre(self, points, weights, power, start=None):
        return weights @ points / weights.sum()


def _rescaled(measures):
    """Columns in other units, and the metric that undoes that."""
    units = 3.0 + np.arange(measures[0].shape[1])
    return [points * units for points in measures], scipy_metric("seuclidean", V=units**2)


def _as(metric):
    return lambda measures: (measures, metric)


def _mahalanobis(measures):
    return measures, scipy_metric("mahalanobis", VI=np.eye(measures[0].shape[1]))


#: For each name: a function from measures to those of the contender and its metric, the rival, and the power.
CONTENDERS = {
    "`to_coordinates`, `from_coordinates`": (_as(Mapped()), "euclidean", 2),
    "Mahalanobis, identity matrix": (_mahalanobis, "euclidean", 2),
    "`seuclidean`, on rescaled columns": (_rescaled, "euclidean", 2),
    "`log`, `exp`, power 2": (_as(Flat()), "euclidean", 2),
    "`log`, `exp`, power 1": (_as(Flat()), "euclidean", 1),
    "`centre`": (_as(Centred()), "euclidean", 2),
    "Chebyshev, power 1": (_as("chebyshev"), "euclidean", 1),
    "A Numba function; one measure, k=10, no outliers": (_as(taxi), TaxiTable(), 1),
}


def abilities(options):
    shapes = {"tiny": (2, 400, 2, 2)} if options.quick else SHAPES
    for name, (title, shape), seed in product(CONTENDERS, shapes.items(), options.seeds):
        if not options.quick or name.startswith("`seuclidean"):
            yield f"{name}/{title}/{seed}/both", partial(_beside_rival, name, shape, seed)


def _beside_rival(name, shape, seed):
    (prepare, rival, power), (*size, k) = CONTENDERS[name], shape
    measures = mixture(*size, seed=seed)
    outliers = 0.05
    if not isinstance(rival, str):  # Here the distances, and not the weights, take most of the time.
        measures, k, outliers = measures[:1], 10, 0.0
    sides, runs = [prepare(measures), (measures, rival)], [[], []]
    solve = partial(mwb.barycenter, outliers=outliers, power=power, random_state=seed)
    for given, metric in sides:  # Load or compile this metric's kernels.
        solve([points[:400] for points in given], 2, metric=metric)
    while len(runs[0]) < 3 and sum(seconds for seconds, _ in runs[0]) < 2:  # Short runs take turns thrice.
        for (given, metric), own in zip(sides, runs, strict=True):
            own.append(timed(partial(solve, given, k, metric=metric)))
    (seconds, result), (rival_seconds, other) = (min(own, key=lambda run: run[0]) for own in runs)
    excess = float("nan") if name.startswith("Chebyshev") else result.cost / other.cost - 1
    return {"ratio": seconds / rival_seconds, "excess": excess}


def _earthquakes(rng):
    from metricwb_geo import GreatCircle

    places = pd.read_csv(real_data.data_folder() / "earthquakes-23k.csv.gz")[["Latitude", "Longitude"]]
    return GreatCircle(), rng.permutation(places.to_numpy())[:3000]


def _covariances(rng):
    """Each is that of 30 random cytometry cells."""
    cells = pd.read_csv(real_data.data_folder() / "hipc_yale_9x2000.csv.gz")
    markers = cells.select_dtypes("float").to_numpy()
    return AffineInvariant(), np.array(
        [np.cov(rows.T) for rows in rng.permutation(markers)[:9000].reshape(300, 30, -1)]
    )


def _mixture(rng):
    return scipy_metric("mahalanobis", VI=np.eye(2)), np.vstack(mixture(3, 2000, 2, seed=rng))


def _hyperbolic(rng):
    return Poincare(), Poincare().sample_points(900, rng)


#: For each name: a function from a generator to a metric and its points, k, and the power.
CERTIFIED = {
    "Mahalanobis, 3 x 2,000, d=2, k=60": (_mixture, 60, 2),
    "Globe, 3 x 1,000 earthquakes, k=10": (_earthquakes, 10, 2),
    "The same, power 1": (_earthquakes, 10, 1),
    "The same, k=3, power 2": (_earthquakes, 3, 2),
    "Covariances, 3 x 100 of 7 by 7, k=8": (_covariances, 8, 2),
    "Hyperbolic plane, 3 x 300, k=8": (_hyperbolic, 8, 2),
}


def charts(options):
    for name, seed in product(CERTIFIED, options.seeds):
        if not options.quick or name.startswith("Hyperbolic"):
            yield f"{name}/{seed}/auto", partial(_certified, name, seed, 45 if options.quick else None)


def _certified(name, seed, most):
    draw, k, power = CERTIFIED[name]
    metric, points = draw(np.random.default_rng(seed))
    measures, options = np.split(points[:most], 3), {"metric": metric, "power": power, "outliers": 0.05}
    result = mwb.barycenter(measures, k, random_state=seed, **options)
    seconds, bound = timed(partial(mwb.lower_bound, measures, k, result=result, **options))
    return {"ratio": result.cost / bound, "seconds": seconds}
