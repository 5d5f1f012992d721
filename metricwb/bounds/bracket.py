"""An answer on given sites, with the Lagrangian bound on all such answers."""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Points, joined
from metricwb.bounds.bound_problem import BoundProblem
from metricwb.bounds.lagrangian import Relaxation, relax
from metricwb.problem import Problem


class Bracket(NamedTuple):
    """At most k of the sites, what they cost, and how much less any k of the sites can cost."""

    support: Points
    cost: float
    relaxation: Relaxation


def bracket(problem: Problem, sites: Points, k: int, guess: Points, work: float) -> Bracket:
    """Move the guess onto the sites, and raise the Lagrangian bound for about ``work`` nanoseconds."""
    posed = snapped(problem, sites, k, guess)
    if posed.upper == 0:
        return Bracket(posed.incumbent, 0.0, Relaxation(0.0, np.zeros(len(sites))))
    return Bracket(posed.incumbent, posed.upper, relax(posed, sites, work))


def snapped(problem: Problem, sites: Points, k: int, guess: Points) -> BoundProblem:
    """Move each atom that is not kept to its nearest site. Under limits, several may share one."""
    if not problem.cost.compares_points:  # Atoms and sites have no distance, but then atoms are sites.
        return BoundProblem.of(problem, k, guess)
    kept = problem.kept_count
    nearest = problem.cost(guess, sites)[kept:].argmin(axis=1)
    moved = sites[nearest if problem.constraints.is_limited else np.unique(nearest)]
    return BoundProblem.of(problem, k, joined([guess[:kept], moved]))
