"""``Geometry``: the costs of a metric at a power, and the update of the atoms in Lloyd's algorithm.

With the flows fixed, each atom s should minimise the cost of its cell::

    F(s) = sum_i w[i] * d(x[i], s) ** power

where the point ``x[i]`` sends it the mass ``w[i]``. A minimiser is a *centre*; ``centres`` moves each atom to
one. A *step* is a cheaper move towards it. The *saving* of either is ``F(old) - F(new)``, summed over the
atoms. The flows come as a ``Fold``, which is a map-reduce over blocks of points. Each block is a
``SparsePlan``: its points' arcs, with their targets, unit costs and flows.

This class serves a metric that has only ``pairwise`` and perhaps ``centre(points, weights, power)``. Its step
is to ask the metric for the centre of each cell, and to accept that only if F falls, so it descends even if
the metric's centre is inexact. Subclasses use further optional members of a metric (its *abilities*) for
quicker steps. The class attributes say what the search and the bounds may assume of each.

Arrays of points and atoms have the shape (count, ...), with any shape and type for one point. A single atom
is passed as an array of one. The first ``fixed`` atoms of a support never move. Every answer of the metric
is checked: a cost is finite and not negative, or else an error names the metric and the pair.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, are_same, as_points, joined
from metricwb.base.blocks import in_threads
from metricwb.base.wording import abridged
from metricwb.errors import InputError, PluginError
from metricwb.geometry.abilities import can, declared_symmetric
from metricwb.geometry.axioms import ROUNDING
from metricwb.geometry.norms import check_coordinates
from metricwb.geometry.own_centres import OwnCentres
from metricwb.geometry.sparse_plan import Fold, PlanByAtom, SparsePlan, fold_over

# All tuned.
_MOST_PAIRS = 1 << 20  # The most distances in one call of ``pairwise``.
_POINTS_FOR_THREADS = 20_000  # For fewer points, centres are found in one thread.
_POSTPONED = 0.1  # The fraction of the possible saving that a step may leave to later steps.
_CONVERGED = 1e-9  # An iteration towards a centre ends with a step that saves less than this fraction of F.
MOMENTUM = 0.6  # The coefficient of momentum, for an atom whose step makes an acute angle with its last.
LOOKUP_WORK = 15.0  # The nanoseconds to read a distance from a table.
_CALL_WORK = 1000.0  # The nanoseconds for a distance of unknown kind, which may call a Python function.

#: A map f from points to rows of numbers with ``|f(x) - f(y)| <= d(x, y)``. A lower bound on the Euclidean
#: problem on the rows then holds for the points too.
NonexpansiveMap: TypeAlias = Callable[[Points], Points]


class MovedSupport(NamedTuple):
    """New places for all k atoms, and the saving of the move. A subclass's step may only estimate that."""

    support: Points
    saving: float


@dataclass
class StepHistory:
    """What lets consecutive steps of the same atoms use momentum. Each step updates it.

    Attributes:
        least_saving: The caller stops after a step that saves no more than this, so that gets no momentum.
        previous: (k, length of a flattened vector) The last step of each atom, or None before the first.
    """

    least_saving: float = 0.0
    previous: Floats | None = None


def atoms_worth_moving(savings: Floats) -> Ints:
    """Return all atoms but those of least saving, which together save at most ``_POSTPONED`` of the total.

    An atom that stays in place needs no new distances.
    """
    order = savings.argsort()
    totals = np.maximum(savings[order], 0.0).cumsum()
    return np.asarray(order[totals > _POSTPONED * totals[-1]])


def shaped_distances(metric: Any, name: str, x: Points, y: Points) -> Floats:
    """Call ``pairwise``, and check the shape of its answer."""
    distances = np.asarray(metric.pairwise(x, y), dtype=np.float64)
    if distances.shape != (len(x), len(y)):
        raise PluginError(
            f"metric {name!r} returned shape {distances.shape} for {len(x)} and {len(y)} points; "
            f"pairwise(x, y) must return shape {(len(x), len(y))}"
        )
    return distances


class Geometry:
    """A metric at a power. Mass moves from points to atoms, so a cost is ``pairwise(point, atom)**power``.

    Attributes:
        name: What errors call the metric.
        unreachable: The finite cost of a forbidden pair. If it is None, an infinite distance is an error.
        has_own_centre: Whether the metric has a ``centre`` that it declares right at this power.
        is_symmetric: Whether ``pairwise(atoms, points)`` may be used, which needs no transposing.
    """

    #: Whether symmetry and the triangle inequality follow from the abilities that the metric declares.
    implies_axioms = False
    #: The p, if points are rows of numbers and a distance is the p-norm of their difference.
    norm: float | None = None
    #: Whether points are rows of numbers, and the centre of any is their weighted mean.
    has_means = False
    #: Whether every row of numbers of the right length is a point.
    fills_space = False
    #: Whether :meth:`step` needs only sums over the blocks, and no centres.
    has_steps = False
    #: Whether a step depends on earlier calls, through cached centres. Searches then may not run in parallel.
    steps_are_ordered = True
    #: Whether one step from near a centre ends on it, or so near that it can replace :meth:`centres`.
    steps_to_centres = False
    #: Whether a distance takes about as long as reading it from a table.
    is_fast = False
    #: Whether :meth:`to_rows` keeps all distances, and :meth:`from_rows` is its inverse.
    has_isometry = False

    def __init__(self, metric: Any, power: float, name: str, unreachable: float | None = None) -> None:
        self.metric = metric
        self.power = power
        self.name = name
        self.unreachable = unreachable
        powers = getattr(metric, "powers", None)
        self.has_own_centre = can(metric, "centre") and (powers is None or power in powers)
        self.is_symmetric = bool(declared_symmetric(metric))
        self._largest_valid = np.inf if unreachable is not None else float(np.finfo(np.float64).max)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_own_centres"}

    def check(self, points: Points) -> None:
        """Raise a PluginError if a declared ability is plainly wrong on these few points."""

    def for_search(self, points: Points) -> "Geometry":
        """Return a geometry whose costs among points like these may be quicker, and less precise."""
        return self

    def prepared(self, points: Points) -> Points:
        """Return the points in the form that a ``SparsePlan`` must hold for :meth:`refresh`."""
        return points

    def work(self, points: Points) -> float:
        """Return about the nanoseconds that a distance between points like these takes."""
        return LOOKUP_WORK if can(self.metric, "sites") else _CALL_WORK

    # Distances and costs.

    def distances(self, x: Points, y: Points) -> Floats:
        """Return the (len(x), len(y)) table of distances. One that rounding has made negative becomes 0."""
        distances = self._unchecked_distances(x, y)
        if self._are_valid(distances):
            return distances
        least = -ROUNDING * distances.max(initial=1.0, where=np.isfinite(distances))
        for row, column in np.argwhere(~((distances >= least) & (distances <= self._largest_valid))):
            raise PluginError(
                f"metric {self.name!r} returned {distances[row, column]} between {abridged(x[row])} and "
                f"{abridged(y[column])}; distances must be finite and not negative"
            )
        return np.maximum(distances, 0.0)

    def costs(self, atoms: Points, points: Points, out: Floats | None = None) -> Floats:
        """Return the (atoms, points) table of costs, in ``out`` if that is given."""
        costs = np.empty((len(atoms), len(points))) if out is None else out
        width = max(1, min(len(points), _MOST_PAIRS))
        height = _MOST_PAIRS // width
        for top in range(0, len(atoms), height):
            for left in range(0, len(points), width):
                rows, columns = slice(top, top + height), slice(left, left + width)
                costs[rows, columns] = self._to_atoms(self.distances, atoms[rows], points[columns])
        return self._as_costs(costs, self.power)

    def refresh(self, atoms: Points, before: Points, block: SparsePlan) -> Floats:
        """Recompute the costs of a block's arcs in place, after the atoms have moved from ``before``.

        Returns:
            (2, measures of the block, k) The sums of the flow times the rise in its cost, and of the flow.
        """
        arcs, rows, starts = block.by_atom(~are_same(atoms, before), only_used=False)
        low, high = block.arcs.first[0], block.arcs.first[len(block.points)]
        new = block.arcs.cost[low:high].copy()
        new[arcs - low] = self._cell_costs(
            atoms, np.arange(len(atoms)), lambda cell: block.points.take(rows[cell], axis=0), starts
        )
        return block.replace_costs(new, len(atoms))

    def _unchecked_distances(self, x: Points, y: Points) -> Floats:
        return shaped_distances(self.metric, self.name, x, y)

    def _are_valid(self, distances: Floats) -> bool:
        return bool(distances.min(initial=0.0) >= 0 and distances.max(initial=0.0) <= self._largest_valid)

    def _to_atoms(self, table: Callable[[Points, Points], Floats], atoms: Points, points: Points) -> Floats:
        """Return (atoms, points): the distances from the points to the atoms, by the function ``table``."""
        return table(atoms, points) if self.is_symmetric else table(points, atoms).T

    def _cell_costs(
        self, atoms: Points, chosen: Ints, points_of: Callable[[slice], Points], starts: Ints
    ) -> Floats:
        """Return (arcs,): the unit cost of each arc into a ``chosen`` atom, and 0 for the other arcs.

        The arcs into atom s are ``starts[s]:starts[s + 1]``, and ``points_of`` that slice are their points.
        """
        ends = starts.tolist()
        cells = [(s, slice(ends[s], ends[s + 1])) for s in chosen.tolist() if ends[s + 1] > ends[s]]
        distances = np.zeros(ends[-1])
        for s, cell in cells:
            distances[cell] = self._to_atoms(self._unchecked_distances, atoms[s : s + 1], points_of(cell))[0]
        if not self._are_valid(distances):  # One check for all cells is far quicker than one for each.
            for s, cell in cells:
                if not self._are_valid(distances[cell]):
                    distances[cell] = self._to_atoms(self.distances, atoms[s : s + 1], points_of(cell))[0]
        return self._as_costs(distances, self.power)

    def _as_costs(self, values: Floats, exponent: float) -> Floats:
        """Raise distances, or their squares, to an exponent in place. Forbidden pairs get their cost."""
        if exponent != 1:
            with np.errstate(over="ignore"):
                values **= exponent
        if self.unreachable is not None:
            np.minimum(values, self.unreachable, out=values)
        if exponent > 1 and not values.max(initial=0.0) < np.inf:
            raise InputError(f"distances to the power {self.power:g} overflow; rescale the points")
        return values

    # Centres and steps.

    @property
    def has_centres(self) -> bool:
        """Whether :meth:`centre`, :meth:`centres` and :meth:`step` can be called."""
        return self.has_own_centre

    @property
    def centres_left(self) -> float:
        """How often the search may still call the ``centre`` of an expensive metric, if it has a budget."""
        return getattr(self.metric, "centres_left", np.inf)

    @cached_property
    def _own_centres(self) -> OwnCentres:
        return OwnCentres(self.metric, self.power, self.name)

    def centre(
        self, points: Points, weights: Floats, start: Points | None = None, *, roughly: bool = False
    ) -> Points:
        """Return the centre of points with positive weights. An iteration may begin at the atom ``start``.

        ``roughly`` allows it to stop early. With no ``centres_left``, the answer is ``start``, or else the
        heaviest point.
        """
        if self.centres_left < 1:
            return points[[np.argmax(weights)]] if start is None else start
        return self._own_centres(points, weights, start)

    def centres(
        self, atoms: Points, fold: Fold, fixed: int, threads: int, postpones: bool = False
    ) -> MovedSupport:
        """Gather the cells from all blocks, and move each atom to its centre if that lowers F.

        With ``postpones``, only ``atoms_worth_moving`` move.
        """
        if self.centres_left < len(atoms) - fixed:  # Which atoms got the last calls would depend on threads.
            return MovedSupport(atoms, 0.0)
        cells = fold(attrgetter("cells"), PlanByAtom.joined)

        def centre_of(s: int) -> Points:
            cell = cells.of(s)
            atom = atoms[s : s + 1]
            if s < fixed or cell.stop == cell.start:
                return atom
            return self.centre(cells.points[cell], cells.mass[cell], atom)

        threads = threads if len(cells.mass) > _POINTS_FOR_THREADS else 1
        found = joined(in_threads(centre_of, range(len(atoms)), threads))
        is_new = ~are_same(found, atoms)
        costs = self._cell_costs(found, np.flatnonzero(is_new), cells.points.__getitem__, cells.starts)
        savings = np.where(is_new, cells.totals(cells.mass * (cells.cost - costs)), 0.0)
        moved = atoms_worth_moving(savings) if postpones else np.flatnonzero(savings > 0)
        choice = np.arange(len(atoms))  # Positions in the old atoms followed by the new ones.
        choice[moved] += len(atoms)
        return MovedSupport(joined([atoms, found])[choice], float(savings[moved].sum()))

    def step(
        self, atoms: Points, fold: Fold, fixed: int, threads: int, history: StepHistory | None = None
    ) -> MovedSupport:
        """Move the atoms towards their centres, as cheaply as this geometry can.

        With a ``history``, a subclass adds momentum. An atom may then pass its centre, which pays because the
        centre tends to move on in the same direction when the flows are next updated.
        """
        return self.centres(atoms, fold, fixed, threads, postpones=True)

    def iterated_steps(
        self, points: Points, weights: Floats, atom: Points, most_steps: int
    ) -> tuple[Points, bool]:
        """Repeat :meth:`step` for one atom and one cell. Return the atom, and whether it has converged."""
        for _ in range(most_steps):
            costs = self.costs(atom, points)[0]
            plan = SparsePlan.to_one_atom(points, weights, costs)
            atom, saving = self.step(atom, fold_over([plan]), fixed=0, threads=1)
            if saving <= _CONVERGED * (plan.flow @ costs):
                return atom, True
        return atom, False

    # Coordinates.

    def chart(self, points: Points, weights: Floats) -> NonexpansiveMap | None:
        """Return a map to rows for the lower bounds, or None. A subclass may fit it to these points."""
        return self.to_rows if can(self.metric, "to_coordinates") else None

    def to_rows(self, points: Points) -> Points:
        """Return the metric's ``to_coordinates``, checked: one row of finite numbers for each point."""
        rows = np.asarray(self.metric.to_coordinates(points))
        try:
            if rows.shape[:1] != (len(points),):
                raise InputError(f"it returned shape {rows.shape} for {len(points)} points")
            return check_coordinates(rows)
        except InputError as error:
            raise PluginError(f"to_coordinates of metric {self.name!r} is at fault: {error}") from None

    def from_rows(self, rows: Floats) -> Points:
        """Return the metric's ``from_coordinates``, checked: one point for each row."""
        points = as_points(self.metric.from_coordinates(np.array(rows, dtype=np.float64)))
        if points.shape[:1] != (len(rows),):
            raise PluginError(
                f"from_coordinates of metric {self.name!r} returned shape {points.shape} for {len(rows)} "
                "rows; it must return one point for each"
            )
        return points
