"""What metricwb is compared with: the six baselines of Yang and Ding (2024), and POT's barycenters.

Each takes ``(measures, k, outliers, rng)`` and returns ``(support, weights)``, for squared Euclidean cost
and equal measure weights. Wherever points are pooled, each measure gets the same mass, so that every
baseline aims at the objective that it is scored by. A "plain" baseline discards nothing.
"""

import contextlib
import io
from collections.abc import Callable

import numpy as np
import ot
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans, kmeans_plusplus
from threadpoolctl import threadpool_limits

import metricwb as mwb
from metricwb.lp.transport import partial_transport

Baseline = Callable[[list[np.ndarray], int, float, np.random.Generator], tuple[np.ndarray, np.ndarray]]

FAIRNESS_SLACK = 0.2
POT_ITERATIONS = 15
TV_PENALTIES = (2.0, 6.0, 18.0)
TV_ITERATIONS = 8
TV_ARCS = 4000


def own_cost(measures, support, weights, outliers):
    """Our objective at a baseline's own weights, scaled to ``1 - outliers``, under the best plans."""
    weights = np.asarray(weights) * (1 - outliers) / np.sum(weights)
    costs = [
        partial_transport(_squared(points, support), _uniform(len(points)), weights, 1 - outliers)[0]
        for points in measures
    ]
    return float(np.mean(costs))


def random_support(measures, k, outliers, rng):
    """Random input points as atoms, with the weights of the outlier LP."""
    return _with_lp_weights(measures, _random_points(measures, k, rng), outliers)


def kmeans_minus_minus(measures, k, outliers, rng):
    """The centres of k-means-- (Chawla and Gionis 2013) on all points, with the weights of the outlier LP.

    It keeps the best of three starts: two at random points, and one from k-means++.
    """
    points, mass = _pooled(measures)
    starts = [_random_points(measures, k, rng) for _ in range(2)]
    starts.append(kmeans_plusplus(points, k, sample_weight=mass, random_state=_seed(rng))[0])
    _, centres = min(
        (trimmed_lloyd(points, mass, start, outliers) for start in starts), key=lambda run: run[0]
    )
    return _with_lp_weights(measures, centres, outliers)


def trimmed_lloyd(points, mass, centres, outliers):
    """Lloyd's steps that each ignore the farthest ``outliers`` of the mass. Returns cost and centres."""
    centres, last = centres.copy(), np.inf
    for _ in range(100):
        costs = _squared(points, centres)
        nearest, cost = costs.argmin(axis=1), costs.min(axis=1)
        kept = _nearest_mass(cost, mass, outliers)
        members = sparse.csr_array((kept, (nearest, np.arange(len(points)))), (len(centres), len(points)))
        sizes = members.sum(axis=1)
        centres[sizes > 0] = (members @ points)[sizes > 0] / sizes[sizes > 0, None]
        if kept @ cost >= last * (1 - 1e-5):
            break
        last = kept @ cost
    return kept @ cost, centres


def fair_clustering(measures, k, outliers, rng):
    """Bera, Chakrabarty, Flores and Negahbani (2019): plain k-means centres, then their fair assignment.

    With a budget, each group first loses its points farthest from the k-means centres, and the whole
    method runs on the rest. Their last step, which rounds the assignment, is not needed: mass may split.
    """
    points, mass = _pooled(measures)
    groups = np.repeat(np.arange(len(measures)), [len(measure) for measure in measures])
    model = KMeans(k, n_init=3, random_state=_seed(rng))
    centres = model.fit(points, sample_weight=mass).cluster_centers_
    if outliers:
        far = _squared(points, centres).min(axis=1)
        for group in range(len(measures)):
            mass[groups == group] = _nearest_mass(far[groups == group], mass[groups == group], outliers)
        points, groups, mass = points[mass > 0], groups[mass > 0], mass[mass > 0]
        centres = model.fit(points, sample_weight=mass).cluster_centers_
    _, loads = fair_assignment(_squared(points, centres), mass, groups, FAIRNESS_SLACK)
    return centres, loads.sum(axis=0)


def fair_assignment(costs, mass, groups, slack, gap=1e-3):
    """Solve the fair-assignment LP to a relative ``gap``. Returns its cost and the groups-by-centres masses.

    A group with the share r of all mass must make up between ``r * (1 - slack)`` and ``r / (1 - slack)`` of
    every cluster. The LP in full has over a million variables on Adult, so HiGHS gets bundles of points that
    move together. Bundles whose points prefer different centres at the LP's prices are split, until those
    prices prove the solution good for the points themselves.
    """
    rows, bundles = np.arange(len(costs)), groups
    preferred = costs.argmin(axis=1)
    while True:
        _, first, bundles = np.unique(
            bundles * costs.shape[1] + preferred, return_index=True, return_inverse=True
        )
        members = sparse.csr_array((mass, (bundles, rows)))
        sizes = members.sum(axis=1)
        cost, loads, prices = _fair_lp(members @ costs / sizes[:, None], sizes, groups[first], slack)
        reduced = costs - prices[groups]
        preferred = reduced.argmin(axis=1)
        if (
            cost - mass @ reduced[rows, preferred] <= gap * cost
            or (preferred == preferred[first][bundles]).all()
        ):
            return cost, loads


def _fair_lp(costs, mass, groups, slack):
    """The variables are the flows, then the mass of each group at each centre, then each centre's total."""
    (count, k), m = costs.shape, groups.max() + 1
    unit = count / mass.sum()
    shares = (np.bincount(groups, mass) / mass.sum())[:, None]
    eye = sparse.eye(k)
    leaving = sparse.kron(sparse.eye(count), np.ones((1, k)))
    arriving = sparse.kron(sparse.csr_array((np.ones(count), (groups, np.arange(count)))), eye)
    loads, no_flows = sparse.eye(m * k), sparse.csr_array((m * k, count * k))
    solved = linprog(
        np.concatenate([costs.ravel(), np.zeros(m * k + k)]),
        A_eq=sparse.bmat(
            [[leaving, None, None], [arriving, -loads, None], [None, sparse.hstack([eye] * m), -eye]]
        ),
        b_eq=np.concatenate([mass * unit, np.zeros(m * k + k)]),
        A_ub=sparse.bmat(
            [
                [no_flows, loads, -sparse.kron(shares / (1 - slack), eye)],
                [no_flows, -loads, sparse.kron(shares * (1 - slack), eye)],
            ]
        ),
        b_ub=np.zeros(2 * m * k),
    )
    assert solved.status == 0, solved.message
    prices = solved.eqlin.marginals[count : count + m * k].reshape(m, k)
    return solved.fun / unit, solved.x[count * k : -k].reshape(m, k).clip(min=0) / unit, prices


def pot_free_support(measures, k, outliers, rng):
    """15 iterations of ``ot.lp.free_support_barycenter`` from random points: equal weights, no budget."""
    masses = [_uniform(len(points)) for points in measures]
    start = _random_points(measures, k, rng)
    return ot.lp.free_support_barycenter(measures, masses, start, numItermax=POT_ITERATIONS), _uniform(k)


def pot_balanced(measures, k, outliers, rng):
    """At most 15 iterations of ``ot.solve_bary_sample`` from random points, on all the points."""
    solved = _solve_bary_sample(measures, _random_points(measures, k, rng), POT_ITERATIONS, max_iter=10**8)
    return solved.X, solved.b


def pot_total_variation(measures, k, outliers, rng):
    """``ot.solve_bary_sample`` with a total-variation penalty, which lets it leave mass behind.

    POT solves each such transport by L-BFGS-B over the whole plan, which is far too slow for all the points.
    So it gets at most 4,000 / k random points of each measure, 8 outer and 100 inner iterations. The penalty
    is tried at 2, 6 and 18 times the median cost to the nearest starting atom, and the run whose support
    costs least under our objective, on all the points, is kept. The weights are the mass that arrives.
    """
    samples = [rng.permutation(points)[: TV_ARCS // k] for points in measures]
    start = _random_points(measures, k, rng)
    typical = np.median(_squared(np.vstack(samples), start).min(axis=1)) or 1.0
    runs = []
    for penalty in TV_PENALTIES:
        options = {"unbalanced": penalty * typical, "unbalanced_type": "TV", "max_iter": 100}
        with threadpool_limits(1):  # Threads slow these small products down many times over.
            solved = _solve_bary_sample(samples, start, TV_ITERATIONS, **options)
        runs.append((solved.X, np.mean([part.plan.sum(axis=0) for part in solved.list_res], axis=0)))
    return min(runs, key=lambda run: mwb.fixed_support(measures, run[0], outliers=outliers).cost)


def _solve_bary_sample(measures, start, iterations, **options):
    # It prints when it converges, and divides by the mass of empty atoms.
    with contextlib.redirect_stdout(io.StringIO()), np.errstate(divide="ignore", invalid="ignore"):
        return ot.solve_bary_sample(measures, len(start), X_b_init=start, max_iter_bary=iterations, **options)


def _plain(baseline):
    return lambda measures, k, outliers, rng: baseline(measures, k, 0.0, rng)


def _with_lp_weights(measures, support, outliers):
    return support, mwb.fixed_support(measures, support, outliers=outliers).weights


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


def _squared(points, centres):
    return cdist(points, centres, "sqeuclidean")


def _seed(rng):
    return int(rng.integers(2**31))


BASELINES: dict[str, Baseline] = {
    "random, plain": _plain(random_support),
    "random": random_support,
    "fair clustering, plain": _plain(fair_clustering),
    "fair clustering": fair_clustering,
    "k-means--, plain": _plain(kmeans_minus_minus),
    "k-means--": kmeans_minus_minus,
    "POT free support": pot_free_support,
    "POT balanced": pot_balanced,
    "POT total variation": pot_total_variation,
}
