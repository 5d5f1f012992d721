"""The geometry of a Riemannian manifold: Riemannian gradient descent towards Fréchet means and medians.

It is chosen for a metric with ``log(points, base)``, the tangent vectors at ``base`` that lead to the points,
and ``exp(vector, base)``, the point to which one leads. With the flows fixed, an atom s whose points ``x[i]``
send it the masses ``w[i]`` should minimise ``F(s) = sum_i w[i] * d(x[i], s)**power``. Its step is that of
Euclidean space, taken in the tangent space at s (Karcher's iteration at power 2; Weiszfeld's at power 1, as
in Fletcher, Venkatasubramanian and Joshi, 2009)::

    v[i] = w[i] * d(x[i], s) ** (power - 2)       V = sum_i v[i]       R = sum_i v[i] * log(x[i], s)
    s <- exp(t * R / V, s)

R is minus the Riemannian gradient of F over ``power``. Unless ``power`` is 2, the sums leave out the points
that coincide with s, whose total mass is C. The kernel ``weiszfeld_step`` gives t: ``max(0, 1 - C / |R|)`` at
power 1, then 1 up to power 2, and ``1 / (power - 1)`` above. Under negative curvature that can overshoot, so
the base class, ``LineSearchGeometry``, shortens the step until F falls, or else leaves the atom in place. So
every step descends. A centre is the metric's own ``centre`` if it has one, and else the limit of such steps.

Tangent vectors are arrays of one shape, which are flattened here to rows of length q. Their basis need not be
orthonormal, so the true length ``|u|`` of a vector is known only as ``d(s, exp(u, s))``. To spare those
calls, ``|R|`` is estimated as the Euclidean length of its row, scaled by the root of::

    sum_i v[i] * d(x[i], s)**2  /  sum_i v[i] * (Euclidean length of the row log(x[i], s))**2

That only affects the slope that the line search expects. Where t depends on ``|R|``, it is measured.

The flows of a block of points are a ``SparsePlan``. Its ``cells`` list the points, masses and unit costs by
atom: those of atom s are ``starts[s]:starts[s + 1]``. A single point or atom is passed as an array of one.
"""

import math
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, joined
from metricwb.base.compiled import kernel
from metricwb.base.wording import abridged
from metricwb.errors import PluginError
from metricwb.geometry.axioms import ROUNDING
from metricwb.geometry.base import NonexpansiveMap
from metricwb.geometry.euclidean import weiszfeld_step
from metricwb.geometry.line_search import LineSearchGeometry
from metricwb.geometry.own_centres import as_atom
from metricwb.geometry.sparse_plan import SparsePlan

# Tuned: a point coincides with its atom if it lies within this fraction of the mean distance in its cell.
_COINCIDES = 1e-4
_ROUGH_STEPS, _MOST_STEPS = 2, 200  # Tuned: the most steps towards a rough centre, and towards an exact one.
_MOST_DIMENSIONS = 256  # Tuned: an orthonormal frame of r dimensions takes r**2 / 2 calls of ``exp``.
_RANK_TOLERANCE = 1e-9  # Needed for correctness: smaller singular values, over the largest, are rounding.
_GRAM_ERROR = 1e-9  # Needed for correctness: the error of a measured squared length, over the largest.

# The sums of an atom are one row of 5 + q numbers: these five, and from ``_RESULTANT`` on, R.
_OBJECTIVE = 0  # F
_COINCIDENT = 1  # C
_WEIGHT = 2  # V
_TRUE_SQUARES = 3  # The numerator of the ratio above.
_ROW_SQUARES = 4  # Its denominator.
_RESULTANT = 5


class TangentGeometry(LineSearchGeometry):
    """A metric with ``log`` and ``exp``."""

    has_centres = True

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.steps_to_centres = self.power == 2 and not self.has_own_centre
        self._shape: tuple[int, ...] | None = None  # That of a tangent vector, once one has been seen.

    def check(self, points: Points) -> None:
        """Test that ``exp`` undoes ``log`` at the first point.

        The test is lenient, as an approximate ``exp`` serves for descent, and a point opposite the base has
        no unique vector. It fails only if every other point is missed by over half its distance.
        """
        base = points[:1]
        apart = self.distances(points, base)[:, 0]
        vectors = self.logs(points, base)
        # ``apart[0]``, the distance of the base from itself, shows the size of rounding errors.
        others = np.flatnonzero(apart > max(_COINCIDES * apart.max(), apart[0] / _COINCIDES))
        missed = [self.distances(points[[i]], self.exp(vectors[i], base)).item() / apart[i] for i in others]
        if len(others) > 1 and min(missed) > 0.5:
            raise PluginError(
                f"under metric {self.name!r}, exp(log(points, base)[i], base) is not near points[i]; "
                "mend them, and mind that the base is the second argument of both"
            )

    def centre(
        self, points: Points, weights: Floats, start: Points | None = None, *, roughly: bool = False
    ) -> Points:
        if self.has_own_centre:
            return super().centre(points, weights, start)
        atom = points[[np.argmax(weights)]] if start is None else start
        atom, _ = self.iterated_steps(points, weights, atom, _ROUGH_STEPS if roughly else _MOST_STEPS)
        return atom

    def chart(self, points: Points, weights: Floats) -> NonexpansiveMap | None:
        """Return a map to rows that lengthens no distance: the metric's own, or else a logarithm.

        If the metric declares ``nonpositive_curvature``, then ``|log(x) - log(y)| <= d(x, y)`` for all points
        and at any base (the comparison theorem for Hadamard manifolds). The base is taken near the mean of
        these points, where the two sides differ least, and vectors are written in an orthonormal frame.
        """
        own = super().chart(points, weights)
        if own is not None or not getattr(self.metric, "nonpositive_curvature", False):
            return own
        squared = TangentGeometry(self.metric, 2.0, self.name)
        base = squared.centre(points[weights > 0], weights[weights > 0], roughly=True)
        lengths = self.distances(points, base)[:, 0]
        frame = _orthonormal_frame(self.logs(points, base), lengths, lambda u: self._length(u, base))
        if frame is None:
            return None
        return lambda some: self.logs(some, base) @ frame

    # The parts of a step, as ``LineSearchGeometry`` asks for them.

    def _sums(self, atoms: Points, block: SparsePlan) -> Floats:
        cells = block.cells
        shape = self._vector_shape(atoms)
        vectors = np.empty((len(cells.mass), *shape))
        with np.errstate(all="ignore"):
            for s in range(len(atoms)):
                cell = cells.of(s)
                if cell.stop > cell.start:
                    vectors[cell] = self._checked_log(cells.points[cell], atoms[s])
        rows = vectors.reshape(len(vectors), math.prod(shape))
        return _sums(cells.starts, cells.mass, cells.cost, rows, float(self.power))

    def _directions(self, atoms: Points, sums: Floats) -> tuple[Floats, Floats]:
        lengths = _estimated_lengths(sums)
        if self.power == 1:
            for s in np.flatnonzero(sums[:, _COINCIDENT] * sums[:, _WEIGHT]).tolist():
                weight = sums[s, _WEIGHT]  # R itself may be too long for ``exp``, but R / V is not.
                lengths[s] = weight * self._length(sums[s, _RESULTANT:] / weight, atoms[s : s + 1])
        return _steps(sums, lengths, float(self.power))

    def _moved(self, atoms: Points, chosen: Ints, vectors: Floats) -> Points:
        ends = joined([self.exp(u, atoms[s : s + 1]) for s, u in zip(chosen.tolist(), vectors, strict=True)])
        moved = atoms.astype(np.result_type(atoms, ends))
        moved[chosen] = ends
        return moved

    def _objectives(self, atoms: Points, chosen: Ints, block: SparsePlan) -> Floats:
        cells = block.cells
        costs = self._cell_costs(atoms, chosen, cells.points.__getitem__, cells.starts)
        return cells.totals(cells.mass * costs)

    # Checked calls of the metric.

    def logs(self, points: Points, base: Points) -> Floats:
        """Return (points, q). A vector that is not finite, as formulas often give at the base, is 0."""
        with np.errstate(all="ignore"):
            vectors = self._checked_log(points, base[0]).reshape(len(points), -1)
        return np.where(np.isfinite(vectors).all(axis=1, keepdims=True), vectors, 0.0)

    def exp(self, vector: Floats, base: Points) -> Points:
        """Return the point to which a vector of shape (q,) leads."""
        if not vector.any():
            return base
        answer = self.metric.exp(vector.reshape(self._vector_shape(base)), base[0])
        atom = as_atom(answer, base)
        if atom is None:
            raise PluginError(
                f"exp of metric {self.name!r} returned {abridged(answer)}; "
                f"exp(vector, base) must return one finite point of shape {base.shape[1:]}"
            )
        return atom

    def _length(self, vector: Floats, base: Points) -> float:
        return float(self.distances(base, self.exp(vector, base))[0, 0]) if vector.any() else 0.0

    def _vector_shape(self, bases: Points) -> tuple[int, ...]:
        if self._shape is None:
            with np.errstate(all="ignore"):
                self._shape = self._checked_log(bases[:1], bases[0]).shape[1:]
        return self._shape

    def _checked_log(self, points: Points, base: Any) -> Floats:
        vectors = np.asarray(self.metric.log(points, base), dtype=np.float64)
        if vectors.shape[:1] != (len(points),) or self._shape not in (None, vectors.shape[1:]):
            raise PluginError(
                f"log of metric {self.name!r} returned shape {vectors.shape} for {len(points)} points; "
                "log(points, base) must return one vector for each point, and all of one shape"
            )
        return vectors


@kernel
def _sums(starts: Ints, mass: Floats, cost: Floats, vectors: Floats, power: float) -> Floats:
    """Return the (k, 5 + q) sums. A vector that is not finite counts as 0."""
    sums = np.zeros((len(starts) - 1, _RESULTANT + vectors.shape[1]))
    distance = np.empty(len(cost))
    for s in range(len(sums)):
        total_mass = 0.0
        total_distance = 0.0
        for i in range(starts[s], starts[s + 1]):
            distance[i] = np.sqrt(cost[i]) if power == 2 else cost[i] ** (1 / power)
            total_mass += mass[i]
            total_distance += mass[i] * distance[i]
        for i in range(starts[s], starts[s + 1]):
            sums[s, _OBJECTIVE] += mass[i] * cost[i]
            weight = mass[i]
            if power != 2:
                if distance[i] * total_mass <= _COINCIDES * total_distance:
                    sums[s, _COINCIDENT] += mass[i]
                    continue
                weight *= cost[i] / (distance[i] * distance[i])
            sums[s, _WEIGHT] += weight
            row_square = 0.0
            for c in range(vectors.shape[1]):
                row_square += vectors[i, c] * vectors[i, c]
            if row_square < np.inf:
                sums[s, _TRUE_SQUARES] += weight * distance[i] * distance[i]
                sums[s, _ROW_SQUARES] += weight * row_square
                for c in range(vectors.shape[1]):
                    sums[s, _RESULTANT + c] += weight * vectors[i, c]
    return sums


@kernel
def _estimated_lengths(sums: Floats) -> Floats:
    """Return (k,): the estimate of each ``|R|``."""
    lengths = np.zeros(len(sums))
    for s in range(len(sums)):
        if sums[s, _ROW_SQUARES] > 0:
            square = 0.0
            for c in range(_RESULTANT, sums.shape[1]):
                square += sums[s, c] * sums[s, c]
            lengths[s] = np.sqrt(square) * np.sqrt(sums[s, _TRUE_SQUARES] / sums[s, _ROW_SQUARES])
    return lengths


@kernel
def _steps(sums: Floats, lengths: Floats, power: float) -> tuple[Floats, Floats]:
    """Return the (k, q) vectors ``t * R / V``, and their slopes: minus the derivative of F along each."""
    steps = np.empty((len(sums), sums.shape[1] - _RESULTANT))
    slopes = np.empty(len(sums))
    for s in range(len(sums)):
        scale, slopes[s] = weiszfeld_step(lengths[s], sums[s, _WEIGHT], sums[s, _COINCIDENT], power)
        for c in range(steps.shape[1]):
            steps[s, c] = scale * sums[s, _RESULTANT + c]
    return steps, slopes


def _orthonormal_frame(
    vectors: Floats, lengths: Floats, length_of: Callable[[Floats], float]
) -> Floats | None:
    """Return a (q, r) matrix M for which ``|u @ M|`` is just below ``length_of(u)``, for u in a span.

    ``vectors`` (n, q) span those r dimensions, and have the true ``lengths`` (n,). An SVD gives a basis of
    the span. Its Gram matrix follows from measured lengths by the polarisation identity, and M from the
    eigenvectors of that. The answer is None if r is 0 or too large, or if M makes one of the vectors too long
    after all.
    """
    scales = np.abs(vectors).max(axis=0)
    scales[scales == 0] = 1.0
    _, singular_values, axes = np.linalg.svd(vectors / scales, full_matrices=False)
    rank = np.count_nonzero(singular_values > _RANK_TOLERANCE * singular_values[0])
    if not 0 < rank <= _MOST_DIMENSIONS:
        return None
    # With these sizes the basis vectors are about as long as the given ones, so ``exp`` is accurate for them.
    sizes = singular_values[:rank, None] / np.sqrt(len(vectors))
    basis = sizes * axes[:rank] * scales
    dual_basis = axes[:rank] / scales / sizes
    gram = np.diag([length_of(vector) ** 2 for vector in basis])
    for i, j in combinations(range(rank), 2):
        gram[i, j] = gram[j, i] = (length_of(basis[i] + basis[j]) ** 2 - gram[i, i] - gram[j, j]) / 2
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    # Lowering them by their possible error keeps the lengths, and so the lower bounds, on the safe side.
    eigenvalues = np.maximum(eigenvalues - rank * _GRAM_ERROR * eigenvalues[-1], 0.0)
    frame = dual_basis.T @ eigenvectors * np.sqrt(eigenvalues)
    is_short = np.linalg.norm(vectors @ frame, axis=1) <= lengths + ROUNDING * np.median(lengths)
    return frame if is_short.all() else None
