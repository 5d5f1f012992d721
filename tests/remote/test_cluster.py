"""Dask input on a real cluster of two worker processes, on loopback."""

import logging
import os
import threading

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from oracles import check_result
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.remote import blocks

CHUNKS = [(900, 0, 5, 2095), (3000,), (1, 1499, 1500, 0)]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "local_directory": str(tmp_path_factory.mktemp("dask")),
        "silence_logs": logging.CRITICAL,
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def clouds():
    rng = np.random.default_rng(0)
    return [rng.standard_t(4, (3000, 3)) + shift for shift in (0, 0.5, -0.3)]


def chunked(clouds):
    return [da.from_array(points, chunks=(rows, 2)) for points, rows in zip(clouds, CHUNKS, strict=True)]


def in_memory(result, folder):
    result.save(folder / "result.mwb")
    return mwb.load(folder / "result.mwb")


@pytest.mark.parametrize("outliers", [0.0, (0.05, 0.1)])
def test_fixed_support_matches_memory(client, clouds, outliers, tmp_path):
    support, weights = clouds[0][:6], np.random.default_rng(1).integers(0, 4, 3000)
    remote = chunked(clouds)
    given = [mwb.Measure(remote[0], da.from_array(weights, 700)), clouds[1], mwb.Measure(remote[2], weights)]
    result = mwb.fixed_support(given, support, outliers=outliers)
    local = [mwb.Measure(clouds[0], weights), clouds[1], mwb.Measure(clouds[2], weights)]
    assert result.cost == pytest.approx(mwb.fixed_support(local, support, outliers=outliers).cost, rel=1e-7)
    assert all(isinstance(lazy[0], da.Array) for lazy in (result.labels, result.outlier_mass, result.plans))
    masses = [weights / weights.sum(), np.full(3000, 1 / 3000), weights / weights.sum()]
    check_result(in_memory(result, tmp_path), [cdist(points, support) ** 2 for points in clouds], masses)


@pytest.mark.parametrize("options", [{}, {"metric": "manhattan", "power": 1}])
def test_barycenter_matches_memory(client, clouds, options):
    result = mwb.barycenter(chunked(clouds), 4, outliers=0.05, **options)
    assert result.cost == pytest.approx(mwb.barycenter(clouds, 4, outliers=0.05, **options).cost, rel=0.01)
    assert result.weights_gap <= 1e-6


def test_a_frame_is_labelled_by_partition(client, clouds):
    frame = pd.DataFrame(np.vstack(clouds), columns=list("xyz")).assign(site=np.repeat(list("cab"), 3000))
    frame = frame.assign(visits=np.arange(9000) % 3 + 1).sample(frac=1, random_state=0).reset_index(drop=True)
    kept = (frame.index < 2000) | (frame.index >= 4500)
    remote = dd.from_pandas(frame.assign(kept=kept), chunksize=1000).query("kept")
    roles = {"group": "site", "columns": list("xyz"), "weight": "visits", "outliers": 0.05}
    result = mwb.fixed_support(remote, clouds[0][:5], **roles)
    local = mwb.fixed_support(frame[kept], clouds[0][:5], **roles)
    assert (result.names, result.columns) == (("a", "b", "c"), ("x", "y", "z"))
    assert result.cost == pytest.approx(local.cost, rel=1e-7)
    rows = result.to_frame("points")
    assert rows.npartitions == remote.npartitions
    rows, expected = rows.compute(), local.to_frame("points", index=False)
    np.testing.assert_array_equal(rows.index, frame.index[kept])
    np.testing.assert_array_equal(rows["atom"], expected["atom"])
    np.testing.assert_allclose(rows["outlier_share"], expected["outlier_share"], atol=1e-6)


def test_partitions_too_large_to_hold_are_read_again(client, clouds, monkeypatch):
    monkeypatch.setattr(blocks, "_SHARE_OF_MEMORY", 0)
    result = mwb.fixed_support(chunked(clouds), clouds[0][:3], outliers=0.05)
    assert result.cost == pytest.approx(
        mwb.fixed_support(clouds, clouds[0][:3], outliers=0.05).cost, rel=1e-7
    )


def test_a_worker_ends_in_mid_solve(client, clouds, tmp_path):
    trigger, main = tmp_path / "alive", os.getpid()
    trigger.touch()

    class Fatal:
        """The first worker that is asked for distances ends itself, with its partitions."""

        def pairwise(self, x, y):
            if os.getpid() != main:
                try:
                    trigger.unlink()
                    os._exit(1)
                except FileNotFoundError:
                    pass
            return cdist(x, y)

    before = set(client.run(os.getpid).values())
    result = mwb.fixed_support(chunked(clouds), clouds[0][:6], outliers=0.05, metric=Fatal())
    client.wait_for_workers(2)
    assert len(before - set(client.run(os.getpid).values())) == 1
    assert result.cost == pytest.approx(
        mwb.fixed_support(clouds, clouds[0][:6], outliers=0.05).cost, rel=1e-7
    )


def test_a_metric_that_cannot_travel(client, clouds):
    class Locked:
        def __init__(self):
            self.lock = threading.Lock()

        def pairwise(self, x, y):
            return cdist(x, y)

    with pytest.raises(mwb.InputError, match="'Locked' cannot be sent to workers"):
        mwb.barycenter(chunked(clouds), 2, metric=Locked())


def test_a_metric_that_workers_cannot_import(client, clouds, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("class Metric:\n    def pairwise(self, x, y): ...\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(mwb.InputError, match=r"install the package .* on every worker"):
        mwb.barycenter(chunked(clouds), 2, metric=__import__("only_here").Metric())


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (da.from_array(np.array([[0.0], [1], [2], [np.nan]]), 2), "measure 'bad', chunk 1: row 1"),
        (da.zeros((0, 1)), "measure 'bad' is empty"),
        (da.zeros((3, 2)), "measure 'bad' has points of dimension 2"),
        (mwb.Measure(da.zeros((3, 1)), da.ones(2)), "measure 'bad' has 3 rows"),
        (mwb.Measure(da.zeros((3, 1)), da.zeros(3)), "measure 'bad': the weights"),
    ],
)
def test_bad_input_is_named(client, bad, message):
    with pytest.raises(mwb.InputError, match=message):
        mwb.barycenter({"good": da.zeros((4, 1)), "bad": bad}, 1)


def test_other_methods_say_that_they_need_memory(client, clouds):
    with pytest.raises(mwb.InputError, match="in memory"):
        mwb.barycenter(chunked(clouds), 2, method="cluster-lp")
