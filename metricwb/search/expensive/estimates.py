"""Estimates of all distances among n points, from those to a few *landmarks*, which are some of the points.

The distances between all landmarks are measured, and ``B`` holds their squares. Each point p is measured
against the landmarks near it, its *listed* ones, and ``s[l]`` is its squared distance to landmark l. As in
locally linear embedding (Roweis and Saul, 2000), p is written as an affine combination of them::

    w_p = argmin of  w @ (G + ridge * R) @ w   with sum(w) = 1,     G[l, l'] = (s[l] + s[l'] - B[l, l']) / 2

In a Euclidean space G is the Gram matrix of the vectors from p to the landmarks, so the first term is the
squared distance from p to the combination. Elsewhere G may be indefinite, and its negative eigenvalues are
then reflected. R is diagonal, and grows with ``s[l] ** 2``, so it keeps the weights of far landmarks small.
The estimate is::

    d(p, q) ** 2 = w_p @ B @ w_q + offset_p + offset_q,     offset_p = w_p @ s - w_p @ B @ w_p

Without a ridge this is exact in a Euclidean space that each point's listed landmarks span, and it is nearly
so on a smooth surface. The ridge is chosen by its error on a few measured pairs of near points.

Points are known by their numbers. ``measure(points, q)`` returns the true distances from some points to q.
"""

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints, draw
from metricwb.base.compiled import kernel
from metricwb.base.grouping import members
from metricwb.clustering.landmarks import Landmarks, Measuring

# All tuned.
_FEWEST_LISTED = 12  # The room for a point's listed landmarks.
_MOST_LISTED = 32
_SURROUNDING = 6  # Each point is measured against so many landmarks that seem nearest to it.
_NEAREST_FEW = 3  # The listed landmarks that say which those are, and that set the scale of R.
_RIDGES = 1e-3, 1e-2, 0.1, 0.5
_TESTED_POINTS = 24  # The ridges are tested on so many points,
_TESTED_NEIGHBOURS = 12  # each with so many near points.
_ODDS_CAP = 3.0  # With outliers, a distance counts in a landmark's odds as at most so many times the median.
_LANDMARKS_A_DRAW = 32  # New odds take a pass over all points. They serve one more draw for each so many.
_CHUNK = 2048  # The points that are handled at once.
_TINY = 1e-12  # For correctness: it keeps the equations regular where points coincide.


class Estimates:
    """A metric on the numbers of the points: the true distance where :meth:`correct` has measured it.

    Attributes:
        between: (landmarks, landmarks) ``B``.
        listed: (n, width) The listed landmarks of each point, nearest first, and then -1.
        weights: (n, width) ``w``, which is 0 where no landmark is listed.
        error: The mean error on the tested pairs, over the mean deviation of their distances from the median.
        overall_error: The same, but over that deviation among the landmarks if it is greater.
    """

    name = "estimates"
    is_metric = False
    symmetric = False

    def __init__(self, measure: Measuring, landmarks: Landmarks, rng: np.random.Generator) -> None:
        width = int(np.clip((landmarks.near >= 0).sum(axis=1).mean(), _FEWEST_LISTED, _MOST_LISTED))
        self.between = landmarks.table() ** 2
        self.listed = landmarks.near[:, :width].copy()
        self.weights = np.zeros(self.listed.shape)
        self._squares = np.where(self.listed >= 0, landmarks.distances[:, :width] ** 2, 0.0)
        self._offsets = np.zeros(len(self.listed))
        self._measure = measure
        self._measured: dict[int, tuple[Ints, Floats]] = {}  # By atom: points, and their true distances.
        ridge, error, tested = self._best_ridge(rng)
        self.error = error / _deviation(tested)
        self.overall_error = min(
            self.error, error / _deviation(np.concatenate([tested[:1], *landmarks.between]))
        )
        for low in range(0, len(self.listed), _CHUNK):
            rows = np.arange(low, min(low + _CHUNK, len(self.listed)))
            self._fit_weights(rows, self._gram_matrices(rows), ridge)

    def pairwise(self, points: Ints, atoms: Ints) -> Floats:
        points, atoms = np.array(points, dtype=np.int64), np.array(atoms, dtype=np.int64)
        table = _estimated(self.between, self.listed, self.weights, self._offsets, atoms, points)
        corrected = [(row, atom) for row, atom in enumerate(atoms.tolist()) if atom in self._measured]
        if corrected:
            true = np.full(len(self.listed), -1.0)
            for row, atom in corrected:
                measured, distances = self._measured[atom]
                true[measured] = distances
                found = true[points]
                np.copyto(table[row], found, where=found >= 0)
                true[measured] = -1.0
        return table.T

    def correct(self, points: Ints, atom: int) -> None:
        """Measure the distances from points to an atom. They then take the place of their estimates."""
        measured, distances = self._measured.get(atom, (points[:0], np.empty(0)))
        is_new = np.zeros(len(self.listed), bool)
        is_new[points] = True
        is_new[measured] = False
        new = np.flatnonzero(is_new)
        if len(new):
            self._measured[atom] = np.append(measured, new), np.append(distances, self._measure(new, atom))

    def _best_ridge(self, rng: np.random.Generator) -> tuple[float, float, Floats]:
        """Return the best ridge, its mean error on the tested pairs, and their true distances."""
        atoms = rng.permutation(len(self.listed))[:_TESTED_POINTS]
        nearest_landmark = self.listed[:, 0].copy()
        neighbours = []
        for atom in atoms:
            near = np.flatnonzero(np.isin(nearest_landmark, self.listed[atom, :_SURROUNDING]))
            neighbours.append(rng.permutation(near)[:_TESTED_NEIGHBOURS])
        true = np.concatenate(
            [self._measure(own, int(atom)) for own, atom in zip(neighbours, atoms, strict=True)]
        )
        points = np.concatenate(neighbours)
        atom_of_pair = np.repeat(np.arange(len(atoms)), [len(own) for own in neighbours])
        rows = np.union1d(points, atoms)
        gram = self._gram_matrices(rows)
        errors = []
        for ridge in _RIDGES:
            self._fit_weights(rows, gram, ridge)
            estimated = self.pairwise(points, atoms)[np.arange(len(points)), atom_of_pair]
            errors.append(float(np.abs(estimated - true).mean()))
        return _RIDGES[np.argmin(errors)], min(errors), true

    def _gram_matrices(self, rows: Ints) -> Floats:
        """Return (rows, width, width): ``G`` with no negative eigenvalue, in units of the greatest ``s``."""
        gram = np.zeros((len(rows), self.listed.shape[1], self.listed.shape[1]))
        is_indefinite = np.empty(len(rows), bool)
        _write_gram_matrices(self.between, self.listed[rows], self._squares[rows], gram, is_indefinite)
        values, vectors = np.linalg.eigh(gram[is_indefinite])
        gram[is_indefinite] = (vectors * np.abs(values)[:, None, :]) @ vectors.swapaxes(1, 2)
        return gram

    def _fit_weights(self, rows: Ints, gram: Floats, ridge: float) -> None:
        squares, is_listed = self._squares[rows], self.listed[rows] >= 0
        unit = squares.max(axis=1, keepdims=True)
        unit[unit == 0] = 1.0
        near_square = squares[:, :_NEAREST_FEW].max(axis=1, keepdims=True) + _TINY * unit
        diagonal = np.arange(squares.shape[1])
        system = gram.copy()
        system[:, diagonal, diagonal] += np.where(
            is_listed, ridge * squares**2 / near_square / unit + _TINY, 1.0
        )
        weights = np.linalg.solve(system, is_listed[:, :, None].astype(np.float64))[:, :, 0] * is_listed
        weights /= weights.sum(axis=1, keepdims=True)
        self.weights[rows] = weights
        self._offsets[rows] = _offsets(self.between, self.listed[rows], squares, weights)


def _deviation(distances: Floats) -> float:
    return float(np.abs(distances - np.median(distances)).mean()) or _TINY


def drawn_landmarks(
    measure: Measuring, mass: Floats, most: int, calls: float, has_outliers: bool, rng: np.random.Generator
) -> Landmarks:
    """Draw up to ``most`` landmarks as k-means++ does, until the points have taken so many ``calls``.

    ``Landmarks`` measures a point against a new landmark only if the triangle inequality allows that to be
    its nearest. Its ``near`` and ``distances``, of the shape (n, listed), hold what was measured, in order.
    ``rows`` are the landmarks' numbers, ``table()`` and ``between`` their distances, and ``calls`` counts the
    true distances. ``offer`` measures some points against one landmark. A point's *odds* are its chance to be
    drawn.
    """
    landmarks = Landmarks(measure, len(mass), _MOST_LISTED)
    odds = mass
    while len(landmarks.rows) < most and landmarks.calls < calls and odds.any():
        batch = min(1 + len(landmarks.rows) // _LANDMARKS_A_DRAW, most - len(landmarks.rows))
        for row in np.unique(draw(odds, batch, rng)).tolist():
            if landmarks.calls < calls:
                landmarks.add(row)
        away = landmarks.distances[:, 0].copy()
        away[landmarks.rows] = 0.0
        if has_outliers:
            some = away[:: len(away) // _CHUNK + 1]
            if some.any():
                np.minimum(away, _ODDS_CAP * np.median(some[some > 0]), out=away)
        odds = mass * (away / (away.max() or 1.0)) ** 2
    _surround(landmarks)
    return landmarks


def _surround(landmarks: Landmarks) -> None:
    """Measure each point against the landmarks that seem nearest to it, so that it has some on every side."""
    between, count = landmarks.table() ** 2, min(_SURROUNDING, len(landmarks.rows))
    wanted = np.empty((len(landmarks.near), count), np.int64)
    _write_surrounding(between, landmarks.near, landmarks.distances, _TINY * (between.max() or 1.0), wanted)
    for landmark, entries in enumerate(members(wanted.ravel(), len(between))):
        landmarks.offer(landmark, entries // count)


@kernel
def _write_surrounding(between: Floats, near: Ints, distances: Floats, tiny: float, wanted: Ints) -> None:
    """Write the landmarks of least score for each point, or -1 for those that it lists already.

    A score is the sum of ``B`` to the point's nearest few landmarks, each over its own ``s``.
    """
    scores = np.empty(len(between))
    count = wanted.shape[1]
    least = np.empty(count)
    for i in range(len(near)):
        scores[:] = 0.0
        for rank in range(_NEAREST_FEW):
            row, weight = between[near[i, rank]], 1 / (distances[i, rank] ** 2 + tiny)
            for landmark in range(len(scores)):
                scores[landmark] += weight * row[landmark]
        least[:] = np.inf
        wanted[i] = -1
        for landmark in range(len(scores)):  # An insertion sort that keeps the `count` least.
            if scores[landmark] < least[count - 1]:
                place = count - 1
                while place > 0 and scores[landmark] < least[place - 1]:
                    least[place], wanted[i, place] = least[place - 1], wanted[i, place - 1]
                    place -= 1
                least[place], wanted[i, place] = scores[landmark], landmark
        for place in range(count):
            for landmark in near[i]:
                if landmark == wanted[i, place]:
                    wanted[i, place] = -1


@kernel
def _write_gram_matrices(
    between: Floats, listed: Ints, squares: Floats, gram: Floats, is_indefinite: NDArray[np.bool_]
) -> None:
    """Write each ``G``, and whether the Cholesky factorisation of ``G + _TINY / 2`` on the diagonal fails."""
    factor = np.empty(gram.shape[1:])
    for i in range(len(listed)):
        size = 0
        unit = 0.0
        while size < listed.shape[1] and listed[i, size] >= 0:
            unit = max(unit, squares[i, size])
            size += 1
        unit = unit if unit > 0 else 1.0
        for a in range(size):
            for b in range(size):
                gram[i, a, b] = (squares[i, a] + squares[i, b] - between[listed[i, a], listed[i, b]]) / (
                    2 * unit
                )
        is_indefinite[i] = False
        for a in range(size):
            for b in range(a + 1):
                rest = gram[i, a, b]
                for c in range(b):
                    rest -= factor[a, c] * factor[b, c]
                factor[a, b] = rest / factor[b, b] if b < a else np.sqrt(max(rest + _TINY / 2, 0.0))
            if factor[a, a] == 0:
                is_indefinite[i] = True
                break


@kernel
def _offsets(between: Floats, listed: Ints, squares: Floats, weights: Floats) -> Floats:
    offsets = np.zeros(len(listed))
    for i in range(len(listed)):
        for a in range(listed.shape[1]):
            term = squares[i, a]
            for b in range(listed.shape[1]):
                term -= between[listed[i, a], listed[i, b]] * weights[i, b]
            offsets[i] += weights[i, a] * term
    return offsets


@kernel
def _estimated(
    between: Floats, listed: Ints, weights: Floats, offsets: Floats, atoms: Ints, points: Ints
) -> Floats:
    """Return (atoms, points). An entry of -1 in ``listed`` reads the last landmark, but has the weight 0."""
    table = np.empty((len(atoms), len(points)))
    to_landmarks = np.empty(len(between))  # B @ w of one atom.
    for row in range(len(atoms)):
        atom = atoms[row]
        to_landmarks[:] = 0.0
        for rank in range(listed.shape[1]):
            of_landmark, weight = between[listed[atom, rank]], weights[atom, rank]
            for landmark in range(len(to_landmarks)):
                to_landmarks[landmark] += weight * of_landmark[landmark]
        for column in range(len(points)):
            i = points[column]
            square = offsets[atom] + offsets[i]
            for rank in range(listed.shape[1]):
                square += weights[i, rank] * to_landmarks[listed[i, rank]]
            table[row, column] = np.sqrt(square) if square > 0 and i != atom else 0.0
    return table
