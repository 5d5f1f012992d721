"""From files to named measures, remembering the row that each point came from."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.grouping import members
from metricwb.base.progress import Report, silent
from metricwb.base.wording import counted, listed, made_distinct
from metricwb.errors import InputError
from metricwb.io.formats.images import INK
from metricwb.io.formats.options import ReadOptions
from metricwb.io.formats.table import Table
from metricwb.io.tables.doubts import say_doubts
from metricwb.io.tables.groups import group_rows, read_rows, select_rows
from metricwb.io.tables.roles import Roles, point_columns
from metricwb.measure import Measure
from metricwb.metrics.coordinates import LARGEST

#: Between the values that name a group of several columns.
NAME_JOINER = ", "
#: Tuned. So many rows of a few columns fit in the processor's cache.
_BLOCK = 4096


@dataclass(frozen=True, eq=False)
class Dataset:
    """Measures in the units of their files.

    Attributes:
        rows: For each measure, the positions of its points in the tables laid end to end.
        canvas: The rows and columns of pixels, if the measures are images.
        group: The keys that tell the measures apart, as they were typed.
    """

    tables: list[Table]
    measures: dict[str, Measure]
    rows: list[Ints]
    columns: tuple[str, ...]
    canvas: tuple[int, int] | None
    group: tuple[str, ...]

    @property
    def skipped(self) -> int:
        """The number of rows that had a missing value."""
        return sum(map(len, self.tables)) - sum(map(len, self.rows))

    def place(self, measure: int, point: int) -> str:
        """Name the file and the row that a point came from."""
        starts = np.cumsum([0, *map(len, self.tables)])
        position = self.rows[measure][point]
        table = int(np.searchsorted(starts, position, side="right")) - 1
        return (
            f"{self.tables[table].name}, row {self.tables[table].frame.index[int(position - starts[table])]}"
        )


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
    options = replace(options, mentioned=roles.mentioned, as_text=roles.spelled)
    tables = []
    for number, path in enumerate(paths):
        report(f"reading {path}", number / len(paths))
        stated = replace(options, **own[number]) if own else options
        stated = stated if roles.numeric else replace(stated, as_text=stated.as_text + stated.own_columns)
        tables += read_rows(path, roles.space.options_for(path, stated) if roles.space else stated)
    roles = roles.available_in(tables)
    for condition in roles.where:
        tables = select_rows(tables, condition)
    columns = point_columns(tables, roles)
    codes, names = _assign(tables, roles)
    starts = np.cumsum([0, *map(len, tables)])
    parts = [
        read_points(table, chosen, roles, codes[start : start + len(table)])
        for table, chosen, start in zip(tables, columns, starts, strict=False)
    ]
    for table, chosen, part in zip(tables, columns, parts, strict=True):
        say_gaps(table, part)
        say_doubts(table, chosen, part.points if roles.numeric else None)
    codes = np.where(np.concatenate([part.complete for part in parts]), codes, -1)
    kept = {name: rows for name, rows in zip(names, members(codes, len(names)), strict=True) if len(rows)}
    say_emptied([name for name in names if name not in kept], options)
    measures = {name: _gather(parts, starts, rows) for name, rows in kept.items()}
    _remark_on_groups(measures, roles, options.say)
    column_names = tuple(made_distinct(tables[0].header[column] for column in columns[0]))
    canvas = _canvas(tables, options.say) if not roles.columns else None
    return Dataset(tables, measures, list(kept.values()), column_names, canvas, roles.group)


@dataclass(frozen=True)
class Part:
    """The points of one table, row for row, and how many values each column lacks."""

    points: Points
    weights: Floats | None
    complete: Points
    gaps: dict[str, int]


def _assign(tables: list[Table], roles: Roles) -> tuple[Ints, list[str]]:
    """Return the measure of each row, or -1, and the names of the measures."""
    if roles.group:
        codes, groups = group_rows(tables, roles.group)
        return codes, made_distinct(NAME_JOINER.join(group) for group in groups)
    parts, names = [], list[str]()
    for table, name in zip(tables, short_names([table.name for table in tables]), strict=True):
        if table.split_by is None:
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


def read_points(table: Table, columns: list[int], roles: Roles, codes: Ints) -> Part:
    """Read points and weights. A row whose group code is -1 is incomplete."""
    points, gaps = _numbers(table, columns) if roles.numeric else _names(table, columns[0], roles)
    weights, weight = None, roles.weight or (INK if table.canvas else None)
    if weight is not None:
        column = table.header.find(weight, "--weight")
        weights = table.numbers(column)
        if (weights < 0).any():
            position = int((weights < 0).argmax())
            raise InputError(
                f"{table.place(position, column)} holds {weights[position]:g}, but a weight is not negative; "
                f"correct it, or pass --na={weights[position]:g} to skip such rows"
            )
        gaps[table.header[column]] = np.isnan(weights)
    gaps[listed(roles.group)] = gaps.get(listed(roles.group), False) | (codes < 0)
    incomplete = np.logical_or.reduce(list(gaps.values()))
    return Part(
        points, weights, ~incomplete, {name: int(gap.sum()) for name, gap in gaps.items() if gap.any()}
    )


def say_emptied(names: list[str], options: ReadOptions) -> None:
    """Name the groups, if any, all of whose rows are skipped."""
    if names:
        options.say(f"no complete row is left of {listed(map(repr, names), 10)}, so it is not a measure")


def say_gaps(table: Table, part: Part) -> None:
    """Count the rows that are skipped for a missing value, and stop if that is all of them."""
    where = listed((f"{count:,} in {name}" for name, count in part.gaps.items()), 8)
    if not part.complete.any():
        raise InputError(f"every row of {table.name} has a missing value ({where}); choose other columns")
    if part.gaps:
        table.options.say(
            f"{table.name}: skipped {counted(int((~part.complete).sum()), 'row')} of {len(table):,} with a "
            f"missing value ({where}), first row {table.frame.index[int(part.complete.argmin())]}"
        )


def _numbers(table: Table, columns: list[int]) -> tuple[Points, dict[str, Any]]:
    """Return the coordinates, and the rows that each column lacks."""
    matrix = table.matrix
    is_whole = matrix is not None and columns == list(range(matrix.shape[1])) and not table.options.na
    if matrix is not None and is_whole and -LARGEST < float(matrix.min()) <= float(matrix.max()) < LARGEST:
        return matrix, {}
    values = [table.numbers(column) for column in columns]
    points = np.empty((len(table), len(columns)))
    for at in range(0, len(table), _BLOCK):  # Turning columns into rows is quickest within the cache.
        points[at : at + _BLOCK] = np.array([column[at : at + _BLOCK] for column in values]).T
    names = made_distinct(table.header[column] for column in columns)
    gaps = {name: np.isnan(cells) for name, cells in zip(names, values, strict=True)}
    return points, gaps


def _names(table: Table, column: int, roles: Roles) -> tuple[Points, dict[str, Any]]:
    """Return the texts or the sites that a column holds, and the rows that it lacks."""
    if roles.space is not None:
        points, is_missing = roles.space.named_in(table, column)
    else:
        codes, labels = table.labels(column)
        points, is_missing = np.array([*labels, ""], dtype=object)[codes], codes < 0
    return points, {table.header[column]: is_missing}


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
