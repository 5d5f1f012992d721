"""Optimal transport with outliers from one measure, the *source*, to another, the *sink*.

Both have mass 1. With ``outliers = (z1, z2)`` the sink is scaled to ``1 - z1 + z2``, as the atoms of a
barycenter are, and the plan moves the mass ``1 - z1``. There are two exact solvers:

- The network simplex method on the dense table of costs (``lp/transport.py``).
- If one measure has far more points than the other: the outlier LP (``lp/program.py``) of the large one, with
  the points of the small one as atoms of prescribed weights. This needs no dense table.
"""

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

# Tuned. The time of the network simplex method grows with the square of the larger side. The outlier LP is
# used instead if that side has this many points, and this many times those of a side that is this small.
_LARGE_SIDE = 2000
_SIDE_RATIO = 20
_SMALL_SIDE = 5000
_DENSE_COPIES = 6  # Arrays of the size of the table of costs, while the network simplex method runs.


def transport(
    source: Measure, sink: Measure, cost: Cost, outliers: tuple[float, float], threads: int = 1
) -> "tuple[float, csr_array]":
    """Return the least cost, and an optimal plan of the shape (points of source, points of sink)."""
    left_out, spare = outliers
    sink_mass = 1 - left_out + spare
    small, large = sorted((len(source), len(sink)))
    if large < max(_LARGE_SIDE, _SIDE_RATIO * small) or small > _SMALL_SIDE:
        purpose = f"transport of {len(source):,} by {len(sink):,} points"
        check_memory(_DENSE_COPIES * 8 * small * large, purpose, "summarise one side with barycenter first")
        costs = cost(sink.points, source.points).T
        value, plan = partial_transport(costs, source.weights, sink.weights * sink_mass, 1 - left_out)
    elif len(source) == large:
        value, plan = _by_outlier_lp(source, sink.points, sink.weights * sink_mass, cost, outliers, threads)
    else:
        # Exchange the sides, and divide all masses by the sink's. The two outlier budgets change places.
        transposed = cast(Cost, _TransposedCost(cost))
        budgets = (spare / sink_mass, left_out / sink_mass)
        weights = source.weights / sink_mass
        value, plan = _by_outlier_lp(sink, source.points, weights, transposed, budgets, threads)
        value *= sink_mass
        plan = (plan.T * sink_mass).tocsr()
    if cost.unreachable is not None and _uses_forbidden_pair(source, sink, cost, plan):
        raise InputError(
            "some mass of q is unreachable from p, as the space is disconnected or pairs are forbidden; "
            "raise outliers, on both sides, or allow more pairs"
        )
    return value, plan


class _TransposedCost:
    """The same costs, with the roles of points and atoms exchanged."""

    unreachable = None  # With one measure, the LP need not know which pairs are forbidden.

    def __init__(self, cost: Callable[[Points, Points], Floats]) -> None:
        self._cost = cost

    def __call__(self, atoms: Points, points: Points, out: Floats | None = None) -> Floats:
        out = np.empty((len(atoms), len(points))) if out is None else out
        out[:] = self._cost(points, atoms).T
        return out


def _by_outlier_lp(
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


def _uses_forbidden_pair(source: Measure, sink: Measure, cost: Cost, plan: "csr_array") -> bool:
    """Say whether any flow has the cost that marks a forbidden pair. The larger side is read by blocks."""
    senders, receivers = plan.nonzero()
    is_source_larger = len(source) >= len(sink)
    of_large, of_small = (senders, receivers) if is_source_larger else (receivers, senders)
    for block in split([source if is_source_larger else sink]):
        costs = cost(sink.points, block.points) if is_source_larger else cost(block.points, source.points).T
        in_block = (of_large >= block.start) & (of_large < block.start + len(block.mass))
        if (costs[of_small[in_block], of_large[in_block] - block.start] == cost.unreachable).any():
            return True
    return False
