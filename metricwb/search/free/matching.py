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

The duals of each measure's last match, over ``lam[j]``, estimate the duals of its points in the outlier LP.
Their c-transform gives potentials, from which ADMM and the exact solver start.

Centres come from the metric's ``Geometry``: as weighted means if it ``has_means``, and else by its descent
``step`` on a ``SparsePlan``, the flows from points to atoms, whose costs ``refresh`` recomputes.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Floats, Ints, Points, joined
from metricwb.engine.two_measures import c_transform
from metricwb.geometry.base import Geometry
from metricwb.geometry.sparse_plan import SparsePlan, fold_over
from metricwb.lp.arcs import Arcs
from metricwb.lp.nearest import two_nearest
from metricwb.lp.tolerances import MASS_ROUNDING
from metricwb.lp.transport import optimal_plan
from metricwb.problem import Problem

# All tuned.
_ROUNDS = 6  # Of matching every measure again, if no tuples need merging. Merged ones need fewer.
_EXACT_ROUNDS = 1.5  # So many of the last use the true weights.
_LEAST_GAIN = 1e-3  # One round suffices if, at the rate of its first match, it saves less of the cost.
_NOISE = 0.7  # The first standard deviation of the logarithms of the random weights.
#: If k is this share of the tuples or more, the cost depends more on the coupling than on the merging.
MOST_ARE_ATOMS = 0.7
_MOST_LISTED = 1000  # Then up to so many possible tuples are all tried, by an LP.
_MOST_TUPLES = 2  # Before a match: for each atom, or for each point of the largest measure.
# Steps towards centres end with one that saves less than a share of the cost: for a match, and for the atoms.
_MOST_STEPS, _ROUGH, _PRECISE = 12, 0.05, 1e-8


class Coupling(NamedTuple):
    """Tuples of some or all measures, with their masses.

    Attributes:
        measures: (r,) The measures, in the order in which they were last matched.
        members: (tuples, r) The tuples' points, as rows of ``problem.pooled``.
        mass: (tuples,) Their masses.
        inliers: So many of the first tuples count in the cost.
        cost: The cost, as the last match estimated it.
        duals: For each measure that was matched, the duals of its points.
    """

    measures: Ints
    members: Ints
    mass: Floats
    inliers: int
    cost: float
    duals: dict[int, Floats]


class MatchedAtoms(NamedTuple):
    """At most k atoms.

    Attributes:
        potentials: (m, atoms + 1) Estimates of the optimal ones.
        cost: The cost of a feasible plan onto the atoms.
        rise: The part of that cost which is due to merging.
        tuples: The number of tuples before merging.
        is_optimal: Whether their coupling is.
    """

    support: Points
    potentials: Floats
    cost: float
    rise: float
    tuples: int
    is_optimal: bool


def matched_atoms(problem: Problem, k: int, effort: float, rng: np.random.Generator) -> MatchedAtoms:
    """Couple the measures, and merge the tuples. There must be two measures or more, all points with mass."""
    coupling = _coupling(problem, k, effort, rng)
    is_optimal = len(problem.sizes) == 2
    is_listable = problem.cost.has_means and math.prod(problem.sizes) <= _MOST_LISTED
    if not is_optimal and is_listable and MOST_ARE_ATOMS * coupling.inliers <= k:
        coupling, is_optimal = _optimal_coupling(problem), True
    geometry, lam = problem.cost.geometry, problem.constraints.positive_measure_weights[coupling.measures]
    points = problem.pooled.points[coupling.members[: coupling.inliers]]
    mass = coupling.mass[: coupling.inliers]
    centres, costs = _centres(geometry, points, np.broadcast_to(lam, points.shape[:2]), _PRECISE)
    atoms, _, atom_of_tuple = _merged(geometry, centres, mass, k)
    plan = _plan(geometry, points, np.outer(mass, lam), atoms, atom_of_tuple)
    cost = float(plan.flow @ plan.arcs.cost)
    potentials = _potentials(problem, atoms, coupling.duals)
    return MatchedAtoms(atoms, potentials, cost, cost - float(mass @ costs), len(mass), is_optimal)


def _optimal_coupling(problem: Problem) -> Coupling:
    """Return the inliers' tuples, by the outlier LP on the centres of all tuples (Anderes et al., 2016)."""
    count, lam = len(problem.sizes), problem.constraints.positive_measure_weights
    members = np.indices(problem.sizes).reshape(count, -1).T + np.cumsum([0, *problem.sizes[:-1]])
    points = problem.pooled.points[members]
    centres = _centres(problem.cost.geometry, points, np.broadcast_to(lam, members.shape))[0]
    solution, used = engine.solve(problem, centres).without_empty_atoms()
    duals = {
        j: lam[j] * two_nearest(problem.cost(centres[used], each.points), solution.potentials[[j]]).least
        for j, each in enumerate(problem.measures)
    }
    return Coupling(np.arange(count), members[used], solution.weights, len(used), solution.cost, duals)


def _potentials(problem: Problem, atoms: Points, duals: dict[int, Floats]) -> Floats:
    """Return the c-transforms, shifted so that their weighted mean over the measures is 0 at every atom."""
    lam = problem.constraints.positive_measure_weights
    potentials = np.array(
        [
            c_transform(problem.cost(atoms, measure.points), duals[j] / lam[j])
            for j, measure in enumerate(problem.measures)
        ]
    )
    prices = lam @ potentials[:, :-1]
    return np.asarray(potentials - np.append(prices, np.median(prices)))


def _coupling(problem: Problem, k: int, effort: float, rng: np.random.Generator) -> Coupling:
    """Add the measures in a random order, and then match each again in rounds."""
    count, true_weights = len(problem.sizes), problem.constraints.positive_measure_weights
    most_tuples = _MOST_TUPLES * max(k, *problem.sizes)
    keys = rng.integers(2**56, size=sum(problem.sizes))
    order = rng.permutation(count)
    size = problem.sizes[order[0]]
    members = sum(problem.sizes[: order[0]]) + np.arange(size)[:, None]
    coupling = Coupling(order[:1], members, problem.measures[order[0]].weights, size, 0.0, {})
    for j in order[1:].tolist():
        coupling = _matched(problem, _distinct(coupling, keys), j, true_weights, most_tuples)
    if count == 2:  # One match is optimal.
        return coupling

    def matched_again(coupling: Coupling, lam: Floats) -> Coupling:
        rest = coupling._replace(measures=coupling.measures[1:], members=coupling.members[:, 1:])
        return _matched(problem, _distinct(rest, keys), int(coupling.measures[0]), lam, most_tuples)

    before, coupling = coupling.cost, matched_again(coupling, true_weights)
    rounds = math.ceil(effort * _ROUNDS * min(k / coupling.inliers, 1) ** 2)
    if count * (before - coupling.cost) <= _LEAST_GAIN * before:
        rounds = 1
    noisy_matches = count * (rounds - _EXACT_ROUNDS)
    for done in range(1, count * rounds):
        noise = _NOISE * math.sqrt(1 - done / noisy_matches) if done < noisy_matches else 0.0
        coupling = matched_again(coupling, true_weights * rng.lognormal(0, noise, count))
    return coupling


def _distinct(coupling: Coupling, keys: Ints) -> Coupling:
    """Join equal tuples, by the sums of their points' random keys.

    That also shuffles them. The network simplex method is several times slower on sorted points.
    """
    _, first, label = np.unique(keys[coupling.members].sum(axis=1), return_index=True, return_inverse=True)
    mass = np.bincount(label, coupling.mass).astype(np.float64)
    return coupling._replace(members=coupling.members[first], mass=mass)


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
    table *= of_rest.sum() * lam[j] / (of_rest.sum() + lam[j])
    if budget > 0:  # Otherwise a row's constant does not change the plan.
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
    duals = coupling.duals | {j: plans[0].column_duals}
    if len(of_rest) == 1:  # The tuples are the points of the first measure.
        duals[int(coupling.measures[0])] = plans[0].row_duals[np.argsort(members[:, 0])]
    cost = plans[0].cost + (0.0 if budget > 0 else float(mass @ costs))
    members = np.column_stack([members[rows], added])
    return Coupling(np.append(coupling.measures, j), members, flow, len(plans[0].flow), cost, duals)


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


def _centres(
    geometry: Geometry, points: Points, weights: Floats, tolerance: float = _ROUGH
) -> tuple[Points, Floats]:
    """Return the centre and the cost of each row of ``points``, which like ``weights`` begin (rows, r)."""
    if geometry.has_means:
        centres = np.einsum("ti,tic->tc", weights, points) / weights.sum(axis=1, keepdims=True)
        return centres, np.einsum("ti,tic->t", weights, (points - centres[:, None]) ** 2)
    rows = np.arange(len(points))
    centres = points[rows, weights.argmax(axis=1)]
    if weights.shape[1] == 1:
        return centres, np.zeros(len(rows))
    plan = _plan(geometry, points, weights, centres, rows)
    for _ in range(_MOST_STEPS):
        before = centres
        centres, saving = geometry.step(centres, fold_over([replace(plan)]), 0, 1)  # A copy caches no costs.
        geometry.refresh(centres, before, plan)
        if saving <= tolerance * (plan.flow @ plan.arcs.cost):
            break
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
