"""The former home of ``norms.squared_distances``."""

from metricwb.geometry.norms import squared_distances

__all__ = ["squared_distances"]
