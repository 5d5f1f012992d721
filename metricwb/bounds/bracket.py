"""The path under which ``methods/exact.py`` imports :func:`metricwb.bounds.finite_sites.bracket`."""

from metricwb.bounds.finite_sites import bracket

__all__ = ["bracket"]
