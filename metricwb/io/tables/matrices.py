"""Files of distances between places, and of costs from clients to sites."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from metricwb.base.wording import counted
from metricwb.errors import InputError
from metricwb.io.formats.numerals import is_numeral
from metricwb.io.formats.options import ReadOptions
from metricwb.io.formats.table import Table, cell_text
from metricwb.io.tables.cells import FileCells, header_by_corner
from metricwb.io.tables.spaces import Space
from metricwb.metrics.cost_table import CostTable
from metricwb.metrics.precomputed import Precomputed
from metricwb.metrics.tables import costs, square


def read_distances(path: str, options: ReadOptions) -> Space:
    """Read a square table with names above, beside, both or neither. One triangle is enough."""
    cells = FileCells.read(path, replace(options, square=True), _header_by_shape)
    try:
        if options.row_names is None and square.lists_pairs(cells):
            raise square.NotSquareError(f"{path} has a row for each pair, but a table of distances is square")
        names = cells.stated_row_names(options.row_names) if options.row_names else square.names_beside(cells)
        matrix, labels = square.read_distances(cells, names)
    except square.NotSquareError as error:
        raise InputError(
            f"{error}; for a list of pairs use --edges, and for clients by sites use --costs; to use a part "
            "of the file, pass --columns=NAME,... or --skip-rows N"
        ) from None
    space = Space.of(labels or _numbered(len(matrix), "places", cells), cells.table)
    try:
        return replace(space, metric=Precomputed(matrix, space.points))
    except InputError as error:
        # The advice for Python does not apply to a file.
        cause = re.sub(r", or use numpy\.fill.*", "", str(error))
        raise InputError(
            f"{path}: {re.sub(', or use .*', '; for one-way costs use --costs', cause)}"
        ) from None


def read_costs(path: str, typed: tuple[str, ...], options: ReadOptions, most: float | None = None) -> Space:
    """Read clients by sites, or rows of client, site and cost. An empty or absent entry forbids a pair.

    So does one above ``most``.
    """
    cells = FileCells.read(path, replace(options, mentioned=typed), _header_of_sites)
    if typed:
        matrix, clients, sites = costs.read_pairs(cells, cells.find(typed, "--cost-columns"))
    elif options.row_names:
        matrix, clients, sites = costs.read_wide(cells, cells.stated_row_names(options.row_names))
    else:
        matrix, clients, sites = costs.read_costs(cells, sides_stated=options.transpose)
    if options.transpose:
        matrix, clients, sites = matrix.T, sites, clients
    if most is not None:
        if not (matrix <= most).any():
            raise InputError(f"--max-cost {most:g} forbids every pair of {path}; raise it")
        matrix = np.where(matrix > most, np.inf, matrix)
    if clients is None:
        flag = options.spell("--row-names=COLUMN")
        hint = f"; if a column of it names the clients, pass {flag}"
    else:
        hint = f"; to leave out clients that it lacks, pass {options.spell('--allow-unlisted')}"
    atoms = Space.of(sites or _numbered(matrix.shape[1], "sites", cells), cells.table)
    space = Space.of(clients or _numbered(len(matrix), "clients", cells), cells.table)
    space = replace(
        space,
        atoms=atoms,
        hint=hint,
        turn=options.spell("--transpose"),
        allows_unlisted=options.allow_unlisted,
    )
    options.say(f"{path}: {counted(len(space.labels), 'client')} and {counted(len(atoms.labels), 'site')}")
    try:
        metric = CostTable(matrix, space.points, atoms.points, allow_unlisted=options.allow_unlisted)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(space, metric=metric)


def _header_by_shape(table: Table) -> dict[str, Any]:
    """Tell a first row of numbers that name the places from one of distances, by the shape that results."""
    given, rows, width = table.header.given, len(table), len(table.filled_columns())
    if any(given):
        return {"header": False} if rows == width - 1 and all(map(is_numeral, given)) else {}
    if rows < 2 or width < 2:
        return {}
    # Where the first row and column are numbers that name the places, the corner is not 0.
    corner, inner = (cell_text(table.frame.iloc[at, at]) for at in (0, 1))
    is_listed = set(map(cell_text, table.frame.iloc[1:, 0])) <= set(map(cell_text, table.frame.iloc[0]))
    has_corner = corner[:1].isalpha() if corner else bool(inner)
    is_header = rows == width + 1 or (has_corner and (rows == width or is_listed))
    return {"header": True} if is_header else {}


def _header_of_sites(table: Table) -> dict[str, Any]:
    """Tell a first row of numbers that name the sites from one of costs, as a first column of ids is told."""
    if (changes := header_by_corner(table)) or any(table.header.given) or table.options.header is not None:
        return changes
    numbers = table.frame.select_dtypes("number").to_numpy(dtype=np.float64).T
    has_names = len(numbers) < len(table.header)
    if min(numbers.shape) < 2 or (has_names and not table.frame[0].is_unique):
        return {}
    own = numbers[:, 0]
    if not (np.isfinite(own).all() and (np.floor(own) == own).all() and len(set(own)) == len(own)):
        return {}
    signs, _ = costs.signs_of_ids(own, numbers[:, 1:])
    if signs == 1:
        raise InputError(
            f"{table.name}, row {table.frame.index[0]} may hold costs or the numbers of the sites; "
            "pass --no-header for costs, or --header for sites"
        )
    return {"header": True} if signs > 1 else {}


def _numbered(count: int, noun: str, cells: FileCells) -> list[str]:
    cells.note(
        f"{cells.source} has no names for its {noun}, so they are counted from 0 to {count - 1} "
        f"(to count from 1, write the names 1 to {count} into the table)"
    )
    return [str(number) for number in range(count)]
