"""Run the engine's passes over blocks of points as Dask tasks on the workers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from dask.base import persist
from distributed import default_client

from metricwb.base.arrays import Ints
from metricwb.base.blocks import Block, LocalBlocks
from metricwb.engine.routing import Router
from metricwb.remote.outputs import InputFrame, RemoteOutputs, lazy
from metricwb.remote.partitions import Partition

Part = TypeVar("Part")

_FAN_IN = 16  # Tuned: the parts that one task combines.
_SHARE_OF_MEMORY = 0.3  # Tuned: Dask starts to spill at 0.6, and a pass needs room of its own.


@dataclass(frozen=True, eq=False)
class RemoteBlocks:
    """Tasks hold no state, so the scheduler can run one again when a worker is lost.

    Attributes:
        partitions: A lazy :class:`Partition` for each one of the input.
        working: Those that have rows, held in the workers' memory if they fit.
        counts: The rows of each measure in each partition.
        frame: The input, if it was one frame.
    """

    partitions: Sequence[Any]
    working: Sequence[Any]
    counts: Ints
    frame: InputFrame | None = None
    local: bool = False

    def fold(self, visit: Callable[[Block], Part], combine: Callable[[Sequence[Part]], Part]) -> Part:
        job = lazy(partial(_fold_partition, visit, combine))
        run = lazy(_call, "visit")
        join = lazy(combine, "combine")
        parts = [run(job, partition) for partition in self.working]
        while len(parts) > 1:
            parts = [join(parts[low : low + _FAN_IN]) for low in range(0, len(parts), _FAN_IN)]
        total: Part = parts[0].compute(optimize_graph=False)
        return total

    def let_go(self) -> "RemoteBlocks":
        """Return the same blocks, without keeping any on the workers."""
        filled = [each for each, rows in zip(self.partitions, self.counts, strict=True) if rows.any()]
        return replace(self, working=filled)

    def outputs(self, router: Router) -> RemoteOutputs:
        """Return lazy per-point outputs, which do not keep the partitions on the workers."""
        return RemoteOutputs(self.partitions, self.frame, self.counts, router)


def held_if_small(partitions: Sequence[Any], size: int) -> Sequence[Any]:
    """Keep the partitions on the workers if their bytes fit. Otherwise each pass reads them anew."""
    try:
        workers = default_client().scheduler_info(n_workers=-1)["workers"].values()
    except ValueError:  # No cluster: Dask's threads run the tasks, and memory is this process's own.
        return partitions
    room = sum(worker["memory_limit"] or float("inf") for worker in workers)
    return persist(*partitions) if size <= _SHARE_OF_MEMORY * room else partitions


def _call(job: Callable[[Partition], Part], partition: Partition) -> Part:
    return job(partition)


def _fold_partition(
    visit: Callable[[Block], Part], combine: Callable[[Sequence[Part]], Part], partition: Partition
) -> Part:
    return LocalBlocks(partition.blocks()).fold(visit, combine)
