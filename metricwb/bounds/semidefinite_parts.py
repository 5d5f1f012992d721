"""The semidefinite bound of a problem: on all points at once, or by Lagrangian decomposition into parts.

Costs must be squared Euclidean distances. The n points of all measures have the masses ``a``, which include
the measures' weights and sum to 1. For any point duals ``v``, of the shape (n,), and any load set::

    optimum >= (least v @ y over the masses y that are left after trimming each measure) - profit

if no k atoms can collect more than ``profit`` of ``(v - cost) * flow``. ``semidefinite.solve`` finds good
``v`` and proves a profit, by eigenvalues of an (n, n) matrix. Its work is that of ADMM *steps*, on some
leading eigenvectors whose number is the *rank*, and of *proofs*, which compute all eigenvalues. This file
adds three arguments.

**Fixed atoms.** If ``v[i]`` is at most the cost of point i at a fixed atom, for all i, that atom collects
nothing, so only the other atoms need eigenvalues. Under equal loads and without spare mass (``z2 = 0``), the
costs may first be reduced by potentials whose weighted sum over the measures is 0. The least such cost over
the fixed atoms is the point's *limit*.

**Parts.** Split the points into disjoint *parts*. What k atoms collect on all points is at most the sum of
what k atoms can collect on each part. So each part gets its own duals and profit, and the trimmed sum is
taken once, over all points. The work is then linear in n. But equal loads are not used, and each part has
atoms of its own, so smaller parts give a weaker bound. Without fixed atoms it cannot exceed the *uncoupled
cost* of the incumbent (the known answer in a ``BoundProblem``), at which each inlier goes to its nearest
atom.

**Copies.** A point may be split into copies that share its mass, which changes no cost. A heavy or costly
point is spread over several parts in this way, since within one part it would get an atom to itself.

Inside this file, costs and duals are in units of the incumbent's cost, without the measures' weights. *Work*
is counted in nanoseconds by a model.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import in_threads
from metricwb.bounds.bound_problem import LARGEST_FLOAT32, BoundProblem, Progress
from metricwb.bounds.lagrangian import ROUNDING, lagrangian_value
from metricwb.bounds.semidefinite import (
    Certificate,
    SemidefiniteProgram,
    first_rank,
    proof_work,
    solve,
    step_work,
)
from metricwb.clustering.assignment import Nearest
from metricwb.measure import Measure

# All tuned. Without parts:
_MOST_AT_ONCE = 4000  # Points. A dozen square matrices of this size take 1.5 GB.
_EXPECTED_STEPS, _EXPECTED_PROOFS = 100, 4  # The work must pay for these,
_EXPECTED_RANK = 60  # on so many eigenvectors beyond k.
# With parts:
_PART_SIZES = (2000, 1400, 1000, 700, 500, 350, 250, 180, 120)  # The first that the work allows is used.
_PART_STEPS = 20  # The work must pay for so many steps on each part,
_LEAST_POINTS_AN_ATOM = 25  # unless the parts have no more points than this for each atom.
# A part starts from v = cost + premium * uncoupled cost, with the best of these premiums.
_PREMIUMS = 0.25, 1.0, 4.0
# The other parts take steps if on the first those gain this share of the uncoupled cost.
_LEAST_STEP_GAIN = 0.005
_FORECAST_MARGIN = 1.1  # The other parts are skipped if this times the first's forecast beats no other bound.
_COST_IMPORTANCE = 0.7  # The number of a point's copies follows its cost by this share, and else its mass.
_MOST_COPIES_A_PART = 1.5
_LEAST_COPY_GROWTH = 1.02  # No copies are made unless they multiply the number of points by this.


def most_at_once(k: int, work: float) -> int:
    """Return the most points that the work allows without parts, but at least the smallest part's."""
    for points in range(_MOST_AT_ONCE, _PART_SIZES[-1], -10):
        of_steps = _EXPECTED_STEPS * step_work(points, _EXPECTED_RANK + k)
        if of_steps + _EXPECTED_PROOFS * proof_work(points) <= work:
            return points
    return _PART_SIZES[-1]


def part_size(points: int, dimension: int, k: int, work: float) -> int:
    """Return the most points in a part that the work allows: all of them, some, or 0 if parts are useless."""
    if points <= most_at_once(k, work):
        return points
    for size in _PART_SIZES:
        part_work = proof_work(size) + size**2 * dimension / 2
        if size > _LEAST_POINTS_AN_ATOM * k:
            part_work += _PART_STEPS * step_work(size, first_rank(k)) + proof_work(size)
        if size < points and points / size * part_work <= work:
            return size if size > 2 * k else 0
    return 0


def uncoupled_cost(posed: BoundProblem) -> float:
    """Return the incumbent's uncoupled cost, in the problem's own units."""
    return posed.upper * _RealPoints(posed).uncoupled_cost


def semidefinite_bound(posed: BoundProblem, size: int, work: float, rival: float, report: Progress) -> float:
    """Return the bound from parts of at most this size, or 0 if it is unlikely to exceed ``rival``."""
    points = _RealPoints(posed)
    certificate: Certificate | None = None
    if size >= len(points.mass):
        certificate = points.solve_at_once(work, report)
    elif points.uncoupled_cost > rival / posed.upper:
        points = points.with_copies(size)
        certificate = points.solve_in_parts(size, work, rival / posed.upper, report)
    if certificate is None:
        return 0.0
    pool = points.posed.pool
    duals = points.pooled(certificate.duals) * pool.factor
    return posed.upper * lagrangian_value(pool, duals, np.array([certificate.profit]))


class _PartResult(NamedTuple):
    """A part's duals and profit, and how far its bound lies below the incumbent, for a unit of its mass."""

    certificate: Certificate
    gap: float


class _RealPoints:
    """The rows of the pooled view (``lp/pooled.py``) that are no dummy points.

    Attributes:
        mass: (n,) ``a``.
        owner: (n,) The measure of each point. Measure j has the points ``bounds[j]:bounds[j + 1]``.
        labels: (n,) Each point's nearest atom of the incumbent, and ``costs`` its cost there.
        levels: (n,) About the highest such cost of an inlier of the point's measure, or inf without outliers.
        limits: (n,) The highest duals that the fixed atoms permit.
    """

    def __init__(self, posed: BoundProblem) -> None:
        pool, problem = posed.pool, posed.problem
        self.posed = posed
        self._is_real = ~pool.is_dummy
        self.points = pool.points[self._is_real]
        self.mass = (pool.mass * pool.factor)[self._is_real]
        self.owner = pool.owner[self._is_real]
        self.bounds = np.searchsorted(self.owner, np.arange(pool.measure_count + 1))
        # `restricts_plain_problem` says that all loads are equal. With spare mass, that counts dummy points.
        self.has_equal_loads = problem.constraints.restricts_plain_problem and problem.outliers[1] == 0
        nearest = Nearest.among(posed.incumbent, self.points, problem.cost)
        self.labels = nearest.labels
        self.costs = nearest.costs / posed.upper
        costs = self.pooled(self.costs)
        self.uncoupled_cost = float(pool.trimmed(costs).inliers @ (costs * pool.factor))
        self.levels = posed.robust_levels(costs)[self.owner]
        self.limits = self._limits()

    def pooled(self, values: Floats) -> Floats:
        """Return one value for each row of the pooled view, with 0 for the dummy points."""
        pooled = np.zeros(len(self._is_real))
        pooled[self._is_real] = values
        return pooled

    def solve_at_once(self, work: float, report: Progress) -> Certificate:
        """Solve one relaxation, from the Lagrangian bound's first duals and the incumbent's clusters."""
        posed, pool = self.posed, self.posed.pool
        program = SemidefiniteProgram(
            squares=self._squares(np.arange(len(self.mass))),
            mass=self.mass,
            bounds=self.bounds,
            budgets=pool.outliers[0] * pool.measure_weights,
            limits=self.limits,
            has_equal_loads=self.has_equal_loads,
        )
        pooled_duals = posed.first_duals() / posed.scaled_upper
        labels = self._free_labels(pool.trimmed(pooled_duals).inliers[self._is_real] > 0)
        duals = pooled_duals[self._is_real] / pool.factor[self._is_real]
        return solve(program, posed.free, duals, labels, 1.0, work, report)

    def solve_in_parts(self, size: int, work: float, rival: float, report: Progress) -> Certificate | None:
        """Solve every part, or return None if the first forecasts a bound below ``rival``.

        The first part also chooses the premium, and shows whether ADMM steps are worth their work.
        """
        count = math.ceil(len(self.mass) / size)
        labels = self._free_labels(self.costs <= self.levels)
        # Taking every count-th point in this order makes each part a stratified sample.
        order = np.lexsort((self.costs, self.owner, labels))
        parts = [order[number::count] for number in range(count)]

        starts = {premium: self._solve_part(parts[0], labels, premium, 0.0).gap for premium in _PREMIUMS}
        premium = min(starts, key=starts.__getitem__)
        first = self._solve_part(parts[0], labels, premium, work / count)
        if _FORECAST_MARGIN * (self.uncoupled_cost - first.gap) <= rival:
            return None
        steps_pay = starts[premium] - first.gap > _LEAST_STEP_GAIN * self.uncoupled_cost
        part_work = work / count if steps_pay else 0.0

        def visit(number: int) -> Certificate:
            report(number / count)
            return self._solve_part(parts[number], labels, premium, part_work).certificate

        certificates = [first.certificate, *in_threads(visit, range(1, count), self.posed.problem.threads)]
        duals = np.empty(len(self.mass))
        for rows, certificate in zip(parts, certificates, strict=True):
            duals[rows] = certificate.duals
        return Certificate(duals, sum(certificate.profit for certificate in certificates))

    def _solve_part(self, rows: Ints, labels: Ints, premium: float, work: float) -> _PartResult:
        """Solve a part as one measure of mass 1. A limit on its duals replaces the outlier budget."""
        addition = premium * self.uncoupled_cost
        total = self.mass[rows].sum()
        program = SemidefiniteProgram(
            squares=self._squares(rows),
            mass=self.mass[rows] / total,
            bounds=np.array([0, len(rows)]),
            budgets=np.zeros(1),
            limits=np.minimum(self.limits[rows], self.levels[rows] + addition),
            has_equal_loads=False,
        )
        target = float(program.mass @ np.minimum(self.costs[rows], program.limits))
        found = solve(program, self.posed.free, self.costs[rows] + addition, labels[rows], target, work)
        return _PartResult(Certificate(found.duals, total * found.profit), target - program.bound(found))

    def with_copies(self, size: int) -> "_RealPoints":
        """Return the points with copies for parts of this size, in proportion to each point's importance."""
        posed = self.posed
        count = len(self.mass)
        paid = self.mass * np.minimum(self.costs, self.levels)
        if not paid.any():
            return self
        importance = (1 - _COST_IMPORTANCE) * self.mass + _COST_IMPORTANCE * paid / paid.sum()
        copies = np.clip(importance * count, 1, _MOST_COPIES_A_PART * count / size).astype(np.int64)
        if copies.sum() < _LEAST_COPY_GROWTH * count:
            return self
        copy_mass = posed.pool.mass[self._is_real] / copies
        measures = []
        for start, end in pairwise(self.bounds):
            rows = np.repeat(np.arange(start, end), copies[start:end])
            measures.append(Measure(self.points[rows], copy_mass[rows]))
        return _RealPoints(replace(posed, problem=posed.problem.with_measures(measures)))

    def _limits(self) -> Floats:
        posed, problem = self.posed, self.posed.problem
        limits = np.full(len(self.mass), np.inf)
        for atom in range(posed.fixed):
            costs = problem.cost(posed.incumbent[atom : atom + 1], self.points)[0]
            if self.has_equal_loads:
                potentials = posed.solution.potentials[:, atom]
                rounding = ROUNDING * len(potentials) * np.abs(potentials).max()
                costs -= (potentials - problem.measure_weights @ potentials + rounding)[self.owner]
            limits = np.minimum(limits, costs)
        return np.asarray(limits / posed.upper)

    def _squares(self, rows: Ints) -> Floats:
        """Return the squared distances among these points. Cutting off huge ones keeps the bound valid."""
        from scipy.spatial.distance import cdist

        points = self.points[rows].astype(np.float64)
        return np.asarray(
            np.minimum(cdist(points, points, "sqeuclidean") / self.posed.upper, LARGEST_FLOAT32)
        )

    def _free_labels(self, is_inlier: NDArray[np.bool_]) -> Ints:
        """Return the labels, with -1 for outliers and for the points of fixed atoms."""
        return np.where(is_inlier & (self.labels >= self.posed.fixed), self.labels, -1)
