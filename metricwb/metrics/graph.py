"""Shortest paths in a graph, a row at a time."""

import threading
import warnings
from collections import OrderedDict
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.interrupts import unwrapped_interrupts
from metricwb.errors import InputError, MetricwbWarning
from metricwb.metrics import graph_edges
from metricwb.metrics.finite import FiniteMetric
from metricwb.metrics.graph_edges import Edges
from metricwb.metrics.graph_paths import Row, bucket_width, search
from metricwb.metrics.tables.table import is_frame, without_rounding

_WORK_A_NODE, _WORK_AN_EDGE = 45, 3  # Measured on road networks, in nanoseconds.
_RADIUS_GROWTH = 1.25  # Tuned. A search that is repeated goes this much further, so that few are.


class Graph(FiniteMetric):
    """The length of the shortest path. Points are node indices, or labels, and any node may be an atom.

    Of several edges from one node to another, the shortest counts. Distances are found from one node at a
    time, when they are needed. A point cannot be served by an atom to which no path leads.

    Args:
        adjacency: A square SciPy sparse array of edge lengths, in which a stored 0 is an edge of length 0.
            In a dense array, 0, ``inf`` and a masked entry all mean no edge. A frame is read by its labels,
            and may also be a list of edges.
        labels: One distinct string, whole number or tuple a node. The support then comes back as labels.
        directed: If True, the entry ``[i, j]`` is an edge from i to j only, and mass travels from a point
            to its atom. Otherwise edges run both ways; unless it is False, a warning says so if the edges
            look directed.
        cache_mb: The memory that recently used rows of distances may take, in megabytes.

    See Also:
        Precomputed: Distances that are all known already.

    Example:
        >>> import metricwb as mwb
        >>> path = Graph.from_edges(["a", "b", "c"], ["b", "c", "d"], lengths=[1.0, 1.0, 2.0])
        >>> mwb.barycenter([["a"], ["d"]], k=1, metric=path).support.tolist()
        ['c']
        >>> ring = Graph.from_edges([0, 1, 2], [1, 2, 0], directed=True)
        >>> ring.pairwise([0, 1], [0, 1]).tolist()
        [[0.0, 1.0], [2.0, 0.0]]
    """

    #: False for a directed graph.
    symmetric: bool = True
    #: Shortest paths keep the triangle inequality.
    is_metric: ClassVar[bool] = True
    _bucket_width = 0.0  # For graphs in pickles that lack it.

    def __init__(
        self, adjacency: Any, labels: Any = None, *, directed: bool | None = None, cache_mb: float = 256
    ) -> None:
        if not (isinstance(cache_mb, Real) and 0 <= cache_mb < np.inf):
            raise InputError(f"cache_mb is {cache_mb!r}; give a number of megabytes, at least 0")
        if not (directed is None or isinstance(directed, bool | np.bool_)):
            raise TypeError(f"directed is {directed!r}; give True or False")
        if is_frame(adjacency):
            edges, labels, is_adjacency = graph_edges.of_frame(adjacency, labels)
        else:
            is_adjacency = not isinstance(adjacency, Edges)
            edges = graph_edges.of_adjacency(adjacency) if is_adjacency else adjacency
        edges = edges._replace(lengths=without_rounding(edges.lengths))
        super().__init__(edges.nodes, labels)
        if len(bad := np.flatnonzero(~(edges.lengths >= 0))):
            raise InputError(
                f"graph: the edge ({self._site(edges.tails[bad[0]])}, {self._site(edges.heads[bad[0]])}) has "
                f"the length {edges.lengths[bad[0]]}; lengths must be at least 0, and not NaN"
            )
        edges = edges.shortest()
        if directed is None and (lost := graph_edges.lost_direction(edges, is_adjacency, self._site)):
            warnings.warn(
                f"graph: {lost}. Pass directed=True to keep directions, or directed=False to ignore them",
                MetricwbWarning,
                stacklevel=3 if isinstance(adjacency, Edges) else 2,
            )
        if directed:
            self.symmetric = False
            self._reversed_edges: Any = edges.reversed().shortest().as_csr()
        else:
            edges = edges.both_ways()
        self._edges: Any = edges.as_csr()
        self._bucket_width = bucket_width(self._edges)
        self._rows: _RowCache = _RowCache(int(cache_mb * 1e6 / (8 * self._count)))
        #: A number that no finite distance exceeds if some node cannot reach another, else None.
        self.finite_bound: float | None = graph_edges.longest_path_bound(edges, bool(directed))

    @classmethod
    def from_edges(
        cls,
        sources: Any,
        targets: Any,
        lengths: Any = None,
        *,
        directed: bool | None = None,
        cache_mb: float = 256,
    ) -> "Graph":
        """Build a graph from the columns of an edge list.

        Args:
            sources: The node at which each edge begins: strings, whole numbers or tuples.
            targets: The node at which it ends.
            lengths: The length of each edge, 1 by default.
            directed: If True, an edge leads from its source to its target only. See ``Graph``.
            cache_mb: As for ``Graph``.

        Returns:
            A graph on the nodes that the list names.
        """
        return cls(*graph_edges.of_columns(sources, targets, lengths), directed=directed, cache_mb=cache_mb)

    @classmethod
    def from_networkx(cls, graph: Any, weight: Any = "weight", *, cache_mb: float = 256) -> "Graph":
        """Build a graph from one of NetworkX or OSMnx, keeping its nodes and its directions.

        Args:
            graph: A ``Graph``, ``DiGraph``, ``MultiGraph`` or ``MultiDiGraph``, with nodes of any type.
            weight: The edge attribute that holds the length, such as ``"travel_time"``; a function of an
                edge's two ends and its attributes; or None to count edges. If no edge has the default
                ``"weight"``, then ``"length"`` is read, and if none has that either, edges are counted.
                On an undirected graph a function is asked both ways, and makes it directed if they differ.
            cache_mb: As for ``Graph``.

        Returns:
            A graph whose points and atoms are the nodes themselves. It does not follow later changes.
        """
        edges, labels, directed = graph_edges.of_networkx(graph, weight)
        return cls(edges, labels, directed=directed, cache_mb=cache_mb)

    @property
    def search_work(self) -> float:
        """About the nanoseconds of one whole search. It follows from the size, so budgets can rest on it.

        :meta private:
        """
        return float(_WORK_A_NODE * self._count + _WORK_AN_EDGE * self._edges.nnz)

    def pairwise(self, x: Points, y: Points) -> Floats:
        """Return the path lengths from ``x`` to ``y``, searching from the side with fewer distinct nodes."""
        rows, columns = self._indices(x), self._indices(y)
        # The side depends on the arguments alone. Sums taken from the other end round differently,
        # so asking the cache which side is cheaper would make answers depend on earlier calls.
        if len(columns) < len(rows):
            from_columns = not _has_fewer(rows, len(np.unique(columns)))
        else:
            from_columns = _has_fewer(columns, len(np.unique(rows)))
        if from_columns:
            return self._from_sources(columns, rows, backwards=not self.symmetric).T
        return self._from_sources(rows, columns, backwards=False)

    @unwrapped_interrupts()
    def _from_sources(self, sources: Ints, targets: Ints, backwards: bool) -> Floats:
        edges = self._reversed_edges if backwards else self._edges
        distinct, places = np.unique(sources, return_inverse=True)
        distances, targets = np.empty((len(distinct), len(targets))), np.array(targets)
        for node, wanted in zip(distinct.tolist(), distances, strict=True):
            key, radius = ~node if backwards else node, 0.0
            if (row := self._rows.get(key)) is not None:
                wanted[:] = row.lengths[targets]
                if row.radius == np.inf or wanted.max(initial=0.0) <= row.radius:
                    continue
                radius = _RADIUS_GROWTH * row.radius
            row = search(edges, self._bucket_width, node, targets, radius)
            self._rows.put(key, row)
            wanted[:] = row.lengths[targets]
        return distances[places]


class _RowCache:
    """The most recently used rows. Threads may share it, and a pickled copy starts empty."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._rows: OrderedDict[int, Row] = OrderedDict()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _RowCache, (self._capacity,)

    def get(self, key: int) -> Row | None:
        with self._lock:
            if key in self._rows:
                self._rows.move_to_end(key)
            return self._rows.get(key)

    def put(self, key: int, row: Row) -> None:
        with self._lock:
            self._rows[key] = row
            if len(self._rows) > self._capacity:
                self._rows.popitem(last=False)


def _has_fewer(nodes: Ints, count: int) -> bool:
    """Say whether there are fewer than ``count`` distinct nodes. A long array's start mostly settles it."""
    return len(np.unique(nodes[: 4 * count])) < count and len(np.unique(nodes)) < count
