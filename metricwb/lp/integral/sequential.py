"""Fix and propagate: round one measure, propagate its loads to the others' bounds, and go on to the next.

The *load* ``L[j, s]`` is the mass that measure j sends to atom s, and the *unit* of a measure is the mass of
its heaviest point. The measures are taken in order of falling unit, since a measure of light points can match
given loads more closely. From an initial assignment, measure j makes the moves (``moves.py``) that solve::

    minimise    extra cost of the moves + penalty * (mass by which L[j] lies outside the preferred bounds)
    subject to  L[j] within the required bounds, and no more left out than the budget

Both kinds of bounds have the shape (k,), and come from bound propagation (``constraints.py``):

- The *required* bounds follow from the measure's own bounds and the loads of the measures already rounded.
- The *preferred* bounds follow from fixing the variables that the measures have in common at central values
  for the LP's loads. Keeping to them leaves room for the measures that come later.

If that program is infeasible, only the measure's own upper bounds are required. If it is still infeasible,
their violation is penalised. The outlier budget is kept in every case.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.lp.integral.constraints import Interval, LoadConstraints
from metricwb.lp.integral.moves import InitialAssignment, PointMasses, PointMoves
from metricwb.lp.integral.programs import MANY_MOVES, TOLERANCE, LoadBounds, moves_of_one_measure
from metricwb.lp.program import Program
from metricwb.lp.solution import Solution

# All tuned.
_GAP_OF_FEW_MOVES, _GAP_OF_MANY_MOVES = 1e-4, 1e-3
_PROPAGATED_RATIO = 2.0  # A load binds the later measures only if it is within this factor of the LP's.
_MARGIN = 1 / 8  # In units: how far the preferred bounds are moved inwards if masses are unequal.
_TIGHT = 0.01  # In units: with less spare capacity than this, a feasible packing is not sought.
_OVERLOAD_PENALTY = 1e3  # As a multiple of the penalty outside the preferred bounds.


def relative_gap(moves: PointMoves) -> float:
    """Return the optimality gap at which branch and bound over these moves stops, as a share of the cost."""
    return _GAP_OF_MANY_MOVES if moves.size > MANY_MOVES else _GAP_OF_FEW_MOVES


def relaxed_loads(relaxation: Solution) -> Floats:
    """Return the LP's loads, of shape (m, k). With spare mass these are the weights, which bound them."""
    if relaxation.loads is not None:
        return relaxation.loads
    return np.tile(relaxation.weights, (len(relaxation.measure_costs), 1))


@dataclass(frozen=True, eq=False)
class SequentialRounding:
    """One pass over the measures. ``relaxation`` is the optimum of the LP, in which points may be split."""

    program: Program
    constraints: LoadConstraints
    relaxation: Solution
    masses: PointMasses
    start: InitialAssignment

    @cached_property
    def expects_overload(self) -> NDArray[np.bool_]:
        """For each measure, whether to minimise the violation of its upper bounds from the start.

        With unequal masses, keeping them is bin packing. Among many moves that is not tried if there is
        hardly any spare capacity, or if one point fits neither into an atom nor into the outlier budget.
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
            chosen.append(self._round_measure(j, *self._bounds(j, central, implied)))
            loads = self.start.loads_after(self.start.moves.only(chosen[-1]))[j, : self.program.atoms]
            binds = (loads <= _PROPAGATED_RATIO * relaxed[j]) & (relaxed[j] <= _PROPAGATED_RATIO * loads)
            known = Interval(np.where(binds, loads, 0.0), np.where(binds, loads, np.inf))
            implied = constraints.given_loads(implied, j, known)
        return self.start.moves.only(np.concatenate(chosen))

    def _bounds(self, j: int, central: Floats, implied: Interval) -> tuple[Interval, Interval]:
        """Return the preferred and the required bounds of measure j."""
        constraints = self.constraints
        own = Interval(constraints.lower, constraints.upper[j])
        if constraints.has_spare:
            # Loads within the LP's weights need no more spare mass, whatever the other measures do.
            weights = self.relaxation.weights if constraints.is_coupled else own.upper
            own = Interval(np.zeros(len(weights)), weights)
        if constraints.has_spare or not constraints.is_coupled:
            return own, own
        # Where the earlier measures conflict, the implied bounds cross, and the value lies between them.
        values = np.clip(central, np.minimum(*implied), np.maximum(*implied))
        lower, upper = constraints.load_bounds(constraints.with_common_fixed(values), j)
        if not self.masses.is_uniform.all():
            # Unequal masses cannot meet a bound exactly, so the later measures need some room.
            margin = np.minimum(_MARGIN * self.masses.heaviest[j], (upper - lower) / 4)
            lower, upper = lower + margin, upper - margin
        required = constraints.load_bounds(implied, j)
        return (
            Interval(np.maximum(lower, own.lower), upper),
            Interval(np.maximum(required.lower, own.lower), required.upper),
        )

    def _round_measure(self, j: int, preferred: Interval, required: Interval) -> Ints:
        """Return the positions, among all candidate moves, of those that measure j makes."""
        first, end = self.start.moves.measure.searchsorted([j, j + 1]).tolist()
        moves = self.start.moves.only(slice(first, end))
        if not moves.size:
            return np.empty(0, np.int64)
        unit = self.masses.heaviest[j]
        is_uniform = bool(self.masses.is_uniform[j])
        # This exceeds what a typical move saves: twice the range of the potentials, plus a reduced cost.
        positive = moves.reduced_cost[moves.reduced_cost > 0]
        penalty = 2 * np.ptp(self.relaxation.potentials[j, :-1])
        penalty += np.median(positive) if len(positive) else 1.0

        attempts = self._attempts(j, required, _OVERLOAD_PENALTY * penalty)
        gap = relative_gap(moves) * self.relaxation.measure_costs[j]
        if not is_uniform and (preferred.upper - preferred.lower < unit).any():
            # Meeting narrow bounds is a subset-sum problem. Stop within a tenth of a unit for each atom.
            gap = max(gap, penalty * unit * self.program.atoms / 10)
        if self.expects_overload[j]:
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
        # No program gave a solution. Moving every point that is left out to an atom keeps the budget.
        left_out = np.flatnonzero(moves.source == self.program.atoms)
        return np.asarray(first + left_out[np.unique(moves.point[left_out], return_index=True)[1]])

    def _attempts(self, j: int, required: Interval, overload_penalty: float) -> list[list[LoadBounds]]:
        """Return the bounds of the three programs to try, from the strictest."""
        constraints = self.constraints
        zeros = np.zeros(self.program.atoms)
        # A load whose own bounds coincide can seldom be met, so there only the capacity is insisted on.
        upper = np.where(
            constraints.upper[j] > constraints.lower, constraints.upper[j], constraints.capacity[j]
        )
        own = self._in_units(j, Interval(zeros, upper))
        budget_only = self._in_units(j, Interval(zeros, zeros + np.inf))

        strictest = self._in_units(j, Interval(required.lower, np.minimum(required.upper, upper)))
        if self.masses.is_uniform[j]:
            strictest = strictest.rounded_inwards()
            can_be_met = strictest.lower <= strictest.upper
        else:
            can_be_met = strictest.lower < strictest.upper
        strictest = LoadBounds(
            np.where(can_be_met, strictest.lower, own.lower), np.where(can_be_met, strictest.upper, own.upper)
        )
        return [[strictest], [own], [budget_only, own._replace(penalty=overload_penalty)]]

    def _in_units(self, j: int, bounds: Interval) -> LoadBounds:
        """Convert bounds on the atoms' loads, and add the budget of the outlier target if there is one."""
        lower = np.append(bounds.lower, 0.0)[: self.program.targets]
        upper = np.append(bounds.upper, self.program.outliers[0])[: self.program.targets]
        return LoadBounds(lower / self.masses.heaviest[j], upper / self.masses.heaviest[j])
