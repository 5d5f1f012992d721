"""A result's atoms and points as pandas frames."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.result import Result


def atom_frame(result: Result) -> pd.DataFrame:
    """Return a row an atom: its coordinates, then its weight, and its share if that is less."""
    frame = coordinate_frame(result.support, result.columns)
    shares = {"share": result._filled} if result.outliers[1] else {}
    return extended(frame, {"weight": result.weights, **shares}).rename_axis(_unused("atom", frame))


def point_frame(result: Result) -> pd.DataFrame:
    """Return a row a point, in the order of the input, with its atom and the share that it leaves out."""
    sizes = [len(measure) for measure in result.measures]
    mass = _joined([measure.weights for measure in result.measures])
    labels = _joined(result.labels)
    rows = _joined(result.source_rows or [np.arange(size) for size in sizes])
    frame = extended(
        coordinate_frame(_joined([measure.points for measure in result.measures]), result.columns),
        {
            "measure": measure_names(result).repeat(sizes).array,
            "row": rows,
            "mass": mass,
            "atom": labels,
            "outlier_share": outlier_shares(labels, _joined(result.outlier_mass), mass),
        },
    )
    return frame if result.source_rows is None else frame.iloc[np.argsort(rows)].reset_index(drop=True)


def share_frame(result: Result) -> pd.DataFrame:
    """Return a row for each measure and atom. A result of an earlier release does not know the loads."""
    measures, atoms = result.shares.shape
    totals = np.full(measures, np.nan) if result._totals is None else result._totals
    return pd.DataFrame(
        {
            "measure": measure_names(result).repeat(atoms).array,
            "atom": np.tile(np.arange(atoms), measures),
            "share": result.shares.ravel(),
            "load": (result.shares * totals[:, None]).ravel(),
        }
    )


def measure_names(result: Result) -> "pd.Series[Any]":
    """Return the names of the measures. A tuple stays one name."""
    return pd.Series(np.fromiter(result.names, dtype=object, count=len(result.names))).infer_objects()


def outlier_shares(labels: Ints, outlier_mass: Floats, mass: Floats) -> Floats:
    """Return the part of each point that is left out."""
    # A point without mass moves nothing, so only its label says whether it is left out.
    shares: Floats = np.divide(outlier_mass, mass, out=(labels < 0).astype(np.float64), where=mass > 0)
    return shares.clip(0, 1)


def extended(frame: pd.DataFrame, extra: dict[str, Any]) -> pd.DataFrame:
    """Add columns, with a trailing underscore where a name is taken."""
    return frame.assign(**{_unused(name, frame): values for name, values in extra.items()})


def coordinate_names(columns: tuple[Hashable, ...] | None, count: int) -> tuple[Hashable, ...]:
    """Return the input's names if there is one a coordinate, else x0, x1 and so on."""
    return columns if columns and len(columns) == count else tuple(f"x{index}" for index in range(count))


def _joined(parts: Any) -> Points:
    return np.concatenate([np.asarray(part) for part in parts])


def coordinate_frame(points: Points, columns: tuple[Hashable, ...] | None) -> pd.DataFrame:
    """Return a row a point, with a column for each coordinate or else one for the whole point."""
    if points.ndim > 2 and columns is not None and points[0].size == len(columns):
        points = points.reshape(len(points), -1)  # Each matrix came as a row.
    if points.ndim == 2:
        names = list(coordinate_names(columns, points.shape[1]))
        return pd.DataFrame(points, columns=pd.Index(names, tupleize_cols=False), copy=True).infer_objects()
    is_plain = points.ndim == 1 and points.dtype.names is None
    name = columns[0] if columns is not None and len(columns) == 1 else "point"
    return pd.DataFrame({name: points if is_plain else np.fromiter(points, dtype=object, count=len(points))})


def _unused(name: str, frame: pd.DataFrame) -> str:
    while name in frame.columns:
        name += "_"
    return name
