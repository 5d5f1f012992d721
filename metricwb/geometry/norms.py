"""Compiled Minkowski norms and weighted medians."""

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.base.compiled import kernel

_LEAST_TILE, _TILE = 16, 128  # Tuned: the rows that are handled side by side.


@kernel
def norm(vector: Floats, p: float) -> float:
    """Return the p-norm. No p is too large: entries are divided by the largest before they are raised."""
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


@kernel
def raised(base: float, exponent: float) -> float:
    """Return ``base**exponent``, many times faster for the exponents that people use."""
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


@kernel
def lengths(rows: Floats, p: float) -> Floats:
    """Return the norm of each row."""
    out = np.empty(len(rows))
    for i in range(len(rows)):
        out[i] = norm(rows[i], p)
    return out


@kernel
def distances(x: Floats, y: Floats, p: float) -> Floats:
    """Return the norm of the difference of each pair of rows."""
    if p in (1.0, np.inf) and len(x) > 1 and len(y) >= _LEAST_TILE:
        return _by_columns(x, y, p == 1)
    out = np.empty((len(x), len(y)))
    difference = np.empty(x.shape[1])
    for s in range(len(x)):
        for i in range(len(y)):
            for c in range(len(difference)):
                difference[c] = x[s, c] - y[i, c]
            out[s, i] = norm(difference, p)
    return out


@kernel
def _by_columns(x: Floats, y: Floats, is_sum: bool) -> Floats:
    """Add up the absolute differences, or take the largest, for many rows of ``y`` in one instruction."""
    out, columns = np.zeros((len(x), len(y))), np.empty((y.shape[1], _TILE))
    for low in range(0, len(y), _TILE):
        size = min(_TILE, len(y) - low)
        for i in range(size):
            for c in range(len(columns)):
                columns[c, i] = y[low + i, c]
        for s in range(len(x)):
            line = out[s, low : low + size]
            for c in range(len(columns)):
                column, place = columns[c], x[s, c]
                if is_sum:
                    for i in range(size):
                        line[i] += abs(place - column[i])
                else:
                    for i in range(size):
                        length = abs(place - column[i])
                        line[i] = length if length > line[i] else line[i]
    return out


@kernel
def medians(columns: Floats, weights: Floats) -> Floats:
    """Return a weighted median of each row of ``columns``, which is overwritten, by quickselect."""
    out = np.empty(len(columns))
    masses = np.empty(len(weights))
    for c in range(len(columns)):
        values, count, wanted, state = columns[c], len(weights), 0.0, 1
        for i in range(count):
            masses[i] = weights[i]
            wanted += weights[i] / 2
        while count:
            state = state * 48271 % 2147483647  # Scattered pivots, so that sorted input is not slow.
            pivot = out[c] = values[state % count]
            below = up_to = 0.0
            for i in range(count):
                below += masses[i] * (values[i] < pivot)
                up_to += masses[i] * (values[i] <= pivot)
            if below < wanted <= up_to:
                break
            side = -1.0 if wanted <= below else 1.0
            wanted -= up_to * (side > 0)
            left = 0
            for i in range(count):
                value = values[i]
                values[left], masses[left] = value, masses[i]
                left += side * value > side * pivot
            count = left
    return out
