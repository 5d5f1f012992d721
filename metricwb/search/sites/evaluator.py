"""Flows and potentials for given rows of costs: in closed form, exactly, or by the method of multipliers."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import Block
from metricwb.engine.routing import Router, block_flows
from metricwb.geometry.cost import Cost
from metricwb.lp.certificate import dual_value
from metricwb.lp.constraints import Constraints
from metricwb.lp.nearest import two_nearest
from metricwb.lp.solution import Flows
from metricwb.lp.tolerances import LEAST_SHARE
from metricwb.lp.trimming import trim
from metricwb.measure import Measure
from metricwb.problem import Problem
from metricwb.search.admm import AdmmState

# Tuned.
_SWEEPS, _MOST_LISTINGS = 8, 12
_RESIDUAL = 3e-5  # The share of the cost to which a rough solve is carried.
_STUCK = 1e-2  # A rough solve that ends with a higher residual penalty than this has not converged at all.
# On a small problem the method of multipliers is believed only within this gap to its dual bound.
_CHECKED_SWEEPS, _CHECKED_LISTINGS, _CHECKED_RESIDUAL, _GAP = 100, 4, 1e-7, 1e-4


class Evaluation(NamedTuple):
    """A solved support.

    Attributes:
        costs: Atoms by pooled points.
        flows: Those into atoms, in any order, each times the weight of its measure.
    """

    costs: Floats
    cost: float
    potentials: Floats
    flows: Flows
    admm: AdmmState | None = None


def is_median_problem(problem: Problem) -> bool:
    """Tell whether every point that is not left out goes to its nearest atom."""
    return len(problem.sizes) == 1 and problem.constraints.is_uncoupled


class Evaluator:
    """Solves supports of one problem in memory: roughly, or with a check if ``exact``."""

    def __init__(self, problem: Problem, exact: bool) -> None:
        self.problem, self.exact = problem, exact
        self.shares = np.maximum(problem.measure_weights, LEAST_SHARE)
        self.mass = np.concatenate([measure.weights for measure in problem.measures])
        self.bounds = np.cumsum([0, *problem.sizes])
        self.owner = np.repeat(np.arange(len(problem.sizes)), problem.sizes)

    def evaluate(
        self,
        costs: Floats,
        near: Evaluation | None = None,
        potentials: Floats | None = None,
        replaced: Ints | None = None,
        ceiling: float = np.inf,
        rule: Constraints | None = None,
    ) -> Evaluation:
        """Solve a support. An exact solve may stop once the cost is known to exceed ``ceiling``.

        Args:
            costs: Atoms by pooled points.
            near: A solved support of as many atoms, to start from.
            potentials: Potentials to start from.
            replaced: Atoms that have jumped, so that their flows in ``near`` are of no use.
            ceiling: The cost to beat.
            rule: The problem's on these atoms, which is needed if sites have capacities of their own.
        """
        if is_median_problem(self.problem):
            return self._nearest(costs)
        rule = rule or self.problem.constraints
        if near is None or near.admm is None:
            admm = AdmmState(self.problem, len(costs), potentials, rule)
        else:
            becomes = np.arange(len(costs))
            if replaced is not None:
                becomes[replaced] = -1
            admm = near.admm.with_atoms(np.arange(len(costs)), becomes, rule=rule)
            if potentials is not None:
                admm.potentials = potentials.copy()

        def columns(block: Block, rows: slice) -> Floats:
            return costs[:, block.start : block.start + len(block.mass)][:, rows].copy()

        for _ in range(_CHECKED_LISTINGS if self.exact else _MOST_LISTINGS * (3 if near is None else 1)):
            admm.relist(columns)
            admm.sweep(_CHECKED_SWEEPS if self.exact else _SWEEPS)
            estimate, residual_penalty = admm.estimate(), admm.residual_penalty()
            if not self.exact:
                if residual_penalty <= _RESIDUAL * estimate:
                    break
                continue
            bound = self._bound(costs, admm.potentials, rule)
            # Even a measure of no weight must meet the weights, as its forbidden pairs may rule them out.
            unmet = admm.residual_penalty(np.full(len(self.shares), 1 / len(self.shares)))
            if bound >= ceiling or (unmet <= _CHECKED_RESIDUAL * bound and estimate - bound <= _GAP * bound):
                estimate = max(estimate, bound)
                break
        else:
            # Potentials take far too long to rise to the price of a forbidden pair.
            if self.exact or (
                self.problem.cost.unreachable is not None and residual_penalty > _STUCK * estimate
            ):
                return self._exactly(costs, rule)
        arcs = admm.arcs
        used = (arcs.flow > 0) & (arcs.target < len(costs))
        flows = self._shared(Flows(arcs.rows()[used], arcs.target[used].astype(np.int64), arcs.flow[used]))
        return Evaluation(costs, estimate + residual_penalty, admm.potentials, flows, admm)

    def moved(self, old: Evaluation, costs: Floats, rule: Constraints | None = None) -> Evaluation:
        """Solve the same atoms in new places. Each potential first rises with the cost of its flows."""
        point, atom, mass = old.flows
        shape = len(self.shares), len(costs)
        pair, rise = self.owner[point] * len(costs) + atom, costs[atom, point] - old.costs[atom, point]
        total, flow = (np.bincount(pair, each, np.prod(shape)).reshape(shape) for each in (mass * rise, mass))
        if (
            self.problem.constraints.is_loose
        ):  # A load that the rule leaves free has no potential, wherever its atom is.
            total, flow = (each * (old.potentials[:, :-1] != 0) for each in (total, flow))
        with np.errstate(invalid="ignore"):
            change = np.nan_to_num(total / flow - total.sum(axis=0) / flow.sum(axis=0))
        return self.evaluate(costs, old, old.potentials + np.pad(change, ((0, 0), (0, 1))), rule=rule)

    def _bound(self, costs: Floats, potentials: Floats, rule: Constraints) -> float:
        """Return the dual value, which is never above the cost."""
        program = engine.program_for(self.problem.under(rule), costs)
        levelled = program.load_set.levelled(potentials)
        least = two_nearest(costs, levelled, self.bounds).least
        unused = program.outliers[1] * levelled[:, :-1].max(axis=1)
        return dual_value(program, levelled, np.bincount(self.owner, self.mass * least) - unused)

    def _nearest(self, costs: Floats) -> Evaluation:
        atom, nearest, budget = costs.argmin(axis=0), costs.min(axis=0), self.problem.outliers[0]
        moved, (level,) = trim(self.mass, nearest, budget)
        potentials = np.append(np.zeros(len(costs)), -level if budget else -np.finfo(float).max)[None]
        point = np.flatnonzero(moved)
        flows = Flows(point, atom[point], moved[point])
        return Evaluation(costs, float(np.sum(moved * nearest)), potentials, flows)

    def _exactly(self, costs: Floats, rule: Constraints) -> Evaluation:
        ranges = zip(self.bounds, self.bounds[1:], strict=False)
        measures = [Measure(np.arange(low, high), self.mass[low:high]) for low, high in ranges]
        problem = replace(
            self.problem.under(rule).with_measures(measures), cost=Cost(_Lookup(costs), 1.0), keep=None
        )
        atoms = np.arange(len(costs))
        solution = engine.solve(problem, atoms)
        router = Router(problem.cost, atoms, solution.routing, solution.flows)
        flows = block_flows(
            problem.blocks.fold(router, np.concatenate), self.mass, solution.flows, len(costs)
        )
        return Evaluation(costs, solution.cost, solution.potentials, self._shared(flows))

    def _shared(self, flows: Flows) -> Flows:
        point, atom = flows.point.astype(np.int64), flows.target.astype(np.int64)
        return Flows(point, atom, flows.mass * self.shares[self.owner[point]])


@dataclass(frozen=True, eq=False)
class _Lookup:
    """A metric whose points and atoms are positions in an atoms-by-points array."""

    costs: Floats
    compares_points = False

    def pairwise(self, points: Ints, atoms: Ints) -> Floats:
        return self.costs[atoms].take(points, axis=1).T
