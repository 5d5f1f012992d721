"""A metric raised to a power: the only way in which the engine calls a metric."""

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
from metricwb.geometry import axioms
from metricwb.geometry.abilities import can, declared_symmetric
from metricwb.geometry.base import Chart, Geometry
from metricwb.geometry.choice import geometry_class
from metricwb.geometry.memory.remembering import CallMemory, Remembering
from metricwb.geometry.on_sites import OnSites
from metricwb.geometry.squared import squared_distances

if TYPE_CHECKING:
    from metricwb.metrics.protocols import HasSites, Metric

#: Tuned: an infinite distance costs this many times the largest finite one. More would cost the LP precision.
_GAP_PENALTY = 1e6


class Cost:
    """Checked blocks of ``distance**power``, and what the metric can do beyond distances.

    Mass moves from a point to an atom, so a cost is that of ``metric.pairwise(point, atom)``.
    """

    # Defaults, also for the costs in pickles that lack these attributes.
    _sites: Points | None = None
    _probed: Points | None = None
    _for_search: Geometry | None = None
    #: The count and the memory of an expensive metric's calls, for one public call and its result.
    memory: CallMemory | None = None
    #: False where points and sites are different things. Then only ``cost(sites, points)`` has a meaning.
    compares_points = True

    def __init__(
        self, metric: Metric, power: float, name: str | None = None, sites: Points | None = None
    ) -> None:
        """``sites`` are checked atoms that take the place of those that the metric permits."""
        self._sites = sites
        self.metric = metric
        self.power = power
        self.name = name or str(getattr(metric, "name", type(metric).__name__))
        self.compares_points = bool(getattr(metric, "compares_points", True))
        self.has_sites = sites is not None or can(metric, "sites")
        bound = getattr(metric, "finite_bound", None)
        #: The finite cost that stands for an infinite distance. No returned plan may pay it.
        self.unreachable: float | None = None if bound is None else _GAP_PENALTY * (bound or 1.0) ** power

    @cached_property
    def geometry(self) -> Geometry:
        """What the metric's abilities let the search and the bounds do."""
        return self._for_search or self._geometry_of(self.counted_metric)

    @property
    def counted_metric(self) -> Metric:
        """The metric, behind the memory if there is one."""
        return self.metric if self.memory is None else Remembering(self.metric, self.name, self.memory)

    def _geometry_of(self, metric: Metric) -> Geometry:
        geometry = geometry_class(self.metric)(metric, self.power, self.name, self.unreachable)
        if can(self.metric, "_for_columns"):
            # A metric on tables may meet rows with gaps that it has not seen, and then the order matters.
            geometry._is_symmetric = False
        return geometry

    def remembering(self, earlier: CallMemory | None = None) -> Cost:
        """Return the same cost with a memory if the metric is expensive: empty, or with earlier distances."""
        if not getattr(self.metric, "expensive", False) or self.geometry.norm is not None:
            return self
        new = copy(self)
        is_metric = bool(self.declared_metric) and self.compares_points
        new.memory = CallMemory(self.metric, bool(self._declared_symmetric), is_metric, earlier)
        return new

    def __getstate__(self) -> dict[str, Any]:
        """Leave the geometry out of pickles, so that they do not depend on where its class lives.

        The memory stays out too: the metric may have changed by the time that the pickle is read.
        """
        return {name: value for name, value in vars(self).items() if name not in ("geometry", "memory")}

    @property
    def has_centre(self) -> bool:
        """Whether atoms may lie anywhere. A centre is of no use where they must lie on sites."""
        return self.geometry.has_centres and not self.has_sites

    @property
    def has_means(self) -> bool:
        """Whether atoms may lie anywhere, and the best for any points is their weighted mean."""
        return self.has_centre and self.geometry.has_means

    @property
    def _declared_symmetric(self) -> bool | None:
        return (self.compares_points and self.geometry.implies_axioms) or declared_symmetric(self.metric)

    def for_search(self, points: Points) -> Cost:
        """Return the cost by which to search among points like these: perhaps quicker, and less precise."""
        quick, geometry = copy(self), self.geometry
        if self.memory is not None and self._declared_symmetric is None and self.symmetric:
            # A probe proves nothing, so only the search takes a distance for the one back.
            geometry = self._geometry_of(Remembering(self.metric, self.name, self.memory, either_way=True))
        quick._for_search, quick.memory = geometry.for_search(points), self.memory
        return quick

    @property
    def declared_metric(self) -> bool | None:
        """Whether the metric says that it keeps the triangle inequality, or None if it does not say."""
        declared = getattr(self.metric, "is_metric", None)
        return (self.geometry.implies_axioms or None) if declared is None else bool(declared)

    @property
    def is_metric(self) -> bool:
        """False if symmetry or the triangle inequality fails: by the metric's word, or else in the probe."""
        if self.declared_metric is False or not self.symmetric:
            return False
        return self.declared_metric or self._passes_triangle_probe

    def warn_if_undeclared(self, bound: str) -> None:
        """Say that a bound rests on the triangle inequality, unless the metric declares that."""
        if not self.declared_metric:
            warnings.warn(
                f"{bound} holds only if metric {self.name!r} keeps the triangle inequality, which it does "
                "not declare; set its attribute is_metric to True if it does, and to False if it does not",
                MetricwbWarning,
                stacklevel=2,
            )

    @property
    def has_own_sites(self) -> bool:
        """Whether the caller gave sites, of which the metric knows nothing."""
        return self._sites is not None

    @cached_property
    def symmetric(self) -> bool:
        """Whether both directions cost the same: as the metric declares, or else as the probe finds."""
        if self._declared_symmetric is not None:
            return self._declared_symmetric
        if self._probed is None:
            return True
        if not axioms.are_equal(self._probed_distances, self._probed_distances.T):
            return False
        atoms, points = self._probed_atoms, self._probed
        return atoms is None or axioms.are_equal(
            self.distances(atoms, points), self.distances(points, atoms).T
        )

    def on_sites(self, sites: Points) -> Cost:
        """Return the same cost with atoms only on these checked sites."""
        restricted = Cost(self.metric, self.power, self.name, sites)
        restricted._probed, restricted.unreachable = self._probed, self.unreachable
        restricted.memory = self.memory
        return restricted

    def metric_with_sites(self) -> Metric:
        """Return a metric from which a clusterer can learn the permitted atoms."""
        return OnSites(self.counted_metric, self.sites()) if self.has_own_sites else self.counted_metric

    def are_sites(self, points: Points) -> NDArray[np.bool_]:
        """Say of each point whether it may be an atom."""
        if self.has_sites and self.compares_points:
            return positions(points, self.sites()) >= 0
        return np.full(len(points), self.compares_points)

    def probe_on(self, point_sets: Sequence[Points]) -> None:
        """Set aside a few of these checked points, on which undeclared axioms are tested when needed."""
        if self._declared_symmetric is None or self.declared_metric is None:
            self._probed = axioms.probed_points(point_sets)

    def chart(self, points: Points, weights: Floats) -> Chart | None:
        """Return the geometry's coordinates for these points, once they have passed a probe."""
        if (chart := self.geometry.chart(points, weights)) is not None:
            some = axioms.probed_points([points])
            if axioms.exceeds(
                np.sqrt(squared_distances(chart(some), chart(some))), self.distances(some, some)
            ):
                raise PluginError(
                    f"metric {self.name!r} has points that lie nearer than its to_coordinates or its "
                    "nonpositive_curvature allow; mend or remove that, and test it with metricwb.testing"
                )
        return chart

    def probe_with(self, atoms: Points) -> None:
        """Let these atoms into the probe of triangles. Centres may break one where the points do not."""
        vars(self)["_probed_atoms"] = axioms.probed_points([atoms])

    def __call__(self, atoms: Points, points: Points, out: Floats | None = None) -> Floats:
        """Return an atoms-by-points array of finite, non-negative costs: ``out``, or a fresh one."""
        return self.geometry.costs(atoms, points, out)

    def as_points(self, given: Any) -> Points:
        """Return a sequence as an array of points, which are not yet checked."""
        return getattr(self.metric, "_as_points", as_points)(given)

    def check_points(self, points: Points) -> Points:
        """Return the points as the metric wants them."""
        return getattr(self.metric, "check_points", np.asanyarray)(points)

    def check_atoms(self, atoms: Points) -> Points:
        """Return the atoms as the metric wants them. Most metrics take atoms as they take points."""
        return getattr(self.metric, "check_atoms", self.check_points)(atoms)

    def sites(self) -> Points:
        """Return the permitted atoms of a cost that has sites."""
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

    @cached_property
    def _probed_distances(self) -> Floats:
        assert self._probed is not None
        return self.distances(self._probed, self._probed)

    @cached_property
    def _passes_triangle_probe(self) -> bool:
        if self._probed is None:
            return True
        among = self._probed_distances
        is_broken = axioms.has_shortcut(among, among, among)
        if not is_broken and (atoms := self._probed_atoms) is not None:
            to_atoms = self.distances(self._probed, atoms)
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

    @cached_property
    def _probed_atoms(self) -> Points | None:
        return axioms.probed_points([self.sites()]) if self.has_sites else None

    def distances(self, x: Points, y: Points) -> Floats:
        """Return the metric's own distances from each of ``x`` to each of ``y``, checked."""
        return self.geometry.distances(x, y)
