"""Sparse Wasserstein barycenters with outliers, in any metric space."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from metricwb import clustering, datasets, methods, metrics, plots, testing
    from metricwb.api import barycenter, fixed_support, transport
    from metricwb.certify import lower_bound
    from metricwb.clustering.protocol import Clusterer
    from metricwb.dimension import doubling_dimension
    from metricwb.errors import InputError, MetricwbWarning, PluginError, SolverError
    from metricwb.estimator import RobustBarycenter
    from metricwb.hookspecs import hookimpl
    from metricwb.io.saved import load
    from metricwb.measure import Measure
    from metricwb.methods.protocol import Method
    from metricwb.metrics.protocols import Metric
    from metricwb.registry import register, unregister
    from metricwb.result import Guarantee, Result, Transport
    from metricwb.sweeps import Sweep, sweep

__version__ = "0.1.0"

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
    "api": ("barycenter", "fixed_support", "transport"),
    "certify": ("lower_bound",),
    "clustering.protocol": ("Clusterer",),
    "dimension": ("doubling_dimension",),
    "errors": ("InputError", "MetricwbWarning", "PluginError", "SolverError"),
    "estimator": ("RobustBarycenter",),
    "hookspecs": ("hookimpl",),
    "io.saved": ("load",),
    "measure": ("Measure",),
    "methods.protocol": ("Method",),
    "metrics.protocols": ("Metric",),
    "registry": ("register", "unregister"),
    "result": ("Guarantee", "Result", "Transport"),
    "sweeps": ("Sweep", "sweep"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
