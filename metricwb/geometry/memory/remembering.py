"""An expensive metric, as the engine and the clusterers get to see it during one public call."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.wording import calls_in_words
from metricwb.geometry.abilities import protocol_members
from metricwb.geometry.base import shaped_distances
from metricwb.geometry.keys import PointKeys
from metricwb.geometry.memory.distances import Memory, Store, StoringMetric
from metricwb.geometry.own_centres import KnownCentres

MOST_BYTES = 1 << 30  # Tuned: it holds 25 million pairs. Beyond, all is forgotten and the memory refills.


class CallMemory:
    """The distances and centres that one public call has asked for, and their counts.

    The store of a ``Cached`` metric lies behind this one. So the search sees the same distances and the same
    ``pairs_needed`` whatever that holds.

    Attributes:
        centre_calls: The calls of the metric's ``centre``.
        centre_limit: The count of those at which atoms stop moving.
    """

    def __init__(
        self, metric: Any, is_symmetric: bool, is_metric: bool, earlier: "CallMemory | None"
    ) -> None:
        """The distances of an ``earlier`` call are taken over. It must have had the same metric."""
        if earlier is None:
            self._own: Memory = Memory(
                Store(MOST_BYTES), PointKeys(), is_symmetric, is_metric, may_be_infinite=True
            )
        else:
            self._own = replace(earlier._own)
        self._cached: dict[StoringMetric, Memory] = {}
        self._is_cached = isinstance(metric, StoringMetric)
        self._lock = threading.Lock()
        self.centres = KnownCentres()
        self.centre_calls = 0
        self.centre_limit = np.inf

    @property
    def pairs_needed(self) -> int:
        """The distinct pairs that this call has needed."""
        return self._own.measured

    @property
    def distance_calls(self) -> int:
        """The pairs that the metric had to compute."""
        if self._is_cached:
            return sum(memory.measured for memory in list(self._cached.values()))
        return self.pairs_needed

    def calls(self) -> str:
        """Put the counts in words."""
        return calls_in_words(self.distance_calls, self.centre_calls)

    def count_centre(self) -> None:
        with self._lock:
            self.centre_calls += 1

    def distances(self, metric: Any, name: str, x: Points, y: Points, either_way: bool) -> Floats:
        """Return the metric's distances. With ``either_way``, the distance back will do if it is known."""
        return self._own.distances(partial(self._fill, metric, name), x, y, either_way)

    def _fill(self, metric: Any, name: str, x: Points, y: Points, out: Floats) -> None:
        if not self._is_cached:
            out[:] = shaped_distances(metric, name, x, y)
            return
        with self._lock:  # A metric on tables is replaced once it has seen its columns.
            if metric not in self._cached:
                self._cached[metric] = metric._memory()
        out[:] = self._cached[metric].distances(metric._measure, x, y)


class Remembering:
    """A metric whose calls are counted, and whose answers come from a memory where it has them."""

    def __init__(self, metric: Any, name: str, memory: CallMemory, either_way: bool = False) -> None:
        """With ``either_way``, a distance that is known in the other direction will do."""
        self._metric, self._name, self._memory, self._either_way = metric, name, memory, either_way
        self.known_centres = memory.centres
        vars(self).update(protocol_members(metric))
        if callable(getattr(metric, "centre", None)):
            self.centre = _counted(metric.centre, memory)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._metric, name)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a copy is of the metric alone."""
        return _itself, (self._metric,)

    @property
    def centres_left(self) -> float:
        return self._memory.centre_limit - self._memory.centre_calls

    def pairwise(self, x: Points, y: Points) -> Floats:
        return self._memory.distances(self._metric, self._name, x, y, self._either_way)


def _counted(centre: Callable[..., Any], memory: CallMemory) -> Callable[..., Any]:
    @wraps(centre)  # Its signature says whether it takes a start.
    def counted(*arguments: Any, **options: Any) -> Any:
        memory.count_centre()
        return centre(*arguments, **options)

    return counted


def _itself(metric: Any) -> Any:
    """Pickles of releases name this function."""
    return metric
