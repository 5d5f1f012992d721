"""Turn frames into named measures. Their columns are always matched by name.

So are the four parts of a SciPy rotation, whose own order is x, y, z, w, where they meet named columns.
"""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from os.path import commonprefix
from typing import Any

import numpy as np

from metricwb.base.arrays import Ints, Points
from metricwb.base.grouping import combine, members
from metricwb.errors import InputError, MetricwbWarning
from metricwb.geometry.abilities import reads_tables, takes_quaternions, takes_series
from metricwb.inputs.columns import (
    choose_columns,
    complete_column,
    frame_dtypes,
    frame_points,
    frame_table,
    frame_weights,
    is_one_frame,
    plain,
    resolve_columns,
    shown,
)
from metricwb.inputs.labels import by_points, counts_from_zero, index_of, is_a
from metricwb.measure import Measure
from metricwb.metrics.columns import column_order
from metricwb.metrics.tables.table import FrameTable


@dataclass(frozen=True, eq=False)
class Grouped:
    """Measures by name, whose points are not checked yet.

    Attributes:
        columns: The names of the coordinates, if frames gave them.
        source_rows: For one frame, the positions of each measure's rows.
        source_index: The pandas index of the rows: in the order of one frame, else measure by measure.
        dtypes: The types that a frame gave the columns, for a metric on tables.
    """

    measures: dict[Hashable, Measure]
    columns: tuple[Hashable, ...] | None = None
    source_rows: tuple[Ints, ...] | None = None
    source_index: Any = None
    dtypes: tuple[Any, ...] = ()


def is_groupby(given: Any) -> bool:
    """Tell whether this is what pandas' ``groupby`` or Polars' ``group_by`` returns."""
    return is_a(given, "pandas.core.groupby", "GroupBy") or is_a(
        given, "polars.dataframe.group_by", "GroupBy"
    )


def split_frame(
    frame: Any, group: Any = None, columns: Any = None, weight: Any = None, metric: Any = None
) -> Grouped:
    """Make one measure of each group of a frame, in pandas' sorted order."""
    table = frame_table(frame, "the frame")
    keys = resolve_columns(table, group, "group")
    if not keys:
        raise InputError(
            f"say which of the columns {shown(table.header)} names the measures, with group=...; "
            "or write [frame] for a single measure"
        )
    chosen = _point_columns(table, columns, keys, weight, metric)
    points = frame_points(table, chosen, metric)
    weights = frame_weights(table, weight)
    rows = group_rows([complete_column(table, key) for key in keys])
    measures = {
        name: Measure(points[at], None if weights is None else weights[at]) for name, at in rows.items()
    }
    return Grouped(
        measures,
        tuple(chosen),
        tuple(rows.values()),
        index_of(table.frame),
        frame_dtypes(table, chosen, metric),
    )


def group_rows(keys: Sequence[Any]) -> dict[Hashable, Ints]:
    """Return the positions of each group's rows, given series of keys. Several keys give tuples as names."""
    import pandas as pd

    try:
        parts = [pd.factorize(key, sort=True) for key in keys]
    except TypeError as error:
        raise InputError(
            f"the labels of the groups cannot be sorted ({error}); use labels of one type, such as text"
        ) from None
    codes, groups = combine([(codes, list(map(plain, labels))) for codes, labels in parts])
    names = [group if len(keys) > 1 else group[0] for group in groups]
    return dict(zip(names, members(codes, len(names)), strict=True))


def split_groupby(grouped: Any, columns: Any, weight: Any, metric: Any) -> Grouped:
    """Make one measure of each group of a grouped frame."""
    if not hasattr(grouped, "ngroup"):  # Polars, whose groups come in no fixed order.
        keys = [key for item in grouped.by for key in (item if isinstance(item, list | tuple) else [item])]
        if grouped.named_by or not all(isinstance(key, str) for key in keys):
            raise InputError("the frame is grouped by an expression; add it as a column and pass group=...")
        return split_frame(grouped.df, keys, columns, weight, metric)
    parts: dict[Hashable, Measure] = {}
    for name, part in grouped:
        if len(part):
            key = tuple(map(plain, name)) if isinstance(name, tuple) else (plain(name),)
            parts[key if len(key) > 1 else key[0]] = Measure(part.to_frame() if part.ndim == 1 else part)
    codes = grouped.ngroup().fillna(-1).to_numpy(dtype=np.int64)
    order = _rows_of_input(grouped)
    if len(lost := order[codes < 0]):
        raise InputError(f"the frame: row {lost.min()} is in no group; drop or fill such rows first")
    if not parts:
        raise InputError("the frame is empty (0 rows); give it at least one row")
    rows = tuple(order[at] for at in members(codes, codes.max() + 1) if len(at))
    read = read_frames(parts, columns, weight, metric, taken=list(grouped.exclusions))
    return replace(read, source_rows=rows, source_index=grouped.obj.index[np.argsort(order)])


def _rows_of_input(grouped: Any) -> Ints:
    """Return the input's row for each row of a grouped frame, which a ``pandas.Grouper`` may have sorted."""
    # pandas has no public name for that order. It keeps it with the bins of dates, or else with the Grouper.
    in_grouper = (
        getattr(grouped.keys, "_indexer_deprecated", None)
        if is_a(grouped.keys, "pandas", "Grouper")
        else None
    )
    order = getattr(grouped._grouper, "indexer", in_grouper)
    is_sorted = order is not None and len(order) == len(grouped.obj)
    return np.asarray(order, dtype=np.int64) if is_sorted else np.arange(len(grouped.obj))


def read_frames(
    named: Mapping[Hashable, Measure], columns: Any, weight: Any, metric: Any, taken: Sequence[Hashable] = ()
) -> Grouped:
    """Turn the frames among these measures into arrays with the same columns in the same order."""
    measures = dict(named)
    indexes = []
    chosen: list[Hashable] = []
    dtypes: tuple[Any, ...] = ()
    for name, given in named.items():
        if not is_one_frame(given.points):
            if weight is not None:
                raise InputError(f"weight names a column, but measure {name!r} is no frame; use Measure")
            continue
        table = frame_table(given.points, f"measure {name!r}")
        if given.weights is not None and weight is not None:
            raise InputError(f"measure {name!r} has weights of its own; leave weight={weight!r} out")
        own = _point_columns(table, columns, taken, weight, metric)
        chosen = chosen or own
        dtypes = dtypes or frame_dtypes(table, own, metric)
        weight_name = getattr(given.weights, "name", None)
        if columns is None and isinstance(weight_name, str) and weight_name in own:
            warnings.warn(
                f"the column {weight_name!r} is used as weights and also as a coordinate; pass the frame "
                f"with weight={weight_name!r}, or name the coordinates with columns=...",
                MetricwbWarning,
                stacklevel=2,
            )
        weights = by_points(given.weights, table.frame, f"the weights of measure {name!r}")
        points = frame_points(table, matching(own, chosen, table.name), metric)
        measures[name] = Measure(points, weights if weight is None else frame_weights(table, weight))
        indexes.append(index_of(table.frame))
    for name in named:
        measures[name] = _as_quaternions(measures[name], chosen, f"measure {name!r}")
    has_index = len(indexes) == len(named) and all(index is not None for index in indexes)
    source_index = indexes[0].append(indexes[1:]) if has_index else None
    return Grouped(measures, tuple(chosen), source_index=source_index, dtypes=dtypes)


def lists_frames(points: Any) -> bool:
    """Tell whether each point is a frame, as a series of steps by channels may be."""
    is_list = isinstance(points, list | tuple) or (getattr(points, "ndim", 0) == 1 and points.dtype == object)
    return is_list and len(points) > 0 and all(map(is_one_frame, points))


def read_series(named: Mapping[Hashable, Measure], channels: Any = None) -> Grouped:
    """Put the channels of all series that are frames in one order: that given, or else that of the first."""
    measures = dict(named)
    for name, given in named.items():
        if lists_frames(given.points):
            channels = channels or frame_table(next(iter(given.points)), f"measure {name!r}").header
            measures[name] = replace(given, points=_by_channel(given.points, channels, f"measure {name!r}"))
    is_named = channels is not None and len(channels) > 1 and not counts_from_zero(channels)
    return Grouped(measures, tuple(channels) if is_named else None)


def _by_channel(series: Any, channels: Sequence[Hashable], label: str) -> list[Any]:
    """Return each frame with its columns in this order. One that has none of the names stays as it is."""
    frames = []
    for number, frame in enumerate(series):
        table = frame_table(frame, f"{label}, series {number},")
        is_related = table.header != list(channels) and not set(table.header).isdisjoint(channels)
        frames.append(
            table.frame[list(matching(table.header, channels, table.name))] if is_related else frame
        )
    return frames


def matching(own: Sequence[Hashable], wanted: Sequence[Hashable], label: str) -> Sequence[Hashable]:
    """Return the columns of one frame in the order of another's. Numbered columns go by position."""
    if set(own) == set(wanted):
        return wanted
    if len(own) == len(wanted) and (counts_from_zero(own) or counts_from_zero(wanted)):
        return own
    raise InputError(
        f"{label} offers the columns {shown(own)} but the first offers {shown(wanted)}; "
        "rename them, or name the shared ones with columns=..."
    )


def read_pair(p: Measure, q: Measure, metric: Any) -> Grouped:
    """Turn frames into arrays for ``transport``, where every column is a coordinate."""
    if takes_series(metric) and (lists_frames(p.points) or lists_frames(q.points)):
        return read_series({0: p, 1: q})
    pair = [p, q]
    chosen = list[Hashable]()
    dtypes: tuple[Any, ...] = ()
    for side, (label, given) in enumerate((("measure p", p), ("measure q", q))):
        if is_one_frame(given.points):
            table = frame_table(given.points, label)
            own = _in_metric_order(
                choose_columns(table, None, (), metric) if reads_tables(metric) else table.header, metric
            )
            chosen = chosen or own
            dtypes = dtypes or frame_dtypes(table, own, metric)
            if set(own) & set(chosen):
                own = list(matching(own, chosen, label))
            elif len(own) > 1 and not (counts_from_zero(own) or counts_from_zero(chosen)):
                warnings.warn(
                    f"p has the columns {shown(chosen)} and q has {shown(own)}, so they are matched by "
                    "position; give them the same names, or pass .to_numpy()",
                    MetricwbWarning,
                    stacklevel=3,
                )
            points = frame_points(table, own, metric)
            points = points.reshape(len(points), -1) if points.dtype.kind in "biuf" else points
            pair[side] = Measure(points, by_points(given.weights, table.frame, f"the weights of {label}"))
    pair = [_as_quaternions(pair[0], chosen, "measure p"), _as_quaternions(pair[1], chosen, "measure q")]
    return Grouped(dict(enumerate(pair)), tuple(chosen), dtypes=dtypes)


def _as_quaternions(measure: Measure, columns: Sequence[Hashable], label: str) -> Measure:
    """Turn SciPy's rotations into quaternions in the order of the other measures' columns."""
    frame = quaternion_frame(measure.points, columns, label)
    return measure if frame is measure.points else Measure(frame.to_numpy(), measure.weights)


def whole_frame(given: Any, metric: Any) -> Any:
    """Return all columns of a frame as points, in the metric's order. Anything else stays as it is."""
    return read_pair(Measure(given), Measure(None), metric).measures[0].points


def named_points(given: Any, columns: Sequence[Hashable] | None, label: str, metric: Any) -> Points | Any:
    """Return the points of a frame by the names of the problem's columns. Anything else stays as it is."""
    given = quaternion_frame(given, columns, label)
    if columns and takes_series(metric) and lists_frames(given):
        return _by_channel(given, columns, label)
    if not is_one_frame(given):
        return given
    table = frame_table(given, label)
    if columns is None:
        warn_of_quaternion_order(table.names, label, metric)
        return table.frame
    has_other_names = len(table.header) == len(columns) and set(table.header) != set(columns)
    if has_other_names and (len(columns) == 1 or counts_from_zero(table.header)):
        return frame_points(table, table.header, metric)
    if absent := [name for name in columns if name not in table.header]:
        raise InputError(
            f"{label} has no column {absent[0]!r}: the points have {shown(columns)} and it has "
            f"{shown(table.header)}; rename the columns, or pass an array in the order of the points"
        )
    return frame_points(table, columns, metric)


def _point_columns(
    table: FrameTable, given: Any, keys: Sequence[Hashable], weight: Any, metric: Any
) -> list[Hashable]:
    """Choose the columns of a point among those that are neither keys of groups nor the weight."""
    taken = [*keys, *resolve_columns(table, weight, "weight")]
    return _in_metric_order(choose_columns(table, given, taken, metric), metric)


def _in_metric_order(names: list[Hashable], metric: Any) -> list[Hashable]:
    """Put the columns in the order that the metric asks for, such as latitude before longitude."""
    order = None if metric is None else column_order(metric, names)
    return names if order is None else [names[at] for at in order]


def rotations_in(given: Any) -> list[Any]:
    """Return SciPy's rotations one by one, from a single one, a stack or a list. Anything else gives none."""
    if hasattr(given, "as_quat"):
        return [given] if given.single else list(given)
    is_list = isinstance(given, list | tuple) or (getattr(given, "ndim", 0) == 1 and given.dtype == object)
    return list(given) if is_list and all(hasattr(each, "as_quat") for each in given) else []


def quaternion_frame(given: Any, columns: Sequence[Hashable] | None, label: str) -> Any:
    """Return SciPy's rotations as a frame with these four columns. Anything else stays as it is."""
    if columns is None or len(columns) != 4 or counts_from_zero(columns):
        return given
    if not (rotations := rotations_in(given)):
        return given
    import pandas as pd

    if (parts := _quaternion_parts(columns)) is None:
        raise InputError(
            f"{label} holds SciPy rotations, but the names {shown(columns)} do not tell which column is the "
            "scalar part; pass an array in the order of these columns: as_quat() if the scalar part is last, "
            "and as_quat()[..., [3, 0, 1, 2]] if it is first"
        )
    return pd.DataFrame(np.vstack([each.as_quat() for each in rotations])[:, parts], columns=list(columns))


def warn_of_quaternion_order(columns: Sequence[Hashable], label: str, metric: Any) -> None:
    """Warn if named quaternions, in another order than SciPy's, meet a fit whose columns had no names."""
    if takes_quaternions(metric) and _quaternion_parts(columns) not in (None, [0, 1, 2, 3]):
        warnings.warn(
            f"{label} has the columns {shown(columns)}, which are read by position, as the fit's "
            "had no names; if the fit was on SciPy rotations, put them in the order x, y, z, w, and "
            "otherwise pass .to_numpy()",
            MetricwbWarning,
            stacklevel=2,
        )


def _quaternion_parts(columns: Sequence[Hashable]) -> list[int] | None:
    """Return each column's place in SciPy's order, if three names differ only in x, y, z or in i, j, k."""
    names = [str(name).lower() for name in columns]
    if len(names) != 4:
        return None
    for scalar in range(4):
        vector = names[:scalar] + names[scalar + 1 :]
        start = len(commonprefix(vector))  # noqa: RUF071
        end = len(commonprefix([name[::-1] for name in vector]))  # noqa: RUF071
        letters = [name[start : len(name) - end] for name in vector]
        for axes in (["x", "y", "z"], ["i", "j", "k"]):
            if sorted(letters) == axes:
                parts = [axes.index(letter) for letter in letters]
                return [*parts[:scalar], 3, *parts[scalar:]]
    return None
