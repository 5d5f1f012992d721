"""Small stand-ins for large problems."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from metricwb.arrays import Floats, Ints, Points, frozen
from metricwb.blocks import Block
from metricwb.compiled import kernel
from metricwb.measure import Measure
from metricwb.problem import Problem
from metricwb.solver.program import Program
from metricwb.solver.start import nearest_two

_SHELLS = 24


class _Picked(NamedTuple):
    points: Points
    mass: Floats
    owner: Ints


def by_mass(problem: Problem, counts: Floats, seed: int) -> Problem:
    """Keep about ``counts[j]`` points of each measure, chosen in proportion to their mass."""
    return _stand_in(problem, problem.blocks.fold(partial(_pick_by_mass, counts, seed), _join))


def by_cell(problem: Problem, program: Program, counts: Floats, seed: int) -> Problem:
    """Keep about ``counts[j]`` points of each measure, and each cell's mass exactly.

    A cell holds the points with one nearest atom and about one cost. Exact masses matter: between
    well-separated clusters, mere sampling noise would force mass across the gap. Costly points are kept
    more often, which serves heavy tails.
    """
    return _stand_in(problem, program.fold(partial(_pick_by_cell, counts, seed), _join))


def _pick_by_mass(counts: Floats, seed: int, block: Block) -> _Picked:
    return _pick(block, np.zeros(len(block.mass), np.int64), block.mass.copy(), counts, seed)


def _pick_by_cell(counts: Floats, seed: int, costs: Floats, block: Block) -> _Picked:
    nearest, _, atom = nearest_two(costs)
    some = nearest[:: max(1, len(nearest) // 256)]
    typical = float(np.median(some[some > 0])) if some.any() else 1.0
    shell = np.clip(np.frexp(nearest / typical)[1] // 2, 0, _SHELLS - 1)
    importance = block.mass * (1 + np.minimum(nearest, 8 * typical) / (2 * typical)) / 2
    return _pick(block, atom * _SHELLS + shell, importance, counts, seed)


def _pick(block: Block, cell: Ints, importance: Floats, counts: Floats, seed: int) -> _Picked:
    chances = np.random.default_rng([seed, block.start]).random(len(cell))
    mass = _merge_runs(block.mass, importance, cell, block.bounds, 1 / counts[block.owners], chances)
    rows = np.flatnonzero(mass)
    return _Picked(block.points[rows], mass[rows], block.row_owners()[rows])


@kernel
def _merge_runs(
    mass: Floats, importance: Floats, cell: Ints, bounds: Ints, quanta: Floats, chances: Floats
) -> Floats:
    """Cut each cell into runs of one quantum of importance, and give a run's mass to one point of it."""
    merged, cells = np.zeros(len(mass)), cell.max() + 1
    for segment in range(len(quanta)):
        run_mass, run_importance, chosen = np.zeros(cells), np.zeros(cells), np.zeros(cells, np.int64)
        for i in range(bounds[segment], bounds[segment + 1]):
            c = cell[i]
            if run_importance[c] + importance[i] > quanta[segment]:
                merged[chosen[c]] += run_mass[c]
                run_mass[c] = run_importance[c] = 0.0
            run_mass[c] += mass[i]
            run_importance[c] += importance[i]
            if chances[i] * run_mass[c] < mass[i]:
                chosen[c] = i
        for c in range(cells):
            merged[chosen[c]] += run_mass[c]
    return merged


def _join(parts: Sequence[_Picked]) -> _Picked:
    return _Picked(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def _stand_in(problem: Problem, picked: _Picked) -> Problem:
    order = np.argsort(picked.owner, kind="stable")
    ends = np.cumsum(np.bincount(picked.owner))[:-1]
    measures = [Measure(frozen(picked.points[rows]), picked.mass[rows]) for rows in np.split(order, ends)]
    return problem.with_measures(measures)
