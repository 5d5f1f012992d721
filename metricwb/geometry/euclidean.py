"""The geometry of Euclidean space and of its unit sphere: Lloyd's and Weiszfeld's steps, in kernels.

It is chosen for a metric that declares ``euclidean``. Points are rows (n, d), and atoms rows (k, d). With the
flows fixed, an atom s whose points ``x[i]`` send it the masses ``w[i]`` should minimise
``F(s) = sum_i w[i] * |x[i] - s| ** power``. The step is that of iteratively reweighted least squares::

    v[i] = w[i] * |x[i] - s| ** (power - 2)       V = sum_i v[i]       R = sum_i v[i] * (x[i] - s)
    s <- s + t * R / V

R, the *resultant*, is minus the gradient of F over ``power``. Unless ``power`` is 2, the sums leave out the
points that coincide with s, whose total mass is called C.

- At power 2, t = 1, and the step ends on the weighted mean, which is the centre.
- Between 1 and 2, t = 1. As ``r ** (power / 2)`` is concave, ``power / 2 * sum_i v[i] * |x[i] - y|**2`` plus
  a constant lies above F(y) and touches it at s. The step minimises that, so it descends if C is 0.
- At power 1 this is Weiszfeld's step, with ``t = max(0, 1 - C / |R|)`` (Vardi and Zhang, 2000). It always
  descends, and is 0 just if s is a geometric median.
- Above 2, ``t = 1 / (power - 1)``. That is Newton's step with the Hessian at s replaced by an upper bound, a
  multiple of the identity. It does not have to descend; the search judges supports by their costs.

The *slope* of a step is minus the derivative of F along it. The reported saving is half of that, which is
exact at power 2. A step needs only V, R and C, so blocks of points are summed apart (by a ``Fold``), each
from the arcs and flows of its ``SparsePlan``. There ``w[i]`` is the flow times ``factor[measure, atom]``,
which for a feasible plan is the measure's weight. Distances are read from the arcs' costs, so those must be
current: ``refresh`` renews them after a move. Sums are of offsets ``x[i] - s``, which keeps them precise for
data far from the origin. With a ``StepHistory``, ``MOMENTUM`` times an atom's previous step is added if the
two make an acute angle (the heavy-ball method with restarts).
"""

from functools import partial
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, frozen
from metricwb.base.compiled import kernel, subroutine
from metricwb.geometry.base import LOOKUP_WORK, MOMENTUM, Geometry, MovedSupport, StepHistory
from metricwb.geometry.norms import compiled_form, squared_distances
from metricwb.geometry.sparse_plan import Fold, SparsePlan, added
from metricwb.lp.arcs import Arcs

# Tuned: rows of this length and more are *long*. Vector instructions then run along a row, not across points.
_LONG_ROWS = 48
_TILE = 8  # Tuned: the long rows that are compared with all atoms while they are in the processor's cache.
# Needed for correctness: in float32, squares of numbers between this and its inverse stay normal and finite.
_SAFE_IN_FLOAT32 = 1e12

# The sums of an atom are one row of d + 2 numbers: first R, and then these two columns.
_WEIGHT = -2  # V
_COINCIDENT = -1  # C


class EuclideanGeometry(Geometry):
    """Rows of numbers at straight-line distances. The metric's ``pairwise`` is not used for costs."""

    implies_axioms = True
    fills_space = True
    has_steps = True
    is_fast = True
    steps_are_ordered = False
    norm = 2.0

    def __init__(self, *arguments: Any, has_long_rows: bool = False) -> None:
        """With ``has_long_rows``, costs come from the kernel for long rows, in float32 if the points are."""
        super().__init__(*arguments)
        self.has_means = self.fills_space and self.power == 2
        self.steps_to_centres = self.has_means
        self._has_long_rows = has_long_rows

    def for_search(self, points: Points) -> Geometry:
        if points.shape[1] < _LONG_ROWS:
            return self
        return type(self)(self.metric, self.power, self.name, self.unreachable, has_long_rows=True)

    def prepared(self, points: Points) -> Points:
        return _search_form(points, sample=points)

    def work(self, points: Points) -> float:
        return LOOKUP_WORK + int(points.shape[1]) / 2

    def costs(self, atoms: Points, points: Points, out: Floats | None = None) -> Floats:
        if self._has_long_rows:
            rows = _search_form(points, sample=points[:4])
            out = np.empty((len(atoms), len(rows))) if out is None else out
            _long_row_costs(np.array(atoms, dtype=rows.dtype, order="C"), rows, self.power / 2, out)
            if np.isfinite(out.max(initial=0.0)):  # Otherwise float32 may have overflowed.
                return out
        squares = squared_distances(atoms, points, out)
        return squares if self.power == 2 else self._as_costs(squares, self.power / 2)

    def centre(
        self, points: Points, weights: Floats, start: Points | None = None, *, roughly: bool = False
    ) -> Points:
        if roughly and self.has_means:  # Quicker than asking the metric, and equal but for rounding.
            return np.asarray((weights / weights.sum())[None] @ points)
        return super().centre(points, weights, start, roughly=roughly)

    def refresh(self, atoms: Points, before: Points, block: SparsePlan) -> Floats:
        atoms = np.array(atoms, dtype=block.points.dtype, order="C")
        return _refresh(atoms, block.points, self.power / 2, block.bounds, block.arcs, block.flow)

    def step(
        self, atoms: Points, fold: Fold, fixed: int, threads: int, history: StepHistory | None = None
    ) -> MovedSupport:
        atoms = np.array(atoms, dtype=np.float64, order="C")
        sums = fold(partial(_block_sums, atoms, self.power), added)
        sums[:fixed] = 0.0
        steps, saving = _steps(sums, self.power)
        moved = self._moved(atoms, steps, saving, sums[:, _WEIGHT])
        if history is None or moved.saving <= history.least_saving:
            return moved
        steps = moved.support - atoms
        if history.previous is not None:
            is_acute = (steps * history.previous).sum(axis=1, keepdims=True) > 0
            steps += MOMENTUM * is_acute * history.previous
        history.previous = steps
        return MovedSupport(self._moved(atoms, steps, saving, sums[:, _WEIGHT]).support, moved.saving)

    def _moved(self, atoms: Floats, steps: Floats, saving: float, weights: Floats) -> MovedSupport:
        """Apply the steps. ``saving`` is their estimated saving, and ``weights`` holds each atom's V."""
        return MovedSupport(atoms + steps, saving)


class SphereGeometry(EuclideanGeometry):
    """Rows of length 1 at chordal distances, for a metric that also declares ``on_sphere``.

    After its step an atom is scaled back to length 1. At power 2 that gives the centre, as in spherical
    k-means. The saving is estimated as ``power / 2 * V * |new - old|**2``. A centre is no weighted mean here,
    so ``has_means`` and ``steps_to_centres`` are False, and callers ask the metric for exact centres.
    """

    fills_space = False

    def _moved(self, atoms: Floats, steps: Floats, saving: float, weights: Floats) -> MovedSupport:
        ends = atoms + steps
        lengths = np.linalg.norm(ends, axis=1, keepdims=True)
        has_moved = (lengths > 0) & (ends != atoms).any(axis=1, keepdims=True)
        moved = np.divide(ends, lengths, out=atoms.copy(), where=has_moved)
        return MovedSupport(moved, self.power / 2 * float(weights @ ((moved - atoms) ** 2).sum(axis=1)))


def _search_form(points: Points, sample: Points) -> Points:
    """Return read-only rows in float64. Long rows in float32 stay so, if ``sample`` is of a safe size.

    A few rows suffice as the sample for a caller that checks its result for overflow.
    """
    dtype: type = np.float64
    if points.dtype == np.float32 and points.shape[1] >= _LONG_ROWS and len(points) > 0:
        largest = max(sample.max(), -sample.min())
        if 1 / _SAFE_IN_FLOAT32 < largest < _SAFE_IN_FLOAT32:
            dtype = np.float32
    return frozen(np.ascontiguousarray(points, dtype=dtype))


def _block_sums(atoms: Floats, power: float, block: SparsePlan) -> Floats:
    points = compiled_form(block.points)
    return _sums(atoms, points, power, block.arcs, block.flow, block.owner, block.factor)


@kernel
def _sums(
    atoms: Floats, points: Points, power: float, arcs: Arcs, flow: Floats, owner: Ints, factor: Floats
) -> Floats:
    """Return (k, d + 2): each atom's R, V and C. The mass of an arc is ``flow * factor[measure, atom]``."""
    first, target, cost = arcs
    k, d = atoms.shape
    sums = np.zeros((k, d + 2))
    for i in range(np.uint64(len(points))):  # Unsigned indices spare Numba its test for negative ones.
        for e in range(first[i], first[i + np.uint64(1)]):
            s = target[e]
            if flow[e] > 0 and s < k:
                weight = flow[e] * factor[owner[i], s]
                if power != 2:
                    if cost[e] == 0:
                        sums[s, _COINCIDENT] += weight
                        continue
                    weight *= 1 / cost[e] if power == 1 else cost[e] ** (1 - 2 / power)
                for c in range(np.uint64(d)):
                    sums[s, c] += weight * (points[i, c] - atoms[s, c])
                sums[s, _WEIGHT] += weight
    return sums


@subroutine
def weiszfeld_step(length: float, weight: float, coincident: float, power: float) -> tuple[float, float]:
    """Given one atom's ``|R|``, V and C, return ``t / V``, by which R is to be multiplied, and the slope."""
    if not (weight > 0 and length > 0):
        return 0.0, 0.0
    if power == 1:
        t = max(0.0, 1 - coincident / length)
        return t / weight, t * t * length * (length / weight)
    t = 1 / max(power - 1, 1.0)
    return t / weight, power * t * length * (length / weight)


@kernel
def _steps(sums: Floats, power: float) -> tuple[Floats, float]:
    """Return the (k, d) steps, and half the sum of their slopes."""
    d = sums.shape[1] - 2
    steps = np.zeros((len(sums), d))
    saving = 0.0
    for s in range(len(sums)):
        square = 0.0
        for c in range(d):
            square += sums[s, c] * sums[s, c]
        scale, slope = weiszfeld_step(np.sqrt(square), sums[s, _WEIGHT], sums[s, _COINCIDENT], power)
        if scale > 0:
            for c in range(d):
                steps[s, c] = scale * sums[s, c]
            saving += slope / 2
    return steps, saving


@kernel
def _long_row_costs(atoms: Points, points: Points, exponent: float, costs: Floats) -> None:
    """Fill (k, n) ``costs`` with the squared distances, raised to ``exponent``.

    Each point is compared with four atoms s, t, u and v at once, so that it is loaded once for four sums.
    Where fewer than four are left, the last is repeated.
    """
    last = len(atoms) - 1
    for low in range(0, len(points), _TILE):
        for s in range(0, len(atoms), 4):
            t, u, v = min(s + 1, last), min(s + 2, last), min(s + 3, last)
            for i in range(low, min(low + _TILE, len(points))):
                to_s = to_t = to_u = to_v = points.dtype.type(0)
                for c in range(points.shape[1]):
                    x = points[i, c]
                    to_s += (x - atoms[s, c]) * (x - atoms[s, c])
                    to_t += (x - atoms[t, c]) * (x - atoms[t, c])
                    to_u += (x - atoms[u, c]) * (x - atoms[u, c])
                    to_v += (x - atoms[v, c]) * (x - atoms[v, c])
                costs[s, i], costs[t, i], costs[u, i], costs[v, i] = to_s, to_t, to_u, to_v
    if exponent != 1:
        for s in range(len(atoms)):
            for i in range(len(points)):
                costs[s, i] = _raised(costs[s, i], exponent)


@kernel
def _refresh(
    atoms: Points, points: Points, exponent: float, bounds: Ints, arcs: Arcs, flow: Floats
) -> Floats:
    """Overwrite the cost of each arc into an atom with its squared length, raised to ``exponent``.

    A point's arcs are taken four at a time (e, f, g, h), as in ``_long_row_costs``. Its arc to the outlier
    target, which is target k, comes first if there is one, and is skipped. ``bounds`` cuts the points into
    segments of one measure each.

    Returns:
        (2, segments, k) The sums of the flow times the rise in its cost, and of the flow.
    """
    first, target, cost = arcs
    sums = np.empty((2, len(bounds) - 1, len(atoms)))
    sums[:] = 0.0
    squares = np.empty(4)
    one = np.uint64(1)  # Adding a plain 1 would make an unsigned index signed.
    for segment in range(len(bounds) - 1):
        for i in range(np.uint64(bounds[segment]), np.uint64(bounds[segment + 1])):
            e = np.uint64(first[i])
            e += np.uint64(target[e] == len(atoms))
            last = first[i + one] - one
            while e <= last:
                f = min(e + one, last)
                g = min(f + one, last)
                h = min(g + one, last)
                s, t, u, v = target[e], target[f], target[g], target[h]
                to_s = to_t = to_u = to_v = points.dtype.type(0)
                for c in range(np.uint64(points.shape[1])):
                    x = points[i, c]
                    to_s += (x - atoms[s, c]) * (x - atoms[s, c])
                    to_t += (x - atoms[t, c]) * (x - atoms[t, c])
                    to_u += (x - atoms[u, c]) * (x - atoms[u, c])
                    to_v += (x - atoms[v, c]) * (x - atoms[v, c])
                squares[0], squares[1], squares[2], squares[3] = to_s, to_t, to_u, to_v
                for arc in range(e, h + one):
                    new = squares[arc - e] if exponent == 1 else _raised(squares[arc - e], exponent)
                    if flow[arc] > 0:
                        sums[0, segment, target[arc]] += flow[arc] * (new - cost[arc])
                        sums[1, segment, target[arc]] += flow[arc]
                    cost[arc] = new
                e = h + one
    return sums


@subroutine
def _raised(square: float, exponent: float) -> float:
    return np.sqrt(square) if exponent == 0.5 else square**exponent  # type: ignore[no-any-return]
