"""Measures that nothing ties need no LP: points go to their nearest atoms, the costliest are left out."""

from functools import partial
from itertools import pairwise

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.base.blocks import Block
from metricwb.solver.newton.program import Program
from metricwb.solver.newton.proof import padded
from metricwb.solver.newton.start import nearest_two
from metricwb.solver.solution import Flows, Solution
from metricwb.solver.tolerances import LEAST_FLOW


def solve_single(program: Program) -> Solution:
    """Return the optimum. Spare mass, which no point fills, is shared out in proportion to the weights."""
    mass, nearest, choice = program.fold(_nearest, partial(np.concatenate, axis=1))
    atom, (budget, spare), atoms = choice.astype(np.int64), program.outliers, program.atoms
    potentials, left_out = np.zeros((len(program.sizes), program.targets)), np.zeros(len(mass))
    target, tied = atom, np.zeros(0, np.int64)
    measures = [slice(*ends) for ends in pairwise(np.cumsum([0, *program.sizes]))]
    if budget > 0:
        for j, own in enumerate(measures):
            potentials[j, -1] = -_leave_out(mass[own], nearest[own], budget, left_out[own])
        levels = -np.repeat(potentials[:, -1], program.sizes)
        target, tied = (
            np.where(nearest >= levels, atoms, atom),
            np.flatnonzero((nearest == levels) & (mass > 0)),
        )
    moved = np.maximum(mass - left_out, 0.0)
    listed = Flows(
        np.repeat(tied, 2),
        np.column_stack([atom[tied], np.full(len(tied), atoms)]).ravel(),
        np.column_stack([moved[tied], left_out[tied]]).ravel(),
    )
    used, routing = listed.mass > 0, padded(potentials, atoms)
    paid = np.array([moved[own] @ nearest[own] for own in measures])
    loads = np.array([np.bincount(atom[own], moved[own], atoms) for own in measures], dtype=np.float64)
    weights, cost = program.shares @ loads * (1 + spare / (1 - budget)), float(program.shares @ paid)
    flows = Flows(listed.point[used], listed.target[used], listed.mass[used])
    return Solution(
        weights, cost, paid, routing, 0.0, flows, routing, target, loads=loads if len(paid) > 1 else None
    )


def _leave_out(mass: Floats, nearest: Floats, budget: float, left_out: Floats) -> float:
    """Write what each point of one measure leaves out. Return the cost of the dearest that is moved."""
    order = np.flatnonzero(mass)[np.argsort(-nearest[mass > 0], kind="stable")]
    # A running sum of many masses rounds by more than a flow, so it is kept in extended precision.
    unspent = budget - np.cumsum(np.append(0, mass[order[:-1]]), dtype=np.longdouble).astype(np.float64)
    whole = (unspent > 0) & (unspent >= mass[order] - LEAST_FLOW * budget)
    whole[-1] = False  # The budget is below 1.
    left_out[order] = np.where(whole, mass[order], unspent * (unspent > LEAST_FLOW * budget))
    return float(nearest[order[np.argmin(whole)]])


def _nearest(costs: Floats, block: Block) -> Floats:
    nearest, _, choice = nearest_two(costs)
    return np.array([block.mass, nearest, choice])
