"""LP rounding: from an optimal plan that splits some points, find an integral plan on the same atoms.

There are m measures of mass 1, with the weights ``lam``, and k atoms. Point i has the mass ``a[i]``. With
``x[i, s] = 1`` if it goes to atom s, this is a generalised assignment problem with side constraints::

    minimise    sum_j lam[j] * sum_{i in j} sum_s a[i] * cost[i, s] * x[i, s]
    subject to  sum_s x[i, s] <= 1, and each measure leaves out at most the outlier budget
                the loads L[j, s] = sum_{i in j} a[i] * x[i, s] are in the load set

It is NP-hard and may be infeasible, so this is a heuristic. It always keeps the outlier budget, and the
caller reports any other violation. The *relaxation* is the optimum of the outlier LP, where x is fractional.

The load set has *individual bounds* on each load, from weight limits and capacities. It may also *couple* the
measures: by *equations*, as for equal loads, or by *inequalities*, as for a balance (``propagation.py``).
The *unit* of a measure is the mass of its heaviest point, and it is *uniform* if all points have that mass.

1. Send each point to the target that takes most of it. List the candidate *moves*: the changes of one point's
   target that have the least reduced cost (``moves.py``).
2. Choose among the moves of one measure after another, by fix and propagate (``sequential.py``). If the
   upper bounds are so tight that this step only minimises their violation, go to step 7.
3. If the measures are coupled and the moves are few, choose among all moves in one *joint* integer program
   (``programs.py``).
4. If there are inequalities, a violation and a uniform measure, *decouple* the measures. A small integer
   program chooses the loads alone. Individual bounds around those loads, within which the inequalities always
   hold, replace the inequalities. That LP is solved and rounded, and the result is returned if it violates
   nothing.
5. If there is a violation, other than of equations, and step 3 was skipped, run it now on the many moves.
6. If an individual bound is still violated, repeat steps 1 to 5 once, with more candidates. Keep the plan
   that has less mass outside those bounds.
7. If the moves are few and there is a violation, or the problem is *tiny* (coupled, with very few moves),
   seek a cheaper plan that violates no constraint at any atom by more.

A joint program's plan replaces the present one only if it violates fewer of the user's options, or as many at
a lower cost. Sending all points to one atom satisfies any coupling, but is seldom of use. So if the measures
are coupled, steps 3 to 5 keep the loads in a trust region around the relaxation's. Only step 3 omits it, if
the problem is tiny and has inequalities. ``relaxed_loads`` gives the (m, k) loads of any ``Solution``.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.lp.constraints.load_set import LinearForm
from metricwb.lp.integral.moves import (
    InitialAssignment,
    PointMasses,
    PointMoves,
    initial_assignment,
    to_main_targets,
)
from metricwb.lp.integral.programs import MANY_MOVES, TOLERANCE, JointProgram
from metricwb.lp.integral.propagation import Interval, LinearConstraints
from metricwb.lp.integral.sequential import SequentialRounding, relative_gap, relaxed_loads
from metricwb.lp.program import Program
from metricwb.lp.solution import Flows, Solution
from metricwb.lp.tolerances import LIMIT_ROUNDING, MASS_ROUNDING

# All tuned.
_MOVES = 3000  # The candidates that are wanted at first, over all measures and targets.
_FEWEST_MOVES = 4  # The fewest candidates of one measure into one target.
_MOST_MOVES = 40_000  # The most of one measure into all targets.
_MORE_MOVES = 8  # The factor by which step 6 has more.
_MOST_JOINT_MOVES = 20_000  # With more, step 5 is skipped. "Few" moves are at most MANY_MOVES.
_TINY_MOVES = 300  # The most moves of a tiny problem.
_TINY_NODES = 2000  # Its limit on the nodes of branch and bound.
_GAP_OF_LOADS = 0.01  # The relative optimality gap of step 4's program, whose costs are only estimates.
_RETAINED_LOAD = 0.25  # In the trust region, a heavy atom has at least this fraction of its relaxed loads.

#: For step 4. Given individual bounds of the shape (k,), it solves and rounds the LP that has those and the
#: capacities, but no coupling. It returns None if that LP is infeasible.
SolveDecoupled = Callable[[Interval], Solution | None]


def integral_solution(
    program: Program,
    constraints: LinearConstraints,
    relaxation: Solution,
    masses: PointMasses,
    forbidden: float,
    solve_decoupled: SolveDecoupled,
) -> Solution:
    """Run the steps. No point moves to a cost of ``forbidden`` or more, which marks a forbidden pair.

    The result has the loads, weights and costs of the integral plan, and the relaxation's potentials and gap.
    """
    # Candidates by measure, for each target. Their mass should reach twice the largest unit of a measure that
    # they must match, and a typical point has the mass 1 / size.
    units = masses.heaviest.max() if constraints.is_coupled else masses.heaviest
    wanted = np.maximum(2 * units * program.sizes, max(_MOVES / relaxation.potentials.size, _FEWEST_MOVES))
    rounds = []
    for factor in (1, _MORE_MOVES):
        counts = np.minimum(factor * wanted, max(_MOST_MOVES / program.targets, _FEWEST_MOVES))
        start = initial_assignment(program, relaxation, counts, forbidden)  # Step 1.
        joint = _JointSteps(program, constraints, relaxation, masses, start)

        sequential = SequentialRounding(program, constraints, relaxation, masses, start)
        made = sequential.moves()  # Step 2.
        if sequential.expects_overload.any():
            rounds.append((joint, made))
            break

        takes_step_3 = constraints.is_coupled and joint.has_few_moves
        if takes_step_3:
            made = joint.improved(made)

        if constraints.has_inequalities and joint.violated(made):  # Step 4.
            decoupled = joint.decoupled(solve_decoupled)
            if decoupled is not None:
                return decoupled

        # Step 5. With many points, equations can seldom be kept, and are violated by very little.
        if constraints.has_equations:
            is_violated = joint.violates_individual_bounds(made)
        else:
            is_violated = bool(joint.violated(made))
        if is_violated and not takes_step_3 and start.moves.size <= _MOST_JOINT_MOVES:
            made = joint.improved(made)

        rounds.append((joint, made))
        lists_all_moves = (counts >= program.sizes).all()
        if lists_all_moves or not joint.violates_individual_bounds(made):  # No step 6.
            break
    joint, made = min(reversed(rounds), key=lambda each: each[0].mass_outside_bounds(each[1]))
    if joint.has_few_moves and (joint.violated(made) or joint.is_tiny):  # Step 7.
        made = joint.cheapest_with_no_greater_violation(made)
    return joint.solution(made)


@dataclass(frozen=True, eq=False)
class _JointSteps:
    """The steps that involve all measures at once.

    ``start`` is the assignment of step 1, with its candidates. ``masses.heaviest``, of the shape (m,), holds
    the units. An argument ``made`` is a plan, given as the moves that lead to it from ``start``.
    """

    program: Program
    constraints: LinearConstraints
    relaxation: Solution
    masses: PointMasses
    start: InitialAssignment

    @property
    def has_few_moves(self) -> bool:
        return self.start.moves.size <= MANY_MOVES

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

    def violates_individual_bounds(self, made: PointMoves) -> bool:
        return self.constraints.violates_individual_bounds(self.loads(made), LIMIT_ROUNDING)

    def mass_outside_bounds(self, made: PointMoves) -> float:
        """Return the total mass by which the loads violate their individual bounds."""
        if not self.violates_individual_bounds(made):
            return 0.0
        loads, constraints = self.loads(made), self.constraints
        lacking = 0.0 if constraints.has_spare_mass else (constraints.lower - loads).clip(0).sum()
        return float(lacking + (loads - constraints.upper).clip(0).sum())

    def improved(self, made: PointMoves) -> PointMoves:
        """Steps 3 and 5."""
        omits_trust_region = self.is_tiny and self.constraints.has_inequalities
        bounds = self._budget_only() if omits_trust_region else self._trust_region()
        return self._better_of(made, self._joint_program(self.constraints.linear, bounds))

    def decoupled(self, solve_decoupled: SolveDecoupled) -> Solution | None:
        """Step 4. Return a solution only if it keeps every constraint."""
        if not self.masses.is_uniform.any():
            return None
        constraints = self.constraints
        units = self.masses.heaviest
        # The loads of a uniform measure are multiples of its unit, so its bounds must contain one. Bounds are
        # narrowest around the least positive load, taken to be the largest unit. If a measure's unit fits
        # between even those, any load will do. Otherwise the program must choose a multiple.
        lower, upper = self._decoupling_bounds(np.full(constraints.upper.shape, units.max()))
        in_units = self.masses.is_uniform & (units > units.max() * (1 - lower / upper).min())
        joint = self._joint_program(constraints.linear, self._trust_region())
        joint = joint._replace(gap=_GAP_OF_LOADS * self.relaxation.cost)
        loads = joint.best_loads(self.start.moves, self.relaxation.potentials, in_units)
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
        """Step 7."""
        linear = self.constraints.relaxed_to(self.loads(made))
        return self._better_of(made, self._joint_program(linear, self._budget_only()))

    def solution(self, made: PointMoves) -> Solution:
        """Return the plan after these moves."""
        loads = self.loads(made)
        weights = self.program.measure_weights @ loads
        if self.constraints.has_spare_mass:
            # With outliers[1] > 0 the weights exceed the loads. They must hold every measure's loads, and the
            # rest of their total goes to the atoms that had more in the relaxation.
            weights = np.maximum(loads.max(axis=0), self.constraints.lower)
            room = (self.relaxation.weights - weights).clip(0)
            rest = max(self.constraints.linear.total - weights.sum(), 0.0)
            weights = weights + room * rest / (room.sum() or 1.0)
        # A solution lists the flows of some points, and routes the others by potentials. List the moved
        # points, and those that the relaxation lists. For a point that is both, the move comes first.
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
        """Return bounds of the shape (k,) around these loads, within which no measure constrains another.

        They follow from fixing the variables that couple the measures, in the middle of their feasible range.
        """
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
        """Return the bounds of :meth:`_budget_only`, with further bounds around the relaxation's loads.

        Under equations no load changes by more than the largest unit. Under inequalities the heavier half of
        the atoms retain a part of their loads.
        """
        lower, upper = self._budget_only()
        loads = relaxed_loads(self.relaxation)
        weights = self.relaxation.weights
        if self.constraints.has_equations:
            lower[:, : len(weights)] = loads - self.masses.heaviest.max()
            upper[:, : len(weights)] = loads + self.masses.heaviest.max()
        elif self.constraints.has_inequalities:
            heavy = np.argsort(-weights)[: np.count_nonzero(weights) // 2 + 1]
            lower[:, heavy] = _RETAINED_LOAD * loads[:, heavy]
        return Interval(lower, upper)

    def _joint_program(self, linear: LinearForm, bounds: Interval) -> JointProgram:
        # An integral plan may leave out less than the budget, so a load may exceed the total weight. Drop
        # the upper bounds that only state that total.
        upper = np.where(linear.upper < linear.total, linear.upper, np.inf)
        joint = JointProgram(
            loads=self.start.loads,
            units=self.masses.heaviest,
            measure_weights=self.program.measure_weights,
            bounds=bounds,
            linear=replace(linear, upper=upper),
            has_spare_mass=self.constraints.has_spare_mass,
            gap=relative_gap(self.start.moves) * self.relaxation.cost,
        )
        if self.is_tiny:
            return joint._replace(gap=TOLERANCE * self.relaxation.cost, nodes=_TINY_NODES)
        return joint
