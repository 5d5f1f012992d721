"""Spreadsheets: .xlsx, .xlsb, .xls and .ods."""

from functools import cache
from typing import IO, Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd

from metricwb.base.resources import require
from metricwb.base.wording import counted, folded, listed, suggestion
from metricwb.errors import InputError
from metricwb.io.formats.footer import count_footer
from metricwb.io.formats.layout import find_layout
from metricwb.io.formats.options import ReadOptions
from metricwb.io.formats.packed import DAMAGE
from metricwb.io.formats.table import Table, cell_text, without_repeated_headers
from metricwb.io.formats.text_numbers import marks_in
from metricwb.io.formats.workbooks import Survey, check_area, survey

#: Tuned. The rows that decide the layout: at most so many, and fewer in a sheet of many columns.
_SAMPLE_ROWS, _SAMPLE_CELLS = 500, 50_000


def read_excel(stream: IO[bytes], name: str, options: ReadOptions) -> list[Table]:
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
        if not (is_panic or isinstance(error, (CalamineError, ParseError, LookupError, *DAMAGE))):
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
    table = Table(layout.header, frame, options, frozenset(marks_in(texts)), spelled=shown, sheet=title)
    return [without_repeated_headers(table)]


def _typed(column: Any) -> "pd.Series[Any]":
    is_numbers = pd.api.types.infer_dtype(column) in ("floating", "integer", "mixed-integer-float")
    return pd.Series(column, dtype=np.float64 if is_numbers else object)


def _as_text(grid: list[list[Any]]) -> list[list[str]]:
    return [[cell_text(cell) for cell in row] for row in grid]


def _cells(found: Survey, name: str, options: ReadOptions) -> tuple[str, list[list[Any]]]:
    """Return the name of the sheet to read, and its cells from A1 on."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(found.stream)

    def opened(title: str) -> Any:
        check_area(*found.areas.get(title, (0, 0)), name)
        return book.get_sheet_by_name(title)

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
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or found.merged[title]:
        for row in grid[top + 1 : bottom + 1] if left < len(grid[0]) else ():
            row[left] = grid[top][left]  # A group's name, merged down its rows.
    return title, grid


def _candidates(book: Any, name: str, options: ReadOptions) -> list[str]:
    """Return the sheet that was asked for, or else those with cells that a person sees."""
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
