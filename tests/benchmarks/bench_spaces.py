"""Series and covariances, beside tslearn and pyRiemann if those are installed.

Times are the processor's, on one thread.
"""

import warnings
from functools import cache, partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
import public_data
from measuring import on_one_thread
from tables import _by_case, _span, markdown

import metricwb as mwb
from metricwb import registry

_STARTS = 10  # Of a peer.
_IN_PYRIEMANN = {"spd": "riemann", "log-euclidean": "logeuclid", "bures": "wasserstein"}


def _read(name, **options):
    """Read a file of the full set of data, or else that of ``make data``."""
    path = public_data.folder() / name
    return pd.read_csv(path if path.exists() else public_data.BUILT / name, **options)


@cache
def _series(name):
    """Series by steps by channels, padded with NaN."""
    wide = _read(f"{name}.csv.gz").drop(columns="label").pivot(index="series", columns="step")
    return wide.to_numpy().reshape(len(wide), -1, wide.columns.levshape[1]).swapaxes(1, 2)


def _random_series():
    return np.random.default_rng(0).normal(size=(6, 8, 2))


@cache
def covariances():
    """Each is that of 30 consecutive cytometry cells, in 7 markers."""
    markers = _read("hipc_yale_9x2000.csv.gz").select_dtypes("float").to_numpy()
    return np.array([np.cov(cells.T) for cells in markers.reshape(-1, 30, markers.shape[1])])


#: For each case: its points, the metric and k. For series, k is the number of classes.
_CASES = {
    "ItalyPowerDemand": (partial(_series, "ItalyPowerDemand"), "dtw", 2),
    "BasicMotions": (partial(_series, "BasicMotions"), "dtw", 4),
    **{f"600 covariances, `{name}`": (covariances, name, 8) for name in _IN_PYRIEMANN},
}


def beside_peers(options):
    most, starts = (6, 1) if options.quick else (None, _STARTS)
    for name, (load, metric, k) in _CASES.items():
        is_generated = options.quick and metric == "dtw"  # The tests need not have run ``make data``.
        case = _random_series if is_generated else load, most, metric, 1 if options.quick else k
        for seed in options.seeds:
            yield f"{name}/{seed}/auto", partial(_ours, *case, seed)
        if find_spec("tslearn" if metric == "dtw" else "pyriemann"):
            yield f"{name}/{options.seed}/peer", partial(_peer, *case, starts)


def _ours(load, most, metric, k, seed):
    fit = partial(mwb.barycenter, [load()[:most]], k, metric=metric, random_state=seed, n_jobs=1)
    seconds, result = on_one_thread(fit)
    return {"seconds": seconds, "cost": result.cost}


def _peer(load, most, metric, k, starts):
    """The least cost of its starts, and the time of all."""
    points, seconds, costs = load()[:most], 0.0, []
    with warnings.catch_warnings(action="ignore"):
        if metric == "dtw":
            from tslearn.clustering import TimeSeriesKMeans

            model = partial(TimeSeriesKMeans, k, metric="dtw")
        else:
            from pyriemann.clustering import Kmeans

            model = partial(Kmeans, k, metric=_IN_PYRIEMANN[metric], n_init=1)
        for start in range(starts):
            taken, fitted = on_one_thread(lambda start=start: model(random_state=start).fit(points))
            centres = fitted.cluster_centers_ if metric == "dtw" else np.array(fitted.centroids())
            seconds += taken
            costs.append(
                np.mean(registry.create("metric", metric).pairwise(points, centres).min(axis=1) ** 2)
            )
    return {"seconds": seconds, "cost": float(min(costs))}


def _table(own):
    rows = [
        [
            name,
            _CASES[name][2],
            _span(runs["auto seconds"], ".2f", " s"),
            _span(runs["auto cost"] / runs["peer cost"].min() - 1, "+z.2%"),
            _span(runs["auto seconds"] / runs["peer seconds"].min(), ".3f"),
        ]
        for name, runs in _by_case(own).items()
    ]
    header = ["Points", "k", "Time", "Cost against the peer", "Time over the peer's"]
    return {"beside_peers": markdown(header, rows)}


TABLES = {beside_peers: _table}
