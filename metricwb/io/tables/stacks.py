"""Points of several rows each: series with a row a step, and matrices."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from metricwb.base.arrays import Floats, Ints
from metricwb.base.grouping import combine
from metricwb.base.resources import check_memory
from metricwb.base.wording import quoted
from metricwb.errors import InputError
from metricwb.io.formats.table import Table
from metricwb.io.tables.mixed import kinds_in, read_cells
from metricwb.io.tables.roles import Roles
from metricwb.measure import Measure
from metricwb.metrics.mixed.columns import Column


def stacked(
    measures: Mapping[str, Measure], rows: Sequence[Ints], tables: Sequence[Table], roles: Roles
) -> tuple[dict[str, Measure], list[Ints]]:
    """Join each measure's rows into points, in the order in which those first appear. NaN pads the shorter.

    ``rows`` are their positions in the tables laid end to end. No point has rows in two tables.

    Returns:
        The measures, and for each the point of each of its rows.
    """
    keys, first = [], 0
    for table in tables:
        codes, names = combine([table.labels(table.header.find(typed, "--point")) for typed in roles.point])
        keys.append(codes + first)
        first += len(names)
    key, steps = np.concatenate(keys), np.concatenate([_steps(table, roles.step) for table in tables])
    owners = [pd.factorize(key[own])[0].astype(np.int64) for own in rows]
    length = max(int(np.bincount(own).max()) for own in owners)
    joined = {
        name: _joined(measure, owner, steps[own], length, partial(place_of, tables, own))
        for (name, measure), own, owner in zip(measures.items(), rows, owners, strict=True)
    }
    return joined, owners


def place_of(tables: Sequence[Table], rows: Ints, at: int, *, by_layer: bool = False) -> str:
    """Name the file and the row of ``rows[at]``, a position in the tables laid end to end, or its layer."""
    starts = np.cumsum([0, *map(len, tables)])
    number = int(np.searchsorted(starts, rows[at], side="right")) - 1
    table, row = tables[number], int(rows[at] - starts[number])
    if by_layer and table.split_by is not None:
        return f"{table.name}, layer {table.frame[table.split_by].iloc[row]}"
    return f"{table.name}, row {table.frame.index[row]}"


def _steps(table: Table, typed: str | None) -> Floats:
    if typed is None:
        return np.arange(len(table), dtype=np.float64)
    column = table.header.find(typed, "--step")
    (kind,) = kinds_in([table], [[column]], ())
    cells = read_cells(table, [column], [kind])[:, 0]
    if kind == "category" or pd.isna(cells).any():
        row = int(pd.isna(cells).argmax())
        raise InputError(
            f"--step: {table.place(row, column)} holds {quoted(str(cells[row]))}, no number or date; "
            "without --step, the steps are in the order of the file"
        )
    return Column(typed, kind, False).on_scale(cells)


def _joined(
    measure: Measure, owners: Ints, steps: Floats, length: int, place: Callable[[int], str]
) -> Measure:
    order, counts = np.lexsort((steps, owners)), np.bincount(owners)
    starts = np.cumsum(counts) - counts
    if len(twice := np.flatnonzero((np.diff(owners[order]) == 0) & (np.diff(steps[order]) == 0))):
        raise InputError(
            f"{place(order[twice[0] + 1])} repeats a step of its point; give each channel a column, or "
            "add to --point the column that tells these rows apart"
        )
    shape = len(counts), length, measure.points.shape[1]
    check_memory(8.0 * np.prod(shape, dtype=float), "padding the points to one length", "shorten the longest")
    points = np.full(shape, np.nan)
    points[owners[order], np.arange(len(owners)) - starts.repeat(counts)] = measure.points[order]
    if measure.weights is None:
        return Measure(points)
    weights = measure.weights[order[starts]]
    if len(odd := np.flatnonzero(measure.weights != weights[owners])):
        raise InputError(f"{place(odd[0])} has another weight than its point; give all its rows the same")
    return Measure(points, weights)
