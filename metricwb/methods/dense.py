"""The scheme of Theorem 3 of Yang and Ding (2024), which ``coreset.py`` and ``net.py`` share.

Let OPT be the least cost of k atoms. A set of sites is *dense* if it holds k atoms that cost at most
``(1 + epsilon) * OPT``. The outlier LP on all of these sites then costs no more than that.

1. Find a lower bound ``0 < B <= OPT``, with the help of the default method's answer.
2. Build a dense set of sites from B. :class:`Tolerance` says how near a site must be to each possible atom.
3. Solve the outlier LP on all the sites. More than k of them may get weight.
4. Unless the method may relax k: reduce those to k atoms by local search, and return the cheaper of that and
   the default method's answer. The guarantee then holds only if step 3 used at most k sites.

The bound and the guarantee assume a true metric.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Floats, Points, distinct
from metricwb.bounds.best import best_bound
from metricwb.bounds.simple import snapping_loss
from metricwb.clustering.protocol import Clusterer
from metricwb.engine.proposal import Proposal, cost_of, solved_proposal
from metricwb.errors import InputError
from metricwb.methods.auto import Auto, refine
from metricwb.methods.options import require_in_memory, require_no_constraints
from metricwb.problem import Problem
from metricwb.result import Guarantee

# Tuned: beyond these sizes the dense LP takes many minutes.
MOST_POINTS = 20_000
MOST_SITES = 300_000
MOST_ARCS = 5e8
_BOUND_EFFORT = 0.1  # Tuned. A rough bound is enough, as it only sets the least distance between sites.


@dataclass(frozen=True)
class Tolerance:
    """How far optimal atoms may be moved, so that the cost rises by at most the factor ``1 + epsilon``.

    An atom at the distance D from the nearest point costs at least ``D**power`` for each unit of its weight,
    so it may move in proportion to D. The floor lets an atom move even if it lies on a point::

        radius = ((1 + epsilon)**(1 / power) - 1) / 2 * (D + floor**(1 / power))
        radius = sqrt(epsilon / 2 * (D**2 + floor))                                 for centroids

    Attributes:
        floor: A cost per unit of moved mass. The factor holds if this is at most the optimum's.
        centroids: Whether optimal atoms are means, so that a move adds only its own square to the cost.
    """

    epsilon: float
    floor: float
    power: float
    centroids: bool

    def radius(self, distances: Floats) -> Floats:
        """Return the radius for each distance D."""
        if self.centroids:
            return np.sqrt(self.epsilon / 2 * (distances**2 + self.floor))
        slope = float((1 + self.epsilon) ** (1 / self.power) - 1) / 2
        return slope * (distances + float(self.floor ** (1 / self.power)))


def points_with_mass(problem: Problem, name: str) -> Points:
    """Return the points that carry mass, or refuse them if they are too many for a dense LP."""
    require_in_memory(problem, f"method {name!r}")
    require_no_constraints(problem, f"method {name!r}")
    count = sum(np.count_nonzero(measure.weights) for measure in problem.measures)
    if count > MOST_POINTS:
        raise InputError(
            f"method {name!r} needs an LP on {count:,} points and up to as many atoms, and its limit is "
            f"{MOST_POINTS:,}; use method='auto', or shrink each measure first (see methods.compress)"
        )
    return np.concatenate([measure.points[measure.weights > 0] for measure in problem.measures])


def most_sites(points: int) -> int:
    """Return the most sites that this many points can be priced against."""
    return int(min(MOST_SITES, MOST_ARCS / points))


def dense_proposal(
    problem: Problem,
    k: int,
    sites_for: Callable[[float], Points],
    guarantee: Guarantee,
    relax: bool,
    clusterer: Clusterer | None,
    rng: np.random.Generator,
) -> Proposal:
    """Run the four steps. ``sites_for`` is step 2."""
    quiet = replace(problem, report=lambda stage, done: problem.report("bounding", 0.3 * done))
    guess = Auto().propose(quiet, k, clusterer=clusterer, rng=rng)
    if cost_of(problem, guess) == 0:
        return replace(guess, guarantee=guarantee if problem.cost.is_metric else None, lower_bound=0.0)
    bound = best_bound(problem, k, guess.support, rng, _BOUND_EFFORT)
    problem.report("solving on the sites", 0.4)
    if bound == 0:
        # Atoms on all the points, or else on all the sites, cost nothing or give a positive bound.
        points = distinct(problem.pooled.points[problem.pooled.weights > 0])
        on_points = problem.cost.are_sites(points).all()
        sites = points if on_points else problem.permitted_atoms()
        solution = engine.solve(problem, sites)
        bound = solution.cost * (1 - solution.gap) / (snapping_loss(problem) if on_points else 1.0)
        if bound > 0 and on_points and problem.cost.is_metric:
            problem.cost.warn_if_undeclared("the lower bound from atoms on all the points")
    if bound > 0:
        sites = sites_for(bound)
        solution = engine.solve(problem, sites)
    dense = solved_proposal(problem, sites, solution, k)
    best = dense
    if not relax:
        quiet = replace(problem, report=lambda stage, done: problem.report("refining", 0.7 + 0.2 * done))
        best = min(refine(quiet, dense.support, k, rng), guess, key=lambda each: cost_of(problem, each))
    best = replace(best, candidate_count=len(sites))
    if not problem.cost.is_metric:
        return best
    # Local search never raises the cost of at most k atoms, so the guarantee still holds after it.
    proven = relax or dense.relaxed is None
    return replace(best, guarantee=guarantee if proven else None, lower_bound=bound)
