"""Atoms whose weight is below the rounding of the other masses, at costs large enough to count."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import Block
from metricwb.errors import MetricwbWarning
from metricwb.solver.newton.program import Program
from metricwb.solver.rule import BalancedLoads
from metricwb.solver.solution import Flows, Solution
from metricwb.solver.tolerances import GAP_ALLOWED, MASS_ROUNDING

_CLOSED = np.finfo(np.float64).min  # A potential under which no point goes to the target.
_UNFILLED = (
    1e-3  # A limit of correctness: a measure that misses this share of a weight does not fill the atom.
)


def settle_faint_atoms(
    program: Program, solution: Solution, solve_on: Callable[[Ints], Solution]
) -> Solution:
    """Return a solution whose cost does not rest on the tolerance of the marginals, or warn that it does.

    ``solve_on`` solves the program on some of its atoms.
    """
    if solution.imbalance is None or not (faint := solution.imbalance > _UNFILLED * solution.weights).any():
        return solution
    at_stake = float(solution.imbalance[faint] @ program.dearest[faint])
    if at_stake <= GAP_ALLOWED * solution.cost:
        return solution
    least, most, linear = (
        solution.cost * (1 - solution.gap),
        solution.cost + at_stake,
        program.permitted.linear,
    )
    is_closed = faint[linear.atom]
    if (
        not linear.lower[is_closed].any()
        and (linear.sums @ (linear.upper * ~is_closed)).min() >= linear.total
    ):
        without = _on_all_atoms(solve_on(np.flatnonzero(~faint)), np.flatnonzero(~faint), program.atoms)
        potentials = _priced(program, without.potentials, np.flatnonzero(faint))
        if potentials is not None:
            return replace(without, potentials=potentials)
        solution, most = replace(without, potentials=solution.potentials), without.cost
    gap = max(0.0, 1 - least / most) if most > 0 else 0.0
    if gap > GAP_ALLOWED:
        warnings.warn(
            f"the weights are not proven optimal: the least cost lies between {least:.6g} and {most:.6g}. "
            f"Atom {np.argmax(faint)} would carry a mass of about {MASS_ROUNDING:g} or less, which rounding "
            "hides, at costs large enough to count; drop the points of so little weight, or leave them out "
            "with outliers",
            MetricwbWarning,
            stacklevel=4,
        )
    return replace(solution, gap=gap)


def _on_all_atoms(solution: Solution, used: Ints, atoms: int) -> Solution:
    place, weights = np.append(used, atoms), np.zeros(atoms)
    potentials, routing = np.full((2, len(solution.routing), atoms + 1), _CLOSED)
    weights[used], potentials[:, place], routing[:, place] = (
        solution.weights,
        solution.potentials,
        solution.routing,
    )
    flows = Flows(solution.flows.point, place[solution.flows.target], solution.flows.mass)
    cost, paid = solution.cost, solution.measure_costs
    loads = None if solution.loads is None else np.zeros((len(routing), atoms))
    if loads is not None:
        loads[:, used] = solution.loads
    return Solution(weights, cost, paid, potentials, solution.gap, flows, routing, loads=loads)


def _priced(program: Program, potentials: Floats, closed: Ints) -> Floats | None:
    """Give the closed atoms potentials that keep the proof, or return None if they could lower the cost."""
    highest = program.fold(partial(_highest, potentials, closed), _lowest)
    if program.outliers[1] > 0:
        highest = np.minimum(highest, potentials[:, :-1].max(axis=1, keepdims=True))
    extended, permitted = potentials.copy(), program.permitted
    if isinstance(permitted, BalancedLoads):
        extended[:, closed] = highest
        return extended if permitted.least_values(extended)[closed].min() >= 0 else None
    others = np.delete(potentials[:, :-1], closed, axis=1)
    excess = program.shares @ highest - ((program.shares @ others).max() if permitted.is_priced else 0.0)
    extended[:, closed] = highest - excess
    return extended if excess.min() >= 0 else None


def _highest(potentials: Floats, closed: Ints, costs: Floats, block: Block) -> Floats:
    """Return, by measure, the highest potential of each closed atom at which no point prefers it."""
    owners, highest = block.row_owners(), np.full((len(potentials), len(closed)), np.inf)
    with np.errstate(over="ignore"):
        paid = np.minimum((costs.T - potentials[owners, :-1]).min(axis=1), -potentials[owners, -1])
    np.minimum.at(highest, owners[block.mass > 0], (costs[closed] - paid).T[block.mass > 0])
    return highest


def _lowest(parts: Sequence[Floats]) -> Floats:
    return np.asarray(np.min(parts, axis=0))
