"""Points that are rows of numbers: their validation, and kernels for p-norms of their differences.

For ``1 <= p < inf`` the p-norm of a vector o is ``(sum_c |o[c]|**p) ** (1 / p)``, and for ``p = inf`` it is
``max_c |o[c]|``. Sets of points have the shape (n, d). The invariants are:

- Coordinates that pass ``check_coordinates`` are finite and below ``LARGEST`` in size, so no squared distance
  overflows.
- A distance is computed from the differences of coordinates, and never as ``|x|**2 + |y|**2 - 2 <x, y>``. So
  equal rows are at exactly 0, and a common offset of the data costs no precision. Sums are in float64.

Short rows leave no room for vector instructions along a row. So the kernels for tables transpose a *tile* of
``_TILE`` points, which stays in the processor's cache, and their inner loop runs across those points.
"""

import numpy as np

from metricwb.base.arrays import Floats, Points, frozen
from metricwb.base.compiled import kernel, subroutine
from metricwb.errors import InputError

LARGEST = 1e150  # Needed for correctness: its square, summed over any dimension in use, fits a float64.
_CHECKED_ROWS = 1 << 16  # Tuned: the rows that are validated at a time.
_TILE = 128  # Tuned: the points that are transposed at a time.
_FEWEST_FOR_TILES = 16  # Tuned: for fewer points, ``distances`` does not transpose.


def check_coordinates(points: Points) -> Points:
    """Return (n, d) finite float32 or float64, without a copy if possible. Shape (n,) is points on a line."""
    if points.dtype not in (np.float32, np.float64):
        points = _as_numbers(points)
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or points.shape[1] == 0:
        raise InputError(f"the points have shape {points.shape}; give a row of coordinates for each point")
    limit = min(LARGEST, float(np.finfo(points.dtype).max))
    for low in range(0, len(points), _CHECKED_ROWS):
        chunk = points[low : low + _CHECKED_ROWS]
        if not (-limit <= chunk.min() and chunk.max() <= limit):
            row, column = np.argwhere(~(np.abs(chunk) <= limit))[0]
            raise InputError(
                f"row {low + row} has the coordinate {chunk[row, column]} in column {column}; "
                f"coordinates must be finite and below {LARGEST:g}, so drop or repair the row"
            )
    return points


def _as_numbers(points: Points) -> Points:
    if points.dtype.kind in "biuf":
        return points.astype(np.float64)
    if points.dtype.kind != "O":
        raise InputError(
            f"row 0 is {points[:1].tolist()[0]!r}, not real coordinates; "
            "convert the points to numbers, or choose a metric that takes them"
        )
    rows = []
    for row, point in enumerate(points):
        try:
            rows.append(np.asarray(point, dtype=np.float64))
        except (TypeError, ValueError):
            raise InputError(f"row {row} is {point!r}, not real coordinates; drop or repair it") from None
        if rows[-1].shape != rows[0].shape:
            raise InputError(
                f"row {row} has {rows[-1].size} coordinates but row 0 has {rows[0].size}; "
                "give every point the same dimension"
            )
    return np.array(rows)


def compiled_form(points: Points) -> Points:
    """Return read-only contiguous rows of float32 or float64, so that a kernel is compiled at most twice."""
    dtype = np.float32 if points.dtype == np.float32 else np.float64
    return frozen(np.ascontiguousarray(points, dtype=dtype))


def squared_distances(atoms: Points, points: Points, out: Floats | None = None) -> Floats:
    """Return the (atoms, points) table of squared Euclidean distances, in ``out`` if that is given."""
    if atoms.shape[1:] != points.shape[1:] or atoms.ndim != 2:
        raise ValueError(f"cannot compare coordinates of shapes {atoms.shape} and {points.shape}")
    out = np.empty((len(atoms), len(points))) if out is None else out
    _squared_distances(frozen(np.ascontiguousarray(atoms, dtype=np.float64)), compiled_form(points), out)
    return out


@kernel
def _squared_distances(atoms: Floats, points: Points, out: Floats) -> None:
    count, dimension = points.shape
    padded = (dimension + 3) // 4 * 4  # Padding with zeros lets the loop take four coordinates at a time.
    tile = np.zeros((padded, _TILE))
    atom = np.zeros(padded)
    total = np.zeros(_TILE)
    for low in range(0, count, _TILE):
        rows = points[low : low + _TILE]
        for i in range(len(rows)):
            for c in range(dimension):
                tile[c, i] = rows[i, c]
        for s in range(len(atoms)):
            for c in range(dimension):
                atom[c] = atoms[s, c]
            for i in range(_TILE):
                total[i] = 0.0
            for c in range(0, padded, 4):
                a0, a1, a2, a3 = atom[c], atom[c + 1], atom[c + 2], atom[c + 3]
                for i in range(_TILE):
                    d0, d1 = tile[c, i] - a0, tile[c + 1, i] - a1
                    d2, d3 = tile[c + 2, i] - a2, tile[c + 3, i] - a3
                    total[i] += d0 * d0 + d1 * d1 + d2 * d2 + d3 * d3
            row = out[s, low : low + _TILE]
            for i in range(len(row)):
                row[i] = total[i]


@kernel
def norm(vector: Floats, p: float) -> float:
    """Return the p-norm. Entries are divided by the largest before they are raised, so no p overflows."""
    total = 0.0
    if p == 1:
        for c in range(len(vector)):
            total += abs(vector[c])
        return total
    if p == 2:
        for c in range(len(vector)):
            total += vector[c] * vector[c]
        return float(np.sqrt(total))
    largest = 0.0
    for c in range(len(vector)):
        largest = max(largest, abs(vector[c]))
    if p == np.inf or largest == 0:
        return largest
    for c in range(len(vector)):
        total += raised(abs(vector[c]) / largest, p)
    return float(largest * total ** (1 / p))


@subroutine
def raised(base: float, exponent: float) -> float:
    """Return ``base**exponent``, many times faster for the usual exponents."""
    if exponent == 0:
        return 1.0
    if exponent == 0.5:
        return float(np.sqrt(base))
    if exponent == 1:
        return base
    if exponent == 1.5:
        return float(base * np.sqrt(base))
    if exponent == 2:
        return base * base
    if exponent == 3:
        return base * base * base
    if exponent == 4:
        return base * base * base * base
    return float(base**exponent)


@subroutine
def lengths(rows: Floats, p: float) -> Floats:
    """Return the norm of each row."""
    out = np.empty(len(rows))
    for i in range(len(rows)):
        out[i] = norm(rows[i], p)
    return out


@kernel
def distances(x: Floats, y: Floats, p: float) -> Floats:
    """Return the (len(x), len(y)) table of the p-norms of differences."""
    if p in (1.0, np.inf) and len(x) > 1 and len(y) >= _FEWEST_FOR_TILES:
        return _tiled_distances(x, y, p == 1)
    out = np.empty((len(x), len(y)))
    difference = np.empty(x.shape[1])
    for s in range(len(x)):
        for i in range(len(y)):
            for c in range(len(difference)):
                difference[c] = x[s, c] - y[i, c]
            out[s, i] = norm(difference, p)
    return out


@subroutine
def _tiled_distances(x: Floats, y: Floats, is_sum: bool) -> Floats:
    """Return that table for p = 1 if ``is_sum``, and otherwise for p = inf, by tiles of ``y``."""
    out = np.zeros((len(x), len(y)))
    columns = np.empty((y.shape[1], _TILE))
    for low in range(0, len(y), _TILE):
        size = min(_TILE, len(y) - low)
        for i in range(size):
            for c in range(len(columns)):
                columns[c, i] = y[low + i, c]
        for s in range(len(x)):
            line = out[s, low : low + size]
            for c in range(len(columns)):
                column = columns[c]
                place = x[s, c]
                if is_sum:
                    for i in range(size):
                        line[i] += abs(place - column[i])
                else:
                    for i in range(size):
                        length = abs(place - column[i])
                        line[i] = length if length > line[i] else line[i]
    return out


@subroutine
def add_gradient(
    offset: Floats, weight: float, p: float, power: float, gradient: Floats
) -> tuple[float, float]:
    """Add a subgradient of ``weight * r**power``, where r is the p-norm of ``offset``, to ``gradient``.

    At the offset 0 it is 0. For ``p = inf`` it is shared equally among the largest coordinates.

    Returns:
        The value ``weight * r**power``, and its derivative with respect to r. Both are 0 at the offset 0.
    """
    length = norm(offset, p)
    if length == 0:
        return 0.0, 0.0
    per_length = weight * raised(length, power - 1)
    derivative = per_length * power
    if p == 2:
        for c in range(len(offset)):
            gradient[c] += derivative / length * offset[c]
    elif p == 1:
        for c in range(len(offset)):
            gradient[c] += np.copysign(derivative, offset[c])
    elif p == np.inf:
        ties = 0
        for c in range(len(offset)):
            ties += abs(offset[c]) == length
        for c in range(len(offset)):
            gradient[c] += np.copysign(derivative / ties, offset[c]) if abs(offset[c]) == length else 0.0
    else:
        for c in range(len(offset)):
            gradient[c] += np.copysign(derivative * raised(abs(offset[c]) / length, p - 1), offset[c])
    return per_length * length, derivative
