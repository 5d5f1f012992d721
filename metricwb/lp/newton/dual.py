"""The dual of the outlier LP with quadratic smoothing (Blondel, Seguy and Rolet, 2018), and its derivatives.

Under potentials ``g`` (m, targets), a point has the reduced costs ``r = cost - g[j]``, and adds its mass
times ``min(r)`` to the dual. Smoothing with the parameter ``epsilon`` replaces that minimum by::

    min over probability vectors p of   p @ r + epsilon / 2 * (p @ p - 1)

The minimiser, the projection of ``-r / epsilon`` onto the simplex, says how the point's mass is split. An
arc's *margin* is ``r - min(r)``. Unlike entropic smoothing, this gives no flow at all to an arc whose margin
is at least ``epsilon``. So the smoothed dual can be evaluated exactly on an ``ActiveSet``
(``active_set.py``). That lists the points whose best target can change within a trust region, which are
*active*, and sums up the mass and cost of the *inactive* others. To *screen* arcs is to make such a list. It
*covers* a region if it is valid in all of it, which its ``clearance`` shows: the least distance of an
unlisted arc from becoming best. The region must hold all potentials within ``epsilon / 2`` of ``g``.

``SmoothedDual`` caches a stack of active sets. The first was screened from all arcs, and each further one
from the one before. An evaluation discards those that no longer cover ``g``, may push a smaller one, and uses
the last. So most evaluations touch few points, and need no pass over the costs. While most points are active,
each block is evaluated where it lies, and nothing is cached.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.base.blocks import Block
from metricwb.base.compiled import kernel
from metricwb.lp.newton.active_set import ActiveSet, covers, dummy_points, joined, screen_again, screen_block
from metricwb.lp.program import Program

# All tuned. A potential's *recent move* is the largest of its last moves, each discounted by its age.
_MOVE_DISCOUNT = 0.6  # The factor for each evaluation of age.
_RADIUS_IN_MOVES = 1.5  # A radius is so many recent moves,
_RADIUS_IN_EPSILONS = 1.2  # plus so many epsilons.
_RISE_IN_MOVES = 4.0  # If costs are not cached, a region is extended upwards by twice so many largest moves
_RISE_IN_EPSILONS = 10.0  # and epsilons,
_RISE_FRACTION = 1 / 40  # unless that would list more than this fraction of all points.
_MOST_LISTED = 200_000  # No active set is cached if more points than this are expected in it.
_LOCAL_ARCS = 20  # Nor if it has more than so many times _MOST_LISTED arcs,
_REMOTE_ARCS = 5  # or so many, if they must come from Dask workers.
_SHORT_LIST = 5000  # A block may always return so many arcs.
_NUMBERS_PER_ARC = 4  # The size of a listed arc, for comparison with the size of the Hessians.
_WORTH_SCREENING = 0.3  # A smaller active set is made if it should have at most this fraction of the points,
_FEWEST_EXPECTED = 500  # counting at least so many.


class DualValue(NamedTuple):
    """Sums over points. The first three have the shape (m,), and the others (m, targets) unless stated.

    Attributes:
        transform_sums: Of mass times ``min(r)``. This is ``T`` of ``lp/certificate.py``.
        smoothing_loss: What smoothing takes off that sum. It is not negative.
        margin_cost: Of flow times margin, for the smoothed flows.
        arrived: The smoothed flow into each target: minus the gradient of the smoothed sum.
        arrived_if_even: The same if each point were split evenly over the arcs that it uses.
        curvature: (m, targets, targets) The derivative of ``arrived`` by ``g``, a graph Laplacian.
        splits: The number of arcs in use beyond one a point. A point's count is shared among its targets.
    """

    transform_sums: Floats
    smoothing_loss: Floats
    margin_cost: Floats
    arrived: Floats
    arrived_if_even: Floats
    curvature: Floats
    splits: Floats


class _Region(NamedTuple):
    """The potentials within ``radii`` of ``centre``. Both have the shape (m, targets)."""

    centre: Floats
    radii: Floats


class _Cached(NamedTuple):
    active: ActiveSet
    region: _Region


class SmoothedDual:
    """The smoothed dual of one program. Results are always those of all arcs, whatever is cached."""

    def __init__(self, program: Program, expected_splits: Floats | None = None) -> None:
        """``expected_splits`` is a guess at the ``splits`` of the first evaluation."""
        self.program = program
        shape = (len(program.sizes), program.targets)
        self._dummies = None
        if program.outliers[1] > 0:
            self._dummies = dummy_points(shape, program.atoms, program.outliers[1])
        self._stack: list[_Cached] = []
        self._splits = np.zeros(shape) if expected_splits is None else expected_splits
        self._last_potentials: Floats | None = None
        self._recent_moves = np.zeros(shape)

    def evaluate(self, potentials: Floats, epsilon: float) -> DualValue:
        """Return the sums over all points, dummy points included."""
        needed = _Region(potentials, np.full(potentials.shape, epsilon / 2))
        self._discard_unless_covering(needed)
        self._record_move(potentials)
        radii = _RADIUS_IN_MOVES * self._recent_moves + _RADIUS_IN_EPSILONS * epsilon
        # The active points for each unit of radius. A split or two remain however small epsilon is.
        density = np.maximum(self._splits - 2, 0.0) * (2 / epsilon)
        expected = np.minimum((density * radii).sum(axis=1), self.program.sizes).sum()
        if self._stack:
            if max(expected, _FEWEST_EXPECTED) < _WORTH_SCREENING * len(self._stack[-1].active.point):
                self._push(_Region(potentials, radii))
            value = _evaluate(self._stack[-1].active, potentials, epsilon)
        elif expected < min(self.program.size / 2, _MOST_LISTED):
            rise = self._upward_extension(density, epsilon)
            most_arcs = _MOST_LISTED * (_LOCAL_ARCS if self.program.blocks.local else _REMOTE_ARCS)
            value = self._by_blocks(_Region(potentials + rise, radii + rise), most_arcs, potentials, epsilon)
        else:
            value = self._by_blocks(needed, 0, potentials, epsilon)
        self._splits = value.splits
        return value

    def active_set(self, potentials: Floats, radii: Floats) -> ActiveSet:
        """Return the active set of this trust region."""
        self._discard_unless_covering(_Region(potentials, radii))
        if not self._stack:
            self._push(_Region(potentials, 2 * radii))
        return screen_again(self._stack[-1].active, potentials, radii)

    def _record_move(self, potentials: Floats) -> None:
        if self._last_potentials is not None:
            move = potentials - self._last_potentials
            # Shifting all potentials of a measure changes no margin, so its median move does not count.
            move -= np.sort(move, axis=1)[:, move.shape[1] // 2, None]
            self._recent_moves = np.maximum(_MOVE_DISCOUNT * self._recent_moves, np.abs(move))
        self._last_potentials = potentials

    def _discard_unless_covering(self, wanted: _Region) -> None:
        for depth, (active, region) in enumerate(self._stack):
            if not covers(active.clearance, wanted.centre - region.centre, wanted.radii - region.radii):
                del self._stack[depth:]
                return

    def _push(self, region: _Region) -> None:
        if self._stack:
            active = screen_again(self._stack[-1].active, region.centre, region.radii)
            self._stack.append(_Cached(active, region))
        else:
            active = self.program.fold(partial(screen_block, region.centre, region.radii), joined)
            self._push_first(active, region)

    def _push_first(self, active: ActiveSet, region: _Region) -> None:
        if self._dummies is not None:
            active = joined([active, self._dummies])
        self._stack = [_Cached(active, region)]

    def _upward_extension(self, density: Floats, epsilon: float) -> Floats:
        """Return (m, targets): half of how much further each potential may rise, if a new pass is costly.

        An atom whose potential must rise far has few points near it, so this lists few more points.
        """
        rise = np.zeros(density.shape)
        if not self.program.caches_costs:
            atoms = self.program.atoms
            rise[:, :atoms] = _RISE_IN_MOVES * self._recent_moves.max() + _RISE_IN_EPSILONS * epsilon
            most_points = min(_RISE_FRACTION * self.program.size, _MOST_LISTED)
            rise *= min(1, most_points / max((density * rise).sum(), 1))
        return rise

    def _by_blocks(self, region: _Region, most_arcs: int, potentials: Floats, epsilon: float) -> DualValue:
        """Evaluate by a pass over all costs. Cache the active set unless it, or any block's, is long."""
        program = self.program
        arcs_per_point = most_arcs / program.size
        if not program.caches_costs:
            arcs_per_point = min(arcs_per_point, 1.0)
        found: ActiveSet | DualValue = program.fold(
            partial(_list_or_value, region, arcs_per_point, potentials, epsilon),
            partial(_combined, most_arcs, potentials, epsilon),
        )
        if isinstance(found, ActiveSet):
            if most_arcs > 0:
                self._push_first(found, region)
                return _evaluate(self._stack[0].active, potentials, epsilon)
            found = _evaluate(found, potentials, epsilon)
        if self._dummies is None:
            return found
        return _added([found, _evaluate(self._dummies, potentials, epsilon)])


def _list_or_value(
    region: _Region, arcs_per_point: float, potentials: Floats, epsilon: float, costs: Floats, block: Block
) -> ActiveSet | DualValue:
    """Return a block's active set if it is short, or smaller than its value would be, and else the value."""
    active = screen_block(region.centre, region.radii, costs, block)
    size_of_value = potentials.size * potentials.shape[1] / _NUMBERS_PER_ARC
    if len(active.cost) <= max(arcs_per_point * len(block.mass), _SHORT_LIST, size_of_value):
        return active
    return _evaluate(active, potentials, epsilon)


def _combined(
    most_arcs: int, potentials: Floats, epsilon: float, parts: Sequence[ActiveSet | DualValue]
) -> ActiveSet | DualValue:
    lists = [part for part in parts if isinstance(part, ActiveSet)]
    values = [part for part in parts if isinstance(part, DualValue)]
    if not values and sum(len(part.cost) for part in lists) <= most_arcs:
        return joined(lists)
    if lists:
        values.append(_evaluate(joined(lists), potentials, epsilon))
    return _added(values)


def _added(values: Sequence[DualValue]) -> DualValue:
    return DualValue(*(sum(field[1:], start=field[0]) for field in zip(*values, strict=True)))


@kernel
def _evaluate(active: ActiveSet, g: Floats, epsilon: float) -> DualValue:
    measures, targets = g.shape
    first, target, cost = active.arcs
    transform_sums = active.inactive_cost.copy()
    for j in range(measures):
        for s in range(targets):
            transform_sums[j] -= active.inactive_mass[j, s] * g[j, s]
    loss, margin_cost = np.zeros(measures), np.zeros(measures)
    arrived, if_even = active.inactive_mass.copy(), active.inactive_mass.copy()
    splits = np.zeros((measures, targets))
    curvature = np.zeros((measures, targets, targets))
    margins = np.empty(targets)  # Of the arcs of one point that may be in use,
    used = np.empty(targets, np.uint32)  # and their targets.
    for i in range(len(active.owner)):
        j = active.owner[i]
        mass = active.mass[i]
        begin, end = np.int64(first[i]), np.int64(first[i + 1])
        if end == begin + 2:  # Most points have two arcs, and those have a closed form without branches.
            s, t = target[begin], target[begin + 1]
            at_s, at_t = cost[begin] - g[j, s], cost[begin + 1] - g[j, t]
            p = min(max(0.5 + (at_t - at_s) * (0.5 / epsilon), 0.0), 1.0)
            lesser = min(p, 1 - p)
            half_if_split = 0.5 * (lesser > 0)
            transform_sums[j] += mass * min(at_s, at_t)
            margin_cost[j] += mass * lesser * abs(at_t - at_s)
            loss[j] += mass * lesser * lesser * epsilon
            arrived[j, s] += mass * p
            arrived[j, t] += mass * (1 - p)
            if_even[j, s] += mass * p + mass * half_if_split * (1 - 2 * p)
            if_even[j, t] += mass * (1 - p) - mass * half_if_split * (1 - 2 * p)
            splits[j, s] += half_if_split
            splits[j, t] += half_if_split
            curvature[j, s, t] -= mass * half_if_split * (1 / epsilon)
            continue
        least = np.inf
        for e in range(begin, end):
            least = min(least, cost[e] - g[j, target[e]])
        transform_sums[j] += mass * least
        # Michelot's projection: p = (threshold - margin) / epsilon. Drop arcs with p <= 0 until none is left.
        count = 0
        total = 0.0
        for e in range(begin, end):
            margin = cost[e] - g[j, target[e]] - least
            margins[count], used[count] = margin, target[e]
            total += margin if margin < epsilon else 0.0
            count += margin < epsilon
        threshold = (epsilon + total) / count
        while count > 2:
            remaining = 0
            total = 0.0
            for a in range(count):
                if margins[a] < threshold:
                    margins[remaining], used[remaining] = margins[a], used[a]
                    total += margins[a]
                    remaining += 1
            if remaining == count:
                break
            count = remaining
            threshold = (epsilon + total) / count
        even_flow = mass / count
        edge_weight = mass / (count * epsilon)
        split_share = 1 - 1 / count
        for a in range(count):
            s = used[a]
            p = (threshold - margins[a]) * (1 / epsilon)
            arrived[j, s] += mass * p
            if_even[j, s] += even_flow
            splits[j, s] += split_share
            margin_cost[j] += mass * p * margins[a]
            loss[j] += mass * p * (epsilon / 2 * (1 - p) - margins[a])
            for b in range(a + 1, count):
                curvature[j, s, used[b]] -= edge_weight
    for j in range(measures):  # Arcs are in order of target, so only the upper triangle has been filled.
        for row in range(targets):
            for column in range(row + 1, targets):
                entry = curvature[j, row, column]
                curvature[j, column, row] = entry
                curvature[j, row, row] -= entry
                curvature[j, column, column] -= entry
    return DualValue(transform_sums, loss, margin_cost, arrived, if_even, curvature, splits)
