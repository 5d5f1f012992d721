"""The file formats that metricwb itself reads, through the hook that any plugin uses."""

from metricwb.files.builtin import READERS
from metricwb.registry.hookspecs import Factories, hookimpl


@hookimpl
def metricwb_readers() -> Factories:
    return READERS
