"""The rows of a Dask frame, with what became of each."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from metricwb.engine.routing import Routed, Router
from metricwb.io.results.frames import extended, outlier_shares
from metricwb.metrics.cost import Cost
from metricwb.remote.partitions import Partition
from metricwb.remote.tasks import lazy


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
    atom, share = np.empty(len(frame), np.int64), np.empty(len(frame))
    for j, own in route(router, partition).items():
        rows = partition.source_rows[j]
        atom[rows] = own.labels()
        share[rows] = outlier_shares(atom[rows], own.outlier_mass(), own.mass)
    return extended(frame, {"atom": atom, "outlier_share": share})
