"""Weak duality for the outlier LP (``lp/program.py``): lower bounds on its optimum, and the gap of a plan.

There are m measures with the weights ``lam``. Point i has the mass ``a[i]`` and the cost ``c[s, i]`` to
target s, which is an atom or the outlier target (last, at cost 0). The outlier budgets are ``(z1, z2)``. A
*load* ``L[j, s]`` is the mass that measure j brings to atom s, and the *load set* holds the feasible ``L``.

**On the atoms' duals.** Any potentials ``g``, of the shape (m, targets), prove the bound::

    D(g) = sum_j lam[j] * (T[j] + z1 * g[j, outlier]) + min over the load set of sum_js lam[j] L[j, s] g[j, s]
    T[j] = sum_{i in j} a[i] * min_s (c[s, i] - g[j, s]) - z2 * max over the atoms s of g[j, s]

``T``, of the shape (m,), is the sum of the c-transform of ``g``. Its last term is that of the dummy point,
which has the mass z2 and the cost 0 to every atom. ``g`` must come from ``load_set.levelled``, as the load
set evaluates its minimum only for such potentials. ``load_set.nearest`` gives loads near the mass that has
arrived, which equal it if it is feasible.

**On the points' duals.** Any ``u``, with one entry for each row of the pooled view (``lp/pooled.py``),
proves::

    D(u) = (least u @ y over the masses y that are left when each measure drops z1)
           + (least sum of flow * (cost - u) over all ways to load the atoms, whatever the points' masses)

The first term is a trimmed sum. The second depends on which atoms may be used, so its callers supply it:
column generation for a given support, and ``bounds/`` for any k atoms.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import Block
from metricwb.lp.nearest import best_targets, two_nearest_in_block
from metricwb.lp.program import Program
from metricwb.lp.solution import CLOSED_POTENTIAL, Flows, Solution
from metricwb.lp.tolerances import MASS_ROUNDING, SUM_ROUNDING


class Plan(NamedTuple):
    """A transport plan for every measure, in compact form.

    Attributes:
        arrived: (m, targets) The mass that each measure brings to each target, its dummy point's included.
        measure_costs: (m,) The sum of flow times cost.
        flows: The flows of some points, among them all that are split.
        routing: (m, targets) Any other point goes whole to the target of least ``cost - routing``.
    """

    arrived: Floats
    measure_costs: Floats
    flows: Flows
    routing: Floats


def c_transform_sums(program: Program, potentials: Floats) -> Floats:
    """Return ``T``, by one pass over all costs."""
    sums: Floats = program.fold(partial(_c_transform_of_block, potentials), partial(np.sum, axis=0))
    return np.asarray(sums - program.outliers[1] * potentials[:, : program.atoms].max(axis=1))


def _c_transform_of_block(potentials: Floats, costs: Floats, block: Block) -> Floats:
    least = two_nearest_in_block(potentials, costs, block).least
    sums = np.zeros(len(potentials))
    sums[block.owners] = np.add.reduceat(block.mass * least, block.bounds[:-1])
    return sums


def dual_value(program: Program, potentials: Floats, transform_sums: Floats) -> float:
    """Return ``D(g)``, given ``T``."""
    of_points = program.measure_weights @ (transform_sums + program.outliers[0] * potentials[:, -1])
    return float(of_points) + program.load_set.least_value(potentials)


def point_dual_value(inliers: Floats, point_duals: Floats, of_atoms: float) -> float:
    """Return ``D(u)``. ``inliers`` are the masses ``y``, from trimming by ``u``; ``of_atoms`` is the rest."""
    return float(inliers @ point_duals) + float(of_atoms)


def is_feasible(program: Program, plan: Plan) -> bool:
    """Say whether the loads are in the load set, and each measure leaves out its budget, up to rounding."""
    residual = program.marginal_residual(plan.arrived, program.load_set.nearest(plan.arrived))
    return bool(np.abs(residual).max() <= 4 * MASS_ROUNDING)


def relative_gap(program: Program, plan: Plan, potentials: Floats, transform_sums: Floats) -> float:
    """Return ``(cost - D(g)) / cost`` for a feasible plan, less the part that is only rounding.

    The difference is computed as the violation of complementary slackness, which has two terms: what the
    flows pay above each point's least reduced cost, and what the loads pay above the cheapest loads.
    """
    weights, load_set = program.measure_weights, program.load_set
    cost = float(weights @ plan.measure_costs)
    of_flows = weights @ (plan.measure_costs - (plan.arrived * potentials).sum(axis=1) - transform_sums)
    of_loads = load_set.excess(load_set.nearest(plan.arrived), potentials)
    rounding = SUM_ROUNDING * weights @ (plan.arrived * np.abs(potentials)).sum(axis=1)
    return float(np.maximum(of_flows + of_loads - rounding, 0.0)) / cost if cost > 0 else 0.0


def certified(
    program: Program, plan: Plan, potentials: Floats, transform_sums: Floats, targets: Ints | None = None
) -> Solution:
    """Return a feasible plan as a solution, with the gap that the potentials prove, however large.

    ``targets``, each point's target under ``plan.routing``, saves a pass if the caller has it.
    """
    cost = float(program.measure_weights @ plan.measure_costs)
    loads = program.load_set.nearest(plan.arrived)
    if targets is None and program.caches_costs:
        targets = program.fold(partial(best_targets, plan.routing), np.concatenate)
    if cost == 0:  # No cost is negative, so the potentials 0 are optimal.
        potentials = np.zeros(potentials.shape)
    return Solution(
        weights=loads if loads.ndim == 1 else program.measure_weights @ loads,
        cost=cost,
        measure_costs=plan.measure_costs,
        potentials=with_outlier_column(potentials, program.atoms),
        gap=relative_gap(program, plan, potentials, transform_sums),
        flows=plan.flows,
        routing=with_outlier_column(plan.routing, program.atoms),
        targets=targets,
        imbalance=np.abs(plan.arrived[:, : program.atoms] - loads).max(axis=0),
        loads=None if loads.ndim == 1 else loads,
    )


def with_outlier_column(potentials: Floats, atoms: int) -> Floats:
    """Return (m, atoms + 1). If there is no outlier target, add one that no point would choose."""
    closed = np.full((len(potentials), atoms + 1 - potentials.shape[1]), CLOSED_POTENTIAL)
    return np.hstack([potentials, closed])
