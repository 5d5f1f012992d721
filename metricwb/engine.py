"""Solve the weights of a support, and turn them into a result."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from metricwb import sampling
from metricwb.arrays import Points
from metricwb.outputs import Router, local_outputs, require_reachable
from metricwb.problem import Problem
from metricwb.result import PointOutputs, Result
from metricwb.solver.columns import solve_columns, suits_columns
from metricwb.solver.dual import Dual
from metricwb.solver.finish import finish
from metricwb.solver.newton import Ascent
from metricwb.solver.program import Program
from metricwb.solver.solution import Solution
from metricwb.solver.start import cold_start

if TYPE_CHECKING:
    from metricwb.methods.protocol import Proposal

# Split arcs for each potential. An optimal vertex has about one.
_SPLITS_FOR_LP = 3.0
_SPLITS_IN_SAMPLE = 5.0


def program_for(problem: Problem, support: Points) -> Program:
    """Pose the outlier LP of a support."""
    # A measure of weight 0 still gets a plan, so the solver gives it a say too small to matter.
    shares = np.maximum(problem.measure_weights, 1e-12)
    costs = partial(problem.cost, support)
    return Program(
        problem.blocks, costs, len(support), np.array(problem.sizes), shares / shares.sum(), problem.outliers
    )


def begin(problem: Problem, support: Points) -> Ascent:
    """Start the ascent of the dual. A large problem starts where a sample of it ends."""
    program = program_for(problem, support)
    sizes = program.sizes
    counts = np.clip(sizes / 30, 12 * program.targets, 1000 * program.targets)
    if program.size > 4 * np.minimum(counts, sizes).sum():
        sample = sampling.by_cell(problem, program, counts, seed=0)
        if 2 * sum(sample.sizes) < program.size:
            rough = begin(sample, support)
            cool_sample(rough)
            dual = Dual(program, rough.expected_splits(sizes))
            return Ascent(dual, rough.potentials, 1.5 * rough.temperature)
    return Ascent(Dual(program), *cold_start(program))


def cool_sample(ascent: Ascent) -> None:
    """Cool as far as helps the whole problem. Any colder, the potentials would fit the sample's noise."""
    ascent.cool(_SPLITS_IN_SAMPLE * ascent.potentials.size)


def solve(problem: Problem, support: Points) -> Solution:
    """Return the exact weights of a support, with their proof."""
    if problem.blocks.local and suits_columns(problem.sizes, len(support)):
        return solve_columns(
            problem.measures, problem.measure_weights, problem.outliers, problem.cost, support
        )
    return conclude(begin(problem, support))


def conclude(ascent: Ascent) -> Solution:
    """Carry an ascent through to the exact solution."""
    ascent.cool(_SPLITS_FOR_LP * ascent.potentials.size)
    ascent.cool(_SPLITS_FOR_LP * ascent.potentials.size, feasible=True)
    return finish(ascent.dual, ascent.potentials, ascent.temperature, ascent.estimate)


def answer(problem: Problem, proposal: "Proposal", method: str, *, keep_empty: bool = False) -> Result:
    """Solve a proposal's weights. Atoms of weight 0 are dropped unless ``keep_empty``."""
    if proposal.outliers is not None:
        problem = replace(problem, outliers=proposal.outliers)
    problem.report("weights", 0.9)
    solution = proposal._solution or solve(problem, proposal.support)
    require_reachable(problem, proposal.support, solution)
    support = proposal.support
    if not keep_empty:
        solution, used = solution.without_empty_atoms()
        support = support[used]
    return Result(
        support=support,
        weights=solution.weights,
        cost=float(problem.measure_weights @ solution.measure_costs),
        measure_costs=solution.measure_costs,
        weights_gap=solution.gap,
        potentials=solution.potentials,
        guarantee=proposal.guarantee if problem.cost.is_metric else None,
        relaxed=proposal.relaxed,
        lower_bound=proposal.lower_bound,
        outliers=problem.outliers,
        power=problem.power,
        metric=problem.cost.name,
        method=method,
        measures=problem.measures,
        measure_weights=problem.measure_weights,
        names=problem.names,
        columns=problem.columns,
        source_rows=problem.source_rows,
        _outputs=_point_outputs(problem, support, solution),
    )


def _point_outputs(problem: Problem, support: Points, solution: Solution) -> PointOutputs:
    router = Router(problem.cost, support, solution.routing, solution.flows)
    if problem.blocks.local:
        return local_outputs(problem, router, solution.targets)
    from metricwb.remote.outputs import RemoteOutputs

    return RemoteOutputs(problem.blocks, router)  # type: ignore[arg-type]
