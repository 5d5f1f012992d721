"""Gower's distance between rows of numbers and categories."""

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from numbers import Real
from typing import Any, Self

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.compiled import kernel
from metricwb.errors import InputError
from metricwb.metrics.mixed.columns import (
    SCALES,
    Column,
    as_cells,
    as_names,
    check_width,
    pairwise_unfitted,
    position,
    positions_of,
)

_TILE = 256  # Tuned: the rows that are compared at a time.


class Gower:
    """The mean, over the columns in which two rows both have a value, of how much they differ there.

    Numbers, dates, durations and the ranks of an ordered categorical differ by their gap over the column's
    range. Anything else differs by 0 or 1. The ranges are those of all measures together, and a result keeps
    them for new rows. Rows that share no column lie 1 apart. Atoms are input rows.

    With missing values the triangle inequality can fail, so no theorem is claimed then.

    Args:
        categorical: Columns that are categories though they hold numbers. Here and below, a column is given
            by its name or else by its position.
        weights: How much some columns count in the mean, by column. The others count 1.
        ranges: What to divide the gaps in some columns by, in place of their ranges. Times are in days.

    References:
        Gower (1971), "A general coefficient of similarity and some of its properties", Biometrics 27.

    Example:
        >>> Gower().pairwise([[20, "red"]], [[30, "red"], [60, "blue"], [None, "blue"]])
        array([[0.125, 1.   , 1.   ]])
    """

    name = "gower"
    symmetric = True
    _columns: tuple[Column, ...] | None = None
    _is_scale: Points
    _weights: Floats
    _spans: Floats

    def __init__(
        self,
        *,
        categorical: Hashable | Sequence[Hashable] = (),
        weights: Mapping[Any, float] | None = None,
        ranges: Mapping[Any, float] | None = None,
    ) -> None:
        self.categorical = as_names(categorical)
        self.weights, self.ranges = _by_column(weights, "weights"), _by_column(ranges, "ranges")

    def __repr__(self) -> str:
        options = {name: getattr(self, name) for name in ("categorical", "weights", "ranges")}
        return f"Gower({', '.join(f'{name}={value!r}' for name, value in options.items() if value)})"

    @property
    def is_metric(self) -> bool:
        """Whether no value is missing."""
        return not any(column.has_gaps for column in self._columns or ())

    def _for_columns(self, columns: Sequence[Column]) -> Self:
        fitted = copy(self)
        fitted._columns = tuple(columns)
        is_scale = np.array([column.kind in SCALES for column in columns])
        is_scale[stated := positions_of(columns, self.categorical, "categorical")] = False
        for at, column in enumerate(columns):
            if column.kind == "mixed" and at not in stated:
                raise InputError(
                    f"column {column.name!r} holds values of several types, such as numbers and text; write "
                    "a missing value as NaN or None, or list the column in Gower(categorical=...)"
                )
        spans = np.array([column.high - column.low for column in columns])
        weights = np.ones(len(columns))
        for values, argument in ((spans, "ranges"), (weights, "weights")):
            for name, value in getattr(self, argument).items():
                values[position(columns, name, argument)] = value
        if not weights.any():
            raise InputError("weights gives every column 0; at least one must count")
        fitted._is_scale, fitted._weights = is_scale, weights
        fitted._spans = np.where(spans > 0, spans, np.inf)  # A constant column tells no rows apart.
        return fitted

    def check_points(self, points: Points) -> Points:
        """Return rows of cells, with NaN where a value is missing."""
        import pandas as pd

        cells = as_cells(points)
        if self._columns is None:
            return cells
        check_width(cells, self._columns)
        is_filled = ~pd.isna(cells)
        for at in np.flatnonzero(self._is_scale):
            column = self._columns[at]
            if (bad := is_filled[:, at] & ~np.isfinite(column.on_scale(cells[:, at]))).any():
                wanted = f"one of {column.levels}" if column.kind == "rank" else f"a finite {column.kind}"
                raise InputError(
                    f"row {bad.argmax()} has {cells[bad.argmax(), at]!r} in column {column.name!r}, which is "
                    f"not {wanted}; repair it, or write a missing value as NaN"
                )
        if (is_blank := ~is_filled[:, self._weights > 0].any(axis=1)).any():
            raise InputError(f"row {is_blank.argmax()} has no value in any column that counts; drop it")
        return cells

    def sample_points(self, count: int, rng: np.random.Generator) -> Points:
        """Return random rows of two numbers and a category, for ``metricwb verify``."""
        return np.column_stack([rng.normal(size=(count, 2)).astype(object), rng.choice(list("abc"), count)])

    def pairwise(self, x: Points, y: Points) -> Floats:
        """Return the distance between each row of ``x`` and each of ``y``.

        Called on its own, it takes the ranges from these rows.
        """
        if self._columns is None:
            return pairwise_unfitted(self, x, y)
        if len(x) > len(y):
            return self.pairwise(y, x).T
        codes = self._codes(np.concatenate([x, y]), self._columns)
        return _distances(codes, len(x), np.where(self._is_scale, np.inf, 1.0), self._weights)

    def _codes(self, cells: Points, columns: Sequence[Column]) -> Floats:
        """Return columns by rows: places on a scale of range 1, or whole numbers for categories, or NaN."""
        import pandas as pd

        codes = np.empty(cells.shape[::-1])
        for at in np.flatnonzero(self._is_scale).tolist():
            codes[at] = columns[at].on_scale(cells[:, at]) / self._spans[at]
        categories = cells.T[~self._is_scale]
        found, values = pd.factorize(categories.ravel())
        if values.dtype.kind == "O" and pd.api.types.infer_dtype(values) != "string":
            # A file gives as text the categories that a frame held as numbers or as booleans.
            spellings = np.array([str(value).removesuffix(".0") for value in values], dtype=object)
            found = np.append(pd.factorize(spellings)[0], -1)[found]
        codes[~self._is_scale] = np.where(found < 0, np.nan, found).reshape(categories.shape)
        return codes


def _by_column(given: Any, argument: str) -> dict[Hashable, float]:
    if given is not None and not hasattr(given, "items"):
        raise TypeError(
            f"{argument} is {given!r}; give a mapping from columns to numbers, as in {{'age': 2}}"
        )
    values = {} if given is None else dict(given.items())
    for name, value in values.items():
        if not (isinstance(value, Real) and 0 <= float(value) < np.inf):
            raise InputError(f"{argument} gives the column {name!r} {value!r}; give a finite number from 0")
    return values


@kernel
def _distances(codes: Floats, few: int, caps: Floats, weights: Floats) -> Floats:
    """Compare the first ``few`` rows with the rest. No gap in a column counts for more than its cap."""
    out = np.empty((few, codes.shape[1] - few))
    total, counted = np.empty(_TILE), np.empty(_TILE)
    for low in range(0, out.shape[1], _TILE):
        count = min(_TILE, out.shape[1] - low)
        for s in range(few):
            for i in range(count):
                total[i] = counted[i] = 0.0
            for c in range(len(codes)):
                own, others, cap, weight = codes[c, s], codes[c, few + low :], caps[c], weights[c]
                for i in range(count):
                    gap = abs(others[i] - own)
                    total[i] += weight * (gap if gap < cap else cap) if gap == gap else 0.0
                    counted[i] += weight if gap == gap else 0.0
            row = out[s, low:]
            for i in range(count):
                row[i] = total[i] / counted[i] if counted[i] > 0 else 1.0
    return out
