"""Series in any of their forms become one array of steps."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_LARGEST = 1e150  # A limit of correctness: sums of squares of smaller values fit a float64.


class Packed(NamedTuple):
    """Series ``s`` is ``values[starts[s] : starts[s] + lengths[s]]``, with a column for each channel."""

    values: NDArray[np.float64]
    starts: NDArray[np.int64]
    lengths: NDArray[np.int64]

    def series(self, s: int) -> NDArray[np.float64]:
        """Return one series, without its padding."""
        return self.values[self.starts[s] : self.starts[s] + self.lengths[s]]

    def taken(self, chosen: NDArray[np.intp]) -> "Packed":
        """Return these series, in this order."""
        return Packed(self.values, self.starts[chosen], self.lengths[chosen])


def packed(points: Any) -> Packed:
    """Pack valid series: the rows of an array, or one array each."""
    if isinstance(points, np.ndarray) and points.dtype.kind != "O":
        lengths = np.full(len(points), points.shape[1])
        values = np.array(points, dtype=np.float64, order="C").reshape(lengths.sum(), -1)
    else:
        lengths = np.fromiter(map(len, points), np.int64, len(points))
        values = np.concatenate(
            [np.asarray(each, dtype=np.float64).reshape(len(each), -1) for each in points]
        )
    starts = np.cumsum(lengths) - lengths
    if (is_padding := np.isnan(values[:, 0])).any():
        lengths = lengths - np.add.reduceat(is_padding, starts, dtype=np.int64)
        values, starts = values[~is_padding], np.cumsum(lengths) - lengths
    return Packed(values, starts, lengths)


def checked(points: NDArray[Any]) -> NDArray[Any]:
    """Return the series as floats, in the form in which they came, or raise an error that names a row."""
    if points.dtype.kind in "biuf":
        if points.ndim not in (2, 3):
            raise ValueError(
                f"the points have shape {points.shape}; give series by steps, or series by steps by "
                "channels, and write [series] for a measure of a single series"
            )
        points = points if points.dtype.kind == "f" else points.astype(np.float64)
        is_plain = (np.abs(points) <= np.float64(_LARGEST)).all(axis=tuple(range(1, points.ndim)))
        for row in np.flatnonzero(~is_plain | (points.size == 0)).tolist():
            _checked_series(points[row], row)
        return points
    series = [_checked_series(each, row) for row, each in enumerate(points)]
    channels = [each.size // len(each) for each in series]
    for row, count in enumerate(channels):
        if count != channels[0]:
            raise ValueError(
                f"row {row} has {count} channels but row 0 has {channels[0]}; give each series as steps by "
                "channels, with the same channels"
            )
    return np.array(series) if points.ndim > 1 else np.fromiter(series, object, len(series))


def _checked_series(given: Any, row: int) -> NDArray[np.float64]:
    try:
        if np.iscomplexobj(given):
            raise TypeError("it is complex")
        series = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"row {row} is not a series of numbers ({error}); drop or repair it") from None
    if series.ndim not in (1, 2) or not series.size:
        raise ValueError(f"row {row} has shape {series.shape}; a series is steps, or steps by channels")
    steps = series.reshape(len(series), -1)
    filled = np.flatnonzero(~np.isnan(steps).all(axis=1))
    if not len(filled):
        raise ValueError(f"row {row} holds only NaN; drop it")
    if len(bad := np.argwhere(~(np.abs(steps[filled[0] : filled[-1] + 1]) <= _LARGEST))):
        step, channel = bad[0] + (filled[0], 0)
        raise ValueError(
            f"row {row} has the value {steps[step, channel]} at step {step}; values must be finite and below "
            f"{_LARGEST:g}, and NaN may only pad the ends of a series, so fill the gap or drop the row"
        )
    return series
