"""Distances, and the optional abilities that a metric may have."""

from metricwb.metrics.cosine import Cosine
from metricwb.metrics.cost_table import CostTable
from metricwb.metrics.from_scipy import scipy_metric
from metricwb.metrics.graph import Graph
from metricwb.metrics.minkowski import Euclidean, Minkowski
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
    "ChecksPoints",
    "Cosine",
    "CostTable",
    "Euclidean",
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
    "scipy_metric",
]
