"""Equal loads: every measure fills the same weights, as in the Wasserstein barycenter.

``polytope.py`` defines the set. The other files hold the steps that each algorithm takes on it.
"""

from metricwb.base.arrays import Floats
from metricwb.lp.barrier import LoadVariables
from metricwb.lp.constraints.equal.barrier import WeightVariables
from metricwb.lp.constraints.equal.newton_step import newton_step
from metricwb.lp.constraints.equal.polytope import EqualPolytope


class EqualLoads(EqualPolytope):
    """The ``LoadSet`` of equal loads. ``lp/constraints/load_set.py`` documents each member."""

    has_direct_newton_step = True

    def barrier(self, potentials: Floats) -> LoadVariables:
        return WeightVariables(self, potentials)

    def newton_step(
        self, potentials: Floats, loads: Floats, residual: Floats, curvature: Floats, radii: Floats
    ) -> tuple[Floats, Floats]:
        return newton_step(self, potentials, loads, residual, curvature, radii)
