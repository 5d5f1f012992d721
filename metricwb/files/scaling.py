"""Standardise columns to mean 0 and variance 1, and undo that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metricwb.base.arrays import Floats, Points

#: Tuned. A column with this share of the variance gets a hint.
_DOMINANT_SHARE = 0.95
_ROWS = 1 << 16  # Tuned: the rows that are summed at a time.


@dataclass(frozen=True)
class Scaling:
    """The mean and standard deviation of each column over all rows."""

    mean: Floats
    deviation: Floats

    @classmethod
    def of(cls, point_sets: Sequence[Points]) -> "Scaling":
        """Measure the columns of several arrays together."""
        count = sum(map(len, point_sets))
        blocks = [points[at : at + _ROWS] for points in point_sets for at in range(0, len(points), _ROWS)]
        origin = blocks[0][0].astype(np.float64)  # From here, a constant column has a deviation of exactly 0.
        mean = origin + np.sum([(block - origin).sum(axis=0) for block in blocks], axis=0) / count
        squares = np.sum([np.square(block - mean).sum(axis=0) for block in blocks], axis=0)
        return cls(mean, np.sqrt(squares / count))

    @classmethod
    def pooled(cls, parts: Sequence[tuple[int, "Scaling"]]) -> "Scaling":
        """Join the scalings of several parts, each with its number of rows."""
        counts = [count for count, _ in parts]
        origin = parts[0][1].mean
        mean = origin + np.average([part.mean - origin for _, part in parts], axis=0, weights=counts)
        spreads = [part.deviation**2 + (part.mean - mean) ** 2 for _, part in parts]
        return cls(mean, np.sqrt(np.average(spreads, axis=0, weights=counts)))

    @property
    def scale(self) -> Floats:
        """The divisor of each column. A constant column is left at its scale."""
        return np.where(self.deviation > 0, self.deviation, 1.0)

    def apply(self, points: Points) -> Floats:
        """Return standardised points."""
        scaled: Floats = (points - self.mean) / self.scale
        return scaled

    def undo(self, points: Points) -> Floats:
        """Return points in the original units."""
        original: Floats = points * self.scale + self.mean
        return original

    def hint(self, columns: Sequence[str]) -> str | None:
        """Return a warning if one column has nearly all of the variance."""
        variances = self.deviation**2
        if np.count_nonzero(variances) < 2 or variances.max() < _DOMINANT_SHARE * variances.sum():
            return None
        return (
            f"column {columns[int(variances.argmax())]!r} has {variances.max() / variances.sum():.1%} of the "
            "variance, so the others hardly count; pass --standardize to put them on one scale"
        )
