"""Reword the library's advice, which names Python's arguments, so that it names flags."""

import re
from collections.abc import Iterator
from itertools import product
from math import isqrt
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from metricwb.files.dataset import Dataset

_IN_FLAGS = {
    r"\b(raise|lower) (?:the )?(outliers|capacity|balance|k)\b": r"\1 --\2",
    r"\b(allow|use) more atoms": "raise --k",
    r"\buse fewer atoms": "lower --k",
    r"\bAuto\(effort=(\d+)\)": r"--method auto:effort=\1",
    r"^weight_limits\b": "--weight-limits",
    r"\bthe weight limits, ": "--weight-limits, ",
    r"\bamount=1 without residuals": "--move 1 without --residuals",
    r"\buse capacity$": "use --capacity",
    r",? and write \[\w+\] for a (single measure|measure of a single series)": "",
}
_MOST_COLUMNS = 100  # Tuned: in a wider table, no columns are tried.
_TRIED_ROWS = 5  # Tuned.


def in_flags(message: str) -> str:
    """Return a message whose remedies, after its first semicolon, name flags."""
    for python, flag in _IN_FLAGS.items():
        cause, semicolon, remedy = ("", "", message) if python.startswith("^") else message.partition(";")
        message = cause + semicolon + re.sub(python, flag, remedy)
    return message


def columns_of_a_matrix(dataset: "Dataset") -> str | None:
    """Return advice on --columns, if the metric rejects the first rows but accepts a part of their columns.

    The part is a run of neighbouring columns, taken as it is or as one triangle of a symmetric matrix.
    """
    names = dataset.columns
    points = next(iter(dataset.measures.values())).points[:_TRIED_ROWS]
    header = dataset.tables[0].header

    def accepts(places: list[int], rows: slice = slice(None)) -> bool:
        try:
            dataset.roles.metric.check_points(points[rows][:, places])
        except (ValueError, TypeError):
            return False
        return True

    if points.ndim != 2 or len(names) > _MOST_COLUMNS or not all(map(header.matches, names)):
        return None
    if any(accepts(list(range(len(names))), slice(row, row + 1)) for row in range(len(points))):
        return None
    for width in range(len(names), 2, -1):
        found = {
            header.typed(header.matches(names[at])[0] for at in places): form
            for start in range(len(names) - width + 1)
            for form, order in _orders(width)
            if accepts(places := [start + at for at in order])
        }
        if found:
            return "; ".join(f"{form}pass --columns {typed}" for typed, form in list(found.items())[:4])
    return "choose the columns of one point with --columns"


def _orders(width: int) -> Iterator[tuple[str, list[int]]]:
    """Yield the ways to make a point of so many columns, each with its words."""
    yield "", list(range(width))
    size = isqrt(2 * width)
    if size * (size + 1) == 2 * width:
        entries = list(product(range(size), repeat=2))
        upper = [(row, column) for row, column in entries if row <= column]
        for name, stored in (("rows", upper), ("columns", sorted(upper, key=lambda entry: entry[::-1]))):
            order = [stored.index((min(entry), max(entry))) for entry in entries]
            yield f"for an upper triangle by {name}, " if size > 2 else "for a triangle, ", order
