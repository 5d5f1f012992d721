"""The barycenter of two measures without a limit on k: one transport problem (Agueh and Carlier, 2011).

An atom joins a point x of the first measure to a point y of the second. With the measures' weights ``lam``,
the best atom for that pair has the cost::

    C[x, y] = min over the permitted atoms s of  lam[0] * cost(s, x) + lam[1] * cost(s, y)

So the optimum is the partial transport under C that moves ``1 - z1 + z2``, where each measure also has its
dummy point, of the mass z2 and the cost 0 to every atom. Each arc of the plan gives one atom. The optimum is
a lower bound for any k.

- On sites, or on the input points, C is the (min, +) product of the two tables of costs.
- For free atoms the triangle inequality gives ``C[x, y] >= kappa * d(x, y)**power``, where ``kappa`` is the
  least ``lam[0] * t**power + lam[1] * (1 - t)**power``. The point at the share t of a geodesic from x to y
  attains that. Where there are no geodesics, the atoms cost more than the bound.

The duals of the transport, over ``lam``, are the points' duals ``u`` of the outlier LP. Their c-transform
``g[j, s] = min_i (cost(s, i) - u[i])`` gives potentials that prove the weights, so no LP need be solved.

Arrays: a measure's points are numbered from 0, and its dummy point, if there is one, comes last.
"""

import math
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, joined, positions
from metricwb.base.compiled import kernel
from metricwb.engine.weights import program_for, solve
from metricwb.geometry.base import Geometry
from metricwb.geometry.displacement import can_displace, displaced
from metricwb.lp.certificate import Plan, c_transform_sums, certified, is_feasible
from metricwb.lp.solution import Flows, Solution
from metricwb.lp.tolerances import GAP_ALLOWED, LEAST_FLOW
from metricwb.lp.transport import TransportPlan, optimal_plan
from metricwb.problem import Problem

# Tuned: the most entries of one table of costs, and the most additions of the (min, +) product.
_MOST_PAIRS, _MOST_ADDITIONS = 25_000_000, 2e10
_TILE = 16  # Tuned: the rows of the product that stay in the processor's cache.
# A limit of correctness: the plan of a lighter measure would be lost in the rounding of C.
_LEAST_WEIGHT = 1e-6


class Optimum(NamedTuple):
    """The solution of the transport problem.

    Attributes:
        cost: Its cost, which no support undercuts.
        support: The distinct atoms of its arcs.
        atom: (arcs,) The atom of each arc of the plan.
    """

    cost: float
    support: Points
    atom: Ints
    plan: TransportPlan


def unlimited_optimum(problem: Problem) -> Optimum | None:
    """Return the optimum, or None if the problem is not of the kind above, or is too large."""
    is_plain = problem.keep is None and not problem.constraints.options
    if len(problem.sizes) != 2 or not is_plain or problem.measure_weights.min() < _LEAST_WEIGHT:
        return None
    if not problem.blocks.local or math.prod(problem.sizes) > _MOST_PAIRS:
        return None
    return _with_free_atoms(problem) if problem.cost.has_centre else _on_sites(problem)


def solution_on(problem: Problem, optimum: Optimum) -> Solution:
    """Return the exact weights of the optimum's support: from its plan, if its duals prove that."""
    program, transport = program_for(problem, optimum.support), optimum.plan
    potentials = np.zeros((2, program.targets))
    arrived = np.zeros((2, program.targets))
    measure_costs = np.zeros(2)
    parts = []
    sides = (transport.row, transport.row_duals), (transport.column, transport.column_duals)
    for j, (ends, duals) in enumerate(sides):
        measure = problem.measures[j]
        costs = _with_dummy_column(problem, problem.cost(optimum.support, measure.points))
        measure_costs[j] = transport.flow @ costs[optimum.atom, ends]
        potentials[j] = c_transform(costs, duals / problem.measure_weights[j])[: program.targets]
        point, target, mass = _flows_of(optimum, ends, measure.weights, program.targets)
        arrived[j] = np.bincount(target, mass, program.targets)
        is_real = point < len(measure)
        parts.append((point[is_real] + program.bounds[j], target[is_real], mass[is_real]))
    flows = Flows(*map(np.concatenate, zip(*parts, strict=True)))
    potentials = program.load_set.levelled(potentials)
    plan = Plan(arrived, measure_costs, flows, potentials)
    has_all_points = len(np.unique(flows.point)) == np.count_nonzero(program.mass)
    if has_all_points and is_feasible(program, plan):
        solution = certified(program, plan, potentials, c_transform_sums(program, potentials))
        if solution.gap <= GAP_ALLOWED:
            return solution
    return solve(problem, optimum.support)


def c_transform(costs: Floats, point_duals: Floats) -> Floats:
    """Return (atoms + 1,): ``g`` for one measure, the outlier target last. ``costs`` is overwritten."""
    costs -= point_duals
    return np.append(costs.min(axis=1), -point_duals.max())


def _flows_of(optimum: Optimum, ends: Ints, mass: Floats, targets: int) -> Flows:
    """Return one measure's flows, given its end of each arc. The rest of its mass is left out."""
    point, target, flow = ends, optimum.atom, optimum.plan.flow
    if targets > len(optimum.support):
        left = mass - np.bincount(ends, flow, len(mass))[: len(mass)]
        outliers = np.flatnonzero(left > LEAST_FLOW)
        point = np.append(point, outliers)
        target = np.append(target, np.full(len(outliers), targets - 1))
        flow = np.append(flow, left[outliers])
    pairs, pair = np.unique(point * targets + target, return_inverse=True)
    return Flows(pairs // targets, pairs % targets, np.bincount(pair, flow).astype(np.float64))


def _on_sites(problem: Problem) -> Optimum | None:
    sites = problem.permitted_atoms()
    if (
        len(sites) * max(problem.sizes) > _MOST_PAIRS
        or len(sites) * math.prod(problem.sizes) > _MOST_ADDITIONS
    ):
        return None
    first, second = (
        weight * _with_dummy_column(problem, problem.cost(sites, measure.points))
        for weight, measure in zip(problem.measure_weights, problem.measures, strict=True)
    )
    costs = _min_plus(first, second)
    plan = _transport(problem, costs)
    forbidden = problem.cost.unreachable
    if (
        forbidden is not None
        and costs[plan.row, plan.column].max() >= problem.measure_weights.min() * forbidden
    ):
        return None
    site = (first[:, plan.row] + second[:, plan.column]).argmin(axis=0)
    used, atom = np.unique(site, return_inverse=True)
    return Optimum(plan.cost, sites[used], atom, plan)


def _with_free_atoms(problem: Problem) -> Optimum | None:
    cost, lam, power = problem.cost, problem.measure_weights, problem.power
    if not (cost.declared_metric or can_displace(cost.geometry)) or not cost.is_metric:
        return None
    if cost.unreachable is not None:
        return None
    share = _best_share(problem)
    kappa = lam[0] * share**power + lam[1] * (1 - share) ** power
    first, second = (measure.points for measure in problem.measures)
    costs = kappa * cost(first, second)
    plan = _transport(problem, np.pad(costs, (0, 1)) if problem.outliers[1] > 0 else costs)

    # An arc from a dummy point has its atom on its other end. One between the dummies may use any atom.
    points = joined([first, second])
    is_first_real, is_second_real = plan.row < len(first), plan.column < len(second)
    begin = np.where(is_first_real, plan.row, len(first) + plan.column)
    end = np.where(is_second_real, len(first) + plan.column, plan.row)
    is_real = is_first_real | is_second_real
    if not is_real.any():
        return None
    atoms = _between(cost.geometry, points[begin[is_real]], points[end[is_real]], share, lam)
    atom = np.zeros(len(begin), np.int64)
    used, atom[is_real] = np.unique(positions(atoms, atoms), return_inverse=True)
    return Optimum(plan.cost, atoms[used], atom, plan)


def _best_share(problem: Problem) -> float:
    """Return t. At power 1 the atoms lie on the heavier measure, and in a tie on the smaller one."""
    first, second = problem.measure_weights
    if problem.power == 1:
        return float((second, problem.sizes[0]) > (first, problem.sizes[1]))
    odds = (min(first, second) / max(first, second)) ** (1 / (problem.power - 1))
    return float(odds / (1 + odds) if second < first else 1 / (1 + odds))


def _between(geometry: Geometry, first: Points, second: Points, share: float, lam: Floats) -> Points:
    """Return the best atom for each pair of points."""
    if geometry.fills_space:
        return displaced(geometry, first.astype(np.float64), second.astype(np.float64), share)
    if share in (0, 1):
        return second if share else first
    if geometry.has_isometry:
        return displaced(geometry, first, second, share)
    pairs = list(zip(first[:, None], second[:, None], strict=True))
    if can_displace(geometry) and geometry.norm is None:
        return joined([displaced(geometry, x, y, share) for x, y in pairs])
    return joined([geometry.centre(joined([x, y]), lam) for x, y in pairs])


def _transport(problem: Problem, costs: Floats) -> TransportPlan:
    spare = problem.outliers[1]
    p, q = (np.append(each.weights, spare) if spare > 0 else each.weights for each in problem.measures)
    return optimal_plan(costs, p, q, problem.constraints.total)


def _with_dummy_column(problem: Problem, costs: Floats) -> Floats:
    """Add the dummy point, if there is one, to (atoms, points) costs."""
    return np.pad(costs, ((0, 0), (0, 1))) if problem.outliers[1] > 0 else costs


@kernel
def _min_plus(first: Floats, second: Floats) -> Floats:
    """Return ``C[x, y] = min_s (first[s, x] + second[s, y])``. Sites s and t are taken two at a time."""
    sites, rows = first.shape
    product = np.full((rows, second.shape[1]), np.inf)
    for low in range(0, rows, _TILE):
        for s in range(0, sites, 2):
            t = min(s + 1, sites - 1)
            from_s, from_t = second[s], second[t]
            for x in range(low, min(low + _TILE, rows)):
                row, to_s, to_t = product[x], first[s, x], first[t, x]
                for y in range(len(row)):
                    by_s, by_t = to_s + from_s[y], to_t + from_t[y]
                    least = by_s if by_s < row[y] else row[y]
                    row[y] = by_t if by_t < least else least
    return product
