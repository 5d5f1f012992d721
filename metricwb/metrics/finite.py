"""What tables and graphs share: numbered sites, which may have labels."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from metricwb.base.arrays import Ints, Points, frozen
from metricwb.base.wording import suggestion
from metricwb.errors import InputError
from metricwb.metrics.tables.names import counts_from


class ObjectLabels:
    """Labels of any hashable type, such as tuples. They need not be comparable."""

    def __init__(self, labels: Iterable[Hashable]) -> None:
        self.array: Points = np.fromiter(labels, dtype=object)
        self._places: dict[Hashable, int] = {}
        for place, label in enumerate(self.array.tolist()):
            if (first := self._places.setdefault(label, place)) != place:
                raise InputError(f"sites {first} and {place} are both {label!r}; labels must differ")

    def indices(self, points: Any, strict: bool = True) -> Ints:
        """Find each point, also where NumPy has made a row of a tuple, or text of a number.

        One that is no label is an error if ``strict``, and otherwise -1.
        """
        items = points.tolist() if isinstance(points, np.ndarray) else list(points)
        is_text = isinstance(points, np.ndarray) and points.dtype.kind == "U"
        known = self._places_of_text if is_text else self._places
        try:
            return np.array([known[item] for item in items], dtype=np.int64)
        except (KeyError, TypeError):
            found = np.array([self._find(item, known) for item in items], dtype=np.int64)
        if strict and len(unknown := np.flatnonzero(found < 0)):
            raise InputError(
                f"row {unknown[0]} is {_as_tuples(items[unknown[0]])!r}, which is not among the labels; "
                f"they begin {self.array[:3].tolist()}"
            )
        return found

    def _find(self, item: Any, known: dict[Hashable, int]) -> int:
        label = _as_tuples(item)
        for form in (label, label[0]) if isinstance(item, list) and len(item) == 1 else (label,):
            if isinstance(form, Hashable) and form in known:
                return known[form]
        return -1

    @cached_property
    def _places_of_text(self) -> dict[Hashable, int]:
        """Where two labels read alike, as 1 and "1" do, the text stands for the one that is text."""
        texts = {_as_text(label): place for label, place in self._places.items()}
        return texts | {text: self._places[text] for text in texts if text in self._places}


class FiniteMetric:
    """A metric on ``count`` sites, any of which may be an atom."""

    _objects: ObjectLabels | None = None
    _noun = "site"  # What messages call one of them.

    def __init__(self, count: int, labels: Any) -> None:
        self._count = count
        self._labels: Points | None = None
        if labels is None:
            return
        if isinstance(labels, ObjectLabels) or holds_objects(labels):
            self._objects = labels if isinstance(labels, ObjectLabels) else ObjectLabels(labels)
        self._labels = frozen(self._objects.array if self._objects else as_labels(labels, "label").copy())
        if len(self._labels) != count:
            raise InputError(
                f"there are {count} {self._noun}s but {len(self._labels)} labels; "
                f"give one label for each {self._noun}"
            )
        if self._objects:
            return
        self._order = np.argsort(self._labels, kind="stable")
        self._sorted = self._labels[self._order]
        if len(twice := np.flatnonzero(self._sorted[1:] == self._sorted[:-1])):
            first, second = self._order[twice[0] : twice[0] + 2]
            raise InputError(
                f"{self._noun}s {first} and {second} are both {self._site(first)}; labels must differ"
            )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._count} {'' if self._labels is None else 'labelled '}sites)"

    def sites(self) -> Points:
        """Return every site: the labels if there are any, else the indices."""
        return np.arange(self._count) if self._labels is None else self._labels

    def check_points(self, points: Points) -> Points:
        """Return the points in the form of ``sites()``."""
        indices = self._indices(points)
        return indices if self._labels is None else self._labels[indices]

    def _site(self, index: Any) -> str:
        return str(index) if self._labels is None else repr(self._labels.item(index))

    def _indices(self, points: Points, strict: bool = True) -> Ints:
        """Return the position of each point. Unless ``strict``, it is -1 for an unknown label."""
        if self._objects:
            return self._objects.indices(points, strict)
        points = as_labels(points, "row")
        if self._labels is None:
            return self._in_range(points)
        if points.dtype.kind != self._labels.dtype.kind:
            if points.dtype.kind == "U":
                points = _parsed(points)
            elif np.char.isdigit(self._labels).any():
                points = points.astype(str)
            else:  # No label reads as a number, so numbers can only be indices.
                return self._in_range(points)
        places = np.searchsorted(self._sorted[:-1], points)
        is_known = self._sorted[places] == points
        if strict and len(unknown := np.flatnonzero(~is_known)):
            value = points[unknown[0]].item()
            near = suggestion(value, self._labels.tolist()) if isinstance(value, str) else ""
            remedy = near or f"; they begin {self._labels[:3].tolist()}"
            raise InputError(f"row {unknown[0]} is {value!r}, which is not among the labels{remedy}")
        return np.where(is_known, self._order[places], -1)

    def _in_range(self, points: Points) -> Ints:
        if points.dtype.kind == "U":
            points = _parsed(points)
        if len(points) and (points.min() < 0 or points.max() >= self._count):
            row = np.flatnonzero((points < 0) | (points >= self._count))[0]
            raise InputError(
                f"row {row} is the index {points[row]}, which is out of range; "
                f"the {self._count} {self._noun}s are numbered 0 to {self._count - 1}"
            )
        return points


def arranged(own: Sequence[Any] | None, given: Any) -> Ints | None:
    """Return where each given label stands among a table's own labels, or -1, if all of those are given.

    Otherwise the given labels rename the table's own, by position, and the result is None.
    """
    if own is None or given is None or counts_from(0, own):
        return None
    places = {str(label): place for place, label in enumerate(own)}
    wanted = [str(label) for label in given]
    return np.array([places.get(label, -1) for label in wanted]) if places.keys() <= set(wanted) else None


def holds_objects(given: Any) -> bool:
    """Tell whether labels include tuples, which no flat array of strings or numbers can hold."""
    plain = getattr(getattr(given, "dtype", None), "kind", "O") != "O" or not hasattr(given, "__len__")
    return not plain and any(isinstance(label, tuple) for label in given)


def as_labels(given: Any, item: str) -> Points:
    """Return a flat array of strings or of int64."""
    values = np.asarray(given)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise InputError(f"found an array of shape {values.shape}; give one index or label for each {item}")
    if values.dtype.kind in "OT":
        items = values.tolist()
        for row, value in enumerate(items):
            if not isinstance(value, str | Real) or value != value:
                raise InputError(f"{item} {row} is {value!r}, not an index or a label; drop or repair it")
        values = np.array(items)
    if values.dtype.kind in "SU":
        return values.astype(str, copy=False)
    if values.dtype.kind not in "iu" and len(values):
        is_integer = np.zeros(len(values), dtype=bool)
        if values.dtype.kind == "f":
            is_integer = (np.abs(values) < 2.0**63) & (values == np.rint(values))
        if not is_integer.all():
            row = int(np.argmin(is_integer))
            message = f"{item} {row} is {values[row]}; a site is a whole number or a string"
            if values.dtype.kind == "b":
                message += "; for a mask, pass numpy.flatnonzero(mask)"
            raise InputError(message)
    return values.astype(np.int64, copy=False)


def _parsed(points: Points) -> Ints:
    numbers = np.empty(len(points), dtype=np.int64)
    for row, text in enumerate(points.tolist()):
        try:
            numbers[row] = int(text)
        except (ValueError, OverflowError):
            raise InputError(
                f"row {row} is {text!r}, but the sites are whole numbers; use those, or label the sites"
            ) from None
    return numbers


def _as_tuples(item: Any) -> Any:
    return tuple(map(_as_tuples, item)) if isinstance(item, list | np.ndarray) else item


def _as_text(label: Hashable) -> Hashable:
    return tuple(map(_as_text, label)) if isinstance(label, tuple) else str(label)
