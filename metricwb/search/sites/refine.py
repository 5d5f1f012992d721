"""Move atoms to nearby sites that the table left out, on more points than it held."""

from collections.abc import Callable

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, distinct, positions
from metricwb.base.blocks import in_threads
from metricwb.problem import Problem
from metricwb.search.sites.candidates import at_all_scales, ranked
from metricwb.search.sites.capacities import needed_capacities
from metricwb.search.sites.evaluator import Evaluator
from metricwb.search.sites.table import costs_to_all

# Tuned.
_ROUNDS, _SAVING = 8, 3e-4
_CANDIDATES, _FEWEST_CANDIDATES = 24, 8  # For each atom in a round.
_ROUND_NANOSECONDS = 2e10  # A graph's candidates are fewer, if whole searches from all would take longer.


def refined(
    problem: Problem,
    support: Points,
    potentials: Floats | None,
    effort: float,
    rng: np.random.Generator,
    report: Callable[[float], None],
) -> tuple[Points, Floats]:
    """Alternate between weights and medoids. Return the atoms and their potentials."""
    evaluator, points, sites = (
        Evaluator(problem, exact=False),
        problem.pooled.points,
        problem.permitted_atoms(),
    )
    if problem.multiplicities is not None:
        sites = distinct(sites)
    kept, k = problem.kept_count, len(support)
    affordable = _ROUND_NANOSECONDS / (k * getattr(problem.metric, "search_work", 0) + 1)
    count = int(np.clip(affordable, _FEWEST_CANDIDATES, _CANDIDATES))
    costs = np.empty((k, len(points)))
    costs_to_all(problem, support, costs)
    evaluation, support = (
        evaluator.evaluate(costs, potentials=potentials, rule=problem.constraints.on(support)),
        support.copy(),
    )
    capacities, most_atoms = problem.constraints.capacities(sites), problem.most_atoms(sites)
    held, ranks = positions(support, sites), dict[int, Ints]()
    # An atom rests once its candidates have failed twice running, until its mass changes.
    failures = np.zeros(k, np.int64)
    paid: Floats = np.zeros(k)

    def better(task: tuple[int, int]) -> tuple[Ints, Floats]:
        s, own = task[0], np.random.default_rng(task[1])
        rows = np.flatnonzero(atom == s)
        cell, flow = points[point[rows]], mass[rows]
        if s not in ranks:
            ranks[s] = ranked(problem, support[s : s + 1], cell, flow, sites, k, own)
        near = at_all_scales(ranks[s], count, own)
        return near, paid[s] - np.einsum("cr,r->c", problem.cost(sites[near], cell), flow)

    for done in range(int(np.ceil(_ROUNDS * effort))):
        report(done / (_ROUNDS * effort))
        point, atom, mass = evaluation.flows
        before, paid = paid, np.bincount(atom, mass * evaluation.costs[atom, point], k).astype(np.float64)
        failures[np.abs(paid - before) > 0.01 * paid] = 0
        tasks = [(s, int(rng.integers(2**62))) for s in range(kept, k) if paid[s] > 0 and failures[s] < 2]
        moved, saving = [], 0.0
        needed = needed_capacities(problem, problem.constraints.capacities(support), evaluation.flows)
        for (s, _), (near, saved) in zip(tasks, in_threads(better, tasks, problem.threads), strict=True):
            is_full = (near[:, None] == held).sum(axis=1) >= most_atoms[near]
            saved[is_full | (capacities[near] < needed[s])] = 0.0
            failures[s] += 1
            if saved.max() > 1e-9 * paid[s]:
                held[s], failures[s], saving = near[saved.argmax()], 0, saving + saved.max()
                moved.append(s)
                del ranks[s]
        if not moved:
            break
        before_moves, support = support, support.astype(np.result_type(support, sites))
        support[moved] = sites[held[moved]]
        if not (rule := problem.constraints.on(support)).can_be_met(
            k
        ):  # The flows were only nearly feasible.
            return before_moves, evaluation.potentials
        costs, new = evaluation.costs.copy(), np.empty((len(moved), len(points)))
        costs_to_all(problem, support[moved], new)
        costs[moved] = new
        evaluation = evaluator.moved(evaluation, costs, rule)
        if saving < _SAVING / effort * evaluation.cost:
            break
    return support, evaluation.potentials
