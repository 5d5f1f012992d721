"""Check the measures that serve as points, once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import metricwb as mwb


class Distribution(mwb.Measure):
    """A checked measure: read-only arrays of its own, with positive weights that sum to 1."""

    @classmethod
    def of(cls, points: NDArray[Any], weights: NDArray[np.float64]) -> "Distribution":
        """Copy the points that have weight."""
        arrays = points[weights > 0], weights[weights > 0] / weights.sum()
        for array in arrays:
            array.flags.writeable = False
        return cls(*arrays)


def object_array(items: Sequence[Any]) -> NDArray[Any]:
    """Return a flat array that holds each item as it is."""
    return np.fromiter(items, dtype=object, count=len(items))


def checked(points: Any, metric: Any) -> NDArray[Any]:
    """Return an array of distributions. Those that are checked already stay the same objects."""
    found: list[Distribution] = []
    for row, given in enumerate(points):
        try:
            found.append(given if isinstance(given, Distribution) else _distribution(given, metric))
        except (ValueError, TypeError) as error:
            raise ValueError(f"row {row} is no measure; within it, {error}") from None
        first, last = found[0].points, found[-1].points
        if first.shape[1:] != last.shape[1:] and getattr(metric, "point_kind", None) != "series":
            raise ValueError(
                f"row {row} is a measure on points of shape {last.shape[1:]}, but row 0 on points of shape "
                f"{first.shape[1:]}; give all the same dimension"
            )
    return object_array(found)


def _distribution(given: Any, metric: Any) -> Distribution:
    measure = given if isinstance(given, mwb.Measure) else mwb.Measure(_without_padding(given))
    try:
        points = np.asarray(measure.points)
    except ValueError:  # The inner points differ in length, as series may.
        points = object_array(measure.points)
    if points.ndim == 0 or len(points) == 0:
        raise ValueError(f"{measure.points!r} is no list of points, or an empty one")
    if hasattr(metric, "check_points"):
        points = metric.check_points(points)
    weights = np.ones(len(points)) if measure.weights is None else np.asarray(measure.weights, np.float64)
    if weights.shape != (len(points),):
        raise ValueError(f"there are {len(points)} points but weights of shape {weights.shape}")
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
        raise ValueError("the weights must be finite, not negative, and not all 0")
    return Distribution.of(points, weights / weights.max())


def _without_padding(given: Any) -> Any:
    """Drop the rows of NaN that fill a short measure in a stack."""
    if not isinstance(given, np.ndarray) or given.dtype.kind != "f" or given.ndim == 0:
        return given
    return given[~np.isnan(given).reshape(len(given), -1).all(axis=1)]
