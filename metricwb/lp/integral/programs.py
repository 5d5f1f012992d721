"""The integer programs of LP rounding: generalised assignment problems with side constraints.

An initial assignment sends each point of m measures to one of t targets: the k atoms, and then the outlier
target if there is one. The *load* ``L[j, b]`` is the mass that measure j sends to target b. A *move* e sends
one point from its initial target to another (see ``moves.py``), and ``x[e]`` is 1 if it is made::

    minimise    sum_e  mass[e] * extra_cost[e] * x[e]            each measure times its weight
    subject to  sum of x[e] over the moves of one point <= 1
                L = initial loads + masses moved in - masses moved out
                constraints on L

:func:`moves_of_one_measure` solves this for one measure, with bounds on its loads. :class:`JointProgram`
solves it for all measures, with the rows that couple them, or solves an aggregate that chooses L alone.

To scale the rows, each measure's masses are counted in its *unit*, the mass of its heaviest point. Branch and
bound stops at a limit on its nodes, so None means that no solution was found, and not that there is none.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from metricwb.base.arrays import Floats, Ints
from metricwb.lp import highs
from metricwb.lp.constraints.load_set import LinearForm
from metricwb.lp.integer import IntegerProgram, Rows, minimise, stacked
from metricwb.lp.integral.constraints import Interval
from metricwb.lp.integral.moves import PointMoves

#: A limit of correctness: a load may miss a bound by this share of a unit, which is floating-point error.
TOLERANCE = 1e-7
#: Tuned. With more integer variables than this, most of them are fixed by their reduced costs.
MANY_MOVES = 1000
_CORE = 300  # Tuned: the integer variables that then stay free at first.
_NODES = 200  # Tuned: the usual limit of branch and bound.


class LoadBounds(NamedTuple):
    """Bounds of shape (t,) on one measure's loads, in units.

    Attributes:
        penalty: The cost of a unit outside the bounds. If it is infinite, the bounds are constraints.
    """

    lower: Floats
    upper: Floats
    penalty: float = np.inf

    def rounded_inwards(self) -> "LoadBounds":
        """Return the least and the greatest integers within the bounds."""
        return self._replace(lower=np.ceil(self.lower - TOLERANCE), upper=np.floor(self.upper + TOLERANCE))


class _RowBlock(NamedTuple):
    """``lower <= sum over g of matrices[g] @ (the variables of group g) <= upper``."""

    matrices: dict[int, Any]
    lower: Floats | float
    upper: Floats | float


def moves_of_one_measure(
    moves: PointMoves, loads: Floats, unit: float, all_bounds: list[LoadBounds], is_uniform: bool, gap: float
) -> Ints | None:
    """Return the positions of the moves to make. ``loads`` are the initial ones, and ``gap`` is absolute.

    If the masses are uniform, loads in units are integers. With integer bounds the program is then a
    minimum-cost flow, whose vertices are integral, so it is solved as an LP.
    """
    targets = len(loads)
    loads = loads / unit
    changes = _load_changes(moves.source, moves.target, moves.mass / unit, targets)
    identity = sparse.eye(targets)
    # Group 0 of the variables is x. Each penalised bound adds two groups of slack variables.
    rows = [_at_most_one_move(moves)]
    costs = [moves.extra_cost * moves.mass / unit]
    upper = [np.ones(moves.size)]
    for bounds in all_bounds:
        inner = bounds.rounded_inwards() if is_uniform else bounds
        if bounds.penalty == np.inf:
            rows.append(_RowBlock({0: changes}, inner.lower - loads, inner.upper - loads))
            continue
        for sign, bound, inner_bound in (1, bounds.lower, inner.lower), (-1, bounds.upper, inner.upper):
            # The first unit of slack costs less, as only a part of it lies outside the unrounded bound.
            with np.errstate(invalid="ignore"):
                part_outside = np.nan_to_num(1 - np.abs(inner_bound - bound))
            matrices = {0: sign * changes, len(costs): identity, len(costs) + 1: identity}
            rows.append(_RowBlock(matrices, sign * (inner_bound - loads), np.inf))
            costs += [bounds.penalty * part_outside, np.full(targets, bounds.penalty)]
            upper += [np.ones(targets), np.full(targets, np.inf)]
    is_integer = np.zeros(sum(map(len, costs)), bool)
    is_integer[: moves.size] = not is_uniform
    limits = Interval(np.zeros(len(is_integer)), np.concatenate(upper))
    found = _solve(rows, np.concatenate(costs), limits, is_integer, gap / unit, _NODES)
    return None if found is None else np.flatnonzero(found[: moves.size] > 0.5)


class JointProgram(NamedTuple):
    """The program of all measures together.

    Attributes:
        loads: Shape (m, t). Those of the initial assignment.
        units: Shape (m,).
        measure_weights: Shape (m,).
        bounds: Shapes (m, t). Further bounds on the loads, as masses.
        linear: The constraints on the atoms' loads, which equal ``linear.loads @ v`` for permitted v.
        has_spare: Whether the loads may also be less than that.
        gap: The absolute optimality gap at which to stop.
    """

    loads: Floats
    units: Floats
    measure_weights: Floats
    bounds: Interval
    linear: LinearForm
    has_spare: bool
    gap: float
    nodes: int = _NODES

    def best_moves(self, moves: PointMoves) -> Ints | None:
        """Return the positions of the moves to make."""
        first_row = moves.measure * self.loads.shape[1]
        amounts = moves.mass / self.units[moves.measure]
        found = self._solve(
            changes=_load_changes(
                first_row + moves.source, first_row + moves.target, amounts, self.loads.size
            ),
            own_rows=_at_most_one_move(moves),
            costs=self.measure_weights[moves.measure] * moves.extra_cost * moves.mass,
            upper=np.ones(moves.size),
            is_integer=np.ones(moves.size, bool),
        )
        return None if found is None else np.flatnonzero(found > 0.5)

    def best_loads(
        self, moves: PointMoves, potentials: Floats, is_counted: NDArray[np.bool_]
    ) -> Floats | None:
        """Return permitted loads of shape (m, t), which are multiples of the unit where ``is_counted[j]``.

        The variables are the units that each load gains and loses, so there are only 2 m t. The cost is an
        estimate. A unit gained costs the target's dual potential plus the mean reduced cost of the moves into
        it. A unit lost costs the mean reduced cost of its points' cheapest moves less that potential.
        """
        measures, targets = self.loads.shape
        by_cost = np.argsort(moves.reduced_cost, kind="stable")
        cheapest = moves.only(by_cost[np.unique(moves.point[by_cost], return_index=True)[1]])
        costs, upper = [], []
        for sign, own, ends in (1, moves, moves.target), (-1, cheapest, cheapest.source):
            mass, total_cost = np.zeros((2, measures, targets))
            np.add.at(mass, (own.measure, ends), own.mass)
            np.add.at(total_cost, (own.measure, ends), own.mass * own.reduced_cost)
            per_mass = sign * potentials[:, :targets] + total_cost / np.where(mass > 0, mass, 1)
            costs.append((self.measure_weights * self.units)[:, None] * per_mass)
            upper.append(np.where(mass > 0, np.ceil(1 / self.units[:, None]), 0.0))
        identity = sparse.eye(self.loads.size)
        changes = sparse.csr_array(sparse.hstack([identity, -identity]))
        sum_by_measure = sparse.kron(sparse.eye(measures), np.ones((1, targets)))
        conservation = _RowBlock({0: sum_by_measure @ changes}, 0.0, 0.0)
        is_integer = np.tile(np.repeat(is_counted, targets), 2)
        found = self._solve(changes, conservation, np.ravel(costs), np.ravel(upper), is_integer)
        if found is None:
            return None
        change = changes @ np.where(is_integer, found.round(), found)
        return np.asarray(self.loads + change.reshape(measures, targets) * self.units[:, None])

    def _solve(
        self, changes: Any, own_rows: _RowBlock, costs: Floats, upper: Floats, is_integer: NDArray[np.bool_]
    ) -> Floats | None:
        """Return the x within ``[0, upper]`` of least cost for which ``loads + changes @ x`` is permitted.

        Group 0 of the variables is x. Group 1 is v, counted in the largest unit, as the costs are.
        """
        linear = self.linear
        measures, targets = self.loads.shape
        atoms = linear.loads.shape[0] // measures
        largest_unit = self.units.max()
        unit_of_row = np.repeat(self.units, targets)
        loads = self.loads.ravel() / unit_of_row
        of_atoms = np.flatnonzero(np.arange(len(loads)) % targets < atoms)
        permitted = sparse.diags(largest_unit / unit_of_row[of_atoms]) @ linear.loads
        rows = [
            own_rows,
            _RowBlock(
                {0: changes},
                self.bounds.lower.ravel() / unit_of_row - loads,
                self.bounds.upper.ravel() / unit_of_row - loads,
            ),
            _RowBlock(
                {0: changes[of_atoms], 1: -permitted},
                -np.inf if self.has_spare else -loads[of_atoms],
                -loads[of_atoms],
            ),
            # An integral plan may leave out less than the budget, so the total only limits the spare mass.
            _RowBlock({1: linear.sums}, -np.inf, linear.total / largest_unit if self.has_spare else np.inf),
            _RowBlock({1: linear.ties}, 0.0, np.inf),
        ]
        limits = Interval(
            np.append(np.zeros(len(upper)), linear.lower / largest_unit),
            np.append(upper, linear.upper / largest_unit),
        )
        padding = (0, len(linear.lower))
        all_costs = np.pad(costs / largest_unit, padding)
        found = _solve(
            rows, all_costs, limits, np.pad(is_integer, padding), self.gap / largest_unit, self.nodes
        )
        return None if found is None else found[: len(upper)]


def _load_changes(source_rows: Ints, target_rows: Ints, amounts: Floats, height: int) -> Any:
    """Return the matrix whose column e takes ``amounts[e]`` from one row and adds it to another."""
    rows = np.append(target_rows, source_rows)
    columns = np.tile(np.arange(len(amounts)), 2)
    return sparse.csr_array((np.append(amounts, -amounts), (rows, columns)), shape=(height, len(amounts)))


def _at_most_one_move(moves: PointMoves) -> _RowBlock:
    points, row = np.unique(moves.point, return_inverse=True)
    matrix = sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), shape=(len(points), len(row)))
    return _RowBlock({0: matrix}, -np.inf, 1.0)


def _solve(
    rows: list[_RowBlock],
    costs: Floats,
    limits: Interval,
    is_integer: NDArray[np.bool_],
    gap: float,
    nodes: int,
) -> Floats | None:
    """Minimise ``costs @ x`` within the limits and the rows."""
    groups = 1 + max(max(block.matrices) for block in rows)
    blocks: list[Rows] = [
        ([block.matrices.get(group) for group in range(groups)], block.lower, block.upper) for block in rows
    ]
    matrix, row_limits = stacked(blocks)
    scale = float(np.median(np.abs(costs[costs != 0]))) if costs.any() else 1.0
    options: dict[str, float | str] = {
        "mip_rel_gap": 0.0,
        "mip_abs_gap": gap / scale,
        "mip_feasibility_tolerance": TOLERANCE / 10,
        # On a large minimum-cost flow, presolve takes many times as long as the simplex method.
        "presolve": "on" if is_integer.any() else "off",
    }
    program = IntegerProgram(costs / scale, limits, matrix, row_limits, is_integer, options)
    for core in _core_problems(program) if is_integer.sum() > MANY_MOVES else [program]:
        outcome = minimise(core, nodes=nodes)
        if outcome.bound < np.inf:  # Only an infeasible core is followed by a larger one.
            return outcome.columns
    return None


def _core_problems(program: IntegerProgram) -> Iterator[IntegerProgram]:
    """Yield ever larger core problems (Balas and Zemel 1980), or none if the LP relaxation is infeasible.

    The integer variables of least absolute reduced cost are free. The others keep their values in the LP.
    """
    model = highs.model(presolve="off")
    highs.load(model, program.costs, program.column_limits, program.matrix, program.row_limits)
    if highs.run(model) != highspy.HighsModelStatus.kOptimal:
        return
    solved = model.getSolution()
    values = np.array(solved.col_value).round()
    reduced_costs = np.abs(solved.col_dual)
    ranked = np.sort(reduced_costs[program.integral])
    size = _CORE
    while size < len(ranked):
        is_fixed = program.integral & (reduced_costs > ranked[size])
        lower, upper = (np.where(is_fixed, values, limit) for limit in program.column_limits)
        yield program._replace(column_limits=(lower, upper))
        size *= 2
    yield program
