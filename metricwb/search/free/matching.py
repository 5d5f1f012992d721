"""First atoms from a multi-marginal coupling, for a k that is not far below the size of a measure.

Without a limit on k, the barycenter is a multi-marginal transport problem (Gangbo and Swiech, 1998). A
*tuple* is one point of each of the m measures. With the measures' weights ``lam``, it has the cost::

    min over y of  sum_j lam[j] * cost(y, its point of measure j)

and the best y is its *centre*. A *coupling* gives masses to tuples, so that each point's mass is used. If the
tuples are few, an LP finds the best. Otherwise one is built a measure at a time (von Lindheim, 2023), and
improved by block coordinate descent: take one measure's points out of all tuples, and *match* the rest to
that measure again by exact transport. If the rest has the weight W and the centre y, adding the point x
raises a tuple's cost by::

    W * lam[j] / (W + lam[j]) * cost(y, x)

That is exact for squared Euclidean costs, and an estimate for others. Lloyd's algorithm lacks this move, as
there each point holds its atom near itself. With outliers, a partial transport matches the inliers, whose
tuples alone count in the cost, and a second one matches what is left.

To escape local optima, the early rounds compute y under random weights of the measures, whose spread falls to
0 (stochastic relaxation; Zeger, Vaisey and Gersho, 1992).

Tuples become k atoms by Ward's rule: merge the pairs of least ``w1 * w2 / (w1 + w2) * cost(y1, y2)``, for
their masses w. Uneven masses split tuples at each match, so the same rule keeps their number down.

The duals of each measure's last match, over ``lam[j]``, estimate the duals of its points in the outlier LP.
They start its next match. Their c-transform gives potentials, from which ADMM and the exact solver start.

Centres come from the metric's ``Geometry``: as weighted means if it ``has_means``, and else by its descent
``step`` on a ``SparsePlan``, the flows from points to atoms, whose costs ``refresh`` recomputes.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, joined
from metricwb.engine.two_measures import c_transform
from metricwb.geometry.base import Geometry
from metricwb.geometry.sparse_plan import SparsePlan, fold_over
from metricwb.lp.arcs import Arcs
from metricwb.lp.multimarginal import optimal_coupling
from metricwb.lp.tolerances import MASS_ROUNDING
from metricwb.lp.transport import TransportPlan, optimal_plan
from metricwb.problem import Problem

# All tuned.
_ROUNDS = 6  # Of matching every measure again, if no tuples need merging. Merged ones need fewer, or none.
_EXACT_ROUNDS = 1.5  # So many of the last use the true weights.
_LEAST_GAIN = 1e-3  # One round suffices if, at the rate of its first match, it saves less of the cost.
_NOISE = 0.7  # The first standard deviation of the logarithms of the random weights.
# An LP tries all tuples up to so many points, and so many tuples times the sum of measures and coordinates.
_MOST_LISTED_POINTS, _MOST_LISTED = 200, 40_000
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
        duals: For each measure that was matched, the estimated duals of its points in the outlier LP.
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


def matched_atoms(
    problem: Problem, k: int, effort: float, rng: np.random.Generator, pairs: TransportPlan | None
) -> MatchedAtoms:
    """Couple the measures, and merge the tuples. There must be two measures or more, all points with mass.

    ``pairs`` is the optimal coupling of two measures (``engine/two_measures.py``), if that is known.
    """
    optimal = None
    if pairs is not None:
        optimal = _coupling_of_pairs(problem, pairs)
    elif _is_listable(problem):
        optimal = _optimal_coupling(problem)
    coupling = optimal or _coupling(problem, k, effort, rng)
    is_optimal = optimal is not None or len(problem.sizes) == 2
    geometry, lam = problem.cost.geometry, problem.constraints.positive_measure_weights[coupling.measures]
    points = problem.pooled.points[coupling.members[: coupling.inliers]]
    mass = coupling.mass[: coupling.inliers]
    centres, costs = _centres(geometry, points, np.broadcast_to(lam, points.shape[:2]), _PRECISE)
    atoms, _, atom_of_tuple = _merged(geometry, centres, mass, k)
    plan = _plan(geometry, points, np.outer(mass, lam), atoms, atom_of_tuple)
    cost = float(plan.flow @ plan.arcs.cost)
    potentials = _potentials(problem, atoms, coupling.duals)
    return MatchedAtoms(atoms, potentials, cost, cost - float(mass @ costs), len(mass), is_optimal)


def _coupling_of_pairs(problem: Problem, pairs: TransportPlan) -> Coupling:
    """Return the inliers' tuples. Unlike the problem, the plan may number points without mass too."""
    lam = problem.constraints.positive_measure_weights
    members, duals = [], {}
    for j, (ends, of_points) in enumerate([(pairs.row, pairs.row_duals), (pairs.column, pairs.column_duals)]):
        with_mass = np.flatnonzero(of_points > -np.inf)
        members.append(sum(problem.sizes[:j]) + with_mass.searchsorted(ends))
        duals[j] = of_points[with_mass] / lam[j]
    return Coupling(np.arange(2), np.column_stack(members), pairs.flow, len(pairs.flow), pairs.cost, duals)


def _is_listable(problem: Problem) -> bool:
    """Say whether all tuples are few, and their centres quick to find. Two measures need only one match."""
    count = len(problem.sizes)
    if count == 2 or not problem.cost.has_means or sum(problem.sizes) > _MOST_LISTED_POINTS:
        return False
    return math.prod(problem.sizes) * (count + int(problem.measures[0].points.shape[1])) <= _MOST_LISTED


def _optimal_coupling(problem: Problem) -> Coupling | None:
    """Return the inliers' tuples, by the LP on all tuples (Anderes et al., 2016), or None if that fails."""
    count, lam = len(problem.sizes), problem.constraints.positive_measure_weights
    firsts = np.cumsum([0, *problem.sizes[:-1]])
    members = np.indices(problem.sizes).reshape(count, -1).T + firsts
    points = problem.pooled.points[members]
    costs = _centres(problem.cost.geometry, points, np.broadcast_to(lam, members.shape))[1]
    masses = np.concatenate([measure.weights for measure in problem.measures])
    moved = 1 - problem.outliers[0]
    solved = optimal_coupling(members, costs, masses, moved)
    if solved is None:
        return None
    mass, of_points = solved
    used = np.flatnonzero(mass > MASS_ROUNDING * moved)
    duals = {j: part / lam[j] for j, part in enumerate(np.split(of_points, firsts[1:]))}
    return Coupling(np.arange(count), members[used], mass[used], len(used), float(mass @ costs), duals)


def _potentials(problem: Problem, atoms: Points, duals: dict[int, Floats]) -> Floats:
    """Return the c-transforms, shifted so that their weighted mean over the measures is 0 at every atom."""
    lam = problem.constraints.positive_measure_weights
    potentials = np.array(
        [
            c_transform(problem.cost(atoms, measure.points), duals[j])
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
    rounds = round(effort * _ROUNDS * min(k / coupling.inliers, 1) ** 2)
    if count * (before - coupling.cost) <= _LEAST_GAIN * before:
        rounds = min(rounds, 1)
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
    factor = of_rest.sum() * lam[j] / (of_rest.sum() + lam[j])  # The table is in units of this.
    if budget > 0:  # Otherwise a row's constant does not change the plan.
        table += costs[:, None] / factor

    # Under the true weights of all measures, factor / lam[j] is the weight of the others.
    true_weights = problem.constraints.positive_measure_weights
    of_others = np.delete(true_weights, j).sum()
    guess = coupling.duals[j] / of_others if j in coupling.duals else None
    plans = [optimal_plan(table, mass, measure.weights, 1 - budget, guess)]
    if budget > 0:
        p = _unused(mass, plans[0].row, plans[0].flow)
        q = _unused(measure.weights, plans[0].column, plans[0].flow)
        if p.any() and q.any():
            plans.append(optimal_plan(table, p, q, min(p.sum(), q.sum())))
    rows = np.concatenate([plan.row for plan in plans])
    added = sum(problem.sizes[:j]) + np.concatenate([plan.column for plan in plans])
    flow = np.concatenate([plan.flow for plan in plans])
    duals = coupling.duals | {j: of_others * plans[0].column_duals}
    if len(of_rest) == 1:  # The tuples are the points of the first measure.
        duals[int(coupling.measures[0])] = true_weights[j] * plans[0].row_duals[np.argsort(members[:, 0])]
    cost = factor * plans[0].cost + (0.0 if budget > 0 else float(mass @ costs))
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
