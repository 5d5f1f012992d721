"""The default method."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Points, joined, positions
from metricwb.base.multisets import difference
from metricwb.clustering.protocol import Clusterer
from metricwb.engine.proposal import Proposal, solved_proposal
from metricwb.errors import InputError
from metricwb.inputs import validation
from metricwb.methods.options import check_positive
from metricwb.problem import Problem
from metricwb.search.budgets import Budgets
from metricwb.search.driver import Answer, Search, drive
from metricwb.search.expensive.few_centres import with_few_centres
from metricwb.search.expensive.few_distances import with_few_distances
from metricwb.search.free.flat import in_coordinates
from metricwb.search.free.moves import FreeMoves
from metricwb.search.repeats import (
    as_one_measure,
    with_multiplicities,
    without_repeated_points,
    without_twin_atoms,
)
from metricwb.search.sites.moves import SiteMoves
from metricwb.search.sites.repair import repaired

_MOST_ATOMS = 8000


@dataclass(frozen=True, eq=False, kw_only=True)
class Auto:
    """Seed, then improve the atoms by local search under nearly optimal weights.

    Free atoms move to the centres of their mass, split and merge. Atoms on sites are swapped. The search
    runs on a sample that keeps each cluster's mass, and ends on all points. No theorem covers it.

    Args:
        effort: Multiplies the number of starts and trials, and raises the size of the sample. Below 1
            it saves time, and calls of an expensive metric.
        start: Atoms to start from, in place of seeding. If they are at most k, and meet the other options,
            the result costs no more.

    See Also:
        :func:`metricwb.lower_bound`: How far from the optimum the answer can be.

    Example:
        >>> from metricwb import barycenter
        >>> barycenter([[0, 1, 10], [0, 1, 12]], k=2, method=Auto(effort=3)).support.shape
        (2, 1)
    """

    effort: float = 1
    start: Any = None

    def __post_init__(self) -> None:
        check_positive(self.effort, "effort")

    def propose(
        self, problem: Problem, k: int, *, clusterer: Clusterer | None, rng: np.random.Generator
    ) -> Proposal:
        """Return the best atoms found, with their exact weights."""
        start = None if self.start is None else validation.check_support(self.start, problem, "the start")
        if start is not None and problem.keep is not None:
            start = joined([problem.keep, difference(start, problem.keep)])
        budgets = Budgets()
        problem = with_multiplicities(problem, k)
        searched = without_repeated_points(
            as_one_measure(problem, budgets.most_gathered), k, budgets.most_gathered
        )
        search = Search(searched, _usable_atoms(searched, k), clusterer, rng, self.effort, budgets)
        engine.require_solvable(problem, search.k)
        support, solution = (_free_atoms if problem.cost.has_centre else _on_sites)(search, start)
        if searched is not problem:
            solution = engine.solve(problem, support, guess=solution.potentials)
        if start is not None and _is_permitted(problem, start, k):
            given = engine.solve(problem, start)
            if given.cost < solution.cost:
                support, solution = start, given
        return solved_proposal(problem, support, solution, k)


def refine(problem: Problem, start: Points, k: int, rng: np.random.Generator) -> Proposal:
    """Bring any number of atoms to at most ``k``, and improve them."""
    return Auto(start=start).propose(problem, k, clusterer=None, rng=rng)


def _free_atoms(search: Search, start: Points | None) -> Answer:
    return without_twin_atoms(search.problem, *with_few_centres(search, start, _run_free, _run_on_sites))


def _on_sites(search: Search, start: Points | None) -> Answer:
    return repaired(search, with_few_distances(search, start, _run_on_sites, _run_free), _run_on_sites)


def _run_free(search: Search, start: Points | None) -> Answer:
    def run(image: Problem, clusterer: Clusterer | None, first: Points | None) -> Answer:
        on_image = replace(search, problem=image, clusterer=clusterer)
        return drive(on_image, FreeMoves(on_image), first)

    return in_coordinates(run, search.problem, search.clusterer, start)


def _run_on_sites(search: Search, start: Points | None) -> Answer:
    problem = search.problem
    if problem.keep is not None and problem.kept_count >= search.k:
        return problem.keep, engine.solve(problem, problem.keep)
    return drive(search, SiteMoves(search), start)


def _is_permitted(problem: Problem, support: Points, k: int) -> bool:
    """Tell whether a support that begins with the kept atoms could be the answer as it stands."""
    if len(support) > k or (problem.constraints.is_limited and len(support) < k):
        return False
    if not problem.cost.has_sites:
        return True
    places = positions(support[problem.kept_count :], problem.cost.sites())
    is_on_sites = bool((places >= 0).all()) and len(np.unique(places)) == len(places)
    return is_on_sites and problem.constraints.on(support).can_be_met(len(support))


def _usable_atoms(problem: Problem, k: int) -> int:
    """Return ``k``, or fewer: with free weights, no optimum needs more atoms than distinct points."""
    count = k if problem.constraints.is_limited else min(k, sum(problem.sizes) + problem.kept_count)
    if count > _MOST_ATOMS:
        raise InputError(
            f"k is {k:,}, but the search places at most {_MOST_ATOMS:,} atoms, as its time grows steeply; "
            "lower k, or choose the atoms yourself and weigh them with fixed_support"
        )
    return count
