"""Series, covariances, rotations and other real spaces: beside the specialists' tools, and certified.

Times are the processor's, on one thread. A peer's ten starts are ten jobs, so that a run can resume.
"""

import time
import warnings
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
import public_data
from scipy.spatial.transform import Rotation
from tables import _span, markdown
from threadpoolctl import threadpool_limits

import metricwb as mwb
from metricwb import registry
from metricwb.base.resources import is_installed

STARTS, BLOCK = 10, 30
#: The number of classes is k.
SERIES = {"ItalyPowerDemand": 2, "GunPoint": 2, "BasicMotions": 4, "JapaneseVowels": 9}
IN_PYRIEMANN = {"spd": "riemann", "log-euclidean": "logeuclid", "bures": "wasserstein"}


def _read(name, **options):
    """Read a file of the full set of data, or else that of ``make data``."""
    path = public_data.folder() / name
    return pd.read_csv(path if path.exists() else public_data.BUILT / name, **options)


@cache
def series(name):
    """Series by steps by channels, padded with NaN."""
    wide = _read(f"{name}.csv.gz").drop(columns="label").pivot(index="series", columns="step")
    return wide.to_numpy().reshape(len(wide), -1, wide.columns.levshape[1]).swapaxes(1, 2)


@cache
def blocks(stride, by_gate=False):
    """Runs of 30 cytometry cells. By gate, each holds one kind of cell, and so the blocks form clusters."""
    cells = _read("hipc_yale_9x2000.csv.gz")
    markers = (cells.sort_values("gate", kind="stable") if by_gate else cells).select_dtypes("float")
    return np.lib.stride_tricks.sliding_window_view(markers.to_numpy(), BLOCK, axis=0)[::stride]


def covariances(stride=BLOCK, by_gate=False):
    return np.array([np.cov(block) for block in blocks(stride, by_gate)])


def large_covariances():
    """As many, and as large, as in an EEG recording of motor imagery, from four synthetic sources."""
    rng = np.random.default_rng(0)
    mixings = np.eye(22) + rng.normal(scale=0.064, size=(4, 22, 22))
    signals = mixings[rng.integers(4, size=288)] @ rng.normal(size=(288, 22, 88))
    return signals @ signals.swapaxes(1, 2)


def axes():
    """The principal axes of each block in three markers, as a right-handed frame."""
    frames = np.linalg.eigh(covariances(18)[:, :3, :3])[1]
    frames *= np.sign(frames.sum(axis=1, keepdims=True))
    frames[:, :, 0] *= np.linalg.det(frames)[:, None]
    return frames


def orientations():
    """Where the gyroscope of each of BasicMotions' watches has turned it, at 13 moments."""
    turned, found = Rotation.identity(80), []
    for rates in series("BasicMotions")[:, :, 3:].swapaxes(0, 1):
        turned = turned * Rotation.from_rotvec(rates / 10)
        found.append(turned.as_quat())
    return np.concatenate(found[3::8])


def gaussians():
    """The mean and spread of one marker in each block. Fisher's metric makes these a hyperbolic plane."""
    marker = blocks(18, by_gate=True)[:, 0]
    upper = (marker.mean(axis=1) - marker.mean()) / 2**0.5 + 1j * marker.std(axis=1)
    disc = (upper - 1j * marker.std()) / (upper + 1j * marker.std())
    return np.column_stack([disc.real, disc.imag])


def people():
    return _read("adult.data.gz", header=None, skipinitialspace=True, na_values="?").to_numpy(dtype=object)


def molecules():
    packed = np.load(public_data.folder() / "molecules_15000.npz")["fingerprints"]
    return np.unpackbits(packed[::3], axis=1)


#: For each case: its points, the metric, k and the power.
WITH_PEERS = {
    **{name: (partial(series, name), "dtw", k, 2) for name, k in SERIES.items()},
    **{f"600 covariances, `{name}`": (covariances, name, 8, 2) for name in IN_PYRIEMANN},
    "288 synthetic of 22 by 22, `spd`": (large_covariances, "spd", 4, 2),
}
TIMED = WITH_PEERS | {
    "1,040 orientations": (orientations, "rotation", 8, 2),
    "999 hyperbolic points": (gaussians, "poincare", 8, 2),
    "Adult, 32,561 rows of 15 columns": (people, "gower", 10, 1),
    "5,000 molecules": (molecules, "tanimoto", 20, 1),
}
CERTIFIED = {
    **{f"Covariances, `{name}`": (partial(covariances, 18), name) for name in IN_PYRIEMANN},
    "Covariances by gate, `spd`": (partial(covariances, 18, by_gate=True), "spd"),
    "Principal axes, `rotation`": (axes, "rotation"),
    "Orientations, `rotation`": (orientations, "rotation"),
    "Gaussians, `poincare`": (gaussians, "poincare"),
}
TINY = {"tiny": (lambda: np.random.default_rng(0).normal(size=(20, 2)) / 5, "poincare", 1, 2)}


def _on_one_thread(function):
    with threadpool_limits(1):
        start = time.process_time()
        result = function()
        return time.process_time() - start, result


def beside_peers(options):
    for name, case in (TINY if options.quick else TIMED).items():
        for seed in options.seeds:
            yield f"{name}/{seed}/auto", partial(_ours, *case, seed)
        if name in WITH_PEERS and is_installed("tslearn" if name in SERIES else "pyriemann"):
            for start in range(STARTS):
                yield f"{name}/{start}/peer", partial(_peer, *case, start)


def _ours(load, metric, k, power, seed):
    points = load()
    solve = partial(mwb.barycenter, metric=metric, power=power, random_state=seed, n_jobs=1)
    solve(np.array_split(points[:: -(-len(points) // 15)], 3), min(k, 2), outliers=0.05)  # Load the kernels.
    seconds, result = _on_one_thread(partial(solve, [points], k))
    shuffled = np.random.default_rng(seed).permutation(points)
    several = [
        _on_one_thread(partial(solve, np.array_split(shuffled, m), k, outliers=0.05))[0] for m in (3, 5)
    ]
    return {"seconds": seconds, "cost": result.cost, "several": max(several) / seconds}


def _peer(load, metric, k, power, start):
    points = load()
    with warnings.catch_warnings(action="ignore"):
        if metric == "dtw":
            from tslearn.clustering import TimeSeriesKMeans

            model = partial(TimeSeriesKMeans, metric="dtw", random_state=start)
        else:
            from pyriemann.clustering import Kmeans

            model = partial(Kmeans, metric=IN_PYRIEMANN[metric], n_init=1, random_state=start)
        model(2).fit(points[:4])  # Compile its kernels.
        seconds, fitted = _on_one_thread(partial(model(k).fit, points))
    centres = fitted.cluster_centers_ if metric == "dtw" else np.array(fitted.centroids())
    table = registry.create("metric", metric).pairwise(points, centres)
    return {"seconds": seconds, "cost": float(np.mean(table.min(axis=1) ** power))}


def _grouped(own):
    rows = pd.DataFrame(
        [{"case": name.rsplit("/", 2)[0], "side": name[-4:], **row} for name, row in own.items()]
    )
    return rows.groupby("case", sort=False)


def _beside_peers(own):
    rows = []
    for name, runs in _grouped(own):
        ours, peer = (runs[runs["side"] == side] for side in ("auto", "peer"))
        against = ["", ""]
        if len(peer) == STARTS:
            against = [
                _span(ours["cost"] / peer["cost"].min() - 1, "+.2%"),
                _span(ours["seconds"] / peer["seconds"].sum(), ".3f"),
            ]
        k = (TIMED | TINY)[name][2]
        rows.append([name, k, f"{_span(ours['seconds'], '.2f')} s", *against, _span(ours["several"], ".1f")])
    header = [
        "Points",
        "k",
        "Time",
        "Cost against the peer",
        "Time over the peer's",
        "Several measures over one",
    ]
    return {"beside_peers": markdown(header, rows)}


def certified_spaces(options):
    for (name, case), seed in product((TINY if options.quick else CERTIFIED).items(), options.seeds):
        for k in (1,) if options.quick else (3, 8, 20):
            yield f"{name}/{seed}/k={k}", partial(_certified, *case[:2], k, seed)


def _certified(load, metric, k, seed):
    points = load()
    result = mwb.barycenter([points], k, metric=metric, random_state=seed)
    return {"k": k, "ratio": result.cost / mwb.lower_bound([points], k, metric=metric, result=result)}


def _certified_spaces(own):
    worst = {name: runs.groupby("k")["ratio"].max() for name, runs in _grouped(own)}
    header = ["Points", *(f"k={k}" for k in next(iter(worst.values())).index)]
    rows = [[name, *(f"{ratio:.3f}" for ratio in ratios)] for name, ratios in worst.items()]
    return {"certified_spaces": markdown(header, rows)}


TABLES = {beside_peers: _beside_peers, certified_spaces: _certified_spaces}
