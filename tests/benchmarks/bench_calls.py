"""The calls of an expensive metric against the cost, and the time of medoids in many dimensions.

FasterPAM and CLARA run if the package kmedoids is installed.
"""

from functools import cache, partial
from importlib.util import find_spec
from itertools import product

import numpy as np
import pandas as pd
from measuring import timed
from real_data import data_folder
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits
from tables import _by_case, _span, markdown, under

import metricwb as mwb

HAS_PEER = find_spec("kmedoids") is not None
EFFORTS = 0.1, 0.3, 1, 3
CLARA_SAMPLES = 1, 3, 10  # Multiples of the usual 40 + 2k points, in each of five samples.


class Counted:
    """A function of two blocks as a metric that counts its own calls."""

    symmetric = True

    def __init__(self, pairwise, *, is_metric=True, expensive=True, centre=None):
        self._pairwise, self._centre, self.is_metric, self.expensive = pairwise, centre, is_metric, expensive
        self.powers, self.pairs, self.centres = (2,) if centre else (), [], []

    def pairwise(self, x, y):
        self.pairs.append(len(x) * len(y))  # Threads may append at once, which they could not with a sum.
        return self._pairwise(x, y)

    def centre(self, points, weights, power, start=None):
        self.centres.append(1)
        return self._centre(points, weights, power, start)


def _mean(points, weights, *_):
    return weights @ points / weights.sum()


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


def _fingerprints():
    return np.unpackbits(np.load(data_folder() / "molecules_15000.npz")["fingerprints"], axis=1)


def molecules(count, rng):
    return rng.permutation(_fingerprints())[:count], partial(
        Counted, mwb.metrics.scipy_metric("jaccard").pairwise
    )


def series(count, rng, length=40):
    """Saito's cylinders, bells and funnels."""
    from metricwb_series import DTW

    times, begin = np.linspace(0, 1, length), rng.uniform(1 / 8, 1 / 4, (count, 1))
    phase = (times - begin) / rng.uniform(1 / 4, 3 / 4, (count, 1))
    shapes = np.choose(rng.integers(3, size=(count, 1)), [np.ones_like(phase), phase, 1 - phase])
    rows = rng.normal(6, 1, (count, 1)) * shapes * ((phase >= 0) & (phase <= 1)) + rng.normal(
        size=phase.shape
    )
    return rows, partial(Counted, DTW().pairwise, is_metric=False)


#: The space, its points, and k.
MEDOIDS = {
    "Earthquakes": (earthquakes, 3000, 10),
    "Roads": (roads, 2640, 20),
    "Molecules": (molecules, 2000, 10),
}


def calls(options):
    cases = {"Surface": (surface, 130, 2)} if options.quick else MEDOIDS
    for (name, case), seed in product(cases.items(), options.seeds):
        title = f"{name}, n={case[1]:,}, k={case[2]}/{seed}"
        yield f"{title}/whole", partial(_medoids, *case, seed, None)
        for effort in [1] if options.quick else EFFORTS:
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
        "metricwb, effort 0.1 to 3": ("o-", list(map(str, EFFORTS))),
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


#: The space, its points, k, the number of measures, the outliers, the power, and whether it has a centre.
KINDS = {
    "Roads, 3 x 880, k=10": (roads, 2640, 10, 3, 0.05, 2, False),
    "Earthquakes, 3 x 1,000, k=50": (earthquakes, 3000, 50, 3, 0.05, 1, False),
    "Surface, n=1,000, k=10": (surface, 1000, 10, 1, 0.05, 2, False),
    "Surface, n=10,000, k=10": (surface, 10_000, 10, 1, 0.05, 2, False),
    "Surface, n=10,000, k=50": (surface, 10_000, 50, 1, 0.05, 2, False),
    "Surface, n=100,000, k=10": (surface, 100_000, 10, 1, 0.05, 2, False),
    "Digits, n=1,700, k=15": (digits, 1700, 15, 1, 0.05, 2, False),
    "Surface with means, 3 x 20, k=3": (surface, 60, 3, 3, 0.05, 2, True),
    "Surface with means, 3 x 1,000, k=10": (surface, 3000, 10, 3, 0.05, 2, True),
    "DTW with averages, n=200, k=4": (series, 200, 4, 1, 0.0, 2, True),
}


def calls_by_kind(options):
    cases = {"Surface with means": (surface, 40, 2, 1, 0.0, 2, True)} if options.quick else KINDS
    for (name, case), seed, side in product(cases.items(), options.seeds, ["auto", "whole"]):
        yield f"{name}/{seed}/{side}", partial(_of_kind, *case, seed, side == "auto")


def _of_kind(space, count, k, measures, outliers, power, has_centre, seed, expensive):
    points, make = space(count, np.random.default_rng(seed))
    centre = _mean
    if space is series:
        from metricwb_series import DTW

        centre = DTW().centre
    metric = make(expensive=expensive, centre=centre if has_centre else None)
    options = {"metric": metric, "outliers": outliers, "power": power, "random_state": seed}
    seconds, result = timed(partial(mwb.barycenter, np.array_split(points, measures), k, **options))
    centres = len(metric.centres) / k if has_centre else float("nan")
    return {
        "cost": result.cost,
        "calls": sum(metric.pairs) / count / k,
        "centres": centres,
        "seconds": seconds,
    }


def _kinds_table(own):
    rows = [
        [
            name,
            *_cells(runs, "auto"),
            *(_span(runs[column], ".0f") for column in ("auto centres", "whole calls", "whole centres")),
        ]
        for name, runs in _by_case(own).items()
    ]
    header = [
        "Data",
        "Calls over n k",
        "Excess cost",
        "Centres an atom",
        "Calls if cheap",
        "Centres if cheap",
    ]
    return {"calls_by_kind": markdown(header, rows)}


def _adult(_):
    rows = pd.read_csv(data_folder() / "adult.data.gz", header=None)[[0, 2, 4, 10, 12]].to_numpy(float)[:8000]
    rows = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    return rows, mwb.metrics.Minkowski(1), {"sites": np.unique(rows, axis=0)}


def _series(length, expensive, rng):
    from metricwb_series import DTW

    return series(1000, rng, length)[0], DTW(average=False, expensive=expensive), {}


#: A function from a generator to the points, the metric and further options; and k.
TIMED = {
    "15,000 molecules, Tanimoto, k=50": (
        lambda _: (_fingerprints(), mwb.metrics.scipy_metric("jaccard"), {}),
        50,
    ),
    "8,000 rows of Adult, Manhattan, k=100": (_adult, 100),
    **{
        f"1,000 series of {length} steps, DTW, k=6" + ", `expensive=False`" * (not expensive): (
            partial(_series, length, expensive),
            6,
        )
        for length, expensive in product((256, 128, 24), (True, False))
    },
}


def medoid_times(options):
    tiny = {"tiny": (lambda rng: (rng.random((50, 2)), Counted(cdist, expensive=False), {}), 2)}
    for (name, case), seed in product((tiny if options.quick else TIMED).items(), options.seeds):
        yield f"{name}/{seed}/auto", partial(_timed_search, *case, seed)
        if HAS_PEER:
            yield f"{name}/{seed}/fasterpam", partial(_timed_fasterpam, *case, seed)


def _timed_search(load, k, seed):
    points, metric, options = load(np.random.default_rng(seed))
    fit = partial(mwb.barycenter, metric=metric, power=1, random_state=seed, n_jobs=1)
    fit(
        [points[:150]], 2, **{name: sites[:150] for name, sites in options.items()}
    )  # This loads the kernels.
    seconds, result = timed(partial(fit, [points], k, **options))
    return {"seconds": seconds, "cost": result.cost}


def _timed_fasterpam(load, k, seed):
    from kmedoids import fasterpam

    points, metric, _ = load(np.random.default_rng(seed))

    def fit():
        table, height = np.empty((len(points), len(points)), np.float32), len(points) // 50
        for top in range(0, len(points), height):
            block = metric.pairwise(points[top : top + height], points[top:])
            table[top : top + height, top:], table[top:, top : top + height] = block, block.T
        return fasterpam(table, k, random_state=seed, n_cpu=1).loss / len(points)

    metric.pairwise(points[:99], points[:99])
    return dict(zip(["seconds", "cost"], timed(fit), strict=True))


def _times_table(own):
    rows = [
        [
            name,
            _span(runs["auto seconds"], ".1f", " s"),
            _span(runs["auto seconds"] / runs["fasterpam seconds"], ".2f"),
            _span(runs["auto cost"] / runs["fasterpam cost"] - 1, "+z.2%"),
        ]
        for name, runs in _by_case(own).items()
    ]
    return {"medoid_times": markdown(["Data", "Time", "Over FasterPAM's", "Cost against it"], rows)}


TABLES = {calls: _calls_table, calls_by_kind: _kinds_table, medoid_times: _times_table}
