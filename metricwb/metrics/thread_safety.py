"""Which metrics must be called from the caller's thread alone."""

from collections.abc import Iterator
from typing import Any

from numba import threading_layer  # type: ignore[attr-defined]
from numba.extending import is_jitted

from metricwb.geometry.abilities import inner_metrics
from metricwb.metrics.function import FunctionMetric


def needs_callers_thread(metric: Any, n_jobs: int | None) -> bool:
    """Tell whether only the caller's thread may call a metric.

    A Python function may hold something that belongs to one thread, such as a connection to a database, so
    only ``n_jobs`` lets others call it. A parallel Numba function has threads of its own, and Numba's
    workqueue layer aborts the process if two threads enter one. Any user's metric may call such a function,
    and the layer is known once it has.
    """
    for part in _parts(metric):
        if isinstance(part, FunctionMetric):
            if not is_jitted(part.function) and n_jobs is None:
                return True
            if getattr(part.function, "targetoptions", {}).get("parallel"):
                return True
        is_users = isinstance(part, FunctionMetric) or not type(part).__module__.startswith("metricwb.")
        if is_users and _threading_layer() == "workqueue":
            return True
    return False


def _parts(metric: Any) -> Iterator[Any]:
    """Yield a metric, and all that it is built from."""
    yield metric
    for inner in inner_metrics(metric):
        yield from _parts(inner)


def _threading_layer() -> str | None:
    try:
        return str(threading_layer())
    except ValueError:  # No parallel code has been compiled or loaded.
        return None
