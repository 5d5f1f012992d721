"""Weighted clustering of one measure, with outliers, under any metric.

A *clusterer* (``protocol.py``) proposes centres, and the methods call it through ``fit.py``. The built-in
ones minimise a sum of costs (``centroids.py``), or the largest distance (``kcenter.py``). They share
``assignment.py``, k-means++ (``seeding.py``) and local search (``swaps.py``). ``adapter.py`` wraps the
clusterers of scikit-learn.
"""

from metricwb.clustering.assignment import trim
from metricwb.clustering.centroids import KMeans, KMedian, KMedoids, LocalSearch, default_clusterer
from metricwb.clustering.kcenter import KCenter
from metricwb.clustering.protocol import Clusterer
from metricwb.clustering.swaps import SwapSeeding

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
