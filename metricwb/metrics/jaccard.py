"""The Jaccard or Tanimoto distance, by counting bits."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Points
from metricwb.base.compiled import kernel
from metricwb.errors import InputError
from metricwb.geometry.norms import check_coordinates

_TILE = 256  # Tuned: the rows that are transposed at a time.


@dataclass(frozen=True)
class Jaccard:
    """For rows of 0 and 1: the fraction of the columns set in either row that are not set in both."""

    name: ClassVar[str] = "jaccard"
    symmetric: ClassVar[bool] = True
    is_metric: ClassVar[bool] = True

    def check_points(self, points: Points) -> Points:
        """Return rows with one byte for each column."""
        if points.dtype.kind not in "biu" or points.ndim != 2 or not points.size:
            points = check_coordinates(points)
        bad = ((points != 0) & (points != 1)).any(axis=1)
        if bad.any():
            row = int(bad.argmax())
            raise InputError(f"row {row} is {points[row]}, but 'jaccard' takes rows of 0 and 1")
        return np.ascontiguousarray(points, dtype=np.uint8)

    def sample_points(self, count: int, rng: np.random.Generator) -> Points:
        """Return random sets, for ``metricwb verify``."""
        return rng.integers(2, size=(count, 6))

    def pairwise(self, x: Points, y: Points) -> Floats:
        """Return the distance between each row of ``x`` and each of ``y``."""
        x, y = np.asarray(x), np.asarray(y)
        if x.ndim != 2 or x.shape[1:] != y.shape[1:]:
            raise ValueError(f"cannot compare sets of shapes {x.shape} and {y.shape}")
        return _distances(_words(x), _words(y)) if len(x) <= len(y) else _distances(_words(y), _words(x)).T


def _words(rows: Points) -> NDArray[np.uint64]:
    """Pack each row into 64-bit words, one bit for each column."""
    octets = np.packbits(rows if rows.dtype.kind in "bu" else rows != 0, axis=1)
    packed = np.zeros((len(rows), (octets.shape[1] + 7) // 8 * 8), np.uint8)
    packed[:, : octets.shape[1]] = octets
    return packed.view(np.uint64)


def _type_popcount(context: Any, word: Any) -> Any:
    return word(word), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


_popcount: Any = intrinsic(_type_popcount)


@kernel
def _distances(few: NDArray[np.uint64], many: NDArray[np.uint64]) -> Floats:
    # In a transposed tile, the inner loop runs along rows in vectors.
    out = np.empty((len(few), len(many)))
    width = few.shape[1]
    tile = np.zeros((width, _TILE), np.uint64)
    sizes, shared = np.zeros(_TILE, np.uint64), np.zeros(_TILE, np.uint64)
    for low in range(0, len(many), _TILE):
        count = min(_TILE, len(many) - low)
        for i in range(count):
            sizes[i] = 0
            for w in range(width):
                tile[w, i] = many[low + i, w]
                sizes[i] += _popcount(tile[w, i])
        for s in range(len(few)):
            size = np.uint64(0)
            for i in range(count):
                shared[i] = 0
            for w in range(width):
                word = few[s, w]
                size += _popcount(word)
                for i in range(count):
                    shared[i] += _popcount(word & tile[w, i])
            row = out[s, low : low + count]
            for i in range(count):
                union = np.int32(size + sizes[i] - shared[i])
                row[i] = (union - np.int32(shared[i])) / union if union else 0.0
    return out
