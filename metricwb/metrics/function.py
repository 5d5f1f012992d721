"""A plain function of two points as a metric."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from metricwb.base.arrays import Floats, Points
from metricwb.base.interrupts import interruptible
from metricwb.base.wording import abridged
from metricwb.errors import InputError, PluginError
from metricwb.metrics.axioms import ROUNDING

_ABILITIES = (
    *("is_metric", "symmetric", "centre", "center", "powers", "log", "exp", "nonpositive_curvature"),
    *("to_coordinates", "from_coordinates", "sample_points"),
)
_PAIRS_A_CALL = 1 << 14  # Tuned: Ctrl-C is heard between calls of a compiled loop.


class FunctionMetric:
    """Calls a function once for each pair. It gets rows of a 2-D array, and Python values from a 1-D one.

    The function's attributes that declare abilities, such as ``centre``, become those of the metric.
    A function that Numba has compiled is called from a compiled loop. Any other counts as ``expensive``.
    """

    expensive = True  # Also for those in pickles that lack the attribute.

    def __init__(self, function: Callable[[Any, Any], float]) -> None:
        self.function = function
        self.expensive = bool(getattr(function, "expensive", not is_jitted(function)))
        vars(self).update({name: getattr(function, name) for name in _ABILITIES if hasattr(function, name)})

    @property
    def name(self) -> str:
        return str(getattr(self.function, "__name__", type(self.function).__name__))

    def check_points(self, points: Points) -> Points:
        if points.dtype.kind in "fcmM":
            bad = ~np.isfinite(points)
        elif points.dtype.kind == "O":
            bad = np.vectorize(_is_missing, otypes=[bool])(points)
        else:
            return points
        for row in np.flatnonzero(bad.reshape(len(points), -1).any(axis=1)):
            if points.ndim == 1 or not self._takes_gaps(points[row : row + 1]):
                raise InputError(
                    f"row {row} is {abridged(points[row])}; points must be finite, unless the function "
                    "gives such a row the distance 0 from itself, so drop or repair the row"
                )
        return points

    def pairwise(self, x: Points, y: Points) -> Floats:
        x, y = np.asarray(x), np.asarray(y)
        distances = np.empty((len(x), len(y)))
        if not self._fill_compiled(x, y, distances):
            targets = _items(y)
            for row, source in enumerate(_items(x)):
                distances[row] = self._numbers([self.function(source, target) for target in targets])
        return distances

    def _fill_compiled(self, x: Points, y: Points, distances: Floats) -> bool:
        are_numbers = x.dtype.kind in "biuf" and y.dtype.kind in "biuf"
        if not (is_jitted(self.function) and are_numbers and x.shape[1:] == y.shape[1:]):
            return False
        x, y = _compiled_form(x), _compiled_form(y)
        if (loop := _compiled_loop(self.function, x.dtype, y.dtype, x.ndim)) is None:
            return False
        height = max(1, _PAIRS_A_CALL // max(1, len(y)))
        for top in range(0, len(x), height):
            loop(x[top : top + height], y, distances[top : top + height])
        return True

    def _numbers(self, values: list[Any]) -> Floats:
        try:
            return np.array(values, dtype=np.float64).reshape(len(values))
        except (TypeError, ValueError):
            odd = next(
                (value for value in values if not isinstance(value, float | int | np.number)), values[0]
            )
            is_tuple = isinstance(odd, tuple | list)
            raise PluginError(
                f"metric {self.name!r} returned {abridged(odd)}; "
                "a function of two points must return one number"
                + ", so keep only the distance, as in lambda a, b: function(a, b)[0]"
                * is_tuple
            ) from None

    def _takes_gaps(self, point: Points) -> bool:
        """Say whether the function copes with a point's missing values, as with the padding of a series."""
        with suppress(Exception), np.errstate(all="ignore"):
            return bool(abs(self.pairwise(point, point).item()) <= ROUNDING)
        return False


@lru_cache(maxsize=64)
def _compiled_loop(function: Any, x: np.dtype[Any], y: np.dtype[Any], ndim: int) -> Any:
    """Return a loop over all pairs with the function built in, or None if Numba cannot compile that."""

    def loop(x: Points, y: Points, distances: Floats) -> None:
        for i in range(len(x)):
            for j in range(len(y)):
                distances[i, j] = function(x[i], y[j])

    with suppress(Exception):  # Python's loop then calls the function, and reports any fault of its own.
        signature = tuple(
            numba.typeof(np.empty((1,) * rank, kind)) for kind, rank in ((x, ndim), (y, ndim), (float, 2))
        )
        return interruptible(lambda: numba.njit(signature, nogil=True)(loop))
    return None


def _compiled_form(points: Points) -> Points:
    """Return a writable copy, which suits any signature. Single numbers are widened, as by ``_items``."""
    widest = {"f": np.float64, "b": np.bool_}.get(points.dtype.kind, np.int64)
    return np.array(points, dtype=widest if points.ndim == 1 else None, order="C")


def _items(points: Points) -> list[Any]:
    # Python's own numbers are faster than NumPy's, and their differences do not wrap round.
    return points.tolist() if points.ndim == 1 and points.dtype.kind not in "mMV" else list(points)


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float | np.floating) and not math.isfinite(value))
