"""Dask arrays and frames as lists of partitions, each with the way to read it."""

from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from metricwb.errors import InputError
from metricwb.inputs import containers, validation
from metricwb.inputs.columns import FrameColumns
from metricwb.inputs.frames import matching, read_frames, split_frame
from metricwb.inputs.labels import by_points, is_a
from metricwb.measure import Measure
from metricwb.metrics.mixed.columns import takes_gaps
from metricwb.remote.partitions import Reader, read_chunk, read_groups, read_whole


class Source(NamedTuple):
    """One partition: how it is read, its name in messages, and its lazy contents."""

    read: Reader
    place: str
    raw: Sequence[Any]


class Sources(NamedTuple):
    """All partitions, the names of the coordinates, and the columns that name the groups."""

    parts: list[Source]
    columns: tuple[Hashable, ...] | None
    keys: list[Hashable]


def list_sources(gathered: Any, roles: containers.ColumnRoles, metric: Any) -> Sources:
    """List the partitions. Columns are chosen by the code that reads frames in memory."""
    containers.check_roles(gathered, roles)
    sent = metric if takes_gaps(metric) else None  # Only then does a partition's reader need it.
    if not isinstance(gathered, dict):
        example = _example(gathered)
        columns = split_frame(example, *roles, metric).columns
        keys = FrameColumns(example, "the frame").resolve(roles.group, "group")
        read = partial(read_groups, keys, list(columns or ()), roles.weight, sent)
        return Sources(_partitions(gathered, read), columns, keys)
    examples = {
        name: Measure(_example(each.points)) if _is_dask_frame(each.points) else each
        for name, each in gathered.items()
    }
    local = containers.read_measures(examples, roles, metric)
    parts: list[Source] = []
    for name, measure in gathered.items():
        if not _is_dask_frame(measure.points):
            parts += _chunks(name, local.measures[name])
            continue
        own = read_frames({name: examples[name]}, roles.columns, roles.weight, metric).columns
        chosen = list(matching(own or (), local.columns or (), f"measure {name!r}"))
        if measure.weights is None:
            parts += _partitions(measure.points, partial(read_whole, name, chosen, roles.weight, sent))
        elif roles.weight is not None:
            raise InputError(f"measure {name!r} has weights of its own; leave weight={roles.weight!r} out")
        else:
            points = measure.points[chosen if len(chosen) > 1 else chosen[0]]
            parts += _chunks(name, Measure(points, measure.weights))
    return Sources(parts, local.columns, [])


def _is_dask_frame(points: Any) -> bool:
    return is_a(points, "dask.dataframe", "DataFrame")


def _example(frame: Any) -> Any:
    # Dask's stand-in rows have the frame's names and types, but only the first has no gaps.
    return frame._meta_nonempty.iloc[:1]


def _partitions(frame: Any, read: Any) -> list[Source]:
    return [Source(partial(read, i), f"partition {i}", [raw]) for i, raw in enumerate(frame.to_delayed())]


def _chunks(name: Hashable, measure: Measure) -> Iterator[Source]:
    label = f"measure {name!r}"
    points = _sized(validation.dense(measure.points, label), label)
    if points.ndim == 0:
        raise TypeError(f"{label} is one number, not an array of points")
    points = points.rechunk(dict.fromkeys(range(1, points.ndim), -1))
    raw = [points.to_delayed().ravel()]
    if measure.weights is not None:
        weights = _sized(by_points(measure.weights, measure.points, f"the weights of {label}"), label)
        if weights.shape != points.shape[:1]:
            raise InputError(
                f"{label} has {len(points)} rows but weights of shape {weights.shape}; give one weight a row"
            )
        raw.append(weights.rechunk(points.chunks[:1]).to_delayed().ravel())
    for number, chunk in enumerate(zip(*raw, strict=True)):
        yield Source(partial(read_chunk, name), f"chunk {number}", chunk)


def _sized(given: Any, label: str) -> Any:
    if hasattr(given, "to_dask_array"):
        return given.to_dask_array(lengths=True)
    array = da.asarray(validation.unmasked(given, label))
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array
