"""The exact centre of weighted points under a p-norm: the Fermat-Weber problem and its generalisations.

Given rows ``x`` of shape (n, d), and weights ``w`` of shape (n,) that are scaled to sum to 1::

    minimise over s:   F(s) = sum_i w[i] * |x[i] - s|_p ** power            p >= 1,  power >= 1

F is convex. It has kinks at the points if ``power`` is 1, and along whole ridges if p is 1 or infinite.

- For ``p = power = 2`` the centre is the weighted mean.
- For ``p = power = 1`` it is the weighted median of each coordinate, which quickselect finds.
- For ``p = 1`` at a higher power, iteratively reweighted medians are tried first. They stop only with a
  proof that the gap is small.
- Every other case goes to BFGS with a line search for the weak Wolfe conditions, which converges in practice
  on convex functions with kinks (Lewis and Overton, 2013). The data are first shifted and scaled, so that
  its tolerances are relative.

SciPy's quasi-Newton methods do not serve here. Their line search asks for the strong Wolfe conditions, which
no step across a kink may meet, so they stop early if p is 1 or infinite. And the search asks for thousands of
centres of a few points each, for which a call into SciPy takes ten times as long as the kernel.
"""

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.compiled import kernel, subroutine
from metricwb.geometry import norms
from metricwb.geometry.norms import add_gradient, raised

# Tuned: the relative error in F that is accepted. The tight one applies while it is cheap to reach.
_TIGHT, _LOOSE = 1e-13, 1e-6

# Reweighted medians. All tuned.
_ROUNDS = 12  # After so many, BFGS takes over.
_FULL_ROUNDS = 2  # The first so many go all the way to the new median.
_BISECTIONS = 30  # The later ones search the way there, by so many bisections for each coordinate.
_MOST_FOR_TIGHT = 2000  # The tight tolerance applies up to this value of n * d.

# BFGS.
_MOST_ITERATIONS = 2000  # Tuned.
_MOST_TRIALS = 200  # Tuned: the lengths that one line search tries.
_CHEAP_WORK = 5e4  # Tuned: once so many coordinates have been read, the tolerance grows to the loose one.
_SMALL_SLOPES = 3  # Tuned: it stops when so many slopes in a row are within the tolerance.
_ARMIJO, _CURVATURE = 1e-4, 0.5  # The usual constants of the weak Wolfe conditions.
_NEAR = 1e-3  # Tuned: a kink within this distance of the answer, after scaling, is tried in its place.
_ROUNDING = 1e-15  # Needed for correctness: a relative difference that is within the rounding of a float64.
_GOLDEN = 0.6180339887498949  # Its multiples, modulo 1, are far from all round numbers.


def minkowski_centre(points: Points, weights: Floats, p: float, power: float) -> Floats:
    """Return the minimiser of F, in the shape of one of the points. Weights may be 0, but not all of them."""
    rows = np.reshape(points, (len(points), -1))
    weights = np.asarray(weights, dtype=np.float64) / np.sum(weights, dtype=np.float64)
    if not weights.all():
        rows, weights = rows[weights > 0], weights[weights > 0]
    if rows.shape[1] == 1:  # On a line all norms agree, so take the p that is easiest.
        p = 1.0 if power == 1 else 2.0
    centre = None
    if p == power == 2:
        centre = _mean(rows, weights)
    elif p == power == 1:
        centre = _median(rows, weights)
    elif p == 1:
        centre = _reweighted_median(rows, weights, power)
    if centre is None:
        centre = _by_bfgs(np.asarray(rows, dtype=np.float64), weights, float(p), float(power))
    return centre.reshape(np.shape(points)[1:])


def _mean(rows: Points, weights: Floats) -> Floats:
    # Summing offsets keeps a common shift from costing precision, and equal points give exactly that point.
    origin = rows[weights.argmax()].astype(np.float64)
    return np.asarray(origin + np.einsum("i,ij->j", weights, rows - origin))


def _median(rows: Points, weights: Floats) -> Floats:
    return _quickselect(np.array(rows.T, dtype=np.float64, order="C"), weights)


@kernel
def _quickselect(columns: Floats, weights: Floats) -> Floats:
    """Return (d,): the lower weighted median of each row of the (d, n) ``columns``, which is overwritten."""
    medians = np.empty(len(columns))
    masses = np.empty(len(weights))
    for c in range(len(columns)):
        values = columns[c]
        count = len(weights)  # The first so many values and masses are the remaining candidates.
        wanted = 0.0  # The median is the least candidate that has this much of their mass at or below it.
        for i in range(count):
            masses[i] = weights[i]
            wanted += weights[i] / 2
        state = 1
        while count:
            state = state * 48271 % 2147483647  # Lehmer's generator, so that sorted input is not slow.
            pivot = values[state % count]
            medians[c] = pivot
            below = up_to = 0.0
            for i in range(count):
                below += masses[i] * (values[i] < pivot)
                up_to += masses[i] * (values[i] <= pivot)
            if below < wanted <= up_to:
                break
            side = -1.0 if wanted <= below else 1.0
            if side > 0:
                wanted -= up_to
            remaining = 0
            for i in range(count):  # Move those on that side of the pivot to the front, without a branch.
                value = values[i]
                values[remaining] = value
                masses[remaining] = masses[i]
                remaining += side * value > side * pivot
            count = remaining
    return medians


def _reweighted_median(rows: Points, weights: Floats, power: float) -> Floats | None:
    """Return a centre for p = 1 whose F is proven within the tolerance of the least, or else None.

    Let ``r[i]`` be the distances from the present s. The tangent of ``r**power`` at ``r[i]`` lies below it,
    so F lies above a constant plus ``power * sum_i v[i] * |x[i] - y|_1``, with ``v = w * r**(power - 1)``,
    and touches that at s. The median under the weights v minimises this minorant. So what it gains there
    bounds the error of s. If the bound is too large, s moves towards that median.
    """
    tolerance = _LOOSE if rows.size > _MOST_FOR_TIGHT else _TIGHT
    columns = np.array(rows.T, dtype=np.float64, order="C")
    centre = _quickselect(columns.copy(), weights)
    for done in range(_ROUNDS):
        distances = np.abs(columns - centre[:, None]).sum(axis=0)
        if not distances.any():
            return centre
        reweighted = weights * (distances / distances.max()) ** (power - 1)
        median = _quickselect(columns.copy(), reweighted)
        gains = distances - np.abs(columns - median[:, None]).sum(axis=0)
        if power * np.sum(reweighted * gains) <= tolerance * np.sum(reweighted * distances):
            return centre
        if done < _FULL_ROUNDS:
            centre = median
        else:  # A coordinate whose optimum lies between two data values would alternate between them.
            _coordinate_descent(columns, weights, power, distances, centre, median)
    return None


@kernel
def _coordinate_descent(
    columns: Floats, weights: Floats, power: float, distances: Floats, centre: Floats, end: Floats
) -> None:
    """For p = 1, minimise F over each coordinate in turn, between ``centre[c]`` and ``end[c]``.

    It bisects on the sign of the derivative. ``centre`` and the points' ``distances`` from it are updated.
    """
    for c in range(len(centre)):
        values = columns[c]
        near, far = centre[c], end[c]
        if near == far:
            continue
        for i in range(len(values)):
            distances[i] -= abs(near - values[i])
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            derivative = 0.0
            for i in range(len(values)):
                offset = middle - values[i]
                derivative += np.copysign(weights[i] * raised(distances[i] + abs(offset), power - 1), offset)
            if (derivative < 0) == (near < far):  # F still falls towards ``far``.
                near = middle
            else:
                far = middle
        centre[c] = far if far == end[c] else near
        for i in range(len(values)):
            distances[i] += abs(centre[c] - values[i])


def _by_bfgs(rows: Floats, weights: Floats, p: float, power: float) -> Floats:
    """Shift the median or the mean to 0, scale the typical distance to 1, minimise, and map back."""
    origin = _median(rows, weights) if power < 2 else _mean(rows, weights)
    offsets = np.ascontiguousarray(rows - origin)
    unit = _typical_distance(norms.lengths(offsets, p), weights, power)
    if unit == 0:
        return origin
    offsets /= unit
    d = offsets.shape[1]
    # Data of round numbers have kinks at round places, where a subgradient may point uphill. Start off them.
    found: Floats = 1e-2 / d * (np.arange(1, d + 1) * _GOLDEN % 1 - 0.5)
    iterations = min(_MOST_ITERATIONS, 200 + 100 * d)
    _bfgs(offsets, weights, p, power, found, np.empty((iterations, 2, d)), np.zeros((4, d)))
    distances = norms.lengths(offsets - found, p)

    def is_no_worse(candidate: Floats) -> bool:
        # Differences are taken point by point, so that one huge term does not hide the rest.
        rises = norms.lengths(offsets - candidate, p) ** power - distances**power
        return bool(np.sum(weights * rises) <= _ROUNDING)

    # BFGS only approaches a minimum on a kink. That is usually the nearest point, or the origin.
    nearest = int(distances.argmin())
    if distances[nearest] < _NEAR and is_no_worse(offsets[nearest]):
        return np.array(rows[nearest])
    if np.abs(found).max() < _NEAR and is_no_worse(np.zeros(d)):
        return origin
    return np.asarray(origin + unit * found)


def _typical_distance(distances: Floats, weights: Floats, power: float) -> float:
    """Return the median positive distance below power 2, and else the power mean of order ``power - 1``."""
    largest = float(distances.max())
    if largest == 0:
        return 0.0
    if power < 2:
        return float(_median(distances[distances > 0, None], weights[distances > 0])[0])
    return largest * float(np.sum(weights * (distances / largest) ** (power - 1)) ** (1 / (power - 1)))


@kernel
def _bfgs(
    points: Floats, weights: Floats, p: float, power: float, here: Floats, history: Floats, scratch: Floats
) -> None:
    """Move ``here``, of shape (d,), to the minimiser of F.

    ``history`` (iterations, 2, d) gets each iteration's change of place and of gradient; none is dropped.
    ``scratch`` is (4, d). The line search doubles the length until it has a bracket, and then bisects.
    """
    gradient, direction, trial, trial_gradient = scratch[0], scratch[1], scratch[2], scratch[3]
    value, gradient_scale = _evaluate(points, weights, p, power, here, gradient)
    initial_inverse = len(here) ** (1 - 2 / p) / gradient_scale  # Makes the first step about 1 long at most.
    small_slopes = 0
    work = 0.0
    for iteration in range(len(history)):
        _two_loop_recursion(history[:iteration], initial_inverse, gradient, direction)
        slope = _dot(gradient, direction)
        # Many points make many shallow kinks. Resolving the last of them is slow, and gains next to nothing.
        tolerance = min(_LOOSE, _TIGHT * (1 + work / _CHEAP_WORK) ** 4)
        small_slopes = small_slopes + 1 if -slope <= tolerance * gradient_scale else 0
        if small_slopes >= _SMALL_SLOPES or not slope < 0:
            return
        low, high = 0.0, np.inf
        length = 1.0
        trial_value = value
        is_accepted = False
        for _ in range(_MOST_TRIALS):
            for c in range(len(here)):
                trial[c] = here[c] + length * direction[c]
            trial_value, gradient_scale = _evaluate(points, weights, p, power, trial, trial_gradient)
            work += points.size
            trial_slope = _dot(trial_gradient, direction)
            # By convexity a slope that is still negative proves descent, even where one far point has
            # left the difference of the values without a significant digit.
            has_descended = trial_slope <= 0 or trial_value - value < _ARMIJO * length * slope
            if not (has_descended and trial_value < np.inf):
                high = length
            elif trial_slope < _CURVATURE * slope:
                low = length
            else:
                is_accepted = True
                break
            length = 2 * length if high == np.inf else (low + high) / 2
            if high - low < _ROUNDING * length:
                break
        if not is_accepted:
            return
        value = trial_value
        for c in range(len(here)):
            history[iteration, 0, c] = length * direction[c]
            history[iteration, 1, c] = trial_gradient[c] - gradient[c]
            here[c] = trial[c]
            gradient[c] = trial_gradient[c]


@subroutine
def _two_loop_recursion(history: Floats, initial_inverse: float, gradient: Floats, out: Floats) -> None:
    """Write ``-H @ gradient``. H is ``initial_inverse`` times the identity, after all the BFGS updates."""
    alphas = np.empty(len(history))
    for c in range(len(out)):
        out[c] = -gradient[c]
    for past in range(len(history) - 1, -1, -1):
        move, change = history[past, 0], history[past, 1]
        alphas[past] = _dot(move, out) / _dot(move, change)
        for c in range(len(out)):
            out[c] -= alphas[past] * change[c]
    for c in range(len(out)):
        out[c] *= initial_inverse
    for past in range(len(history)):
        move, change = history[past, 0], history[past, 1]
        correction = alphas[past] - _dot(change, out) / _dot(move, change)
        for c in range(len(out)):
            out[c] += correction * move[c]


@subroutine
def _evaluate(
    points: Floats, weights: Floats, p: float, power: float, at: Floats, gradient: Floats
) -> tuple[float, float]:
    """Write a subgradient of F. Return F, and the size that the gradient would have if nothing cancelled."""
    offset = np.empty(len(at))
    value = gradient_scale = 0.0
    for c in range(len(at)):
        gradient[c] = 0.0
    for i in range(len(points)):
        for c in range(len(at)):
            offset[c] = at[c] - points[i, c]
        term, derivative = add_gradient(offset, weights[i], p, power, gradient)
        value += term
        gradient_scale += derivative
    return value, gradient_scale


@subroutine
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for c in range(len(a)):
        total += a[c] * b[c]
    return total
