"""A metric of its own for each group of columns."""

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.wording import listed
from metricwb.errors import InputError
from metricwb.geometry.abilities import can, declared_symmetric, is_expensive, reads_tables
from metricwb.geometry.base import NonexpansiveMap
from metricwb.geometry.cost import Cost
from metricwb.metrics.columns import column_order
from metricwb.metrics.mixed.columns import (
    Column,
    as_cells,
    as_names,
    check_width,
    pairwise_unfitted,
    position,
)


class _Part(NamedTuple):
    """A metric at the product's exponent, with the positions of its columns."""

    cost: Cost
    places: list[int]
    weight: float
    is_numeric: bool

    def points(self, cells: Points) -> Points:
        own = cells[:, self.places if len(self.places) > 1 else self.places[0]]
        return self.cost.check_points(own.astype(np.float64) if self.is_numeric else own)

    def rows(self, cells: Points) -> Points:
        points = self.points(cells)
        return self.cost.geometry.to_rows(points) if can(self.cost.metric, "to_coordinates") else points


class Product:
    """Combines the distances in several groups of columns: ``sum((weight * distance)**p) ** (1 / p)``.

    If ``power`` equals ``p`` and every part has free atoms, so has the product. Otherwise atoms are input
    rows. Of a frame, only the named columns are used.

    Args:
        parts: For each column, or tuple of columns, its metric: a name, an object or a function. A column is
            given by its name or else by its position.
        weights: One positive factor for each part, which brings their units together. The default is 1.
        p: The exponent, at least 1. With 1, distances add up.

    Example:
        >>> product = Product({(0, 1): "euclidean", 2: "gower"}, weights=[1, 10], p=1)
        >>> product.pairwise([[0, 0, "red"]], [[3, 4, "red"], [3, 4, "blue"]])
        array([[ 5., 15.]])
    """

    name = "product"
    _columns: tuple[Column, ...] | None = None
    _parts: Sequence[_Part] = ()

    def __init__(
        self, parts: Mapping[Any, Any], *, weights: Sequence[float] | None = None, p: float = 2
    ) -> None:
        if not isinstance(parts, Mapping) or not parts:
            raise TypeError(f"parts is {parts!r}; map columns to metrics, as in {{('x', 'y'): 'euclidean'}}")
        factors = np.ones(len(parts)) if weights is None else np.asarray(weights, dtype=np.float64)
        if factors.shape != (len(parts),) or not (np.isfinite(factors) & (factors > 0)).all():
            raise InputError(f"weights is {weights!r}; give a positive number for each of {len(parts)} parts")
        if not (isinstance(p, Real) and 1 <= float(p) < np.inf):
            raise InputError(f"p is {p!r}; it must be finite and at least 1")
        self.parts: dict[Any, Any] = dict(parts)
        self.weights: tuple[float, ...] = tuple(factors.tolist())
        self.p: float = float(p)

    def __repr__(self) -> str:
        return f"Product({self.parts!r}, weights={self.weights!r}, p={self.p:g})"

    @property
    def _inner_metrics(self) -> list[Any]:
        return [part.cost.metric for part in self._parts]

    @property
    def _wanted_columns(self) -> list[Hashable]:
        return list(dict.fromkeys(name for key in self.parts for name in as_names(key)))

    def _for_columns(self, columns: Sequence[Column]) -> Self:
        from metricwb.registry import resolve_metric

        parts = []
        for (key, given), weight in zip(self.parts.items(), self.weights, strict=True):
            metric: Any
            metric, name = resolve_metric(given)
            places = [position(columns, each, "Product") for each in as_names(key)]
            if order := column_order(metric, [columns[at].name for at in places]):
                places = [places[at] for at in order]
            own = [columns[at] for at in places]
            metric = metric._for_columns(own) if reads_tables(metric) else metric
            if not (cost := Cost(metric, self.p, name)).compares_points or cost.unreachable is not None:
                raise InputError(f"metric {name!r} lacks a distance between some points, so it is no part")
            is_numeric = all(column.kind == "number" for column in own) and not cost.has_sites
            parts.append(_Part(cost, places, weight, is_numeric))
        used = {at for part in parts for at in part.places}
        if unused := [repr(column.name) for at, column in enumerate(columns) if at not in used]:
            raise InputError(f"no part of the Product has the columns {listed(unused, 12)}; leave them out")
        fitted = copy(self)
        fitted._columns, fitted._parts = tuple(columns), parts
        return fitted

    @property
    def symmetric(self) -> bool | None:
        """Whether every part is symmetric, or None if one does not say."""
        return _all(
            [
                part.cost.geometry.implies_axioms or declared_symmetric(part.cost.metric)
                for part in self._parts
            ]
        )

    @property
    def is_metric(self) -> bool | None:
        """Whether every part keeps the triangle inequality, or None if one does not say."""
        return _all([part.cost.declared_metric for part in self._parts])

    @property
    def expensive(self) -> bool:
        """Whether any part is."""
        from metricwb.registry import resolve_metric

        metrics = (resolve_metric(given)[0] for given in self.parts.values())
        return any(is_expensive(metric) for metric in metrics)

    @property
    def powers(self) -> tuple[float, ...]:
        """The power that makes the cost a sum over the parts, if each has a centre and its own columns."""
        is_apart = sum(len(part.places) for part in self._parts) == len(self._columns or ())
        return (self.p,) if is_apart and all(part.cost.has_centre for part in self._parts) else ()

    @property
    def to_coordinates(self) -> NonexpansiveMap | None:
        """The parts' coordinates side by side, if all have some and ``p`` is at most 2."""
        offer = (
            can(part.cost.metric, "to_coordinates") or (part.cost.geometry.norm or np.inf) <= 2
            for part in self._parts
        )
        return self._rows if self._parts and self.p <= 2 and all(offer) else None

    def _rows(self, points: Points) -> Floats:
        return np.hstack([part.weight * part.rows(points) for part in self._parts])

    def check_points(self, points: Points) -> Points:
        """Return rows of cells, if each part takes its own."""
        cells = as_cells(points)
        if self._columns is not None:
            check_width(cells, self._columns)
            for part in self._parts:
                try:
                    part.points(cells)
                except (TypeError, ValueError) as error:
                    names = listed(repr(self._columns[at].name) for at in part.places)
                    raise InputError(f"{error} (in the part for {names})") from None
        return cells

    def pairwise(self, x: Points, y: Points) -> Floats:
        """Return the distance from each row of ``x`` to each of ``y``."""
        if self._columns is None:
            return pairwise_unfitted(self, x, y)
        total = np.zeros((len(x), len(y)))
        for part in self._parts:
            total += (part.weight * part.cost.distances(part.points(x), part.points(y))) ** self.p
        return np.asarray(total ** (1 / self.p))

    def centre(self, points: Points, weights: Floats, power: float, start: Points | None = None) -> Points:
        """Return the row that holds the centre of each part."""
        row = points[0].copy()
        for part in self._parts:
            own, first = part.points(points), None if start is None else part.points(start[None])
            centre = part.cost.geometry.centre(own, weights, first)
            if part.is_numeric or len(part.places) > 1:
                row[part.places] = centre.ravel()
            else:  # The cell may hold a whole series.
                row[part.places[0]] = centre[0]
        return np.asarray(row)


def _all(claims: Sequence[bool | None]) -> bool | None:
    return False if False in claims else None if None in claims or not claims else True
