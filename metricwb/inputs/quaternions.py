"""SciPy's rotations, matched to the named columns of quaternions. SciPy's own order is x, y, z, w."""

import warnings
from collections.abc import Hashable, Sequence
from os.path import commonprefix
from typing import Any

import numpy as np

from metricwb.errors import InputError, MetricwbWarning
from metricwb.inputs.columns import shown
from metricwb.inputs.labels import counts_from_zero


def rotations_in(given: Any) -> list[Any]:
    """Return SciPy's rotations one by one, from a single one, a stack or a list. Anything else gives none."""
    if hasattr(given, "as_quat"):
        return [given] if given.single else list(given)
    is_list = isinstance(given, list | tuple) or (getattr(given, "ndim", 0) == 1 and given.dtype == object)
    return list(given) if is_list and all(hasattr(each, "as_quat") for each in given) else []


def quaternion_frame(given: Any, columns: Sequence[Hashable] | None, label: str) -> Any:
    """Return SciPy's rotations as a frame with these four columns. Anything else stays as it is."""
    if columns is None or len(columns) != 4 or counts_from_zero(columns):
        return given
    if not (rotations := rotations_in(given)):
        return given
    import pandas as pd

    if (parts := _parts(columns)) is None:
        raise InputError(
            f"{label} holds SciPy rotations, but the names {shown(columns)} do not tell which column is the "
            "scalar part; pass an array in the order of these columns: as_quat() if the scalar part is last, "
            "and as_quat()[..., [3, 0, 1, 2]] if it is first"
        )
    return pd.DataFrame(np.vstack([each.as_quat() for each in rotations])[:, parts], columns=list(columns))


def warn_of_quaternion_order(columns: Sequence[Hashable], label: str, metric: Any) -> None:
    """Warn if named quaternions, in another order than SciPy's, meet a fit whose columns had no names."""
    if getattr(metric, "name", None) == "rotation" and _parts(columns) not in (None, [0, 1, 2, 3]):
        warnings.warn(
            f"{label} has the columns {shown(columns)}, which are read by position, as the fit's "
            "had no names; if the fit was on SciPy rotations, put them in the order x, y, z, w, and "
            "otherwise pass .to_numpy()",
            MetricwbWarning,
            stacklevel=2,
        )


def _parts(columns: Sequence[Hashable]) -> list[int] | None:
    """Return each column's place in SciPy's order, if three names differ only in x, y, z or in i, j, k."""
    names = [str(name).lower() for name in columns]
    if len(names) != 4:
        return None
    for scalar in range(4):
        vector = names[:scalar] + names[scalar + 1 :]
        start = len(commonprefix(vector))  # noqa: RUF071
        end = len(commonprefix([name[::-1] for name in vector]))  # noqa: RUF071
        letters = [name[start : len(name) - end] for name in vector]
        for axes in (["x", "y", "z"], ["i", "j", "k"]):
            if sorted(letters) == axes:
                parts = [axes.index(letter) for letter in letters]
                return [*parts[:scalar], 3, *parts[scalar:]]
    return None
