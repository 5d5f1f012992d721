"""Lagrangian bounds on the cost of other supports, from the duals of one: the subproblem of a single site.

There are m measures with the weights ``lam``. Point i has the mass ``a[i]``, and the cost ``c[t, i]`` to site
t. Each measure's dummy point counts as its last point, with the mass 0 if z2 = 0. The sites are those of a
*table*, which holds their costs as ``scale * entries``. A *slot* is a position in the evaluated support.
Under the potentials of an evaluated support, point i has the dual ``u[i]``, its least reduced cost, and the
*advantage* ``u[i] - c[t, i]`` at site t. With the points' masses relaxed at the prices ``u``, each site has a
subproblem of its own (Cornuejols, Fisher and Nemhauser, 1977, for the p-median problem). Its optimum is the
site's *gain*::

    maximise    sum_j lam[j] * sum_{i in j} x[i] * (u[i] - c[t, i])     over flows 0 <= x <= a, and w
    subject to  low <= w <= L[j] <= min(w / r, ceiling[j])              where L[j] = sum_{i in j} x[i]

``low`` and ``ceiling`` come from the weight limits and the site's capacity. ``r`` is the least ratio between
two loads of one atom. In the plain problem it is 1, and w is the new atom's weight.

The *loss* of an atom is the rise in the dual value when it is removed, and its points take their second least
reduced cost as ``u``. By weak duality, putting site t in its place saves at most the gain under those duals
less the loss, plus the duality gap of the potentials.

For a given w, each measure is a fractional knapsack, which takes points in order of falling advantage. The
optimum is concave in w. So w rises in equal steps until the slope is no longer positive, or w reaches the
least ceiling. If the slope has changed its sign, the gain that is returned is where the last two tangents
cross, which is never below the true maximum.
"""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.blocks import in_threads
from metricwb.base.compiled import kernel
from metricwb.lp.nearest import two_nearest
from metricwb.lp.tolerances import MASS_ROUNDING
from metricwb.lp.trimming import trim
from metricwb.search.sites.local_search import Evaluation
from metricwb.search.sites.table import Singles, SiteTable

_STEPS_AN_ATOM = 16  # Tuned: w takes so many steps to reach the mean weight of an atom.
_CHUNK_PAIRS = 1 << 19  # Tuned: the sites or supports, times the points, of one task.
_ROUNDING = 1e-10  # For correctness: a bound is lowered by this share of the terms that cancel in it.


class Openings(NamedTuple):
    """The solved subproblems of some sites.

    Attributes:
        gain: (sites,)
        potentials: (sites, m) The duals of ``L``, with which the site can join the evaluated support.
        donor: (sites,) The slot of the atom from which the site takes the most mass.
    """

    gain: Floats
    potentials: Floats
    donor: Ints


class _Duals(NamedTuple):
    """Arrays over the points and the dummy points, of which measure j has ``bounds[j]:bounds[j + 1]``."""

    bounds: Ints
    measure_weights: Floats
    mass: Floats
    least: Floats
    second: Floats
    target: Ints


class _Limits(NamedTuple):
    """``low``, (table's sites,); ``ceiling``, (m, table's sites); ``r``; and the step of w."""

    low: Floats
    ceiling: Floats
    ratio: float
    step: float


class SwapBounds:
    """The duals of one evaluated support on a table, and the bounds that follow from them.

    Attributes:
        loss: (k,) The loss of each atom. It needs k > 1, as each point needs a second atom. For k = 1 the
            search lists all supports, and uses only :meth:`lower_bounds`.
    """

    def __init__(self, table: SiteTable, evaluation: Evaluation) -> None:
        program, k = table.program, len(evaluation.atoms)
        constraints = table.constraints(evaluation.atoms)
        # The loads have a fixed sum. Once its multiplier is taken out of the potentials, atoms are unrelated.
        # `load_values`, (k,), is then each atom's least `lam @ (L * g)` over its own feasible loads.
        load_set = constraints.if_open(evaluation.support)
        self._multiplier, load_values = load_set.values_by_atom(evaluation.potentials)
        potentials = evaluation.potentials - self._multiplier
        real = two_nearest(evaluation.costs, potentials, program.bounds)
        dummy = two_nearest(np.ascontiguousarray(-potentials[:, :k].T))
        ends = program.bounds[1:]
        self._duals = duals = _Duals(
            bounds=program.bounds + np.arange(len(program.bounds)),
            measure_weights=program.measure_weights,
            mass=np.insert(program.mass, ends, program.outliers[1]),
            least=np.insert(real.least, ends, dummy.least),
            second=np.insert(real.second, ends, dummy.second),
            target=np.insert(real.target, ends, dummy.target),
        )
        self._owner = np.repeat(np.arange(len(ends)), program.sizes + 1)
        self._weighted_mass = program.measure_weights[self._owner] * duals.mass
        self._limits = _Limits(
            *table.load_range, float(constraints.least_load_ratio), constraints.total / (_STEPS_AN_ATOM * k)
        )
        self._table = table
        self._k = k
        self._load_values = load_values

    @property
    def loss(self) -> Floats:
        duals = self._duals
        rise = np.bincount(duals.target, self._weighted_mass * (duals.second - duals.least), self._k + 1)
        return np.asarray(rise[: self._k] - self._load_values)

    def openings(self, sites: Ints, removed: Ints | None = None) -> Openings:
        """Solve the subproblem of each site, if the atom in the matching slot of ``removed`` were gone."""
        table, count = self._table, len(sites)
        slots = np.full(count, -1) if removed is None else removed
        found = Openings(
            np.empty(count), np.empty((count, len(table.program.sizes))), np.empty(count, np.int64)
        )
        height = max(1, _CHUNK_PAIRS // table.program.size)

        def solve(low: int) -> None:
            rows = slice(low, low + height)
            part = Openings(found.gain[rows], found.potentials[rows], found.donor[rows])
            _solve_sites(
                table.entries, table.scale, sites[rows], slots[rows], self._k, self._duals, self._limits, part
            )

        in_threads(solve, range(0, count, height), table.problem.threads)
        return found._replace(potentials=found.potentials + self._multiplier)

    def lower_bounds(self, supports: Ints) -> Floats:
        """Return a lower bound on the cost of each row of ``supports``, which has the shape (supports, k).

        Every site t gets the potentials ``g[t]`` of its subproblem. The bound is the dual value of the LP
        (``lp/certificate.py``) at these potentials and the best outlier potentials, for many LPs at once::

            (the trimmed sum of lam * a[i] * min over t in the support of (c[t, i] - g[t, measure of i]))
            + (the sum over t in the support of the least value of lam @ (L * g[t]) over t's feasible loads)
        """
        table, duals = self._table, self._duals
        sites, supports_in_sites = np.unique(supports, return_inverse=True)
        gain, potentials, _ = self.openings(sites)
        potentials = potentials - self._multiplier
        reduced = np.insert(table.costs(sites), table.program.bounds[1:], 0.0, axis=1)
        reduced -= potentials[:, self._owner]
        # The dual of the subproblem: gain >= (what the points gain at these potentials) - (that least value).
        of_points = np.maximum(duals.least - reduced, 0.0) @ self._weighted_mass
        magnitude = of_points + np.abs(gain) + np.abs(potentials) @ duals.measure_weights
        load_values = of_points - gain - _ROUNDING * magnitude
        return self._dual_values(supports_in_sites.reshape(supports.shape), reduced, load_values)

    def _dual_values(self, supports: Ints, reduced: Floats, load_values: Floats) -> Floats:
        duals, rows, budget = self._duals, len(self._owner), self._table.problem.outliers[0]
        values = load_values[supports].sum(axis=1)
        height = max(1, _CHUNK_PAIRS // rows)
        for low in range(0, len(supports), height):
            some = supports[low : low + height]
            least = reduced[some[:, 0]]
            for sites in some.T[1:]:
                np.minimum(least, reduced[sites], out=least)
            inliers = np.broadcast_to(duals.mass, least.shape)
            if budget > 0:
                # Each measure under each support is trimmed as one measure. No dummy point may be left out.
                order = least.copy()
                order[:, duals.bounds[1:] - 1] = -np.inf
                bounds = np.append(0, rows * np.arange(len(some))[:, None] + duals.bounds[1:])
                inliers = trim(inliers.ravel(), order.ravel(), budget, bounds).inliers.reshape(least.shape)
            values[low : low + height] += (inliers * least) @ duals.measure_weights[self._owner]
        return np.asarray(values)


@kernel
def _solve_sites(
    entries: Singles,
    scale: float,
    sites: Ints,
    removed: Ints,
    k: int,
    duals: _Duals,
    limits: _Limits,
    found: Openings,
) -> None:
    """Fill ``found``. The costs are ``scale * entries``, and a slot of -1 in ``removed`` removes no atom.

    Each measure keeps the advantages of its points in a tournament tree, so that only the points that it
    takes are ever ordered. For a measure of p points, node 1 is the root, node v is the greater of the nodes
    2v and 2v + 1, and the nodes p to 2p - 1 are the points. Node v lies at ``trees[2 * bounds[j] + v]``.
    """
    bounds, lam, mass, least, second, target = duals
    measures = len(lam)
    trees = np.empty(2 * len(mass))
    best_point = np.empty(measures, np.int64)  # The point of greatest advantage that is not used up.
    unused = np.empty(measures)  # What is left of its mass.
    load = np.empty(measures)
    price = np.empty(measures)  # The dual of the load: minus its potential.
    last_price = np.empty(measures)
    taken_from = np.empty(k + 1)  # By target.

    def build_tree(j: int, site: int, slot: int) -> None:
        first, count = bounds[j], bounds[j + 1] - bounds[j]
        tree = trees[2 * first : 2 * (first + count)]
        leaves, costs = tree[count:], entries[site, first - j : first - j + count - 1]
        own_least, own_second, own_target = least[first:], second[first:], target[first:]
        for i in range(count):
            leaves[i] = own_second[i] if own_target[i] == slot else own_least[i]
        for i in range(count - 1):
            leaves[i] -= scale * costs[i]
        for node in range(count - 1, 0, -1):
            left, right = tree[np.uint64(2 * node)], tree[np.uint64(2 * node + 1)]
            tree[np.uint64(node)] = left if left > right else right

    def find_best_point(j: int) -> None:
        base, count = 2 * bounds[j], bounds[j + 1] - bounds[j]
        node = 1
        while node < count:
            node = 2 * node + (trees[base + 2 * node + 1] > trees[base + 2 * node])
        best_point[j] = bounds[j] + node - count
        unused[j] = mass[best_point[j]]

    def drop_best_point(j: int) -> None:
        """The last point stays, with unlimited mass, as only a rounding error can still be wanted."""
        base = 2 * bounds[j]
        advantage = trees[base + 1]
        node = bounds[j + 1] - 2 * bounds[j] + best_point[j]
        winner = -np.inf
        trees[base + node] = winner
        while node > 1:
            winner = max(winner, trees[base + (node ^ 1)])
            node >>= 1
            trees[base + node] = winner
        if winner == -np.inf:
            trees[base + 1] = advantage
            unused[j] = np.inf
        else:
            find_best_point(j)

    def fill(j: int, floor: float, top: float) -> float:
        """Raise a load to ``floor``, and on to ``top`` while the advantage is positive. Return the gain."""
        gained = 0.0
        while True:
            advantage = trees[2 * bounds[j] + 1]
            wanted = (top if advantage > 0 else floor) - load[j]
            if wanted <= MASS_ROUNDING and unused[j] > 0:
                return gained
            taken = min(max(wanted, 0.0), unused[j])
            gained += lam[j] * taken * advantage
            taken_from[target[best_point[j]]] += lam[j] * taken
            load[j] += taken
            unused[j] -= taken
            if unused[j] <= 0:
                drop_best_point(j)

    for row in range(len(sites)):
        site = sites[row]
        highest = np.inf
        for j in range(measures):
            build_tree(j, site, removed[row])
            find_best_point(j)
            load[j] = 0.0
            highest = min(highest, limits.ceiling[j, site])
        taken_from[:] = 0.0
        w = min(limits.low[site], highest)
        gain = last_w = last_gain = last_slope = 0.0
        while True:
            rising = falling = 0.0  # The positive and the negative terms of the slope in w.
            for j in range(measures):
                ceiling = limits.ceiling[j, site]
                top_follows_w = limits.ratio > 0 and w <= limits.ratio * ceiling
                gain += fill(j, w, w / limits.ratio if top_follows_w else ceiling)
                price[j] = trees[2 * bounds[j] + 1]
                if price[j] > 0:
                    rising += lam[j] * price[j] / limits.ratio if top_follows_w else 0.0
                elif load[j] <= w + 2 * MASS_ROUNDING:
                    falling -= lam[j] * price[j]
                else:  # The load lies strictly between its bounds.
                    price[j] = 0.0
            slope = rising - falling
            if slope <= 0 or w >= highest:
                break
            for j in range(measures):
                last_price[j] = price[j]
            last_w = w
            last_gain = gain
            last_slope = slope
            w = min(w + limits.step, highest)
        if slope < 0 < last_slope:
            # The mixture of the two tangents that has the slope 0, and the same mixture of their duals.
            of_new = last_slope / (last_slope - slope)
            gain = (1 - of_new) * last_gain + of_new * (gain - slope * (w - last_w))
            for j in range(measures):
                price[j] = (1 - of_new) * last_price[j] + of_new * price[j]
        elif slope < 0 and w == 0:
            # Of all the duals that are optimal for an empty site, take some with the slope 0.
            for j in range(measures):
                price[j] *= rising / falling if price[j] < 0 else 1.0
        found.gain[row] = gain
        for j in range(measures):
            found.potentials[row, j] = -price[j]
        found.donor[row] = taken_from[:k].argmax()
