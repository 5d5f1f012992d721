"""Turn a result into one in which no point is split."""

from dataclasses import replace

import numpy as np

from metricwb.base.arrays import Points
from metricwb.engine.results import answer
from metricwb.engine.weights import program_for, solve
from metricwb.problem import Problem
from metricwb.result import Result
from metricwb.solver.rule.misses import misses


def rounded(result: Result, problem: Problem, support: Points) -> Result:
    """Round the result of this problem and support, which may be in other units than the result shows."""
    from metricwb.solver.whole.rounding import whole_solution

    rule, exact = problem.rule.on(support), solve(problem, support, guess=result.potentials)
    solution = whole_solution(program_for(problem, support), rule, exact, problem.cost.unreachable or np.inf)
    whole = answer(problem, support, solution, result.method, keep_empty=True)
    missed = "; ".join(misses(rule, whole.shares).values())
    solved = "weights", "cost", "measure_costs", "weights_gap", "potentials", "_shares", "_outputs"
    return replace(
        result,
        **{name: getattr(whole, name) for name in solved},
        guarantee=None,
        lower_bound=None if missed else result.lower_bound,
        relaxed="; ".join(filter(None, [result.relaxed, missed])) or None,
        _is_whole=True,
    )
