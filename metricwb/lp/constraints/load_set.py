"""The interface of a *load set*: the polytope of feasible loads, in the forms that the solvers need.

There are m measures with the weights ``lam``, and k atoms. The load ``L[j, s]`` is the mass that measure j
brings to atom s. Loads have the shape (m, k), or (k,) where all rows are equal. The potentials ``g`` are the
duals of the loads. They have the shape (m, k), or one more column for the outlier target, which a load set
ignores. The load set enters the dual of the outlier LP through its (concave) support function::

    least_value(g) = min over feasible L of  sum_js lam[j] * L[j, s] * g[j, s]

:class:`LoadSet` serves the exact solvers and the bounds. :class:`Consensus` is the same polytope as the
search's ADMM needs it. The outlier LP itself is stated in ``lp/program.py``.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.lp.barrier import LoadVariables

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class SiteRows(NamedTuple):
    """Rows ``lower <= on_sites @ y + on_variables @ v <= upper``, where ``y[s]`` is 1 if site s is open.

    ``v`` are the variables of a :class:`LinearForm`. Both matrices are sparse, and ``on_sites`` is None if it
    is all zero.
    """

    on_sites: Any
    on_variables: Any
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class LinearForm:
    """A load set as LP variables ``v``: ``lower <= v <= upper``, ``ties @ v >= 0``, ``sums @ v == total``.

    The sparse matrices are built on demand, as that takes longer than solving a tiny LP.

    Attributes:
        of_load: (m, k) The variable that equals each load.
        atom: (variables,) The atom to which each variable belongs.
        tied, tie_factors: (inequalities, 2) The two variables of each row of ``ties``, which belong to one
            atom, and their coefficients.
    """

    of_load: Ints
    atom: Ints
    lower: Floats
    upper: Floats
    total: float
    tied: Ints = field(default_factory=lambda: np.empty((0, 2), np.int64))
    tie_factors: Floats = field(default_factory=lambda: np.empty((0, 2)))

    @cached_property
    def loads(self) -> "csr_array":
        """(m * k, variables) ``L.ravel() == loads @ v``."""
        return self._matrix(self.of_load.reshape(-1, 1))

    @cached_property
    def ties(self) -> "csr_array":
        """(inequalities, variables)"""
        return self._matrix(self.tied, self.tie_factors)

    @cached_property
    def sums(self) -> "csr_array":
        """(equations, variables) A measure's loads sum to ``total``. An LP with flows implies that."""
        return self._matrix(np.unique(self.of_load, axis=0))

    def _matrix(self, variables: Ints, factors: Floats | None = None) -> "csr_array":
        """Return the matrix whose row r has ``factors[r]``, or else ones, in the columns ``variables[r]``."""
        from scipy.sparse import csr_array

        rows, width = variables.shape
        values = np.ones(variables.size) if factors is None else factors.flatten()
        return csr_array((values, variables.flatten(), width * np.arange(rows + 1)), (rows, len(self.atom)))

    def rows_on_sites(self, unit: float) -> list[SiteRows]:
        """Return the rows of a facility location program, in which a closed site takes no load.

        The variables there are ``unit`` times those of this form.
        """
        from scipy import sparse

        identity = sparse.eye(len(self.atom))
        places = (np.arange(len(self.atom)), self.atom)
        rows = [
            SiteRows(None, self.sums, unit * self.total, unit * self.total),
            SiteRows(sparse.coo_array((-unit * self.upper, places)), identity, -np.inf, 0.0),
        ]
        if self.lower.any():
            rows.append(SiteRows(sparse.coo_array((-unit * self.lower, places)), identity, 0.0, np.inf))
        if len(self.tied) > 0:
            rows.append(SiteRows(None, self.ties, 0.0, np.inf))
        return rows


class LoadSet(Protocol):
    """The feasible loads of one support."""

    @property
    def has_bounds(self) -> bool:
        """Whether ``least_value`` can differ from 0 for potentials that come from :meth:`levelled`."""

    @property
    def is_uncoupled(self) -> bool:
        """Whether any loads of the right sum are feasible, so that each measure can be solved alone."""

    @property
    def is_shift_invariant(self) -> bool:
        """Whether the variables imply every measure's total load.

        Adding a constant to all potentials of one measure then leaves the dual value as it is.
        """

    @property
    def has_direct_newton_step(self) -> bool:
        """Whether :meth:`newton_step` needs one factorisation, and not an inner iteration of several."""

    @property
    def linear(self) -> LinearForm:
        """The load set as variables and rows of an LP."""

    def variables(self, loads: Floats) -> Floats:
        """Return the variables of :attr:`linear` that give these loads."""

    def nearest(self, arrived: Floats) -> Floats:
        """Return loads near ``arrived``, and equal to it if that is feasible.

        ``arrived``, of the shape (m, targets), is the mass that a plan brings from each measure to each
        target.
        """

    def levelled(self, potentials: Floats) -> Floats:
        """Return nearby potentials that are dual feasible for the loads that have no upper bound.

        Raising such a load then cannot lower ``sum(lam * L * g)``.
        """

    def least_value(self, potentials: Floats) -> float:
        """Return the support function, for potentials that come from :meth:`levelled`."""

    def values_by_atom(self, potentials: Floats) -> tuple[float, Floats]:
        """Split ``least_value`` among the atoms, by a Lagrange multiplier for the sum of the loads.

        Returns:
            That multiplier t, and (k,) each atom's least ``sum_j lam[j] * L[j, s] * (g[j, s] - t)``.
        """

    def excess(self, loads: Floats, potentials: Floats) -> float:
        """Return ``sum(lam * loads * g) - least_value(g)``, which is 0 at the optimum."""

    def extended_to_empty_atoms(self, potentials: Floats, empty: Ints, largest: Floats) -> Floats | None:
        """Give the atoms ``empty`` potentials of at most ``largest``, under which they stay empty.

        ``largest`` has the shape (m, len(empty)). Return all potentials, or None if there are no such values.
        """

    def barrier(self, potentials: Floats) -> LoadVariables:
        """Return the load set's variables in an interior-point method that starts at these potentials."""

    def newton_step(
        self, potentials: Floats, loads: Floats, residual: Floats, curvature: Floats, radii: Floats
    ) -> tuple[Floats, Floats]:
        """Maximise a quadratic model of the smoothed dual plus ``least_value``, with damping.

        The smoothed dual is the points' part of the dual value, with a soft minimum in the c-transform.

        Args:
            potentials: (m, targets) Where the model is centred.
            loads: The present loads.
            residual: (m, targets) The gradient: the loads, or the outlier budget, less the mass that arrives.
            curvature: (m, targets, targets) The derivative of the mass that arrives by the potentials.
            radii: (m, targets) The trust region: about how far each potential may move.

        Returns:
            The change of the potentials, and the loads that the changed potentials should fill.
        """


#: A kernel ``z_update(consensus, arrived, potentials, penalty, z)``. See :class:`Consensus`.
ZUpdate: TypeAlias = Callable[[Any, Floats, Floats, Floats, Floats], None]


class Consensus(Protocol):
    """The z-update of ADMM on the outlier LP (``search/admm.py``), which is a projection onto the load set.

    A plan brings the mass ``arrived[j, s]`` from measure j to atom s. The consensus variable z becomes::

        argmin over feasible z of  sum_js lam[j] * penalty[j, s] * (z[j, s] - v[j, s])**2
        where  v = arrived - potentials / penalty

    An implementation is a ``NamedTuple`` of numbers and arrays, so that kernels can take it.
    """

    @property
    def z_update(self) -> ZUpdate:
        """The kernel that writes z. Its four arrays are (m, k + 1), and it leaves the last column alone."""

    def is_binding(self, potentials: Floats) -> NDArray[np.bool_] | bool:
        """Say which loads a constraint holds, given (m, k) potentials. Any other has the potential 0."""
