import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from matplotlib.figure import Figure

import metricwb as mwb

OPTIONS = {"outliers": 0.1, "group": "g"}


@pytest.fixture(scope="module")
def frames():
    measures, centres = mwb.datasets.make_planted(m=2, n=60, d=2, k=3, outliers=0.1)
    frame = pd.DataFrame(np.vstack(measures), columns=["x", "y"]).assign(g=np.repeat(["a", "b"], 60))
    with Client(processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        yield frame, dd.from_pandas(frame, npartitions=3), centres


def test_a_remote_result_is_tabled_saved_and_drawn_as_a_local_one(frames, tmp_path):
    local, remote = (mwb.fixed_support(frame, frames[2], **OPTIONS) for frame in frames[:2])
    points = remote.to_frame("points")
    assert isinstance(points, dd.DataFrame)
    assert points.compute()["atom"].tolist() == local.to_frame("points")["atom"].tolist()

    remote.save(tmp_path / "result.mwb")
    loaded = mwb.load(tmp_path / "result.mwb")
    np.testing.assert_array_equal(loaded.measures[1].points, local.measures[1].points)
    np.testing.assert_allclose(loaded.plans[1].toarray(), local.plans[1].toarray(), atol=1e-9)

    here, there = (mwb.plots.plot_result(result, ax=Figure().subplots()) for result in (local, remote))
    np.testing.assert_allclose(there.collections[2].get_offsets(), here.collections[2].get_offsets())


def test_columns_of_objects_come_back_as_they_were(frames):
    frame = frames[0].assign(tags=[[at, "x"] for at in range(120)])
    with dask.config.set({"dataframe.convert-string": False}):
        remote = dd.from_pandas(frame, npartitions=3)
    result = mwb.fixed_support(remote, frames[2], columns=["x", "y"], **OPTIONS)
    assert result.to_frame("points").compute()["tags"].tolist() == frame["tags"].tolist()


@pytest.mark.usefixtures("short_search")
def test_a_sweep_runs_on_a_remote_frame(frames):
    local, remote = (mwb.sweep(frame, [2, 3], **OPTIONS) for frame in frames[:2])
    assert remote.results[3, 0.1].cost == pytest.approx(local.results[3, 0.1].cost, rel=0.01)
