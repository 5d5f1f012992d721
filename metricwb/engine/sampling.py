"""Small stand-ins for large problems."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, frozen
from metricwb.base.blocks import Block
from metricwb.base.compiled import kernel
from metricwb.lp.nearest import two_nearest
from metricwb.lp.program import Program
from metricwb.measure import Measure
from metricwb.problem import Problem

_LEAST_SHELL_SHARE = 0.03  # Tuned: the share of a measure's sample that each shell of costs may claim.


class _Runs(NamedTuple):
    """Points, sorted by measure, that each stand for a run of points of one cell."""

    points: Points
    mass: Floats
    importance: Floats
    atom: Ints
    shell: Ints
    owner: Ints


def by_mass(problem: Problem, counts: Floats, seed: int) -> Problem:
    """Keep about ``counts[j]`` points of each measure, chosen in proportion to their mass."""
    return _stand_in(
        problem, problem.blocks.fold(partial(_runs_by_mass, counts, seed), partial(_join, counts, seed))
    )


def by_cell(problem: Problem, program: Program, counts: Floats, seed: int) -> Problem:
    """Keep about ``counts[j]`` points of each measure, and each cell's mass exactly.

    A cell holds the points of one nearest atom and one *shell*, a range of costs. Exact masses matter:
    between well-separated clusters, mere sampling noise would force mass across the gap. Costly points are
    kept more often, and a shell of few points is kept whole: in a heavy tail, each may deserve an atom.
    """
    return _stand_in(
        problem, program.fold(partial(_runs_by_cell, counts, seed), partial(_join, counts, seed))
    )


def _runs_by_mass(counts: Floats, seed: int, block: Block) -> _Runs:
    zeros = np.zeros(len(block.mass), np.int64)
    runs = _Runs(block.points, block.mass, block.mass, zeros, zeros, block.row_owners())
    return _merged(runs, counts, [seed, block.start])


def _runs_by_cell(counts: Floats, seed: int, costs: Floats, block: Block) -> _Runs:
    nearest, _, atom = two_nearest(costs)
    some = nearest[:: max(1, len(nearest) // 256)]
    typical = float(np.median(some[some > 0])) if some.any() else 1.0
    shell = np.frexp(np.maximum(nearest, typical))[1] // 2  # Each is a factor of 4 in cost wide.
    importance = block.mass * (0.5 + np.minimum(nearest, 8 * typical) / (4 * typical))
    runs = _Runs(block.points, block.mass, importance, atom, shell.astype(np.int64), block.row_owners())
    return _merged(runs, counts, [seed, block.start])


def _join(counts: Floats, seed: int, parts: Sequence[_Runs]) -> _Runs:
    # Each block ends a short run in every cell. Unmerged, those would grow with the number of blocks.
    joined = [np.concatenate(field) for field in zip(*parts, strict=True)]
    order = np.argsort(joined[-1], kind="stable")
    return _merged(_Runs(*(field[order] for field in joined)), counts, [seed, len(order), 1])


def _merged(runs: _Runs, counts: Floats, seed: Sequence[int]) -> _Runs:
    chances = np.random.default_rng(seed).random(len(runs.mass))
    shell = runs.shell - runs.shell.min(initial=0)
    group = runs.owner * (shell.max(initial=0) + 1) + shell
    totals = np.bincount(group, runs.importance)
    boost = (np.maximum(totals, _LEAST_SHELL_SHARE) / np.where(totals > 0, totals, 1.0))[group]
    cell = shell * (runs.atom.max(initial=0) + 1) + runs.atom
    rows, mass, importance = _merge_runs(
        runs.mass, runs.importance * boost, cell, runs.owner, 1 / counts, chances
    )
    return _Runs(runs.points[rows], mass, importance / boost[rows], *(field[rows] for field in runs[3:]))


@kernel
def _merge_runs(
    mass: Floats, importance: Floats, cell: Ints, owner: Ints, quanta: Floats, chances: Floats
) -> tuple[Ints, Floats, Floats]:
    """Cut each cell into runs of one quantum of importance, and choose one point of each run by mass."""
    lowest = highest = cell[0] if len(cell) else 0
    for c in cell:
        lowest, highest = min(lowest, c), max(highest, c)
    open_run = np.full(highest - lowest + 1, -1)
    chosen, run_mass, run_importance = np.empty(len(mass), np.int64), np.empty(len(mass)), np.empty(len(mass))
    count = 0
    for i in range(len(mass)):
        if mass[i] == 0:
            continue
        run = open_run[cell[i] - lowest]
        is_open = run >= 0 and owner[chosen[run]] == owner[i]
        if not is_open or run_importance[run] + importance[i] > quanta[owner[i]]:
            chosen[count], run_mass[count], run_importance[count] = i, mass[i], importance[i]
            if not is_open or importance[i] < run_importance[run]:  # The emptier run stays open.
                open_run[cell[i] - lowest] = count
            count += 1
        else:
            run_mass[run] += mass[i]
            run_importance[run] += importance[i]
            if chances[i] * run_mass[run] < mass[i]:
                chosen[run] = i
    return chosen[:count].copy(), run_mass[:count].copy(), run_importance[:count].copy()


def _stand_in(problem: Problem, runs: _Runs) -> Problem:
    ends = np.cumsum(np.bincount(runs.owner))[:-1]
    pieces = zip(np.split(frozen(runs.points), ends), np.split(runs.mass, ends), strict=True)
    return problem.with_measures([Measure(*piece) for piece in pieces])
