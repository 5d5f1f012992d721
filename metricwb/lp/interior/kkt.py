"""The normal equations of the interior-point method on listed arcs, solved by block elimination.

A *node* is one target s of one measure j, and has the number ``j * targets + s``. Each arc joins a point to a
node, and has a *scaling* ``d >= 0``, which in a Newton system is its flow over its reduced cost. The unknowns
are the changes ``du`` of the point duals, ``dg`` (m, targets) of the potentials, and ``dw`` (k,) of the load
set's shared variables, such as the atoms' weights. An arc's flow changes by ``d * (du + dg)``, so::

    sum of d * (du + dg) over a point's arcs                                  = what the point has left
    sum of d * (du + dg) over a node's arcs + diagonal * dg - coupling * dw   = at_nodes
    sum_j lam[j] * coupling[j, s] * dg[j, s] + schur[s] * dw[s]               = at_atoms[s] + dt

``at_nodes`` (m, targets) and ``at_atoms`` (k,) are the right-hand side. ``diagonal``, ``coupling`` (m, k) and
``schur`` (k,) are the ``LoadBlock`` of ``lp/barrier.py``: what is left of the load set's inequalities once
their slacks and multipliers are eliminated. Its ``LoadRhs`` adds ``loads`` to the nodes, gives ``at_atoms``
as ``shared``, and the wanted sum of ``dw`` as ``total``. The outlier target has no ``dw``, and ``dw[s] = 0``
where ``schur[s]`` is inf. ``KktSystem`` first moves the right side of the points over to the nodes. One of
two solvers then takes the system, with ``dt = 0``: ``SparseFactors`` eliminates the points, and
``PointFactor`` eliminates all but the points.

If the sum of ``w`` is fixed, a second solve gives the response to its multiplier ``dt``, which is then chosen
to meet that sum. One equation of each measure is then redundant, and one of its duals is held fixed: that of
the dummy point if there is one, and else that of a *reference node*. The dummy point has an arc to every
atom, so eliminating it like other points would make the sparse factors dense.
"""

import numpy as np

from metricwb.base.arrays import Floats, Indices, Ints
from metricwb.base.compiled import kernel
from metricwb.lp.arcs import Arcs
from metricwb.lp.barrier import Change, LoadBlock, LoadRhs, LoadVariables
from metricwb.lp.interior.sparse_factors import SparseFactors
from metricwb.lp.inverse import Cholesky

#: The side of the largest dense system. Its factor takes half a gigabyte, and seconds that Ctrl-C must wait.
MOST_SIDE = 8000
_HUGE = 1e100  # Needed for correctness: a diagonal entry so many times the largest scaling makes dg zero.
_COLUMN_ENTRIES = 25  # Tuned: the entries in a column of a sparse factor, with as many points as nodes.
_DENSE_SPEED = 40  # Tuned: the cube of a dense factor's side may be this many times the sparse work.


def suits_points(points: int, measures: int, atoms: int, is_coupled: bool) -> bool:
    """Say whether ``PointFactor`` should be the quicker solver. ``is_coupled``: any ``dw`` may be nonzero."""
    if max(points, atoms) > MOST_SIDE:
        return atoms > MOST_SIDE
    entries = min(atoms / 2, _COLUMN_ENTRIES * max(1, atoms * measures / max(points, 1)))
    if not is_coupled:
        return 0 < points**3 < _DENSE_SPEED * measures * atoms * entries**2
    return 0 < points**3 < atoms**3 + _DENSE_SPEED * measures * atoms**2 * entries


class KktSystem:
    """The system above, for one list of arcs."""

    def __init__(
        self,
        arcs: Arcs,
        bounds: Ints,
        measure_weights: Floats,
        targets: int,
        loads: LoadVariables,
        reference_nodes: Ints | None,
        threads: int,
    ) -> None:
        """Measure j has the points ``bounds[j]:bounds[j + 1]``.

        ``reference_nodes`` has the shape (m,). None says that each measure's last point is a dummy point.
        """
        self._points = int(bounds[-1])
        self._point = arcs.point().astype(np.uint32)
        self._node = _nodes(arcs, bounds, targets).astype(np.uint32)
        self._reference_nodes = reference_nodes
        self._has_fixed_sum = loads.has_fixed_sum
        self._dummies = np.empty(0, np.int64)
        if reference_nodes is None:  # The solver sees the arcs of dummy points only as a part of `diagonal`.
            self._dummies = bounds[1:] - 1
            self._is_dummy_arc = np.isin(self._point, self._dummies)
            counts = np.delete(arcs.counts(), self._dummies)
            arcs = Arcs.from_counts(counts, arcs.target[~self._is_dummy_arc], arcs.cost[~self._is_dummy_arc])
            bounds = bounds - np.arange(len(bounds))
        self._solver: PointFactor | SparseFactors
        if suits_points(int(bounds[-1]), len(measure_weights), len(loads.base), loads.is_coupled):
            self._solver = PointFactor(arcs, bounds, measure_weights, targets)
        else:
            self._solver = SparseFactors(arcs, bounds, measure_weights, targets, threads)

    def factorise(self, scaling: Floats, diagonal: Floats, block: LoadBlock) -> None:
        """Factorise for ``d``. This ``diagonal`` (m, targets) is added to that of the block."""
        atoms = len(block.schur)
        diagonal = diagonal.copy()
        diagonal[:, :atoms] += block.diagonal
        self._fractions, self._totals, self._main_node = _summarise_points(
            self._point, self._node, scaling, self._points
        )
        if self._reference_nodes is None:
            is_dummy_arc = self._is_dummy_arc
            diagonal.ravel()[self._node[is_dummy_arc]] += scaling[is_dummy_arc]
            self._fractions[is_dummy_arc] = 0.0
            self._totals[self._dummies] = np.inf
            scaling = scaling[~is_dummy_arc]
        elif self._has_fixed_sum:
            diagonal.ravel()[self._reference_nodes] = _HUGE * scaling.max(initial=diagonal.max())
        self._solver.factorise(scaling, LoadBlock(diagonal, block.coupling, block.schur))
        self._response = None  # dg and dw for dt = 1.
        if self._has_fixed_sum and np.isfinite(block.schur).any():
            self._response = self._solver.solve(np.zeros(diagonal.shape), np.ones(atoms))

    def solve(self, flows: Floats, mass: Floats, demand: Floats, rhs: LoadRhs) -> tuple[Change, Floats]:
        """Make ``flows`` send each point's mass, and bring each node its demand (m, targets) plus its load.

        Return the change, and ``du + dg`` for each arc.
        """
        at_points = mass.copy()
        at_nodes = demand.copy()
        at_nodes[:, : len(rhs.shared)] += rhs.loads
        _subtract_flows(self._point, self._node, flows, self._fractions, at_points, at_nodes.ravel())
        dg, dw = self._solver.solve(at_nodes, rhs.shared)
        dt = 0.0
        if self._response is not None:
            unit_dg, unit_dw = self._response
            dt = float((rhs.total - dw.sum()) / unit_dw.sum())
            dg += dt * unit_dg
            dw += dt * unit_dw
        at_main_node = dg.ravel()[self._main_node]
        at_main_node[self._dummies] = 0.0
        arc_changes = _arc_changes(
            self._point, self._node, self._fractions, at_points / self._totals, at_main_node, dg.ravel()
        )
        return Change(dg, dw, dt), arc_changes


def _nodes(arcs: Arcs, bounds: Ints, targets: int) -> Ints:
    """Return (arcs,): the node of each arc."""
    arcs_by_measure = np.diff(arcs.first[bounds])
    return np.asarray(np.repeat(np.arange(len(bounds) - 1) * targets, arcs_by_measure) + arcs.target)


class PointFactor:
    """Eliminate ``dg`` and ``dw``, one target at a time, and factorise the dense system left for ``du``.

    Each point's equation is multiplied by its measure's weight, which makes that system symmetric.
    """

    def __init__(self, arcs: Arcs, bounds: Ints, measure_weights: Floats, targets: int) -> None:
        self._first = arcs.first
        self._point = arcs.point()
        self._node = _nodes(arcs, bounds, targets)
        self._shape = (len(measure_weights), targets)
        self._measure_weights = measure_weights
        self._point_weights = np.repeat(measure_weights, np.diff(bounds))
        # NumPy sorts short integers by radix.
        self._by_target = np.argsort(arcs.target.astype(np.min_scalar_type(targets)), kind="stable")
        self._target_bounds = np.append(0, np.cumsum(np.bincount(arcs.target, minlength=targets)))

    def factorise(self, scaling: Floats, block: LoadBlock) -> None:
        """Factorise. The block's ``diagonal`` has the shape (m, targets)."""
        atoms, order = len(block.schur), self._by_target
        diagonal = np.asarray(block.diagonal)
        self._scaling = scaling
        self._coupling = block.coupling
        self._pivots = diagonal + self._sum_by_node(scaling)  # Of dg.
        self._inverse_pivots = np.zeros(self._shape[1])  # Of dw.
        self._inverse_pivots[:atoms] = 1 / (
            self._measure_weights @ (block.coupling**2 / self._pivots[:, :atoms]) + block.schur
        )
        coupling = np.zeros(self._shape)
        coupling[:, :atoms] = block.coupling
        point, node = self._point[order], self._node[order]
        fraction = self._point_weights[point] * scaling[order] / self._pivots.ravel()[node]
        matrix = np.zeros((len(self._point_weights), len(self._point_weights)))
        np.fill_diagonal(matrix, np.bincount(point, fraction * diagonal.ravel()[node], len(matrix)))
        _add_node_terms(point, node, fraction, scaling[order], matrix)
        coupled = fraction * coupling.ravel()[node]
        _add_atom_terms(self._target_bounds, point, coupled, self._inverse_pivots, matrix)
        self._factor = Cholesky(matrix)

    def solve(self, at_nodes: Floats, at_atoms: Floats) -> tuple[Floats, Floats]:
        """Return ``dg`` and ``dw``, for a right side that is 0 at the points."""
        dg, _ = self._at_fixed_point_duals(at_nodes, at_atoms)
        outflow = np.add.reduceat(self._scaling * dg.ravel()[self._node], self._first[:-1])
        du = self._factor.solve(-self._point_weights * outflow)
        inflow = self._sum_by_node(self._scaling * du[self._point])
        return self._at_fixed_point_duals(at_nodes - inflow, at_atoms)

    def _at_fixed_point_duals(self, at_nodes: Floats, at_atoms: Floats) -> tuple[Floats, Floats]:
        atoms = len(at_atoms)
        dg = at_nodes / self._pivots
        left = at_atoms - self._measure_weights @ (self._coupling * dg[:, :atoms])
        dw = self._inverse_pivots[:atoms] * left
        dg[:, :atoms] += self._coupling * dw / self._pivots[:, :atoms]
        return dg, dw

    def _sum_by_node(self, of_arcs: Floats) -> Floats:
        sums = np.bincount(self._node, of_arcs, self._shape[0] * self._shape[1])
        return np.asarray(sums, float).reshape(self._shape)


@kernel
def _add_node_terms(point: Ints, node: Ints, fraction: Floats, scaling: Floats, matrix: Floats) -> None:
    """Add the graph Laplacian that eliminating ``dg`` leaves, in which the points of one node are adjacent.

    Arcs are sorted by target and then by point, so a node's arcs are together. This fills the upper triangle.
    """
    for e in range(len(point)):
        for f in range(e + 1, len(point)):
            if node[f] != node[e]:
                break
            entry = fraction[e] * scaling[f]
            matrix[point[e], point[f]] -= entry
            matrix[point[e], point[e]] += entry
            matrix[point[f], point[f]] += entry


@kernel
def _add_atom_terms(
    bounds: Ints, point: Ints, coupled: Floats, inverse_pivots: Floats, matrix: Floats
) -> None:
    """Add the term of rank one that eliminating each ``dw[s]`` leaves, on the arcs into the target s."""
    for s in range(len(inverse_pivots)):
        for e in range(bounds[s], bounds[s + 1]):
            row = matrix[point[e]]
            factor = coupled[e] * inverse_pivots[s]
            if factor > 0:
                for f in range(e, bounds[s + 1]):
                    row[np.uint64(point[f])] += factor * coupled[f]


# These kernels run over all arcs in one loop. The end of a short loop for each point would be mispredicted.
@kernel
def _summarise_points(
    point: Indices, node: Indices, scaling: Floats, points: int
) -> tuple[Floats, Floats, Ints]:
    """Return each arc's fraction of its point's total ``d``, those totals, and each point's *main node*.

    That is the node of its largest ``d``.
    """
    totals, largest = np.zeros(points), np.zeros(points)
    main_node = np.zeros(points, np.int64)
    fractions = np.empty(len(node))
    for e in range(len(node)):
        i = point[e]
        totals[i] += scaling[e]
        is_largest = scaling[e] > largest[i]
        main_node[i] += (node[e] - main_node[i]) * is_largest  # An assignment without a branch.
        largest[i] = max(largest[i], scaling[e])
    for e in range(len(node)):
        fractions[e] = scaling[e] / totals[point[e]]
    return fractions, totals, main_node


@kernel
def _subtract_flows(
    point: Indices, node: Indices, flows: Floats, fractions: Floats, at_points: Floats, at_nodes: Floats
) -> None:
    """Subtract the flows at both ends. At the nodes, also subtract the points' remainders, by fractions."""
    for e in range(len(node)):
        at_points[point[e]] -= flows[e]
    for e in range(len(node)):
        at_nodes[node[e]] -= flows[e] + fractions[e] * at_points[point[e]]


@kernel
def _arc_changes(
    point: Indices, node: Indices, fractions: Floats, du: Floats, at_main_node: Floats, dg: Floats
) -> Floats:
    """Return ``du + dg``. The given ``du`` is that for ``dg = 0``, and is overwritten.

    ``dg`` is measured from each point's main node, whose tiny change would else be lost in a difference.
    """
    changes = np.empty(len(node))
    for e in range(len(node)):
        changes[e] = dg[node[e]] - at_main_node[point[e]]
        du[point[e]] -= fractions[e] * changes[e]
    for e in range(len(node)):
        changes[e] += du[point[e]]
    return changes
