"""The points and weights of one table, row for row."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.wording import counted, listed, made_distinct
from metricwb.errors import InputError
from metricwb.io.formats.images import INK
from metricwb.io.formats.table import Table
from metricwb.io.tables.mixed import read_cells
from metricwb.io.tables.roles import Roles
from metricwb.metrics.coordinates import LARGEST

#: Tuned. So many rows of a few columns fit in the processor's cache.
_BLOCK = 4096


@dataclass(frozen=True)
class Part:
    """The points of one table, row for row, and how many values each column lacks."""

    points: Points
    weights: Floats | None
    complete: Points
    gaps: dict[str, int]

    def padded(self, width: int) -> "Part":
        """Return the same with more columns, of NaN."""
        more = (0, 0), (0, width - self.points.shape[1])
        return replace(self, points=np.pad(self.points, more, constant_values=np.nan))


def read_points(table: Table, columns: list[int], roles: Roles, codes: Ints) -> Part:
    """Read points and weights. A row whose group code is -1 is incomplete."""
    if roles.is_name:
        points, gaps = _names(table, columns[0], roles)
    elif roles.numeric:
        points, gaps = _numbers(table, columns)
    elif len(columns) != len(roles.column_kinds):
        raise InputError(
            f"{table.name} gives {len(columns)} columns, but a point has {len(roles.column_kinds)}"
        )
    else:
        points, gaps = read_cells(table, columns, roles.column_kinds), {}
    if roles.kind == "table" or roles.is_series_a_row:  # The metric takes gaps.
        gaps = {"every column": pd.isna(points).all(axis=1)}
    elif roles.point and table.split_by is not None:
        gaps = {}  # In a stack, NaN is padding.
    for column in (table.header.find(typed, "--point") for typed in roles.point):
        gaps[table.header[column]] = table.labels(column)[0] < 0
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
