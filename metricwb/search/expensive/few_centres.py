"""Where a metric with free atoms is expensive, layouts are sought on estimates, and few are settled."""

from dataclasses import replace

import numpy as np

from metricwb.base.arrays import Points, joined
from metricwb.base.progress import silent
from metricwb.search.driver import Answer, Run, Search, cost_of
from metricwb.search.expensive.estimated import Estimated
from metricwb.search.sites.promise import Cells

# All tuned.
_FIRST_SHARE = 0.25  # Of the calls of a centre: what settling one of the first layouts may take.
_FEWEST_CALLS = 3  # For each atom, at any effort.
_LANDMARKS = 100, 1  # The fewest, and what an atom adds.
_SUPPORTS = 12  # That are weighed on the estimates. Medoids are only a start here.


def with_few_centres(search: Search, start: Points | None, free: Run, on_sites: Run) -> Answer:
    """Return what ``free`` finds, from few centres and distances if they are expensive."""
    cost, budgets = search.problem.cost, search.budgets
    if (memory := cost.memory) is None or cost.geometry.has_isometry:
        return free(search, start)
    allowance = search.k * max(search.effort * budgets.centre_calls, _FEWEST_CALLS)
    limit, search = memory.centre_calls + allowance, replace(search, budgets=replace(budgets, stiff=np.inf))

    def within(calls: float, search: Search, first: Points | None) -> Answer:
        memory.centre_limit = min(limit, memory.centre_calls + calls)
        try:
            return free(search, first)
        finally:
            memory.centre_limit = np.inf

    if search.clusterer is not None or cost.unreachable is not None or search.problem.kept_count >= search.k:
        return within(allowance, search, start)
    more = replace(search, budgets=replace(budgets, landmarks=(_LANDMARKS, budgets.landmarks[1])))
    image = Estimated(more.for_estimates(), None)
    for_starts = replace(budgets, exact_pairs=0, supports=(_SUPPORTS, _SUPPORTS))
    rough = replace(search, problem=replace(image.problem, report=silent), budgets=for_starts)
    search.problem.report("searching", 0.1)
    starts = [_from_coordinates(search, rough, image, free), image.points[on_sites(rough, None)[0]]]
    settling = replace(search, budgets=replace(search.budgets, tiny_pairs=0, trial_sweeps=(0, 0)))
    answers = [
        within(_FIRST_SHARE * allowance, settling, first) for first in (*starts, start) if first is not None
    ]
    # In a low dimension the estimates have found the layout, unless each single point matters.
    if not image.is_pruned or sum(search.problem.sizes) * search.k <= budgets.tiny_pairs:
        answers.append(within(allowance, search, min(answers, key=cost_of)[0]))
    return min(answers, key=cost_of)


def _from_coordinates(search: Search, rough: Search, image: Estimated, free: Run) -> Points:
    """Search in Euclidean coordinates that suit the estimates. Return the true centres of those cells."""
    problem, (flat, support, sites) = search.problem, image.free_layout(rough, free)
    flows, rows = Cells(flat, support).flows[problem.kept_count :], image.problem.pooled.points
    atoms = [] if problem.keep is None else [problem.keep]
    for atom, low, high in zip(image.points[sites][:, None], flows.indptr, flows.indptr[1:], strict=False):
        cell, mass = image.points[rows[flows.indices[low:high]]], flows.data[low:high]
        atoms.append(problem.cost.geometry.centre(cell, mass, atom) if len(cell) else atom)
    return joined(atoms)
