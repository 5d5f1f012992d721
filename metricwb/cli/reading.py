"""Say what became of each file, in a few lines or as JSON."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import click

from metricwb.base.wording import counted, listed, quoted
from metricwb.cli.console import printable, say_line
from metricwb.cli.writing import dumps
from metricwb.files.points import ColumnReading, FileReading

#: Tuned. What a run shows on a screen; --dry-run shows every file, and --json everything.
_MOST_FILES = 10
_MOST_NAMES = 16

_ROLES = {"columns": "fitted", "group": "group", "point": "point", "step": "step", "weight": "weight"}
_ROLES |= {"capacity": "capacity", "where": "where", "unused": "unused"}
_ORDINARY_WORDS = ("NA", "na", "None")  # Marks of a missing value that are also answers and regions.


def as_json(readings: Sequence[FileReading]) -> list[dict[str, Any]]:
    """Return the value of the JSON's key ``files``."""
    return [each._asdict() | {"columns": [own._asdict() for own in each.columns]} for each in readings]


def show(readings: Sequence[FileReading]) -> None:
    """Print the readings among the notes, before the solver starts."""
    of_points = [each for each in readings if each.used_as == "points"]
    for line in lines([*of_points[:_MOST_FILES], *readings[len(of_points) :]]):
        say_line(line)
    if len(of_points) > _MOST_FILES:
        say_line(f"Read {counted(len(of_points) - _MOST_FILES, 'more file')}; --dry-run shows all")


def answer(readings: Sequence[FileReading], is_json: bool) -> None:
    """Print the readings as the answer of --dry-run."""
    click.echo(dumps({"files": as_json(readings)}) if is_json else "\n".join(lines(readings)))


def lines(readings: Sequence[FileReading]) -> list[str]:
    """Return the lines for people. Columns that are read as in the file before are not listed again."""
    found = []
    before: list[str] = []
    for each in readings:
        roles = _role_lines(each.columns)
        is_alike = bool(roles) and roles == before
        found.append(_headline(each) + (", with the same columns" if is_alike else ""))
        found += [*([] if is_alike else roles), *_missing_lines(each.columns)]
        before = roles
    return list(map(printable, found))


def _headline(file: FileReading) -> str:
    rows = counted(file.rows, "row") + (" below a header" if file.header else "")
    if file.rows_left_out:
        rows += f", {file.rows_left_out:,} of them skipped"
    flag = "" if file.used_as == "points" else f" for --{file.used_as}"
    return f"Read {file.file}{flag}: {rows}; {_points(file)}"


def _points(file: FileReading) -> str:
    if file.steps:
        fewest, most = file.steps
        steps = counted(most, "step") if fewest == most else f"{fewest:,} to {most:,} steps"
        channels = f" and {counted(file.shape[1], 'channel')}" if len(file.shape) > 1 else ""
        return f"{file.points:,} series of {steps}{channels}"
    if not file.columns:
        return counted(file.points, "client" if file.used_as == "costs" else "place")
    points = counted(file.points, "point")
    if len(file.shape) > 1:
        return f"{points} of {file.shape[0]:,} by {file.shape[1]:,} values"
    return f"{points} of {counted(file.shape[0], 'value')}" if file.shape else points


def _role_lines(columns: Sequence[ColumnReading]) -> list[str]:
    found = []
    for role, title in _ROLES.items():
        by_kind: dict[str, list[str]] = {}
        for column in columns:
            if column.role == role:
                by_kind.setdefault(column.kind, []).append(column.name)
        if by_kind:
            kinds = (f"{_some(names)} ({kind})" for kind, names in by_kind.items())
            found.append(f"  {title:<10}{'; '.join(kinds)}")
    return found


def _some(names: list[str]) -> str:
    """List names. The last is always shown, as a column of classes often stands there."""
    if len(names) <= _MOST_NAMES:
        return ", ".join(names)
    return f"{', '.join(names[:5])}, {len(names) - 7:,} more, {', '.join(names[-2:])}"


def _missing_lines(columns: Sequence[ColumnReading]) -> list[str]:
    totals = Counter[str]()
    for column in columns:
        totals.update(column.missing)
    found = []
    for mark, count in totals.most_common(_MOST_NAMES):
        own = [column for column in columns if mark in column.missing]
        line = f"  {'missing':<10}{quoted(mark) if mark else 'blank'}, {counted(count, 'time')}, in "
        line += listed((column.name for column in own), 5)
        if mark in _ORDINARY_WORDS and any((each.role, each.kind) == ("columns", "category") for each in own):
            line += " (if it is a category, pass --no-default-na)"
        found.append(line)
    return found
