"""Exact optima of tiny problems by enumeration. Nothing here shares code with the package."""

from itertools import combinations, product

import numpy as np
from oracles import full_lp


def best_subset(costs, masses, shares, k, outliers=(0.0, 0.0)):
    """The optimum over every choice of k sites. Costs are points by sites."""
    count = costs[0].shape[1]
    subsets = combinations(range(count), min(k, count))
    return min(full_lp([c[:, subset] for c in costs], masses, shares, outliers) for subset in subsets)


def trimmed_cost(costs, masses, outliers):
    """The cost of the cheapest mass ``1 - outliers``."""
    order = np.argsort(costs)
    filled = np.minimum(np.cumsum(masses[order]), 1 - outliers)
    return np.diff(filled, prepend=0) @ costs[order]


def best_clustering(costs, masses, k, outliers):
    """The least trimmed cost of k centres among the sites."""
    subsets = combinations(range(costs.shape[1]), min(k, costs.shape[1]))
    return min(trimmed_cost(costs[:, subset].min(axis=1), masses, outliers) for subset in subsets)


def free_optimum(points, masses, shares, k, outliers=0.0):
    """The optimum for squared Euclidean costs and free atoms. Good for 2 x 3 or 3 x 2 points.

    A plan puts mass on tuples of one point a measure. Its cost is their variances plus the k-means cost of
    their means, which is concave in the masses, so some vertex of the polytope of plans is optimal.
    """
    tuples = np.array(list(product(*(range(len(mass)) for mass in masses))))
    members = np.stack([np.asarray(p, dtype=float)[tuples[:, j]] for j, p in enumerate(points)])
    means = np.tensordot(shares, members, 1)
    variances = np.asarray(shares) @ ((members - means) ** 2).sum(axis=2)
    best = np.inf
    for plan in _vertices(tuples, masses, 1 - outliers):
        used = plan > 0
        best = min(best, plan @ variances + _k_means(means[used], plan[used], k))
    return best


def _vertices(tuples, masses, moved):
    usage = np.vstack([np.eye(len(mass))[tuples[:, j]].T for j, mass in enumerate(masses)])
    rows = len(usage)
    system = np.block([[usage, np.eye(rows)], [np.ones((1, len(tuples))), np.zeros((1, rows))]])
    bases = np.array(list(combinations(range(system.shape[1]), rows + 1)))
    squares = system[:, bases].transpose(1, 0, 2)
    regular = np.abs(np.linalg.det(squares)) > 0.5
    solved = np.linalg.inv(squares[regular]) @ np.append(np.concatenate(masses), moved)
    plans = np.zeros((len(solved), system.shape[1]))
    np.put_along_axis(plans, bases[regular], solved, axis=1)
    plans = plans[plans.min(axis=1) > -1e-12, : len(tuples)]
    return np.unique(plans.round(13).clip(0), axis=0)


def _k_means(points, masses, k):
    labels = np.array(list(product(range(min(k, len(points))), repeat=len(points))))
    held = (labels[:, None, :] == np.arange(k)[:, None]) * masses
    centres = held @ points / np.maximum(held.sum(axis=2, keepdims=True), 1e-300)
    return (held * ((points - centres[:, :, None]) ** 2).sum(axis=3)).sum(axis=(1, 2)).min()
