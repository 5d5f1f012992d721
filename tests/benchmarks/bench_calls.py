"""The calls of an expensive metric against the cost.

FasterPAM and CLARA run if the package kmedoids is installed.
"""

from functools import cache, partial
from importlib.util import find_spec
from itertools import product

import numpy as np
import pandas as pd
from real_data import data_folder
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits
from tables import _by_case, _span, markdown, under

import metricwb as mwb

HAS_PEER = find_spec("kmedoids") is not None
EFFORTS = 0.1, 0.3, 1
CLARA_SAMPLES = 1, 3, 10  # Multiples of the usual 40 + 2k points, in each of five samples.


class Counted:
    """A function of two blocks as a metric that counts its own calls."""

    symmetric = is_metric = True

    def __init__(self, pairwise, *, expensive=True):
        self._pairwise, self.expensive, self.pairs = pairwise, expensive, []

    def pairwise(self, x, y):
        self.pairs.append(len(x) * len(y))  # Threads may append at once, which they could not with a sum.
        return self._pairwise(x, y)


def earthquakes(count, rng):
    places = pd.read_csv(data_folder() / "earthquakes-23k.csv.gz")[["Latitude", "Longitude"]].to_numpy()
    north, east = np.radians(places[np.sort(rng.permutation(len(places))[:count])]).T
    rows = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    return rows, partial(Counted, lambda x, y: 2 * np.arcsin(np.minimum(cdist(x, y) / 2, 1)))


@cache
def _road_table():
    graph = mwb.metrics.Graph.from_edges(
        *(column for _, column in pd.read_csv(data_folder() / "minnesota_edges.csv").items())
    )
    connected = np.setdiff1d(graph.sites(), [347, 348])
    return graph.pairwise(connected, connected)


def roads(count, rng):
    table = _road_table()
    return rng.permutation(len(table))[:count], partial(Counted, lambda x, y: table[np.ix_(x, y)])


def surface(count, rng):
    """A square, curled up in 100 dimensions."""
    angles = rng.random((count, 2)) @ rng.normal(size=(2, 100)) * 3 + 2 * np.pi * rng.random(100)
    return np.cos(angles), partial(Counted, cdist)


def digits(count, rng):
    return rng.permutation(load_digits().data)[:count], partial(Counted, partial(cdist, metric="cityblock"))


def molecules(count, rng):
    packed = rng.permutation(np.load(data_folder() / "molecules_15000.npz")["fingerprints"])[:count]
    return np.unpackbits(packed, axis=1), partial(Counted, mwb.metrics.scipy_metric("jaccard").pairwise)


#: The space, its points, and k.
MEDOIDS = {
    "Earthquakes": (earthquakes, 3000, 10),
    "Roads": (roads, 2640, 20),
    "Molecules": (molecules, 2000, 10),
}


def calls(options):
    cases = {name: (space, 60, 2) for name, (space, _, _) in MEDOIDS.items()} if options.quick else MEDOIDS
    for (name, case), seed in product(cases.items(), options.seeds):
        title = f"{name}, n={case[1]:,}, k={case[2]}/{seed}"
        yield f"{title}/whole", partial(_medoids, *case, seed, None)
        for effort in EFFORTS:
            yield f"{title}/{effort}", partial(_medoids, *case, seed, effort)
        if HAS_PEER:
            yield f"{title}/peer", partial(_peers, *case, seed)


def _medoids(space, count, k, seed, effort):
    points, make = space(count, np.random.default_rng(seed))
    metric, method = make(expensive=effort is not None), mwb.methods.Auto(effort=effort or 1)
    cost = mwb.barycenter([points], k, metric=metric, power=1, method=method, random_state=seed).cost
    return {"cost": cost, "calls": sum(metric.pairs) / count / k}


def _peers(space, count, k, seed):
    """Each is charged once for each pair that it needs."""
    from kmedoids import fasterpam

    points, make = space(count, rng := np.random.default_rng(seed))
    table = make().pairwise(points, points)
    found = {
        "pam cost": fasterpam(table, k, random_state=seed).loss / count,
        "pam calls": (count - 1) / 2 / k,
    }
    for multiple in CLARA_SAMPLES:
        is_needed, medoids, least = np.zeros(table.shape, bool), np.empty(0, int), np.inf
        for _ in range(5):  # As Kaufman and Rousseeuw have it, a sample holds the best medoids so far.
            sample = np.union1d(medoids, rng.permutation(count)[: multiple * (40 + 2 * k) - len(medoids)])
            trial = sample[fasterpam(table[np.ix_(sample, sample)], k, random_state=seed).medoids]
            is_needed[np.ix_(sample, sample)] = is_needed[trial] = True
            if (cost := table[trial].min(axis=0).mean()) < least:
                medoids, least = trial, cost
        pairs = np.triu(is_needed | is_needed.T, 1).sum()
        found |= {f"clara{multiple} cost": least, f"clara{multiple} calls": pairs / count / k}
    return found


def _cells(runs, side):
    if f"{side} cost" not in runs:
        return ["", ""]
    return [
        _span(runs[f"{side} calls"], ".1f"),
        _span(runs[f"{side} cost"] / runs["whole cost"] - 1, "+z.2%"),
    ]


def _calls_table(own):
    sides = {"metricwb": "1", "metricwb, effort 0.1": "0.1", "FasterPAM": "peer pam", "CLARA": "peer clara1"}
    rows = [
        [name if side == "1" else "", title, *_cells(runs, side)]
        for name, runs in _by_case(own).items()
        for title, side in sides.items()
    ]
    return {"calls": markdown(["Data", "Method", "Calls over n k", "Excess cost"], rows)}


def draw(results, docs):
    import matplotlib.pyplot as plt

    if not (cases := _by_case(under(results, "calls"))):
        return
    lines = {
        "metricwb, effort 0.1 to 1": ("o-", list(map(str, EFFORTS))),
        "CLARA, samples 1 to 10 times the usual": ("s--", [f"peer clara{each}" for each in CLARA_SAMPLES]),
        "FasterPAM": ("D", ["peer pam"]),
    }
    figure, panels = plt.subplots(
        1, len(cases), figsize=(9, 3.3), layout="constrained", squeeze=False, sharex=True, sharey=True
    )
    for panel, (name, runs) in zip(panels[0], cases.items(), strict=True):
        for label, (style, sides) in lines.items():
            sides = [side for side in sides if f"{side} cost" in runs]
            excess = [100 * (runs[f"{side} cost"] / runs["whole cost"] - 1).mean() for side in sides]
            panel.plot([runs[f"{side} calls"].mean() for side in sides], excess, style, label=label)
        panel.axhline(0, color="0.7", lw=0.8, zorder=0)
        panel.set(title=name, xlabel="calls over n k", xscale="log")
    panels[0, 0].set(ylabel="excess cost, %")
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.savefig(docs / "images" / "calls.png", dpi=110)


#: The space, its points, k, the number of measures, and the power.
KINDS = {
    "Roads, 3 x 880, k=10": (roads, 2640, 10, 3, 2),
    "Earthquakes, 3 x 1,000, k=50, power 1": (earthquakes, 3000, 50, 3, 1),
    "Surface, n=1,000, k=10": (surface, 1000, 10, 1, 2),
    "Surface, n=10,000, k=50": (surface, 10_000, 50, 1, 2),
    "Surface, n=100,000, k=10": (surface, 100_000, 10, 1, 2),
    "Digits, n=1,700, k=15": (digits, 1700, 15, 1, 2),
}
_MOST_ON_EVERY_SEED = 10_000  # Points.


def calls_by_kind(options):
    for name, (space, count, _, measures, power) in KINDS.items():
        case = (space, 30, 2, measures, power) if options.quick else KINDS[name]
        seeds = options.seeds if count <= _MOST_ON_EVERY_SEED else [options.seed]
        for seed, side in product(seeds, ["auto", "whole"]):
            yield f"{name}/{seed}/{side}", partial(_of_kind, *case, seed, side == "auto")


def _of_kind(space, count, k, measures, power, seed, expensive):
    points, make = space(count, np.random.default_rng(seed))
    metric = make(expensive=expensive)
    options = {"metric": metric, "outliers": 0.05, "power": power, "random_state": seed}
    result = mwb.barycenter(np.array_split(points, measures), k, **options)
    return {"cost": result.cost, "calls": sum(metric.pairs) / count / k}


def _kinds_table(own):
    rows = [
        [name, *_cells(runs, "auto"), _span(runs["whole calls"], ".0f")]
        for name, runs in _by_case(own).items()
    ]
    return {"calls_by_kind": markdown(["Data", "Calls over n k", "Excess cost", "Calls if cheap"], rows)}


TABLES = {calls: _calls_table, calls_by_kind: _kinds_table}
