"""Two cheap copies of a problem whose metric is expensive: on estimated distances, and in coordinates.

All *places* of the problem are numbered: its points, its sites, its fixed atoms and the atoms of a start.
Some become *landmarks*, and ``Estimates`` (``estimates.py``) is a metric on the numbers that estimates every
distance from those to landmarks. It writes each place p as an affine combination ``w_p`` of the landmarks
near it: ``listed`` holds those, and ``weights`` their coefficients. ``between`` holds the landmarks' squared
distances, and ``error`` the mean error on a few near pairs, over the spread of their distances. A *call* is
one true distance. A place is measured against a new landmark only if the triangle inequality allows that to
be its nearest.

- The first copy has the numbers as its points and sites, and ``Estimates`` as its metric.
- The second has the point ``w_p @ Y`` for p, Euclidean distances, and free atoms. ``Y``, of the shape
  (landmarks, axes), comes from classical multidimensional scaling (Torgerson, 1952) of the landmarks.

Masses, outlier budgets and constraints are the same in all three problems.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, joined, positions
from metricwb.base.blocks import in_threads
from metricwb.base.multisets import Multiplicities
from metricwb.base.progress import silent
from metricwb.clustering.assignment import Nearest
from metricwb.geometry.cost import Cost
from metricwb.geometry.norms import squared_distances
from metricwb.measure import Measure
from metricwb.problem import Problem
from metricwb.search.driver import Run, Search
from metricwb.search.expensive.estimates import Estimates, drawn_landmarks

# All tuned.
_PAIRS_A_THREAD = 128  # Fewer distances are not worth waking a thread.
_LOW_DIMENSION_CALLS = 0.5  # In a low dimension, under this share of the point-landmark pairs is measured,
_LOW_DIMENSION_ERROR = 0.3  # and `Estimates.error` is under this. Roads and planes stay below both.
_FEWEST_CALLS = 16  # The mean calls from a point to landmarks that any effort allows.
_SITES_MASS = 0.25  # Sites may lie far from all points, so they share this mass when landmarks are drawn.
_MOST_AXES = 48
_LEAST_VARIANCE = 1e-6  # Of an axis, as a share of that of the first.
_BANDWIDTHS = 4.0, 1.0, 0.25  # As multiples of the mean squared distance.
_LOW_STRESS = 1e-3  # No further bandwidth is tried below this.


class EstimatedProblem:
    """The copies of the problem of a search, which is in memory and remembers its metric's calls.

    Attributes:
        places: The distinct places. A number is an index into this array.
        estimates: The metric on the numbers.
        problem: The first copy. It reports no progress.
        start: The numbers of the start, if there is one.
        is_low_dimensional: Whether the triangle inequality ruled most landmarks out, and near pairs are well
            estimated. If not, the estimates may miss whole clusters, however small their usual error.
    """

    def __init__(self, search: Search, start: Points | None) -> None:
        problem, k, effort, budgets = search.problem, search.k, search.effort, search.budgets
        assert problem.cost.memory is not None
        self._true = problem
        self._memory = problem.cost.memory
        self._calls_before = self._memory.pairs_needed
        self.places, points, sites, keep, self.start = _numbered(problem, start)
        mass = np.bincount(points, problem.pooled.weights, len(self.places)).astype(np.float64)
        if problem.cost.has_sites:
            mass[sites] += _SITES_MASS / len(sites)

        problem.report("measuring", 0.0)
        # L landmarks take L**2 / 2 calls between them.
        count = (2 * effort**0.5 * budgets.calls_between_landmarks * len(self.places) * k) ** 0.5
        count = np.clip(count, budgets.fewest_landmarks.for_atoms(k), budgets.most_landmarks.for_atoms(k))
        calls = len(self.places) * max(effort * budgets.calls_to_landmarks.for_atoms(k), _FEWEST_CALLS)
        # With a fixed seed, the searches for several k draw the same landmarks, whose distances are stored.
        rng = np.random.default_rng(0)
        landmarks = drawn_landmarks(self._measure, mass, int(count), calls, problem.outliers[0] > 0, rng)
        self.estimates = Estimates(self._measure, landmarks, rng)
        self.is_low_dimensional = (
            landmarks.calls < _LOW_DIMENSION_CALLS * len(self.places) * len(landmarks.rows)
            and self.estimates.error < _LOW_DIMENSION_ERROR
            and problem.cost.declared_metric is not False
        )
        self.problem = self._on_numbers(points, sites, keep)

    @property
    def calls(self) -> int:
        """The distinct distances that have been needed since this copy was begun."""
        return self._memory.pairs_needed - self._calls_before

    def search_in_coordinates(self, search: Search, run_free: Run) -> tuple[Problem, Points, Ints]:
        """Run the search for free atoms on the second copy.

        Returns:
            That copy, the atoms found in it, and the number of the site nearest to each that is not fixed.
        """
        from scipy.sparse import csr_array

        listed, weights = self.estimates.listed, self.estimates.weights
        landmarks = _embedded(self.estimates.between)
        row_starts = listed.shape[1] * np.arange(len(listed) + 1)
        combinations = csr_array(
            (weights.ravel(), listed.clip(0).ravel(), row_starts), shape=(len(listed), len(landmarks))
        )
        coordinates = combinations @ landmarks
        flat, sites = self.problem.mapped(coordinates.__getitem__), self.problem.cost.sites()
        atoms, _ = run_free(replace(search, problem=flat), None)
        nearest = Nearest.among(coordinates[sites], atoms[flat.kept_count :], flat.cost).labels
        return flat, atoms, sites[nearest]

    def _measure(self, points: Ints, atom: int) -> Floats:
        """Return the true distances from some places to one."""
        cost, places, threads = self._true.cost, self.places, self._true.threads
        parts = np.array_split(points, min(ceil(len(points) / _PAIRS_A_THREAD), threads))
        found = in_threads(lambda part: cost.distances(places[part], places[atom : atom + 1]), parts, threads)
        return np.concatenate(found)[:, 0]

    def _on_numbers(self, points: Ints, sites: Ints, keep: Ints | None) -> Problem:
        problem = self._true
        capacity, multiplicities = problem.capacity, problem.multiplicities
        if capacity is not None and capacity.sites is not None:
            capacity = capacity._replace(sites=positions(capacity.sites, self.places))
        if multiplicities is not None:
            multiplicities = Multiplicities(np.arange(len(self.places)), multiplicities.of(self.places))
        by_measure = np.split(points, np.cumsum(problem.sizes)[:-1])
        measures = [
            Measure(own, each.weights) for own, each in zip(by_measure, problem.measures, strict=True)
        ]
        cost = Cost(self.estimates, problem.power, sites=sites)
        numbered = replace(
            problem, cost=cost, keep=keep, capacity=capacity, multiplicities=multiplicities, report=silent
        )
        return numbered.with_measures(measures)


def _numbered(problem: Problem, start: Points | None) -> tuple[Points, Ints, Ints, Ints | None, Ints | None]:
    """Return the distinct places, and the numbers of the points, the sites, the fixed atoms and the start.

    Without sites of its own, a problem has its points and the start as sites.
    """
    points = problem.pooled.points
    none = points[:0]
    parts = [
        points,
        problem.cost.sites() if problem.cost.has_sites else none,
        none if problem.keep is None else problem.keep,
        none if start is None else start,
    ]
    everything = joined(parts)
    first_seen, numbers = np.unique(positions(everything, everything), return_inverse=True)
    of_points, of_sites, of_keep, of_start = np.split(numbers, np.cumsum([len(part) for part in parts[:-1]]))
    sites = np.unique(of_sites if problem.cost.has_sites else np.append(of_points, of_start))
    return (
        everything[first_seen],
        of_points,
        sites,
        None if problem.keep is None else of_keep,
        None if start is None else of_start,
    )


def _embedded(squares: Floats) -> Floats:
    """Return ``Y``, given the squared distances between the landmarks.

    In a curved space, classical scaling distorts the short distances to suit the long ones. So it is also
    tried on ``h * (1 - exp(-squares / h))`` for a few bandwidths h, which shortens the long ones. The rows of
    least *stress*, the distortion that :func:`_stress` measures, are returned.
    """
    best = _classical_scaling(squares)
    least_stress = _stress(best, squares)
    for bandwidth in squares.mean() * np.array(_BANDWIDTHS):
        if least_stress <= _LOW_STRESS:
            break
        rows = _classical_scaling(-bandwidth * np.expm1(-squares / bandwidth))
        stress = _stress(rows, squares)
        if stress < least_stress:
            best, least_stress = rows, stress
    return best


def _classical_scaling(squares: Floats) -> Floats:
    centred = squares - squares.mean(axis=0)
    values, vectors = np.linalg.eigh((centred.mean(axis=1, keepdims=True) - centred) / 2)
    axes = np.clip(np.count_nonzero(values > _LEAST_VARIANCE * values[-1]), 1, _MOST_AXES)
    return np.ascontiguousarray(vectors[:, -axes:] * np.sqrt(np.abs(values[-axes:])))


def _stress(rows: Floats, squares: Floats) -> float:
    """Return the relative spread of the factors by which the rows stretch distances, short ones most."""
    is_apart = squares > 0
    if not is_apart.any():
        return 0.0
    true = squares[is_apart]
    stretch = np.sqrt(squared_distances(rows, rows)[is_apart] / true)
    weights = 1 / (true + np.quantile(true, 0.02))
    mean = np.average(stretch, weights=weights)
    return float(np.average(np.abs(stretch - mean), weights=weights) / mean)
