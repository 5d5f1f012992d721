"""Find the table among the rows of a file: below titles, a header and units; above remarks and totals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from metricwb.base.wording import counted, folded, quoted
from metricwb.errors import InputError
from metricwb.files.header import Header
from metricwb.files.numerals import is_numeral, marks_in
from metricwb.files.options import ReadOptions
from metricwb.metrics.mixed.columns import TRUTHS

Row = Sequence[str]

#: Names in the headers of atoms.csv and rows.csv, whose other columns may have only numbers.
_WRITTEN_HEADERS = ({"atom", "weight"}, {"row", "measure", "atom"})

#: A limit: the table must start within so many filled rows, unless --skip-rows says where.
_TITLE_ROWS = 200
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-:=]{2,}|units?|.*[%°€$£/²³µμ^].*|[kmcnu]?(m|g|s|l|v|a|w|wh|j|n|pa|hz|mol)\d?|k|t|h|min|sec"
    r"|(year|day|hour|second|degree|meter|metre|yr|lb|pc)s?|deg ?[cf]?|ft|in|mi|mph|ppm|ppb|hpa|bar|db"
    r"|usd|eur|gbp|chf|jpy|count"
)
_YEAR = re.compile(r"(1[89]|2[01])\d\d")

#: Every word for a sum holds one of these, in lower case.
SUM_STEMS = (
    *("total", "totaal", "sum", "somme", "gesamt", "razem", "celkem", "toplam", "итого", "всего"),
    *("合计", "合計", "小计", "小計", "总计", "総計", "합계"),
)
SUM_WORDS = f"(?:grand |sub[- ]?|sous-|zwischen|gesamt|ins)?(?:{'|'.join(SUM_STEMS)})(?:[aest]|m[ae])?"
_TOTAL = re.compile(f"(?:{SUM_WORDS}|average|mean):?")


@dataclass(frozen=True)
class TableLayout:
    """The shape of a table, as its first rows show it.

    Attributes:
        top: The position of the first row of the table, be it the header or data.
        start: The position of the first row of data.
        numeric: The columns that mostly hold numbers.
        marks: The decimal marks that those numbers prove.
    """

    header: Header
    top: int
    start: int
    numeric: frozenset[int]
    marks: frozenset[str]


def common_width(rows: Sequence[Row]) -> int:
    """Return the usual number of fields in the rows that hold anything. Titles are narrow, so wider wins."""
    widths = Counter(len(row) for row in rows if any(row))
    return max(widths, key=lambda width: (widths[width] * min(width, 3), width), default=0)


def find_layout(rows: Sequence[Row], name: str, options: ReadOptions) -> TableLayout:
    """Find the header and the first row of data among the first rows of a file."""
    first = options.skip_rows or 0
    filled = [index for index in range(first, len(rows)) if any(rows[index])]
    if not filled:
        raise InputError(f"{name} is empty" + (f" below row {first}" if first else ""))
    sample = _FirstRows(rows, filled, options)
    top = sample.top()
    named = sample.is_header(top) if options.header is None else options.header
    start = top + 1 if named else top
    if titles := [index for index in filled if index < top and not rows[index][0].startswith("```")]:
        example = quoted(next(filter(None, rows[titles[0]])))
        options.say(
            f"{name}: the table starts at row {top + 1}, below {example} (if not, pass --skip-rows N)"
        )
    if named and start < len(rows) and sample.is_units(start):
        options.say(f"{name}: skipped row {start + 1}, which holds units")
        start += 1
    if not any(map(any, rows[start:])):
        raise InputError(f"{name} has a header but no rows of data (if that row is data, pass --no-header)")
    if options.header is None:
        _say_header(sample, top, named, name)
    width = common_width(rows[start:])
    header = Header.of(rows[top], name) if named else Header.numbered(max(width, len(rows[top])), name)
    numeric = _numeric_columns(rows[start:], options)
    marks = marks_in([cell for row in rows[start:] for at, cell in enumerate(row) if at in numeric])
    return TableLayout(header, top, start, numeric, frozenset(marks))


def _say_header(sample: "_FirstRows", top: int, named: bool, name: str) -> None:
    say = sample.options.say
    if not named:
        say(f"{name} has no header, so columns are numbered from 0 (if row {top + 1} is one, pass --header)")
    elif not sample.mentions(top) and (not sample.has_words(top) or any(map(is_numeral, sample.rows[top]))):
        say(f"{name}: took row {top + 1} as the header (if it is data, pass --no-header)")


def _numeric_columns(rows: Sequence[Row], options: ReadOptions) -> frozenset[int]:
    votes: dict[int, int] = {}
    missing = options.missing
    for row in rows:
        for column, cell in enumerate(row):
            if cell not in missing:
                votes[column] = votes.get(column, 0) + (1 if is_numeral(cell) else -1)
    return frozenset(column for column, vote in votes.items() if vote >= 0)


class _FirstRows:
    """The first rows of a file, and what each looks like beside the lower ones."""

    def __init__(self, rows: Sequence[Row], filled: list[int], options: ReadOptions) -> None:
        self.rows = rows
        self.filled = filled
        self.options = options
        self.body = [rows[index] for index in filled[len(filled) // 2 :][-100:]]
        self.numeric = _numeric_columns(self.body, options)
        self.typed = {folded(name) for name in options.mentioned if not is_numeral(name)}
        self.span = common_width([[cell for cell in row if cell] for row in self.body])

    def top(self) -> int:
        """Return the first row of the table, be it a header or data."""
        if self.options.skip_rows is not None:
            return self.filled[0]
        early = self.filled[:_TITLE_ROWS]
        data = next((index for index in early if self._is_full(index) and self._is_data(index)), None)
        data = self._below_details(data, early)
        above = [index for index in early if data is None or index <= data]
        if mentioning := [index for index in above if self.mentions(index) and self._is_full(index)]:
            # Of equal rows the header is next to the numbers. Without numbers, later ones are repeats.
            later = -1 if data is None else 1
            return max(mentioning, key=lambda at: (self.mentions(at), self._distinct(at), later * at))
        if data is None:
            return next((index for index in early if self._is_full(index)), early[0])
        names = [index for index in above if self._is_full(index) and self.has_words(index)]
        if names and self.options.header is not False:
            return max(names, key=lambda index: (self._distinct(index), self._leads_to(index, data), -index))
        while data > 0 and self._continues_data(data - 1):
            data -= 1
        return data

    def _below_details(self, data: int | None, early: list[int]) -> int | None:
        """Pass over pairs such as "Rows, 120", which look like data above a narrow table."""
        for count, index in enumerate(early[:-1]):
            follows_gap = data is not None and index > data and not any(self.rows[index - 1])
            if (
                follows_gap
                and self.has_words(index)
                and self._is_full(index)
                and 2 * count < len(self.filled)
            ):
                return early[count + 1] if self._is_data(early[count + 1]) else data
            if self._distinct(index) > 2:
                break
        return data

    def is_header(self, index: int) -> bool:
        is_text = not self.numeric and TRUTHS.keys().isdisjoint(self.rows[index])
        is_named = bool(self.mentions(index)) or is_text or self.has_words(index)
        return is_named or self._counts_up(index) or self._holds_years(index)

    def has_words(self, index: int) -> bool:
        """Tell whether a row has words where the others have numbers, or is a header that --out writes."""
        numbers, words = self._tally(index)
        is_written_here = any(names.issubset(self.rows[index]) for names in _WRITTEN_HEADERS)
        return words > 0 and (words >= numbers or is_written_here)

    def is_units(self, index: int) -> bool:
        if set(self.rows[index]) - {""} == {"-"}:
            return True
        cells = [cell for cell in self._in_numeric_columns(index) if cell != "-"]
        units = [cell for cell in cells if _UNIT.fullmatch(folded(cell)) and not cell.startswith("#")]
        labels = {
            (at, cell)
            for at, cell in enumerate(self.rows[index])
            if cell.strip("-") and at not in self.numeric
        }
        below = (row for row in self.rows[index + 1 :] if labels.intersection(enumerate(row)))
        is_data = any(map(is_numeral, cells)) or any(below)  # A label that recurs is a group's.
        return bool(units) and 2 * len(units) >= len(cells) and not is_data

    def mentions(self, index: int) -> int:
        """Count the columns that the user named and this row holds."""
        return len(self.typed.intersection(map(folded, self.rows[index]))) if self.typed else 0

    def _counts_up(self, index: int) -> bool:
        """Tell whether a row is a run of single years, or the 0, 1, 2 that pandas writes above decimals."""
        cells = self._in_numeric_columns(index)
        if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
            return False
        first = int(cells[0])
        if cells != [str(first + step) for step in range(len(cells))]:
            return False
        decimals = all("." in row[-1] or "," in row[-1] for row in self.body)
        return (first == 0 and (decimals or not self.rows[index][0])) or 1900 <= first <= 2100

    def _holds_years(self, index: int) -> bool:
        """Tell whether a row's numbers are years in order, above rows that hold other numbers."""
        years = [cell for cell in self._in_numeric_columns(index) if is_numeral(cell)]
        if (
            len(years) < 2
            or not all(map(_YEAR.fullmatch, years))
            or sorted(set(years)) not in (years, years[::-1])
        ):
            return False
        below = [cell for at in self.filled if at > index for cell in self._in_numeric_columns(at)]
        return 2 * sum(bool(_YEAR.fullmatch(cell)) for cell in below) < len(below)

    def _leads_to(self, index: int, data: int) -> bool:
        return all(any(row) for row in self.rows[index:data])

    def _in_numeric_columns(self, index: int) -> list[str]:
        missing = self.options.missing
        return [
            cell for at, cell in enumerate(self.rows[index]) if at in self.numeric and cell not in missing
        ]

    def _tally(self, index: int) -> tuple[int, int]:
        cells = self._in_numeric_columns(index)
        numbers = sum(map(is_numeral, cells))
        return numbers, len(cells) - numbers

    def _is_data(self, index: int) -> bool:
        numbers, words = self._tally(index)
        return numbers > words

    def _continues_data(self, index: int) -> bool:
        """Rows with gaps are data too, and where there is no header, so is a full row with any number."""
        is_mixed = self.options.header is False and self._is_full(index) and self._tally(index)[0] > 0
        return is_mixed or self._is_data(index)

    def _distinct(self, index: int) -> int:
        return len(set(self.rows[index]) - {""})

    def _is_full(self, index: int) -> bool:
        row = self.rows[index]
        count = sum(map(bool, row)) + (len(row) > 1 and not row[0] and bool(row[1]) and self.span == 2)
        return 2 * count > self.span and not row[0].startswith("```")


def count_footer(
    last_rows: Sequence[Row], sample: Sequence[Row], layout: TableLayout, options: ReadOptions
) -> int:
    """Count the rows at the end that are blank, remarks or totals, and say which were skipped."""
    stated = options.skip_footer
    count = 0
    name = layout.header.source
    passed: list[str] = []  # Rows of one label: remarks if a total is above them, else rows of data.
    for number, row in enumerate(reversed(last_rows), 1):
        cells = [cell for cell in row if cell]
        if not cells or cells[0].startswith("```"):
            count += not passed
        elif stated is not None:
            if stated == 0:
                break
            stated = stated - 1
            count = number
        elif _is_remark(row, layout, options) or _is_total(cells, sample):
            for label in (*passed, cells[0]):
                options.say(
                    f"{name}: skipped {quoted(label)} below the table (if it is data, pass --skip-footer 0)"
                )
            count = number
            passed = []
        elif len(cells) == 1 and layout.numeric and not is_numeral(cells[0]):
            passed.append(cells[0])
        else:
            break
    if stated:
        raise InputError(f"{name} has fewer than {counted(options.skip_footer or 0, 'row')} to skip")
    return count


def _is_remark(row: Row, layout: TableLayout, options: ReadOptions) -> bool:
    if len(layout.header) == 1 or not layout.numeric:
        return False
    is_word = [cell not in options.missing and not is_numeral(cell) for cell in row]
    if any(row[1:]):  # A sentence that its commas have cut, and that is too short to be a row.
        return len(row) < len(layout.header) and all(is_word) and min(layout.numeric) < len(row)
    return is_word[0] and (len(row) == 1 or 0 in layout.numeric)


def _is_total(cells: Row, sample: Sequence[Row]) -> bool:
    if not _TOTAL.fullmatch(folded(cells[0])) or len(cells) < 2 or not all(map(is_numeral, cells[1:])):
        return False
    return sum(cells[0] in row for row in sample) <= 1  # A label that recurs is a group.
