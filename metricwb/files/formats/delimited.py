"""Parse delimited text, such as CSV and TSV. The first rows decide the layout, and pandas reads the rest."""

import io
import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from metricwb.base.arrays import Points
from metricwb.base.resources import check_memory
from metricwb.base.wording import counted
from metricwb.errors import InputError
from metricwb.files.formats.dialect import (
    SPACES,
    declared_delimiter,
    find_delimiter,
    has_escapes,
    records,
    unescaped,
    with_tabs,
)
from metricwb.files.formats.layout import Row, TableLayout, common_width, count_footer, find_layout
from metricwb.files.header import Header
from metricwb.files.numerals import marks_in, read_numeral
from metricwb.files.options import MISSING, ReadOptions
from metricwb.files.sources import TOO_LARGE
from metricwb.files.table import FileTable, without_repeated_headers

#: Before 3.1, pandas rounds the last digit correctly only on request, and slowly: small files get that.
_EXACT_BYTES = 5_000_000 if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else 0
#: A cell in the parser, in the frame and among the points.
_BYTES_PER_CELL = 24
_MANY_COLUMNS = 500  # Tuned.

#: Tuned. The layout is found in _SAMPLE_LINES lines, or in _SAMPLE_BYTES if these hold over _FEWEST_LINES.
_SAMPLE_LINES = 500
_SAMPLE_BYTES = 200_000
_FEWEST_LINES = 30


@dataclass(frozen=True)
class TextBody:
    """The rows of data, below a row of zeros in the header's place, whose number is ``first_row``."""

    data: bytes
    name: str
    delimiter: str
    decimal: str
    width: int
    first_row: int

    def parse_regular(self, numeric: Collection[int]) -> pd.DataFrame | None:
        """Parse the rows if every line is one row with all its fields."""
        check_memory(_BYTES_PER_CELL * self.width * self._count("\n"), f"reading {self.name}", TOO_LARGE)
        try:
            frame = self._parse(numeric, ragged=False)
        except pd.errors.ParserError:
            return None
        return frame if self._is_regular(frame) else None

    def parse(self, numeric: Collection[int]) -> pd.DataFrame:
        """Parse some columns as numbers and the others as text, ignoring surplus fields."""
        try:
            return self._parse(numeric, ragged=True)
        except pd.errors.ParserError as error:
            raise InputError(f"{self.name} cannot be parsed ({error}); check its quotation marks") from None

    def spell_rows(self, numbers: Points) -> pd.DataFrame:
        """Return the cells of the rows with these numbers as text. Every line must be one row."""
        breaks = np.flatnonzero(np.frombuffer(self.data, dtype=np.uint8) == ord("\n"))
        starts = np.concatenate([[0], breaks + 1, [len(self.data)]])
        lines = [self.data[starts[at] : starts[at + 1]] for at in (0, *(numbers - self.first_row))]
        return replace(self, data=b"".join(lines)).parse(numeric=()).set_axis(pd.Index(numbers))

    def _parse(self, numeric: Collection[int], ragged: bool) -> pd.DataFrame:
        columns = range(self.width)
        markers = list(MISSING)
        if self.width > _MANY_COLUMNS:  # pandas prepares every marker anew for each column.
            markers = [marker for marker in markers if marker.encode() in self.data]
        settings: dict[str, Any] = {
            "sep": r"\s+" if self.delimiter == SPACES else self.delimiter,
            "names": columns,
            "usecols": columns if ragged else None,
            "dtype": {column: object for column in columns if column not in numeric},
            "na_values": {column: markers if column in numeric else [""] for column in columns},
            "decimal": self.decimal,
        }
        if len(self.data) < _EXACT_BYTES and numeric:
            settings["float_precision"] = "round_trip"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame: pd.DataFrame = pd.read_csv(
                io.BytesIO(self.data),
                header=None,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=b" " in self.data,
                **settings,
            )
        if has_escapes(self.data):
            for column in (at for at in columns if at not in numeric):
                frame[column] = frame[column].map(unescaped, na_action="ignore").astype(object)
        frame.index += self.first_row
        return frame.iloc[1:]

    def _is_regular(self, frame: pd.DataFrame) -> bool:
        """Tell from counts alone that every line is one row with all its fields."""
        rows = len(frame) + 1
        if rows != self._count("\n") + (not self.data.endswith(b"\n")):
            return False
        if self.delimiter == SPACES:
            return not frame[self.width - 1].isna().any()
        surplus = self._count(self.delimiter) - rows * (self.width - 1)
        if surplus > 0:
            texts = (
                frame[at].dropna().tolist() for at, dtype in enumerate(frame.dtypes) if dtype.kind == "O"
            )
            surplus -= sum("".join(map(str, cells)).count(self.delimiter) for cells in texts)
        return surplus == 0

    def _count(self, sign: str) -> int:
        codes = np.frombuffer(self.data, dtype=np.uint8)
        return sum(
            int(np.count_nonzero(part == ord(sign)))
            for part in np.array_split(codes, len(codes) // 2**18 + 1)
        )

    def check_rows(self, options: ReadOptions) -> None:
        """Stop at a row with too many fields or an open quotation mark, and say which have too few."""
        short = []
        done = 0
        # An unclosed quotation mark makes this extra line part of the last cell, which reveals it.
        lines = io.StringIO(self.data.decode().removesuffix("\n") + "\n\x00", newline="\n")
        for number, (row, used) in enumerate(records(lines, self.delimiter), self.first_row):
            if row == ["\x00"] and used == done + 1:
                break
            if used > done + 1 and self._encloses_rows(row):
                raise InputError(
                    f'{self.name}, row {number} opens a quotation mark (") that runs on into the next rows; '
                    "close or remove it"
                )
            if any(row[self.width :]):
                raise InputError(
                    f"{self.name}, row {number} has {len(row)} fields but the table has "
                    f"{counted(self.width, 'column')}; put quotation marks round a value that holds "
                    f"{self.delimiter!r}, or pass --delimiter or --skip-rows"
                )
            if len(row) < self.width and any(row):
                short.append(number)
            done = used
        if short and not (options.square or options.ragged):
            advice = " (if others are, write NA in their place)" if self.delimiter == SPACES else ""
            options.say(
                f"{self.name}: {counted(len(short), 'row')} with fewer than {self.width} fields, first row "
                f"{short[0]}; the last values count as missing{advice}"
            )

    def _encloses_rows(self, row: Row) -> bool:
        if row[-1].endswith("\x00"):
            return True
        if self.width < 3 or self.delimiter == SPACES:
            return False
        # Two unpaired marks in one column enclose a whole number of rows, separators and all.
        return any(
            "\n" in cell and cell.count(self.delimiter) == cell.count("\n") * (self.width - 1) for cell in row
        )


def read_delimited(data: bytes, name: str, options: ReadOptions) -> FileTable:
    """Read a table from UTF-8 text, as ``to_utf8`` gives it."""
    lines = _first_lines(data, options.skip_rows or 0)
    declared = declared_delimiter(lines[0]) if lines else None
    shown = ["\n", *lines[1:]] if declared else lines
    delimiter = options.delimiter or declared or find_delimiter(shown[options.skip_rows :], name, options)
    parsed = list(records(shown, delimiter))
    rows = _uncommented([row for row, _ in parsed], delimiter)
    notes: list[str] = []  # Not reported yet, as fixed-width text may get another layout.
    layout = find_layout(rows, name, replace(options, say=notes.append))

    def offset(row: int) -> int:
        return len("".join(lines[: parsed[row - 1][1]]).encode()) if row else 0

    if delimiter == "," and options.header is None and options.skip_rows is None:
        _check_title(rows, layout, name)
    sample = rows[layout.start :]
    begin = offset(layout.start)
    layout = _with_fitting_header(layout, sample, delimiter, data[begin : begin + 1] == b'"', options)
    end = _end_of_table(data, begin, delimiter, sample, layout, options)
    if end <= begin:
        raise InputError(f"{name} has no rows of data")
    if is_ragged := options.ragged and not any(layout.header.given):
        mark = None if delimiter == SPACES else delimiter.encode()
        width = max(len(line.split(mark)) for line in io.BytesIO(data[begin:end]))
        layout = replace(layout, header=Header.numbered(width, name))
    decimal = options.decimal or ("," if layout.marks == {","} else ".")
    # pandas counts the columns in the first row, so one of the right width is put in front.
    zeros = delimiter.join("0" * len(layout.header)).encode() + b"\n"
    text = b"".join([zeros, memoryview(data)[begin:end]])
    body = TextBody(text, name, delimiter, decimal, len(layout.header), layout.start)
    numeric = {column for column in layout.numeric if column < body.width}
    numeric -= {column for typed in options.as_text for column in layout.header.matches(typed)}
    frame = body.parse_regular(numeric)
    if frame is None and delimiter == SPACES and not is_ragged:
        # A name with a space in it makes the header look like a narrower title, so that is tried first.
        first = next(at for at in range(options.skip_rows or 0, len(rows)) if any(rows[at]))
        for top, width in dict.fromkeys([(first, len(rows[first])), (layout.top, body.width)]):
            if width > 1 and (tabbed := with_tabs(data[offset(top) : end].decode().split("\n"), width)):
                _say_all(notes if top == layout.top else [], options)
                stated = replace(options, delimiter="\t", skip_rows=top, skip_footer=0)
                return read_delimited(("\n" * top + "\n".join(tabbed)).encode(), name, stated)
    _say_all(notes, options)
    if frame is None:
        body.check_rows(options)
        return _table(body, body.parse(numeric), numeric, sample, layout, options)
    return replace(_table(body, frame, numeric, sample, layout, options), spell_rows=body.spell_rows)


def _check_title(rows: Sequence[Row], layout: TableLayout, name: str) -> None:
    """Stop if the line above a table without a header would be its header, were some commas decimal marks."""
    above = rows[layout.top - 1] if layout.top and not any(layout.header.given) else []
    halves = len(re.findall(r"\d,\d+(?=,|$)", ",".join(rows[layout.top])))
    if len(above) > 1 and all(above) and 0 < len(layout.header) - len(above) <= min(halves, len(above)):
        raise InputError(
            f"{name}, row {layout.top} has {len(above)} fields but the rows below have {len(layout.header)}; "
            "if it is the header, put quotation marks round each number that holds a comma; "
            f"if it is a title, pass --skip-rows {layout.top}"
        )


def _say_all(notes: list[str], options: ReadOptions) -> None:
    for note in notes:
        options.say(note)


def _table(
    body: TextBody,
    frame: pd.DataFrame,
    numeric: set[int],
    sample: Sequence[Row],
    layout: TableLayout,
    options: ReadOptions,
) -> FileTable:
    """Take as text the columns whose numbers pandas cannot be trusted with, and drop blank rows."""
    kinds = [dtype.kind for dtype in frame.dtypes]
    as_text = {column for column in numeric if kinds[column] not in "iuf"}
    if not options.decimal:
        decimals = (column for column in numeric if kinds[column] == "f")
        as_text |= {column for column in decimals if _may_be_thousands(frame, sample, column)}
    if any(kinds[at] != "O" or pd.api.types.infer_dtype(frame[at]) != "string" for at in as_text):
        frame = body.parse(numeric - as_text)
    marks = layout.marks
    if not marks and not options.decimal and len(numeric) > 1:  # Rows below the sample may prove one.
        marks = marks.union(*(marks_in(frame[at].dropna().tolist()) for at in as_text))
    spelled = cache(lambda: body.parse(numeric=()))
    table = FileTable(layout.header, frame, options, marks, body.delimiter, spelled)
    blank = _all_missing(frame)
    if blank.any() and any(marker.encode() in body.data for marker in options.missing if marker):
        blank = _all_missing(spelled())  # A row of "NA" is not blank: it is counted as skipped.
    if blank.all():
        raise InputError(f"{body.name} has no rows of data")
    return without_repeated_headers(table.take(~blank))


def _first_lines(data: bytes, skipped: int) -> list[str]:
    lines: list[str] = []
    stream = io.BytesIO(data)
    for line in islice(stream, skipped + _SAMPLE_LINES):
        lines.append(line.decode())
        if len(lines) > skipped + _FEWEST_LINES and stream.tell() > _SAMPLE_BYTES:
            break
    return lines


def _uncommented(rows: list[list[str]], delimiter: str) -> list[list[str]]:
    """Blank the ``#`` lines at the top, but for a last one that names the columns, as NumPy writes it."""
    count = next((index for index, row in enumerate(rows) if row and not row[0].startswith("#")), 0)
    if count == 0 or not any((row and row[0].startswith("# ")) or row[:1] == ["#"] for row in rows[:count]):
        return rows
    last = rows[count - 1]
    width = common_width(rows[count:])
    if last:
        last = last[1:] if delimiter == SPACES and last[0] == "#" else [last[0].lstrip("# "), *last[1:]]
    is_header = len(last) == width and any(map(read_numeral, rows[count]))
    return [*([] for _ in range(count - 1)), last if is_header else [], *rows[count:]]


def _with_fitting_header(
    layout: TableLayout, sample: Sequence[Row], delimiter: str, is_quoted: bool, options: ReadOptions
) -> TableLayout:
    """Drop a header's trailing separator, or add the field above the row names that R omits."""
    rows = [row for row in sample if row]
    names = layout.header.given
    source = layout.header.source
    if (width := max(map(len, rows))) < len(names) and not any(names[width:]):
        return replace(layout, header=Header(names[:width], source))
    longer = all(len(row) == len(names) + 1 for row in rows) and any(row[-1] for row in rows)
    if not longer or len({row[0] for row in rows}) < len(rows):
        return layout
    if delimiter == ",":  # One field more may also be a number that its decimal comma cut in two.
        if not is_quoted and any(row[0] != str(number) for number, row in enumerate(rows, 1)):
            return layout
        options.say(
            f"{source}: the header is one name short, so the first column is taken as R's row names "
            "(if a comma lies within the numbers, put quotation marks round them)"
        )
    return replace(layout, header=Header(("", *names), source))


def _end_of_table(
    data: bytes, begin: int, delimiter: str, sample: Sequence[Row], layout: TableLayout, options: ReadOptions
) -> int:
    ends = [len(data)]
    rows = []
    wanted = 20 + (options.skip_footer or 0)
    while ends[-1] > begin and wanted:
        start = max(begin, data.rfind(b"\n", begin, ends[-1] - 1) + 1)
        line = data[start : ends[-1]].decode()
        if line.count('"') % 2:  # The end of a cell of several lines.
            break
        rows.append(next(records([line], delimiter))[0])
        ends.append(start)
        wanted -= any(rows[-1])
    return ends[count_footer(rows[::-1], sample, layout, options)]


def _may_be_thousands(frame: pd.DataFrame, sample: Sequence[Row], column: int) -> bool:
    """Tell whether every decimal that pandas found in a column might be spelled like 1.200."""
    numerals = (read_numeral(row[column]) for row in sample if column < len(row))
    if any(numeral and numeral.proves for numeral in numerals):
        return False
    sizes = np.abs(frame[column].to_numpy())
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    decimals = sizes[sizes % 1 > 0]
    if ((decimals < 1) | (decimals >= 1000) | (decimals.round(3) != decimals)).any():
        return False
    return bool((sizes < 1000).any())


def _all_missing(frame: pd.DataFrame) -> Points:
    blank = np.ones(len(frame), dtype=bool)
    for column in np.argsort([dtype.kind == "O" for dtype in frame.dtypes], kind="stable"):
        cells = frame[column][blank]
        empty = cells.isna()
        if cells.dtype.kind == "O":
            empty |= cells.astype(str).str.isspace()
        blank[blank] = empty.to_numpy()
        if not blank.any():
            break
    return blank
