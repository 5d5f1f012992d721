"""Estimates of all distances, from those between landmarks and from each point to the landmarks near it.

A point is written as an affine combination of its landmarks, with the weights ``w`` that would bring that
nearest to it if the space were Euclidean. With ``B`` the squared distances between the landmarks::

    distance(p, q)**2 = w_p @ B @ w_q + offset_p + offset_q

This is exact in a Euclidean space that the landmarks span, and nearly so on a smooth surface. Elsewhere a
ridge keeps the weights tame. A few measured pairs choose how much of it.
"""

from functools import cached_property

import numpy as np

from metricwb.base.arrays import Floats, Ints, draw
from metricwb.base.compiled import kernel
from metricwb.base.grouping import members
from metricwb.clustering.landmarks import Landmarks, Measuring
from metricwb.search.expensive.scaling import scaled

# All tuned.
_FEWEST_LISTED, _MOST_LISTED = 12, 32  # The landmarks of a point.
_SURROUNDING, _GUIDES = 6, 3  # A point is also measured against so many landmarks around its nearest few.
_RIDGES = 1e-3, 1e-2, 0.1, 0.5
_TESTED_POINTS, _TESTED_PAIRS = 24, 12
_COST_SPREAD = 3.0  # Where outliers are allowed, no point counts as farther than this many times most.
_CHUNK = 2048
_TINY = 1e-12  # A limit of correctness: it keeps the equations regular where points coincide.


class Estimates:
    """A metric on the rows of the points: distances that :meth:`correct` has measured, and else estimates.

    Attributes:
        error: Their mean error on near pairs, over the mean deviation of those distances from their median.
        overall_error: The same, but over the deviation of those between the landmarks if that is greater.
    """

    name = "estimates"
    is_metric = symmetric = False

    def __init__(self, measure: Measuring, landmarks: Landmarks, rng: np.random.Generator) -> None:
        self._measure, self._between = measure, landmarks.table() ** 2
        width = int(np.clip((landmarks.near >= 0).sum(axis=1).mean(), _FEWEST_LISTED, _MOST_LISTED))
        self._near, self._squares = landmarks.near[:, :width].copy(), landmarks.distances[:, :width] ** 2
        self._weights, self._offsets = np.zeros(self._near.shape), np.zeros(len(self._near))
        self._measured: dict[int, tuple[Ints, Floats]] = {}
        error, ridge, near = self._best_ridge(rng)
        self.error = error / _deviation(near)
        self.overall_error = min(
            self.error, error / _deviation(np.concatenate([near[:1], *landmarks.between]))
        )
        for low in range(0, len(self._near), _CHUNK):
            self._place(np.arange(low, min(low + _CHUNK, len(self._near))), ridge)

    def pairwise(self, points: Ints, atoms: Ints) -> Floats:
        points, atoms = (np.array(rows, dtype=np.int64) for rows in (points, atoms))
        table = _estimated(self._between, self._near, self._weights, self._offsets, atoms, points)
        if corrected := [(s, atom) for s, atom in enumerate(atoms.tolist()) if atom in self._measured]:
            known = np.full(len(self._near), -1.0)
            for s, atom in corrected:
                rows, known[rows] = self._measured[atom]
                np.copyto(table[s], found := known[points], where=found >= 0)
                known[rows] = -1.0
        return table.T

    def correct(self, points: Ints, atom: int) -> None:
        """Measure the distances from points to an atom, which then take the place of their estimates."""
        rows, distances = self._measured.get(atom, (points[:0], np.empty(0)))
        is_new = np.zeros(len(self._near), bool)
        is_new[points], is_new[rows] = True, False
        if len(new := np.flatnonzero(is_new)):
            self._measured[atom] = np.append(rows, new), np.append(distances, self._measure(new, atom))

    def coordinates(self, points: Ints) -> Floats:
        """Return rows whose straight-line distances are like the estimates between near points."""
        listed = zip(self._weights[points].T, self._near[points].T, strict=True)
        return np.asarray(sum(weights[:, None] * self._places[near] for weights, near in listed))

    @cached_property
    def _places(self) -> Floats:
        return scaled(self._between)

    def _best_ridge(self, rng: np.random.Generator) -> tuple[float, float, Floats]:
        """Compare the ridges on near pairs. Return the least error, its ridge, and their distances."""
        tests = []
        for atom in rng.permutation(len(self._near))[:_TESTED_POINTS]:
            around = np.flatnonzero(np.isin(self._near[:, 0], self._near[atom, :_SURROUNDING]))
            points = rng.permutation(around)[:_TESTED_PAIRS]
            tests.append((points, atom[None], self._measure(points, int(atom))))
        rows = np.unique(np.concatenate([part for test in tests for part in test[:2]]))

        def error(ridge: float) -> float:
            self._place(rows, ridge)
            return sum(np.abs(self.pairwise(points, atom)[:, 0] - true).sum() for points, atom, true in tests)

        distances = np.concatenate([true for *_, true in tests])
        return *min((error(ridge) / len(distances), ridge) for ridge in _RIDGES), distances

    def _place(self, rows: Ints, ridge: float) -> None:
        near, is_listed = self._near[rows], self._near[rows] >= 0
        squares = np.where(is_listed, self._squares[rows], 0.0)
        between = self._between[near[:, :, None], near[:, None, :]]
        unit = squares.max(axis=1, keepdims=True) + (~squares.any(axis=1, keepdims=True))
        # The inner products of the ways from the point to its landmarks. Outside a Euclidean space they may
        # have negative eigenvalues, along which the weights would run away.
        gram = (squares[:, :, None] + squares[:, None, :] - between) / (2 * unit[:, :, None])
        values, vectors = np.linalg.eigh(gram * (is_listed[:, :, None] & is_listed[:, None, :]))
        gram = (vectors * np.abs(values)[:, None, :]) @ vectors.swapaxes(1, 2)
        squares_near = squares[:, :_GUIDES].max(axis=1, keepdims=True) + _TINY * unit
        diagonal = np.arange(near.shape[1])
        gram[:, diagonal, diagonal] += np.where(
            is_listed, ridge * squares**2 / squares_near / unit + _TINY, 1.0
        )
        weights = np.linalg.solve(gram, is_listed[:, :, None].astype(np.float64))[:, :, 0] * is_listed
        weights /= weights.sum(axis=1, keepdims=True)
        self._weights[rows] = weights
        self._offsets[rows] = (weights * (squares - (between @ weights[:, :, None])[:, :, 0])).sum(axis=1)


def _deviation(distances: Floats) -> float:
    return float(np.abs(distances - np.median(distances)).mean()) or _TINY


def drawn_landmarks(
    measure: Measuring, mass: Floats, most: int, calls: float, has_outliers: bool, rng: np.random.Generator
) -> Landmarks:
    """Draw up to ``most`` landmarks as k-means++ does, until the points have taken so many ``calls``."""
    landmarks, odds = Landmarks(measure, len(mass), _MOST_LISTED), mass
    while len(landmarks.rows) < most and landmarks.calls < calls and odds.any():
        landmarks.add(int(draw(odds, 1, rng)[0]))
        away = landmarks.distances[:, 0].copy()
        away[landmarks.rows] = 0.0
        if has_outliers and away.any():
            some = away[away > 0]
            away = np.minimum(away, _COST_SPREAD * np.median(some[:: len(some) // _CHUNK + 1]))
        odds = mass * (away / (away.max() or 1.0)) ** 2
    _surround(landmarks)
    return landmarks


def _surround(landmarks: Landmarks) -> None:
    """Measure each point against the landmarks that seem the nearest to it, to have some on every side."""
    between, count = landmarks.table() ** 2, min(_SURROUNDING, len(landmarks.rows))
    wanted = np.empty((len(landmarks.near), count), np.int64)
    for low in range(0, len(wanted), _CHUNK):
        near, distances = (each[low : low + _CHUNK] for each in (landmarks.near, landmarks.distances))
        pulls = 1 / (distances[:, :_GUIDES] ** 2 + _TINY * (between.max() or 1.0))
        seeming = sum(between[near[:, t]] * pulls[:, t, None] for t in range(_GUIDES))
        best = np.argpartition(seeming, count - 1, axis=1)[:, :count]
        wanted[low : low + _CHUNK] = np.where((best[:, :, None] == near[:, None, :]).any(axis=2), -1, best)
    for landmark, cells in enumerate(members(wanted.ravel(), len(between))):
        landmarks.offer(landmark, cells // count)


@kernel
def _estimated(
    between: Floats, near: Ints, weights: Floats, offsets: Floats, atoms: Ints, points: Ints
) -> Floats:
    """Return atoms by points. A landmark of -1 has the weight 0."""
    table, mixed = np.empty((len(atoms), len(points))), np.empty(len(between))
    for s in range(len(atoms)):
        atom = atoms[s]
        mixed[:] = 0.0
        for t in range(near.shape[1]):
            row, weight = between[near[atom, t]], weights[atom, t]
            for landmark in range(len(mixed)):
                mixed[landmark] += weight * row[landmark]
        for n in range(len(points)):
            i = points[n]
            square = offsets[atom] + offsets[i]
            for t in range(near.shape[1]):
                square += weights[i, t] * mixed[near[i, t]]
            table[s, n] = np.sqrt(square) if square > 0 and i != atom else 0.0
    return table
