"""The distance between directions, for embeddings."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.errors import InputError
from metricwb.geometry.coordinates import check_coordinates
from metricwb.geometry.squared import squared_distances
from metricwb.metrics.minkowski import Euclidean

#: A limit of correctness: scaling leaves a row within this many rounding errors of length 1.
_ULPS = 8
_CHUNK_CELLS = 1 << 20  # Tuned: the coordinates that are scaled at a time, in float64.
# Tuned: the budgets of the search for a centre, and the gain below which it stops.
_STEPS, _HALVINGS, _RIVALS, _LEAST_GAIN = 200, 20, 8, 1e-10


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
            raise InputError("row 0 has one coordinate, but 'cosine' compares vectors; give one vector a row")
        scaled, step = points, max(1, _CHUNK_CELLS // points.shape[1])
        for low in range(0, len(points), step):
            rows = points[low : low + step].astype(np.float64)
            largest = np.maximum(rows.max(axis=1), -rows.min(axis=1))
            if not largest.all():
                raise InputError(
                    f"row {low + largest.argmin()} is all zeros, so it has no direction; drop it"
                )
            if (done := _has_unit_length(rows)).all():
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
        rows, shares = np.asarray(points), np.asarray(weights, dtype=np.float64) / np.sum(weights)
        mean = _direction(np.einsum("i,ij->j", shares, rows), rows[shares.argmax()])
        if power == 2:
            return mean
        rows = rows.astype(np.float64, copy=False)
        centre, cost = _descend(mean, rows, shares, power)
        # At a low power the minimum often lies on a point, which descent only approaches.
        nearest = squared_distances(centre[None], rows)[0].argmin()
        rivals = rows[np.r_[nearest, np.argsort(-shares)[:_RIVALS]]]
        costs = squared_distances(rivals, rows) ** (power / 2) @ shares
        return centre if cost < costs.min() else _descend(rivals[costs.argmin()], rows, shares, power)[0]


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


def _descend(centre: Floats, rows: Floats, shares: Floats, power: float) -> tuple[Floats, float]:
    """Take Weiszfeld's steps on the sphere, each halved until it lowers the cost."""
    squares = squared_distances(centre[None], rows)[0]
    cost = float(squares ** (power / 2) @ shares)
    for _ in range(_STEPS):
        pulls = shares * np.power(squares, power / 2 - 1, out=np.zeros(len(rows)), where=squares > 0)
        step = (_direction(pulls @ rows, centre) - centre) / max(1.0, power - 1)
        for _ in range(_HALVINGS):
            trial = _direction(centre + step, centre)
            squares = squared_distances(trial[None], rows)[0]
            if (trial_cost := float(squares ** (power / 2) @ shares)) < cost:
                break
            step /= 2
        else:
            break
        centre, cost, gain = trial, trial_cost, cost - trial_cost
        if gain <= _LEAST_GAIN * cost:
            break
    return centre, cost
