"""BFGS for a weighted sum of powers of norms.

The sum is convex but has kinks: at the points for power 1, and along ridges for p = 1 and p = inf.
Weiszfeld's iteration crawls or stops there. BFGS with a line search that asks only for the weak Wolfe
conditions steps across kinks and learns them as high curvature, so one method serves every p and power.
"""

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.base.compiled import kernel
from metricwb.geometry.norms import norm, raised

# Tuned: the tolerance starts at the tightest, and loosens once _CHEAP_WORK coordinates have been read.
_TIGHTEST, _LOOSEST = 1e-13, 1e-6
_CHEAP_WORK = 5e4
_MOST_STEPS, _HALVINGS, _BISECTIONS = 2000, 200, 30  # Tuned.
_ARMIJO, _CURVATURE = 1e-4, 0.5  # The usual constants of the weak Wolfe conditions.
_ROUNDING = 1e-15  # A limit of correctness: a narrower bracket of step lengths holds no other float.
_GOLDEN = 0.6180339887498949


def descend(points: Floats, weights: Floats, p: float, power: float) -> Floats:
    """Return the minimiser for points that lie round the origin, at a typical distance of 1."""
    dimension = points.shape[1]
    # Round numbers put kinks at round places, where a subgradient need not point downhill. Start off them.
    here: Floats = 1e-2 / dimension * (np.arange(1, dimension + 1) * _GOLDEN % 1 - 0.5)
    steps = min(_MOST_STEPS, 200 + 100 * dimension)
    _minimise(points, weights, p, power, here, np.empty((steps, 2, dimension)), np.zeros((4, dimension)))
    return here


@kernel
def slide(
    columns: Floats, weights: Floats, power: float, lengths: Floats, here: Floats, goal: Floats
) -> None:
    """Move each coordinate of a Manhattan centre towards a goal while that helps. ``lengths`` follow."""
    for c in range(len(here)):
        values, near, far = columns[c], here[c], goal[c]
        if near == far:
            continue
        for i in range(len(values)):
            lengths[i] -= abs(near - values[i])
        for _ in range(_BISECTIONS):
            middle, slope = (near + far) / 2, 0.0
            for i in range(len(values)):
                offset = middle - values[i]
                slope += np.copysign(weights[i] * raised(lengths[i] + abs(offset), power - 1), offset)
            near, far = (middle, far) if (slope < 0) == (near < far) else (near, middle)
        here[c] = far if far == goal[c] else near
        for i in range(len(values)):
            lengths[i] += abs(here[c] - values[i])


@kernel
def _minimise(
    points: Floats, weights: Floats, p: float, power: float, here: Floats, history: Floats, work: Floats
) -> None:
    gradient, direction, trial, trial_gradient = work[0], work[1], work[2], work[3]
    value, pull = _evaluate(points, weights, p, power, here, gradient)
    first_step, quiet, spent = len(here) ** (1 - 2 / p) / pull, 0, 0.0
    for step in range(len(history)):
        _direction(history[:step], first_step, gradient, direction)
        slope = _dot(gradient, direction)
        # Many points make many shallow kinks. Settling the last of them is slow, and gains next to nothing.
        tolerance = min(_LOOSEST, _TIGHTEST * (1 + spent / _CHEAP_WORK) ** 4)
        quiet = quiet + 1 if -slope <= tolerance * pull else 0
        if quiet > 2 or not slope < 0:
            return
        low, high, length, trial_value, accepted = 0.0, np.inf, 1.0, value, False
        for _ in range(_HALVINGS):
            for c in range(len(here)):
                trial[c] = here[c] + length * direction[c]
            trial_value, pull = _evaluate(points, weights, p, power, trial, trial_gradient)
            spent += points.size
            trial_slope = _dot(trial_gradient, direction)
            # By convexity a slope that is still negative proves descent, even where one far point has
            # left the value itself without a significant digit.
            descended = trial_slope <= 0 or trial_value - value < _ARMIJO * length * slope
            if not (descended and trial_value < np.inf):
                high = length
            elif trial_slope < _CURVATURE * slope:
                low = length
            else:
                accepted = True
                break
            length = 2 * length if high == np.inf else (low + high) / 2
            if high - low < _ROUNDING * length:
                break
        if not accepted:
            return
        value = trial_value
        for c in range(len(here)):
            history[step, 0, c], history[step, 1, c] = length * direction[c], trial_gradient[c] - gradient[c]
            here[c], gradient[c] = trial[c], trial_gradient[c]


@kernel
def _direction(history: Floats, first_step: float, gradient: Floats, out: Floats) -> None:
    """Apply the inverse Hessian that the past moves and changes of gradient imply: the two-loop recursion."""
    shares = np.empty(len(history))
    for c in range(len(out)):
        out[c] = -gradient[c]
    for past in range(len(history) - 1, -1, -1):
        move, change = history[past, 0], history[past, 1]
        shares[past] = _dot(move, out) / _dot(move, change)
        for c in range(len(out)):
            out[c] -= shares[past] * change[c]
    for c in range(len(out)):
        out[c] *= first_step
    for past in range(len(history)):
        move, change = history[past, 0], history[past, 1]
        share = shares[past] - _dot(change, out) / _dot(move, change)
        for c in range(len(out)):
            out[c] += share * move[c]


@kernel
def _evaluate(
    points: Floats, weights: Floats, p: float, power: float, at: Floats, gradient: Floats
) -> tuple[float, float]:
    """Fill the gradient. Return the sum, and the size that the gradient would have if nothing cancelled."""
    offset = np.empty(len(at))
    value = pull = 0.0
    for c in range(len(at)):
        gradient[c] = 0.0
    for i in range(len(points)):
        for c in range(len(at)):
            offset[c] = at[c] - points[i, c]
        cost, force = add_gradient(offset, weights[i], p, power, gradient)
        value, pull = value + cost, pull + force
    return value, pull


@kernel
def add_gradient(
    offset: Floats, weight: float, p: float, power: float, gradient: Floats
) -> tuple[float, float]:
    """Add the gradient of ``weight * norm(offset)**power``. Return that cost, and its slope in the norm."""
    length = norm(offset, p)
    if length == 0:
        return 0.0, 0.0
    cost = weight * raised(length, power - 1)
    cost, force = cost * length, cost * power
    if p == 2:
        for c in range(len(offset)):
            gradient[c] += force / length * offset[c]
    elif p == 1:
        for c in range(len(offset)):
            gradient[c] += np.copysign(force, offset[c])
    elif p == np.inf:
        ties = 0
        for c in range(len(offset)):
            ties += abs(offset[c]) == length
        for c in range(len(offset)):
            gradient[c] += np.copysign(force / ties, offset[c]) * (abs(offset[c]) == length)
    else:
        for c in range(len(offset)):
            gradient[c] += np.copysign(force * raised(abs(offset[c]) / length, p - 1), offset[c])
    return cost, force


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for c in range(len(a)):
        total += a[c] * b[c]
    return total
