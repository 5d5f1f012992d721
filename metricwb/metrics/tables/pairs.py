"""Tables with a row for each pair: edge lists, and costs in long form."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.wording import listed
from metricwb.errors import InputError
from metricwb.metrics.tables.cells import Cells
from metricwb.metrics.tables.names import is_counter, is_length, side
from metricwb.metrics.tables.rounding import without_rounding


class EdgeList(NamedTuple):
    """The ends of each edge as ``Cells.labels`` gives them, and its length."""

    tails: tuple[Ints, list[Any]]
    heads: tuple[Ints, list[Any]]
    lengths: Floats


def named_ends(names: Sequence[str]) -> list[int]:
    """Return the column that a pair leads from and the one that it leads to, if the header tells both."""
    sides = [side(name) for name in names]
    least, most = min(sides), max(sides)
    is_clear = least < 0 < most and sides.count(least) == sides.count(most) == 1
    return [sides.index(least), sides.index(most)] if is_clear else []


def pair_columns(cells: Cells) -> list[int]:
    """Return the two ends, and then every column that may hold the length."""
    names, columns = cells.names, list(cells.columns)
    if len(columns) > 2 and any(names) and not names[columns[0]] and cells.is_unique(columns[0]):
        columns.pop(0)  # The row names of pandas or R.
    ends = named_ends(names)
    rest = [column for column in columns if column not in ends]
    lengths = [column for column in rest if is_length(names[column]) and cells.holds_numbers(column)]
    if ends and len(lengths) == 1:
        return ends + lengths
    if ends:
        return ends + [at for at in rest if cells.holds_numbers(at) and not is_counter(names[at])]
    if len(lengths) == 1 and len(rest) > 2:
        rest.remove(lengths[0])
    else:
        lengths = []
    # An edge's own number stands first, beside two columns that are named alike or hold text.
    if len(rest) > 2 and is_counter(names[rest[0]]) and cells.is_unique(rest[0]):
        rest = rest[1:] if len(columns) > 3 or _are_ends(cells, *rest[1:]) else rest
    ends = sorted(rest[:2], key=lambda column: side(names[column]))
    # What follows two columns and a length is no end. Any other column may be one, and is left to the user.
    last = lengths[0] if lengths and max(ends) < lengths[0] else len(names)
    others = [column for column in rest[2:] if column < last and not is_counter(names[column])]
    return ends + lengths + others


def _are_ends(cells: Cells, first: int, second: int) -> bool:
    one, other = cells.names[first], cells.names[second]
    is_pair = bool(one and other) and one[:-1] == other[:-1] and ord(other[-1]) - ord(one[-1]) == 1
    return is_pair or not cells.holds_numbers(second)


def likely_columns(cells: Cells, columns: Sequence[int]) -> list[int]:
    """Return the ends and one length among these candidates, as an example for a message."""
    numbers = [column for column in columns[2:] if cells.holds_numbers(column)]
    return [*columns[:2], *sorted(numbers, key=lambda column: not is_length(cells.names[column]))[:1]]


def read_edge_list(
    cells: Cells, stated: Sequence[int] = (), directed: bool = False, skip_gaps: bool = False
) -> EdgeList:
    """Read two ends and a length, or 1 for every edge. With ``skip_gaps``, a missing length is no edge."""
    columns = list(stated) or pair_columns(cells)
    if len(columns) not in (2, 3):
        example = f"; for one choice, {cells.remedy('edges', *likely_columns(cells, columns))}"
        raise InputError(
            f"{cells.source} has the columns {listed(cells.header)}, but an edge is two ends and at most "
            f"one length{example if len(columns) > 3 else ''}"
        )
    tails, heads = cells.labels(columns[0]), cells.labels(columns[1])
    lengths = cells.numbers(columns[2:])[:, 0].astype(np.float64) if columns[2:] else np.ones(len(cells))
    lengths = without_rounding(np.where(np.isnan(lengths), np.inf, lengths) if skip_gaps else lengths)
    if len(bad := np.flatnonzero(~(lengths >= 0))):
        raise InputError(f"{cells.place(bad[0], columns[2])} is missing or negative; give a length from 0")
    first, second, *length = (repr(cells.header[column]) for column in columns)
    way = f"one-way edges from {first} to" if directed else f"two-way edges between {first} and"
    cells.note(f"{cells.source}: {way} {second}, length {(*length, 1)[0]} (choose with --edge-columns)")
    return EdgeList(tails, heads, lengths)
