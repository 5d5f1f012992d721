"""Dense positive definite systems: Gauss-Jordan inversion for small ones, Cholesky's method for large ones.

Neither needs pivoting, as the matrices are positive definite. Those of the solvers are often nearly singular,
so a *ridge* is added: each diagonal entry is multiplied by ``1 + ridge``.
"""

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.base.compiled import kernel
from metricwb.errors import SolverError

#: Needed for correctness: the ridge that keeps a graph Laplacian, which is singular, safely invertible.
RIDGE = 1e-9
_FIRST_RIDGE = 1e-15  # Needed for correctness: about the rounding error of a diagonal entry.


class Cholesky:
    """The Cholesky factor of a matrix that is positive definite but for rounding.

    Only the upper triangle is read, and the diagonal is overwritten. The ridge grows until LAPACK succeeds.
    """

    def __init__(self, matrix: Floats) -> None:
        from scipy.linalg.lapack import dpotrf

        diagonal = matrix.diagonal().copy()
        ridge = _FIRST_RIDGE
        while ridge < 1:
            np.fill_diagonal(matrix, diagonal * (1 + ridge))
            self._factor, failed = dpotrf(matrix.T, lower=1, clean=0)
            if not failed:
                return
            ridge *= 100
        raise SolverError("a Newton system of the interior-point method is singular")

    def solve(self, vector: Floats) -> Floats:
        """Return ``inverse(matrix) @ vector``."""
        from scipy.linalg.blas import dtrsv

        forward = dtrsv(self._factor, vector, lower=1)
        return np.asarray(dtrsv(self._factor, forward, lower=1, trans=1))


@kernel
def invert_each(matrices: Floats) -> None:
    """Invert each of the matrices (count, side, side) in place."""
    for j in range(len(matrices)):
        invert(matrices[j])


@kernel
def invert(matrix: Floats) -> None:
    """Invert one matrix in place. Unlike LAPACK this skips zeros, and starts no threads."""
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
