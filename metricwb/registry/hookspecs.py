"""The hooks through which metrics, clusterers, methods and file readers become known."""

from collections.abc import Callable, Mapping
from typing import Any

import pluggy

hookspec = pluggy.HookspecMarker("metricwb")
#: Marks a function as a plugin's implementation of a hook.
hookimpl = pluggy.HookimplMarker("metricwb")

Factories = Mapping[str, Callable[..., Any]]


@hookspec
def metricwb_metrics() -> Factories:
    """Return ``{name: factory}``. A factory called with no arguments gives the default metric."""
    raise NotImplementedError


@hookspec
def metricwb_clusterers() -> Factories:
    """Return ``{name: factory}``. A factory called with no arguments gives the default clusterer."""
    raise NotImplementedError


@hookspec
def metricwb_methods() -> Factories:
    """Return ``{name: factory}``. A factory called with no arguments gives the default method."""
    raise NotImplementedError


@hookspec
def metricwb_readers() -> Factories:
    """Return ``{suffix: reader}``. ``reader(path, **options)`` turns a file into a pandas frame."""
    raise NotImplementedError


@hookspec
def metricwb_kernels() -> Factories:
    """Return ``{name: function}``. ``metricwb compile`` calls each, to compile and cache code."""
    raise NotImplementedError
