"""The outlier LP on listed arcs, and what the parts of its Newton systems must offer."""

from typing import NamedTuple, Protocol

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.errors import SolverError

_LEAST_RIDGE = 1e-15  # Added to a diagonal, as a share of it: about its own rounding.


class Network(NamedTuple):
    """Points, sorted by measure, and their arcs.

    A *row* is one target of one measure, numbered ``measure * targets + target``. Point ``i`` has the arcs
    ``first[i]:first[i + 1]``, and measure ``j`` the points ``bounds[j]:bounds[j + 1]``.

    Attributes:
        row: Where each arc ends.
        cost: Each arc's cost, from which any potentials may have been taken.
        demand: Measures by targets: what the points must bring when every load is at its base.
        has_hubs: Whether each measure's last point has an arc to every atom.
    """

    bounds: Ints
    mass: Floats
    first: Ints
    row: Ints
    cost: Floats
    demand: Floats
    shares: Floats
    has_hubs: bool = False


class Elasticity(NamedTuple):
    """How the loads answer a change. The terms are those of :class:`System`, for the atoms' rows alone."""

    ground: Floats | float
    rates: Floats
    resistance: Floats


class Pull(NamedTuple):
    """The loads above their base if nothing else changed, ``at_atoms``, and what the weights must gain."""

    loads: Floats
    at_atoms: Floats
    total: float


class Change(NamedTuple):
    """A solution of the Newton system.

    Attributes:
        dual_steps: For each arc, the change of its point's potential plus that of its row's.
        level: The change of the price that all weights between their limits share.
    """

    dual_steps: Floats
    potentials: Floats
    weights: Floats
    level: float


class LoadVariables(Protocol):
    """The part ``x`` of a path's variables that keeps the loads permitted, with its reduced costs ``z``.

    Attributes:
        base: What the loads are measured from.
        level: The price of the weights that are between their limits.
        of_each_measure: How many of the variables belong to each measure and atom. Those come first.
        is_anchored: Whether adding a constant to a measure's potentials changes nothing.
        is_coupled: Whether any weight or floor can move.
    """

    base: Floats
    level: float
    of_each_measure: int
    is_anchored: bool
    is_coupled: bool

    def first_loads(self, arrived: Floats) -> Floats:
        """Return loads near these to start from. Both are above the base."""

    def first_variables(self, loads: Floats, product: float, typical: float) -> tuple[Floats, Floats]:
        """Return ``x`` and ``z`` for those loads, near this product. ``typical`` is the usual flow."""

    def elasticity(self, x: Floats, z: Floats) -> Elasticity:
        """Linearise here."""

    def pull(self, x: Floats, z: Floats, reached: Floats, potentials: Floats) -> Pull:
        """Begin a direction. ``reached`` is what ``x`` would become if ``z`` stayed."""

    def dual_steps(self, change: Change) -> Floats:
        """Return the change of ``z`` in that direction."""

    def move(self, change: Change, primal: float, dual: float) -> None:
        """Follow a step of these lengths."""

    def price_error(self, x: Floats, z: Floats, potentials: Floats) -> float:
        """Return about what the dual value loses, as ``z`` does not yet agree with the potentials."""

    def pin(self, values: Floats, predicted: Change, leak: float) -> Elasticity:
        """Begin to round, from values of ``x`` whose zeros are to stay. ``leak`` is a negligible flow."""

    def pinned(self, change: Change | None) -> tuple[Pull, float]:
        """Follow a correction of the rounding. Add the mass by which the loads still miss the rule."""


class System(Protocol):
    """The normal equations of a network: a graph Laplacian, whose arcs have the conductances ``d``.

    The unknowns are changes: ``u`` of the points' potentials, ``g`` of the rows', ``w`` of the weights
    or floors::

        sum(d * (u + g)) over a point's arcs                         = 0
        sum(d * (u + g)) over a row's arcs + ground * g - rates * w  = at_rows
        shares @ (rates * g) + resistance * w                        = at_atoms

    A weight of infinite resistance stays as it is.
    """

    def factorise(self, conductance: Floats, ground: Floats, rates: Floats, resistance: Floats) -> None: ...

    def solve(self, at_rows: Floats, at_atoms: Floats) -> tuple[Floats, Floats]:
        """Return ``g``, as measures by targets, and ``w``."""


class Cholesky:
    """The factor of a matrix that is positive definite but for rounding. Only its upper triangle is read."""

    def __init__(self, matrix: Floats) -> None:
        from scipy.linalg.lapack import dpotrf

        diagonal, ridge = matrix.diagonal().copy(), _LEAST_RIDGE
        while ridge < 1:
            np.fill_diagonal(matrix, diagonal * (1 + ridge))
            self._factor, failed = dpotrf(matrix.T, lower=1, clean=0)
            if not failed:
                return
            ridge *= 100
        raise SolverError("a Newton system of the interior-point method is singular")

    def solve(self, vector: Floats) -> Floats:
        from scipy.linalg.blas import dtrsv

        return np.asarray(dtrsv(self._factor, dtrsv(self._factor, vector, lower=1), lower=1, trans=1))
