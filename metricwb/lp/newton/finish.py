"""From nearly optimal potentials to an optimal plan with its proof."""

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.errors import SolverError
from metricwb.lp.certificate import Plan, certified, dual_value, is_feasible, relative_gap
from metricwb.lp.newton.dual import Dual
from metricwb.lp.newton.listed import solve_listed
from metricwb.lp.newton.shortlist import Shortlist
from metricwb.lp.newton.small_lp import solve_small
from metricwb.lp.program import Program
from metricwb.lp.solution import Flows, Solution
from metricwb.lp.tolerances import GAP_ALLOWED, GAP_SOUGHT

MOST_ROUNDS = 60
# All tuned. Reach is in temperatures.
_INTERIOR_REACH = 2.0
_SIMPLEX_REACH = 0.75
_AT_THE_WALL = 0.8  # A potential that moved by this share of its reach was held back.
_WIDENING, _SLOW_WIDENING, _SLOW_ROUNDS = 4.0, 1.1, 12
_SHARE_OF_CORRECTION = 0.7  # The reach that a potential gets for the change that the LP asked of it.
_ZOOM = 1e-4
_FINEST_UNIT = 0.01  # The LP's unit of cost is at most this share of the whole cost.
_ROUNDS_FOR_PRECISION = 4  # After so many feasible plans, the gap that is allowed will do.


def finish_by_interior(
    dual: Dual, potentials: Floats, temperature: float, estimate: float, rounds: int
) -> Solution | None:
    """Like :func:`finish`, by the interior-point method. Return None if so many rounds prove nothing."""
    program, reach = dual.program, np.full(potentials.shape, _INTERIOR_REACH * temperature)
    for _ in range(rounds):
        shortlist = dual.shortlist(potentials, reach)
        if len(shortlist.point) == 0 or not estimate > 0:
            return None
        flows, correction = solve_listed(program, shortlist, potentials, reach, estimate)
        if flows is not None:
            plan, best = (
                _plan(program, shortlist, flows, potentials),
                program.load_set.levelled(potentials + correction),
            )
            solution = certified(program, plan, best, dual.sums(best, _ZOOM * temperature).priced)
            return solution if is_feasible(program, plan) and solution.gap <= GAP_ALLOWED else None
        potentials, reach = (
            potentials + correction,
            reach * np.where(np.abs(correction) > _AT_THE_WALL * reach, _WIDENING, 1),
        )
    return None


def finish(dual: Dual, potentials: Floats, temperature: float, estimate: float) -> Solution:
    """Solve the small LP with HiGHS. Widen it until its plan is feasible and a dual over all arcs proves it.

    ``estimate`` is a guess at the cost.
    """
    program, feasible_rounds = dual.program, 0
    reach = np.full(potentials.shape, _SIMPLEX_REACH * temperature)
    for attempt in range(MOST_ROUNDS):
        shortlist = dual.shortlist(potentials, reach)
        flows, correction = solve_small(program, shortlist, potentials, reach, _FINEST_UNIT * estimate)
        plan = _plan(program, shortlist, flows, potentials)
        # The LP's own duals can be degenerate, so the potentials that led to it compete with them.
        corrected = program.load_set.levelled(potentials + correction)
        rivals = [(g, dual.sums(g, temperature)) for g in (potentials, corrected)]
        best, sums = max(rivals, key=lambda rival: dual_value(program, rival[0], rival[1].priced))
        if is_feasible(program, plan):
            feasible_rounds, estimate = (
                feasible_rounds + 1,
                float(program.measure_weights @ plan.measure_costs),
            )
            gap = relative_gap(program, plan, best, sums.priced)
            if gap <= (GAP_SOUGHT if feasible_rounds < _ROUNDS_FOR_PRECISION else GAP_ALLOWED):
                return certified(program, plan, best, sums.priced)
            if (np.abs(correction) < reach).all():  # No arc is missing, only precision: zoom in.
                potentials, reach = corrected, reach * _ZOOM
                continue
        # Reach grows where the LP asked for it. Widening it everywhere would list most of the points.
        if program.load_set.is_shift_invariant:  # A shift of a whole row then changes nothing.
            correction -= np.median(correction, axis=1, keepdims=True)
        widening = _SLOW_WIDENING if attempt < _SLOW_ROUNDS else _WIDENING
        potentials, reach = best, np.maximum(widening * reach, _SHARE_OF_CORRECTION * np.abs(correction))
    raise SolverError(
        f"the weights were not proven optimal within the limit of {MOST_ROUNDS} rounds; "
        "the costs may span more orders of magnitude than floating point holds"
    )


def _plan(program: Program, shortlist: Shortlist, flows: Floats, routing: Floats) -> Plan:
    owner, point = (
        np.repeat(field, np.diff(shortlist.first)) for field in (shortlist.owner, shortlist.point)
    )
    listed = np.bincount(owner * program.targets + shortlist.target, flows, routing.size)
    real = (point >= 0) & (flows > 0)
    return Plan(
        arrived=shortlist.settled_mass + listed.reshape(routing.shape),
        measure_costs=shortlist.settled_cost + np.bincount(owner, flows * shortlist.cost, len(routing)),
        flows=Flows(point[real], shortlist.target[real], flows[real]),
        routing=routing,
    )
