"""A plain function of two points as a metric."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from metricwb.base.arrays import Floats, Ints, Points, as_objects, as_points
from metricwb.base.interrupts import interruptible
from metricwb.base.wording import abridged
from metricwb.errors import InputError, PluginError
from metricwb.geometry.axioms import ROUNDING

_ABILITIES = (
    "is_metric",
    "symmetric",
    "centre",
    "center",
    "powers",
    "log",
    "exp",
    "nonpositive_curvature",
    "to_coordinates",
    "from_coordinates",
    "sample_points",
)
_PAIRS_A_CALL = 1 << 14  # Tuned: Ctrl-C takes effect between calls of a compiled loop.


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

    def _as_points(self, given: Any) -> Points:
        """Keep the numbers of a list as objects, if an array would round one, or merge 1, 1.0 and True."""
        points = as_points(given)
        is_flat_list = isinstance(given, list | tuple) and points.ndim == 1 and points.dtype.kind in "iuf"
        if not is_flat_list or is_jitted(self.function) or len(set(map(type, given))) == 1:
            return points
        own = [np.asarray(number).item() for number in given]
        is_merged = len({(type(number), number) for number in own}) > len(set(own))
        return as_objects(own) if is_merged or own != points.tolist() else points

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
        distances = np.empty((len(x), len(y)))
        self.fill(np.asarray(x), np.asarray(y), distances)
        return distances

    def fill(self, x: Points, y: Points, out: Floats) -> None:
        """Write each distance into a contiguous array as soon as it is known. An error names its pair."""
        are_numbers = x.dtype.kind in "biuf" and y.dtype.kind in "biuf"
        if is_jitted(self.function) and are_numbers and x.shape[1:] == y.shape[1:]:
            x, y = _compiled_form(x), _compiled_form(y)
            if (loop := _compiled_loop(self.function, x.dtype, y.dtype, x.ndim)) is not None:
                self._fill_compiled(loop, x, y, out)
                return
        function = self.function
        targets = _items(y)
        for source, line in zip(_items(x), out, strict=True):
            for column, target in enumerate(targets):
                try:
                    value = function(source, target)
                    line[column] = value if isinstance(value, (float, int)) else self._number(value)
                except BaseException as error:
                    self._name_pair(error, source, target)
                    raise

    def _fill_compiled(self, loop: Any, x: Points, y: Points, out: Floats) -> None:
        height = max(1, _PAIRS_A_CALL // max(1, len(y)))
        pair = np.zeros(2, np.int64)  # The loop writes here which pair it is at.
        for top in range(0, len(x), height):
            try:
                loop(x[top : top + height], y, out[top : top + height], pair)
            except Exception as error:
                self._name_pair(error, x[top + pair[0]], y[pair[1]])
                raise

    def _name_pair(self, error: BaseException, source: Any, target: Any) -> None:
        """Add a note. The error keeps its type, by which the caller may catch it."""
        error.add_note(f"metric {self.name!r} was measuring from {abridged(source)} to {abridged(target)}")

    def _number(self, value: Any) -> float:
        try:
            return float(np.asarray(value, dtype=np.float64).item())
        except (TypeError, ValueError):
            message = (
                f"metric {self.name!r} returned {abridged(value)}; "
                "a function of two points must return one number"
            )
            if isinstance(value, tuple | list):
                message += ", so keep only the distance, as in lambda a, b: function(a, b)[0]"
            raise PluginError(message) from None

    def _takes_gaps(self, point: Points) -> bool:
        """Say whether the function copes with a point's missing values, as with the padding of a series."""
        with suppress(Exception), np.errstate(all="ignore"):
            return bool(abs(self.pairwise(point, point).item()) <= ROUNDING)
        return False


@lru_cache(maxsize=64)
def _compiled_loop(function: Any, x: np.dtype[Any], y: np.dtype[Any], ndim: int) -> Any:
    """Return a loop over all pairs with the function built in, or None if Numba cannot compile that."""

    def loop(x: Points, y: Points, distances: Floats, pair: Ints) -> None:
        for i in range(len(x)):
            pair[0] = i
            for j in range(len(y)):
                pair[1] = j
                distances[i, j] = function(x[i], y[j])

    with suppress(Exception):  # Python's loop then calls the function, and reports any fault of its own.
        arrays = (x, ndim), (y, ndim), (np.float64, 2), (np.int64, 1)
        signature = tuple(numba.typeof(np.empty((1,) * rank, kind)) for kind, rank in arrays)
        return interruptible(lambda: numba.njit(signature, nogil=True)(loop))
    return None


def _compiled_form(points: Points) -> Points:
    """Return a writable copy, which suits any signature.

    Single numbers are widened to 64 bits, as Python's are, so that a difference of bytes does not wrap round.
    Booleans and ``uint64`` keep their types.
    """
    widest = np.float64 if points.dtype.kind == "f" else np.int64
    is_widened = points.ndim == 1 and points.dtype.kind != "b" and np.can_cast(points.dtype, widest)
    return np.array(points, dtype=widest if is_widened else None, order="C")


def _items(points: Points) -> list[Any]:
    # Python's own numbers are faster than NumPy's, and their differences do not wrap round.
    return points.tolist() if points.ndim == 1 and points.dtype.kind not in "mMV" else list(points)


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float | np.floating) and not math.isfinite(value))
