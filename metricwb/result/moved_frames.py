"""A copy of the caller's frame, in which some rows hold other points."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from metricwb.base.arrays import Ints, Points, as_objects
from metricwb.errors import InputError


def frame_with_points(frame: Any, columns: Sequence[Hashable] | None, rows: Ints, points: Points) -> Any:
    """Put the points into these rows, under the fit's columns, or else under all columns in their order.

    Frames of pandas, Polars and Arrow keep their kind, and all their other columns. A lazy one is computed.
    """
    library = type(frame).__module__.partition(".")[0]
    if hasattr(frame, "compute"):
        frame = frame.compute()
    elif library == "polars":
        frame = frame.lazy().collect()
    header = list(frame.schema.names if library == "pyarrow" else frame.columns)
    names = list(columns) if columns is not None and set(columns) <= set(header) else header
    if not len(rows):
        return frame.copy() if hasattr(frame, "copy") else frame
    cells = _as_columns(points, len(names))
    if library == "polars":
        return _in_polars(frame, names, rows, cells)
    if library == "pyarrow":
        moved = _in_pandas(frame.to_pandas(), names, rows, cells)
        return type(frame).from_pandas(moved, preserve_index=False)
    return _in_pandas(frame, names, rows, cells)


def _as_columns(points: Points, count: int) -> list[Points]:
    """Return the cells of the points, as one array for each of ``count`` columns."""
    if points[:1].size == count:
        return list(points.reshape(len(points), count).T)
    if count == 1:
        return [as_objects(points)]
    raise InputError(
        f"the moved points have the shape {np.shape(points[0])}, which does not fit the frame's {count} "
        "columns; pass the points as an array or a list"
    )


def _in_pandas(frame: Any, names: list[Hashable], rows: Ints, cells: list[Points]) -> Any:
    import pandas as pd

    moved = frame.copy()
    for name, new in zip(names, cells, strict=True):
        old = frame[name]
        if new.dtype.kind == "f" and isinstance(old.dtype, np.dtype) and old.dtype.kind in "biuf":
            values = old.to_numpy(old.dtype if old.dtype.kind == "f" else np.float64, copy=True)
            values[rows] = new
            moved[name] = values
            continue
        values = old.to_numpy(object, copy=True)
        values[rows] = new
        column = pd.Series(values, frame.index, dtype=object)
        if isinstance(old.dtype, pd.CategoricalDtype):
            known = old.dtype.categories
            unseen = pd.Index(column.dropna().unique()).difference(known, sort=False)
            moved[name] = pd.Categorical(column, [*known, *unseen], old.dtype.ordered)
        else:
            moved[name] = column.infer_objects()
    return moved


def _in_polars(frame: Any, names: list[Hashable], rows: Ints, cells: list[Points]) -> Any:
    for name, new in zip(names, cells, strict=True):
        old = frame[name]
        if new.dtype.kind == "f":
            values = (old if old.dtype.is_float() else old.cast(float)).to_numpy(writable=True).copy()
            values[rows] = new
            frame = frame.with_columns(type(old)(name, values))
        else:
            objects = as_objects(old.to_list())
            objects[rows] = new
            frame = frame.with_columns(type(old)(name, objects.tolist(), strict=False))
    return frame
