"""The mean and the longest distance over which a result's plans move mass, in the metric's units.

Unlike the root of the cost, the mean is over the mass that is moved, and does not depend on the power.
"""

from typing import Any, NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.blocks import cuts
from metricwb.geometry.cost import Cost
from metricwb.lp.tolerances import MASS_ROUNDING
from metricwb.result import Result


class Served(NamedTuple):
    """The mean weighs each measure as the cost does."""

    mean: float
    longest: float


def served_distances(result: Result) -> Served:
    """Measure each arc of a result that this process solved. Dask's plans stay on the workers."""
    assert result._posed is not None
    problem, support = result._posed
    pairs: Any = list(zip(result.plans, (measure.points for measure in problem.measures), strict=True))
    if hasattr(result.plans[0], "to_delayed"):
        from dask.base import compute

        from metricwb.remote.outputs import lazy

        task = lazy(_sums, "served")
        shared = lazy(problem.cost), lazy(support)
        parts = compute(
            *(
                [
                    task(*shared, *chunk)
                    for chunk in zip(*(each.to_delayed().ravel() for each in pair), strict=True)
                ]
                for pair in pairs
            )
        )
    else:
        parts = tuple([_sums(problem.cost, support, *pair)] for pair in pairs)
    moved, carried = result.measure_weights @ np.array([np.sum(own, axis=0)[:2] for own in parts])
    return Served(float(carried / moved), float(max(sums[2] for own in parts for sums in own)))


def _sums(cost: Cost, support: Points, plan: Any, points: Points) -> Floats:
    """Return the sum of the flows, that of flow times distance, and the longest distance."""
    by_atom = plan.tocsc()
    sums = np.zeros(3)
    for atom in np.flatnonzero(np.diff(by_atom.indptr)).tolist():
        arcs = np.arange(by_atom.indptr[atom], by_atom.indptr[atom + 1])
        arcs = arcs[by_atom.data[arcs] > MASS_ROUNDING]  # Less may lie on a forbidden pair.
        for low, high in cuts(len(arcs)) if len(arcs) else ():
            flows = by_atom.data[arcs[low:high]]
            costs = cost(support[atom : atom + 1], points[by_atom.indices[arcs[low:high]]])[0]
            distances = costs ** (1 / cost.power)
            sums[:2] += flows.sum(), flows @ distances
            sums[2] = max(sums[2], distances.max())
    return sums
