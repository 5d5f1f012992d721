"""Warn of values that are used as points but look like totals, row counts or markers of missing values."""

import re
from collections.abc import Sequence

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.base.wording import counted, quoted
from metricwb.files.formats.layout import SUM_STEMS, SUM_WORDS
from metricwb.files.table import FileTable

#: A label of a total: such a word alone, or before or after a few others, as in "North total".
_TOTAL = re.compile(rf"(?:{SUM_WORDS})(?:\W.{{0,40}})?|.{{1,40}}\W(?:{SUM_WORDS})\W?|(?:average|mean):?")
#: Tuned. A total of rounded values may be off by this share.
_ROUNDING = 1e-3
_NINES = re.compile(r"-?(99+(\.9+)?|999+[78]|888+|777+)|-?32767|-32768|65535|-?1e\+[23]\d")
_ROUND = re.compile(r"-(1|9|[1-9]00+)")


def warn_of_suspect_values(table: FileTable, columns: Sequence[int], points: Floats | None) -> None:
    """Warn of rows and values that are probably not data. ``points`` is None unless they are numbers."""
    if table.canvas or len(table) < 2:
        return
    is_labelled = _warn_of_labelled_totals(table, set() if points is None else set(columns))
    if points is None:
        return
    if not is_labelled and table.matrix is None:
        _warn_of_sum(table, points)
        _warn_of_subtotal(table, points)
    _warn_of_counts(table, points)
    _warn_of_markers(table, columns, points)


def _warn_of_labelled_totals(table: FileTable, numbers: set[int]) -> bool:
    for column, dtype in enumerate(table.frame.dtypes):
        if dtype.kind != "O" or column in numbers:
            continue
        cells = table.frame[column]
        texts = [text for text in cells.tolist() if isinstance(text, str)]
        joined = "\n".join(texts).lower()  # One search of all the texts together settles most columns.
        if not any(stem in joined for stem in (*SUM_STEMS, "mean", "average")):
            continue
        texts = list(dict.fromkeys(texts))
        totals = [text for text in texts if _TOTAL.fullmatch(text.strip().lower())]
        if totals and len(totals) < len(texts) + (len(texts) == 1 and cells.isna().any()):
            rows = cells.isin(totals).to_numpy()
            condition = f"{table.header[column]}!={'+'.join(text.strip() for text in totals[:5])}"
            table.options.say(
                f"{table.place(int(rows.argmax()), column)} holds {quoted(totals[0])}, so "
                f"{counted(int(rows.sum()), 'row')} of totals may be among the points "
                f"(to skip such rows, pass --where {condition!r})"
            )
            return True
    return False


def _warn_of_sum(table: FileTable, points: Floats) -> None:
    """Find a row that is the sum of all others, which is to say half of the sum of all rows."""
    if len(points) < 4:
        return
    rows = np.arange(len(points))
    agreeing = 0
    for values in points.T:
        half = np.nansum(values) / 2
        if abs(half) > _ROUNDING * np.nansum(np.abs(values)):  # A column with mean 0 is no evidence.
            rows = rows[np.abs(values[rows] - half) <= _ROUNDING * abs(half)]
            agreeing += int(np.count_nonzero(values) > 3)
        if not len(rows):
            return
    if agreeing:
        remedy = "pass --skip-footer 1" if rows[0] == len(points) - 1 else "delete it"
        table.options.say(
            f"{table.name}, row {table.frame.index[rows[0]]} is the sum of the others "
            f"(if it is a total, {remedy})"
        )


def _warn_of_subtotal(table: FileTable, points: Floats) -> None:
    """Find a first row without a label, with more rows below it, that is the sum of the rows above."""
    for column, dtype in enumerate(table.frame.dtypes):
        at = int(table.frame[column].isna().argmax()) if dtype.kind == "O" else 0
        is_inner = 2 <= at < len(points) - 1 and points[at].any()
        if is_inner and np.allclose(points[:at].sum(axis=0), points[at], rtol=_ROUNDING, atol=0):
            table.options.say(
                f"{table.place(at, column)} is empty and its row is the sum of those above "
                "(if such rows are subtotals, delete them)"
            )
            return


def _warn_of_counts(table: FileTable, points: Floats) -> None:
    """Find a first line that gives the shape of the table, as benchmark files have."""
    if table.delimiter is None or any(table.header.given) or table.options.skip_rows is not None:
        return
    first = points[0][~np.isnan(points[0])].tolist()
    if len(points) > 3 and first in ([len(points) - 1], [len(points) - 1, points.shape[1]]):
        row = table.frame.index[0]
        table.options.say(
            f"{table.name}, row {row} holds the number of rows below it "
            f"(if it is no point, pass --skip-rows {row})"
        )


def _warn_of_markers(table: FileTable, columns: Sequence[int], points: Floats) -> None:
    found: dict[str, tuple[int, int]] = {}
    for ends in (np.fmin.reduce(points), np.fmax.reduce(points)):
        for at, value in enumerate(ends.tolist()):
            text = f"{value:.7g}"
            if text not in found and (count := _count_as_marker(text, value, points[:, at])):
                found[text] = columns[at], count
    for text, (column, count) in found.items():
        table.options.say(
            f"column {table.header[column]!r} of {table.name} holds {text} in {counted(count, 'row')}, apart "
            f"from its other values (if that marks a missing value, pass --na={text})"
        )


def _count_as_marker(text: str, value: float, values: Floats) -> int:
    """Count a column's extreme value if people write it for a missing one, and it lies apart."""
    is_nines = bool(_NINES.fullmatch(text))
    if not (is_nines or _ROUND.fullmatch(text)):
        return 0
    count = int((values == value).sum())
    others = values[(values != value) & ~np.isnan(values)]
    if not len(others):
        return count if value < -9 else 0
    if value > 0:
        return count if others.max() < value / 2 and (count > 1 or value >= 999) else 0
    if value >= -9:  # Small numbers are markers only beside many values that are never negative.
        return count if count > 1 and others.min() >= 0 and len(np.unique(others[:10_000])) > 5 else 0
    return count if others.min() > value / 2 and (count > 1 or is_nines) else 0
