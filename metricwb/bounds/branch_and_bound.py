"""Spatial branch and bound: an upper bound on the profit of an atom anywhere, under a p-norm.

Point i lies at ``x[i]``, and costs ``c_i(y) = factor[i] * |y - x[i]|**q`` at the place y, where ``q >= 1``
and ``factor`` is its measure's weight (0 for a dummy point). Given point duals ``u``, of the shape (n,), the
*profit* of y is the most that one atom there can collect of ``gain[i] * flow[i]``, with the *gains*
``u[i] - c_i(y)``. The Lagrangian bound needs the highest profit. For given gains, ``lagrangian.descend``
bounds the profit from above, by improving m potentials; each update of those is a *sweep*, and ``refine``
makes many. Any potentials give a valid bound.

Clipping y to the bounding box of the points shortens every distance, so a best place y* lies in that box. It
is bisected into axis-parallel *boxes*. Each gets gains of its own, by one or both of two arguments, such that
their profit is at least that of y* if the box contains y*.

- **By distance.** ``c_i(y*)`` is at least the cost at the point of the box nearest to ``x[i]``. The error is
  of first order in the box's size, which suits large boxes.
- **By tangents**, for p = 1 and p = 2. y* minimises the convex cost of its own flows, so subgradients of the
  ``c_i`` at y*, weighted by the flows, sum to 0. The total cost is therefore the same if each ``c_i(y*)`` is
  replaced by its tangent at y*, evaluated at the box's centre z. Each such value is bounded from below over
  all y* in the box. For squared Euclidean costs it is ``factor[i] * (|z - x[i]|**2 - |z - y*|**2)``, so the
  error is of second order.

The boxes with the highest bounds are bisected along their longest side. A box is dropped if its bound is at
most a *threshold*, slightly above the best profit that a local search has found.

Invariant: the highest profit is at most the greater of the threshold and the highest bound of an open box. So
the search may stop at any time. Costs, duals and profits are divided by ``BoundProblem.unit``, and *work* is
counted in nanoseconds by a model.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import in_threads
from metricwb.base.compiled import kernel, subroutine
from metricwb.bounds.bound_problem import BoundProblem, Progress, no_progress
from metricwb.bounds.lagrangian import (
    ROUNDING,
    TOLERANCE,
    SiteSubproblem,
    descend,
    refine,
    refining_work,
    sweep_work,
)
from metricwb.geometry.norms import raised
from metricwb.lp.pooled import PooledPoints

#: Moves a place (1, d) and its potentials (1, m) towards a local maximum, in place, and returns its profit.
LocalSearch: TypeAlias = Callable[[Floats, Floats], float]

_ROUND_UP = 1 + 100 * ROUNDING  # Needed for correctness: it covers the rounding of a sum over coordinates.

# All tuned. A gap is a share of the incumbent's cost for each atom that is not fixed.
THRESHOLD_GAP = 0.001  # From the best profit found to the threshold.
_FINAL_GAP = 0.03  # By default, the search ends at this further gap times the root of the share of work done.
# A box's size is its squared radius over the squared distance that has the incumbent's cost.
_LEAST_SIZE_BY_DISTANCE = 2.0  # Where tangents apply, smaller boxes use them alone.
_MOST_SIZE_BY_TANGENTS = 30.0
_MOST_REFINED_SIZE = 0.05  # A smaller box gets many more sweeps,
_STALLED = 0.95  # if bisection has left this share of its bound's excess over the threshold.
_SWEEPS = 6  # For each argument on each box.
_LEAST_BISECTED, _BISECTED_SHARE = 32, 0.1  # An iteration bisects so many boxes, plus this share of all.
_LEAST_BOXES = 2000  # So many boxes are allowed, however small the work.
_MOST_NUMBERS = 2e7  # The search ends when the open boxes hold so many numbers.
_LOCAL_SEARCH_BOXES = 10  # A local search takes as long as so many boxes.
_PLACE_OVERHEAD = 3000  # The nanoseconds of a box that do not depend on the points,
_COORDINATE_WORK = 0.4  # and those of each coordinate of each point.
_CHUNK_PAIRS = 1 << 21  # The pairs of a place and a point in one task of a thread.


class NormedPoints(NamedTuple):
    """The points and their costs, for kernels.

    Attributes:
        columns: (d, n) ``x``, with a row for each coordinate.
        factor: (n,) ``factor``, over the unit of costs.
        norm: p.
        power: q.
        typical_distance: The distance that has the incumbent's cost. It is no part of a proof.
    """

    columns: Floats
    factor: Floats
    norm: float
    power: float
    typical_distance: float

    @classmethod
    def of(cls, posed: BoundProblem) -> "NormedPoints":
        pool, cost = posed.pool, posed.problem.cost
        assert cost.geometry.norm is not None
        return cls(
            columns=np.ascontiguousarray(pool.points.T, dtype=np.float64),
            factor=pool.factor / posed.unit,
            norm=cost.geometry.norm,
            power=float(cost.power),
            typical_distance=float(posed.upper ** (1 / cost.power)),
        )


class HighestProfit(NamedTuple):
    """The result of a search.

    Attributes:
        upper: No place has a higher profit.
        found: The best profit that was found.
        places: (records, d) The places that raised ``found``, in order.
        potentials: (records, m) Theirs.
        is_close: Whether the gap between ``upper`` and ``found`` is small.
    """

    upper: float
    found: float
    places: Floats
    potentials: Floats
    is_close: bool


class _Boxes(NamedTuple):
    """The corners (boxes, d), the potentials (boxes, m) and the bounds (boxes,) of some boxes."""

    lows: Floats
    highs: Floats
    potentials: Floats
    upper: Floats

    def only(self, chosen: Ints | slice) -> "_Boxes":
        return _Boxes(self.lows[chosen], self.highs[chosen], self.potentials[chosen], self.upper[chosen])

    def joined(self, other: "_Boxes") -> "_Boxes":
        return _Boxes(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def halves(self) -> "_Boxes":
        """Bisect each box along its longest side. Both halves inherit its potentials and its bound."""
        count = len(self.upper)
        boxes = np.arange(count)
        sides = (self.highs - self.lows).argmax(axis=1)
        middles = (self.lows[boxes, sides] + self.highs[boxes, sides]) / 2
        halves = self.joined(self)
        halves.highs[boxes, sides] = middles
        halves.lows[count + boxes, sides] = middles
        return halves


def place_work(pool: PooledPoints) -> float:
    """Return the nanoseconds of the gains and the profit bound of one box, or of one place."""
    return _PLACE_OVERHEAD + _COORDINATE_WORK * pool.points.size + sweep_work(pool)


def place_chunks(places: int, pool: PooledPoints) -> list[slice]:
    """Divide so many boxes or places into tasks for threads."""
    height = max(1, _CHUNK_PAIRS // (len(pool) + _PLACE_OVERHEAD))
    return [slice(top, top + height) for top in range(0, places, height)]


def highest_profit(
    posed: BoundProblem,
    points: NormedPoints,
    duals: Floats,
    found: float,
    local_search: LocalSearch,
    work: float,
    final_gap: float = _FINAL_GAP,
    report: Progress = no_progress,
) -> HighestProfit:
    """Bound the highest profit. ``found`` is the best profit so far, and need not be exact."""
    pool = posed.pool
    dimension = len(points.columns)
    cost_an_atom = posed.scaled_upper / posed.free
    most_open = _MOST_NUMBERS / (2 * dimension + pool.measure_count)
    # Work is counted in boxes from here on.
    allowed = max(_LEAST_BOXES, work / place_work(pool))
    refining = refining_work(pool) / place_work(pool)
    spent = 0.0
    boxes = _Boxes(
        lows=points.columns.min(axis=1)[None],
        highs=points.columns.max(axis=1)[None],
        potentials=np.zeros((1, pool.measure_count)),
        upper=np.full(1, np.inf),
    )
    places = np.empty((0, dimension))
    potentials = np.empty((0, pool.measure_count))
    while 0 < len(boxes.upper) < most_open and spent < allowed:
        top = boxes.only(np.array([boxes.upper.argmax()]))
        place = (top.lows + top.highs) / 2
        profit = local_search(place, top.potentials)
        if profit > found:
            found = profit
            places = np.vstack([places, place])
            potentials = np.vstack([potentials, top.potentials])
        threshold = found + THRESHOLD_GAP * cost_an_atom
        if top.upper[0] <= threshold + final_gap * np.sqrt(spent / allowed) * cost_an_atom:
            break
        count = min(len(boxes.upper), _LEAST_BISECTED + int(_BISECTED_SHARE * len(boxes.upper)))
        order = np.argpartition(-boxes.upper, count - 1)
        halves = boxes.only(order[:count]).halves()
        refined = _bound_in_threads(posed, points, duals, halves, threshold)
        boxes = boxes.only(order[count:]).joined(halves.only(np.flatnonzero(halves.upper > threshold)))
        spent += 2 * count + _LOCAL_SEARCH_BOXES + refining * (1 + refined)
        report(min(1.0, spent / allowed))
    upper = float(boxes.upper.max(initial=found + THRESHOLD_GAP * cost_an_atom))
    return HighestProfit(upper, found, places, potentials, upper <= found + _FINAL_GAP * cost_an_atom)


def _bound_in_threads(
    posed: BoundProblem, points: NormedPoints, duals: Floats, boxes: _Boxes, threshold: float
) -> int:
    def visit(chunk: slice) -> int:
        return _bound_boxes(posed.subproblem, points, duals, boxes.only(chunk), threshold)

    return sum(in_threads(visit, place_chunks(len(boxes.upper), posed.pool), posed.problem.threads))


@kernel
def _bound_boxes(
    subproblem: SiteSubproblem, points: NormedPoints, duals: Floats, boxes: _Boxes, threshold: float
) -> int:
    """Lower the boxes' bounds and improve their potentials, in place. Return how many got the many sweeps."""
    gains = np.empty(len(duals))
    step_factors = np.empty(boxes.potentials.shape[1])
    capacity = subproblem.loads.largest_capacity
    sweeps = np.int64(_SWEEPS)  # Numba would compile descend anew for a literal number.
    has_tangents = points.norm in (1.0, 2.0)
    refined = 0
    for box in range(len(boxes.upper)):
        low, high, potentials = boxes.lows[box], boxes.highs[box], boxes.potentials[box]
        size = 0.0
        for axis in range(len(low)):
            size += ((high[axis] - low[axis]) / 2 / points.typical_distance) ** 2
        upper = np.inf
        for by_tangents in (False, True):
            if by_tangents and has_tangents and size < _MOST_SIZE_BY_TANGENTS:
                gains_by_tangents(points, duals, low, high, gains)
            elif not by_tangents and (size > _LEAST_SIZE_BY_DISTANCE or not has_tangents):
                gains_by_distance(points, duals, low, high, gains)
            else:
                continue
            step_factors[:] = 1.0
            found = descend(
                subproblem, gains, capacity, potentials, step_factors, threshold, sweeps, TOLERANCE
            )
            upper = min(upper, found[0])
            if upper <= threshold:
                break
        # If bisecting a small box no longer lowers its bound, the error lies in the potentials.
        if size < _MOST_REFINED_SIZE and upper - threshold > _STALLED * (boxes.upper[box] - threshold):
            upper = min(upper, refine(subproblem, gains, capacity, potentials, threshold)[0])
            refined += 1
        boxes.upper[box] = min(boxes.upper[box], upper)
    return refined


@subroutine
def gains_by_distance(points: NormedPoints, duals: Floats, low: Floats, high: Floats, gains: Floats) -> None:
    """Write each point's dual less its cost at the nearest place of the box from ``low`` to ``high``."""
    norm, factor = points.norm, points.factor
    # The array first holds distance**p, or the distance if p is infinite. Each case has its own loop, so
    # that the common ones run on vectors.
    gains[:] = 0.0
    for axis in range(len(low)):
        column, bottom, top = points.columns[axis], low[axis], high[axis]
        if norm == 2:
            for i in range(len(gains)):
                gains[i] += (column[i] - min(max(column[i], bottom), top)) ** 2
        elif norm == 1:
            for i in range(len(gains)):
                gains[i] += abs(column[i] - min(max(column[i], bottom), top))
        elif norm == np.inf:
            for i in range(len(gains)):
                gains[i] = max(gains[i], abs(column[i] - min(max(column[i], bottom), top)))
        else:
            for i in range(len(gains)):
                gains[i] += raised(abs(column[i] - min(max(column[i], bottom), top)), norm)
    exponent = points.power if norm == np.inf else points.power / norm
    if exponent == 1:
        for i in range(len(gains)):
            gains[i] = duals[i] - factor[i] * gains[i]
    elif exponent == 0.5:
        for i in range(len(gains)):
            gains[i] = duals[i] - factor[i] * np.sqrt(gains[i])
    else:
        for i in range(len(gains)):
            gains[i] = duals[i] - factor[i] * raised(gains[i], exponent)


@subroutine
def gains_by_tangents(points: NormedPoints, duals: Floats, low: Floats, high: Floats, gains: Floats) -> None:
    """Write each point's dual less a lower bound on its cost's tangent at any y of the box, evaluated at z.

    Let r be the box's radius and ``D = |z - x|``. The tangent of the distance itself is at least t. For p =
    2, ``t = sqrt(D**2 - r**2)`` if ``D > r``, and else ``-D``. For p = 1, t is the sum of ``|z - x|`` over
    the coordinates, with the sign reversed in those where x lies within the box's range. At the distance
    ``e = |y - x|``, the tangent of the power is then at least ``e**(q - 1) * (q * t - (q - 1) * e)``. That
    rises and then falls with e, so it is least at an end of the range from ``max(D - r, 0)`` to ``D + r``.
    """
    power, factor = points.power, points.factor
    is_squared_euclidean = points.norm == 2 and power == 2
    distances = gains  # The same memory holds D**p, then D, and at last the gains.
    distances[:] = 0.0
    tangents = np.zeros(0 if is_squared_euclidean else len(gains))
    radius = 0.0  # Likewise r**p, then r.
    for axis in range(len(low)):
        column, bottom, top = points.columns[axis], low[axis], high[axis]
        centre = (bottom + top) / 2
        radius += raised(max(top - centre, centre - bottom), points.norm) * _ROUND_UP
        if points.norm == 2:
            for i in range(len(gains)):
                distances[i] += (column[i] - centre) ** 2
        else:
            for i in range(len(gains)):
                length = abs(column[i] - centre)
                distances[i] += length
                tangents[i] += -length if (column[i] >= bottom) & (column[i] <= top) else length
    if is_squared_euclidean:
        for i in range(len(gains)):
            gains[i] = duals[i] - factor[i] * (distances[i] - radius)
        return
    if points.norm == 2:
        for i in range(len(gains)):
            square = distances[i]
            distances[i] = np.sqrt(square)
            tangents[i] = np.sqrt(max(square - radius, 0.0)) if square > radius else -distances[i]
        radius = np.sqrt(radius)
    if power != 1:
        for i in range(len(gains)):
            near, far = max(distances[i] - radius, 0.0), distances[i] + radius
            tangents[i] = min(
                raised(near, power - 1) * (power * tangents[i] - (power - 1) * near * _ROUND_UP),
                raised(far, power - 1) * (power * tangents[i] - (power - 1) * far * _ROUND_UP),
            )
    for i in range(len(gains)):
        gains[i] = duals[i] - factor[i] * tangents[i]
