"""Peng and Wei's (2007) semidefinite relaxation of k-means, with equal loads and outliers, solved by ADMM.

It holds for squared Euclidean costs in any dimension. Let the n points of all measures have the masses ``a``,
which include the measures' weights and sum to 1, the roots ``s = sqrt(a)``, and the squared distances ``D``.
An answer whose atom t takes the masses ``f_t``, of the sum ``W_t``, gives the (n, n) matrix::

    Z = sum_t (f_t / s) (f_t / s)' / W_t

Z has no negative entry, its eigenvalues lie in [0, 1] and sum to at most k, and ``s * (Z @ s)`` is the inlier
mass. A mean is the best atom, so the answer costs at least ``sum_il s_i s_l D_il Z_il / 2``.

**Theorem.** For any point duals ``v``, of the shape (n,), and any symmetric (n, n) matrix M with
``M_il >= B_il = s_i s_l (v_i + v_l - D_il) / 2``, under any load set (trimming leaves out each measure's
budget, by highest ``v``)::

    optimum >= (least v @ y over the masses y that are left after trimming) - profit
    profit   = the sum of the k largest positive eigenvalues of M

Proof: the cost is at least ``v @ y - <B, Z>``, and ``<B, Z> <= <M, Z> <= profit``. If every atom takes the
same share of each measure, then ``Z q_j = 0`` for ``q_j = s * (indicator of measure j - its mass)``. So M may
be replaced by ``P M P``, where P is the orthogonal projection off all ``q_j``.

**The search** for ``v`` and M is ADMM with the step length t. It splits Z into a copy Z with the right
eigenvalues, and a copy Y with the right signs and row sums. M is the multiplier of ``Z = Y``::

    Z <- the nearest matrix to P (Y + t M) P with eigenvalues in [0, 1] of sum at most k
    Y <- max(0, Z + t (B(v) - M)),   with v from Newton steps on "Y moves the inlier mass"
    M <- M + (Y - Z) / t,            which equals max(B(v), M - Z / t)

The first line uses only approximate leading eigenvectors. Invariant: the profit that is returned comes from
a full eigenvalue computation, on a matrix that has been raised to B, with a margin for rounding. So it is
valid however rough the search was. *Work* is counted in nanoseconds by a fitted model.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.bounds.bound_problem import Progress, no_progress
from metricwb.bounds.lagrangian import proximal_levels
from metricwb.lp.certificate import point_dual_value
from metricwb.lp.trimming import trim

_EPSILON = float(np.finfo(np.float64).eps)
#: Needed for correctness. LAPACK's eigenvalues are exact for a matrix that differs by a small multiple of
#: n * epsilon * norm. This multiple also covers forming and projecting the matrix.
_EIGENVALUE_ERROR = 16

# All tuned.
_FIRST_STEP = 0.5  # t over k at the start, with costs in units of a good answer's.
_MOST_STEP_CHANGE = 2.0  # The factor by which t may change after a run of steps.
_STEPS_A_PROOF = 20  # The steps between two full eigenvalue computations.
_NEWTON_STEPS = 2  # On v, in each step.
_LEAST_SLOPE = 0.1  # Over k, this is added to the mass of a row's positive entries in a Newton step.
_SPARE_RANK = 8  # The eigenvectors that are tracked beyond those in use.
_WARM_UP = 3  # The updates of the eigenvectors before the first step.
_GAP = 0.001  # The search ends when the bound is this near its target, or changes by less between two proofs.
_FINAL_GAP = 0.01  # This, times the share of the work that is done, is added for the second test.


class Certificate(NamedTuple):
    """Point duals ``v``, and a proven upper bound on their ``profit``."""

    duals: Floats
    profit: float


@dataclass(frozen=True, eq=False)
class SemidefiniteProgram:
    """The data of one relaxation, with costs in units of a good answer's.

    Attributes:
        squares: (n, n) ``D``, or anything less.
        mass: (n,) ``a``.
        bounds: (m + 1,) Measure j has the points ``bounds[j]:bounds[j + 1]``.
        budgets: (m,) The part of ``a`` that each measure leaves out.
        limits: (n,) The search keeps ``v`` at or below these.
        has_equal_loads: Whether every atom takes the same share of each measure, so that P may be used.
    """

    squares: Floats
    mass: Floats
    bounds: Ints
    budgets: Floats
    limits: Floats
    has_equal_loads: bool

    @cached_property
    def roots(self) -> Floats:
        """(n,) ``s``."""
        return np.sqrt(self.mass)

    def projected(self, columns: Floats) -> Floats:
        """Return ``P @ columns``."""
        if not self.has_equal_loads or len(self.budgets) == 1:
            return columns
        starts = self.bounds[:-1]
        roots = self.roots[:, None]
        sums = np.add.reduceat(roots * columns, starts)
        means = sums / np.add.reduceat(self.mass, starts)[:, None] - sums.sum(axis=0) / self.mass.sum()
        return np.asarray(columns - roots * np.repeat(means, np.diff(self.bounds), axis=0))

    def least_matrix(self, duals: Floats) -> Floats:
        """Return ``B``."""
        return np.outer(self.roots, self.roots) * (np.add.outer(duals, duals) - self.squares) / 2

    def certificate(self, duals: Floats, matrix: Floats, k: int) -> Certificate:
        """Turn any square matrix into an M that the theorem permits, and compute its profit."""
        matrix = np.maximum((matrix + matrix.T) / 2, self.least_matrix(duals))
        largest = np.linalg.eigvalsh(self.projected(self.projected(matrix).T))[-k:]
        size = float(np.linalg.norm(matrix)) + float(np.sqrt(self.mass @ duals**2))
        rounding = k * _EIGENVALUE_ERROR * len(matrix) * _EPSILON * size
        return Certificate(duals, float(np.maximum(largest, 0).sum() + rounding))

    def bound(self, certificate: Certificate) -> float:
        """Return the right side of the theorem."""
        inliers = trim(self.mass, certificate.duals, self.budgets, self.bounds).inliers
        return point_dual_value(inliers, certificate.duals, -certificate.profit)


def first_rank(k: int) -> int:
    """Return how many eigenvectors the search begins with."""
    return 2 * k + _SPARE_RANK


def step_work(size: int, rank: int) -> float:
    """Return the nanoseconds of one step on so many points and eigenvectors."""
    return 4e5 + size**2 * (6 + 0.15 * rank) + size * rank**2 + 700 * rank**2


def proof_work(size: int) -> float:
    """Return the nanoseconds of one certificate."""
    return 2e5 + size**2 * (60 + 0.05 * size)


def solve(
    program: SemidefiniteProgram,
    k: int,
    duals: Floats,
    labels: Ints,
    target: float,
    work: float,
    report: Progress = no_progress,
) -> Certificate:
    """Return the best certificate after about ``work`` nanoseconds, or once its bound is near ``target``.

    The search starts from these duals, and from the Z of the clusters ``labels``, (n,), where -1 is none.
    """
    size = len(duals)
    duals = np.minimum(duals, program.limits)
    matrix = np.maximum(program.least_matrix(duals), 0)
    best = program.certificate(duals, matrix, k)
    best_bound = program.bound(best)
    previous_bound = -np.inf
    spent = proof_work(size)
    admm = None
    while best_bound < (1 - _GAP) * target:
        rank = first_rank(k) if admm is None else admm.rank
        steps = min(_STEPS_A_PROOF, int((work - spent - proof_work(size)) / step_work(size, rank)))
        if steps < 1:
            break
        if admm is None:
            admm = _Admm(program, k, duals, matrix, labels)
        duals, matrix = admm.run(steps)
        certificate = program.certificate(duals, matrix, k)
        bound = program.bound(certificate)
        if bound > best_bound:
            best = certificate
            best_bound = bound
        if abs(bound - previous_bound) < (_GAP + _FINAL_GAP * spent / work) * target:
            break
        previous_bound = bound
        spent += steps * step_work(size, (rank + admm.rank) // 2) + proof_work(size)
        report(min(1.0, spent / work))
    return best


class _Matrices(NamedTuple):
    """The (n, n) iterates, which are updated in place: Z, M, and ``Y + t M``. Y alone is never stored."""

    primal: Floats
    multiplier: Floats
    shifted: Floats


class _Admm:
    """The state of the search."""

    def __init__(
        self, program: SemidefiniteProgram, k: int, duals: Floats, matrix: Floats, labels: Ints
    ) -> None:
        self._program = program
        self._k = k
        self._duals = duals
        self._step = _FIRST_STEP * k
        clusters = (labels[:, None] == np.unique(labels[labels >= 0])) * program.roots[:, None]
        clusters /= np.linalg.norm(clusters, axis=0)
        primal = clusters @ clusters.T
        self._matrices = _Matrices(primal, matrix.copy(), primal + self._step * matrix)
        # The tracked eigenvectors, (n, rank), start from the clusters and a random sketch of the range.
        rank = first_rank(k)
        sketch = self._matrices.shifted @ np.random.default_rng(0).normal(size=(len(duals), rank))
        self._vectors = np.linalg.qr(program.projected(np.hstack([clusters, sketch])))[0][:, :rank]
        for _ in range(_WARM_UP):
            self._spectral_projection()

    @property
    def rank(self) -> int:
        return int(self._vectors.shape[1])

    def run(self, steps: int) -> tuple[Floats, Floats]:
        """Take some steps, move t towards the ratio of the changes in Z and M, and return ``v`` and M."""
        program, matrices = self._program, self._matrices
        primal, multiplier, shifted = matrices
        old_primal, old_multiplier = primal.copy(), multiplier.copy()
        for _ in range(steps):
            factors = self._spectral_projection()
            np.matmul(factors, factors.T, out=primal)
            for _ in range(_NEWTON_STEPS):
                self._newton_step()
            _update(matrices, program.squares, program.roots, self._duals, self._step)
        primal_change = np.linalg.norm(primal - old_primal)
        multiplier_change = np.linalg.norm(multiplier - old_multiplier)
        if primal_change > 0 and multiplier_change > 0:
            factor = np.sqrt(primal_change / multiplier_change / self._step)
            step = self._step * float(np.clip(factor, 1 / _MOST_STEP_CHANGE, _MOST_STEP_CHANGE))
            shifted += (step - self._step) * multiplier
            self._step = step
        return self._duals, multiplier

    def _newton_step(self) -> None:
        """Move each dual so that Y would move all of its point, then lower the duals to one level a measure.

        Y *moves* the share ``(Y @ s)[i] / s[i]`` of point i. ``proximal_levels`` finds the level at which the
        mass that does not move is the measure's outlier budget.
        """
        program = self._program
        moved, active = _row_sums(self._matrices, program.squares, program.roots, self._duals, self._step)
        slopes = self._step * (active + _LEAST_SLOPE / self._k)
        wanted = self._duals + (1 - moved) / slopes
        levels = proximal_levels(
            wanted, program.mass * slopes, program.limits, program.bounds, program.budgets
        )
        self._duals = np.minimum(
            np.minimum(wanted, program.limits), np.repeat(levels, np.diff(program.bounds))
        )

    def _spectral_projection(self) -> Floats:
        """Return F with ``Z = F @ F.T``. The eigenvectors take one block Krylov step, unless n is small."""
        program, shifted, vectors = self._program, self._matrices.shifted, self._vectors
        if 2 * self.rank >= len(vectors):
            eigenvalues, vectors = np.linalg.eigh(program.projected(program.projected(shifted).T))
        else:
            images = program.projected(shifted @ vectors)
            residuals = _orthonormal(images - vectors @ (vectors.T @ images))
            residuals = program.projected(residuals - vectors @ (vectors.T @ residuals))
            basis = np.hstack([vectors, residuals])
            eigenvalues, rotation = np.linalg.eigh(basis.T @ np.hstack([images, shifted @ residuals]))
            vectors = basis @ rotation
        weights = _onto_capped_simplex(eigenvalues, self._k)
        used = weights > 0
        self._vectors = vectors[:, -(max(int(used.sum()), self._k) + _SPARE_RANK) :]
        return np.asarray(vectors[:, used] * np.sqrt(weights[used]))


def _orthonormal(columns: Floats) -> Floats:
    """Return an orthonormal basis of the columns, less the directions that they hardly span."""
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), np.sqrt(_EPSILON))
    squares, rotation = np.linalg.eigh(columns.T @ columns)
    spanned = squares > np.sqrt(_EPSILON)
    return np.asarray(columns @ (rotation[:, spanned] / np.sqrt(squares[spanned])))


def _onto_capped_simplex(numbers: Floats, k: int) -> Floats:
    """Return the nearest numbers in [0, 1] that sum to at most k: ``clip(numbers - shift, 0, 1)``."""
    # Their sum falls with the shift, and is linear between these breakpoints.
    shifts = np.unique(np.maximum(np.concatenate([numbers, numbers - 1, [0]]), 0))
    totals = np.clip(numbers - shifts[:, None], 0, 1).sum(axis=1)
    return np.asarray(np.clip(numbers - np.interp(-k, -totals, shifts), 0, 1))


@kernel
def _row_sums(
    matrices: _Matrices, squares: Floats, roots: Floats, duals: Floats, step: float
) -> tuple[Floats, Floats]:
    """Return for each row of Y the share of the point that moves, and the mass of its positive entries."""
    primal, multiplier, _ = matrices
    moved, active = np.empty(len(roots)), np.empty(len(roots))
    for i in range(len(roots)):
        root, dual = roots[i], duals[i]
        total = 0.0
        mass = 0.0
        for other in range(len(roots)):
            least = 0.5 * root * roots[other] * (dual + duals[other] - squares[i, other])
            entry = primal[i, other] + step * (least - multiplier[i, other])
            counted = roots[other] if entry > 0 else 0.0
            total += counted * entry
            mass += counted * counted
        moved[i] = total / root
        active[i] = mass
    return moved, active


@kernel
def _update(matrices: _Matrices, squares: Floats, roots: Floats, duals: Floats, step: float) -> None:
    """Compute Y, and write the new M and ``Y + t M``."""
    primal, multiplier, shifted = matrices
    inverse_step = 1 / step
    for i in range(len(roots)):
        root, dual = roots[i], duals[i]
        for other in range(len(roots)):
            least = 0.5 * root * roots[other] * (dual + duals[other] - squares[i, other])
            entry = max(primal[i, other] + step * (least - multiplier[i, other]), 0.0)
            multiplier[i, other] = max(least, multiplier[i, other] - inverse_step * primal[i, other])
            shifted[i, other] = entry + step * multiplier[i, other]
