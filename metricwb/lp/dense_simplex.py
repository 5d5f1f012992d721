"""A small outlier LP with all its arcs, by the dual simplex method with steepest-edge pricing.

The LP of ``lp/program.py`` is written in standard form::

    minimise  costs @ x   subject to  A @ x = rhs,  lower <= x <= upper

Its *rows* are the points of ``program.pooled``, the m * targets marginals, and the inequalities of the load
set's ``LinearForm``. Its *columns* are the flows (points, targets), the load set's variables, and one *slack*
for each row but those of the points. The slack of an equation has both bounds at 0.

A *basis* has one column for each row, and every other column is at a bound. The first basis holds all slacks,
and each point's best arc under the potentials 0 at the atoms, and minus the trimming level of the nearest
atoms' costs at the outlier target. So no reduced cost has the wrong sign, and each pivot keeps that so. It
removes from the basis the variable whose violation of a bound is largest beside the norm of its row of the
basis's inverse (Forrest and Goldfarb, 1992). That inverse is a dense matrix, so the method suits a few
hundred rows, where it is several times as quick as HiGHS.

A problem with more points fits if nearly optimal potentials ``g`` are known, by aggregation (Zipkin, 1980).
Only the *active* points get rows of their own: for each measure and target, the few that are nearest to a tie
between that target and their best other one, in ``cost - g``. The others share one row for each measure and
best target, with their total mass and their mean costs. If that splits an aggregate, or the certificate
fails, the new duals become ``g``: more points become active, and each aggregate is divided by best target.

Nothing guards against cycling but a limit on the pivots. A solution is returned only with its certificate:
the dual value at its potentials, whose part from the points, ``c_transform_sums``, is each measure's sum of
mass times least reduced cost.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.certificate import Plan, c_transform_sums, certified, is_feasible
from metricwb.lp.program import Program
from metricwb.lp.solution import Flows, Solution
from metricwb.lp.tolerances import GAP_ALLOWED, GAP_SOUGHT, LEAST_FLOW

PIVOTS_PER_ROW = 20  # A limit against cycling. About one is usual.
ACTIVE_PER_POTENTIAL = 12  # Tuned: the points that a round activates, for each measure and target.
_ROUNDS = 4  # Tuned: the most sets of active points that are tried.
# Needed for correctness. The entries of the inverse are ratios of small numbers, so less than this is 0:
_LEAST_ENTRY = 1e-11
_LEAST_PIVOT = 1e-7
_TIED = 1 + 1e-12  # Ratios within this factor count as equal.


class _StandardForm(NamedTuple):
    """The LP above. ``A[row[e], column[e]] = value[e]``. Column c has the entries ``first[c]:first[c + 1]``."""

    first: Ints
    row: Ints
    column: Ints
    value: Floats
    rhs: Floats
    costs: Floats
    lower: Floats
    upper: Floats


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


def dense_transport(supply: Floats, demand: Floats, costs: Floats) -> tuple[Floats, Floats]:
    """Return a plan and the duals of its columns, unchecked. This is the LP with fixed loads, ``demand``."""
    points, targets = costs.shape
    lp = _transport_form(points, targets)
    lp = lp._replace(rhs=np.concatenate([supply, demand]), costs=np.append(costs, np.zeros(targets)))
    basis = np.append(targets * np.arange(points) + costs.argmin(axis=1), costs.size + np.arange(targets))
    x, duals = _dual_simplex(lp, basis)
    return np.maximum(x[: costs.size], 0.0).reshape(costs.shape), duals[points:]


@cache
def _transport_form(points: int, targets: int) -> _StandardForm:
    """Return the form of a transport problem, without its ``rhs`` and ``costs``."""
    arcs = points * targets
    point, target = np.divmod(np.arange(arcs), targets)
    row = np.append(np.column_stack([point, points + target]), points + np.arange(targets))
    first = np.append(2 * np.arange(arcs), 2 * arcs + np.arange(targets + 1))
    column = np.repeat(np.arange(arcs + targets), np.diff(first))
    lower = np.zeros(arcs + targets)
    upper = np.append(np.full(arcs, np.inf), np.zeros(targets))
    return _StandardForm(first, row, column, np.ones(len(row)), np.empty(0), np.empty(0), lower, upper)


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
    x, duals = _dual_simplex(lp, basis)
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


def _standard_form(program: Program, rows: _Rows, levels: Floats | None) -> tuple[_StandardForm, Ints]:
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
    return _StandardForm(first, row[order], column[order], value[order], rhs, all_costs, lower, upper), basis


def _dual_simplex(lp: _StandardForm, basis: Ints) -> tuple[Floats, Floats]:
    """Return ``x`` and the rows' duals at the last basis. ``basis`` holds the first, and is overwritten."""
    # The first basis is the identity plus entries of 1 in the rows of slacks. Its inverse has -1 there.
    rows = len(basis)
    inverse = np.zeros((rows, rows))
    inverse[lp.row[lp.first[basis + 1] - 1], np.arange(rows)] = -1.0
    inverse.flat[:: rows + 1] = 1.0
    norms = np.einsum("ri,ri->r", inverse, inverse)  # The last bits of BLAS would follow its threads.
    x = lp.lower.copy()
    x[basis] += np.einsum("ri,i->r", inverse, _residual(lp, x))
    reduced = _reduced_costs(lp, np.einsum("r,ri->i", lp.costs[basis], inverse))
    side = (lp.lower < lp.upper).astype(np.float64)
    side[basis] = 0.0

    _pivot(lp, basis, inverse, norms, x, side, reduced, PIVOTS_PER_ROW * rows)

    # One step of iterative refinement removes the rounding errors that the pivots have gathered.
    x[basis] += np.einsum("ri,i->r", inverse, _residual(lp, x))
    duals = np.einsum("r,ri->i", lp.costs[basis], inverse)
    duals += np.einsum("r,ri->i", _reduced_costs(lp, duals)[basis], inverse)
    return x, duals


def _residual(lp: _StandardForm, x: Floats) -> Floats:
    """Return ``rhs - A @ x``."""
    return lp.rhs - np.bincount(lp.row, lp.value * x[lp.column])


def _reduced_costs(lp: _StandardForm, duals: Floats) -> Floats:
    """Return ``costs - duals @ A``."""
    return lp.costs - np.bincount(lp.column, lp.value * duals[lp.row], len(lp.costs))


@kernel
def _pivot(
    lp: _StandardForm,
    basis: Ints,
    inverse: Floats,
    norms: Floats,
    x: Floats,
    side: Floats,
    reduced: Floats,
    most_pivots: int,
) -> None:
    """Pivot until every basic variable is within its bounds. All arrays but those of ``lp`` change.

    ``norms``, (rows,), holds the squared norms of the rows of ``inverse``. ``side``, (columns,), is 1 for a
    column at its lower bound, -1 at its upper, and 0 if it is basic or cannot move.
    """
    first, row, _, value, _, _, lower, upper = lp
    rows, columns = len(basis), len(x)
    direction, pivot_row = np.empty(rows), np.empty(columns)
    nonzero = np.empty(rows, np.uint32)
    for _ in range(most_pivots):
        leaving, violation, best_score = -1, 0.0, 0.0
        for r in range(rows):
            c = basis[r]
            beyond = x[c] - min(max(x[c], lower[c]), upper[c])
            if abs(beyond) > LEAST_FLOW and beyond * beyond > best_score * norms[r]:
                leaving, violation, best_score = r, beyond, beyond * beyond / norms[r]
        if leaving < 0:
            break

        # The ratio test: of the columns that lessen the violation, the first whose reduced cost reaches 0.
        sign = 1.0 if violation > 0 else -1.0
        of_leaving = inverse[leaving]
        entering, step, largest = -1, np.inf, 0.0
        for c in range(columns):
            entry = 0.0
            for e in range(np.uint64(first[c]), np.uint64(first[c + 1])):
                entry += value[e] * of_leaving[np.uint64(row[e])]
            pivot_row[c] = entry if abs(entry) > _LEAST_ENTRY else 0.0
            size = sign * side[c] * entry
            if size > _LEAST_PIVOT:
                ratio = max(side[c] * reduced[c], 0.0) / size
                if ratio * _TIED < step or (ratio <= step * _TIED and size > largest):
                    entering, step, largest = c, ratio, size
        if entering < 0:  # The row is redundant, and its violation is the rounding error of the masses.
            norms[leaving] = np.inf
            continue
        for c in range(columns):
            reduced[c] -= sign * step * pivot_row[c]

        for r in range(rows):
            entry = 0.0
            for e in range(first[entering], first[entering + 1]):
                entry += value[e] * inverse[r, row[e]]
            direction[r] = entry
        pivot = direction[leaving]
        x[entering] += violation / pivot
        count = 0
        for i in range(rows):
            of_leaving[i] /= pivot
            nonzero[count] = i
            count += of_leaving[i] != 0
        norms[leaving] /= pivot * pivot
        for r in range(rows):
            factor = direction[r]
            if r != leaving and abs(factor) > _LEAST_ENTRY:
                x[basis[r]] -= factor * violation / pivot
                own, change = inverse[r], 0.0
                for a in range(count):
                    i = nonzero[a]
                    entry = own[i] - factor * of_leaving[i]
                    entry = entry if abs(entry) > _LEAST_ENTRY else 0.0
                    change += entry * entry - own[i] * own[i]
                    own[i] = entry
                norms[r] = max(norms[r] + change, _LEAST_ENTRY)
        c = basis[leaving]
        x[c] = upper[c] if violation > 0 else lower[c]
        side[c] = -sign if lower[c] < upper[c] else 0.0
        basis[leaving], side[entering] = entering, 0.0
