"""One iteration of Mehrotra's predictor-corrector method (1992), with Gondzio's centrality correctors (1996).

The iterate has variables ``x > 0`` and their reduced costs ``z > 0``, both of the shape (variables,). The
mean of ``x * z`` is ``mu``, which is 0 at the optimum. A *direction* for some wanted ``products`` solves::

    x * z + x * dz + z * dx = products

together with the problem's own primal and dual equations. A subclass supplies that solve. An iteration
factorises once, and computes several directions:

1. The predictor has ``products = 0``. Its longest step would lower ``mu`` to ``mu_predicted``.
2. The corrector has ``products = sigma * mu - dx * dz``, with the predictor's ``dx`` and ``dz``, and the
   centring parameter ``sigma = (mu_predicted / mu) ** 2``.
3. While the step is short, a centrality corrector changes the products of those variables that a longer step
   would take far from ``sigma * mu``.

The step along the last direction stops short of the boundary, so ``x`` and ``z`` stay positive.

The variables are divided into *groups*, such as the measures, and each group has its own step lengths. An
array ``lengths`` has the shape (2, groups): first the primal lengths, for ``x``, and then the dual ones.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.barrier import Change

# All tuned.
_TO_BOUNDARY = 0.95  # A step goes at least this fraction of the way to the boundary, and else 1 - sigma,
_LEAST_CLEARANCE = 1e-4  # but it leaves at least this fraction.
_FULL_CORRECTION = 1 / 3  # After a shorter predictor step, the term dx * dz is scaled down in proportion.
_CORRECTORS = 2  # The most centrality correctors in an iteration.
_LONG_ENOUGH = 0.7  # A mean step length that needs no centrality corrector.
_TRIAL_FACTOR = 1.5  # A centrality corrector tries for a step so many times as long,
_TRIAL_INCREMENT = 0.2  # plus this.
_PRODUCT_RANGE = 10.0  # It brings each product to within this factor of sigma * mu.
_LEAST_LENGTHENING = 1.02  # It is accepted if it lengthens the step by this factor.


class Segments(NamedTuple):
    """The variables ``ends[r]:ends[r + 1]`` belong to the group ``group[r]``. The last has the highest."""

    ends: Ints
    group: Ints


class Direction(NamedTuple):
    """A direction.

    Attributes:
        x: ``dx``.
        z: ``dz``.
        change: The changes of the variables that have no sign, such as the potentials.
        lengths: (2, groups) How far a step may go, at most 1.
    """

    x: Floats
    z: Floats
    change: Change
    lengths: Floats


class CentralPath(ABC):
    """An iterate near the central path. A subclass sets the three attributes."""

    x: Floats
    z: Floats
    segments: Segments

    @abstractmethod
    def _factorise(self) -> None:
        """Factorise the Newton system at this iterate."""

    @abstractmethod
    def _direction(self, products: Floats) -> Direction:
        """Solve the Newton system for these products."""

    @abstractmethod
    def _moved(self, change: Change, lengths: Floats) -> None:
        """Update everything but ``x`` and ``z`` after a step."""

    def mean_product(self) -> float:
        """Return ``mu``."""
        return float((self.x * self.z).sum()) / len(self.x)

    def longest_steps(self, dx: Floats, dz: Floats) -> Floats:
        """Return (2, groups): the greatest lengths, at most 1, under which no variable turns negative."""
        return _ratio_test(self.segments, self.x, self.z, dx, dz)

    def predict(self) -> Direction:
        """Factorise, and return the predictor."""
        self._factorise()
        return self._direction(np.zeros(len(self.x)))

    def advance(self, predicted: Direction, least_sigma: float = 0.0) -> bool:
        """Correct the predictor and take the step. If rounding has made it non-finite, stay and say False."""
        segments, x, z = self.segments, self.x, self.z
        mu = self.mean_product()
        mu_predicted = _mean_product_after(segments, x, z, predicted.x, predicted.z, predicted.lengths)
        sigma = min(1.0, max((mu_predicted / mu) ** 2, least_sigma))
        scale = np.minimum(1.0, predicted.lengths.min(axis=0) / _FULL_CORRECTION)
        products = _corrected_products(segments, predicted.x, predicted.z, scale, sigma * mu)
        best = self._direction(products)
        for _ in range(_CORRECTORS):
            if best.lengths.mean(axis=1).min() >= _LONG_ENOUGH:
                break
            longer = np.minimum(1.0, _TRIAL_FACTOR * best.lengths + _TRIAL_INCREMENT)
            _recentre(segments, x, z, best.x, best.z, longer, sigma * mu, products)
            trial = self._direction(products)
            if trial.lengths.sum() < _LEAST_LENGTHENING * best.lengths.sum():
                break
            best = trial
        if not np.isfinite(best.change.potentials).all():
            return False
        lengths = best.lengths * max(_TO_BOUNDARY, 1 - max(sigma, _LEAST_CLEARANCE))
        _step(segments, x, z, best.x, best.z, lengths)
        self._moved(best.change, lengths)
        return True


# The kernels count with unsigned integers, which spares each access a test for a negative index.
@kernel
def _ratio_test(segments: Segments, x: Floats, z: Floats, dx: Floats, dz: Floats) -> Floats:
    ends, group = segments
    lengths = np.ones((2, group[-1] + 1))
    for r in range(len(group)):
        primal, dual = lengths[0, group[r]], lengths[1, group[r]]
        for e in range(np.uint64(ends[r]), np.uint64(ends[r + 1])):
            if x[e] + primal * dx[e] < 0:
                primal = -x[e] / dx[e]
            if z[e] + dual * dz[e] < 0:
                dual = -z[e] / dz[e]
        lengths[0, group[r]], lengths[1, group[r]] = primal, dual
    return lengths


@kernel
def _mean_product_after(
    segments: Segments, x: Floats, z: Floats, dx: Floats, dz: Floats, lengths: Floats
) -> float:
    ends, group = segments
    total = 0.0
    for r in range(len(group)):
        primal, dual = lengths[0, group[r]], lengths[1, group[r]]
        for e in range(np.uint64(ends[r]), np.uint64(ends[r + 1])):
            total += (x[e] + primal * dx[e]) * (z[e] + dual * dz[e])
    return total / len(x)


@kernel
def _corrected_products(segments: Segments, dx: Floats, dz: Floats, scale: Floats, centre: float) -> Floats:
    """Return ``centre - scale * dx * dz``, where ``scale`` has one entry for each group."""
    ends, group = segments
    products = np.empty(len(dx))
    for r in range(len(group)):
        factor = scale[group[r]]
        for e in range(np.uint64(ends[r]), np.uint64(ends[r + 1])):
            products[e] = centre - factor * dx[e] * dz[e]
    return products


@kernel
def _recentre(
    segments: Segments,
    x: Floats,
    z: Floats,
    dx: Floats,
    dz: Floats,
    lengths: Floats,
    centre: float,
    products: Floats,
) -> None:
    """Add to ``products`` what would bring the products after this step into a range around ``centre``."""
    ends, group = segments
    low, high = centre / _PRODUCT_RANGE, centre * _PRODUCT_RANGE
    for r in range(len(group)):
        primal, dual = lengths[0, group[r]], lengths[1, group[r]]
        for e in range(np.uint64(ends[r]), np.uint64(ends[r + 1])):
            product = (x[e] + primal * dx[e]) * (z[e] + dual * dz[e])
            products[e] += max(min(max(product, low), high) - product, -high)


@kernel
def _step(segments: Segments, x: Floats, z: Floats, dx: Floats, dz: Floats, lengths: Floats) -> None:
    ends, group = segments
    for r in range(len(group)):
        primal, dual = lengths[0, group[r]], lengths[1, group[r]]
        for e in range(np.uint64(ends[r]), np.uint64(ends[r + 1])):
            x[e] += primal * dx[e]
            z[e] += dual * dz[e]
