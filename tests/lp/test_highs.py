"""The solvers leave the caller's process as they found it."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.sparse import csc_array

import metricwb as mwb
from metricwb.lp import highs, integer

BESIDE_THE_CALLER = """
import multiprocessing, highspy, numpy as np
from scipy.sparse import csc_array
from metricwb.lp import highs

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
from metricwb.lp import highs, integer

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
        integer.minimise(integer.IntegerProgram(*program, np.arange(size) < 100, {}))
    else:
        highs.run(model)
except KeyboardInterrupt:
    print("stopped with children", me.children())
"""


@pytest.mark.parametrize("kind", ["linear", "integer"])
def test_ctrl_c_stops_highs(kind):
    done = subprocess.run([sys.executable, "-c", INTERRUPTED, kind], capture_output=True, timeout=60)
    assert (done.returncode, done.stdout.strip(), done.stderr) == (0, b"stopped with children []", b"")


def market_split():
    """Return a program that 20 nodes do not finish: split 30 items in half by each of 4 weights."""
    weights = np.random.default_rng(0).integers(100, size=(4, 30))
    half, each = weights.sum(axis=1) // 2, csc_array(np.eye(4))
    matrix, limits = integer.stacked([([csc_array(weights * 1.0), each, -each], half, half)])
    is_item = np.arange(38) < 30
    columns = np.zeros(38), np.where(is_item, 1, np.inf)
    return integer.IntegerProgram(1.0 * ~is_item, columns, matrix, limits, is_item, {})


@pytest.fixture(scope="module")
def undisturbed():
    program = market_split()
    outcome = integer._solve(program._replace(options={"mip_max_nodes": 20}), np.inf)
    assert outcome.bound < program.costs @ outcome.columns - 0.5
    return outcome.columns.tolist(), outcome.bound, False


def answer():
    columns, bound, is_timed_out = integer.minimise(market_split(), nodes=20)
    return columns.tolist(), bound, is_timed_out


def test_a_child_gives_the_same_answer(undisturbed, monkeypatch):
    monkeypatch.setattr(integer, "_solve", lambda *_: integer.Outcome(None, -np.inf, True))
    assert answer() == undisturbed


@pytest.mark.parametrize("moment", [0.0, 0.02, 1e3])
def test_a_child_that_cannot_start_changes_nothing(moment, undisturbed, monkeypatch, tmp_path):
    monkeypatch.setattr(integer, "_IN_PROCESS_SECONDS", moment)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    assert answer() == undisturbed


@pytest.mark.parametrize(
    ("name", "is_frozen"), [("qgis-bin.exe", False), ("QGIS", False), (None, False), ("python.exe", True)]
)
def test_a_host_program_is_never_started(name, is_frozen, undisturbed, monkeypatch):
    monkeypatch.setattr(integer, "_IN_PROCESS_SECONDS", 0.0)
    monkeypatch.setattr(sys, "executable", name)
    monkeypatch.setattr(sys, "frozen", is_frozen, raising=False)
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("a child was started"))
    assert answer() == undisturbed


@pytest.mark.parametrize(("greeting", "limit"), [("", "_START_SECONDS"), ("ready", "_CHILD_SECONDS")])
def test_a_child_that_hangs_is_killed(greeting, limit, undisturbed, monkeypatch):
    children, start = [], subprocess.Popen

    def hanging(_, **options):
        code = f"import time; print(end={greeting!r}, flush=True); time.sleep(60)"
        children.append(start([sys.executable, "-c", code], **options))
        return children[-1]

    monkeypatch.setattr(integer, "_IN_PROCESS_SECONDS", 0.0)
    monkeypatch.setattr(integer, limit, 0.05)
    monkeypatch.setattr(subprocess, "Popen", hanging)
    assert answer() == undisturbed
    assert children[0].returncode not in (0, None)


def test_an_lp_stopped_at_its_limit_is_not_taken_for_feasible():
    rows, ones = np.random.default_rng(0).random((30, 30)), np.ones(30)
    program = ones, (0 * ones, np.inf * ones), csc_array(rows), (ones, np.inf * ones)
    options = {"presolve": "off", "simplex_iteration_limit": 1}
    highs.load(model := highs.model(**options), *program)
    highs.run(model)
    assert model.getSolution().value_valid
    assert (rows @ model.getSolution().col_value).min() < 0.99
    assert integer.minimise(integer.IntegerProgram(*program, ones < 0, options)) == (None, -np.inf, False)
    columns, bound, _ = integer.minimise(integer.IntegerProgram(*program, ones < 0, {}))
    assert (rows @ columns).min() == pytest.approx(1)
    assert bound == pytest.approx(columns.sum())
