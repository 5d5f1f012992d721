"""What points pay an atom that lies somewhere in a box, under a Minkowski norm. There are two arguments.

By distance: each point pays at least its distance to the box. That suits large boxes.

By the centre: where an atom is optimal for what it takes, the gradients of those costs sum to 0. So each
cost may be replaced by its tangent at the atom, read at the centre of the box, and the error is of second
order in the size of the box. For squared Euclidean costs it is the squared length of the move.
"""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.base.compiled import kernel
from metricwb.bounds.bound_problem import BoundProblem
from metricwb.bounds.subproblem import ROUNDING
from metricwb.geometry.norms import raised

_ABOVE = 1 + 100 * ROUNDING  # A limit of correctness: it covers the rounding of a sum over the coordinates.


class NormedPoints(NamedTuple):
    """The points for compiled code: a row for each coordinate, and what multiplies each point's costs."""

    columns: Floats
    factor: Floats
    norm: float
    power: float
    unit: float

    @classmethod
    def of(cls, posed: BoundProblem) -> "NormedPoints":
        pool, cost = posed.pool, posed.problem.cost
        norm = cost.geometry.norm
        assert norm is not None
        columns = np.ascontiguousarray(pool.points.T, dtype=np.float64)
        return cls(columns, pool.factor / posed.unit, norm, float(cost.power), posed.unit)


@kernel
def gains_by_distance(normed: NormedPoints, values: Floats, low: Floats, high: Floats, gains: Floats) -> None:
    """Write each point's value less its cost for the nearest place in the box."""
    gains[:] = 0.0
    norm, power, factor = normed.norm, normed.power, normed.factor
    for axis in range(len(low)):
        column, bottom, top = normed.columns[axis], low[axis], high[axis]
        if norm == 2:
            for i in range(len(gains)):
                gains[i] += (column[i] - min(max(column[i], bottom), top)) ** 2
        elif norm == 1:
            for i in range(len(gains)):
                gains[i] += abs(column[i] - min(max(column[i], bottom), top))
        elif norm == np.inf:
            for i in range(len(gains)):
                gains[i] = max(gains[i], abs(column[i] - min(max(column[i], bottom), top)))
        else:
            for i in range(len(gains)):
                gains[i] += raised(abs(column[i] - min(max(column[i], bottom), top)), norm)
    exponent = power if norm == np.inf else power / norm
    if exponent == 1:
        for i in range(len(gains)):
            gains[i] = values[i] - factor[i] * gains[i]
    elif exponent == 0.5:
        for i in range(len(gains)):
            gains[i] = values[i] - factor[i] * np.sqrt(gains[i])
    else:
        for i in range(len(gains)):
            gains[i] = values[i] - factor[i] * raised(gains[i], exponent)


@kernel
def gains_by_centre(normed: NormedPoints, values: Floats, low: Floats, high: Floats, gains: Floats) -> None:
    """Write each point's value less its lowest tangent from the box. The norm must be 1 or 2."""
    gains[:] = 0.0
    power, factor, radius = normed.power, normed.factor, 0.0
    is_square = normed.norm == 2 and power == 2
    tangents = np.zeros(0 if is_square else len(gains))  # The least tangent of the distance itself.
    for axis in range(len(low)):
        column, bottom, top = normed.columns[axis], low[axis], high[axis]
        centre = (bottom + top) / 2
        radius += raised(max(top - centre, centre - bottom), normed.norm) * _ABOVE
        if normed.norm == 2:
            for i in range(len(gains)):
                gains[i] += (column[i] - centre) ** 2
        else:
            for i in range(len(gains)):
                length = abs(column[i] - centre)
                gains[i] += length
                tangents[i] += -length if (column[i] >= bottom) & (column[i] <= top) else length
    if is_square:
        for i in range(len(gains)):
            gains[i] = values[i] - factor[i] * (gains[i] - radius)
        return
    if normed.norm == 2:
        for i in range(len(gains)):
            distance = np.sqrt(gains[i])
            tangents[i] = np.sqrt(max(gains[i] - radius, 0.0)) if gains[i] > radius else -distance
            gains[i] = distance
        radius = np.sqrt(radius)
    if power != 1:  # As the atom recedes, the tangent of the power rises and then falls: try both ends.
        for i in range(len(gains)):
            near, far, tangent = max(gains[i] - radius, 0.0), gains[i] + radius, power * tangents[i]
            tangents[i] = min(
                raised(near, power - 1) * (tangent - (power - 1) * near * _ABOVE),
                raised(far, power - 1) * (tangent - (power - 1) * far * _ABOVE),
            )
    for i in range(len(gains)):
        gains[i] = values[i] - factor[i] * tangents[i]
