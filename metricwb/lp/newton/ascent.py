"""Maximise the smoothed dual of the outlier LP by damped Newton steps, with epsilon-scaling.

``SmoothedDual`` (``dual.py``) is a concave, piecewise quadratic function of the potentials ``g``, of the
shape (m, targets). It splits each point over the targets whose reduced cost is within ``epsilon`` of the
least. Its gradient, over the measure's weight, is the *residual*: the loads, or the outlier budget, less the
mass that arrives. The *smoothing loss* is the amount by which it lies below the exact dual. A *split* is an
arc in use beyond a point's first.

A *stage* maximises at one epsilon. Its ``DualValue`` holds the mass that has ``arrived``, its derivative by
``g`` (``curvature``), and what would arrive if each point were split evenly over its arcs in use. The load
set computes each Newton step, damped so that each potential moves by at most about its trust-region radius,
and a backtracking line search follows. Between stages epsilon is divided by a factor, and a step predicts the
new maximum. The ascent ends when few splits are left, so that an exact LP on the points with several nearly
best targets is small. Points of one measure are *tied* if they have the same such targets at the same
differences in reduced cost, as duplicates do. That LP treats a *class* of tied points as one.

Newton's method is quick only while the gain in sight is of the order of the smoothing loss. Where it is much
larger, epsilon is raised again. Nothing here needs to converge for the final answer to be right: the
potentials are only a start for ``finish.py``.
"""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.base.compiled import kernel
from metricwb.lp.certificate import dual_value
from metricwb.lp.newton.dual import DualValue, SmoothedDual
from metricwb.lp.newton.ties import tied_classes
from metricwb.lp.start import Start
from metricwb.lp.tolerances import MASS_ROUNDING

_TINY = float(np.finfo(np.float64).tiny)
_RESOLUTION = 1e-13  # Needed for correctness: the least epsilon, as a fraction of the largest potential.
# All tuned. The changes of epsilon:
_MOST_STAGES = 100
_MOST_DIVISOR = 3.0  # The most by which epsilon is divided between stages.
_EXTRA_DIVISOR = 1.3  # The number of splits falls a little more slowly than epsilon.
_STALLED = 0.6  # If a stage keeps this fraction of the splits, they may be those of tied points.
_MOST_INCREASES = 8  # How often a run may raise epsilon after a step that went too far,
_INCREASE_RANGE = 2.0, 8.0  # and by what factors.
_FIRST_RESTART = 100.0  # The factor on epsilon if the first stage fails. It is squared at each failure.
# The line search:
_MOST_TRIALS = 30
_OVERSHOT = -0.3  # A step went too far if its slope ends below this multiple of its first slope,
_ENOUGH_GAIN = 0.1  # but is accepted if it gains this fraction of what the first slope predicts.
# The trust region:
_LEAST_RADIUS = 2.0  # In epsilons.
_PREDICTOR_RADIUS = 10.0  # In epsilons, for the step between stages.
_WIDENING = 3.0  # The factor on the radius of a potential
_LONG_MOVE = 0.3  # that moved by this fraction of its radius,
_MUCH_LEFT = 0.5  # and left this fraction of its residual.


class _Tolerance(NamedTuple):
    """A stage has converged when the step, in epsilons, or its slope, in smoothing losses, is this small."""

    step: float
    slope: float
    most_steps: int


_ROUGH = _Tolerance(step=0.5, slope=0.05, most_steps=25)
# A little mass that must cross between distant clusters has hardly any slope, but makes a plan infeasible.
_FEASIBLE = _Tolerance(step=0.05, slope=0.0, most_steps=80)


class Ascent:
    """The state of the ascent.

    Attributes:
        potentials: (m, targets) ``g``.
        value: The smoothed dual's sums at ``g``.
    """

    potentials: Floats
    value: DualValue

    def __init__(self, dual: SmoothedDual, start: Start) -> None:
        """The first epsilon is the estimated error of the first potentials."""
        self.dual = dual
        self.epsilon = start.error
        self._program = dual.program
        self._increases_left = 0
        self._radii: Floats = np.zeros(start.potentials.shape)
        # If the load set has bounds, the loads are variables that each Newton step sets. Otherwise, and
        # before the first step, they are the feasible loads nearest to the mass that arrives.
        self._loads_of_step: Floats | None = None
        self._move_to(start.potentials)

    @property
    def cost_estimate(self) -> float:
        """The exact dual value plus what the smoothed plan pays above the least reduced costs."""
        return self._bound + float(np.dot(self._program.measure_weights, self.value.margin_cost))

    def run(self, splits: float, *, until_feasible: bool = False) -> None:
        """Run stages until there are at most so many splits. Those of a class of tied points count once.

        With ``until_feasible``, each stage goes on until the smoothed plan nearly meets its marginals.
        """
        tolerance = _FEASIBLE if until_feasible else _ROUGH
        self._increases_left = _MOST_INCREASES
        before = np.inf
        for stage in range(_MOST_STAGES):
            if stage == 0:
                self._first_stage(tolerance)
            else:
                self._stage(tolerance)
            self._program.report(self._loss / max(abs(self._bound), self._loss, _TINY))
            now = self.value.splits.sum()
            if now <= splits or self.epsilon < _MOST_DIVISOR * _least_epsilon(self.potentials):
                return
            if now > _STALLED * before and self._distinct_splits() <= splits:
                return
            before = now
            self._divide_epsilon(min(_EXTRA_DIVISOR * now / splits, _MOST_DIVISOR))

    def _first_stage(self, tolerance: _Tolerance) -> None:
        """Raise epsilon ever faster, up to the largest cost, until a stage converges.

        The first epsilon comes from the costs of near atoms. Where mass must go to far ones, the potentials
        may have to move by any number of epsilons.
        """
        factor = _FIRST_RESTART
        while not self._stage(tolerance):
            largest = float(self._program.largest_costs.max())
            if self.epsilon >= largest:
                return
            self.epsilon = min(factor * self.epsilon, largest)
            factor *= factor
            self._move_to(self.potentials)

    def _stage(self, tolerance: _Tolerance) -> bool:
        """Take Newton steps. Tell whether they converged."""
        for _ in range(tolerance.most_steps):
            if np.abs(self._residual).max() <= MASS_ROUNDING and self._excess_of_loads() <= self._loss:
                return True
            radii = np.maximum(self._radii, _LEAST_RADIUS * self.epsilon)
            step = self._newton_step(self._loads, self._residual, self.value.curvature, radii)
            residual = self._residual
            slope = self._slope(step)
            if np.abs(step).max() <= tolerance.step * self.epsilon or slope <= tolerance.slope * self._loss:
                return True
            length, end_slope = self._line_search(step, slope)
            self._radii = _next_radii(radii, step, length, residual, self._residual)
            overshot = length < 1 or end_slope < _OVERSHOT * slope
            if overshot and self._increases_left > 0 and slope > 2 * self._loss:
                # The loss grows as epsilon squared. Raise it to about the slope.
                self._increases_left -= 1
                least, most = _INCREASE_RANGE
                self.epsilon *= max((slope / max(self._loss, slope / most**2)) ** 0.5, least)
                self._move_to(self.potentials)
        return False

    def _newton_step(self, loads: Floats, residual: Floats, curvature: Floats, radii: Floats) -> Floats:
        """Return the change of ``g``. If the loads are variables, adopt those of the step."""
        load_set = self._program.load_set
        step, new_loads = load_set.newton_step(self.potentials, loads, residual, curvature, radii)
        if load_set.has_bounds:
            self._loads_of_step = new_loads
            self._update_residual()
        return step

    def _excess_of_loads(self) -> float:
        """Return by how much the present loads' term in the dual exceeds that of the minimising loads."""
        return self._program.load_set.excess(self._loads, self.potentials)

    def _value_at_fixed_loads(self) -> float:
        """Return the smoothed dual with the present loads in place of the minimising ones."""
        return self._bound - self._loss + self._excess_of_loads()

    def _line_search(self, step: Floats, slope: float) -> tuple[float, float]:
        """Move along a step, not far past the maximum. Return the length taken, and the slope there."""
        origin = self.potentials
        first_value = self._value_at_fixed_loads()
        length = 1.0
        for _ in range(_MOST_TRIALS):
            self._move_to(origin + length * step)
            end_slope = self._slope(step)
            gain = self._value_at_fixed_loads() - first_value
            if end_slope >= _OVERSHOT * slope or gain > _ENOUGH_GAIN * length * slope:
                break
            crossing = (gain - length * end_slope) / (slope - end_slope)  # Where the two tangents meet.
            length = min(max(crossing, 0.1 * length), 0.9 * length)
        return length, end_slope

    def _slope(self, step: Floats) -> float:
        return float(np.dot(self._program.measure_weights, (step * self._residual).sum(axis=1)))

    def _distinct_splits(self) -> int:
        """Count the arcs within epsilon of their point's best, beyond the best, once for each tied class."""
        active = self.dual.active_set(self.potentials, np.full(self.potentials.shape, self.epsilon / 2))
        classes = tied_classes(active, self.potentials, self.epsilon)
        return len(classes.arcs.target) - len(classes.mass)

    def _divide_epsilon(self, divisor: float) -> None:
        """Lower epsilon, and take the Newton step that would be exact if every point kept its arcs.

        On fixed arcs, the flows differ from an even split in proportion to 1 / epsilon.
        """
        value = self.value
        arrived = value.arrived_if_even + (value.arrived - value.arrived_if_even) * divisor
        loads = self._loads_for(arrived)
        residual = self._program.marginal_residual(arrived, loads)
        radii = np.full(arrived.shape, _PREDICTOR_RADIUS * self.epsilon)
        step = self._newton_step(loads, residual, value.curvature * divisor, radii)
        self.epsilon /= divisor
        self._radii = self._radii / divisor
        self._move_to(self.potentials + step)

    def _move_to(self, potentials: Floats) -> None:
        """Evaluate the dual at these potentials. ``_bound`` is its value without smoothing."""
        self.potentials = potentials
        self.epsilon = float(max(self.epsilon, _least_epsilon(potentials)))
        self.value = self.dual.evaluate(potentials, self.epsilon)
        self._bound = dual_value(self._program, potentials, self.value.transform_sums)
        self._loss = float(np.dot(self._program.measure_weights, self.value.smoothing_loss))
        self._update_residual()

    def _update_residual(self) -> None:
        self._loads = self._loads_for(self.value.arrived)
        self._residual = self._program.marginal_residual(self.value.arrived, self._loads)

    def _loads_for(self, arrived: Floats) -> Floats:
        return self._program.load_set.nearest(arrived) if self._loads_of_step is None else self._loads_of_step


def _least_epsilon(potentials: Floats) -> float:
    """Return the least epsilon that is well above the rounding error of these potentials."""
    return _RESOLUTION * float(np.abs(potentials).max())


@kernel
def _next_radii(radii: Floats, step: Floats, length: float, before: Floats, after: Floats) -> Floats:
    """Adapt each potential's radius, given its residual before and after a step of this length.

    It shrinks if the residual changed its sign, and grows if a long move left most of the residual. With
    heavy tails, some potentials must move a thousand times as far as others may.
    """
    adapted = length * radii
    for j in range(len(radii)):
        for s in range(radii.shape[1]):
            size = abs(step[j, s])
            agreement = before[j, s] * after[j, s]
            if agreement < 0:
                adapted[j, s] = length * min(radii[j, s], size) / 2
            elif agreement > _MUCH_LEFT * before[j, s] ** 2 and size > _LONG_MOVE * radii[j, s]:
                adapted[j, s] *= _WIDENING
    return adapted
