"""Distances, and the optional abilities that a metric may have."""

from metricwb.metrics.euclidean import Euclidean
from metricwb.metrics.protocols import ChecksPoints, HasCentre, HasGaps, HasSites, IsEuclidean, Metric

__all__ = ["ChecksPoints", "Euclidean", "HasCentre", "HasGaps", "HasSites", "IsEuclidean", "Metric"]
