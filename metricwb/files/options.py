"""The options for reading a file. One that is None is detected from the file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

#: Spellings of a missing number. A dash is not one: accountants write it for zero.
MISSING = frozenset(
    {"", "NA", "N/A", "n/a", "na", "#N/A", "<NA>", "NaN", "nan", "NAN", "NULL", "null", "None", "none"}
)


def _ignore(note: str) -> None:
    """Drop a note."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The reading flags of the command line, and what the caller knows about a file besides.

    Attributes:
        no_default_na: Whether only blanks and ``na`` are missing among categories.
        readers: The registered readers, by the suffix of a file's name. Without any, the built-in ones.
        reader_options: The keywords that a plugin's reader is called with.
        own_columns: The columns that were chosen for this file alone, as ``own_where`` chooses its rows.
        row_names: The column that names the rows of a metric's table, or "none".
        transpose: Whether a column is a series or a cost table's client, or edges lead the other way.
        allow_unlisted: Whether a client that a cost table lacks is left out, and no error.
        mentioned: Column names that the user typed, which help to find the sheet and the header.
        as_text: Columns whose spelling matters, as that of "007" does in a group column.
        square: Whether a table of distances is expected. Short rows are then one triangle of it.
        ragged: Whether each row is a series, and so may have any length.
        sheet_words: More names that the wanted sheet is likely to hold.
        taken_sheet: A sheet that serves another purpose, and is read only if there is no other.
        say: Receives each guess and each thing skipped, as a sentence.
        spell: Rewrites a flag in a message as it is typed for this file, as in FILE:skip-rows=1.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    skip_footer: int | None = None
    day_first: bool | None = None
    na: tuple[str, ...] = ()
    no_default_na: bool | None = None
    sheet: str | None = None
    array: str | None = None
    images: bool | None = None
    background: str | None = None
    readers: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    reader_options: Mapping[str, Any] | None = None
    own_columns: tuple[str, ...] = ()
    own_where: tuple[str, ...] = ()
    row_names: str | None = None
    transpose: bool = False
    allow_unlisted: bool = False
    mentioned: tuple[str, ...] = ()
    as_text: tuple[str, ...] = ()
    square: bool = False
    ragged: bool = False
    sheet_words: tuple[str, ...] = ()
    taken_sheet: str | None = None
    say: Callable[[str], None] = _ignore
    spell: Callable[[str], str] = str

    @property
    def missing(self) -> frozenset[str]:
        """Every spelling of a missing number."""
        return MISSING.union(self.na)
