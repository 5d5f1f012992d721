"""Metrics as their users would write them, outside the package."""

import numba
import numpy as np
from scipy.spatial.distance import cdist


@numba.njit
def _warping_table(a, b):
    table = np.full((len(a) + 1, len(b) + 1), np.inf)
    table[0, 0] = 0.0
    for i in range(len(a)):
        for j in range(len(b)):
            before = min(table[i, j], table[i, j + 1], table[i + 1, j])
            table[i + 1, j + 1] = before
            for c in range(a.shape[1]):
                table[i + 1, j + 1] += (a[i, c] - b[j, c]) ** 2
    return table


def _steps(series):
    steps = np.array(series, dtype=float).reshape(len(series), -1)
    return steps[~np.isnan(steps).any(axis=1)]


def dtw(a, b):
    """Dynamic time warping of series of any length, which may be padded with NaN."""
    return float(_warping_table(_steps(a), _steps(b))[-1, -1] ** 0.5)


class Warping:
    """Dynamic time warping, with a centre that averages the series, each stretched to their mean length."""

    def pairwise(self, x, y):
        return np.array([[dtw(a, b) for b in y] for a in x])

    def centre(self, points, weights, power):
        series = [_steps(each)[:, 0] for each in points]
        times = np.linspace(0, 1, round(np.average(list(map(len, series)), weights=weights)))
        stretched = [np.interp(times, np.linspace(0, 1, len(each)), each) for each in series]
        return np.average(stretched, axis=0, weights=weights)


class Plain:
    """Euclidean space by its distances alone."""

    symmetric = is_metric = True

    def pairwise(self, x, y):
        return cdist(x, y)


class Mapped(Plain):
    def to_coordinates(self, points):
        return points

    def from_coordinates(self, rows):
        return rows


class Flat(Plain):
    def log(self, points, base):
        return points - base

    def exp(self, vector, base):
        return base + vector


class Ball:
    """Hyperbolic space in Poincaré's ball. Vectors are in the ball's coordinates, as in geomstats."""

    symmetric = is_metric = nonpositive_curvature = True

    def sample_points(self, count, rng, spread=1.0, dimension=2):
        return np.array(
            [self.exp(each, np.zeros(dimension)) for each in spread * rng.normal(size=(count, dimension)) / 2]
        )

    def pairwise(self, x, y):
        room = np.outer(1 - (x**2).sum(axis=1), 1 - (y**2).sum(axis=1))
        return 2 * np.arcsinh(cdist(x, y) / np.sqrt(room))

    def log(self, points, base):
        moved = _mobius(-base, points)
        lengths = np.linalg.norm(moved, axis=1, keepdims=True)
        return (1 - base @ base) * np.arctanh(lengths) * moved / lengths  # NaN at the base itself.

    def exp(self, vector, base):
        length = np.linalg.norm(vector)
        return _mobius(base, np.tanh(length / (1 - base @ base)) * vector[None] / length)[0]


def _mobius(a, points):
    dots, squares = (points @ a)[:, None], (points**2).sum(axis=1, keepdims=True)
    return ((1 + 2 * dots + squares) * a + (1 - a @ a) * points) / (1 + 2 * dots + (a @ a) * squares)


def _spectral(function, matrices):
    values, vectors = np.linalg.eigh(matrices)
    return vectors * function(values)[..., None, :] @ vectors.swapaxes(-1, -2)


class Covariances:
    """Positive definite matrices under the affine-invariant metric."""

    symmetric = is_metric = nonpositive_curvature = True

    def sample_points(self, count, rng, size=2):
        factors = rng.normal(size=(count, size, 4 * size))
        return factors @ factors.swapaxes(1, 2)

    def pairwise(self, x, y):
        roots = _spectral(lambda values: values**-0.5, x)
        return np.array(
            [np.linalg.norm(np.log(np.linalg.eigvalsh(root @ y @ root)), axis=1) for root in roots]
        )

    def log(self, points, base):
        return self._at(base, np.log, points)

    def exp(self, vector, base):
        return self._at(base, np.exp, vector)

    def _at(self, base, function, matrices):
        root, inverse = _spectral(np.sqrt, base), _spectral(lambda values: values**-0.5, base)
        return root @ _spectral(function, inverse @ matrices @ inverse) @ root


class LogEuclidean:
    """Positive definite matrices, which their logarithms make flat."""

    sample_points = Covariances.sample_points

    def pairwise(self, x, y):
        return cdist(self.to_coordinates(x), self.to_coordinates(y))

    def to_coordinates(self, points):
        return _spectral(np.log, points).reshape(len(points), -1)

    def from_coordinates(self, rows):
        size = round(rows.shape[1] ** 0.5)
        return _spectral(np.exp, rows.reshape(-1, size, size))


class Sphere:
    """Angles between unit vectors. The chords are coordinates that lengthen no distance."""

    symmetric = is_metric = True

    def sample_points(self, count, rng):
        rows = rng.normal([0, 0, 2], size=(count, 3))
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    def pairwise(self, x, y):
        return 2 * np.arctan2(cdist(x, y), cdist(x, -y))

    def to_coordinates(self, points):
        return points

    def log(self, points, base):
        across = points - np.outer(points @ base, base)
        return across / np.sinc(self.pairwise(points, base[None]) / np.pi)

    def exp(self, vector, base):
        length = np.linalg.norm(vector)
        end = np.cos(length) * base + np.sinc(length / np.pi) * vector
        return end / np.linalg.norm(end)
