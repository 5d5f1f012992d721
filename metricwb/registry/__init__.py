"""Names to objects. The built-ins, installed packages and objects registered at run time are all plugins."""

from metricwb.registry.names import (
    NO_AUTOLOAD,
    create,
    entries,
    failures,
    get_metric,
    kernel_entries,
    name_of,
    readers,
    register,
    resolve,
    resolve_clusterer,
    resolve_method,
    resolve_metric,
    unregister,
)

__all__ = [
    "NO_AUTOLOAD",
    "create",
    "entries",
    "failures",
    "get_metric",
    "kernel_entries",
    "name_of",
    "readers",
    "register",
    "resolve",
    "resolve_clusterer",
    "resolve_method",
    "resolve_metric",
    "unregister",
]
