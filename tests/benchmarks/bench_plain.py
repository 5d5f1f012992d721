"""The plain barycenter beside POT: two measures, many atoms, few points, and a map of time for free atoms.

Times are processor times on one thread. With METRICWB_RELEASE, the release's costs are compared too.
"""

import time
from functools import cache, partial
from itertools import product

import numpy as np
import ot
import pandas as pd
from measuring import RELEASE, by_the_release
from plain_inputs import MANY_ATOMS, by_matching, by_pot, cost_of, palettes, uniform
from scipy.spatial.distance import cdist
from tables import _span, markdown
from threadpoolctl import threadpool_limits
from workloads import mixture

import metricwb as mwb

_PALETTE_DRAWS = 4  # For each seed.
#: For each name: the points of a measure, whether their weights are uneven, the sites, and the options.
_PAIRS = {
    "100 points each": (100, False, 0, {}),
    "1,000 points each": (1000, False, 0, {}),
    "The same with uneven weights and 10% outliers": (1000, True, 0, {"outliers": 0.1}),
    "The same at power 1, with measure weights": (1000, True, 0, {"power": 1, "measure_weights": [1, 2]}),
    "100 points each, 100 sites": (100, False, 100, {}),
    "1,000 points each, 1,000 sites": (1000, False, 1000, {}),
}


def _timed(function, repeats=1):
    """The least processor time of a call, and its last result."""
    seconds = []
    with threadpool_limits(1):
        for _ in range(repeats):
            start = time.process_time()
            result = function()
            seconds.append(time.process_time() - start)
    return max(min(seconds), 1e-6), result


def _fit(measures, k, seed=0, **options):
    weighted = [mwb.Measure(*each) for each in measures]
    return partial(mwb.barycenter, weighted, k, n_jobs=1, random_state=seed, **options)


@cache
def _load_kernels():
    for m, n, k, balance in (
        (3, 8, 3, 1),
        (3, 200, 100, 1),
        (3, 3000, 5, 1),
        (3, 8, 3, 0.8),
        (3, 3000, 5, 0.8),
    ):
        _fit(uniform(mixture(m, n, 2)), k, balance=balance)()
    _fit(uniform(mixture(2, 8, 2)), 8, sites=mixture(1, 8, 2)[0])()


def _by_case(own):
    """Group jobs named CASE/SEED, as frames with a row a seed."""
    rows = pd.DataFrame([row | {"case": name.rpartition("/")[0]} for name, row in own.items()])
    return rows.groupby("case", sort=False)


def two_measures(options):
    for name, seed in product(list(_PAIRS)[: 1 if options.quick else None], options.seeds):
        yield f"{name}/{seed}", partial(_pair, name, seed)


def _pair(name, seed):
    (n, is_uneven, sites, options), rng = _PAIRS[name], np.random.default_rng(seed)
    measures = [
        (rng.random((n, 2)), rng.dirichlet(np.ones(n)) if is_uneven else ot.unif(n)) for _ in range(2)
    ]
    (x, a), (y, b) = measures
    options = options | ({"sites": rng.random((sites, 2))} if sites else {})
    seconds, result = _timed(_fit(measures, 2 * n, **options), 3)
    rival, _ = _timed(lambda: ot.emd(a, b, cdist(x, y) ** options.get("power", 2), numItermax=10**8), 3)
    return {"seconds": seconds, "rival": rival, "optimal": result.guarantee is not None}


def _pair_table(own):
    rows = [
        [
            case,
            f"{runs.optimal.sum()} of {len(runs)}",
            _span(1000 * runs.seconds, ".0f", " ms"),
            _span(runs.seconds / runs.rival, ".1f"),
        ]
        for case, runs in _by_case(own)
    ]
    return {"two_measures": markdown(["Data", "Proven optimal", "Time", "Time over one `emd`"], rows)}


def many_atoms(options):
    cases = [(name, k) for name, (_, counts) in MANY_ATOMS.items() for k in counts]
    for (name, k), seed in product(cases[: 1 if options.quick else None], options.seeds):
        yield f"{name} | {k:,}/{seed}", partial(_many, name, k, seed, options.quick)


def solve_many(name, k, seed):
    return _fit(MANY_ATOMS[name][0](np.random.default_rng(seed)), k, seed)().cost


def _many(name, k, seed, is_quick):
    if not is_quick:
        _load_kernels()
    measures = MANY_ATOMS[name][0](np.random.default_rng(seed))
    seconds, result = _timed(_fit(measures, k, seed))
    rival, atoms = _timed(lambda: by_pot(measures, k, np.random.default_rng(seed)))
    others = [cost_of(measures, atoms), cost_of(measures, *by_matching(name, k, seed))]
    if RELEASE:
        others.append(by_the_release(solve_many, name, k, seed))
    return {"seconds": seconds, "cost": result.cost, "rival": rival, "pot": others[0], "best": min(others)}


def _many_table(own):
    rows = [
        [
            case,
            _span(runs.cost / runs.pot - 1, "+z.1%"),
            _span(runs.cost / runs.best - 1, "+z.2%"),
            _span(runs.seconds, ".2f", " s"),
            _span(runs.seconds / runs.rival, ".1f"),
        ]
        for case, runs in _by_case(own)
    ]
    header = ["Data", "k", "Cost against POT", "Against the best peer", "Time", "Time over POT"]
    return {"many_atoms": markdown(header, rows)}


def few_points(options):
    for count, seed in product([2] if options.quick else [2, 3, 5, 10, 20], options.seeds):
        for draw in range(1 if options.quick else _PALETTE_DRAWS):
            yield f"{count}/{seed}-{draw}", partial(_few, count, _PALETTE_DRAWS * seed + draw)


def solve_few(count, seed):
    return _fit(palettes(count, np.random.default_rng([count, seed])), 6)().cost


def _few(count, seed):
    rng = np.random.default_rng([count, seed])
    measures = palettes(count, rng)
    start = rng.choice(np.vstack([points for points, _ in measures]), 6, replace=False)
    rival, atoms = _timed(lambda: by_pot(measures, 6, rng, start), 3)
    seconds, result = _timed(_fit(measures, 6), 3)
    started, _ = _timed(_fit(measures, 6, method=mwb.methods.Auto(start=start, effort=0.1)), 3)
    (x, a), (y, b) = measures[:2]
    moved, _ = _timed(partial(mwb.transport, mwb.Measure(x, a), mwb.Measure(y, b)), 9)
    row = {"seconds": seconds, "cost": result.cost, "rival": rival, "pot": cost_of(measures, atoms)}
    row |= {"started": started, "transport": moved / _timed(lambda: ot.emd2(a, b, ot.dist(x, y)), 9)[0]}
    return row | ({"release": by_the_release(solve_few, count, seed)} if RELEASE else {})


def _few_table(own):
    rows = [
        [
            case,
            f"{(runs.cost / runs.pot).mean() - 1:+z.1%}",
            f"{1000 * runs.seconds.median():.0f} ms",
            *(f"{runs[each].sum() / runs.rival.sum():.1f}" for each in ("seconds", "started")),
            f"{runs.transport.median():.1f}",
        ]
        for case, runs in _by_case(own)
    ]
    header = [
        "Palettes",
        "Mean cost against POT",
        "Time",
        "Over POT",
        "From a start",
        "`transport` over `emd2`",
    ]
    return {"few_points": markdown(header, rows)}


def free_times(options):
    shapes = [(3, 5)] if options.quick else [(m, n) for m in (3, 30, 300) for n in (5, 50, 500, 5000)]
    for (m, n), k, balance in product(shapes, [3] if options.quick else [3, 30], (1, 0.8)):
        if m * n <= 15_000:
            yield f"{m} | {n:,}/{k}/{balance}", partial(_free_time, m, n, k, balance, options)


def _free_time(m, n, k, balance, options):
    if not options.quick:
        _load_kernels()
    measures = uniform(mixture(m, n, 3, seed=options.seed))
    return {"seconds": _timed(_fit(measures, k, options.seed, balance=balance))[0]}


def _free_table(own):
    times = {}
    for name, row in own.items():
        shape, k, balance = name.split("/")
        times.setdefault(shape, {})[f"k={k}, balance {balance}"] = f"{row['seconds']:.2f} s"
    header = ["Measures", "Points of each", *next(iter(times.values()))]
    return {"free_times": markdown(header, [[shape, *row.values()] for shape, row in times.items()])}


TABLES = {two_measures: _pair_table, many_atoms: _many_table, few_points: _few_table, free_times: _free_table}
