"""The image of a problem in which distances are estimates, for a metric that is expensive."""

from dataclasses import replace
from math import ceil

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, distinct, joined, positions
from metricwb.base.blocks import in_threads
from metricwb.base.multisets import Multiplicities
from metricwb.clustering.assignment import Nearest
from metricwb.geometry.cost import Cost
from metricwb.measure import Measure
from metricwb.problem import Problem
from metricwb.search.driver import Run, Search
from metricwb.search.expensive.estimates import Estimates, drawn_landmarks
from metricwb.search.site_budgets import for_atoms

# Tuned.
_PAIRS_A_THREAD = 128  # Fewer are not worth waking one for.
_PRUNED = 0.5  # The share of the pairs of a point and a landmark that a low dimension leaves to measure.
_PRUNED_ERROR = 0.3  # Roads and planes stay below. A greater error tells of more dimensions within a cluster.
_FEWEST_CALLS = 16  # From a point to landmarks, on average, that any effort allows.
_SITES_MASS = 0.25  # Sites may lie far from all points, so they draw landmarks too.


class Estimated:
    """Landmarks among a problem's points, sites and atoms, and the estimates that follow from them.

    Attributes:
        points: The distinct points, sites, kept atoms and atoms of the start.
        problem: The same problem on rows of ``points``, with ``estimates`` for its metric.
        start: The rows of the start.
        is_pruned: Whether the triangle inequality ruled most landmarks out. If not, the estimates may miss
            whole clusters, however small their usual error.
    """

    def __init__(self, search: Search, start: Points | None) -> None:
        problem, k, effort, budgets = search.problem, search.k, search.effort, search.budgets
        pooled, sites = problem.pooled, problem.permitted_atoms()
        if start is not None and not problem.cost.has_sites:
            sites = joined([sites, start])
        given = [atoms for atoms in (problem.keep, start) if atoms is not None]
        self.points = points = distinct(joined([pooled.points, sites, *given]))
        rows, sites = positions(pooled.points, points), np.unique(positions(sites, points))
        mass = np.bincount(rows, pooled.weights, len(points)).astype(np.float64)
        mass[sites] += problem.cost.has_sites * _SITES_MASS / len(sites)
        problem.report("measuring", 0.0)
        assert problem.cost.memory is not None
        self._true, self._memory = problem, problem.cost.memory
        self._calls_before = self._memory.pairs_needed
        fewest, most = (for_atoms(each, k) for each in budgets.landmarks)
        count = int(np.clip((2 * effort**0.5 * budgets.calls_between * len(points) * k) ** 0.5, fewest, most))
        calls = len(points) * max(effort * for_atoms(budgets.calls_to_landmarks, k), _FEWEST_CALLS)
        # With one seed the runs of a sweep draw the same landmarks, and pay for them once.
        rng = np.random.default_rng(0)
        landmarks = drawn_landmarks(self._measure, mass, count, calls, problem.outliers[0] > 0, rng)
        share = landmarks.calls / len(points) / len(landmarks.rows)
        self.estimates = Estimates(self._measure, landmarks, rng)
        is_low = share < _PRUNED and self.estimates.error < _PRUNED_ERROR
        self.is_pruned = is_low and problem.cost.declared_metric is not False
        self.start, keep = (
            None if atoms is None else positions(atoms, points) for atoms in (start, problem.keep)
        )
        own = np.split(rows, np.cumsum(problem.sizes)[:-1])
        capacity = problem.capacity
        if capacity is not None and capacity.sites is not None:
            capacity = capacity._replace(sites=positions(capacity.sites, points))
        multiplicities = problem.multiplicities
        if multiplicities is not None:
            multiplicities = Multiplicities(np.arange(len(points)), multiplicities.of(points))
        self.problem = replace(
            problem,
            cost=Cost(self.estimates, problem.power, sites=sites),
            keep=keep,
            capacity=capacity,
            multiplicities=multiplicities,
        ).with_measures(
            [Measure(part, measure.weights) for part, measure in zip(own, problem.measures, strict=True)]
        )

    @property
    def calls(self) -> int:
        """The new pairs that the search has needed since this began."""
        return self._memory.pairs_needed - self._calls_before

    def free_layout(self, search: Search, free: Run) -> tuple[Problem, Points, Ints]:
        """Run a search on ``problem`` with free atoms, in Euclidean coordinates that suit the estimates.

        Returns:
            The problem in those coordinates, its atoms, and the site nearest to each atom that is not kept.
        """
        flat, sites = search.problem.mapped(self.estimates.coordinates), self.problem.cost.sites()
        atoms = free(replace(search, problem=flat), None)[0]
        nearest = Nearest.among(self.estimates.coordinates(sites), atoms[flat.kept_count :], flat.cost).labels
        return flat, atoms, sites[nearest]

    def _measure(self, rows: Ints, atom: int) -> Floats:
        cost, points, threads = self._true.cost, self.points, self._true.threads
        parts = np.array_split(rows, min(ceil(len(rows) / _PAIRS_A_THREAD), threads))
        found = in_threads(lambda part: cost.distances(points[part], points[atom : atom + 1]), parts, threads)
        return np.concatenate(found)[:, 0]
