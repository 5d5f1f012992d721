"""Sparse Wasserstein barycenters with outliers, in any metric space."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from metricwb.base.moved import keep_old_pickles_loadable
from metricwb.base.version import VERSION

if TYPE_CHECKING:
    from metricwb import clustering, datasets, methods, metrics, plots, testing
    from metricwb.api.certify import lower_bound
    from metricwb.api.dimension import doubling_dimension
    from metricwb.api.solving import barycenter, fixed_support, transport
    from metricwb.api.sweeps import Sweep, sweep
    from metricwb.clustering.protocol import Clusterer
    from metricwb.engine.proposal import Method
    from metricwb.errors import InputError, MetricwbWarning, PluginError, SolverError
    from metricwb.estimator import RobustBarycenter
    from metricwb.measure import Measure
    from metricwb.metrics.protocols import Metric
    from metricwb.registry import get_metric, register, unregister
    from metricwb.registry.hookspecs import hookimpl
    from metricwb.result import Guarantee, Result, Transport, load

__version__ = VERSION

__all__ = [
    "Clusterer",
    "Guarantee",
    "InputError",
    "Measure",
    "Method",
    "Metric",
    "MetricwbWarning",
    "PluginError",
    "Result",
    "RobustBarycenter",
    "SolverError",
    "Sweep",
    "Transport",
    "barycenter",
    "clustering",
    "datasets",
    "doubling_dimension",
    "fixed_support",
    "get_metric",
    "hookimpl",
    "load",
    "lower_bound",
    "methods",
    "metrics",
    "plots",
    "register",
    "sweep",
    "testing",
    "transport",
    "unregister",
]

# Names load on first use, so that importing the package costs next to nothing.
_HOMES = {
    "api.solving": ("barycenter", "fixed_support", "transport"),
    "api.certify": ("lower_bound",),
    "clustering.protocol": ("Clusterer",),
    "api.dimension": ("doubling_dimension",),
    "errors": ("InputError", "MetricwbWarning", "PluginError", "SolverError"),
    "estimator": ("RobustBarycenter",),
    "registry.hookspecs": ("hookimpl",),
    "measure": ("Measure",),
    "engine.proposal": ("Method",),
    "metrics.protocols": ("Metric",),
    "registry": ("get_metric", "register", "unregister"),
    "result": ("Guarantee", "Result", "Transport", "load"),
    "api.sweeps": ("Sweep", "sweep"),
}

keep_old_pickles_loadable()


def __getattr__(name: str) -> Any:
    from metricwb.base.collector import collector_paused

    for home, names in _HOMES.items():
        if name in names:
            with collector_paused():
                return getattr(import_module(f"{__name__}.{home}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
