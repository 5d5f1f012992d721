import json
import re
import socket
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import LocalCluster

from metricwb.base import resources
from metricwb.cli import cluster

FIT = "fit parts --group site --weight w --where kept=1 --na=-200 --standardize --k 2 --outliers 0.1"


@pytest.fixture
def frame(run):
    """Two clumps at two sites, in uneven files of which one is empty."""
    rng = np.random.default_rng(0)
    clump = rng.integers(0, 2, 400)
    frame = pd.DataFrame(
        {
            "id": range(400),
            "site": rng.choice(["s10", "s2"], 400),
            "x": 1000 * clump + rng.normal(0, 30, 400),
            "y": clump + rng.normal(0, 0.03, 400),
            "w": rng.uniform(1, 2, 400),
            "kept": [0] * 10 + [1] * 390,
        }
    )
    frame.loc[20, "x"], frame.loc[30, "y"], frame.loc[40, "site"] = np.nan, -200, None
    Path("parts").mkdir()
    for number, rows in enumerate([slice(0, 0), slice(0, 5), slice(5, 90), slice(90, 400)]):
        frame[rows].to_parquet(f"parts/{number}.parquet", index=False)
    return frame


def test_workers_give_the_answer_of_a_fit_in_memory(frame, answer):
    line = f"{FIT} --measure-weights 3,1"
    local, remote = answer(f"{line} --out local"), answer(f"{line} --workers 2 --out out")
    assert remote["cost"] == pytest.approx(local["cost"], rel=0.01)
    assert (remote["groups"], remote["rows_left_out"]) == (local["groups"], 3)
    assert remote["columns"] == ["x", "y"]
    assert remote["files"] == local["files"]
    for key in ("mean_distance", "longest_distance"):
        assert remote[key] == pytest.approx(local[key], rel=0.05)
    np.testing.assert_allclose(remote["standardized"]["scale"], local["standardized"]["scale"])
    np.testing.assert_allclose(sorted(remote["support"]), sorted(local["support"]), atol=5)
    assert json.loads(Path("out/summary.json").read_text()) == remote
    rows = pd.read_parquet("out/rows")
    assert len(list(Path("out/rows").iterdir())) == 4
    assert list(rows) == [*frame, "atom", "outlier_share"]
    assert rows["id"].tolist() == [row for row in range(10, 400) if row not in (20, 30, 40)]
    for _, part in rows.groupby("site"):
        assert np.average(part["outlier_share"], weights=part["w"]) == pytest.approx(0.1)
    served = rows[rows["atom"] >= 0]
    assert np.median(abs(served["x"] - np.array(remote["support"])[served["atom"], 0])) < 50


def test_a_local_cluster_listens_on_loopback_only_and_is_ended():
    with cluster.connected(1, None, 1) as client:
        workers = [psutil.Process(pid) for pid in client.run(lambda: psutil.Process().pid).values()]
        sockets = [item for process in (psutil.Process(), *workers) for item in process.net_connections()]
        assert {item.laddr.ip for item in sockets if item.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert not psutil.wait_procs(workers, timeout=30)[1]


def test_a_scheduler_is_joined_and_left_running(frame, run, answer, monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 2)
    settings = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": "127.0.0.1:0",
        "processes": False,
    }
    with LocalCluster(n_workers=0, **settings) as own:
        line = f"{FIT} --scheduler {own.scheduler_address}"
        assert "has no workers" in run(line, status=1).stderr
        own.scale(1)
        own.wait_for_workers(1)
        assert sum(answer(line)["groups"].values()) == 387
        refused = run(f"fit parts --k 1 --columns site --scheduler {own.scheduler_address}", 1).stderr
        # Whichever partition fails first is cited.
        row, cell = re.search(r"row (\d+), column 'site' holds '(\w+)'", refused).groups()
        assert pd.read_parquet("parts")["site"].iloc[int(row)] == cell


def test_an_unreachable_scheduler_is_named(frame, run, monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # Bound but not listening, so nobody else can answer here.
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert (
            f"no Dask scheduler answers at {address}" in run(f"{FIT} --scheduler {address}", status=1).stderr
        )


def test_a_missing_extra_is_named(frame, run, monkeypatch):
    monkeypatch.setattr(resources, "is_installed", lambda module: False)
    assert "pip install 'metricwb[dask]'" in run(f"{FIT} --workers 2", status=1).stderr


def test_output_never_lands_in_the_input_or_on_other_files(frame, run):
    assert "would change the input parts" in run(f"{FIT} --workers 1 --out parts", status=1).stderr
    Path("out/rows").mkdir(parents=True)
    Path("out/rows/mine.txt").touch()
    assert "holds other files" in run(f"{FIT} --workers 1 --out out", status=1).stderr
