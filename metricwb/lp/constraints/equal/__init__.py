"""Equal loads: every measure fills the same weights, as in the Wasserstein barycenter.

The load ``L[j, s]`` is the mass that measure j brings to atom s. Here ``L[j, s] = w[s]`` for every j, where
the weights w have a given sum and may have limits.

- ``polytope.py`` defines the set, its support function and its form as rows of an LP.
- ``barrier.py`` holds its variables in the primal-dual interior-point method.
- ``newton_step.py`` holds the step of Newton's method on the dual, smoothed by a soft minimum.
- ``consensus.py`` holds the projection onto it, which is the z-update of the search's ADMM.

:class:`EqualLoads` joins the first three into the one object that the exact solvers use.
"""

from metricwb.base.arrays import Floats
from metricwb.lp.barrier import LoadVariables
from metricwb.lp.constraints.equal.barrier import WeightVariables
from metricwb.lp.constraints.equal.newton_step import newton_step
from metricwb.lp.constraints.equal.polytope import EqualPolytope


class EqualLoads(EqualPolytope):
    """The ``LoadSet`` of equal loads. ``lp/constraints/load_set.py`` documents each member."""

    has_direct_newton_step = True  # A step needs one factorisation, and no inner interior-point method.

    def barrier(self, potentials: Floats) -> LoadVariables:
        return WeightVariables(self, potentials)

    def newton_step(
        self, potentials: Floats, loads: Floats, residual: Floats, curvature: Floats, radii: Floats
    ) -> tuple[Floats, Floats]:
        return newton_step(self, potentials, loads, residual, curvature, radii)
