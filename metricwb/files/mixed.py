"""Columns of numbers, dates and categories, for a metric on tables."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd

from metricwb.base.arrays import Points
from metricwb.base.wording import quoted
from metricwb.files.dates import is_date, periods
from metricwb.files.table import FileTable, is_identifier
from metricwb.metrics.mixed.columns import Column

_FEW_ROWS = 20  # Tuned: among no more rows than this, all values of a category may differ by chance.


def kinds_in(
    tables: Sequence[FileTable], columns: Sequence[Sequence[int]], stated: Sequence[int]
) -> tuple[str, ...]:
    """Tell of each column of a point whether it is read as numbers, as dates or as categories.

    The first table in which it has a value decides, unless its position is among the ``stated`` categories.
    """
    kinds = []
    for place, own in enumerate(zip(*columns, strict=True)):
        filled = (_kind(table, at) for table, at in zip(tables, own, strict=True) if table.is_filled(at))
        kinds.append("category" if place in stated else next(filled, "category"))
    return tuple(kinds)


def kind_of_fit(column: Column) -> str:
    """Tell how to read a column that a fit has seen."""
    has_numbers = column.kind == "rank" and not any(isinstance(level, str) for level in column.levels)
    return "number" if has_numbers else column.kind


def names_rows(table: FileTable, column: int) -> bool:
    """Tell whether a column differs in every row, and is an identifier or a text."""
    is_text = len(table) > _FEW_ROWS and _kind(table, column) == "category"
    return (is_text or is_identifier(table, column)) and len(table.labels(column)[1]) == len(table)


def read_cells(table: FileTable, columns: Sequence[int], kinds: Sequence[str]) -> Points:
    """Return rows of objects, with NaN where a value is missing."""
    cells = np.empty((len(table), len(columns)), dtype=object)
    for place, (column, kind) in enumerate(zip(columns, kinds, strict=True)):
        cells[:, place] = _numbers(table, column) if kind == "number" else _labels(table, column, kind)
    return cells


def _kind(table: FileTable, column: int) -> str:
    if table.holds_numbers(column):
        return "number"
    labels = [label for label in table.labels(column)[1] if not _is_missing(label, table)]
    return "date" if labels and all(map(is_date, labels)) else "category"


def _is_missing(label: str, table: FileTable) -> bool:
    return label in table.options.missing and label != "none"  # That word is a common answer.


def _numbers(table: FileTable, column: int) -> Points:
    numbers = table.numbers(column)
    cells, is_whole = numbers.astype(object), (numbers == np.round(numbers)) & (np.abs(numbers) < 2**53)
    if (is_whole | np.isnan(numbers)).all():
        cells[is_whole] = numbers[is_whole].astype(np.int64)
    return cells


def _labels(table: FileTable, column: int, kind: str) -> Points:
    codes, labels = table.labels(column)
    known = [code for code, label in enumerate(labels) if not _is_missing(label, table)]
    values, texts = np.full(len(labels) + 1, np.nan, dtype=object), [labels[code] for code in known]

    def cite(at: int) -> str:
        return f"{table.place(int((codes == known[at]).argmax()), column)} holds {quoted(texts[at])}"

    values[known] = texts
    if kind == "date" and texts:
        try:
            moments = _iso_moments(texts)
        except ValueError:
            moments = _iso_moments(periods(texts, "day", table.options, cite))
        has_times = any(moment.time() != dt.time() for moment in moments)
        values[known] = moments if has_times else [moment.date() for moment in moments]
    return np.asarray(values[codes])


def _iso_moments(texts: list[str]) -> list[pd.Timestamp]:
    """Read ISO dates, with or without times, in UTC."""
    try:
        return list(pd.to_datetime(texts, format="ISO8601", utc=True).tz_localize(None))
    except pd.errors.OutOfBoundsDatetime:  # Nanoseconds span only the years 1677 to 2262.
        moments = [pd.Timestamp(dt.datetime.fromisoformat(text)) for text in texts]
        return [moment.tz_convert(None) if moment.tzinfo else moment for moment in moments]
