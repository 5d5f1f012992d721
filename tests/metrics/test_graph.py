import pickle
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse import csgraph

import metricwb as mwb
from metricwb.metrics import Graph

TWO_PATHS = ([0, 1, 3, 4], [1, 2, 4, 5])


def path(count, **options):
    return Graph.from_edges(np.arange(count - 1), np.arange(1, count), **options)


@pytest.fixture
def searched(monkeypatch):
    """The nodes from which shortest paths are searched."""
    nodes, dijkstra = [], csgraph.dijkstra

    def spy(edges, indices, **options):
        nodes.extend(indices)
        return dijkstra(edges, indices=indices, **options)

    monkeypatch.setattr(csgraph, "dijkstra", spy)
    return nodes


@pytest.mark.filterwarnings("ignore:graph")
@given(
    st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6), st.integers(0, 9)), min_size=1, max_size=12),
    st.lists(st.integers(0, 6), min_size=1),
    st.lists(st.integers(0, 6), min_size=1),
)
def test_distances_match_floyd_warshall_with_loops_repeats_and_zeros(edges, x, y):
    expected = np.where(np.eye(7), 0, np.inf)
    for a, b, length in edges:
        expected[a, b] = expected[b, a] = min(expected[a, b], length)
    for via in range(7):
        expected = np.minimum(expected, expected[:, [via]] + expected[via])
    sources, targets, lengths = np.array(edges).T
    graph = Graph(sparse.coo_array((lengths, (sources, targets)), shape=(7, 7)))
    assert (graph.pairwise(x, y) == expected[np.ix_(x, y)]).all()
    if np.isinf(expected).any():
        assert graph.finite_bound >= expected[np.isfinite(expected)].max()
    else:
        assert graph.finite_bound is None


@pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_array, sparse.csc_matrix, sparse.lil_array, sparse.bsr_array]
)
def test_every_form_of_adjacency_gives_the_same_distances(form):
    adjacency = np.array([[0, 1, 0, 0], [1, 0, 2, np.inf], [0, 0, 0, 4], [0, 0, 0, 0]])
    assert Graph(form(adjacency)).pairwise([3], [0, 1, 2, 3]).tolist() == [[7, 6, 4, 0]]


def test_lengths_that_differ_by_direction_get_a_warning_unless_they_are_parallel_edges():
    with pytest.warns(mwb.MetricwbWarning, match=r"edge \(1, 0\) has the length 5, but 2"):
        assert Graph([[0, 2], [5, 0]]).pairwise([1], [0]).item() == 2
    with warnings.catch_warnings(action="error"):
        assert Graph.from_edges([0, 1], [1, 0], [2, 5]).pairwise([1], [0]).item() == 2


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
        graph.pairwise([node], [0, 5])
    assert searched == [1, 2, 3, 2]


def test_a_large_graph_stays_within_its_cache():
    graph = path(100_000, cache_mb=8)
    nodes = np.arange(0, 100_000, 500)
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
