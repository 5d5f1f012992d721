"""Numbers as people write them: 1,234.5 and 1.234,5 and 1 234,5 and (12) and 5%."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_PLAIN = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?|[+-]?(?ai:inf(?:inity)?)")
_LOOKALIKES = str.maketrans("\u2212\u2013\uff0d\uff0b\uff0e\uff0c\xa0\u202f\u2009\u2019", "---+.,   '")
_CURRENCY = re.compile(r" ?([$€£¥₹]) ?")


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '])\d{{3}}(?:(?P=mark)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    return re.compile(
        rf"[+-]?(?=[{decimal}]?\d)(?:{grouped}{lakhs}|\d*+)(?:[{decimal}]\d*+)?(?:[eE][+-]?\d+)?"
    )


_WITH_POINT, _WITH_COMMA = _spelling(".", ","), _spelling(",", ".")
_FROM_POINT, _FROM_COMMA = str.maketrans("", "", ", '"), str.maketrans(",", ".", ". '")


class Numeral(NamedTuple):
    """The value of a text under each decimal mark, or None where that mark makes no sense of it."""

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
        """True for the likes of 1,234 and 1.234."""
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
    text, currency = text.translate(_LOOKALIKES), ""
    if match := _CURRENCY.search(text):
        before, currency, after = text[: match.start()], match[1], text[match.end() :]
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
    """Return the decimal marks that some value cannot do without."""
    return {mark for numeral in numerals if numeral and (mark := numeral.proves)}
