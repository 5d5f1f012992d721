"""The ground cost of optimal transport, ``c(x, s) = d(x, s) ** power``, from a point x to an atom s.

``d`` is the ``pairwise`` of a user's metric. It need not be symmetric: mass always moves from the point to
the atom. ``Cost`` is the only way in which the engine reaches a metric. Calling it gives a table of shape
(atoms, points), whose entries are finite and not negative. It also answers four kinds of question.

Where may atoms lie? On sites, if the user or the metric lists any. Otherwise anywhere, if the geometry can
find centres. Otherwise on input points.

How do atoms move? ``Cost.geometry`` is the ``Geometry`` (``base.py``) that ``_geometry_class`` chooses by the
metric's *abilities*, which are its optional members.

Do symmetry and the triangle inequality hold? The theorems and some bounds need them. A metric's declaration
is believed, except that a norm or an isometry to Euclidean space is symmetric whatever it declares. Those
also imply the triangle inequality, unless it is denied. Where nothing says, the axioms are *probed*: tested
on a few dozen points, and a few dozen atoms if any are known. A probe can refute an axiom but not prove it.

What does a forbidden pair cost? A metric under which some distances are infinite declares ``finite_bound``,
which no finite distance exceeds. Such pairs get the big-M cost ``unreachable``, so the LP stays finite.

An expensive metric is called through a ``CallMemory``, which stores and counts its distances and centres
during one call of a public function.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Points, as_points, positions
from metricwb.errors import MetricwbWarning, PluginError
from metricwb.geometry import abilities, axioms
from metricwb.geometry.abilities import OnSites, can
from metricwb.geometry.base import Geometry, NonexpansiveMap
from metricwb.geometry.euclidean import EuclideanGeometry, SphereGeometry
from metricwb.geometry.flat import FlatGeometry
from metricwb.geometry.memory.remembering import CallMemory, Remembering
from metricwb.geometry.normed import NormedGeometry
from metricwb.geometry.norms import squared_distances
from metricwb.geometry.tangent import TangentGeometry

if TYPE_CHECKING:
    from metricwb.metrics.protocols import HasSites, Metric

#: Tuned: a forbidden pair costs this many times the largest finite cost. More would cost the LP precision.
_BIG_M = 1e6


def _geometry_class(metric: Any) -> type[Geometry]:
    """Return the most specific geometry that the metric's abilities allow."""
    if getattr(metric, "euclidean", False):
        return SphereGeometry if getattr(metric, "on_sphere", False) else EuclideanGeometry
    if can(metric, "to_coordinates", "from_coordinates"):
        return FlatGeometry
    if getattr(metric, "p_norm", None) is not None:
        return NormedGeometry
    return TangentGeometry if can(metric, "log", "exp") else Geometry


class Cost:
    """A metric raised to a power.

    Attributes:
        name: What results and errors call the metric.
        has_sites: Whether atoms must lie on sites, be they the user's or the metric's.
        compares_points: False where points and sites are different things, as in a table of costs from
            clients to depots. Then only ``cost(sites, points)`` has a meaning.
        unreachable: The cost of a forbidden pair, or None if there are none. No returned plan may pay it.
        memory: The stored calls of an expensive metric, or None.
    """

    # Defaults, also for the costs in pickles that lack these attributes.
    _sites: Points | None = None  # The user's sites.
    _probed: Points | None = None  # The points on which undeclared axioms are tested.
    _for_search: Geometry | None = None  # Set only on the copy that ``for_search`` returns, as its geometry.
    memory: CallMemory | None = None
    compares_points = True

    def __init__(
        self, metric: Metric, power: float, name: str | None = None, sites: Points | None = None
    ) -> None:
        """``sites`` have passed ``check_atoms``. They take the place of any that the metric lists."""
        self._sites = sites
        self.metric = metric
        self.power = power
        self.name = name or str(getattr(metric, "name", type(metric).__name__))
        self.compares_points = bool(getattr(metric, "compares_points", True))
        self.has_sites = sites is not None or self.metric_has_sites
        bound = getattr(metric, "finite_bound", None)
        self.unreachable: float | None = None if bound is None else _BIG_M * (bound or 1.0) ** power

    def __getstate__(self) -> dict[str, Any]:
        """Leave the geometry out of pickles, so that they do not depend on where its class lives.

        The memory stays out too: the metric may have changed by the time that the pickle is read.
        """
        return {name: value for name, value in vars(self).items() if name not in ("geometry", "memory")}

    # Costs and distances.

    def __call__(self, atoms: Points, points: Points, out: Floats | None = None) -> Floats:
        """Return the (atoms, points) table of costs, in ``out`` if that is given."""
        return self.geometry.costs(atoms, points, out)

    def distances(self, x: Points, y: Points) -> Floats:
        """Return the (len(x), len(y)) table of distances. Those of forbidden pairs are infinite."""
        return self.geometry.distances(x, y)

    @property
    def largest_allowed(self) -> float:
        """A number that the cost of no allowed pair exceeds. It is infinite if no pair is forbidden."""
        bound = getattr(self.metric, "finite_bound", None)
        return np.inf if bound is None else float(bound**self.power)

    @property
    def search_work(self) -> float:
        """About the nanoseconds of one shortest-path search if the metric is a graph, and otherwise 0."""
        return float(getattr(self.metric, "search_work", 0.0))

    # The form of points.

    @property
    def point_kind(self) -> str | None:
        """``"series"``, ``"matrix"`` or ``"measure"`` if a point is one, or None if nothing says."""
        return abilities.point_kind(self.metric)

    def as_points(self, given: Any) -> Points:
        """Return a sequence as an array of points, which are not yet checked."""
        return getattr(self.metric, "_as_points", as_points)(given)

    def check_points(self, points: Points) -> Points:
        """Return the points in the form that the metric takes, or raise its error."""
        return getattr(self.metric, "check_points", np.asanyarray)(points)

    def check_atoms(self, atoms: Points) -> Points:
        """Do the same for atoms. Most metrics take atoms as they take points."""
        return getattr(self.metric, "check_atoms", self.check_points)(atoms)

    # The geometry.

    @cached_property
    def geometry(self) -> Geometry:
        """What computes the costs, and moves atoms towards their centres."""
        return self._for_search or self._geometry_of(self.counted_metric)

    def _geometry_of(self, wrapped: Metric) -> Geometry:
        geometry = _geometry_class(self.metric)(wrapped, self.power, self.name, self.unreachable)
        if abilities.reads_tables(self.metric):
            # A metric on the rows of tables treats missing values in a point and in an atom differently.
            geometry.is_symmetric = False
        return geometry

    def for_search(self, points: Points) -> Cost:
        """Return a cost for searching among points like these. It may be quicker and less precise.

        It may round to float32, and may use a stored ``d(y, x)`` for ``d(x, y)`` on the evidence of a probe
        alone. So the cost that is reported is never computed with it.
        """
        geometry = self.geometry
        if self.memory is not None and self.declared_symmetric is None and self.symmetric:
            geometry = self._geometry_of(Remembering(self.metric, self.name, self.memory, either_way=True))
        quick = copy(self)
        quick._for_search = geometry.for_search(points)
        quick.memory = self.memory  # ``copy`` goes through ``__getstate__``, which drops it.
        return quick

    @property
    def has_centre(self) -> bool:
        """Whether atoms may lie anywhere: the geometry finds centres, and there are no sites."""
        return self.geometry.has_centres and not self.has_sites

    @property
    def atoms_are_centres(self) -> bool:
        """Whether atoms must be centres, as those have a restricted form, such as series of one length."""
        return self.has_centre and abilities.atoms_are_centres(self.metric)

    @property
    def has_means(self) -> bool:
        """Whether atoms may lie anywhere, and the centre of any points is their weighted mean."""
        return self.has_centre and self.geometry.has_means

    def chart(self, points: Points, weights: Floats) -> NonexpansiveMap | None:
        """Return a map f to rows with ``|f(x) - f(y)| <= d(x, y)``, if the geometry has one. It is probed."""
        chart = self.geometry.chart(points, weights)
        if chart is not None:
            some = axioms.probed_points([points])
            rows = chart(some)
            if axioms.exceeds(np.sqrt(squared_distances(rows, rows)), self.distances(some, some)):
                raise PluginError(
                    f"metric {self.name!r} has points that lie nearer than its to_coordinates or its "
                    "nonpositive_curvature allow; mend or remove that, and test it with metricwb.testing"
                )
        return chart

    @property
    def has_net(self) -> bool:
        """Whether the metric has ``net``, by which it also declares that its curvature is never negative."""
        return can(self.metric, "net")

    def net(self, count: int) -> tuple[Any, float]:
        """Return about so many points, and a radius within which every point of the space has one of them."""
        points, radius = cast(Any, self.metric).net(count)
        return points, radius

    # Expensive metrics.

    @property
    def is_expensive(self) -> bool:
        """Whether the metric declares that its calls should be spared."""
        return abilities.is_expensive(self.metric)

    @property
    def counted_metric(self) -> Metric:
        """The metric, wrapped so that its calls go through the memory if there is one."""
        return self.metric if self.memory is None else Remembering(self.metric, self.name, self.memory)

    def remembering(self, earlier: CallMemory | None = None) -> Cost:
        """Return the same cost with a memory if the metric is expensive: empty, or with earlier distances."""
        if not self.is_expensive or self.geometry.norm is not None:
            return self
        new = copy(self)
        is_metric = bool(self.declared_metric) and self.compares_points
        new.memory = CallMemory(self.metric, bool(self.declared_symmetric), is_metric, earlier)
        return new

    # Sites.

    @property
    def metric_has_sites(self) -> bool:
        """Whether the metric itself lists sites, as a graph or a table does."""
        return can(self.metric, "sites")

    @property
    def has_own_sites(self) -> bool:
        """Whether the user gave sites, of which the metric knows nothing."""
        return self._sites is not None

    def sites(self) -> Points:
        """Return the sites of a cost that has them."""
        return self._metric_sites if self._sites is None else self._sites

    @cached_property
    def _metric_sites(self) -> Points:
        try:
            sites = self.check_atoms(as_points(cast("HasSites", self.metric).sites()))
        except (ValueError, TypeError) as error:
            raise PluginError(f"metric {self.name!r} refuses its own sites: {error}") from error
        if sites.ndim == 0 or len(sites) == 0:
            raise PluginError(f"metric {self.name!r} has the sites {sites!r}; sites() must list at least one")
        return sites

    def on_sites(self, sites: Points) -> Cost:
        """Return the same cost with atoms only on these sites, which have passed ``check_atoms``."""
        restricted = Cost(self.metric, self.power, self.name, sites)
        restricted._probed = self._probed
        restricted.unreachable = self.unreachable
        restricted.memory = self.memory
        return restricted

    def metric_with_sites(self) -> Metric:
        """Return a metric whose ``sites()`` are the user's, if there are any. Clusterers get this one."""
        return OnSites(self.counted_metric, self.sites()) if self.has_own_sites else self.counted_metric

    def are_sites(self, points: Points) -> NDArray[np.bool_]:
        """Say of each point whether it may be an atom."""
        if self.has_sites and self.compares_points:
            return positions(points, self.sites()) >= 0
        return np.full(len(points), self.compares_points)

    # Symmetry and the triangle inequality.

    @property
    def declared_symmetric(self) -> bool | None:
        """Whether symmetry is declared or follows from the abilities, or None if nothing says."""
        is_implied = self.compares_points and self.geometry.implies_axioms
        return is_implied or abilities.declared_symmetric(self.metric)

    @property
    def declared_metric(self) -> bool | None:
        """The same for the triangle inequality."""
        declared = abilities.declared_triangle_inequality(self.metric)
        if declared is None and self.geometry.implies_axioms:
            return True
        return declared

    @cached_property
    def symmetric(self) -> bool:
        """Whether ``d(x, y) == d(y, x)``: as declared, or else as far as the probe can tell."""
        if self.declared_symmetric is not None:
            return self.declared_symmetric
        points = self._probed
        if points is None:
            return True
        if not axioms.are_equal(self._probed_distances, self._probed_distances.T):
            return False
        atoms = self._probed_atoms
        if atoms is None:
            return True
        return axioms.are_equal(self.distances(atoms, points), self.distances(points, atoms).T)

    @property
    def is_metric(self) -> bool:
        """Whether both axioms hold: as declared, or else as far as the probe can tell."""
        if self.declared_metric is False or not self.symmetric:
            return False
        return self.declared_metric or self._passes_triangle_probe

    def warn_if_undeclared(self, bound: str) -> None:
        """Warn that the named bound rests on the triangle inequality, unless that is declared."""
        if not self.declared_metric:
            warnings.warn(
                f"{bound} holds only if metric {self.name!r} keeps the triangle inequality, which it does "
                "not declare; set its attribute is_metric to True if it does, and to False if it does not",
                MetricwbWarning,
                stacklevel=2,
            )

    def probe_on(self, point_sets: Sequence[Points]) -> None:
        """Set aside a few of these points for the probe, which runs when an answer is first needed."""
        if self.declared_symmetric is None or self.declared_metric is None:
            self._probed = axioms.probed_points(point_sets)

    def probe_with(self, atoms: Points) -> None:
        """Add a few of these atoms to the probe. Centres may break an axiom that the points keep.

        A verdict is cached, so this affects only an axiom that has not been asked about yet.
        """
        vars(self)["_probed_atoms"] = axioms.probed_points([atoms])

    @cached_property
    def _probed_atoms(self) -> Points | None:
        return axioms.probed_points([self.sites()]) if self.has_sites else None

    @cached_property
    def _probed_distances(self) -> Floats:
        assert self._probed is not None
        return self.distances(self._probed, self._probed)

    @cached_property
    def _passes_triangle_probe(self) -> bool:
        """Test the triangles of three points, and those of two points and an atom. Warn if one fails."""
        if self._probed is None:
            return True
        among = self._probed_distances
        is_broken = axioms.has_shortcut(among, among, among)
        if not is_broken and self._probed_atoms is not None:
            to_atoms = self.distances(self._probed, self._probed_atoms)
            is_broken = axioms.has_shortcut(among, to_atoms, to_atoms.T)
            is_broken |= axioms.has_shortcut(to_atoms, among, to_atoms)
        if is_broken:
            warnings.warn(
                f"metric {self.name!r} breaks the triangle inequality on a sample of the points, so no bound "
                "or guarantee that needs it is given; set its attribute is_metric = False to say so",
                MetricwbWarning,
                stacklevel=2,
            )
        return not is_broken
