"""The profile of a result: what the rows of each atom, and the outliers, hold in each column of a table.

Every row belongs to the atom of its label, and counts with its weight in the input.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.wording import listed
from metricwb.errors import InputError
from metricwb.metrics.mixed.columns import SCALES, Column, as_cells, column_kind
from metricwb.metrics.tables.table import FrameTable, is_frame
from metricwb.result import Result
from metricwb.result.frames import coordinate_frame, extended, measure_names

#: Tuned, to bound the table. A column with more categories gives only the commonest of each atom.
_ALL_CATEGORIES = 50
_COMMONEST = 10
#: Tuned. Integers with at most so many values may be codes, and so are described as categories too.
_CODES = 30
#: A limit of correctness: sums of weights that differ by this share are equal.
_ROUNDING = 1e-10
_QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}
_HEADINGS = ("atom", "column", "category", "rows", "share", "share_taken", *_QUARTILES)


def profile(result: Result, table: Any) -> pd.DataFrame:
    """Describe the columns of a table that has a row for each point, or else the points' own."""
    if not isinstance(result.measures[0].points, np.ndarray):
        raise InputError("a profile needs the points in memory; group the rows of to_frame('points') instead")
    order = np.arange(sum(map(len, result.measures)))
    if result.source_rows is not None:
        order = np.argsort(np.concatenate(result.source_rows))
    if table is None:
        points = np.concatenate([measure.points for measure in result.measures])
        frame = coordinate_frame(points[order], result.columns)
        for name, fitted in zip(frame, result._fitted_columns or (), strict=False):
            if Column(*fitted).kind in ("category", "rank"):
                frame[name] = frame[name].astype("category")
    else:
        frame = _in_input_order(table, result, order)
    if len(result.names) > 1 and (table is None or result.source_rows is None):
        names = measure_names(result).repeat(list(map(len, result.measures))).iloc[order]
        frame = extended(frame, {"measure": pd.Categorical(names)})
    columns = FrameTable(frame, "the table")
    return describe_columns(
        zip(columns.header, map(columns.series, columns.columns), strict=True),
        np.concatenate(result.labels)[order],
        input_weights(result)[order],
        len(result.support),
    )


def input_weights(result: Result) -> Floats:
    """Return the weight that each point came with, measure after measure."""
    pairs = zip(result.measures, result._constraints.totals, strict=True)
    return np.concatenate([measure.weights * total for measure, total in pairs])


def _in_input_order(table: Any, result: Result, order: Ints) -> pd.DataFrame:
    """Return one frame. ``order`` sorts the points, taken measure after measure, as the input had them."""
    if isinstance(table, Mapping) and set(table) == set(result.names):
        table = [table[name] for name in result.names]
    parts = list(table) if isinstance(table, list | tuple) else [table]
    if not parts or not all(map(is_frame, parts)):
        raise TypeError("table must be a frame with a row for each point, or a frame for each measure")
    sizes = [len(order)] if len(parts) == 1 else list(map(len, result.measures))
    if list(map(len, parts)) != sizes:
        raise InputError(
            f"table has {listed(f'{len(part):,}' for part in parts)} rows for "
            f"{listed(f'{size:,}' for size in sizes)} points; give the rows that were fitted"
        )
    frame: pd.DataFrame = pd.concat(map(_as_pandas, parts))
    index = result.source_index
    if len(parts) > 1:
        frame = frame.iloc[order]
    elif isinstance(parts[0], pd.DataFrame) and index is not None and index.is_unique:
        frame = frame.loc[index] if index.isin(frame.index).all() else frame
    return frame.reset_index(drop=True)


def _as_pandas(frame: Any) -> pd.DataFrame:
    if isinstance(frame, pd.DataFrame):
        return frame
    table = FrameTable(frame.to_pandas() if hasattr(frame, "column_names") else frame, "the table")
    return pd.DataFrame({table.header[at]: table.series(at) for at in table.columns})


def describe_columns(
    columns: Iterable[tuple[Hashable, "pd.Series[Any]"]], labels: Ints, weights: Floats, atoms: int
) -> pd.DataFrame:
    """Return the profile of rows with these labels, from -1 to ``atoms - 1``, and these weights."""
    groups = _Groups(labels, weights, atoms)
    parts = [groups.counts(None, np.zeros(len(labels), dtype=np.int64), [None])]
    for name, cells in columns:
        parts += groups.describe(name, cells)
    table = {
        heading: np.concatenate([part.get(heading, np.full(len(part["atom"]), np.nan)) for part in parts])
        for heading in _HEADINGS
    }
    frame = pd.DataFrame(table).sort_values("atom", kind="stable", ignore_index=True)
    return frame.assign(atom=frame["atom"].where(frame["atom"] < atoms, -1))


class _Groups:
    """The rows by atom. The outliers, if there are any, are one more group after the atoms.

    Its methods return parts of the profile, as arrays by heading.
    """

    def __init__(self, labels: Ints, weights: Floats, atoms: int) -> None:
        self.of_row = np.where(labels < 0, atoms, labels).astype(np.int64)
        self.weights = weights
        self.count = atoms + int((labels < 0).any())
        self.totals = np.bincount(self.of_row, weights, self.count)

    def describe(self, name: Hashable, cells: "pd.Series[Any]") -> list[dict[str, Points]]:
        if cells.dtype.kind in "iuf":
            kind = "number"
            values = cells.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            kind = column_kind(cells.dropna().to_numpy(dtype=object), cells.dtype)
            if kind not in SCALES or kind == "rank":
                return self.categories(name, cells)
            values = Column(name, kind, False).on_scale(as_cells(cells.to_numpy(dtype=object))[:, 0])
        parts = [self.quartiles(name, values, kind)]
        is_integer = kind == "number" and not (values != np.round(values))[~np.isnan(values)].any()
        if is_integer and cells.nunique() <= _CODES and not (np.abs(values) >= 2**53).any():
            parts += self.categories(name, pd.Series(values).astype("Int64"))
        return parts

    def counts(self, name: Hashable, codes: Ints, categories: list[Any]) -> dict[str, Points]:
        """Describe every category in every group. A row whose code is -1 is in no category."""
        is_counted = codes >= 0
        pairs = (self.of_row * len(categories) + codes)[is_counted]
        group, code = np.divmod(np.arange(self.count * len(categories)), len(categories))
        rows = np.bincount(pairs, minlength=len(group))
        mass = np.bincount(pairs, self.weights[is_counted], len(group))
        return self._part(name, group, _objects(categories)[code], rows, mass, np.bincount(code, mass)[code])

    def categories(self, name: Hashable, cells: "pd.Series[Any]") -> list[dict[str, Points]]:
        try:
            codes, distinct = pd.factorize(cells, sort=isinstance(cells.dtype, pd.CategoricalDtype))
        except (TypeError, NotImplementedError):  # The cells are lists or arrays.
            return []
        names = distinct.tolist()
        if len(names) > _ALL_CATEGORIES:
            parts = self._commonest(name, codes, names)
        else:
            parts = [self.counts(name, codes, names)] if names else []
        if (codes < 0).any():
            parts.append(self.counts(name, np.where(codes < 0, 0, -1), ["(missing)"]))
        return parts

    def _commonest(self, name: Hashable, codes: Ints, names: list[Any]) -> list[dict[str, Points]]:
        """Describe each group's commonest categories among those that recur in it, and pool the others."""
        has_value = codes >= 0
        weights = self.weights[has_value]
        pairs, pair_of_row, rows = np.unique(
            (self.of_row * len(names) + codes)[has_value], return_inverse=True, return_counts=True
        )
        group, code = np.divmod(pairs, len(names))
        mass = np.bincount(pair_of_row, weights)
        order = np.lexsort((-mass, rows == 1, group))
        rank = np.arange(len(order)) - np.searchsorted(group, group[order])
        shown = order[(rank < _COMMONEST) & (rows[order] > 1)]
        of_category = np.bincount(code, mass)[code[shown]]
        part = self._part(
            name, group[shown], _objects(names)[code[shown]], rows[shown], mass[shown], of_category
        )
        pooled = np.full(len(codes), -1)
        pooled[has_value] = np.where(np.isin(pair_of_row, shown), -1, 0)
        others = self.counts(name, pooled, ["(other)"])
        del others["share_taken"]  # Each group pools other categories.
        return [part, others]

    def quartiles(self, name: Hashable, values: Floats, kind: str) -> dict[str, Points]:
        """Invert each group's distribution function, and take the middle where it is flat."""
        part = self.counts(name, np.where(np.isnan(values), -1, 0), [None])
        del part["share_taken"]
        rows = np.flatnonzero(~np.isnan(values) & (self.weights > 0))
        rows = rows[np.lexsort((values[rows], self.of_row[rows]))]
        found = np.full((self.count, len(_QUARTILES)), np.nan)
        for group, own in enumerate(np.split(rows, np.searchsorted(self.of_row[rows], range(1, self.count)))):
            if len(own):
                below = np.cumsum(self.weights[own])
                levels = below[-1] * np.array(list(_QUARTILES.values()))
                low = values[own[np.searchsorted(below, levels * (1 - _ROUNDING))]]
                high = values[own[np.searchsorted(below, levels * (1 + _ROUNDING))]]
                found[group] = low / 2 + high / 2
        for heading, quartile in zip(_QUARTILES, found.T, strict=True):
            part[heading] = (
                quartile if kind == "number" else _objects([_time(days, kind) for days in quartile])
            )
        return part

    def _part(
        self, name: Hashable, group: Ints, category: Points, rows: Ints, mass: Points, of_category: Points
    ) -> dict[str, Points]:
        with np.errstate(invalid="ignore"):  # An empty group has no shares.
            return {
                "atom": group,
                "column": _objects([name] * len(group)),
                "category": category,
                "rows": rows,
                "share": (mass / self.totals[group]).round(12),
                "share_taken": (mass / of_category).round(12),
            }


def _objects(values: list[Any]) -> Points:
    return np.fromiter(values, dtype=object, count=len(values))


def _time(days: float, kind: str) -> Any:
    """Turn days into a duration, or into the date that long after 1970. Either is exact to a millisecond."""
    if np.isnan(days):
        return np.nan
    span = np.timedelta64(round(days * 86_400_000), "ms")
    return pd.Timestamp(np.datetime64(0, "ms") + span) if kind == "date" else pd.Timedelta(span)
