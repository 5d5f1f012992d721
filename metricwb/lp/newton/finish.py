"""From nearly optimal potentials to a proven optimum, by the boxstep method (Marsten and others, 1975).

Take potentials ``g`` and a trust region with the ``radii`` around them, both of the shape (m, targets). The
*active set* lists the points whose best target can change within that region, with the arcs that can become
best. All other points keep their targets. Points of one measure with the same arcs at the same differences in
reduced cost are *tied*. They are merged into *classes* (``ties.py``), whose arcs cost their *margins*: the
reduced cost under ``g``, less the least one of the class.

The *small LP* is the outlier LP on these classes, so its duals are a *correction* to ``g``. Each marginal has
two artificial variables, for a shortfall and an excess. Their penalty keeps the LP feasible and bounds the
correction. If they stay 0, and the dual on all arcs (``lp/certificate.py``) confirms the plan's cost, the
plan is optimal. Otherwise the region is moved, and widened where the correction was large, for another round.

The small LP is solved by the interior-point method or by HiGHS's simplex method; ``lp/routes.py`` chooses.
``g`` comes from an ``Ascent``, Newton's method on a ``SmoothedDual``. Its last smoothing parameter,
``epsilon``, estimates the error of ``g``. That dual also supplies the active sets, and ``transform_sums``:
each measure's exact sum of mass times least reduced cost, over all arcs.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats
from metricwb.errors import SolverError
from metricwb.lp import highs
from metricwb.lp.certificate import Plan, certified, dual_value, is_feasible, relative_gap
from metricwb.lp.interior.driver import solve_on_arcs
from metricwb.lp.interior.path import ArcPath, RestrictedLp
from metricwb.lp.newton.active_set import ActiveSet
from metricwb.lp.newton.ascent import Ascent
from metricwb.lp.newton.dual import SmoothedDual
from metricwb.lp.newton.ties import TiedClasses, flows_of_points, tied_classes
from metricwb.lp.program import Program
from metricwb.lp.solution import Flows, Solution
from metricwb.lp.start import Start
from metricwb.lp.tolerances import GAP_ALLOWED, GAP_SOUGHT, MASS_ROUNDING

_COST_RANGE = 1e-6  # Needed for correctness: HiGHS cannot resolve a smaller fraction of its largest cost.
# All tuned.
_WIDENING = 4.0  # The factor on a radius that was too small.
_SHRINKING = 1e-4  # The factor on all radii when no arc is missing, but only precision.
# For the interior-point method:
_INTERIOR_RADIUS = 2.0  # The first radius, in epsilons.
_FIRST_ERROR = 0.2  # The error of g that its start assumes, in least radii.
_AT_BOUNDARY = 0.8  # A radius was too small if the correction exceeds this fraction of it.
_PENALTY_IN_USE = 30.0  # Artificial variables that cost so many times the duality gap will not vanish.
# For the simplex method:
MOST_ROUNDS = 60
_SIMPLEX_RADIUS = 0.75  # The first radius, in epsilons.
_PENALTY = 8.0  # In radii. A correction beyond the radius shows how far to widen.
_CORRECTION_COVERED = 0.7  # A radius grows to this fraction of its correction,
_SLOW_WIDENING = 1.1  # and at least by this factor,
_SLOW_ROUNDS = 12  # or after so many rounds by _WIDENING.
_LARGEST_UNIT = 0.01  # The LP's unit of cost is at most this fraction of the whole cost.
_ROUNDS_FOR_PRECISION = 4  # After so many feasible plans, GAP_ALLOWED will do.


def finish_by_interior(ascent: Ascent, rounds: int) -> Solution | None:
    """Return the proven optimum, from where an ascent has ended, or None if so many rounds prove nothing."""
    potentials = ascent.potentials
    radii = np.full(potentials.shape, _INTERIOR_RADIUS * ascent.epsilon)
    for _ in range(rounds):
        active = ascent.dual.active_set(potentials, radii)
        if len(active.point) == 0 or not ascent.cost_estimate > 0:
            return None
        source = _ActiveArcs(ascent, active, potentials, radii)
        solution = solve_on_arcs(ascent.dual.program, source)
        if solution is not None or source.has_met_marginals:  # In that case no wider region would help.
            return solution
        correction = source.path.potentials
        potentials = potentials + correction
        radii = np.where(np.abs(correction) > _AT_BOUNDARY * radii, _WIDENING * radii, radii)
    return None


class _ActiveArcs:
    """The small LP as an ``ArcSource`` (``lp/interior/driver.py``), whose penalties are the radii.

    The potentials then stay in the trust region, where no unlisted arc has a negative reduced cost. So the
    dual value loses nothing on those arcs, and ``unlisted_error`` is 0. The driver steps the iterate
    ``path``, calls :meth:`update` after each step, and :meth:`certify` with exact flows and a correction.
    """

    unlisted_error = 0.0

    def __init__(self, ascent: Ascent, active: ActiveSet, potentials: Floats, radii: Floats) -> None:
        program = ascent.dual.program
        self.has_met_marginals = False
        self._ascent = ascent
        self._active = active
        self._potentials = potentials
        self._radii = radii
        self._classes = tied_classes(active, potentials, float(radii.min()))
        loads = program.load_set.barrier(potentials)
        lp = RestrictedLp(
            arcs=self._classes.arcs,
            mass=self._classes.mass,
            bounds=np.searchsorted(self._classes.owner, np.arange(len(potentials) + 1)),
            demand=program.marginal_residual(active.inactive_mass, loads.base),
            measure_weights=program.measure_weights,
        )
        error = _FIRST_ERROR * float(radii.min())
        self.path = ArcPath(lp, loads, radii, active.inactive_mass, error, program.threads)

    def cost_estimate(self) -> float:
        return self._ascent.cost_estimate

    def update(self, gap: float) -> bool:
        """Keep the arcs. Give up once it is clear that the trust region does not hold the optimum."""
        path = self.path
        penalties = (path.parts(path.x).artificial * self._radii).sum(axis=(0, 2))
        return bool(path.lp.measure_weights @ penalties <= _PENALTY_IN_USE * path.gap())

    def certify(self, flows: Floats, potentials: Floats) -> Solution | None:
        dual, active = self._ascent.dual, self._active
        self.has_met_marginals = True
        plan = _plan(active, flows_of_points(active, self._classes, flows), self._potentials)
        if not is_feasible(dual.program, plan):
            return None
        corrected = dual.program.load_set.levelled(self._potentials + potentials)
        sums = dual.evaluate(corrected, _SHRINKING * self._ascent.epsilon).transform_sums
        return certified(dual.program, plan, corrected, sums)


def finish_by_simplex(dual: SmoothedDual, start: Start, cost_estimate: float) -> Solution:
    """Return the proven optimum, or raise a SolverError. ``start`` holds ``g`` and epsilon."""
    program = dual.program
    potentials, epsilon = start.potentials, start.error
    radii = np.full(potentials.shape, _SIMPLEX_RADIUS * epsilon)
    feasible_rounds = 0
    for attempt in range(MOST_ROUNDS):
        active = dual.active_set(potentials, radii)
        flows, correction = solve_small(program, active, potentials, radii, _LARGEST_UNIT * cost_estimate)
        plan = _plan(active, flows, potentials)
        # The small LP's duals need not be unique, and g itself may prove more than the corrected potentials.
        corrected = program.load_set.levelled(potentials + correction)
        trials = [(g, dual.evaluate(g, epsilon).transform_sums) for g in (potentials, corrected)]
        best, sums = max(trials, key=lambda trial: dual_value(program, *trial))
        if is_feasible(program, plan):
            feasible_rounds += 1
            cost_estimate = float(program.measure_weights @ plan.measure_costs)
            enough = GAP_SOUGHT if feasible_rounds < _ROUNDS_FOR_PRECISION else GAP_ALLOWED
            if relative_gap(program, plan, best, sums) <= enough:
                return certified(program, plan, best, sums)
            if (np.abs(correction) < radii).all():
                potentials = corrected
                radii = _SHRINKING * radii
                continue
        if program.load_set.is_shift_invariant:  # Adding a constant to a measure's potentials does nothing.
            correction -= np.median(correction, axis=1, keepdims=True)
        # Widening all radii alike would list most of the points.
        widening = _SLOW_WIDENING if attempt < _SLOW_ROUNDS else _WIDENING
        potentials = best
        radii = np.maximum(widening * radii, _CORRECTION_COVERED * np.abs(correction))
    raise SolverError(
        f"the weights were not proven optimal within the limit of {MOST_ROUNDS} rounds; "
        "the costs may span more orders of magnitude than floating point holds"
    )


def _plan(active: ActiveSet, flows: Floats, potentials: Floats) -> Plan:
    """Return the plan with these flows on the listed arcs, and the inactive points at their best targets."""
    measures, targets = potentials.shape
    of_arc = active.arcs.point()
    owner, point = active.owner[of_arc], active.point[of_arc]
    target = active.arcs.target.astype(np.int64)
    arrived = np.bincount(owner * targets + target, flows, potentials.size).reshape(measures, targets)
    used = (point >= 0) & (flows > 0)  # Dummy points have the number -1.
    return Plan(
        arrived=active.inactive_mass + arrived,
        measure_costs=active.inactive_cost + np.bincount(owner, flows * active.cost, measures),
        flows=Flows(point[used], target[used], flows[used]),
        routing=potentials,
    )


def solve_small(
    program: Program, active: ActiveSet, potentials: Floats, radii: Floats, largest_unit: float
) -> tuple[Floats, Floats]:
    """Solve the small LP by HiGHS. Return the flows on the listed arcs, and the correction.

    HiGHS has absolute tolerances, so costs are given in a unit: the least radius or ``largest_unit``, but no
    less than the range of the costs allows.
    """
    load_set = program.load_set
    relative_weights = program.measure_weights[:, None] / program.measure_weights.max()
    unit = max(min(radii.min(), largest_unit), _COST_RANGE * (relative_weights * radii).max())
    if not load_set.is_shift_invariant:  # The potentials themselves are then costs in the LP.
        unit = max(unit, _COST_RANGE * np.abs(relative_weights * potentials).max())
    classes = tied_classes(active, potentials, unit)
    best_marginal = classes.owner * program.targets + classes.arcs.target[classes.best_arc]
    listed = np.bincount(best_marginal, classes.mass, potentials.size)
    arrived = active.inactive_mass + listed.reshape(potentials.shape)
    loads = load_set.nearest(arrived)
    residual = program.marginal_residual(arrived, loads)
    if load_set.has_bounds or np.abs(residual).max() > MASS_ROUNDING:
        flows, correction = _run_highs(program, classes, loads, residual, potentials, _PENALTY * radii, unit)
    else:  # The best arcs alone are feasible, and so optimal.
        flows, correction = np.zeros(len(classes.arcs.cost)), np.zeros(potentials.shape)
    return flows_of_points(active, classes, flows), correction


class _Entries(NamedTuple):
    """Entries of a sparse matrix."""

    row: NDArray[Any]
    column: NDArray[Any]
    value: Floats | float


def _run_highs(
    program: Program,
    classes: TiedClasses,
    loads: Floats,
    residual: Floats,
    potentials: Floats,
    penalties: Floats,
    unit: float,
) -> tuple[Floats, Floats]:
    """Pose the small LP as a change to the plan that uses only best arcs, whose marginals lack ``residual``.

    Columns: the mass *moved* from a class's best arc to each other arc; the changes of the load set's
    variables (``LinearForm``) from those of ``loads``; the shortfalls; the excesses.
    Rows: the marginals; the mass of each class that has over two arcs; the load set's inequalities.
    Return the moved mass, as flows on the arcs of the classes, and the correction.
    """
    from scipy.sparse import csc_array

    load_set, linear = program.load_set, program.load_set.linear
    atoms, targets, marginals = program.atoms, program.targets, residual.size
    present = load_set.variables(loads)
    to_loads, inequalities = linear.loads.tocoo(), linear.ties.tocoo()

    is_move = np.ones(len(classes.arcs.cost), bool)
    is_move[classes.best_arc] = False
    moves = classes.arcs.where(is_move)
    of_move = moves.point()  # The class of each move.
    owner = classes.owner[of_move]
    has_row = moves.counts() > 1  # For a class with one move, the bound of that column is enough.

    move_columns = np.arange(len(of_move))
    first_variable = len(of_move)
    shortfall_columns = first_variable + len(present) + np.arange(marginals)
    class_rows = marginals + np.cumsum(has_row) - 1
    first_inequality = marginals + np.count_nonzero(has_row)
    load_rows = to_loads.row // atoms * targets + to_loads.row % atoms
    in_row = has_row[of_move]
    entries = [
        _Entries(owner * targets + moves.target, move_columns, 1.0),
        _Entries(owner * targets + classes.arcs.target[classes.best_arc[of_move]], move_columns, -1.0),
        _Entries(class_rows[of_move[in_row]], move_columns[in_row], 1.0),
        _Entries(load_rows, first_variable + to_loads.col, -to_loads.data),
        _Entries(first_inequality + inequalities.row, first_variable + inequalities.col, inequalities.data),
        _Entries(np.arange(marginals), shortfall_columns, 1.0),
        _Entries(np.arange(marginals), shortfall_columns + marginals, -1.0),
    ]
    rows = np.concatenate([part.row for part in entries])
    columns = np.concatenate([part.column for part in entries])
    values = np.concatenate([np.full(len(part.row), part.value) for part in entries])
    shape = (first_inequality + inequalities.shape[0], first_variable + len(present) + 2 * marginals)
    matrix = csc_array((values, (rows, columns)), shape=shape)

    measure_weights = program.measure_weights[:, None]
    cost_unit = program.measure_weights.max() * unit
    artificial_costs = np.maximum(measure_weights * penalties / cost_unit, _COST_RANGE).ravel()
    move_costs = program.measure_weights[owner] * moves.cost / cost_unit
    costs = np.concatenate([move_costs, np.zeros(len(present)), artificial_costs, artificial_costs])
    lower = np.zeros(len(costs))
    upper = np.full(len(costs), np.inf)
    upper[move_columns] = classes.mass[of_move]
    variables = slice(first_variable, first_variable + len(present))
    if load_set.has_bounds:
        # The margins lack g, so the loads pay it. No correction can outweigh a cost above twice the largest
        # penalty, so cutting it there changes no optimum, unless inequalities make variables move together.
        most = np.inf if inequalities.nnz else 2 * penalties.max()
        of_variables = linear.loads.T @ (measure_weights * potentials[:, :atoms]).ravel()
        costs[variables] = np.clip(of_variables, -most, most) / cost_unit
        lower[variables] = linear.lower - present
        upper[variables] = linear.upper - present
    else:
        lower[variables] = -np.inf
    class_mass = classes.mass[has_row]
    row_lower = np.concatenate(
        [residual.ravel(), np.full(len(class_mass), -np.inf), -(linear.ties @ present)]
    )
    row_upper = np.concatenate([residual.ravel(), class_mass, np.full(inequalities.shape[0], np.inf)])

    model = highs.model(presolve="off", solver="simplex", simplex_scale_strategy=0, **highs.TIGHT)
    column_limits = (lower / highs.MASS_UNIT, upper / highs.MASS_UNIT)
    row_limits = (row_lower / highs.MASS_UNIT, row_upper / highs.MASS_UNIT)
    highs.load(model, costs, column_limits, matrix, row_limits)
    highs.run(model)
    solved = model.getSolution()
    duals = np.array(solved.row_dual[:marginals]).reshape(residual.shape) * cost_unit
    correction = np.clip(duals / measure_weights, -penalties, penalties)
    if not load_set.has_bounds:
        correction = load_set.levelled(correction)
    flows = np.zeros(len(is_move))
    flows[is_move] = np.array(solved.col_value[:first_variable]) * highs.MASS_UNIT
    return flows, correction
