"""Atoms from a finite set: published p-median instances, and road networks.

FasterPAM is timed if the package kmedoids is installed.
"""

from functools import cache, partial
from importlib.util import find_spec
from itertools import product

import numpy as np
import pandas as pd
from measuring import RELEASE, by_the_release, in_a_process, timed, watched
from real_data import data_folder
from scipy.spatial.distance import cdist

import metricwb as mwb

#: The side of the grid, k, the number of measures, the points of each, and whether each keeps to a district.
ROADS = {
    "city": (114, 30, 5, 2000, False),
    "districts": (114, 30, 5, 2000, True),
    "many atoms": (114, 150, 3, 3000, False),
    "many measures": (114, 30, 200, 50, True),
    "region": (500, 50, 5, 2000, False),
}


def finite_sets(options):
    values = pd.read_csv(data_folder() / "optima" / "values.csv")
    published = values[values["instance"].str.match("pmed|fl1400|pcb3038")]
    cases = published.iloc[: 1 if options.quick else None, :3].itertuples(index=False)
    for (name, k, total), seed in product(cases, options.seeds):
        yield f"medians/{name}/{k}/{seed}/auto", partial(solve_medians, name, k, total, seed)
        if RELEASE and not name.startswith("pmed"):
            yield (
                f"medians/{name}/{k}/{seed}/release",
                partial(by_the_release, solve_medians, name, k, total, seed),
            )
        if seed == options.seed and not name.startswith("pmed") and find_spec("kmedoids"):
            yield f"medians/{name}/{k}/{seed}/fasterpam", partial(_fasterpam, name, k, total, seed)
    if options.quick:
        yield f"roads/city/{options.seed}/auto", partial(_on_roads, 12, 3, 2, 30, False, options.seed)
        return
    for name, seed in product(ROADS, options.seeds):
        if seed == options.seed or name == "city":
            # In a process of its own, whose peak memory is then that of this case.
            yield f"roads/{name}/{seed}/auto", partial(in_a_process, solve_roads, name, seed)
            if RELEASE:
                yield f"roads/{name}/{seed}/release", partial(by_the_release, solve_roads, name, seed)


@cache
def published_distances(name):
    folder = data_folder() / "optima"
    if name.startswith("pmed"):
        graph = mwb.metrics.Graph.from_edges(*pd.read_csv(folder / f"{name}_edges.csv").to_numpy().T)
        return graph.pairwise(graph.sites(), graph.sites())
    points = np.loadtxt(folder / f"{name}.tsp", skiprows=6, comments="EOF")[:, 1:]
    return np.floor(cdist(points, points))


def roads(side, count, size, apart, seed):
    """A perturbed grid that lacks a tenth of its streets from west to east, and measures on its nodes."""
    rng = np.random.default_rng(seed)
    nodes = np.arange(side * side).reshape(side, side)
    places = np.column_stack(np.divmod(nodes.ravel(), side)) + rng.uniform(-0.3, 0.3, (side * side, 2))
    across = nodes[:-1].ravel()[rng.random(side * (side - 1)) < 0.9]
    sources = np.append(nodes[:, :-1], across)
    targets = np.append(nodes[:, 1:], across + side)
    lengths = np.linalg.norm(places[sources] - places[targets], axis=1)
    measures = []
    for _ in range(count):
        odds = np.exp(-apart * np.linalg.norm(places - rng.uniform(0, side, 2), axis=1) / (side / 4))
        measures.append(rng.choice(side * side, size, p=odds / odds.sum()))
    return mwb.metrics.Graph.from_edges(sources, targets, lengths), measures


def solve_medians(name, k, total, seed):
    distances = published_distances(name)
    metric, points = mwb.metrics.Precomputed(distances, check=False), np.arange(len(distances))
    fit = partial(mwb.barycenter, metric=metric, power=1, random_state=seed)
    fit([points[:30]], 3)  # This loads the compiled kernels.
    seconds, result = timed(partial(fit, [points], k))
    cost = distances[result.support].min(axis=0).sum()
    return {"seconds": seconds, "cost": cost, "excess": cost / total - 1}


def _fasterpam(name, k, total, seed):
    from kmedoids import fasterpam

    distances, starts = published_distances(name), range(10 * seed, 10 * seed + 10)
    seconds, loss = timed(lambda: min(fasterpam(distances, k, random_state=s).loss for s in starts))
    return {"seconds": seconds, "excess": loss / total - 1}


def solve_roads(name, seed):
    for measures in (1, 2):  # These load the compiled kernels.
        _on_roads(25, 14, measures, 400, False, 0)
    return _on_roads(*ROADS[name], seed)


def _on_roads(side, k, count, size, apart, seed):
    graph, measures = roads(side, count, size, apart, seed)
    options = {"outliers": 0.05, "metric": graph, "power": 1, "random_state": seed}
    seconds, peak, result = watched(partial(mwb.barycenter, measures, k, **options))
    return {"seconds": seconds, "cost": result.cost, "peak": peak}
