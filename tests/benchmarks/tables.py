"""Benchmark results as Markdown tables and one plot."""

import re
from pathlib import Path

import pandas as pd
from exact_weights import CASES, FEW, MANY
from finite_sets import ROADS
from quality import BUDGETS
from workloads import WORKLOADS


def make(results, layouts):
    """Return the tables, by name, of the sections that are there."""
    made = {}
    for title, build in {
        "workloads": _workloads,
        "exact_weights": _exact_weights,
        "finite_sets": _finite_sets,
        "certificates": _certificates,
        "optima": _optima,
        "abilities": _abilities,
        "charts": _charts,
        "peers": _peers,
        "small": _small,
        "spread": _spread,
        "neighbour": _neighbour,
        "planted": _planted,
        "real": _real,
        "finite": _finite,
        "guarantees": _guarantees,
        "speed": _speed,
        "size": _size,
        **layouts,
    }.items():
        if own := under(results, title):
            made |= build(own)
    return made | _against_release(results)


def publish(made, results, docs):
    """Rewrite whatever stands between ``<!-- table: NAME -->`` and ``<!-- end -->`` in benchmarks.md."""
    page = docs / "benchmarks.md"
    text = page.read_text(encoding="utf-8")
    for name, table in made.items():
        text = re.sub(f"(<!-- table: {name} -->\n).*?(<!-- end -->)", rf"\1\n{table}\n\n\2", text, flags=re.S)
    page.write_text(text, encoding="utf-8")
    if own := under(results, "planted"):
        _plot(_cells(own), docs / "images" / "planted.png")


def under(results, title):
    return {
        name.removeprefix(f"{title}/"): row for name, row in results.items() if name.startswith(f"{title}/")
    }


def markdown(header, rows):
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def _by_case(own):
    """Group jobs named CASE/SEED/SIDE. Each case gets a frame by seed, with columns such as "auto cost"."""
    cases = {}
    for name, row in own.items():
        case, seed, side = name.rsplit("/", 2)
        cases.setdefault(case, {}).setdefault(seed, {}).update({f"{side} {key}": row[key] for key in row})
    missing = [f"{side} {key}" for side in ("release", "fasterpam") for key in ("seconds", "cost", "excess")]
    blank = dict.fromkeys(missing, float("nan"))
    return {case: pd.DataFrame(blank | row for row in seeds.values()) for case, seeds in cases.items()}


def _span(values, form, unit=""):
    """The least and the greatest of some values, or nothing if none was measured."""
    if values.isna().all():
        return ""
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max()))) + unit


def _against_release(results):
    """Compare with the package in METRICWB_RELEASE, where that was run too. No page shows this table."""
    cases = {name.rsplit("/", 2)[0] for name in results if name.endswith("/release")}
    own = {name: row for name, row in results.items() if name.rsplit("/", 2)[0] in cases}
    rows = [
        [
            name,
            _span(runs["auto seconds"] / runs["release seconds"], ".2f"),
            _span(runs.get("auto cost", float("nan")) / runs["release cost"] - 1, "+z.2%"),
        ]
        for name, runs in _by_case(own).items()
    ]
    return {"release": markdown(["Work", "Time over the release's", "Cost against it"], rows)} if rows else {}


def _spread(own):
    rows = [
        [
            *name.split("/"),
            *map("{:.3f}".format, pd.Series(row["ratios"]).quantile([0, 0.5, 1])),
            f"{row['seconds']:.1f} s",
        ]
        for name, row in own.items()
    ]
    return {"spread": markdown(["Data", "Cost over that of", "Best seed", "Median", "Worst", "Time"], rows)}


def _neighbour(own):
    rows = [
        [
            name,
            _span(runs["auto seconds"], ".2f", " s"),
            _span(runs["auto beside"] / runs["auto seconds"], ".1f"),
        ]
        for name, runs in _by_case(own).items()
    ]
    return {"neighbour": markdown(["Work", "Alone", "Times as long beside it"], rows)}


def _workloads(own):
    rows = [
        [
            name,
            WORKLOADS[name][1],
            _span(runs["auto seconds"], ".2f", " s"),
            _span(runs["auto seconds"] / runs["auto kmeans"], ".2f"),
        ]
        for name, runs in _by_case(own).items()
    ]
    return {"workloads": markdown(["Data", "k", "Time", "Time over KMeans"], rows)}


def _exact_weights(own):
    cases = _by_case(own)
    rows = [
        [name, f"{CASES[name][1]:,}", _span(runs["auto seconds"], ".2f", " s")]
        for name, runs in cases.items()
    ]
    if MANY in cases:
        growth = _span(
            cases[MANY]["auto seconds"] / cases[FEW]["auto seconds"], ".1f", " times the first row"
        )
        rows[1][2] += f", {growth}"
    return {"weights": markdown(["Problem", "Atoms", "Time"], rows)}


def _finite_sets(own):
    cases = _by_case(under(own, "medians"))
    library = {case: cases.pop(case) for case in list(cases) if case.startswith("pmed")}
    counts = _span(pd.Series(int(case.split("/")[1]) for case in library), "d")
    medians = [
        [
            *case.split("/"),
            format(runs["auto excess"].max(), "z.2%"),
            _span(runs["auto seconds"], ".2f", " s"),
            _span(runs["fasterpam excess"], "z.2%"),
            _span(runs["fasterpam seconds"], ".1f", " s"),
        ]
        for case, runs in {
            f"OR-Library, {len(library)} instances/{counts}": pd.concat(library.values()),
            **cases,
        }.items()
    ]
    roads = []
    for name, runs in _by_case(under(own, "roads")).items():
        side, k, count, size, apart = ROADS[name]
        measures = f"{count} x {size:,}" + ", each in a district" * apart
        used = _span(runs["auto seconds"], ".1f", " s"), f"{runs['auto peak'].max() / 1e9:.1f} GB"
        roads.append([f"{round(side**2, -3):,}", measures, k, *used])
    return {
        "medians": markdown(
            ["Instance", "k", "Largest excess", "Time", "FasterPAM's excess", "Its time"], medians
        ),
        "roads": markdown(["Nodes", "Measures", "k", "Time", "Peak memory"], roads),
    }


def _certificates(own):
    cases = _by_case(own)
    rows = [
        [
            name,
            _span(runs["auto ratio"], ".3f"),
            re.sub("^the (Lagrangian bound on (the )?)?| bound", "", runs["auto name"].mode()[0]),
            _span(runs["auto seconds"], ".1f", " s"),
            f"{runs['auto peak'].max() / 1e9:.1f} GB",
        ]
        for name, runs in cases.items()
    ]
    header = ["Data", "Cost over bound", "Bound", "Time", "Peak memory"]
    return {"certificates": markdown(header, rows)}


def _abilities(own):
    rows = {}
    for case, runs in _by_case(own).items():
        name, shape = case.split("/")
        excess = "" if runs["both excess"].isna().all() else _span(runs["both excess"], "+.2%")
        rows.setdefault(name, {}).update(
            {f"Time, {shape}": _span(runs["both ratio"], ".2f"), f"Cost, {shape}": excess}
        )
    header = ["Metric", *next(iter(rows.values()))]
    return {"abilities": markdown(header, [[name, *row.values()] for name, row in rows.items()])}


def _charts(own):
    rows = [
        [name, _span(runs["auto ratio"], ".3f"), _span(runs["auto seconds"], ".1f", " s")]
        for name, runs in _by_case(own).items()
    ]
    return {"charts": markdown(["Space", "Cost over bound", "Time"], rows)}


def _optima(own):
    ratios = pd.Series({name: row["ratio"] for name, row in own.items()})
    families = ratios.groupby(lambda name: re.sub(r"^pmed\d+", "OR-Library", name.split("/")[0]), sort=False)
    rows = [[family, len(some), _span(some, ".4f")] for family, some in families]
    return {"optima": markdown(["Instances", "Cases", "Optimum over bound"], rows)}


def _peers(own):
    rows = [
        [
            *name.split("/"),
            f"{row['seconds']:.2f} s",
            f"{row['rival'] / row['seconds']:.1f}" if "rival" in row else "",
            f"{row['cost'] / row['rival cost'] - 1:+.3%}" if "rival cost" in row else "",
        ]
        for name, row in own.items()
    ]
    return {"peers": markdown(["Problem", "Rival", "Time", "Times faster", "Cost against the rival"], rows)}


def _small(own):
    seeds = [name.removesuffix("/auto") for name in own if name.endswith("/auto")]
    costs = pd.DataFrame(
        {side: [own[f"{seed}/{side}"]["cost"] for seed in seeds] for side in ("auto", "reference")}
    )
    ratios = (costs["auto"] + 1e-12) / (costs["reference"] + 1e-12)
    row = [len(ratios), (ratios < 0.99).sum(), (ratios > 1.01).sum(), f"{ratios.max():.4f}"]
    return {
        "small": markdown(["Instances", "Over 1% below the reference", "Over 1% above", "Worst ratio"], [row])
    }


def _cells(own):
    published = pd.read_csv(Path(__file__).with_name("published.csv"), comment="#", index_col=["m", "d", "k"])
    rows = []
    for name in (name.removesuffix("/auto") for name in own if name.endswith("/auto")):
        m, d, k, budget = map(float, name.split("/"))
        printed = {
            f"{each}, published": published.loc[(m, d, k), f"{each}{BUDGETS.index(budget)}"] for each in "AB"
        }
        rows.append(
            {"m": m, "d": d, "k": k, "budget": budget} | own[f"{name}/auto"] | own[f"{name}/paper"] | printed
        )
    return pd.DataFrame(rows).eval("slowdown = seconds / kmeans")


_METHODS = {
    "auto": "auto",
    "A": "cluster-lp",
    "A, published": "cluster-lp, as published",
    "B": "trimmed-lp",
    "B, published": "trimmed-lp, as published",
}


def _planted(own):
    cells = _cells(own)

    def row(label, some):
        ranges = [f"{some[name].min():.3f} to {some[name].max():.3f}" for name in _METHODS]
        return [label, *ranges, f"{some['slowdown'].median():.2f}"]

    rows = [row(f"d={d:g}, k={k:g}", some) for (d, k), some in cells.groupby(["d", "k"])]
    rows.append(row(f"all {len(cells)} cells", cells))
    return {"planted": markdown(["Cells", *_METHODS.values(), "Median time of auto over KMeans"], rows)}


def _plot(cells, path):
    import matplotlib.pyplot as plt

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
    figure.savefig(path, dpi=110)


def _real(own):
    cells = pd.DataFrame(
        [dict(zip(["data", "k", "method"], name.split("/"), strict=True)) | row for name, row in own.items()]
    )
    made = {}
    for data, some in cells.groupby("data", sort=False):
        rows = [
            [
                method,
                *(
                    f"{cell.exact:.3f}" + (f" ({cell.own:.3f})" if cell.own > cell.exact else "")
                    for cell in row.itertuples()
                ),
            ]
            for method, row in some.groupby("method", sort=False)
        ]
        made[data] = markdown([data, *(f"k={k}" for k in some["k"].unique())], rows)
    return made


def _finite(own):
    seeds = [name.removesuffix("/auto") for name in own if name.endswith("/auto")]
    ratios = pd.DataFrame(
        pd.Series({"auto": own[f"{seed}/auto"]["cost"]} | own[f"{seed}/proven"])
        / own[f"{seed}/optimum"]["cost"]
        for seed in seeds
    )
    rows = [[name, *map("{:.4f}".format, ratios[name].quantile([0, 0.5, 1]))] for name in ratios]
    return {
        "finite": markdown([f"Over the optimum, {len(seeds)} instances", "Least", "Median", "Most"], rows)
    }


def _guarantees(own):
    def compared(title):
        rows = []
        for data, runs in under(own, title).items():
            bound = runs["lower_bound"]["cost"]
            for method, run in runs.items():
                ratio = (
                    "" if method == "lower_bound" else f"{run['cost'] / bound:.3f}" if bound else "unknown"
                )
                rows.append(
                    [data, method, run["atoms"], f"{run['cost']:.4g}", ratio, f"{run['seconds']:.1f} s"]
                )
        return markdown(["Data", "Method", "Atoms", "Cost", "Over the bound", "Time"], rows)

    tiny = [
        [grid, len(run["ratios"]), f"{max(run['ratios']):.4f}"] for grid, run in under(own, "tiny").items()
    ]
    columns = [
        [atoms, f"{run['seconds']:.1f} s", f"{run['gap']:.1g}"]
        for atoms, run in under(own, "columns").items()
    ]
    return {
        "tiny": markdown(["Grid", "Instances", "Worst cost over the optimum"], tiny),
        "runs": compared("runs"),
        "columns": markdown(["Atoms", "Time", "`weights_gap`"], columns),
    }


def _speed(own):
    def row(label, rival, measured, note):
        ratio = measured["rival"] / measured["seconds"]
        return [label, rival, f"{measured['seconds']:.3f} s", f"{ratio:,.{2 * (ratio < 10)}f}", note]

    rows = [
        row(
            f"`fixed_support`, support {kind}",
            "HiGHS, full LP",
            each,
            f"costs differ by {each['difference']:.0e}",
        )
        for kind, each in under(own, "lp").items()
    ]
    rows += [
        row(
            "two threads, d={}, k={}".format(*cell.split("/")),
            "one thread",
            each,
            f"{'same answer' if each['same'] else 'DIFFERENT'}; the control gains {each['control']:.2f}",
        )
        for cell, each in under(own, "threads").items()
    ]
    start = [[f"{own['start'][name]:.2f} s" for name in ("first", "later", "help")]]
    return {
        "speed": markdown(["Work", "Against", "Time", "Times faster", "Note"], rows),
        "start": markdown(["First process, which compiles", "A later process", "`metricwb --help`"], start),
    }


def _size(own):
    def megabytes(count):
        return f"{count / 1e6:,.0f} MB"

    growth = [
        [
            f"{row['points']:,}",
            f"{row['input'] // row['points'] // 8}",
            f"{row['seconds']:.2f} s",
            megabytes(row["peak"]),
            f"{(row['peak'] - row['idle']) / row['input'] - 1:.2f}",
            f"{row['gap']:.1g}",
            f"{row['ratio']:.3f}",
        ]
        for row in own["paper"] + own["growth"]
    ]
    bare = [
        [
            f"{row['n']:,}",
            f"{row['distances'] / 1e6:.1f} million",
            f"{row['seconds']:.1f} s",
            megabytes(row["peak"]),
            f"{row['ratio']:.3f}",
        ]
        for row in own["bare"]
    ]
    dask = own["dask"]
    facts = {
        "Points": f"{dask['points']:,}",
        "On disk": megabytes(dask["disk"]),
        "Memory limit of both workers together": megabytes(dask["limit"]),
        "Time": f"{dask['seconds']:.0f} s",
        "Passes over the data": dask["passes"],
        "Peak memory of the client, with its scheduler": megabytes(dask["peak"]),
        "Received by the client": f"{dask['received'] / 1e6:.1f} MB",
        "`weights_gap`": f"{dask['gap']:.1g}",
        "Cost over planted cost": f"{dask['ratio']:.3f}",
    }
    header = [
        "Points",
        "d",
        "Time",
        "Peak memory",
        "Extra memory over input",
        "`weights_gap`",
        "Cost over planted",
    ]
    return {
        "growth": markdown(header, growth),
        "bare": markdown(["n", "Distances computed", "Time", "Peak memory", "Cost over planted"], bare),
        "dask": markdown(["On Dask", "Measured"], facts.items()),
    }
