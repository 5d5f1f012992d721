"""Follow the central path, by Mehrotra's predictor and corrector and Gondzio's further correctors."""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.barrier import Change, LoadVariables
from metricwb.lp.interior import stepping
from metricwb.lp.interior.kkt import KktSystem
from metricwb.lp.interior.network import Network

# All tuned.
_TO_BOUNDARY, _NEAREST_TO_BOUNDARY = 0.95, 1e-4  # The share of the way to a bound that a step takes.
_FIRST_HEAT = 0.005  # The first products, at least, as a share of what the slacks first cost.
_CORRECTORS = 2
_STRETCH, _LEAST_STRETCH = 1.5, 0.2  # A corrector aims at a step so many times as long, plus this.
_LONG_ENOUGH = 0.7  # A step of this length needs no further corrector.
_WORTH_CORRECTING = 1.02  # A corrector must lengthen the step by this factor.
_MOST_LEAD = 10.0  # No measure's step is longer than this many times the shortest.
CLOSING = 1e-6  # The relative gap below which a path should close in.
_MOST_HELD = 0.5  # A step that waits for the dual value, whose error may be noise, still halves the gap.


class Direction(NamedTuple):
    """Changes of the variables.

    Attributes:
        lengths: Two rows, primal and dual: how far each measure, and last the weights, can go. One length
            for all would be that of the worst measure, and so fall as measures are added. Unequal steps
            leave the marginals and prices a little wrong, which the next direction makes up for.
    """

    x: Floats
    z: Floats
    change: Change
    lengths: Floats


class Path:
    """An iterate: variables ``x > 0`` and reduced costs ``z > 0``, whose products fall to 0 together.

    Both list the arcs; each row's shortfall; each row's surplus; and the variables of ``loads``. Shortfall
    and surplus cost ``box`` a unit. They make any list of arcs feasible, and keep the potentials within
    ``box`` of 0. Each measure is in its own units of cost, not multiplied by its share, so all are solved
    to the same precision.

    Attributes:
        potentials: Measures by targets, to be added to those that were taken from the network's costs.
        product: The mean of ``x * z``.
        drift: What ``z`` has yet to gain on each arc to be its reduced cost. It is not 0 for late arcs.
    """

    def __init__(
        self,
        network: Network,
        loads: LoadVariables,
        box: Floats,
        settled: Floats,
        temperature: float,
        threads: int,
    ) -> None:
        """Start with each point split over the arcs whose cost is within about ``temperature`` of 0."""
        self.network, self.loads, self.box, self._threads = network, loads, box, threads
        self.potentials, self.drift = np.zeros(box.shape), np.zeros(len(network.row))
        self._lead, self._least_gap = np.full(2, _MOST_LEAD), 0.0  # The leads are primal and dual.
        (measures, targets), atoms = box.shape, len(loads.base)
        typical = network.mass.sum() / max(len(network.mass), measures * atoms)
        product = temperature * typical
        for attempt in range(2):  # The second is hotter, if the first missed its marginals by much.
            flows, margins = _centred(network.first, network.mass, network.cost, product)
            arrived = np.bincount(network.row, flows, box.size).reshape(box.shape)
            short = network.demand - arrived
            first = loads.first_loads(-short[:, :atoms])
            short[:, :atoms] += first
            if not attempt:
                product = max(product, _FIRST_HEAT * float(np.mean(np.abs(short) * box)))
        self._anchors = np.arange(measures) * targets + (arrived + settled)[:, :atoms].argmax(axis=1)
        slacks = [(np.maximum(sign * short, 0) + product / box).ravel() for sign in (1, -1)]
        x, z = loads.first_variables(first, product, typical)
        self.x = np.concatenate([flows, *slacks, x])
        self.z = np.concatenate([margins, box.ravel(), box.ravel(), z])
        self._wire()

    def _wire(self) -> None:
        network, loads = self.network, self.loads
        self.kkt = KktSystem(network, loads, self._anchors, self._threads)
        widths = [self.box.shape[1]] * 2 + [len(loads.base)] * loads.of_each_measure
        self._runs = stepping.runs_of(network.first[network.bounds], widths, len(self.x))
        self.measure()

    def parts(self, vector: Floats) -> tuple[Floats, Floats, Floats]:
        """Return views of the arcs, the slacks (2 by measures by targets) and the loads' variables."""
        arcs = len(self.network.row)
        end = arcs + 2 * self.box.size
        return vector[:arcs], vector[arcs:end].reshape(2, *self.box.shape), vector[end:]

    def _of_loads(self) -> tuple[Floats, Floats]:
        return self.parts(self.x)[2], self.parts(self.z)[2]

    def measure(self) -> None:
        """Update ``product`` after a change of the variables."""
        self.product = stepping.total_product(self.x, self.z) / len(self.x)

    @property
    def gap(self) -> float:
        """About what the iterate costs above its dual value."""
        return self.product * len(self.x) / len(self.box)

    def close_in(self, arc_error: float) -> None:
        """Make the next step one that brings the dual value up with the gap. Call this near the optimum.

        Equal masses leave many optimal potentials, so their steps stay long to the end. Unequal lengths would
        then spoil the prices anew each time, and the gap would fall to rounding while they were still wrong.
        ``arc_error`` is what the dual value loses on arcs that are cheaper than the iterate holds them to be.
        """
        error = self.loads.price_error(*self._of_loads(), self.potentials)
        self._lead[1], self._least_gap = 1.0, arc_error + error

    def relist(self, network: Network, flows: Floats, margins: Floats, drift: Floats) -> None:
        """Go on with other arcs."""
        arcs = len(self.network.row)
        self.x, self.z = np.concatenate([flows, self.x[arcs:]]), np.concatenate([margins, self.z[arcs:]])
        self.network, self.drift = network, drift
        self._wire()

    def predict(self) -> Direction:
        """Factorise the Newton system here, and return the direction that aims straight at the optimum."""
        arcs, slacks, _ = self.parts(self.x / self.z)
        self.kkt.factorise(arcs, slacks.sum(axis=0), self.loads.elasticity(*self._of_loads()))
        return self._direction(np.zeros(len(self.x)))

    def advance(self, predicted: Direction) -> bool:
        """Correct the predicted direction and step along it. Return False if rounding has ruined it."""
        state, product = (self._runs, self.x, self.z), self.product
        ahead = stepping.mean_product(*state, predicted.x, predicted.z, predicted.lengths)
        held = min(self._least_gap / self.gap, _MOST_HELD)
        target = product * min(1.0, max((ahead / product) ** 2, held))
        # The second-order term is that of a full step, which says little if only a short one is possible.
        trust = np.minimum(1.0, 3 * predicted.lengths.min(axis=0))
        products = stepping.second_order(self._runs, predicted.x, predicted.z, trust, target)
        best = self._direction(products)
        for _ in range(_CORRECTORS):
            if best.lengths.mean(axis=1).min() >= _LONG_ENOUGH:
                break
            longer = np.minimum(1.0, _STRETCH * best.lengths + _LEAST_STRETCH)
            stepping.recentre(*state, best.x, best.z, longer, target, products)
            other = self._direction(products)
            if other.lengths.sum() < _WORTH_CORRECTING * best.lengths.sum():
                break
            best = other
        if not np.isfinite(best.change.potentials).all():
            return False
        lengths = best.lengths * max(_TO_BOUNDARY, 1 - max(target / product, _NEAREST_TO_BOUNDARY))
        stepping.move(*state, best.x, best.z, lengths, self.drift)
        self.potentials += lengths[1, :-1, None] * best.change.potentials
        self.loads.move(best.change, *lengths[:, -1])
        self.measure()
        return True

    def potentials_after(self, direction: Direction) -> Floats:
        """Return the potentials at the end of a direction. Weights between their limits have the price 0."""
        length, change = float(direction.lengths[1].min()), direction.change
        return self.potentials - self.loads.level + length * (change.potentials - change.level)

    def _direction(self, products: Floats) -> Direction:
        """Solve ``x * z + x * dz + z * dx = products`` together with the marginals and the reduced costs."""
        network, reached = self.network, stepping.reached(self.x, self.z, self.drift, products)
        flows, slacks, of_loads = self.parts(reached)
        pull = self.loads.pull(*self._of_loads(), of_loads, self.potentials)
        change = self.kkt.solve(flows, network.demand - slacks[0] + slacks[1], pull)

        dz = np.empty(len(self.z))
        _, of_slacks, of_loads = self.parts(dz)
        of_slacks[0], of_slacks[1] = -change.potentials, change.potentials
        of_loads[:] = self.loads.dual_steps(change)
        lengths = stepping.complete(self._runs, self.x, self.z, self.drift, change.dual_steps, reached, dz)
        # The weights take the mean step of the measures, so none may go further than the weights can.
        np.minimum(
            lengths, np.minimum(lengths[:, -1], self._lead * lengths.min(axis=1))[:, None], out=lengths
        )
        lengths[:, -1] = (lengths[:, :-1] * network.shares).sum(axis=1)
        return Direction(reached, dz, change, lengths)


@kernel
def _centred(first: Ints, mass: Floats, margins: Floats, product: float) -> tuple[Floats, Floats]:
    """Split each point's mass so that every arc has about this product. Each point has a margin of 0."""
    x, z = np.empty(len(margins)), np.empty(len(margins))
    for i in range(len(mass)):
        lift = product / mass[i]
        for attempt in range(5):
            total, slope = 0.0, 0.0
            for e in range(first[i], first[i + 1]):
                z[e] = margins[e] + lift
                x[e] = product / z[e]
                total += x[e]
                slope += x[e] / z[e]
            if attempt < 4:
                lift += (total / mass[i] - 1) * total / slope  # Newton's method on 1 / total.
        for e in range(first[i], first[i + 1]):
            x[e] *= mass[i] / total
    return x, z
