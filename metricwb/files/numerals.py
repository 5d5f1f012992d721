"""Read text as numbers: 1,234.5 and 1.234,5 and 1 234,5 and (12) and 5%.

One text may have a value under each decimal mark. Its column decides between them, and then its file.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.wording import quoted, tidy
from metricwb.errors import InputError
from metricwb.files.options import ReadOptions

_PLAIN = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?|[+-]?(?ai:inf(?:inity)?)")
_LOOKALIKES = str.maketrans("\u2212\u2013\uff0d\uff0b\uff0e\uff0c\xa0\u202f\u2009\u2019", "---+.,   '")
_CURRENCY = re.compile(r" ?([$€£¥₹]) ?")

#: Exponents, infinity and the digits and marks of other scripts, which are converted one cell at a time.
_UNUSUAL = re.compile(r"[a-zA-Z\uff0c\uff0e]|[^\D0-9]")


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '])\d{{3}}(?:(?P=mark)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    return re.compile(
        rf"[+-]?(?=[{decimal}]?\d)(?:{grouped}{lakhs}|\d*+)(?:[{decimal}]\d*+)?(?:[eE][+-]?\d+)?"
    )


_WITH_POINT = _spelling(".", ",")
_WITH_COMMA = _spelling(",", ".")
_FROM_POINT = str.maketrans("", "", ", '")
_FROM_COMMA = str.maketrans(",", ".", ". '")


class Numeral(NamedTuple):
    """The value of a text under each decimal mark, or None where it is no number under that mark."""

    with_point: float | None
    with_comma: float | None
    currency: str = ""

    def under(self, mark: str) -> float | None:
        """Return the value if this is the decimal mark."""
        return self.with_point if mark == "." else self.with_comma

    @property
    def proves(self) -> str | None:
        """The decimal mark, if only one fits."""
        return "." if self.with_comma is None else "," if self.with_point is None else None

    @property
    def is_ambiguous(self) -> bool:
        """Whether the two decimal marks give different values, as for 1,234 and 1.234."""
        return self.proves is None and self.with_point != self.with_comma


def read_numeral(text: str) -> Numeral | None:
    """Return the readings of a text, or None if it is not a number."""
    text = text.strip()
    if _PLAIN.fullmatch(text):
        value = float(text)
        if "." not in text:
            return Numeral(value, value)
        if text[-4:-3] != ".":
            return Numeral(value, None)
    text, scale, currency = _without_symbols(text)
    point = float(text.translate(_FROM_POINT)) / scale if _WITH_POINT.fullmatch(text) else None
    comma = float(text.translate(_FROM_COMMA)) / scale if _WITH_COMMA.fullmatch(text) else None
    return None if point is None and comma is None else Numeral(point, comma, currency)


def _without_symbols(text: str) -> tuple[str, int, str]:
    """Split off a currency and a per cent sign, and bring a minus to the front."""
    text = text.translate(_LOOKALIKES)
    currency = ""
    if match := _CURRENCY.search(text):
        before = text[: match.start()]
        currency = match[1]
        after = text[match.end() :]
        if before in ("", "-", "(") or after in ("", "-", ")"):
            text = before + after
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return (text[:-1].rstrip(), 100, currency) if text.endswith("%") else (text, 1, currency)


def is_numeral(text: str) -> bool:
    """Tell whether a text is a number under either decimal mark."""
    return bool(_PLAIN.fullmatch(text)) or read_numeral(text) is not None


def proven_marks(numerals: Iterable[Numeral | None]) -> set[str]:
    """Return each decimal mark that is the only possible one for some value."""
    return {mark for numeral in numerals if numeral and (mark := numeral.proves)}


@dataclass(frozen=True)
class TextColumn:
    """Texts that should be numbers, and what the rest of their file shows.

    Attributes:
        texts: The cells that are not empty, as an array of objects.
        place: Names the cell at a position in ``texts``.
        marks: The decimal marks that the file's other numbers prove.
    """

    texts: Points
    place: Callable[[int], str]
    options: ReadOptions
    marks: frozenset[str]
    delimiter: str | None

    def numbers(self) -> Floats:
        """Return the values, with NaN for the markers of a missing one."""
        joined = _joined(self.texts)
        groups = _by_pattern(joined)
        numerals: dict[int, Numeral] = {}  # By the position of the first cell of a pattern.
        for first, members in groups.items():
            if numeral := read_numeral(tidy(self.texts[first])):
                numerals[first] = numeral
            else:
                self._require_missing(members)
        if len(currencies := {item.currency: at for at, item in numerals.items() if item.currency}) > 1:
            cited = " but ".join(map(self._cite, currencies.values()))
            raise InputError(f"{cited}; convert them to one currency")
        mark = self.options.decimal or self._decimal_mark(numerals)
        others = bytes(set(range(256)).difference(f"0123456789\0{mark}".encode()))
        digits = np.array(joined.translate(None, others).replace(b",", b".").split(b"\0"), dtype=object)
        values = np.full(len(self.texts), np.nan)
        for first, numeral in numerals.items():
            members = groups[first]
            example = self.texts[first]
            value = numeral.under(mark)
            if value is None:
                raise InputError(
                    f"{self._cite(first)}, which is not a number with --decimal '{mark}'; correct it"
                )
            if _UNUSUAL.search(example):
                readings = (read_numeral(tidy(text)) for text in self.texts[members])
                values[members] = [reading and reading.under(mark) for reading in readings]
            else:
                divisor = np.copysign(100 if "%" in example else 1, value)
                values[members] = digits[members].astype(np.float64) / divisor
        return values

    def _cite(self, position: int) -> str:
        return f"{self.place(position)} holds {quoted(self.texts[position])}"

    def _require_missing(self, members: Ints) -> None:
        missing = self.options.missing
        for position in members.tolist():
            if (text := tidy(self.texts[position])) not in missing:
                remedy = "choose columns of numbers with --columns, or a --metric that takes text"
                if any(map(read_numeral, self.texts[:: len(self.texts) // 1000 + 1])):
                    remedy = f"correct it, or pass --na={quoted(text)} to skip such rows"
                    if position == 0:
                        remedy += " (or --skip-rows N, if it is a line above the table)"
                raise InputError(f"{self._cite(position)}, which is not a number; {remedy}")

    def _decimal_mark(self, numerals: dict[int, Numeral]) -> str:
        """Let a column's own values decide, then the rest of the file. Stop where neither does."""
        own = proven_marks(numerals.values())
        if len(own) == 2:
            point, comma = (next(at for at, item in numerals.items() if item.proves == mark) for mark in ".,")
            raise InputError(
                f"{self._cite(point)} but {self._cite(comma)}; write them with the same decimal mark"
            )
        ambiguous = [at for at, numeral in numerals.items() if numeral.is_ambiguous]
        if own or not ambiguous:
            return next(iter(own), ".")
        at = next((at for at in ambiguous if "," in self.texts[at]), ambiguous[0])
        cited = self._cite(at)
        numeral = numerals[at]
        has_comma = "," in self.texts[at]
        # Integers such as 950 beside values such as 1.234 suggest that the mark groups thousands.
        has_integers = len(ambiguous) < len(numerals)
        if len(self.marks) == 1:
            (mark,) = self.marks
        elif has_comma or self.marks or (self.delimiter == ";" and has_integers):
            raise InputError(
                f"{cited}, which is ambiguous; pass --decimal . to read it as {numeral.with_point:g}, "
                f"or --decimal , to read it as {numeral.with_comma:g}"
            )
        else:
            mark = "."
        other = "." if mark == "," else ","
        if has_comma != (mark == ","):
            self.options.say(
                f"{cited}, read as thousands like other columns (if not, pass --decimal {other})"
            )
        elif has_integers or (self.delimiter == ";" and not self.marks):
            self.options.say(
                f"{cited}, read as a decimal (if it is {numeral.under(other):g}, pass --decimal {other})"
            )
        return mark


def marks_in(texts: Points | list[str]) -> set[str]:
    """Return the decimal marks that some of these texts prove."""
    return (
        proven_marks(read_numeral(texts[at]) for at in _by_pattern(_joined(texts))) if len(texts) else set()
    )


def _joined(texts: Points | list[str]) -> bytes:
    joined = "\0".join(texts)
    if joined.count("\0") >= len(texts):
        joined = "\0".join(text.replace("\0", "?") for text in texts)
    return joined.encode(errors="replace")


def _by_pattern(joined: bytes) -> dict[int, Ints]:
    """Group the cells that differ only in their digits, by the position of the first of each group.

    A million prices have a dozen such patterns, and one cell shows how all of its pattern are read.
    A leading zero is part of the pattern, as 0,125 is no group of thousands.
    """
    codes = np.frombuffer(joined, dtype=np.uint8)
    is_digit = (codes >= ord("0")) & (codes <= ord("9"))
    is_free = is_digit & ((codes != ord("0")) | np.r_[False, is_digit[:-1]])
    patterns = np.where(is_free, np.uint8(ord("1")), codes).tobytes().split(b"\0")
    groups = pd.factorize(np.array(patterns, dtype=object))[0]
    order = np.argsort(groups.astype(np.min_scalar_type(groups.max())), kind="stable")
    return {int(members[0]): members for members in np.split(order, np.cumsum(np.bincount(groups))[:-1])}
