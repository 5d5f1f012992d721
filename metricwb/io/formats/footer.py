"""The rows below a table: blank ones, remarks and totals."""

import re
from collections.abc import Sequence

from metricwb.base.wording import counted, folded, quoted
from metricwb.errors import InputError
from metricwb.io.formats.layout import Layout, Row
from metricwb.io.formats.numerals import is_numeral
from metricwb.io.formats.options import ReadOptions

#: Every word for a sum holds one of these, in lower case.
SUM_STEMS = (
    *("total", "totaal", "sum", "somme", "gesamt", "razem", "celkem", "toplam", "итого", "всего"),
    *("合计", "合計", "小计", "小計", "总计", "総計", "합계"),
)
SUM_WORDS = f"(?:grand |sub[- ]?|sous-|zwischen|gesamt|ins)?(?:{'|'.join(SUM_STEMS)})(?:[aest]|m[ae])?"
_TOTAL = re.compile(f"(?:{SUM_WORDS}|average|mean):?")


def count_footer(
    last_rows: Sequence[Row], sample: Sequence[Row], layout: Layout, options: ReadOptions
) -> int:
    """Count the rows at the end that are blank, remarks or totals, and say which were skipped."""
    stated, count, name = options.skip_footer, 0, layout.header.source
    passed: list[str] = []  # Lone labels: remarks if a total stands above them, else rows with gaps.
    for number, row in enumerate(reversed(last_rows), 1):
        cells = [cell for cell in row if cell]
        if not cells or cells[0].startswith("```"):
            count += not passed
        elif stated is not None:
            if stated == 0:
                break
            stated, count = stated - 1, number
        elif _is_remark(row, layout, options) or _is_total(cells, sample):
            for label in (*passed, cells[0]):
                options.say(
                    f"{name}: skipped {quoted(label)} below the table (if it is data, pass --skip-footer 0)"
                )
            count, passed = number, []
        elif len(cells) == 1 and layout.numeric and not is_numeral(cells[0]):
            passed.append(cells[0])
        else:
            break
    if stated:
        raise InputError(f"{name} has fewer than {counted(options.skip_footer or 0, 'row')} to skip")
    return count


def _is_remark(row: Row, layout: Layout, options: ReadOptions) -> bool:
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
