"""Read spreadsheets: .xlsx, .xlsb, .xls and .ods.

The spreadsheet library lays each sheet out as a full rectangle, so one far cell takes gigabytes or ends the
process. It also reports neither hidden rows nor the merged cells of .ods files. So ``survey`` reads these
facts from the workbook's XML before the library opens it.
"""

import io
import re
import struct
import zipfile
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from typing import IO, Any
from xml.etree import ElementTree
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd

from metricwb.base.arrays import Ints
from metricwb.base.resources import check_memory, require
from metricwb.base.wording import counted, folded, listed, suggestion
from metricwb.errors import InputError
from metricwb.files.formats.layout import count_footer, find_layout
from metricwb.files.numerals import marks_in
from metricwb.files.options import ReadOptions
from metricwb.files.sources import ARCHIVE_ERRORS, check_size, read_member
from metricwb.files.table import FileTable, cell_text, without_repeated_headers

Range = tuple[tuple[int, int], tuple[int, int]]

#: A cell of the rectangle, in the library and then in a list and a frame.
_BYTES_PER_CELL = 64
#: Tuned. A sheet of more than _LARGE_AREA cells is cut at its first run of _EMPTY_ROWS empty rows or
#: _EMPTY_COLUMNS empty columns, if at most _FEW_CELLS filled cells lie beyond.
_LARGE_AREA = 1_000_000
_EMPTY_ROWS = 5000
_EMPTY_COLUMNS = 100
_FEW_CELLS = 100
_CELL = re.compile(rb"""<(?:\w++:)?c\s[^<>]*?(?<=\s)r=["']([A-Za-z]{1,7})(\d{1,10})["'][^<>]*+(?<!/)>""")
_CELL_END = re.compile(rb"</(?:\w++:)?c>|\Z")
_HIDDEN_ROW = re.compile(rb'<(?:\w++:)?row\s[^<>]*?hidden="(?:1|true)"[^<>]*+(?<!/)>')
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

#: Tuned. The rows that decide the layout: at most so many, and fewer in a sheet of many columns.
_SAMPLE_ROWS = 500
_SAMPLE_CELLS = 50_000


@dataclass
class WorkbookSurvey:
    """A workbook that is safe to open, and by the name of each sheet, what was found in it."""

    stream: IO[bytes]
    is_ods: bool = False
    merged: dict[str, list[Range]] = field(default_factory=lambda: defaultdict(list))
    hidden_rows: dict[str, int] = field(default_factory=lambda: defaultdict(int))
    far_cells: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    areas: dict[str, tuple[int, int]] = field(default_factory=dict)


def check_area(rows: int, columns: int, name: str) -> None:
    """Stop if a sheet that reaches so far cannot be laid out in the free memory."""
    check_memory(
        _BYTES_PER_CELL * rows * columns,
        f"reading {name}, whose cells reach row {rows:,} and column {columns:,},",
        "delete the cells far from the table, or save it as CSV",
    )


def survey(stream: IO[bytes], name: str) -> WorkbookSurvey:
    """Look through an .xlsx, .xlsb or .ods file. An .xls file cannot reach far, and is passed as it is."""
    found = WorkbookSurvey(stream)
    if stream.read(2) == b"PK":
        archive = zipfile.ZipFile(stream)
        members = archive.namelist()
        check_size(sum(member.file_size for member in archive.infolist()), name)
        if "content.xml" in members:
            found.is_ods = True
            _survey_ods(read_member(archive, "content.xml", name), found, name)
        elif "xl/workbook.xml" in members:
            _survey_xlsx(archive, found, name)
        for member in members:
            if re.fullmatch(r"xl/worksheets/[^/]+\.bin", member):
                _check_xlsb(archive.open(member).read(1000), name)
    found.stream.seek(0)
    return found


def _check_xlsb(start: bytes, name: str) -> None:
    if extent := re.search(rb"\x94\x01\x10(.{16})", start, re.DOTALL):  # The record BrtWsDim.
        _, last_row, _, last_column = struct.unpack("<4I", extent[1])
        check_area(last_row + 1, last_column + 1, name)


def _survey_xlsx(archive: zipfile.ZipFile, found: WorkbookSurvey, name: str) -> None:
    book, links = (
        ElementTree.fromstring(read_member(archive, f"xl/{part}", name))
        for part in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    targets = {link.get("Id"): link.get("Target", "").removeprefix("/").removeprefix("xl/") for link in links}
    members = {member.lower(): member for member in archive.namelist()}
    shortened = {}
    for sheet in book.iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if member := members.get(f"xl/{targets.get(link)}".lower()):
            title = sheet.get("name", "")
            xml = read_member(archive, member, name)
            found.hidden_rows[title] = len(_HIDDEN_ROW.findall(xml)) if b"hidden=" in xml else 0
            if (near := _without_far_cells(xml, title, found)) is not xml:
                shortened[member] = near
    if shortened:
        found.stream = io.BytesIO()
        with zipfile.ZipFile(found.stream, "w") as copy:
            for member in members.values():
                copy.writestr(member, shortened.get(member) or read_member(archive, member, name))


def _without_far_cells(xml: bytes, title: str, found: WorkbookSurvey) -> bytes:
    cells = _CELL.findall(xml)
    if not cells:
        return xml
    numbers = {letters: _column_number(letters) for letters in {letters for letters, _ in cells}}
    columns = np.array([numbers[letters] for letters, _ in cells])
    rows = np.array([int(row) for _, row in cells])
    found.areas[title] = int(rows.max()), int(columns.max())
    far = _beyond_gap(rows, _EMPTY_ROWS) | _beyond_gap(columns, _EMPTY_COLUMNS)
    if int(rows.max()) * int(columns.max()) < _LARGE_AREA or not 0 < far.sum() <= min(
        _FEW_CELLS, len(far) / 2
    ):
        return xml
    found.areas[title] = int(rows[~far].max()), int(columns[~far].max())
    pieces = []
    start = 0
    for is_far, cell in zip(far, _CELL.finditer(xml), strict=True):
        if is_far and (end := _CELL_END.search(xml, cell.end())):
            found.far_cells[title].append((cell[1] + cell[2]).decode())
            pieces.append(xml[start : cell.start()])
            start = end.end()
    return b"".join([*pieces, xml[start:]])


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _beyond_gap(places: Ints, gap: int) -> Ints:
    used = np.unique(places)
    last = np.append(used[:-1][np.diff(used) > gap], used[-1])[0]
    return np.asarray(places > last)


def _survey_ods(xml: bytes, found: WorkbookSurvey, name: str) -> None:
    title = ""
    row = 0
    column = 0
    height = 1
    rows = 0
    columns = 0
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        tag = element.tag.removeprefix(_ODS)
        if event == "end":
            if tag == "table-row":
                row += height
                element.clear()
            elif tag == "table":
                check_area(rows, columns, name)  # The library lays out every sheet on opening the file.
        elif tag == "table":
            title = element.get(f"{_ODS}name", "")
            row = 0
            rows = 0
            columns = 0
        elif tag == "table-row":
            column = 0
            height = int(element.get(f"{_ODS}number-rows-repeated", 1))
            if element.get(f"{_ODS}visibility", "visible") != "visible":
                found.hidden_rows[title] += height
        elif tag in ("table-cell", "covered-table-cell"):
            if (span := int(element.get(f"{_ODS}number-rows-spanned", 1))) > 1:
                found.merged[title].append(((row, column), (row + span - 1, column)))
            column += int(element.get(f"{_ODS}number-columns-repeated", 1))
            if any(key.endswith(("value-type", "value")) for key in element.attrib):
                rows, columns = row + height, max(columns, column)


def read_excel(stream: IO[bytes], name: str, options: ReadOptions) -> list[FileTable]:
    """Read one sheet, finding the table in it as in a text file."""
    require("python_calamine", "files", f"reading the spreadsheet {name}")
    from python_calamine import CalamineError

    try:
        title, grid = _cells(survey(stream, name), name, options)
    except InputError:
        raise
    except BaseException as error:
        # A panic of the library's compiled code is no Exception, and its class cannot be imported.
        is_panic = type(error).__name__ == "PanicException"
        if not (is_panic or isinstance(error, (CalamineError, ParseError, LookupError, *ARCHIVE_ERRORS))):
            raise
        raise InputError(f"{name} cannot be read as a spreadsheet ({error}); save it again") from None
    first = next((index for index, row in enumerate(grid) if any(cell != "" for cell in row)), 0)
    count = min(_SAMPLE_ROWS, 30 + _SAMPLE_CELLS // len(grid[0])) if grid and grid[0] else 0
    first = max(first, min(options.skip_rows or 0, len(grid)))
    head = [[""]] * first + _as_text(grid[first : first + count])
    layout = find_layout(head, name, options)
    grid = grid[layout.start :]
    last_rows = _as_text(grid[-count - (options.skip_footer or 0) :])
    footer = count_footer(last_rows, head[layout.start :], layout, options)
    cells = np.array(grid[: len(grid) - footer], dtype=object).reshape(-1, len(layout.header))
    cells[cells == ""] = np.nan
    rows = np.flatnonzero(~pd.isna(cells).all(axis=1))
    if len(rows) == 0:
        raise InputError(f"{name} has no rows of data")
    columns = [_typed(column) for column in cells[rows].T]
    frame = pd.DataFrame(dict(enumerate(columns))).set_axis(rows + layout.start + 1)
    # Only numbers that were typed as text say anything about the decimal mark.
    mixed = (columns[at] for at in layout.numeric if columns[at].dtype == object)
    texts = [cell for column in mixed for cell in column.tolist() if isinstance(cell, str)]
    shown = cache(lambda: frame.map(cell_text, na_action="ignore"))
    table = FileTable(layout.header, frame, options, frozenset(marks_in(texts)), spelled=shown, sheet=title)
    return [without_repeated_headers(table)]


def _typed(column: Any) -> "pd.Series[Any]":
    is_numbers = pd.api.types.infer_dtype(column) in ("floating", "integer", "mixed-integer-float")
    return pd.Series(column, dtype=np.float64 if is_numbers else object)


def _as_text(grid: list[list[Any]]) -> list[list[str]]:
    return [[cell_text(cell) for cell in row] for row in grid]


def _cells(found: WorkbookSurvey, name: str, options: ReadOptions) -> tuple[str, list[list[Any]]]:
    """Return the name of the sheet to read, and its cells from A1 on."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(found.stream)

    def opened(title: str) -> Any:
        check_area(*found.areas.get(title, (0, 0)), name)
        return book.get_sheet_by_name(title, load_merged_cells=not found.is_ods)

    titles = _candidates(book, name, options)
    title = (
        max(titles, key=lambda title: _sheet_rank(opened(title), options)) if len(titles) > 1 else titles[0]
    )
    if options.sheet is None and len(book.sheet_names) > 1:
        options.say(
            f"{name}: read the sheet {title!r} of {listed(book.sheet_names)} (for another, pass --sheet)"
        )
    if far := found.far_cells[title]:
        options.say(f"{name}: skipped what lies far from the table, in {listed(far, 5)}")
    if hidden := found.hidden_rows[title]:
        options.say(f"{name}: read {counted(hidden, 'hidden row')} too (to choose rows, pass --where)")
    sheet = opened(title)
    if not sheet.height:
        return title, []
    check_area(sheet.end[0] + 1, sheet.end[1] + 1, name)
    grid = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in found.merged[title] if found.is_ods else sheet.merged_cell_ranges:
        for row in grid[top + 1 : bottom + 1] if left < len(grid[0]) else ():
            row[left] = grid[top][left]  # A group's name, merged down its rows.
    return title, grid


def _candidates(book: Any, name: str, options: ReadOptions) -> list[str]:
    """Return the sheet that was asked for, or else those that are visible."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    titles: list[str] = [sheet.name for sheet in sheets]
    if options.sheet is not None:
        if asked := [title for title in titles if folded(title) == folded(options.sheet)]:
            return asked[:1]
        raise InputError(
            f"--sheet: {name} has no sheet {options.sheet!r}{suggestion(options.sheet, titles)}; "
            f"its sheets are {listed(titles)}"
        )
    if not titles:
        raise InputError(f"{name} has no sheet of cells")
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or titles
    return [title for title in visible if title != options.taken_sheet] or visible


def _sheet_rank(sheet: Any, options: ReadOptions) -> tuple[float, float]:
    """Rank a sheet by the typed names that it holds, or by being square, and then by its numbers."""
    rows = sheet.to_python(nrows=50) if sheet.height else []
    numbers = [sum(isinstance(cell, float | int) for cell in row) for row in rows]
    if options.square and rows:
        return any(numbers) and abs(sheet.height - sheet.width) <= 1, sum(numbers) / len(rows) / sheet.width
    texts = {folded(cell) for row in rows for cell in row if isinstance(cell, str)}
    named = texts & set(map(folded, options.mentioned + options.sheet_words))
    return len(named), min(sum(map(bool, numbers)), 2) + bool(rows)
