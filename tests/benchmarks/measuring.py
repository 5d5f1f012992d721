"""Time and memory, measured the same way by every benchmark."""

import json
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import psutil
from numba.core.event import install_timer
from threadpoolctl import ThreadpoolController

#: A folder that holds an earlier release of the package, if that is to be measured too.
RELEASE = os.environ.get("METRICWB_RELEASE")

_LOADING_SHARE = 0.02  # A call that spends more of its time on compiling or loading kernels does not count.
_SHORT_SECONDS = 3  # Nor does a call as short as this that imports a module.
#: It answers each line [module, function, arguments] with a line that holds the function's result.
_SERVER = """
import importlib, json, sys
for module, function, arguments in map(json.loads, sys.stdin):
    print(json.dumps(getattr(importlib.import_module(module), function)(*arguments)), flush=True)
"""


def timed(function, repeats=1, clock=time.perf_counter):
    """The least seconds of so many calls, and the last result. A first call that loads code is repeated."""

    def call():
        start = clock()
        result = function()
        return max(clock() - start, 1e-6), result

    modules, loading = len(sys.modules), []
    with install_timer("numba:compiler_lock", loading.append):
        seconds, result = call()
    if sum(loading) > _LOADING_SHARE * seconds or (len(sys.modules) > modules and seconds < _SHORT_SECONDS):
        seconds, result = call()
    for _ in range(repeats - 1):
        again, result = call()
        seconds = min(seconds, again)
    return seconds, result


@cache
def _thread_pools(modules):
    """Finding the pools takes longer than a small solve, so they are kept until more modules are imported."""
    return ThreadpoolController()


def on_one_thread(function, repeats=1):
    """Like ``timed``, in processor time. A call of metricwb also needs ``n_jobs=1``."""
    with _thread_pools(len(sys.modules)).limit(limits=1):
        return timed(function, repeats, time.process_time)


def resident():
    """The resident bytes, without the pages of libraries, which the system may drop at any time."""
    memory = psutil.Process().memory_info()
    return memory.rss - getattr(memory, "shared", 0)


def watched(function):
    """The seconds of a call, this process's resident bytes at its peak, and its result."""
    done, readings = threading.Event(), [resident()]

    def watch():
        while not done.wait(0.003):
            readings.append(resident())

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        seconds, result = timed(function)
    finally:
        done.set()
        watcher.join()
    return seconds, max(readings), result


def alone(function, *arguments):
    """Call in a fresh process, whose memory holds nothing from earlier work."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


@cache
def _release_process():
    """It ends with this process, which closes its input."""
    environment = os.environ | {"PYTHONPATH": RELEASE, "METRICWB_DISABLE_PLUGIN_AUTOLOAD": "1"}
    here, pipe = os.path.dirname(os.path.abspath(__file__)), subprocess.PIPE
    command = [sys.executable, "-c", _SERVER]
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, cwd=here, env=environment)


def by_the_release(function, *arguments):
    """Call in a process whose metricwb is the release. The arguments and the result must suit JSON."""
    process = _release_process()
    print(json.dumps([function.__module__, function.__name__, arguments]), file=process.stdin, flush=True)
    if not (line := process.stdout.readline()):
        _release_process.cache_clear()
        raise RuntimeError(f"the release failed in {function.__name__}{arguments}")
    return json.loads(line)
