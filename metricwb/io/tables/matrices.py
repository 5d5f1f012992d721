"""Tables of distances between places, and of costs from clients to sites."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.base.resources import check_memory
from metricwb.base.wording import counted, folded, listed
from metricwb.errors import InputError
from metricwb.io.formats.numerals import is_numeral
from metricwb.io.formats.options import ReadOptions
from metricwb.io.formats.table import Table, cell_text
from metricwb.io.tables.edges import END_NAMES, named_ends, pair_columns
from metricwb.io.tables.spaces import Space, filled_columns, is_numbered_by_r, read_one, required_labels
from metricwb.metrics.cost_table import BYTES_A_PAIR, CostTable, table_of_pairs
from metricwb.metrics.precomputed import Precomputed

_DASHES = ("-", "\u2013", "\u2014")
#: Words that stand above the names of places, and are not the name of one.
_CORNER = re.compile("|".join((*END_NAMES, "id", "name", "town", "city", "place", "node", r".*\\.*")))


def read_distances(path: str, options: ReadOptions) -> Space:
    """Read a square table with names above, beside, both or neither. One triangle is enough."""
    table = read_one(path, replace(options, square=True), _header_by_shape)
    columns, count = filled_columns(table), len(table)
    if len(columns) not in (count, count + 1):
        raise InputError(
            f"{path} has {counted(count, 'row')} and {counted(len(columns), 'column')}, but a table of "
            "distances is square, apart from its names; for a list of pairs use --edges, for clients by "
            "sites use --costs, and for lines above the table pass --skip-rows N"
        )
    beside = _names_beside(table, columns.pop(0)) if len(columns) > count else None
    above = _names_above(table, columns)
    labels = beside or above or _numbered(count, "places", table)
    if beside and above:
        columns = [columns[place] for place in _column_order(beside, above, path)]
    matrix = _entries(table, columns)
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    np.fill_diagonal(matrix, np.nan_to_num(matrix.diagonal(), posinf=np.inf))
    space = Space(labels, path, sheet=table.sheet)
    space.say_twins(options.say)
    try:
        return replace(space, metric=Precomputed(matrix, space.points))
    except InputError as error:
        hint = "; for one-way costs use --costs" if "symmetric" in str(error) else ""
        raise InputError(f"{path}: {error}{hint}") from None


def read_costs(path: str, typed: tuple[str, ...], options: ReadOptions) -> Space:
    """Read clients by sites, or rows of client, site and cost. An empty or absent entry forbids a pair."""
    options = replace(options, mentioned=typed)
    table = read_one(path, options, lambda first: {"header": True} if _corner_is_no_place(first) else {})
    columns = filled_columns(table)
    if typed or _is_long(table, columns):
        clients, sites, matrix = _from_pairs(table, pair_columns(table, typed, "--cost-columns"))
    else:
        is_named = len(columns) > 1 and _names_clients(table, columns[0])
        clients = (
            _names_beside(table, columns.pop(0)) if is_named else _numbered(len(table), "clients", table)
        )
        sites = _names_above(table, columns) or _numbered(len(columns), "sites", table)
        matrix = _entries(table, columns)
        options.say(
            f"{path}: a row for each of {counted(len(clients), 'client')}, a column for each of "
            f"{counted(len(sites), 'site')} (for a row a pair, pass --cost-columns)"
        )
    atoms = Space(sites, path, sheet=table.sheet)
    space = Space(clients, path, sheet=table.sheet, atoms=atoms)
    for side in (space, atoms):
        side.say_twins(options.say)
    try:
        return replace(space, metric=CostTable(matrix, space.points, atoms.points))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _header_by_shape(table: Table) -> dict[str, Any]:
    """Tell a first row of numbers that name the places from one of distances, by the shape that results."""
    given, rows, width = table.header.given, len(table), len(filled_columns(table))
    if not any(given):
        is_header = rows == width + 1 or (rows == width > 1 and _corner_is_a_name(table))
        return {"header": True} if is_header else {}
    return {"header": False} if rows == width - 1 and all(map(is_numeral, given)) else {}


def _corner_is_a_name(table: Table) -> bool:
    """Tell whether the first row and column are numbers that name the places: the corner is then not 0."""
    corner, inner = (cell_text(table.frame.iloc[at, at]) for at in (0, 1))
    return corner[:1].isalpha() if corner else bool(inner)


def _corner_is_no_place(table: Table) -> bool:
    """Tell whether a first row of numbers names the sites, by the word or the gap that it starts with."""
    if any(table.header.given) or len(table) < 2:
        return False
    corner, below = (cell_text(table.frame.iloc[at, 0]) for at in (0, 1))
    if not corner:
        return not is_numeral(below) or table.frame[0].iloc[1:].is_unique
    return bool(_CORNER.fullmatch(folded(corner))) or (is_numeral(below) and not is_numeral(corner))


def _is_long(table: Table, columns: list[int]) -> bool:
    if len(columns) < 3:
        return False
    if named_ends(table) or any(table.is_filled(at) and not _holds_costs(table, at) for at in columns[1:3]):
        return True
    # Clients recur only in rows of pairs. Without a header, the first column may as well hold costs.
    is_label = any(table.header.given) or not _holds_costs(table, columns[0])
    return len(columns) == 3 and is_label and not table.frame[columns[0]].is_unique


def _with_dashes_missing(table: Table) -> Table:
    return replace(table, options=replace(table.options, na=(*_DASHES, *table.options.na)))


def _holds_costs(table: Table, column: int) -> bool:
    marked = _with_dashes_missing(table)
    return marked.holds_numbers(column) or not set(marked.labels(column)[1]) - marked.options.missing


def _names_clients(table: Table, column: int) -> bool:
    if not _holds_costs(table, column):
        return True
    codes, labels = table.labels(column)
    is_whole = len(labels) == len(codes) and all(label.isdecimal() for label in labels)
    return any(table.header.given) and (is_whole or not table.header.given[column])


def _from_pairs(table: Table, columns: list[int]) -> tuple[list[str], list[str], Floats]:
    if len(columns) != 3:
        raise InputError(
            f"{table.name} has the columns {listed(table.header.names)}; name the client, the site and the "
            "cost, as in --cost-columns origin,destination,minutes"
        )
    (rows, clients), (places, sites) = (required_labels(table, column) for column in columns[:2])
    costs = np.nan_to_num(_entries(table, columns[2:])[:, 0], nan=np.inf, posinf=np.inf, neginf=-np.inf)
    check_memory(
        BYTES_A_PAIR * len(clients) * len(sites), f"reading {table.name}", "use fewer sites, or --edges"
    )
    matrix, at = table_of_pairs(rows, places, costs)
    if at is not None:
        raise InputError(
            f"{table.place(at, columns[2])} holds {costs[at]:g}, but another row has "
            f"{matrix[rows[at], places[at]]:g} for the same pair; keep one of them"
        )
    client, site, cost = (table.header[column] for column in columns)
    table.options.say(
        f"{table.name}: clients in {client!r}, sites in {site!r}, costs in {cost!r} "
        "(if not, pass --cost-columns)"
    )
    return clients, sites, matrix


def _entries(table: Table, columns: list[int]) -> Floats:
    marked = _with_dashes_missing(table)
    return np.column_stack([marked.numbers(column, finite=False) for column in columns])


def _names_beside(table: Table, column: int) -> list[str]:
    codes, labels = required_labels(table, column)
    return _each_once([labels[code] for code in codes], table.name)


def _names_above(table: Table, columns: list[int]) -> list[str] | None:
    is_named = any(table.header.given[column] for column in columns)
    return _each_once([table.header[column] for column in columns], table.name) if is_named else None


def _each_once(names: list[str], path: str) -> list[str]:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"{path} lists {name!r} twice; rename one")
    return names


def _numbered(count: int, noun: str, table: Table) -> list[str]:
    table.options.say(
        f"{table.name} has no names for its {noun}, so they are counted from 0 to {count - 1} "
        f"(to count from 1, write the names 1 to {count} into the table)"
    )
    return [str(number) for number in range(count)]


def _column_order(beside: list[str], above: list[str], path: str) -> list[int]:
    """Return the column of each row's place. Names that pandas or R made up follow the rows."""
    named = Space(above, path)
    # R turns "New York" into New.York, and 12 into X12.
    spelled_by_r = (re.sub(r"[^\w.]", ".", re.sub(r"^(?=[\d_])", "X", name)) for name in beside)
    orders = [list(map(named.find, names)) for names in (beside, spelled_by_r)]
    for order in orders:
        if sorted(order) == list(range(len(above))):
            return order
    if is_numbered_by_r(above) or above == [str(number) for number in range(len(above))]:
        return list(range(len(above)))
    odd = beside[int(np.argmin(orders[0]))]
    raise InputError(f"{path} has a row {odd!r} but no such column; name them alike")
