"""``Result.rounded()``: turn a result into one on the same atoms in which no point is split.

The outlier LP is solved again, which gives the *relaxation*, and is then rounded (``lp/integral/``). This
file poses the constraints for that, and reports those that the integral plan violates.

A measure is *small* if it has fewer points than there are atoms in use. It cannot send a point to each, so no
integral plan on those atoms is balanced. If the constraints couple the measures, the small ones are therefore
set apart: the others are solved and rounded without them, and each small one keeps only its upper limits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.blocks import Block, Blocks
from metricwb.base.wording import counted
from metricwb.engine.forbidden import is_stranded, mass_at_price
from metricwb.engine.results import answer
from metricwb.engine.weights import program_for, solve
from metricwb.lp.constraints.limits import WeightLimits
from metricwb.lp.constraints.misses import misses, relaxed_rows
from metricwb.lp.solution import Flows, Solution
from metricwb.lp.tolerances import LEAST_SHARE, MASS_ROUNDING
from metricwb.problem import Problem
from metricwb.result import Result

if TYPE_CHECKING:
    from metricwb.lp.integral.propagation import Interval, LinearConstraints
    from metricwb.lp.program import Program

Part = TypeVar("Part")

_MOST_NAMED = 10  # The small measures that a message lists by name.
# The fields of a result that describe its plan.
_PLAN_FIELDS = ("weights", "cost", "measure_costs", "weights_gap", "potentials", "_shares", "_outputs")


def rounded(result: Result, problem: Problem, support: Points) -> Result:
    """Round the result of this problem and support, which may be in other units than the result shows."""
    constraints = problem.constraints.on(support)
    relaxation = solve(problem, support, guess=result.potentials)
    # The weight limits of `assign` state the balance between the new measures and the fitted ones.
    limits_are_balance = result.method == "assign" and result.balance > 0
    solution, is_small = _round_in_groups(problem.under(constraints), support, relaxation, limits_are_balance)

    least_cost = relaxation.cost * (1 - relaxation.gap)
    gap = max(0.0, 1 - least_cost / solution.cost) if solution.cost > 0 else 0.0
    integral = answer(problem, support, replace(solution, gap=gap), result.method, keep_empty=True)
    by_option = misses(constraints, integral.shares, exempt=is_small)
    if limits_are_balance and "weight_limits" in by_option:
        by_option["weight_limits"] += ", which comes from the fitted weights and the balance"
    missed = list(by_option.values())
    if is_small.any():
        missed.insert(0, _name_small_measures([problem.names[j] for j in np.flatnonzero(is_small)]))
    return replace(
        result,
        **{name: getattr(integral, name) for name in _PLAN_FIELDS},
        guarantee=None,
        # A plan that violates a constraint may cost less than the optimum.
        lower_bound=None if missed else result.lower_bound,
        relaxed="; ".join(filter(None, [result.relaxed, *missed])) or None,
        _is_whole=True,
    )


def _name_small_measures(names: list[object]) -> str:
    listed = ", ".join(map(repr, names[:_MOST_NAMED]))
    if len(names) > _MOST_NAMED:
        listed += f" and {counted(len(names) - _MOST_NAMED, 'other')}"
    subject = f"measure {listed} has" if len(names) == 1 else f"the measures {listed} have"
    return (
        f"{subject} fewer points than there are atoms in use, too few for any balance, so those points go to "
        "their nearest atoms that have room (merge small groups, or use fewer atoms)"
    )


def _round_in_groups(
    problem: Problem, support: Points, relaxation: Solution, limits_are_balance: bool
) -> tuple[Solution, NDArray[np.bool_]]:
    """Return an integral solution, and which of the measures are small."""
    from metricwb.lp.integral.moves import point_masses

    program = program_for(problem, support)
    constraints = _linear_constraints(problem, program)
    is_small = np.zeros(len(problem.sizes), bool)
    if (constraints.is_coupled or limits_are_balance) and not constraints.has_spare_mass:
        is_small = point_masses(program).points < np.count_nonzero(relaxation.weights > MASS_ROUNDING)
    if not is_small.any():
        return _round(problem, support, program, relaxation), is_small

    small = np.flatnonzero(is_small)
    others = np.flatnonzero(~is_small)
    # Lower limits would need a point in every atom, as the balance would.
    limits = problem.weight_limits
    limits = None if limits is None or limits_are_balance else WeightLimits(high=limits.high)
    alone = replace(_of_measures(problem, small), balance=0.0, weight_limits=limits)
    parts = [(small, _round(alone, support, program_for(alone, support), solve(alone, support)))]
    if len(others):
        # Without the small measures more atoms may come into use, so that further measures are small.
        rest = _of_measures(problem, others)
        solution, is_small[others] = _round_in_groups(rest, support, solve(rest, support), limits_are_balance)
        parts.append((others, solution))
    return _joined(problem, program.measure_weights, relaxation, parts), is_small


def _round(problem: Problem, support: Points, program: "Program", relaxation: Solution) -> Solution:
    """Round the relaxation of all measures of a problem. ``program`` is its outlier LP."""
    from metricwb.lp.integral.moves import point_masses
    from metricwb.lp.integral.rounding import integral_solution

    forbidden = problem.cost.unreachable

    def solve_decoupled(bounds: "Interval") -> Solution | None:
        decoupled = replace(problem, weight_limits=WeightLimits(*bounds), balance=0.0)
        if not decoupled.constraints.can_be_met(len(support)):
            return None
        optimum = solve(decoupled, support)
        if is_stranded(mass_at_price(decoupled, support, optimum, forbidden)):
            return None
        return _round(decoupled, support, program_for(decoupled, support), optimum)

    constraints = _linear_constraints(problem, program)
    masses = point_masses(program)
    return integral_solution(program, constraints, relaxation, masses, forbidden or np.inf, solve_decoupled)


def _linear_constraints(problem: Problem, program: "Program") -> "LinearConstraints":
    from metricwb.lp.integral.propagation import LinearConstraints

    constraints = problem.constraints
    lower, upper = constraints.ranges(program.atoms)
    return LinearConstraints(
        linear=program.load_set.linear,
        has_spare_mass=constraints.outliers[1] > 0,
        lower=lower,
        upper=upper,
        capacity=constraints.capacities(lower) / constraints.totals[:, None],
        violated=lambda loads: set(misses(constraints, loads)),
        relaxed_to=partial(relaxed_rows, constraints),
    )


def _of_measures(problem: Problem, chosen: Ints) -> Problem:
    """Return the problem of some of the measures, which may lie outside this process."""
    weights = np.maximum(problem.measure_weights[chosen], LEAST_SHARE)
    measures = tuple(problem.measures[j] for j in chosen)
    if problem.blocks.local:
        part = problem.with_measures(measures)
    else:
        blocks = _BlocksOfSomeMeasures(problem.blocks, chosen)
        part = replace(
            problem, measures=measures, blocks=blocks, sizes=tuple(problem.sizes[j] for j in chosen)
        )
    return replace(
        part,
        measure_weights=weights / weights.sum(),
        names=tuple(problem.names[j] for j in chosen),
        totals=problem.constraints.totals[chosen],
    )


def _joined(
    problem: Problem, measure_weights: Floats, relaxation: Solution, parts: list[tuple[Ints, Solution]]
) -> Solution:
    """Join the integral solutions of subproblems, each given with the positions of its measures."""
    sizes = np.array(problem.sizes)
    loads = np.empty((len(sizes), len(relaxation.weights)))
    costs = np.empty(len(sizes))
    routing = np.empty(relaxation.routing.shape)
    flows = []
    for chosen, part in parts:
        loads[chosen] = part.loads
        costs[chosen] = part.measure_costs
        routing[chosen] = part.routing
        point = part.flows.point
        if problem.blocks.local:  # The subproblem has numbered its points anew.
            ends = np.cumsum(sizes[chosen])
            point = point + (np.cumsum(sizes)[chosen] - ends)[ends.searchsorted(point, side="right")]
        flows.append(part.flows._replace(point=point))
    point, target, mass = (np.concatenate(field) for field in zip(*flows, strict=True))
    order = np.argsort(point)
    return Solution(
        weights=measure_weights @ loads,
        cost=float(measure_weights @ costs),
        measure_costs=costs,
        potentials=relaxation.potentials,
        gap=relaxation.gap,
        flows=Flows(point[order], target[order], mass[order]),
        routing=routing,
        loads=loads,
    )


@dataclass(frozen=True, eq=False)
class _BlocksOfSomeMeasures:
    """A view of blocks outside this process. The measures are numbered anew, and the points are not."""

    blocks: Blocks
    chosen: Ints
    local: bool = False

    def fold(self, visit: Callable[[Block], Part], combine: Callable[[Sequence[Part]], Part]) -> Part:
        # A block may hold none of the measures, so each gives a list of at most one part.
        visit_chosen = partial(_visit_chosen, self.chosen, visit, combine)
        parts: list[Part] = self.blocks.fold(visit_chosen, partial(_combine_lists, combine))
        return parts[0]


def _visit_chosen(
    chosen: Ints, visit: Callable[[Block], Part], combine: Callable[[Sequence[Part]], Part], block: Block
) -> list[Part]:
    parts = []
    for at in np.flatnonzero(np.isin(block.owners, chosen)):
        low, high = block.bounds[at : at + 2].tolist()
        owners = chosen.searchsorted(block.owners[at : at + 1])
        bounds = np.array([0, high - low], dtype=np.int64)
        parts.append(
            visit(Block(block.points[low:high], block.mass[low:high], owners, bounds, block.start + low))
        )
    return _combine_lists(combine, [parts])


def _combine_lists(combine: Callable[[Sequence[Part]], Part], lists: Sequence[list[Part]]) -> list[Part]:
    parts = [part for each in lists for part in each]
    return [combine(parts)] if len(parts) > 1 else parts
