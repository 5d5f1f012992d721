"""FCS files of flow and mass cytometry for metricwb."""

import os
import re
from collections import Counter
from collections.abc import Callable
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import metricwb as mwb

from .segments import Floats, Keywords, read_data_set

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["read_fcs"]

#: The clock, or a part of it: Bio-Rad's instruments split it into a most and a least significant word.
_TIME = re.compile(
    r"(event|acq(uisition)?|elapsed)?[ _.-]?time([ _.-]?([lm]s[wb]|lo|hi|low|high|stamp|ticks?|m?s|sec|\d))?"
    r"(-[ahw])?( ?[(\[].*[)\]])?|t[ _]?[lm]s[wb]",
    re.IGNORECASE,
)
#: Other channels that describe the acquisition, and not the cell.
_BOOKKEEPING = re.compile(
    r"hdr-\w+|event[ _]?(length|#|number|count|info|id)?|cell_length"
    r"|center|offset|width|residual|file ?num(ber)?|sort",
    re.IGNORECASE,
)
_SCATTER = re.compile(r"\b(fsc|ssc|[vb]ssc)|^[fs]s\b", re.IGNORECASE)
_SPILLOVER_KEYWORDS = ("spillover", "spill", "comp")


def read_fcs(
    path: str | os.PathLike[str],
    compensate: bool = False,
    arcsinh: float | None = None,
    *,
    dataset: int | None = None,
) -> "DataFrame":
    """Read the events of an FCS 2.0, 3.0 or 3.1 file, with gains and logarithmic amplifiers undone.

    A column has the name of its marker (``$PnS``), or of its channel (``$PnN``) if it has no marker.
    A marker that several channels share is followed by the channel, as in ``CD4 (FL1-H)``.

    Args:
        path: The file.
        compensate: Whether to undo the file's spillover matrix S. The detectors see ``true @ S``.
        arcsinh: A cofactor c, such as 150 for flow and 5 for mass cytometry. Markers become
            ``arcsinh(x / c)``, after compensation. Scatter and time stay as they are.
        dataset: Which data set of the file to read, from 1. By default the first, with a warning if
            there are more.

    Returns:
        A row an event. ``attrs["point_columns"]`` lists the columns that ``metricwb fit`` uses by default:
        all but time and the like, and under ``arcsinh`` the markers alone, as scatter would outweigh them.

    Raises:
        ValueError: The file is damaged, or has no spillover matrix to compensate with.

    References:
        Spidlen et al. (2010), Data File Standard for Flow Cytometry, version FCS 3.1, Cytometry A 77.
    """
    import pandas as pd

    if not isinstance(compensate, bool | np.bool_):
        raise ValueError(f"compensate is {compensate!r}; give true or false")
    is_number = isinstance(arcsinh, Real) and not isinstance(arcsinh, bool)
    if arcsinh is not None and not (is_number and 0 < arcsinh < np.inf):
        raise ValueError(f"arcsinh is {arcsinh!r}; give a positive cofactor, such as 150 (flow) or 5 (mass)")
    if dataset is not None and (
        isinstance(dataset, bool) or not isinstance(dataset, Integral) or dataset < 1
    ):
        raise ValueError(f"dataset is {dataset!r}; give a whole number from 1")
    text, events = read_data_set(memoryview(Path(path).read_bytes()), os.fspath(path), dataset)
    numbers = range(1, events.shape[1] + 1)
    channels = [text.get(f"p{number}n") or f"P{number}" for number in numbers]
    labels = [text.get(f"p{number}s", "") for number in numbers]
    names = _names(channels, labels)
    if compensate:
        columns, spillover = _spillover(text, channels)
        events[:, columns] = np.linalg.solve(spillover.T, events[:, columns].T).T
    measured = [
        at
        for at, channel in enumerate(channels)
        if not _BOOKKEEPING.fullmatch(channel)
        and not any(map(_TIME.fullmatch, (channel, labels[at], text.get(f"p{at + 1}type", ""))))
    ]
    markers = [at for at in measured if not _SCATTER.search(channels[at])]
    if arcsinh is not None:
        events[:, markers] = np.arcsinh(events[:, markers] / arcsinh)
    frame = pd.DataFrame(events, columns=names, copy=False)
    frame.attrs["point_columns"] = [names[at] for at in (markers if arcsinh and markers else measured)]
    return frame


def _names(channels: list[str], markers: list[str]) -> list[str]:
    names = [marker or channel for channel, marker in zip(channels, markers, strict=True)]
    counts = Counter(names)
    return [
        channel
        if name == channel or channel.lower() == "time"
        else name
        if counts[name] == 1
        else f"{name} ({channel})"
        for channel, name in zip(channels, names, strict=True)
    ]


def _spillover(text: Keywords, channels: list[str]) -> tuple[list[int], Floats]:
    """Return the channels that the file's matrix covers, and the matrix: a row a dye, a column a detector."""
    key = next((key for key in _SPILLOVER_KEYWORDS if text.get(key, "").strip("0 ")), None)
    if key is None:
        raise ValueError("it has no spillover matrix ($SPILLOVER); leave out compensate")
    first, *items = (item.strip() for item in text[key].split(","))
    if key == "comp" and first.isdecimal() and len(items) == int(first) ** 2:
        raise ValueError(
            "its only matrix is $COMP, which names no channels and records what the instrument has "
            "compensated already; leave out compensate"
        )
    try:
        count = int(first)
        matrix = np.array(items[count:], dtype=np.float64).reshape(count, count)
    except ValueError:
        raise ValueError("its spillover matrix is malformed; leave out compensate") from None
    numbers = {str(at + 1): at for at in range(len(channels))}  # Some instruments number the channels.
    places = numbers | {channel: at for at, channel in enumerate(channels)}
    if unknown := [name for name in items[:count] if name not in places]:
        raise ValueError(
            f"its spillover matrix names {unknown[0]!r}, which is no channel; leave out compensate"
        )
    if not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix) < count:
        raise ValueError("its spillover matrix cannot be inverted; leave out compensate")
    return [places[name] for name in items[:count]], matrix


@mwb.hookimpl
def metricwb_readers() -> dict[str, Callable[..., "DataFrame"]]:
    return {".fcs": read_fcs, ".lmd": read_fcs}
