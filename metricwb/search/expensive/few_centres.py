"""The search for free atoms under an expensive metric: multistart, with the starts found on a surrogate.

A free atom moves to the centre of its cell, and here each centre is a costly call of the metric. So the
search is allowed ``Budgets.centre_calls`` of them for each atom. The metric's memory enforces that: once its
count reaches ``centre_limit``, atoms stop moving. The surrogate is an ``EstimatedProblem``, whose points are
numbers of its ``places``, and which takes no centres. Its distances are estimates from those to a few points,
the *landmarks*. It is *low-dimensional* if few landmarks were needed for each point, and near pairs are well
estimated.

1. Find two starts on the surrogate. One is the true centres of the cells that free atoms get in Euclidean
   coordinates. The other is medoids: the best atoms among the input points.
2. From each of them, and from the caller's start, alternate between flows and centres on the true metric,
   with no other move.
3. Spend the remaining calls on the whole search from the best result. This is skipped in a low dimension,
   where the estimates have already found the right cells, unless there are so few points that each matters.

A metric with ``atoms_are_centres`` permits no input point as an atom, and its centres are searches of their
own. It gets the smaller budget ``Budgets.restricted_centre_calls``, no medoids, and only the few landmarks
that the first start needs. At an effort of 1, too few calls then remain for any trial in step 3. A single
atom has no cells to find, so it needs no surrogate, and no distance between two input points.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Points, draw, joined, positions
from metricwb.engine.results import answer as result_on
from metricwb.problem import Problem
from metricwb.search.budgets import Affine
from metricwb.search.driver import Answer, Run, Search, cost_of
from metricwb.search.expensive.estimated_problem import EstimatedProblem
from metricwb.search.sites.candidates import evaluate_places

# All tuned.
_SHARE_OF_A_START = 0.25  # Of the allowed centres, in step 2.
_FEWEST_CENTRES = 3  # For each atom, at any effort.
_DRAWN_STARTS = 4  # For a single atom. With 40% of outliers, all are such in 3% of the runs.
_FEWEST_LANDMARKS = Affine(100, 1)
_MEDOID_EVALUATIONS = 12  # The supports that the search for medoids evaluates.


def with_few_centres(search: Search, start: Points | None, run: Run, run_on_sites: Run) -> Answer:
    """Return free atoms with their exact weights. ``run`` is the search for free atoms."""
    problem, budgets, memory = search.problem, search.budgets, search.problem.cost.memory
    if memory is None or problem.cost.geometry.has_isometry:  # No centre is expensive, or all are Euclidean.
        return run(search, start)
    permits_medoids = not problem.cost.atoms_are_centres
    calls = budgets.centre_calls if permits_medoids else budgets.restricted_centre_calls
    allowed = search.k * max(search.effort * calls, _FEWEST_CENTRES)
    overall_limit = memory.centre_calls + allowed
    # Where ADMM converges slowly, the search would otherwise repeat its moves, and each takes centres.
    search = replace(search, budgets=replace(budgets, stiff=np.inf))

    def run_within(centres: float, search: Search, start: Points | None) -> Answer:
        memory.centre_limit = min(overall_limit, memory.centre_calls + centres)
        try:
            answer = run(search, start)
        finally:
            memory.centre_limit = np.inf
        return without_input_points(problem, answer)

    if search.clusterer is not None or problem.cost.unreachable is not None or problem.kept_count >= search.k:
        return run_within(allowed, search, start)
    # No further starts, and no trials of adding or removing atoms.
    alternating = replace(search, budgets=replace(search.budgets, tiny_pairs=0, trial_sweeps=(0, 0)))
    if search.k == 1 and not permits_medoids:
        return run_within(allowed, alternating, _one_centre(search.for_estimates(), start))
    if permits_medoids:
        for_landmarks = replace(budgets, fewest_landmarks=_FEWEST_LANDMARKS)
    else:
        for_landmarks = replace(budgets, most_landmarks=budgets.fewest_landmarks)
    surrogate = EstimatedProblem(replace(search, budgets=for_landmarks).for_estimates(), None)
    # Enumerate no supports, and evaluate only a few.
    for_starts = replace(budgets, exact_pairs=0, supports=(_MEDOID_EVALUATIONS, _MEDOID_EVALUATIONS))
    on_surrogate = replace(search, problem=surrogate.problem, budgets=for_starts)
    problem.report("searching", 0.1)
    starts = [_true_centres(search, on_surrogate, surrogate, run)]
    if permits_medoids:
        starts.append(surrogate.places[run_on_sites(on_surrogate, None)[0]])
    if start is not None:
        starts.append(start)
    share = _SHARE_OF_A_START if permits_medoids else 1 / len(starts)
    best = min((run_within(share * allowed, alternating, each) for each in starts), key=cost_of)
    if surrogate.is_low_dimensional and sum(problem.sizes) * search.k > budgets.tiny_pairs:
        return best
    return min(best, run_within(allowed, search, best[0]), key=cost_of)


def without_input_points(problem: Problem, answer: Answer) -> Answer:
    """Move each atom that is an input point to the centre of its cell, even if that costs more.

    This is for a metric with ``atoms_are_centres``, whose centres are of a restricted form, such as series of
    a given length. An input point need not have that form. Under any other metric, nothing changes.
    """
    if not problem.cost.atoms_are_centres:
        return answer
    support, solution = answer
    points = problem.pooled.points
    slots = np.flatnonzero(positions(support, points) >= 0)
    slots = slots[slots >= problem.kept_count]
    if len(slots) == 0:
        return answer
    plans = result_on(problem, support, solution, "", keep_empty=True).plans
    atoms = [support[slot : slot + 1] for slot in range(len(support))]
    for slot in slots:
        scaled = zip(problem.measure_weights, plans, strict=True)
        flows = np.concatenate([weight * plan[:, [slot]].toarray().ravel() for weight, plan in scaled])
        cell, mass = (points[flows > 0], flows[flows > 0]) if flows.any() else (atoms[slot], np.ones(1))
        atoms[slot] = problem.cost.geometry.centre(cell, mass, atoms[slot])
    return joined(atoms), engine.solve(problem, joined(atoms), guess=solution.potentials)


def _one_centre(search: Search, start: Points | None) -> Points:
    """Return the best start for a single atom: the caller's, the centre of all points, or that of one.

    Outliers can pull the centre of all far away. So with an outlier budget, a few drawn points are tried too.
    """
    problem, pooled, centre = search.problem, search.problem.pooled, search.problem.cost.geometry.centre
    masses = [lam * each.weights for lam, each in zip(problem.measure_weights, problem.measures, strict=True)]
    mass = np.concatenate(masses)
    starts = [centre(pooled.points[mass > 0], mass[mass > 0])]
    if start is not None:
        starts += [start[slot : slot + 1] for slot in range(len(start))]
    if problem.outliers[0] > 0:
        drawn = np.unique(draw(mass, ceil(search.effort * _DRAWN_STARTS), search.rng))
        starts += [centre(pooled.points[[row]], np.ones(1)) for row in drawn]
    return min(starts, key=lambda atom: engine.solve(problem, atom).cost)


def _true_centres(search: Search, on_surrogate: Search, surrogate: EstimatedProblem, run: Run) -> Points:
    """Search in Euclidean coordinates. Return the fixed atoms, and the true centres of the other cells."""
    problem = search.problem
    flat, atoms, nearest_sites = surrogate.search_in_coordinates(on_surrogate, run)
    # Row s of the sparse `cells` holds the flows into atom s.
    cells, numbers = evaluate_places(flat, atoms).cells, surrogate.problem.pooled.points
    centres = [] if problem.keep is None else [problem.keep]
    for slot, site in enumerate(nearest_sites, start=problem.kept_count):
        flows = slice(cells.indptr[slot], cells.indptr[slot + 1])
        cell, guess = surrogate.places[numbers[cells.indices[flows]]], surrogate.places[site : site + 1]
        centres.append(problem.cost.geometry.centre(cell, cells.data[flows], guess) if len(cell) else guess)
    return joined(centres)
