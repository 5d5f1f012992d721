"""The default method: the public face of the local search in ``search/``."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from metricwb.base.arrays import Points
from metricwb.clustering.protocol import Clusterer
from metricwb.engine.proposal import Proposal
from metricwb.inputs import validation
from metricwb.methods.options import check_positive
from metricwb.problem import Problem
from metricwb.search.budgets import Budgets
from metricwb.search.driver import Search
from metricwb.search.entry import find_support


@dataclass(frozen=True, eq=False, kw_only=True)
class Auto:
    """Seed, then improve the atoms by local search under nearly optimal weights.

    Free atoms move to the centres of their mass, split and merge. Atoms on sites are swapped. The search
    runs on a sample that keeps each cluster's mass, and ends on all points. No theorem covers it,
    but two measures are solved exactly if k allows, and ``result.guarantee`` then says so.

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
    _claims_cover_all_options: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_positive(self.effort, "effort")

    def propose(
        self, problem: Problem, k: int, *, clusterer: Clusterer | None, rng: np.random.Generator
    ) -> Proposal:
        """Return the best atoms found, with their exact weights."""
        start = None if self.start is None else validation.check_support(self.start, problem, "the start")
        return find_support(Search(problem, k, clusterer, rng, self.effort, Budgets()), start)


def refine(problem: Problem, start: Points, k: int, rng: np.random.Generator) -> Proposal:
    """Bring any number of atoms to at most ``k``, and improve them."""
    return Auto(start=start).propose(problem, k, clusterer=None, rng=rng)
