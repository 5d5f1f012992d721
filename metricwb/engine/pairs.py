"""Transport between two measures, by the solver that suits their sizes."""

from collections.abc import Callable
from typing import TYPE_CHECKING, cast

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.blocks import LocalBlocks, split
from metricwb.base.resources import check_memory
from metricwb.engine.routing import Router, local_outputs
from metricwb.engine.weights import solve
from metricwb.errors import InputError
from metricwb.geometry.cost import Cost
from metricwb.lp.constraints.limits import WeightLimits
from metricwb.lp.transport import partial_transport
from metricwb.measure import Measure
from metricwb.problem import Problem

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Tuned: where the network simplex, whose time grows with the square of the larger side, is the slower.
_LARGE_SIDE, _SIDE_RATIO, _MOST_SMALL_SIDE = 2000, 20, 5000
_DENSE_COPIES = 6  # Of the table of costs, while the network simplex runs.


def transport(
    source: Measure, sink: Measure, cost: Cost, outliers: tuple[float, float], threads: int = 1
) -> "tuple[float, csr_array]":
    """Return the least cost, and a source-by-sink plan, of moving ``source`` onto ``sink``.

    Both have mass 1. The sink plays the part of the atoms, so it is scaled to ``1 - left_out + spare``.
    """
    left_out, spare = outliers
    total, (small, large) = 1 - left_out + spare, sorted((len(source), len(sink)))
    if large < max(_LARGE_SIDE, _SIDE_RATIO * small) or small > _MOST_SMALL_SIDE:
        purpose = f"transport of {len(source):,} by {len(sink):,} points"
        check_memory(_DENSE_COPIES * 8 * small * large, purpose, "summarise one side with barycenter first")
        costs = cost(sink.points, source.points).T
        value, plan = partial_transport(costs, source.weights, sink.weights * total, 1 - left_out)
    elif len(source) == large:
        value, plan = _onto_few(source, sink.points, sink.weights * total, cost, outliers, threads)
    else:
        # Scaled to mass 1, the sink leaves its spare mass out, and the source's outlier mass is spare.
        mirrored = cast(Cost, _Mirrored(cost)), (spare / total, left_out / total), threads
        value, plan = _onto_few(sink, source.points, source.weights / total, *mirrored)
        value, plan = value * total, (plan.T * total).tocsr()
    if cost.unreachable is not None and _crosses_a_gap(source, sink, cost, plan):
        raise InputError(
            "some mass of q is unreachable from p, as the space is disconnected or pairs are forbidden; "
            "raise outliers, on both sides, or allow more pairs"
        )
    return value, plan


class _Mirrored:
    """The same costs, with the roles of points and atoms exchanged."""

    unreachable = None  # With one measure, the LP need not know which pairs are forbidden.

    def __init__(self, cost: Callable[[Points, Points], Floats]) -> None:
        self._cost = cost

    def __call__(self, atoms: Points, points: Points, out: Floats | None = None) -> Floats:
        out = np.empty((len(atoms), len(points))) if out is None else out
        out[:] = self._cost(points, atoms).T
        return out


def _onto_few(
    measure: Measure, atoms: Points, weights: Floats, cost: Cost, outliers: tuple[float, float], threads: int
) -> "tuple[float, csr_array]":
    """Solve the outlier LP of one measure, with prescribed weights."""
    problem = Problem(
        measures=(measure,),
        measure_weights=np.ones(1),
        outliers=outliers,
        cost=cost,
        blocks=LocalBlocks(split([measure]), threads),
        sizes=(len(measure),),
        names=(0,),
        threads=threads,
        weight_limits=WeightLimits(weights, weights),
    )
    solution = solve(problem, atoms)
    router = Router(cost, atoms, solution.routing, solution.flows)
    return solution.cost, local_outputs(problem, router, solution.targets).plans[0].copy()


def _crosses_a_gap(source: Measure, sink: Measure, cost: Cost, plan: "csr_array") -> bool:
    senders, receivers = plan.nonzero()
    for block in split([source if len(source) >= len(sink) else sink]):
        if len(source) >= len(sink):
            costs, small, large = cost(sink.points, block.points), receivers, senders - block.start
        else:
            costs, small, large = cost(block.points, source.points).T, senders, receivers - block.start
        inside = (large >= 0) & (large < len(block.mass))
        if (costs[small[inside], large[inside]] == cost.unreachable).any():
            return True
    return False
