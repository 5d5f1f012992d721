"""Follow the central path, by Mehrotra's predictor and corrector and Gondzio's further correctors."""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.solver.interior import stepping
from metricwb.solver.interior.kkt import KktSystem
from metricwb.solver.interior.network import Network

# All tuned.
_TO_BOUNDARY, _NEAREST_TO_BOUNDARY = 0.95, 1e-4  # The share of the way to a bound that a step takes.
_FIRST_HEAT = 0.005  # The first products, at least, as a share of what the slacks first cost.
_INSET, _INSET_OF_MEAN = 0.25, 0.1  # How far inside its limits a weight starts: of its room, of the mean.
_CORRECTORS = 2
_STRETCH, _LEAST_STRETCH = 1.5, 0.2  # A corrector aims at a step so many times as long, plus this.
_LONG_ENOUGH = 0.7  # A step of this length needs no further corrector.
_WORTH_CORRECTING = 1.02  # A corrector must lengthen the step by this factor.
_MOST_LEAD = 10.0  # No measure's step is longer than this many times the shortest.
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
    potentials: Floats
    level: float
    lengths: Floats


class Path:
    """An iterate: variables ``x > 0`` and reduced costs ``z > 0``, whose products fall to 0 together.

    Both list the arcs; each row's shortfall; each row's surplus; and each free weight's distance from its
    lower and from its upper limit. Shortfall and surplus cost ``box`` a unit. They make any list of arcs
    feasible, and keep the potentials within ``box`` of 0. Each measure is in its own units of cost, not
    multiplied by its share, so all are solved to the same precision.

    Attributes:
        potentials: Measures by targets, to be added to those that were taken from the network's costs.
        product: The mean of ``x * z``.
        level: The price of the weights that are between their limits.
        drift: What ``z`` has yet to gain on each arc to be its reduced cost. It is not 0 for late arcs.
    """

    def __init__(
        self, network: Network, box: Floats, settled: Floats, temperature: float, threads: int
    ) -> None:
        """Start with each point split over the arcs whose cost is within about ``temperature`` of 0."""
        self.network, self.box, self._threads = network, box, threads
        self.free = np.flatnonzero(network.room)
        self.potentials, self.level = np.zeros(box.shape), 0.0
        self.drift = np.zeros(len(network.row))
        self._lead, self._least_gap = np.full(2, _MOST_LEAD), 0.0  # The leads are primal and dual.
        measures, targets = box.shape
        self._of_weights = 1 / measures  # The share that makes a weight count as much as an arc.
        typical = network.mass.sum() / max(len(network.mass), measures * len(network.room))
        product = temperature * typical
        for attempt in range(2):  # The second is hotter, if the first missed its marginals by much.
            flows, margins = _centred(network.first, network.mass, network.cost, product)
            arrived = np.bincount(network.row, flows, box.size).reshape(box.shape)
            rises = self._first_rises(network.shares @ (arrived - network.demand))
            short = network.demand - arrived
            short[:, self.free] += rises
            if not attempt:
                product = max(product, _FIRST_HEAT * float(np.mean(np.abs(short) * box)))
        self.anchors = np.arange(measures) * targets + (arrived + settled)[:, : len(network.room)].argmax(
            axis=1
        )
        slacks = [(np.maximum(sign * short, 0) + product / box).ravel() for sign in (1, -1)]
        distances = [rises, network.room[self.free] - rises]
        self.x = np.concatenate([flows, *slacks, *distances])
        prices = network.prices[self.free] / self._of_weights
        pulls = [
            np.maximum(sign * prices, 0) + product / d for sign, d in zip((1, -1), distances, strict=True)
        ]
        self.z = np.concatenate([margins, box.ravel(), box.ravel(), *pulls])
        self._wire()

    def _wire(self) -> None:
        network = self.network
        self.kkt = KktSystem(network, self.anchors, self._threads)
        self._runs = stepping.runs_of(network.first[network.bounds], self.box.shape[1], 2 * len(self.free))
        self.measure()

    def _first_rises(self, wanted: Floats) -> Floats:
        room = self.network.room[self.free]
        inset = np.minimum(_INSET * room, _INSET_OF_MEAN * self.network.spread / max(len(room), 1))
        return np.asarray(np.clip(wanted[self.free], inset, room - inset))

    def parts(self, vector: Floats) -> tuple[Floats, Floats, Floats]:
        """Return views of the arcs, the slacks (2 by measures by targets) and the weights (2 by atoms)."""
        arcs = len(self.network.row)
        end = arcs + 2 * self.box.size
        return vector[:arcs], vector[arcs:end].reshape(2, *self.box.shape), vector[end:].reshape(2, -1)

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
        rises, pulls = self.parts(self.x)[2][0], self.parts(self.z)[2]
        errors = self._prices() - self._of_weights * (pulls[0] - pulls[1])
        self._lead[1], self._least_gap = 1.0, arc_error + float(np.sum(rises * np.abs(errors)))

    def _prices(self) -> Floats:
        """Return the price of each free weight, less the level."""
        network = self.network
        prices: Floats = network.prices + network.shares @ self.potentials[:, : len(network.room)]
        return prices[self.free] - self.level

    def relist(self, network: Network, flows: Floats, margins: Floats, drift: Floats) -> None:
        """Go on with other arcs."""
        arcs = len(self.network.row)
        self.x, self.z = np.concatenate([flows, self.x[arcs:]]), np.concatenate([margins, self.z[arcs:]])
        self.network, self.drift = network, drift
        self._wire()

    def predict(self) -> Direction:
        """Factorise the Newton system here, and return the direction that aims straight at the optimum."""
        self._conductance = self.x / self.z
        arcs, slacks, weights = self.parts(self._conductance)
        resistance = np.full(len(self.network.room), np.inf)
        resistance[self.free] = self._of_weights * (1 / weights).sum(axis=0)
        self.kkt.factorise(arcs, slacks.sum(axis=0), resistance)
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
        if not np.isfinite(best.potentials).all():
            return False
        lengths = best.lengths * max(_TO_BOUNDARY, 1 - max(target / product, _NEAREST_TO_BOUNDARY))
        stepping.move(*state, best.x, best.z, lengths, self.drift)
        self.potentials += lengths[1, :-1, None] * best.potentials
        self.level += lengths[1, -1] * best.level
        self.measure()
        return True

    def potentials_after(self, direction: Direction) -> Floats:
        """Return the potentials at the end of a direction. Weights between their limits have the price 0."""
        length = float(direction.lengths[1].min())
        return self.potentials - self.level + length * (direction.potentials - direction.level)

    def _direction(self, products: Floats) -> Direction:
        """Solve ``x * z + x * dz + z * dx = products`` together with the marginals and the reduced costs."""
        network, free, atoms = self.network, self.free, len(self.network.room)
        reached = stepping.reached(self.x, self.z, self.drift, products)
        (flows, slacks, distances), mobility = self.parts(reached), self.parts(self._conductance)[2]
        rises, pulls = self.parts(self.x)[2][0], self.parts(self.z)[2]
        at_rows = network.demand - slacks[0] + slacks[1]
        at_rows[:, free] += rises
        # A weight's two pulls differ by its price. Their changes are written in terms of its own.
        kept = np.array([distances[0] - rises, distances[1] - (network.room[free] - rises)]) / mobility
        at_atoms = np.zeros(atoms)
        at_atoms[free] = self._of_weights * (pulls[0] - pulls[1] + kept[0] - kept[1]) - self._prices()
        change = self.kkt.solve(flows, at_rows, at_atoms, network.spread - rises.sum())

        dz = np.empty(len(self.z))
        _, of_slacks, of_weights = self.parts(dz)
        of_slacks[0], of_slacks[1] = -change.potentials, change.potentials
        of_weights[:] = kept - np.array([change.weights[free], -change.weights[free]]) / mobility
        lengths = stepping.complete(self._runs, self.x, self.z, self.drift, change.dual_steps, reached, dz)
        # The weights take the mean step of the measures, so none may go further than the weights can.
        np.minimum(
            lengths, np.minimum(lengths[:, -1], self._lead * lengths.min(axis=1))[:, None], out=lengths
        )
        lengths[:, -1] = (lengths[:, :-1] * network.shares).sum(axis=1)
        return Direction(reached, dz, change.potentials, change.level, lengths)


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
