"""The places that a metric's file names, and what the readers of such files share."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from metricwb.base.arrays import Points
from metricwb.base.wording import counted, quoted, suggestion
from metricwb.errors import InputError
from metricwb.io.formats.options import ReadOptions
from metricwb.io.formats.sources import read_tables
from metricwb.io.formats.table import Table, cell_text
from metricwb.io.tables.groups import twins
from metricwb.metrics.tables.names import is_numbered_by_r, loosely

#: Tuned. A file up to this size is read twice, to see whether it is a bare list of places.
_BARE_LIST_BYTES = 10_000_000
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")  # Spelled as Python spells it, and within 64 bits.


@dataclass(frozen=True, eq=False)
class Space:
    """The places that a file names, and the metric on them.

    Attributes:
        sheet: The sheet that was read, if the file is a workbook.
        atoms: The sites of a cost table, whose clients are the ``labels``.
        hint: What else to do about a name that is not listed.
        allows_unlisted: Whether such a name is a point all the same.
        turn: The flag that exchanges the clients and the sites.
    """

    labels: list[str]
    source: str
    metric: Any = None
    sheet: str | None = None
    atoms: "Space | None" = None
    hint: str = ""
    turn: str = ""
    allows_unlisted: bool = False

    @classmethod
    def of(cls, labels: list[str], table: Table) -> "Space":
        """Take the places of a table, and point out two names that are probably one."""
        if pair := twins(labels):
            table.options.say(
                f"{table.name}: {pair[0]!r} and {pair[1]!r} are kept as separate places "
                "(if not, spell them alike)"
            )
        return cls(labels, table.name, sheet=table.sheet)

    @cached_property
    def points(self) -> Points:
        """The places as the metric takes them: whole numbers if all are spelled so, else text."""
        is_numbered = not self.allows_unlisted and all(map(_WHOLE_NUMBER.fullmatch, self.labels))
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

    def named_in(self, table: Table, column: int) -> tuple[Points, Points]:
        """Return the place that each row names, and mark the rows that name none."""
        codes, labels = table.labels(column)
        places = np.array([*map(self.find, labels), -1])
        unlisted = [
            code
            for code, label in enumerate(labels)
            if places[code] < 0 and label not in table.options.missing
        ]
        if not unlisted:
            return self.points[places[codes]], places[codes] < 0
        label = labels[unlisted[0]]
        cited = f"{table.place(int((codes == unlisted[0]).argmax()), column)} holds {quoted(label)}"
        if self.atoms and self.atoms.find(label) >= 0 and places.max() < 0:
            raise InputError(
                f"{cited}, which {self.source} lists as a site; if it is a client, pass {self.turn}"
            )
        if not self.allows_unlisted:
            raise InputError(
                f"{cited}, which {self.source} does not list{suggestion(label, self.labels[:5000])}; "
                f"add it there, or pass --na={quoted(label)} to skip such rows{self.hint}"
            )
        table.options.say(
            f"{cited}, which no site serves: {self.source} lacks {counted(len(unlisted), 'client')}"
        )
        places[unlisted] = len(self.points) + np.arange(len(unlisted))
        return np.append(self.points, [labels[code] for code in unlisted])[places[codes]], places[codes] < 0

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
