"""A feasible plan and some potentials become a solution, with the gap between them."""

from functools import partial
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.solver.newton.program import Program
from metricwb.solver.newton.shortlist import best_targets
from metricwb.solver.solution import Flows, Solution
from metricwb.solver.tolerances import MASS_ROUNDING, SUM_ROUNDING


class Plan(NamedTuple):
    """A feasible plan.

    Attributes:
        arrived: The mass that each measure brings to each target.
        paid: The cost of each measure.
        routing: The potentials that route the points which ``flows`` does not list.
    """

    arrived: Floats
    paid: Floats
    flows: Flows
    routing: Floats


def is_feasible(program: Program, plan: Plan) -> bool:
    """Say whether every measure brings each target its mass, up to rounding."""
    residual = program.marginal_residual(plan.arrived, program.permitted.nearest(plan.arrived))
    return bool(np.abs(residual).max() <= 4 * MASS_ROUNDING)


def relative_gap(program: Program, plan: Plan, potentials: Floats, priced: Floats) -> float:
    """Return cost minus dual value, over cost. ``priced`` sums mass times least reduced cost, by measure."""
    # What the plan pays above each point's least reduced cost, and the loads above their cheapest choice.
    # The part that is only the rounding of those sums does not count.
    cost = float(program.shares @ plan.paid)
    excess = program.shares @ (plan.paid - (plan.arrived * potentials).sum(axis=1) - priced)
    excess += program.permitted.excess(program.permitted.nearest(plan.arrived), potentials)
    rounding = SUM_ROUNDING * program.shares @ (plan.arrived * np.abs(potentials)).sum(axis=1)
    return float(np.maximum(excess - rounding, 0.0)) / cost if cost > 0 else 0.0


def proven(program: Program, plan: Plan, potentials: Floats, priced: Floats) -> Solution:
    """Return the solution, whatever its gap."""
    cost, route = float(program.shares @ plan.paid), partial(best_targets, plan.routing)
    loads = program.permitted.nearest(plan.arrived)
    return Solution(
        weights=loads if loads.ndim == 1 else program.shares @ loads,
        cost=cost,
        measure_costs=plan.paid,
        potentials=padded(potentials if cost > 0 else 0 * potentials, program.atoms),
        gap=relative_gap(program, plan, potentials, priced),
        flows=plan.flows,
        routing=padded(plan.routing, program.atoms),
        targets=program.fold(route, np.concatenate) if program.keeps_costs else None,
        imbalance=np.abs(plan.arrived[:, : program.atoms] - loads).max(axis=0),
        loads=None if loads.ndim == 1 else loads,
    )


def padded(potentials: Floats, atoms: int) -> Floats:
    """Add the column for outlier mass, if there is no budget, at a price that no point would pay."""
    closed = np.full((len(potentials), atoms + 1 - potentials.shape[1]), np.finfo(np.float64).min)
    return np.hstack([potentials, closed])
