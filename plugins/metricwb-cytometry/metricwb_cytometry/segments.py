"""The keywords and the events of an FCS file, as instruments write them and not only as the standard says."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import metricwb as mwb

Floats = NDArray[np.float64]
#: Keywords in lower case and without their dollar sign, and their values.
Keywords = dict[str, str]

_HEADER_BYTES = 58
_SAMPLE = 1000  # Tuned: so many events show whether a place is the start of the data.
_PLAUSIBLE = 1e12  # A float that is read one byte off is mostly beyond this, or below its inverse.


class _Channel(NamedTuple):
    """How one value of an event is stored: "i" or "f", in so many bytes, and below so large a range."""

    kind: str
    size: int
    limit: float


def damaged(cause: str) -> ValueError:
    """Return the error for a file that contradicts itself."""
    return ValueError(f"the FCS file is damaged or cut short ({cause}); export it again")


def read_data_set(data: memoryview, path: str, dataset: int | None) -> tuple[Keywords, Floats]:
    """Return the keywords and the events of a data set, counted from 1, on the instrument's linear scale."""
    if bytes(data[:3]) != b"FCS":
        raise ValueError("it does not begin as an FCS file does; export it again as FCS 3.1")
    text = _keywords(data)
    for passed in range(1, dataset or 1):
        if (following := _whole(text, "nextdata", 0)) == 0:
            raise ValueError(f"dataset is {dataset}, but the file holds only {passed}")
        data = data[following:]
        text = _keywords(data)
    if dataset is None and _whole(text, "nextdata", 0):
        _warn(f"{path} holds several data sets; read the first (for the next, pass the option dataset=2)")
    if text.get("mode", "L").upper() != "L":
        raise ValueError("it holds histograms and no events; export it again in list mode")
    count = _whole(text, "par")
    if not 0 < count <= len(text):
        raise damaged(f"it announces {count:,} channels")
    channels = [_channel(text, number) for number in range(1, count + 1)]
    events = _events(data, text, channels, path)
    for at, channel in enumerate(channels):
        events[:, at] = _scaled(events[:, at], text, at + 1, channel)
    return text, events


def _warn(message: str) -> None:
    warnings.warn(message, mwb.MetricwbWarning, stacklevel=2)


def _number(text: Keywords, key: str, default: float | None = None) -> float:
    if default is not None and not text.get(key):
        return default
    try:
        value = float(text[key])
    except (KeyError, ValueError):
        value = np.nan
    if not 0 <= value < np.inf:
        raise damaged(f"${key.upper()} is {text.get(key, 'missing')[:20]!r}")
    return value


def _whole(text: Keywords, key: str, default: int | None = None) -> int:
    return int(_number(text, key, default))


def _header(data: memoryview, segment: int) -> tuple[int, int]:
    """Return the first and the last byte of TEXT (0) or of DATA (1), as the HEADER gives them."""
    first, last = (bytes(data[at : at + 8]).strip() or b"0" for at in (10 + 16 * segment, 18 + 16 * segment))
    if not (first.isdigit() and last.isdigit()) or len(data) < _HEADER_BYTES:
        raise damaged("its HEADER holds no offsets")
    return int(first), int(last)


def _keywords(data: memoryview) -> Keywords:
    first, last = _header(data, 0)
    if not 0 < first < last < len(data):
        raise damaged("its TEXT lies outside the file")
    delimiter = bytes(data[first : first + 1])
    text = _pairs(bytes(data[first : last + 1]), delimiter)
    first, last = (
        int(text[key]) if text.get(key, "").isdecimal() else 0 for key in ("beginstext", "endstext")
    )
    return _pairs(bytes(data[first : last + 1]), delimiter) | text if 0 < first < last else text


def _pairs(segment: bytes, delimiter: bytes) -> Keywords:
    """Read keywords and values. A doubled delimiter is an empty value after a keyword, and else itself."""
    pairs: list[list[bytes]] = []
    fields = iter(segment.removeprefix(delimiter).removesuffix(delimiter).split(delimiter))
    for field in fields:
        if field or not pairs:
            pairs.append([field, next(fields, b"")])
        else:
            pairs[-1].append(next(fields, b""))
    pairs.sort(key=lambda pair: pair[0].lstrip().startswith(b"$"))  # The standard's own keywords prevail.
    return {_decoded(key).lower().removeprefix("$"): _decoded(delimiter.join(value)) for key, *value in pairs}


def _decoded(field: bytes) -> str:
    try:
        return field.decode().strip(" \0\t\r\n")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \0\t\r\n")


def _channel(text: Keywords, number: int) -> _Channel:
    kind = text.get(f"p{number}datatype", text.get("datatype", "")).upper()
    if kind not in ("I", "F", "D"):
        raise ValueError(
            f"its $DATATYPE is {kind!r}, which is not read; export it again as FCS 3.1, with floats"
        )
    if kind != "I":
        return _Channel("f", 4 if kind == "F" else 8, np.inf)
    bits = _whole(text, f"p{number}b")
    if bits % 8 or not 0 < bits <= 64:
        raise ValueError(f"its integers of {bits} bits are not read; export it again as FCS 3.1, with floats")
    return _Channel("i", bits // 8, _number(text, f"p{number}r", 0) or 2.0**bits)


def _events(data: memoryview, text: Keywords, channels: list[_Channel], path: str) -> Floats:
    """Read the events. HEADER and TEXT both locate them, and instruments get either wrong."""
    size = sum(channel.size for channel in channels)
    in_text = tuple(
        int(text[key]) if text.get(key, "").isdecimal() else 0 for key in ("begindata", "enddata")
    )
    spans = [(first, last + 1) for first, last in (_header(data, 1), in_text) if first]
    held = max(((end - start) // size for start, end in spans), default=0)
    count = _whole(text, "tot", max(held, 0))
    needed, text_end = count * size, _header(data, 0)[1]
    if count == 0:
        return np.empty((0, len(channels)))
    # An end that is not beyond the start says nothing. One that is a byte off is a common slip.
    fitting = [
        (start, end)
        for start, end in spans
        if start + needed <= len(data)
        and not start <= text_end < start + needed
        and (end - start <= 1 or end - start >= needed - 1)
    ]
    if not fitting:
        raise damaged(f"it announces {count:,} events, which do not fit where it says they lie")

    def stored(start: int, rows: int) -> list[NDArray[np.float64 | np.uint64]]:
        cells = np.frombuffer(data, np.uint8, rows * size, start).reshape(rows, size)
        ends = np.cumsum([channel.size for channel in channels])
        return [
            _values(cells[:, end - each.size : end], each, text)
            for each, end in zip(channels, ends, strict=True)
        ]

    def rank(span: tuple[int, int]) -> tuple[float, bool]:
        sample = map(_plausible, stored(span[0], min(count, _SAMPLE)), channels)
        return round(float(np.mean(list(sample))), 1), span[1] - span[0] == needed

    start, end = max(fitting, key=rank)
    if len({first for first, _ in spans}) > 1:
        _warn(f"{path}: HEADER and TEXT disagree on where the events begin; read them from byte {start:,}")
    if end - start > needed + size and not any(span == (start, start + needed) for span in spans):
        _warn(f"{path} has room for {(end - start) // size:,} events; read the {count:,} that it announces")
    columns = map(_masked, stored(start, count), channels)
    return np.column_stack([column.astype(np.float64) for column in columns])


def _values(cells: NDArray[np.uint8], channel: _Channel, text: Keywords) -> NDArray[np.float64 | np.uint64]:
    """Join the bytes of each row. $BYTEORD gives the significance of each byte, from 1 for the least."""
    order = [part.strip() for part in text.get("byteord", "").split(",")]
    if sorted(order) != [str(number) for number in range(1, len(order) + 1)]:
        raise damaged(f"$BYTEORD is {text.get('byteord', 'missing')[:20]!r}")
    if order in (sorted(order), sorted(order)[::-1]):
        cells = cells if order[0] == "1" else cells[:, ::-1]
    elif channel.size in (1, 2, len(order)):
        cells = cells[:, np.argsort(order[: channel.size])]
    else:
        raise ValueError(
            f"its $BYTEORD does not fit values of {channel.size} bytes; export it again as FCS 3.1"
        )
    if channel.kind == "f":
        with np.errstate(invalid="ignore"):
            return np.ascontiguousarray(cells).view(f"<f{channel.size}")[:, 0].astype(np.float64)
    return np.ascontiguousarray(np.pad(cells, ((0, 0), (0, 8 - channel.size)))).view("<u8")[:, 0]


def _plausible(values: NDArray[np.float64 | np.uint64], channel: _Channel) -> float:
    """Return the share of the values that an instrument may have measured."""
    if channel.kind == "i":
        return float(np.mean(values <= channel.limit))
    sizes = np.abs(values)
    return float(np.mean((sizes == 0) | ((sizes > 1 / _PLAUSIBLE) & (sizes < _PLAUSIBLE))))


def _masked(values: NDArray[np.float64 | np.uint64], channel: _Channel) -> NDArray[np.float64 | np.uint64]:
    """Drop the bits of an integer that lie above its range."""
    if channel.kind == "f":
        return values
    bits = min(max(int(channel.limit) - 1, 0).bit_length(), 64)
    return values.astype(np.uint64) & np.uint64(2**bits - 1)


def _scaled(values: Floats, text: Keywords, number: int, channel: _Channel) -> Floats:
    """Undo a logarithmic amplifier, which only integers have, or else the gain. Time has its own step."""
    if text.get(f"p{number}n", "").lower() == "time":
        try:
            return values * _number(text, "timestep", 1)
        except ValueError:
            return values  # Time then stays in ticks; no other channel depends on it.
    decades, _, least = text.get(f"p{number}e", "").partition(",")
    key = f"p{number}e"
    with np.errstate(over="ignore", invalid="ignore"):
        if channel.kind == "i" and (span := _number({key: decades}, key, 0)):
            return 10 ** (span * values / channel.limit) * (_number({key: least}, key, 0) or 1)
        return values / (_number(text, f"p{number}g", 1) or 1)
