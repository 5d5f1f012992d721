"""Read dates, times of day and durations in their usual spellings."""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import Any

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


_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
#: The place of each month in the year and of each day in the week, by its English name, full or short.
CALENDAR = {
    name[:length]: place
    for names in (_MONTHS, _WEEKDAYS)
    for place, name in enumerate(names.split())
    for length in (3, 4, None)
}
_NAME = rf"(?:{'|'.join(CALENDAR)})\.?"
#: A day, and what follows it.
_DATE = re.compile(
    rf"(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d{{8}}|\d\d?[-/.]\d\d?[-/.](?:\d\d){{1,2}}"
    rf"|(?:{_NAME},? )?(?:(?:\d\d?[- ]?)?{_NAME},?[- ]?|{_NAME} \d\d?,? )\d{{4}}|\d\d?[- ]{_NAME}[- ]\d\d)"
    r"(?:[T ,]+(.*))?",
    re.IGNORECASE,
)
_QUARTER = re.compile(r"(?=.*(\d{4}))(?:\d{4}[- ]?)?Q([1-4])(?:[- ]?\d{4})?")
_MONTH = re.compile(r"(?=.*(\d{4}))(?:\d{4}[-/M])?(0?[1-9]|1[0-2])(?:[-/]\d{4})?")
_DURATION = re.compile(
    r"(?:(-?\d{1,5}) days?,? \+?)?(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))? ?(?:([ap])m)?", re.IGNORECASE
)


def is_date(text: str) -> bool:
    """Tell whether a text spells a day, with or without a time, or a month or a quarter of a year."""
    return bool(_MONTH.fullmatch(text) or _QUARTER.fullmatch(text) or _DATE.fullmatch(text))


def are_durations(texts: Sequence[str]) -> bool:
    """Tell whether all texts are times of day or durations. Beside 1:02:03, 59:10 would have two readings."""
    return all(map(_DURATION.fullmatch, texts)) and len({text.count(":") for text in texts}) == 1


def read_durations(texts: Sequence[str], cite: Callable[[int], str]) -> list[pd.Timedelta]:
    """Read durations, and times of day as the time since midnight."""
    found = []
    for at, text in enumerate(texts):
        if not (match := _DURATION.fullmatch(text)):
            raise InputError(f"{cite(at)}, which is no time; write it like 08:30, or name it in --na")
        days, hours, minutes, seconds = (float(part or 0) for part in match.groups()[:4])
        if match[5]:
            hours = hours % 12 + (12 if match[5] in "pP" else 0)
        found.append(pd.Timedelta(datetime.timedelta(days, seconds, minutes=minutes, hours=hours)))
    return found


def read_dates(texts: Sequence[str], options: ReadOptions, cite: Callable[[int], str]) -> list[Any]:
    """Read moments in UTC, or days if none has a time. A month or a quarter is its first day."""
    try:
        moments = list(pd.to_datetime(list(texts), format="ISO8601", utc=True).tz_localize(None))
    except ValueError:
        days, times = zip(*map(_day_and_time, texts), strict=True)
        moments = []
        for at, day in enumerate(periods(days, "day", options, cite)):
            try:
                moment = pd.Timestamp(f"{day} {times[at]}".strip())
            except (ValueError, OverflowError):
                raise InputError(f"{cite(at)}, whose time cannot be read; write it like 08:30") from None
            moments.append(moment.tz_convert(None) if moment.tzinfo else moment)
    has_times = any(moment.time() != datetime.time() for moment in moments)
    return moments if has_times else [moment.date() for moment in moments]


def _day_and_time(text: str) -> tuple[str, str]:
    if quarter := _QUARTER.fullmatch(text):
        return f"{quarter[1]}-{3 * int(quarter[2]) - 2}-1", ""
    if month := _MONTH.fullmatch(text):
        return f"{month[1]}-{month[2]}-1", ""
    date = _DATE.fullmatch(text)
    return (date[1], date[2] or "") if date else (text, "")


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
