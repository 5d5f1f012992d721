"""Bounds by comparison with an easier problem. None of them searches for atoms.

The cost is ``distance**q`` with ``q >= 1``, measure j has the weight ``lam[j]``, and ``outliers = (z1, z2)``.
The *optimum* is the least cost of k atoms. A *rooted* cost is a cost to the power ``1 / q``.

**Pairs of measures.** Assume symmetry and the triangle inequality. Let ``T(i, j)`` be the least cost of
moving the mass t between the measures i and j. Then, for any k::

    optimum >= C * sum_{i < j} lam[i] * lam[j] * T(i, j),    t = (1 - z1 - z2) * 2 * r / (1 + r)

Here r is the least ratio of two loads of one atom. It is 1 if ``z2 > 0``, as spare mass excludes a lower
balance. Any two measures bring at least the mass t to the same atoms, and gluing their plans there gives a
plan between them. ``C = 2**(1 - q)``, by convexity. For squared Euclidean costs with equal loads and
``z2 = 0``, ``C = 1``: a variance is a sum over pairs.

**No limit on k.** Assume that the load set permits only equal loads. Then k atoms on given sites cost at
least the optimum of the plain outlier LP on all these sites. For any point duals ``u``, that is at least::

    (trimmed sum of mass times u) + (1 - z1 + z2) * min over the sites s of price(s)
    price(s) = sum_j min over the points i of measure j of (lam[j] * cost(s, i) - u[i])

A measure's dummy point counts among its points, at the cost 0, but is never trimmed.

**Atoms on the points.** Assume symmetry and the triangle inequality. Moving each atom to the nearest point
that it serves multiplies the cost by at most ``2**q``, and by at most 2 if the best atoms are means. So a
bound for atoms on the input points, over that factor, holds for atoms anywhere.

**Projection.** Assume a p-norm. A linear map that lengthens no distance turns any answer into one for the
images of the points that costs no more. So a bound for the images, with atoms anywhere, holds for the points.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from metricwb.base.arrays import Floats, Points, joined
from metricwb.bounds.bound_problem import BoundProblem, Progress, no_progress, pool_of
from metricwb.bounds.lagrangian import ROUNDING
from metricwb.engine.shrink import merged
from metricwb.lp.certificate import point_dual_value
from metricwb.lp.columns.generation import Generation
from metricwb.lp.columns.pricing import scan
from metricwb.lp.columns.start import warm_start
from metricwb.lp.pooled import PooledPoints
from metricwb.lp.transport import partial_transport
from metricwb.problem import Problem

__all__ = ["pair_arcs", "pair_bound", "pool_of", "projected", "snapped", "snapping_loss", "unlimited_bound"]

# All tuned.
_PAIR_OVERHEAD = 2000  # Setting up one transport problem takes as long as solving for so many arcs.
_MOST_EXACT_ARCS = 20_000  # A larger LP without a limit on k is not solved to the end.
_MOST_AXIS_POINTS = 4000  # The axes of a projection are chosen from at most so many points.
_SEPARATION_SHARE = 0.1  # Tuned: the directions between atoms count for this share of those to the atoms.


def pair_arcs(problem: Problem) -> float:
    """Return the budget of arcs under which :func:`pair_bound` leaves no pair out."""
    sizes = np.array(problem.sizes, dtype=np.float64)
    return float(sizes.sum() ** 2 - sizes @ sizes + _PAIR_OVERHEAD * len(sizes) * (len(sizes) - 1)) / 2


def pair_bound(problem: Problem, arcs: float = np.inf, report: Progress = no_progress) -> float:
    """Return the bound from pairs. No term is negative, so those beyond a budget of ``arcs`` are left out."""
    z1, z2 = problem.outliers
    ratio = problem.constraints.least_load_ratio
    # The lesser of two loads is at least 2 r / (1 + r) of their mean.
    common_mass = (1 - z1 - z2) * (2 * ratio / (1 + ratio))
    if common_mass <= 0:
        return 0.0
    lam = problem.measure_weights
    planned = min(arcs, pair_arcs(problem))
    spent = 0
    total = 0.0
    for i, j in combinations(np.argsort(-lam), 2):
        first, second = problem.measures[i], problem.measures[j]
        spent += len(first) * len(second) + _PAIR_OVERHEAD
        if spent > arcs:
            break
        report(spent / planned)
        costs = problem.cost(first.points, second.points)
        total += lam[i] * lam[j] * partial_transport(costs, first.weights, second.weights, common_mass)[0]
    is_variance = problem.cost.geometry.norm == problem.power == 2 and z2 == 0 and ratio == 1
    return float(total if is_variance else total * 2 ** (1 - problem.power))


def unlimited_bound(pool: PooledPoints, sites: Points) -> float:
    """Return the bound without a limit on k, from the duals of column generation or of its warm start."""
    if len(pool) * len(sites) <= _MOST_EXACT_ARCS:
        optimum, priced = Generation(pool, sites).solve()
        duals = optimum.point_duals
    else:
        duals = warm_start(pool, sites).point_duals
        priced = scan(pool, sites, duals, 1)
    duals = duals + priced.room  # Each dual rises as far as it can without lowering the least price.
    of_atoms = pool.atom_mass * priced.prices.min()
    return max(0.0, point_dual_value(pool.trimmed(duals).inliers, duals, of_atoms))


def snapping_loss(problem: Problem) -> float:
    """Return the factor by which the optimum can grow when atoms must lie on the input points."""
    return 2.0 if problem.cost.has_means else float(2**problem.power)


def snapped(problem: Problem, sites: Points, k: int, guess: Points) -> BoundProblem:
    """Return the problem with an incumbent: the guess, with each atom not fixed on its nearest site."""
    if not problem.cost.compares_points:  # Atoms have no distance to sites, but then they are sites already.
        return BoundProblem.of(problem, k, guess)
    fixed = problem.kept_count
    nearest = problem.cost(guess, sites)[fixed:].argmin(axis=1)
    if not problem.constraints.is_limited:  # One atom can then take the loads of all that share its site.
        nearest = np.unique(nearest)
    return BoundProblem.of(problem, k, joined([guess[:fixed], sites[nearest]]))


def projected(posed: BoundProblem, dimension: int) -> tuple[BoundProblem, float]:
    """Project onto the directions in which the mass moves farthest to the atoms of the known answer.

    The directions between neighbouring atoms count a little too. If the images of two clusters coincided, one
    atom could serve both, and the optimum would fall.

    Returns:
        The problem of the images, and the most that their rounding errors change any rooted cost.
    """
    problem = posed.problem
    displacements, separations = _displacements(posed), _separations(posed)
    if problem.cost.geometry.norm == 2:  # Principal axes, shortened by their own rounding error.
        rows = np.vstack(
            [displacements, _SEPARATION_SHARE**0.5 * np.linalg.norm(displacements) * separations]
        )
        axes = np.linalg.svd(rows, full_matrices=False)[2][:dimension].T
        axes = axes / (np.linalg.norm(axes, 2) * (1 + ROUNDING * len(axes)))
        origin = np.median(posed.incumbent, axis=0).astype(np.float64)
        relative_error = np.finfo(np.float64).eps * axes.size
    else:  # Other norms change under a rotation, so coordinates are dropped, which is exact.
        widths = np.abs(displacements).sum(axis=0)
        widths += _SEPARATION_SHARE * widths.sum() * (separations**2).sum(axis=0)
        widest = np.argsort(-widths)[:dimension]
        axes = np.zeros((displacements.shape[1], len(widest)))
        axes[widest, np.arange(len(widest))] = 1.0
        origin = np.zeros(len(axes))
        relative_error = 0.0

    def image(points: Points) -> Floats:
        return np.asarray((points - origin) @ axes, dtype=np.float64)

    def errors(points: Points) -> Floats:
        return np.asarray(relative_error * np.linalg.norm(points - origin, axis=1))

    flat = problem.with_measures([merged(image(each.points), each.weights) for each in problem.measures])
    flat = replace(flat, keep=None if problem.keep is None else image(problem.keep))
    # By Minkowski's inequality, a rooted cost changes by at most the rooted cost of the errors themselves.
    of_measures = [each.weights @ errors(each.points) ** problem.power for each in problem.measures]
    of_points = (problem.measure_weights @ of_measures) ** (1 / problem.power)
    of_atoms = errors(posed.fixed_atoms).max(initial=0.0)
    return BoundProblem.of(flat, posed.k, image(posed.incumbent)), float(of_points + of_atoms)


def _separations(posed: BoundProblem) -> Floats:
    """Return (atoms, coordinates): each atom's direction to its nearest, of the length ``sqrt(weight)``."""
    atoms = posed.incumbent.astype(np.float64)
    costs = posed.problem.cost(atoms, atoms)
    vectors = atoms[np.where(costs > 0, costs, np.inf).argmin(axis=1)] - atoms
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.asarray(
        np.sqrt(posed.solution.weights)[:, None] * vectors / np.where(lengths > 0, lengths, 1.0)
    )


def _displacements(posed: BoundProblem) -> Floats:
    """Return (sample, coordinates): vectors from points to their atoms, times the root of the mass moved."""
    pool = posed.pool
    atoms, duals = posed.best_atoms()
    sample = slice(None, None, 1 + len(pool) // _MOST_AXIS_POINTS)
    scales = np.sqrt(pool.trimmed(duals).inliers * pool.factor)[sample, None]
    return np.asarray(scales * (posed.incumbent[atoms[sample]] - pool.points[sample]), dtype=np.float64)
