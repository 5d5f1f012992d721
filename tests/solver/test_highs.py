"""The solvers leave the caller's process as they found it."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.sparse import csc_array

import metricwb as mwb
from metricwb.solver import integer

BESIDE_THE_CALLER = """
import multiprocessing, highspy, numpy as np
from scipy.sparse import csc_array
from metricwb.solver import highs

def knapsack(model):
    one = np.ones(3)
    rows = csc_array([[2.0, 3, 4]]), (np.zeros(1), np.full(1, 6.5))
    highs.load(model, -np.array([3.0, 4, 6]), (0 * one, one), *rows, one > 0)
    return model

def ours(_=None):
    model = knapsack(highs.model(presolve="off"))
    assert highs.run(model) == highspy.HighsModelStatus.kOptimal
    return model.getInfo().objective_function_value

assert ours() == -9
own = knapsack(highs.model(presolve="off"))
own.setOptionValue("threads", 4)
assert own.run() == highspy.HighsStatus.kOk
assert ours() == -9
assert own.run() == highspy.HighsStatus.kOk
if "fork" in multiprocessing.get_all_start_methods():
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map(ours, range(2)) == [-9, -9]
"""


def test_highs_works_beside_the_callers_model_and_after_a_fork():
    subprocess.run([sys.executable, "-c", BESIDE_THE_CALLER], check=True, timeout=120)


def test_transport_leaves_the_warnings_filters_alone(monkeypatch):
    pairs = np.random.default_rng(0).random((8, 2, 60, 2))
    mwb.transport(*pairs[0])  # Imports may add filters of their own.
    before = list(warnings.filters)
    with monkeypatch.context() as patch, ThreadPoolExecutor(2) as pool:
        patch.delattr(warnings, "catch_warnings")
        list(pool.map(lambda pair: mwb.transport(*pair), pairs))
    assert warnings.filters == before


# Each solve would take minutes. Ctrl-C comes once HiGHS is at work, and the process must then end cleanly.
INTERRUPTED = """
import signal, sys, threading, time, numpy as np, psutil
from scipy import sparse
from metricwb.solver import highs, integer

def press():
    while sys.argv[1] == "integer" and sum(sum(each.cpu_times()[:2]) for each in me.children()) < 3:
        time.sleep(0.05)
    time.sleep(0.5)
    signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
me, size, rng = psutil.Process(), 12_000, np.random.default_rng(0)
places = rng.integers(size, size=(2, 12 * size))
matrix, ones = sparse.csc_array((rng.random(12 * size), tuple(places)), (size, size)), np.ones(size)
program = -ones, (0 * ones, ones), matrix, (-np.inf * ones, ones)
model = highs.model()
highs.load(model, *program)
threading.Thread(target=press, daemon=True).start()
try:
    if sys.argv[1] == "integer":
        integer.minimise(integer.IntegerProgram(*program, np.arange(size) < 100, {}), 3600)
    else:
        highs.run(model)
except KeyboardInterrupt:
    print("stopped with children", me.children())
"""


@pytest.mark.parametrize("kind", ["linear", "integer"])
def test_ctrl_c_stops_highs(kind):
    done = subprocess.run([sys.executable, "-c", INTERRUPTED, kind], capture_output=True, timeout=60)
    assert (done.returncode, done.stdout.strip(), done.stderr) == (0, b"stopped with children []", b"")


@pytest.mark.parametrize("executable", [sys.executable, "no such program"])
def test_an_integer_program_that_outlasts_a_moment_is_finished(executable, monkeypatch):
    monkeypatch.setattr(integer, "_MOMENT_SECONDS", 0.0)
    monkeypatch.setattr(sys, "executable", executable)
    if executable != "no such program":
        monkeypatch.setattr(integer, "_solve", lambda *_: integer.Outcome(None, -np.inf, True))
    ones, (matrix, limits) = np.ones(3), integer.stacked([([csc_array([[2.0, 3, 4]])], 0, 6.5)])
    knapsack = integer.IntegerProgram(-np.array([3.0, 4, 6]), (0 * ones, ones), matrix, limits, ones > 0, {})
    columns, bound, is_timed_out = integer.minimise(knapsack, 60)
    assert (columns.round().tolist(), bound, is_timed_out) == ([1, 0, 1], -9, False)
