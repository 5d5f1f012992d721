"""Tables and graphs go by their labels, and take a triangle or rounding in their stride."""

import pickle
import re
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import euclidean_distances

import metricwb as mwb
from metricwb.metrics import CostTable, Graph, Precomputed

LINE = np.array([[0.0, 2, 5], [2, 0, 3], [5, 3, 0]])


@pytest.mark.parametrize(
    "nodes", [[3, 0, 2, 1], [30, 5, 20, 10], list("dacb"), [(1, 1), (0, 0), (1, 0), (0, 1)]]
)
def test_an_adjacency_frame_is_read_by_label(nodes):
    roads = nx.Graph()
    roads.add_weighted_edges_from(zip(nodes, nodes[1:], [1, 2, 4], strict=False))
    expected = nx.floyd_warshall_numpy(roads, sorted(nodes))
    frame = nx.to_pandas_adjacency(roads)
    for graph in (Graph(frame), Graph(frame.iloc[::-1]), Graph(frame, labels=sorted(nodes))):
        assert (graph.pairwise(sorted(nodes), sorted(nodes)) == expected).all()


@pytest.mark.parametrize("fill", [0, np.nan])
@pytest.mark.parametrize("nodes", [[0, 1, 2, 3], list("abcd")])
def test_a_pivot_whose_sides_differ_is_read_by_label(nodes, fill):
    edges = pd.DataFrame({"u": nodes[:3], "v": nodes[1:], "km": [1, 2, 4]})
    graph = Graph(edges.pivot_table("km", "u", "v", fill_value=fill))
    assert graph.pairwise(nodes[:1], nodes).tolist() == [[0, 1, 3, 7]]


def test_given_labels_are_matched_with_those_of_a_frame():
    frame = pd.DataFrame(LINE, list("abc"), list("abc"))
    assert Precomputed(frame, list("cab")).pairwise(["a"], ["b", "c"]).tolist() == [[2, 5]]
    assert Precomputed(frame, list("xyz")).pairwise(["x"], ["y", "z"]).tolist() == [[2, 5]]
    table = CostTable(frame, list("cabd"), list("bca"))
    assert table.pairwise(["a", "d"], table.sites()).tolist() == [[2, 5, 0], [np.inf] * 3]


def test_a_weight_function_is_asked_in_both_directions():
    def uphill(tail, head, attributes):
        return 1 + 2 * max(head - tail, 0)

    path = nx.path_graph(3)
    expected = [[nx.dijkstra_path_length(path, a, b, uphill) for b in path] for a in path]
    assert Graph.from_networkx(path, uphill).pairwise([0, 1, 2], [0, 1, 2]).tolist() == expected
    assert Graph.from_networkx(path, lambda *edge: 2).symmetric


@pytest.mark.parametrize("fill", [0, np.nan])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("count", [2, 300])
def test_one_triangle_is_enough(count, turn, fill):
    points = np.random.default_rng(0).random((count, 2))
    matrix, rows = cdist(points, points), np.arange(count)
    metric = Precomputed(turn(np.where(np.tri(count, k=-1), matrix, fill)))
    assert (pickle.loads(pickle.dumps(metric)).pairwise(rows, rows) == matrix).all()


@pytest.mark.parametrize(("wrong", "right"), [(0, 5), (np.inf, 5), (4, 4.5)])
def test_the_advice_on_an_uneven_table_halves_nothing(wrong, right):
    matrix = LINE.copy()
    matrix[0, 2] = wrong
    with pytest.raises(mwb.InputError) as caught:
        Precomputed(matrix)
    advice = re.search(r"or use (.*), or metrics", str(caught.value))[1]
    assert Precomputed(eval(advice, {"numpy": np, "matrix": matrix})).pairwise([0], [1, 2]).tolist() == [
        [2, right]
    ]


@pytest.mark.parametrize("count", [2, 257])
def test_rounding_is_clipped(count):
    points = np.random.default_rng(1).normal(3, 1, (count, 5))
    points[count // 2 + 1 :] = points[1]
    units = points / np.linalg.norm(points, axis=1, keepdims=True)
    rows, squared = np.arange(count), euclidean_distances(points, points.copy()) + np.eye(count) * 8e-8
    with warnings.catch_warnings(action="error"):
        found = Precomputed(squared).pairwise(rows, rows)
    assert not found.diagonal().any()
    np.testing.assert_allclose(found, cdist(points, points), atol=1e-6)
    cosine = np.where(np.eye(count), -2e-16, 1 - units @ units.T)
    with warnings.catch_warnings(action="ignore"):  # One minus the cosine breaks the triangle inequality.
        for kind in (Precomputed, CostTable, Graph):
            assert kind(cosine).pairwise(rows, rows).min() == 0


def test_a_function_may_round_below_zero():
    result = mwb.barycenter([[0, 0, 4]], 1, metric=lambda a, b: abs(a - b) - 2e-16, power=1)
    assert result.cost == pytest.approx(4 / 3)


def test_a_mark_of_minus_one_is_no_rounding():
    for kind in (Precomputed, CostTable, Graph):
        with pytest.raises(mwb.InputError, match="at least 0"):
            kind(np.where(LINE == 5, -1, LINE * 1e6))


@pytest.mark.parametrize("clients", [["a", "b", "longer"], [7, 8, 9]])
def test_a_client_without_a_row_is_left_out_on_request(clients):
    rows = clients[:2], ["N", "N"], [3, 6]
    with pytest.raises(mwb.InputError, match="allow_unlisted=True"):
        mwb.barycenter([clients], 1, outliers=1 / 3, metric=CostTable.from_rows(*rows))
    table = CostTable.from_rows(*rows, allow_unlisted=True)
    result = mwb.barycenter([clients], 1, outliers=1 / 3, metric=table, power=1)
    assert (result.cost, result.labels[0].tolist()) == (pytest.approx(3), [0, 0, -1])
    assert result.measures[0].points.tolist() == clients


@pytest.mark.parametrize("argument", ["sites", "keep"])
def test_a_mask_in_place_of_indices_is_said(argument):
    metric, mask = CostTable([[1, 2, 3, 4]]), [0, 0, 1, 1]
    with pytest.warns(mwb.MetricwbWarning, match="for a mask") as caught:
        mwb.barycenter([[0]], 4, metric=metric, **{argument: mask})
    advice = re.search(r"pass (\S+),", str(caught[0].message))[1]
    sites = eval(advice, {"numpy": np, "metric": metric, "mask": mask})
    assert mwb.barycenter([[0]], 1, metric=metric, sites=sites).support.tolist() == [2]
