"""Split lines of text into fields: by a separator, at fixed widths, or as NetworkX writes edges."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from metricwb.base.wording import quoted, tidy
from metricwb.errors import InputError
from metricwb.files.formats.layout import common_width
from metricwb.files.numerals import is_numeral
from metricwb.files.options import ReadOptions

#: As a separator, a space stands for any run of spaces and tabs.
SPACES = " "
#: From the least to the most likely to stand within a value.
DELIMITERS = ("\t", ";", ",", "|", SPACES)
_DECLARED = re.compile(r'"?sep=([\t -/:-@|])"?[,;\t]*\r?\n', re.IGNORECASE)
_LINES = 300  # Tuned: the lines from which the separator is chosen.
_CELLS = 50  # Tuned: the cells of each line that are tested for numbers.

_FORMULA = re.compile(r"'*+ *+[-=+@\t\r]")
_WORD = re.compile(r"\S+")
_EDGE = re.compile(rb"^([^\s,{]++)[ ,\t]([^\s,{]++)[ ,\t](\{.*\})\r?$", re.MULTILINE)
_ATTRIBUTE = re.compile(rb"'(\w++)': (?:np\.\w++\()?'?([-+.\de]++)'?[),}]")


def records(lines: Iterable[str], delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Yield each record's tidied fields, and the number of lines that are used up after it."""
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    csv.field_size_limit(2**31 - 1)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        yield [unescaped(tidy(field)) for field in row], reader.line_num


def escaped(text: str) -> str:
    """Put an apostrophe before a text that a spreadsheet would run as a formula. ``unescaped`` undoes it."""
    return f"'{text}" if _FORMULA.match(text) and not is_numeral(text) else text


def has_escapes(data: bytes) -> bool:
    """Tell quickly whether ``unescaped`` may change any cell of a file."""
    return b"'" in data and re.search(rb"' *+[-=+@\t\r]", data) is not None


def unescaped(text: str) -> str:
    """Drop the apostrophe that keeps a spreadsheet from running a text as a formula."""
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else text


def declared_delimiter(line: str) -> str | None:
    """Return the separator of a ``sep=;`` line, which some programs write for Excel."""
    match = _DECLARED.fullmatch(line)
    return match[1] if match else None


@dataclass(frozen=True)
class _Reading:
    """The lines as one separator cuts them.

    Attributes:
        regular: The share of the rows that have the usual number of fields.
        top: The first such row in the longest run of rows that it cuts at all.
        numbers: By line, the cells that are numbers, for the rows of the usual width.
    """

    delimiter: str
    regular: float
    top: int
    numbers: dict[int, list[str]]

    @property
    def has_numbers(self) -> bool:
        return any(self.numbers.values())

    def has_header(self, others: Sequence["_Reading"]) -> bool:
        """Tell whether its first row fits, and has words above numbers or precedes those of all others."""
        if self.top not in self.numbers:
            return False
        if self.has_numbers:
            return not self.numbers[self.top]
        return all(self.top < other.top for other in others if other is not self)

    def cuts_numbers_of(self, other: "_Reading") -> bool:
        """Tell whether its numbers are only pieces of the other's, as 2 and 5 are of 2,5."""
        shared = [line for line in self.numbers if line in other.numbers]
        if 2 * len(shared) < len(self.numbers):
            return False
        uncut = {line: [cell for cell in other.numbers[line] if self.delimiter in cell] for line in shared}
        pieces = {line: self.delimiter.join(uncut[line]).split(self.delimiter) for line in shared}
        return any(uncut.values()) and all(set(self.numbers[line]) <= set(pieces[line]) for line in shared)


def find_delimiter(lines: Sequence[str], name: str, options: ReadOptions) -> str:
    """Return the separator that fits the header and the most rows, and cuts no number in two."""
    given = lines
    lines = [line for line in lines if line.strip()]
    lines = [line for line in lines if not line.startswith(("#", "```"))][:_LINES] or lines
    readings = [reading for delimiter in DELIMITERS if (reading := _read(lines, delimiter))]
    unused = next((mark for mark in DELIMITERS if not any(mark in line for line in lines)), "\t")
    if not readings:
        return unused if all(is_numeral(line) for line in lines[1:]) else _for_one_column(lines)
    best = _best(readings, name, options)
    numbers = [at for at, line in enumerate(lines) if is_numeral(line)]
    is_one_column = bool(numbers) and len(numbers) == numbers[-1] + 1 - numbers[0] >= len(lines) / 2
    cut = [lines[at].strip() for at in numbers if best in lines[at].strip()]
    if best in (",", SPACES) and is_one_column and cut:
        if options.decimal == "," and len(lines) > 1:
            return unused
        if numbers[0] and best not in (above := lines[numbers[0] - 1]).strip() and not options.skip_rows:
            raise InputError(
                f"{name}: {quoted(cut[0])} may be one number or several; pass --delimiter ';' for one "
                f"column, or --skip-rows {given.index(above) + 1} for several below a title"
            )
    return best


def _best(readings: list[_Reading], name: str, options: ReadOptions) -> str:
    def rank(reading: _Reading) -> tuple[bool, bool, float]:
        return reading.has_numbers, reading.has_header(readings), reading.regular

    if any(one.has_header(readings) and one.delimiter != SPACES for one in readings):
        readings = [one for one in readings if one.delimiter != SPACES or one.has_header(readings)]
    intact = [one for one in readings if not any(one.cuts_numbers_of(other) for other in readings)]
    best, *rest = sorted(intact or readings, key=rank, reverse=True)
    others = [one for one in rest if rank(one) == rank(best) and best.has_numbers and one.delimiter != SPACES]
    # A header that only another separator fits is evidence for that one. But no value contains a tab.
    if options.decimal != "," and best.delimiter != "\t" and not best.has_header(readings):
        others += [one for one in readings if one.has_header(readings)]
    if others:
        first, second = (
            "tab" if each.delimiter == "\t" else repr(each.delimiter) for each in (best, others[0])
        )
        raise InputError(
            f"{name} can be cut into columns in two ways; pass --delimiter {first}, or --delimiter {second}"
        )
    return best.delimiter


def _for_one_column(lines: Sequence[str]) -> str:
    """Choose a separator for a single column: the comma, unless it would cut values in two."""
    has_commas = any(len(row) > 1 for row, _ in records(lines, ","))
    return "\t" if has_commas else ","


def _read(lines: Sequence[str], delimiter: str) -> _Reading | None:
    """Cut the lines, unless the separator is missing from most of the lower ones."""
    parsed = list(records(lines, delimiter))
    rows = [row for row, _ in parsed]
    width = common_width(rows)
    lower = rows[len(rows) // 2 :]
    if width < 2 or 2 * sum(len(row) > 1 for row in lower) < len(lower):
        return None
    regular = {line: row[:_CELLS] for row, line in parsed if len(row) == width}
    numbers = {line: list(filter(is_numeral, row)) for line, row in regular.items()}
    if delimiter == SPACES:  # Spaces also separate words, and follow other separators.
        cells = [cell for row in list(regular.values())[-30:] for cell in row]
        follows = any(
            cell.endswith(",") or (not is_numeral(cell) and re.search("[,;|]", cell)) for cell in cells
        )
        if follows or not any(map(is_numeral, cells)) or all("\t" in line for line in lines[-30:]):
            return None
    uncut = [-1, *(at for at, row in enumerate(rows) if len(row) < 2), len(rows)]
    top = max(pairwise(uncut), key=lambda gap: gap[1] - gap[0])[0] + 1
    first = next((line for line in regular if line >= parsed[top][1]), 0)
    return _Reading(delimiter, len(regular) / len(rows), first, numbers)


def with_tabs(lines: Sequence[str], width: int) -> list[str] | None:
    """Put tabs between fixed-width fields, if the gaps that run through all lines make ``width`` columns."""
    lines = [line.expandtabs() for line in lines]
    starts = []
    reached = -1
    for start, end in sorted({word.span() for line in lines for word in _WORD.finditer(line)}):
        if start > reached:
            starts.append(start)
        reached = max(reached, end)
    has_row_names = len(starts) == width + 1 and not lines[0][: starts[1]].strip()
    if len(starts) != width and not has_row_names:
        return None
    spans = list(pairwise([*starts, reached]))
    return ["\t".join(line[start:end].strip() for start, end in spans) for line in lines]


def without_dictionaries(data: bytes) -> bytes:
    """Turn NetworkX's edge list, ``a b {'weight': 2}``, into CSV with a column for each number in braces."""
    if not _EDGE.match(data):
        return data
    edges = _EDGE.findall(data)
    if len(edges) != sum(bool(line.strip()) for line in data.splitlines()):
        return data
    attributes = [dict(_ATTRIBUTE.findall(braces)) for _, _, braces in edges]
    keys = list(attributes[0])
    if any(b"weight" in found for found in attributes):  # NetworkX takes 1 where an edge has no weight.
        keys = [b"weight", *(key for key in keys if key != b"weight")]
    rows = (
        b",".join([source, target, *(found.get(key, b"1" if key == b"weight" else b"") for key in keys)])
        for (source, target, _), found in zip(edges, attributes, strict=True)
    )
    return b"\n".join([b",".join([b"source", b"target", *keys]), *rows])
