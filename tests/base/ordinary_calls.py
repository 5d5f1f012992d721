"""Make calls of many kinds in float32 and float64. Print the list's line for each kernel that they used."""

import gc
import math
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
from numba.extending import is_jitted

import metricwb as mwb

sys.path.insert(0, str(Path(__file__).parents[1]))
from list_kernels import fits, line_of

QUICK = mwb.methods.Auto(effort=0.05)


class Flat:
    symmetric = is_metric = True

    def pairwise(self, x, y):
        return np.linalg.norm(x[:, None] - y, axis=2)

    def log(self, points, base):
        return points - base

    def exp(self, tangent, base):
        return base + tangent


def calls(dtype):
    rng = np.random.default_rng(0)

    def measures(count, size, dimension=2):
        return list(rng.normal(size=(count, size, dimension)).astype(dtype))

    few = measures(3, 40)
    metrics = ["euclidean", "manhattan", "chebyshev", mwb.metrics.Minkowski(3), "cosine", "gower", math.dist]
    for metric in [*metrics, Flat()]:
        for power in (1, 2):
            result = mwb.barycenter(few, 3, outliers=0.1, metric=metric, power=power, method=QUICK)
        mwb.lower_bound(few, 3, outliers=0.1, metric=metric, power=1, effort=0.05)
        mwb.transport(few[0], few[1], metric=metric)
        result.nearest(few[0], metric=metric)
    for metric in metrics[:5]:
        mwb.barycenter(measures(2, 200, 70), 3, metric=metric, power=1, method=QUICK)
    for options in [
        {"outliers": (0.1, 0.05)},
        {"balance": 0.7},
        {"balance": 0},
        {"capacity": 20},
        {"weight_limits": (0.1, 0.5)},
        {"sites": few[0], "keep": few[1][:1]},
        {"measure_weights": [1, 0, 2]},
    ]:
        mwb.barycenter(few, 3, method=QUICK, **options).rounded()
        mwb.lower_bound(few, 3, effort=0.05, **options)
    for method in ["cluster-lp", "trimmed-lp"]:
        for clusterer in ["kmeans", "kmedian", "kmedoids", "kcenter"]:
            mwb.barycenter(few, 3, outliers=0.1, method=method, clusterer=clusterer)
    for balance in (1, 0.7):
        mwb.barycenter(measures(2, 9000), 3, outliers=0.1, balance=balance, method=QUICK).to_frame("points")
    mwb.barycenter(few, 60, method=QUICK).transform(few[0], measure=0, residuals=True)
    mwb.barycenter([np.asfortranarray(few[0]), few[1][::2]], 70)
    mwb.barycenter([(each > 0).astype(dtype) for each in measures(2, 30, 9)], 3, metric="jaccard")
    mwb.barycenter([range(9)], 2, metric=mwb.metrics.CostTable(rng.random((9, 5)).astype(dtype)))
    for lengths in (np.ones(9, dtype), rng.random(9).astype(dtype)):
        mwb.barycenter([range(9)], 2, metric=mwb.metrics.Graph.from_edges(range(9), range(1, 10), lengths))
    mwb.fixed_support(measures(3, 300), measures(1, 200)[0])
    mwb.lower_bound(measures(2, 100, 10), 3, effort=0.05)
    mwb.doubling_dimension(few[0])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    calls(np.float64)
    calls(np.float32)
    for kernel in filter(is_jitted, gc.get_objects()):
        for arguments in kernel.signatures if kernel.__module__.startswith("metricwb.") else []:
            with suppress(TypeError):  # Only another kernel passes such types.
                line = line_of(kernel.__module__, kernel.py_func.__qualname__, arguments)
                if fits(line):  # Subroutines do not.
                    print(line)
