"""The former place of these names, which are in ``problems``."""

from metricwb.inputs.problems import ColumnRoles, check_roles, gather, holds_frames, read_measures

__all__ = ["ColumnRoles", "check_roles", "gather", "holds_frames", "read_measures"]
