"""The separator of a text table."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence

from metricwb.base.wording import quoted, tidy
from metricwb.errors import InputError
from metricwb.io.formats.layout import common_width
from metricwb.io.formats.numerals import is_numeral
from metricwb.io.formats.options import ReadOptions

#: As a separator, a space stands for any run of spaces and tabs.
SPACES = " "
_CANDIDATES = ("\t", ";", ",", "|", SPACES)
#: Just above 1, so that of two equal scores the more regular rows win.
_REGULARITY = 1.001
_DECLARED = re.compile(r'"?sep=([\t -/:-@|])"?[,;\t]*\r?\n', re.IGNORECASE)


def records(lines: Iterable[str], delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Yield each record's tidied fields, and the number of lines that are used up after it."""
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    csv.field_size_limit(2**31 - 1)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        yield [tidy(field) for field in row], reader.line_num


def declared_delimiter(line: str) -> str | None:
    """Return the separator of a ``sep=;`` line, which some programs write for Excel."""
    match = _DECLARED.fullmatch(line)
    return match[1] if match else None


def find_delimiter(lines: Sequence[str], name: str, options: ReadOptions) -> str:
    """Return the separator that cuts the lines into the most regular rows and the most numbers."""
    lines = [line for line in lines if line.strip()]
    lines = [line for line in lines if not line.startswith(("#", "```"))][:300] or lines
    scores = {delimiter: _score(lines, delimiter) for delimiter in _CANDIDATES}
    best = max(scores, key=scores.__getitem__)
    unused = next((mark for mark in _CANDIDATES if not any(mark in line for line in lines)), "\t")
    if scores[best] == 0:
        return unused if all(is_numeral(line) for line in lines[1:]) else _for_one_column(lines)
    if best in (",", SPACES) and len(lines) > 1 and all(is_numeral(line) for line in lines[1:]):
        if options.decimal == ",":
            return unused
        if best not in lines[0].strip() and not is_numeral(lines[0]) and not options.skip_rows:
            example = quoted(next(line for line in lines[1:] if best in line.strip()).strip())
            raise InputError(
                f"{name}: {example} may be one number or several; pass --delimiter ';' for one column, "
                "or --skip-rows 1 for several below a title"
            )
    return best


def _for_one_column(lines: Sequence[str]) -> str:
    """Choose a separator for a single column: the comma, unless it would cut values in two."""
    has_commas = any(len(row) > 1 for row, _ in records(lines, ","))
    return "\t" if has_commas else ","


def _score(lines: Sequence[str], delimiter: str) -> float:
    rows = [row for row, _ in records(lines, delimiter)]
    width = common_width(rows)
    regular = [row for row in rows if len(row) == width]
    if width < 2 or 2 * sum(len(row) > 1 for row in rows[len(rows) // 2 :]) <= len(rows) - len(rows) // 2 - 1:
        return 0.0
    cells = [cell for row in regular[-30:] for cell in row if cell]
    numbers = sum(map(is_numeral, cells)) / max(1, len(cells))
    if delimiter == SPACES:  # Spaces also part words, and follow other separators.
        others = any(mark in cell.rstrip() for cell in cells for mark in ",;|" if not is_numeral(cell))
        if numbers == 0 or others or all("\t" in line for line in lines[-30:]):
            return 0.0
    return _REGULARITY * len(regular) / len(rows) + numbers
