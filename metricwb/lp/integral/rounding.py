"""LP rounding: from an optimal plan that splits some points, find an integral plan on the same atoms.

There are m measures of mass 1 and k atoms. Point i has the mass a[i] and belongs to measure j(i). With
``x[i, s] = 1`` if it goes to atom s, this is a generalised assignment problem with side constraints::

    minimise    sum_{i, s}  measure_weight[j(i)] * a[i] * cost[i, s] * x[i, s]
    subject to  sum_s x[i, s] <= 1, and each measure leaves out at most the outlier budget
                the loads L[j, s] = sum_{i in measure j} a[i] * x[i, s] are permitted (``constraints.py``)

It is NP-hard and may be infeasible, so this is a heuristic. It always keeps the budget, and the caller
reports any other violation. The *unit* of a measure is the mass of its heaviest point. The steps:

1. Send each point to the target that takes most of it, and list the *moves* to other targets that have the
   least reduced cost (``moves.py``).
2. Choose among the moves of one measure after another, by fix and propagate (``sequential.py``).
3. If the moves are few, choose among those of all measures in one integer program (``programs.py``).
4. If inequalities between the measures are violated, *decouple* them. A small integer program chooses the
   loads alone. Bounds around those loads, within which the inequalities always hold, then replace the
   inequalities, and that LP is solved and rounded.
5. If a constraint is still violated, try step 3 on many moves too, and then steps 1 to 5 on a longer list.
6. If the moves are few, seek a cheaper plan that violates no constraint at any atom by more.

Sending all points to one atom satisfies any constraint between the measures, but is seldom of use. So steps 3
and 4 keep the loads in a trust region around the LP's. A tiny problem with inequalities has none, so it gets
its optimum.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.lp.constraints.load_set import LinearForm
from metricwb.lp.integral.constraints import Interval, LoadConstraints
from metricwb.lp.integral.moves import (
    InitialAssignment,
    PointMasses,
    PointMoves,
    initial_assignment,
    to_main_targets,
)
from metricwb.lp.integral.programs import MANY_MOVES, TOLERANCE, JointProgram
from metricwb.lp.integral.sequential import SequentialRounding, relative_gap, relaxed_loads
from metricwb.lp.program import Program
from metricwb.lp.solution import Flows, Solution
from metricwb.lp.tolerances import LIMIT_ROUNDING, MASS_ROUNDING

# All tuned.
_MOVES = 3000  # Listed at first, in all.
_FEWEST_MOVES = 4  # Of one measure into one target.
_MOST_MOVES = 40_000  # Of one measure.
_LONGER_LIST = 8  # The factor of step 5.
_MOST_JOINT_MOVES = 20_000  # In the integer program of step 5.
_TINY_MOVES, _TINY_NODES = 300, 2000  # The most moves of a tiny problem, and its limit of branch and bound.
_GAP_OF_LOADS = 0.01  # The relative optimality gap of step 4, whose costs are only estimates.
_RETAINED_LOAD = 0.25  # In the trust region, a heavy atom has at least this share of its loads in the LP.

#: Solves and rounds the problem in which each measure alone keeps bounds of shape (k,), and its capacity.
SolveDecoupled = Callable[[Interval], Solution | None]


def integral_solution(
    program: Program,
    constraints: LoadConstraints,
    relaxation: Solution,
    masses: PointMasses,
    forbidden: float,
    solve_decoupled: SolveDecoupled,
) -> Solution:
    """Round the LP's optimum ``relaxation``. No point moves to a cost of ``forbidden`` or more.

    The result has the loads, weights and costs of the integral plan, and the LP's potentials and gap.
    """
    # A measure must be able to move twice the largest unit among the measures that constrain it.
    units = masses.heaviest.max() if constraints.is_coupled else masses.heaviest
    wanted = np.maximum(2 * units * program.sizes, max(_MOVES / relaxation.potentials.size, _FEWEST_MOVES))
    for factor in 1, _LONGER_LIST:
        counts = np.minimum(factor * wanted, max(_MOST_MOVES / program.targets, _FEWEST_MOVES))
        start = initial_assignment(program, relaxation, counts, forbidden)
        rounding = _Rounding(program, constraints, relaxation, masses, start)
        sequential = SequentialRounding(program, constraints, relaxation, masses, start)
        made = sequential.moves()
        if sequential.expects_overload.any():
            break
        is_solved_jointly = constraints.is_coupled and start.moves.size <= MANY_MOVES
        if is_solved_jointly:
            made = rounding.improved_jointly(made)
        if constraints.has_inequalities and rounding.violated(made):
            decoupled = rounding.decoupled(solve_decoupled)
            if decoupled is not None:
                return decoupled
        # Equations between many points can seldom be kept, and are violated by very little.
        is_retried = (
            rounding.breaks_own_bounds(made) if constraints.has_equations else rounding.violated(made)
        )
        if is_retried and not is_solved_jointly and start.moves.size <= _MOST_JOINT_MOVES:
            made = rounding.improved_jointly(made)
        if (counts >= program.sizes).all() or not rounding.breaks_own_bounds(made):
            break
    if start.moves.size <= MANY_MOVES and (rounding.violated(made) or rounding.is_tiny):
        made = rounding.cheapest_with_no_greater_violation(made)
    return rounding.solution(made)


@dataclass(frozen=True, eq=False)
class _Rounding:
    """The steps that involve all measures, for one list of moves. ``made`` are the moves chosen so far."""

    program: Program
    constraints: LoadConstraints
    relaxation: Solution
    masses: PointMasses
    start: InitialAssignment

    @property
    def is_tiny(self) -> bool:
        return self.constraints.is_coupled and self.start.moves.size <= _TINY_MOVES

    def loads(self, made: PointMoves) -> Floats:
        """Return the atoms' loads, of shape (m, k), without the floating-point error of sums that cancel."""
        loads = self.start.loads_after(made)[:, : self.program.atoms]
        loads[loads < MASS_ROUNDING * self.masses.heaviest[:, None]] = 0.0
        return loads

    def cost(self, made: PointMoves) -> float:
        return float(self.program.measure_weights @ self.start.costs_after(made))

    def violated(self, made: PointMoves) -> set[str]:
        return self.constraints.violated(self.loads(made))

    def breaks_own_bounds(self, made: PointMoves) -> bool:
        return self.constraints.breaks_own_bounds(self.loads(made), LIMIT_ROUNDING)

    def improved_jointly(self, made: PointMoves) -> PointMoves:
        """Step 3."""
        is_free = self.is_tiny and self.constraints.has_inequalities
        bounds = self._budget_only() if is_free else self._trust_region()
        return self._better_of(made, self._joint_program(self.constraints.linear, bounds))

    def decoupled(self, solve_decoupled: SolveDecoupled) -> Solution | None:
        """Step 4. Return a solution only if it keeps every constraint."""
        if not self.masses.is_uniform.any():
            return None
        constraints, units = self.constraints, self.masses.heaviest
        # Bounds around one largest unit contain a multiple of any unit that is less than their width.
        lower, upper = self._decoupling_bounds(np.full(constraints.upper.shape, units.max()))
        is_counted = self.masses.is_uniform & (units > units.max() * (1 - lower / upper).min())
        joint = self._joint_program(constraints.linear, self._trust_region())
        joint = joint._replace(gap=_GAP_OF_LOADS * self.relaxation.cost)
        loads = joint.best_loads(self.start.moves, self.relaxation.potentials, is_counted)
        if loads is None:
            return None
        loads = loads[:, : self.program.atoms]
        loads[loads < TOLERANCE * units[:, None]] = 0.0
        lower, upper = self._decoupling_bounds(loads)
        lower = np.maximum(lower, constraints.lower)
        found = solve_decoupled(Interval(lower, np.clip(constraints.upper.max(axis=0), lower, upper)))
        if found is None or constraints.violated(relaxed_loads(found)):
            return None
        return replace(found, potentials=self.relaxation.potentials, gap=self.relaxation.gap)

    def cheapest_with_no_greater_violation(self, made: PointMoves) -> PointMoves:
        """Step 6."""
        linear = self.constraints.relaxed_to(self.loads(made))
        return self._better_of(made, self._joint_program(linear, self._budget_only()))

    def solution(self, made: PointMoves) -> Solution:
        """Return the plan after these moves."""
        loads = self.loads(made)
        weights = self.program.measure_weights @ loads
        if self.constraints.has_spare:
            # The weights must hold every measure. The rest of their total goes where the LP had more.
            weights = np.maximum(loads.max(axis=0), self.constraints.lower)
            room = (self.relaxation.weights - weights).clip(0)
            rest = max(self.constraints.linear.total - weights.sum(), 0.0)
            weights = weights + room * rest / (room.sum() or 1.0)
        # A point that is both moved and listed in the LP's flows takes the first of its two entries.
        listed = to_main_targets(self.relaxation.flows)
        point, first = np.unique(np.append(made.point, listed.point), return_index=True)
        target = np.append(made.target, listed.target)[first]
        mass = np.append(made.mass, listed.mass)[first]
        return replace(
            self.relaxation,
            weights=weights,
            loads=loads,
            cost=self.cost(made),
            measure_costs=self.start.costs_after(made).clip(0),
            flows=Flows(point, target, mass),
            imbalance=None,
        )

    def _decoupling_bounds(self, loads: Floats) -> Interval:
        """Return bounds of shape (k,) around these loads, within which no measure constrains another."""
        constraints = self.constraints
        fixed = constraints.with_common_fixed(constraints.central_values(loads))
        lower, upper = zip(*(constraints.load_bounds(fixed, j) for j in range(len(loads))), strict=True)
        return Interval(np.max(lower, axis=0), np.min(upper, axis=0))

    def _better_of(self, made: PointMoves, joint: JointProgram) -> PointMoves:
        """Prefer the moves that violate fewer constraints, and then the cheaper."""
        if not self.start.moves.size or (chosen := joint.best_moves(self.start.moves)) is None:
            return made
        rival = self.start.moves.only(chosen)
        return min(made, rival, key=lambda moves: (len(self.violated(moves)), self.cost(moves)))

    def _budget_only(self) -> Interval:
        """Return bounds on the loads of all targets that limit only the mass left out."""
        upper = np.full(self.start.loads.shape, np.inf)
        upper[:, self.program.atoms :] = self.program.outliers[0]
        return Interval(np.zeros(upper.shape), upper)

    def _trust_region(self) -> Interval:
        """Add bounds around the LP's loads.

        Under equations no load changes by more than the largest unit. Under inequalities the heavier half of
        the atoms retain a part of their loads.
        """
        lower, upper = self._budget_only()
        loads, weights = relaxed_loads(self.relaxation), self.relaxation.weights
        if self.constraints.has_equations:
            lower[:, : len(weights)] = loads - self.masses.heaviest.max()
            upper[:, : len(weights)] = loads + self.masses.heaviest.max()
        elif self.constraints.has_inequalities:
            heavy = np.argsort(-weights)[: np.count_nonzero(weights) // 2 + 1]
            lower[:, heavy] = _RETAINED_LOAD * loads[:, heavy]
        return Interval(lower, upper)

    def _joint_program(self, linear: LinearForm, bounds: Interval) -> JointProgram:
        # An integral plan may leave out less than the budget, so a load may exceed the LP's total.
        upper = np.where(linear.upper < linear.total, linear.upper, np.inf)
        joint = JointProgram(
            loads=self.start.loads,
            units=self.masses.heaviest,
            measure_weights=self.program.measure_weights,
            bounds=bounds,
            linear=linear._replace(upper=upper),
            has_spare=self.constraints.has_spare,
            gap=relative_gap(self.start.moves) * self.relaxation.cost,
        )
        return (
            joint._replace(gap=TOLERANCE * self.relaxation.cost, nodes=_TINY_NODES) if self.is_tiny else joint
        )
