"""Trimmed assignment: the outlier LP in closed form, when nothing couples the measures or limits a load.

Every point goes to its nearest atom, and each measure leaves out its costliest mass (``lp/trimming.py``).
The optimal potentials are 0 at the atoms and ``-level`` at the outlier target, where ``level`` is the cost of
the measure's costliest point that keeps any mass. The duality gap is evaluated as for any other solver, from
the c-transform: each point's least reduced cost.

Arrays have the shape (n,), for the n points of all measures in order, unless a comment gives another.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import Block
from metricwb.lp.certificate import Plan, relative_gap, with_outlier_column
from metricwb.lp.nearest import two_nearest
from metricwb.lp.program import Program
from metricwb.lp.solution import Flows, Solution
from metricwb.lp.trimming import trim


def solve_uncoupled(program: Program) -> Solution:
    """Return the optimum. The dummy point's mass is shared among the atoms in proportion to their loads."""
    nearest, atom_numbers = program.fold(_nearest_atoms, partial(np.concatenate, axis=1))
    atom = atom_numbers.astype(np.int64)
    budget, unused = program.outliers
    measures, atoms = len(program.sizes), program.atoms
    mass, inliers, target = program.mass, program.mass, atom
    potentials = np.zeros((measures, program.targets))
    is_at_level = np.zeros(len(mass), bool)
    c_transform = nearest
    if budget > 0:
        inliers, levels = trim(mass, nearest, budget, program.bounds)
        potentials[:, -1] = -levels
        level = levels[program.owner]
        target = np.where(nearest >= level, atoms, atom)
        is_at_level = (nearest == level) & (mass > 0)
        c_transform = np.minimum(nearest, level)

    def by_measure(values: Floats) -> Floats:
        return np.add.reduceat(values, program.bounds[:-1])

    # (m, atoms) and (m, targets).
    totals = np.bincount(program.owner * atoms + atom, inliers, measures * atoms)
    loads = np.asarray(totals, dtype=np.float64).reshape(measures, atoms)
    arrived = loads * (1 + unused / (1 - budget))
    if budget > 0:
        arrived = np.column_stack([arrived, np.full(measures, budget)])
    flows = _flows_of(np.flatnonzero(is_at_level), atom, mass, inliers, atoms)
    plan = Plan(arrived, by_measure(inliers * nearest), flows, potentials)
    routing = with_outlier_column(potentials, atoms)
    solution = Solution(
        weights=program.measure_weights @ arrived[:, :atoms],
        cost=float(program.measure_weights @ plan.measure_costs),
        measure_costs=plan.measure_costs,
        potentials=routing,
        gap=relative_gap(program, plan, potentials, by_measure(mass * c_transform)),
        flows=flows,
        routing=routing,
        targets=target,
    )
    return solution if measures == 1 else replace(solution, loads=loads)


def _nearest_atoms(costs: Floats, block: Block) -> Floats:
    """Return (2, points): each point's least cost, and the atom of that cost."""
    found = two_nearest(costs)
    return np.array([found.least, found.target])


def _flows_of(points: Ints, atom: Ints, mass: Floats, inliers: Floats, outlier_target: int) -> Flows:
    """List the flows of the points whose cost equals the level, which the potentials leave undecided."""
    target = np.column_stack([atom[points], np.full(len(points), outlier_target)]).ravel()
    flow = np.column_stack([inliers[points], mass[points] - inliers[points]]).ravel()
    return Flows(np.repeat(points, 2)[flow > 0], target[flow > 0], flow[flow > 0])
