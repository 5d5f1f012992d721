"""Read the files that define a metric: --distances, --costs and --edges.

``metrics/tables`` decides the form of their tables, by the same rules as for frames.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from metricwb.base.arrays import Points
from metricwb.base.wording import counted, folded, quoted, suggestion
from metricwb.errors import InputError
from metricwb.files.groups import natural_order, read_rows, similar_labels
from metricwb.files.numerals import is_numeral
from metricwb.files.options import ReadOptions
from metricwb.files.sources import read_tables
from metricwb.files.table import FileTable, cell_text
from metricwb.metrics.cost_table import CostTable
from metricwb.metrics.graph import Graph
from metricwb.metrics.graph_edges import Edges, lost_direction, of_square
from metricwb.metrics.precomputed import Precomputed
from metricwb.metrics.tables import forms, square
from metricwb.metrics.tables.forms import named_ends, read_edge_list
from metricwb.metrics.tables.names import END_WORDS, is_area, is_counter, is_numbered_by_r, loosely, side
from metricwb.metrics.tables.square import is_bare_square, is_labelled_square, names_beside

#: Tuned. A file up to this size is read twice, to see whether it is a list of places without a header.
_BARE_LIST_BYTES = 10_000_000
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")  # Spelled as Python spells it, and within 64 bits.


@dataclass(frozen=True, eq=False)
class Places:
    """The places that a file names, and the metric on them.

    Attributes:
        rows: The number of rows in the file, below its header if ``has_header``.
        sheet: The sheet that was read, if the file is a workbook.
        atoms: The sites of a cost table, whose clients are the ``labels``.
        hint: What else to do about a name that is not listed.
        allows_unlisted: Whether such a name is accepted as a point.
        transpose_flag: The flag that exchanges the clients and the sites.
    """

    labels: list[str]
    source: str
    rows: int
    has_header: bool
    metric: Any = None
    sheet: str | None = None
    atoms: "Places | None" = None
    hint: str = ""
    transpose_flag: str = ""
    allows_unlisted: bool = False

    @classmethod
    def of(cls, labels: list[str], table: FileTable) -> "Places":
        """Take the places of a table, and warn of two names that are probably one."""
        if pair := similar_labels(labels):
            table.options.say(
                f"{table.name}: {pair[0]!r} and {pair[1]!r} are kept as separate places "
                "(if not, spell them alike)"
            )
        return cls(labels, table.name, len(table), any(table.header.given), sheet=table.sheet)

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

    def named_in(self, table: FileTable, column: int) -> tuple[Points, Points]:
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
                f"{cited}, which {self.source} lists as a site; if it is a client, pass {self.transpose_flag}"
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
                return replace(options, header=False)  # The first row names a place, and no column.
        return options


def _read_table(path: str, options: ReadOptions, correct: Callable[[FileTable], dict[str, Any]]) -> FileTable:
    """Read a file's one table. ``correct`` may return options for a second reading; the user's prevail."""
    notes: list[str] = []
    tables = read_rows(path, replace(options, say=notes.append))
    table = tables[0]
    if len(tables) > 1 or table.canvas or table.split_by is not None:
        raise InputError(f"{path} must hold one table to serve as a metric")
    changes = correct(table) if table.spelled else {}  # Only text and sheets have a layout to guess.
    if changes := {key: value for key, value in changes.items() if getattr(options, key) is None}:
        notes.clear()
        (table,) = read_rows(path, replace(options, say=notes.append, **changes))
    for note in notes:
        options.say(note)
    return replace(table, options=options)


def _used_columns(file: FileTable) -> list[int]:
    """Return the columns that the file's own --columns chooses, or else all, with an index first."""
    chosen = file.header.find_all(file.options.own_columns, "--columns")
    return chosen or sorted(file.filled_columns(), key=lambda at: at not in file.index_columns)


def _find_used(file: FileTable, typed: Sequence[str], flag: str) -> list[int]:
    """Return the positions, among the used columns, of those that a flag names."""
    used = _used_columns(file)
    found = file.header.find_all(typed, flag)
    if absent := [file.header[at] for at in found if at not in used]:
        raise InputError(f"{flag} names {absent[0]!r}, which is empty or not among the chosen columns")
    return [used.index(at) for at in found]


def _stated_row_names(file: FileTable, typed: str) -> int | None:
    """Return the used column that --row-names gives, or None for "none"."""
    is_none = folded(typed) == "none" and not file.header.named(typed)
    return None if is_none else _find_used(file, [typed], "--row-names")[0]


def _header_by_corner(table: FileTable) -> dict[str, Any]:
    """Tell whether a first row of numbers names places, by the word or the gap that it starts with."""
    if any(table.header.given) or len(table) < 2:
        return {}
    corner, below = (cell_text(table.frame.iloc[at, 0]) for at in (0, 1))
    if corner:
        is_heading = side(corner) or is_area(corner) or is_counter(corner) or corner.lower() == "city"
        is_header = (
            (is_heading and len(corner) > 1)
            or "\\" in corner
            or (is_numeral(below) and not is_numeral(corner))
        )
    else:
        is_header = not is_numeral(below) or table.frame[0].iloc[1:].is_unique
    return {"header": True} if is_header else {}


def read_distances(path: str, options: ReadOptions) -> Places:
    """Read a square table with names above, beside, both or neither. One triangle is enough."""
    file = _read_table(path, replace(options, square=True), _header_by_shape)
    table = file.select(_used_columns(file))
    try:
        if options.row_names is None and square.lists_pairs(table):
            raise square.NotSquareError(f"{path} has a row for each pair, but a table of distances is square")
        names = (
            _stated_row_names(file, options.row_names) if options.row_names else square.names_beside(table)
        )
        matrix, labels = square.read_distances(table, names)
    except square.NotSquareError as error:
        raise InputError(
            f"{error}; for a list of pairs use --edges, and for clients by sites use --costs; to use a part "
            "of the file, pass --columns=NAME,... or --skip-rows N"
        ) from None
    space = Places.of(labels or _numbered(len(matrix), "places", table), table)
    try:
        return replace(space, metric=Precomputed(matrix, space.points))
    except InputError as error:
        # The advice for Python does not apply to a file.
        cause = re.sub(r", or use numpy\.fill.*", "", str(error))
        raise InputError(
            f"{path}: {re.sub(', or use .*', '; for one-way costs use --costs', cause)}"
        ) from None


def read_costs(
    path: str, typed: tuple[str, ...], options: ReadOptions, max_cost: float | None = None
) -> Places:
    """Read clients by sites, or rows of client, site and cost. An empty or absent entry forbids a pair.

    So does one above ``max_cost``.
    """
    file = _read_table(path, replace(options, mentioned=typed), _header_of_sites)
    table = file.select(_used_columns(file))
    if typed:
        matrix, clients, sites = forms.read_pairs(table, _find_used(file, typed, "--cost-columns"))
    elif options.row_names:
        matrix, clients, sites = forms.read_wide(table, _stated_row_names(file, options.row_names))
    else:
        matrix, clients, sites = forms.read_costs(table, sides_stated=options.transpose)
    if options.transpose:
        matrix, clients, sites = matrix.T, sites, clients
    if max_cost is not None:
        if not (matrix <= max_cost).any():
            raise InputError(f"--max-cost {max_cost:g} forbids every pair of {path}; raise it")
        matrix = np.where(matrix > max_cost, np.inf, matrix)
    if clients is None:
        flag = options.spell("--row-names=COLUMN")
        hint = f"; if a column of it names the clients, pass {flag}"
    else:
        hint = f"; to leave out clients that it lacks, pass {options.spell('--allow-unlisted')}"
    atoms = Places.of(sites or _numbered(matrix.shape[1], "sites", table), table)
    space = Places.of(clients or _numbered(len(matrix), "clients", table), table)
    space = replace(
        space,
        atoms=atoms,
        hint=hint,
        transpose_flag=options.spell("--transpose"),
        allows_unlisted=options.allow_unlisted,
    )
    options.say(f"{path}: {counted(len(space.labels), 'client')} and {counted(len(atoms.labels), 'site')}")
    try:
        metric = CostTable(matrix, space.points, atoms.points, allow_unlisted=options.allow_unlisted)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(space, metric=metric)


def _header_by_shape(table: FileTable) -> dict[str, Any]:
    """Tell a first row of numbers that name the places from one of distances, by the shape that results."""
    given = table.header.given
    rows = len(table)
    width = len(table.filled_columns())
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


def _header_of_sites(table: FileTable) -> dict[str, Any]:
    """Tell a first row of numbers that name the sites from one of costs, by the test for a column of ids."""
    if (changes := _header_by_corner(table)) or any(table.header.given) or table.options.header is not None:
        return changes
    numbers = table.frame.select_dtypes("number").to_numpy(dtype=np.float64).T
    has_names = len(numbers) < len(table.header)
    if min(numbers.shape) < 2 or (has_names and not table.frame[0].is_unique):
        return {}
    own = numbers[:, 0]
    if not (np.isfinite(own).all() and (np.floor(own) == own).all() and len(set(own)) == len(own)):
        return {}
    signs, _ = forms.signs_of_ids(own, numbers[:, 1:])
    if signs == 1:
        raise InputError(
            f"{table.name}, row {table.frame.index[0]} may hold costs or the numbers of the sites; "
            "pass --no-header for costs, or --header for sites"
        )
    return {"header": True} if signs > 1 else {}


def _numbered(count: int, noun: str, table: FileTable) -> list[str]:
    table.note(
        f"{table.name} has no names for its {noun}, so they are counted from 0 to {count - 1} "
        f"(to count from 1, write the names 1 to {count} into the table)"
    )
    return [str(number) for number in range(count)]


def read_edges(path: str, typed: tuple[str, ...], options: ReadOptions, directed: bool = False) -> Places:
    """Read a row for each edge, or an adjacency."""
    options = replace(options, mentioned=typed, sheet_words=END_WORDS)
    file = _without_counts(_read_table(path, options, _first_edge_as_data))
    table = file.select(_used_columns(file))
    stated = _find_used(file, typed, "--edge-columns")
    # Three columns without a header are far more often edges than the adjacency of three nodes.
    is_bare = len(table) > (2 if any(table.names) else 3) and is_bare_square(table)
    if is_adjacency := not stated and (is_bare or is_labelled_square(table)):
        edges, labels = of_square(table, names_beside(table))
        table.note(f"{path}: a row and a column for each node (for a row an edge, pass --edge-columns)")
    else:
        *ends, lengths = read_edge_list(table, stated, directed, skip_gaps=bool(options.na))
        labels = sorted({*ends[0][1], *ends[1][1]}, key=natural_order)
        tails, heads = (pd.Index(labels).get_indexer(pd.Index(own))[codes] for codes, own in ends)
        edges = Edges(tails.astype(np.int64), heads.astype(np.int64), lengths, len(labels))
    if options.transpose:
        edges = edges.reversed()
    space = Places.of(labels or list(map(str, range(edges.nodes))), table)
    metric = Graph(edges, space.points, directed=directed)
    if not directed and (
        evidence := lost_direction(edges.shortest(), is_adjacency, lambda at: repr(space.labels[at]))
    ):
        options.say(f"{path}: {evidence} (for one-way edges, pass --directed)")
    return replace(space, metric=metric)


def _first_edge_as_data(table: FileTable) -> dict[str, Any]:
    """Tell a first edge from a header by a number for its length, or else by a name that recurs as a node."""
    names = [name for name in table.header.given if name]
    if not names and len(table) == len(table.header) > 3:  # An adjacency, whose nodes may be numbers.
        return _header_by_corner(table)
    if len(names) == 3 and table.header.given[0] and is_numeral(names[2]) and names != ["0", "1", "2"]:
        return {"header": False}
    if len(names) != 2 or len(table.header) < 2 or named_ends(names):
        return {}
    nodes = {*table.labels(0)[1], *table.labels(1)[1]}
    return {"header": False} if nodes.intersection(names) else {}


def _without_counts(table: FileTable) -> FileTable:
    """Skip a first line that counts the nodes and the edges, or warn if it could be an edge."""
    if (
        any(table.header.given)
        or len(table) < 2
        or len(table.header) < 2
        or table.options.skip_rows is not None
    ):
        return table
    first = [text for text in map(cell_text, table.frame.iloc[0]) if text]
    if not first or not all(text.isdecimal() for text in first):
        return table
    rest = table.take(np.arange(len(table)) > 0)
    nodes = str(len({*rest.labels(0)[1], *rest.labels(1)[1]}))
    where = f"{table.name}, row {table.frame.index[0]}"
    if len(first) < len(table.filled_columns()) and {nodes, str(len(rest))}.intersection(first):
        table.options.say(f"{where} counts the nodes or the edges, and is skipped")
        return rest
    if str(len(rest)) in first:
        table.options.say(
            f"{where} is read as an edge, but holds the number of edges below it "
            f"(if it is a line of counts, pass --skip-rows {table.frame.index[0]})"
        )
    return table
