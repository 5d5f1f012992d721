"""A plain function of two points as a metric."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.errors import InputError, PluginError


@dataclass(frozen=True)
class FunctionMetric:
    """Calls a function once for each pair. It gets rows of a 2-D array, and Python values from a 1-D one."""

    function: Callable[[Any, Any], float]

    @property
    def name(self) -> str:
        return str(getattr(self.function, "__name__", type(self.function).__name__))

    @property
    def is_metric(self) -> bool | None:
        return getattr(self.function, "is_metric", None)

    @property
    def symmetric(self) -> bool | None:
        return getattr(self.function, "symmetric", None)

    def check_points(self, points: Points) -> Points:
        if points.dtype.kind in "fcmM":
            bad = ~np.isfinite(points)
        elif points.dtype.kind == "O":
            bad = np.vectorize(_is_missing, otypes=[bool])(points)
        else:
            return points
        if bad.any():
            row = np.argwhere(bad)[0][0]
            raise InputError(f"row {row} is {points[row]}; points must be finite, so drop or repair the row")
        return points

    def pairwise(self, x: Points, y: Points) -> Floats:
        function, targets = self.function, _items(y)
        distances = np.empty((len(x), len(y)))
        for row, source in enumerate(_items(x)):
            values = [function(source, target) for target in targets]
            try:
                distances[row] = np.array(values, dtype=np.float64).reshape(len(targets))
            except (TypeError, ValueError):
                odd = next((value for value in values if np.size(value) != 1), values[0])
                raise PluginError(
                    f"metric {self.name!r} returned {odd!r}; a function of two points must return one number"
                ) from None
        return distances


def _items(points: Points) -> list[Any]:
    # Python's own numbers are faster than NumPy's, and their differences do not wrap round.
    points = np.asarray(points)
    return points.tolist() if points.ndim == 1 and points.dtype.kind not in "mMV" else list(points)


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float | np.floating) and not math.isfinite(value))
