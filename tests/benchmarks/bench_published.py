"""Problems with published answers: p-medians, capacitated p-medians, and fair clustering.

FasterPAM runs if the package kmedoids is installed.
"""

from functools import cache, partial
from importlib.util import find_spec
from itertools import product

import numpy as np
import pandas as pd
from measuring import timed
from real_data import data_folder
from scipy.spatial.distance import cdist
from tables import _by_case, _span, markdown

import metricwb as mwb


def _published(name):
    return pd.read_csv(data_folder() / "optima" / name)


def medians(options):
    values = _published("values.csv")
    values = values[values["instance"].str.match("pmed|fl1400|pcb3038")]
    if options.quick:
        values = values[values["instance"].isin(["pmed5", "fl1400"])].drop_duplicates("instance")
    for (name, k, total), seed in product(values[["instance", "k", "sum"]].to_numpy(), options.seeds):
        yield f"{name} | {k}/{seed}/auto", partial(_medians, name, k, total, seed)
        if seed == options.seed and not name.startswith("pmed") and find_spec("kmedoids"):
            yield f"{name} | {k}/{seed}/peer", partial(_fasterpam, name, k, total, seed)


@cache
def _distances(name):
    folder = data_folder() / "optima"
    if name.startswith("pmed"):
        graph = mwb.metrics.Graph.from_edges(*pd.read_csv(folder / f"{name}_edges.csv").to_numpy().T)
        return graph.pairwise(graph.sites(), graph.sites())
    points = np.loadtxt(folder / f"{name}.tsp", skiprows=6, comments="EOF")[:, 1:]
    return np.floor(cdist(points, points))


def _medians(name, k, total, seed):
    """The cost is in units of the published one."""
    distances = _distances(name)
    metric, points = mwb.metrics.Precomputed(distances, check=False), np.arange(len(distances))
    seconds, result = timed(partial(mwb.barycenter, [points], k, metric=metric, power=1, random_state=seed))
    return {"seconds": seconds, "cost": distances[result.support].min(axis=0).sum() / total}


def _fasterpam(name, k, total, seed):
    from kmedoids import fasterpam

    distances, starts = _distances(name), range(10 * seed, 10 * seed + 10)
    seconds, loss = timed(lambda: min(fasterpam(distances, k, random_state=s).loss for s in starts))
    return {"seconds": seconds, "cost": loss / total}


def _medians_table(own):
    cases = _by_case(own)
    library = {case: cases.pop(case) for case in list(cases) if case.startswith("pmed")}
    counts = _span(pd.Series(int(case.split("|")[1]) for case in library), "d")
    cases = {f"OR-Library, {len(library)} instances | {counts}": pd.concat(library.values())} | cases
    rows = [
        [
            case,
            f"{runs['auto cost'].max() - 1:z.2%}",
            _span(runs["auto seconds"], ".2f", " s"),
            _span(runs["peer cost"] - 1, "z.2%"),
            _span(runs["peer seconds"], ".1f", " s"),
        ]
        for case, runs in cases.items()
    ]
    header = ["Instance", "k", "Largest excess", "Time", "FasterPAM's excess", "Its time"]
    return {"medians": markdown(header, rows)}


def capacitated(options):
    instances = list(_published("pmedcap.csv").groupby("instance"))[: 1 if options.quick else None]
    for (name, rows), seed in product(instances, options.seeds):
        yield f"{name}/{seed}", partial(_capacitated, rows, seed)


def _capacitated(rows, seed):
    k, capacity, optimum = rows[["k", "capacity", "optimum"]].iloc[0].tolist()
    demand, distances = rows["demand"].to_numpy(), np.floor(cdist(rows[["x", "y"]], rows[["x", "y"]]))
    clients = mwb.Measure(np.arange(len(rows)), demand)
    table = mwb.metrics.CostTable(distances / demand[:, None])
    fit = partial(mwb.barycenter, [clients], k, metric=table, power=1, capacity=capacity, random_state=seed)
    seconds, whole = timed(lambda: fit().rounded())
    labels = whole.labels[0]
    total = distances[np.arange(len(rows)), whole.support[labels]].sum()
    is_feasible = labels.min() >= 0 and np.bincount(labels, demand).max() <= capacity
    return {"seed": seed, "seconds": seconds, "excess": total / optimum - 1, "feasible": bool(is_feasible)}


def _capacitated_table(own):
    runs = pd.DataFrame(own.values())
    rows = [
        [
            seed,
            f"{each.feasible.sum()} of {len(each)}",
            (each.excess < 1e-9).sum(),
            *(f"{value:.2%}" for value in (each.excess.mean(), each.excess.max())),
            f"{each.seconds.mean():.1f} s",
        ]
        for seed, each in runs.groupby("seed")
    ]
    header = ["Seed", "Feasible", "At the optimum", "Mean excess", "Worst excess", "Mean time"]
    return {"capacitated": markdown(header, rows)}


def credit_balance(options):
    cases = list(_published("credit_balance.csv").itertuples(index=False))[: 1 if options.quick else None]
    for (k, balance, total), seed in product(cases, options.seeds):
        case = k, balance, total, seed, 100 if options.quick else 1
        yield f"{k} | {balance} | {total:,}/{seed}/auto", partial(_credit, *case)


@cache
def _credit_by_sex():
    frame = pd.read_csv(data_folder() / "creditcard.csv.gz")
    table = frame.iloc[:, 1:-1].drop(columns="SEX")
    table = (table - table.min()) / (table.max() - table.min())
    return [rows.to_numpy() for _, rows in table.groupby(frame["SEX"])]


def _credit(k, balance, total, seed, thinning):
    measures = [points[::thinning] for points in _credit_by_sex()]
    fit = partial(mwb.barycenter, measures, k, measure_weights="size", balance=balance, random_state=seed)
    seconds, whole = timed(lambda: fit().rounded())
    excess = whole.cost * sum(map(len, measures)) / total - 1
    return {"seconds": seconds, "excess": excess, "kept": not whole.relaxed}


def _credit_table(own):
    rows = [
        [
            case,
            _span(runs["auto excess"], "+z.2%"),
            f"{runs['auto kept'].sum()} of {len(runs)}",
            _span(runs["auto seconds"], ".2f", " s"),
        ]
        for case, runs in _by_case(own).items()
    ]
    header = ["k", "Balance", "Best published", "Ours against it", "Balance kept", "Time"]
    return {"credit_balance": markdown(header, rows)}


TABLES = {medians: _medians_table, capacitated: _capacitated_table, credit_balance: _credit_table}
