"""What the (1 + epsilon) methods share: solve the weights on a dense set of sites, then thin it to k."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Points, distinct
from metricwb.bounds.best import best_bound
from metricwb.bounds.simple import snapping_loss
from metricwb.clustering.protocol import Clusterer
from metricwb.engine.proposal import Proposal, cost_of, solved_proposal
from metricwb.errors import InputError
from metricwb.methods.auto import Auto, refine
from metricwb.methods.grid import HUGE
from metricwb.methods.options import require_in_memory, require_no_constraints
from metricwb.problem import Problem
from metricwb.result import Guarantee

# Tuned: beyond these sizes the dense LP takes many minutes.
MOST_POINTS = 20_000
MOST_SITES = 300_000
MOST_ARCS = 5e8
_BOUND_EFFORT = 0.1  # Tuned. A rough bound will do: it only sets the finest spacing.


def live_points(problem: Problem, name: str) -> Points:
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


def about(count: float) -> str:
    """Put a predicted size in words."""
    if count >= HUGE:
        return f"over {HUGE:.0e}"
    return f"about {count:.2g}" if count > 1e9 else f"about {count:,.0f}"


def dense_proposal(
    problem: Problem,
    k: int,
    sites_for: Callable[[float], Points],
    guarantee: Guarantee,
    relax: bool,
    clusterer: Clusterer | None,
    rng: np.random.Generator,
) -> Proposal:
    """Run a method whose ``sites_for`` turns a positive bound on the optimum into a dense support."""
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
    if not problem.cost.is_metric:
        return best
    # Refining never raises the cost of at most k atoms, so the guarantee outlives it.
    proven = relax or dense.relaxed is None
    return replace(best, guarantee=guarantee if proven else None, lower_bound=bound)
