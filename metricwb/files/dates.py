"""Read dates in any spelling, and give their year, month or day."""

import datetime
import re
from collections.abc import Callable, Sequence

import pandas as pd

from metricwb.errors import InputError
from metricwb.files.options import ReadOptions

#: Each period, and the length of its part of an ISO date.
PERIODS = {"year": 4, "month": 7, "day": 10}

_TIME = r"(?:[T ,].*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})([-/.]?)(\d\d?)\2(\d\d?){_TIME}")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}){_TIME}")
_SHORT_YEAR = re.compile(rf"(\d\d?[-/.]\d\d?[-/.]|\d\d?[- ][A-Za-z]{{3}}[- ])(\d\d)({_TIME})")
#: As in POSIX, a two-digit year from here on lies in the 1900s.
_CENTURY_TURN = 69


def is_date(text: str) -> bool:
    """Tell whether a text is a date in digits, with a four-digit year."""
    return bool(_YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text))


def periods(texts: Sequence[str], period: str, options: ReadOptions, cite: Callable[[int], str]) -> list[str]:
    """Return "2024", "2024-01" or "2024-01-31" for each date. ``cite`` names a text's cell for a message."""
    day_first = options.day_first
    texts = _with_centuries(texts, options, cite)
    year_last = {at: match for at, text in enumerate(texts) if (match := _YEAR_LAST.fullmatch(text))}
    if day_first is None and period != "year":
        day_first = _infer_order(year_last, cite)
    found = []
    for at, text in enumerate(texts):
        try:
            found.append(_iso(text, year_last.get(at), period, day_first)[: PERIODS[period]])
        except (ValueError, OverflowError):
            order = "" if day_first is None or at not in year_last else " in the order of the other dates"
            raise InputError(
                f"{cite(at)}, which is not a date with a four-digit year{order}; write it like 2024-01-31, "
                "or name it in --na"
            ) from None
    return found


def _with_centuries(texts: Sequence[str], options: ReadOptions, cite: Callable[[int], str]) -> list[str]:
    """Write out two-digit years. Among three short numbers, only a flag tells that the year comes last."""
    short = {at: match for at, text in enumerate(texts) if (match := _SHORT_YEAR.fullmatch(text))}
    full = list(texts)
    for at, match in short.items():
        if options.day_first is None and match[1][-2].isdigit():
            raise InputError(
                f"{cite(at)}, which has no four-digit year; if the year comes last, pass --day-first or "
                "--month-first"
            )
        full[at] = f"{match[1]}{19 if int(match[2]) >= _CENTURY_TURN else 20}{match[2]}{match[3]}"
    if short:
        options.say(f"two-digit years are read as 19{_CENTURY_TURN} to 20{_CENTURY_TURN - 1}")
    return full


def _infer_order(dates: dict[int, re.Match[str]], cite: Callable[[int], str]) -> bool:
    day_first = any(int(match[1]) > 12 for match in dates.values())
    month_first = any(int(match[2]) > 12 for match in dates.values())
    ambiguous = [at for at, match in dates.items() if int(match[1]) != int(match[2])]
    if day_first == month_first and ambiguous:
        raise InputError(f"{cite(ambiguous[0])}, which is ambiguous; pass --day-first or --month-first")
    return day_first


def _iso(text: str, year_last: re.Match[str] | None, period: str, day_first: bool | None) -> str:
    if year_last:
        first, second, year = map(int, year_last.groups())
        day, month = (first, second) if (first > 12 if day_first is None else day_first) else (second, first)
        return datetime.date(year, month, day).isoformat()
    if (match := _YEAR_FIRST.fullmatch(text)) and (match[2] or len(match[3] + match[4]) == 4):
        return datetime.date(int(match[1]), int(match[3]), int(match[4])).isoformat()
    if re.fullmatch(r"\d{4}(-(0[1-9]|1[0-2]))?", text) and len(text) >= PERIODS[period]:
        return text
    # What is left must name its month, as "31 Jan 2024" does: pandas would guess at anything else.
    date = pd.Timestamp(text) if len(text) < 100 and re.search("[A-Za-z]{3}", text) else pd.NaT
    if pd.isna(date) or f"{date.year:04}" not in text:
        raise ValueError(text)
    return date.date().isoformat()
