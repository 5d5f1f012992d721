"""All that the search and the bounds need of a space. This class gets it from ``pairwise`` and ``centre``.

Its subclasses, in ``geometries/``, use a metric's further abilities to do the same sooner, or to do more.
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
from metricwb.geometry.coordinates import check_coordinates
from metricwb.geometry.own_centres import OwnCentres
from metricwb.geometry.sparse_plan import Cells, Fold, SparsePlan, repriced

# All tuned.
_MOST_PAIRS = 1 << 20  # The largest block that a metric is asked for.
_POINTS_FOR_THREADS = 20_000
_DEFERRED = 0.1  # The share of a step's saving that is left for later steps.
MOMENTUM = 0.6  # The share by which a step grows if it keeps its heading.
LOOKUP_WORK = 15.0  # Nanoseconds, as is the next.
_CALL_WORK = 1000.0  # A distance of unknown kind may be a call of a Python function.

#: A map from points to rows of numbers, whose straight-line distances never exceed those of the points.
Chart: TypeAlias = Callable[[Points], Points]


class Move(NamedTuple):
    """New places for the atoms, and about what they save while the flows stay as they are."""

    support: Points
    saving: float


@dataclass
class Run:
    """What a step knows of the steps before it.

    Attributes:
        least_saving: A step that saves no more than this is the last.
        heading: The previous step of each atom, as a flat vector.
    """

    least_saving: float = 0.0
    heading: Floats | None = None


def worthwhile(savings: Floats) -> Ints:
    """Return the atoms whose moves save nearly all that can be saved. The others then need no new costs."""
    order = np.argsort(savings)
    totals = np.cumsum(np.maximum(savings[order], 0.0))
    return np.asarray(order[totals > _DEFERRED * totals[-1]])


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
    """A metric at a power. Mass moves from points to atoms, so a cost is that of ``pairwise(point, atom)``.

    Attributes:
        unreachable: The finite cost that stands for an infinite distance, if the metric has such.
    """

    #: Whether symmetry and the triangle inequality follow from the abilities that the metric declares.
    implies_axioms = False
    #: The p, if points are rows of numbers and a distance is the p-norm of their difference.
    norm: float | None = None
    #: Whether points are rows of numbers, and the centre of any is their weighted mean.
    has_means = False
    #: Whether any row of numbers of the points' length is a point.
    fills_space = False
    #: Whether :meth:`step` needs only sums over blocks, and no exact centres.
    has_steps = False
    #: Whether a step depends on those before it, so that searches may not run side by side.
    steps_are_ordered = True
    #: Whether one step from near a centre ends as good as on it.
    steps_to_centres = False
    #: Whether a distance takes about as long as reading it from a table.
    is_fast = False
    #: Whether :meth:`to_rows` keeps all distances, and :meth:`from_rows` undoes it.
    has_isometry = False

    def __init__(self, metric: Any, power: float, name: str, unreachable: float | None = None) -> None:
        self.metric, self.power, self.name, self.unreachable = metric, power, name, unreachable
        powers = getattr(metric, "powers", None)
        self.has_own_centre = can(metric, "centre") and (powers is None or power in powers)
        self._largest = np.inf if unreachable is not None else float(np.finfo(np.float64).max)
        self.is_symmetric = declared_symmetric(metric)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_own_centres"}

    @property
    def has_centres(self) -> bool:
        """Whether :meth:`centre` can be called."""
        return self.has_own_centre

    @property
    def centres_left(self) -> float:
        """How often a search may still call an expensive ``centre``."""
        return getattr(self.metric, "centres_left", np.inf)

    def check(self, points: Points) -> None:
        """Raise a PluginError if a declared ability is plainly wrong on these few points."""

    def for_search(self, points: Points) -> "Geometry":
        """Return a geometry whose costs, among points like these, are precise enough for a search."""
        return self

    def prepared(self, points: Points) -> Points:
        """Return points in the form that suits the deliveries of many steps."""
        return points

    def work(self, points: Points) -> float:
        """Return about the nanoseconds that a distance between points like these takes."""
        return LOOKUP_WORK if can(self.metric, "sites") else _CALL_WORK

    def distances(self, x: Points, y: Points) -> Floats:
        """Return the metric's own distances from each of ``x`` to each of ``y``, checked."""
        distances = self._pairwise(x, y)
        if distances.min() >= 0 and distances.max() <= self._largest:
            return distances
        least = -ROUNDING * distances.max(initial=1.0, where=np.isfinite(distances))
        for row, column in np.argwhere(~((distances >= least) & (distances <= self._largest))):
            raise PluginError(
                f"metric {self.name!r} returned {distances[row, column]} between {abridged(x[row])} and "
                f"{abridged(y[column])}; distances must be finite and not negative"
            )
        return np.maximum(distances, 0.0)

    def costs(self, atoms: Points, points: Points, out: Floats | None = None) -> Floats:
        """Return an atoms-by-points array of finite, non-negative costs: ``out``, or a fresh one."""
        costs = np.empty((len(atoms), len(points))) if out is None else out
        width = max(1, min(len(points), _MOST_PAIRS))
        height = _MOST_PAIRS // width
        for top in range(0, len(atoms), height):
            for left in range(0, len(points), width):
                rows, columns = slice(top, top + height), slice(left, left + width)
                costs[rows, columns] = self._to_atoms(self.distances, atoms[rows], points[columns])
        return self._raised(costs, self.power)

    def refresh(self, atoms: Points, before: Points, block: SparsePlan) -> Floats:
        """Bring the costs of a block's arcs up to date, now that the atoms have left the places ``before``.

        Returns:
            By measure of the block and atom: the flow times the rise of its cost, and the flow.
        """
        arcs, rows, starts = block.by_atom(~are_same(atoms, before), only_used=False)
        low, high = block.arcs.first[0], block.arcs.first[len(block.points)]
        new = block.arcs.cost[low:high].copy()
        new[arcs - low] = self._cell_costs(
            atoms, np.arange(len(atoms)), lambda own: block.points.take(rows[own], axis=0), starts
        )
        return repriced(
            new, len(atoms), block.bounds, block.arcs.first, block.arcs.target, block.arcs.cost, block.flow
        )

    def centre(
        self, points: Points, weights: Floats, start: Points | None = None, *, roughly: bool = False
    ) -> Points:
        """Return the centre of points with positive weights, as an array of one atom.

        ``start`` is such an array, with the present atom. ``roughly`` allows an iteration to stop early.
        """
        if self.centres_left < 1:
            return points[[np.argmax(weights)]] if start is None else start
        return self._own_centres(points, weights, start)

    def centres(self, atoms: Points, fold: Fold, fixed: int, threads: int, defers: bool = False) -> Move:
        """Move each atom but the first ``fixed`` to its centre, if that saves. The points are gathered.

        With ``defers``, those that save next to nothing stay for now.
        """
        if self.centres_left < len(atoms) - fixed:  # Threads would race for the last calls.
            return Move(atoms, 0.0)
        cells = fold(attrgetter("cells"), Cells.joined)

        def centre_of(s: int) -> Points:
            own, atom = cells.of(s), atoms[s : s + 1]
            is_free = s >= fixed and own.stop > own.start
            return self.centre(cells.points[own], cells.mass[own], atom) if is_free else atom

        threads = threads if len(cells.mass) > _POINTS_FOR_THREADS else 1
        found = joined(in_threads(centre_of, range(len(atoms)), threads))
        is_new = ~are_same(found, atoms)
        costs = self._cell_costs(found, np.flatnonzero(is_new), cells.points.__getitem__, cells.starts)
        savings = is_new * cells.totals(cells.mass * (cells.cost - costs))
        taken = worthwhile(savings) if defers else np.flatnonzero(savings > 0)
        choice = np.arange(len(atoms))
        choice[taken] += len(atoms)
        return Move(joined([atoms, found])[choice], float(savings[taken].sum()))

    def step(self, atoms: Points, fold: Fold, fixed: int, threads: int, run: Run | None = None) -> Move:
        """Move each atom but the first ``fixed`` towards its centre, as cheaply as this geometry can.

        In a ``run``, an atom that keeps its heading may go past its centre, which is moving away too.
        """
        return self.centres(atoms, fold, fixed, threads, defers=True)

    def chart(self, points: Points, weights: Floats) -> Chart | None:
        """Return coordinates for the bounds that hold for these points, if the metric offers any."""
        return self.to_rows if can(self.metric, "to_coordinates") else None

    def to_rows(self, points: Points) -> Points:
        """Return the metric's ``to_coordinates``, checked."""
        rows = np.asarray(self.metric.to_coordinates(points))
        try:
            if rows.shape[:1] != (len(points),):
                raise InputError(f"it returned shape {rows.shape} for {len(points)} points")
            return check_coordinates(rows)
        except InputError as error:
            raise PluginError(f"to_coordinates of metric {self.name!r} is at fault: {error}") from None

    def from_rows(self, rows: Floats) -> Points:
        """Return the metric's ``from_coordinates``, checked."""
        points = as_points(self.metric.from_coordinates(np.array(rows, dtype=np.float64)))
        if points.shape[:1] != (len(rows),):
            raise PluginError(
                f"from_coordinates of metric {self.name!r} returned shape {points.shape} for {len(rows)} "
                "rows; it must return one point for each"
            )
        return points

    @cached_property
    def _own_centres(self) -> OwnCentres:
        return OwnCentres(self.metric, self.power, self.name)

    def _pairwise(self, x: Points, y: Points) -> Floats:
        return shaped_distances(self.metric, self.name, x, y)

    def _to_atoms(self, measure: Callable[[Points, Points], Floats], atoms: Points, points: Points) -> Floats:
        # Where either order will do, the first needs no transposing.
        return measure(atoms, points) if self.is_symmetric else measure(points, atoms).T

    def _cell_costs(
        self, atoms: Points, chosen: Ints, cell: Callable[[slice], Points], starts: Ints
    ) -> Floats:
        """Return each point's cost for its atom if that is chosen, else 0. ``starts`` is as in ``Cells``."""
        lengths, ends = np.zeros(starts[-1]), starts.tolist()
        for s in chosen[np.diff(starts)[chosen] > 0].tolist():
            own = slice(ends[s], ends[s + 1])
            lengths[own] = self._to_atoms(self._pairwise, atoms[s : s + 1], cell(own))[0]
        # A check takes as long as a small call, so only the cells that need one get their own.
        odd = np.flatnonzero(~((lengths >= 0) & (lengths <= self._largest)))
        for s in np.unique(starts.searchsorted(odd, side="right") - 1):
            own = slice(ends[s], ends[s + 1])
            lengths[own] = self._to_atoms(self.distances, atoms[s : s + 1], cell(own))[0]
        return self._raised(lengths, self.power)

    def _raised(self, values: Floats, exponent: float) -> Floats:
        if exponent != 1:
            with np.errstate(over="ignore"):
                values **= exponent
        if self.unreachable is not None:
            np.minimum(values, self.unreachable, out=values)
        if exponent > 1 and not np.isfinite(values.max(initial=0.0)):
            raise InputError(f"distances to the power {self.power:g} overflow; rescale the points")
        return values
