"""Displacement interpolation (McCann, 1997): points move along shortest paths towards one atom.

The points ``x`` are those of one measure that go to the atom ``y``. They move by the *amount* t in [0, 1]::

    without a centre:    x  ->  exp_y((1 - t) log_y x)         in a vector space:  x + t (y - x)
    with the centre c:   x  ->  R_m(R_c(x))                    in a vector space:  x + t (y - c)

``log_y x`` is the tangent vector at y that leads to x, and ``exp_y`` is its inverse. The second form moves
all points as their centre c moves, and so keeps their spread. ``R_p(x) = exp_p(-log_p x)`` is the geodesic
reflection in p, and m lies at the share t / 2 of the way from c to y. The two reflections make a
*transvection*. It takes c to the share t of the way to y in any space. It keeps all distances in a symmetric
space, such as a sphere, hyperbolic space, the rotations or the positive definite matrices, and nearly so in
others, where the points lie near c.

Arrays: ``points`` has any number of points on its first axis. ``atom`` and ``centre`` hold one point each.

A ``Geometry`` has a ``norm`` if distances are a p-norm of rows. Then either it ``fills_space``, so that every
row is a point, or the points lie on the unit sphere. It ``has_isometry`` if ``to_rows`` maps it to Euclidean
space and ``from_rows`` back.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from metricwb.base.arrays import Floats, Points, as_points
from metricwb.geometry.abilities import can
from metricwb.geometry.base import Geometry


def can_displace(geometry: Geometry) -> bool:
    """Tell whether the metric has coordinates in which shortest paths are known, or ``log`` and ``exp``."""
    return geometry.norm is not None or geometry.has_isometry or can(geometry.metric, "log", "exp")


def displaced(
    geometry: Geometry, points: Points, atom: Points, amount: float, centre: Points | None = None
) -> Points:
    """Return the moved points, by the first formula above, or by the second if there is a centre."""
    if geometry.fills_space:
        return _in_vector_space(points, atom, amount, centre)
    if geometry.has_isometry:
        centre_row = None if centre is None else geometry.to_rows(centre)
        rows = _in_vector_space(geometry.to_rows(points), geometry.to_rows(atom), amount, centre_row)
        return geometry.from_rows(rows)
    scaled: Callable[[Points, Points, float], Points] = _scaled_on_sphere
    if geometry.norm is None:
        scaled = partial(_scaled_by_log_and_exp, geometry)
    if centre is None:
        return scaled(points, atom, 1 - amount)
    midpoint = scaled(centre, atom, 1 - amount / 2)
    return scaled(scaled(points, centre, -1.0), midpoint, -1.0)


def _in_vector_space(points: Floats, atom: Floats, amount: float, centre: Floats | None) -> Floats:
    return points + amount * (atom - (points if centre is None else centre))


def _scaled_by_log_and_exp(geometry: Geometry, points: Points, base: Points, factor: float) -> Points:
    """Return ``exp_base(factor * log_base(x))`` for each point x."""
    # Many formulas for log give NaN at the base itself, where the vector is 0.
    vectors = factor * np.nan_to_num(np.asarray(geometry.metric.log(points, base[0]), dtype=np.float64))
    return as_points([geometry.metric.exp(vector, base[0]) for vector in vectors])


def _scaled_on_sphere(points: Points, base: Points, factor: float) -> Points:
    """The same for rows of length 1, along great circles. The point opposite the base stays where it is."""
    cosines = points @ base.T
    across = points - cosines * base
    sines = np.linalg.norm(across, axis=1, keepdims=True)
    angles = factor * np.arctan2(sines, cosines)
    directions = np.divide(across, sines, out=np.zeros(across.shape), where=sines > 0)
    return np.where(sines > 0, np.cos(angles) * base + np.sin(angles) * directions, points)
