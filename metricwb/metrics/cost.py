"""A metric raised to a power: the only way in which the engine calls a metric."""

import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Points, as_points, positions
from metricwb.errors import InputError, MetricwbWarning, PluginError
from metricwb.metrics import axioms
from metricwb.metrics.protocols import ChecksPoints, HasCentre, HasGaps, HasSites, IsEuclidean, Metric
from metricwb.metrics.squared import squared_distances

_MOST_PAIRS = 1 << 20  # Tuned: the largest block that a metric is asked for.
#: Tuned: an infinite distance costs this many times the largest finite one. More would cost the LP precision.
_GAP_PENALTY = 1e6


class Cost:
    """Checked blocks of ``distance**power``, and what the metric can do beyond distances.

    Mass moves from a point to an atom, so a cost is that of ``metric.pairwise(point, atom)``.
    """

    # Defaults, also for the costs in pickles that lack these attributes.
    _sites: Points | None = None
    _declared_symmetric: bool | None = True
    _probed: Points | None = None
    #: False where points and sites are different things. Then only ``cost(sites, points)`` has a meaning.
    compares_points = True
    #: Whether points and atoms are Euclidean rows of length 1.
    on_sphere = False

    def __init__(
        self, metric: Metric, power: float, name: str | None = None, sites: Points | None = None
    ) -> None:
        """``sites`` are checked atoms that take the place of those that the metric permits."""
        self._sites = sites
        self.metric = metric
        self.power = power
        self.name = name or str(getattr(metric, "name", type(metric).__name__))
        self.euclidean = isinstance(metric, IsEuclidean) and bool(metric.euclidean)
        self.on_sphere = self.euclidean and bool(getattr(metric, "on_sphere", False))
        self.compares_points = bool(getattr(metric, "compares_points", True))
        declared = self.compares_points and (self.euclidean or getattr(metric, "symmetric", None))
        self._declared_symmetric = bool(declared) if isinstance(declared, bool | np.bool_) else None
        self.has_sites = sites is not None or isinstance(metric, HasSites)
        #: Whether atoms may lie anywhere. A centre is of no use where they must lie on sites.
        self.has_centre = isinstance(metric, HasCentre) and not self.has_sites
        self.uses_mean = self.euclidean and self.has_centre and power == 2 and not self.on_sphere
        bound = metric.finite_bound if isinstance(metric, HasGaps) else None
        #: The finite cost that stands for an infinite distance. No returned plan may pay it.
        self.unreachable: float | None = None if bound is None else _GAP_PENALTY * (bound or 1.0) ** power

    @property
    def declared_metric(self) -> bool | None:
        """Whether the metric says that it keeps the triangle inequality, or None if it does not say."""
        declared = getattr(self.metric, "is_metric", None)
        return (self.euclidean or None) if declared is None else bool(declared)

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

    def on_sites(self, sites: Points) -> "Cost":
        """Return the same cost with atoms only on these checked sites."""
        restricted = Cost(self.metric, self.power, self.name, sites)
        restricted._probed, restricted.unreachable = self._probed, self.unreachable
        return restricted

    def are_sites(self, points: Points) -> NDArray[np.bool_]:
        """Say of each point whether it may be an atom."""
        if self.has_sites and self.compares_points:
            return positions(points, self.sites()) >= 0
        return np.full(len(points), self.compares_points)

    def probe_on(self, point_sets: Sequence[Points]) -> None:
        """Set aside a few of these checked points, on which undeclared axioms are tested when needed."""
        if self._declared_symmetric is None or self.declared_metric is None:
            self._probed = axioms.probed_points(point_sets)

    def probe_with(self, atoms: Points) -> None:
        """Let these atoms into the probe of triangles. Centres may break one where the points do not."""
        vars(self)["_probed_atoms"] = axioms.probed_points([atoms])

    def __call__(self, atoms: Points, points: Points, out: Floats | None = None) -> Floats:
        """Return an atoms-by-points array of finite, non-negative costs: ``out``, or a fresh one."""
        if self.euclidean:
            squares = squared_distances(atoms, points, out)
            return squares if self.power == 2 else self._raised(squares, self.power / 2)
        costs = np.empty((len(atoms), len(points))) if out is None else out
        width = max(1, min(len(points), _MOST_PAIRS))
        height = _MOST_PAIRS // width
        for top in range(0, len(atoms), height):
            for left in range(0, len(points), width):
                rows, columns = slice(top, top + height), slice(left, left + width)
                if self._declared_symmetric:  # Either order will do, and this one needs no transposing.
                    costs[rows, columns] = self.distances(atoms[rows], points[columns])
                else:
                    costs[rows, columns] = self.distances(points[columns], atoms[rows]).T
        return self._raised(costs, self.power)

    def check_points(self, points: Points) -> Points:
        """Return the points as the metric wants them."""
        return self.metric.check_points(points) if isinstance(self.metric, ChecksPoints) else points

    def check_atoms(self, atoms: Points) -> Points:
        """Return the atoms as the metric wants them. Most metrics take atoms as they take points."""
        return getattr(self.metric, "check_atoms", self.check_points)(atoms)

    def sites(self) -> Points:
        """Return the permitted atoms of a cost that has sites."""
        return self._metric_sites if self._sites is None else self._sites

    def centre(self, points: Points, weights: Floats) -> Points:
        """Return the centre, by a metric that has one, of points with positive weights."""
        centre = np.asarray(self.metric.centre(points, weights, self.power))  # type: ignore[attr-defined]
        if centre.shape != points.shape[1:] or (centre.dtype.kind == "f" and not np.isfinite(centre).all()):
            raise PluginError(
                f"metric {self.name!r} returned the centre {centre!r}; "
                f"it must be one finite point of shape {points.shape[1:]}"
            )
        return centre

    @cached_property
    def _metric_sites(self) -> Points:
        assert isinstance(self.metric, HasSites)
        try:
            sites = self.check_atoms(as_points(self.metric.sites()))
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
        distances = np.asarray(self.metric.pairwise(x, y), dtype=np.float64)
        if distances.shape != (len(x), len(y)):
            raise PluginError(
                f"metric {self.name!r} returned shape {distances.shape} for {len(x)} and {len(y)} points; "
                f"pairwise(x, y) must return shape {(len(x), len(y))}"
            )
        largest = np.inf if self.unreachable is not None else np.finfo(np.float64).max
        if not (distances.min() >= 0 and distances.max() <= largest):
            row, column = np.argwhere(~((distances >= 0) & (distances <= largest)))[0]
            raise PluginError(
                f"metric {self.name!r} returned {distances[row, column]} between {x[row]} and {y[column]}; "
                "distances must be finite and not negative"
            )
        return distances

    def _raised(self, values: Floats, exponent: float) -> Floats:
        if exponent != 1:
            with np.errstate(over="ignore"):
                values **= exponent
        if self.unreachable is not None:
            np.minimum(values, self.unreachable, out=values)
        if exponent > 1 and not np.isfinite(values.max(initial=0.0)):
            raise InputError(f"distances to the power {self.power:g} overflow; rescale the points")
        return values
