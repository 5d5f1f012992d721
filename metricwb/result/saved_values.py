"""Python values as JSON, for the points and names of a saved result. Reading runs no code from the file."""

import base64
import datetime as dt
import io
import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from pathlib import Path, PurePath
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from metricwb.base.arrays import Points
from metricwb.errors import InputError
from metricwb.measure import Measure


def encode(value: Any) -> Any:
    """Return JSON's own value where that is exact, else ``{tag: content}``."""
    if not isinstance(value, np.generic) and (
        value is None or isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value))
    ):
        return value
    for tag, (kind, write, _) in _TAGS.items():
        if isinstance(value, kind):
            return {tag: write(value)}
    raise InputError(
        f"{value!r:.60} is of the type {type(value).__name__}, which only pickle could store; "
        "use numbers, strings, dates, arrays or containers of these"
    )


def decode(stored: Any) -> Any:
    """Undo ``encode``."""
    if not isinstance(stored, dict):
        return stored
    ((tag, content),) = stored.items()
    return _TAGS[tag][2](content)


def fits_npy(array: Points) -> bool:
    """Tell whether NumPy's own format holds this array without pickle."""
    return not array.dtype.hasobject


def _encode_all(values: Any) -> list[Any]:
    return [encode(value) for value in values]


def _decode_all(stored: list[Any]) -> list[Any]:
    return [decode(item) for item in stored]


def _write_bytes(value: bytes) -> str:
    return base64.b64encode(value).decode("ascii")


def _write_array(array: Points) -> dict[str, Any]:
    if fits_npy(array):
        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        return {"npy": _write_bytes(buffer.getvalue())}
    if array.dtype.names is not None:
        return {
            "shape": array.shape,
            "fields": {name: _write_array(array[name]) for name in array.dtype.names},
        }
    return {"shape": array.shape, "items": _encode_all(array.flat), "strings": array.dtype.kind == "T"}


def _read_array(stored: dict[str, Any]) -> Any:
    if "npy" in stored:
        return np.load(io.BytesIO(base64.b64decode(stored["npy"])), allow_pickle=False)
    shape = tuple(stored["shape"])
    if "fields" in stored:
        fields = {name: _read_array(field) for name, field in stored["fields"].items()}
        records = np.empty(
            shape, [(name, field.dtype, field.shape[len(shape) :]) for name, field in fields.items()]
        )
        for name, field in fields.items():
            records[name] = field
        return records
    items = np.fromiter(_decode_all(stored["items"]), dtype=object).reshape(shape)
    # NumPy 1 has no variable-width strings, and keeps them as objects.
    return items.astype("T") if stored["strings"] and hasattr(np.dtypes, "StringDType") else items


def _write_moment(value: Any) -> list[Any]:
    # The text holds the offset from UTC; the name of the zone holds its rules for other dates.
    return [value.isoformat(), getattr(value.tzinfo, "key", None) or getattr(value.tzinfo, "zone", None)]


def _read_datetime(stored: list[Any]) -> dt.datetime:
    moment = dt.datetime.fromisoformat(stored[0])
    return moment if stored[1] is None else moment.astimezone(ZoneInfo(stored[1]))


def _read_timestamp(stored: list[Any]) -> pd.Timestamp:
    moment: pd.Timestamp = pd.Timestamp(stored[0])
    return moment if stored[1] is None else moment.tz_convert(stored[1])


def _collection(kind: type) -> tuple[type, Callable[[Any], Any], Callable[[Any], Any]]:
    return kind, _encode_all, lambda stored: kind(_decode_all(stored))


# Tag: the type, how it is written, how it is read. A subclass stands before its base.
_TAGS: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "array": (np.ndarray, _write_array, _read_array),
    "numpy_str": (np.str_, str.__str__, np.str_),
    "numpy_bytes": (np.bytes_, _write_bytes, lambda stored: np.bytes_(base64.b64decode(stored))),
    "numpy": (
        np.generic,
        lambda value: _write_array(np.asarray(value)),
        lambda stored: _read_array(stored)[()],
    ),
    "float": (float, repr, float),
    "complex": (complex, repr, complex),
    "decimal": (Decimal, str, Decimal),
    "fraction": (Fraction, str, Fraction),
    "bytes": (bytes, _write_bytes, base64.b64decode),
    "uuid": (UUID, str, UUID),
    "path": (PurePath, PurePath.as_posix, Path),
    "measure": (
        Measure,
        lambda value: _encode_all((value.points, value.weights)),
        lambda stored: Measure(*_decode_all(stored)),
    ),
    "tuple": _collection(tuple),
    "list": _collection(list),
    "set": _collection(set),
    "frozenset": _collection(frozenset),
    "dict": (dict, lambda value: _encode_all(value.items()), lambda stored: dict(_decode_all(stored))),
    "range": (range, lambda value: [value.start, value.stop, value.step], lambda stored: range(*stored)),
    "pandas_na": (type(pd.NA), lambda _: None, lambda _: pd.NA),
    "pandas_nat": (type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    "pandas_timestamp": (pd.Timestamp, _write_moment, _read_timestamp),
    "pandas_timedelta": (
        pd.Timedelta,
        lambda value: encode(value.to_timedelta64()),
        lambda stored: pd.Timedelta(decode(stored)),
    ),
    "pandas_period": (
        pd.Period,
        lambda value: [value.ordinal, value.freqstr],
        lambda stored: pd.Period(ordinal=stored[0], freq=stored[1]),
    ),
    "pandas_interval": (
        pd.Interval,
        lambda value: _encode_all((value.left, value.right, value.closed)),
        lambda stored: pd.Interval(*_decode_all(stored)),
    ),
    "datetime": (dt.datetime, _write_moment, _read_datetime),
    "date": (dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "time": (dt.time, dt.time.isoformat, dt.time.fromisoformat),
    "timedelta": (
        dt.timedelta,
        lambda value: [value.days, value.seconds, value.microseconds],
        lambda stored: dt.timedelta(*stored),
    ),
}
