"""Lists of points in which a point may occur several times, and limits on how often."""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Ints, Points, positions


class Multiplicities(NamedTuple):
    """How many atoms may lie on a point: ``counts[i]`` on ``points[i]``, and ``default`` on any other."""

    points: Points
    counts: Ints
    default: int = 1

    @classmethod
    def unlimited(cls, k: int) -> "Multiplicities":
        """Return those under which all ``k`` atoms may share any point."""
        return cls(np.empty(0), np.empty(0, np.int64), k)

    def of(self, points: Points) -> Ints:
        """Return the multiplicity of each point."""
        return np.append(self.counts, self.default)[positions(points, self.points)]


def ranks(labels: Ints) -> Ints:
    """Return, for each label, how often it has occurred before."""
    order = np.argsort(labels, kind="stable")
    before = np.empty(len(labels), np.int64)
    before[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return before


def difference(points: Points, taken: Points) -> Points:
    """Return the points, in order, less one occurrence for each of those taken."""
    first, found = positions(points, points), positions(taken, points)
    times_taken = np.bincount(found[found >= 0], minlength=len(points))
    return points[ranks(first) >= times_taken[first]]


def first_within(wanted: Ints, most: Ints, count: int) -> Ints:
    """Return up to ``count`` indices, with ``i`` at most ``most[i]`` times: those wanted, and then others."""
    others = np.repeat(np.arange(len(most)), most)
    listed = np.concatenate([wanted, others[np.argsort(ranks(others), kind="stable")]])
    permitted: Ints = listed[ranks(listed) < most[listed]]
    return permitted[:count]
