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
