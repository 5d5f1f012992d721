"""Time and memory, measured the same way by every benchmark."""

import json
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil

#: A folder that holds an earlier release of the package, if that is to be timed too.
RELEASE = os.environ.get("METRICWB_RELEASE")


def timed(function, repeats=1):
    """The median seconds of a call, and its last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def resident():
    return psutil.Process().memory_info().rss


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


def in_a_process(function, *arguments, **environment):
    """Like ``alone``, with changes to the environment. The result must suit JSON."""
    module = function.__module__
    program = f"import json, {module}; print(json.dumps({module}.{function.__name__}(*{arguments!r})))"
    here, environment = os.path.dirname(os.path.abspath(__file__)), os.environ | environment
    return json.loads(subprocess.check_output([sys.executable, "-c", program], cwd=here, env=environment))


def by_the_release(function, *arguments):
    """Call in a process whose metricwb is the release."""
    return in_a_process(function, *arguments, PYTHONPATH=RELEASE, METRICWB_DISABLE_PLUGIN_AUTOLOAD="1")


def warm_up():
    """Load the compiled kernels, so that no measurement pays for that."""
    import metricwb as mwb

    measures, _ = mwb.datasets.make_planted(2, 5000, 2, 3, outliers=0.05)
    mwb.barycenter(measures, 4, outliers=0.02)
