import pickle
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import metricwb as mwb
from metricwb.metrics import Graph
from metricwb.metrics.graph import _search

TWO_PATHS = ([0, 1, 3, 4], [1, 2, 4, 5])


def path(count, **options):
    return Graph.from_edges(np.arange(count - 1), np.arange(1, count), **options)


@pytest.fixture
def searched(monkeypatch):
    """The nodes from which shortest paths are searched."""
    nodes = []

    def spy(edges, width, source, *rest):
        nodes.append(source)
        return _search(edges, width, source, *rest)

    monkeypatch.setattr("metricwb.metrics.graph._search", spy)
    return nodes


@given(
    st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6), st.integers(0, 9)), min_size=1, max_size=12),
    st.lists(st.integers(0, 6), min_size=1),
    st.lists(st.integers(0, 6), min_size=1),
    st.booleans(),
)
def test_distances_match_floyd_warshall_with_loops_repeats_and_zeros(edges, x, y, directed):
    expected = np.where(np.eye(7), 0, np.inf)
    for a, b, length in edges:
        expected[a, b] = min(expected[a, b], length)
    expected = expected if directed else np.minimum(expected, expected.T)
    for via in range(7):
        expected = np.minimum(expected, expected[:, [via]] + expected[via])
    sources, targets, lengths = np.array(edges).T
    graph = Graph(sparse.coo_array((lengths, (sources, targets)), shape=(7, 7)), directed=directed)
    assert graph.symmetric is not directed
    assert (graph.pairwise(x, y) == expected[np.ix_(x, y)]).all()
    assert (graph.pairwise(y, x) == expected[np.ix_(y, x)]).all()
    if np.isinf(expected).any():
        assert graph.finite_bound >= expected[np.isfinite(expected)].max()
    else:
        assert graph.finite_bound is None


@pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_array, sparse.csc_matrix, sparse.lil_array, sparse.bsr_array]
)
def test_every_form_of_adjacency_gives_the_same_distances(form):
    adjacency = np.array([[0, 1, 0, 0], [1, 0, 2, np.inf], [0, 0, 0, 4], [0, 0, 0, 0]])
    assert Graph(form(adjacency), directed=False).pairwise([3], [0, 1, 2, 3]).tolist() == [[7, 6, 4, 0]]


@pytest.mark.parametrize("directed", [False, True])
def test_searches_that_stop_early_agree_with_whole_ones(directed):
    rng = np.random.default_rng(0)
    tails = rng.integers(300, size=1500)
    heads, lengths = (tails + rng.integers(-4, 5, 1500)) % 300, rng.integers(1, 9, 1500)
    adjacency = sparse.coo_array((lengths, (tails, heads)), shape=(300, 300)).tocsr()
    expected, graph = sparse.csgraph.dijkstra(adjacency, directed), Graph(adjacency, directed=directed)
    for reach in (1, 3, 20, 5, 150, 2):
        for node in range(0, 300, 7):
            near = (node + rng.integers(-reach, reach + 1, 6)) % 300
            assert (graph.pairwise([node], near) == expected[node, near]).all()
            assert (graph.pairwise(near, [node])[:, 0] == expected[near, node]).all()


@pytest.mark.parametrize("width", [0.0, 0.5])
def test_a_search_stops_at_its_targets(width):
    found, radius = _search(path(1000)._edges, width, 500, np.array([497]), 0.0)
    assert found[497] == 3 <= radius
    assert np.isfinite(found).sum() < 10


@pytest.mark.parametrize("spread", [0.1, 2, 8])
def test_buckets_of_any_width_and_the_heap_agree_with_scipy_to_the_last_bit(spread):
    rng = np.random.default_rng(0)
    graph = Graph.from_edges(
        *rng.integers(300, size=(2, 3000)), rng.lognormal(0, spread, 3000), directed=True
    )
    edges, longest = graph._edges, graph._edges.data.max()
    expected = sparse.csgraph.dijkstra(edges, indices=0)
    for width in (0.0, graph._bucket_width, longest / 16_000, 1000 * longest):
        assert (_search(edges, width, 0, np.arange(300), 0.0).lengths == expected).all()


@pytest.mark.parametrize(
    ("build", "message", "both_ways", "one_way"),
    [
        (partial(Graph, [[0, 2], [5, 0]]), r"edge \(1, 0\) has the length 5, but 2", 2, 5),
        (partial(Graph.from_edges, [0, 1], [1, 0], [1, 9]), "length 9, but 1", 1, 9),
        (partial(Graph, np.roll(np.eye(5), 1, axis=1)), r"\(0, 1\) is given one way only", 1, 4),
        (partial(Graph.from_edges, [0, 1, 2], [1, 2, 1]), "others are given both ways", 1, np.inf),
    ],
)
def test_lost_direction_is_said_unless_the_caller_has_chosen(build, message, both_ways, one_way):
    with pytest.warns(mwb.MetricwbWarning, match=message + ".*directed=True") as caught:
        assert build().pairwise([1], [0]).item() == both_ways
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        assert build(directed=False).pairwise([1], [0]).item() == both_ways
        assert build(directed=True).pairwise([1], [0]).item() == one_way


def test_the_usual_ways_to_write_an_undirected_graph_get_no_warning():
    ring = np.roll(np.eye(5), 1, axis=1)
    with warnings.catch_warnings(action="error"):
        graphs = [Graph(ring + ring.T), Graph(np.triu(ring + ring.T))]
        graphs.append(Graph.from_edges([0, 1, 2, 3, 4, 0], [1, 2, 3, 4, 0, 1], [1, 1, 1, 1, 1, 7]))
    assert [graph.pairwise([1], [0, 4]).tolist() for graph in graphs] == [[[1, 2]]] * 3


def test_masks_and_the_order_of_a_frames_columns_are_heeded():
    lengths = np.array([[0, 1, 1], [1, 0, 5], [1, 5, 0]])
    masked = np.ma.array(lengths, mask=[[0, 0, 1], [0, 0, 0], [1, 0, 0]])
    assert Graph(masked).pairwise([0], [2]).item() == 6
    frame = pd.DataFrame(lengths, list("abc"), list("abc"))[list("cab")]
    assert Graph(frame).pairwise([1], [0, 2]).tolist() == [[1, 2]]


@pytest.mark.parametrize(("kind", "back"), [(nx.MultiGraph, 100), (nx.MultiDiGraph, np.inf)])
def test_the_shortest_of_parallel_roads_counts(kind, back):
    roads = kind()
    roads.add_edge(9_000_000_001, 42, length=300, travel_time=10)
    roads.add_edge(9_000_000_001, 42, length="100", travel_time=20)
    roads.add_node(7)
    for options, there in [({}, 100), ({"weight": "travel_time"}, 10), ({"weight": None}, 1)]:
        graph = Graph.from_networkx(roads, **options)
        assert graph.pairwise([9_000_000_001], [42, 7]).tolist() == [[there, np.inf]]
    assert Graph.from_networkx(roads, weight="length").pairwise([42], [9_000_000_001]).item() == back
    slow = Graph.from_networkx(roads, lambda u, v, edge: 5 if edge["travel_time"] > 15 else None)
    assert slow.pairwise([9_000_000_001], [42]).item() == 5
    with pytest.raises(mwb.InputError, match=r"no attribute 'lenght' \(did you mean 'length'"):
        Graph.from_networkx(roads, weight="lenght")


@pytest.mark.parametrize(
    "nodes",
    [
        [2, 0, 1],
        ["b", "a", "c"],
        [(0, 0), (0, 1), (1, 1)],
        [("a", 1), ("a", 2), ("b", 1)],
        [(0,), (1,), (2,)],
        [((0, 0), (0, 1)), ((0, 1), (1, 1)), ((1, 1), (2, 1))],
        [1, "one", 2.5],
        [0.5, 1.5, 2**70],
        [frozenset([1]), (1, 2), "x"],
    ],
)
def test_any_hashable_is_a_node(nodes, tmp_path):
    graph = pickle.loads(pickle.dumps(Graph.from_networkx(nx.path_graph(nodes))))
    assert graph.pairwise(nodes[:1], nodes).tolist() == [[0, 1, 2]]
    result = mwb.barycenter([nodes[:2], [nodes[2], nodes[1]]], 1, metric=graph)
    assert (result.support.tolist(), result.cost) == ([nodes[1]], pytest.approx(0.5))
    assert mwb.fixed_support([nodes], nodes[:1], metric=graph).cost == pytest.approx(5 / 3)
    result.save(tmp_path / "result.mwb")
    assert mwb.load(tmp_path / "result.mwb").support.tolist() == [nodes[1]]


def test_tuples_also_name_the_nodes_of_an_edge_list_or_an_adjacency():
    for graph in (Graph.from_edges([(0, 0)], [(0, 1)], [3]), Graph([[0, 3], [3, 0]], [(0, 0), (0, 1)])):
        assert graph.pairwise([(0, 1)], [(0, 0)]).item() == 3
        with pytest.raises(mwb.InputError, match=r"row 1 is \(5, 5\), which is not among"):
            mwb.barycenter([[(0, 0), (5, 5)]], 1, metric=graph)


def test_node_numbers_with_gaps_become_labels():
    graph = Graph.from_edges([500, 7], [7, 90], [1, 2])
    assert graph.sites().tolist() == [7, 90, 500]
    assert graph.pairwise([500], [90]).item() == 3


def test_the_side_with_fewer_distinct_nodes_is_searched_once(searched):
    graph = path(500)
    everywhere = np.arange(500)
    assert (graph.pairwise([3, 9], everywhere) == graph.pairwise(everywhere, [3, 9] * 400)[:, :2].T).all()
    assert searched == [3, 9]


def test_the_cache_drops_the_row_that_was_used_longest_ago(searched):
    graph = path(1000, cache_mb=0.016)
    for node in (1, 2, 1, 3, 1, 2):
        graph.pairwise([node], [0, 999])
    assert searched == [1, 2, 3, 2]


def test_a_large_graph_stays_within_its_cache():
    graph = path(100_000, cache_mb=8)
    nodes = np.arange(0, 100_000, 500)
    graph.pairwise([0], [1])  # Loading the compiled search takes memory of its own.
    tracemalloc.start()
    distances = graph.pairwise(nodes, nodes)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (distances == np.abs(nodes[:, None] - nodes)).all()
    assert held < 10e6
    assert peak < 60e6


def test_threads_share_a_cache_that_is_too_small():
    graph, nodes = path(200, cache_mb=0.005), np.arange(200)
    asked = np.random.default_rng(0).integers(12, size=(300, 3))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda sources: graph.pairwise(sources, nodes), asked))
    assert (np.array(found) == np.abs(asked[..., None] - nodes)).all()


def test_a_pickled_graph_leaves_its_cache_behind():
    graph = path(300)
    size = len(pickle.dumps(graph))
    graph.pairwise(np.arange(300), np.arange(300))
    assert len(pickle.dumps(graph)) == size
    assert pickle.loads(pickle.dumps(graph)).pairwise([0], [299]).item() == 299


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Graph(np.ones((4, 3))), r"shape \(4, 3\).*from_edges"),
        (lambda: Graph([[0, -1], [1, 0]]), r"edge \(0, 1\) has the length -1"),
        (lambda: Graph.from_edges(["a"], ["b"], [np.nan]), r"edge \('a', 'b'\) has the length nan"),
        (lambda: Graph.from_edges([0, 1], [1]), "2 sources, 1 targets"),
        (lambda: Graph.from_edges([0, np.nan], [1, 2]), "source 1 is nan"),
        (lambda: path(3, cache_mb=-1), "cache_mb"),
        (lambda: mwb.barycenter([[0, 3]], 1, metric=path(3)), "measure 0: row 1 is the index 3"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(mwb.InputError, match=message):
        build()


def test_two_components_are_served_by_an_atom_each():
    result = mwb.barycenter([[0, 3], [2, 5]], 2, metric=Graph.from_edges(*TWO_PATHS))
    assert sorted(result.support) == [1, 4]
    assert result.cost == pytest.approx(1)


@pytest.mark.parametrize("method", ["auto", "cluster-lp", "trimmed-lp"])
def test_the_budget_covers_unreachable_mass(method):
    measures = [[0, 1, 2, 5], [0, 1, 2, 3]]
    result = mwb.barycenter(measures, 1, outliers=0.25, metric=Graph.from_edges(*TWO_PATHS), method=method)
    assert result.support.item() <= 2
    assert [labels[3] for labels in result.labels] == [-1, -1]


@pytest.mark.parametrize(("measures", "k"), [([[0, 1, 2, 5]], 1), ([[0, 1], [0, 5]], 2)])
def test_unreachable_mass_beyond_the_budget_is_an_error(measures, k):
    with pytest.raises(ValueError, match="reach"):
        mwb.barycenter(measures, k, outliers=0.1, metric=Graph.from_edges(*TWO_PATHS))


def test_the_minnesota_roads_have_an_island_and_edges_of_length_zero(data_dir):
    sources, targets, lengths = pd.read_csv(data_dir / "minnesota_edges.csv").to_numpy().T
    graph = Graph.from_edges(sources, targets, lengths)
    assert np.flatnonzero(np.isinf(graph.pairwise([0], graph.sites()))).tolist() == [347, 348]
    assert graph.pairwise(sources[lengths == 0], targets[lengths == 0]).diagonal().tolist() == [0] * 4
