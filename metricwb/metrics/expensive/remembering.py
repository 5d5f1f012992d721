"""An expensive metric, as the engine and the clusterers get to see it."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

from metricwb.base.arrays import Floats, Points
from metricwb.metrics.expensive.memory import Memory
from metricwb.metrics.geometry import shaped_distances

# A test against a protocol looks for these without calling __getattr__.
_PROTOCOL_MEMBERS = "sites", "log", "exp", "to_coordinates", "check_points", "euclidean", "finite_bound"


class Remembering:
    """A metric whose calls are counted, and whose distances come from a memory where it has them."""

    def __init__(self, metric: Any, name: str, memory: Memory, either_way: bool = False) -> None:
        """With ``either_way``, a distance that is known in the other direction will do."""
        self._metric, self._memory, self._either_way = metric, memory, either_way
        self._pairwise = partial(shaped_distances, metric, name)
        vars(self).update(
            {each: getattr(metric, each) for each in _PROTOCOL_MEMBERS if hasattr(metric, each)}
        )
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
        return self._memory.distances(self._pairwise, x, y, self._either_way)


def _counted(centre: Callable[..., Any], memory: Memory) -> Callable[..., Any]:
    @wraps(centre)  # Its signature says whether it takes a start.
    def counted(*arguments: Any, **options: Any) -> Any:
        memory.count_centre()
        return centre(*arguments, **options)

    return counted


def _itself(metric: Any) -> Any:
    return metric
