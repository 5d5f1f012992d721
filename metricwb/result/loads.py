"""What each atom takes of each measure: by a result's plans, and by its labels."""

from typing import Any

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.result import Result


def plan_shares(result: Result) -> Floats:
    """Return the column sums of the plans. A Dask plan is a stack of sparse blocks, summed where they lie."""
    plans: tuple[Any, ...] = result.plans
    if not hasattr(plans[0], "to_delayed"):
        return np.array([plan.sum(axis=0) for plan in plans])
    from dask.base import compute

    return np.array(compute(*(sum(each.sum(axis=0) for each in plan.to_delayed().ravel()) for plan in plans)))


def label_shares(result: Result) -> Floats:
    """Return the shares that result if every point goes whole where its label says."""
    labelled = zip(result.labels, result.measures, strict=True)
    sums: Any = [
        np.bincount(own + 1, each.weights, minlength=len(result.support) + 1) for own, each in labelled
    ]
    if hasattr(sums[0], "compute"):
        from dask.base import compute

        sums = compute(*sums)
    return np.array(sums)[:, 1:]
