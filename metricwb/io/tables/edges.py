"""A list of edges, whose shortest paths are the metric."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from metricwb.base.wording import folded, listed, words
from metricwb.errors import InputError
from metricwb.io.formats.numerals import is_numeral
from metricwb.io.formats.options import ReadOptions
from metricwb.io.formats.table import Table, cell_text
from metricwb.io.tables.groups import natural_order
from metricwb.io.tables.identifiers import is_identifier
from metricwb.io.tables.spaces import Space, filled_columns, read_one, required_labels
from metricwb.metrics.graph import Graph
from metricwb.metrics.graph_edges import Edges, lost_direction

_TAILS = ("from", "source", "src", "start", "origin", "orig", "tail", "u", "client", "customer")
_HEADS = ("to", "target", "dst", "end", "destination", "dest", "head", "v", "site", "facility", "depot")
END_NAMES = (*_TAILS, *_HEADS)
#: Words that may follow the name of an end, as in from_node.
_FILLERS = ("id", "node", "vertex", "name", "index", "code", "stop", "station")
_NUMBERED_END = re.compile(r"(?:node|vertex)\W?_?([12ab])")
_LENGTHS = re.compile(r"len|dist|weight|cost|time|duration|km|mile|minute|second|met(er|re)")


def read_edges(path: str, typed: tuple[str, ...], options: ReadOptions, directed: bool = False) -> Space:
    """Read edges: two ends and, unless every edge has length 1, a length."""
    options = replace(options, mentioned=typed, sheet_words=END_NAMES)
    table = _without_counts(read_one(path, options, _first_edge_as_data))
    columns = pair_columns(table, typed, "--edge-columns")
    if len(columns) not in (2, 3):
        raise InputError(
            f"{path} has the columns {listed(table.header.names)}; name an edge's ends and length, "
            "as in --edge-columns from,to,km"
        )
    ends = [required_labels(table, column) for column in columns[:2]]
    lengths = table.numbers(columns[2], finite=False) if len(columns) == 3 else np.ones(len(table))
    if not (lengths >= 0).all():
        position = int((lengths >= 0).argmin())
        raise InputError(f"{table.place(position, columns[2])} is missing or negative; give a length from 0")
    first, second = (table.header[column] for column in columns[:2])
    way = f"one-way edges from {first!r} to" if directed else f"two-way edges between {first!r} and"
    length = repr(table.header[columns[2]]) if len(columns) == 3 else "1"
    options.say(f"{path}: {way} {second!r}, length {length} (choose with --edge-columns)")
    space = Space(sorted({*ends[0][1], *ends[1][1]}, key=natural_order), path, sheet=table.sheet)
    space.say_twins(options.say)
    nodes = pd.Index(space.labels)
    tails, heads = (nodes.get_indexer(pd.Index(labels))[codes] for codes, labels in ends)
    edges = Edges(tails.astype(np.int64), heads.astype(np.int64), lengths, len(nodes))
    if not directed and (sign := lost_direction(edges.shortest(), False, lambda at: repr(space.labels[at]))):
        options.say(f"{path}: {sign} (for one-way edges, pass --directed)")
    return replace(space, metric=Graph(edges, space.points, directed=directed))


def named_ends(table: Table) -> list[int]:
    """Return the column that a pair leads from and the one that it leads to, if the header tells."""
    sides = [_side(name) for name in table.header.given]
    return [sides.index(0), sides.index(1)] if sides.count(0) == sides.count(1) == 1 else []


def pair_columns(table: Table, typed: tuple[str, ...], flag: str) -> list[int]:
    """Return the two ends and then the length, if there is one. More columns mean that it is not clear."""
    if typed:
        return table.header.find_all(typed, flag)
    columns, ends = filled_columns(table), named_ends(table)
    if len(columns) > 2 and any(table.header.given) and not table.header.given[columns[0]]:
        columns.pop(0)  # The row names of pandas or R.
    rest = [column for column in columns if column not in ends]
    lengths = [column for column in rest if _LENGTHS.search(folded(table.header[column]))]
    if not ends:
        rest = [column for column in rest if len(lengths) != 1 or column not in lengths]
        # An edge's own number stands first, beside two columns that are named alike or hold text.
        if (
            len(rest) > 2
            and is_identifier(table, rest[0])
            and (len(columns) > 3 or _are_ends(table, *rest[1:]))
        ):
            rest.pop(0)
        return [*rest, *lengths] if len(lengths) == 1 else rest
    if len(lengths) == 1:
        return ends + lengths
    rest = [column for column in rest if not is_identifier(table, column)]
    return ends + [column for column in rest if column in lengths or table.holds_numbers(column)]


def _are_ends(table: Table, first: int, second: int) -> bool:
    one, other = (folded(table.header[column]) for column in (first, second))
    is_pair = one[:-1] == other[:-1] and ord(other[-1]) - ord(one[-1]) == 1
    return is_pair or not table.holds_numbers(second)


def _side(name: str) -> int | None:
    if numbered := _NUMBERED_END.fullmatch(folded(name)):
        return int(numbered[1] in "2b")
    own = [word for word in words(name) if word not in _FILLERS]
    return int(own[0] in _HEADS) if len(own) == 1 and own[0] in END_NAMES else None


def _first_edge_as_data(table: Table) -> dict[str, Any]:
    """Tell a first edge from a header by a number for its length, or else by a name that recurs as a node."""
    names = [name for name in table.header.given if name]
    if len(names) == 3 and is_numeral(names[2]) and names != ["0", "1", "2"]:
        return {"header": False}
    if len(names) != 2 or len(table.header) < 2 or named_ends(table):
        return {}
    nodes = {*table.labels(0)[1], *table.labels(1)[1]}
    return {"header": False} if nodes.intersection(names) else {}


def _without_counts(table: Table) -> Table:
    """Skip a first line that counts the nodes and the edges, or point it out if it could be an edge."""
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
    if len(first) < len(filled_columns(table)) and {nodes, str(len(rest))}.intersection(first):
        table.options.say(f"{where} counts the nodes or the edges, and is skipped")
        return rest
    if str(len(rest)) in first:
        table.options.say(
            f"{where} is read as an edge, but holds the number of edges below it "
            f"(if it is a line of counts, pass --skip-rows {table.frame.index[0]})"
        )
    return table
