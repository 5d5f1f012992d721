"""Turn a result into one in which no point is split."""

from dataclasses import replace

import numpy as np

from metricwb.base.arrays import Points
from metricwb.engine.forbidden import is_stranded, mass_at_price
from metricwb.engine.results import answer
from metricwb.engine.weights import program_for, solve
from metricwb.problem import Problem
from metricwb.result import Result
from metricwb.solver.limits import WeightLimits
from metricwb.solver.rule.misses import misses
from metricwb.solver.solution import Solution


def rounded(result: Result, problem: Problem, support: Points) -> Result:
    """Round the result of this problem and support, which may be in other units than the result shows."""
    rule, exact = problem.rule.on(support), solve(problem, support, guess=result.potentials)
    solution = _whole(problem.under(rule), support, exact)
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


def _whole(problem: Problem, support: Points, exact: Solution) -> Solution:
    from metricwb.solver.whole.rounding import whole_solution

    forbidden = problem.cost.unreachable

    def within(limits: WeightLimits) -> Solution | None:
        banded = replace(problem, weight_limits=limits, balance=0.0)
        if not banded.rule.can_be_met(len(support)):
            return None
        split = solve(banded, support)
        is_allowed = not is_stranded(mass_at_price(banded, support, split, forbidden))
        return _whole(banded, support, split) if is_allowed else None

    return whole_solution(program_for(problem, support), problem.rule, exact, forbidden or np.inf, within)
