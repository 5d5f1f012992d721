"""Dynamic time warping for metricwb, and readers of the UCR and UEA archives."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import metricwb as mwb

from .packing import checked, packed

__all__ = ["DTW"]

Floats = NDArray[np.float64]

_NO_BAND = 1 << 40  # Wider than any series is long.


@dataclass(frozen=True, kw_only=True)
class DTW:
    """The root of the summed squares along the best alignment of two series, as in tslearn.

    A series is an array of steps, or of steps by channels. Lengths may differ, and NaN may pad the ends.
    This distance breaks the triangle inequality, so no theorem is claimed for it.

    Args:
        band: How many steps an alignment may stray from the diagonal (Sakoe and Chiba), beyond the difference
            in length. The default sets no limit.
        average: Whether atoms are weighted averages of series. If not, they are input series.
        expensive: Whether the search spares distances and averages. With input series of under about 100
            steps as atoms, it is quicker not to.

    Example:
        >>> DTW().pairwise([[0, 1, 1, 5]], [[0, 1, 2]]).item()
        3.0
    """

    band: int | None = None
    average: bool = True
    expensive: bool = True
    name = "dtw"
    symmetric = True
    is_metric = False
    point_kind = "series"

    def __post_init__(self) -> None:
        band = self.band
        if band is not None and (isinstance(band, bool) or not isinstance(band, Integral) or band < 0):
            raise ValueError(f"band is {band!r}; give a whole number of steps, at least 0, or None")
        for name in ("average", "expensive"):
            if (value := getattr(self, name)) not in (True, False):
                raise ValueError(f"{name} is {value!r}; give True or False")

    @property
    def powers(self) -> tuple[float, ...] | None:
        """The powers at which atoms are averages: all, or none."""
        return None if self.average else ()

    @property
    def _band(self) -> int:
        return _NO_BAND if self.band is None else min(int(self.band), _NO_BAND)

    def check_points(self, points: NDArray[Any]) -> NDArray[Any]:
        """Return the points if they are series."""
        return checked(points)

    def sample_points(self, count: int, rng: np.random.Generator) -> Floats:
        """Return random walks, for ``metricwb verify``."""
        return rng.normal(size=(count, 8)).cumsum(axis=1)

    def pairwise(self, x: Any, y: Any) -> Floats:
        """Return the distance between each series in ``x`` and each in ``y``."""
        from .warping import squared_distances

        if len(x) > len(y):
            return self.pairwise(y, x).T
        distances = np.empty((len(x), len(y)))
        if len(x):
            few, many = packed(x), packed(y)
            if (own := few.values.shape[1]) != (other := many.values.shape[1]):
                raise ValueError(f"cannot compare series of {own} and {other} channels")
            order = np.argsort(many.lengths, kind="stable")
            distances[:, order] = np.sqrt(squared_distances(*few, *many.taken(order), self._band))
        return distances

    def centre(self, points: Any, weights: Floats, power: float, start: Any = None) -> Floats:
        """Return a series with a low ``sum(weights * distance**power)``, in the points' form."""
        from .averaging import Averaging

        series = packed(points)
        order = np.argsort(series.lengths, kind="stable")
        first = series.series(int(np.argmax(weights))) if start is None else packed([start]).values
        shares = np.asarray(weights, dtype=np.float64)[order]
        centre = Averaging(series.taken(order), shares, float(power), self._band).centre(first)
        centre = centre.reshape(len(centre), *np.shape(points[0])[1:])
        if isinstance(points, np.ndarray) and points.ndim > 1 and len(centre) < points.shape[1]:
            return np.concatenate([centre, np.full(points[0, len(centre) :].shape, np.nan)])
        return centre

    def draw(self, ax: Any, points: Any, **style: Any) -> None:
        """Draw each series as a curve. Several channels stand side by side, each stretched to one width."""
        series = packed(points)
        channels = series.values.shape[1]
        style["linewidth"] = style.get("linewidth", 1.0) / min(channels, 4) ** 0.5
        for s, length in enumerate(series.lengths):
            times = np.arange(length) if channels == 1 else np.linspace(-0.45, 0.45, length)
            ax.plot(times[:, None] + np.arange(channels), series.series(s), **style)
        ax.set_xlabel("step" if channels == 1 else "channel")


@mwb.hookimpl
def metricwb_metrics() -> dict[str, Callable[..., DTW]]:
    return {"dtw": DTW}


def _compile() -> None:
    """Call each kernel once."""
    series = np.arange(6.0).reshape(2, 3)
    DTW().pairwise(series, series)
    DTW().centre(series, np.ones(2), 2.0)


@mwb.hookimpl
def metricwb_kernels() -> dict[str, Callable[[], None]]:
    return {"warping": _compile}


def _read_ts(path: Path) -> Any:
    from .reading import read_ts  # It imports pandas, which a list of the readers does not need.

    return read_ts(path)


def _read_ucr(path: Path) -> Any:
    from .reading import read_ucr

    return read_ucr(path)


@mwb.hookimpl
def metricwb_readers() -> dict[str, Callable[..., Any]]:
    endings = ("_train.tsv", "_test.tsv", "_train.txt", "_test.txt")
    return {".ts": _read_ts, **dict.fromkeys(endings, _read_ucr)}
