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
    """The mean, over the columns in which a point has a value, of how much an atom differs from it there.

    Numbers, dates, durations and the ranks of an ordered categorical differ by their gap over the column's
    range. A period counts as its start, and a time of day as a duration. Anything else differs by 0 or 1. The
    ranges are those of all measures together, and a result keeps them for new rows. Atoms are input rows.

    Where the atom has no value, it differs as much as any value in the column's range could, and by at least
    1. So no atom gains by a missing value. With missing values the distance has a direction and can break the
    triangle inequality, so no theorem is claimed then.

    Args:
        categorical: Columns that are categories though they hold numbers, or a mask of them. Here and below,
            a column is given by its name or else by its position.
        weights: How much some columns count in the mean, by column. The others count 1.
        ranges: What to divide the gaps in some columns by, in place of their ranges. Times are in days.

    References:
        Gower (1971), "A general coefficient of similarity and some of its properties", Biometrics 27.

    Example:
        >>> Gower().pairwise([[20, "red"]], [[30, "red"], [60, "blue"], [None, "blue"]])
        array([[0.125, 1.   , 1.   ]])
    """

    name = "gower"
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
    def symmetric(self) -> bool:
        """Whether no value is missing."""
        return self.is_metric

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
        """Return the distance from each row of ``x``, as a point, to each row of ``y``, as an atom.

        Called on its own, it takes the ranges from these rows.
        """
        if self._columns is None:
            return pairwise_unfitted(self, x, y)
        lows, highs = np.full(len(self._columns), np.inf), np.full(len(self._columns), -np.inf)
        for at, column in enumerate(self._columns):
            if self._is_scale[at] and column.low <= column.high:
                lows[at], highs[at] = column.low / self._spans[at], column.high / self._spans[at]
        caps = np.where(self._is_scale, np.inf, 1.0)
        atoms_first = len(y) <= len(x)  # The inner loop runs over the longer table.
        few, many = (y, x) if atoms_first else (x, y)
        codes = self._codes(np.concatenate([few, many]), self._columns)
        distances = _distances(codes, len(few), atoms_first, caps, lows, highs, self._weights)
        return distances.T if atoms_first else distances

    def _codes(self, cells: Points, columns: Sequence[Column]) -> Floats:
        """Return columns by rows: places on a scale of range 1, or whole numbers for categories, or NaN."""
        codes = np.empty(cells.shape[::-1])
        for at, column in enumerate(columns):
            if self._is_scale[at]:
                codes[at] = column.on_scale(cells[:, at]) / self._spans[at]
            else:
                codes[at] = column.category_codes(cells[:, at])
        return codes


def _by_column(given: Any, argument: str) -> dict[Hashable, float]:
    if given is not None and not hasattr(given, "items"):
        example = dict(enumerate(given)) if isinstance(given, list | tuple) else {0: 2}
        raise TypeError(
            f"{argument} is {given!r}; map columns, by name or position, to numbers, "
            f"as in {argument}={example}"
        )
    values = {} if given is None else dict(given.items())
    for name, value in values.items():
        if not (isinstance(value, Real) and 0 <= float(value) < np.inf):
            raise InputError(f"{argument} gives the column {name!r} {value!r}; give a finite number from 0")
    return values


@kernel
def _distances(
    codes: Floats, few: int, atoms_first: bool, caps: Floats, lows: Floats, highs: Floats, weights: Floats
) -> Floats:
    """Compare the first ``few`` rows, which are the atoms or else the points, with the rest.

    In column c, a point's code x differs from an atom's code a by ``min(|x - a|, caps[c])``, and by
    ``max(1, x - lows[c], highs[c] - x)`` if a is NaN. If x is NaN, the column does not count.
    """
    out = np.empty((few, codes.shape[1] - few))
    total, counted = np.empty(_TILE), np.empty(_TILE)
    for low in range(0, out.shape[1], _TILE):
        count = min(_TILE, out.shape[1] - low)
        for s in range(few):
            for i in range(count):
                total[i] = counted[i] = 0.0
            for c in range(len(codes)):
                own, others, cap, weight = codes[c, s], codes[c, few + low :], caps[c], weights[c]
                least, greatest = lows[c], highs[c]
                for i in range(count):
                    point = others[i] if atoms_first else own
                    gap = abs(others[i] - own)
                    worst = max(1.0, point - least, greatest - point)
                    difference = min(gap, cap) if gap == gap else worst
                    total[i] += weight * difference if point == point else 0.0
                    counted[i] += weight if point == point else 0.0
            row = out[s, low:]
            for i in range(count):
                row[i] = total[i] / counted[i] if counted[i] > 0 else 1.0
    return out
