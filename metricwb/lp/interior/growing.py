"""The whole LP by the interior-point method, on a list of arcs that follows the potentials."""

from dataclasses import replace
from functools import partial

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.compiled import kernel
from metricwb.lp.certificate import certified
from metricwb.lp.interior.arc_list import ArcList
from metricwb.lp.interior.path import CLOSING, Path
from metricwb.lp.interior.pricing import PricedArcs
from metricwb.lp.interior.rounding import GAP_TO_ROUND, LEAST_GAP, exact_flows
from metricwb.lp.pooled import PairCosts
from metricwb.lp.program import Program
from metricwb.lp.solution import Solution
from metricwb.lp.start import Scales
from metricwb.lp.tolerances import GAP_ALLOWED

MOST_STEPS = 300
# All tuned.
_CEILING = 1e4  # On costs, in median costs of a typical atom.
_FIRST_ARCS = 3  # Of each point. Each row starts with one fewer.
_BOX = 2.0  # In median costs of the row's atom.
_WALL_ROOM, _WALL_MOVE = 0.1, 5.0  # A wall nearer than this share of the box's width moves by so many widths.
_NEAR = 3.0  # An arc is listed if it would carry a flow within this factor of its point's largest.
_ENOUGH_ARCS = 6  # A point with so many gains only arcs that are better than all it has.
_FAR = 100.0  # An arc may be dropped if its flow is this far below those of both its point and its row.
_LONG_LIST = 4.0  # In arcs for each point and row. A shorter list drops none.
_LAST_DROP = 1e-3  # The relative gap below which no arc is dropped: it might be missed too late.
_STEPS_FOR_PRECISION = 15  # After so many more steps, the gap that is allowed will do.
_WORTH_DROPPING, _WORTH_ADDING = 0.2, 0.01  # As shares of the list. An arc of negative cost is always added.


def solve_growing(
    program: Program, potentials: Floats, temperature: float, scales: Scales
) -> Solution | None:
    """Return the proven optimum, or None if rounding stops the method short of it.

    The potentials that it starts from should be wrong by about the temperature.
    """
    ceiling = _CEILING * max(float(np.median(scales.spans)), scales.margin)
    if max(scales.spans.max(), np.ptp(potentials)) > ceiling:
        # A far atom's potentials would swamp the others. A plan below the ceiling is optimal without it.
        cut = replace(program, cost=partial(_cut_costs, program.cost, ceiling))
        start = cut.load_set.levelled(np.clip(potentials, -ceiling, ceiling)), temperature
        solution = _follow(cut, *start, Scales(scales.margin, np.minimum(scales.spans, ceiling)), ceiling)
        if solution is not None:
            return solution
    return _follow(program, potentials, temperature, scales, np.inf)


def _cut_costs(
    cost: PairCosts, ceiling: float, atoms: Points, points: Points, out: Floats | None = None
) -> Floats:
    return np.minimum(cost(atoms, points, out), ceiling, out=out)


def _follow(
    program: Program, potentials: Floats, temperature: float, scales: Scales, ceiling: float
) -> Solution | None:
    growth = _Growth(program, potentials, temperature, scales)
    path, arcs, wanted, best = growth.path, growth.arcs, GAP_TO_ROUND, None
    is_closing, proven_steps = False, 0
    for _ in range(MOST_STEPS):
        cost = float(program.measure_weights @ arcs.paid(growth.flows))
        # An optimum of 0 has no relative gap, so a tiny share of the costs' scale stands in for it.
        gap = path.gap / max(cost, GAP_TO_ROUND * scales.margin)
        program.report(gap)
        is_closing = is_closing or gap < CLOSING
        if is_closing:
            path.close_in(growth.arc_error)
        predicted = path.predict()
        if gap <= wanted:
            flows = exact_flows(path, predicted)
            if flows is not None and arcs.cost[flows > 0].max() >= ceiling:
                return None
            # The predicted step ends nearer the optimum, but where the LP is degenerate it can stray far
            # enough to make an unlisted arc cheap. The present potentials have been priced on all arcs.
            for change in path.potentials_after(predicted), path.potentials - path.loads.level:
                if flows is not None and (best is None or best.gap > GAP_TO_ROUND):
                    found = growth.solution(flows, change)
                    best = found if best is None or found.gap < best.gap else best
            if gap < LEAST_GAP or (best is not None and best.gap <= GAP_TO_ROUND):
                break
            wanted, predicted = gap / 10, path.predict()
        proven_steps += best is not None and best.gap <= GAP_ALLOWED
        if proven_steps > _STEPS_FOR_PRECISION or not path.advance(predicted):
            break
        growth.move_walls()
        growth.relist(may_drop=gap > _LAST_DROP)
    return best if best is not None and best.gap <= GAP_ALLOWED else None


class _Growth:
    """A path, and the list of arcs on which it runs.

    Attributes:
        arc_error: What the dual value lost, at the last pricing, on arcs of negative reduced cost.
    """

    def __init__(self, program: Program, potentials: Floats, temperature: float, scales: Scales) -> None:
        self.arcs = arcs = ArcList(program)
        self.arc_error, self._worth = 0.0, program.measure_weights[arcs.owner] * arcs.mass
        self._origin, self._base, self._has_dropped = potentials, np.zeros(len(arcs.mass)), False
        for rank in range(_FIRST_ARCS):
            row_limit = np.full(potentials.shape, np.inf if rank else -np.inf)
            found = arcs.price(potentials, self._base, np.full(len(arcs.mass), np.inf), row_limit)
            self._base = found.least
            arcs.add(found)
        loads = program.load_set.barrier(potentials)
        network = arcs.network(potentials, self._base, loads.base)
        np.maximum(network.cost, 0.0, out=network.cost)
        nearest = self._least_by_row(network.cost)
        spans = np.append(scales.spans, np.median(scales.spans))[: program.targets]
        spans = np.maximum(spans, np.ptp(potentials, axis=1, keepdims=True))
        box = _BOX * np.maximum(
            np.maximum(spans, 10 * temperature), 2 * np.where(nearest < np.inf, nearest, 0)
        )
        self.path = Path(network, loads, box, np.zeros(box.shape), temperature, program.threads)

    @property
    def flows(self) -> Floats:
        return self.path.parts(self.path.x)[0]

    def _least_by_row(self, values: Floats) -> Floats:
        least = np.full(self._origin.size, np.inf)
        np.minimum.at(least, self.arcs.row, values)
        return least.reshape(self._origin.shape)

    def move_walls(self) -> None:
        """Widen the box wherever a potential has come near it. In the end it must bind nowhere."""
        walls = self.path.parts(self.path.z)[1]
        width = walls.sum(axis=0)
        walls += _WALL_MOVE * width * (walls < _WALL_ROOM * width)
        self.path.measure()

    def relist(self, may_drop: bool) -> None:
        """Price all arcs. List those that would carry a noticeable flow, and drop those that carry none."""
        arcs, path, product = self.arcs, self.path, self.path.product
        flows, margins, drift = self.flows, path.parts(path.z)[0], path.drift
        potentials = self._origin + path.potentials
        state = path.network.cost, path.potentials.ravel(), drift, margins, flows
        of_points, point_margin, arrived = _survey(arcs.point, arcs.row, *state, len(arcs.mass))
        of_points += self._base
        row_margin = product / (arrived.reshape(potentials.shape) + path.parts(path.x)[1][0])
        point_limit = _NEAR * point_margin * (arcs.counts < _ENOUGH_ARCS)
        found = arcs.price(potentials, of_points, point_limit, _NEAR * row_margin)
        self.arc_error = float(np.sum(self._worth * np.maximum(of_points - found.least, 0.0)))
        kept = self._kept(margins, point_margin, row_margin) if may_drop else None
        if kept is not None:
            arcs.keep(kept)
            flows, margins, drift, self._has_dropped = flows[kept], margins[kept], drift[kept], True
        elif len(found.point) <= _WORTH_ADDING * len(arcs) and not self._any_better(
            found, potentials, of_points
        ):
            return
        places, new = arcs.add(found)
        reduced = arcs.cost[new] - potentials.ravel()[arcs.row[new]] - of_points[arcs.point[new]]
        arcs.lasting[new] = (reduced < 0) & self._has_dropped  # Or the same arcs could come and go for ever.
        given = np.maximum(np.abs(reduced), point_margin[arcs.point[new]])
        path.relist(
            arcs.network(self._origin, self._base, path.loads.base),
            np.insert(flows, places, product / given),
            np.insert(margins, places, given),
            np.insert(drift, places, reduced - given),
        )

    def _any_better(self, found: PricedArcs, potentials: Floats, of_points: Floats) -> bool:
        reduced = found.cost - potentials[self.arcs.owner[found.point], found.target] - of_points[found.point]
        return bool((reduced < 0).any())

    def _kept(self, margins: Floats, point_margin: Floats, row_margin: Floats) -> Ints | None:
        arcs = self.arcs
        if len(arcs) <= _LONG_LIST * (len(point_margin) + row_margin.size):
            return None
        near = margins < _FAR * np.maximum(point_margin[arcs.point], row_margin.ravel()[arcs.row])
        # Each row keeps the nearest of its far arcs, which stops its potential from straying.
        nearest = self._least_by_row(np.where(near, np.inf, margins)).ravel()
        kept = np.flatnonzero(near | arcs.lasting | (margins <= nearest[arcs.row]))
        return kept if len(kept) < (1 - _WORTH_DROPPING) * len(arcs) else None

    def solution(self, flows: Floats, change: Floats) -> Solution:
        """Return the solution with these flows, and the gap that a pass over all arcs shows."""
        arcs = self.arcs
        potentials = arcs.program.load_set.levelled(self._origin + change)
        never = np.full(len(arcs.mass), -np.inf)
        least = arcs.price(potentials, never, never, np.full(potentials.shape, -np.inf)).least
        priced = np.bincount(arcs.owner, arcs.mass * least).astype(float)
        return certified(arcs.program, arcs.plan(flows, potentials), potentials, priced)


@kernel
def _survey(
    point: Ints,
    row: Ints,
    cost: Floats,
    potentials: Floats,
    drift: Floats,
    margins: Floats,
    flows: Floats,
    points: int,
) -> tuple[Floats, Floats, Floats]:
    """Return each point's potential and least margin, and the flow into each row."""
    least, least_margin, arrived = np.full(points, np.inf), np.full(points, np.inf), np.zeros(len(potentials))
    for e in range(len(point)):
        i, r = np.uint64(point[e]), np.uint64(row[e])
        least[i] = min(least[i], cost[e] - potentials[r] - drift[e])
        least_margin[i] = min(least_margin[i], margins[e])
        arrived[r] += flows[e]
    return least - least_margin, least_margin, arrived
