"""n_jobs and OMP_NUM_THREADS bind every pool of threads, and the answer follows none of them."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sklearn.cluster  # noqa: F401  # It loads OpenMP.
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_info, threadpool_limits

import metricwb as mwb
from metricwb.base.blocks import in_threads
from metricwb.base.resources import available_threads
from metricwb.base.threads import limited_pools

LINE = [np.arange(8.0), np.arange(9.0)]


class Watched:
    """A metric that notes the threads that call it, and the sizes of the pools at that time."""

    def __init__(self):
        self.callers, self.pools = set(), []

    def pairwise(self, x, y):
        self.callers.add(threading.get_ident())
        self.pools = threadpool_info() if len(self.callers) == 1 else self.pools
        return cdist(x.reshape(len(x), -1), y.reshape(len(y), -1))


@pytest.mark.parametrize(
    "call",
    [
        lambda metric: mwb.barycenter(LINE, 2, metric=metric, n_jobs=1),
        lambda metric: mwb.fixed_support(LINE, [1.0, 5.0], metric=metric, n_jobs=1),
        lambda metric: mwb.sweep(LINE, [1, 2], metric=metric, n_jobs=1),
        lambda metric: mwb.lower_bound(LINE, 2, metric=metric, n_jobs=1),
        lambda metric: mwb.fixed_support(LINE, [1.0], metric=Watched()).assign(LINE, metric=metric, n_jobs=1),
    ],
)
@pytest.mark.filterwarnings("ignore:.*triangle")
def test_one_job_is_one_thread_in_every_pool_and_they_are_restored(call):
    with threadpool_limits(2):
        call(metric := Watched())
        assert {pool["num_threads"] for pool in metric.pools} == {1}
        assert {pool["num_threads"] for pool in threadpool_info()} == {2}


def limits(kind):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == kind}


@pytest.mark.parametrize("first_to_end", [0, 1])
def test_overlapping_calls_are_limited_throughout_and_restore_every_thread(first_to_end):
    calls = [limited_pools(1), limited_pools(1)]
    with threadpool_limits(3), ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        threads = [one, other]
        before = [thread.submit(limits, "openmp").result() for thread in threads]
        for thread, call in zip(threads, calls, strict=True):
            thread.submit(call.__enter__).result()
        for at in (first_to_end, 1 - first_to_end):
            assert threads[at].submit(lambda: limits("blas") | limits("openmp")).result() == {1}
            threads[at].submit(calls[at].__exit__, None, None, None).result()
        assert limits("blas") == {3}
        assert [thread.submit(limits, "openmp").result() for thread in threads] == before


class PerThreadBlas(threading.local):
    """Stands for MKL, whose limit holds for the thread that sets it."""

    filepath, user_api, num_threads = "per-thread", "blas", 8

    def set_num_threads(self, count):
        self.num_threads = count


def test_each_helper_thread_is_limited(monkeypatch):
    meeting = threading.Barrier(3, timeout=60)

    def in_three_threads(read):
        def visit(_):
            meeting.wait()
            return read()

        return in_threads(visit, range(3), 3)

    with limited_pools(3):
        assert in_three_threads(lambda: (limits("blas"), limits("openmp"))) == [({1}, {3})] * 3
    blas = PerThreadBlas()
    monkeypatch.setattr("metricwb.base.threads._libraries", lambda _: [blas])
    assert in_three_threads(lambda: blas.num_threads) == [1, 1, 1]
    assert blas.num_threads == 8


def test_omp_num_threads_is_the_default_for_n_jobs(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    measures = list(np.random.default_rng(0).random((4, 30_000, 1)))
    mwb.fixed_support(measures, [[0.2], [0.7]], metric=(metric := Watched()))
    assert metric.callers == {threading.get_ident()}


@pytest.mark.parametrize(("setting", "most"), [("1,4", 1), (" 1 ", 1), ("", None), ("0", None), ("x", None)])
def test_spellings_of_omp_num_threads(monkeypatch, setting, most):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    cores = available_threads()
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert available_threads() == (most or cores)


def test_the_last_bits_do_not_follow_the_threads_of_blas():
    rng = np.random.default_rng(0)
    measures, support, answers = list(rng.random((4, 100, 2))), rng.random((300, 2)), set()
    for blas, jobs in (1, 1), (2, 1), (2, 2):
        with threadpool_limits(blas):
            answers.add(mwb.fixed_support(measures, support, n_jobs=jobs).potentials.tobytes())
    assert len(answers) == 1
