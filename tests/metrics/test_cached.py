"""Cached changes no answer, loses no distance, and knows a point by its content in any process."""

import math
import os
import pickle
import subprocess
import sys
import threading
from datetime import date
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.base import clone

import metricwb as mwb
from metricwb.metrics import Cached

pytestmark = pytest.mark.usefixtures("short_search")

PLACES = np.random.default_rng(0).random((300, 2))
LINE, ATOMS = np.arange(60), [100, 200]


class Gap:
    """A function that logs what it has answered, and goes wrong at one of its calls."""

    symmetric = True

    def __init__(self, fault=None):
        self.answered, self.calls, self.bad_call, self.fault = [], 0, None, fault

    def __call__(self, a, b):
        self.calls += 1
        if self.calls == self.bad_call:
            if isinstance(self.fault, type):
                raise self.fault
            return self.fault
        self.answered.append(frozenset([a, b]))
        return abs(a - b)


class Plane:
    symmetric = is_metric = True
    pairs = 0

    def pairwise(self, x, y):
        self.pairs += len(x) * len(y)
        return cdist(x, y)


def test_the_answer_is_that_of_the_metric_whatever_is_cached():
    slow, options = Cached(math.dist), {"k": 4, "power": 1}
    plain = mwb.barycenter([PLACES], metric=math.dist, **options)
    cold, warm = (mwb.barycenter([PLACES], metric=slow, **options) for _ in range(2))
    slow.pairwise(PLACES, PLACES)
    full = mwb.barycenter([PLACES], metric=slow, **options)
    for result in (cold, warm, full):
        np.testing.assert_array_equal(result.support, plain.support)
        assert (result.cost, result.metric) == (plain.cost, "dist")
    assert [each.distance_calls for each in (cold, warm, full)] == [plain.distance_calls, 0, 0]


def test_a_metric_that_is_not_expensive_is_asked_for_no_pair_twice():
    slow = Cached(metric := Plane())
    result = mwb.barycenter([PLACES[:40]], 2, metric=slow)
    mwb.lower_bound([PLACES[:40]], 2, metric=slow, result=result)
    assert 0 < metric.pairs <= 40 * 41 / 2


def test_it_has_the_abilities_of_a_name_and_no_others():
    result = mwb.barycenter([[0, 1, 8]], 1, metric=Cached("euclidean"))
    assert (result.support.tolist(), result.metric) == ([[3]], "euclidean")
    assert isinstance(Cached("manhattan"), mwb.metrics.HasCentre)
    assert not isinstance(Cached(math.dist), mwb.metrics.HasCentre)
    table = mwb.metrics.CostTable([[1, 5], [4, 1]], sites=["a", "b"])
    assert mwb.barycenter([[0, 1]], 1, metric=Cached(table), power=1).support.tolist() == ["a"]


def test_a_metric_on_tables_keeps_apart_the_distances_of_other_ranges():
    slow = Cached("gower")
    for oldest in (40, 120, 40):
        people = pd.DataFrame({"age": [20, 30, oldest], "job": "clerk"})
        cost = mwb.fixed_support([people], people[:1], metric=slow, power=1).cost
        assert cost == pytest.approx((10 / (oldest - 20) + 1) / 6)


@pytest.mark.parametrize("progress", [0.25, 1])
@pytest.mark.parametrize("fault", [TimeoutError, KeyboardInterrupt, math.nan, math.inf, -1.0, "far"])
def test_no_distance_is_lost_to_a_fault_and_the_fault_is_not_kept(fault, progress):
    slow = Cached(gap := Gap(fault))
    mwb.fixed_support([LINE], ATOMS, metric=(whole := Gap()))
    gap.bad_call = round(progress * whole.calls)
    with pytest.raises(fault if isinstance(fault, type) else mwb.PluginError, match=r"\d+ (to|and) \d+"):
        mwb.fixed_support([LINE], ATOMS, metric=slow)
    assert mwb.fixed_support([LINE], ATOMS, metric=slow, power=1).cost == pytest.approx(70.5)
    assert len(gap.answered) == len(set(gap.answered)) == whole.calls


def test_the_distances_of_other_threads_outlast_an_error(monkeypatch):
    monkeypatch.setattr("metricwb.base.blocks.BLOCK_ROWS", 30)
    meeting, gap = threading.Barrier(2, timeout=60), Gap()

    def fragile(a, b):
        if a in (10, 40) and not meeting.broken:  # One in each block.
            meeting.wait()
            if a == 10:
                raise TimeoutError
        return gap(a, b)

    slow = Cached(fragile)
    with pytest.raises(TimeoutError):
        mwb.fixed_support([LINE], [100], metric=slow, n_jobs=2)
    meeting.abort()
    gap.answered.clear()
    np.testing.assert_array_equal(slow.pairwise(LINE, [100])[:, 0], 100 - LINE)
    assert sorted(map(min, gap.answered)) == list(range(10, 30))


def test_an_object_that_fails_loses_only_its_last_small_block():
    class Fragile(Plane):
        def pairwise(self, x, y):
            if self.pairs > self.most:
                raise TimeoutError
            return super().pairwise(x, y)

    slow = Cached(metric := Fragile())
    metric.most = 2000
    with pytest.raises(TimeoutError):
        slow.pairwise(PLACES[:50], PLACES[50:100])
    metric.most = math.inf
    np.testing.assert_array_equal(
        slow.pairwise(PLACES[:50], PLACES[50:100]), cdist(PLACES[:50], PLACES[50:100])
    )
    assert metric.pairs == 2500


def test_a_point_that_has_changed_is_a_new_point():
    towns = [SimpleNamespace(place=[place]) for place in (0, 1, 8)]
    slow = Cached(lambda a, b: abs(a.place[0] - b.place[0]))
    assert mwb.barycenter([towns], 1, metric=slow, power=1).cost == pytest.approx(8 / 3)
    towns[2].place[0] = 50
    assert mwb.barycenter([towns], 1, metric=slow, power=1).cost == pytest.approx(50 / 3)


@pytest.mark.parametrize("point", [object(), threading.Lock(), SimpleNamespace(rule=lambda: 0)])
def test_a_point_without_readable_content_is_refused(point):
    with pytest.raises(mwb.InputError, match="give names or numbers as the points"):
        Cached(lambda a, b: 1.0).pairwise([point], [point])


POINTS = """[
    1, 1.0, True, "1", b"1", (1,), [1], (1.0,), {"tea", "jam", "bun"}, {"tea": 1}, {"tea": 2}, 2**70,
    np.ones(2), np.ones(2, "f4"), np.ones((1, 2)), date(2024, 1, 1), Fraction(1, 3),
    SimpleNamespace(x={"a", "b"}),
]"""
SAVING = f"""
import sys, numpy as np, metricwb as mwb
from datetime import date
from fractions import Fraction
from types import SimpleNamespace

points = {POINTS}
places = {{id(point): place for place, point in enumerate(points)}}
slow = mwb.metrics.Cached(lambda a, b: 100 * places[id(a)] + places[id(b)])
slow.pairwise(points, points)
slow.save(sys.argv[1])
"""


def test_a_file_serves_another_process(tmp_path):
    settings = os.environ | {"PYTHONHASHSEED": "7"}
    subprocess.run([sys.executable, "-c", SAVING, tmp_path / "distances"], env=settings, check=True)
    points = eval(POINTS, {"np": np, "date": date, "Fraction": Fraction, "SimpleNamespace": SimpleNamespace})
    slow, places = Cached(lambda a, b: 1 / 0).load(tmp_path / "distances"), np.arange(len(points))[::-1]
    np.testing.assert_array_equal(slow.pairwise(points[::-1], points[::-1]), 100 * places[:, None] + places)


def test_loading_adds_to_what_is_known_and_warns_of_another_name(tmp_path):
    first, second = Cached(Gap()), Cached(gap := Gap())
    first.save(tmp_path / "empty")
    first.pairwise(LINE[:40], ATOMS)
    first.save(tmp_path / "distances")
    second.pairwise(LINE[30:], ATOMS)
    second.load(tmp_path / "empty").load(tmp_path / "distances")
    np.testing.assert_array_equal(second.pairwise(LINE, ATOMS), ATOMS - LINE[:, None])
    assert gap.calls == 60
    with pytest.warns(mwb.MetricwbWarning, match="distances of metric 'Gap'"):
        Cached(math.dist).load(tmp_path / "distances")


def test_a_file_that_is_cut_or_altered_anywhere_is_refused(tmp_path):
    slow, path = Cached(Gap()), tmp_path / "distances"
    slow.pairwise([1], ATOMS)
    slow.save(path)
    whole = path.read_bytes()
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(mwb.InputError, match=r"damaged|not a file of distances"):
                slow.load(path)


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    slow, path = Cached(Gap()), tmp_path / "distances"
    slow.save(path)
    before = path.read_bytes()
    slow.pairwise([1], ATOMS)
    monkeypatch.setattr(os, "fsync", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        slow.save(path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [before]


def test_it_pickles_and_clones_with_the_estimator():
    model = mwb.RobustBarycenter(2, metric=Cached(math.dist))
    assert clone(model).fit(PLACES[:30]).result_.distance_calls > 0
    assert model.fit(PLACES[:30]).result_.distance_calls == 0
    restored = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(restored.predict(PLACES), model.predict(PLACES))
    assert restored.fit(PLACES[:30]).result_.distance_calls == 0
