import numpy as np
import pytest

from metricwb.base.arrays import sorted_distinct


@pytest.mark.parametrize("dtype", [np.uint8, bool, np.int8])
def test_distinct_rows_of_bytes_come_in_numpys_order(dtype):
    points = np.random.default_rng(0).choice([0, 1, 200], (60, 3)).astype(dtype)[:, ::-1]
    found, places = sorted_distinct(points)
    np.testing.assert_array_equal(found, np.unique(points, axis=0))
    np.testing.assert_array_equal(found[places], points)
