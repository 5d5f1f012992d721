"""Whatever holds the measures becomes measures by name."""

from collections.abc import Hashable, ItemsView, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from metricwb.errors import InputError
from metricwb.inputs import frames
from metricwb.inputs.columns import is_one_frame, plain
from metricwb.inputs.labels import is_a
from metricwb.measure import Measure


class ColumnRoles(NamedTuple):
    """The arguments that name the columns of a frame."""

    group: Any = None
    columns: Any = None
    weight: Any = None


class Bare(Measure):
    """An item that did not come as a :class:`Measure`, and so may have been meant as a single point."""


def gather(measures: Any) -> Any:
    """Return a frame or a grouped frame as it is, and anything else as a dict of :class:`Measure`.

    A generator is read here, once. The points are not looked at.
    """
    if is_one_frame(measures) or frames.is_groupby(measures):
        return measures
    if isinstance(measures, Measure | str | bytes) or not isinstance(measures, Iterable):
        raise TypeError(
            f"measures must be a list or a mapping of point sets, not {type(measures).__name__}; "
            "write [points] for a single one"
        )
    dtype, shape = getattr(measures, "dtype", None), getattr(measures, "shape", ())
    if isinstance(dtype, np.dtype) and dtype.kind != "O" and len(shape) < 3:
        raise TypeError(
            f"measures is one array of shape {shape}; write [array] for a single measure, "
            "or list(array) to take each row as a measure"
        )
    named = {name: item if isinstance(item, Measure) else Bare(item) for name, item in _items(measures)}
    if not named:
        raise InputError("there are no measures; give at least one point set")
    return named


def _items(measures: Any) -> Iterable[tuple[Hashable, Any]]:
    if isinstance(measures, Mapping) or (is_a(measures, "pandas", "Series") and measures.index.is_unique):
        return measures.items()  # type: ignore[no-any-return]
    items = list(measures)
    if isinstance(measures, ItemsView):
        return items
    if all(map(_is_named_frame, items)) and len({name for name, _ in items}) == len(items):
        return [(plain(name), frame) for name, frame in items]
    return enumerate(items)


def _is_named_frame(item: Any) -> bool:
    return (
        isinstance(item, tuple) and len(item) == 2 and isinstance(item[0], Hashable) and is_one_frame(item[1])
    )


def holds_frames(gathered: Any) -> bool:
    """Tell whether any of the gathered measures has named columns."""
    return not isinstance(gathered, dict) or any(is_one_frame(item.points) for item in gathered.values())


def check_roles(gathered: Any, roles: ColumnRoles) -> None:
    """Refuse the names of columns that have nothing to refer to."""
    if not holds_frames(gathered) and any(role is not None for role in roles):
        raise TypeError("group, columns and weight name the columns of a frame, but measures is not one")
    if roles.group is not None and not is_one_frame(gathered):
        raise InputError(
            f"group is {roles.group!r}, but each of these frames is a measure already; "
            "leave group out, or join the frames into one"
        )


def read_measures(gathered: Any, roles: ColumnRoles, metric: Any) -> frames.Grouped:
    """Read gathered measures that lie in this process."""
    check_roles(gathered, roles)
    if is_one_frame(gathered):
        return frames.split_frame(gathered, *roles, metric)
    if frames.is_groupby(gathered):
        return frames.split_groupby(gathered, roles.columns, roles.weight, metric)
    if holds_frames(gathered):
        return frames.read_frames(gathered, roles.columns, roles.weight, metric)
    return frames.Grouped(gathered)
