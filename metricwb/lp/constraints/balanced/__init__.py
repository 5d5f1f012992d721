"""Balanced loads: in each atom, the least of the measures' loads is at least ``balance`` times the largest.

``polytope.py`` defines the set. The other files hold the steps that each algorithm takes on it.
"""

from metricwb.base.arrays import Floats
from metricwb.lp.barrier import LoadVariables
from metricwb.lp.constraints.balanced.barrier import BandVariables
from metricwb.lp.constraints.balanced.newton_step import balanced_step
from metricwb.lp.constraints.balanced.polytope import BalancedPolytope


class BalancedLoads(BalancedPolytope):
    """The ``LoadSet`` of balanced loads. ``lp/constraints/load_set.py`` documents each member."""

    has_direct_newton_step = False

    def barrier(self, potentials: Floats) -> LoadVariables:
        return BandVariables(self, potentials)

    def newton_step(
        self, potentials: Floats, loads: Floats, residual: Floats, curvature: Floats, radii: Floats
    ) -> tuple[Floats, Floats]:
        return balanced_step(self, potentials, loads, residual, curvature, radii)
