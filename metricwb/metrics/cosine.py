"""The distance between directions, for embeddings."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.errors import InputError
from metricwb.geometry.euclidean import SphereGeometry
from metricwb.geometry.norms import check_coordinates, squared_distances
from metricwb.metrics.minkowski import Euclidean

_ULPS = 8  # Needed for correctness: scaling leaves a row within this many rounding errors of length 1.
_CHUNK_CELLS = 1 << 20  # Tuned: the coordinates that are scaled at a time, in float64.
_MOST_STEPS = 50  # Tuned: the Weiszfeld steps towards a centre, after which SciPy takes over.
_HEAVIEST = 8  # Tuned: so many of the heaviest points are tried as the centre.


@dataclass(frozen=True)
class Cosine:
    """The straight-line distance between rows that are scaled to length 1: ``sqrt(2 * (1 - cos))``.

    One minus the cosine breaks the triangle inequality, but this chord is a true metric. At the default
    ``power=2`` the cost is exactly twice one minus the cosine, and a centre is the mean scaled to length 1,
    as in spherical k-means. Atoms, and the points in a result, have length 1.

    References:
        Dhillon and Modha (2001), Concept decompositions for large sparse text data using clustering.

    Example:
        >>> import metricwb as mwb
        >>> round(mwb.transport([[5, 0]], [[0, 2]], metric="cosine").cost, 9)
        2.0
    """

    name: ClassVar[str] = "cosine"
    euclidean: ClassVar[bool] = True
    on_sphere: ClassVar[bool] = True

    def check_points(self, points: Points) -> Points:
        """Return the rows scaled to length 1. Those that have that length stay as they are, bit for bit."""
        points = check_coordinates(points)
        if points.shape[1] == 1:
            raise InputError(
                "row 0 has one coordinate, but 'cosine' compares vectors; give a vector in each row"
            )
        scaled = points
        step = max(1, _CHUNK_CELLS // points.shape[1])
        for low in range(0, len(points), step):
            rows = points[low : low + step].astype(np.float64)
            largest = np.maximum(rows.max(axis=1), -rows.min(axis=1))
            if not largest.all():
                raise InputError(
                    f"row {low + largest.argmin()} is all zeros, so it has no direction; drop it"
                )
            done = _has_unit_length(rows)
            if done.all():
                continue
            rows /= np.where(done, 1.0, largest)[:, None]  # Or the squares of tiny rows would underflow.
            rows /= np.where(done, 1.0, np.linalg.norm(rows, axis=1))[:, None]
            scaled = points.copy() if scaled is points else scaled
            scaled[low : low + step] = rows
        return scaled

    def sample_points(self, count: int, rng: np.random.Generator) -> Points:
        """Return random directions, for ``check_metric``."""
        return rng.normal(size=(count, 3))

    def pairwise(self, x: Points, y: Points) -> Floats:
        """Return the chord between the direction of each row of ``x`` and that of each row of ``y``."""
        return Euclidean().pairwise(self.check_points(np.asarray(x)), self.check_points(np.asarray(y)))

    def centre(self, points: Points, weights: Floats, power: float) -> Points:
        """Return the direction that minimises ``sum(weights * distance**power)``, given rows of length 1.

        For a power other than 2, points spread over much of the sphere can have several local minima.
        """
        rows = np.asarray(points)
        weights = np.asarray(weights, dtype=np.float64) / np.sum(weights)
        mean = _direction(np.einsum("i,ij->j", weights, rows), rows[weights.argmax()])
        if power == 2:
            return mean
        rows = rows.astype(np.float64, copy=False)
        sphere = SphereGeometry(self, float(power), self.name)
        centre = _local_minimum(sphere, rows, weights, mean)
        # At a low power the minimum often lies on a point, which descent only approaches.
        nearest = squared_distances(centre[None], rows)[0].argmin()
        candidates = rows[np.r_[nearest, np.argsort(-weights)[:_HEAVIEST]]]
        costs = sphere.costs(candidates, rows) @ weights
        if sphere.costs(centre[None], rows)[0] @ weights < costs.min():
            return centre
        return _local_minimum(sphere, rows, weights, candidates[costs.argmin()])


def _has_unit_length(rows: Floats) -> Points:
    """Say which rows have length 1 to the precision of their numbers, which may have been float32 before."""
    error = np.abs(np.linalg.norm(rows, axis=1) - 1)
    done = error <= _ULPS * np.finfo(np.float64).eps
    near = np.flatnonzero(~done & (error <= _ULPS * np.finfo(np.float32).eps))
    done[near] = (rows[near].astype(np.float32) == rows[near]).all(axis=1)
    return np.asarray(done)


def _direction(vector: Floats, otherwise: Points) -> Floats:
    length = np.linalg.norm(vector)
    return np.asarray(vector / length if length > 0 else otherwise, dtype=np.float64)


def _local_minimum(sphere: SphereGeometry, rows: Floats, weights: Floats, start: Floats) -> Floats:
    """Take the geometry's steps from a direction, and finish with L-BFGS-B if they do not converge.

    The answer costs no more than the start.
    """

    def cost_and_gradient(vector: Floats) -> tuple[float, Floats]:
        """Those of the cost of ``vector / |vector|``, over the cost of the start."""
        length = np.linalg.norm(vector)
        direction = vector / length
        squares = squared_distances(direction[None], rows)[0]
        factors = np.power(squares, sphere.power / 2 - 1, out=np.zeros(len(rows)), where=squares > 0)
        factors *= weights / start_cost
        gradient = sphere.power * factors @ (direction - rows)
        return float(factors @ squares), (gradient - (gradient @ direction) * direction) / length

    start_cost = sphere.costs(start[None], rows)[0] @ weights
    if start_cost == 0:
        return start
    (centre,), has_converged = sphere.iterated_steps(rows, weights, start[None], _MOST_STEPS)
    if cost_and_gradient(centre)[0] > 1:  # On the sphere a step need not descend.
        centre, has_converged = start, False
    if has_converged:
        return np.asarray(centre)
    from scipy.optimize import minimize

    found = minimize(cost_and_gradient, centre, jac=True, method="L-BFGS-B", tol=1e-12)
    return np.asarray(_direction(found.x, centre) if found.fun < cost_and_gradient(centre)[0] else centre)
