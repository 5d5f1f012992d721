"""An orthonormal frame of a tangent space, whose inner product is known only by the lengths of vectors."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.geometry.axioms import ROUNDING

_MOST_DIMENSIONS = 256  # Tuned: a frame takes half the square of its dimension in lengths.
#: Limits of correctness. A direction of less than this share of the widest is rounding, and a squared length
#: is taken to be right to the second share of the largest.
_FLAT, _LENGTH_ERROR = 1e-9, 1e-9


def orthonormal_frame(
    vectors: Floats, lengths: Floats, length_of: Callable[[Floats], float]
) -> Floats | None:
    """Return a matrix that turns any vector of the span of these into a row that is no longer than it.

    Return None if there is none of use: the span is too large, or the rows contradict the known ``lengths``.
    """
    scales = np.abs(vectors).max(axis=0)
    scales[scales == 0] = 1.0
    _, spreads, axes = np.linalg.svd(vectors / scales, full_matrices=False)
    count = np.count_nonzero(spreads > _FLAT * spreads[0])
    if not 0 < count <= _MOST_DIMENSIONS:
        return None
    # Each vector of this basis is a sum of the given ones, about as long as they are, so exp copes with it.
    spreads = spreads[:count, None] / np.sqrt(len(vectors))
    basis, dual = spreads * axes[:count] * scales, axes[:count] / scales / spreads
    gram = np.diag([length_of(vector) ** 2 for vector in basis])
    for i, j in combinations(range(count), 2):  # The polarisation identity.
        gram[i, j] = gram[j, i] = (length_of(basis[i] + basis[j]) ** 2 - gram[i, i] - gram[j, j]) / 2
    squares, directions = np.linalg.eigh(gram)
    squares = np.maximum(squares - count * _LENGTH_ERROR * squares[-1], 0.0)
    frame = dual.T @ directions * np.sqrt(squares)
    is_short = np.linalg.norm(vectors @ frame, axis=1) <= lengths + ROUNDING * np.median(lengths)
    return frame if is_short.all() else None
