"""Turn the caller's measures, in whatever container, into a checked Problem.

:func:`gather` names the measures, :func:`read_measures` reads the columns of frames, and :func:`make_problem`
checks the points and the weights. ``remote`` does the last two for points on Dask workers.
"""

import math
import sys
import warnings
from collections.abc import Hashable, ItemsView, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from metricwb.base.arrays import Points, as_objects, unsigned_like
from metricwb.base.blocks import LocalBlocks, split
from metricwb.errors import InputError, MetricwbWarning
from metricwb.geometry.abilities import takes_series
from metricwb.geometry.cost import Cost
from metricwb.inputs import validation
from metricwb.inputs.columns import is_one_frame, plain
from metricwb.inputs.frames import (
    Grouped,
    is_groupby,
    lists_frames,
    read_frames,
    read_pair,
    read_series,
    split_frame,
    split_groupby,
)
from metricwb.inputs.labels import is_a
from metricwb.inputs.lookalikes import warn_of_axes, warn_of_series, warn_of_weights
from metricwb.measure import Measure
from metricwb.problem import Problem

_CHECKED_POINTS = 4  # Tuned: the points on which a metric's abilities are tested before a solve.


class ColumnRoles(NamedTuple):
    """The arguments that name the columns of a frame."""

    group: Any = None
    columns: Any = None
    weight: Any = None


class PlainItem(Measure):
    """An item that did not come as a :class:`Measure`, and so may have been meant as a single point."""


def gather(measures: Any) -> Any:
    """Return a frame or a grouped frame as it is, and anything else as a dict of :class:`Measure`.

    A generator is read here, once. The points are not looked at.
    """
    if is_one_frame(measures) or is_groupby(measures):
        return measures
    if isinstance(measures, Measure | str | bytes) or not isinstance(measures, Iterable):
        raise TypeError(
            f"measures must be a list or a mapping of point sets, not {type(measures).__name__}; "
            "write [points] for a single one"
        )
    dtype, shape = getattr(measures, "dtype", None), getattr(measures, "shape", ())
    if isinstance(dtype, np.dtype) and dtype.kind != "O" and len(shape) < 3:
        raise TypeError(
            f"measures is one array of shape {shape}; write [array] for a single measure, "
            "or list(array) to take each row as a measure"
        )
    named = {name: item if isinstance(item, Measure) else PlainItem(item) for name, item in _items(measures)}
    if not named:
        raise InputError("there are no measures; give at least one point set")
    return named


def _items(measures: Any) -> Iterable[tuple[Hashable, Any]]:
    if isinstance(measures, Mapping) or (is_a(measures, "pandas", "Series") and measures.index.is_unique):
        return measures.items()  # type: ignore[no-any-return]
    items = list(measures)
    if isinstance(measures, ItemsView):
        return items
    if all(map(_is_named_frame, items)) and len({name for name, _ in items}) == len(items):
        return [(plain(name), frame) for name, frame in items]
    return enumerate(items)


def _is_named_frame(item: Any) -> bool:
    return (
        isinstance(item, tuple) and len(item) == 2 and isinstance(item[0], Hashable) and is_one_frame(item[1])
    )


def holds_frames(gathered: Any) -> bool:
    """Tell whether any of the gathered measures has named columns."""
    return not isinstance(gathered, dict) or any(
        is_one_frame(item.points) or lists_frames(item.points) for item in gathered.values()
    )


def check_roles(gathered: Any, roles: ColumnRoles) -> None:
    """Refuse the names of columns that have nothing to refer to."""
    if not holds_frames(gathered) and any(role is not None for role in roles):
        raise TypeError("group, columns and weight name the columns of a frame, but measures is not one")
    if roles.group is not None and not is_one_frame(gathered):
        raise InputError(
            f"group is {roles.group!r}, but each of these frames is a measure already; "
            "leave group out, or join the frames into one"
        )


def read_measures(gathered: Any, roles: ColumnRoles, metric: Any) -> Grouped:
    """Read gathered measures that lie in this process."""
    check_roles(gathered, roles)
    if is_one_frame(gathered):
        return split_frame(gathered, *roles, metric)
    if is_groupby(gathered):
        return split_groupby(gathered, roles.columns, roles.weight, metric)
    if any(is_one_frame(item.points) for item in gathered.values()):
        return read_frames(gathered, roles.columns, roles.weight, metric)
    if takes_series(metric) and roles.weight is None:
        return read_series(gathered, roles.columns)
    if roles.columns is not None or roles.weight is not None:
        raise TypeError("columns and weight name the columns of a frame, but here each point is a frame")
    return Grouped(gathered)


def make_problem(
    grouped: Grouped, cost: Cost, outliers: tuple[float, float], measure_weights: Any, threads: int
) -> Problem:
    """Check the measures and their weights."""
    labelled = {f"measure {name!r}": measure for name, measure in grouped.measures.items()}
    if len(labelled) < len(grouped.measures):  # Distinct names may print alike.
        labelled = {f"measure {at}": measure for at, measure in enumerate(grouped.measures.values())}
    if grouped.columns is None:
        warn_of_weights({label: _points_if_unweighted(measure) for label, measure in labelled.items()})
        warn_of_series([each.points for each in labelled.values() if isinstance(each, PlainItem)], cost)
    weighed = [validation.weigh_measure(measure, cost, label) for label, measure in labelled.items()]
    checked = made_alike(labelled, [measure for measure, _ in weighed], cost)
    if takes_series(cost.metric) and all(isinstance(each, PlainItem) for each in labelled.values()):
        warn_of_axes(checked[0].points)
    try_metric(cost, [measure.points for measure in checked])
    names = tuple(grouped.measures)
    sizes = tuple(map(len, checked))
    return Problem(
        measures=tuple(checked),
        measure_weights=validation.check_measure_weights(
            measure_weights, names, sizes, [mass for _, mass in weighed]
        ),
        outliers=outliers,
        cost=cost,
        blocks=LocalBlocks(split(checked), threads),
        sizes=sizes,
        names=names,
        columns=grouped.columns,
        source_rows=grouped.source_rows,
        source_index=grouped.source_index,
        threads=threads,
        totals=np.array([float(mass) if mass <= sys.float_info.max else np.inf for _, mass in weighed]),
    )


def _points_if_unweighted(measure: Measure) -> Any:
    return measure.points if measure.weights is None else measure


def make_pair(p: Any, q: Any, cost: Cost) -> Sequence[Measure]:
    """Check the two measures of a transport. The points of ``q`` are checked as atoms."""
    given = [each if isinstance(each, Measure) else Measure(each) for each in (p, q)]
    labels = ("measure p", "measure q")
    warn_of_weights(dict(zip(labels, (p, q), strict=True)))
    labelled = dict(zip(labels, read_pair(given[0], given[1], cost.metric).measures.values(), strict=True))
    checked = [
        validation.weigh_measure(measure, cost, label, atoms=label == labels[1])[0]
        for label, measure in labelled.items()
    ]
    return made_alike(labelled, checked, cost) if cost.compares_points else checked


def try_metric(cost: Cost, point_sets: Sequence[Points]) -> None:
    """Ask for a few costs, so that a faulty metric fails before any solver runs."""
    cost((point_sets[0] if cost.compares_points else cost.sites())[:2], point_sets[-1][:3])
    if cost.compares_points:
        stride = math.ceil(len(point_sets[-1]) / _CHECKED_POINTS)
        cost.geometry.check(point_sets[-1][::stride])
    cost.probe_on(point_sets)


def made_alike(given: Mapping[str, Measure], checked: Sequence[Measure], cost: Cost) -> Sequence[Measure]:
    """Return the checked measures with points of one form.

    Sequences of equal length have become the rows of an array. If their length differs between measures,
    and the metric takes them all the same, each sequence is one object again.
    """
    try:
        _check_all_alike(list(given), checked)
        return _without_mixed_signs(checked)
    except InputError as unlike:
        if any(each.points.ndim == 1 and each.points.dtype.kind != "O" for each in checked):
            raise
        try:
            again = [
                replace(each, points=_as_sequences(own.points, each.points, cost, label))
                for (label, own), each in zip(given.items(), checked, strict=True)
            ]
            _check_all_alike(list(given), again)
            for each in again[1:]:
                cost(again[0].points[:1], each.points[:1])
        except Exception:  # However the metric fails on points of unequal length, that is the cause.
            raise unlike from None
        if not takes_series(cost.metric) and all(each.points.ndim > 1 for each in checked):
            message = f"{str(unlike).partition(';')[0]}; the metric gets them as sequences of unequal length"
            warnings.warn(message, MetricwbWarning, stacklevel=2)
        return again


def _without_mixed_signs(measures: Sequence[Measure]) -> Sequence[Measure]:
    model = next((each.points for each in measures if each.points.dtype == np.uint64), None)
    if model is None:
        return measures
    return [replace(each, points=unsigned_like(each.points, model)) for each in measures]


def _as_sequences(given: Any, checked: Points, cost: Cost, label: str) -> Points:
    if checked.ndim == 1:
        return checked
    is_list = isinstance(given, list | tuple)
    return validation.check_points(as_objects(given if is_list else checked), cost, label)


def _check_all_alike(labels: Sequence[str], measures: Sequence[Measure]) -> None:
    for label, measure in zip(labels[1:], measures[1:], strict=True):
        validation.check_alike(measure.points, label, measures[0].points, labels[0])
