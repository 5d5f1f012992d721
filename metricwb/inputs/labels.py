"""Values that carry labels are matched by those labels, not by position."""

import sys
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from metricwb.base.arrays import as_points
from metricwb.base.wording import listed
from metricwb.errors import InputError, MetricwbWarning


def is_a(value: Any, library: str, *kinds: str) -> bool:
    """Test for classes of a library without importing it: their objects cannot exist before it is."""
    return any(isinstance(value, getattr(sys.modules.get(library), kind, ())) for kind in kinds)


def index_of(value: Any) -> Any:
    """Return the index of a pandas series or frame, else None."""
    return value.index if is_a(value, "pandas", "Series", "DataFrame") else None


def counts_from_zero(labels: Any) -> bool:
    """Tell whether labels are 0, 1, 2 and so on, and so are the positions."""
    if is_a(labels, "pandas", "Index"):
        return bool(labels.equals(sys.modules["pandas"].RangeIndex(len(labels))))
    return all(isinstance(label, int | np.integer) and label == at for at, label in enumerate(labels))


def by_rows(values: Any, rows: Any, what: str) -> Any:
    """Put pandas values in the order of the pandas ``rows`` that they describe. Others stay as they are."""
    own, wanted = index_of(values), index_of(rows)
    if own is None or wanted is None or own.equals(wanted):
        return values
    one_is_default = counts_from_zero(own) or counts_from_zero(wanted)
    may_match = len(own) == len(wanted) or not counts_from_zero(wanted)
    if may_match and own.is_unique and own.nlevels == wanted.nlevels:
        places = own.get_indexer(wanted)
        if (places >= 0).all():
            if one_is_default and len(own) == len(wanted):  # One side may just have lost its index.
                _warn(
                    f"{what}: the index runs in another order than that of the points, and the rows are "
                    "matched by it; to match them by position, pass .to_numpy()"
                )
            return values.iloc[places]
    if len(own) == len(wanted) and not one_is_default:
        _warn(
            f"{what}: the index cannot be matched with that of the points, so the rows are matched by "
            "position; give both one index, or pass .to_numpy()"
        )
    return values


def by_points(values: Any, points: Any, what: str) -> Any:
    """Return one value a point, from values that are labelled by row or by the points themselves."""
    if isinstance(values, Mapping):
        return _look_up(values, as_points(points).tolist(), what)
    own = index_of(values)
    if own is None:
        return values
    if own.inferred_type == "string" and own.is_unique and not own.equals(index_of(points)):
        names = as_points(points)
        if names.ndim == 1 and all(isinstance(name, str) and name in own for name in names.tolist()):
            return values.loc[names]
    return by_rows(values, points, what)


def by_names(values: Any, names: Sequence[Hashable], what: str) -> Any:
    """Return one value a measure, from a mapping or a series. Others stay as they are."""
    if is_a(values, "pandas", "Series"):
        index = values.index.get_level_values(0) if values.index.nlevels == 1 else values.index
        known = set(names)
        # Counts of a categorical list its unused categories too.
        labelled = {name: value for name, value in zip(index, values, strict=True) if name in known or value}
        if not index.is_unique or set(labelled) != known:
            if counts_from_zero(index):
                return values
            if counts_from_zero(names) and len(names) == len(values):
                _warn(
                    f"{what} has labels but the measures have no names, so they are matched by position; "
                    "give the measures as a mapping from names, or pass .to_numpy()"
                )
                return values
            raise _other_names(what, list(index), names)
        values = labelled
    if not isinstance(values, Mapping):
        return values
    if set(values) != set(names):
        raise _other_names(what, list(values), names)
    return [values[name] for name in names]


def _look_up(values: Mapping[Any, Any], points: list[Any], what: str) -> list[Any]:
    found = []
    for point in points:
        try:
            found.append(values[tuple(point) if isinstance(point, list) else point])
        except (KeyError, TypeError):
            raise InputError(f"{what}: the mapping has no entry for {point!r}; add one") from None
    return found


def _other_names(what: str, given: Sequence[Hashable], names: Sequence[Hashable]) -> InputError:
    return InputError(
        f"{what} names [{listed(map(repr, given))}] but the measures are [{listed(map(repr, names))}]; "
        "name each measure once"
    )


def _warn(message: str) -> None:
    warnings.warn(message, MetricwbWarning, stacklevel=3)
