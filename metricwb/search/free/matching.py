"""First atoms from a multi-marginal coupling, for a k that is not far below the size of a measure.

Without a limit on k, the barycenter is a multi-marginal transport problem (Gangbo and Swiech, 1998). A
*tuple* is one point of each of the m measures. With the measures' weights ``lam``, it has the cost::

    min over y of  sum_j lam[j] * cost(y, its point of measure j)

and the best y is its *centre*. A *coupling* gives masses to tuples, so that each point's mass is used. It is
built one measure at a time (von Lindheim, 2023), and improved by block coordinate descent: take one measure's
points out of all tuples, and *match* the rest to that measure again by exact transport. If the rest has the
weight W and the centre y, adding the point x raises a tuple's cost by::

    W * lam[j] / (W + lam[j]) * cost(y, x)

That is exact for squared Euclidean costs, and an estimate for others. Lloyd's algorithm lacks this move, as
there each point holds its atom near itself. With outliers, a partial transport matches the inliers, whose
tuples alone count in the cost, and a second one matches what is left.

To escape local optima, the early rounds compute y under random weights of the measures, whose spread falls to
0 (stochastic relaxation; Zeger, Vaisey and Gersho, 1992).

Tuples become k atoms by Ward's rule: merge the pairs of least ``w1 * w2 / (w1 + w2) * cost(y1, y2)``, for
their masses w. Uneven masses split tuples at each match, so the same rule keeps their number down.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, joined
from metricwb.geometry.base import Geometry
from metricwb.geometry.sparse_plan import SparsePlan, fold_over
from metricwb.lp.arcs import Arcs
from metricwb.lp.tolerances import MASS_ROUNDING
from metricwb.lp.transport import optimal_plan
from metricwb.problem import Problem

# All tuned.
_ROUNDS = 6  # Of matching every measure again, if no tuples need merging. Merged ones need fewer.
_EXACT_ROUNDS = 1.5  # So many of the last use the true weights.
_NOISE = 0.7  # The first standard deviation of the logarithms of the random weights.
_MOST_TUPLES = 2  # Before a match: for each atom, or for each point of the largest measure.
_STEPS = 2  # Towards a centre that one step does not reach.


class Coupling(NamedTuple):
    """Tuples of some or all measures, with their masses.

    Attributes:
        measures: (r,) The measures, in the order in which they were last matched.
        members: (tuples, r) The tuples' points, as rows of ``problem.pooled``.
        mass: (tuples,) It sums to 1.
        inliers: So many of the first tuples count in the cost.
    """

    measures: Ints
    members: Ints
    mass: Floats
    inliers: int


class MatchedAtoms(NamedTuple):
    """At most k atoms, the cost of a feasible plan onto them, and whether any tuples were merged."""

    support: Points
    cost: float
    are_merged: bool


def matched_atoms(problem: Problem, k: int, effort: float, rng: np.random.Generator) -> MatchedAtoms:
    """Couple the measures, and merge the tuples. There must be two measures or more, all points with mass."""
    coupling = _coupling(problem, k, effort, rng)
    geometry, lam = problem.cost.geometry, problem.constraints.positive_measure_weights[coupling.measures]
    points = problem.pooled.points[coupling.members[: coupling.inliers]]
    mass = coupling.mass[: coupling.inliers]
    centres = _centres(geometry, points, np.broadcast_to(lam, points.shape[:2]))[0]
    atoms, _, atom_of_tuple = _merged(geometry, centres, mass, k)
    plan = _plan(geometry, points, np.outer(mass, lam), atoms, atom_of_tuple)
    return MatchedAtoms(atoms, float(plan.flow @ plan.arcs.cost), len(atoms) < len(mass))


def _coupling(problem: Problem, k: int, effort: float, rng: np.random.Generator) -> Coupling:
    """Add the measures in a random order, and then match each again in rounds."""
    count, true_weights = len(problem.sizes), problem.constraints.positive_measure_weights
    most_tuples = _MOST_TUPLES * max(k, *problem.sizes)
    keys = rng.integers(2**63, size=sum(problem.sizes), dtype=np.uint64)
    order = rng.permutation(count)
    size = problem.sizes[order[0]]
    members = sum(problem.sizes[: order[0]]) + np.arange(size)[:, None]
    coupling = Coupling(order[:1], members, problem.measures[order[0]].weights, size)
    for j in order[1:]:
        coupling = _matched(problem, _distinct(coupling, keys), j, true_weights, most_tuples)
    if count == 2:  # One match is optimal.
        return coupling

    matches = count * math.ceil(effort * _ROUNDS * min(k / coupling.inliers, 1) ** 2)
    noisy_matches = matches - _EXACT_ROUNDS * count
    for done in range(matches):
        lam = true_weights
        if done < noisy_matches:
            lam = lam * rng.lognormal(0, _NOISE * math.sqrt(1 - done / noisy_matches), count)
        rest = coupling._replace(measures=coupling.measures[1:], members=coupling.members[:, 1:])
        coupling = _matched(problem, _distinct(rest, keys), coupling.measures[0], lam, most_tuples)
    return coupling


def _distinct(coupling: Coupling, keys: Ints) -> Coupling:
    """Join equal tuples, by the sums of their points' random keys.

    That also shuffles them. The network simplex method is several times slower on sorted points.
    """
    _, first, label = np.unique(keys[coupling.members].sum(axis=1), return_index=True, return_inverse=True)
    mass = np.bincount(label, coupling.mass).astype(np.float64)
    return Coupling(coupling.measures, coupling.members[first], mass, len(first))


def _matched(problem: Problem, coupling: Coupling, j: int, lam: Floats, most_tuples: int) -> Coupling:
    """Add a point of measure j to each tuple, which splits where the optimal plan does."""
    geometry, measure, budget = problem.cost.geometry, problem.measures[j], problem.outliers[0]
    members, mass, of_rest = coupling.members, coupling.mass, lam[coupling.measures]
    centres, costs = _centres(
        geometry, problem.pooled.points[members], np.broadcast_to(of_rest, members.shape)
    )
    if len(members) > most_tuples:
        centres, kept, label = _merged(geometry, centres, mass, most_tuples)
        members, costs, mass = members[kept], costs[kept], np.bincount(label, mass).astype(np.float64)
    table = problem.cost(centres, measure.points)
    if budget > 0:  # Otherwise neither the factor nor a row's constant changes the plan.
        table *= of_rest.sum() * lam[j] / (of_rest.sum() + lam[j])
        table += costs[:, None]

    plans = [optimal_plan(table, mass, measure.weights, 1 - budget)]
    if budget > 0:
        p = _unused(mass, plans[0].row, plans[0].flow)
        q = _unused(measure.weights, plans[0].column, plans[0].flow)
        if p.any() and q.any():
            plans.append(optimal_plan(table, p, q, min(p.sum(), q.sum())))
    rows = np.concatenate([plan.row for plan in plans])
    added = sum(problem.sizes[:j]) + np.concatenate([plan.column for plan in plans])
    flow = np.concatenate([plan.flow for plan in plans])
    measures = np.append(coupling.measures, j)
    return Coupling(measures, np.column_stack([members[rows], added]), flow, len(plans[0].flow))


def _unused(mass: Floats, ends: Ints, flow: Floats) -> Floats:
    """Return the mass that the flows with these ends leave at each point."""
    left = mass - np.bincount(ends, flow, len(mass))
    return np.where(left > MASS_ROUNDING, left, 0.0)


def _merged(geometry: Geometry, atoms: Points, mass: Floats, count: int) -> tuple[Points, Ints, Ints]:
    """Merge atoms by Ward's rule, until at most ``count`` are left.

    A merger never lowers the rise of another. So two atoms that are each other's best partner will merge,
    if fewer atoms have a lower rise than there are mergers to make. Each pass merges all such pairs.

    Returns:
        The new atoms; a heavy one among the old atoms of each; and the new atom of each old one.
    """
    kept, label = np.arange(len(atoms)), np.arange(len(atoms))
    while (surplus := len(atoms) - count) > 0:
        rises = geometry.costs(atoms, atoms)
        if not geometry.is_symmetric:
            rises = rises + rises.T
        rises /= np.add.outer(1 / mass, 1 / mass)
        np.fill_diagonal(rises, np.inf)
        own, partner = np.arange(len(atoms)), rises.argmin(axis=1)
        low = np.argsort(rises[own, partner], kind="stable")[:surplus]
        is_merged = (partner[partner[low]] == low) & (low < partner[low])
        is_merged[0] = True  # Rounding may spoil the symmetry.
        is_merged[1:] &= (low[1:] != partner[low[0]]) & (partner[low[1:]] != partner[low[0]])
        pairs = np.column_stack([low, partner[low]])[is_merged]
        heavy, light = np.where(mass[pairs[:, 0]] >= mass[pairs[:, 1]], pairs.T, pairs.T[::-1])

        is_single = np.ones(len(atoms), bool)
        is_single[pairs] = False
        singles = np.flatnonzero(is_single)
        new_number = np.cumsum(is_single) - 1
        new_number[heavy] = new_number[light] = len(singles) + np.arange(len(pairs))
        atoms = joined([atoms[singles], _centres(geometry, atoms[pairs], mass[pairs])[0]])
        mass = np.bincount(new_number, mass).astype(np.float64)
        kept, label = kept[np.append(singles, heavy)], new_number[label]
    return atoms, kept, label


def _centres(geometry: Geometry, points: Points, weights: Floats) -> tuple[Points, Floats]:
    """Return the centre and the cost of each row of ``points``, which like ``weights`` begin (rows, r)."""
    if geometry.has_means:
        centres = np.einsum("ti,tic->tc", weights, points) / weights.sum(axis=1, keepdims=True)
        return centres, np.einsum("ti,tic->t", weights, (points - centres[:, None]) ** 2)
    rows = np.arange(len(points))
    centres = points[rows, weights.argmax(axis=1)]
    if weights.shape[1] == 1:
        return centres, np.zeros(len(rows))
    plan = _plan(geometry, points, weights, centres, rows)
    for _ in range(1 if geometry.steps_to_centres else _STEPS):
        before = centres
        centres = geometry.step(centres, fold_over([replace(plan)]), 0, 1).support  # A copy caches no costs.
        geometry.refresh(centres, before, plan)
    return centres, (weights * plan.arcs.cost.reshape(weights.shape)).sum(axis=1)


def _plan(
    geometry: Geometry, points: Points, weights: Floats, atoms: Points, atom_of_row: Ints
) -> SparsePlan:
    """Return the plan, with its costs, in which each row of ``points`` sends its weights to one atom."""
    size = weights.size
    arcs = Arcs.from_counts(np.ones(size, np.int64), atom_of_row.repeat(weights.shape[1]), np.zeros(size))
    flat = geometry.prepared(points.reshape(size, *points.shape[2:]))
    factor = np.ones((1, len(atoms) + 1))
    plan = SparsePlan(flat, np.zeros(size, np.int64), np.array([0, size]), arcs, weights.flatten(), factor)
    geometry.refresh(atoms, atoms[:0], plan)  # With no earlier places, every atom counts as moved.
    return plan
