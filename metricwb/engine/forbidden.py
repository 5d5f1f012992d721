"""Pairs at an infinite distance: their price in the LP, and the refusal of a plan that uses one."""

from functools import partial

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.blocks import Block
from metricwb.engine.routing import Router, block_flows
from metricwb.errors import InputError
from metricwb.lp.solution import Solution
from metricwb.lp.tolerances import LEAST_SHARE, MASS_ROUNDING
from metricwb.problem import Problem


def lp_price(problem: Problem) -> float | None:
    """Return a price that rules a forbidden pair out even in the lightest measure, or None for the usual."""
    price, shares = problem.cost.unreachable, np.maximum(problem.measure_weights, LEAST_SHARE)
    ratio = float(shares.max() / shares.min())
    return None if price is None or ratio == 1 else price * ratio


def router_of(problem: Problem, support: Points, solution: Solution) -> Router:
    """Return what tells where each point goes in a solution."""
    return Router(problem.cost, support, solution.routing, solution.flows, lp_price(problem))


def mass_at_price(problem: Problem, support: Points, solution: Solution, price: float | None) -> Floats:
    """Return the mass that each measure brings to each atom at this cost or more. None stands for no cost."""
    if price is None:
        return np.zeros((len(problem.sizes), len(support)))
    return problem.blocks.fold(
        partial(_mass_at_price, router_of(problem, support, solution), price), partial(np.sum, axis=0)
    )


def _mass_at_price(router: Router, price: float, block: Block) -> Floats:
    listed = router.flows.within(block.start, len(block.mass))
    row, atom, mass = block_flows(router(block), block.mass, listed, len(router.support))
    is_dear = router.cost(router.support, block.points)[atom, row] >= price
    totals = np.zeros((len(router.routing), len(router.support)))
    np.add.at(totals, (block.row_owners()[row], atom), mass * is_dear)
    return totals


def is_stranded(mass: Floats) -> bool:
    """Tell whether such masses are more than rounding."""
    return bool(mass.sum(axis=1).max() > MASS_ROUNDING)


def require_reachable(problem: Problem, support: Points, solution: Solution) -> None:
    """Refuse a plan that moves mass across an infinite distance."""
    if is_stranded(stranded := mass_at_price(problem, support, solution, problem.cost.unreachable)):
        # No plan costs less than this one, and none within the allowed pairs costs more than the dearest.
        dearest = getattr(problem.metric, "finite_bound", np.inf) ** problem.power
        is_proven = solution.cost * (1 - solution.gap) > dearest
        finding = "no plan onto these atoms" if is_proven else "no plan was found, onto these atoms, that"
        raise refusal(problem, stranded, f"{finding} {task_of(problem)}", "choose other atoms")


def task_of(problem: Problem) -> str:
    """Say what a plan must do."""
    task = "avoids the table's forbidden pairs"
    if problem.cost.compares_points:
        task = "keeps to the paths of this disconnected space"
    rule = problem.constraints
    if rule.is_loose:
        task += f", at a balance of {rule.balance:g}" * (rule.balance > 0)
    elif len(problem.sizes) > 1:
        task += ", with every measure bringing the same share to each atom"
    task += ", within the weight limits" * (rule.limits is not None)
    return task + ", within the capacities" * (rule.capacity is not None)


def refusal(problem: Problem, stranded: Floats, finding: str, remedy: str) -> InputError:
    """Return the error for a plan that strands these masses, by measure and atom."""
    worst, remedies, rule = int(stranded.sum(axis=1).argmax()), [remedy], problem.constraints
    # Each atom can give up the most that any measure fails to bring to it, unless a lower limit forbids that,
    # or a balance that this would upset.
    budget = _rounded_up(problem.outliers[0] + stranded.max(axis=0).sum())
    if budget < 1 and not rule.uses_all_atoms:
        remedies.insert(0, "raise outliers" + f" to {budget:.3g}" * (not rule.is_loose or rule.balance == 0))
    if len(problem.sizes) > 1 and rule.balance > 0:
        remedies.insert(0, "lower balance (at 0 the measures need not give an atom like shares)")
    remedies += ["loosen the weight limits"] * (rule.limits is not None)
    remedies += ["raise the capacity"] * (rule.capacity is not None)
    last = "connect the components" if problem.cost.compares_points else "allow more pairs"
    return InputError(
        f"measure {problem.names[worst]!r} has mass {stranded[worst].sum():.3g} that is unreachable: "
        f"{finding}; {', '.join(remedies)}, or {last}"
    )


def _rounded_up(value: float) -> float:
    """Round up to three digits, unless the value has no more than those but for rounding."""
    unit = 10 ** (np.floor(np.log10(value)) - 2)
    return float(np.ceil((value - MASS_ROUNDING / 10) / unit) * unit)
