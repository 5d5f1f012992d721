"""The former home of ``norms.check_coordinates``."""

from metricwb.geometry.norms import LARGEST, check_coordinates

__all__ = ["LARGEST", "check_coordinates"]
