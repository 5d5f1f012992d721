"""A curved space, seen through the tangent vectors at each atom."""

import math
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, joined
from metricwb.base.compiled import kernel
from metricwb.base.wording import abridged
from metricwb.errors import PluginError
from metricwb.geometry.base import Chart
from metricwb.geometry.frames import orthonormal_frame
from metricwb.geometry.line_search import LineSearchGeometry
from metricwb.geometry.own_centres import as_atom
from metricwb.geometry.sparse_plan import SparsePlan, fold_over
from metricwb.lp.arcs import Arcs

# All tuned.
_ON_THE_ATOM = 1e-4  # A point within this share of its cell's mean distance counts as lying on the atom.
_ROUGH_STEPS, _MOST_STEPS = 2, 200
_SETTLED = 1e-9  # A step that saves a smaller share of the cost is the last.


class TangentGeometry(LineSearchGeometry):
    """For a metric with ``log`` and ``exp``. Vectors may be in any basis: lengths come from ``pairwise``."""

    has_centres = True

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.steps_to_centres = self.power == 2 and not self.has_own_centre
        self._shape: tuple[int, ...] | None = None

    def check(self, points: Points) -> None:
        base, apart = points[:1], self.distances(points, points[:1])[:, 0]
        vectors = self.logs(points, base)
        # The distance of the base from itself is rounding.
        far = np.flatnonzero(apart > max(_ON_THE_ATOM * apart.max(), apart[0] / _ON_THE_ATOM))
        missed = [self.distances(points[[i]], self.exp(vectors[i], base)).item() / apart[i] for i in far]
        # A point opposite the base has no one vector, and an approximate exp still shows the way.
        if len(far) > 1 and min(missed) > 0.5:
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
        first, zeros = np.arange(len(points) + 1, dtype=np.uint32), np.zeros(len(points), np.uint32)
        bounds, factor, flow = (
            np.array([0, len(points)]),
            np.ones((1, 2)),
            np.array(weights, dtype=np.float64),
        )
        for _ in range(_ROUGH_STEPS if roughly else _MOST_STEPS):
            cost = self.costs(atom, points)[0]
            block = SparsePlan(points, zeros.astype(np.int64), bounds, Arcs(first, zeros, cost), flow, factor)
            atom, saving = self.step(atom, fold_over([block]), 0, 1)
            if saving <= _SETTLED * (flow @ cost):
                break
        return atom

    def chart(self, points: Points, weights: Floats) -> Chart | None:
        """Offer the logarithm at the mean, in an orthonormal frame, if the curvature is never positive.

        In such a space a triangle is no wider than a flat one with the same two sides and the same angle
        between them (the comparison theorem of Cartan, Alexandrov and Toponogov). So
        ``|log(x) - log(y)| <= distance(x, y)`` for all points, at any base.
        """
        own = super().chart(points, weights)
        if own is not None or not getattr(self.metric, "nonpositive_curvature", False):
            return own
        squared = TangentGeometry(self.metric, 2.0, self.name)
        base = squared.centre(points[weights > 0], weights[weights > 0], roughly=True)
        lengths = self.distances(points, base)[:, 0]
        frame = orthonormal_frame(self.logs(points, base), lengths, lambda vector: self._length(vector, base))
        return None if frame is None else lambda some: self.logs(some, base) @ frame

    def _pulls(self, atoms: Points, block: SparsePlan) -> Floats:
        """Sum what :meth:`_directions` reads. A point's weight is ``mass * distance**(power - 2)``."""
        cells, ends = block.cells, block.cells.starts.tolist()
        weights, resting, squares = cells.mass, np.zeros(len(cells.mass)), cells.cost ** (2 / self.power)
        if self.power != 2:
            apart = np.sqrt(squares)
            mean = cells.totals(cells.mass * apart) / np.maximum(cells.totals(cells.mass), 1e-300)
            is_away = apart > _ON_THE_ATOM * mean[cells.atoms()]
            weights = cells.mass * np.divide(cells.cost, squares, out=np.zeros(len(apart)), where=is_away)
            resting = cells.mass * ~is_away
        vectors = np.empty((len(weights), *self._vector_shape(atoms)))
        with np.errstate(all="ignore"):
            for s in np.flatnonzero(np.diff(cells.starts)).tolist():
                own = slice(ends[s], ends[s + 1])
                vectors[own] = self._log(cells.points[own], atoms[s])
        flat = vectors.reshape(len(vectors), math.prod(vectors.shape[1:]))
        return _summed(cells.starts, cells.mass * cells.cost, resting, weights, squares, flat)

    def _directions(self, atoms: Points, sums: Floats) -> tuple[Floats, Floats]:
        """Take the steps of flat space: to the mean at power 2, else those of Weiszfeld, Vardi and Zhang.

        A step is taken to be as much longer than its numbers as the points' own vectors are. That only sizes
        the line search. Whether an atom should leave a point depends on the true length.
        """
        (_, resting, weight, squares, plain_squares), damping = sums[:, :5].T, max(self.power - 1, 1)
        steps = sums[:, 5:] / (damping * np.where(weight > 0, weight, 1.0))[:, None]
        lengths = np.sqrt((steps**2).sum(axis=1) * squares / np.where(plain_squares > 0, plain_squares, 1.0))
        if self.power > 1:
            return steps, self.power * damping * weight * lengths**2
        for s in np.flatnonzero(resting).tolist():
            lengths[s] = self._length(steps[s], atoms[s : s + 1])
        force = weight * lengths
        share = np.maximum(0.0, 1 - resting / np.where(force > 0, force, 1.0))
        return share[:, None] * steps, share**2 * force * lengths

    def _placed(self, atoms: Points, chosen: Ints, steps: Floats) -> Points:
        moved = joined([self.exp(step, atoms[s : s + 1]) for s, step in zip(chosen, steps, strict=True)])
        placed = atoms.astype(np.result_type(atoms, moved))
        placed[chosen] = moved
        return placed

    def _paid(self, atoms: Points, chosen: Ints, block: SparsePlan) -> Floats:
        cells = block.cells
        return cells.totals(
            cells.mass * self._cell_costs(atoms, chosen, cells.points.__getitem__, cells.starts)
        )

    def _length(self, vector: Floats, base: Points) -> float:
        return float(self.distances(base, self.exp(vector, base))[0, 0]) if vector.any() else 0.0

    def _vector_shape(self, bases: Points) -> tuple[int, ...]:
        if self._shape is None:
            with np.errstate(all="ignore"):
                self._shape = self._log(bases[:1], bases[0]).shape[1:]
        return self._shape

    def _log(self, points: Points, base: Any) -> Floats:
        vectors = np.asarray(self.metric.log(points, base), dtype=np.float64)
        if vectors.shape[:1] != (len(points),) or self._shape not in (None, vectors.shape[1:]):
            raise PluginError(
                f"log of metric {self.name!r} returned shape {vectors.shape} for {len(points)} points; "
                "log(points, base) must return one vector for each point, and all of one shape"
            )
        return vectors

    def logs(self, points: Points, base: Points) -> Floats:
        """Return flat vectors. One that is undefined, as formulas often make it at the base itself, is 0."""
        with np.errstate(all="ignore"):
            vectors = self._log(points, base[0]).reshape(len(points), -1)
        return np.where(np.isfinite(vectors).all(axis=1, keepdims=True), vectors, 0.0)

    def exp(self, vector: Floats, base: Points) -> Points:
        """Return where a flat vector leads. That, like ``base``, is an array of one point."""
        if not vector.any():
            return base
        answer = self.metric.exp(vector.reshape(self._vector_shape(base)), base[0])
        if (atom := as_atom(answer, base)) is None:
            raise PluginError(
                f"exp of metric {self.name!r} returned {abridged(answer)}; "
                f"exp(vector, base) must return one finite point of shape {base.shape[1:]}"
            )
        return atom


@kernel
def _summed(
    starts: Ints, paid: Floats, resting: Floats, weights: Floats, squares: Floats, vectors: Floats
) -> Floats:
    """Sum over each cell: two plain values, then with the weights: 1, two squared lengths, and the vector."""
    sums = np.zeros((len(starts) - 1, 5 + vectors.shape[1]))
    for s in range(len(sums)):
        for i in range(starts[s], starts[s + 1]):
            plain_square = 0.0
            for c in range(vectors.shape[1]):
                plain_square += vectors[i, c] * vectors[i, c]
            sums[s, 0] += paid[i]
            sums[s, 1] += resting[i]
            sums[s, 2] += weights[i]
            if plain_square < np.inf:  # Else the vector is undefined.
                sums[s, 3] += weights[i] * squares[i]
                sums[s, 4] += weights[i] * plain_square
                for c in range(vectors.shape[1]):
                    sums[s, 5 + c] += weights[i] * vectors[i, c]
    return sums
