"""Read a table of costs or edges in the form that it has.

The wide form has a row for each client and a column for each site. The long form has a row for each pair:
two ends and a cost or a length.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.resources import check_memory
from metricwb.base.wording import counted, listed
from metricwb.errors import InputError
from metricwb.metrics.tables.names import is_area, is_attribute, is_counter, is_length, pattern, side
from metricwb.metrics.tables.table import Cells, without_rounding

_BYTES_A_PAIR = 3 * 8  # A table of float64 is held three times while it is checked and transposed.
#: Tuned. Costs come in rising order by chance in one of 24 tables of 4 rows, and one of 720 of 6 rows.
_FEW_ROWS, _MANY_ROWS = 4, 6
_NUMBER = re.compile(r"\d[\d.,]*")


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


class Costs(NamedTuple):
    """Clients by sites. A side that the table does not name is None."""

    matrix: Any
    clients: list[Any] | None
    sites: list[Any] | None


def read_costs(cells: Cells, guess: bool = True, sides_stated: bool = False) -> Costs:
    """Read a table of either form.

    Args:
        guess: Whether the values alone may show that a column of numbers holds labels.
        sides_stated: Whether the user has said which side is the clients.
    """
    if _is_long(cells, guess):
        return read_pairs(cells, pair_columns(cells) if sides_stated else ())
    column = row_names(cells)
    if column is None and guess and _numbers_the_clients(cells):
        column = cells.columns[0]
    costs = read_wide(cells, column)
    if column is not None and not sides_stated and side(cells.names[column]) == 2 and _may_be_turned(costs):
        cells.doubt(
            f"{cells.source} has {cells.names[column]!r} above its row names, which are read as the clients; "
            f"if they are the sites, {cells.remedy('transpose', column)}; "
            f"if not, {cells.remedy('row names', column)}"
        )
    return costs


def read_wide(cells: Cells, names: int | None) -> Costs:
    """Read a row for each client, whose name is in the column ``names``."""
    columns = entry_columns(cells, names)
    clients = cells.row_numbers if names is None else cells.row_labels(names)
    sites = cells.column_labels(columns) if any(cells.names[at] for at in columns) else None
    return Costs(cells.numbers(columns), clients, sites)


def row_names(cells: Cells) -> int | None:
    """Return the column that names the rows by its text or by its own name, or else the index."""
    leading: list[int] = []
    for column in cells.columns:
        name = cells.names[column]
        is_named = is_counter(name) or side(name) < 0 or (not name and any(cells.names))
        is_named = is_named or (is_area(name) and cells.index is None and not leading)
        is_ids = is_named and not is_attribute(name) and cells.is_whole(column) and cells.is_unique(column)
        if not (column == cells.index or is_ids or not cells.holds_numbers(column)):
            break
        leading.append(column)

    def rank(column: int) -> tuple[bool, bool]:
        return not cells.is_unique(column), column == cells.index or not cells.names[column]

    if leading:
        return min(leading, key=rank)
    texts = (column for column in cells.columns if _is_text(cells, column))
    return next((column for column in texts if len(cells.texts(column)) == len(cells)), None)


def entry_columns(cells: Cells, names: int | None, places: Sequence[str] = ()) -> list[int]:
    """Return the columns of entries: not text, nor facts such as latitudes, unless ``places`` has them."""
    rest = [column for column in cells.columns if column not in (names, cells.index)]
    known = set(places)
    facts = {
        at for at in rest if (is_attribute(name := cells.names[at]) or is_counter(name)) and name not in known
    }
    series = {pattern(cells.names[column]) for column in rest if column not in facts}
    unused = {column for column in facts if pattern(cells.names[column]) not in series}  # ID may be Idaho.
    unused |= {column for column in rest if _is_text(cells, column)}
    counters = {column for column in rest if column < (names or 0) and not cells.names[column]}
    if not (used := [column for column in rest if column not in unused and column not in counters]):
        raise InputError(f"{cells.source} has no column of costs or distances among {listed(cells.header)}")
    if unused:
        cells.warn(
            f"{cells.source}: not using {listed((repr(cells.header[at]) for at in sorted(unused)), 10)}, "
            "which by its name or its text is no place (if it is one, rename it and give it numbers)"
        )
    return used


def _is_text(cells: Cells, column: int) -> bool:
    """Tell a column of remarks from one of entries, some of which are mistyped."""
    return not cells.holds_numbers(column) and not any(map(_NUMBER.fullmatch, cells.texts(column)))


def _is_unlike_the_rest(cells: Cells, first: int) -> bool:
    """Tell whether the other columns are named as a series, such as A and B, to which this one is foreign."""
    patterns = [pattern(cells.names[column]) for column in cells.columns if column != first]
    return len(patterns) > 1 and len(set(patterns)) == 1 and pattern(cells.names[first]) not in patterns


def signs_of_ids(own: Floats, table: Floats) -> tuple[int, bool]:
    """Count the ways in which distinct whole numbers are unlike the costs of the table that they border.

    Also tell whether they are a run, such as 0, 1, 2, which the table's own numbering would be too.
    """
    if table.shape == (len(own), len(own) - 1) and own[0] == 0 and not table[1:].diagonal().any():
        return 0, False  # They complete a square of distances.
    costs, is_rising = table[np.isfinite(table)], bool((np.diff(own) > 0).all())
    is_run = bool(np.ptp(own) == len(own) - 1) and (own.min() in (0, 1) or len(own) > 2)
    signs = (
        is_run,
        is_rising and len(own) >= _FEW_ROWS,
        is_rising and len(own) >= _MANY_ROWS,
        2 * np.count_nonzero(costs % 1) >= max(costs.size, 1),
        own.min() > 2 * costs.max(initial=0),
    )
    return sum(map(bool, signs)), is_run


def _numbers_the_clients(cells: Cells) -> bool:
    """Tell a first column of ids from one of costs, by the number of ways in which it is unlike costs."""
    first, *rest = cells.columns
    rest = [column for column in rest if cells.holds_numbers(column)]
    if len(rest) < 2 or len(cells) < 2 or not (cells.is_whole(first) and cells.is_unique(first)):
        return False
    name = cells.names[first]
    if name and pattern(name) in {pattern(cells.names[column]) for column in rest}:
        return False
    own, table = cells.numbers([first])[:, 0].astype(np.float64), cells.numbers(rest)
    signs, is_run = signs_of_ids(own, table)
    signs += _is_unlike_the_rest(cells, first)
    subject = f"{cells.source}: the first column, {cells.header[first]!r},"
    as_site = f"if it is a site, {cells.remedy('no row names')}"
    if name and signs > 1:
        cells.warn(f"{subject} is read as the numbers of the clients ({as_site})")
        return True
    if is_run or (name and signs):
        as_clients = f"if it numbers the clients, {cells.remedy('row names', first)}"
        cells.doubt(f"{subject} may hold costs or ids; {as_site}; {as_clients}")
    return False


def _may_be_turned(costs: Costs) -> bool:
    """Tell whether the points would be found with the sides exchanged too, at other costs."""
    clients, sites = (list(map(str, labels or ())) for labels in costs[1:])
    is_symmetric = clients == sites and np.array_equal(costs.matrix, costs.matrix.T, equal_nan=True)
    return not set(clients).isdisjoint(sites) and not is_symmetric


def _is_long(cells: Cells, guess: bool) -> bool:
    columns, names = pair_columns(cells), cells.names
    if len(columns) < 3:
        return False
    ends = columns[:2] if named_ends(names) else sorted(columns[:2])
    numbers = [column for column in columns[2:] if cells.holds_numbers(column)]
    has_length = any(is_length(names[at]) for at in numbers) and not any(is_length(names[at]) for at in ends)
    is_text = [not cells.holds_numbers(column) for column in ends]
    if not numbers or not all(text or cells.is_whole(at) for text, at in zip(is_text, ends, strict=True)):
        return False
    is_unique = [cells.is_unique(column) for column in ends]
    if named_ends(names):  # A wide table may have a site that is called Depot.
        return has_length or is_text[1] or not is_unique[0] or (side(names[ends[1]]), len(numbers)) == (1, 1)
    if any(is_unique) and len(numbers) > 1 and not has_length:
        return False
    if is_text[0] or is_text[1] or ends[0] == cells.index:
        return (
            is_text[1] or not is_unique[0] or (has_length and len(columns) == 3 and side(names[ends[1]]) > 0)
        )
    is_label = [bool(side(names[at]) < 0 or is_counter(names[at]) or is_area(names[at])) for at in ends]
    if not all(is_unique) and (has_length or (is_label[0] and not is_unique[0])):
        return True
    return guess and cells.index is None and not any(is_unique) and _lists_pairs(cells, columns)


def _lists_pairs(cells: Cells, columns: list[int]) -> bool:
    """Tell from the values alone whether two columns of whole numbers, which both recur, list pairs."""
    (rows, clients), (places, sites) = map(cells.labels, columns[:2])
    if len(np.unique(rows * len(sites) + places)) < len(cells):
        return False
    filled = len(cells) / (len(clients) * len(sites))
    is_sorted = any(
        (np.diff(cells.numbers([at])[:, 0]) >= 0).all() and 2 * count <= len(cells) + 1
        for at, count in zip(columns, (len(clients), len(sites)), strict=False)
    )
    is_clear = min(len(clients), len(sites)) > 1 and (filled == 1 or (is_sorted and len(cells) > _FEW_ROWS))
    as_wide = f"if each column is a site, {cells.remedy('no row names')}"
    if is_clear and len(columns) == 3:
        cells.warn(f"{cells.source} is read as rows of client, site and cost ({as_wide})")
        return True
    if is_clear or (len(columns) == 3 and (is_sorted or filled > 0.5)):
        as_long = f"if each row is a client, a site and a cost, {cells.remedy('pairs', *columns[:3])}"
        cells.doubt(f"{cells.source} can be read in two ways: {as_wide}; {as_long}")
    return False


def read_pairs(cells: Cells, stated: Sequence[int] = ()) -> Costs:
    """Read rows of client, site and cost. A pair without a row is forbidden."""
    columns = list(stated) or pair_columns(cells)
    if len(columns) != 3:
        example = f"; for one choice, {cells.remedy('pairs', *likely_columns(cells, columns))}"
        raise InputError(
            f"{cells.source} has the columns {listed(cells.header)}, but a pair is a client, a site and one "
            f"cost{example if len(columns) > 3 else ''}"
        )
    (rows, clients), (places, sites) = map(cells.labels, columns[:2])
    client, site, cost = (cells.header[column] for column in columns)
    is_unnamed = not stated and side(cells.names[columns[0]]) == side(cells.names[columns[1]])
    if is_unnamed and len(clients) < len(sites) and not set(clients).isdisjoint(sites):
        cells.doubt(
            f"{cells.source} has fewer places in {client!r} than in {site!r}; if {client!r} holds the "
            f"clients, {cells.remedy('pairs', *columns)}; if it holds the sites, "
            f"{cells.remedy('pairs', columns[1], columns[0], columns[2])}"
        )
    costs = cells.numbers(columns[2:])[:, 0].astype(np.float64)

    def clash(row: int, other: int) -> str:
        return (
            f"{cells.place(row, columns[2])} holds {costs[row]:g}, but another row has {costs[other]:g} for "
            f"the same pair; {_one_of(cells, columns, row, other)}"
        )

    matrix = table_of_pairs(rows, places, costs, clash)
    cells.note(
        f"{cells.source}: clients in {client!r}, sites in {site!r}, costs in {cost!r} "
        "(if not, pass --cost-columns)"
    )
    return Costs(matrix, clients, sites)


def _one_of(cells: Cells, used: list[int], row: int, other: int) -> str:
    """Name the column, such as the mode of travel, that tells two rows of one pair apart."""
    found = [(column, *cells.factorized(column)) for column in cells.columns if column not in used]
    for column, codes, values in sorted(found, key=lambda each: len(each[2])):
        if codes[row] != codes[other] and codes[row] >= 0 and (len(values) < len(codes) or len(codes) == 2):
            return f"to use one kind of row, {cells.remedy('where', column, value=values[codes[row]])}"
    return "keep one of them"


def table_of_pairs(rows: Ints, columns: Ints, costs: Floats, clash: Callable[[int, int], str]) -> Floats:
    """Return the table, with ``inf`` for an absent pair. ``clash`` describes two rows that disagree."""
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    size = f"a cost table of {counted(shape[0], 'client')} by {counted(shape[1], 'site')}"
    check_memory(_BYTES_A_PAIR * shape[0] * shape[1], size, "use fewer sites, or a graph of edges")
    table, costs = np.full(shape, np.inf), np.where(np.isnan(costs), np.inf, costs)
    table[rows, columns] = costs
    if len(clashes := np.flatnonzero(table[rows, columns] != costs)):
        row = int(clashes[0])
        is_rival = (rows == rows[row]) & (columns == columns[row]) & (costs != costs[row])
        raise InputError(clash(row, int(is_rival.argmax())))
    return table
