"""Gauss-Jordan inversion of small positive definite matrices, in place."""

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.base.compiled import kernel

RIDGE = 1e-9  # A limit of correctness: keeps a curvature, which is singular, invertible under rounding.


@kernel
def invert_each(matrices: Floats) -> None:
    """Invert positive definite matrices in place."""
    for j in range(len(matrices)):
        invert(matrices[j])


@kernel
def invert(matrix: Floats) -> None:
    # Gauss-Jordan in place. The matrices are positive definite, small and often sparse, and LAPACK
    # would start threads of its own for each.
    size = len(matrix)
    pivot_row = np.empty(size)
    for p in range(size):
        scale = 1 / matrix[p, p]
        matrix[p, p] = 1.0
        for c in range(size):
            pivot_row[c] = matrix[p, c] * scale
        for r in range(size):
            factor = matrix[r, p]
            if factor != 0 and r != p:
                matrix[r, p] = 0.0
                for c in range(size):
                    matrix[r, c] -= factor * pivot_row[c]
        for c in range(size):
            matrix[p, c] = pivot_row[c]
