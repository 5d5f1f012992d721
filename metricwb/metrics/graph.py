"""The shortest-path metric of a graph, by single-source searches that stop at their targets.

No table of all pairs is built. ``pairwise`` searches from each distinct node of one argument until the nodes
of the other are *settled*, which means that their distances are final. The results are kept in a
least-recently-used cache. A search is Dial's algorithm (1969) where the lengths suit it, and otherwise
Dijkstra's with a binary heap. Both add lengths in the order of the path, so they agree to the last bit.

The kernels take the graph in CSR form: node u has the edges ``starts[u]:starts[u + 1]``, each with an entry
in ``heads``, the node at its end, and in ``lengths``.
"""

import threading
import warnings
from collections import OrderedDict
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.base.compiled import kernel
from metricwb.base.interrupts import unwrapped_interrupts
from metricwb.errors import InputError, MetricwbWarning
from metricwb.metrics import graph_edges
from metricwb.metrics.finite import FiniteMetric
from metricwb.metrics.graph_edges import Edges
from metricwb.metrics.tables.table import is_frame, without_rounding

_WORK_A_NODE, _WORK_AN_EDGE = 45, 3  # Measured on road networks, in nanoseconds.
_RADIUS_GROWTH = 1.25  # Tuned. A search that is repeated goes this much further, so that few are.
# Tuned: a search that has settled this fraction of the nodes goes on to the end, and then serves any call.
_FRACTION_TO_FINISH = 0.5
_MOST_BUCKETS = 1 << 14  # Tuned: if one edge spans more buckets, the heap is used.


class _SearchResult(NamedTuple):
    """(nodes,) path lengths from one node. Those up to ``radius`` are final; the others are upper bounds."""

    lengths: Floats
    radius: float


class Graph(FiniteMetric):
    """The length of the shortest path. Points are node indices, or labels, and any node may be an atom.

    Of several edges from one node to another, the shortest counts. Distances are found from one node at a
    time, when they are needed. A point cannot be served by an atom to which no path leads.

    Args:
        adjacency: A square SciPy sparse array of edge lengths, in which a stored 0 is an edge of length 0.
            In a dense array, 0, ``inf`` and a masked entry all mean no edge. A frame is read by its labels,
            and may also be a list of edges.
        labels: A distinct string, integer or tuple for each node. The support then comes back as labels.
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
        self._bucket_width = _bucket_width(self._edges)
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
        """About the nanoseconds of one full search. It follows from the size, so budgets can rest on it.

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
        distances = np.empty((len(distinct), len(targets)))
        targets = np.array(targets)  # A writable copy, so that the kernels are compiled for one type.
        for node, wanted in zip(distinct.tolist(), distances, strict=True):
            key = -1 - node if backwards else node
            radius = 0.0
            row = self._rows.get(key)
            if row is not None:
                wanted[:] = row.lengths[targets]
                if row.radius == np.inf or wanted.max(initial=0.0) <= row.radius:
                    continue
                radius = _RADIUS_GROWTH * row.radius
            row = _search(edges, self._bucket_width, node, targets, radius)
            self._rows.put(key, row)
            wanted[:] = row.lengths[targets]
        return distances[places]


class _RowCache:
    """The most recently used rows. Threads may share it, and a pickled copy starts empty."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._rows: OrderedDict[int, _SearchResult] = OrderedDict()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _RowCache, (self._capacity,)

    def get(self, key: int) -> _SearchResult | None:
        with self._lock:
            if key in self._rows:
                self._rows.move_to_end(key)
            return self._rows.get(key)

    def put(self, key: int, row: _SearchResult) -> None:
        with self._lock:
            self._rows[key] = row
            if len(self._rows) > self._capacity:
                self._rows.popitem(last=False)


def _has_fewer(nodes: Ints, count: int) -> bool:
    """Say whether there are fewer than ``count`` distinct nodes. Mostly the first few decide that."""
    return len(np.unique(nodes[: 4 * count])) < count and len(np.unique(nodes)) < count


def _bucket_width(edges: Any) -> float:
    """Return twice the median positive length over the mean degree, or 0 if buckets do not suit the graph.

    Within so narrow a range of distances, few nodes shorten each other's paths.
    """
    lengths = edges.data[edges.data > 0]
    width = 2 * float(np.median(lengths)) * edges.shape[0] / edges.nnz if len(lengths) else 0.0
    return width if width > 1e-300 and lengths.max() < (_MOST_BUCKETS - 2) * width else 0.0


def _search(edges: Any, width: float, source: int, targets: Ints, least_radius: float) -> _SearchResult:
    """Search a CSR array until every target, and every node within ``least_radius``, is settled."""
    if width > 0:
        lengths, radius = _dial(edges.indptr, edges.indices, edges.data, source, targets, least_radius, width)
        if radius >= 0:
            return _SearchResult(lengths, radius)
    return _SearchResult(*_dijkstra(edges.indptr, edges.indices, edges.data, source, targets, least_radius))


@kernel
def _dial(
    starts: Ints, heads: Ints, lengths: Floats, source: int, targets: Ints, least_radius: float, width: float
) -> tuple[Floats, float]:
    """Scan nodes by buckets of distance, of this width. A node that improves within its bucket is rescanned.

    On roads this takes a third of the heap's time. If there are too many rescans or empty buckets, it gives
    up, and returns the radius -1.
    """
    count = len(starts) - 1
    inverse_width = 1 / width
    found = np.full(count, np.inf)
    scanned = np.zeros(count, np.bool_)
    # The buckets form a ring. Each is a linked list of entries, which are numbered from 1; 0 ends a list.
    room = len(heads) + count + 2
    first = np.zeros(_MOST_BUCKETS, np.uint32)
    following = np.empty(room, np.uint32)
    nodes = np.empty(room, np.uint32)
    found[source] = 0.0
    first[0] = 1
    following[1] = 0
    nodes[1] = source
    used = 2  # The number of the next entry.
    waiting = 1  # The entries in all buckets.
    bucket = 0
    reached = 0  # The first so many targets are settled.
    scans = 0
    while waiting:
        entry = first[bucket % _MOST_BUCKETS]
        if entry == 0:
            radius = (bucket + 0.999) * width  # Short of the bucket's end by more than rounding.
            bucket += 1
            while reached < len(targets) and found[targets[reached]] <= radius:
                reached += 1
            if reached == len(targets) and radius >= least_radius and scans < _FRACTION_TO_FINISH * count:
                return found, radius
            if bucket > 4 * room:
                return found, -1.0
            continue
        first[bucket % _MOST_BUCKETS] = following[entry]
        node = nodes[entry]
        waiting -= 1
        if scanned[node]:
            continue
        scanned[node] = True
        scans += 1
        distance = found[node]
        begin, end = np.uint64(starts[node]), np.uint64(starts[node + np.uint32(1)])
        if used + np.int64(end - begin) > room:
            return found, -1.0
        for edge in range(begin, end):
            head = np.uint64(heads[edge])
            key = distance + lengths[edge]
            if key < found[head]:
                found[head] = key
                scanned[head] = False
                place = np.uint64(max(int(key * inverse_width), bucket)) % np.uint64(_MOST_BUCKETS)
                nodes[used] = head
                following[used] = first[place]
                first[place] = used
                used += 1
                waiting += 1
    return found, np.inf


@kernel
def _dijkstra(
    starts: Ints, heads: Ints, lengths: Floats, source: int, targets: Ints, least_radius: float
) -> tuple[Floats, float]:
    """Settle nodes in order of distance."""
    count = len(starts) - 1
    found = np.full(count, np.inf)
    # A binary heap, numbered from 1. A node enters again whenever its distance falls.
    keys = np.empty(len(heads) + 3)
    nodes = np.empty(len(heads) + 3, np.int32)
    found[source] = 0.0
    keys[1], nodes[1] = 0.0, source
    size = 1
    settled = 0
    reached = 0  # The first so many targets are settled.
    while size:
        distance, node = keys[1], nodes[1]
        while reached < len(targets) and found[targets[reached]] <= distance:
            reached += 1
        if reached == len(targets) and distance >= least_radius and settled < _FRACTION_TO_FINISH * count:
            return found, distance
        key, last = keys[size], nodes[size]  # Remove the root, and sift the last entry down from there.
        keys[size] = np.inf
        size -= 1
        place, child = 1, 2
        while child <= size:
            child += keys[child + 1] < keys[child]
            if keys[child] >= key:
                break
            keys[place], nodes[place] = keys[child], nodes[child]
            place, child = child, 2 * child
        keys[place], nodes[place] = key, last
        if distance > found[node]:  # The node has entered again since.
            continue
        settled += 1
        for edge in range(starts[node], starts[node + 1]):
            head = heads[edge]
            key = distance + lengths[edge]
            if key < found[head]:
                found[head] = key
                size += 1
                place = size
                while place > 1 and keys[place >> 1] > key:
                    keys[place], nodes[place] = keys[place >> 1], nodes[place >> 1]
                    place >>= 1
                keys[place], nodes[place] = key, head
    return found, np.inf
