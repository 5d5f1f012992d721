"""Two of the plugin's spaces with the vectors of geomstats, whose lengths are not the distances."""

import numpy as np
from metricwb_manifolds import AffineInvariant, Poincare


class Ball(Poincare):
    def sample_points(self, count, rng, spread=1.0):
        return np.array([self.exp(each, np.zeros(2)) for each in spread * rng.normal(size=(count, 2)) / 2])

    def log(self, points, base):
        vectors = super().log(points, base) * (1 - base @ base) / 2
        return np.where(vectors.any(axis=1, keepdims=True), vectors, np.nan)  # As formulas give at the base.

    def exp(self, vector, base):
        return super().exp(2 * vector / (1 - base @ base), base)


class Covariances(AffineInvariant):
    def sample_points(self, count, rng, size=2):
        factors = rng.normal(size=(count, size, 4 * size))
        return factors @ factors.swapaxes(1, 2)

    def log(self, points, base):
        factor = np.linalg.cholesky(base)
        return factor @ super().log(points, base) @ factor.T

    def exp(self, vector, base):
        inverse = np.linalg.inv(np.linalg.cholesky(base))
        return super().exp(inverse @ vector @ inverse.T, base)
