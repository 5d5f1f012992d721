"""The loop of the interior-point method with arc generation, and its finite termination.

An ``ArcPath`` is an iterate of the outlier LP on some listed arcs, with flows ``x > 0``. An ``ArcSource``
chooses these arcs. After each of Mehrotra's steps it may change them, or give up.

Once the relative duality gap is small, the iterate is rounded to an exact plan:

1. A variable that the predictor step would nearly remove is taken to be 0 at the optimum.
2. The others are projected onto the marginals by weighted least squares, in which each changes in proportion
   to its size (Mehrotra and Ye, 1993). This system has the form of a Newton system.
3. Flow is pushed round cycles until the arcs in use form a forest, so that few points are split.

The source then evaluates the dual on all arcs, listed or not. A solution is returned only with that proof. If
the rounding or the proof fails, the iteration goes on to a tenth of the gap, and tries again.

A *node* is one target of one measure. Arrays of flows have the shape (arcs,).

``path.x`` holds the flows, then *artificial* variables, which absorb a shortfall or an excess at a node at a
penalty, and last the slacks of the load set; ``path.parts`` divides it so. ``path.lp`` holds the arcs, the
points' ``mass``, and each node's ``demand`` apart from its load. ``path.loads`` is the load set's part of the
Newton system, and ``path.kkt`` solves that system. A step aims at ``sigma`` times the present gap.
"""

from typing import Protocol

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.arcs import Arcs
from metricwb.lp.central_path import Direction
from metricwb.lp.interior.path import ArcPath
from metricwb.lp.program import Program
from metricwb.lp.solution import Solution
from metricwb.lp.tolerances import GAP_ALLOWED, LEAST_FLOW, MASS_ROUNDING

# All tuned. Gaps are relative to the cost.
MOST_ITERATIONS = 300
GAP_TO_ROUND = 1e-9  # Rounding begins here, and a proof of this gap ends the loop.
_LEAST_GAP = 1e-17  # Here the loop ends in any case.
_FINAL_PHASE = 1e-6  # Below this gap, the dual residuals are made to fall as fast as the gap.
_MOST_FORCED_SIGMA = 0.5  # A step that waits for those residuals still halves the gap.
_ITERATIONS_FOR_PRECISION = 15  # So many iterations after a proof of GAP_ALLOWED, that proof will do.
_VANISHING = 0.1  # A variable is taken to be 0 if the predictor leaves less than this fraction of it.
_REGULARISATION = 1e-10  # Added to each node's diagonal entry in the projection, in mean flows.
_PROJECTIONS = 6  # The most rounds of the projection, as each is cut off at 0 and has rounding errors.


class ArcSource(Protocol):
    """What supplies the arcs of an iterate.

    Attributes:
        unlisted_error: What the dual value loses on unlisted arcs of negative reduced cost.
    """

    path: ArcPath
    unlisted_error: float

    def cost_estimate(self) -> float:
        """Return a positive estimate of the optimal cost."""

    def update(self, gap: float) -> bool:
        """Adapt the arcs after a step from this relative gap. Return False to give up."""

    def certify(self, flows: Floats, potentials: Floats) -> Solution | None:
        """Return these flows with the gap that the iterate's potentials prove, or None to give up."""


def solve_on_arcs(program: Program, source: ArcSource) -> Solution | None:
    """Return a solution whose gap is at most ``GAP_ALLOWED``, or None if none was reached."""
    path = source.path
    best: Solution | None = None
    gap_to_round = GAP_TO_ROUND
    iterations_since_proof = 0
    for _ in range(MOST_ITERATIONS):
        absolute_gap = path.gap()
        gap = absolute_gap / source.cost_estimate()
        program.report(gap)
        least_sigma = 0.0  # A step is to leave at least this fraction of the gap.
        if gap < _FINAL_PHASE or path.has_common_dual_length:
            # In a degenerate LP the potentials take long steps to the end. Unequal lengths would renew the
            # dual residuals each time, and the gap would reach the rounding error while they were large.
            path.has_common_dual_length = True
            least_sigma = min((source.unlisted_error + path.dual_error()) / absolute_gap, _MOST_FORCED_SIGMA)
        predicted = path.predict()
        if gap <= gap_to_round:
            flows = _exact_flows(path, predicted)
            # The predictor ends nearer the optimum, but may make the reduced cost of an unlisted arc
            # negative. So the present potentials are tried too.
            for potentials in (path.potentials_after(predicted), path.potentials_after(None)):
                if flows is None:
                    break
                found = source.certify(flows, potentials)
                if found is None or found.gap <= GAP_TO_ROUND:
                    return found or best
                if found.gap <= (GAP_ALLOWED if best is None else best.gap):
                    best = found
            if gap < _LEAST_GAP:
                break
            gap_to_round = gap / 10
            predicted = path.predict()  # The projection has replaced the factorisation.
        if best is not None:
            iterations_since_proof += 1
        if iterations_since_proof > _ITERATIONS_FOR_PRECISION:
            break
        if not path.advance(predicted, least_sigma) or not source.update(gap):
            break
    return best


def _exact_flows(path: ArcPath, predicted: Direction) -> Floats | None:
    """Return flows that meet all marginals without artificial variables, or None if none are found."""
    lp = path.lp
    starts = lp.arcs.first[:-1]
    values = path.x + predicted.x
    values[values < _VANISHING * path.x] = 0.0
    flows, _, slacks = path.parts(values)
    if np.add.reduceat(flows, starts).min() <= 0:
        return None
    scaling = flows.copy()
    least_flow = _REGULARISATION * flows.sum() / np.count_nonzero(flows)
    block = path.loads.begin_projection(slacks, predicted.change, least_flow)
    path.kkt.factorise(scaling, np.full(lp.demand.shape, least_flow), block)
    change = None
    last_error = np.inf
    for projections in range(_PROJECTIONS + 1):
        rhs, error = path.loads.projection_rhs(change)
        at_nodes = lp.demand.copy()
        at_nodes[:, : len(rhs.shared)] += rhs.loads
        at_nodes -= lp.inflow(flows)
        at_points = lp.mass - np.add.reduceat(flows, starts)
        error = max(error, np.abs(at_nodes).max(), np.abs(at_points).max())
        if error < 0.1 * LEAST_FLOW or error > 0.5 * last_error or projections == _PROJECTIONS:
            break
        last_error = error
        change, arc_changes = path.kkt.solve(flows, lp.mass, lp.demand, rhs)
        np.maximum(flows + scaling * arc_changes, 0.0, out=flows)
    if not error <= 0.5 * MASS_ROUNDING:
        return None
    _cancel_cycles(lp.arcs, lp.node, lp.demand.size, flows)
    _drop_negligible_flows(lp.arcs, lp.mass, flows)
    return flows


@kernel
def _cancel_cycles(arcs: Arcs, node: Ints, nodes: int, flows: Floats) -> None:
    """Add the arcs in use to a forest, one by one. If one closes a cycle, push flow round until an arc is 0.

    The flow goes in the direction that does not raise the cost. The forest's vertices are the nodes, and
    after them the points. Vertex v hangs from ``parent[v]`` by the arc ``link[v]``, and a root has -1.
    """
    first, _, cost = arcs
    parent = np.full(nodes + len(first) - 1, -1)
    link = np.full(len(parent), -1)
    for i in range(len(first) - 1):
        point = nodes + i
        for e in range(np.int64(first[i]), np.int64(first[i + 1])):
            if flows[e] <= 0:
                continue
            # Make the point the root of its tree, by reversing its path to the root.
            v = point
            new_parent = new_link = -1
            while v >= 0:
                old_parent, old_link = parent[v], link[v]
                parent[v], link[v] = new_parent, new_link
                new_parent, new_link = v, old_link
                v = old_parent
            # Walk from the arc's node to its root. More flow on e means less on the links of nodes.
            v = node[e]
            cycle_cost = cost[e]
            while parent[v] >= 0:
                cycle_cost += -cost[link[v]] if v < nodes else cost[link[v]]
                v = parent[v]
            if v == point:
                grows = cycle_cost < 0
                amount = np.inf if grows else flows[e]
                emptied = -1  # The vertex whose link falls to 0 first, or -1 for e itself.
                v = node[e]
                while v != point:
                    if (v < nodes) == grows and flows[link[v]] < amount:
                        amount = flows[link[v]]
                        emptied = v
                    v = parent[v]
                v = node[e]
                while v != point:
                    flows[link[v]] += -amount if (v < nodes) == grows else amount
                    v = parent[v]
                flows[e] += amount if grows else -amount
                if emptied < 0:
                    continue
                parent[emptied] = -1
            parent[point], link[point] = node[e], e


@kernel
def _drop_negligible_flows(arcs: Arcs, mass: Floats, flows: Floats) -> None:
    """Remove flows that are only rounding errors, and let each point's largest flow make up its mass."""
    for i in range(len(mass)):
        begin, end = np.int64(arcs.first[i]), np.int64(arcs.first[i + 1])
        largest = int(begin)
        for e in range(begin, end):
            if flows[e] > flows[largest]:
                largest = e
        others = 0.0
        for e in range(begin, end):
            if e == largest or flows[e] <= LEAST_FLOW:
                flows[e] = 0.0
            others += flows[e]
        flows[largest] = max(mass[i] - others, 0.0)
