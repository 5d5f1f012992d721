"""The table of a file, whose columns are read as numbers or as labels on demand."""

import datetime
import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.wording import counted, tidy, words
from metricwb.errors import InputError
from metricwb.files.header import Header
from metricwb.files.numerals import TextColumn, is_numeral, read_numeral
from metricwb.files.options import ReadOptions
from metricwb.geometry.norms import LARGEST
from metricwb.metrics.tables.names import is_identifier_name
from metricwb.metrics.tables.table import DASHES, SAMPLED_CELLS, Remedy, Table

#: These name an identifier as the last word of a name, if no value repeats.
_IF_DISTINCT = re.compile(r"idx|(?!.*(ac|lip|gr|val|sol|liqu|flu|hum|br|rap|cov|pa|o)id$|.id$).+id")
#: These do so as the last word, if the values count the rows.
_IF_COUNTING = ("no", "nr", "num", "number", "row", "obs", "case", "record", "serial", "line", "key", "index")


def cell_text(cell: Any) -> str:
    """Spell a typed cell as a spreadsheet shows it."""
    if type(cell) is str:
        return tidy(cell)
    if isinstance(cell, float | np.floating):
        return "" if np.isnan(cell) else str(int(cell)) if float(cell).is_integer() else str(cell)
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return ""
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    if isinstance(cell, bytes):  # Keys that are no text must stay distinct.
        text = cell.decode(errors="surrogateescape")
        return text if text.isprintable() and text == tidy(text) else f"0x{cell.hex()}"
    return tidy(str(cell))


def _is_stored_number(cell: Any) -> bool:
    return isinstance(cell, int | float | Decimal | np.number) and not isinstance(cell, bool)


@dataclass(eq=False)
class FileTable(Table):
    """The cells of a file under its header.

    Attributes:
        frame: The cells. Columns are positions, and the index is the row number that a spreadsheet shows.
        marks: The decimal marks that the file's numbers prove.
        delimiter: The separator, if the file is text.
        spelled: Reads the cells again as they are spelled, where ``frame`` holds parsed numbers.
        matrix: The array behind the frame, if there is one, so that it can be used where it lies.
        split_by: The column that divides a stack into images, point sets or series.
        canvas: The rows and columns of the image, if the rows are pixels.
        sheet: The name of the sheet, if the file is a workbook.
        suggested: The columns of a point according to a plugin's reader, if it names any.
        spell_rows: Does what ``spelled`` does for the rows with some numbers, if that is quicker.
        index_columns: The columns that were the index of a frame, and so name the rows.
    """

    header: Header
    frame: pd.DataFrame
    options: ReadOptions
    marks: frozenset[str] = frozenset()
    delimiter: str | None = None
    spelled: Callable[[], pd.DataFrame] | None = None
    matrix: Points | None = None
    split_by: int | None = None
    canvas: tuple[int, int] | None = None
    sheet: str | None = None
    suggested: tuple[str, ...] = ()
    spell_rows: Callable[[Points], pd.DataFrame] | None = None
    index_columns: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        self.name = self.header.source
        self.names = list(self.header.given)
        self.index_column = 0 if self.index_columns == (0,) else None
        if self.index_column == 0 and self.names[0].startswith("__"):  # pandas' index without a name.
            self.names[0] = ""

    @classmethod
    def of(
        cls, columns: Iterable[tuple[object, Any]], name: str, options: ReadOptions, **rest: Any
    ) -> "FileTable":
        """Make a table of named arrays, with rows numbered from 0."""
        names, arrays = zip(*columns, strict=True)
        return cls(Header.of(names, name), pd.DataFrame(dict(enumerate(arrays)), copy=False), options, **rest)

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def _arrays(self) -> list[Any]:
        """The cells by column. Asking the frame each time would dominate the work on a wide table."""
        return [
            cells.to_numpy() if isinstance(cells.dtype, np.dtype) else cells.array
            for _, cells in self.frame.items()
        ]

    @cached_property
    def _with_dashes_missing(self) -> "FileTable":
        return replace(self, options=replace(self.options, na=(*DASHES, *self.options.na)))

    def _row_name(self, row: int) -> Any:
        return self.frame.index[row]

    def series(self, column: int) -> "pd.Series[Any]":
        return self.frame[column]

    def is_numeric(self, column: int) -> bool:
        return self._arrays[column].dtype.kind in "biuf"

    def select(self, columns: Sequence[int]) -> "FileTable":
        """Return these columns, in this order. An index still names the rows if it alone comes first."""

        def selected(frame: pd.DataFrame) -> pd.DataFrame:
            if list(columns) == list(self.columns):
                return frame
            return frame[list(columns)].set_axis(range(len(columns)), axis=1)

        return FileTable(
            self.header.select(columns),
            selected(self.frame),
            self.options,
            self.marks,
            self.delimiter,
            spelled=cache(lambda: selected(self.cells())),
            sheet=self.sheet,
            index_columns=(0,) if self.index_columns == tuple(columns[:1]) else (),
        )

    def take(self, keep: Points) -> "FileTable":
        """Return the rows that a mask marks."""
        return self if keep.all() else replace(self, frame=self.frame[keep], matrix=None)

    def cells(self) -> pd.DataFrame:
        """Return the cells as the file has them."""
        return self.frame if self.spelled is None else self.spelled().loc[self.frame.index]

    def cells_of(self, rows: Points) -> pd.DataFrame:
        """Return the same for the rows that a mask marks."""
        if self.spell_rows is None:
            return self.take(rows).cells()
        return self.spell_rows(self.frame.index[rows].to_numpy())

    def labels(self, column: int) -> tuple[Ints, list[str]]:
        cells = self.cells()[column] if self._is_parsed(column) else self.frame[column]
        codes, distinct = self._factorize(column, cells)
        values = np.asarray(distinct)  # As a Python float, the float32 0.1 would be 0.10000000149011612.
        distinct = list(values) if values.dtype == np.float32 else distinct.tolist()
        absent = {"", *self.options.na}
        texts = [None if text in absent else text for text in map(cell_text, distinct)]
        merged, labels = pd.factorize(np.array([*texts, None], dtype=object))
        return merged[codes].astype(np.int64), list(labels)

    def is_filled(self, column: int) -> bool:
        """Tell whether any cell of a column holds a value."""
        return not pd.isna(self._arrays[column]).all()

    def filled_columns(self) -> list[int]:
        """Return the columns that have a name or a value."""
        return [at for at, name in enumerate(self.header.given) if name or self.is_filled(at)]

    def to_frame(self) -> pd.DataFrame:
        """Return the columns under their names, as numbers if that is what they hold."""
        kept = self.filled_columns()
        columns = [
            self.numbers(at, finite=False)
            if self.holds_numbers(at) and self._arrays[at].dtype.kind == "O"
            else self._arrays[at]
            for at in kept
        ]
        return pd.DataFrame(dict(enumerate(columns))).set_axis([self.header[at] for at in kept], axis=1)

    def holds_numbers(self, column: int) -> bool:
        """Tell whether a column can be a coordinate: it has values, and at least half are numbers."""
        cells = self._arrays[column]
        if cells.dtype.kind == "b":
            return not any(self.header.given)  # Booleans are coordinates only in an array without names.
        if cells.dtype.kind != "O":
            return cells.dtype.kind in "iuf" and self.is_filled(column)
        numbers, others = self._count_values(column)
        return numbers > 0 and numbers >= others

    def _count_values(self, column: int) -> tuple[int, int]:
        """Count the numbers, and the other values, in a sample of a column."""
        cells = self.frame[column].dropna()
        missing = self.options.missing
        sample = map(cell_text, cells.iloc[:: len(cells) // SAMPLED_CELLS + 1])
        are_numbers = [is_numeral(text) for text in sample if text not in missing]
        return are_numbers.count(True), are_numbers.count(False)

    def _count_entries(self, column: int) -> tuple[int, int]:
        table = self._with_dashes_missing
        numbers, others = table._count_values(column)
        if numbers == 0:  # The sample may have missed the few cells that hold a remark.
            others = len(set(table.labels(column)[1]) - table.options.missing)
        return numbers, others

    def entries(self, columns: Sequence[int]) -> Floats:
        return np.column_stack([self._with_dashes_missing.numbers(at, finite=False) for at in columns])

    def numbers(self, column: int, finite: bool = True) -> Floats:
        """Return a column as numbers, with NaN where one is missing."""
        cells = self._arrays[column]
        if cells.dtype.kind not in "biuf":
            values = self._parse(column)
        elif isinstance(cells, np.ndarray):
            values = cells.astype(np.float64, copy=False)
        else:
            values = cells.to_numpy(dtype=np.float64, na_value=np.nan)
        if markers := self._numeric_markers(cells.dtype):
            values = np.where(np.isin(values, markers), np.nan, values)
        if finite and (huge := np.abs(values) >= LARGEST).any():
            position = int(huge.argmax())
            fault = "infinite" if np.isinf(values[position]) else "too large"
            raise InputError(
                f"{self.place(position, column)} is {fault}; "
                f"correct it, or pass --na={values[position]} to skip such rows"
            )
        return values

    def _is_parsed(self, column: int) -> bool:
        return self.delimiter is not None and self.frame[column].dtype.kind != "O"

    def _numeric_markers(self, dtype: Any) -> list[float]:
        numerals = filter(None, map(read_numeral, self.options.na))
        values = [value for item in numerals if (value := item.under(item.proves or ".")) is not None]
        return [float(np.float32(value)) for value in values] if dtype == np.float32 else values

    def _parse(self, column: int) -> Floats:
        cells = self.frame[column]
        texts = cells.to_numpy(dtype=object)
        is_text = cells.notna().to_numpy().copy()
        values = np.full(len(cells), np.nan)
        if pd.api.types.infer_dtype(texts) != "string":
            self._factorize(column, cells)
            stored = is_text & np.fromiter(map(_is_stored_number, texts), dtype=bool, count=len(texts))
            values[stored] = texts[stored]
            is_text = is_text & ~stored
            texts = np.array([cell_text(cell) for cell in texts], dtype=object)
        if self.options.na:  # A marker such as -99.9 is no evidence of the decimal mark.
            is_text &= ~pd.Series(texts, dtype=object).isin(self.options.na).to_numpy()
        if len(rows := np.flatnonzero(is_text)):
            values[rows] = TextColumn(
                texts[rows], lambda at: self.place(rows[at], column), self.options, self.marks, self.delimiter
            ).numbers()
        return values

    def remedy(self, kind: Remedy, *columns: int, value: Any = None) -> str:
        names = [self.header[column] for column in columns]
        joined = self.header.typed(columns)
        match kind:
            case "pairs":
                return f"pass --cost-columns {joined}"
            case "edges":
                return f"pass --edge-columns {joined}"
            case "row names":
                return f"pass --row-names={shlex.quote(names[0])}"
            case "no row names":
                return "pass --row-names=none"
            case "transpose":
                return "pass --transpose"
            case "where":
                return f"pass --where={shlex.quote(f'{names[0]}={value}')}"

    def note(self, text: str) -> None:
        self.options.say(text)

    def warn(self, text: str) -> None:
        self.options.say(text)

    def report_ambiguity(self, text: str) -> None:
        raise InputError(text)


def without_repeated_headers(table: FileTable) -> FileTable:
    """Skip copies of the header, which joining files end to end leaves behind."""
    named = [(column, name.casefold()) for column, name in enumerate(table.header.given) if name]
    is_text = [dtype.kind == "O" for dtype in table.frame.dtypes]
    words = [column for column, name in named if not is_numeral(name)]
    if len(named) < 2 or not words or not all(is_text[column] for column in words):
        return table
    repeats = np.ones(len(table), dtype=bool)
    for column, name in sorted(named, key=lambda pair: not is_text[pair[0]]):
        codes, distinct = pd.factorize(table.frame[column][repeats])
        is_name = [cell_text(cell).casefold() == name for cell in distinct]
        repeats[repeats] = np.array([*is_name, False])[codes]
        if not repeats.any():
            return table
    table.options.say(f"{table.name}: skipped {counted(int(repeats.sum()), 'repeat')} of the header")
    if repeats.all():
        raise InputError(f"{table.name} has no rows of data")
    return table.take(~repeats)


def is_identifier(table: FileTable, column: int) -> bool:
    """Tell whether a column holds whole numbers under a name such as "id", or the row names of pandas."""
    if column in table.index_columns:
        return True
    name = table.header.given[column]
    parts = words(name) or [""]
    is_index = column == 0 and not name and table.split_by is None and any(table.header.given)
    always = is_index or is_identifier_name(name)
    if_distinct = parts == ["index"] or _IF_DISTINCT.fullmatch(parts[-1])
    if not (always or if_distinct or parts[-1] in _IF_COUNTING):
        return False
    cells = table.frame[column].dropna()
    if cells.dtype.kind not in "iuf":
        texts = set(map(cell_text, cells.iloc[:1000])) - table.options.missing
        return always and not any("." in text or "," in text for text in texts)
    values = cells.to_numpy(dtype=np.float64)
    if not (np.floor(values) == values).all():
        return False
    if always or not cells.is_unique:
        return always
    return bool(if_distinct) or (len(values) > 2 and bool(np.ptp(values) == len(values) - 1))
