"""Fix and propagate: round one measure, propagate its loads to the others' bounds, and go on to the next.

There are m measures of mass 1 and k atoms. The *load* ``L[j, s]`` is the mass that measure j sends to atom s.
The *relaxation* is the optimum of the outlier LP, in which points may be split. An *initial assignment* gives
each point one target, and a *move* sends a point to another (``moves.py``). Measure j makes the moves that
solve this integer program (``programs.py``)::

    minimise    extra cost of the moves + penalty * (mass by which L[j] lies outside the preferred bounds)
    subject to  L[j] within the required bounds, and no more mass left out than the outlier budget

The *unit* of a measure is the mass of its heaviest point, and a measure is *uniform* if all its points have
that mass. The measures are taken in order of falling unit, since light points can match given loads better.

All bounds have the shape (k,). The load set is linear in some variables, and the measures constrain each
other through the *common* ones, such as the atoms' weights. With bound propagation (``propagation.py``):

- The *individual* bounds: the weight limits and capacities, which hold whatever the other measures do.
- The *required* bounds: the individual ones, tightened by the loads of the measures already rounded.
- The *preferred* bounds: those that follow if each common variable is fixed at its *central value*, the
  middle of the range that the relaxation's loads allow. Keeping to them leaves room for the later measures.

If no solution is found, only the individual upper bounds are required. If there is still none, an *overload*,
which is mass above those bounds, is allowed at a high penalty. The outlier budget is kept in every case.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.lp.integral.moves import InitialAssignment, PointMasses, PointMoves
from metricwb.lp.integral.programs import MANY_MOVES, TOLERANCE, LoadBounds, moves_of_one_measure
from metricwb.lp.integral.propagation import Interval, LinearConstraints
from metricwb.lp.program import Program
from metricwb.lp.solution import Solution

# All tuned.
_GAP_OF_FEW_MOVES = 1e-4  # The relative optimality gap at which branch and bound stops.
_GAP_OF_MANY_MOVES = 1e-3  # The same, for more than MANY_MOVES candidates.
_PROPAGATED_RATIO = 2.0  # A load constrains later measures only if within this factor of the relaxation's.
_MARGIN = 1 / 8  # In units: how far the preferred bounds are moved inwards, unless all measures are uniform.
_NARROW_BOUNDS_ERROR = 0.1  # In units for each atom: how closely bounds narrower than a unit are sought.
_TIGHT = 0.01  # In units: with less room than this under the upper bounds, an overload is expected.
_OVERLOAD_PENALTY = 1e3  # As a multiple of the penalty outside the preferred bounds.


def relative_gap(moves: PointMoves) -> float:
    """Return the optimality gap at which branch and bound over these moves stops, relative to the cost."""
    return _GAP_OF_MANY_MOVES if moves.size > MANY_MOVES else _GAP_OF_FEW_MOVES


def relaxed_loads(relaxation: Solution) -> Floats:
    """Return (m, k): the loads of a solution. If it lists none, every measure's are the atoms' weights."""
    if relaxation.loads is not None:
        return relaxation.loads
    return np.tile(relaxation.weights, (len(relaxation.measure_costs), 1))


@dataclass(frozen=True, eq=False)
class SequentialRounding:
    """One pass over the measures.

    Attributes:
        program: The outlier LP.
        constraints: The load set. Its ``lower`` (k,) and ``upper`` (m, k) are the individual bounds, and
            ``capacity`` (m, k) the upper bounds from the capacities alone.
        masses: Each measure's unit (``heaviest``), and whether it is uniform.
        start: The initial assignment, with the *candidate* moves: those of least reduced cost. They are
            *many* if there are over ``MANY_MOVES``.
    """

    program: Program
    constraints: LinearConstraints
    relaxation: Solution
    masses: PointMasses
    start: InitialAssignment

    @cached_property
    def expects_overload(self) -> NDArray[np.bool_]:
        """(m,) Whether to skip the first two programs, and minimise the overload at once.

        With unequal masses, keeping the upper bounds is bin packing. Among many moves that is not tried if
        they leave almost no room, or if one point fits neither into an atom nor into the outlier budget.
        """
        units, upper = self.masses.heaviest, self.constraints.upper
        is_tight = upper.sum(axis=1) - self.constraints.linear.total < _TIGHT * units
        is_oversized = (1 - TOLERANCE) * units > np.maximum(upper.max(axis=1), self.program.outliers[0])
        has_many_moves = self.start.moves.size > MANY_MOVES
        return np.asarray(~self.masses.is_uniform & (is_tight | is_oversized) & has_many_moves)

    def moves(self) -> PointMoves:
        """Return the moves to make."""
        constraints = self.constraints
        relaxed = relaxed_loads(self.relaxation)
        central = constraints.central_values(relaxed)
        implied = constraints.unbounded()  # On the variables, by the measures rounded so far.
        chosen = []
        for j in np.argsort(-self.masses.heaviest, kind="stable").tolist():
            preferred, required = self._bounds(j, central, implied)
            chosen.append(self._round_measure(j, preferred, required))
            loads = self.start.loads_after(self.start.moves.only(chosen[-1]))[j, : self.program.atoms]
            # A load that is far from the relaxation's would force all later measures far from theirs.
            is_near = (loads <= _PROPAGATED_RATIO * relaxed[j]) & (relaxed[j] <= _PROPAGATED_RATIO * loads)
            known = Interval(np.where(is_near, loads, 0.0), np.where(is_near, loads, np.inf))
            implied = constraints.given_loads(implied, j, known)
        return self.start.moves.only(np.concatenate(chosen))

    def _bounds(self, j: int, central: Floats, implied: Interval) -> tuple[Interval, Interval]:
        """Return measure j's preferred and required bounds, given the bounds ``implied`` on the variables.

        They may exceed the individual upper bounds, which :meth:`_attempts` applies.
        """
        constraints = self.constraints
        if constraints.has_spare_mass:
            # With outliers[1] > 0 a load may be below its atom's weight. So any loads up to the relaxation's
            # weights are feasible, whatever the other measures do.
            upper = self.relaxation.weights if constraints.is_coupled else constraints.upper[j]
            bounds = Interval(np.zeros(len(upper)), upper)
            return bounds, bounds
        if not constraints.is_coupled:
            bounds = Interval(constraints.lower, constraints.upper[j])
            return bounds, bounds
        # Keep the central values between the implied bounds, which cross if the earlier measures conflict.
        values = np.clip(central, np.minimum(*implied), np.maximum(*implied))
        lower, upper = constraints.load_bounds(constraints.with_common_fixed(values), j)
        if not self.masses.is_uniform.all():
            # Unequal masses cannot meet a bound exactly, so the later measures need some room.
            margin = np.minimum(_MARGIN * self.masses.heaviest[j], (upper - lower) / 4)
            lower = lower + margin
            upper = upper - margin
        preferred = Interval(np.maximum(lower, constraints.lower), upper)
        required = constraints.load_bounds(implied, j)
        return preferred, Interval(np.maximum(required.lower, constraints.lower), required.upper)

    def _round_measure(self, j: int, preferred: Interval, required: Interval) -> Ints:
        """Return the positions, among all candidate moves, of those that measure j makes."""
        first, end = self.start.moves.measure.searchsorted([j, j + 1]).tolist()
        moves = self.start.moves.only(slice(first, end))
        if not moves.size:
            return np.empty(0, np.int64)
        unit = self.masses.heaviest[j]
        is_uniform = bool(self.masses.is_uniform[j])
        # The penalty must exceed the extra cost of a typical move, which is its reduced cost plus a
        # difference of two potentials. So take twice the range of the atoms' potentials, plus a median.
        positive = moves.reduced_cost[moves.reduced_cost > 0]
        penalty = 2 * np.ptp(self.relaxation.potentials[j, :-1])
        penalty += np.median(positive) if len(positive) else 1.0

        attempts = self._attempts(j, required, _OVERLOAD_PENALTY * penalty)
        gap = relative_gap(moves) * self.relaxation.measure_costs[j]
        if not is_uniform and (preferred.upper - preferred.lower < unit).any():
            # Meeting narrow bounds is a subset-sum problem. Accept a small error at each atom.
            gap = max(gap, penalty * unit * self.program.atoms * _NARROW_BOUNDS_ERROR)
        if self.expects_overload[j]:
            # Stop when the overload is within a small fraction of a point's mass of the least possible.
            attempts = attempts[-1:]
            negligible_mass = min(_TIGHT * unit, float(np.median(moves.mass)) / 4)
            gap = max(gap, _OVERLOAD_PENALTY * penalty * negligible_mass)

        penalised = self._in_units(j, preferred)._replace(penalty=penalty)
        for bounds in attempts:
            chosen = moves_of_one_measure(
                moves, self.start.loads[j], unit, [*bounds, penalised], is_uniform, gap
            )
            if chosen is not None:
                return np.asarray(first + chosen)
        # No program gave a solution. Give each left-out point that has a candidate move its first one.
        left_out = np.flatnonzero(moves.source == self.program.atoms)
        return np.asarray(first + left_out[np.unique(moves.point[left_out], return_index=True)[1]])

    def _attempts(self, j: int, required: Interval, overload_penalty: float) -> list[list[LoadBounds]]:
        """Return the bounds of the three programs to try in turn: required, individual, and penalised."""
        constraints = self.constraints
        zeros = np.zeros(self.program.atoms)
        # Limits that prescribe a load can seldom be met exactly. Such a load need only keep its capacity.
        is_prescribed = constraints.upper[j] <= constraints.lower
        upper = np.where(is_prescribed, constraints.capacity[j], constraints.upper[j])
        individual = self._in_units(j, Interval(zeros, upper))
        budget_only = self._in_units(j, Interval(zeros, np.full(len(zeros), np.inf)))

        # At an atom whose required bounds leave no attainable load, the individual bound takes their place.
        strict = self._in_units(j, Interval(required.lower, np.minimum(required.upper, upper)))
        if self.masses.is_uniform[j]:
            strict = strict.rounded_inwards()
            can_be_met = strict.lower <= strict.upper
        else:
            can_be_met = strict.lower < strict.upper
        strict = LoadBounds(
            np.where(can_be_met, strict.lower, individual.lower),
            np.where(can_be_met, strict.upper, individual.upper),
        )
        return [[strict], [individual], [budget_only, individual._replace(penalty=overload_penalty)]]

    def _in_units(self, j: int, bounds: Interval) -> LoadBounds:
        """Divide bounds on the atoms' loads by the unit. Append the outlier target's, if there is one."""
        lower = np.append(bounds.lower, 0.0)[: self.program.targets]
        upper = np.append(bounds.upper, self.program.outliers[0])[: self.program.targets]
        return LoadBounds(lower / self.masses.heaviest[j], upper / self.masses.heaviest[j])
