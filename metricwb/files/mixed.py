"""Read a file's columns as numbers, dates, durations, ranks or categories.

Text becomes the values that it spells. The kind of a column of values is then decided as that of a frame's.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from metricwb.base.arrays import Floats, Points
from metricwb.base.wording import quoted
from metricwb.files.dates import are_durations, is_date, read_dates, read_durations
from metricwb.files.table import FileTable, cell_text, is_identifier
from metricwb.metrics.mixed.columns import TRUTHS, Column, as_cells, column_kind
from metricwb.metrics.tables.table import SAMPLED_CELLS

_FEW_ROWS = 20  # Tuned: among no more rows than this, all values of a category may differ by chance.


def kind_of(table: FileTable, column: int) -> str:
    """Return the kind of the values that a column stores, or else of those that its text spells."""
    cells = table.series(column)
    if not table.is_filled(column):
        return "empty"
    if cells.dtype.kind != "O" or isinstance(cells.dtype, pd.CategoricalDtype | pd.PeriodDtype):
        return column_kind(cells.dropna().iloc[:SAMPLED_CELLS].to_numpy(dtype=object), cells.dtype)
    if table.holds_numbers(column):
        return "number"
    texts = [label for label in table.labels(column)[1] if label not in table.options.missing]
    if texts and all(map(is_date, texts)):
        return "date"
    return "duration" if are_durations(texts) else "category"


def kinds_in(
    tables: Sequence[FileTable], columns: Sequence[Sequence[int]], stated: Sequence[int] = ()
) -> tuple[str, ...]:
    """Return the kind of each column that the tables share.

    The first table in which it has a value decides, unless its position is among the ``stated`` categories.
    """
    kinds = []
    for place, own in enumerate(zip(*columns, strict=True)):
        filled = (kind_of(table, at) for table, at in zip(tables, own, strict=True) if table.is_filled(at))
        kinds.append("category" if place in stated else next(filled, "category"))
    return tuple(kinds)


def kind_of_fit(column: Column) -> str:
    """Tell how to read a column that a fit has seen."""
    has_numbers = column.kind == "rank" and not any(isinstance(level, str) for level in column.levels)
    return "number" if has_numbers else column.kind


def rank_type(table: FileTable, column: int) -> Any:
    """Return the pandas type that orders the cells of a column of ranks, or None for another column."""
    dtype: Any = table.series(column).dtype
    is_ordered = isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
    return (
        pd.CategoricalDtype(list(dict.fromkeys(map(cell_text, dtype.categories))), True)
        if is_ordered
        else None
    )


def names_rows(table: FileTable, column: int) -> bool:
    """Tell whether a column differs in every row, and is an identifier or a text."""
    is_text = len(table) > _FEW_ROWS and kind_of(table, column) == "category"
    return (is_text or is_identifier(table, column)) and len(table.labels(column)[1]) == len(table)


def read_cells(table: FileTable, column: int, kind: str) -> Points:
    """Return a column as objects of this kind, with NaN where a value is missing."""
    dtype = table.series(column).dtype
    if kind == "number":
        numbers = table.numbers(column)
        cells = numbers.astype(object)
        is_integer = (numbers == np.round(numbers)) & (np.abs(numbers) < 2**53)
        if (is_integer | np.isnan(numbers)).all():
            cells[is_integer] = numbers[is_integer].astype(np.int64)
        return cells
    if kind == "date" and isinstance(dtype, pd.PeriodDtype):
        return as_cells(table.series(column).to_numpy(dtype=object))[:, 0]
    codes, labels = table.labels(column)
    marks = table.options.missing - {"none"}  # That word is a common answer.
    if kind not in ("date", "duration") and (table.options.no_default_na or dtype == "category"):
        marks = frozenset()
    known = [code for code, label in enumerate(labels) if label not in marks]
    texts = [labels[code] for code in known]

    def cite(at: int) -> str:
        return f"{table.place(int((codes == known[at]).argmax()), column)} holds {quoted(texts[at])}"

    values = np.full(len(labels) + 1, np.nan, dtype=object)
    if kind == "date" and texts:
        values[known] = read_dates(texts, table.options, cite)
    else:
        values[known] = read_durations(texts, cite) if kind == "duration" else texts
    return np.asarray(values[codes])


def read_bits(table: FileTable, column: int) -> Floats | None:
    """Return rows of 0 and 1, or of NaN, if a column holds truth values or bit strings of one length."""
    codes, labels = table.labels(column)
    known = [code for code, label in enumerate(labels) if label not in table.options.missing]
    texts = [labels[code] for code in known]
    if all(text in TRUTHS for text in texts):
        texts = ["1" if TRUTHS[text] == "True" else "0" for text in texts]
    if len(set(map(len, texts))) != 1 or "".join(texts).strip("01"):
        return None
    bits = np.full((len(labels) + 1, len(texts[0])), np.nan, dtype=np.float32)
    bits[known] = np.frombuffer("".join(texts).encode(), dtype=np.uint8).reshape(len(texts), -1) - ord("0")
    return np.asarray(bits[codes])


def holds_bits(table: FileTable, column: int) -> bool:
    """Tell whether a column may hold truth values or bit strings, without reading a column of 0 and 1."""
    cells = table.series(column)
    is_plain = cells.dtype.kind in "iuf" and not cells.max() > 1
    return not is_plain and read_bits(table, column) is not None
