"""The places that a metric's file names, and what the readers of such files share."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from metricwb.base.arrays import Ints, Points
from metricwb.base.wording import quoted, suggestion
from metricwb.errors import InputError
from metricwb.io.formats.options import ReadOptions
from metricwb.io.formats.sources import read_tables
from metricwb.io.formats.table import Table, cell_text
from metricwb.io.tables.groups import loosely, twins

#: Tuned. A file up to this size is read twice, to see whether it is a bare list of places.
_BARE_LIST_BYTES = 10_000_000
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")  # Spelled as Python spells it, and within 64 bits.


@dataclass(frozen=True, eq=False)
class Space:
    """The places that a file names, and the metric on them.

    Attributes:
        sheet: The sheet that was read, if the file is a workbook.
        atoms: The sites of a cost table, whose clients are the ``labels``.
    """

    labels: list[str]
    source: str
    metric: Any = None
    sheet: str | None = None
    atoms: "Space | None" = None

    @cached_property
    def points(self) -> Points:
        """The places as the metric takes them: whole numbers if all are spelled so, else text."""
        is_numbered = all(map(_WHOLE_NUMBER.fullmatch, self.labels))
        return np.array([int(label) for label in self.labels] if is_numbered else self.labels)

    @cached_property
    def _places(self) -> dict[str, int]:
        keys = [loosely(label) for label in self.labels]
        counts = Counter(keys)
        places = {key: place for place, key in enumerate(keys) if counts[key] == 1}
        if is_numbered_by_r(self.labels):
            places |= {str(place + 1): place for place in range(len(keys))}
        return places | {label: place for place, label in enumerate(self.labels)}

    def find(self, label: str) -> int:
        """Return the number of a place, or -1. Letter case counts only where it tells places apart."""
        return self._places[label] if label in self._places else self._places.get(loosely(label), -1)

    def sites(self, table: Table, column: int) -> Ints:
        """Return the place that each row names, or -1 where it names none."""
        codes, labels = table.labels(column)
        places = [*map(self.find, labels), -1]
        for code, label in enumerate(labels):
            if places[code] < 0 and label not in table.options.missing:
                raise InputError(
                    f"{table.place(int((codes == code).argmax()), column)} holds {quoted(label)}, which "
                    f"{self.source} does not list{suggestion(label, self.labels[:5000])}; "
                    "add it there, or name it in --na"
                )
        return np.array(places)[codes]

    def options_for(self, path: str, options: ReadOptions) -> ReadOptions:
        """Adapt the options for a file that names these places: its sheet, and whether it has a header."""
        if not Path(path).is_file():  # A pipe can be read only once.
            return options
        if self.sheet and Path(path).resolve() == Path(self.source).resolve():
            options = replace(options, taken_sheet=self.sheet)
        if options.header is None and Path(path).stat().st_size < _BARE_LIST_BYTES:
            first = read_tables(path, replace(options, header=False, say=lambda note: None))[0]
            if len(first.header) == 1 and self.find(cell_text(first.frame.iloc[0, 0])) >= 0:
                return replace(options, header=False)  # A bare list, whose first name is no header.
        return options

    def say_twins(self, say: Callable[[str], None]) -> None:
        """Point out two names that are probably one place."""
        if pair := twins(self.labels):
            say(
                f"{self.source}: {pair[0]!r} and {pair[1]!r} are kept as separate places "
                "(if not, spell them alike)"
            )


def is_numbered_by_r(names: list[str]) -> bool:
    """Tell whether names are the V1, V2 or X1, X2 that R gives to columns without names."""
    return any(all(name == f"{letter}{at}" for at, name in enumerate(names, 1)) for letter in "VX")


def read_one(path: str, options: ReadOptions, correct: Callable[[Table], dict[str, Any]]) -> Table:
    """Read a metric's file. ``correct`` may state options for a second reading, unless the user has."""
    notes: list[str] = []
    tables = read_tables(path, replace(options, say=notes.append))
    table = tables[0]
    if len(tables) > 1 or table.canvas or table.split_by is not None:
        raise InputError(f"{path} must hold one table to serve as a metric")
    changes = correct(table) if table.spelled else {}  # Only text and sheets have a layout to guess.
    if changes := {key: value for key, value in changes.items() if getattr(options, key) is None}:
        notes.clear()
        (table,) = read_tables(path, replace(options, say=notes.append, **changes))
    for note in notes:
        options.say(note)
    return replace(table, options=options)


def filled_columns(table: Table) -> list[int]:
    """Return the columns that have a name or a value."""
    return [at for at, name in enumerate(table.header.given) if name or table.is_filled(at)]


def required_labels(table: Table, column: int) -> tuple[Ints, list[str]]:
    """Return a column's labels as ``Table.labels`` does, requiring one in every row."""
    codes, labels = table.labels(column)
    if (codes < 0).any():
        raise InputError(
            f"{table.place(int(codes.argmin()), column)} is empty; name the place or delete the row"
        )
    return codes, labels
