"""From a path to tables. The first bytes decide the format, unless a plugin claims the file's suffix."""

import io
import re
import sys
import zipfile
from pathlib import Path
from typing import IO

from metricwb.base.wording import listed, suggestion
from metricwb.errors import InputError
from metricwb.io.formats.builtin import FORMATS, PARQUET
from metricwb.io.formats.options import ReadOptions
from metricwb.io.formats.packed import DAMAGE, drain
from metricwb.io.formats.plugged import read_plugged, reader_for
from metricwb.io.formats.table import Table

STANDARD_INPUT = "-"


def read_tables(path: str, options: ReadOptions) -> list[Table]:
    """Read a file, a folder of Parquet files, or standard input for "-". Only a .npz gives several tables."""
    if path == STANDARD_INPUT:
        return _read(io.BytesIO(drain(sys.stdin.buffer, "standard input")), "standard input", options)
    file = Path(path)
    check_exists(path)
    if reader := reader_for(path, options):
        return [read_plugged(reader, path, options)]
    if file.is_dir():
        return PARQUET.read(file, path, options)
    with file.open("rb") as stream:
        return _read(stream if file.is_file() else io.BytesIO(drain(stream, path)), path, options)


def check_exists(path: str) -> None:
    """Require a file or a folder, suggesting a neighbour of a similar name."""
    if not Path(path).exists():
        neighbours = [str(other) for other in Path(path).parent.glob("*")]
        is_word = re.fullmatch(r"[\w,]+", path)  # As left over from "--columns a b".
        hint = "; if it is a column, join it to the others with a comma and no space" if is_word else ""
        raise InputError(f"there is no file {path}{suggestion(path, neighbours)}{hint}")


def _read(stream: IO[bytes], name: str, options: ReadOptions) -> list[Table]:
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
    except DAMAGE:
        return []
