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

Nothing guards against cycling but a limit on the pivots. A solution is returned only with its certificate:
the dual value at its potentials, whose part from the points, ``c_transform_sums``, is each measure's sum of
mass times least reduced cost.
"""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.certificate import Plan, c_transform_sums, certified, is_feasible
from metricwb.lp.program import Program
from metricwb.lp.solution import Flows, Solution
from metricwb.lp.tolerances import GAP_ALLOWED, GAP_SOUGHT, LEAST_FLOW

PIVOTS_PER_ROW = 20  # A limit against cycling. About one is usual.
# Needed for correctness. The entries of the inverse are ratios of small numbers, so less than this is 0:
_LEAST_ENTRY = 1e-11
_LEAST_PIVOT = 1e-7
_TIED = 1 + 1e-12  # Ratios within this factor count as equal.


class _StandardForm(NamedTuple):
    """The LP above. Column c of A has the entries ``first[c]:first[c + 1]`` of ``row`` and ``value``."""

    first: Ints
    row: Ints
    value: Floats
    rhs: Floats
    costs: Floats
    lower: Floats
    upper: Floats


def solve_by_dense_simplex(program: Program) -> Solution | None:
    """Return the proven optimum, or None if the pivots run out or rounding errors spoil the proof."""
    pooled, targets, weights = program.pooled, program.targets, program.measure_weights
    points, marginals = len(pooled), len(weights) * targets
    costs = np.zeros((points, targets))
    costs[:, : program.atoms] = program.fold(lambda part, _: part.T.copy(), np.concatenate)[pooled.source]
    costs[pooled.is_dummy] = 0.0
    lp, basis = _standard_form(program, costs)
    x, duals = _dual_simplex(lp, basis, PIVOTS_PER_ROW * len(basis))

    flows = x[: costs.size].reshape(costs.shape)
    flows[flows <= LEAST_FLOW] = 0.0
    flows[np.arange(points), flows.argmax(axis=1)] += pooled.mass - flows.sum(axis=1)
    point, target = np.nonzero(flows * ~pooled.is_dummy[:, None])
    potentials = duals[points : points + marginals].reshape(-1, targets) / weights[:, None]
    potentials = program.load_set.levelled(potentials)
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


def _standard_form(program: Program, costs: Floats) -> tuple[_StandardForm, Ints]:
    """Return the LP and its first basis, given the costs (points, targets) without the measures' weights."""
    pooled, linear = program.pooled, program.load_set.linear
    atoms, (points, targets) = program.atoms, costs.shape
    marginals = len(program.sizes) * targets
    first_inequality = points + marginals
    slack_rows = np.arange(points, first_inequality + linear.ties.shape[0])
    first_variable = costs.size
    first_slack = first_variable + len(linear.lower)

    arcs = np.arange(costs.size)
    point, target = np.divmod(arcs, targets)
    load = np.repeat(np.arange(linear.loads.shape[0]), np.diff(linear.loads.indptr))
    inequality = np.repeat(np.arange(linear.ties.shape[0]), np.diff(linear.ties.indptr))
    entries = [  # Rows, columns and values.
        (point, arcs, np.ones(len(arcs))),
        (points + pooled.owner[point] * targets + target, arcs, np.ones(len(arcs))),
        (
            points + load // atoms * targets + load % atoms,
            first_variable + linear.loads.indices,
            -linear.loads.data,
        ),
        (first_inequality + inequality, first_variable + linear.ties.indices, -linear.ties.data),
        (slack_rows, first_slack + np.arange(len(slack_rows)), np.ones(len(slack_rows))),
    ]
    row, column, value = (np.concatenate(field) for field in zip(*entries, strict=True))
    order = np.argsort(column, kind="stable")
    columns = first_slack + len(slack_rows)

    rhs = np.zeros(points + len(slack_rows))
    rhs[:points] = pooled.mass
    rhs[points:first_inequality].reshape(-1, targets)[:, atoms:] = program.outliers[0]
    all_costs, lower, upper = np.zeros(columns), np.zeros(columns), np.full(columns, np.inf)
    all_costs[:first_variable] = (program.measure_weights[pooled.owner, None] * costs).ravel()
    upper[:first_variable].reshape(costs.shape)[pooled.is_dummy, atoms:] = 0.0
    lower[first_variable:first_slack] = linear.lower
    # A bound that the marginals imply is left out, because ``levelled`` takes its multiplier to be 0.
    upper[first_variable:first_slack] = np.where(linear.upper < linear.total, linear.upper, np.inf)
    upper[first_slack : first_slack + marginals] = 0.0
    first = np.searchsorted(column[order], np.arange(columns + 1))

    first_target = costs[:, :atoms].argmin(axis=1)
    if targets > atoms:
        nearest = costs[np.arange(points), first_target]
        levels = pooled.trimmed(nearest).levels
        first_target[nearest > levels[pooled.owner]] = atoms
        # A slack that must end at 0 may have any cost. While it is basic, that is the dual of its row.
        all_costs[first_slack + atoms : first_slack + marginals : targets] = -program.measure_weights * levels
    basis = np.concatenate([targets * np.arange(points) + first_target, np.arange(first_slack, columns)])
    return _StandardForm(first, row[order], value[order], rhs, all_costs, lower, upper), basis


@kernel
def _dual_simplex(lp: _StandardForm, basis: Ints, most_pivots: int) -> tuple[Floats, Floats]:
    """Return ``x`` and the rows' duals at the last basis. ``basis`` holds the first, and is overwritten.

    ``side`` is 1 for a column at its lower bound, -1 at its upper, and 0 if it is basic or cannot move.
    """
    first, row, value, _, costs, lower, upper = lp
    rows, columns = len(basis), len(costs)
    inverse, norms = np.zeros((rows, rows)), np.ones(rows)
    x, side, reduced = np.empty(columns), np.empty(columns), np.empty(columns)
    direction, pivot_row, duals = np.empty(rows), np.empty(columns), np.zeros(rows)
    nonzero = np.empty(rows, np.uint32)
    for c in range(columns):
        x[c] = lower[c]
        side[c] = 1.0 if lower[c] < upper[c] else 0.0
    for r in range(rows):  # The first basis is the identity, plus entries in the rows of slacks.
        side[basis[r]] = 0.0
        for e in range(first[basis[r]], first[basis[r] + 1]):
            inverse[row[e], r] = 1.0 if row[e] == r else -value[e]
            norms[row[e]] += row[e] != r
    _refine(lp, basis, inverse, x, duals, reduced)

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
    for _ in range(2):
        _refine(lp, basis, inverse, x, duals, reduced)
    return x, duals


@kernel
def _refine(
    lp: _StandardForm, basis: Ints, inverse: Floats, x: Floats, duals: Floats, reduced: Floats
) -> None:
    """Correct the basic variables and the duals by iterative refinement, and write the reduced costs."""
    first, row, value, rhs, costs, _, _ = lp
    rows = len(basis)
    residual, dual_residual = np.empty(rows), np.empty(rows)
    for r in range(rows):
        residual[r] = rhs[r]
        dual_residual[r] = costs[basis[r]]
        for e in range(first[basis[r]], first[basis[r] + 1]):
            dual_residual[r] -= value[e] * duals[row[e]]
    for c in range(len(costs)):
        for e in range(first[c], first[c + 1]):
            residual[row[e]] -= value[e] * x[c]
    for r in range(rows):
        change = 0.0
        for i in range(rows):
            change += inverse[r, i] * residual[i]
            duals[i] += dual_residual[r] * inverse[r, i]
        x[basis[r]] += change
    for c in range(len(costs)):
        reduced[c] = costs[c]
        for e in range(first[c], first[c + 1]):
            reduced[c] -= value[e] * duals[row[e]]
