"""Array aliases and helpers that every part of the package shares."""

from collections.abc import Hashable, Iterator, Mapping, Sequence, ValuesView
from numbers import Number
from operator import is_
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
#: Unsigned indices spare compiled code a test for negative ones.
Indices: TypeAlias = NDArray[np.uint32]
#: Any array whose first axis runs over points: coordinates, indices, strings or objects.
Points: TypeAlias = NDArray[Any]


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Return a read-only view, leaving the array itself as it is."""
    view = array.view(np.ndarray)
    view.flags.writeable = False
    return view


def as_points(points: Any) -> Points:
    """Turn a sequence into an array of points. Items that an array would alter become one object each."""
    if isinstance(points, Iterator | ValuesView):
        points = list(points)
    is_list = isinstance(points, list | tuple)
    if is_list and not all(map(_suits_arrays, set(map(type, points)))):
        return as_objects(points)
    try:
        array = np.asarray(points)
    except ValueError:  # The items differ in length.
        return as_objects(points)
    if is_list and array.dtype.kind in "SU":  # NumPy spells out numbers that stand beside text.
        text = str if array.dtype.kind == "U" else bytes
        if not all(isinstance(cell, text) for cell in np.array(points, dtype=object).flat):
            return as_objects(points)
    if is_list and array.dtype == np.float64 and array.max(initial=0) >= 2**63:  # NumPy rounds such integers.
        cells = np.array(points, dtype=object)
        if all(isinstance(cell, int | np.integer) and cell >= 0 for cell in cells.flat):
            return cells.astype(np.uint64)
    return array


def unsigned_like(points: Points, model: Points) -> Points:
    """Return integers as ``uint64`` if the model is and they fit. NumPy would join the two as floats."""
    fits = model.dtype == np.uint64 and points.dtype.kind == "i" and points.min(initial=0) >= 0
    return frozen(points.astype(np.uint64)) if fits else points


def as_objects(points: Any) -> Points:
    """Return a flat array that holds each item as it is."""
    return np.fromiter(points, dtype=object, count=len(points))


def joined(parts: Sequence[Points]) -> Points:
    """Concatenate arrays of points. Where the points differ in shape, each becomes one object."""
    parts = [part for part in parts if len(part)] or parts[:1]
    is_uniform = len({part.shape[1:] for part in parts}) == 1
    return np.concatenate(parts if is_uniform else [as_objects(part) for part in parts])


def has_gaps(points: Points) -> bool:
    """Say whether any point holds NaN, as padded series do."""
    return points.dtype.kind == "f" and bool(np.isnan(points).any())


def are_same(points: Points, others: Points) -> NDArray[np.bool_]:
    """Say of each point whether the other in its place is sure to equal it. Objects need not compare."""
    if points.shape != others.shape:
        return np.zeros(len(points), bool)
    if "O" in (points.dtype.kind, others.dtype.kind):
        same = np.fromiter(map(is_, points.flat, others.flat), bool, points.size)
    else:
        same = (points == others) | ((points != points) & (others != others))
    return np.asarray(same.reshape(len(points), -1).all(axis=1))


def _suits_arrays(kind: type) -> bool:
    return issubclass(kind, Number | Sequence) or hasattr(kind, "__array__")


def positions(points: Points, among: Points) -> Ints:
    """Return where each point first occurs among others, or -1."""
    kinds = {points.dtype.kind, among.dtype.kind}
    if (points.shape[1:] != among.shape[1:] and "O" not in kinds) or not points.size or not among.size:
        return np.full(len(points), -1)
    if kinds <= set("biuf") or kinds in ({"U"}, {"S"}):
        both = np.concatenate([among, points]).reshape(len(among) + len(points), -1)
        both = np.ascontiguousarray(both + 0.0 if "f" in kinds else both)  # Adding 0 turns -0.0 into 0.0.
        rows = both.view(f"V{both.itemsize * both.shape[1]}").ravel()
        _, first, inverse = np.unique(rows, return_index=True, return_inverse=True)
        found = first[inverse[len(among) :]]
        return np.where(found < len(among), found, -1)
    places: dict[Hashable, int] = {}
    for place, point in enumerate(among):
        places.setdefault(point_key(point), place)
    found = np.array([places.get(point_key(point), -1) for point in points], dtype=np.int64)
    if among.ndim == 1 and len(places) < len(among):
        # 1, 1.0 and True are equal, but a metric may tell them apart. So a match in type comes first.
        typed: dict[Hashable, int] = {}
        for place, point in enumerate(among):
            typed.setdefault((places[point_key(point)], _number_types(point)), place)
        for row, equal in enumerate(found.tolist()):
            found[row] = typed.get((equal, _number_types(points[row])), equal)
    return found


def _number_types(point: Any) -> Hashable:
    """Return the Python type of a number, or those of the numbers in a sequence."""
    if isinstance(point, np.ndarray | np.generic):
        point = point.tolist()
    if isinstance(point, list | tuple):
        return tuple(map(_number_types, point))
    return type(point).__name__ if isinstance(point, Number) else None


def sorted_distinct(points: Points) -> tuple[Points, Ints]:
    """Return the distinct points in order of their values, and where each point is among them."""
    if points.ndim != 2 or points.dtype not in (np.uint8, np.bool_) or not points.size:
        found, places = np.unique(points, axis=0, return_inverse=True)
        return found, places.ravel()
    # Bytes sort as their values do, and far sooner as one string a row.
    rows = np.ascontiguousarray(points).view(f"V{points.shape[1]}")[:, 0]
    _, first, places = np.unique(rows, return_index=True, return_inverse=True)
    return points[first], places


def distinct(points: Points) -> Points:
    """Return the first occurrence of each point, in order."""
    is_first = positions(points, points) == np.arange(len(points))
    return points if is_first.all() else points[is_first]


def point_key(point: Any) -> Hashable:
    """Return a stand-in that can be hashed, and that is equal for equal points."""
    if type(point) in (str, int) or (type(point) is float and point == point):  # Most cells of a table.
        return cast(Hashable, point)
    if isinstance(point, np.ndarray | np.void):
        point = point.tolist()
    if isinstance(point, list | tuple):
        return tuple(map(point_key, point))
    if isinstance(point, Mapping):
        return frozenset((name, point_key(value)) for name, value in point.items())
    if isinstance(point, float) and point != point:
        return ("not a number",)
    if isinstance(point, set):
        return frozenset(point)
    key: Hashable = point if isinstance(point, Hashable) else ("unhashable", id(point))
    return key


def draw(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Draw indices with replacement, in proportion to weights that need not sum to 1."""
    totals = np.cumsum(weights)
    return np.asarray(np.searchsorted(totals[:-1], rng.random(count) * totals[-1], side="right"))
