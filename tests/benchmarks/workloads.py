"""Inputs of many shapes: many atoms, many measures, heavy tails, many dimensions, and a tiny one."""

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


def _real(name):
    import real_data  # Tests import this module too, without this folder on their path.

    return real_data.load(name)


def _embeddings(seed):
    return [points.astype(np.float32) for points in mixture(5, 10_000, 768, 30, seed)]


#: For each name: a function from a seed to the measures, and k.
WORKLOADS = {
    "10 x 20,000, d=10": (lambda seed: mixture(10, 20_000, 10, seed=seed), 100),
    "100 x 2,000, d=10": (lambda seed: mixture(100, 2000, 10, seed=seed), 30),
    "1,000 x 100, d=3": (lambda seed: mixture(1000, 100, 3, seed=seed), 20),
    "5 x 10,000, d=768": (_embeddings, 50),
    "3 x 100, d=2": (lambda seed: mixture(3, 100, 2, seed=seed), 5),
    "Credit": (lambda seed: _real("Credit"), 40),
    "Adult": (lambda seed: _real("Adult"), 100),
    "Bank": (lambda seed: _real("Bank"), 200),
}
