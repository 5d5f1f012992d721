"""The memory of an expensive metric: what it spares, what it counts, and that it is never stale."""

import gc
import pickle
import threading
import time
import weakref
from collections import Counter

import numba
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.api import reuse
from metricwb.base.blocks import in_threads
from metricwb.metrics.expensive import memory
from metricwb.metrics.expensive.memory import Memory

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
        np.array([np.zeros(1), np.zeros(2), {1}, "1"], dtype=object),
    ],
)
def test_points_of_any_kind_are_told_apart_and_known_again(points):
    numbers = {repr(point): number for number, point in enumerate(points)}

    def pairwise(x, y):
        return np.array([[10.0 * numbers[repr(a)] + numbers[repr(b)] for b in y] for a in x])

    held = Memory(False, False)
    held.distances(pairwise, points[1:3], points[::2])
    np.testing.assert_array_equal(
        held.distances(pairwise, points, points[::-1]), pairwise(points, points[::-1])
    )
    assert held.distance_calls == 16


def test_threads_wait_for_each_others_pairs_and_take_over_after_an_error():
    metric, held, failed = Table(), Memory(True, True), threading.Event()

    def slowly(x, y):
        time.sleep(0.002)
        if not failed.is_set():
            failed.set()
            raise TimeoutError
        return metric.pairwise(x, y)

    def visit(_):
        try:
            return held.distances(slowly, ROWS[:12], ROWS[:12])
        except TimeoutError:
            return metric.table[:12, :12]

    for table in in_threads(visit, range(4), 4):
        np.testing.assert_array_equal(table, metric.table[:12, :12])
    assert len(metric.asked) == len(set(metric.asked)) == 66


def test_a_full_memory_forgets_and_stays_right(monkeypatch):
    monkeypatch.setattr(memory, "MOST_BYTES", 150_000)
    metric, held = Table(), Memory(True, True)
    for row in np.tile(ROWS, 2)[:, None]:
        np.testing.assert_array_equal(held.distances(metric.pairwise, row, ROWS), metric.table[row])
        assert held.size <= 150_000
    assert len(metric.asked) > len(set(metric.asked))


def test_a_bound_uses_the_distances_of_its_result():
    metric, options = Table(), {"k": 3, "power": 1}
    result = mwb.barycenter([ROWS], metric=metric, **options)
    before, metric.asked = set(metric.asked), []
    bound = mwb.lower_bound([ROWS], metric=metric, result=result, **options)
    assert len(before) > 2000
    assert len(before & set(metric.asked)) <= 22  # Those of the checks.
    assert bound == pytest.approx(mwb.lower_bound([ROWS], metric=Table(), result=result, **options))


SETTINGS = {"calls": 0, "toll": 0.0}


class Town:
    def __init__(self, place):
        self.place = place


def tolled(a, b):
    SETTINGS["calls"] += 1
    a, b = getattr(a, "place", a), getattr(b, "place", b)
    return abs(a - b).sum() + SETTINGS["toll"] * ((a.sum() == 7) != (b.sum() == 7))


tolled.symmetric = tolled.is_metric = True


@pytest.mark.parametrize("change", ["none", "setting", "array", "object", "unseen"])
def test_a_bound_is_that_of_the_metric_and_points_as_they_are_at_the_time(change, monkeypatch):
    """Each change touches only the point 7, which the check by measuring again leaves out, or else all."""
    places = np.arange(20.0)[:, None]
    points = [Town(place) for place in places] if change == "object" else places
    options = {
        "k": 1,
        "power": 1,
        "metric": lambda a, b: float(threading.__dict__.get("scale", 1)) * tolled(a, b),
    }
    vars(options["metric"]).update(vars(tolled))
    result = mwb.barycenter([points], **options)
    if change == "setting":
        monkeypatch.setitem(SETTINGS, "toll", 100.0)
    elif change == "unseen":
        monkeypatch.setattr(threading, "scale", 2, raising=False)
    elif change != "none":
        places[7] = 500
    monkeypatch.setitem(SETTINGS, "calls", 0)
    bound = mwb.lower_bound([points], result=result, **options)
    assert (SETTINGS["calls"] <= 22) == (change == "none") or change == "array"
    optimum = min(np.mean([options["metric"](a, b) for a in points]) for b in points)
    assert bound == pytest.approx(optimum, rel=1e-3)


def test_memories_end_with_their_results_and_are_bounded_together(monkeypatch):
    results = [mwb.fixed_support([ROWS], ROWS[:5], metric=Table())]
    first = weakref.ref(reuse._kept[results[0]._outputs].memory)
    monkeypatch.setattr(reuse, "MOST_BYTES", 1.5 * first().size)
    results.append(mwb.fixed_support([ROWS], ROWS[:5], metric=Table()))
    second = weakref.ref(reuse._kept[results[1]._outputs].memory)
    gc.collect()
    assert first() is None
    assert second() is not None
    results.clear()
    gc.collect()
    assert second() is None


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
