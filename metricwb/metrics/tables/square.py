"""Read a table whose rows and columns are the same places: distances, or the lengths of a graph's edges."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metricwb.base.resources import check_memory
from metricwb.base.wording import counted, listed
from metricwb.errors import InputError
from metricwb.metrics.tables.forms import entry_columns, named_ends, row_names
from metricwb.metrics.tables.names import counts_from, is_length, is_numbered_by_r, loosely
from metricwb.metrics.tables.table import Table


class Square(NamedTuple):
    """A square matrix with NaN for each empty entry, and the places if the table names them."""

    matrix: NDArray[Any]
    labels: list[Any] | None


class NotSquareError(InputError):
    """The table has another form. The caller knows what would read that."""


def names_beside(table: Table) -> int | None:
    """Return the column that names the rows. Numbers do so if the table is a square without them."""
    first, *rest = table.columns
    column = row_names(table)
    if column is not None and (column == table.index_column or not table.holds_entries(column)):
        return column
    if len(rest) < len(table) and column is None:
        return None
    is_header = not set(table.texts(first)).difference(table.names[at] for at in rest)
    if table.index_column is not None or len(table.columns) == len(table):  # A place may be called "zone".
        return first if is_header else table.index_column
    is_spare = column is not None or len(rest) == len(table)
    return (
        first if is_header or (is_spare and table.holds_integers(first) and table.is_unique(first)) else None
    )


def is_labelled_square(table: Table) -> bool:
    """Tell whether the header names some of the places that name the rows."""
    names = names_beside(table)
    rows = map(str, table.row_numbers or ()) if names is None else table.texts(names)
    above = [table.names[column] for column in table.columns if column != names]
    if len(above) <= 3 and counts_from(0, above) and names is not None and table.names[names] == "":
        # pandas writes a list of edges so too, but there no node is at length 0 from itself.
        if not all(map(table.holds_entries, table.columns)) or len(table) != len(above):
            return False
        if np.nan_to_num(table.entries([at for at in table.columns if at != names]).diagonal()).any():
            return False
    return (names is None or table.is_unique(names)) and not set(rows).isdisjoint(above)


def is_bare_square(table: Table) -> bool:
    """Tell whether a table is a square of numbers. If it looks like an edge list, its entries decide."""
    if len(table.columns) != len(table) or not all(map(table.holds_entries, table.columns)):
        return False
    has_ends = bool(named_ends(table.names))
    if not has_ends and (len(table) > 3 or not any(table.names)):
        return True
    matrix = np.nan_to_num(table.entries(table.columns))
    is_symmetric = len(table) > 2 and np.array_equal(matrix, matrix.T)
    return (is_symmetric or not has_ends) and not matrix.diagonal().any()


def lists_pairs(table: Table) -> bool:
    """Tell whether a table has a row for each pair, by its header or by a second column of text."""
    columns = [column for column in table.columns if table.names[column] or column != table.index_column]
    if len(columns) < 2 or is_labelled_square(table) or is_bare_square(table):
        return False
    has_length = [is_length(table.names[column]) for column in columns[:4]] == [False, False, True]
    is_narrow = len(columns) <= 3 and not table.holds_entries(columns[1])
    return bool(named_ends(table.names)) or has_length or is_narrow


def read_square(table: Table, names: int | None) -> Square:
    """Match rows and columns by their labels. A place that only one side names is empty on the other."""
    beside = table.row_numbers if names is None else table.row_labels(names)
    columns = entry_columns(table, names, table.texts(names) if names is not None else table.names)
    above = table.column_labels(columns) if any(table.names[column] for column in columns) else None
    places = None if beside is None or above is None else _matched(beside, above)
    if names is None and places and max(places) < 0:
        beside = None  # These are row numbers of a filtered frame, and no labels.
    if beside is None or above is None or places is None:
        if len(columns) != len(table):
            raise NotSquareError(
                f"{table.name} has {counted(len(table), 'row')} and {counted(len(columns), 'column')} of "
                "numbers, but must be square apart from its names"
            )
        is_above = beside is None or (above is not None and counts_from(0, beside))
        return Square(table.entries(columns), above if is_above else beside)
    if sorted(places) == list(range(len(beside))):
        return Square(table.entries([columns[at] for at in np.argsort(places)]), beside)
    labels = [*beside, *(label for label, place in zip(above, places, strict=True) if place < 0)]
    check_memory(3 * 8 * len(labels) ** 2, f"{table.name} as a square", "give it as a list of edges")
    order = np.where(np.array(places) < 0, len(beside) - 1 + np.cumsum(np.array(places) < 0), places)
    matrix = np.full((len(labels), len(labels)), np.nan)
    matrix[: len(beside), order] = table.entries(columns)
    return Square(matrix, labels)


def read_distances(table: Table, names: int | None) -> Square:
    """Read a square in which an empty entry is that of the opposite direction, or 0 on the diagonal."""
    matrix, labels = read_square(table, names)
    if matrix.dtype.kind != "f" or not (empty := np.isnan(matrix)).any():
        return Square(matrix, labels)
    has_row = ~empty.all(axis=1)
    has_column = ~empty.all(axis=0)
    both = has_row & has_column
    is_filled = not empty[np.ix_(has_row, has_column)].any()
    np.fill_diagonal(empty, False)
    # Only in a triangle may a place lack its row or its column. Beside a full square, it is no place.
    if labels is not None and both.sum() > 1 and not both.all() and not empty[np.ix_(both, both)].any():
        if not (has_row.all() or has_column.all()):
            raise _unmatched(table, labels[int(both.argmin())])
        unused = [repr(label) for label, is_used in zip(labels, both, strict=True) if not is_used]
        table.warn(f"{table.name}: not using {listed(unused, 10)}, as a place has both a row and a column")
        matrix = matrix[np.ix_(both, both)]
        labels = [labels[at] for at in np.flatnonzero(both)]
        both = both[both]
    elif labels is not None and both.sum() < min(has_row.sum(), has_column.sum()) > 1 and is_filled:
        raise _unmatched(table, labels[int(both.argmin())])
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    np.fill_diagonal(matrix, np.where(np.isnan(matrix.diagonal()), 0, matrix.diagonal()))
    if labels is not None and len(unmatched := np.flatnonzero(np.isnan(matrix).any(axis=1) & ~both)):
        raise _unmatched(table, labels[unmatched[0]])
    return Square(matrix, labels)


def _unmatched(table: Table, label: Any) -> NotSquareError:
    return NotSquareError(
        f"{table.name}: {label!r} must name both a row and a column, but names only one; spell them alike"
    )


def _matched(beside: Sequence[Any], above: Sequence[Any]) -> list[int] | None:
    """Return the row of each column, or -1. Return None if one side is only numbered."""
    rows, columns = [str(label) for label in beside], [str(label) for label in above]
    best = [-1] * len(columns)
    for spelled in (str, loosely, _as_r_spells):
        keys = [spelled(label) for label in rows]
        counts = Counter(keys) + Counter(map(spelled, columns))
        known = {key: row for row, key in enumerate(keys) if counts[key] == 2}
        places = [known.get(spelled(label), -1) for label in columns]
        best = min(best, places, key=lambda found: found.count(-1))
    if len(rows) == len(columns) and min(best) < 0:
        is_made_up = counts_from(0, columns) or is_numbered_by_r(columns) or counts_from(0, rows)
        if max(best) < 0 and (is_made_up or counts_from(1, rows)):
            return None
    return best


def _as_r_spells(label: str) -> str:
    """R turns the column "New York" into New.York, and 12 into X12."""
    return re.sub(r"[^\w.]", ".", re.sub(r"^(?=[\d_])", "X", label))
