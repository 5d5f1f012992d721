"""The outlier LP on listed arcs, and what a solver of its Newton systems must offer."""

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
