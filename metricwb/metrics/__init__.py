"""Distances, and the optional abilities that a metric may have."""

from metricwb.metrics.cached import Cached
from metricwb.metrics.cosine import Cosine
from metricwb.metrics.cost_table import CostTable
from metricwb.metrics.from_scipy import scipy_metric
from metricwb.metrics.graph import Graph
from metricwb.metrics.minkowski import Euclidean, Minkowski
from metricwb.metrics.mixed.gower import Gower
from metricwb.metrics.mixed.product import Product
from metricwb.metrics.precomputed import Precomputed
from metricwb.metrics.protocols import (
    ChecksPoints,
    HasCentre,
    HasCoordinates,
    HasGaps,
    HasGeodesics,
    HasSites,
    IsEuclidean,
    Metric,
)

__all__ = [
    "Cached",
    "ChecksPoints",
    "Cosine",
    "CostTable",
    "Euclidean",
    "Gower",
    "Graph",
    "HasCentre",
    "HasCoordinates",
    "HasGaps",
    "HasGeodesics",
    "HasSites",
    "IsEuclidean",
    "Metric",
    "Minkowski",
    "Precomputed",
    "Product",
    "scipy_metric",
]
