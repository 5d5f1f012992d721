"""Read the rows of one table as points, and record what became of the table and of each column."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.grouping import combine
from metricwb.base.wording import counted, listed
from metricwb.errors import InputError
from metricwb.files.formats.arrays import INK
from metricwb.files.mixed import holds_bits, kind_of, read_bits, read_cells
from metricwb.files.roles import Roles, named_roles
from metricwb.files.table import FileTable, cell_text
from metricwb.geometry.norms import LARGEST
from metricwb.metrics.tables.table import SAMPLED_CELLS

#: Tuned. So many rows of a few columns fit in the processor's cache.
_BLOCK = 4096


@dataclass(frozen=True)
class TablePoints:
    """The points of one table, row for row.

    Attributes:
        complete: Marks the rows that are used.
        gaps: By the name of a column, the number of rows that are skipped for it.
        missing: By the position of a column, the rows that lack its value, if any do.
    """

    points: Points
    weights: Floats | None
    complete: Points
    gaps: dict[str, int]
    missing: dict[int, Points]

    def padded(self, width: int) -> "TablePoints":
        """Return the same with more columns, of NaN."""
        more = (0, 0), (0, width - self.points.shape[1])
        return replace(self, points=np.pad(self.points, more, constant_values=np.nan))


def read_points(table: FileTable, columns: list[int], roles: Roles, codes: Ints) -> TablePoints:
    """Read points and weights. A row whose group code is -1 is incomplete."""
    if roles.is_name:
        points, missing = _names(table, columns[0], roles)
    else:
        points, missing = _numbers(table, columns, roles) if roles.numeric else _cells(table, columns, roles)
    required = set(missing)
    gaps = {}
    if roles.kind == "table" or roles.is_series_a_row:  # The metric accepts missing values.
        required.clear()
        gaps["every column"] = pd.isna(points).all(axis=1)
    elif roles.point and table.split_by is not None:  # In a stack, NaN is padding.
        required.clear()
    for column, role in named_roles(table, roles).items():
        if role == "point" or (role == "group" and (codes < 0).any()):
            missing[column] = table.labels(column)[0] < 0
            required.add(column)
    weights = None
    if weight := roles.weight or (INK if table.canvas else None):
        column = table.header.find(weight, "--weight")
        weights = table.numbers(column)
        if (weights < 0).any():
            position = int((weights < 0).argmax())
            raise InputError(
                f"{table.place(position, column)} holds {weights[position]:g}, but a weight is not negative; "
                f"correct it, or pass --na={weights[position]:g} to skip such rows"
            )
        missing[column] = np.isnan(weights)
        required.add(column)
    missing = {column: rows for column, rows in missing.items() if rows.any()}
    for column in sorted(required.intersection(missing)):
        gaps[table.header[column]] = gaps.get(table.header[column], False) | missing[column]
    incomplete = np.logical_or.reduce([codes < 0, *gaps.values()])
    counts = {name: int(rows.sum()) for name, rows in gaps.items() if rows.any()}
    return TablePoints(points, weights, ~incomplete, counts, missing)


def report_skipped_rows(table: FileTable, part: TablePoints) -> None:
    """Count the rows that are skipped for a missing value, and stop if that is all of them."""
    where = listed((f"{count:,} in {name}" for name, count in part.gaps.items()), 8)
    if not part.complete.any():
        raise InputError(f"every row of {table.name} has a missing value ({where}); choose other columns")
    if part.gaps:
        table.options.say(
            f"{table.name}: skipped {counted(int((~part.complete).sum()), 'row')} of {len(table):,} with a "
            f"missing value ({where}), first row {table.frame.index[int(part.complete.argmin())]}"
        )


def _numbers(table: FileTable, columns: list[int], roles: Roles) -> tuple[Points, dict[int, Points]]:
    """Return the coordinates, and the rows that each column lacks."""
    matrix = table.matrix
    is_usable = matrix is not None and columns == list(range(matrix.shape[1])) and not table.options.na
    if matrix is not None and is_usable and -LARGEST < float(matrix.min()) <= float(matrix.max()) < LARGEST:
        return matrix, {}
    if roles.bits and len(columns) == 1 and (bits := read_bits(table, columns[0])) is not None:
        return bits, {columns[0]: np.isnan(bits[:, 0])}
    values = [_truths(table, column) if roles.bits else table.numbers(column) for column in columns]
    points = np.empty((len(table), len(columns)))
    for at in range(0, len(table), _BLOCK):  # Turning columns into rows is quickest within the cache.
        points[at : at + _BLOCK] = np.array([column[at : at + _BLOCK] for column in values]).T
    return points, {column: np.isnan(cells) for column, cells in zip(columns, values, strict=True)}


def _truths(table: FileTable, column: int) -> Floats:
    bits = read_bits(table, column) if holds_bits(table, column) else None
    return bits[:, 0] if bits is not None and bits.shape[1] == 1 else table.numbers(column)


def _cells(table: FileTable, columns: list[int], roles: Roles) -> tuple[Points, dict[int, Points]]:
    """Return the rows of a mixed table, and the rows that each column lacks."""
    kinds = roles.column_kinds
    if len(columns) != len(kinds):
        raise InputError(f"{table.name} gives {len(columns)} columns, but a point has {len(kinds)}")
    cells = np.empty((len(table), len(columns)), dtype=object)
    for place, (column, kind) in enumerate(zip(columns, kinds, strict=True)):
        try:
            cells[:, place] = read_cells(table, column, kind)
        except InputError as error:
            message = str(error).replace("to skip such rows", "to count it as missing")
            if roles.metric_name.partition(":")[0] == "gower" and not roles.optional:
                message += f"; for a column of categories, pass {_as_category(table, columns, place, roles)}"
            raise InputError(message) from None
    return cells, dict(zip(columns, pd.isna(cells).T, strict=True))


def _as_category(table: FileTable, columns: list[int], place: int, roles: Roles) -> str:
    """Return the flag that makes one more column a category. A later option replaces an earlier one."""
    places = [*roles.stated_categories([table.header[column] for column in columns]), place]
    names = [table.header[columns[at]] for at in places]
    typed = ",".join(names if all(map(str.isidentifier, names)) else map(str, places))
    separator = "," if ":" in roles.metric_name else ":"
    return "--metric " + shlex.quote(f"{roles.metric_name}{separator}categorical={typed}")


def _names(table: FileTable, column: int, roles: Roles) -> tuple[Points, dict[int, Points]]:
    """Return the texts or the sites that a column holds, and the rows that it lacks."""
    if roles.space is not None:
        points, is_missing = roles.space.named_in(table, column)
        return points, {column: is_missing}
    codes, labels = table.labels(column)
    return np.array([*labels, ""], dtype=object)[codes], {column: codes < 0}


class ColumnReading(NamedTuple):
    """What became of a column.

    Attributes:
        role: The flag that names it or would, such as "columns" or "group"; or "unused".
        kind: "number", "date", "duration", "rank", "category", "bits", "list" or "empty".
        missing: How often each mark counted as a missing value. A blank is the empty text.
    """

    name: str
    role: str
    kind: str
    missing: dict[str, int]


class FileReading(NamedTuple):
    """What became of a file. These fields are keys of the command line's JSON.

    Attributes:
        used_as: "points", or the flag that gave the file.
        header: Whether the file names its columns.
        shape: That of a point, or of the longest. It is empty for a name or a text.
        steps: The fewest and the most steps, if the points are series.
    """

    file: str
    used_as: str
    header: bool
    rows: int
    rows_left_out: int
    points: int
    shape: list[int]
    steps: list[int] | None
    columns: list[ColumnReading]


def missing_marks(table: FileTable, part: TablePoints) -> dict[str, dict[str, int]]:
    """Count the marks that stand for the missing values, by the name of their column."""
    if not part.missing:
        return {}
    has_gap = np.logical_or.reduce(list(part.missing.values()))
    cells = table.cells_of(has_gap)
    found: dict[str, dict[str, int]] = {}
    for column, rows in part.missing.items():
        marks = found.setdefault(table.header[column], {})
        for cell, count in cells[column][rows[has_gap]].astype(object).value_counts(dropna=False).items():
            marks[cell_text(cell)] = marks.get(cell_text(cell), 0) + count
    return found


def describe_columns(
    table: FileTable, columns: Sequence[int], roles: Roles, marks: Mapping[str, dict[str, int]]
) -> list[ColumnReading]:
    """Return the role and the kind of each column. Outside the points, a sample of rows gives the kind."""
    role_of = named_roles(table, roles) | dict.fromkeys(columns, "columns")
    if table.canvas and not roles.weight:
        role_of.setdefault(table.header.find(INK, "--weight"), "weight")
    if table.split_by is not None:
        role_of.setdefault(table.split_by, "group")
    kinds = dict(zip(columns, roles.column_kinds, strict=False))
    if not kinds:
        kinds = dict.fromkeys(columns, "category" if roles.is_name else "number")
    for column in columns if roles.bits else ():
        if (len(columns) == 1 or not table.holds_numbers(column)) and holds_bits(table, column):
            kinds[column] = "bits"
    sample = table.take(np.arange(len(table)) % (len(table) // SAMPLED_CELLS + 1) == 0)
    found = []
    for column in sorted({*table.filled_columns(), *columns}):
        name = table.header[column]
        try:
            kind = kinds.get(column) or kind_of(sample, column)
        except InputError:
            kind = "list"
        found.append(ColumnReading(name, role_of.get(column, "unused"), kind, marks.get(name, {})))
    return found


def describe(
    table: FileTable, columns: Sequence[int], roles: Roles, part: TablePoints, codes: Ints
) -> FileReading:
    """Return what became of a table. ``codes`` holds the measure of each row."""
    used = int(part.complete.sum())
    count = used
    shape = list(part.points.shape[1:])
    lengths: Any = None
    if roles.point:
        keys = combine([table.labels(table.header.find(typed, "--point")) for typed in roles.point])[0]
        lengths = pd.DataFrame({"measure": codes, "point": keys})[part.complete].value_counts().to_numpy()
        count = len(lengths)
        shape = [int(lengths.max()), *shape]
    elif roles.is_series_a_row:
        lengths = (~np.isnan(part.points[part.complete])).sum(axis=1)
    return FileReading(
        file=table.name,
        used_as="points",
        header=any(table.header.given) and table.split_by is None,
        rows=len(table),
        rows_left_out=len(table) - used,
        points=count,
        shape=shape,
        steps=[int(lengths.min()), int(lengths.max())] if roles.kind == "series" else None,
        columns=describe_columns(table, columns, roles, missing_marks(table, part)),
    )
