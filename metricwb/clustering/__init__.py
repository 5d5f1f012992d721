"""Weighted clustering of one measure, with outliers, under any metric."""

from metricwb.clustering.assignment import trim
from metricwb.clustering.centroids import KMeans, KMedian, KMedoids, LocalSearch, default_clusterer
from metricwb.clustering.kcenter import KCenter
from metricwb.clustering.protocol import Clusterer
from metricwb.clustering.swap_seeding import SwapSeeding

__all__ = [
    "Clusterer",
    "KCenter",
    "KMeans",
    "KMedian",
    "KMedoids",
    "LocalSearch",
    "SwapSeeding",
    "default_clusterer",
    "trim",
]
