"""The semidefinite bound: Peng and Wei's relaxation of k-means, with equal shares and outliers.

It holds for squared Euclidean costs in any dimension. Let the pooled points have masses ``a``, roots of
masses ``s`` and squared distances ``D``. An answer whose atom t takes the masses ``f_t``, of sum ``W_t``,
gives the matrix ``Z = sum_t (f_t / s)(f_t / s)' / W_t``. It has no negative entry, its eigenvalues lie in
[0, 1] and sum to at most k, and the answer costs at least ``sum_il s_i s_l D_il Z_il / 2``. So for any
values ``v`` and any symmetric matrix with entries ``M_il >= s_i s_l (v_i + v_l - D_il) / 2``,

    optimum >= (value of the mass that must move) - (sum of the k largest positive eigenvalues of M).

As each atom takes the same share of every measure, M may first be projected off the vectors that tell
the measures apart. ADMM looks for good v and M with rough eigenvectors; the proof uses none of those.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.bounds.simple import ignored
from metricwb.bounds.subproblem import ceilings
from metricwb.lp.trimming import trim

_EPSILON = float(np.finfo(np.float64).eps)
#: A limit of correctness. LAPACK's eigenvalues are exact for a matrix that differs by a small multiple of
#: size * epsilon * norm; this multiple also covers forming and projecting the matrix.
_EIGENVALUE_ERROR = 16

# All tuned.
_FIRST_STEP = 0.5  # For each atom, with costs in units of a good answer's.
_STEPS_A_PROOF = 20
_SWEEPS = 2  # Newton steps on the values, in each step.
_SPARE_RANK = 8
_LEAST_ACTIVE = 0.1  # As a share of an atom's mean mass.
#: The search ends when the bound is this near its goal, or changes by less between two proofs. The second
#: share grows with the work spent.
_CLOSE, _CLOSE_AT_THE_END = 0.001, 0.01


@dataclass(frozen=True, eq=False)
class Cloud:
    """Points of several measures, with costs in units of a good answer's.

    Attributes:
        squares: Their squared distances, or anything less.
        mass: Their masses, which sum to 1.
        bounds: Rows ``bounds[j]:bounds[j + 1]`` belong to measure j.
        budgets: The mass that each measure leaves out.
        limits: The highest value that each point may have.
        balanced: Whether every atom takes the same share of each measure.
    """

    squares: Floats
    mass: Floats
    bounds: Ints
    budgets: Floats
    limits: Floats
    balanced: bool

    @cached_property
    def roots(self) -> Floats:
        return np.sqrt(self.mass)

    def projected(self, columns: Floats) -> Floats:
        """Remove from each column what tells the measures apart."""
        if not self.balanced or len(self.bounds) == 2:
            return columns
        starts, roots = self.bounds[:-1], self.roots[:, None]
        sums = np.add.reduceat(roots * columns, starts)
        means = sums / np.add.reduceat(self.mass, starts)[:, None] - sums.sum(axis=0) / self.mass.sum()
        return np.asarray(columns - roots * np.repeat(means, np.diff(self.bounds), axis=0))

    def moved_value(self, values: Floats) -> float:
        """Return the value of the mass that moves, when each measure leaves its highest values out."""
        return float(trim(self.mass, values, self.budgets, self.bounds).inliers @ values)

    def least_matrix(self, values: Floats) -> Floats:
        """Return the matrix that M may nowhere be below."""
        return np.outer(self.roots, self.roots) * (np.add.outer(values, values) - self.squares) / 2

    def profits(self, values: Floats, matrix: Floats, k: int) -> float:
        """Return a proven cap on what k atoms gain under these values. Any square matrix gives one."""
        matrix = np.maximum((matrix + matrix.T) / 2, self.least_matrix(values))
        size = float(np.linalg.norm(matrix)) + float(np.sqrt(self.mass @ values**2))
        largest = np.linalg.eigvalsh(self.projected(self.projected(matrix).T))[-k:]
        return float(np.maximum(largest, 0).sum() + k * _EIGENVALUE_ERROR * len(matrix) * _EPSILON * size)


def first_rank(k: int) -> int:
    """Return how many eigenvectors the search begins with."""
    return 2 * k + _SPARE_RANK


def step_work(size: int, rank: int) -> float:
    """Return the nanoseconds of one step."""
    return 4e5 + size**2 * (6 + 0.15 * rank) + size * rank**2 + 700 * rank**2


def proof_work(size: int) -> float:
    """Return the nanoseconds of one proof."""
    return 2e5 + size**2 * (60 + 0.05 * size)


def solve(
    cloud: Cloud,
    k: int,
    values: Floats,
    labels: Ints,
    goal: float,
    work: float,
    report: Callable[[float], None] = ignored,
) -> tuple[Floats, float]:
    """Return values and the proven cap on their profits, after about ``work`` nanoseconds.

    The search starts from these values and from the clusters of ``labels``, in which -1 is left out. It
    stops once the bound is close to ``goal``.
    """
    size, values = len(values), np.minimum(values, cloud.limits)
    matrix = np.maximum(cloud.least_matrix(values), 0)
    best = values, cloud.profits(values, matrix, k)
    bound, spent, search = cloud.moved_value(values) - best[1], proof_work(size), None
    last = -np.inf
    while bound < (1 - _CLOSE) * goal:
        rank = first_rank(k) if search is None else search.rank
        steps = min(_STEPS_A_PROOF, int((work - spent - proof_work(size)) / step_work(size, rank)))
        if steps < 1:
            break
        search = search or _Admm(cloud, k, values, matrix, labels)
        values, matrix = search.run(steps)
        profits = cloud.profits(values, matrix, k)
        found = cloud.moved_value(values) - profits
        if found > bound:
            best, bound = (values, profits), found
        if abs(found - last) < (_CLOSE + _CLOSE_AT_THE_END * spent / work) * goal:
            break
        last, spent = found, spent + steps * step_work(size, (rank + search.rank) // 2) + proof_work(size)
        report(min(1.0, spent / work))
    return best


class _Admm:
    """Alternate between the matrices with the right eigenvalues and those with the right entries and sums."""

    def __init__(self, cloud: Cloud, k: int, values: Floats, matrix: Floats, labels: Ints) -> None:
        self._cloud, self._k, self._values = cloud, k, values
        self._step = _FIRST_STEP * k
        members = (labels[:, None] == np.unique(labels[labels >= 0])) * cloud.roots[:, None]
        members /= np.linalg.norm(members, axis=0)
        self._primal, self._dual = members @ members.T, matrix.copy()
        self._target = self._primal + self._step * matrix
        self._rng = np.random.default_rng(0)
        self._vectors = self._widened(members, first_rank(k))
        for _ in range(3):
            self._nearest_spectral()

    @property
    def rank(self) -> int:
        return int(self._vectors.shape[1])

    def run(self, steps: int) -> tuple[Floats, Floats]:
        """Take some steps, adapt their length, and return the values and the matrix M."""
        cloud, primal, dual = self._cloud, self._primal.copy(), self._dual.copy()
        owner = np.repeat(np.arange(len(cloud.budgets)), np.diff(cloud.bounds))
        for _ in range(steps):
            factors = self._nearest_spectral()
            np.matmul(factors, factors.T, out=self._primal)
            for _ in range(_SWEEPS):
                cover, active = _row_sums(
                    self._primal, self._dual, cloud.squares, cloud.roots, self._values, self._step
                )
                slopes = self._step * (active + _LEAST_ACTIVE / self._k)
                wanted = self._values + (1 - cover) / slopes
                tops = ceilings(wanted, cloud.mass * slopes, cloud.limits, cloud.bounds, cloud.budgets)
                self._values = np.minimum(np.minimum(wanted, cloud.limits), tops[owner])
            _update(
                self._primal, self._dual, self._target, cloud.squares, cloud.roots, self._values, self._step
            )
        moves = np.linalg.norm(self._primal - primal), np.linalg.norm(self._dual - dual)
        if min(moves) > 0:
            step = self._step * float(np.clip(np.sqrt(moves[0] / moves[1] / self._step), 0.5, 2))
            self._target += (step - self._step) * self._dual
            self._step = step
        return self._values, self._dual

    def _nearest_spectral(self) -> Floats:
        """Return factors of about the nearest matrix with the right eigenvalues, by one block Krylov step."""
        cloud, vectors = self._cloud, self._vectors
        if 2 * self.rank >= len(vectors):
            eigenvalues, vectors = np.linalg.eigh(cloud.projected(cloud.projected(self._target).T))
        else:
            images = cloud.projected(self._target @ vectors)
            more = _orthonormal(images - vectors @ (vectors.T @ images))
            more = cloud.projected(more - vectors @ (vectors.T @ more))
            basis = np.hstack([vectors, more])
            eigenvalues, turn = np.linalg.eigh(basis.T @ np.hstack([images, self._target @ more]))
            vectors = basis @ turn
        weights = _capped(eigenvalues, self._k)
        used = weights > 0
        self._vectors = vectors[:, -(max(int(used.sum()), self._k) + _SPARE_RANK) :]
        return np.asarray(vectors[:, used] * np.sqrt(weights[used]))

    def _widened(self, vectors: Floats, rank: int) -> Floats:
        noise = self._rng.normal(size=(len(vectors), rank))
        return np.asarray(
            np.linalg.qr(self._cloud.projected(np.hstack([vectors, self._target @ noise])))[0][:, :rank]
        )


def _orthonormal(columns: Floats) -> Floats:
    """Return an orthonormal basis of the columns, less the directions that they hardly span."""
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), np.sqrt(_EPSILON))
    squares, turn = np.linalg.eigh(columns.T @ columns)
    spanned = squares > np.sqrt(_EPSILON)
    return np.asarray(columns @ (turn[:, spanned] / np.sqrt(squares[spanned])))


def _capped(eigenvalues: Floats, k: int) -> Floats:
    """Return the nearest numbers in [0, 1] that sum to at most k."""
    kinks = np.unique(np.maximum(np.r_[eigenvalues, eigenvalues - 1, 0], 0))
    totals = np.clip(eigenvalues - kinks[:, None], 0, 1).sum(axis=1)
    return np.asarray(np.clip(eigenvalues - np.interp(-k, -totals, kinks), 0, 1))


@kernel
def _row_sums(
    primal: Floats, dual: Floats, squares: Floats, roots: Floats, values: Floats, step: float
) -> tuple[Floats, Floats]:
    """Return the share of each point that these values would move, and the mass of its positive entries."""
    cover, active = np.empty(len(roots)), np.empty(len(roots))
    for i in range(len(roots)):
        total, mass, root, value = 0.0, 0.0, roots[i], values[i]
        for n in range(len(roots)):
            least = 0.5 * root * roots[n] * (value + values[n] - squares[i, n])
            entry = primal[i, n] + step * (least - dual[i, n])
            counted = roots[n] if entry > 0 else 0.0
            total += counted * entry
            mass += counted * counted
        cover[i], active[i] = total / root, mass
    return cover, active


@kernel
def _update(
    primal: Floats, dual: Floats, target: Floats, squares: Floats, roots: Floats, values: Floats, step: float
) -> None:
    for i in range(len(roots)):
        root, value, inverse = roots[i], values[i], 1 / step
        for n in range(len(roots)):
            least = 0.5 * root * roots[n] * (value + values[n] - squares[i, n])
            entry = max(primal[i, n] + step * (least - dual[i, n]), 0.0)
            dual[i, n] = max(least, dual[i, n] - inverse * primal[i, n])
            target[i, n] = entry + step * dual[i, n]
