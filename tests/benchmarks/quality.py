"""Costs: on planted data, on real data, and against exact optima. Each section yields (name, job) pairs."""

from functools import cache, partial
from itertools import product

import finite_instances
import numpy as np
import real_data
from baselines import BASELINES, own_cost
from measuring import timed
from sklearn.cluster import KMeans

import metricwb as mwb

BUDGETS = (0, 0.025, 0.05, 0.075, 0.1, 0.125, 0.15)
KS = (10, 20, 30, 40)


def planted(options):
    ms, ds = ((2, 4, 6, 8, 10), (10, 20, 30, 40)) if options.appendix else ((10,), (10, 20))
    cells = [(2, 10, 10, 0.05)] if options.quick else product(ms, ds, KS, BUDGETS)
    for cell in cells:
        n = 300 if options.quick else 20_000
        yield "/".join(map(str, (*cell, "auto"))), partial(_planted_auto, n, options.seed, *cell)
        yield "/".join(map(str, (*cell, "paper"))), partial(_planted_paper, n, options.seed, *cell)


def _draw(n, seed, m, d, k, budget):
    rng = np.random.default_rng([seed, m, d, k, round(1000 * budget)])
    measures, centres = mwb.datasets.make_planted(m, n, d, k, outliers=budget, random_state=rng)
    return measures, mwb.fixed_support(measures, centres, outliers=budget).cost


def _planted_auto(n, seed, m, d, k, budget):
    measures, reference = _draw(n, seed, m, d, k, budget)
    pooled = np.vstack(measures)
    seconds, result = timed(lambda: mwb.barycenter(measures, k, outliers=budget))
    kmeans, _ = timed(lambda: KMeans(k, n_init=1, random_state=seed).fit(pooled))
    return {"auto": result.cost / reference, "seconds": seconds, "kmeans": kmeans, "gap": result.weights_gap}


def _planted_paper(n, seed, m, d, k, budget):
    measures, reference = _draw(n, seed, m, d, k, budget)
    # The authors' code clusters into k + 3kz/n centres, where their text has k + z.
    methods = {"A": mwb.methods.ClusterLP(extra=round(3 * k * budget)), "B": mwb.methods.TrimmedLP()}
    fit = partial(mwb.barycenter, measures, k, outliers=budget)
    return {name: fit(method=method).cost / reference for name, method in methods.items()}


def real(options):
    for name, k in [("Bank", 3)] if options.quick else product(real_data.NAMES, KS):
        for method in ("auto", "cluster-lp", "trimmed-lp", *BASELINES):
            yield f"{name}/{k}/{method}", partial(_real, name, k, method, options.seed, options.quick)


_load = cache(real_data.load)


def _real(name, k, method, seed, quick):
    measures, budget = [points[:: 30 if quick else 1] for points in _load(name)], real_data.NOISE
    if method not in BASELINES:
        return {"exact": mwb.barycenter(measures, k, outliers=budget, method=method, random_state=seed).cost}
    support, weights = BASELINES[method](measures, k, budget, np.random.default_rng(seed))
    exact = mwb.fixed_support(measures, support, outliers=budget)
    is_exact = np.allclose(weights, exact.weights, rtol=0, atol=1e-12)
    return {
        "exact": exact.cost,
        "own": exact.cost if is_exact else own_cost(measures, support, weights, budget),
    }


def finite(options):
    for seed in [0] if options.quick else finite_instances.SEEDS:
        yield f"{seed}/optimum", lambda seed=seed: {"cost": finite_instances.optimum(seed)}
        yield f"{seed}/auto", partial(_finite, finite_instances.instance(seed), options.seed)
        yield f"{seed}/proven", partial(_finite_proven, finite_instances.instance(seed))


def _finite_proven(given):
    costs = {"lower_bound": mwb.lower_bound(given.measures, given.k, **given.options)}
    for scale in (1e-4, 1, 1e4):
        options = given.options | {"metric": mwb.metrics.Precomputed(scale * given.distances)}
        net = mwb.barycenter(given.measures, given.k, method=mwb.methods.Net(0.1, relax=True), **options)
        costs[f"Net(0.1, relax=True), distances times {scale:g}"] = net.cost / scale**given.power
    return costs


def _finite(given, seed):
    return {"cost": mwb.barycenter(given.measures, given.k, random_state=seed, **given.options).cost}
