"""The edges of a graph, from an adjacency, an edge list or NetworkX."""

from collections.abc import Callable, Hashable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints, as_objects
from metricwb.base.wording import listed, suggestion
from metricwb.errors import InputError
from metricwb.metrics.finite import ObjectLabels, arranged, as_labels, holds_objects
from metricwb.metrics.tables.forms import read_edge_list
from metricwb.metrics.tables.names import counts_from
from metricwb.metrics.tables.square import (
    NotSquareError,
    is_bare_square,
    is_labelled_square,
    lists_pairs,
    names_beside,
    read_square,
)
from metricwb.metrics.tables.table import FrameTable, Table

_LENGTH_ROUNDING = 1e-6  # Lengths that differ by a smaller fraction are equal: one may have been a float32.


class Edges(NamedTuple):
    """Edges from ``tails`` to ``heads``, among nodes that are numbered from 0."""

    tails: Ints
    heads: Ints
    lengths: Floats
    nodes: int

    def reversed(self) -> "Edges":
        return self._replace(tails=self.heads, heads=self.tails)

    def both_ways(self) -> "Edges":
        tails, heads, lengths, nodes = self
        return Edges(np.r_[tails, heads], np.r_[heads, tails], np.r_[lengths, lengths], nodes).shortest()

    def where(self, chosen: Any) -> "Edges":
        return Edges(self.tails[chosen], self.heads[chosen], self.lengths[chosen], self.nodes)

    def shortest(self) -> "Edges":
        """Keep each ordered pair's shortest edge, sorted by tail and head. Drop loops and infinite edges."""
        real = self.where((self.tails != self.heads) & np.isfinite(self.lengths))
        pairs = real.tails * self.nodes + real.heads
        order = np.lexsort((real.lengths, pairs))
        return real.where(order[np.diff(pairs[order], prepend=-1) != 0])

    def as_csr(self) -> Any:
        """Convert the result of ``shortest``. SciPy's own conversions may drop edges of length 0."""
        from scipy.sparse import csr_array

        starts = np.searchsorted(self.tails, np.arange(self.nodes + 1))
        parts = self.lengths, self.heads.astype(np.int32), starts.astype(np.int32)
        return csr_array(parts, (self.nodes, self.nodes))


def of_adjacency(adjacency: Any) -> Edges:
    """Read a square array, dense or sparse. A masked entry is no edge."""
    from scipy import sparse

    try:
        matrix: Any = adjacency if sparse.issparse(adjacency) else _numbers(adjacency, masked=0.0)
    except (TypeError, ValueError):
        raise TypeError(
            f"the adjacency is a {type(adjacency).__name__}, not a square array of edge lengths; "
            "convert it to a SciPy sparse array, or use Graph.from_edges or Graph.from_networkx"
        ) from None
    if matrix.ndim != 2 or not matrix.shape[0] == matrix.shape[1] > 0:
        raise InputError(
            f"the adjacency has shape {matrix.shape}; it must be square. Graph.from_edges takes edge lists"
        )
    if getattr(matrix, "format", None) == "bsr":  # Its blocks are padded with zeros that are not edges.
        matrix = matrix.tocsr(copy=True)
        matrix.eliminate_zeros()
    entries = sparse.coo_array(matrix)
    ends = entries.row.astype(np.int64), entries.col.astype(np.int64)
    return Edges(*ends, entries.data.astype(np.float64), matrix.shape[0])


def of_frame(frame: Any, labels: Any) -> tuple[Edges, Any, bool]:
    """Read a frame of either form. Return what ``of_columns`` does, and whether it is an adjacency."""
    cells = FrameTable.for_metric(frame, "the graph's frame")
    is_narrow = len(cells.columns) <= 3 and cells.index_column is None and not is_bare_square(cells)
    if labels is None and (lists_pairs(cells) or (is_narrow and not is_labelled_square(cells))):
        *ends, lengths = read_edge_list(cells)
        sources, targets = (as_objects(names)[codes] for codes, names in ends)
        return *of_columns(sources, targets, lengths), False
    try:
        edges, own = of_square(cells, names_beside(cells))
    except NotSquareError as error:
        raise InputError(f"{error}; Graph.from_edges takes edge lists") from None
    if (order := arranged(own, labels)) is not None:
        places = np.argsort(order)[(order < 0).sum() :]  # The new position of each of the frame's nodes.
        return Edges(places[edges.tails], places[edges.heads], edges.lengths, len(order)), labels, True
    is_labelled = (
        own and not counts_from(0, own) and all(isinstance(each, str | Integral | tuple) for each in own)
    )
    return edges, as_objects(own) if labels is None and is_labelled else labels, True


def of_square(cells: Table, names: int | None) -> tuple[Edges, list[Any] | None]:
    """Read an adjacency by its labels. An empty entry is no edge."""
    matrix, labels = read_square(cells, names)
    return of_adjacency(np.where(np.isnan(matrix), 0, matrix)), labels


def of_columns(sources: Any, targets: Any, lengths: Any) -> tuple[Edges, Any]:
    """Read an edge list. Return the edges, and the labels unless the nodes are 0, 1, 2 and so on."""
    objects = holds_objects(sources) or holds_objects(targets)
    first: Any = list(sources) if objects else as_labels(sources, "source")
    second: Any = list(targets) if objects else as_labels(targets, "target")
    try:
        sizes = np.ones(len(first)) if lengths is None else _numbers(lengths, masked=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"graph: the lengths must be numbers ({error})") from None
    if not (len(first),) == (len(second),) == sizes.shape or not len(first):
        raise InputError(
            f"graph: there are {len(first)} sources, {len(second)} targets and {sizes.size} lengths; "
            "give one of each for every edge, and at least one edge"
        )
    if objects:
        return _between(list(dict.fromkeys(first + second)), first, second, sizes)
    nodes, ends = np.unique(np.concatenate([first, second]), return_inverse=True)
    tails, heads = ends.reshape(2, -1).astype(np.int64)
    numbered = nodes.dtype.kind == "i" and (nodes[0], nodes[-1]) == (0, len(nodes) - 1)
    return Edges(tails, heads, sizes, len(nodes)), None if numbered else nodes


def of_networkx(graph: Any, weight: Any) -> tuple[Edges, Any, bool]:
    """Read a graph of any NetworkX class. Return what ``of_columns`` does, and whether directions differ."""
    if not all(hasattr(graph, name) for name in ("nodes", "edges", "is_directed")):
        raise TypeError(
            f"the graph is a {type(graph).__name__}, not a NetworkX graph; "
            "Graph takes an adjacency, and Graph.from_edges an edge list"
        )
    nodes = list(graph.nodes)
    edges = list(graph.edges(data=True))
    if not nodes:
        raise InputError("the NetworkX graph has no nodes; add some")
    names = list(dict.fromkeys(name for _, _, attributes in edges for name in attributes))
    if weight == "weight" and weight not in names:
        weight = "length" if "length" in names else None
    if callable(weight) and not graph.is_directed():  # The function may tell the two directions apart.
        edges += [(head, tail, attributes) for tail, head, attributes in edges]
    lengths = np.ones(len(edges))
    for place, (tail, head, attributes) in enumerate(edges if weight is not None else ()):
        if not callable(weight) and weight not in attributes:
            known = [str(name) for name in attributes]
            raise InputError(
                f"graph: the edge ({tail!r}, {head!r}) has no attribute {weight!r}"
                f"{suggestion(str(weight), known)}; it has {listed(known) or 'none'}. Set it on every edge, "
                "name another with weight=, or count edges with weight=None"
            )
        value = weight(tail, head, attributes) if callable(weight) else attributes[weight]
        try:
            # As in NetworkX, a function hides an edge by returning None.
            lengths[place] = np.inf if value is None and callable(weight) else float(value)
        except (TypeError, ValueError):
            raise InputError(
                f"graph: the edge ({tail!r}, {head!r}) has the length {value!r}; it must be a number"
            ) from None
    directed = bool(graph.is_directed())
    if callable(weight) and not directed:
        out, back = lengths.reshape(2, -1)
        directed = not np.allclose(out, back, rtol=_LENGTH_ROUNDING, atol=0, equal_nan=True)
    return *_between(nodes, [edge[0] for edge in edges], [edge[1] for edge in edges], lengths), directed


def lost_direction(edges: Edges, is_adjacency: bool, name: Callable[[Any], str]) -> str | None:
    """Describe a sign that the result of ``shortest`` was meant as directed, if there is one.

    Giving each edge once is the usual way to write an undirected graph, so that alone is no sign.
    """
    from scipy.sparse.csgraph import connected_components

    tails, heads, lengths, nodes = edges
    if not len(tails):
        return None
    pairs, mirrored = tails * nodes + heads, heads * nodes + tails
    back = np.searchsorted(pairs[:-1], mirrored)
    two_way = pairs[back] == mirrored
    longer = np.flatnonzero(two_way & (lengths > lengths[back] * (1 + _LENGTH_ROUNDING)))
    if len(longer):
        edge = longer[0]
        return (
            f"the edge ({name(tails[edge])}, {name(heads[edge])}) has the length {lengths[edge]:g}, but "
            f"{lengths[back[edge]]:g} the other way; the shorter counts in both directions"
        )
    if two_way.all():
        return None
    if two_way.any():
        sign = "others are given both ways"
    elif is_adjacency and connected_components(edges.as_csr(), connection="strong")[0] == 1:
        sign = "such edges lead from every node to every other"
    else:
        return None
    edge = np.argmin(two_way)
    return (
        f"the edge ({name(tails[edge])}, {name(heads[edge])}) is given one way only, and {sign}; "
        "every edge counts in both directions"
    )


def longest_path_bound(edges: Edges, directed: bool) -> float | None:
    """Return a number that no finite distance exceeds, or None if every node reaches every other."""
    from scipy.sparse.csgraph import connected_components, dijkstra

    count, component = connected_components(edges.as_csr(), connection="strong")
    if count == 1:
        return None
    # Within a strongly connected component, no path is longer than one by way of its first node.
    roots = np.unique(component, return_index=True)[1]
    inside = component[edges.tails] == component[edges.heads]
    spans = np.zeros((2, count))  # The longest distances from that node, and to it.
    for span, inner in zip(spans, (edges.where(inside), edges.where(inside).reversed()), strict=True):
        np.maximum.at(span, component, dijkstra(inner.shortest().as_csr(), indices=roots, min_only=True))
    if not directed:
        return float(spans.sum(axis=0).max())
    # A path crosses and leaves each component at most once.
    exits = np.zeros(count)
    np.maximum.at(exits, component[edges.tails[~inside]], edges.lengths[~inside])
    return float(spans.sum() + exits.sum())


def _between(nodes: list[Hashable], tails: list[Any], heads: list[Any], lengths: Floats) -> tuple[Edges, Any]:
    labels: Any
    if all(isinstance(node, Integral) and abs(int(node)) < 2**63 for node in nodes):
        nodes = sorted(nodes, key=int)  # type: ignore[arg-type]
        labels = None if (nodes[0], nodes[-1]) == (0, len(nodes) - 1) else np.array(nodes, dtype=np.int64)
    else:
        labels = nodes if all(isinstance(node, str) for node in nodes) else ObjectLabels(nodes)
    place = {node: index for index, node in enumerate(nodes)}
    first, second = (np.array([place[node] for node in ends], dtype=np.int64) for ends in (tails, heads))
    return Edges(first, second, lengths, len(nodes)), labels


def _numbers(given: Any, masked: float) -> Floats:
    if np.ma.isMaskedArray(given):
        given = np.ma.filled(given.astype(np.float64), masked)
    return np.asarray(given, dtype=np.float64)
