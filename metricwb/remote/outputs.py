"""Give labels, outlier mass and plans as lazy Dask arrays, and the labelled rows as a lazy Dask frame."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.delayed import delayed

from metricwb.base.arrays import Ints
from metricwb.engine.routing import Routed, Router
from metricwb.geometry.cost import Cost
from metricwb.remote.partitions import Partition
from metricwb.result.frames import extended, outlier_shares


def lazy(value: Any, name: str | None = None) -> Any:
    """Wrap a value, or a function to call under a name.

    If Dask is configured with ``delayed_pure``, it keys a call by its name and arguments alone, and so
    would take two functions of one name for the same.
    """
    return delayed(value, name=name, pure=False, traverse=False)


class InputFrame(NamedTuple):
    """A Dask frame's columns, its lazy partitions, and for each what turns it into points."""

    meta: Any
    parts: Sequence[Any]
    preparers: Sequence[Callable[[Cost, Any], Partition]]

    def labelled(self, router: Router) -> Any:
        """Return the frame, lazily and in its own partitions, with ``atom`` and ``outlier_share`` added."""
        import dask
        import dask.dataframe as dd

        shared = lazy(router)
        # One task reads and labels a partition, so the labels fit the rows in whatever order those come.
        parts = [
            lazy(partial(_labelled, prepare), "label")(shared, part)
            for prepare, part in zip(self.preparers, self.parts, strict=True)
        ]
        empty = extended(self.meta, {"atom": np.empty(0, np.int64), "outlier_share": np.empty(0)})
        with dask.config.set({"dataframe.convert-string": False}):  # Objects would be turned into text.
            return dd.from_delayed(parts, meta=empty, verify_meta=False)


def route(router: Router, partition: Partition) -> dict[int, Routed]:
    """Return where the points of each measure in a partition go."""
    if not partition.measures:
        return {}
    target = np.concatenate([router(block) for block in partition.blocks()])
    routed = router.by_measure(list(partition.measures.values()), target, partition.start)
    return dict(zip(partition.measures, routed, strict=True))


def _labelled(prepare: Callable[[Cost, Any], Partition], router: Router, frame: Any) -> Any:
    partition = prepare(router.cost, frame)
    atom = np.empty(len(frame), np.int64)
    share = np.empty(len(frame))
    for j, own in route(router, partition).items():
        rows = partition.source_rows[j]
        atom[rows] = own.labels()
        share[rows] = outlier_shares(atom[rows], own.outlier_mass(), own.mass)
    return extended(frame, {"atom": atom, "outlier_share": share})


class RemoteOutputs:
    """For each measure, Dask arrays with a chunk for each partition that holds some of it."""

    def __init__(
        self, partitions: Sequence[Any], frame: InputFrame | None, counts: Ints, router: Router
    ) -> None:
        # These partitions are not held in memory, so an output reads the input again when it is computed.
        self.partitions = partitions
        self.frame = frame
        self._counts = counts
        self._router = router

    def labelled_frame(self) -> Any:
        """Return the input frame, still lazy, with ``atom`` and ``outlier_share`` added."""
        assert self.frame is not None
        return self.frame.labelled(self._router)

    @cached_property
    def routed(self) -> list[Any]:
        """For each partition, a lazy mapping from measures to their routed points and their input order."""
        router = lazy(self._router)
        return [lazy(_route, "route")(router, partition) for partition in self.partitions]

    @cached_property
    def labels(self) -> tuple[Any, ...]:
        return by_measure(self.routed, self._counts, partial(_output, Routed.labels), np.empty(0, np.int64))

    @cached_property
    def outlier_mass(self) -> tuple[Any, ...]:
        return by_measure(self.routed, self._counts, partial(_output, Routed.outlier_mass), np.empty(0))

    @cached_property
    def plans(self) -> tuple[Any, ...]:
        from scipy.sparse import csr_array

        empty = csr_array((0, len(self._router.support)))
        return by_measure(self.routed, self._counts, partial(_output, Routed.plan), empty)


def by_measure(
    parts: Sequence[Any], counts: Ints, take: Callable[[Any, int], Any], empty: Any
) -> tuple[Any, ...]:
    """Stack ``take(part, j)`` over the parts for each measure ``j``. ``counts`` is parts by measures."""
    task = lazy(take, "take")
    return tuple(
        da.concatenate(
            [
                da.from_delayed(task(parts[i], j), (int(rows[i]), *empty.shape[1:]), empty.dtype, meta=empty)
                for i in np.flatnonzero(rows).tolist()
            ]
        )
        for j, rows in enumerate(counts.T)
    )


def _route(router: Router, partition: Partition) -> dict[int, tuple[Routed, Ints | slice]]:
    return {j: (own, partition.input_order(j)) for j, own in route(router, partition).items()}


def _output(build: Callable[[Routed], Any], routed: dict[int, tuple[Routed, Ints | slice]], j: int) -> Any:
    own, order = routed[j]
    return build(own)[order]
