"""What a metric on tables learns of each column before it measures anything."""

import datetime as dt
from collections.abc import Hashable, Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.wording import counted, listed, suggestion
from metricwb.errors import InputError
from metricwb.metrics.mixed.times import in_days

#: The kinds of column whose values lie on a scale. The others are "category", "mixed" and "empty".
SCALES = ("number", "date", "duration", "rank")
# By what pandas infers. Anything else is a category.
_KINDS = {
    **dict.fromkeys(("integer", "floating", "mixed-integer-float", "decimal"), "number"),
    **dict.fromkeys(("date", "datetime", "datetime64"), "date"),
    **dict.fromkeys(("timedelta", "timedelta64"), "duration"),
    **dict.fromkeys(("mixed", "mixed-integer"), "mixed"),
    "empty": "empty",
}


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
            levels, spellings = set(self.levels), np.empty(len(values), dtype=object)
            for at, value in enumerate(values):
                if isinstance(value, str) and not has_only_numbers:
                    spellings[at] = value
                else:
                    bare = str(value).removesuffix(".0")
                    spellings[at] = f"{bare}.0" if f"{bare}.0" in levels else bare
            codes = np.append(pd.factorize(spellings)[0], -1)[codes]
        return np.where(codes < 0, np.nan, codes)


def reads_tables(metric: Any) -> bool:
    """Tell whether a metric takes columns of any kind, with gaps, and must see them first."""
    return callable(getattr(metric, "_for_columns", None))


def takes_gaps(metric: Any) -> bool:
    """Tell whether a row with missing values is a point: a row of a mixed table, or a padded series."""
    return reads_tables(metric) or getattr(metric, "point_kind", None) == "series"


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
    return np.where(pd.isna(points), np.nan, pd.DataFrame(points).to_numpy(dtype=object))


def described(cells: Points, names: Sequence[Hashable] | None, dtypes: Sequence[Any] = ()) -> list[Column]:
    """Describe each column of cells. ``dtypes`` are those of their frame, which tell of categories."""
    import pandas as pd

    columns = []
    for at, name in enumerate(names if names and len(names) == cells.shape[1] else range(cells.shape[1])):
        values = cells[~pd.isna(cells[:, at]), at]
        kind = _kind(values)
        column = Column(name, kind, len(values) < len(cells))
        if len(dtypes) == cells.shape[1] and isinstance(dtype := dtypes[at], pd.CategoricalDtype):
            column = column._replace(kind="category")
            if dtype.ordered:
                column = column._replace(kind="rank", levels=tuple(dtype.categories.tolist()))
        if column.kind in ("category", "mixed") and kind != "number":
            texts = {value for value in values if isinstance(value, str)}
            column = column._replace(levels=tuple(sorted(str(text) for text in texts if text.endswith(".0"))))
        elif len(values):
            numbers = (column if column.kind in SCALES else column._replace(kind="number")).on_scale(values)
            column = column._replace(low=float(np.fmin.reduce(numbers)), high=float(np.fmax.reduce(numbers)))
        columns.append(column)
    return columns


def _kind(values: Points) -> str:
    import pandas as pd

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
    names, dtypes = (list(getattr(x, name, ())) for name in ("columns", "dtypes"))
    fitted = metric._for_columns(pooled(described(cells, names, dtypes) for cells in tables))
    return np.asarray(fitted.pairwise(*map(fitted.check_points, tables)))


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
    """Find several columns. The command line gives them as one text, with commas between them."""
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
