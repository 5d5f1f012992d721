"""Compiled dynamic time warping of one series against several at a time.

Each cell of a warping table waits for its neighbour, so one table cannot use vector instructions. The tables
of ``LANES`` series are therefore interleaved: step ``j`` of lane ``l`` stands at ``j * LANES + l``.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

LANES = 16  # Tuned.
_STEP = np.uint64(LANES)  # Unsigned indices spare a test for negative ones, which stops vectorising.
_OWN, _OTHER = 1, 2  # The series that advanced alone on the way into a cell. 0 stands for both.


def _compiled(function: Function) -> Function:
    # No value is NaN, which lets a minimum be one instruction.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"nnan", "nsz"}}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder can hold the cache.
        return cast(Function, numba.njit(**options)(function))


@_compiled
def _interleaved(values: Floats, starts: Ints, lengths: Ints) -> Floats:
    """Return the steps of at most ``LANES`` series, with a row for each channel."""
    longest = 0
    for length in lengths:
        longest = max(longest, length)
    tile = np.zeros((values.shape[1], longest * LANES))
    for lane in range(len(starts)):
        for j in range(lengths[lane]):
            for c in range(values.shape[1]):
                tile[c, j * LANES + lane] = values[starts[lane] + j, c]
    return tile


@_compiled
def _warp(own: Floats, tile: Floats, lengths: Ints, band: int, out: Floats, ways: NDArray[np.int8]) -> None:
    """Write each lane's least sum of squares to ``out``, and the way into each cell if ``ways`` has rows.

    The band is Sakoe and Chiba's, widened on one side by the difference in length.
    """
    count, longest, shortest = len(own), tile.shape[1] // LANES, tile.shape[1] // LANES
    for length in lengths:
        shortest = min(shortest, length)
    above, row = np.full(tile.shape[1] + LANES, np.inf), np.full(tile.shape[1] + LANES, np.inf)
    squares = np.empty(tile.shape[1])
    for lane in range(LANES):
        above[lane] = 0.0
    for i in range(count):
        first = max(0, i - band - max(0, count - shortest))
        last = min(longest, i + band + max(0, longest - count) + 1)
        low, high = np.uint64(first * LANES), np.uint64(last * LANES)
        value = own[i, 0]
        for t in range(low, high):
            squares[t] = (tile[0, t] - value) * (tile[0, t] - value)
        for c in range(1, own.shape[1]):
            value = own[i, c]
            for t in range(low, high):
                squares[t] += (tile[c, t] - value) * (tile[c, t] - value)
        if shortest < longest and band < max(count, longest):  # Each lane has a band of its own.
            for lane in range(len(lengths)):
                for j in range(first, i - band - max(0, count - lengths[lane])):
                    squares[j * LANES + lane] = np.inf
                for j in range(i + band + max(0, lengths[lane] - count) + 1, last):
                    squares[j * LANES + lane] = np.inf
        for lane in range(LANES):
            row[first * LANES + lane] = np.inf
        for t in range(low, high):
            row[t + _STEP] = squares[t] + min(min(above[t], above[t + _STEP]), row[t])
        if len(ways):
            for t in range(low, high):
                diagonal, up, left = above[t], above[t + _STEP], row[t]
                ways[i, t] = (diagonal > min(up, left)) * (_OWN + (left < up))
        above, row = row, above
    for lane in range(len(lengths)):
        out[lane] = above[lengths[lane] * LANES + lane]


@_compiled
def squared_distances(
    x: Floats, x_starts: Ints, x_lengths: Ints, y: Floats, y_starts: Ints, y_lengths: Ints, band: int
) -> Floats:
    """Return the least sum of squares for each pair. It is quickest with ``y`` in the order of length."""
    out, no_ways = np.empty((len(x_starts), len(y_starts))), np.empty((0, 0), np.int8)
    for low in range(0, len(y_starts), LANES):
        lengths = y_lengths[low : low + LANES]
        tile = _interleaved(y, y_starts[low : low + LANES], lengths)
        for s in range(len(x_starts)):
            _warp(x[x_starts[s] : x_starts[s] + x_lengths[s]], tile, lengths, band, out[s, low:], no_ways)
    return out


@_compiled
def aligned(
    centre: Floats, values: Floats, starts: Ints, lengths: Ints, weights: Floats, power: float, band: int
) -> tuple[float, Floats, Floats]:
    """Return the cost of a centre, and for each of its steps the weight and weighted sum of its matches.

    A series counts with ``weight * distance**(power - 2)``, as in Weiszfeld's method, and at power 2 in full.
    """
    cost = 0.0
    mass = np.zeros(len(centre))
    sums = np.zeros(centre.shape)
    squares = np.empty(LANES)
    for low in range(0, len(starts), LANES):
        own_lengths = lengths[low : low + LANES]
        tile = _interleaved(values, starts[low : low + LANES], own_lengths)
        ways = np.empty((len(centre), tile.shape[1]), np.int8)
        _warp(centre, tile, own_lengths, band, squares, ways)
        for lane in range(len(own_lengths)):
            weight = weights[low + lane]
            cost += weight * squares[lane] ** (power / 2)
            if power != 2:
                weight = weight * squares[lane] ** (power / 2 - 1) if squares[lane] > 0 else 0.0
            i, j = len(centre) - 1, own_lengths[lane] - 1
            while i >= 0 and j >= 0:
                mass[i] += weight
                for c in range(centre.shape[1]):
                    sums[i, c] += weight * values[starts[low + lane] + j, c]
                way = ways[i, j * LANES + lane]
                i, j = i - (way != _OTHER), j - (way != _OWN)
    return cost, mass, sums
