"""A sweep compares clusterers and methods as separate calls would."""

import json
import time

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from numba.core.compiler_lock import global_compiler_lock

import metricwb as mwb
from metricwb.base import stopwatch
from metricwb.cli import main
from metricwb.clustering import KMeans

MEASURES = list(np.random.default_rng(0).normal(size=(2, 30, 2)))


class FirstPoints:
    def cluster(self, points, weights, k, **options):
        return points[:k]


def test_each_clusterer_gets_the_answer_of_its_own_call():
    given = ["kmeans", "kcenter", FirstPoints(), None]
    swept = mwb.sweep(MEASURES, 4, clusterer=given, method="trimmed-lp", outliers=0.1, random_state=3)
    frame = swept.to_frame()
    assert list(frame) == ["k", "outliers", "clusterer", "atoms", "cost", "seconds"]
    assert frame["clusterer"].tolist() == ["kmeans", "kcenter", "FirstPoints", "default"]
    for clusterer, result in zip(given, swept.results.values(), strict=True):
        alone = mwb.barycenter(
            MEASURES, 4, clusterer=clusterer, method="trimmed-lp", outliers=0.1, random_state=3
        )
        assert (result.cost, result.clusterer, result.method) == (alone.cost, alone.clusterer, "trimmed-lp")
    assert swept.results[4, 0.1, "FirstPoints"].cost > swept.results[4, 0.1, "kmeans"].cost
    assert "FirstPoints" in repr(swept)


def test_methods_and_clusterers_cross_and_get_distinct_names():
    methods = {"paper": "trimmed-lp", "ours": mwb.methods.Auto(effort=0.1)}
    swept = mwb.sweep(MEASURES, [2, 3], clusterer=[KMeans(), KMeans(n_init=2)], method=methods)
    assert len(swept.results) == len(swept.seconds) == 8
    assert list(swept.results)[-1] == (3, 0, "KMeans_2", "ours")
    ax = mwb.plots.plot_sweep(swept, ax=Figure().add_subplot())
    assert [line.get_xdata().tolist() for line in ax.lines] == [[2, 3]] * 4
    assert ax.get_legend().get_texts()[0].get_text() == "KMeans, paper"


def test_a_method_that_refuses_is_marked_in_a_comparison_and_raises_alone():
    options = {"weight_limits": (None, 0.6)}
    with pytest.warns(mwb.MetricwbWarning, match="method=trimmed-lp .*weight_limits"):
        swept = mwb.sweep(MEASURES, 2, method=["trimmed-lp", "auto"], **options)
    assert swept.infeasible == ((2, 0, "trimmed-lp"),)
    assert swept.to_frame()["atoms"].tolist() == [0, 2]
    with pytest.raises(mwb.InputError, match="weight_limits"):
        mwb.sweep(MEASURES, 2, method="trimmed-lp", **options)
    with pytest.raises(mwb.InputError, match="clusterer is empty"):
        mwb.sweep(MEASURES, 2, clusterer=[])


def test_compared_runs_share_no_remembered_distances():
    def distance(a, b):
        return float(np.abs(a - b).sum())

    swept = mwb.sweep(MEASURES, 2, metric=distance, clusterer=["kmedoids"] * 2, method="trimmed-lp")
    first, second = swept.results.values()
    assert first.distance_calls == second.distance_calls > 0


def test_the_stopwatch_leaves_out_the_compiler(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr("numba.core.event.timer", lambda: now[0])
    with stopwatch.Stopwatch() as watch:
        now[0] += 2
        with global_compiler_lock:
            now[0] += 30
    assert watch.seconds == 2


def test_the_command_line_compares_them(tmp_path):
    np.savetxt(path := tmp_path / "points.csv", MEASURES[0], delimiter=",")
    words = ["sweep", str(path), "--k", "3", "--method", "trimmed-lp"]
    words += ["--clusterer", "kmeans,kcenter", "--clusterer", "kmeans:n_init=2,max_iter=5"]
    runs = json.loads(CliRunner().invoke(main, [*words, "--json"]).stdout)["runs"]
    assert [run["clusterer"] for run in runs] == ["kmeans", "kcenter", "kmeans:n_init=2,max_iter=5"]
    alone = mwb.barycenter(MEASURES[:1], 3, method="trimmed-lp", clusterer="kcenter")
    assert runs[1]["cost"] == pytest.approx(alone.cost)
    assert all("seconds" in run for run in runs)
    table = CliRunner().invoke(main, words).stdout.splitlines()
    assert table[0].split()[:3] == ["k", "outliers", "clusterer"]
    assert f"{runs[1]['cost'] / min(run['cost'] for run in runs) - 1:+.1%}" in table[2]
