"""The rivals on real data: k-means--, which is a baseline of Yang and Ding (2024), and POT's barycenter.

Each takes ``(measures, k, outliers, rng)`` and returns a support, for squared Euclidean cost and equal
measure weights. Wherever points are pooled, each measure gets the same mass, so that every rival aims at the
objective that it is scored by.
"""

import numpy as np
import ot
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.cluster import kmeans_plusplus

POT_ITERATIONS = 15


def kmeans_minus_minus(measures, k, outliers, rng):
    """The centres of k-means-- (Chawla and Gionis 2013) on all points.

    It keeps the best of three starts: two at random points, and one from k-means++.
    """
    points, mass = _pooled(measures)
    starts = [_random_points(measures, k, rng) for _ in range(2)]
    starts.append(kmeans_plusplus(points, k, sample_weight=mass, random_state=int(rng.integers(2**31)))[0])
    _, centres = min(
        (trimmed_lloyd(points, mass, start, outliers) for start in starts), key=lambda run: run[0]
    )
    return centres


def trimmed_lloyd(points, mass, centres, outliers):
    """Lloyd's steps that each ignore the farthest ``outliers`` of the mass. Returns cost and centres."""
    centres, last = centres.copy(), np.inf
    for _ in range(100):
        costs = cdist(points, centres, "sqeuclidean")
        nearest, cost = costs.argmin(axis=1), costs.min(axis=1)
        kept = _nearest_mass(cost, mass, outliers)
        members = sparse.csr_array((kept, (nearest, np.arange(len(points)))), (len(centres), len(points)))
        sizes = members.sum(axis=1)
        centres[sizes > 0] = (members @ points)[sizes > 0] / sizes[sizes > 0, None]
        if kept @ cost >= last * (1 - 1e-5):
            break
        last = kept @ cost
    return kept @ cost, centres


def pot_free_support(measures, k, outliers, rng):
    """15 iterations of ``ot.lp.free_support_barycenter`` from random points: equal weights, no budget."""
    masses = [_uniform(len(points)) for points in measures]
    start = _random_points(measures, k, rng)
    return ot.lp.free_support_barycenter(measures, masses, start, numItermax=POT_ITERATIONS)


def _nearest_mass(cost, mass, outliers):
    """The mass that each point keeps when the costliest share ``outliers`` goes."""
    order = np.argsort(cost)
    kept = np.empty_like(mass)
    kept[order] = np.diff(np.minimum(np.cumsum(mass[order]), mass.sum() * (1 - outliers)), prepend=0)
    return np.where(kept > 1e-9 * mass, kept, 0.0)


def _pooled(measures):
    return np.vstack(measures), np.concatenate([_uniform(len(points)) / len(measures) for points in measures])


def _random_points(measures, k, rng):
    points, mass = _pooled(measures)
    return points[rng.choice(len(points), k, replace=False, p=mass)]


def _uniform(count):
    return np.full(count, 1 / count)


BASELINES = {"k-means--": kmeans_minus_minus, "POT": pot_free_support}
