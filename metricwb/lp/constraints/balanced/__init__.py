"""Balanced loads: in each atom, the least of the measures' loads is at least ``balance`` times the largest.

The load ``L[j, s]`` is the mass that measure j brings to atom s. Here ``min_j L[j, s] >= balance * max_j
L[j, s]``, each measure's loads have a given sum, and they may have limits.

- ``polytope.py`` defines the set, its support function and its form as rows of an LP.
- ``barrier.py`` holds its variables in the primal-dual interior-point method.
- ``newton_step.py`` holds the step of Newton's method on the dual, smoothed by a soft minimum.
- ``consensus.py`` holds the projection onto it, which is the z-update of the search's ADMM.

:class:`BalancedLoads` joins the first three into the one object that the exact solvers use.
"""

from metricwb.base.arrays import Floats
from metricwb.lp.barrier import LoadVariables
from metricwb.lp.constraints.balanced.barrier import BandVariables
from metricwb.lp.constraints.balanced.newton_step import balanced_step
from metricwb.lp.constraints.balanced.polytope import BalancedPolytope


class BalancedLoads(BalancedPolytope):
    """The ``LoadSet`` of balanced loads. ``lp/constraints/load_set.py`` documents each member."""

    has_direct_newton_step = False  # A step needs an inner iteration, and not just one factorisation.

    def barrier(self, potentials: Floats) -> LoadVariables:
        return BandVariables(self, potentials)

    def newton_step(
        self, potentials: Floats, loads: Floats, residual: Floats, curvature: Floats, radii: Floats
    ) -> tuple[Floats, Floats]:
        return balanced_step(self, potentials, loads, residual, curvature, radii)
