"""n_jobs and OMP_NUM_THREADS bind every pool of threads, and the answer follows none of them."""

import threading

import numpy as np
import pytest
import sklearn.cluster  # noqa: F401  # It loads OpenMP.
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_info, threadpool_limits

import metricwb as mwb
from metricwb.base.resources import available_threads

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
