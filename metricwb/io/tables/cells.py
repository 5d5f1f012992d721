"""The file of a metric as the cells from which ``metrics/tables`` decides its form."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.wording import folded
from metricwb.errors import InputError
from metricwb.io.formats.numerals import is_numeral
from metricwb.io.formats.options import ReadOptions
from metricwb.io.formats.table import Table, cell_text
from metricwb.io.tables.groups import read_rows
from metricwb.metrics.tables.cells import DASHES, Cells, Remedy
from metricwb.metrics.tables.names import is_area, is_counter, side


class FileCells(Cells):
    """The columns that the file's flags choose, in the order of those."""

    def __init__(self, table: Table) -> None:
        self.table, self.source = table, table.name
        self._entries = replace(table, options=replace(table.options, na=(*DASHES, *table.options.na)))
        self._kinds = [dtype.kind for dtype in table.frame.dtypes]
        chosen = table.header.find_all(table.options.own_columns, "--columns")
        self._places = chosen or sorted(table.filled_columns(), key=lambda at: at not in table.index)
        self.columns = range(len(self._places))
        self.header = [table.header[at] for at in self._places]
        self.names = [table.header.given[at] for at in self._places]
        self.index = 0 if table.index == tuple(self._places[:1]) else None
        if self.index == 0 and self.names[0].startswith("__"):  # As pandas stores an index without a name.
            self.names[0] = ""

    @classmethod
    def read(cls, path: str, options: ReadOptions, correct: Callable[[Table], dict[str, Any]]) -> "FileCells":
        """Read a file. ``correct`` may state options for a second reading, unless the user has."""
        notes: list[str] = []
        tables = read_rows(path, replace(options, say=notes.append))
        table = tables[0]
        if len(tables) > 1 or table.canvas or table.split_by is not None:
            raise InputError(f"{path} must hold one table to serve as a metric")
        changes = correct(table) if table.spelled else {}  # Only text and sheets have a layout to guess.
        if changes := {key: value for key, value in changes.items() if getattr(options, key) is None}:
            notes.clear()
            (table,) = read_rows(path, replace(options, say=notes.append, **changes))
        for note in notes:
            options.say(note)
        return cls(replace(table, options=options))

    def find(self, typed: Sequence[str], flag: str) -> list[int]:
        """Return the columns that the user named."""
        found = self.table.header.find_all(typed, flag)
        if absent := [self.table.header[at] for at in found if at not in self._places]:
            raise InputError(f"{flag} names {absent[0]!r}, which is empty or not among the chosen columns")
        return [self._places.index(at) for at in found]

    def stated_row_names(self, typed: str) -> int | None:
        """Return the column that --row-names gives, or None for "none"."""
        is_none = folded(typed) == "none" and not self.table.header.named(typed)
        return None if is_none else self.find([typed], "--row-names")[0]

    def __len__(self) -> int:
        return len(self.table)

    def holds_numbers(self, column: int) -> bool:
        at, table = self._places[column], self._entries
        if self._kinds[at] in "biuf" or table.holds_numbers(at):
            return True
        return not set(table.labels(at)[1]) - table.options.missing

    def is_unique(self, column: int) -> bool:
        cells = self.table.frame[self._places[column]]
        return bool(cells.dropna().is_unique) if cells.dtype.kind in "biuf" else super().is_unique(column)

    def numbers(self, columns: Sequence[int]) -> Floats:
        return np.column_stack([self._entries.numbers(self._places[at], finite=False) for at in columns])

    def factorized(self, column: int) -> tuple[Ints, list[Any]]:
        return self.table.labels(self._places[column])

    def place(self, row: int, column: int) -> str:
        return self.table.place(row, self._places[column])

    def remedy(self, kind: Remedy, *columns: int, value: Any = None) -> str:
        names = [self.header[column] for column in columns]
        joined = shlex.quote(",".join(f'"{name}"' if "," in name else name for name in names))
        match kind:
            case "pairs":
                return f"pass --cost-columns {joined}"
            case "edges":
                return f"pass --edge-columns {joined}"
            case "row names":
                return f"pass --row-names={shlex.quote(names[0])}"
            case "no row names":
                return "pass --row-names=none"
            case "transpose":
                return "pass --transpose"
            case "where":
                return f"pass --where={shlex.quote(f'{names[0]}={value}')}"

    def note(self, text: str) -> None:
        self.table.options.say(text)

    def warn(self, text: str) -> None:
        self.table.options.say(text)

    def doubt(self, text: str) -> None:
        raise InputError(text)


def header_by_corner(table: Table) -> dict[str, Any]:
    """Tell whether a first row of numbers names places, by the word or the gap that it starts with."""
    if any(table.header.given) or len(table) < 2:
        return {}
    corner, below = (cell_text(table.frame.iloc[at, 0]) for at in (0, 1))
    if corner:
        is_heading = side(corner) or is_area(corner) or is_counter(corner) or corner.lower() == "city"
        is_header = (
            (is_heading and len(corner) > 1)
            or "\\" in corner
            or (is_numeral(below) and not is_numeral(corner))
        )
    else:
        is_header = not is_numeral(below) or table.frame[0].iloc[1:].is_unique
    return {"header": True} if is_header else {}
