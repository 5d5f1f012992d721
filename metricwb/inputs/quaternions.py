"""The former place of these names, which are in ``frames``."""

from metricwb.inputs.frames import quaternion_frame, rotations_in, warn_of_quaternion_order

__all__ = ["quaternion_frame", "rotations_in", "warn_of_quaternion_order"]
