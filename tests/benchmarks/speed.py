"""Times, each against a rival in the same run."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from measuring import timed
from oracles import full_lp
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.base.blocks import in_threads
from metricwb.geometry.norms import squared_distances

_FIRST_CALL = "import measuring; measuring.warm_up()"


def speed(options):
    n = 60 if options.quick else 2000
    for support in ("planted", "random points", "random in the cube"):
        yield f"lp/{support}", partial(_against_highs, n, support, options.seed)
    for d, k in [(10, 10)] if options.quick else [(10, 10), (10, 40), (20, 20), (40, 40)]:
        yield f"threads/{d}/{k}", partial(_threads, 10 * n, d, k, options.seed)
    yield "start", partial(_start, options.quick)


def _against_highs(n, kind, seed):
    rng = np.random.default_rng(seed)
    measures, support = mwb.datasets.make_planted(10, n, 10, 20, outliers=0.05, random_state=rng)
    if kind != "planted":
        points = rng.choice(np.vstack(measures), 20, replace=False)
        support = points if kind == "random points" else rng.uniform(-10, 10, (20, 10))
    ours, result = timed(lambda: mwb.fixed_support(measures, support, outliers=0.05), repeats=9)
    program = [cdist(points, support, "sqeuclidean") for points in measures], [np.full(n, 1 / n)] * 10
    rivals = {
        method: timed(partial(full_lp, *program, np.full(10, 0.1), (0.05, 0), method))
        for method in ("highs-ds", "highs-ipm")
    }
    seconds, cost = min(rivals.values())
    return {"seconds": ours, "rival": seconds, "difference": abs(result.cost / cost - 1)}


def _threads(n, d, k, seed):
    measures, _ = mwb.datasets.make_planted(10, n, d, k, outliers=0.05, random_state=seed)
    times, answers = {1: [], 2: []}, set()
    for jobs in (1, 2) * max(2, n // 1000):  # Taking turns spreads the machine's slow spells over both.
        seconds, result = timed(partial(mwb.barycenter, measures, k, outliers=0.05, n_jobs=jobs))
        control, _ = timed(partial(in_threads, _distances, [measures[0][:1000]] * 2, jobs))
        times[jobs].append((seconds, control))
        answers.add((result.cost, result.support.tobytes()))
    one, two = (np.median(times[jobs], axis=0) for jobs in (1, 2))
    return {"seconds": two[0], "rival": one[0], "control": one[1] / two[1], "same": len(answers) == 1}


def _distances(points):
    """Work that shares nothing and fits the cache: it shows what the machine's second core gives."""
    out = np.empty((40, len(points)))
    for _ in range(300):
        squared_distances(points[:40], points, out)


def _start(quick):
    def python(*arguments, **environment):
        run = partial(subprocess.run, check=True, capture_output=True, cwd=os.path.dirname(__file__))
        return timed(lambda: run([sys.executable, *arguments], env=os.environ | environment))[0]

    with tempfile.TemporaryDirectory() as folder:
        program = "import measuring" if quick else _FIRST_CALL
        first, later = (python("-c", program, NUMBA_CACHE_DIR=folder) for _ in range(2))
    return {"first": first, "later": later, "help": python("-m", "metricwb", "--help")}
