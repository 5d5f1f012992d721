"""Build a Problem from Dask collections. One pass validates and counts; the points stay on the workers."""

from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
import dask.array as da
import numpy as np
from dask.base import compute

from metricwb.base.arrays import Points
from metricwb.errors import InputError
from metricwb.geometry.cost import Cost
from metricwb.inputs import validation
from metricwb.inputs.columns import frame_table, resolve_columns
from metricwb.inputs.fitting import awaits_columns, with_columns
from metricwb.inputs.frames import group_rows, matching, read_frames, split_frame
from metricwb.inputs.labels import by_points, is_a
from metricwb.inputs.problems import ColumnRoles, check_roles, read_measures, try_metric
from metricwb.measure import Measure
from metricwb.metrics.mixed.columns import takes_gaps
from metricwb.metrics.tables.table import as_series
from metricwb.problem import Problem
from metricwb.remote.blocks import RemoteBlocks, held_if_small
from metricwb.remote.outputs import InputFrame, by_measure, lazy
from metricwb.remote.partitions import (
    Expected,
    Partition,
    Reader,
    Survey,
    Tally,
    describe,
    prepare,
    read_chunk,
    read_groups,
    read_whole,
    survey,
)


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


def list_sources(gathered: Any, roles: ColumnRoles, metric: Any) -> Sources:
    """List the partitions. Columns are chosen by the code that reads frames in memory."""
    check_roles(gathered, roles)
    sent = metric if takes_gaps(metric) else None  # Only then does a partition's reader need it.
    if not isinstance(gathered, dict):
        example = _example(gathered)
        columns = split_frame(example, *roles, metric).columns
        keys = resolve_columns(frame_table(example, "the frame"), roles.group, "group")
        read = partial(read_groups, keys, list(columns or ()), roles.weight, sent)
        return Sources(_partitions(gathered, read), columns, keys)
    examples = {
        name: Measure(_example(each.points)) if _is_dask_frame(each.points) else each
        for name, each in gathered.items()
    }
    local = read_measures(examples, roles, metric)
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
    # Dask's example rows have the frame's names and types, but only the first has no gaps.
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


def make_remote_problem(
    gathered: Any,
    roles: ColumnRoles,
    cost: Cost,
    outliers: tuple[float, float],
    measure_weights: Any,
    threads: int,
) -> Problem:
    """Validate a Dask frame, or named measures of which some are Dask collections."""
    pickled = lazy(_pickled(cost))
    sources, columns, keys = list_sources(gathered, roles, cost.metric)
    if awaits_columns(cost.metric):
        described = compute(*(lazy(partial(describe, each.read), "describe")(*each.raw) for each in sources))
        cost = with_columns(cost, [part for parts in described for part in parts])
        pickled = lazy(_pickled(cost))
    surveys = compute(
        *(
            lazy(partial(survey, each.read, keys), "survey")(pickled, each.place, *each.raw)
            for each in sources
        )
    )
    names = _groups_in_order(surveys) if keys else tuple(gathered)
    tallies = [[found.tallies[name] for found in surveys if name in found.tallies] for name in names]
    example = _check_tallies(names, tallies, cost)
    totals = [sum(tally.weight for tally in own) for own in tallies]
    counts = np.array(
        [[found.tallies[name].rows if name in found.tallies else 0 for name in names] for found in surveys]
    )

    preparers = []
    for source, found, start in zip(sources, surveys, np.cumsum([0, *counts.sum(axis=1)]), strict=False):
        expected = {
            name: Expected(j, totals[j], tally.content, tally.order)
            for j, name in enumerate(names)
            if (tally := found.tallies.get(name))
        }
        preparers.append(partial(prepare, source.read, source.place, expected, int(start)))
    shared = lazy(cost)
    partitions = [
        lazy(each, "prepare")(shared, *source.raw) for each, source in zip(preparers, sources, strict=True)
    ]
    filled = [partition for partition, rows in zip(partitions, counts, strict=True) if rows.any()]
    size = sum(tally.size for own in tallies for tally in own)
    frame = InputFrame(gathered._meta, [source.raw[0] for source in sources], preparers) if keys else None
    points = by_measure(partitions, counts, partial(_field, "points", example.dtype), example[:0])
    weights = by_measure(partitions, counts, partial(_field, "weights", np.float64), np.empty(0))
    sizes = tuple(counts.sum(axis=0).tolist())
    return Problem(
        measures=tuple(map(Measure, points, weights)),
        measure_weights=validation.check_measure_weights(measure_weights, names, sizes, totals),
        outliers=outliers,
        cost=cost,
        blocks=RemoteBlocks(partitions, held_if_small(filled, size), counts, frame),
        sizes=sizes,
        names=names,
        columns=columns,
        threads=threads,
        totals=np.array(totals),
    )


def _pickled(cost: Cost) -> bytes:
    try:
        return bytes(cloudpickle.dumps(cost))
    except Exception as error:
        raise InputError(
            f"metric {cost.name!r} cannot be sent to workers ({error}); "
            "keep locks, open files and connections out of its pickled state"
        ) from None


def _groups_in_order(surveys: Sequence[Survey]) -> tuple[Hashable, ...]:
    """Order the groups by the code that orders them in memory, from the rows of keys of all partitions."""
    import pandas as pd

    found = [each.keys for each in surveys if each.keys is not None]
    if not found:
        raise InputError("the frame is empty (0 rows); give it at least one row")
    columns = zip(*([as_series(column) for _, column in keys.items()] for keys in found), strict=True)
    return tuple(group_rows([pd.concat(parts, ignore_index=True) for parts in columns]))


def _check_tallies(names: Sequence[Hashable], tallies: Sequence[Sequence[Tally]], cost: Cost) -> Points:
    """Check what no single partition can tell, and return a point of a type that holds all points."""
    for name, own in zip(names, tallies, strict=True):
        if not own:
            raise InputError(f"measure {name!r} is empty (0 rows); give it a point or leave it out")
        if not 0 < sum(tally.weight for tally in own) < np.inf:
            raise InputError(f"measure {name!r}: the weights must have a positive, finite sum")
        for tally in own:
            validation.check_alike(
                tally.examples, f"measure {name!r}", tallies[0][0].examples, f"measure {names[0]!r}"
            )
    examples = np.concatenate([tally.examples for own in tallies for tally in own])
    try_metric(cost, [examples])
    return examples[:1]


def _field(field: str, dtype: Any, partition: Partition, j: int) -> Any:
    return np.asarray(getattr(partition.measures[j], field)[partition.input_order(j)], dtype=dtype)
