"""The Newton direction of a network, from the solver that suits its shape."""

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.barrier import Change, Elasticity, LoadVariables, Pull
from metricwb.lp.interior.by_atoms import ByAtoms
from metricwb.lp.interior.by_points import ByPoints
from metricwb.lp.interior.network import Network, System
from metricwb.lp.interior.ordering import Places

#: The largest dense system. Its factor takes some seconds, which Ctrl-C must wait for, and half a gigabyte.
MOST_SIDE = 8000
_GROUNDED = 1e100  # Times the largest conductance: a row whose potential cannot move.
_NEIGHBOURS = 25  # Tuned: the entries in a column of a sparse factor, with as many points as atoms.
_DENSE_SPEED = 40  # Tuned: the cube of the points may be this many times the sparse factors' work.


def suits_points(points: int, measures: int, atoms: int, coupled: bool) -> bool:
    """Say whether one system on the points is cheaper than those on the atoms."""
    if max(points, atoms) > MOST_SIDE:
        return atoms > MOST_SIDE
    neighbours = min(atoms / 2, _NEIGHBOURS * max(1, atoms * measures / max(points, 1)))
    if not coupled:
        return 0 < points**3 < _DENSE_SPEED * measures * atoms * neighbours**2
    return 0 < points**3 < atoms**3 + _DENSE_SPEED * measures * atoms**2 * neighbours


class KktSystem:
    """A :class:`System` that also keeps the sum of the weights, if all measures share them.

    One row of a measure then follows from its other rows and that sum, and adding a constant to a measure's
    potentials changes nothing. So each measure's *anchor* row is dropped, and its potential stays fixed.
    A hub is the anchor where there is one: eliminated like other points, it would join every pair of atoms.
    """

    def __init__(self, network: Network, loads: LoadVariables, anchors: Ints, threads: int) -> None:
        self._network, self._anchors, self._is_anchored = network, anchors, loads.is_anchored
        self._point = np.repeat(np.arange(len(network.mass), dtype=np.uint32), np.diff(network.first))
        self._row = network.row.astype(np.uint32)
        self._hubs = network.bounds[1:][: network.has_hubs * len(network.shares)] - 1
        self._spokes = np.flatnonzero(np.isin(self._point, self._hubs)) if network.has_hubs else self._hubs
        if network.has_hubs:
            network = network._replace(
                bounds=network.bounds - np.arange(len(network.bounds)),
                mass=np.delete(network.mass, self._hubs),
                first=np.append(0, np.cumsum(np.delete(np.diff(network.first), self._hubs))),
                row=np.delete(network.row, self._spokes),
            )
        shape = len(network.mass), len(network.shares), len(loads.base), loads.is_coupled
        self._system: System = ByPoints(network) if suits_points(*shape) else ByAtoms(network, threads)

    def factorise(self, conductance: Floats, ground: Floats, elasticity: Elasticity) -> None:
        network, ground, resistance = self._network, ground.copy(), elasticity.resistance
        ground[:, : len(resistance)] += elasticity.ground
        self._stars = _stars(self._point, self._row, conductance, len(network.mass))
        if network.has_hubs:
            ground.ravel()[network.row[self._spokes]] += conductance[self._spokes]
            self._stars[0][self._spokes], self._stars[1][self._hubs] = 0.0, np.inf
            conductance = np.delete(conductance, self._spokes)
        elif self._is_anchored:
            ground.ravel()[self._anchors] = _GROUNDED * conductance.max(initial=ground.max())
        self._system.factorise(conductance, ground, elasticity.rates, resistance)
        self._per_level = None
        if self._is_anchored and np.isfinite(resistance).any():
            self._per_level = self._system.solve(np.zeros(ground.shape), np.ones(len(resistance)))

    def solve(self, flows: Floats, demand: Floats, pull: Pull) -> Change:
        """Return the change under which ``flows`` come to meet the points' masses, and demand plus loads."""
        (part, totals, strongest), unsent, unmet = self._stars, self._network.mass.copy(), demand.copy()
        unmet[:, : len(pull.at_atoms)] += pull.loads
        _send(self._point, self._row, flows, part, unsent, unmet.ravel())
        potentials, weights = self._system.solve(unmet, pull.at_atoms)
        level = 0.0
        if self._per_level is not None:
            level = float((pull.total - weights.sum()) / self._per_level[1].sum())
            potentials += level * self._per_level[0]
            weights += level * self._per_level[1]
        flat = potentials.ravel()
        reference = flat[strongest]
        reference[self._hubs] = 0.0
        dual_steps = _dual_steps(self._point, self._row, part, unsent / totals, reference, flat)
        return Change(dual_steps, potentials, weights, level)


# The kernels run over all arcs in one loop: a short loop for each point would mostly be mispredicted.
@kernel
def _stars(point: Places, row: Places, conductance: Floats, points: int) -> tuple[Floats, Floats, Ints]:
    """Return each arc's part of its point's conductance, that total, and the row of the strongest arc."""
    totals, most, strongest = np.zeros(points), np.zeros(points), np.zeros(points, np.int64)
    part = np.empty(len(row))
    for e in range(len(row)):
        i, own = point[e], conductance[e]
        totals[i] += own
        strongest[i] += (row[e] - strongest[i]) * (own > most[i])
        most[i] = max(most[i], own)
    for e in range(len(row)):
        part[e] = conductance[e] / totals[point[e]]
    return part, totals, strongest


@kernel
def _send(point: Places, row: Places, flows: Floats, part: Floats, unsent: Floats, unmet: Floats) -> None:
    """Take the flows from both ends, and then what the points have left, along their arcs, from the rows."""
    for e in range(len(row)):
        unsent[point[e]] -= flows[e]
    for e in range(len(row)):
        unmet[row[e]] -= flows[e] + part[e] * unsent[point[e]]


@kernel
def _dual_steps(
    point: Places, row: Places, part: Floats, own: Floats, reference: Floats, potentials: Floats
) -> Floats:
    # Measured from each point's strongest arc, whose tiny step would otherwise be lost in a difference.
    dual_steps = np.empty(len(row))
    for e in range(len(row)):
        dual_steps[e] = potentials[row[e]] - reference[point[e]]
        own[point[e]] -= part[e] * dual_steps[e]
    for e in range(len(row)):
        dual_steps[e] += own[point[e]]
    return dual_steps
