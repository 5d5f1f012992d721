"""The integer programs of LP rounding: generalised assignment problems with side constraints.

An initial assignment sends each point of m measures to one of t targets: the k atoms, and then the outlier
target if there is one. The *load* ``L[j, b]`` is the mass that measure j sends to target b. A *move* e sends
one point from its initial target to another. It has an *extra cost* for each unit of mass, and a *reduced
cost*, which is the extra cost less the change of the LP's potential. ``x[e]`` is 1 if it is made, or else 0::

    minimise    sum_e  mass[e] * extra_cost[e] * x[e]            each measure times its weight
    subject to  sum of x[e] over the moves of one point <= 1
                L = initial loads + masses moved in - masses moved out
                constraints on L

There are three programs:

- :func:`moves_of_one_measure` has one measure, and bounds on its loads, which may be penalties.
- :meth:`JointProgram.best_moves` has all measures, and the constraints that couple them.
- :meth:`JointProgram.best_loads` has the same constraints, but chooses only ``L``, at estimated costs.

To scale the rows, each measure's masses are counted in its *unit*, the mass of its heaviest point. HiGHS
solves the programs by branch and bound (``lp/integer.py``). A large one is first cut down to a *core*, in
which most integer variables are fixed at their values in its LP relaxation. The search stops at a limit on
its nodes, so None means that no solution was found, and not that there is none.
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
from metricwb.lp.integral.moves import PointMoves
from metricwb.lp.integral.propagation import Interval

#: Needed for correctness: a load may miss a bound by this fraction of a unit, which is floating-point error.
TOLERANCE = 1e-7
#: Tuned. A program with more integer variables than this is large, and is cut down to a core.
MANY_MOVES = 1000
_FIRST_CORE = 300  # Tuned: the integer variables that are free in the first core.
_NODES = 200  # Tuned: the usual limit on the nodes of branch and bound.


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
    """The rows ``lower <= sum over g of matrices[g] @ (the variables of group g) <= upper``.

    A program's variables are numbered in consecutive groups. Group 0 is always ``x``.
    """

    matrices: dict[int, Any]
    lower: Floats | float
    upper: Floats | float


def moves_of_one_measure(
    moves: PointMoves, loads: Floats, unit: float, all_bounds: list[LoadBounds], is_uniform: bool, gap: float
) -> Ints | None:
    """Return the positions of the moves to make.

    Args:
        moves: The candidates of this measure.
        loads: (t,) Its initial loads, as masses.
        unit: The mass of its heaviest point.
        all_bounds: Every one of these applies.
        is_uniform: Whether all its points have the same mass. Loads in units are then integers, and the
            bounds are rounded inwards. That makes the program a minimum-cost flow, whose vertices are
            integral, so it is solved as an LP.
        gap: The absolute optimality gap at which to stop.
    """
    targets = len(loads)
    loads = loads / unit
    changes = _load_changes(moves.source, moves.target, moves.mass / unit, targets)
    identity = sparse.eye(targets)
    rows = [_at_most_one_move(moves)]
    # These two lists have an array for each group of variables.
    costs = [moves.extra_cost * moves.mass / unit]
    upper = [np.ones(moves.size)]
    for bounds in all_bounds:
        inner = bounds.rounded_inwards() if is_uniform else bounds
        if bounds.penalty == np.inf:
            rows.append(_RowBlock({0: changes}, inner.lower - loads, inner.upper - loads))
            continue
        for sign, bound, inner_bound in [(1, bounds.lower, inner.lower), (-1, bounds.upper, inner.upper)]:
            # Two groups of slack variables: for the first unit beyond the rounded bound, and for the rest.
            # The first pays only for its part that is beyond the true bound. An infinite bound gives NaN.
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
        loads: (m, t) Those of the initial assignment, as masses.
        units: (m,)
        measure_weights: (m,)
        bounds: (m, t) Further bounds on the loads, as masses.
        linear: The load set. The atoms' loads equal ``linear.loads @ v``, for variables v that lie between
            ``linear.lower`` and ``linear.upper``, and have ``linear.ties @ v >= 0``.
        has_spare_mass: Whether ``outliers[1] > 0``. The loads may then also be less than that, and the
            atoms' total weight ``linear.sums @ v`` is at most ``linear.total``.
        gap: The absolute optimality gap at which to stop.
        nodes: The limit on the nodes of branch and bound.
    """

    loads: Floats
    units: Floats
    measure_weights: Floats
    bounds: Interval
    linear: LinearForm
    has_spare_mass: bool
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

    def best_loads(self, moves: PointMoves, potentials: Floats, in_units: NDArray[np.bool_]) -> Floats | None:
        """Return feasible loads of the shape (m, t). Where ``in_units[j]``, they change by whole units.

        The variables are the units that each load gains, and then those that it loses, so there are only
        2 m t. Their costs are estimates, from the candidate moves and the LP's potentials g::

            mass gained at target b:   g[j, b] + the mean reduced cost of the moves into b
            mass lost at target b:    -g[j, b] + the mean reduced cost of the best move of each point at b
        """
        measures, targets = self.loads.shape
        by_cost = np.argsort(moves.reduced_cost, kind="stable")
        best_of_points = moves.only(by_cost[np.unique(moves.point[by_cost], return_index=True)[1]])
        can_gain, gain_cost = _mean_reduced_costs(moves, moves.target, self.loads.shape)
        can_lose, loss_cost = _mean_reduced_costs(best_of_points, best_of_points.source, self.loads.shape)
        g = potentials[:, :targets]
        costs = (self.measure_weights * self.units)[:, None] * np.array([g + gain_cost, -g + loss_cost])
        upper = np.where([can_gain, can_lose], np.ceil(1 / self.units[:, None]), 0.0)
        identity = sparse.eye(self.loads.size)
        changes = sparse.csr_array(sparse.hstack([identity, -identity]))
        sum_by_measure = sparse.kron(sparse.eye(measures), np.ones((1, targets)))
        conservation = _RowBlock({0: sum_by_measure @ changes}, 0.0, 0.0)
        is_integer = np.tile(np.repeat(in_units, targets), 2)
        found = self._solve(changes, conservation, np.ravel(costs), np.ravel(upper), is_integer)
        if found is None:
            return None
        change = changes @ np.where(is_integer, found.round(), found)
        return np.asarray(self.loads + change.reshape(measures, targets) * self.units[:, None])

    def _solve(
        self, changes: Any, own_rows: _RowBlock, costs: Floats, upper: Floats, is_integer: NDArray[np.bool_]
    ) -> Floats | None:
        """Return the x within ``[0, upper]`` of least cost for which ``loads + changes @ x`` is permitted.

        ``own_rows`` are further rows on x. Group 1 of the variables is v, counted in the largest unit.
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
                -np.inf if self.has_spare_mass else -loads[of_atoms],
                -loads[of_atoms],
            ),
            # An integral plan may leave out less than the budget, so the total only limits the spare mass.
            _RowBlock(
                {1: linear.sums}, -np.inf, linear.total / largest_unit if self.has_spare_mass else np.inf
            ),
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


def _mean_reduced_costs(
    moves: PointMoves, ends: Ints, shape: tuple[int, ...]
) -> tuple[NDArray[np.bool_], Floats]:
    """Group moves by measure and by ``ends``. Return which groups have moves, and their means by mass."""
    mass = np.zeros(shape)
    total = np.zeros(shape)
    np.add.at(mass, (moves.measure, ends), moves.mass)
    np.add.at(total, (moves.measure, ends), moves.mass * moves.reduced_cost)
    return mass > 0, total / np.where(mass > 0, mass, 1)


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
    """Yield cores (Balas and Zemel, 1980) of doubling size, and last the program; none if it is infeasible.

    The free integer variables are those of least absolute reduced cost in this program's own LP relaxation.
    """
    model = highs.model(presolve="off")
    highs.load(model, program.costs, program.column_limits, program.matrix, program.row_limits)
    if highs.run(model) != highspy.HighsModelStatus.kOptimal:
        return
    solved = model.getSolution()
    values = np.array(solved.col_value).round()
    reduced_costs = np.abs(solved.col_dual)
    ranked = np.sort(reduced_costs[program.integral])
    lower, upper = program.column_limits
    size = _FIRST_CORE
    while size < len(ranked):
        is_fixed = program.integral & (reduced_costs > ranked[size])
        yield program._replace(
            column_limits=(np.where(is_fixed, values, lower), np.where(is_fixed, values, upper))
        )
        size *= 2
    yield program
