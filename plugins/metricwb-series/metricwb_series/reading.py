"""Read the files of the UCR and UEA archives of time series: sktime's ``.ts`` and UCR's tables."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]

#: A limit. Padding to one length may make a table this many times larger, or else give it this many cells.
_MOST_GROWTH = 100
_MOST_PADDED_CELLS = 10**7

_UCR_NAME = re.compile(r".*_(TRAIN|TEST)\.(tsv|txt)")
_STAMP = re.compile(r"\([^(),]*+,([^(),]*+)\)")


def read_ts(path: Path) -> Any:
    """Read a ``.ts`` file, which has a line a series, and colons between its channels and before its label.

    Time stamps are dropped, and ``?`` is a missing value.

    Returns:
        With one channel, a row a series: ``t0``, ``t1`` and so on. With several, a row a step:
        ``channel0``, ``channel1`` and so on, and ``series``. Either way a ``label`` follows, if the file has
        one. NotImplemented if the file does not begin as a ``.ts`` file does.
    """
    lines = _lines(path)
    tags: dict[str, str] = {}
    for number, line in lines:
        if not line.startswith("@"):
            if not tags:
                return NotImplemented
            raise ValueError(f"line {number} comes before @data, but is no tag")
        tag, *values = line.lower().split(maxsplit=2)
        tags[tag] = values[0] if values else ""
        if tag == "@data":
            break
    else:
        if not tags:
            return NotImplemented
        raise ValueError("it has no line @data")
    stated = [tags[tag] == "true" for tag in ("@classlabel", "@targetlabel") if tag in tags]
    series = []
    labels = []
    for number, line in lines:
        fields = (_STAMP.sub(r"\1", line) if tags.get("@timestamps") == "true" else line).split(":")
        # Without a tag, a last field is a label if it is one value.
        has_label = any(stated) if stated else len(fields) > 1 and "," not in fields[-1]
        if has_label:
            labels.append(fields.pop().strip())
        series.append(_steps(fields, number))
        if series[-1].shape[1] != series[0].shape[1] or len(labels) not in (0, len(series)):
            raise ValueError(f"line {number} has another number of channels or labels than the first series")
    if not series:
        raise ValueError("it has no series below @data")
    frame = _wide([each[:, 0] for each in series]) if series[0].shape[1] == 1 else _long(series)
    if labels:
        frame["label"] = np.array(labels, dtype=object)[frame.get("series", frame.index)]
    return frame


def read_ucr(path: Path) -> Any:
    """Read a file such as ``GunPoint_TRAIN.tsv``, in which each line is a class and then a series.

    Returns:
        A row a series: ``label``, then ``t0``, ``t1`` and so on. NotImplemented unless the name ends so, in
        capitals, and every line holds an integer and then at least two numbers.
    """
    if not _UCR_NAME.fullmatch(path.name):
        return NotImplemented
    rows = []
    for _, line in _lines(path):
        try:
            rows.append(np.array(line.split("\t" if "\t" in line else "," if "," in line else None), float))
        except ValueError:
            return NotImplemented
        if len(rows[-1]) < 3 or not rows[-1][0].is_integer():
            return NotImplemented
    if not rows:
        return NotImplemented
    frame = _wide([row[1:] for row in rows])
    frame.insert(0, "label", [str(int(row[0])) for row in rows])
    return frame


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each line that is neither blank nor a comment, with its number."""
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        for number, line in enumerate(file, 1):
            if line.strip() and not line.startswith(("#", "%")):
                yield number, line.strip()


def _steps(channels: list[str], number: int) -> Floats:
    """Return a series as steps by channels."""
    if not channels:
        raise ValueError(f"line {number} has no colon before a label, though the tags say that there is one")
    if len({channel.count(",") for channel in channels}) > 1:
        raise ValueError(f"the channels of line {number} differ in length; resample them to one")
    try:
        values = np.array(",".join(channels).replace("?", "nan").split(","), dtype=np.float64)
    except ValueError as error:
        raise ValueError(f"line {number} holds more than numbers ({str(error)[:80]})") from None
    return values.reshape(len(channels), -1).T


def _wide(series: list[Floats]) -> pd.DataFrame:
    longest = max(map(len, series))
    if len(series) * longest > max(_MOST_PADDED_CELLS, _MOST_GROWTH * sum(map(len, series))):
        raise ValueError(f"its longest series has {longest:,} steps, too many to pad the others; shorten it")
    table = np.full((len(series), longest), np.nan)
    for row, values in zip(table, series, strict=True):
        row[: len(values)] = values
    frame = pd.DataFrame(table, columns=[f"t{step}" for step in range(longest)], copy=False)
    frame.attrs["point_columns"] = list(frame.columns)
    return frame


def _long(series: list[Floats]) -> pd.DataFrame:
    channels = [f"channel{channel}" for channel in range(series[0].shape[1])]
    frame = pd.DataFrame(np.concatenate(series), columns=channels)
    frame["series"] = np.repeat(np.arange(len(series)), list(map(len, series)))
    frame.attrs.update(point_columns=channels, point="series")
    return frame
