"""Distances in text whose rows differ in length: one triangle, and the format of PHYLIP and mothur."""

import csv
import io
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise, zip_longest

import numpy as np

from metricwb.base.wording import counted, quoted
from metricwb.errors import InputError
from metricwb.files.formats.dialect import DELIMITERS, SPACES, records
from metricwb.files.numerals import is_numeral, read_numeral
from metricwb.files.options import ReadOptions
from metricwb.files.sources import check_size
from metricwb.metrics.tables.names import counts_from
from metricwb.metrics.tables.table import DASHES, noise_share, typical

Row = list[str]

_LINES_ABOVE = 10  # A limit: a triangle must start within so many lines, unless --skip-rows says where.
_NAME_WIDTH = 10  # Strict PHYLIP gives a name this many characters, which may be spaces and digits.


def as_square(data: bytes, name: str, options: ReadOptions) -> tuple[bytes, ReadOptions]:
    """Write a triangle or a PHYLIP file out as a plain square, with the options that read that.

    Any other text is returned as it is.
    """
    lines = [line for line in data.decode().split("\n")[options.skip_rows :] if line.strip()]
    lines = lines[: max(0, len(lines) - (options.skip_footer or 0))]
    empty = options.missing.union(DASHES)
    splitters = [partial(_cells, mark, empty) for mark in options.delimiter or DELIMITERS]
    square = _phylip(lines, splitters, name) if lines and options.header is None else None
    for split in splitters:
        square = square or _triangle(lines, split, name, options)
    if square is None:
        return data, options
    check_size(2 * len(data), name)
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(square)
    stated = replace(options, delimiter="\t", skip_rows=0, skip_footer=0, header=not square[0][0])
    return text.getvalue().encode(), stated


def _cells(delimiter: str, empty: frozenset[str], line: str) -> Row:
    """Return the filled cells of a line. Between spaces, the words before the first number are one name."""
    first, *rest = next(records([line], delimiter))[0] or [""]
    rest = [cell for cell in rest if cell not in empty]
    if delimiter == SPACES and not is_numeral(first):
        words = next((at for at, cell in enumerate(rest) if is_numeral(cell)), len(rest))
        first = " ".join([first, *rest[:words]])
        rest = rest[words:]
    return rest if first in ("", *DASHES) else [first, *rest]


def _strict_cells(line: str) -> Row:
    return [line[:_NAME_WIDTH].strip(), *line[_NAME_WIDTH:].split()]


def _is_row(cells: Row) -> bool:
    return bool(cells) and all(map(is_numeral, cells[1:]))


def _phylip(lines: list[str], splitters: Sequence[Callable[[str], Row]], name: str) -> list[Row] | None:
    """Read the number of places, and then a name and its distances for each, on one line or several."""
    count, *lines = lines
    if not (count := count.strip()).isdecimal() or len(count) > 9 or len(lines) < 2:
        return None
    size = int(count)
    # A row may run on in lines that begin with a number or, where names are numbers too, with a space.
    for starts in (
        range(len(lines)),
        [at for at, line in enumerate(lines) if at == 0 or not is_numeral(line.split()[0])],
        [at for at, line in enumerate(lines) if at == 0 or not line[0].isspace()],
    ):
        if len(starts) != size:
            continue
        parts = [lines[start:end] for start, end in pairwise([*starts, len(lines)])]
        for split in (*splitters, _strict_cells):
            rows = [split(first) + " ".join(more).split() for first, *more in parts]
            if all(map(_is_row, rows)):
                if all(len(row) == size + 1 for row in rows):
                    return [["", *(row[0] for row in rows)], *rows]
                if square := _mirrored(rows, []):
                    return square
    named = [row for row in map(splitters[-1], lines) if row and not is_numeral(row[0])]
    if len(named) < 2 or not all(map(_is_row, named)) or max(map(len, named)) == 1 or len(named) == size + 1:
        return None  # A table of another form, below a line that counts its rows.
    fault = "their distances make neither a square nor a triangle; complete the rows"
    if len(named) != size:
        fault = f"it has rows for {len(named):,}; complete the file, or correct its first line"
    raise InputError(f"{name} begins as a PHYLIP table of {counted(size, 'place')}, but {fault}")


def _triangle(
    lines: list[str], split: Callable[[str], Row], name: str, options: ReadOptions
) -> list[Row] | None:
    """Find rows that grow or shrink by one cell each, below a header or titles and above any remarks."""
    row = cache(lambda at: split(lines[at]))
    for top in range(min(_LINES_ABOVE, len(lines) - 1)):
        step = len(row(top + 1)) - len(row(top))
        end = top + 1
        if abs(step) != 1 or not _is_row(row(top)):
            continue
        while end < len(lines) and len(row(end)) - len(row(end - 1)) == step and _is_row(row(end)):
            end += 1
        rows = [row(at) for at in range(top, end)]
        # A header of numbers looks like one more row of an upper triangle, and words like a lower one's name.
        names = [each[0] for each in rows[1:]]
        if rows[0][1:] == names or (
            len(rows[0]) == 1 and names[:-1] and rows[0][0].split()[1:] == names[:-1]
        ):
            continue
        header = _header(lines[top - 1], split) if top and options.header is not False else []
        header = header if len(header) >= len(rows) else []
        if len(rows) < 3 and not header:
            continue
        skipped = [*range(top - bool(header)), *range(end, len(lines))]
        if all(sum(map(is_numeral, row(at))) < 2 for at in skipped) and (square := _mirrored(rows, header)):
            for at in skipped:
                options.say(f"{name}: skipped {quoted(lines[at].strip())}, which is no row of the triangle")
            return square
    return None


def _header(line: str, split: Callable[[str], Row]) -> Row:
    """Return the cells of a header, with a blank first if it has one above the names of the rows."""
    names = split(line) if len(split(line)) > 1 else next(records([line], SPACES))[0]
    return names if line.lstrip('"')[:1] == "".join(names)[:1] else ["", *names]


def _mirrored(rows: list[Row], header: Row) -> list[Row] | None:
    """Return the square of a triangle, or None if the rows are none. The diagonal may be left out."""
    is_upper = len(rows[0]) > len(rows[-1])
    names = [row[0] for row in rows] if _are_named(rows, header, is_upper) else []
    values = [row[1:] for row in rows] if names else rows
    if is_upper:  # Read from its last entry, an upper triangle is a lower one.
        values = [row[::-1] for row in values[::-1]]
    if len(values[0]) > 1 or any(len(row) != len(values[0]) + at for at, row in enumerate(values)):
        return None
    if not values[0]:
        values = [[*row, "0"] for row in values]
    elif not _ends_in_diagonal(values):  # The row without a distance is left out, as R prints it.
        values = [[*row, "0"] for row in ([], *values)]
        others = [label for label in header[len(header) > len(rows) :] if label not in names]
        if names and not others:
            return None
        names = names and ([*names, others[-1]] if is_upper else [others[-1], *names])
    above = [label for label in header if label][-len(values) :]
    if above != names and sorted(above) == sorted(names):
        return None  # The columns are in another order than the rows.
    columns = list(zip_longest(*values))
    square = [[*row, *columns[at][at + 1 :]] for at, row in enumerate(values)]
    square = [row[::-1] for row in square[::-1]] if is_upper else square
    if not (names := names or above):
        return square
    return (
        [["", *names], *([names[at], *row] for at, row in enumerate(square))]
        if len(names) == len(square)
        else None
    )


def _are_named(rows: list[Row], header: Row, is_upper: bool) -> bool:
    """Tell whether each row begins with a name. Numbers are names if the header has them or they count."""
    firsts = [row[0] for row in rows]
    if not all(map(is_numeral, firsts)) or min(map(len, rows)) > 1:
        return True
    if len({read_numeral(row[0 if is_upper else -1]) for row in rows}) == 1:
        return False  # The shortest row is an entry of the diagonal.
    return header[-len(rows) :] == firsts if header else counts_from(0, firsts) or counts_from(1, firsts)


def _ends_in_diagonal(rows: list[Row]) -> bool:
    """Tell whether most rows end in 0 but for rounding, or all in the 1 of a table of similarities."""
    last, first = (np.array([_value(row[at]) for row in rows]) for at in (-1, 0))
    is_zero = np.abs(last) <= noise_share(last.dtype) * typical(first)
    return bool(2 * is_zero.sum() > len(rows) or ((last == 1).all() and (first <= 1).all()))


def _value(cell: str) -> float:
    numeral = read_numeral(cell)
    return (numeral and numeral.under(numeral.proves or ".")) or 0.0
