"""CSV, TSV and their kin. The first rows decide the layout, and pandas parses the rest."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pandas as pd

from metricwb.base.arrays import Points
from metricwb.errors import InputError
from metricwb.io.formats.aligned import with_tabs
from metricwb.io.formats.body import Body
from metricwb.io.formats.dialect import SPACES, declared_delimiter, find_delimiter, records
from metricwb.io.formats.footer import count_footer
from metricwb.io.formats.header import Header
from metricwb.io.formats.layout import Layout, Row, common_width, find_layout
from metricwb.io.formats.numerals import read_numeral
from metricwb.io.formats.options import ReadOptions
from metricwb.io.formats.table import Table, without_repeated_headers
from metricwb.io.formats.text_numbers import marks_in

#: Tuned. The layout is found in so many lines, or in so many bytes if those hold the fewest lines.
_SAMPLE_LINES, _SAMPLE_BYTES, _FEWEST_LINES = 500, 200_000, 30


def read_delimited(data: bytes, name: str, options: ReadOptions) -> Table:
    """Read a table from UTF-8 text, as ``to_utf8`` gives it."""
    lines = _first_lines(data, options.skip_rows or 0)
    declared = declared_delimiter(lines[0]) if lines else None
    shown = ["\n", *lines[1:]] if declared else lines
    delimiter = options.delimiter or declared or find_delimiter(shown[options.skip_rows :], name, options)
    parsed = list(records(shown, delimiter))
    rows = _uncommented([row for row, _ in parsed], delimiter)
    notes: list[str] = []  # Held back, as fixed-width text may get another layout.
    layout = find_layout(rows, name, replace(options, say=notes.append))

    def offset(row: int) -> int:
        return len("".join(lines[: parsed[row - 1][1]]).encode()) if row else 0

    if delimiter == "," and options.header is None and options.skip_rows is None:
        _check_title(rows, layout, name)
    sample, begin = rows[layout.start :], offset(layout.start)
    layout = _fitted(layout, sample, delimiter, data[begin : begin + 1] == b'"', options)
    end = _end_of_table(data, begin, delimiter, sample, layout, options)
    if end <= begin:
        raise InputError(f"{name} has no rows of data")
    decimal = options.decimal or ("," if layout.marks == {","} else ".")
    # pandas counts the columns in the first row, so one of the right width is put in front.
    zeros = delimiter.join("0" * len(layout.header)).encode() + b"\n"
    text = b"".join([zeros, memoryview(data)[begin:end]])
    body = Body(text, name, delimiter, decimal, len(layout.header), layout.start)
    numeric = {column for column in layout.numeric if column < body.width}
    numeric -= {column for typed in options.as_text for column in layout.header.matches(typed)}
    frame = body.parse_regular(numeric)
    if frame is None and delimiter == SPACES:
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
        frame = body.parse(numeric)
    return _table(body, frame, numeric, sample, layout, options)


def _check_title(rows: Sequence[Row], layout: Layout, name: str) -> None:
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
    body: Body,
    frame: pd.DataFrame,
    numeric: set[int],
    sample: Sequence[Row],
    layout: Layout,
    options: ReadOptions,
) -> Table:
    """Take as text the columns whose numbers pandas cannot be trusted with, and drop blank rows."""
    kinds = [dtype.kind for dtype in frame.dtypes]
    doubtful = {column for column in numeric if kinds[column] not in "iuf"}
    if not options.decimal:
        decimals = (column for column in numeric if kinds[column] == "f")
        doubtful |= {column for column in decimals if _may_be_thousands(frame, sample, column)}
    if any(kinds[at] != "O" or pd.api.types.infer_dtype(frame[at]) != "string" for at in doubtful):
        frame = body.parse(numeric - doubtful)
    marks = layout.marks
    if not marks and not options.decimal and len(numeric) > 1:  # Rows below the sample may prove one.
        marks = marks.union(*(marks_in(frame[at].dropna().tolist()) for at in doubtful))
    spelled = cache(lambda: body.parse(numeric=()))
    table = Table(layout.header, frame, options, marks, body.delimiter, spelled)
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
    last, width = rows[count - 1], common_width(rows[count:])
    if last:
        last = last[1:] if delimiter == SPACES and last[0] == "#" else [last[0].lstrip("# "), *last[1:]]
    is_header = len(last) == width and any(map(read_numeral, rows[count]))
    return [*([] for _ in range(count - 1)), last if is_header else [], *rows[count:]]


def _fitted(
    layout: Layout, sample: Sequence[Row], delimiter: str, is_quoted: bool, options: ReadOptions
) -> Layout:
    """Drop a header's trailing separator, or add the field above the row names that R omits."""
    rows, names, source = [row for row in sample if row], layout.header.given, layout.header.source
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
    data: bytes, begin: int, delimiter: str, sample: Sequence[Row], layout: Layout, options: ReadOptions
) -> int:
    ends, rows = [len(data)], []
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
