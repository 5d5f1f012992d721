"""Apply --where and --group to tables, in memory and on Dask workers alike.

Each has a step for one table, which a worker runs on its piece, and a step on the labels of all tables:

    --where   filter_table   check_condition
    --group   group_table    check_group_keys, name_groups
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from metricwb.base.arrays import Ints, Points
from metricwb.base.grouping import combine
from metricwb.base.wording import listed, made_distinct, quoted, suggestion, tidy
from metricwb.errors import InputError
from metricwb.files.dates import PERIODS, periods
from metricwb.files.header import Header
from metricwb.files.options import ReadOptions
from metricwb.files.sources import read_tables
from metricwb.files.table import FileTable
from metricwb.metrics.tables.names import loosely

#: The label of a group under each key of --group.
Group = tuple[str, ...]

_OTHER = "other"
_LEADING_ZEROS = re.compile(r"^0+(?=\d)")
_DIGITS = re.compile(r"(\d{1,18})")


@dataclass(frozen=True)
class RowKey:
    """``COLUMN``, ``COLUMN:year`` or ``COLUMN=A+B``, which pools every other value; or ``COLUMN!=A+B``."""

    column: str
    period: str | None = None
    values: str | None = None
    negated: bool = False

    @classmethod
    def parse(cls, typed: str, header: Header | None = None) -> "RowKey":
        """Split what was typed, unless the whole of it names a column."""
        if header is not None and header.matches(typed):
            return cls(typed)
        head, equals, values = typed.partition("=")
        negated = bool(equals) and head.endswith("!")
        head = head.removesuffix("!") if negated else head
        column, colon, period = head.rpartition(":")
        if not colon or period.lower() not in PERIODS:
            column = head
            period = ""
        return cls(column, period.lower() or None, values if equals else None, negated)

    def labels(self, table: FileTable, flag: str) -> tuple[Ints, list[str]]:
        """Return each row's place among the labels, or -1, and the labels. These may repeat."""
        column = table.header.find(self.column, flag)
        codes, labels = table.labels(column)

        def cite(code: int) -> str:
            return f"{table.place(int((codes == code).argmax()), column)} holds {quoted(labels[code])}"

        return codes, periods(labels, self.period, table.options, cite) if self.period else labels

    def chosen(self, labels: Sequence[str]) -> list[str]:
        """Return the values after the equals sign. A plus separates them, unless it ends one, as in CD4+."""
        whole = tidy(self.values or "")
        return [whole] if whole in labels else [tidy(value) for value in re.split(r"\+(?=[^+])", whole)]

    def matches(self, codes: Ints, labels: Sequence[str]) -> Points:
        """Mark the rows that hold a chosen value, or if negated, all others."""
        if self.values is None:
            raise InputError(f"--where {self.column}: add a value, as in --where {self.column}=3")
        chosen = self.chosen(labels)
        return np.array([*((label in chosen) != self.negated for label in labels), self.negated])[codes]

    def pooled(self, labels: list[str]) -> list[str]:
        """Give one name to all labels but the chosen ones, if any are chosen."""
        if self.negated:
            raise InputError(f"--group {self.column}!=...: to skip values, pass that to --where")
        chosen = self.chosen(labels)
        return labels if self.values is None else [label if label in chosen else _OTHER for label in labels]

    def check_values(self, labels: list[str], flag: str) -> None:
        """Require each chosen value to occur, as one that does not is probably mistyped."""
        if self.values is not None and (absent := [x for x in self.chosen(labels) if x not in labels]):
            known = sorted(set(labels), key=natural_order)
            raise InputError(
                f"{flag}: column {self.column!r} never holds {absent[0]!r}{suggestion(absent[0], known)}; "
                f"its values are {listed(known)}"
            )


def read_rows(path: str, options: ReadOptions) -> list[FileTable]:
    """Read a file, and keep the rows that its own conditions choose."""
    keys = tuple(RowKey.parse(typed).column for typed in options.own_where)
    mentioned = (*options.mentioned, *keys, *(name.removeprefix("!") for name in options.own_columns))
    tables = read_tables(path, replace(options, mentioned=mentioned, as_text=options.as_text + keys))
    for condition in options.own_where:
        tables = select_rows(tables, condition)
    return tables


def filter_table(table: FileTable, key: RowKey) -> tuple[FileTable, list[str]]:
    """Return the rows that meet a condition of --where, and the labels that its column holds."""
    codes, labels = key.labels(table, "--where")
    return table.take(key.matches(codes, labels)), labels


def check_condition(key: RowKey, labels: Iterable[list[str]]) -> None:
    """Check a condition against the labels that ``filter_table`` found in each table."""
    key.check_values([label for own in labels for label in own], "--where")


def select_rows(tables: list[FileTable], typed: str) -> list[FileTable]:
    """Keep the rows that meet a condition of --where, and the tables that have any."""
    key = RowKey.parse(typed)
    filtered = [filter_table(table, key) for table in tables]
    check_condition(key, (labels for _, labels in filtered))
    if not (remaining := [table for table, _ in filtered if len(table)]):
        raise InputError(f"no row is left by --where {typed}")
    return remaining


class TableGroups(NamedTuple):
    """The groups in one table.

    Attributes:
        codes: For each row, the position of its group in ``groups``, or -1 if a key is missing.
        groups: These may repeat, as two dates may lie in one year.
        labels: For each key, the labels that its column holds, before any are pooled.
    """

    codes: Ints
    groups: list[Group]
    labels: list[list[str]]

    def renumbered(self, positions: Mapping[Group, int]) -> Ints:
        """Return for each row the position that its group is given, or -1."""
        return np.array([*(positions.get(group, -1) for group in self.groups), -1], np.int64)[self.codes]


def group_table(table: FileTable, keys: Sequence[RowKey]) -> TableGroups:
    """Divide the rows of one table by the keys of --group."""
    found = [key.labels(table, "--group") for key in keys]
    pooled = [(codes, key.pooled(labels)) for key, (codes, labels) in zip(keys, found, strict=True)]
    codes, groups = combine(pooled)
    return TableGroups(codes, groups, [labels for _, labels in found])


def check_group_keys(keys: Sequence[RowKey], labels: Sequence[list[list[str]]], options: ReadOptions) -> None:
    """Check the keys against the ``TableGroups.labels`` of each table."""
    for at, key in enumerate(keys):
        distinct = sorted({label for own in labels for label in own[at]})
        key.check_values(distinct, "--group")
        _warn_of_suspect_groups(sorted(set(key.pooled(distinct)), key=natural_order), key, options)


def name_groups(groups: Iterable[Group]) -> dict[Group, str]:
    """Return the distinct groups in the order of the measures, each with the name of its measure."""
    distinct = set(groups)
    labels = sorted({label for group in distinct for label in group}, key=natural_order)
    ranks = {label: rank for rank, label in enumerate(labels)}
    ordered = sorted(distinct, key=lambda group: [ranks[label] for label in group])
    return dict(zip(ordered, made_distinct(map(", ".join, ordered)), strict=True))


def _warn_of_suspect_groups(labels: Sequence[str], key: RowKey, options: ReadOptions) -> None:
    """Warn of labels that look like missing values or misspellings. They stay groups: NA may be Namibia."""
    say = options.say
    missing = options.missing
    if gaps := [label for label in labels if label in missing or label == "?"]:
        say(f"{gaps[0]!r} in column {key.column!r} is a group (to skip it, pass --na {gaps[0]!r})")
    if pair := similar_labels(labels):
        say(f"{pair[0]!r} and {pair[1]!r} in column {key.column!r} are kept as separate groups")


def similar_labels(labels: Sequence[str]) -> tuple[str, str] | None:
    """Return two labels, if any, that differ only in case, spacing, a final . or .0, or leading zeros."""
    seen: dict[str, str] = {}
    for label in labels:
        if (earlier := seen.setdefault(_LEADING_ZEROS.sub("", loosely(label).rstrip(".")), label)) != label:
            return earlier, label
    return None


def natural_order(label: str) -> tuple[list[str | int], str]:
    """Sort "site 2" before "site 10"."""
    pieces: list[Any] = _DIGITS.split(label.casefold())
    pieces[1::2] = map(int, pieces[1::2])
    return pieces, label
