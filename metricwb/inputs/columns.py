"""Choose columns of a frame by name, and read them as points, weights or keys of groups."""

import warnings
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from metricwb.base.arrays import Points
from metricwb.base.wording import listed, suggestion
from metricwb.errors import InputError, MetricwbWarning
from metricwb.geometry.abilities import reads_tables, wanted_columns
from metricwb.inputs.labels import is_a
from metricwb.metrics.mixed.columns import takes_gaps
from metricwb.metrics.tables.table import FrameTable, as_series

if TYPE_CHECKING:
    import pandas as pd

_FRAME_TYPES = (
    ("pandas", "DataFrame"),
    ("polars", "DataFrame", "LazyFrame"),
    ("pyarrow", "Table", "RecordBatch"),
    ("dask.dataframe", "DataFrame"),
)
_NAMES_SHOWN = 12
_INFINITE = "is infinite; drop or repair such rows first"


def is_one_frame(value: Any) -> bool:
    """Tell whether this is a frame of pandas, Polars, Arrow or Dask."""
    return not isinstance(value, np.ndarray | list) and any(is_a(value, *kinds) for kinds in _FRAME_TYPES)


def frame_table(frame: Any, name: str) -> FrameTable:
    """Return the columns of a frame that has rows, computing a lazy one. ``name`` is for messages."""
    if is_a(frame, "polars", "LazyFrame"):
        frame = frame.collect()
    elif is_a(frame, "pyarrow", "Table", "RecordBatch"):
        frame = frame.to_pandas()
    elif is_a(frame, "dask.dataframe", "DataFrame"):
        frame = frame.compute()
    if len(frame) == 0:
        raise InputError(f"{name} is empty (0 rows); give it at least one row")
    return FrameTable(frame, name)


def resolve_columns(table: FrameTable, given: Any, argument: str) -> list[Hashable]:
    """Turn one column name, or several, into a list of names that exist."""
    if given is None:
        return []
    header = table.header
    is_one = isinstance(given, str | bytes) or not isinstance(given, Iterable)
    names = [given] if is_one or (isinstance(given, tuple) and given in header) else list(given)
    if isinstance(given, set | frozenset):  # A set has another order in every process.
        names.sort(key=lambda name: header.index(name) if name in header else -1)
    for name in names:
        if not isinstance(name, Hashable) or name not in header:
            if table.is_pandas and isinstance(name, Hashable) and name in table.frame.index.names:
                raise InputError(
                    f"{name!r} is the index of {table.name}; make it a column with reset_index()"
                )
            near = suggestion(str(name), table.names, form="{}")
            raise InputError(
                f"{argument} takes the names of columns, and {table.name} has no column {name!r}; "
                + (near or f"its columns are {shown(header)}")
            )
    return names


def choose_columns(table: FrameTable, given: Any, taken: Sequence[Hashable], metric: Any) -> list[Hashable]:
    """Return the columns of a point: those given, else the only one not ``taken``, else those of numbers.

    A metric on mixed tables gets the columns that it names, or else all that are not ``taken``.
    """
    free = [column for column in table.columns if table.header[column] not in taken]
    free_names = [table.header[column] for column in free]
    if given is not None:
        chosen = resolve_columns(table, given, "columns")
    elif reads_tables(metric):
        wanted = wanted_columns(metric)
        chosen = [name for name in table.header if name in wanted] or free_names
    else:
        chosen = [table.header[column] for column in free if len(free) == 1 or table.is_numeric(column)]
        if chosen and len(chosen) < len(free):
            warnings.warn(
                f"the columns {shown([name for name in free_names if name not in chosen])} do not hold "
                "numbers and are left out; name the coordinates with columns=...",
                MetricwbWarning,
                stacklevel=2,
            )
    if not chosen:
        raise InputError(
            f"{table.name} has no column of numbers to use; name the points with columns=..., "
            f"from {shown(table.header)}"
        )
    return chosen


def complete_column(table: FrameTable, name: Hashable) -> "pd.Series[Any]":
    """Return a column, and require a value in every row."""
    series = _named(table, name)
    _refuse(table, series.isna().to_numpy(), name, "has no value; drop or fill such rows first")
    return series


def frame_points(table: FrameTable, names: Sequence[Hashable], metric: Any) -> Points:
    """Return one column as it is, or several as rows. The metric decides whether values may be missing."""
    may_be_missing = takes_gaps(metric)
    columns = [_named(table, name) if may_be_missing else complete_column(table, name) for name in names]
    arrays = [
        column.to_numpy(np.float64, na_value=np.nan)
        if column.dtype.kind in "iuf" and may_be_missing and column.hasnans
        else column.to_numpy()
        for column in columns
    ]
    for name, array in zip(names, arrays, strict=True):
        if array.dtype.kind == "f":
            _refuse(table, np.isinf(array), name, _INFINITE)
    if len(arrays) == 1:
        return arrays[0]
    if any(array.dtype.kind not in ("iuf" if reads_tables(metric) else "biuf") for array in arrays):
        arrays = [column.to_numpy(dtype=object) for column in columns]
    return np.column_stack(arrays)


def frame_dtypes(table: FrameTable, names: Sequence[Hashable], metric: Any) -> tuple[Any, ...]:
    """Return the pandas types of these columns for a metric on mixed tables, and none for another."""
    return tuple(_named(table, name).dtype for name in names) if reads_tables(metric) else ()


def frame_weights(table: FrameTable, given: Any) -> Points | None:
    """Return the weight column, if one is named."""
    names = resolve_columns(table, given, "weight")
    if not names:
        return None
    if len(names) > 1 or not table.is_numeric(table.header.index(names[0])):
        raise InputError(f"weight is {given!r}; name one column of {table.name} that holds numbers")
    weights = complete_column(table, names[0]).to_numpy()
    _refuse(table, np.isinf(weights), names[0], _INFINITE)
    _refuse(table, weights < 0, names[0], "is negative; weights must be at least 0")
    return weights


def _named(table: FrameTable, name: Hashable) -> "pd.Series[Any]":
    if table.header.count(name) > 1:
        raise InputError(f"{table.name} has several columns called {name!r}; rename all but one")
    return table.series(table.header.index(name))


def _refuse(table: FrameTable, bad: Points, name: Hashable, complaint: str) -> None:
    if bad.any():
        row = int(np.argmax(bad))
        where = f"row {row}"
        index = repr(plain(table.frame.index[row])) if table.is_pandas else str(row)
        if index != str(row):
            where += f" (index {index})"
        raise InputError(f"{table.name}: column {name!r}, {where}, {complaint} ({bad.sum()} in all)")


def key_columns(labels: Any) -> "list[pd.Series[Any]]":
    """Return the labels of groups, given as one column or as a table, as a series for each key."""
    import pandas as pd

    if is_a(labels, "polars", "Series"):
        return [as_series(labels)]
    if is_one_frame(labels):
        table = frame_table(labels, "groups")
        return [table.series(column) for column in table.columns]
    if isinstance(labels, pd.MultiIndex):
        labels = labels.to_frame(index=False)
    elif isinstance(labels, tuple):
        labels = list(labels)
    elif not isinstance(labels, pd.Series | pd.Index | pd.api.extensions.ExtensionArray | list):
        labels = np.asarray(labels)
        labels = labels if labels.dtype.isnative else labels.astype(labels.dtype.newbyteorder("="))
    return [as_series(column) for _, column in pd.DataFrame(labels).items()]


def plain(value: Any) -> Any:
    """Return Python's own number or text in place of NumPy's."""
    return value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufSU" else value


def shown(names: Sequence[Hashable]) -> str:
    """List the names of columns for a message."""
    return listed(map(repr, names), _NAMES_SHOWN)
