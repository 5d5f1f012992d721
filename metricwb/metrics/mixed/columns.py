"""What a metric on tables learns of each column before it measures anything."""

import datetime as dt
import warnings
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.wording import counted, listed, suggestion
from metricwb.errors import InputError, MetricwbWarning
from metricwb.geometry.abilities import categorical_columns, reads_tables, takes_series
from metricwb.metrics.tables.table import FrameTable

#: The kinds of column whose values lie on a scale. The others are "category", "mixed" and "empty".
SCALES = ("number", "date", "duration", "rank")
# By what pandas infers. Anything else is a category.
_KINDS = {
    **dict.fromkeys(("integer", "floating", "mixed-integer-float", "decimal"), "number"),
    **dict.fromkeys(("date", "datetime", "datetime64", "period"), "date"),
    **dict.fromkeys(("timedelta", "timedelta64", "time"), "duration"),
    **dict.fromkeys(("mixed", "mixed-integer"), "mixed"),
    "empty": "empty",
}
#: The spellings of the two truth values, which are one category each, with Python's spelling.
TRUTHS = {form(word): word for word in ("True", "False") for form in (str, str.upper, str.lower)}


class Column(NamedTuple):
    """One column, in values that a saved result can hold.

    Attributes:
        low: The least value on its scale, as ``high`` is the greatest. Numeric categories have both too.
        levels: For ranks, the values in their order. For categories, the texts that end in ".0".
    """

    name: Hashable
    kind: str
    has_gaps: bool
    low: float = np.inf
    high: float = -np.inf
    levels: tuple[Any, ...] = ()

    def on_scale(self, cells: Points) -> Floats:
        """Return cells as numbers, with NaN where one is missing or does not belong on the scale."""
        import pandas as pd

        if self.kind == "rank":
            ranks = pd.Index(self.levels, dtype=object).get_indexer(pd.Index(cells, dtype=object))
            return np.where(ranks < 0, np.nan, ranks)
        if self.kind == "number":
            try:
                return cells.astype(np.float64)
            except (TypeError, ValueError):
                return np.asarray(pd.to_numeric(cells, errors="coerce"), dtype=np.float64)
        return in_days(cells, self.kind)

    def category_codes(self, cells: Points) -> Floats:
        """Return whole numbers that are equal for cells of one category, with NaN where one is missing."""
        import pandas as pd

        codes, values = pd.factorize(cells)
        has_only_numbers = self.low <= self.high and self.kind != "mixed" and not self.levels
        if values.dtype.kind == "O" and (has_only_numbers or pd.api.types.infer_dtype(values) != "string"):
            # A file gives as text the categories that a frame held as numbers or as booleans. Where the
            # column itself holds text, each text stands for itself: "250.0" is not "250".
            levels = set(self.levels)
            spellings = np.empty(len(values), dtype=object)
            for at, value in enumerate(values):
                if isinstance(value, str) and not has_only_numbers:
                    spellings[at] = value
                else:
                    bare = str(value).removesuffix(".0")
                    spellings[at] = f"{bare}.0" if f"{bare}.0" in levels else bare
            codes = np.append(pd.factorize(spellings)[0], -1)[codes]
            values = pd.unique(spellings)
        if values.dtype.kind == "O" and not TRUTHS.keys().isdisjoint(values):
            spellings = np.array([TRUTHS.get(value, value) for value in values], dtype=object)
            codes = np.append(pd.factorize(spellings)[0], -1)[codes]
        return np.where(codes < 0, np.nan, codes)


def has_axes_exchanged(steps: int, channels: int) -> bool:
    """Tell whether a series has so few steps for its channels that the two are probably exchanged."""
    return channels >= 2 * steps


def takes_gaps(metric: Any) -> bool:
    """Tell whether a row with missing values is a point: a row of a mixed table, or a padded series."""
    return reads_tables(metric) or takes_series(metric)


def recorded_columns(metric: Any) -> tuple[tuple[Any, ...], ...] | None:
    """Return the columns that a metric on tables has seen, as plain tuples."""
    return tuple(map(tuple, metric._columns)) if reads_tables(metric) else None


def as_cells(points: Any) -> Points:
    """Return rows by columns: floats if all are numbers, else objects with NaN for a missing value."""
    import pandas as pd

    points = np.asarray(points, dtype=object if isinstance(points, list | tuple) else None)
    if points.dtype.names:
        points = pd.DataFrame(points).to_numpy(dtype=object)
    elif points.ndim == 1 and len(points) and isinstance(points[0], list | tuple | np.ndarray):
        for row, cells in enumerate(points):
            if not hasattr(cells, "__len__") or len(cells) != len(points[0]):
                raise InputError(f"row {row} is {cells!r}, but row 0 has {counted(len(points[0]), 'value')}")
        points = pd.DataFrame(list(map(list, points)), dtype=object).to_numpy()
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not points.shape[1]:
        raise InputError(f"the points have shape {points.shape}; give one row of a table a point")
    if points.dtype.kind in "iuf":
        return np.asarray(points, dtype=np.float64)
    is_missing = pd.isna(points)
    cells = np.where(is_missing, np.nan, pd.DataFrame(points).to_numpy(dtype=object))
    for at, row in enumerate(is_missing.argmin(axis=0) if len(cells) else ()):
        if isinstance(cells[row, at], pd.Period | dt.time):
            cells[:, at] = list(map(on_time_scale, cells[:, at]))
    return cells


def described(cells: Points, names: Sequence[Hashable] | None, dtypes: Sequence[Any] = ()) -> list[Column]:
    """Describe each column of cells. ``dtypes`` are those of their frame, which tell of categories."""
    import pandas as pd

    columns = []
    for at, name in enumerate(names if names and len(names) == cells.shape[1] else range(cells.shape[1])):
        values = cells[~pd.isna(cells[:, at]), at]
        dtype = dtypes[at] if len(dtypes) == cells.shape[1] else None
        column = Column(name, column_kind(values, dtype), len(values) < len(cells))
        if column.kind == "rank":
            column = column._replace(levels=tuple(dtypes[at].categories.tolist()))
        if column.kind in ("category", "mixed") and column_kind(values) != "number":
            texts = {value for value in values if isinstance(value, str)}
            column = column._replace(levels=tuple(sorted(str(text) for text in texts if text.endswith(".0"))))
        elif len(values):
            numbers = (column if column.kind in SCALES else column._replace(kind="number")).on_scale(values)
            column = column._replace(low=float(np.fmin.reduce(numbers)), high=float(np.fmax.reduce(numbers)))
        columns.append(column)
    return columns


def column_kind(values: Points, dtype: Any = None) -> str:
    """Decide the kind of a column, of a frame or of a file, from its pandas type and its present values."""
    import pandas as pd

    if isinstance(dtype, pd.CategoricalDtype):
        return "rank" if dtype.ordered else "category"
    kind = _KINDS.get(pd.api.types.infer_dtype(values), "category") if len(values) else "empty"
    if kind == "mixed":  # pandas says so of times, too, if they come from several libraries.
        if all(isinstance(value, dt.date | np.datetime64) for value in values):
            return "date"
        if all(isinstance(value, dt.timedelta | np.timedelta64) for value in values):
            return "duration"
    return kind


def pooled(parts: Iterable[Sequence[Column]]) -> tuple[Column, ...]:
    """Describe the columns of several sets of rows together. The check of the points refuses other widths."""
    first, *others = parts
    alike = [part for part in others if len(part) == len(first)]
    return tuple(reduce(_joined, own) for own in zip(first, *alike, strict=True))


def _joined(first: Column, second: Column) -> Column:
    kinds = {first.kind, second.kind} - {"empty"} or {"empty"}
    is_ranked = "rank" in kinds
    return first._replace(
        kind=kinds.pop() if len(kinds) == 1 else "mixed",
        has_gaps=first.has_gaps or second.has_gaps,
        low=min(first.low, second.low),
        high=max(first.high, second.high),
        levels=(first.levels or second.levels)
        if is_ranked
        else tuple(sorted({*first.levels, *second.levels})),
    )


def pairwise_unfitted(metric: Any, x: Any, y: Any) -> Floats:
    """Return the distances under a metric that takes its columns from just these two tables."""
    tables = [as_cells(x), as_cells(y)]
    names: list[Hashable] = []
    dtypes = []
    if hasattr(x, "dtypes"):
        frame = FrameTable(x, "x") if hasattr(x, "columns") else FrameTable(x.to_frame(), "x")
        names = frame.header
        dtypes = [frame.series(at).dtype for at in frame.columns]
    warn_of_numbers_as_text(x, metric)
    fitted = metric._for_columns(pooled(described(cells, names, dtypes) for cells in tables))
    return np.asarray(fitted.pairwise(*map(fitted.check_points, tables)))


def warn_of_numbers_as_text(points: Any, metric: Any) -> None:
    """Warn of an array of text that spells numbers, which is what NumPy makes of numbers beside text."""
    import pandas as pd

    is_text = isinstance(points, np.ndarray) and points.dtype.kind == "U" and points.ndim == 2
    if not is_text or categorical_columns(metric):
        return
    numbers = [at for at, texts in enumerate(points.T) if pd.notna(pd.to_numeric(texts, "coerce")).all()]
    if 0 < len(numbers) < points.shape[1]:
        warnings.warn(
            f"the array holds only text, so the numbers in its column {numbers[0]} are categories; for "
            "numbers, pass a list of rows or a frame, and for categories, use Gower(categorical=...)",
            MetricwbWarning,
            stacklevel=2,
        )


def as_names(given: Any) -> tuple[Hashable, ...]:
    """Return one name, or several, as a tuple."""
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else (given,)


def position(columns: Sequence[Column], name: Hashable, argument: str) -> int:
    """Find a column by its name, or else by its position."""
    names = [column.name for column in columns]
    if name in names:
        return names.index(name)
    if isinstance(name, int | np.integer) and 0 <= name < len(names):
        return int(name)
    near = suggestion(str(name), list(map(str, names)))
    raise InputError(
        f"{argument} names the column {name!r}, which the points lack{near}; "
        f"their columns are {listed(map(repr, names), 12)}"
    )


def positions_of(columns: Sequence[Column], names: Sequence[Hashable], argument: str) -> list[int]:
    """Find several columns, or those that a mask marks. The command line gives one text, with commas."""
    if names and all(isinstance(name, bool | np.bool_) for name in names):
        if len(names) != len(columns):
            raise InputError(
                f"{argument} is a mask of {counted(len(names), 'value')}, but the points have "
                f"{counted(len(columns), 'column')}; give one value a column, or the columns' names"
            )
        return [at for at, is_marked in enumerate(names) if is_marked]
    if len(names) == 1 and isinstance(names[0], str) and all(names[0] != each.name for each in columns):
        names = [name.strip() for name in names[0].split(",")]
    return [position(columns, name, argument) for name in names]


def check_width(cells: Points, columns: Sequence[Column]) -> None:
    """Require a cell for each column."""
    if cells.shape[1] != len(columns):
        raise InputError(
            f"row 0 has {counted(cells.shape[1], 'value')}, but the table has the columns "
            f"{listed((repr(column.name) for column in columns), 12)}"
        )


def on_time_scale(cell: Any) -> Any:
    """Turn a period into its start, and a time of day into the time since midnight. Other cells stay."""
    import pandas as pd

    if isinstance(cell, dt.time):
        return pd.Timedelta(cell.replace(tzinfo=None).isoformat())
    return cell.start_time if isinstance(cell, pd.Period) else cell


def in_days(cells: Points, kind: str) -> Floats:
    """Return the days of each "duration", or from 1970 in UTC to each "date". Other cells give NaN."""
    import pandas as pd

    days = np.full(len(cells), np.nan)
    with suppress(ValueError, TypeError, OverflowError):
        if kind == "date":
            days = _days(pd.to_datetime(cells, errors="coerce", utc=True).tz_localize(None).to_numpy())
        else:
            days = _days(pd.to_timedelta(cells, errors="coerce").to_numpy())
    # pandas gives all cells one unit, and nanoseconds span only the years 1677 to 2262.
    lost = np.flatnonzero(np.isnan(days))
    for at in lost[~pd.isna(cells[lost])]:
        with suppress(ValueError, TypeError, OverflowError):
            days[at] = _days_of_one(cells[at], kind)
    return days


def _days_of_one(cell: Any, kind: str) -> float:
    import pandas as pd

    if type(cell) is dt.timedelta and kind == "duration":
        return cell / dt.timedelta(days=1)
    time = pd.Timestamp(cell) if kind == "date" else pd.Timedelta(cell)
    return float(_days(np.array([time.to_numpy()]))[0])


def _days(times: Points) -> Floats:
    """Convert NumPy's times. Whole days are split off first, so that every unit rounds alike."""
    unit, _ = np.datetime_data(times.dtype)
    ticks_a_day = np.timedelta64(1, "D") // np.timedelta64(1, unit)  # type: ignore[call-overload]
    whole, rest = np.divmod(times.view(np.int64), ticks_a_day)
    # Before 1970, or below 0, both parts take the sign of the time, so that they do not cancel.
    is_negative = whole < 0
    whole, rest = whole + is_negative, np.where(is_negative, rest - ticks_a_day, rest)
    return np.where(np.isnat(times), np.nan, whole + rest / ticks_a_day)
