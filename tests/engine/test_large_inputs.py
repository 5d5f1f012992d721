"""The paths that only large inputs take, forced on small ones."""

import sys
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from oracles import check_result
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.datasets import make_planted


def test_streaming_changes_no_cost(request):
    measures = [np.random.default_rng(j).standard_t(3, (4000 + j, 3)) for j in range(3)]
    kept = mwb.fixed_support(measures, measures[0][:7], outliers=(0.05, 0.02))
    request.getfixturevalue("streamed")
    result = mwb.fixed_support(measures, measures[0][:7], outliers=(0.05, 0.02))
    assert result.cost == pytest.approx(kept.cost, rel=1e-10)
    costs = [cdist(points, result.support, "sqeuclidean") for points in measures]
    check_result(result, costs, [np.full(len(points), 1 / len(points)) for points in measures])


def test_outputs_are_built_when_asked_for(streamed):
    class Counting:
        calls = 0

        def pairwise(self, x, y):
            self.calls += 1
            return cdist(x, y)

    metric, (measures, centres) = Counting(), make_planted(2, 2000, 3, 4, outliers=0.05)
    result = mwb.fixed_support(measures, centres, outliers=0.05, metric=metric)
    before = metric.calls
    assert (result.labels[0] == -1).sum() == 100
    assert metric.calls > before


def test_mapped_float32_is_used_where_it_lies(tmp_path, monkeypatch):
    monkeypatch.setattr("metricwb.lp.program._MOST_CACHED", 0)
    measures, centres = make_planted(2, 150_000, 40, 30, outliers=0.05)
    for j, points in enumerate(measures):
        np.save(tmp_path / f"{j}.npy", (points + 1000).astype(np.float32))
    mapped = [np.load(tmp_path / f"{j}.npy", mmap_mode="r") for j in range(2)]
    mwb.fixed_support([points[:999] for points in mapped], centres + 1000, outliers=0.05)  # Compiles.

    tracemalloc.start()
    result = mwb.fixed_support(mapped, centres + 1000, outliers=0.05, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert np.shares_memory(result.measures[0].points, mapped[0])
    assert peak < mapped[0].nbytes  # A copy of one measure, or its costs, would take more.
    widened = mwb.fixed_support([points.astype(float) for points in mapped], centres + 1000, outliers=0.05)
    assert result.cost == pytest.approx(widened.cost, rel=1e-12)


def test_threads_change_no_digit():
    measures, _ = make_planted(4, 20_000, 5, 12, outliers=0.05)
    one, three = (mwb.barycenter(measures, 9, outliers=0.03, n_jobs=jobs) for jobs in (1, 3))
    assert one.cost == three.cost
    np.testing.assert_array_equal(one.support, three.support)


def test_a_missing_extra_is_named(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("metricwb.remote.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"pip install 'metricwb\[dask\]'"):
        mwb.barycenter([da.zeros((4, 1))], 1)
