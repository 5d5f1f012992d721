"""A curved space, seen through the tangent vectors at each atom."""

from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, joined
from metricwb.base.wording import abridged
from metricwb.errors import PluginError
from metricwb.metrics.deliveries import Deliveries, fold_over
from metricwb.metrics.geometries.frames import orthonormal_frame
from metricwb.metrics.geometries.line_search import LineSearchGeometry
from metricwb.metrics.geometry import Chart
from metricwb.metrics.own_centres import as_atom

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
        far = np.flatnonzero(apart > _ON_THE_ATOM * apart.max())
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
            block = Deliveries(points, zeros.astype(np.int64), bounds, first, zeros, cost, flow, factor)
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

    def _pulls(self, atoms: Points, block: Deliveries) -> Floats:
        """Sum the cost, the weights ``mass * distance**(power - 2)``, the mass on the atom, and the logs."""
        cells, weights, resting = block.cells, block.cells.mass, np.zeros(len(atoms))
        if self.power != 2:
            apart = cells.cost ** (1 / self.power)
            mean = cells.totals(cells.mass * apart) / np.maximum(cells.totals(cells.mass), 1e-300)
            is_away = apart > _ON_THE_ATOM * mean[cells.atoms()]
            weights = cells.mass * np.power(apart, self.power - 2, out=np.zeros(len(apart)), where=is_away)
            resting = cells.totals(cells.mass * ~is_away)
        vectors = np.zeros((len(atoms), int(np.prod(self._vector_shape(atoms)))))
        totals, ends = cells.totals(weights), cells.starts.tolist()
        for s in np.flatnonzero(totals).tolist():
            own = slice(ends[s], ends[s + 1])
            vectors[s] = weights[own] @ self.logs(cells.points[own], atoms[s : s + 1])
        return np.column_stack([cells.totals(cells.mass * cells.cost), totals, resting, vectors])

    def _directions(self, atoms: Points, sums: Floats) -> tuple[Floats, Floats]:
        """Take the steps of flat space: to the mean at power 2, else those of Weiszfeld, Vardi and Zhang."""
        weight, resting, damping = sums[:, 1], sums[:, 2], max(self.power - 1, 1)
        steps = sums[:, 3:] / (damping * np.where(weight > 0, weight, 1.0))[:, None]
        lengths = np.array([self._length(step, atoms[s : s + 1]) for s, step in enumerate(steps)])
        force = self.power * damping * weight * lengths
        if self.power > 1:
            return steps, force * lengths
        share = np.maximum(0.0, 1 - resting / np.where(force > 0, force, 1.0))
        return share[:, None] * steps, share**2 * force * lengths

    def _placed(self, atoms: Points, chosen: Ints, steps: Floats) -> Points:
        moved = joined([self.exp(step, atoms[s : s + 1]) for s, step in zip(chosen, steps, strict=True)])
        placed = atoms.astype(np.result_type(atoms, moved))
        placed[chosen] = moved
        return placed

    def _paid(self, atoms: Points, chosen: Ints, block: Deliveries) -> Floats:
        cells = block.cells
        return cells.totals(cells.mass * self._cell_costs(atoms, cells.points, cells.starts, chosen))

    def _length(self, vector: Floats, base: Points) -> float:
        return float(self.distances(base, self.exp(vector, base))[0, 0]) if vector.any() else 0.0

    def _vector_shape(self, bases: Points) -> tuple[int, ...]:
        if self._shape is None:
            with np.errstate(all="ignore"):
                self._shape = np.shape(self.metric.log(bases[:1], bases[0]))[1:]
        return self._shape

    def logs(self, points: Points, base: Points) -> Floats:
        """Return flat vectors. One that is undefined, as formulas often make it at the base itself, is 0."""
        shape = (len(points), *self._vector_shape(base))
        with np.errstate(all="ignore"):
            vectors = np.asarray(self.metric.log(points, base[0]), dtype=np.float64)
        if vectors.shape != shape:
            raise PluginError(
                f"log of metric {self.name!r} returned shape {vectors.shape} for {len(points)} points; "
                "log(points, base) must return one vector for each point, and all of one shape"
            )
        vectors = vectors.reshape(len(points), -1)
        if np.isfinite(vectors.sum()):
            return vectors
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
