"""From files to named measures, remembering the row that each point came from."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from metricwb.base.arrays import Ints, Points
from metricwb.base.grouping import members
from metricwb.base.progress import Report, silent
from metricwb.base.wording import listed, made_distinct
from metricwb.io.formats.options import ReadOptions
from metricwb.io.formats.table import Table
from metricwb.io.tables.doubts import say_doubts
from metricwb.io.tables.groups import group_rows, read_rows, select_rows
from metricwb.io.tables.parts import Part, read_points, say_gaps
from metricwb.io.tables.roles import Roles, point_columns
from metricwb.io.tables.stacks import place_of, stacked
from metricwb.measure import Measure

#: Between the values that name a group of several columns.
NAME_JOINER = ", "


@dataclass(frozen=True, eq=False)
class Dataset:
    """Measures in the units of their files.

    Attributes:
        rows: For each measure, the positions of its rows in the tables laid end to end.
        owners: For each measure, the point of each of those rows; or None if a row is a point.
        canvas: The rows and columns of pixels, if the measures are images.
        roles: What the columns were read as.
    """

    tables: list[Table]
    measures: dict[str, Measure]
    rows: list[Ints]
    columns: tuple[str, ...]
    canvas: tuple[int, int] | None
    roles: Roles
    owners: list[Ints] | None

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
        tables += read_rows(path, roles.space.options_for(path, stated) if roles.space else stated)
    roles = roles.available_in(tables)
    for condition in roles.where:
        tables = select_rows(tables, condition)
    columns = point_columns(tables, roles)
    roles = roles.for_columns(tables, columns)
    codes, names = _assign(tables, roles)
    starts = np.cumsum([0, *map(len, tables)])
    parts = [
        read_points(table, chosen, roles, codes[start : start + len(table)])
        for table, chosen, start in zip(tables, columns, starts, strict=False)
    ]
    for table, chosen, part in zip(tables, columns, parts, strict=True):
        say_gaps(table, part)
        say_doubts(table, chosen, part.points if roles.numeric else None)
    if roles.is_series_a_row:
        parts = [part.padded(max(map(len, columns))) for part in parts]
    codes = np.where(np.concatenate([part.complete for part in parts]), codes, -1)
    kept = {name: rows for name, rows in zip(names, members(codes, len(names)), strict=True) if len(rows)}
    say_emptied([name for name in names if name not in kept], options)
    measures = {name: _gather(parts, starts, rows) for name, rows in kept.items()}
    owners = None
    if roles.point:
        measures, owners = stacked(measures, list(kept.values()), tables, roles)
    _remark_on_groups(measures, roles, options.say)
    widest = max(range(len(tables)), key=lambda at: len(columns[at]))
    column_names = tuple(made_distinct(tables[widest].header[column] for column in columns[widest]))
    canvas = _canvas(tables, options.say) if not roles.columns else None
    return Dataset(tables, measures, list(kept.values()), column_names, canvas, roles, owners)


def options_for(roles: Roles, options: ReadOptions) -> ReadOptions:
    """Tell the readers what the roles imply for a file."""
    images = False if options.images is None and (roles.kind or roles.point) else options.images
    return replace(options, mentioned=roles.mentioned, as_text=roles.spelled, images=images)


def _assign(tables: list[Table], roles: Roles) -> tuple[Ints, list[str]]:
    """Return the measure of each row, or -1, and the names of the measures."""
    if roles.group:
        codes, groups = group_rows(tables, roles.group)
        return codes, made_distinct(NAME_JOINER.join(group) for group in groups)
    parts, names = [], list[str]()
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


def say_emptied(names: list[str], options: ReadOptions) -> None:
    """Name the groups, if any, all of whose rows are skipped."""
    if names:
        options.say(f"no complete row is left of {listed(map(repr, names), 10)}, so it is not a measure")


def _gather(parts: list[Part], starts: Ints, rows: Ints) -> Measure:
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


def _remark_on_groups(measures: dict[str, Measure], roles: Roles, say: Callable[[str], None]) -> None:
    singles = sum(len(measure) == 1 for measure in measures.values())
    if roles.group and singles > max(20, len(measures) / 2):
        say(
            f"--group {listed(roles.group)} makes {singles:,} measures of one row; "
            "choose a column whose values repeat, or for dates add :year"
        )


def _canvas(tables: list[Table], say: Callable[[str], None]) -> tuple[int, int] | None:
    sizes = {table.canvas for table in tables if table.canvas}
    if not all(table.canvas for table in tables):
        return None
    if len(sizes) > 1:
        say("the images differ in size; they are laid on each other at the top left corner, unscaled")
    return max(rows for rows, _ in sizes), max(columns for _, columns in sizes)
