"""Three metrics on symmetric positive definite matrices."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import isqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

import metricwb as mwb

from .checks import Floats, finite, precision, refuse, square_matrices

_ASYMMETRY = 1e-5  # Tuned: matrices that were computed in float32 are symmetric to this share.
# Limits of correctness.
_SINGULAR = 1e-14  # Rounding decides the sign of a smaller eigenvalue of a correlation matrix.
_ROUNDINGS = 8  # Storing n by n entries moves it by under n epsilons; computing them, by about so many more.
_CANCELLED = 1e-6  # A difference below this share of its terms has lost too many digits.
_CELLS_AT_ONCE = 1 << 16  # Tuned: these stay in the processor's cache.


class _OnCovariances:
    symmetric = is_metric = True
    point_kind = "matrix"

    def check_points(self, points: NDArray[Any]) -> Floats:
        """Return a stack of symmetric positive definite matrices."""
        matrices = square_matrices(finite(points))
        variances = matrices.diagonal(axis1=1, axis2=2)
        least = variances.min(axis=1)
        refuse(least <= 0, least, "is not positive definite, as its diagonal holds {:g}; drop or repair it")
        scaled = matrices / np.sqrt(variances[:, None] * variances[:, :, None])
        skew = np.abs(scaled - scaled.swapaxes(1, 2)).max(axis=(1, 2))
        refuse(skew > _ASYMMETRY, skew, "is not symmetric; use (matrix + matrix.T) / 2 if that is rounding")
        least = np.linalg.eigvalsh(scaled + scaled.swapaxes(1, 2))[:, 0] / 2
        noise = (matrices.shape[1] + _ROUNDINGS) * precision(matrices, points.dtype)
        refuse(
            least <= np.maximum(noise, _SINGULAR),
            least,
            "is not positive definite, or is singular within the precision of its numbers: scaled to a "
            "diagonal of 1, it has the eigenvalue {:.3g}; drop it, compute it in float64, or add a small "
            "multiple of the identity",
        )
        return (matrices + matrices.swapaxes(1, 2)) / 2 if skew.any() else matrices

    def sample_points(self, count: int, rng: np.random.Generator) -> Floats:
        """Return random covariances, for ``metricwb verify``."""
        factors = rng.normal(size=(count, 3, 6))
        return factors @ factors.swapaxes(1, 2)


@dataclass(frozen=True)
class AffineInvariant(_OnCovariances):
    """The distance ``|log(A^-1/2 B A^-1/2)|``, which no change of basis alters: pyRiemann's ``"riemann"``.

    Example:
        >>> AffineInvariant().pairwise([np.eye(2)], [np.diag([np.e**3, np.e**4])]).round(9).item()
        5.0
    """

    name = "spd"
    nonpositive_curvature = True

    def pairwise(self, x: Any, y: Any) -> Floats:
        """Return the distance between each matrix in ``x`` and each in ``y``."""
        if len(x) > len(y):
            return self.pairwise(y, x).T
        distances = np.empty((len(x), len(y)))
        for place, squares in _spectra(_inverse_factors(x), _factors(y)):
            distances[place] = np.sqrt(np.square(np.log(squares)).sum(axis=0))
        return distances

    def log(self, points: Floats, base: Floats) -> Floats:
        """Return the logarithm of each matrix, in a basis in which ``base`` is the identity."""
        return _of_products(np.log, _inverse_factors(base), _factors(points))

    def exp(self, vector: Floats, base: Floats) -> Floats:
        """Return the matrix that has this logarithm."""
        return _gram(_factors(base) @ _spectral(np.exp, vector / 2))


@dataclass(frozen=True)
class LogEuclidean(_OnCovariances):
    """The distance ``|log(A) - log(B)|``: pyRiemann's ``"logeuclid"``.

    Example:
        >>> LogEuclidean().pairwise([np.eye(2)], [np.diag([np.e**3, np.e**4])]).round(9).item()
        5.0
    """

    name = "log-euclidean"

    def pairwise(self, x: Any, y: Any) -> Floats:
        """Return the distance between each matrix in ``x`` and each in ``y``."""
        return mwb.metrics.Euclidean().pairwise(self.to_coordinates(x), self.to_coordinates(y))

    def to_coordinates(self, points: Any) -> Floats:
        """Return the upper triangle of each logarithm, scaled to have its length."""
        factors = _factors(points)
        return _triangles(_of_products(np.log, np.eye(factors.shape[1]), factors))

    def from_coordinates(self, rows: Floats) -> Floats:
        """Return the matrices that have these coordinates."""
        size = isqrt(2 * rows.shape[1])
        (i, j), logs = np.triu_indices(size), np.empty((len(rows), size, size))
        logs[:, i, j] = logs[:, j, i] = rows / np.where(i == j, 1, np.sqrt(2))
        return _gram(_spectral(np.exp, logs / 2))


@dataclass(frozen=True)
class Bures(_OnCovariances):
    """The 2-Wasserstein distance between Gaussians of one mean: pyRiemann's ``"wasserstein"``.

    Example:
        >>> Bures().pairwise([np.eye(2)], [np.diag([4**2, 5**2])]).round(9).item()
        5.0
    """

    name = "bures"

    def pairwise(self, x: Any, y: Any) -> Floats:
        """Return the distance between each matrix in ``x`` and each in ``y``."""
        if len(x) > len(y):
            return self.pairwise(y, x).T
        x, y = np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64)
        traces = np.einsum("mii->m", x)[:, None] + np.einsum("mii->m", y)
        squared = traces.copy()
        for place, squares in _spectra(_factors(x).swapaxes(1, 2), _factors(y)):
            squared[place] -= 2 * np.sqrt(squares).sum(axis=0)
        is_near = squared < _CANCELLED * traces
        for row in np.flatnonzero(is_near.any(axis=1)):
            squared[row, is_near[row]] = np.square(self.log(y[is_near[row]], x[row])).sum(axis=(1, 2))
        return np.asarray(np.sqrt(squared))

    def log(self, points: Floats, base: Floats) -> Floats:
        """Return the way from the Cholesky factor of ``base`` to the nearest factor of each matrix."""
        factor, others = _factors(base), _factors(points)
        return np.asarray(np.linalg.inv(factor.T) @ _of_products(np.sqrt, factor.T, others) - factor)

    def exp(self, vector: Floats, base: Floats) -> Floats:
        """Return the matrix that such a way leads to."""
        return _gram(_factors(base) + vector)

    def to_coordinates(self, points: Floats) -> Floats:
        """Return the square roots over ``sqrt(2)``. No two lie farther apart than their matrices do.

        See Bhatia, Gaubert and Jain (2019), "Matrix versions of the Hellinger distance".
        """
        return _triangles(_of_products(np.sqrt, np.eye(points.shape[1]), _factors(points))) / 2**0.5


def _factors(matrices: Any) -> Floats:
    return np.asarray(np.linalg.cholesky(np.asarray(matrices, dtype=np.float64)), dtype=np.float64)


def _inverse_factors(matrices: Any) -> Floats:
    return np.asarray(np.linalg.inv(_factors(matrices)), dtype=np.float64)


def _gram(factors: Floats) -> Floats:
    product = factors @ factors.swapaxes(-1, -2)
    return (product + product.swapaxes(-1, -2)) / 2


def _spectral(function: Callable[[Floats], Floats], symmetric: Floats) -> Floats:
    values, vectors = np.linalg.eigh(symmetric)
    return np.asarray(vectors * function(values)[..., None, :] @ vectors.swapaxes(-1, -2))


def _triangles(symmetric: Floats) -> Floats:
    i, j = np.triu_indices(symmetric.shape[1])
    return np.asarray(symmetric[:, i, j] * np.where(i == j, 1, np.sqrt(2)))


def _products(left: Floats, along_last_axis: Floats) -> Floats:
    return (left @ along_last_axis.reshape(len(left), -1)).reshape(along_last_axis.shape)


def _spectra(lefts: Floats, rights: Floats) -> Iterator[tuple[tuple[int, slice], Floats]]:
    """Yield the squared singular values of each ``left @ right``, with their place in a table of pairs."""
    from .jacobi import squared_singular_values

    if lefts.shape[1:] != rights.shape[1:]:
        raise ValueError(f"cannot compare matrices of shapes {lefts.shape[1:]} and {rights.shape[1:]}")
    step = max(1, _CELLS_AT_ONCE // rights.shape[1] ** 2)
    for low in range(0, len(rights), step):
        some = np.ascontiguousarray(rights[low : low + step].transpose(1, 2, 0))
        for row, left in enumerate(lefts):
            yield (row, slice(low, low + step)), squared_singular_values(_products(left, some))


def _of_products(function: Callable[[Floats], Floats], left: Floats, rights: Floats) -> Floats:
    """Apply a function to the eigenvalues of ``G G'``, for each ``G = left @ right``."""
    from .jacobi import orthogonalised

    columns = orthogonalised(_products(left, rights.transpose(1, 2, 0))).transpose(2, 0, 1).copy()
    squares = np.einsum("mij,mij->mj", columns, columns)[:, None]
    return np.asarray(columns * (function(squares) / squares) @ columns.swapaxes(1, 2))
