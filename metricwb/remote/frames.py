"""The rows of a Dask frame, with what became of each."""

from typing import Any

import dask.dataframe as dd
import numpy as np
from dask.delayed import delayed

from metricwb.errors import InputError
from metricwb.outputs import Routed
from metricwb.remote.outputs import RemoteOutputs
from metricwb.remote.partitions import Partition
from metricwb.result import Result
from metricwb.tabulate import extended, outlier_shares


def labelled(result: Result) -> Any:
    """Return the input frame, lazily and in its own partitions, with ``atom`` and ``outlier_share`` added."""
    outputs = result._outputs
    if not isinstance(outputs, RemoteOutputs) or outputs.frame is None:
        raise InputError("this result was not computed from a Dask frame")
    parts = zip(outputs.frame.to_delayed(), outputs.partitions, outputs.routed, strict=True)
    empty = _labelled(outputs.frame._meta, Partition({}, {}, 0), {})
    return dd.from_delayed([delayed(_labelled)(*part) for part in parts], meta=empty, verify_meta=False)


def _labelled(frame: Any, partition: Partition, routed: dict[int, Routed]) -> Any:
    atom, share = np.empty(len(frame), np.int64), np.empty(len(frame))
    for j, rows in partition.source_rows.items():
        own = routed[j]
        atom[rows] = own.labels()
        share[rows] = outlier_shares(atom[rows], own.outlier_mass(), own.mass)
    return extended(frame, {"atom": atom, "outlier_share": share})
