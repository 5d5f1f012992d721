"""Singular values and vectors of many small matrices at once, which stand along the last axis.

LAPACK takes one matrix a call, and for small ones spends its time on anything but arithmetic. Hestenes'
one-sided Jacobi method treats all alike, so each vector instruction serves several.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from .checks import Floats

_LARGEST = 18  # Tuned: for larger matrices, LAPACK is quicker.
_LANES = 32  # Tuned: the matrices that are rotated together.
_MOST_SWEEPS = 30
# A limit of correctness. The method converges quadratically, so a sweep that meets no larger squared cosine
# between two columns leaves only rounding.
_LAST_SWEEP = 1e-14
# Another such limit: beyond this ratio, the least eigenvalue of G G' has fewer than seven right digits.
_MOST_CONDITION = 1e9


def orthogonalised(matrices: Floats) -> Floats:
    """Return ``U S`` for each matrix ``U S V'``. The argument may be overwritten."""
    if len(matrices) > _LARGEST:
        squares, vectors = np.linalg.eigh(_grams(matrices))
        if _are_precise(squares):
            return np.asarray((vectors * np.sqrt(squares)[:, None]).transpose(1, 2, 0))
    _rotate(matrices)
    return matrices


def squared_singular_values(matrices: Floats) -> Floats:
    """Return a column for each matrix. The argument may be overwritten."""
    if len(matrices) > _LARGEST and _are_precise(squares := np.linalg.eigvalsh(_grams(matrices))):
        return np.asarray(squares.T)
    _rotate(matrices)
    return np.asarray(np.einsum("ijm,ijm->jm", matrices, matrices))


def _grams(matrices: Floats) -> Floats:
    stack = np.ascontiguousarray(matrices.transpose(2, 0, 1))
    return stack @ stack.swapaxes(1, 2)


def _are_precise(squares: NDArray[Any]) -> bool:
    return bool((squares[:, 0] * _MOST_CONDITION > squares[:, -1]).all())


def _compiled(function: Callable[[Floats], None]) -> Any:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can hold the cache.
        return numba.njit(**options)(function)


@_compiled
def _rotate(matrices: Floats) -> None:
    size, count = len(matrices), matrices.shape[2]
    tile = np.empty((size, size * _LANES))  # A row holds one column of each matrix.
    sums, turn = np.empty(3 * _LANES), np.empty(2 * _LANES)
    for low in range(0, count, _LANES):
        for i in range(size):
            for j in range(size):
                for m in range(_LANES):
                    tile[j, i * _LANES + m] = matrices[i, j, min(low + m, count - 1)]
        for _ in range(_MOST_SWEEPS):
            askew = 0
            for p in range(size):
                for q in range(p + 1, size):
                    for m in range(3 * _LANES):
                        sums[m] = 0.0
                    for i in range(size):
                        first, second = tile[p, i * _LANES :], tile[q, i * _LANES :]
                        for m in range(_LANES):
                            a, b = first[m], second[m]
                            sums[m] += a * a
                            sums[_LANES + m] += b * b
                            sums[2 * _LANES + m] += a * b
                    for m in range(_LANES):
                        scale = 1 / (sums[m] + sums[_LANES + m])
                        a, b, dot = scale * sums[m], scale * sums[_LANES + m], scale * sums[2 * _LANES + m]
                        askew += dot * dot > _LAST_SWEEP * a * b
                        gap = (b - a) / 2
                        tangent = dot / np.copysign(abs(gap) + np.sqrt(gap * gap + dot * dot) + 1e-150, gap)
                        turn[m] = 1 / np.sqrt(1 + tangent * tangent)
                        turn[_LANES + m] = turn[m] * tangent
                    for i in range(size):
                        first, second = tile[p, i * _LANES :], tile[q, i * _LANES :]
                        for m in range(_LANES):
                            a, b, cosine, sine = first[m], second[m], turn[m], turn[_LANES + m]
                            first[m], second[m] = cosine * a - sine * b, sine * a + cosine * b
            if not askew:
                break
        for i in range(size):
            for j in range(size):
                for m in range(min(_LANES, count - low)):
                    matrices[i, j, low + m] = tile[j, i * _LANES + m]
