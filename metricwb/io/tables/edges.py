"""A list of edges, whose shortest paths are the metric."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from metricwb.io.formats.numerals import is_numeral
from metricwb.io.formats.options import ReadOptions
from metricwb.io.formats.table import Table, cell_text
from metricwb.io.tables.cells import FileCells, header_by_corner
from metricwb.io.tables.groups import natural_order
from metricwb.io.tables.spaces import Space
from metricwb.metrics.graph import Graph
from metricwb.metrics.graph_edges import Edges, lost_direction, of_square
from metricwb.metrics.tables.names import END_WORDS
from metricwb.metrics.tables.pairs import named_ends, read_edge_list
from metricwb.metrics.tables.square import is_bare_square, is_labelled_square, names_beside


def read_edges(path: str, typed: tuple[str, ...], options: ReadOptions, directed: bool = False) -> Space:
    """Read a row for each edge, or an adjacency."""
    options = replace(options, mentioned=typed, sheet_words=END_WORDS)
    cells = FileCells(_without_counts(FileCells.read(path, options, _first_edge_as_data).table))
    stated = cells.find(typed, "--edge-columns")
    # Three columns without a header are far more often edges than the adjacency of three nodes.
    is_bare = len(cells) > (2 if any(cells.names) else 3) and is_bare_square(cells)
    if is_adjacency := not stated and (is_bare or is_labelled_square(cells)):
        edges, labels = of_square(cells, names_beside(cells))
        cells.note(f"{path}: a row and a column for each node (for a row an edge, pass --edge-columns)")
    else:
        *ends, lengths = read_edge_list(cells, stated, directed, skip_gaps=bool(options.na))
        labels = sorted({*ends[0][1], *ends[1][1]}, key=natural_order)
        tails, heads = (pd.Index(labels).get_indexer(pd.Index(own))[codes] for codes, own in ends)
        edges = Edges(tails.astype(np.int64), heads.astype(np.int64), lengths, len(labels))
    edges, space = (
        edges.reversed() if options.transpose else edges,
        Space.of(labels or list(map(str, range(edges.nodes))), cells.table),
    )
    metric = Graph(edges, space.points, directed=directed)
    if not directed and (
        sign := lost_direction(edges.shortest(), is_adjacency, lambda at: repr(space.labels[at]))
    ):
        options.say(f"{path}: {sign} (for one-way edges, pass --directed)")
    return replace(space, metric=metric)


def _first_edge_as_data(table: Table) -> dict[str, Any]:
    """Tell a first edge from a header by a number for its length, or else by a name that recurs as a node."""
    names = [name for name in table.header.given if name]
    if not names and len(table) == len(table.header) > 3:  # An adjacency, whose nodes may be numbers.
        return header_by_corner(table)
    if len(names) == 3 and table.header.given[0] and is_numeral(names[2]) and names != ["0", "1", "2"]:
        return {"header": False}
    if len(names) != 2 or len(table.header) < 2 or named_ends(names):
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
    if len(first) < len(table.filled_columns()) and {nodes, str(len(rest))}.intersection(first):
        table.options.say(f"{where} counts the nodes or the edges, and is skipped")
        return rest
    if str(len(rest)) in first:
        table.options.say(
            f"{where} is read as an edge, but holds the number of edges below it "
            f"(if it is a line of counts, pass --skip-rows {table.frame.index[0]})"
        )
    return table
