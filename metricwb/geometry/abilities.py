"""Questions to a metric about the optional abilities that it has."""

from typing import Any

import numpy as np

_MEMBERS = "sites", "centre", "log", "exp", "to_coordinates", "check_points", "euclidean", "finite_bound"


def can(metric: Any, *methods: str) -> bool:
    """Say whether a metric has all these methods."""
    return all(callable(getattr(metric, name, None)) for name in methods)


def declared_symmetric(metric: Any) -> bool | None:
    """Return whether a metric says that both directions cost the same, or None if it does not say."""
    if not getattr(metric, "compares_points", True):
        return False
    declared = getattr(metric, "symmetric", None)
    return bool(declared) if isinstance(declared, bool | np.bool_) else None


def protocol_members(metric: Any) -> dict[str, Any]:
    """Return what a wrapper must copy, as a test against a protocol does not call ``__getattr__``."""
    return {name: getattr(metric, name) for name in _MEMBERS if hasattr(metric, name)}
