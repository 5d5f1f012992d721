"""Entries that should be 0, and are not quite."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats

#: A limit of correctness. A distance that comes from the squares of coordinates keeps half of their digits,
#: and fewer if the points lie far from the origin.
_LEAST_SHARE, _ROOTS_OF_EPSILON = 1e-4, 8
_SAMPLE = 10_000  # Tuned: so many entries show how large a typical one is.


def typical(entries: NDArray[Any]) -> float:
    """Return the size of a typical entry. Neither noise nor a huge mark for "no route" decides it."""
    sample = entries.flat[:: entries.size // _SAMPLE + 1]
    positive = np.sort(sample[np.isfinite(sample) & (sample > 0)])
    return float(positive[len(positive) // 2]) if len(positive) else 0.0


def noise_share(dtype: np.dtype[Any]) -> float:
    """Return the share of a typical entry by which rounding may move an entry of 0."""
    return (
        max(_LEAST_SHARE, _ROOTS_OF_EPSILON * float(np.finfo(dtype).eps) ** 0.5) if dtype.kind == "f" else 0
    )


def without_rounding(entries: Floats) -> Floats:
    """Return the entries with 0 for those that only rounding has made negative."""
    if not (negative := entries < 0).any():
        return entries
    floor = -min(noise_share(entries.dtype) * typical(entries), 0.5)  # Never as far as a mark of -1.
    return np.where(negative & (entries >= floor), 0.0, entries)
