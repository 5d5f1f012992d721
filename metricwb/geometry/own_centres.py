"""Calls of a metric's own ``centre``: with a warm start, checked, and never twice for the same points."""

import inspect
import sys
import threading
from collections.abc import Hashable
from copy import copy
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Points, as_objects, has_gaps
from metricwb.base.wording import abridged
from metricwb.errors import PluginError
from metricwb.geometry.keys import PointKeys, chained

_BYTES_AN_OBJECT = 48  # About what a key and its references take.
_DIGITS = 10  # Shares that agree to so many decimals differ by the rounding of the flows.
_MOST_BYTES = 1 << 26  # Tuned: beyond this, the oldest answers are forgotten.


class KnownCentres:
    """The answers of one metric's ``centre``, by question. Threads may share them."""

    def __init__(self) -> None:
        self._answers: dict[Hashable, tuple[Points, int, Points | None]] = {}
        self._bytes = 0
        self._lock = threading.Lock()

    def get(self, question: Hashable) -> Points | None:
        known = self._answers.get(question)
        return None if known is None else known[0]

    def add(self, question: Hashable, points: Points, atom: Points) -> None:
        # Objects are known by their addresses, which stay theirs only while they are held.
        held = points.copy() if points.dtype.hasobject else None
        size = sys.getsizeof(atom[0]) + atom.nbytes + (0 if held is None else _BYTES_AN_OBJECT * held.size)
        with self._lock:
            self._answers[question] = atom, size, held
            self._bytes += size
            while self._bytes > _MOST_BYTES and self._answers:
                self._bytes -= self._answers.pop(next(iter(self._answers)))[1]


class OwnCentres:
    """The centres of one metric at one power.

    A question is the points and their shares, in any order. Its answer stands for later starts too, so
    answers depend on the order in which the questions come.
    """

    def __init__(self, metric: Any, power: float, name: str) -> None:
        self._metric, self._power, self._name = metric, power, name
        try:
            self._takes_start = "start" in inspect.signature(metric.centre).parameters
        except (TypeError, ValueError):  # Compiled functions may not tell.
            self._takes_start = False
        # The searches and clusterers of one call share the answers of an expensive metric.
        self._known: KnownCentres = getattr(metric, "known_centres", None) or KnownCentres()

    def __call__(self, points: Points, weights: Floats, start: Points | None) -> Points:
        """Return the centre as an array of one atom. ``start`` is such an array too."""
        question = self._power, _unordered_key(points, weights)
        if (known := self._known.get(question)) is not None:
            return known
        options = {"start": None if start is None else copy(start[0])} if self._takes_start else {}
        atom = self._as_atom(self._metric.centre(points, weights, self._power, **options), points)
        self._known.add(question, points, atom)
        return atom

    def _as_atom(self, answer: Any, points: Points) -> Points:
        if (atom := as_atom(answer, points)) is not None:
            return atom
        # A series of another length, or an object of another kind: the metric must be able to measure it.
        atom, reason = as_objects([answer]), ""
        is_numeric = isinstance(answer, np.ndarray | np.number | float) and points.dtype.kind != "O"
        if answer is not None and not (is_numeric and np.ndim(answer) != points.ndim - 1):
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
    """Return an answer as an array of one point in the form of these, or None if it does not fit that."""
    if points.dtype.kind == "O" and points.ndim == 1:
        return None if answer is None else as_objects([answer])
    try:
        atom = np.array([answer], dtype=object if points.dtype.kind == "O" else None)
    except ValueError:  # Its parts differ in length.
        return None
    if atom.shape[1:] != points.shape[1:] or (atom.dtype.kind == "O") != (points.dtype.kind == "O"):
        return None
    if atom.dtype.kind == "f" and not np.isfinite(atom).all():
        is_padded = has_gaps(points) and not np.isinf(atom).any()
        return atom if is_padded and not np.isnan(atom).all() else None
    return atom


def _unordered_key(points: Points, weights: Floats) -> int:
    """Return the sum, modulo 2**64, of a key for each point with its share."""
    shares = np.round(weights / weights.sum(), _DIGITS).astype(np.float64)
    words = np.column_stack([PointKeys()(points), shares.view(np.uint64)])
    return int(chained(words, np.uint64(0)).sum())
