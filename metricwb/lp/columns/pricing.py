"""The pricing step of column generation: one pass over all costs, given duals of the points.

The points of the m measures are the n *rows* of the pooled view (``lp/pooled.py``), whose costs ``c[s, i]``
include the measures' weights. There are k atoms, and a unit of weight on an atom takes a unit of mass from
every measure. Under point duals ``u``, of the shape (n,), the cheapest way to supply it costs its *price*::

    h[s, j]  = min over the rows i of measure j of  c[s, i] - u[i]          shape (k, m)
    price[s] = sum_j h[s, j]                                                shape (k,)

For any number t, spreading each atom's ``price - t`` evenly over the measures gives potentials, and with them
reduced costs of the arcs::

    g[s, j]       = h[s, j] - (price[s] - t) / m                            so sum_j g[s, j] = t
    reduced[s, i] = c[s, i] - u[i] - g[s, measure of i]

With t the least price, no reduced cost is negative. So ``u`` may rise by ``room[i] = min_s reduced[s, i]``
and no price falls below t. By weak duality (``lp/certificate.py``) the LP's optimum is then at least::

    (the sum of mass times (u + room), less each measure's mass z1 of highest value) + t * (1 - z1 + z2)

The pass also lists the best few arcs of each row, and of each atom in each measure. It computes the costs of
a few atoms at a time, so the (k, n) matrix is never held.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.compiled import kernel, subroutine
from metricwb.lp.arcs import Arcs
from metricwb.lp.certificate import point_dual_value
from metricwb.lp.pooled import PooledPoints

_MOST_LISTED = 1 << 21  # Tuned, to limit memory: above so many arcs for all atoms, their lists get shorter.


class BestArcs(NamedTuple):
    """Short lists of arcs, each sorted by rising key. Every array has the shape (lists, length).

    Attributes:
        key: What the arcs are ranked by, or inf in an unused place.
        end: The arc's other end: a row in the list of an atom, an atom in the list of a row. -1 if unused.
        cost: The arc's cost ``c``.
    """

    key: Floats
    end: Ints
    cost: Floats

    @classmethod
    def empty(cls, lists: int, length: int) -> "BestArcs":
        shape = (lists, length)
        return cls(np.full(shape, np.inf), np.full(shape, -1, np.int64), np.zeros(shape))


@dataclass(frozen=True, eq=False)
class Pricing:
    """The result of one pass.

    Attributes:
        point_duals: (n,) ``u``.
        of_atoms: List ``s * m + j`` has the rows of measure j with the least ``c[s, i] - u[i]``.
        of_rows: List i has the atoms with the least reduced cost for row i. The keys are those for t = 0.
    """

    pool: PooledPoints
    point_duals: Floats
    of_atoms: BestArcs
    of_rows: BestArcs

    @cached_property
    def least_by_measure(self) -> Floats:
        """(k, m) ``h``."""
        return self.of_atoms.key[:, 0].reshape(-1, self.pool.measure_count)

    @cached_property
    def prices(self) -> Floats:
        """(k,) The price of each atom."""
        return np.asarray(self.least_by_measure.sum(axis=1))

    @cached_property
    def room(self) -> Floats:
        """(n,) Each row's least reduced cost when t is the least price."""
        return np.asarray(np.maximum(self.of_rows.key[:, 0] - self.least_by_measure.mean(axis=1).min(), 0))

    @cached_property
    def lower_bound(self) -> float:
        """The bound on the LP's optimum that this pass proves."""
        raised = self.point_duals + self.room
        inliers = self.pool.trimmed(raised).inliers
        return point_dual_value(inliers, raised, self.pool.atom_mass * self.prices.min())

    def potentials(self, t: float) -> Floats:
        """Return (k, m): ``g``."""
        return self.least_by_measure - (self.prices - t)[:, None] / self.pool.measure_count

    def arcs_of_atoms(self, atoms: Ints, length: int | None = None) -> Arcs:
        """Return the listed arcs of these atoms, or only the best ``length`` in each measure."""
        measures = self.pool.measure_count
        lists = atoms.astype(np.int64)[:, None] * measures + np.arange(measures)
        rows = self.of_atoms.end[lists, :length]
        costs = self.of_atoms.cost[lists, :length]
        targets = np.broadcast_to(atoms[:, None, None], rows.shape)
        is_used = rows >= 0
        return Arcs.from_pairs(rows[is_used], targets[is_used], costs[is_used], len(self.pool))

    def arcs_of_rows(self) -> Arcs:
        """Return the listed arcs of every row."""
        is_used = self.of_rows.end >= 0
        return Arcs.from_counts(is_used.sum(axis=1), self.of_rows.end[is_used], self.of_rows.cost[is_used])


def scan(pool: PooledPoints, support: Points, point_duals: Floats, length: int) -> Pricing:
    """Price every atom. List ``length`` arcs for each row, and up to as many for each atom and measure."""
    atom_lists = len(support) * pool.measure_count
    of_atoms = BestArcs.empty(atom_lists, min(length, max(1, _MOST_LISTED // atom_lists)))
    of_rows = BestArcs.empty(len(pool), length)
    for atoms, costs in pool.cost_blocks(support):
        _list_best_rows(costs, atoms.start, point_duals, pool.bounds, of_atoms)
        _list_best_atoms(costs, atoms.start, point_duals, pool.bounds, of_atoms.key, of_rows)
    return Pricing(pool, point_duals, of_atoms, of_rows)


def prices(pool: PooledPoints, sites: Points, point_duals: Floats) -> Floats:
    """Return (sites,): the price of an atom on each site. No arcs are listed."""
    found = np.empty(len(sites))
    for atoms, costs in pool.cost_blocks(sites):
        costs -= point_duals
        found[atoms] = np.minimum.reduceat(costs, pool.bounds[:-1], axis=1).sum(axis=1)
    return found


def all_arcs(pool: PooledPoints, support: Points, atoms: Ints) -> Arcs:
    """Return the arcs from every row to each of these atoms of the support."""
    counts = np.full(len(pool), len(atoms))
    return Arcs.from_counts(counts, np.tile(atoms, len(pool)), pool.costs(support[atoms]).T.ravel())


@kernel
def _list_best_rows(costs: Floats, first_atom: int, u: Floats, bounds: Ints, of_atoms: BestArcs) -> None:
    """Fill the lists of the atoms from ``first_atom`` on, whose costs are given."""
    measures = len(bounds) - 1
    for s in range(len(costs)):
        for j in range(measures):
            worst = np.inf
            for i in range(bounds[j], bounds[j + 1]):
                key = costs[s, i] - u[i]
                if key < worst:
                    worst = _insert(of_atoms, (first_atom + s) * measures + j, key, i, costs[s, i])


@kernel
def _list_best_atoms(
    costs: Floats, first_atom: int, u: Floats, bounds: Ints, atom_keys: Floats, of_rows: BestArcs
) -> None:
    """Offer the same atoms to the rows' lists. ``atom_keys`` are the keys of the atoms' filled lists."""
    measures = len(bounds) - 1
    worst = of_rows.key[:, -1].copy()
    for s in range(len(costs)):
        atom = first_atom + s
        h = atom_keys[atom * measures : (atom + 1) * measures, 0]
        mean_h = h.mean()
        for j in range(measures):
            potential = h[j] - mean_h
            for i in range(bounds[j], bounds[j + 1]):
                key = costs[s, i] - u[i] - potential
                if key < worst[i]:
                    worst[i] = _insert(of_rows, i, key, atom, costs[s, i])


@subroutine
def _insert(lists: BestArcs, at: int, key: float, end: int, cost: float) -> float:
    """Insert an arc into the list ``at``, in place of its last. Return the key that is now last."""
    keys, ends, costs = lists
    place = keys.shape[1] - 1
    while place > 0 and key < keys[at, place - 1]:
        keys[at, place] = keys[at, place - 1]
        ends[at, place] = ends[at, place - 1]
        costs[at, place] = costs[at, place - 1]
        place -= 1
    keys[at, place] = key
    ends[at, place] = end
    costs[at, place] = cost
    return float(keys[at, -1])
