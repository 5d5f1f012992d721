"""The options that several methods share: their checks, and the words for what was relaxed."""

from numbers import Real
from typing import Any

import numpy as np

from metricwb.errors import InputError


def check_positive(given: Any, name: str) -> None:
    """Require a finite number above 0."""
    if isinstance(given, bool) or not isinstance(given, Real):
        raise TypeError(f"{name} is {given!r}; give a number above 0")
    if not 0 < float(given) < np.inf:
        raise InputError(f"{name} is {given!r}; it must be finite and above 0")


def check_relax(given: Any) -> None:
    """Require a truth value: the text "false" would switch relaxing on."""
    if not isinstance(given, bool | np.bool_):
        raise TypeError(f"relax is {given!r}; give True or False")


def too_many_atoms(count: int, k: int) -> str | None:
    """Say in words that a support exceeds k, if it does."""
    return f"{count} atoms, not {k}" if count > k else None
