"""The plain barycenter beside POT: two measures, many atoms, and few points.

Times are the processor's, on one thread.
"""

from functools import cache, partial
from itertools import product

import numpy as np
import ot
import plain_inputs
from measuring import RELEASE, by_the_release, on_one_thread
from plain_inputs import by_pot, cost_of, palettes, uniform
from scipy.spatial.distance import cdist
from spaces import Flat
from tables import _by_case, _span, against_release, markdown

import metricwb as mwb


def _fit(measures, k, seed, **options):
    weighted = [mwb.Measure(*each) for each in measures]
    return partial(mwb.barycenter, weighted, k, n_jobs=1, random_state=seed, **options)


#: For each name: the points of a measure, whether their weights are uneven, the sites, and the options.
_PAIRS = {
    "100 points each": (100, False, 0, {}),
    "1,000 points each": (1000, False, 0, {}),
    "The same with uneven weights and 10% outliers": (1000, True, 0, {"outliers": 0.1}),
    "The same at power 1, with measure weights": (1000, True, 0, {"power": 1, "measure_weights": [1, 2]}),
    "100 points each, 100 sites": (100, False, 100, {}),
    "1,000 points each, 1,000 sites": (1000, False, 1000, {}),
}


def two_measures(options):
    for name, seed in product(_PAIRS, options.seeds):
        yield f"{name}/{seed}/auto", partial(_pair, name, seed, 50 if options.quick else 1)


def _pair(name, seed, thinning):
    (n, is_uneven, sites, options), rng = _PAIRS[name], np.random.default_rng(seed)
    n //= thinning
    measures = [
        (rng.random((n, 2)), rng.dirichlet(np.ones(n)) if is_uneven else ot.unif(n)) for _ in range(2)
    ]
    (x, a), (y, b) = measures
    options = options | ({"sites": rng.random((sites // thinning, 2))} if sites else {})
    seconds, result = on_one_thread(_fit(measures, 2 * n, seed, **options), 3)
    rival, _ = on_one_thread(lambda: ot.emd(a, b, cdist(x, y) ** options.get("power", 2), 10**8), 3)
    return {"seconds": seconds, "rival": rival, "optimal": result.guarantee is not None}


def _pair_table(own):
    rows = [
        [
            case,
            f"{runs['auto optimal'].sum()} of {len(runs)}",
            *(_span(1000 * runs[column], ".1f", " ms") for column in ("auto seconds", "auto rival")),
            _span(runs["auto seconds"] / runs["auto rival"], ".1f"),
        ]
        for case, runs in _by_case(own).items()
    ]
    return {"two_measures": markdown(["Data", "Proven optimal", "Time", "One `emd`", "Time over it"], rows)}


#: For each name, a function from a generator to the measures.
_INPUTS = {
    "2 x 100, uniform in the square": lambda rng: uniform(rng.random((2, 100, 2))),
    "2 x 1,000, uniform in the square": lambda rng: uniform(rng.random((2, 1000, 2))),
    "3 x 200, normal in 3-D": lambda rng: uniform(rng.normal(size=(3, 200, 3))),
    "3 x 200, uneven weights": plain_inputs.uneven,
    "3 x 1,000, uniform in the square": lambda rng: uniform(rng.random((3, 1000, 2))),
    "5 x 500 cytometry cells": plain_inputs.cells,
    "3 x 1,000 pixels": plain_inputs.pixels,
    "Ten ellipses": plain_inputs.ellipses,
}
_VARIANTS = {"": {}, ", 5% outliers": {"outliers": 0.05}, ", by `log` and `exp`": {"metric": Flat()}}
#: The input, the variant, and the values of k. Each is at least twice the one before.
_MANY_ATOMS = [
    ("2 x 100, uniform in the square", "", (25, 50, 100)),
    ("2 x 1,000, uniform in the square", "", (250, 500)),
    ("3 x 200, normal in 3-D", "", (50, 100, 200, 600)),
    ("3 x 200, normal in 3-D", ", 5% outliers", (100, 200)),
    ("3 x 200, normal in 3-D", ", by `log` and `exp`", (100, 200)),
    ("3 x 200, uneven weights", "", (100, 200, 600)),
    ("3 x 1,000, uniform in the square", "", (250, 500, 1000)),
    ("5 x 500 cytometry cells", "", (250, 500)),
    ("3 x 1,000 pixels", "", (500, 1000)),
    ("Ten ellipses", "", (45, 180, 500)),
]


def many_atoms(options):
    most = 5 if options.quick else None
    for (name, variant, counts), seed in product(_MANY_ATOMS, options.seeds):
        for k in [10] if options.quick else counts:
            title, case = f"{name}{variant}, k={k}/{seed}", (name, variant, k, seed, most)
            yield f"{title}/auto", partial(_many, *case)
            yield f"{title}/rivals", partial(_rivals, *case)
            if RELEASE:
                yield f"{title}/release", partial(by_the_release, _many, *case)


@cache
def _drawn(name, seed, most):
    measures = _INPUTS[name](np.random.default_rng(seed))
    return [(points[:most], mass[:most] / mass[:most].sum()) for points, mass in measures]


@cache
def _matched(name, seed, most):
    return plain_inputs.matched(_drawn(name, seed, most))


def _many(name, variant, k, seed, most):
    seconds, result = on_one_thread(_fit(_drawn(name, seed, most), k, seed, **_VARIANTS[variant]))
    return {"seconds": seconds, "cost": result.cost, "atoms": len(result.support)}


def _rivals(name, variant, k, seed, most):
    """Neither rival leaves outliers out. Under a budget, their atoms are given our exact weights."""
    measures = _drawn(name, seed, most)
    seconds, atoms = on_one_thread(lambda: by_pot(measures, k, np.random.default_rng(seed)))
    answers = {"pot": (atoms, None), "matching": plain_inputs.merged(*_matched(name, seed, most), k)}
    if outliers := _VARIANTS[variant].get("outliers"):
        solve = partial(mwb.fixed_support, [mwb.Measure(*each) for each in measures], outliers=outliers)
        return {"seconds": seconds} | {side: solve(answer[0]).cost for side, answer in answers.items()}
    return {"seconds": seconds} | {side: cost_of(measures, *answer) for side, answer in answers.items()}


def _many_table(own):
    rows, costs_before = [], {}
    for case, runs in _by_case(own).items():
        (name, k), cost = case.split(", k="), runs["auto cost"]
        before = costs_before.get(name)
        rows.append(
            [
                name if before is None else "",
                f"{int(k):,}",
                _span(runs["auto atoms"], ",d"),
                "" if before is None else f"{(cost / before).max() - 1:+z.2%}",
                _span(cost / runs["rivals pot"] - 1, "+z.1%"),
                f"{(cost / runs[['rivals pot', 'rivals matching']].min(axis=1)).max() - 1:+z.2%}",
                _span(runs["auto seconds"], ".2f", " s"),
                _span(runs["auto seconds"] / runs["rivals seconds"], ".1f"),
            ]
        )
        costs_before[name] = cost
    header = [
        "Data",
        "k",
        "Atoms used",
        "Worst cost against the row above",
        "Cost against POT",
        "Worst against the better rival",
        "Time",
        "Time over POT's",
    ]
    return {"many_atoms": markdown(header, rows)} | against_release("many_atoms", own)


_PALETTE_DRAWS = 4  # For each seed.


def few_points(options):
    for count, seed in product([3] if options.quick else [2, 3, 5, 10, 20], options.seeds):
        for draw in range(_PALETTE_DRAWS * seed, _PALETTE_DRAWS * (seed + 1)):
            yield f"{count}/{draw}/auto", partial(_few, count, draw, 3)
            yield f"{count}/{draw}/beside", partial(_beside_few, count, draw)
            if RELEASE:
                yield f"{count}/{draw}/release", partial(by_the_release, _few, count, draw, 1)


def _few(count, draw, repeats):
    measures = palettes(count, np.random.default_rng([count, draw]))
    seconds, result = on_one_thread(_fit(measures, 6, 0), repeats)
    return {"seconds": seconds, "cost": result.cost}


def _beside_few(count, draw):
    measures = palettes(count, rng := np.random.default_rng([count, draw]))
    start = rng.choice(np.vstack([points for points, _ in measures]), 6, replace=False)
    rival, atoms = on_one_thread(lambda: by_pot(measures, 6, rng, start), 3)
    started, _ = on_one_thread(_fit(measures, 6, 0, method=mwb.methods.Auto(start=start, effort=0.1)), 3)
    (x, a), (y, b) = measures[:2]
    moved, _ = on_one_thread(partial(mwb.transport, mwb.Measure(x, a), mwb.Measure(y, b)), 9)
    emd2, _ = on_one_thread(lambda: ot.emd2(a, b, ot.dist(x, y)), 9)
    return {"rival": rival, "pot": cost_of(measures, atoms), "started": started, "transport": moved / emd2}


def _few_table(own):
    rows = [
        [
            case,
            f"{(runs['auto cost'] / runs['beside pot']).mean() - 1:+z.1%}",
            f"{1000 * runs['auto seconds'].mean():.0f} ms",
            f"{runs['auto seconds'].sum() / runs['beside rival'].sum():.1f}",
            f"{runs['beside started'].sum() / runs['beside rival'].sum():.1f}",
            f"{runs['beside transport'].median():.1f}",
        ]
        for case, runs in _by_case(own).items()
    ]
    header = ["Palettes", "Cost against POT", "Time", "Over POT's", "From a start", "`transport` over `emd2`"]
    return {"few_points": markdown(header, rows)} | against_release("few_points", own)


TABLES = {two_measures: _pair_table, many_atoms: _many_table, few_points: _few_table}
