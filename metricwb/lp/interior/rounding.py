"""From an interior point near the optimum to a plan with exact marginals and few split points."""

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.interior.path import Direction, Path
from metricwb.lp.tolerances import LEAST_FLOW, MASS_ROUNDING

#: Tuned: the relative gap at which rounding is first tried, and below which it is given up.
GAP_TO_ROUND, LEAST_GAP = 1e-9, 1e-17
_VANISHING = 0.1  # Tuned: a variable is 0 at the optimum if the predicted step leaves less than this share.
_LEAK = 1e-10  # Tuned: the conductance from each row to the ground, in typical flows.
_PROJECTIONS = 6


def exact_flows(path: Path, predicted: Direction) -> Floats | None:
    """Return flows that meet all marginals on the arcs that seem to be optimal, or None if none are found.

    The variables that the predicted step would nearly remove are set to 0, and the others are corrected by
    weighted least squares (Mehrotra and Ye, 1993). This replaces the path's factorisation.
    """
    network, values = path.network, path.x + predicted.x
    values[values < _VANISHING * path.x] = 0.0
    flows, _, of_loads = path.parts(values)
    if np.add.reduceat(flows, network.first[:-1]).min() <= 0:
        return None
    conductance, leak = flows.copy(), _LEAK * flows.sum() / np.count_nonzero(flows)
    elasticity = path.loads.pin(of_loads, predicted.change, leak)
    path.kkt.factorise(conductance, np.full(network.demand.shape, leak), elasticity)
    before, change = np.inf, None
    for attempt in range(_PROJECTIONS + 1):
        pull, missed = path.loads.pinned(change)
        unmet = network.demand.copy()
        unmet[:, : len(pull.at_atoms)] += pull.loads
        unmet = unmet.ravel() - np.bincount(network.row, flows, unmet.size)
        unsent = network.mass - np.add.reduceat(flows, network.first[:-1])
        missed = max(missed, np.abs(unmet).max(), np.abs(unsent).max())
        if missed < 0.1 * LEAST_FLOW or missed > 0.5 * before or attempt == _PROJECTIONS:
            break
        change, before = path.kkt.solve(flows, network.demand, pull), missed
        np.maximum(flows + conductance * change.dual_steps, 0.0, out=flows)
    if not missed <= 0.5 * MASS_ROUNDING:
        return None
    _cancel_cycles(network.first, network.row, network.cost, network.demand.size, flows)
    _drop_rounding(network.first, network.mass, flows)
    return flows


@kernel
def _cancel_cycles(first: Ints, row: Ints, cost: Floats, rows: int, flows: Floats) -> None:
    """Push flow round each cycle, the way that costs no more, until the arcs in use are a forest."""
    nodes = rows + len(first) - 1
    parent, arc = np.full(nodes, -1), np.full(nodes, -1)  # Each node's way to the root of its tree.
    for i in range(len(first) - 1):
        point = rows + i
        for e in range(first[i], first[i + 1]):
            if flows[e] <= 0:
                continue
            node, below, via = point, -1, -1
            while node >= 0:  # Make the point the root of its tree.
                above, next_via = parent[node], arc[node]
                parent[node], arc[node] = below, via
                node, below, via = above, node, next_via
            node, gain = row[e], cost[e]
            while parent[node] >= 0:
                gain += -cost[arc[node]] if node < rows else cost[arc[node]]
                node = parent[node]
            if node == point:
                grows = gain < 0  # If the new arc grows, the arcs from a row to its parent shrink.
                amount, cut, node = np.inf if grows else flows[e], -1, row[e]
                while node != point:
                    if (node < rows) == grows and flows[arc[node]] < amount:
                        amount, cut = flows[arc[node]], node
                    node = parent[node]
                node = row[e]
                while node != point:
                    flows[arc[node]] += -amount if (node < rows) == grows else amount
                    node = parent[node]
                flows[e] += amount if grows else -amount
                if cut < 0:
                    continue
                parent[cut] = -1
            parent[point], arc[point] = row[e], e


@kernel
def _drop_rounding(first: Ints, mass: Floats, flows: Floats) -> None:
    """Remove flows that are only rounding, and let each point's largest flow make up its mass."""
    for i in range(len(mass)):
        largest, others = first[i], 0.0
        for e in range(first[i], first[i + 1]):
            largest = e if flows[e] > flows[largest] else largest
        for e in range(first[i], first[i + 1]):
            flows[e] *= e != largest and flows[e] > LEAST_FLOW
            others += flows[e]
        flows[largest] = max(mass[i] - others, 0.0)
