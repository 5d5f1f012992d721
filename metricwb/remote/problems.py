"""Dask collections become a Problem: one pass validates and counts, and the points stay where they are."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import cloudpickle
import numpy as np
from dask.base import compute

from metricwb.base.arrays import Points
from metricwb.errors import InputError
from metricwb.inputs import validation
from metricwb.inputs.columns import as_series
from metricwb.inputs.containers import ColumnRoles
from metricwb.inputs.fitting import awaits_columns, with_columns
from metricwb.inputs.frames import group_rows
from metricwb.inputs.problems import try_metric
from metricwb.measure import Measure
from metricwb.metrics.cost import Cost
from metricwb.problem import Problem
from metricwb.remote.blocks import RemoteBlocks, held_if_small
from metricwb.remote.frames import InputFrame
from metricwb.remote.lazy_arrays import by_measure
from metricwb.remote.partitions import Expected, Partition, Survey, Tally, describe, prepare, survey
from metricwb.remote.sources import list_sources
from metricwb.remote.tasks import lazy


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
