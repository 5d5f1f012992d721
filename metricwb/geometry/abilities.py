"""Questions about a metric's optional members, for code that has no ``Cost`` yet, such as the readers.

A metric is any object with ``pairwise(x, y)``, which returns the (len(x), len(y)) table of distances. Every
other member is optional, and is called an *ability*; ``metrics/protocols.py`` lists them. No base class
supplies defaults, so each function here reads one ability and states what its absence means. None of them
computes a distance, and none checks that a declaration is true.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Points

# The members by which ``isinstance`` recognises the protocols of ``metrics/protocols.py``.
_PROTOCOL_MEMBERS = (
    "sites",
    "centre",
    "log",
    "exp",
    "to_coordinates",
    "check_points",
    "euclidean",
    "finite_bound",
)


def can(metric: Any, *methods: str) -> bool:
    """Say whether a metric has all these methods."""
    return all(callable(getattr(metric, name, None)) for name in methods)


def declared_symmetric(metric: Any) -> bool | None:
    """Return whether a metric declares ``d(x, y) == d(y, x)``, or None if it does not say.

    A table of costs from clients to sites has ``compares_points = False``. It has one direction only.
    """
    if not getattr(metric, "compares_points", True):
        return False
    declared = getattr(metric, "symmetric", None)
    return bool(declared) if isinstance(declared, bool | np.bool_) else None


def declared_triangle_inequality(metric: Any) -> bool | None:
    """Return the metric's ``is_metric``, or None if it does not say."""
    declared = getattr(metric, "is_metric", None)
    return None if declared is None else bool(declared)


def is_expensive(metric: Any) -> bool:
    """Say whether a distance takes so long that calls should be counted and their results stored."""
    return bool(getattr(metric, "expensive", False))


def atoms_are_centres(metric: Any) -> bool:
    """Say whether atoms must be centres, as those have a restricted form, such as series of one length."""
    return bool(getattr(metric, "atoms_are_centres", False))


def has_misspelt_centre(metric: Any) -> bool:
    """Say whether a metric has a method ``center``, which is never called, and no ``centre``."""
    return can(metric, "center") and not can(metric, "centre")


def point_kind(metric: Any) -> str | None:
    """Return ``"series"``, ``"matrix"`` or ``"measure"`` if a point is one, or None if nothing says."""
    return getattr(metric, "point_kind", None)


def takes_series(metric: Any) -> bool:
    """Say whether a metric declares that its points are series of any length."""
    return point_kind(metric) == "series"


def reads_tables(metric: Any) -> bool:
    """Say whether a metric takes columns of any kind, with missing values, and must see them first."""
    return can(metric, "_for_columns")


def inner_metrics(metric: Any) -> Sequence[Any]:
    """Return the metrics from which a built-in metric is made, such as the one that it wraps."""
    return getattr(metric, "_inner_metrics", ())


def example_point(metric: Any) -> Any:
    """Return one of the metric's ``sample_points``, always the same, or None if it offers none."""
    return metric.sample_points(1, np.random.default_rng(0))[0] if can(metric, "sample_points") else None


def takes_quaternions(metric: Any) -> bool:
    """Say whether this is the metric on rotations, which reads four columns as a quaternion."""
    return getattr(metric, "name", None) == "rotation"


def column_names(metric: Any) -> Sequence[Sequence[str]] | None:
    """Return for each coordinate the words that may name its column in a table, or None if any will do."""
    return getattr(metric, "column_names", None)


def wanted_columns(metric: Any) -> Sequence[Hashable]:
    """Return the only columns of a table that the metric reads. None are listed if it reads all."""
    return getattr(metric, "_wanted_columns", ())


def categorical_columns(metric: Any) -> Sequence[Hashable]:
    """Return the columns of a table that the metric reads as categories, even if they hold numbers."""
    return getattr(metric, "categorical", ())


def drawing(metric: Any) -> Callable[..., Any] | None:
    """Return the metric's ``draw(ax, points, **style)``, or None if it has none."""
    return getattr(metric, "draw", None)


def has_axes(metric: Any) -> bool:
    """Say whether a plot may use the points' own coordinates: it says so, names them, or is a norm."""
    is_norm = getattr(metric, "euclidean", False) or getattr(metric, "p_norm", None) is not None
    return bool(is_norm or getattr(metric, "columns_are_axes", False)) or column_names(metric) is not None


def protocol_members(metric: Any) -> dict[str, Any]:
    """Return what a wrapper must copy, because a test against a protocol does not call ``__getattr__``."""
    return {name: getattr(metric, name) for name in _PROTOCOL_MEMBERS if hasattr(metric, name)}


class OnSites:
    """A wrapper that changes two abilities of a metric: it has the given ``sites()``, and no ``centre``.

    A clusterer sees only a metric. This is how it learns of sites that the user passed as an argument.
    """

    def __init__(self, metric: Any, sites: Points) -> None:
        self._metric = metric
        self._sites = sites

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "centre":
            raise AttributeError(name)
        return getattr(self._metric, name)

    @property
    def euclidean(self) -> bool:
        return bool(getattr(self._metric, "euclidean", False))

    @property
    def finite_bound(self) -> float | None:
        return getattr(self._metric, "finite_bound", None)

    def sites(self) -> Points:
        return self._sites

    def pairwise(self, x: Points, y: Points) -> Floats:
        distances: Floats = self._metric.pairwise(x, y)
        return distances
