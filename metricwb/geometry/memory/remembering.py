"""Memoisation and counting of an expensive metric's calls, during one call of a public function.

``CallMemory`` holds the state: the distances, the centres, and the counts that the result reports.
``Remembering`` is the wrapper that the engine and the clusterers get in place of the metric. It has all the
metric's members, but its ``pairwise`` reads the memory first, and its ``centre`` is counted.

Distances lie in a ``DistanceStore``, a hash table keyed by pairs of points. A ``StoreClient`` reads one, has
the missing distances computed, and counts those in ``measured``. ``metrics.Cached`` is a wrapper by which a
user keeps a store from one call to the next; it is a ``StoringMetric``. A request passes through up to two
stores::

    this call's store  ->  the store of the user's ``metrics.Cached``, if the metric is one  ->  the metric

``pairs_needed`` counts the misses of the first store, and ``distance_calls`` what reached the metric. The
search budgets by the first, which does not depend on what a ``Cached`` already holds. So one seed gives one
answer, whatever the state of that cache. Neither the memory nor the wrapper is ever pickled.
"""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.wording import calls_in_words
from metricwb.geometry.abilities import can, protocol_members
from metricwb.geometry.base import shaped_distances
from metricwb.geometry.keys import PointKeys
from metricwb.geometry.memory.store import DistanceStore, StoreClient, StoringMetric
from metricwb.geometry.own_centres import CentreCache

MOST_BYTES = 1 << 30  # Tuned: room for 25 million pairs. A store that would outgrow it is emptied.


class CallMemory:
    """The distances and centres that one public call has asked for, and their counts.

    Attributes:
        centres: The answers of the metric's ``centre``, by cell. ``own_centres.py`` reads and fills it.
        centre_calls: The number of calls of the metric's ``centre``.
        centre_limit: A budget for ``centre_calls``, which the search may set. At it, atoms stop moving.
    """

    def __init__(
        self, metric: Any, is_symmetric: bool, is_metric: bool, earlier: "CallMemory | None"
    ) -> None:
        """``is_symmetric`` lets ``d(y, x)`` serve for ``d(x, y)``, and ``is_metric`` lets ``d(x, x)`` be 0.

        The distances of an ``earlier`` call with the same metric are shared, but the counts start at 0.
        """
        if earlier is None:
            store = DistanceStore(MOST_BYTES)
            self._own: StoreClient = StoreClient(
                store, PointKeys(), is_symmetric, is_metric, may_be_infinite=True
            )
        else:
            self._own = replace(earlier._own)
        self._is_cached = isinstance(metric, StoringMetric)
        # One call may meet several ``Cached`` objects: a metric on tables is copied once it has seen columns.
        self._cached_clients: dict[StoringMetric, StoreClient] = {}
        self._lock = threading.Lock()
        self.centres = CentreCache()
        self.centre_calls = 0
        self.centre_limit = np.inf

    @property
    def pairs_needed(self) -> int:
        """The number of distances that this call's own store lacked."""
        return self._own.measured

    @property
    def distance_calls(self) -> int:
        """The number of distances that the metric computed."""
        if self._is_cached:
            return sum(client.measured for client in list(self._cached_clients.values()))
        return self.pairs_needed

    def calls(self) -> str:
        """Put the counts in words, for the progress bar."""
        return calls_in_words(self.distance_calls, self.centre_calls)

    def count_centre(self) -> None:
        with self._lock:
            self.centre_calls += 1

    def distances(self, metric: Any, name: str, x: Points, y: Points, either_way: bool) -> Floats:
        """Return the (len(x), len(y)) distances. With ``either_way``, a stored ``d(y, x)`` will do."""
        return self._own.distances(partial(self._fill, metric, name), x, y, either_way)

    def _fill(self, metric: Any, name: str, x: Points, y: Points, out: Floats) -> None:
        """Write distances that this call's store lacks. ``shaped_distances`` is a checked ``pairwise``."""
        if not self._is_cached:
            out[:] = shaped_distances(metric, name, x, y)
            return
        with self._lock:
            if metric not in self._cached_clients:
                self._cached_clients[metric] = metric._client()
        out[:] = self._cached_clients[metric].distances(metric._measure, x, y)


class Remembering:
    """A metric whose calls are counted, and whose distances come from a memory where that has them."""

    def __init__(self, metric: Any, name: str, memory: CallMemory, either_way: bool = False) -> None:
        """``name`` is what errors call the metric. With ``either_way``, a stored ``d(y, x)`` will do."""
        self._metric = metric
        self._name = name
        self._memory = memory
        self._either_way = either_way
        self.centre_cache = memory.centres
        vars(self).update(protocol_members(metric))  # ``isinstance`` would not find them by ``__getattr__``.
        if can(metric, "centre"):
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
        """The calls of ``centre`` that the budget still allows."""
        return self._memory.centre_limit - self._memory.centre_calls

    def pairwise(self, x: Points, y: Points) -> Floats:
        return self._memory.distances(self._metric, self._name, x, y, self._either_way)


def _counted(centre: Callable[..., Any], memory: CallMemory) -> Callable[..., Any]:
    @wraps(centre)  # This keeps the signature, which shows whether it takes a ``start``.
    def counted(*arguments: Any, **options: Any) -> Any:
        memory.count_centre()
        return centre(*arguments, **options)

    return counted


def _itself(metric: Any) -> Any:
    """Return the argument. Saved pickles name this function, so it must keep its name."""
    return metric
