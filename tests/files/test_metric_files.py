"""Distance tables, edge lists and cost tables, as programs and people write them."""

from functools import partial

import numpy as np
import pytest

from metricwb import InputError
from metricwb.files.metric_files import read_costs, read_distances, read_edges
from metricwb.files.options import ReadOptions
from metricwb.files.roles import Roles

PATH = [[0, 2, 5], [2, 0, 3], [5, 3, 0]]
HOPS = [[0, 1, 2], [1, 0, 1], [2, 1, 0]]
edges, costs = partial(read_edges, typed=()), partial(read_costs, typed=())


@pytest.fixture
def space(saved):
    def space(read, text, **options):
        notes = []
        path = saved(text.replace(" / ", "\n") + "\n", "metric")
        return read(path, options=ReadOptions(say=notes.append, **options)), "\n".join(notes)

    return space


def table(space):
    return space.metric.pairwise(space.points, (space.atoms or space).points).tolist()


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("0,1,2 / 0,2,5 / 2,0,3 / 5,3,0", "012"),
        ("1,2,3 / 0,2,5 / 2,0,3 / 5,3,0", "123"),
        ('"","V1","V2","V3" / "1",0,2,5 / "2",2,0,3 / "3",5,3,0', "123"),
        ('"V1" "V2" "V3" / "1" 0 2 5 / "2" 2 0 3 / "3" 5 3 0', "123"),
        ('"V1","V2","V3" / 0,2,5 / 2,0,3 / 5,3,0', "123"),
        (",0,1,2 / A,0,2,5 / B,2,0,3 / C,5,3,0", "ABC"),
        (",X9,St..Ives,C / 9,0,2,5 / St. Ives,2,0,3 / C,5,3,0", ["9", "St. Ives", "C"]),
        ("   A  B  C / A  0  2  5 / B     0  3 / C        0", "ABC"),
    ],
)
def test_distance_tables_of_pandas_and_r(space, text, labels):
    found, _ = space(read_distances, text)
    assert (list(map(found.find, labels)), table(found)) == ([0, 1, 2], PATH)


def test_a_first_row_of_distances_that_counts_up_is_no_header(space):
    assert table(space(read_distances, "0,1,2 / 1,0,1.5 / 2,1.5,0.0")[0]) == [
        [0, 1, 2],
        [1, 0, 1.5],
        [2, 1.5, 0],
    ]


def test_places_without_names_are_said_to_count_from_0(space):
    assert "counted from 0 to 3" in space(read_distances, "0,1,1,1 / 1,0,1,1 / 1,1,0,1 / 1,1,1,0")[1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,from,to / 7,1,2 / 9,2,3", HOPS),
        ("from,to,EdgeID / 1,2,7 / 2,3,9", HOPS),
        ("id,a,b / 7,1,2 / 9,2,3", HOPS),
        ("road,from,to / M1,1,2 / M2,2,3", HOPS),
        (",source,target / 0,1,2 / 1,2,3", HOPS),
        (",0,1,2 / 0,1,2,2 / 1,2,3,3", PATH),
        (",p,q,w / 0,1,2,2 / 1,2,3,3", PATH),
        ("id,parent,w / 1,2,2 / 3,2,3", PATH),
        ("id,from_id,to_id,w / 7,1,2,2 / 9,2,3,3", PATH),
        ("1 2 {} / 2 3 {}", HOPS),
        ("1 2 {'weight': 2, 'name': 'High St'} / 2 3 {'weight': np.float64(3.0)}", PATH),
        ("3 2 / 1 2 2 / 2 3 3", PATH),
        ("3 / 1 2 2 / 2 3 3", PATH),
    ],
)
def test_edge_lists_with_more_than_their_edges(space, text, expected):
    found, _ = space(edges, text)
    assert (found.labels, table(found)) == (["1", "2", "3"], expected)


def test_a_line_of_counts_that_could_be_an_edge_is_said(space):
    text = "4 3 1 / 1 2 10 / 2 3 10 / 1 4 10"
    assert "--skip-rows 1" in space(edges, text)[1]
    assert table(space(edges, text, skip_rows=1)[0])[3][2] == 30


@pytest.mark.parametrize(("one", "other"), [("Bude", "BUDE"), ("7", "7.0"), ("7", "007")])
def test_nodes_that_are_probably_one_are_said(space, one, other):
    assert "separate places" in space(edges, f"Ayr,{one},1 / {other},Cork,1")[1]


def test_direction_follows_the_names_of_the_columns(space):
    text = "to,from,km / B,A,1 / A,B,9"
    assert table(space(partial(edges, directed=True), text)[0]) == [[0, 1], [9, 0]]
    assert "pass --directed" in space(edges, text)[1]


@pytest.mark.parametrize(
    ("text", "clients", "sites"),
    [
        (",N,S / a,5,20 / b,30,10 / c,,15", "abc", "NS"),
        ("client;N;S / a;5;20 / b;30;10,0 / c;-;15", "abc", "NS"),
        ("tract,N,S / 7,5,20 / 8,30,10 / 9,inf,15", "789", "NS"),
        (",1,5 / 7,5,20 / 8,30,10 / 9,NA,15", "789", "15"),
        ("client,1,5 / a,5,20 / b,30,10 / c,,15", "abc", "15"),
        ("5,20 / 30,10 / inf,15", "012", "01"),
        ("p,q,r / a,N,5 / a,S,20 / b,N,30 / b,S,10 / c,S,15", "abc", "NS"),
        ("p,q,r / 7,1,5 / 7,5,20 / 8,1,30 / 8,5,10 / 9,5,15", "789", "15"),
        ("destination,origin,minutes / 1,7,5 / 5,7,20 / 1,8,30 / 5,8,10 / 5,9,15 / 1,9,", "789", "15"),
        ("a,N,5 / a,S,20 / b,N,30 / b,S,10 / c,S,15", "abc", "NS"),
    ],
)
def test_cost_tables_wide_and_long(space, text, clients, sites):
    found, _ = space(costs, text)
    assert (found.labels, found.atoms.labels) == (list(clients), list(sites))
    assert table(found) == [[5, 20], [30, 10], [np.inf, 15]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,km / a,N,5 / a,N,6", "row 2.*holds 5, but another row has 6"),
        ("from,to,km,minutes / a,N,5,6", "--cost-columns"),
        (",N,S / a,5,-1 / b,1,1", "at least 0"),
        (",N,N / a,5,1 / b,1,1", "'N' twice"),
    ],
)
def test_faulty_cost_tables(space, text, message):
    with pytest.raises(InputError, match=message):
        space(costs, text)


def test_points_are_the_clients_of_a_cost_table(space, seen):
    roles = Roles(space=space(costs, ",N,S / a,5,20 / b,30,10")[0])
    assert seen("depot,who\nN,b\nS,A\n", roles)[0] == ["b", "a"]


@pytest.mark.parametrize("header", ["", "town\n"])
def test_a_bare_list_of_places_loses_none(space, seen, header):
    roles = Roles(space=space(edges, "from,to / Ayr,Bude")[0])
    assert seen(f"{header}Ayr\nBude\n", roles)[0] == ["Ayr", "Bude"]
