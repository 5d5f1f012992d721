"""The formats that metricwb reads itself. Each is a reader of the hook ``metricwb_readers``."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from metricwb.errors import InputError
from metricwb.files.options import ReadOptions

if TYPE_CHECKING:
    from pandas import DataFrame

    from metricwb.files.table import FileTable


@dataclass(frozen=True)
class Format:
    """A reader that also knows its files by their contents, and can tell more about them than a frame does.

    Attributes:
        function: The module and the name of a function from a stream, a name and options to tables. It is
            imported on first use, so that listing the readers loads nothing heavy.
        start: What the first bytes of its files match.
        members: For a ZIP archive, what the names of its members match, one to a line.
    """

    function: str
    suffixes: tuple[str, ...]
    start: bytes
    members: str | None = None

    def claims(self, start: bytes, members: list[str]) -> bool:
        """Tell whether a file with these first bytes, and these members if any, is of this format."""
        is_archive = self.members is not None and re.fullmatch(self.members, "\n".join(members), re.S)
        return bool(is_archive or re.match(self.start, start, re.S))

    @property
    def read(self) -> Callable[..., "list[FileTable]"]:
        """The function that reads it."""
        module, _, name = self.function.partition(":")
        return getattr(import_module(f"metricwb.files.formats.{module}"), name)  # type: ignore[no-any-return]

    def __call__(self, path: str | os.PathLike[str], **options: Any) -> "DataFrame":
        """Return a file's table as a frame. The options are the reading flags, as in ``skip_rows=1``."""
        name = os.fspath(path)
        stated = ReadOptions(**options)
        with open(path, "rb") as stream:
            table, *others = self.read(stream, name, stated)
        if others:
            raise InputError(f"{name} holds several arrays; choose one with array=NAME")
        return table.to_frame()


PARQUET = Format("parquet:read_parquet", (".parquet", ".parq", ".pq"), rb"PAR1\x15")
#: In the order in which they are asked. Text takes what no other does.
FORMATS = (
    Format("arrays:read_numpy", (".npy", ".npz"), rb"\x93NUMPY", r"([^\n]*\.npy(\n|\Z))++"),
    Format(
        "excel:read_excel",
        (".xlsx", ".xlsb", ".xls", ".ods"),
        rb"\xd0\xcf\x11\xe0",
        r"(.*\n)?(\[Content_Types\]|content)\.xml(\n.*)?",
    ),
    PARQUET,
    Format(
        "arrays:read_image",
        (".png", ".jpg", ".jpeg", ".gif", ".bmp", ".tif", ".tiff", ".webp", ".pnm"),
        rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|RIFF....WEBP|BM....\0\0\0\0|P[1-6]\n(#|\d+\s\d)",
    ),
    Format("text:read_text", (".csv", ".tsv", ".txt"), b""),
)
READERS = {suffix: each for each in FORMATS for suffix in each.suffixes}
