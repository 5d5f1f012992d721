"""Synthetic inputs, which the tests use too: overlapping clusters, rare clusters and heavy tails."""

import numpy as np


def mixture(measures, points, dimension, clusters=8, seed=0):
    """Overlapping Gaussian clusters, whose places and sizes differ a little from measure to measure."""
    rng = np.random.default_rng(seed)
    centres = rng.normal(size=(clusters, dimension)) * 2 / dimension**0.25
    base = rng.dirichlet([2] * clusters)
    drawn = []
    for _ in range(measures):
        shifted = centres + 0.3 * rng.normal(size=centres.shape)
        labels = rng.choice(clusters, points, p=rng.dirichlet(base * clusters * 20))
        drawn.append(shifted[labels] + rng.normal(size=(points, dimension)))
    return drawn


def rare_clusters(seed):
    """Three measures, each of five clusters of 8,000 points and three far ones of 8; and the true centres."""
    rng = np.random.default_rng(seed)
    centres = np.vstack([rng.uniform(-10, 10, (5, 5)), 60 * rng.normal(size=(3, 5))])
    exact = np.repeat(centres, [8000] * 5 + [8] * 3, axis=0)
    return [exact + rng.normal(size=exact.shape) for _ in range(3)], centres


#: For each name: a function from a seed to the points of one measure.
HEAVY_TAILS = {
    "Cauchy": lambda seed: np.random.default_rng(seed).standard_t(1, (30_000, 2)),
    "Cauchy, d=5": lambda seed: np.random.default_rng(seed).standard_t(1, (30_000, 5)),
    "t(2)": lambda seed: np.random.default_rng(seed).standard_t(2, (30_000, 2)),
    "lognormal(0, 2)": lambda seed: np.random.default_rng(seed).lognormal(0, 2, (30_000, 2)),
}
