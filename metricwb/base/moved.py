"""Modules that have moved since a release, under the names that its pickles still use."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_NEW_HOMES = {
    "metricwb.blocks": "metricwb.base.blocks",
    "metricwb.clustering.swap_seeding": "metricwb.clustering.swaps",
    "metricwb.metrics.cost": "metricwb.geometry.cost",
    "metricwb.metrics.expensive.remembering": "metricwb.geometry.memory.remembering",
    "metricwb.outputs": "metricwb.engine.routing",
    "metricwb.remote.frames": "metricwb.remote.outputs",
    "metricwb.remote.lazy_arrays": "metricwb.remote.outputs",
    "metricwb.solver.solution": "metricwb.lp.solution",
    "metricwb.sweeps": "metricwb.api.sweeps",
}


class _Forwarder(ModuleType):
    """Stands under an old name, and imports the new module only when pickle asks for something in it."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Tools that walk sys.modules ask for __file__ and the like.
            raise AttributeError(name)
        return getattr(import_module(_NEW_HOMES[self.__name__]), name)


def keep_old_pickles_loadable() -> None:
    """Make each old name importable."""
    for name in _NEW_HOMES:
        sys.modules.setdefault(name, _Forwarder(name))
