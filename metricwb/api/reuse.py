"""The distances behind a result, kept for a later call for as long as the result lives."""

import threading
from collections.abc import Iterable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from metricwb.base.arrays import Points
from metricwb.metrics.cost import Cost
from metricwb.metrics.expensive.fingerprint import Fingerprint, differences, digest, fingerprint
from metricwb.metrics.expensive.memory import MOST_BYTES, Memory
from metricwb.metrics.geometry import shaped_distances
from metricwb.problem import Problem
from metricwb.result import PointOutputs, Result

_CHECKED = 4  # Tuned: so many points are measured again, against so many atoms.


class _Kept(NamedTuple):
    """A memory, with the state in which its metric and the objects that it holds were left."""

    memory: Memory
    metric: Fingerprint
    objects: bytes | None
    points: Points
    atoms: Points
    distances: Points


# From the oldest to the newest. A result shares its outputs with its copies.
_kept = WeakKeyDictionary[PointOutputs, _Kept]()
_lock = threading.Lock()


def keep_distances(cost: Cost, results: Iterable[Result]) -> None:
    """Keep the memory of a call that has ended. The oldest go, so that all together fit the limit of one."""
    results = [result for result in results if result.distance_calls is not None]
    if (memory := cost.memory) is None or not results:
        return
    points, atoms = results[0].measures[0].points, results[0].support[-_CHECKED:]
    points = points[:: -(-len(points) // _CHECKED)].copy()
    distances = cost.counted_metric.pairwise(points, atoms)
    kept = _Kept(memory, fingerprint(cost.metric), digest(memory.held), points, atoms, distances)
    with _lock:
        _kept.update({result._outputs: kept for result in results})
        while sum({id(each): each.memory.size for each in _kept.values()}.values()) > MOST_BYTES:
            del _kept[next(iter(_kept))]


def reuse_distances(problem: Problem, result: Result) -> None:
    """Let a problem take over the distances behind a result, unless the metric or a point may have changed.

    Points in arrays, and text, are known by their values. Other objects must still have the same pickles. Of
    the metric, all that can be seen must be the same, but for what its own calls change, such as a counter. A
    few distances are also measured again, for what cannot be seen, such as a server.
    """
    cost, points = problem.cost, problem.measures[0].points
    with _lock:
        kept = _kept.get(result._outputs)
    if (
        kept is None
        or cost.memory is None
        or kept.objects is None
        or kept.objects != digest(kept.memory.held)
    ):
        return
    if (points.dtype, points.shape[1:]) != (kept.points.dtype, kept.points.shape[1:]):
        return
    before = fingerprint(cost.metric)
    try:
        again = shaped_distances(cost.metric, cost.name, kept.points, kept.atoms)
    except Exception:  # This metric may be for other points.
        return
    changed = differences(before, kept.metric)
    if changed:
        changed -= differences(before, fingerprint(cost.metric))
    # Distances may be summed in another order in a block of another shape.
    if not changed and np.allclose(again, kept.distances, rtol=1e-12, atol=0):
        cost.memory.adopt(kept.memory)
