"""Turn the tables of files into named measures, and record the row that each point came from.

``read_dataset`` shows the steps. A point is one row, or with --point several: a series or a matrix.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from metricwb.base.arrays import Floats, Ints, Points, as_objects
from metricwb.base.grouping import combine, members
from metricwb.base.progress import Report, silent
from metricwb.base.resources import check_memory
from metricwb.base.wording import listed, made_distinct, quoted
from metricwb.errors import InputError
from metricwb.files.data_warnings import warn_of_suspect_values
from metricwb.files.dates import CALENDAR
from metricwb.files.groups import (
    RowKey,
    check_group_keys,
    group_table,
    name_groups,
    read_rows,
    select_rows,
    similar_labels,
)
from metricwb.files.mixed import kind_of, rank_type, read_cells
from metricwb.files.options import ReadOptions
from metricwb.files.points import FileReading, TablePoints, describe, read_points, report_skipped_rows
from metricwb.files.roles import Roles, point_columns
from metricwb.files.series import check_series, with_a_series_a_column
from metricwb.files.table import FileTable
from metricwb.measure import Measure
from metricwb.metrics.mixed.columns import TRUTHS, Column


@dataclass(frozen=True, eq=False)
class Dataset:
    """Measures in the units of their files.

    Attributes:
        rows: For each measure, the positions of its rows in the tables laid end to end.
        point_columns: For each table, the positions of the ``columns`` of a point.
        owners: For each measure, the point of each of those rows; or None if a row is a point.
        canvas: The rows and columns of pixels, if the measures are images.
        roles: What the columns were read as.
        readings: What became of each table.
        dtypes: For a mixed table, the pandas type of each column of ranks, and None for the others.
    """

    tables: list[FileTable]
    measures: dict[str, Measure]
    rows: list[Ints]
    columns: tuple[str, ...]
    point_columns: list[list[int]]
    canvas: tuple[int, int] | None
    roles: Roles
    owners: list[Ints] | None
    readings: list[FileReading]
    dtypes: tuple[Any, ...]

    @property
    def skipped(self) -> int:
        """The number of rows that had a missing value."""
        return sum(map(len, self.tables)) - sum(map(len, self.rows))

    def place(self, measure: int, point: int) -> str:
        """Name the file and the row that a point came from."""
        first = point if self.owners is None else int((self.owners[measure] == point).argmax())
        return place_of(self.tables, self.rows[measure], first, by_layer=self.owners is not None)

    def by_row(self, values: Points) -> Points:
        """Turn a value for each point, measure after measure, into one for each of their rows."""
        if self.owners is None:
            return values
        starts = np.cumsum([0, *map(len, self.measures.values())])
        return values.take(np.concatenate([own + at for own, at in zip(self.owners, starts, strict=False)]))


def read_dataset(
    paths: Sequence[str],
    roles: Roles,
    options: ReadOptions,
    report: Report = silent,
    own: Sequence[Mapping[str, Any]] = (),
) -> Dataset:
    """Read files as measures: one for each group, or without groups one for each file.

    ``own`` holds, for each file, the options that overrule the shared ones.
    """
    options = options_for(roles, options)
    tables = []
    for number, path in enumerate(paths):
        report(f"reading {path}", number / len(paths))
        stated = replace(options, **own[number]) if own else options
        stated = replace(stated, as_text=stated.as_text + stated.own_columns) if roles.is_name else stated
        read = read_rows(path, roles.space.options_for(path, stated) if roles.space else stated)
        tables += [with_a_series_a_column(table, roles) for table in read] if stated.transpose else read
    roles = roles.available_in(tables)
    if roles.kind == "measure" and not roles.point:
        options.say("each row is a measure of its numbers (if rows make a measure together, pass --point)")
    for condition in roles.where:
        tables = select_rows(tables, condition)
    columns = point_columns(tables, roles)
    for table, chosen in zip(tables, columns, strict=True):
        check_series(table, chosen, roles)
    roles = roles.for_columns(tables, columns)
    codes, names = _measure_of_rows(tables, roles)
    starts = np.cumsum([0, *map(len, tables)])
    parts = [
        read_points(table, chosen, roles, codes[start : start + len(table)])
        for table, chosen, start in zip(tables, columns, starts, strict=False)
    ]
    readings = []
    for table, chosen, part, start in zip(tables, columns, parts, starts, strict=False):
        report_skipped_rows(table, part)
        warn_of_suspect_values(table, chosen, part.points if roles.numeric and not roles.bits else None)
        readings.append(describe(table, chosen, roles, part, codes[start : start + len(table)]))
    if roles.is_series_a_row:
        parts = [part.padded(max(map(len, columns))) for part in parts]
    elif len(widths := {part.points.shape[1:] for part in parts}) > 1:
        raise InputError(
            f"the files hold strings of {min(widths)[0]} and of {max(widths)[0]} bits; use one length"
        )
    codes = np.where(np.concatenate([part.complete for part in parts]), codes, -1)
    used = {name: rows for name, rows in zip(names, members(codes, len(names)), strict=True) if len(rows)}
    report_empty_groups([name for name in names if name not in used], options)
    measures = {name: _gather(parts, starts, rows) for name, rows in used.items()}
    owners = None
    if roles.point:
        measures, owners = join_rows_into_points(measures, list(used.values()), tables, roles)
    _warn_of_single_row_groups(measures, roles, options.say)
    widest = max(range(len(tables)), key=lambda at: len(columns[at]))
    column_names = tuple(made_distinct(tables[widest].header[column] for column in columns[widest]))
    canvas = _canvas(tables, options.say) if not roles.columns else None
    dtypes: tuple[Any, ...] = ()
    if roles.kind == "table":
        _warn_of_similar_categories(parts, column_names, roles, options.say)
        dtypes = tuple(rank_type(tables[0], column) for column in columns[0])
    return Dataset(
        tables, measures, list(used.values()), column_names, columns, canvas, roles, owners, readings, dtypes
    )


def _warn_of_similar_categories(
    parts: list[TablePoints], names: Sequence[str], roles: Roles, say: Callable[[str], None]
) -> None:
    for place in (at for at, kind in enumerate(roles.column_kinds) if kind == "category"):
        cells = dict.fromkeys(cell for part in parts for cell in pd.unique(part.points[:, place]))
        if pair := similar_labels([TRUTHS.get(cell, cell) for cell in cells if isinstance(cell, str)]):
            say(
                f"{pair[0]!r} and {pair[1]!r} in column {names[place]!r} are two categories "
                "(if not, spell them alike)"
            )


def options_for(roles: Roles, options: ReadOptions) -> ReadOptions:
    """Tell the readers what the roles imply for a file."""
    images = False if options.images is None and (roles.kind or roles.point) else options.images
    return replace(
        options, mentioned=roles.mentioned, as_text=roles.spelled, images=images, ragged=roles.is_series_a_row
    )


def _measure_of_rows(tables: list[FileTable], roles: Roles) -> tuple[Ints, list[str]]:
    """Return the measure of each row, or -1, and the names of the measures."""
    if roles.group:
        keys = [RowKey.parse(typed, tables[0].header) for typed in roles.group]
        found = [group_table(table, keys) for table in tables]
        check_group_keys(keys, [own.labels for own in found], tables[0].options)
        named = name_groups(group for own in found for group in own.groups)
        if len(keys) > 1:
            tables[0].options.say(
                f"--group crosses {listed(key.column for key in keys)}: each of their {len(named):,} "
                "combinations is a measure (profile.csv, from --out, describes each column apart)"
            )
        positions = {group: at for at, group in enumerate(named)}
        return np.concatenate([own.renumbered(positions) for own in found]), list(named.values())
    parts = []
    names = list[str]()
    for table, name in zip(tables, short_names([table.name for table in tables]), strict=True):
        if table.split_by is None or roles.point:
            parts.append(np.full(len(table), len(names)))
            names.append(name)
        else:
            layers, inverse = np.unique(table.frame[table.split_by], return_inverse=True)
            parts.append(inverse + len(names))
            names += [f"{name}[{layer}]" if len(tables) > 1 else str(layer) for layer in layers]
    return np.concatenate(parts), made_distinct(names)


def short_names(paths: Sequence[str]) -> list[str]:
    """Name files without the folders that they share."""
    names = [Path(path).name or path for path in paths]
    if len(set(names)) == len(set(paths)):
        return names
    full = [os.path.abspath(path) for path in paths]
    return [os.path.relpath(path, os.path.commonpath(full)) for path in full]


def report_empty_groups(names: list[str], options: ReadOptions) -> None:
    """Name the groups, if any, all of whose rows are skipped."""
    if names:
        options.say(f"no complete row is left of {listed(map(repr, names), 10)}, so it is not a measure")


def _gather(parts: list[TablePoints], starts: Ints, rows: Ints) -> Measure:
    first, last = np.searchsorted(starts, rows[[0, -1]], side="right") - 1
    if first == last and len(rows) == len(parts[first].points):
        return Measure(parts[first].points, parts[first].weights)
    pieces = np.split(rows, np.searchsorted(rows, starts[first + 1 : last + 1]))
    taken = [(parts[at], piece - starts[at]) for at, piece in enumerate(pieces, first)]
    blocks = [part.points.take(local, axis=0) for part, local in taken]
    points = np.concatenate(blocks) if len(blocks) > 1 else blocks[0]
    if all(part.weights is None for part, _ in taken):
        return Measure(points)
    weights = [np.ones(len(local)) if part.weights is None else part.weights[local] for part, local in taken]
    return Measure(points, np.concatenate(weights))


def _warn_of_single_row_groups(
    measures: dict[str, Measure], roles: Roles, say: Callable[[str], None]
) -> None:
    singles = sum(len(measure) == 1 for measure in measures.values())
    if roles.group and singles > max(20, len(measures) / 2):
        say(
            f"--group {listed(roles.group)} makes {singles:,} measures of one row; "
            "choose a column whose values repeat, or for dates add :year"
        )


def _canvas(tables: list[FileTable], say: Callable[[str], None]) -> tuple[int, int] | None:
    sizes = {table.canvas for table in tables if table.canvas}
    if not all(table.canvas for table in tables):
        return None
    if len(sizes) > 1:
        say("the images differ in size; they are aligned at the top left corner, unscaled")
    return max(rows for rows, _ in sizes), max(columns for _, columns in sizes)


def join_rows_into_points(
    measures: Mapping[str, Measure], rows: Sequence[Ints], tables: Sequence[FileTable], roles: Roles
) -> tuple[dict[str, Measure], list[Ints]]:
    """Join each measure's rows into points, in the order in which those first appear. NaN pads the shorter.

    ``rows`` are their positions in the tables laid end to end. No point has rows in two tables.

    Returns:
        The measures, and for each the point of each of its rows.
    """
    keys = []
    first = 0
    for table in tables:
        codes, names = combine([table.labels(table.header.find(typed, "--point")) for typed in roles.point])
        keys.append(codes + first)
        first += len(names)
    key = np.concatenate(keys)
    steps = np.concatenate([_steps(table, roles.step) for table in tables])
    owners = [pd.factorize(key[own])[0].astype(np.int64) for own in rows]
    if roles.kind == "measure":
        pairs = zip(measures.items(), owners, strict=True)
        return {name: _as_inner_measures(measure, owner) for (name, measure), owner in pairs}, owners
    length = max(int(np.bincount(own).max()) for own in owners)
    joined = {
        name: _joined(measure, owner, steps[own], length, partial(place_of, tables, own))
        for (name, measure), own, owner in zip(measures.items(), rows, owners, strict=True)
    }
    return joined, owners


def place_of(tables: Sequence[FileTable], rows: Ints, at: int, *, by_layer: bool = False) -> str:
    """Name the file and the row of ``rows[at]``, a position in the tables laid end to end, or its layer."""
    starts = np.cumsum([0, *map(len, tables)])
    number = int(np.searchsorted(starts, rows[at], side="right")) - 1
    table = tables[number]
    row = int(rows[at] - starts[number])
    if by_layer and table.split_by is not None:
        return f"{table.name}, layer {table.frame[table.split_by].iloc[row]}"
    return f"{table.name}, row {table.frame.index[row]}"


def _steps(table: FileTable, typed: str | None) -> Floats:
    if typed is None:
        return np.arange(len(table), dtype=np.float64)
    column = table.header.find(typed, "--step")
    kind = kind_of(table, column)
    if kind == "category" and table.holds_numbers(column):
        kind = "number"
    cells = read_cells(table, column, kind)
    if kind in ("category", "empty"):
        steps = np.array([CALENDAR.get(str(cell).lower(), np.nan) for cell in cells], dtype=np.float64)
    else:
        levels = tuple(rank_type(table, column).categories) if kind == "rank" else ()
        steps = Column(typed, kind, False, levels=levels).on_scale(cells)
    if np.isnan(steps).any():
        row = int(np.isnan(steps).argmax())
        raise InputError(
            f"--step: {table.place(row, column)} holds {quoted(str(cells[row]))}, no number or date; "
            "without --step, the steps are in the order of the file"
        )
    return steps


def _as_inner_measures(measure: Measure, owners: Ints) -> Measure:
    """Make the rows of each point a measure of their own. The rows' weights are then those within it."""
    points, weights = measure.points, measure.weights
    parts = members(owners, int(owners.max()) + 1)
    return Measure(
        as_objects([Measure(points[rows], None if weights is None else weights[rows]) for rows in parts])
    )


def _joined(
    measure: Measure, owners: Ints, steps: Floats, length: int, place: Callable[[int], str]
) -> Measure:
    order = np.lexsort((steps, owners))
    counts = np.bincount(owners)
    starts = np.cumsum(counts) - counts
    if len(repeats := np.flatnonzero((np.diff(owners[order]) == 0) & (np.diff(steps[order]) == 0))):
        raise InputError(
            f"{place(order[repeats[0] + 1])} repeats a step of its point; give each channel a column, or "
            "add to --point the column that tells these rows apart"
        )
    shape = len(counts), length, measure.points.shape[1]
    check_memory(8.0 * np.prod(shape, dtype=float), "padding the points to one length", "shorten the longest")
    points = np.full(shape, np.nan)
    points[owners[order], np.arange(len(owners)) - starts.repeat(counts)] = measure.points[order]
    if measure.weights is None:
        return Measure(points)
    weights = measure.weights[order[starts]]
    if len(differing := np.flatnonzero(measure.weights != weights[owners])):
        raise InputError(
            f"{place(differing[0])} has another weight than its point; give all its rows the same"
        )
    return Measure(points, weights)
