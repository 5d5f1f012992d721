"""One frame of any library, whose columns are read by name."""

import warnings
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from metricwb.base.arrays import Points
from metricwb.base.wording import listed, suggestion
from metricwb.errors import InputError, MetricwbWarning
from metricwb.inputs.labels import is_a
from metricwb.metrics.mixed.columns import reads_tables, takes_gaps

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


class FrameColumns:
    """A frame in memory. A lazy one is computed. ``label`` names it in messages.

    The ``metric`` decides whether a point may have gaps, and whether text belongs to it by default.
    """

    def __init__(self, frame: Any, label: str, metric: Any = None) -> None:
        if is_a(frame, "polars", "LazyFrame"):
            frame = frame.collect()
        elif is_a(frame, "pyarrow", "Table", "RecordBatch"):
            frame = frame.to_pandas()
        elif is_a(frame, "dask.dataframe", "DataFrame"):
            frame = frame.compute()
        self.frame, self.label, self._metric = frame, label, metric
        self.names: list[Hashable] = list(frame.columns)
        self.is_pandas = is_a(frame, "pandas", "DataFrame")
        if len(frame) == 0:
            raise InputError(f"{label} is empty (0 rows); give it at least one row")

    def resolve(self, given: Any, argument: str) -> list[Hashable]:
        """Turn one column name, or several, into a list of names that exist."""
        if given is None:
            return []
        is_one = isinstance(given, str | bytes) or not isinstance(given, Iterable)
        names = [given] if is_one or (isinstance(given, tuple) and given in self.names) else list(given)
        if isinstance(given, set | frozenset):  # A set has another order in every process.
            names.sort(key=lambda name: self.names.index(name) if name in self.names else -1)
        for name in names:
            if not isinstance(name, Hashable) or name not in self.names:
                if self.is_pandas and isinstance(name, Hashable) and name in self.frame.index.names:
                    raise InputError(
                        f"{name!r} is the index of {self.label}; make it a column with reset_index()"
                    )
                near = suggestion(str(name), [str(known) for known in self.names], form="{}")
                raise InputError(
                    f"{argument} takes the names of columns, and {self.label} has no column {name!r}; "
                    + (near or f"its columns are {shown(self.names)}")
                )
        return names

    def point_columns(self, given: Any, taken: Sequence[Hashable]) -> list[Hashable]:
        """Choose the columns that make a point: those given, else the numbers, else the only one left."""
        chosen = self.resolve(given, "columns")
        if given is None and reads_tables(self._metric):
            wanted = getattr(self._metric, "_wanted_columns", ())
            free = [name for name in self.names if name not in taken]
            chosen = [name for name in self.names if name in wanted] or free
        elif given is None:
            free = [name for name in self.names if name not in taken]
            chosen = free if len(free) == 1 else [name for name in free if self._is_numeric(name)]
            if chosen and len(chosen) < len(free):
                warnings.warn(
                    f"the columns {shown([name for name in free if name not in chosen])} do not hold "
                    "numbers and are left out; name the coordinates with columns=...",
                    MetricwbWarning,
                    stacklevel=2,
                )
        if not chosen:
            raise InputError(
                f"{self.label} has no column of numbers to use; name the points with columns=..., "
                f"from {shown(self.names)}"
            )
        return chosen

    def column(self, name: Hashable) -> "pd.Series[Any]":
        """Return a column that has no missing value."""
        series = as_series(self._only(name))
        self._refuse(series.isna().to_numpy(), name, "has no value; drop or fill such rows first")
        return series

    def points(self, names: Sequence[Hashable]) -> Points:
        """Return one column as it is, or several as rows."""
        columns = [
            as_series(self._only(name)) if takes_gaps(self._metric) else self.column(name) for name in names
        ]
        arrays = [
            column.to_numpy(np.float64, na_value=np.nan)
            if column.dtype.kind in "iuf" and takes_gaps(self._metric) and column.hasnans
            else column.to_numpy()
            for column in columns
        ]
        for name, array in zip(names, arrays, strict=True):
            if array.dtype.kind == "f":
                self._refuse(np.isinf(array), name, _INFINITE)
        if len(arrays) == 1:
            return arrays[0]
        if any(array.dtype.kind not in ("iuf" if reads_tables(self._metric) else "biuf") for array in arrays):
            arrays = [column.to_numpy(dtype=object) for column in columns]
        return np.column_stack(arrays)

    def dtypes(self, names: Sequence[Hashable]) -> tuple[Any, ...]:
        """Return the pandas types of these columns, if the metric has a use for them."""
        return tuple(as_series(self._only(name)).dtype for name in names if reads_tables(self._metric))

    def weights(self, given: Any) -> Points | None:
        """Return the weight column, if one is named."""
        names = self.resolve(given, "weight")
        if not names:
            return None
        if len(names) > 1 or not self._is_numeric(names[0]):
            raise InputError(f"weight is {given!r}; name one column of {self.label} that holds numbers")
        weights = self.column(names[0]).to_numpy()
        self._refuse(np.isinf(weights), names[0], _INFINITE)
        self._refuse(weights < 0, names[0], "is negative; weights must be at least 0")
        return weights

    def _only(self, name: Hashable) -> Any:
        if self.names.count(name) > 1:
            raise InputError(f"{self.label} has several columns called {name!r}; rename all but one")
        return self.frame[name]

    def _is_numeric(self, name: Hashable) -> bool:
        dtype = self.frame.dtypes.iloc[self.names.index(name)] if self.is_pandas else self.frame[name].dtype
        return bool(
            dtype.kind in "biuf" if self.is_pandas else dtype.is_numeric() or dtype.to_python() is bool
        )

    def _refuse(self, bad: Points, name: Hashable, complaint: str) -> None:
        if bad.any():
            row = int(np.argmax(bad))
            where = f"row {row}"
            if self.is_pandas and (index := repr(plain(self.frame.index[row]))) != str(row):
                where += f" (index {index})"
            raise InputError(f"{self.label}: column {name!r}, {where}, {complaint} ({bad.sum()} in all)")


def as_series(column: Any) -> "pd.Series[Any]":
    """Return a column of pandas or Polars as a pandas series, numbered from 0, in native byte order."""
    import pandas as pd

    if is_a(column, "polars", "Series"):
        # Polars' own to_pandas needs PyArrow, which neither library requires.
        if is_a(column.dtype, "polars", "Enum"):
            return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories.to_list(), True))
        if column.dtype.is_decimal():
            column = column.cast(float)
        if column.dtype.is_numeric() or column.dtype.to_python() is bool:
            return pd.Series(column.to_numpy())
        return pd.Series(column.to_list(), dtype=object)
    if isinstance(column.dtype, np.dtype) and not column.dtype.isnative:
        return pd.Series(column.to_numpy().astype(column.dtype.newbyteorder("=")))
    series: pd.Series[Any] = column.reset_index(drop=True)
    return series


def key_columns(labels: Any) -> "list[pd.Series[Any]]":
    """Return the labels of groups, given as one column or as a table, as a series for each key."""
    import pandas as pd

    if is_a(labels, "polars", "Series"):
        return [as_series(labels)]
    if is_one_frame(labels):
        table = FrameColumns(labels, "groups")
        if not table.is_pandas:
            return [as_series(table.frame[name]) for name in table.names]
        labels = table.frame
    elif isinstance(labels, pd.MultiIndex):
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
