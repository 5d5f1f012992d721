"""Newton systems with the atoms eliminated: one dense factor, whose side is the number of points."""

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.interior.network import Cholesky, Network


class ByPoints:
    """A :class:`System` for networks with few points and many atoms."""

    def __init__(self, network: Network) -> None:
        self._network, targets = network, network.demand.shape[1]
        self._point = np.repeat(np.arange(len(network.mass)), np.diff(network.first))
        target = network.row % targets
        self._by_target = np.argsort(target.astype(np.min_scalar_type(targets)), kind="stable")
        self._starts = np.concatenate([[0], np.cumsum(np.bincount(target, minlength=targets))])
        self._share = np.repeat(network.shares, np.diff(network.bounds))

    def factorise(self, conductance: Floats, ground: Floats, rates: Floats, resistance: Floats) -> None:
        network, atoms, order = self._network, len(resistance), self._by_target
        self._conductance, self._totals = conductance, ground + self._to_rows(conductance)
        self._mobility, self._rates = np.zeros(ground.shape[1]), np.zeros(ground.shape)
        self._rates[:, :atoms] = rates
        self._mobility[:atoms] = 1 / (network.shares @ (rates**2 / self._totals[:, :atoms]) + resistance)
        matrix = np.zeros((len(network.mass), len(network.mass)))
        arcs = self._starts, self._point[order], network.row[order], conductance[order]
        rows = ground.ravel(), self._totals.ravel(), self._rates.ravel()
        _fill(*arcs, self._share, *rows, self._mobility, matrix)
        self._points = Cholesky(matrix)

    def solve(self, at_rows: Floats, at_atoms: Floats) -> tuple[Floats, Floats]:
        network = self._network
        potentials, _ = self._at_fixed_points(at_rows, at_atoms)
        drawn = np.add.reduceat(self._conductance * potentials.ravel()[network.row], network.first[:-1])
        of_points = self._points.solve(-self._share * drawn)
        drawn = self._to_rows(self._conductance * of_points[self._point])
        return self._at_fixed_points(at_rows - drawn, at_atoms)

    def _at_fixed_points(self, at_rows: Floats, at_atoms: Floats) -> tuple[Floats, Floats]:
        atoms, potentials = len(at_atoms), at_rows / self._totals
        rates = self._rates[:, :atoms]
        weights = self._mobility[:atoms] * (at_atoms - self._network.shares @ (rates * potentials[:, :atoms]))
        potentials[:, :atoms] += rates * weights / self._totals[:, :atoms]
        return potentials, weights

    def _to_rows(self, of_arcs: Floats) -> Floats:
        demand = self._network.demand
        return np.bincount(self._network.row, of_arcs, demand.size).astype(float).reshape(demand.shape)


@kernel
def _fill(
    starts: Ints,
    point: Ints,
    row: Ints,
    conductance: Floats,
    share: Floats,
    ground: Floats,
    totals: Floats,
    rates: Floats,
    mobility: Floats,
    matrix: Floats,
) -> None:
    """Add to the upper triangle what each pair of arcs into one target gives. Arcs are sorted by target."""
    part, tied = np.empty(len(point)), np.empty(len(point))
    for e in range(len(point)):
        part[e] = share[point[e]] * conductance[e] / totals[row[e]]
        tied[e] = part[e] * rates[row[e]]
    for s in range(len(mobility)):
        for e in range(starts[s], starts[s + 1]):
            i, line, coupled = point[e], matrix[point[e]], tied[e] * mobility[s]
            line[i] += part[e] * ground[row[e]]
            for f in range(e + 1, starts[s + 1]):
                if row[f] != row[e]:
                    break
                link = part[e] * conductance[f]
                line[point[f]] -= link
                line[i] += link
                matrix[point[f], point[f]] += link
            if coupled > 0:
                for f in range(e, starts[s + 1]):
                    line[np.uint64(point[f])] += coupled * tied[f]
