"""The geometry of a metric, chosen by its abilities."""

from typing import Any

from metricwb.geometry.abilities import can
from metricwb.geometry.base import Geometry
from metricwb.geometry.euclidean import EuclideanGeometry, SphereGeometry
from metricwb.geometry.flat import FlatGeometry
from metricwb.geometry.normed import NormedGeometry
from metricwb.geometry.tangent import TangentGeometry


def geometry_class(metric: Any) -> type[Geometry]:
    """Return the geometry that makes the most of what a metric can do."""
    if getattr(metric, "euclidean", False):
        return SphereGeometry if getattr(metric, "on_sphere", False) else EuclideanGeometry
    if can(metric, "to_coordinates", "from_coordinates"):
        return FlatGeometry
    if getattr(metric, "p_norm", None) is not None:
        return NormedGeometry
    return TangentGeometry if can(metric, "log", "exp") else Geometry
