"""The keys of --group and --where: a column, the year of a date, or a few chosen values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from metricwb.base.arrays import Ints, Points
from metricwb.base.grouping import combine
from metricwb.base.wording import listed, quoted, suggestion, tidy
from metricwb.errors import InputError
from metricwb.files.dates import PERIODS, periods
from metricwb.files.header import Header
from metricwb.files.options import ReadOptions
from metricwb.files.sources import read_tables
from metricwb.files.table import FileTable
from metricwb.metrics.tables.names import loosely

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
            column, period = head, ""
        return cls(column, period.lower() or None, values if equals else None, negated)

    def labels(self, table: FileTable, flag: str) -> tuple[Ints, list[str]]:
        """Return each row's place among the labels, or -1, and the labels. These may repeat."""
        column = table.header.find(self.column, flag)
        codes, labels = table.labels(column)

        def cite(code: int) -> str:
            return f"{table.place(int((codes == code).argmax()), column)} holds {quoted(labels[code])}"

        return codes, periods(labels, self.period, table.options, cite) if self.period else labels

    def chosen(self, labels: Sequence[str]) -> list[str]:
        """Return the values after the equals sign. A plus parts them, unless it ends one, as in CD4+."""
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


def select_rows(tables: list[FileTable], typed: str) -> list[FileTable]:
    """Keep the rows that meet a condition of --where."""
    key = RowKey.parse(typed)
    found = [key.labels(table, "--where") for table in tables]
    key.check_values([label for _, labels in found for label in labels], "--where")
    masks = [key.matches(codes, labels) for codes, labels in found]
    if not any(mask.any() for mask in masks):
        raise InputError(f"no row is left by --where {typed}")
    return [table.take(mask) for table, mask in zip(tables, masks, strict=True) if mask.any()]


def group_rows(tables: Sequence[FileTable], typed: Sequence[str]) -> tuple[Ints, list[tuple[str, ...]]]:
    """Return the group of each row of the tables laid end to end, or -1, and the groups in order."""
    return combine([_key_codes(tables, item) for item in typed])


def _key_codes(tables: Sequence[FileTable], typed: str) -> tuple[Ints, list[str]]:
    key = RowKey.parse(typed, tables[0].header)
    found = [key.labels(table, "--group") for table in tables]
    key.check_values([label for _, labels in found for label in labels], "--group")
    found = [(codes, key.pooled(labels)) for codes, labels in found]
    ordered = sorted({label for _, labels in found for label in labels}, key=natural_order)
    _warn_of_suspect_groups(ordered, key, tables[0].options)
    place = {label: code for code, label in enumerate(ordered)}
    return np.concatenate(
        [np.array([*map(place.get, labels), -1])[codes] for codes, labels in found]
    ), ordered


def _warn_of_suspect_groups(labels: Sequence[str], key: RowKey, options: ReadOptions) -> None:
    """Point out groups that are probably accidents. They stay groups: NA may be Namibia."""
    say, missing = options.say, options.missing
    if gaps := [label for label in labels if label in missing or label == "?"]:
        say(f"{gaps[0]!r} in column {key.column!r} is a group (to skip it, pass --na {gaps[0]!r})")
    if pair := similar_labels(labels):
        say(f"{pair[0]!r} and {pair[1]!r} in column {key.column!r} are kept as separate groups")


def similar_labels(labels: Sequence[str]) -> tuple[str, str] | None:
    """Return two labels, if any, that differ only in case, spacing, a final . or .0, or leading zeros."""
    seen: dict[str, str] = {}
    for label in labels:
        if (twin := seen.setdefault(_LEADING_ZEROS.sub("", loosely(label).rstrip(".")), label)) != label:
            return twin, label
    return None


def natural_order(label: str) -> tuple[list[str | int], str]:
    """Sort "site 2" before "site 10"."""
    pieces: list[Any] = _DIGITS.split(label.casefold())
    pieces[1::2] = map(int, pieces[1::2])
    return pieces, label
