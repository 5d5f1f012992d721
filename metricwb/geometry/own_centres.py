"""Calls of a metric's own ``centre``: checked, given a warm start, and memoised.

``metric.centre(points, weights, power)`` should return a minimiser of ``sum(weights * d(points, s)**power)``.
It may be slow, as for time series, and the search meets the same cell many times. So each answer is cached
under the key::

    (power,  sum_i hash(points[i], weights[i] / sum(weights))  modulo 2**64)

which ignores the order of the points and the scale of the weights. Two cells with the same 64-bit sum are
taken to be equal. A collision would cost only quality: the search measures a centre before it accepts it.

If ``centre`` has a parameter ``start``, it gets a copy of the present atom. The start is no part of the key,
so for an iterative ``centre`` the cached answer depends on which call came first. Callers that need
reproducible answers must therefore make their calls in a fixed order.

``points`` has the shape (n, ...) and ``weights`` (n,). An atom is returned as an array of one point.
"""

import inspect
import sys
import threading
from collections.abc import Hashable
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Points, as_objects, has_gaps
from metricwb.base.wording import abridged
from metricwb.errors import PluginError
from metricwb.geometry.keys import PointKeys, hashed_rows

_WEIGHT_DIGITS = 10  # Tuned: weights that agree to so many decimals differ only by the rounding of flows.
_MOST_BYTES = 1 << 26  # Tuned: beyond this size, the cache drops its oldest entries.
_BYTES_PER_OBJECT = 48  # An estimate of what it takes to keep one object of a cell alive.


class _Entry(NamedTuple):
    """A cached centre, and about the bytes that it takes.

    Python objects are hashed by address. ``held_points`` keeps them alive, so that no address is reused.
    """

    atom: Points
    size: int
    held_points: Points | None


class CentreCache:
    """A first-in, first-out cache of one metric's centres. Threads may share it."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, _Entry] = {}
        self._bytes = 0
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Points | None:
        entry = self._entries.get(key)
        return None if entry is None else entry.atom

    def add(self, key: Hashable, points: Points, atom: Points) -> None:
        size = sys.getsizeof(atom[0]) + atom.nbytes
        held_points = None
        if points.dtype.hasobject:
            held_points = points.copy()
            size += _BYTES_PER_OBJECT * points.size
        with self._lock:
            self._entries[key] = _Entry(atom, size, held_points)
            self._bytes += size
            while self._bytes > _MOST_BYTES and self._entries:
                oldest = next(iter(self._entries))
                self._bytes -= self._entries.pop(oldest).size


class OwnCentres:
    """The centres of one metric at one power. ``name`` is what errors call the metric."""

    def __init__(self, metric: Any, power: float, name: str) -> None:
        self._metric = metric
        self._power = power
        self._name = name
        try:
            self._takes_start = "start" in inspect.signature(metric.centre).parameters
        except (TypeError, ValueError):  # A compiled function may have no signature.
            self._takes_start = False
        # The wrapper round an expensive metric brings a cache, which all users of that metric share.
        self._cache: CentreCache = getattr(metric, "centre_cache", None) or CentreCache()

    def __call__(self, points: Points, weights: Floats, start: Points | None) -> Points:
        """Return the centre. ``start`` is None, or an array of one atom."""
        key = (self._power, _unordered_hash(points, weights))
        atom = self._cache.get(key)
        if atom is None:
            options = {}
            if self._takes_start:
                options["start"] = None if start is None else copy(start[0])
            atom = self._checked(self._metric.centre(points, weights, self._power, **options), points)
            self._cache.add(key, points, atom)
        return atom

    def _checked(self, answer: Any, points: Points) -> Points:
        """Accept an answer that has the form of the points, or else any object that the metric can measure.

        The second allows, for example, a series of another length than the points.
        """
        atom = as_atom(answer, points)
        if atom is not None:
            return atom
        is_numeric = isinstance(answer, np.ndarray | np.number | float) and points.dtype.kind != "O"
        has_wrong_axes = is_numeric and np.ndim(answer) != points.ndim - 1
        reason = ""
        if answer is not None and not has_wrong_axes:
            atom = as_objects([answer])
            try:
                if np.isfinite(np.asarray(self._metric.pairwise(points[:1], atom), dtype=np.float64)).all():
                    return atom
            except Exception as error:
                reason = f" ({type(error).__name__}: {error})"
        raise PluginError(
            f"metric {self._name!r} returned the centre {abridged(answer)}, which it cannot measure{reason}; "
            f"it must be one finite point of shape {points.shape[1:]}, or an object that pairwise takes"
        )


def as_atom(answer: Any, points: Points) -> Points | None:
    """Return an answer as an array of one point of the same shape as these, or None if it is no such point.

    Floats must be finite. Only if the points hold NaN, which pads short series, may a part of it be NaN too.
    """
    holds_objects = points.dtype.kind == "O"
    if holds_objects and points.ndim == 1:
        return None if answer is None else as_objects([answer])
    try:
        atom = np.array([answer], dtype=object if holds_objects else None)
    except ValueError:  # Its parts differ in length.
        return None
    if atom.shape[1:] != points.shape[1:] or (atom.dtype.kind == "O") != holds_objects:
        return None
    if atom.dtype.kind == "f" and not np.isfinite(atom).all():
        is_padded = has_gaps(points) and not np.isinf(atom).any() and not np.isnan(atom).all()
        return atom if is_padded else None
    return atom


def _unordered_hash(points: Points, weights: Floats) -> int:
    """Return the sum in the key. ``PointKeys`` gives each point a 64-bit hash."""
    fractions = np.round(weights / weights.sum(), _WEIGHT_DIGITS).astype(np.float64)
    words = np.column_stack([PointKeys()(points), fractions.view(np.uint64)])
    return int(hashed_rows(words, np.uint64(0)).sum())
