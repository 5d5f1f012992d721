import numpy as np
import pytest
from benchmarks.baselines import kmeans_minus_minus, trimmed_lloyd


def test_kmeans_minus_minus_finds_two_clusters_among_far_noise():
    rng = np.random.default_rng(0)
    sites = np.repeat([[0.0, 0.0], [10.0, 0.0]], [18, 18], axis=0)
    noisy = [np.vstack([rng.normal(sites, 0.3), rng.uniform(-60, 60, (4, 2))]) for _ in range(2)]
    support = kmeans_minus_minus(noisy, 2, 0.1, np.random.default_rng(1))
    assert support[np.argsort(support[:, 0])] == pytest.approx(sites[[0, -1]], abs=0.2)


def test_trimmed_lloyd_splits_the_point_on_the_border():
    cost, centres = trimmed_lloyd(np.array([[0.0], [3.0], [90.0]]), np.full(3, 1 / 3), np.array([[0.0]]), 0.5)
    assert centres[0, 0] == pytest.approx(1)
    assert cost == pytest.approx(1 / 3 + 4 / 6)
