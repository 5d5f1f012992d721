"""A local search for a set cover, which finds tight ones much sooner than branch and bound.

Each step closes the site that is least missed, and opens the best one for a random unserved group. Groups
that stay unserved gain weight, so that the search leaves each local optimum.
"""

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel


@kernel
def weighted_cover(
    sites_of: tuple[Ints, Ints],
    groups_of: tuple[Ints, Ints],
    owner: Ints,
    mass: Floats,
    budget: float,
    atoms: Ints,
    kept: int,
    work: float,
    chances: Floats,
) -> bool:
    """Change ``atoms``, but for the first ``kept``, until no measure has more than the budget unserved.

    ``sites_of`` and ``groups_of`` are the bounds and the entries of the allowed pairs, by group and by site.
    Each of the ``chances`` makes a step, until ``work`` pairs have been visited. Tell whether it succeeded.
    """
    (first, site), (begin, group) = sites_of, groups_of
    weight, servers = np.ones(len(mass)), np.zeros(len(mass), np.int64)
    # The score of a site is the weight that it alone serves if it is open, and the unserved weight if not.
    score, changed = np.diff(begin).astype(np.float64), np.zeros(len(begin) - 1, np.int64)
    is_open, unserved = np.zeros(len(score), np.bool_), np.empty(len(mass), np.int64)

    def flip(s: int) -> int:
        is_open[s], visited = not is_open[s], 0
        sign = 1 if is_open[s] else -1
        for g in group[begin[s] : begin[s + 1]]:
            others = servers[g] - (sign < 0)
            servers[g] += sign
            visited += 1 if others > 1 else first[g + 1] - first[g]
            if others <= 1:
                for t in site[first[g] : first[g + 1]]:
                    score[t] -= sign * weight[g] * (t != s and (others == 0 or is_open[t]))
        return visited

    for s in atoms:
        flip(s)
    left, last = np.empty(owner.max() + 1), -1
    for step in range(len(chances)):
        left[:], count = 0.0, 0
        for g in range(len(mass)):
            if servers[g] == 0:
                left[owner[g]] += mass[g]
                unserved[count], count = g, count + (first[g + 1] > first[g])
                weight[g] += 1
                for t in site[first[g] : first[g + 1]]:
                    score[t] += 1
        if left.max() <= budget:
            return True
        if count == 0 or work < 0 or kept == len(atoms):
            break
        place = -1
        for p in range(kept, len(atoms)):  # Ties go to the site that changed longest ago.
            s, rival = atoms[p], atoms[place]
            if place < 0 or (
                p != last and (place == last or (score[s], changed[s]) < (score[rival], changed[rival]))
            ):
                place = p
        closed, opened, g = atoms[place], -1, unserved[int(chances[step] * count)]
        work -= flip(closed) + len(mass) / 4
        for t in site[first[g] : first[g + 1]]:
            if opened < 0 or (score[t], -changed[t]) > (score[opened], -changed[opened]):
                opened = t
        work -= flip(opened)
        atoms[place], changed[closed], changed[opened], last = opened, step + 1, step + 1, place
    return False
