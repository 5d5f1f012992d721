"""Stratified importance sampling: a small weighted problem that approximates a large one.

Every point has an *importance* and belongs to a *stratum* of its measure. The points of a stratum are merged,
in their order, into *groups* whose importance is at most ``1 / counts[j]``. A group is represented by one of
its points, drawn in proportion to mass, which gets the mass of the whole group. So each stratum keeps its
mass exactly, and any sum over the points is estimated without bias. The importance of a measure is about 1,
so it keeps about ``counts[j]`` points.

Each block of points is sampled alone. The samples are then merged by the same rule, since every block leaves
one unfilled group in every stratum.
"""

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

# All tuned.
_LEAST_SHELL_IMPORTANCE = 0.03  # The importance of a shell is raised to this fraction of a measure's.
_PROBES = 256  # The points of a block from which its median cost is estimated.
_MOST_RELATIVE_COST = 8.0  # A point's importance grows with its cost up to so many medians.


class _Groups(NamedTuple):
    """One row for each group, sorted by measure. A stratum is a pair of ``atom`` and ``shell``."""

    points: Points
    mass: Floats
    importance: Floats
    atom: Ints
    shell: Ints
    owner: Ints


def by_mass(problem: Problem, counts: Floats, seed: int) -> Problem:
    """Keep about ``counts[j]`` points of each measure. It is one stratum, and importance is mass."""
    groups = problem.blocks.fold(partial(_block_by_mass, counts, seed), partial(_joined, counts, seed))
    return _problem_of(problem, groups)


def by_cell(problem: Problem, program: Program, counts: Floats, seed: int) -> Problem:
    """Keep about ``counts[j]`` points of each measure of the program, in strata that suit its atoms.

    A stratum holds the points of one nearest atom and one *shell*: a range of costs to that atom that spans a
    factor of 4. Exact masses matter, because between distant clusters mere sampling noise would force mass
    across. Costly points are more important, and so are shells of few points: in a heavy tail, each point
    may deserve an atom.
    """
    groups = program.fold(partial(_block_by_cell, counts, seed), partial(_joined, counts, seed))
    return _problem_of(problem, groups)


def _block_by_mass(counts: Floats, seed: int, block: Block) -> _Groups:
    zeros = np.zeros(len(block.mass), np.int64)
    singles = _Groups(block.points, block.mass, block.mass, zeros, zeros, block.row_owners())
    return _merged(singles, counts, [seed, block.start])


def _block_by_cell(counts: Floats, seed: int, costs: Floats, block: Block) -> _Groups:
    nearest, _, atom = two_nearest(costs)
    probed = nearest[:: max(1, len(nearest) // _PROBES)]
    median = float(np.median(probed[probed > 0])) if probed.any() else 1.0
    _, binary_exponent = np.frexp(np.maximum(nearest, median))
    shell = (binary_exponent // 2).astype(np.int64)
    importance = block.mass * (0.5 + np.minimum(nearest, _MOST_RELATIVE_COST * median) / (4 * median))
    singles = _Groups(block.points, block.mass, importance, atom, shell, block.row_owners())
    return _merged(singles, counts, [seed, block.start])


def _joined(counts: Floats, seed: int, parts: Sequence[_Groups]) -> _Groups:
    order = np.argsort(np.concatenate([part.owner for part in parts]), kind="stable")
    groups = _Groups(*(np.concatenate(field)[order] for field in zip(*parts, strict=True)))
    return _merged(groups, counts, [seed, len(order), 1])


def _merged(groups: _Groups, counts: Floats, seed: Sequence[int]) -> _Groups:
    uniform = np.random.default_rng(seed).random(len(groups.mass))
    shell = groups.shell - groups.shell.min(initial=0)
    shell_of_measure = groups.owner * (shell.max(initial=0) + 1) + shell
    totals = np.bincount(shell_of_measure, groups.importance)
    factors = np.maximum(totals, _LEAST_SHELL_IMPORTANCE) / np.where(totals > 0, totals, 1.0)
    factor = factors[shell_of_measure]
    stratum = shell * (groups.atom.max(initial=0) + 1) + groups.atom
    rows, mass, importance = _merge(
        groups.mass, groups.importance * factor, stratum, groups.owner, 1 / counts, uniform
    )
    return _Groups(
        groups.points[rows],
        mass,
        importance / factor[rows],
        groups.atom[rows],
        groups.shell[rows],
        groups.owner[rows],
    )


@kernel
def _merge(
    mass: Floats, importance: Floats, stratum: Ints, owner: Ints, most_importance: Floats, uniform: Floats
) -> tuple[Ints, Floats, Floats]:
    """Return each group's representative row, mass and importance. This is weighted reservoir sampling.

    Each stratum has one open group. A row that does not fit into it begins a new one.
    """
    strata = 0
    for number in stratum:
        strata = max(strata, number + 1)
    open_group = np.full(strata, -1)
    chosen = np.empty(len(mass), np.int64)
    group_mass, group_importance = np.empty(len(mass)), np.empty(len(mass))
    count = 0
    for i in range(len(mass)):
        if mass[i] == 0:
            continue
        group = open_group[stratum[i]]
        is_open = group >= 0 and owner[chosen[group]] == owner[i]
        if not is_open or group_importance[group] + importance[i] > most_importance[owner[i]]:
            chosen[count] = i
            group_mass[count] = mass[i]
            group_importance[count] = importance[i]
            if not is_open or importance[i] < group_importance[group]:  # The emptier group stays open.
                open_group[stratum[i]] = count
            count += 1
        else:
            group_mass[group] += mass[i]
            group_importance[group] += importance[i]
            if uniform[i] * group_mass[group] < mass[i]:
                chosen[group] = i
    return chosen[:count].copy(), group_mass[:count].copy(), group_importance[:count].copy()


def _problem_of(problem: Problem, groups: _Groups) -> Problem:
    ends = np.cumsum(np.bincount(groups.owner))[:-1]
    pieces = zip(np.split(frozen(groups.points), ends), np.split(groups.mass, ends), strict=True)
    return problem.with_measures([Measure(points, mass) for points, mass in pieces])
