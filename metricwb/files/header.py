"""Find the columns of a file that the user means by a name, a position or a pattern."""

import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property

from metricwb.base.wording import folded, listed, suggestion, tidy
from metricwb.errors import InputError


@dataclass(frozen=True)
class Header(Sequence[str]):
    """Column names. A column without one goes by its position, from 0.

    Attributes:
        given: The names as the file has them, empty where it has none.
        source: The file, for messages.
        positions: Where each column stands in the file, if these are only some of its columns.
    """

    given: tuple[str, ...]
    source: str
    positions: tuple[int, ...] = ()

    @classmethod
    def of(cls, names: Iterable[object], source: str) -> "Header":
        """Take the names from a row."""
        return cls(tuple(" ".join(tidy(str(name)).split()) for name in names), source)

    @classmethod
    def numbered(cls, width: int, source: str) -> "Header":
        """Return the header of a file that has none."""
        return cls(("",) * width, source)

    def __len__(self) -> int:
        return len(self.given)

    def __getitem__(self, column: int) -> str:  # type: ignore[override]
        return self.given[column] or str(self.positions[column] if self.positions else column)

    def select(self, columns: Sequence[int]) -> "Header":
        """Return the header of these columns. One without a name keeps its position in the file as a name."""
        return Header(tuple(self.given[column] for column in columns), self.source, tuple(columns))

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for column, name in enumerate(self.given):
            if name:
                places.setdefault(folded(name), []).append(column)
        return places

    def named(self, typed: str) -> list[int]:
        """Return the columns of this very name, else of this name in any case."""
        loose = self._places.get(folded(typed), [])
        return [column for column in loose if self.given[column] == tidy(typed)] or loose

    def matches(self, typed: str) -> list[int]:
        """Return the columns of this name, else the one at this position."""
        key = folded(typed)
        is_position = key.isdecimal() and len(key) < 10 and int(key) < len(self)
        return self.named(typed) or ([int(key)] if is_position else [])

    def find(self, typed: str, flag: str) -> int:
        """Return the one column that a name or a position means."""
        found = self.matches(typed)
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{flag}: {self.source} has {len(found)} columns called {typed!r}; "
                f"give the position of one: {listed(found)}"
            )
        if not any(self.given):
            raise InputError(
                f"{flag}: {self.source} has no column {typed!r}; it has no header, "
                f"so give a position from 0 to {len(self) - 1}"
            )
        hint = "; if a text file has more, pass --delimiter" if len(self) == 1 else ""
        raise InputError(
            f"{flag}: {self.source} has no column {typed!r}{suggestion(typed, self)}; "
            f"its columns are {listed(self)}{hint}"
        )

    def typed(self, columns: Iterable[int], prefix: str = "") -> str:
        """Return the value of a flag that names these columns, quoted for a shell."""
        names = (prefix + self[column] for column in columns)
        return shlex.quote(",".join(f'"{name}"' if "," in name else name for name in names))

    def is_exclusion(self, typed: str) -> bool:
        """Tell whether a typed name is that of columns to leave out, as ``!Latitude`` is."""
        return typed.startswith("!") and not self.matches(typed)

    def find_all(self, typed: Sequence[str], flag: str, *, may_repeat: bool = False) -> list[int]:
        """Return the columns that several names mean. ``*`` stands for any letters, and ``!`` excludes."""
        if exclusions := [item for item in typed if self.is_exclusion(item)]:
            left_out = {at for item in exclusions for at in self.find_all([item[1:]], flag)}
            wanted = self.find_all([item for item in typed if item not in exclusions], flag)
            if not (kept := [at for at in wanted or range(len(self)) if at not in left_out]):
                raise InputError(f"{flag} leaves no column of {self.source}; exclude fewer")
            return kept
        columns: list[int] = []
        for item in typed:
            hits = []
            if "*" in item and not self.matches(item):
                pattern = folded(item).replace("[", "[[]")
                hits = [at for at, name in enumerate(self) if fnmatchcase(folded(name), pattern)]
            columns += hits or [self.find(item, flag)]
        repeated = [self[column] for column, count in Counter(columns).items() if count > 1]
        if repeated and not may_repeat:
            raise InputError(f"{flag} names {listed(repeated)} more than once; give each column once")
        return columns
