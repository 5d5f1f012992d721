import numpy as np
import pytest
from scipy.spatial.distance import cdist

from metricwb import registry


@pytest.mark.parametrize("name", ["jaccard", "tanimoto"])
@pytest.mark.parametrize("columns", [1, 63, 64, 200])
@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float32])
def test_counting_bits_gives_scipys_distance(name, columns, dtype):
    rows = np.random.default_rng(0).random((300, columns)) < np.linspace(0, 1, 300)[:, None]
    metric, expected = registry.create("metric", name), cdist(rows, rows[::50], "jaccard")
    np.testing.assert_allclose(metric.pairwise(rows.astype(dtype), rows[::50]), expected, atol=1e-15)
    checked = metric.check_points(rows.astype(dtype))
    np.testing.assert_allclose(metric.pairwise(checked[::50], checked), expected.T, atol=1e-15)
