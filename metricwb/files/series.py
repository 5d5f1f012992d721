"""Stop where a table of series has two readings, and name the flags for each.

A table holds a series a row (*wide*), a series a column (FILE:transpose), or a step a row (*long*, --point).
Nothing here changes how a file is read. Columns that the user names are never questioned.
"""

import re
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from metricwb.base.wording import counted, listed, made_distinct, words
from metricwb.errors import InputError
from metricwb.files.dates import CALENDAR
from metricwb.files.header import Header
from metricwb.files.mixed import kind_of
from metricwb.files.numerals import read_numeral
from metricwb.files.roles import Roles, columns_to_choose_from, named_roles
from metricwb.files.table import FileTable, cell_text, is_identifier
from metricwb.metrics.mixed.columns import has_axes_exchanged
from metricwb.metrics.tables.names import pattern

_TIME = re.compile(r"t|(date)?time(stamp|point|step)?|(date|year|month|week|day|hour|minute|second|step)s?")
#: What stands before the number in the name of a step.
_STEP_STEM = re.compile(rf"|[dhmqwy]|hh|hr|wk|lag|period|(.* )?({_TIME.pattern})")
_COMPARED_ROWS = 100  # Tuned: the rows with which a first row is compared.
_KEY_COLUMNS = 50  # Tuned: the first columns, among which the names of the series are sought.
_LEAST_ROWS = 4  # Tuned: the values of fewer rows are no evidence of a column's role.
_LEAST_UNEVEN_ROWS = 6  # Tuned: so many random values are in rising order once in 720 times.
#: The columns of a table that had a series a column.
_VALUE, _SERIES = "value", "series"


def with_a_series_a_column(table: FileTable, roles: Roles) -> FileTable:
    """Return the long table of the columns that hold numbers and no times. A stack is transposed already."""
    if roles.kind != "series":
        raise InputError(
            f"{table.name}: transpose makes each column a series, so it needs a metric on series"
        )
    if table.split_by is not None:
        return table
    named = Roles(columns=() if roles.columns == (_VALUE,) else roles.columns, step=roles.step)
    free = columns_to_choose_from(table, named)
    if free is None:
        chosen = table.header.find_all(table.options.own_columns or roles.columns, "--columns")
    else:
        numbers = [at for at in free if table.holds_numbers(at) and not is_identifier(table, at)]
        chosen = [at for at in numbers if not _holds_times(table, at, numbers)]
    if not chosen:
        raise InputError(
            f"{table.name} has no column of numbers to use as a series among {listed(table.header)}"
        )
    others = [at for at in table.filled_columns() if at not in chosen]
    frame = table.cells()[others].iloc[np.tile(np.arange(len(table)), len(chosen))]
    cells = [
        np.concatenate([table.numbers(at) for at in chosen]),
        np.repeat(np.array(made_distinct(table.header[at] for at in chosen), dtype=object), len(table)),
        *(frame[at].array for at in others),
    ]
    names = made_distinct([_VALUE, _SERIES, *(table.header[at] for at in others)])
    table.options.say(f"{table.name}: each of {listed((table.header[at] for at in chosen), 10)} is a series")
    return FileTable(
        Header.of(names, table.name),
        pd.DataFrame(dict(enumerate(cells)), index=frame.index),
        replace(table.options, own_columns=(_VALUE,)),
        split_by=1,
    )


def check_series(table: FileTable, chosen: list[int], roles: Roles) -> None:
    """Stop if the chosen columns may not be the steps, or the channels, that they are read as."""
    if roles.kind != "series":
        return
    if table.split_by is not None:
        steps = len(table) // table.series(table.split_by).nunique()
        if has_axes_exchanged(steps, len(chosen)) and not (table.options.transpose or table.suggested):
            table.options.say(
                f"{table.name}: each series has {counted(steps, 'step')} of {len(chosen):,} channels (if the "
                f"channels come first, give the file as {table.options.spell('--transpose')})"
            )
        return
    if not roles.point and table.spelled and table.options.header is None and not any(table.header.given):
        _check_first_row(table)
    free = columns_to_choose_from(table, roles)
    if free is not None and not table.suggested:
        (_check_long if roles.point else _check_wide)(table, chosen, free, roles)


def _check_first_row(table: FileTable) -> None:
    """Stop if a first row of numbers in order is unlike the other rows, as a header of times would be."""
    first, *others = table.frame.iloc[:_COMPARED_ROWS].to_numpy(dtype=object)
    own = _traits(first)
    if "ordered" not in own or not others or pd.isna(first[table.filled_columns()[-1]]):
        return
    below = Counter(trait for row in others for trait in _traits(row))
    names = {pattern(cell_text(row[0])) for row in others}
    corner = cell_text(first[0])
    is_heading = not read_numeral(corner) and len(names) == 1 and pattern(corner) not in names
    if is_heading or any(10 * below[trait] < len(others) for trait in own - {"ordered"}):
        raise InputError(
            f"{table.name}, row {table.frame.index[0]} may hold the times of the steps, or be a series; "
            "for times, pass --header; for a series, pass --no-header"
        )


def _traits(row: Sequence[object]) -> set[str]:
    numerals = filter(None, (read_numeral(cell_text(cell)) for cell in row))
    values = np.array([each.under(each.proves or ".") for each in numerals], dtype=np.float64)
    if len(values) < 3 or not np.isfinite(values).all():
        return set()
    gaps = np.diff(values)
    is_ordered = (gaps > 0).all() or (gaps < 0).all()
    found = {
        "ordered": is_ordered,
        "integers": (values == np.round(values)).all(),
        "evenly spaced": is_ordered and np.allclose(gaps, gaps[0]),
        "rising from 0": is_ordered and values[0] == 0 < values[1],
    }
    return {trait for trait, holds in found.items() if holds}


def _check_wide(table: FileTable, chosen: list[int], free: list[int], roles: Roles) -> None:
    stems = {at: _stem(table.header.given[at]) for at in chosen}
    counts = Counter(stem for stem in stems.values() if stem is not None)
    stem = max(counts, key=counts.__getitem__) if max(counts.values(), default=0) > 1 else None
    if stem is None:
        odd = [at for at in dict.fromkeys((chosen[0], chosen[-1])) if _holds_classes(table, at, chosen)]
        candidates = free
    else:
        odd = [at for at in chosen if stems[at] != stem]
        candidates = [at for at in free if stems.get(at) != stem and table.header.given[at]]
    if stem is None or not _STEP_STEM.fullmatch(stem):
        time = next(iter(_time_columns(table, candidates, chosen)), None)
        key = _key(table, [at for at in candidates if at not in (time, chosen[-1])], time, roles)
        if key:
            flags = f"--point {table.header.typed(key)}"
            flags += "" if time is None else f" --step {table.header.typed([time])}"
            other = f"if a row is a step, pass {flags}"
        else:
            other = f"if a column is a series, give the file as {table.options.spell('--transpose')}"
        has_repeated_id = bool(key) and is_identifier(table, key[0]) and stem is None
        if time is not None or has_repeated_id or len(chosen) == 1 < len(table):
            steps = [at for at in chosen if at != time] if time is not None else chosen
            raise InputError(
                f"{table.name} may not hold a series a row; {other}; if a row is a series, "
                f"pass --columns {_only(table, [at for at in steps if at not in odd] or steps or chosen)}"
            )
        if stem is None and any(table.header.given):
            table.options.say(
                f"{table.name}: each row is a series, though no name is that of a step ({other})"
            )
    _refuse_odd_columns(table, chosen, odd, "steps")
    numbers = [re.findall(r"\d{1,18}", table.header.given[at]) for at in chosen]
    has_one_number = stem is not None and all(len(each) == 1 for each in numbers)
    if has_one_number and len({int(a[0]) < int(b[0]) for a, b in pairwise(numbers) if a != b}) > 1:
        table.options.say(
            f"{table.name}: the steps are in the order of the file, which is not that of their numbers "
            "(for another order, list them in --columns)"
        )


def _check_long(table: FileTable, chosen: list[int], free: list[int], roles: Roles) -> None:
    times = _time_columns(table, free, chosen)
    if times and not roles.step:
        flag = f"--step {table.header.typed(times[:1])}"
        if times[0] in chosen and len(chosen) > 1:
            raise InputError(
                f"{table.name}: column {table.header[times[0]]!r} may hold the times; if so, pass {flag}; "
                f"if it is a channel, pass --columns {_only(table, chosen)}"
            )
        table.options.say(f"{table.name}: the steps are in the order of the file (to sort them, pass {flag})")
    keys = [at for at, role in named_roles(table, roles).items() if role in ("point", "group")]
    by_series = table.frame.groupby(keys, observed=True)[chosen].nunique().max()
    constant = [at for at in chosen if by_series[at] == 1 < table.series(at).nunique()]
    odd = [at for at in chosen if at in constant or at in times]
    _refuse_odd_columns(table, chosen, odd if len(odd) < len(chosen) else [], "channels")


def _refuse_odd_columns(table: FileTable, chosen: list[int], odd: list[int], noun: str) -> None:
    if odd:
        raise InputError(
            f"{table.name}: {listed((table.header[at] for at in odd), 10)} may not be among the {noun}; to "
            f"leave that out, pass --columns {_only(table, [at for at in chosen if at not in odd])}; to use "
            f"it, pass --columns {_only(table, chosen)}"
        )


def _only(table: FileTable, columns: list[int]) -> str:
    """Return a short value of --columns that names just these."""
    others = sorted(set(table.columns) - set(columns))
    if len(columns) <= len(others) + 1:
        return table.header.typed(columns)
    return shlex.quote(",".join(["*", *shlex.split(table.header.typed(others, "!"))]).rstrip(","))


def _stem(name: str) -> str | None:
    """Return what stands before the number in a name. It is empty for a month or a weekday, as for a date."""
    before = words(re.split(r"\d", name)[0])
    if before and before[-1] in CALENDAR:
        return ""
    return " ".join(before) if re.search(r"\d", name) else None


def _time_columns(table: FileTable, candidates: list[int], numbers: Sequence[int]) -> list[int]:
    """Return the candidates that may hold times. The index that pandas writes is the last choice."""
    times = [at for at in candidates if _holds_times(table, at, numbers)]
    return sorted(times, key=lambda at: is_identifier(table, at))


def _holds_times(table: FileTable, column: int, numbers: Sequence[int]) -> bool:
    """Tell whether a column holds dates, is named like a time, or counts up and may start again."""
    name = table.header.given[column]
    if any(map(_TIME.fullmatch, words(name))) and not re.search(r"\d", name):
        return True
    if not table.is_numeric(column):
        are_months_or_days = all(label.lower() in CALENDAR for label in table.labels(column)[1])
        return are_months_or_days or kind_of(table, column) in ("date", "duration")
    is_first = column in (0, 1) and column not in numbers[-1:] and not (name and is_identifier(table, column))
    return is_first and _counts_up(table, column) and not (numbers and _counts_up(table, numbers[-1]))


def _counts_up(table: FileTable, column: int) -> bool:
    """Tell whether values rise, and fall only to the first. Without a header, they must rise evenly."""
    if not table.is_numeric(column) or table.series(column).count() < _LEAST_ROWS:
        return False
    values = table.numbers(column)
    values = values[~np.isnan(values)]
    gaps = np.diff(values)
    may_be_uneven = any(table.header.given) and len(values) >= _LEAST_UNEVEN_ROWS
    rises = (gaps > 0) & (np.isclose(gaps, gaps[0]) | may_be_uneven)
    return bool(rises[:2].all() and (rises | (values[1:] == values[0])).all())


def _holds_classes(table: FileTable, column: int, chosen: list[int]) -> bool:
    """Tell whether a column holds several integers, though most columns hold fractions."""
    if len(table) < _LEAST_ROWS or not (values := table.numbers(column)).std() > 0 or (values % 1).any():
        return False
    return 2 * sum(bool((table.numbers(at) % 1 > 0).any()) for at in chosen) > max(len(chosen), 4)


def _key(table: FileTable, candidates: list[int], time: int | None, roles: Roles) -> list[int]:
    """Return columns whose values recur, and that together with the times tell all rows apart; or none."""
    known = [at for at, role in named_roles(table, roles).items() if role == "group"]
    recurring = [at for at in candidates[:_KEY_COLUMNS] if not table.is_unique(at)]
    labels = [at for at in recurring if not table.holds_numbers(at) or is_identifier(table, at)]
    if time is None:
        return labels[:1] or known
    if table.is_unique(time):
        return []
    options = ([at] for at in (*labels, *known, *recurring[:2]))
    return next(
        (key for key in (*options, labels) if not table.frame.duplicated([*known, *key, time]).any()), []
    )
