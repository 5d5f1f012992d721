"""The memory of an expensive metric: what it spares, what it counts, and that it is never stale."""

import gc
import json
import os
import pickle
import sqlite3
import subprocess
import sys
import threading
import time
import tracemalloc
import weakref
from collections import Counter
from contextlib import closing

import numba
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.base.blocks import in_threads
from metricwb.cli import main
from metricwb.geometry.keys import PointKeys
from metricwb.geometry.memory.store import DistanceStore, StoreClient

pytestmark = pytest.mark.usefixtures("short_search")

PLACES = np.random.default_rng(0).random((160, 2))
ROWS = np.arange(len(PLACES))


class Table:
    """Distances between rows, with a log of the pairs that were asked for."""

    expensive = symmetric = is_metric = True

    def __init__(self):
        self.table, self.asked = cdist(PLACES, PLACES), []

    def pairwise(self, x, y):
        block = self.table[np.ix_(x, y)]
        self.asked += [(min(a, b), max(a, b)) for a in x.tolist() for b in y.tolist()]
        return block


def filling(pairwise):
    return lambda x, y, out: np.copyto(out, pairwise(x, y))


@pytest.mark.parametrize("method", ["auto", "net", "trimmed-lp", "cluster-lp"])
def test_no_pair_is_asked_for_twice_and_the_result_has_the_count(method):
    metric = Table()
    result = mwb.barycenter([ROWS[:30], ROWS[20:60]], 3, metric=metric, outliers=0.1, method=method, n_jobs=2)
    assert result.distance_calls == len(metric.asked) == len(set(metric.asked)) <= 60 * 59 / 2
    plain = mwb.metrics.Precomputed(metric.table)
    exact = mwb.fixed_support([ROWS[:30], ROWS[20:60]], result.support, metric=plain, outliers=0.1)
    assert result.cost == pytest.approx(exact.cost, rel=1e-9)
    assert exact.distance_calls is None


def test_the_count_is_printed_and_saved_but_the_memory_is_not_pickled(tmp_path):
    result = mwb.fixed_support([[0, 1, 2]], [5, 6], metric=(metric := Table()))
    assert f"calls     {len(metric.asked)} distances" in repr(result)
    result.save(tmp_path / "result.mwb")
    assert mwb.load(tmp_path / "result.mwb").distance_calls == len(metric.asked)
    cost = mwb.api.building.build_cost(Table(), 1).remembering()
    cost(ROWS, ROWS)
    for held in (cost, cost.geometry, cost.for_search(ROWS)):
        assert b"Memory" not in pickle.dumps(held)


def test_a_metric_that_a_release_pickled_behind_its_memory_loads():
    assert pickle.loads(b"cmetricwb.metrics.expensive.remembering\n_itself\n(Vtaxi\ntR.") == "taxi"


def test_a_compiled_function_or_one_that_says_so_is_not_expensive():
    def gap(a, b):
        return abs(a - b)

    assert mwb.fixed_support([[0.0]], [1.0], metric=numba.njit(gap)).distance_calls is None
    gap.expensive = False
    assert mwb.fixed_support([[0.0]], [1.0], metric=gap).distance_calls is None


def test_a_one_way_street_that_the_probe_misses_is_paid_in_full():
    def road(a, b):
        return abs(a - b) + 0.5 * (abs(a - 50) == 1 and b == 50)

    result = mwb.barycenter([np.arange(101)], 1, metric=road, power=1)
    assert result.cost == pytest.approx(np.mean([road(a, result.support[0]) for a in range(101)]), rel=1e-12)


def test_a_charge_for_staying_is_paid_unless_the_metric_is_declared_true():
    def fare(a, b):
        return 1 + abs(a - b)

    fare.symmetric = True
    assert mwb.barycenter([[0, 1, 2]], 1, metric=fare, power=1).cost == pytest.approx(5 / 3)


@pytest.mark.parametrize(
    "points",
    [
        np.arange(12.0).reshape(4, 3),
        np.arange(12, dtype=np.uint8).reshape(4, 3),
        np.array([[0.0, 1], [-0.5, 1], [0.5, -1], [-0.5, -1]]),
        np.array(["a", "bb", "c", "dd"]),
        np.array([1, 2, 3, 4], dtype="datetime64[D]"),
        np.array([(1, "a"), (1, "b"), (2, "a"), (2, None)], dtype="i4,O"),
        np.array([[1, "a"], [1, "b"], [2, "a"], [2, {3}]], dtype=object),
        np.array([1, 1.0, True, "1"], dtype=object),
        np.array([0, 2**64 - 1, 2**64 - 2, 2**63], dtype=np.uint64),
        np.array([np.zeros(1), np.zeros(2), {1}, "1"], dtype=object),
    ],
)
def test_points_of_any_kind_are_told_apart_and_known_again(points):
    numbers = {repr(point): number for number, point in enumerate(points)}

    def pairwise(x, y):
        return np.array([[10.0 * numbers[repr(a)] + numbers[repr(b)] for b in y] for a in x])

    held = StoreClient(DistanceStore(), PointKeys())
    held.distances(filling(pairwise), points[1:3], points[::2])
    np.testing.assert_array_equal(
        held.distances(filling(pairwise), points, points[::-1]), pairwise(points, points[::-1])
    )
    assert held.measured == 16


def test_threads_wait_for_each_others_pairs_and_take_over_after_an_error():
    metric, held, failed = Table(), StoreClient(DistanceStore(), PointKeys(), True, True), threading.Event()

    def slowly(x, y):
        time.sleep(0.002)
        if not failed.is_set():
            failed.set()
            raise TimeoutError
        return metric.pairwise(x, y)

    def visit(_):
        try:
            return held.distances(filling(slowly), ROWS[:12], ROWS[:12])
        except TimeoutError:
            return metric.table[:12, :12]

    for table in in_threads(visit, range(4), 4):
        np.testing.assert_array_equal(table, metric.table[:12, :12])
    assert len(metric.asked) == len(set(metric.asked)) == 66


def test_a_full_memory_forgets_and_stays_right():
    metric, held = Table(), StoreClient(DistanceStore(150_000), PointKeys(), True, True)
    for row in np.tile(ROWS, 2)[:, None]:
        np.testing.assert_array_equal(held.distances(filling(metric.pairwise), row, ROWS), metric.table[row])
        assert held.store.table.size <= 150_000
    assert len(metric.asked) > len(set(metric.asked))


class Tolls:
    at_seven = 100.0


def test_a_bound_is_that_of_the_metric_as_it_is_at_the_time(monkeypatch):
    def tolled(a, b):
        return abs(a - b) + Tolls.at_seven * ((a == 7) != (b == 7))

    tolled.symmetric = tolled.is_metric = True
    points, options = np.arange(20.0), {"k": 1, "power": 1, "metric": tolled}
    result = mwb.barycenter([points], **options)
    assert result.cost == pytest.approx(10)
    monkeypatch.setattr(Tolls, "at_seven", 0.0)
    assert mwb.lower_bound([points], result=result, **options) == pytest.approx(5, rel=1e-3)


def test_what_a_function_reads_is_not_copied(tmp_path):
    table = np.memmap(tmp_path / "table", np.uint8, "w+", shape=(10_000, 20_000))[:, ::2]

    def looked_up(a, b):
        return abs(a - b) + int(table[a, b])

    mwb.fixed_support([[0, 1, 8]], [1], metric=looked_up)
    tracemalloc.start()
    try:
        cost = mwb.fixed_support([[0, 1, 8]], [1], metric=looked_up).cost
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert cost == pytest.approx(50 / 3)
    assert peak < table.nbytes / 10


def test_a_result_rounds_on_its_own_distances_which_end_with_it():
    metric = Table()
    result = mwb.fixed_support([ROWS[:41]], ROWS[:4], metric=metric, capacity=11.5)
    assert np.bincount(result.rounded().labels[0]).max() == 11
    assert len(metric.asked) == len(set(metric.asked)) == result.distance_calls
    store = weakref.ref(result._posed[0].cost.memory._own.store)
    del result
    gc.collect()
    assert store() is None


LOOKED_UP = """
import sqlite3

database, asked = sqlite3.connect(":memory:"), []

def gap(a, b):
    asked.append((float(a[0]), float(b[0])))
    return database.execute("select abs(? - ?)", asked[-1]).fetchone()[0]

gap.symmetric = gap.is_metric = True
"""


def test_the_command_line_certifies_in_its_own_thread_and_asks_for_no_pair_twice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "looked_up.py").write_text(LOOKED_UP)
    (tmp_path / "line.csv").write_text("x\n" + "\n".join(f"{x}.5" for x in range(20)))
    command = "fit line.csv --k 1 --power 1 --metric looked_up:gap --certify --json"
    done = CliRunner().invoke(main, command.split(), catch_exceptions=False)
    assert json.loads(done.stdout)["lower_bound"] == pytest.approx(5, rel=1e-3)
    module = sys.modules.pop("looked_up")
    module.database.close()
    assert len(module.asked) == len(set(map(frozenset, module.asked))) == 190


@pytest.mark.parametrize("wrap", [lambda f: f, mwb.metrics.Cached, lambda f: mwb.metrics.Product({0: f})])
def test_a_plain_function_is_called_in_the_callers_thread(wrap, monkeypatch):
    monkeypatch.setattr("metricwb.inputs.validation.available_threads", lambda: 4)
    monkeypatch.setattr("metricwb.api.solving.available_threads", lambda: 4)
    monkeypatch.setattr("metricwb.base.blocks.BLOCK_ROWS", 100)
    points = np.arange(1000.0)
    with closing(sqlite3.connect(":memory:")) as database:

        def gap(a, b):
            return database.execute("select abs(? - ?)", (a, b)).fetchone()[0]

        options = {"metric": wrap(gap), "power": 1}
        assert mwb.transport(points, [-1.0], **options).cost == pytest.approx(500.5)
        assert mwb.fixed_support([points], [0.0], **options).rounded().cost == pytest.approx(499.5)
        assert mwb.barycenter([points[:301]], 1, **options).cost == pytest.approx(150 * 151 / 301)


def test_with_n_jobs_a_plain_function_is_called_in_several_threads(monkeypatch):
    monkeypatch.setattr("metricwb.base.blocks.BLOCK_ROWS", 100)
    meeting = threading.Barrier(2, timeout=60)

    def gap(a, b):
        if a in (50, 150) and b == -1:  # One in each block.
            meeting.wait()
        return abs(a - b)

    result = mwb.fixed_support([np.arange(200)], [-1], metric=gap, power=1, n_jobs=2)
    assert result.cost == pytest.approx(100.5)


PARALLEL = """
import numba, numpy as np, metricwb as mwb, metricwb.base.blocks

@numba.njit(parallel=True)
def taxi(a, b):
    total = 0.0
    for i in numba.prange(len(a)):
        total += abs(a[i] - b[i])
    return total

mwb.base.blocks.BLOCK_ROWS = 500
for metric in (taxi, numba.njit(lambda a, b: taxi(a, b))):
    print(mwb.fixed_support([np.ones((4000, 2))], [[0.0, 0.0]], metric=metric, n_jobs=2).cost)
"""


def test_a_parallel_numba_function_does_not_abort_under_the_workqueue_layer():
    settings = os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}
    done = subprocess.run([sys.executable, "-c", PARALLEL], env=settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert list(map(float, done.stdout.split())) == pytest.approx([4, 4])


def test_a_sweep_asks_for_no_pair_twice_and_each_run_has_its_own_count():
    metric = Table()
    results = mwb.sweep([ROWS], [2, 3], metric=metric, power=1).results.values()
    assert max(Counter(metric.asked).values()) == 1
    first, second = (result.distance_calls for result in results)
    assert first + second == len(metric.asked)
    assert second < first


def test_the_bar_shows_the_calls(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    result = mwb.fixed_support([ROWS], ROWS[:10], metric=Table(), progress=True)
    assert f"{result.distance_calls:,} distances" in capsys.readouterr().err
