"""The interface through which a load set takes part in a primal-dual interior-point method.

There are m measures with the weights ``lam``, k atoms, loads ``L`` (m, k) and potentials ``g`` (m, targets).
A load set writes its inequalities with slacks ``x > 0`` and multipliers ``z > 0``. The method stores both,
and drives the products ``x * z`` to 0 (``lp/central_path.py``). The measures are coupled by one *shared
variable* ``w[s]`` for each atom: its weight if all loads are equal, or else a lower bound on its loads.

In each Newton system the load set eliminates the changes of its own ``x`` and ``z``. What is left, with a
``LoadBlock`` B and a ``LoadRhs`` R, are equations in the changes ``dg``, ``dw`` and ``dt``::

    new L[j, s] - base[s] = R.loads[j, s] + B.coupling[j, s] * dw[s] - B.diagonal[j, s] * dg[j, s]
    sum_j lam[j] * B.coupling[j, s] * dg[j, s] + B.schur[s] * dw[s] = R.shared[s] + dt
    sum_s dw[s] = R.total

Here t is the multiplier of the equation that fixes the sum of ``w``. A load set without that equation has
``t = 0``, and the last line does not apply. The solver adds the equations of the flows, and solves them all.
"""

from typing import NamedTuple, Protocol

from metricwb.base.arrays import Floats


class LoadBlock(NamedTuple):
    """The load set's part of the KKT matrix.

    Attributes:
        diagonal: (m, k), or one number. Not negative.
        coupling: (m, k)
        schur: (k,) Not negative, and inf where ``w[s]`` is fixed, so that ``dw[s] = 0``.
    """

    diagonal: Floats | float
    coupling: Floats
    schur: Floats


class LoadRhs(NamedTuple):
    """The load set's part of the right-hand side.

    Attributes:
        loads: (m, k), or (k,) if all rows are equal.
        shared: (k,)
        total: What the sum of ``w`` still lacks.
    """

    loads: Floats
    shared: Floats
    total: float


class Change(NamedTuple):
    """A solution of the Newton system: ``dg`` (m, targets), ``dw`` (k,) and ``dt``."""

    potentials: Floats
    shared: Floats
    sum_multiplier: float


class LoadVariables(Protocol):
    """The slacks ``x`` and the multipliers ``z`` of a load set, as flat arrays that the solver holds.

    It is made for some first potentials, and any ``potentials`` below are the change from those. An iteration
    calls :meth:`linearise` once, then :meth:`rhs` and :meth:`multiplier_changes` in turn for each direction,
    and last :meth:`move`. Each call may use what the earlier ones stored.

    Attributes:
        base: (k,) The constant from which the loads are measured.
        sum_multiplier: t.
        per_load: The slacks begin with so many arrays of the shape (m, k). Any others belong to no measure.
        has_fixed_sum: Whether the sum of ``w`` is fixed, and is each measure's total load.
        is_coupled: Whether any ``w[s]`` can change.
    """

    base: Floats
    sum_multiplier: float
    per_load: int
    has_fixed_sum: bool
    is_coupled: bool

    def first_loads(self, arrived: Floats) -> Floats:
        """Return loads to start from, near the masses ``arrived`` (m, k). Both are measured from the base."""

    def first_variables(self, loads: Floats, product: float, typical_flow: float) -> tuple[Floats, Floats]:
        """Return positive ``x`` and ``z`` for those loads, with ``x * z`` near ``product`` if possible."""

    def linearise(self, x: Floats, z: Floats) -> LoadBlock:
        """Return the block at this iterate."""

    def rhs(self, x: Floats, z: Floats, wanted: Floats, potentials: Floats) -> LoadRhs:
        """Return the right-hand side for a step to the products ``wanted * z``."""

    def multiplier_changes(self, change: Change) -> Floats:
        """Return ``dz``, given the solution for the last right-hand side."""

    def move(self, change: Change, primal: float, dual: float) -> None:
        """Update what is neither ``x`` nor ``z``, after a step of this primal and this dual length."""

    def dual_error(self, x: Floats, z: Floats, potentials: Floats) -> float:
        """Estimate what the dual value loses because ``z`` and the potentials are not yet dual feasible."""

    def begin_projection(self, slacks: Floats, predicted: Change, least_flow: float) -> LoadBlock:
        """Return the block of a weighted least-squares projection of nearly optimal slacks to feasibility.

        Slacks of 0 are to stay 0. ``predicted`` is the step that led to them, and ``least_flow`` is a
        negligible mass, which may replace a 0 in a denominator.
        """

    def projection_rhs(self, change: Change | None) -> tuple[LoadRhs, float]:
        """Apply the last correction of that projection, if there is one.

        Return the next right-hand side, and the mass by which its loads still violate the load set.
        """
