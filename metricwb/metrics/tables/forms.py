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
from metricwb.metrics.tables.table import Table, without_rounding

_BYTES_A_PAIR = 3 * 8  # A table of float64 is held three times while it is checked and transposed.
#: Tuned. Costs come in rising order by chance in one of 24 tables of 4 rows, and one of 720 of 6 rows.
_FEW_ROWS = 4
_MANY_ROWS = 6
_NUMBER = re.compile(r"\d[\d.,]*")


class EdgeList(NamedTuple):
    """The ends of each edge as ``Table.required_labels`` gives them, and its length."""

    tails: tuple[Ints, list[Any]]
    heads: tuple[Ints, list[Any]]
    lengths: Floats


def named_ends(names: Sequence[str]) -> list[int]:
    """Return the column that a pair leads from and the one that it leads to, if the header tells both."""
    sides = [side(name) for name in names]
    least, most = min(sides), max(sides)
    is_clear = least < 0 < most and sides.count(least) == sides.count(most) == 1
    return [sides.index(least), sides.index(most)] if is_clear else []


def pair_columns(table: Table) -> list[int]:
    """Return the two ends, and then every column that may hold the length."""
    names = table.names
    columns = list(table.columns)
    if len(columns) > 2 and any(names) and not names[columns[0]] and table.is_unique(columns[0]):
        columns.pop(0)  # The row names of pandas or R.
    ends = named_ends(names)
    rest = [column for column in columns if column not in ends]
    lengths = [column for column in rest if is_length(names[column]) and table.holds_entries(column)]
    if ends and len(lengths) == 1:
        return ends + lengths
    if ends:
        return ends + [at for at in rest if table.holds_entries(at) and not is_counter(names[at])]
    if len(lengths) == 1 and len(rest) > 2:
        rest.remove(lengths[0])
    else:
        lengths = []
    # An edge's own number stands first, beside two columns that are named alike or hold text.
    if len(rest) > 2 and is_counter(names[rest[0]]) and table.is_unique(rest[0]):
        rest = rest[1:] if len(columns) > 3 or _are_ends(table, *rest[1:]) else rest
    ends = sorted(rest[:2], key=lambda column: side(names[column]))
    # What follows two columns and a length is no end. Any other column may be one, and is left to the user.
    last = lengths[0] if lengths and max(ends) < lengths[0] else len(names)
    others = [column for column in rest[2:] if column < last and not is_counter(names[column])]
    return ends + lengths + others


def _are_ends(table: Table, first: int, second: int) -> bool:
    one, other = table.names[first], table.names[second]
    is_pair = bool(one and other) and one[:-1] == other[:-1] and ord(other[-1]) - ord(one[-1]) == 1
    return is_pair or not table.holds_entries(second)


def likely_columns(table: Table, columns: Sequence[int]) -> list[int]:
    """Return the ends and one length among these candidates, as an example for a message."""
    numbers = [column for column in columns[2:] if table.holds_entries(column)]
    return [*columns[:2], *sorted(numbers, key=lambda column: not is_length(table.names[column]))[:1]]


def read_edge_list(
    table: Table, stated: Sequence[int] = (), directed: bool = False, skip_gaps: bool = False
) -> EdgeList:
    """Read two ends and a length, or 1 for every edge. With ``skip_gaps``, a missing length is no edge."""
    columns = list(stated) or pair_columns(table)
    if len(columns) not in (2, 3):
        example = f"; for one choice, {table.remedy('edges', *likely_columns(table, columns))}"
        raise InputError(
            f"{table.name} has the columns {listed(table.header)}, but an edge is two ends and at most "
            f"one length{example if len(columns) > 3 else ''}"
        )
    tails = table.required_labels(columns[0])
    heads = table.required_labels(columns[1])
    lengths = table.entries(columns[2:])[:, 0].astype(np.float64) if columns[2:] else np.ones(len(table))
    lengths = without_rounding(np.where(np.isnan(lengths), np.inf, lengths) if skip_gaps else lengths)
    if len(bad := np.flatnonzero(~(lengths >= 0))):
        raise InputError(f"{table.place(bad[0], columns[2])} is missing or negative; give a length from 0")
    first, second, *length = (repr(table.header[column]) for column in columns)
    way = f"one-way edges from {first} to" if directed else f"two-way edges between {first} and"
    length_name = length[0] if length else 1
    table.note(f"{table.name}: {way} {second}, length {length_name} (choose with --edge-columns)")
    return EdgeList(tails, heads, lengths)


class Costs(NamedTuple):
    """Clients by sites. A side that the table does not name is None."""

    matrix: Any
    clients: list[Any] | None
    sites: list[Any] | None


def read_costs(table: Table, guess: bool = True, sides_stated: bool = False) -> Costs:
    """Read a table of either form.

    Args:
        guess: Whether the values alone may show that a column of numbers holds labels.
        sides_stated: Whether the user has said which side is the clients.
    """
    if _is_long(table, guess):
        return read_pairs(table, pair_columns(table) if sides_stated else ())
    column = row_names(table)
    if column is None and guess and _numbers_the_clients(table):
        column = table.columns[0]
    costs = read_wide(table, column)
    if (
        column is not None
        and not sides_stated
        and side(table.names[column]) == 2
        and _may_be_transposed(costs)
    ):
        table.report_ambiguity(
            f"{table.name} has {table.names[column]!r} above its row names, which are read as the clients; "
            f"if they are the sites, {table.remedy('transpose', column)}; "
            f"if not, {table.remedy('row names', column)}"
        )
    return costs


def read_wide(table: Table, names: int | None) -> Costs:
    """Read a row for each client, whose name is in the column ``names``."""
    columns = entry_columns(table, names)
    clients = table.row_numbers if names is None else table.row_labels(names)
    sites = table.column_labels(columns) if any(table.names[at] for at in columns) else None
    return Costs(table.entries(columns), clients, sites)


def row_names(table: Table) -> int | None:
    """Return the column that names the rows by its text or by its own name, or else the index."""
    leading: list[int] = []
    for column in table.columns:
        name = table.names[column]
        is_named = is_counter(name) or side(name) < 0 or (not name and any(table.names))
        is_named = is_named or (is_area(name) and table.index_column is None and not leading)
        is_ids = (
            is_named and not is_attribute(name) and table.holds_integers(column) and table.is_unique(column)
        )
        if not (column == table.index_column or is_ids or not table.holds_entries(column)):
            break
        leading.append(column)

    def rank(column: int) -> tuple[bool, bool]:
        return not table.is_unique(column), column == table.index_column or not table.names[column]

    if leading:
        return min(leading, key=rank)
    texts = (column for column in table.columns if _is_text(table, column))
    return next((column for column in texts if len(table.texts(column)) == len(table)), None)


def entry_columns(table: Table, names: int | None, places: Sequence[str] = ()) -> list[int]:
    """Return the columns of entries: no text, and no attribute such as latitude unless it is a place."""
    rest = [column for column in table.columns if column not in (names, table.index_column)]
    known = set(places)
    attributes = {
        at for at in rest if (is_attribute(name := table.names[at]) or is_counter(name)) and name not in known
    }
    series = {pattern(table.names[column]) for column in rest if column not in attributes}
    unused = {
        column for column in attributes if pattern(table.names[column]) not in series
    }  # ID may be Idaho.
    unused |= {column for column in rest if _is_text(table, column)}
    counters = {column for column in rest if column < (names or 0) and not table.names[column]}
    if not (used := [column for column in rest if column not in unused and column not in counters]):
        raise InputError(f"{table.name} has no column of costs or distances among {listed(table.header)}")
    if unused:
        table.warn(
            f"{table.name}: not using {listed((repr(table.header[at]) for at in sorted(unused)), 10)}, "
            "which by its name or its text is no place (if it is one, rename it and give it numbers)"
        )
    return used


def _is_text(table: Table, column: int) -> bool:
    """Tell a column of remarks from one of entries, some of which are mistyped."""
    return not table.holds_entries(column) and not any(map(_NUMBER.fullmatch, table.texts(column)))


def _is_unlike_the_rest(table: Table, first: int) -> bool:
    """Tell whether the other columns are named as a series, such as A and B, to which this one is foreign."""
    patterns = [pattern(table.names[column]) for column in table.columns if column != first]
    return len(patterns) > 1 and len(set(patterns)) == 1 and pattern(table.names[first]) not in patterns


def signs_of_ids(own: Floats, matrix: Floats) -> tuple[int, bool]:
    """Count the ways in which distinct whole numbers are unlike the costs of the table that they border.

    Also tell whether they are a run, such as 0, 1, 2, which the table's own numbering would be too.
    """
    if matrix.shape == (len(own), len(own) - 1) and own[0] == 0 and not matrix[1:].diagonal().any():
        return 0, False  # They complete a square of distances.
    costs = matrix[np.isfinite(matrix)]
    is_rising = bool((np.diff(own) > 0).all())
    is_run = bool(np.ptp(own) == len(own) - 1) and (own.min() in (0, 1) or len(own) > 2)
    signs = (
        is_run,
        is_rising and len(own) >= _FEW_ROWS,
        is_rising and len(own) >= _MANY_ROWS,
        2 * np.count_nonzero(costs % 1) >= max(costs.size, 1),
        own.min() > 2 * costs.max(initial=0),
    )
    return sum(map(bool, signs)), is_run


def _numbers_the_clients(table: Table) -> bool:
    """Tell a first column of ids from one of costs, by the number of ways in which it is unlike costs."""
    first, *rest = table.columns
    rest = [column for column in rest if table.holds_entries(column)]
    if len(rest) < 2 or len(table) < 2 or not (table.holds_integers(first) and table.is_unique(first)):
        return False
    name = table.names[first]
    if name and pattern(name) in {pattern(table.names[column]) for column in rest}:
        return False
    own = table.entries([first])[:, 0].astype(np.float64)
    matrix = table.entries(rest)
    signs, is_run = signs_of_ids(own, matrix)
    signs += _is_unlike_the_rest(table, first)
    subject = f"{table.name}: the first column, {table.header[first]!r},"
    as_site = f"if it is a site, {table.remedy('no row names')}"
    if name and signs > 1:
        table.warn(f"{subject} is read as the numbers of the clients ({as_site})")
        return True
    if is_run or (name and signs):
        as_clients = f"if it numbers the clients, {table.remedy('row names', first)}"
        table.report_ambiguity(f"{subject} may hold costs or ids; {as_site}; {as_clients}")
    return False


def _may_be_transposed(costs: Costs) -> bool:
    """Tell whether the points would be found with the sides exchanged too, at other costs."""
    clients, sites = (list(map(str, labels or ())) for labels in costs[1:])
    is_symmetric = clients == sites and np.array_equal(costs.matrix, costs.matrix.T, equal_nan=True)
    return not set(clients).isdisjoint(sites) and not is_symmetric


def _is_long(table: Table, guess: bool) -> bool:
    columns = pair_columns(table)
    names = table.names
    if len(columns) < 3:
        return False
    ends = columns[:2] if named_ends(names) else sorted(columns[:2])
    numbers = [column for column in columns[2:] if table.holds_entries(column)]
    has_length = any(is_length(names[at]) for at in numbers) and not any(is_length(names[at]) for at in ends)
    is_text = [not table.holds_entries(column) for column in ends]
    if not numbers or not all(
        text or table.holds_integers(at) for text, at in zip(is_text, ends, strict=True)
    ):
        return False
    is_unique = [table.is_unique(column) for column in ends]
    if named_ends(names):  # A wide table may have a site that is called Depot.
        return has_length or is_text[1] or not is_unique[0] or (side(names[ends[1]]), len(numbers)) == (1, 1)
    if any(is_unique) and len(numbers) > 1 and not has_length:
        return False
    if is_text[0] or is_text[1] or ends[0] == table.index_column:
        return (
            is_text[1] or not is_unique[0] or (has_length and len(columns) == 3 and side(names[ends[1]]) > 0)
        )
    is_label = [bool(side(names[at]) < 0 or is_counter(names[at]) or is_area(names[at])) for at in ends]
    if not all(is_unique) and (has_length or (is_label[0] and not is_unique[0])):
        return True
    return guess and table.index_column is None and not any(is_unique) and _lists_pairs(table, columns)


def _lists_pairs(table: Table, columns: list[int]) -> bool:
    """Tell from the values alone whether two columns of whole numbers, which both recur, list pairs."""
    (rows, clients), (places, sites) = map(table.required_labels, columns[:2])
    if len(np.unique(rows * len(sites) + places)) < len(table):
        return False
    filled = len(table) / (len(clients) * len(sites))
    is_sorted = any(
        (np.diff(table.entries([at])[:, 0]) >= 0).all() and 2 * count <= len(table) + 1
        for at, count in zip(columns, (len(clients), len(sites)), strict=False)
    )
    is_clear = min(len(clients), len(sites)) > 1 and (filled == 1 or (is_sorted and len(table) > _FEW_ROWS))
    as_wide = f"if each column is a site, {table.remedy('no row names')}"
    if is_clear and len(columns) == 3:
        table.warn(f"{table.name} is read as rows of client, site and cost ({as_wide})")
        return True
    if is_clear or (len(columns) == 3 and (is_sorted or filled > 0.5)):
        as_long = f"if each row is a client, a site and a cost, {table.remedy('pairs', *columns[:3])}"
        table.report_ambiguity(f"{table.name} can be read in two ways: {as_wide}; {as_long}")
    return False


def read_pairs(table: Table, stated: Sequence[int] = ()) -> Costs:
    """Read rows of client, site and cost. A pair without a row is forbidden."""
    columns = list(stated) or pair_columns(table)
    if len(columns) != 3:
        example = f"; for one choice, {table.remedy('pairs', *likely_columns(table, columns))}"
        raise InputError(
            f"{table.name} has the columns {listed(table.header)}, but a pair is a client, a site and one "
            f"cost{example if len(columns) > 3 else ''}"
        )
    (rows, clients), (places, sites) = map(table.required_labels, columns[:2])
    client, site, cost = (table.header[column] for column in columns)
    is_unnamed = not stated and side(table.names[columns[0]]) == side(table.names[columns[1]])
    if is_unnamed and len(clients) < len(sites) and not set(clients).isdisjoint(sites):
        table.report_ambiguity(
            f"{table.name} has fewer places in {client!r} than in {site!r}; if {client!r} holds the "
            f"clients, {table.remedy('pairs', *columns)}; if it holds the sites, "
            f"{table.remedy('pairs', columns[1], columns[0], columns[2])}"
        )
    costs = table.entries(columns[2:])[:, 0].astype(np.float64)

    def conflict(row: int, other: int) -> str:
        return (
            f"{table.place(row, columns[2])} holds {costs[row]:g}, but another row has {costs[other]:g} for "
            f"the same pair; {_one_of(table, columns, row, other)}"
        )

    matrix = table_of_pairs(rows, places, costs, conflict)
    table.note(
        f"{table.name}: clients in {client!r}, sites in {site!r}, costs in {cost!r} "
        "(if not, pass --cost-columns)"
    )
    return Costs(matrix, clients, sites)


def _one_of(table: Table, used: list[int], row: int, other: int) -> str:
    """Name the column, such as the mode of travel, that tells two rows of one pair apart."""
    found = [(column, *table.labels(column)) for column in table.columns if column not in used]
    for column, codes, values in sorted(found, key=lambda each: len(each[2])):
        if codes[row] != codes[other] and codes[row] >= 0 and (len(values) < len(codes) or len(codes) == 2):
            return f"to use one kind of row, {table.remedy('where', column, value=values[codes[row]])}"
    return "keep one of them"


def table_of_pairs(rows: Ints, columns: Ints, costs: Floats, conflict: Callable[[int, int], str]) -> Floats:
    """Return the table, with ``inf`` for an absent pair. ``conflict`` names two rows that disagree."""
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    size = f"a cost table of {counted(shape[0], 'client')} by {counted(shape[1], 'site')}"
    check_memory(_BYTES_A_PAIR * shape[0] * shape[1], size, "use fewer sites, or a graph of edges")
    matrix = np.full(shape, np.inf)
    costs = np.where(np.isnan(costs), np.inf, costs)
    matrix[rows, columns] = costs
    if len(conflicts := np.flatnonzero(matrix[rows, columns] != costs)):
        row = int(conflicts[0])
        is_conflict = (rows == rows[row]) & (columns == columns[row]) & (costs != costs[row])
        raise InputError(conflict(row, int(is_conflict.argmax())))
    return matrix
