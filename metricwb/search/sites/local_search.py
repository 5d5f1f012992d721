"""Local search among sites: the evaluation of a support, the loop, and its simplest move.

A support is an array ``atoms`` of shape (k,), which holds numbers of ``Sites`` (``table.py``). Its cost is
the optimum of its outlier LP. The problem is in memory, with m measures of the weights ``lam`` and n points.

**Evaluation.** With one measure and no limits, each inlier goes to its nearest atom, so trimming gives the
cost. Otherwise ADMM (``search/admm.py``) solves the LP approximately, from the potentials of a similar
support if there is one. That support's flows are not used, as ADMM corrects them too slowly. The estimate of
the cost is the Lagrangian plus the *residual*, which is the penalty on the squared violation of the loads.
Flows can be nearly feasible and yet far from optimal, so the error is taken as the residual plus the
difference between the Lagrangian and the dual value. A support whose dual value is above the cost of a
*rival* needs less precision, in proportion to that excess.

ADMM stalls if costs span many orders of magnitude. So where some are prohibitive (``table.py``), its
penalties follow the ordinary costs alone if the support is a cover, and else the prohibitive ones alone. If
it still stalls, the LP is solved exactly, provided that it is small or has prohibitive costs. Even a tiny
residual may stand for mass that must pay such a cost, so a support that has any is :func:`confirmed` by an
exact solve before it is accepted.

**The loop**, :func:`local_search`, serves every kind of trial: medoid steps, swaps, fresh starts, and
searches on new candidate sites. It keeps the cheapest solution, so the cost that it returns is never above
the first.

**The medoid step** is that of alternating location and allocation (Maranzana, 1964). With the flows ``x``
held fixed, each atom s that is not fixed moves to::

    argmin over its candidate sites t of  sum_i lam[measure of i] * x[i, s] * cost(t, point i)

among the sites that are *vacant*, which means that they may take another atom, and have the capacity for its
loads. The flows stay feasible, so the step cannot raise the LP's optimum.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeVar

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.blocks import Block
from metricwb.engine.routing import Router, block_flows
from metricwb.geometry.cost import Cost
from metricwb.lp.certificate import dual_value
from metricwb.lp.nearest import two_nearest
from metricwb.lp.program import Program
from metricwb.lp.solution import CLOSED_POTENTIAL, Flows
from metricwb.lp.trimming import trim
from metricwb.measure import Measure
from metricwb.problem import Problem
from metricwb.search.admm import Admm
from metricwb.search.admm_steps import shift_potentials
from metricwb.search.sites.table import Sites

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# All tuned. A pass of ADMM chooses each point's arcs anew, and then iterates on them.
_ITERATIONS_A_PASS = 8
_WARM_PASSES = 12  # The most passes from the potentials of a similar support.
_COLD_PASSES = 36  # The most passes without them.
_CONVERGED = 1e-4  # ADMM ends once its error is this share of the cost,
_ERROR_OF_EXCESS = 0.2  # plus this share of the excess over the rival.
_STALLED = 10  # It has stalled if its last error is so many times that.
_SMALL_LP = 1000  # Atoms times points.
_MEDOID_STEPS_AHEAD = 4  # The further medoid steps are expected to save at most so many times the next one.
_LEAST_CELL_SAVING = 1e-6  # For correctness: a smaller share of a cell's cost may be the rounding of float32.


class HasCost(Protocol):
    @property
    def cost(self) -> float: ...


Incumbent = TypeVar("Incumbent", bound=HasCost)


def local_search(
    best: Incumbent,
    trial_from: Callable[[Incumbent], Incumbent | None],
    *,
    tolerance: float,
    patience: int,
    most_trials: int,
) -> Incumbent:
    """Ask for trials, and accept each that is cheaper than the best so far, until the search has converged.

    Args:
        best: Where to start.
        trial_from: Returns an evaluated neighbour of the best solution, or None if none is worth trying.
        tolerance: A trial *fails* unless it saves more than this share of the cost.
        patience: The search has converged after so many failures in a row.
        most_trials: It ends after so many trials in any case.
    """
    failures = 0
    for _ in range(most_trials):
        if failures >= patience or best.cost == 0:
            break
        trial = trial_from(best)
        if trial is None:
            break
        failures = 0 if trial.cost < (1 - tolerance) * best.cost else failures + 1
        if trial.cost < best.cost:
            best = trial
    return best


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A support with a solution of its LP, which may be approximate.

    Attributes:
        costs: (k, n) The costs from the points to the atoms.
        potentials: (m, k + 1) The last column belongs to the outlier target.
        flows: The positive flows into atoms, in any order. Their targets are positions in ``atoms``.
    """

    sites: Sites
    atoms: Ints
    costs: Floats
    cost: float
    potentials: Floats
    flows: Flows
    is_exact: bool = True

    @property
    def support(self) -> Points:
        """The atoms as the metric takes them."""
        return self.sites.places[self.atoms]

    @cached_property
    def cells(self) -> "csr_array":
        """(k, n) The flows, each times the weight of its measure."""
        from scipy.sparse import csr_array

        point, atom, _ = self.flows
        order = np.argsort(atom, kind="stable")
        row_starts = np.searchsorted(atom[order], np.arange(len(self.atoms) + 1))
        return csr_array((self.weighted_flows[order], point[order], row_starts), shape=self.costs.shape)

    @cached_property
    def cell_costs(self) -> Floats:
        """(k,) Each atom's part of the objective."""
        point, atom, _ = self.flows
        paid = self.weighted_flows * self.costs[atom, point]
        return np.bincount(atom, paid, len(self.atoms)).astype(np.float64)

    @cached_property
    def loads(self) -> Floats:
        """(m, k) The mass that each measure's real points bring to each atom."""
        return self.sums_by_load(self.flows.mass)

    def sums_by_load(self, values: Floats) -> Floats:
        """Return (m, k): the sums, by measure and atom, of one value for each flow."""
        measures, k = len(self.potentials), len(self.atoms)
        load = self.sites.program.owner[self.flows.point] * k + self.flows.target
        return np.bincount(load, values, measures * k).astype(np.float64).reshape(measures, k)

    @cached_property
    def weighted_flows(self) -> Floats:
        """Each flow times the weight of its measure."""
        program = self.sites.program
        return self.flows.mass * program.measure_weights[program.owner[self.flows.point]]


def is_median_problem(problem: Problem) -> bool:
    """Say whether there is one measure, whose inliers all go to their nearest atoms."""
    return len(problem.sizes) == 1 and problem.constraints.is_uncoupled


def evaluate(sites: Sites, atoms: Ints, potentials: Floats | None = None) -> Evaluation:
    """Evaluate a support afresh. ``potentials`` is a guess at the optimal ones."""
    costs = sites.costs(atoms)
    if is_median_problem(sites.problem):
        return _by_trimming(sites, atoms, costs)
    return _by_admm(sites, atoms, costs, potentials, _COLD_PASSES, np.inf)


def evaluate_change(
    old: Evaluation, atoms: Ints, potentials: Floats | None = None, rival_cost: float = np.inf
) -> Evaluation:
    """Evaluate a support in which some atoms of ``old`` have other sites.

    ``potentials`` is a guess at the optimal ones. It is needed unless the atoms have moved only a short way.
    """
    sites, has_moved = old.sites, atoms != old.atoms
    costs = old.costs.copy()
    costs[has_moved] = sites.costs(atoms[has_moved])
    if is_median_problem(sites.problem):
        return _by_trimming(sites, atoms, costs)
    if potentials is None:
        potentials = _shifted_potentials(old, costs)
    return _by_admm(sites, atoms, costs, potentials, _WARM_PASSES, rival_cost)


def _shifted_potentials(old: Evaluation, costs: Floats) -> Floats:
    """Raise each potential by the mean rise in the cost of its flows, unless no constraint holds its load."""
    (point, atom, mass), measure_weights = old.flows, old.sites.program.measure_weights
    rise = old.sums_by_load(mass * (costs[atom, point] - old.costs[atom, point]))
    consensus = old.sites.constraints(old.atoms).consensus(measure_weights @ old.loads, len(old.atoms))
    potentials = old.potentials.copy()
    shift_potentials(potentials, rise, old.loads * consensus.is_binding(potentials[:, :-1]), measure_weights)
    return potentials


def confirmed(evaluation: Evaluation) -> Evaluation:
    """Return the evaluation, or an exact one if a small residual may hide mass at a prohibitive cost."""
    sites = evaluation.sites
    if evaluation.is_exact or sites.prohibitive == np.inf or evaluation.costs.max() <= sites.prohibitive:
        return evaluation
    return evaluate_exactly(sites, evaluation.atoms)


def evaluate_exactly(sites: Sites, atoms: Ints) -> Evaluation:
    """Solve the LP of a support exactly, on the costs that ``sites`` gives."""
    costs, mass, slots = sites.costs(atoms), sites.program.mass, np.arange(len(atoms))
    measures = [Measure(np.arange(low, high), mass[low:high]) for low, high in pairwise(sites.program.bounds)]
    numbered = sites.problem.under(sites.constraints(atoms)).with_measures(measures)
    numbered = replace(numbered, cost=Cost(_Lookup(costs), 1.0), keep=None)
    solution = engine.solve(numbered, slots)
    router = Router(numbered.cost, slots, solution.routing, solution.flows)
    targets = numbered.blocks.fold(router, np.concatenate)
    point, atom, flow = block_flows(targets, mass, solution.flows, len(atoms))
    flows = Flows(point.astype(np.int64), atom.astype(np.int64), flow)
    return Evaluation(sites, atoms, costs, solution.cost, solution.potentials, flows)


@dataclass(frozen=True, eq=False)
class _Lookup:
    """A metric whose atoms and points are the row and column numbers of an array."""

    costs: Floats
    compares_points = False

    def pairwise(self, points: Ints, atoms: Ints) -> Floats:
        return self.costs[atoms].take(points, axis=1).T


def _by_trimming(sites: Sites, atoms: Ints, costs: Floats) -> Evaluation:
    nearest, budget = two_nearest(costs), sites.problem.outliers[0]
    inliers, levels = trim(sites.program.mass, nearest.least, budget)
    potentials = np.zeros((1, len(atoms) + 1))
    potentials[0, -1] = -levels[0] if budget > 0 else CLOSED_POTENTIAL
    point = np.flatnonzero(inliers)
    flows = Flows(point, nearest.target[point], inliers[point])
    return Evaluation(sites, atoms, costs, float(np.sum(inliers * nearest.least)), potentials, flows)


def _by_admm(
    sites: Sites, atoms: Ints, costs: Floats, potentials: Floats | None, passes: int, rival_cost: float
) -> Evaluation:
    def costs_of(block: Block, rows: slice) -> Floats:
        return costs[:, block.start : block.start + len(block.mass)][:, rows].copy()

    program, prohibitive = sites.program_of(atoms), sites.prohibitive
    has_prohibitive_costs = prohibitive < np.inf
    margin_range = 0.0, prohibitive
    if has_prohibitive_costs and not sites.is_cover(costs):
        margin_range = prohibitive, np.inf
    elif potentials is not None and np.abs(potentials[:, :-1]).max() > prohibitive:
        potentials, passes = None, _COLD_PASSES  # They come from a support that paid prohibitive costs.
    admm = Admm(program, potentials, margin_range)
    # Even a measure of weight 0 must meet its loads, as its forbidden pairs may rule the support out.
    measures = len(sites.program.sizes)
    residual_weights = np.full(measures, 1 / measures) if has_prohibitive_costs else None
    for _ in range(passes):
        admm.select_arcs(costs_of)
        admm.iterate(_ITERATIONS_A_PASS)
        lagrangian = admm.estimate()
        residual = admm.residual_penalty(residual_weights)
        bound = _dual_value(program, costs, admm.potentials)
        error = residual + abs(lagrangian - bound)
        allowed_error = _CONVERGED * lagrangian + _ERROR_OF_EXCESS * max(bound - rival_cost, 0.0)
        if error <= allowed_error:
            break
    if error > _STALLED * allowed_error and (has_prohibitive_costs or costs.size <= _SMALL_LP):
        return evaluate_exactly(sites, atoms)
    arcs = admm.arcs
    is_used = (admm.flow > 0) & (arcs.target < len(atoms))
    flows = Flows(arcs.point()[is_used], arcs.target[is_used].astype(np.int64), admm.flow[is_used])
    return Evaluation(sites, atoms, costs, lagrangian + residual, admm.potentials, flows, is_exact=False)


def _dual_value(program: Program, costs: Floats, potentials: Floats) -> float:
    """Return the lower bound of ``lp/certificate.py``, on the costs of the search."""
    levelled = program.load_set.levelled(potentials[:, : program.targets])
    least = two_nearest(costs, levelled, program.bounds).least
    of_points = np.add.reduceat(program.mass * least, program.bounds[:-1])
    of_dummy_points = -program.outliers[1] * levelled[:, : program.atoms].max(axis=1)
    return dual_value(program, levelled, of_points + of_dummy_points)


#: Gives, for each atom that is not fixed, the numbers of some sites and the cost of the atom's cell at each.
MedoidCandidates: TypeAlias = Callable[[Evaluation], Iterable[tuple[Ints, Floats]]]


def medoid_step(old: Evaluation, candidates: MedoidCandidates, target: float) -> Ints | None:
    """Return the support after one medoid step.

    Return None if no atom would move, or if this step and a few like it would not reach the cost ``target``.
    """
    sites, atoms = old.sites, old.atoms.copy()
    vacancies = sites.vacancies(atoms)
    # In the units of the capacities. Approximate flows may exceed the present site's capacity a little.
    largest_loads = (old.loads * sites.problem.constraints.totals[:, None]).max(axis=0)
    needed = np.minimum(largest_loads, sites.capacities[atoms])
    saving = 0.0
    for slot, (offered, cell_costs) in enumerate(candidates(old), start=sites.fixed):
        is_allowed = (vacancies[offered] > 0) & (sites.capacities[offered] >= needed[slot])
        savings = np.where(is_allowed, old.cell_costs[slot] - cell_costs, 0.0)
        if savings.max(initial=0.0) > _LEAST_CELL_SAVING * old.cell_costs[slot]:
            vacancies[atoms[slot]] += 1
            atoms[slot] = offered[savings.argmax()]
            vacancies[atoms[slot]] -= 1
            saving += savings.max()
    if saving == 0 or old.cost - _MEDOID_STEPS_AHEAD * saving > target or not sites.can_hold(atoms):
        return None
    return atoms
