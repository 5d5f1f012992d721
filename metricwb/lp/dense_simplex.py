"""A small outlier LP with all its arcs, by the dual simplex method of ``dual_simplex.py``.

The LP of ``lp/program.py`` is written in standard form::

    minimise  costs @ x   subject to  A @ x = rhs,  lower <= x <= upper

Its *rows* are the points of ``program.pooled``, the m * targets marginals, and the inequalities of the load
set's ``LinearForm``. Its *columns* are the flows (points, targets), the load set's variables, and one *slack*
for each row but those of the points. The slack of an equation has both bounds at 0.

A *basis* has one column for each row, and every other column is at a bound. The first basis holds all slacks,
and each point's best arc under the potentials 0 at the atoms, and minus the trimming level of the nearest
atoms' costs at the outlier target. So no reduced cost is negative. The method suits a few hundred rows.

A problem with more points fits if nearly optimal potentials ``g`` are known, by aggregation (Zipkin, 1980).
Only the *active* points get rows of their own: for each measure and target, the few that are nearest to a tie
between that target and their best other one, in ``cost - g``. The others share one row for each measure and
best target, with their total mass and their mean costs. If that splits an aggregate, or the certificate
fails, the new duals become ``g``: more points become active, and each aggregate is divided by best target.

A solution is returned only with its certificate: the dual value at its potentials, whose part from the
points, ``c_transform_sums``, is each measure's sum of mass times least reduced cost.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.lp.certificate import Plan, c_transform_sums, certified, is_feasible
from metricwb.lp.dual_simplex import StandardForm, dual_simplex
from metricwb.lp.program import Program
from metricwb.lp.solution import Flows, Solution
from metricwb.lp.tolerances import GAP_ALLOWED, GAP_SOUGHT, LEAST_FLOW

ACTIVE_PER_POTENTIAL = 12  # Tuned: the points that a round activates, for each measure and target.
_ROUNDS = 4  # Tuned: the most sets of active points that are tried.


class _Rows(NamedTuple):
    """Points or aggregates of them. ``costs``, (rows, targets), lacks the measures' weights."""

    owner: Ints
    mass: Floats
    is_dummy: NDArray[np.bool_]
    costs: Floats


def solve_by_dense_simplex(program: Program, guess: Floats | None = None) -> Solution | None:
    """Return the proven optimum, or None if the pivots or rounds run out, or rounding errors spoil the proof.

    ``guess`` is ``g``, of the shape (m, targets). Without it, all points are active.
    """
    pooled = program.pooled
    costs = np.zeros((len(pooled), program.targets))
    costs[:, : program.atoms] = program.fold(lambda part, _: part.T.copy(), np.concatenate)[pooled.source]
    costs[pooled.is_dummy] = 0.0
    points = _Rows(pooled.owner, pooled.mass, pooled.is_dummy, costs)
    levels = pooled.trimmed(costs[:, : program.atoms].min(axis=1)).levels if program.outliers[0] else None
    if guess is None:
        return _certified(program, costs, *_solve(program, points, levels))

    is_active = pooled.is_dummy.copy()
    row_of_point = pooled.owner
    reduced = costs - guess[pooled.owner]
    for _ in range(_ROUNDS):
        is_active |= _are_near_ties(reduced, is_active, pooled.bounds)
        aggregate = row_of_point * program.targets + reduced.argmin(axis=1)
        rows, row_of_point = _aggregated(points, np.where(is_active, -1 - np.arange(len(pooled)), aggregate))
        row_flows, potentials = _solve(program, rows, levels)
        flows = row_flows[row_of_point] * (pooled.mass / rows.mass[row_of_point])[:, None]
        has_split_aggregate = (np.count_nonzero(flows[~is_active] > LEAST_FLOW, axis=1) > 1).any()
        solution = None if has_split_aggregate else _certified(program, costs, flows, potentials)
        if solution is not None:
            return solution
        reduced = costs - potentials[pooled.owner]
    return None


def _are_near_ties(reduced: Floats, is_active: NDArray[np.bool_], bounds: Ints) -> NDArray[np.bool_]:
    """Choose further active points by ``cost - g``. Measure j has ``bounds[j]:bounds[j + 1]``."""
    ascending = np.sort(reduced, axis=1)
    least, second = ascending[:, :1], ascending[:, 1:2]
    to_tie = np.where(reduced > least, reduced, second) - least
    to_tie[is_active] = np.inf
    is_near = np.zeros(len(reduced), bool)
    for first, end in pairwise(bounds):
        is_near[first + np.argsort(to_tie[first:end], axis=0, kind="stable")[:ACTIVE_PER_POTENTIAL]] = True
    return is_near


def _aggregated(points: _Rows, keys: Ints) -> tuple[_Rows, Ints]:
    """Return a row for each distinct key, and each point's row."""
    _, leaders, row = np.unique(keys, return_index=True, return_inverse=True)
    mass = np.bincount(row, points.mass).astype(np.float64)
    shares = points.mass / mass[row]
    costs = np.column_stack([np.bincount(row, shares * to_target) for to_target in points.costs.T])
    return _Rows(points.owner[leaders], mass, points.is_dummy[leaders], costs.astype(np.float64)), row


def _solve(program: Program, rows: _Rows, levels: Floats | None) -> tuple[Floats, Floats]:
    """Return the flows, (rows, targets), and the potentials."""
    weights, (count, targets) = program.measure_weights, rows.costs.shape
    lp, basis = _standard_form(program, rows, levels)
    x, duals = dual_simplex(lp, basis)
    potentials = duals[count : count + len(weights) * targets].reshape(-1, targets) / weights[:, None]
    return x[: count * targets].reshape(count, targets), program.load_set.levelled(potentials)


def _certified(program: Program, costs: Floats, flows: Floats, potentials: Floats) -> Solution | None:
    """Return the solution with these (points, targets) flows, if the potentials prove it optimal."""
    pooled = program.pooled
    flows[flows <= LEAST_FLOW] = 0.0
    flows[np.arange(len(pooled)), flows.argmax(axis=1)] += pooled.mass - flows.sum(axis=1)
    point, target = np.nonzero(flows * ~pooled.is_dummy[:, None])
    plan = Plan(
        arrived=np.add.reduceat(flows, pooled.bounds[:-1]),
        measure_costs=np.add.reduceat((flows * costs).sum(axis=1), pooled.bounds[:-1]),
        flows=Flows(pooled.source[point], target, flows[point, target]),
        routing=potentials,
    )
    if flows.min() < 0 or not is_feasible(program, plan):
        return None
    sums = c_transform_sums(program, potentials)
    solution = certified(program, plan, potentials, sums)
    # The gap of the whole says nothing about the plan of a measure of negligible weight.
    own_gaps = plan.measure_costs - (plan.arrived * potentials).sum(axis=1) - sums
    is_each_optimal = (np.abs(own_gaps) <= GAP_ALLOWED * np.maximum(plan.measure_costs, solution.cost)).all()
    return solution if solution.gap <= GAP_SOUGHT and is_each_optimal else None


def _standard_form(program: Program, rows: _Rows, levels: Floats | None) -> tuple[StandardForm, Ints]:
    """Return the LP and its first basis.

    Under an outlier budget, a point starts as an outlier if its least cost exceeds its measure's ``levels``.
    """
    owner, mass, is_dummy, costs = rows
    linear = program.load_set.linear
    atoms, (points, targets) = program.atoms, costs.shape
    marginals = len(program.sizes) * targets
    first_inequality = points + marginals
    slack_rows = np.arange(points, first_inequality + len(linear.tied))
    first_variable = costs.size
    first_slack = first_variable + len(linear.lower)

    arcs = np.arange(costs.size)
    point, target = np.divmod(arcs, targets)
    measure, atom = np.divmod(np.arange(linear.of_load.size), atoms)
    inequality = np.repeat(np.arange(len(linear.tied)), 2)
    entries = [  # Rows, columns and values.
        (point, arcs, np.ones(len(arcs))),
        (points + owner[point] * targets + target, arcs, np.ones(len(arcs))),
        (points + measure * targets + atom, first_variable + linear.of_load.ravel(), -np.ones(len(atom))),
        (first_inequality + inequality, first_variable + linear.tied.ravel(), -linear.tie_factors.ravel()),
        (slack_rows, first_slack + np.arange(len(slack_rows)), np.ones(len(slack_rows))),
    ]
    row, column, value = (np.concatenate(field) for field in zip(*entries, strict=True))
    order = np.argsort(column, kind="stable")
    columns = first_slack + len(slack_rows)

    rhs = np.zeros(points + len(slack_rows))
    rhs[:points] = mass
    rhs[points:first_inequality].reshape(-1, targets)[:, atoms:] = program.outliers[0]
    all_costs, lower, upper = np.zeros(columns), np.zeros(columns), np.full(columns, np.inf)
    all_costs[:first_variable] = (program.measure_weights[owner, None] * costs).ravel()
    upper[:first_variable].reshape(costs.shape)[is_dummy, atoms:] = 0.0
    lower[first_variable:first_slack] = linear.lower
    # A bound that the marginals imply is left out, because ``levelled`` takes its multiplier to be 0.
    upper[first_variable:first_slack] = np.where(linear.upper < linear.total, linear.upper, np.inf)
    upper[first_slack : first_slack + marginals] = 0.0
    first = np.searchsorted(column[order], np.arange(columns + 1))

    first_target = costs[:, :atoms].argmin(axis=1)
    if levels is not None:
        first_target[costs[np.arange(points), first_target] > levels[owner]] = atoms
        # A slack that must end at 0 may have any cost. While it is basic, that is the dual of its row.
        all_costs[first_slack + atoms : first_slack + marginals : targets] = -program.measure_weights * levels
    basis = np.concatenate([targets * np.arange(points) + first_target, np.arange(first_slack, columns)])
    return StandardForm(first, row[order], column[order], value[order], rhs, all_costs, lower, upper), basis
