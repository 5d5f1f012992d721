"""Balance, capacities and whole points: against published optima, and against the default's time."""

import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import real_data
from measuring import timed
from scipy.spatial.distance import cdist
from tables import _span, markdown
from workloads import WORKLOADS, mixture

import metricwb as mwb

BALANCES = 0.99, 0.8, 0.4, 0
_ROUNDED = {
    "Two groups of unequal size": ((30_001, 19_999), False, {"balance": 0.8}),
    "The same, with equal shares": ((30_001, 19_999), False, {}),
    "500 measures of 100 points": ((100,) * 500, False, {"balance": 0.5}),
    "One measure of uneven weights, at 97% of the capacity": ((50_000,), True, {}),
    "Five such measures": ((10_000,) * 5, True, {"balance": 0.8}),
}


def _published(name):
    path = real_data.data_folder() / "optima" / name
    return pd.read_csv(path) if path.exists() else None


def _by_case(own):
    """Group jobs named CASE/SEED, as frames with a row a seed."""
    rows = pd.DataFrame([row | {"case": name.rpartition("/")[0]} for name, row in own.items()])
    return rows.groupby("case", sort=False)


def credit_balance(options):
    cases = [(2, 0.9, 1.0)] if options.quick else []
    if not options.quick and (published := _published("credit_balance.csv")) is not None:
        cases = published.itertuples(index=False)
    for (k, balance, total), seed in product(cases, options.seeds):
        yield f"{k} | {balance} | {total:,}/{seed}", partial(_credit, k, balance, total, seed, options.quick)


def _credit(k, balance, total, seed, is_quick):
    if is_quick:
        measures = mixture(2, 50, 2)
    else:
        frame = pd.read_csv(real_data.data_folder() / "creditcard.csv.gz")
        table = frame.iloc[:, 1:-1].drop(columns="SEX")
        table = (table - table.min()) / (table.max() - table.min())
        measures = [rows.to_numpy() for _, rows in table.groupby(frame["SEX"])]
    fit = partial(mwb.barycenter, measures, k, measure_weights="size", balance=balance, random_state=seed)
    if not is_quick:
        fit().rounded()  # This loads the kernels.
    seconds, whole = timed(lambda: fit().rounded())
    return {
        "seconds": seconds,
        "excess": whole.cost * sum(map(len, measures)) / total - 1,
        "kept": not whole.relaxed,
    }


def _credit_table(own):
    rows = [
        [
            case,
            _span(runs.excess, "+z.2%"),
            f"{runs.kept.sum()} of {len(runs)}",
            _span(runs.seconds, ".2f", " s"),
        ]
        for case, runs in _by_case(own)
    ]
    header = ["k", "Balance", "Best published", "Ours against it", "Balance kept", "Time"]
    return {"credit_balance": markdown(header, rows)}


def balance_times(options):
    for name, seed in product(["3 x 100, d=2"] if options.quick else WORKLOADS, options.seeds):
        yield f"{name}/{seed}", partial(_times, name, seed, options.quick)


def _times(name, seed, is_quick):
    build, k = WORKLOADS[name]
    measures = build(seed)
    fit = partial(mwb.barycenter, outliers=0.05, random_state=seed)
    for balance in () if is_quick else (1, 0.8):  # These load the kernels of every route.
        fit([points[:40] for points in measures[:3]], 3, balance=balance)
        fit(mixture(60, 30, 2), 9, balance=balance)
        fit(mixture(2, 13_000, 2), 3, balance=balance)
    repeats = 5 if k < 10 and not is_quick else 1
    return {str(each): timed(partial(fit, measures, k, balance=each), repeats)[0] for each in (1, *BALANCES)}


def _times_table(own):
    rows = [
        [case, *(_span(runs[str(each)] / runs["1"], ".1f") for each in BALANCES)]
        for case, runs in _by_case(own)
    ]
    return {"balance_times": markdown(["Data", *(f"Balance {each}" for each in BALANCES)], rows)}


def capacitated(options):
    published = None if options.quick else _published("pmedcap.csv")
    if options.quick:
        tiny = {
            "instance": "tiny",
            "k": 2,
            "capacity": 5,
            "optimum": 9,
            "x": [0, 1, 2, 9],
            "y": 0,
            "demand": [2, 2, 3, 1],
        }
        published = pd.DataFrame(tiny)
    for (name, rows), seed in product(
        () if published is None else published.groupby("instance"), options.seeds
    ):
        yield f"{name}/{seed}", partial(_capacitated, rows, seed, options.quick)


def _capacitated(rows, seed, is_quick):
    (k, capacity, optimum), demand = (
        rows[["k", "capacity", "optimum"]].iloc[0].tolist(),
        rows["demand"].to_numpy(),
    )
    distances = np.floor(cdist(rows[["x", "y"]], rows[["x", "y"]]))
    clients, table = (
        mwb.Measure(np.arange(len(rows)), demand),
        mwb.metrics.CostTable(distances / demand[:, None]),
    )
    fit = partial(mwb.barycenter, [clients], k, metric=table, power=1, capacity=capacity, random_state=seed)
    if not is_quick:
        fit().rounded()  # This loads the kernels.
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


def whole_points(options):
    for name, seed in product(list(_ROUNDED)[: 1 if options.quick else None], options.seeds):
        yield f"{name}/{seed}", partial(_whole, name, seed, 500 if options.quick else 1)


def _whole(name, seed, thinning):
    (sizes, is_weighted, options), rng, k = (
        _ROUNDED[name],
        np.random.default_rng(seed),
        2 if thinning > 1 else 20,
    )
    measures = [
        mwb.Measure(points[: size // thinning], rng.lognormal(0, 1, size) if is_weighted else None)
        for points, size in zip(mixture(len(sizes), max(sizes), 5, seed=seed), sizes, strict=True)
    ]
    capacity = 0.95 * max(each.weights.sum() for each in measures) / k / 0.97 if is_weighted else None
    result = mwb.barycenter(measures, k, outliers=0.05, capacity=capacity, random_state=seed, **options)
    with warnings.catch_warnings(action="ignore", category=mwb.MetricwbWarning):
        seconds, whole = timed(result.rounded)
    used = whole.shares[:, whole.weights > 0]
    reached = float((used.min(axis=0) / used.max(axis=0)).min())
    return {
        "seconds": seconds,
        "excess": whole.cost / result.cost - 1,
        "balance": reached,
        "kept": not whole.relaxed,
    }


def _whole_table(own):
    rows = [
        [
            case,
            _span(runs.seconds, ".1f", " s"),
            _span(runs.excess, "+z.2%"),
            _span(runs.balance, ".4f"),
            f"{runs.kept.sum()} of {len(runs)}",
        ]
        for case, runs in _by_case(own)
    ]
    return {"whole_points": markdown(["Data", "Time", "Cost", "Balance reached", "All options kept"], rows)}


TABLES = {
    credit_balance: _credit_table,
    balance_times: _times_table,
    capacitated: _capacitated_table,
    whole_points: _whole_table,
}
