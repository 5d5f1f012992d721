"""Turn solved weights into the result that a caller gets."""

from dataclasses import replace
from typing import Protocol, cast

from metricwb.base.arrays import Points
from metricwb.base.blocks import Blocks
from metricwb.base.progress import silent
from metricwb.engine.forbidden import require_reachable, router_of
from metricwb.engine.routing import Router, local_outputs
from metricwb.lp.solution import Solution
from metricwb.metrics.mixed.columns import recorded_columns
from metricwb.problem import Problem
from metricwb.result import PointOutputs, Result


def answer(
    problem: Problem, support: Points, solution: Solution, method: str, *, keep_empty: bool = False
) -> Result:
    """Return a result that claims no guarantee.

    Atoms of weight 0 are dropped, unless they are the problem's kept atoms or ``keep_empty`` is set.
    """
    require_reachable(problem, support, solution)
    if not keep_empty:
        solution, used = solution.without_empty_atoms(problem.kept_count)
        support = support[used]
    limits, outputs = problem.weight_limits, _point_outputs(problem, support, solution)
    memory = problem.cost.memory if problem.blocks.local else None
    capacity = problem.constraints.on(support).capacity
    blocks = problem.blocks if problem.blocks.local else cast(_Elsewhere, problem.blocks).let_go()
    return Result(
        support=support,
        weights=solution.weights,
        cost=float(problem.measure_weights @ solution.measure_costs),
        measure_costs=solution.measure_costs,
        weights_gap=solution.gap,
        potentials=solution.potentials,
        guarantee=None,
        relaxed=None,
        lower_bound=None,
        outliers=problem.outliers,
        power=problem.power,
        metric=problem.cost.name,
        method=method,
        measures=problem.measures,
        measure_weights=problem.measure_weights,
        names=problem.names,
        columns=problem.columns,
        source_rows=problem.source_rows,
        source_index=problem.source_index,
        sites=problem.cost.sites() if problem.cost.has_own_sites else None,
        keep=problem.keep,
        weight_limits=None if limits is None else (limits.low, limits.high),
        balance=problem.balance,
        capacity=capacity and capacity.amounts,
        _shares=solution.loads,
        _totals=problem.constraints.totals,
        _posed=(replace(problem, blocks=blocks, report=silent), support),
        _registered_metric=problem.cost.name if problem.metric_by_name else None,
        distance_calls=None if memory is None else memory.distance_calls,
        centre_calls=None if memory is None else memory.centre_calls,
        _fitted_columns=recorded_columns(problem.metric),
        _outputs=outputs,
    )


def _point_outputs(problem: Problem, support: Points, solution: Solution) -> PointOutputs:
    router = router_of(problem, support, solution)
    if problem.blocks.local:
        return local_outputs(problem, router, solution.targets)
    return cast(_Elsewhere, problem.blocks).outputs(router)


class _Elsewhere(Protocol):
    """Blocks outside this process, which build their own lazy outputs."""

    def outputs(self, router: Router) -> PointOutputs: ...

    def let_go(self) -> Blocks: ...
