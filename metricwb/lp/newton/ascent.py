"""Climb the smoothed dual by damped Newton steps, and cool it until the active set is small."""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.certificate import dual_value
from metricwb.lp.newton.dual import Dual
from metricwb.lp.newton.smoothing import Sums
from metricwb.lp.newton.ties import find_ties
from metricwb.lp.tolerances import MASS_ROUNDING

_TINY = float(np.finfo(np.float64).tiny)
_RESOLUTION = 1e-13  # A limit of correctness: the least temperature, as a share of the largest potential.
# All tuned.
_COOLING = 3.0  # The most by which one stage divides the temperature.
_EXTRA_COOLING = 1.3  # Splits fall a little more slowly than the temperature.
_STALLED = 0.6  # If a stage keeps this share of its splits, they may be exact ties.
_MOST_HEATINGS, _HEATING_RANGE = 8, (2.0, 8.0)
_FIRST_REHEATING = 100.0
_MOST_STAGES = 100
_MOST_TRIALS = 30  # Of a line search.
_OVERSHOT = -0.3  # A step went too far if its slope ends below this share of the first.
_ENOUGH_GAIN = 0.1  # A step that gains this share of what its slope promised is taken all the same.
_FELL_SHORT, _WENT_FAR, _WIDENING = 0.5, 0.3, 3.0  # Tuned: shares of the residual and the radius; a factor.
_LEAST_RADIUS, _COOLING_RADIUS = 2.0, 10.0  # In temperatures.


class _Goal(NamedTuple):
    """A stage ends when a step, in temperatures, or its gain, as a share of the softening, is this small."""

    step: float
    gain: float
    patience: int


_ROUGH = _Goal(step=0.5, gain=0.05, patience=25)
# A little mass that must cross a wide gap promises next to no gain until its potential has travelled.
_FEASIBLE = _Goal(step=0.05, gain=0.0, patience=80)


class Ascent:
    """Potentials on their way to the optimum, and the temperature that smooths the dual for them.

    Attributes:
        loads: Those that the last step aimed at. For free weights, the mean of the measures' masses.
        bound: A lower bound on the cost.
    """

    def __init__(self, dual: Dual, potentials: Floats, temperature: float) -> None:
        self.dual = dual
        self.temperature = temperature
        self._heatings = 0
        self._radii = np.zeros(potentials.shape)
        self._aim: Floats | None = None
        self.loads: Floats
        self._move_to(potentials)

    @property
    def estimate(self) -> float:
        """The cost of the smoothed plan, which is closer to the optimum than the bound is."""
        return self.bound + float(np.dot(self.dual.program.measure_weights, self.sums.excess))

    def expected_splits(self, sizes: Ints) -> Floats:
        """Forecast the split arcs of a program of these sizes, of which this one is a sample."""
        return np.asarray(self.sums.splits * (sizes / self.dual.program.sizes)[:, None])

    def cool(self, splits: float, *, feasible: bool = False) -> None:
        """Climb and cool until there are at most this many split arcs, not counting exact ties.

        With ``feasible``, each stage goes on until the smoothed plan as good as meets its marginals.
        """
        self._heatings, before, goal = _MOST_HEATINGS, np.inf, _FEASIBLE if feasible else _ROUGH
        for stage in range(_MOST_STAGES):
            (self._climb if stage else self._climb_from_afar)(goal)
            self.dual.program.report(self._softening / max(abs(self.bound), self._softening, _TINY))
            now = self.sums.splits.sum()
            if now <= splits or self.temperature < _COOLING * _resolution(self.potentials):
                return
            if now > _STALLED * before and self._distinct_splits() <= splits:
                return
            before = now
            self._cool_by(min(_EXTRA_COOLING * now / splits, _COOLING))

    def _climb_from_afar(self, goal: _Goal) -> None:
        """Climb, and heat ever faster until the top is reached.

        The first temperature is a guess from the margins between near atoms. Where mass must cross to far
        ones, the potentials may have any number of such temperatures to travel.
        """
        factor = _FIRST_REHEATING
        while not self._climb(goal):
            if self.temperature >= (hottest := float(self.dual.program.largest_costs.max())):
                return
            self.temperature, factor = min(factor * self.temperature, hottest), factor * factor
            self._move_to(self.potentials)

    def _climb(self, goal: _Goal) -> bool:
        """Take Newton steps at this temperature. Tell whether they reached the goal."""
        for _ in range(goal.patience):
            if np.abs(self._residual).max() <= MASS_ROUNDING and self._excess() <= self._softening:
                return True
            radii = np.maximum(self._radii, _LEAST_RADIUS * self.temperature)
            step = self._step(self._residual, self.sums.curvature, radii, self.loads)
            residual = self._residual
            size, slope = float(np.abs(step).max()), self._slope(step)
            if size <= goal.step * self.temperature or slope <= goal.gain * self._softening:
                return True
            length, end_slope = self._search(step, slope)
            self._radii = next_radii(radii, step, length, residual, self._residual)
            overshot = length < 1 or end_slope < _OVERSHOT * slope
            # Newton is quick only while the gain in sight is of the order of the softening.
            if overshot and self._heatings and slope > 2 * self._softening:
                self._heatings -= 1
                least, most = _HEATING_RANGE
                self.temperature *= max((slope / max(self._softening, slope / most**2)) ** 0.5, least)
                self._move_to(self.potentials)
        return False

    def _step(self, residual: Floats, curvature: Floats, radii: Floats, loads: Floats) -> Floats:
        program = self.dual.program
        step, aim = program.load_set.newton_step(self.potentials, loads, residual, curvature, radii)
        if program.load_set.has_bounds:
            self._aim = self.loads = aim
            self._residual = program.marginal_residual(self.sums.mass, aim)
        return step

    def _excess(self) -> float:
        """Return what the present loads pay for the potentials above the cheapest that are permitted."""
        return self.dual.program.load_set.excess(self.loads, self.potentials)

    def _smoothed_value(self) -> float:
        """Return the smoothed dual at fixed loads. Along a step the true one gains at least as much."""
        return self.bound - self._softening + self._excess()

    def _search(self, step: Floats, slope: float) -> tuple[float, float]:
        """Move along a step, not far past the top. Return the share taken, and the slope there."""
        origin, value, length = self.potentials, self._smoothed_value(), 1.0
        for _ in range(_MOST_TRIALS):
            self._move_to(origin + length * step)
            end_slope, gain = self._slope(step), self._smoothed_value() - value
            if end_slope >= _OVERSHOT * slope or gain > _ENOUGH_GAIN * length * slope:
                break
            crossing = (gain - length * end_slope) / (slope - end_slope)  # Where the two tangents meet.
            length = min(max(crossing, 0.1 * length), 0.9 * length)
        return length, end_slope

    def _slope(self, step: Floats) -> float:
        return float(np.dot(self.dual.program.measure_weights, (step * self._residual).sum(axis=1)))

    def _distinct_splits(self) -> int:
        shortlist = self.dual.shortlist(self.potentials, np.full(self.potentials.shape, self.temperature / 2))
        leaders = find_ties(shortlist, self.potentials, self.temperature).leaders
        return int((np.diff(shortlist.first)[leaders] - 1).sum())

    def _cool_by(self, factor: float) -> None:
        # While each point keeps its arcs, flows are linear in potentials over temperature.
        program, sums = self.dual.program, self.sums
        mass = sums.even_mass + (sums.mass - sums.even_mass) * factor
        loads = program.load_set.nearest(mass) if self._aim is None else self._aim
        radii = np.full(mass.shape, _COOLING_RADIUS * self.temperature)
        step = self._step(program.marginal_residual(mass, loads), sums.curvature * factor, radii, loads)
        self.temperature, self._radii = self.temperature / factor, self._radii / factor
        self._move_to(self.potentials + step)

    def _move_to(self, potentials: Floats) -> None:
        program = self.dual.program
        self.potentials: Floats = potentials
        self.temperature = float(max(self.temperature, _resolution(potentials)))
        self.sums: Sums = self.dual.sums(potentials, self.temperature)
        self.bound: float = dual_value(program, potentials, self.sums.priced)
        self._softening = float(np.dot(program.measure_weights, self.sums.softening))
        self.loads = program.load_set.nearest(self.sums.mass) if self._aim is None else self._aim
        self._residual = program.marginal_residual(self.sums.mass, self.loads)


def _resolution(potentials: Floats) -> float:
    """Return the least temperature that the rounding of these potentials leaves any meaning."""
    return _RESOLUTION * float(np.abs(potentials).max())


@kernel
def next_radii(radii: Floats, step: Floats, taken: float, before: Floats, after: Floats) -> Floats:
    """Widen the radius of a potential that went far and fell short; narrow it for one that overshot.

    With heavy tails, some potentials must travel a thousand times as far as others can bear.
    """
    adapted = taken * radii
    for j in range(len(radii)):
        for s in range(radii.shape[1]):
            size, agreement = abs(step[j, s]), before[j, s] * after[j, s]
            if agreement < 0:
                adapted[j, s] = taken * min(radii[j, s], size) / 2
            elif agreement > _FELL_SHORT * before[j, s] ** 2 and size > _WENT_FAR * radii[j, s]:
                adapted[j, s] *= _WIDENING
    return adapted
