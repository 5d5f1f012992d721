"""Theorem 3 of Yang and Ding (2024) for doubling metrics: a (1 + epsilon)-approximation from a net.

The *permitted* atoms are the sites, or else the input points. Each has a radius by which it may be moved
(``Tolerance`` in ``dense.py``), which grows with its distance from the points. They are put into layers whose
radii differ by at most the factor 2. Farthest-first traversal (Gonzalez, 1985) covers each layer with a net
of its least radius. The union of these nets is the dense set of sites in the scheme of ``dense.py``.

Guarantee: under a true metric, the outlier LP on the net costs at most ``1 + epsilon`` times the best k
permitted atoms. It may use more than k atoms. A low doubling dimension only makes the net small.
"""

from dataclasses import dataclass

import numpy as np

from metricwb.base.arrays import Points
from metricwb.clustering.assignment import Nearest
from metricwb.clustering.kcenter import farthest_first
from metricwb.clustering.protocol import Clusterer
from metricwb.engine.proposal import Proposal
from metricwb.errors import InputError
from metricwb.geometry.cost import Cost
from metricwb.methods.dense import MOST_ARCS, Tolerance, dense_proposal, points_with_mass
from metricwb.methods.options import TRUE_METRIC, check_positive, check_relax
from metricwb.problem import Problem
from metricwb.result import Guarantee


@dataclass(frozen=True)
class Net:
    """Solve the weights on a net of the permitted atoms that holds k within ``1 + epsilon`` of the best k.

    It uses distances only. The permitted atoms are the sites, or else the input points.
    :func:`~metricwb.doubling_dimension` tells whether the net will be much smaller than they are.
    It takes neither ``keep``, ``weight_limits`` nor a cost table, and claims nothing for one-way costs.

    Args:
        epsilon: The accuracy.
        relax: Keep every site that gets weight, so that the cost is at most ``1 + epsilon`` times that of
            the best k permitted atoms. Without it they are thinned to k and refined, and the result is the
            cheaper of that and of ``Auto``'s.

    See Also:
        Coreset: The same guarantee for atoms anywhere in Euclidean space.

    References:
        Yang and Ding (2024), Theorem 3, for metrics of low doubling dimension.

    Example:
        >>> import metricwb as mwb
        >>> road = mwb.metrics.Graph.from_edges([0, 1, 2, 3], [1, 2, 3, 4])
        >>> result = mwb.barycenter([[0], [4]], 1, metric=road, method=Net(0.1, relax=True))
        >>> result.support.tolist(), result.cost
        ([2], 4.0)
    """

    epsilon: float = 0.1
    relax: bool = False

    def __post_init__(self) -> None:
        check_positive(self.epsilon, "epsilon")
        check_relax(self.relax)

    def propose(
        self, problem: Problem, k: int, *, clusterer: Clusterer | None, rng: np.random.Generator
    ) -> Proposal:
        """Return the sites of the net that get weight, or k atoms made from them."""
        if not problem.cost.compares_points:
            raise InputError(
                f"method 'net' needs distances between sites, but {problem.cost.name!r} has costs only from "
                "clients to sites; use method='auto' or method='exact'"
            )
        points = points_with_mass(problem, "net")
        permitted = problem.permitted_atoms()
        if len(points) * len(permitted) > MOST_ARCS:
            raise InputError(
                f"method 'net' would price {len(permitted):,} sites against {len(points):,} points, which is "
                f"{len(points) * len(permitted):.2g} pairs, and its limit is {MOST_ARCS:.0e}; "
                "use method='auto'"
            )

        def sites_for(bound: float) -> Points:
            tolerance = Tolerance(
                self.epsilon, bound / (1 - problem.outliers[0]), problem.power, centroids=False
            )
            return layered_net(permitted, points, problem.cost, tolerance)

        assumption = TRUE_METRIC
        if problem.cost.has_centre:
            assumption += ", and the atoms of the optimum are input points"
        guarantee = Guarantee("Theorem 3 (doubling)", f"{1 + self.epsilon:g}", assumption, 1 + self.epsilon)
        return dense_proposal(problem, k, sites_for, guarantee, self.relax, clusterer, rng)


def layered_net(permitted: Points, points: Points, cost: Cost, tolerance: Tolerance) -> Points:
    """Return some of the permitted atoms, such that every permitted atom has one within its radius."""
    radii = tolerance.radius(Nearest.among(points, permitted, cost).costs ** (1 / cost.power))
    layers = np.floor(np.log2(radii / radii.min()))
    nets = []
    for layer in np.unique(layers):
        members = np.flatnonzero(layers == layer)
        chosen = farthest_first(permitted[members], cost.metric_with_sites(), float(radii[members].min()))
        nets.append(members[chosen])
    return permitted[np.sort(np.concatenate(nets))]
