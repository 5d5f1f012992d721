"""The whole outlier LP by an interior-point method with arc generation: arcs are priced after every step.

The iterate (``ArcPath``) has a flow ``x > 0`` and a reduced cost ``z > 0`` on each listed arc, and ``x * z``
is about ``mu`` everywhere. The points are those of ``program.pooled``: all that have mass, and the dummy
points, which always have an arc to every atom. A *node* is one target of one measure. With the point duals
``u`` and the potentials ``g``, an unlisted arc of reduced cost ``r = cost - u - g`` would carry a flow of
about ``mu / r``. It qualifies if that is comparable to the largest flow of its point, or to the total of its
node, or if ``r < 0``. A pass adds only the best such arc of each point, and of each node within each block.
Arcs whose flow is negligible at both ends are dropped again.

Each node also has two artificial variables, which absorb a shortfall or an excess at a *penalty* for each
unit, and so bound its potential on both sides. A bound that the potential approaches is moved away.

The ``Start`` holds the first potentials, an estimate of their ``error``, and whether they are a caller's
guess (``is_warm``). ``CostScales`` holds each atom's median cost (``medians``), and the typical difference
between a point's two least costs (``margin``). Only the speed depends on either.

``lp/interior/driver.py`` runs the loop, and rounds the iterate to a plan that is proven on all arcs.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.blocks import Block
from metricwb.base.compiled import kernel
from metricwb.lp.arcs import Arcs
from metricwb.lp.certificate import Plan, c_transform_sums, certified
from metricwb.lp.interior.driver import GAP_TO_ROUND, solve_on_arcs
from metricwb.lp.interior.path import ArcPath, RestrictedLp
from metricwb.lp.pooled import PairCosts
from metricwb.lp.program import Program
from metricwb.lp.solution import Flows, Solution
from metricwb.lp.start import CostScales, Start

# All tuned.
_COST_CAP = 1e4  # The cap on costs in a first attempt, in median costs of the median atom.
_FIRST_ARCS = 3  # Of each point. Each node gets one fewer.
_PENALTY = 2.0  # The first penalty, in units of the largest scale of cost that the node has.
_WARM_RANGE = 0.02  # After a warm start, the scales of long distances count with this factor.
_NEAR_BOUND = 0.1  # A bound that is nearer to its potential than this fraction of the interval
_BOUND_MOVE = 5.0  # moves away by so many intervals.
_ADDING_RATIO = 3.0  # An arc is added if its flow would be within this factor of its point's or node's.
_ENOUGH_ARCS = 6  # A point with so many arcs asks only for those of negative reduced cost.
_WORTH_ADDING = 0.01  # Fewer new arcs than this fraction wait, unless one has a negative reduced cost.
_DROPPING_RATIO = 100.0  # An arc may be dropped if its flow is this factor below its point's and its node's.
_LONG_LIST = 4.0  # No arc is dropped from a list with fewer arcs for each point and node,
_LAST_DROP = 1e-3  # nor below this relative gap,
_WORTH_DROPPING = 0.2  # nor unless this fraction of the list can go.
_TILE = 256  # The points whose running minima stay in the first-level cache.


def solve_by_arc_generation(program: Program, start: Start, scales: CostScales) -> Solution | None:
    """Return the proven optimum, or None if rounding errors stop the method. The points are in memory.

    The potentials of a very far atom would swamp the digits of the others. So costs are first capped. That
    only lowers them, so an optimal plan that uses no capped arc is optimal without the cap.
    """
    cap = _COST_CAP * max(float(np.median(scales.medians)), scales.margin)
    if max(scales.medians.max(), np.ptp(start.potentials)) > cap:
        capped = replace(program, cost=partial(_capped_costs, program.cost, cap))
        near = start._replace(potentials=program.load_set.levelled(np.clip(start.potentials, -cap, cap)))
        low_scales = CostScales(scales.margin, np.minimum(scales.medians, cap))
        solution = solve_on_arcs(capped, _PricedArcs(capped, near, low_scales, cap))
        if solution is not None:
            return solution
    return solve_on_arcs(program, _PricedArcs(program, start, scales, np.inf))


def _capped_costs(
    cost: PairCosts, cap: float, atoms: Points, points: Points, out: Floats | None = None
) -> Floats:
    return np.minimum(cost(atoms, points, out), cap, out=out)


class _Query(NamedTuple):
    """What a pricing pass seeks: unlisted arcs whose reduced cost is below the limit of their point or node.

    Attributes:
        pooled_number: (n,) For each point of the program, its number in the pooled view, or -1.
        point_duals, point_limit: (pooled points,)
        potentials, node_limit: (m, targets)
    """

    listed: Arcs
    pooled_number: Ints
    point_duals: Floats
    potentials: Floats
    point_limit: Floats
    node_limit: Floats


class _Found(NamedTuple):
    """What it finds: the best such arc of each point, and of each node within each block.

    Attributes:
        least: (n,) For each point of the program, the least ``cost - g`` over all targets.
        point, target, cost: (arcs found,) The points have their pooled numbers.
    """

    least: Floats
    point: Ints
    target: Ints
    cost: Floats


class _PricedArcs:
    """The ``ArcSource`` that prices all arcs.

    ``_arcs`` has the true costs. The iterate's LP has the same arcs, with costs that are reduced by the first
    potentials and point duals, so the iterate holds only the changes of those. ``path.parts`` divides ``x``
    or ``z`` into the arcs and the artificial variables, and ``path.dual_residual`` is ``cost - u - g - z`` on
    the arcs.

    ``unlisted_error`` is what the dual value loses on arcs of negative ``r``. The driver slows down while
    that is large. :meth:`certify` returns None if a capped arc has flow. :meth:`update` never gives up, and
    so always returns True.
    """

    def __init__(self, program: Program, start: Start, scales: CostScales, cap: float) -> None:
        pooled = self._pooled = program.pooled
        self._program = program
        self._cap = cap
        self._least_cost = GAP_TO_ROUND * scales.margin  # An optimum of 0 has no relative gap.
        self._first_potentials = start.potentials
        self._pooled_number = np.full(program.size, -1)
        self._pooled_number[pooled.source[~pooled.is_dummy]] = np.flatnonzero(~pooled.is_dummy)
        self.unlisted_error = 0.0

        dummy_targets = np.tile(np.arange(program.atoms), np.count_nonzero(pooled.is_dummy))
        self._arcs = Arcs.from_counts(
            np.where(pooled.is_dummy, program.atoms, 0), dummy_targets, np.zeros(len(dummy_targets))
        )
        self._is_permanent = np.ones(len(dummy_targets), bool)  # (arcs,) Those that are never dropped.
        self._has_dropped = False
        self._first_point_duals = np.zeros(len(pooled))
        no_limit = np.full(len(pooled), np.inf)
        for rank in range(_FIRST_ARCS):  # A node can compare its arcs only once the point duals are known.
            node_limit = np.full(start.potentials.shape, np.inf if rank > 0 else -np.inf)
            self._first_point_duals, new = self._price(
                self._first_point_duals, start.potentials, no_limit, node_limit
            )
            self._add(new)

        loads = program.load_set.barrier(start.potentials)
        self._demand = program.marginal_residual(np.zeros(start.potentials.shape), loads.base)
        lp = self._restricted_lp()
        np.maximum(lp.arcs.cost, 0.0, out=lp.arcs.cost)  # Any below 0 are rounding errors.
        penalties = _first_penalties(lp, start, scales)
        self.path = ArcPath(lp, loads, penalties, np.zeros(penalties.shape), start.error, program.threads)

    def cost_estimate(self) -> float:
        costs = self._measure_costs(self.path.parts(self.path.x).arcs)
        return max(float(self._program.measure_weights @ costs), self._least_cost)

    def certify(self, flows: Floats, potentials: Floats) -> Solution | None:
        program, arcs, lp = self._program, self._arcs, self.path.lp
        if arcs.cost[flows > 0].max() >= self._cap:
            return None
        potentials = program.load_set.levelled(self._first_potentials + potentials)
        source = self._pooled.source[lp.point]
        used = (flows > 0) & (source >= 0)
        listed = Flows(source[used], arcs.target[used].astype(np.int64), flows[used])
        plan = Plan(lp.inflow(flows), self._measure_costs(flows), listed, potentials)
        return certified(program, plan, potentials, c_transform_sums(program, potentials))

    def update(self, gap: float) -> bool:
        """Move the bounds of the potentials, price all arcs, and change the list if that is worth while."""
        path, lp, pooled = self.path, self.path.lp, self._pooled
        x, z = path.parts(path.x), path.parts(path.z)
        distances = z.artificial  # From each potential to its two bounds.
        interval = distances.sum(axis=0)
        distances += np.where(distances < _NEAR_BOUND * interval, _BOUND_MOVE * interval, 0.0)

        # For each point, the least z. For each node, the z of an arc that carried all its flow.
        mu = path.mean_product()
        flows, reduced_costs, residual = x.arcs, z.arcs, path.dual_residual
        point_z = _least_by(lp.point, reduced_costs, len(pooled))
        node_z = mu / (lp.inflow(flows) + x.artificial[0])
        u_plus_z = lp.arcs.cost - path.potentials.ravel()[lp.node] - residual
        point_duals = self._first_point_duals + (_least_by(lp.point, u_plus_z, len(pooled)) - point_z)
        potentials = self._first_potentials + path.potentials

        point_limit = np.where(lp.arcs.counts() < _ENOUGH_ARCS, _ADDING_RATIO * point_z, 0.0)
        least, new = self._price(point_duals, potentials, point_limit, _ADDING_RATIO * node_z)
        weighted_mass = lp.measure_weights[pooled.owner] * pooled.mass
        self.unlisted_error = float(np.sum(weighted_mass * np.maximum(point_duals - least, 0.0)))
        new_point = new.point()
        new_reduced = new.cost - potentials[pooled.owner[new_point], new.target] - point_duals[new_point]

        stays = self._arcs_that_stay(reduced_costs, point_z, node_z) if gap > _LAST_DROP else None
        if stays is not None:
            self._arcs = self._arcs.where(stays)
            self._is_permanent = self._is_permanent[stays]
            self._has_dropped = True
            flows, reduced_costs, residual = flows[stays], reduced_costs[stays], residual[stays]
        elif len(new_point) <= _WORTH_ADDING * len(flows) and not (new_reduced < 0).any():
            return True
        # An arc that may have been dropped wrongly stays for good, or it could come and go for ever.
        places = self._add(new, is_permanent=(new_reduced < 0) & self._has_dropped)
        new_z = np.maximum(np.abs(new_reduced), point_z[new_point])
        path.replace_arcs(
            self._restricted_lp(),
            np.insert(flows, places, mu / new_z),
            np.insert(reduced_costs, places, new_z),
            np.insert(residual, places, new_reduced - new_z),
        )
        return True

    def _arcs_that_stay(self, z: Floats, point_z: Floats, node_z: Floats) -> NDArray[np.bool_] | None:
        """Return a mask of the arcs, or None if none is to be dropped."""
        lp = self.path.lp
        if len(z) <= _LONG_LIST * (point_z.size + node_z.size):
            return None
        matters = z < _DROPPING_RATIO * np.maximum(point_z[lp.point], node_z.ravel()[lp.node])
        # Each node also keeps the best of its other arcs, which bounds its potential from above.
        best_other = _least_by(lp.node, np.where(matters, np.inf, z), node_z.size)
        stays = matters | self._is_permanent | (z <= best_other[lp.node])
        return stays if np.count_nonzero(stays) < (1 - _WORTH_DROPPING) * len(z) else None

    def _add(self, new: Arcs, is_permanent: NDArray[np.bool_] | bool = False) -> Ints:
        """Merge unlisted arcs into the list. Return the old arc before which each one goes."""
        old = self._arcs
        places = np.searchsorted(old.pair_keys(), new.pair_keys())
        self._arcs = Arcs(
            old.first + new.first,
            np.insert(old.target, places, new.target),
            np.insert(old.cost, places, new.cost),
        )
        self._is_permanent = np.insert(self._is_permanent, places, is_permanent)
        return places

    def _restricted_lp(self) -> RestrictedLp:
        program, pooled, arcs = self._program, self._pooled, self._arcs
        lp = RestrictedLp(
            arcs._replace(cost=arcs.cost.copy()),
            pooled.mass,
            pooled.bounds,
            self._demand,
            program.measure_weights,
            has_dummies=program.outliers[1] > 0,
        )
        lp.arcs.cost[:] -= self._first_potentials.ravel()[lp.node]
        lp.arcs.cost[:] -= self._first_point_duals[lp.point]
        return lp

    def _measure_costs(self, flows: Floats) -> Floats:
        return np.add.reduceat(flows * self._arcs.cost, self.path.lp.arc_bounds[:-1])

    def _price(
        self, point_duals: Floats, potentials: Floats, point_limit: Floats, node_limit: Floats
    ) -> tuple[Floats, Arcs]:
        """Pass over all costs. Return each pooled point's least ``cost - g``, and the arcs found."""
        pooled = self._pooled
        query = _Query(self._arcs, self._pooled_number, point_duals, potentials, point_limit, node_limit)
        found = self._program.fold(partial(_price_block, query), _concatenated)
        of_dummies = -potentials[:, : self._program.atoms].max(axis=1)
        least = np.where(pooled.is_dummy, of_dummies[pooled.owner], found.least[pooled.source])
        return least, Arcs.from_pairs(found.point, found.target, found.cost, len(pooled))


def _first_penalties(lp: RestrictedLp, start: Start, scales: CostScales) -> Floats:
    """Return (m, targets): the penalties, which exceed how far each potential is likely to move."""
    targets = lp.demand.shape[1]
    medians = np.append(scales.medians, np.median(scales.medians))[:targets]  # The outlier target is last.
    spread = np.ptp(start.potentials, axis=1, keepdims=True)
    best_arc = _least_by(lp.node, lp.arcs.cost, lp.demand.size).reshape(lp.demand.shape)
    best_arc[best_arc == np.inf] = 0.0
    long_range = np.maximum(medians, spread) * (_WARM_RANGE if start.is_warm else 1.0)
    largest: Floats = np.maximum(long_range, np.maximum(10 * start.error, 2 * best_arc))
    return _PENALTY * largest


@kernel
def _least_by(group: Ints, values: Floats, groups: int) -> Floats:
    """Return (groups,): the least value of each group, or inf if it has none."""
    least = np.full(groups, np.inf)
    for e in range(len(group)):
        own = np.uint64(group[e])
        least[own] = min(least[own], values[e])
    return least


def _price_block(query: _Query, costs: Floats, block: Block) -> _Found:
    numbers = query.pooled_number[block.start : block.start + len(block.mass)]
    least, point, target = _best_unlisted(query, costs, numbers, block.owners, block.bounds)
    is_atom = target < len(costs)
    cost = np.zeros(len(point))
    cost[is_atom] = costs[target[is_atom], point[is_atom]]
    return _Found(least, numbers[point], target, cost)


def _concatenated(parts: Sequence[_Found]) -> _Found:
    return _Found(*(np.concatenate(field) for field in zip(*parts, strict=True)))


@kernel
def _best_unlisted(
    query: _Query, costs: Floats, numbers: Ints, owners: Ints, bounds: Ints
) -> tuple[Floats, Ints, Ints]:
    """Price a block, whose points ``bounds[r]:bounds[r + 1]`` belong to the measure ``owners[r]``.

    Return ``least``, and the points (within the block) and targets of the arcs found. The costs lie by atom,
    so a tile of points is read one target at a time. The loops over a tile have no branches, to use vectors.
    """
    atoms, count = costs.shape
    targets = query.potentials.shape[1]
    first, listed_target, _ = query.listed
    least = np.full(count, np.inf)
    found_point = np.empty(count + len(owners) * targets, np.int64)
    found_target = np.empty(len(found_point), np.int64)
    found = 0
    zeros = np.zeros(_TILE)  # The costs of the outlier target.
    is_listed = np.zeros((targets, _TILE), np.uint8)
    u, reduced = np.empty(_TILE), np.empty(_TILE)
    point_best, point_choice = np.empty(_TILE), np.empty(_TILE, np.int64)
    node_best, node_choice = np.empty(targets), np.empty(targets, np.int64)
    for r in range(len(owners)):
        j = owners[r]
        for s in range(targets):
            node_best[s], node_choice[s] = query.node_limit[j, s], -1
        for low in range(bounds[r], bounds[r + 1], _TILE):
            size = min(_TILE, bounds[r + 1] - low)
            tile_least = least[low : low + size]
            for i in range(size):
                number = numbers[low + i]
                point_choice[i] = -1
                if number < 0:  # A point without mass gets infinite reduced costs, and so no arcs.
                    u[i], point_best[i] = -np.inf, 0.0
                    continue
                u[i], point_best[i] = query.point_duals[number], query.point_limit[number]
                for e in range(first[number], first[number + 1]):
                    is_listed[listed_target[e], i] = 1
            for s in range(targets):
                tile_costs = costs[s, low : low + size] if s < atoms else zeros[:size]
                potential = query.potentials[j, s]
                listed = is_listed[s]
                limit = node_best[s]
                below_a_limit = 0
                for i in range(size):
                    value, so_far = tile_costs[i] - potential, tile_least[i]
                    tile_least[i] = value if value < so_far else so_far
                    higher_limit = point_best[i] if point_best[i] > limit else limit
                    below_a_limit += (value - u[i] < higher_limit) & (listed[i] == 0)
                if below_a_limit == 0:  # As for most targets, after the first steps.
                    continue
                below_node_limit = 0
                for i in range(size):
                    value = np.inf if listed[i] else tile_costs[i] - potential - u[i]
                    so_far = point_best[i]
                    # The mask has all bits set if this is the new best, and none otherwise.
                    point_choice[i] += (s - point_choice[i]) & -np.int64(value < so_far)
                    point_best[i] = value if value < so_far else so_far
                    reduced[i] = value
                    below_node_limit += value < limit
                if below_node_limit > 0:
                    for i in range(size):
                        if reduced[i] < limit:
                            limit = reduced[i]
                            node_choice[s] = low + i
                    node_best[s] = limit
            for i in range(size):
                number = numbers[low + i]
                if number >= 0:
                    for e in range(first[number], first[number + 1]):
                        is_listed[listed_target[e], i] = 0
                if point_choice[i] >= 0:
                    found_point[found], found_target[found] = low + i, point_choice[i]
                    found += 1
        for s in range(targets):
            if node_choice[s] >= 0:
                found_point[found], found_target[found] = node_choice[s], s
                found += 1
    return least, found_point[:found].copy(), found_target[:found].copy()
