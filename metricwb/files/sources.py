"""Open a path: choose its reader, and unpack it within the free memory.

The first bytes decide the format, unless a plugin's reader is registered for the file's suffix.
"""

import bz2
import gzip
import inspect
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import pandas as pd

from metricwb.base.resources import check_memory
from metricwb.base.wording import listed, suggestion
from metricwb.errors import InputError, PluginError
from metricwb.files.builtin import FORMATS, PARQUET, Format
from metricwb.files.options import ReadOptions
from metricwb.files.table import FileTable

STANDARD_INPUT = "-"

#: What the standard library raises for damaged archives.
ARCHIVE_ERRORS = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
TOO_LARGE = "save it as a folder of Parquet files and pass --workers"
#: Parsing holds the text, its columns and the points at one time.
_MEMORY_PER_BYTE = 4
_CHUNK = 1 << 24
#: Tuned. Up to this size, unpacked bytes are kept at once; more are counted first and unpacked again.
_KEPT_BYTES = 1 << 27


def read_tables(path: str, options: ReadOptions) -> list[FileTable]:
    """Read a file, a folder of Parquet files, or standard input for "-". Only a .npz gives several tables."""
    if path == STANDARD_INPUT:
        return _read(io.BytesIO(read_to_end(sys.stdin.buffer, "standard input")), "standard input", options)
    file = Path(path)
    check_exists(path)
    reader = reader_for(path, options)
    if reader and (table := read_with_plugin(reader, path, options)) is not None:
        return [table]
    if file.is_dir():
        return PARQUET.read(file, path, options)
    with file.open("rb") as stream:
        return _read(stream if file.is_file() else io.BytesIO(read_to_end(stream, path)), path, options)


def check_exists(path: str) -> None:
    """Require a file or a folder, suggesting a neighbour of a similar name."""
    if not Path(path).exists():
        neighbours = [str(other) for other in Path(path).parent.glob("*")]
        is_word = re.fullmatch(r"[\w,]+", path)  # As left over from "--columns a b".
        hint = "; if it is a column, join it to the others with a comma and no space" if is_word else ""
        raise InputError(f"there is no file {path}{suggestion(path, neighbours)}{hint}")


def _read(stream: IO[bytes], name: str, options: ReadOptions) -> list[FileTable]:
    """Give a file to the first of the registered built-in readers that knows its first bytes."""
    start = stream.read(32)
    members = _zip_members(stream) if start.startswith(b"PK\x03\x04") else []
    stream.seek(0)
    if "result.json" in members:
        raise InputError(f"{name} is a saved result and not a table; give it to 'metricwb apply' as RESULT")
    registered = [each for each in FORMATS if not options.readers or each in options.readers.values()]
    if not (fitting := [each for each in registered if each.claims(start, members)]):
        raise InputError(f"no reader takes {name}; end its name in one of {listed(options.readers)}")
    return fitting[0].read(stream, name, options)


def _zip_members(stream: IO[bytes]) -> list[str]:
    try:
        return zipfile.ZipFile(stream).namelist()
    except ARCHIVE_ERRORS:
        return []


def reader_for(path: str, options: ReadOptions) -> Callable[..., Any] | None:
    """Return the plugin's reader whose suffix is the longest that ends the file's name."""
    name = Path(path).name.lower()
    of_plugins = {suffix: each for suffix, each in options.readers.items() if not isinstance(each, Format)}
    fitting = [suffix for suffix in of_plugins if name.endswith(suffix)]
    return of_plugins[max(fitting, key=len)] if fitting else None


def read_with_plugin(reader: Callable[..., Any], path: str, options: ReadOptions) -> FileTable | None:
    """Call a reader with the user's options. Its NotImplemented leaves the file to the built-in readers."""
    keywords = dict(options.reader_options or {})
    _check_options(reader, keywords, path)
    try:
        frame = reader(Path(path), **keywords)
    except (InputError, OSError, MemoryError):
        raise
    except Exception as error:  # A reader may fail in any way on a damaged file.
        cause = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{path} cannot be read: {cause}") from error
    if frame is NotImplemented:
        return None
    if not isinstance(frame, pd.DataFrame):
        raise PluginError(f"the reader of {path} returned a {type(frame).__name__}, not a pandas DataFrame")
    if frame.empty:
        raise InputError(f"{path} has no rows of data")
    suggested = tuple(map(str, frame.attrs.get("point_columns", ())))
    key = frame.attrs.get("point")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    frame = frame.copy(deep=False)
    frame.attrs = {}  # pandas would copy them for each column.
    columns = ((name, cells.reset_index(drop=True)) for name, cells in frame.items())
    if key is not None and key not in frame.columns:
        raise PluginError(f"the reader of {path} names the column {key!r} in attrs['point'], but has none")
    split_by = None if key is None else list(frame.columns).index(key)
    return FileTable.of(columns, path, options, suggested=suggested, split_by=split_by)


def _check_options(reader: Callable[..., Any], keywords: dict[str, Any], path: str) -> None:
    parameters = list(inspect.signature(reader).parameters.values())[1:] if keywords else []
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return
    known = [parameter.name for parameter in parameters]
    if unknown := [key for key in keywords if key not in known]:
        raise InputError(
            f"--reader-options: the reader of {path} has no option {unknown[0]!r}"
            f"{suggestion(unknown[0], known)}; its options are: {listed(known) or 'none'}"
        )


def unpack(stream: IO[bytes], name: str) -> bytes:
    """Read a seekable stream whole, undoing gzip, bzip2, xz or a zip of one file."""
    start = stream.read(10)
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    try:
        if start.startswith(b"\x1f\x8b"):
            return _decompress(gzip.open, stream, size, name)
        if start.startswith(b"BZh") and start.endswith(b"1AY&SY"):
            return _decompress(bz2.open, stream, size, name)
        if start.startswith(b"\xfd7zXZ"):
            return _decompress(lzma.open, stream, size, name)
        if start.startswith(b"PK\x03\x04"):
            return _only_member(zipfile.ZipFile(stream), name)
    except InputError:
        raise
    except ARCHIVE_ERRORS as error:
        raise InputError(f"{name} cannot be unpacked ({error}); get a complete copy of it") from None
    check_size(size, name)
    return stream.read()


def check_size(size: float, name: str) -> None:
    """Stop if a text of this many bytes cannot be parsed in the free memory."""
    check_memory(_MEMORY_PER_BYTE * size, f"reading {name}", TOO_LARGE)


def read_to_end(stream: IO[bytes], name: str) -> bytes:
    """Read a stream of unknown length, stopping as soon as it is too large for the free memory."""
    chunks = []
    size = 0
    while chunk := stream.read(_CHUNK):
        chunks.append(chunk)
        size += len(chunk)
        check_memory((_MEMORY_PER_BYTE - 1) * size, f"reading {name}", TOO_LARGE)
    return b"".join(chunks)


class _SmallReads:
    """Returns a thousandth of a stream at a time, so that its position shows how much has been unpacked."""

    def __init__(self, stream: IO[bytes], size: int) -> None:
        self._stream = stream
        self._step = size // 1000 + 16

    def read(self, count: int) -> bytes:
        return self._stream.read(min(count, self._step))


def _decompress(opener: Callable[[Any], Any], stream: IO[bytes], packed: int, name: str) -> bytes:
    chunks = []
    size = 0
    with opener(_SmallReads(stream, packed)) as unpacked:
        while chunk := unpacked.read(_CHUNK):
            size += len(chunk)
            check_size(size, name)
            if size <= _KEPT_BYTES:
                chunks.append(chunk)
            else:  # The rest is taken to unpack at no less than half the ratio so far.
                chunks.clear()
                check_size(size + size * (packed / stream.tell() - 1) / 2, name)
    if size <= _KEPT_BYTES:
        return b"".join(chunks)
    stream.seek(0)
    with opener(stream) as unpacked:
        return bytes(unpacked.read())


def _only_member(archive: zipfile.ZipFile, name: str) -> bytes:
    members = [item for item in archive.namelist() if not item.endswith("/") and "__MACOSX" not in item]
    if len(members) != 1:
        raise InputError(f"{name} is an archive of {listed(members, 5)}; unpack it and name the files")
    return read_member(archive, members[0], name)


def read_member(archive: zipfile.ZipFile, member: str, name: str) -> bytes:
    """Read no more of a member than the size that the archive states, if that fits in the memory."""
    size = archive.getinfo(member).file_size
    check_size(size, name)
    with archive.open(member) as stream:
        return stream.read(size + 1)
