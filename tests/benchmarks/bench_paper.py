"""The experiments of Yang and Ding (2024): planted clusters, and real data with noise."""

from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import real_data
from baselines import BASELINES
from measuring import timed
from sklearn.cluster import KMeans
from tables import markdown, under

import metricwb as mwb

_PUBLISHED_BUDGETS = 0, 0.025, 0.05, 0.075, 0.1, 0.125, 0.15  # The columns of published.csv.
_METHODS = {
    "auto": "auto",
    "A": "cluster-lp",
    "A, published": "cluster-lp, as published",
    "B": "trimmed-lp",
    "B, published": "trimmed-lp, as published",
}


def planted(options):
    cells = [(10, 10, 0.05)] if options.quick else product((10, 20), (10, 20, 40), _PUBLISHED_BUDGETS[::2])
    for d, k, budget in cells:
        n = 100 if options.quick else 20_000
        yield f"{d}/{k}/{budget}", partial(_planted, 10, n, d, k, budget, options.seed)


def _planted(m, n, d, k, budget, seed):
    rng = np.random.default_rng([seed, m, d, k, round(1000 * budget)])
    measures, centres = mwb.datasets.make_planted(m, n, d, k, outliers=budget, random_state=rng)
    reference = mwb.fixed_support(measures, centres, outliers=budget).cost
    fit = partial(mwb.barycenter, measures, k, outliers=budget)
    seconds, result = timed(fit)
    kmeans, _ = timed(partial(KMeans(k, n_init=1, random_state=seed).fit, np.vstack(measures)))
    # The authors' code clusters into k + 3kz/n centres, where their text has k + z.
    methods = {"A": mwb.methods.ClusterLP(extra=round(3 * k * budget)), "B": mwb.methods.TrimmedLP()}
    row = {"d": d, "k": k, "budget": budget, "auto": result.cost / reference, "slowdown": seconds / kmeans}
    return row | {name: fit(method=method).cost / reference for name, method in methods.items()}


def _cells(own):
    published = pd.read_csv(Path(__file__).with_name("published.csv"), comment="#", index_col=["d", "k"])
    cells = pd.DataFrame(own.values())
    for method in "AB":
        cells[f"{method}, published"] = [
            published.loc[(cell.d, cell.k), f"{method}{_PUBLISHED_BUDGETS.index(cell.budget)}"]
            for cell in cells.itertuples()
        ]
    return cells


def _planted_table(own):
    cells = _cells(own)

    def row(label, some):
        ranges = [f"{some[name].min():.3f} to {some[name].max():.3f}" for name in _METHODS]
        return [label, *ranges, f"{some['slowdown'].median():.2f}"]

    rows = [row(f"d={d:g}, k={k:g}", some) for (d, k), some in cells.groupby(["d", "k"])]
    rows.append(row(f"all {len(cells)} cells", cells))
    return {"planted": markdown(["Cells", *_METHODS.values(), "Median time of auto over KMeans"], rows)}


def draw(results, docs):
    import matplotlib.pyplot as plt

    if not (own := under(results, "planted")):
        return
    cells = _cells(own)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    by_budget = cells.groupby(100 * cells["budget"])
    for name, colour in zip(_METHODS, ["C0", "C1", "C1", "C2", "C2"], strict=True):
        hollow = (
            {"markersize": 9, "markerfacecolor": "none"} if name == "A" else {}
        )  # The two nearly coincide.
        style = "--" if "," in name else "o-"
        left.plot(by_budget[name].median(), style, color=colour, label=_METHODS[name], **hollow)
    left.axhline(1, color="0.7", lw=0.8, zorder=0)
    left.set(xlabel="outliers, %", ylabel="median cost over planted cost")
    left.legend(frameon=False, fontsize=8)
    right.scatter(100 * cells["budget"], cells["slowdown"], s=14)
    right.set(xlabel="outliers, %", ylabel="time of auto over KMeans", ylim=(0, None))
    figure.savefig(docs / "images" / "planted.png", dpi=110)


def real(options):
    for name, method in product(real_data.NAMES, ["auto", "cluster-lp", "trimmed-lp", *BASELINES]):
        k, thinning = (2, 100) if options.quick else (20, 1)
        yield f"{name}/{method}", partial(_real, name, method, k, options.seed, thinning)


def _real(name, method, k, seed, thinning):
    measures, budget = [points[::thinning] for points in real_data.load(name)], real_data.NOISE
    if method in BASELINES:
        seconds, support = timed(lambda: BASELINES[method](measures, k, budget, np.random.default_rng(seed)))
        result = mwb.fixed_support(measures, support, outliers=budget)
    else:
        fit = partial(mwb.barycenter, measures, k, outliers=budget, method=method, random_state=seed)
        seconds, result = timed(fit)
    return {"seconds": seconds, "cost": result.cost}


def _real_table(own):
    rows = {}
    for name, row in own.items():
        method = name.split("/")[1]
        rows.setdefault(method, [method]).extend([f"{row['cost']:.3f}", f"{row['seconds']:.1f} s"])
    header = ["Method", *(title for name in real_data.NAMES for title in (f"Cost on {name}", "Time"))]
    return {"real": markdown(header, rows.values())}


TABLES = {planted: _planted_table, real: _real_table}
