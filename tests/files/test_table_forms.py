"""A table has one reading, whether it comes as a frame or as a file."""

import io
import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform

from metricwb import InputError, MetricwbWarning
from metricwb.files.metric_files import read_costs, read_distances, read_edges
from metricwb.files.options import ReadOptions
from metricwb.metrics import CostTable, Graph, Precomputed

pytestmark = pytest.mark.filterwarnings("ignore::metricwb.MetricwbWarning")
INF = np.inf
READERS = {
    CostTable: partial(read_costs, typed=()),
    Precomputed: read_distances,
    Graph: partial(read_edges, typed=()),
}


def frame_of(text, **options):
    return pd.read_csv(io.StringIO(text.replace(" / ", "\n")), **options)


@pytest.fixture(params=["frame", "csv", "parquet"])
def metric(request, saved):
    def metric(kind, text):
        if request.param == "frame":
            return kind(frame_of(text))
        content = text.replace(" / ", "\n") if request.param == "csv" else frame_of(text).to_parquet()
        return READERS[kind](saved(content), options=ReadOptions()).metric

    return metric


def entries(metric, rows, columns):
    return metric.pairwise(rows.split(), columns.split()).tolist()


@pytest.mark.parametrize(
    "header",
    ["InputID,TargetID,Distance", "IN_FID,NEAR_FID,NEAR_DIST", "i,j,c", "zone,shop,eur", "von,nach,Distanz"],
)
def test_long_rows_of_numbers(metric, header):
    table = metric(CostTable, f"{header} / 1,1,50 / 1,2,10 / 2,1,60 / 2,2,30")
    assert entries(table, "1 2", "1 2") == [[50, 10], [60, 30]]


@pytest.mark.parametrize(
    "header",
    ["site,client,cost", "facility,demand,dist", "Facility_ID,tract,min", "store,customer,km", "to,from,x"],
)
def test_the_header_tells_the_sites_from_the_clients(metric, header):
    table = metric(CostTable, f"{header} / 1,1,50 / 2,1,10 / 1,2,60 / 2,2,30")
    assert entries(table, "1 2", "1 2") == [[50, 10], [60, 30]]


@pytest.mark.parametrize(
    "text",
    [
        "zone,A,B / 0,50.5,10 / 1,60.5,30",
        "Bezirk,A,B / 0,50.5,10 / 1,60.5,30",
        "Bezirk,A,B / 1,60.5,30 / 0,50.5,10",
        ",A,B / 0,50.5,10 / 1,60.5,30",
        "id,name,A,B / 0,Ayr,50.5,10 / 1,Bude,60.5,30",
        "zone,A,B,Latitude,Longitude / 0,50.5,10,1.5,2.5 / 1,60.5,30,1.7,2.1",
        "zone,demand,A,B,remarks / 0,1,50.5,10,new / 1,2,60.5,30,",
        ",origin,destination,km / 0,0,A,50.5 / 1,0,B,10 / 2,1,A,60.5 / 3,1,B,30",
        "OBJECTID,a,b,km,note / 1,0,A,50.5,x / 2,0,B,10,x / 3,1,A,60.5,y / 4,1,B,30,y",
    ],
)
def test_no_column_of_ids_or_facts_is_a_site(metric, text):
    table = metric(CostTable, text)
    assert (table.sites().tolist(), entries(table, "0 1", "A B")) == (["A", "B"], [[50.5, 10], [60.5, 30]])


@pytest.mark.parametrize(
    "header", ["A,B,C", "north,south,east", "site_1,site_2,site_3", "Costa,Kmart,Depot", "CA,ID,TO"]
)
def test_whole_costs_are_no_ids(metric, header):
    table = metric(CostTable, f"{header} / 12,20,9 / 30,10,9 / 7,20,14")
    assert entries(table, "0 1 2", header.replace(",", " ")) == [[12, 20, 9], [30, 10, 9], [7, 20, 14]]


@pytest.mark.parametrize("seed", range(20))
def test_random_whole_costs_are_read_as_they_stand(seed):
    rng = np.random.default_rng(seed)
    costs = rng.integers(1, 40, (rng.integers(6, 30), rng.integers(3, 5)))
    names = ["Ayr", "Bude", "Cork", "Deal"][: costs.shape[1]]
    table = CostTable(pd.DataFrame(costs, columns=names))
    assert (table.pairwise(range(len(costs)), names) == costs).all()


@pytest.mark.parametrize(
    "text",
    [
        "town,A,B,C / A,0,2,5 / B,2,0,3 / C,5,3,0",
        "town,C,A,B / B,3,2,0 / A,5,0,2 / C,0,5,3",
        "town,A,B,C / A,0,0,0 / B,2,0,0 / C,5,3,0",
        "town,A,B,C / A,0,2,5 / B,0,0,3 / C,0,0,0",
        "town,A,B,C / A,,, / B,2,, / C,5,3,",
        "town,A,B / B,2, / C,5,3",
        "town,B,C / A,2,5 / B,,3",
        "town,A,B,C,Latitude,Longitude / A,0,2,5,51.5,-0.1 / B,2,0,3,52,1 / C,5,3,0,53,2",
        "town,A,B,C,east,remark / A,0,2,5,7,old / B,2,0,3,8, / C,5,3,0,9,new",
        "town,A,B,C / A,0.00000008,2,5 / B,2,-2e-16,3 / C,5,3,0",
        "C,B,A,town / ,,0,A / ,0,2,B / 0,3,5,C",
        "A,B,C / 0,2,5 / 2,0,3 / 5,3,0",
    ],
)
def test_distances(metric, text):
    table = metric(Precomputed, text)
    assert sorted(table.sites()) == ["A", "B", "C"]
    assert entries(table, "A B C", "A B C") == [[0, 2, 5], [2, 0, 3], [5, 3, 0]]


@pytest.mark.parametrize(
    ("text", "across"),
    [
        ("u,v,key / 1,2,0 / 2,3,0", 2),
        ("a,b,key / 1,2,0 / 2,3,0", 2),
        ("u,v,key,osmid / 1,2,0,77 / 2,3,0,78", 2),
        ("source,target,timestamp / 1,2,900 / 2,3,901", 2),
        ("u,v,key,length / 1,2,0,2 / 2,3,0,3", 5),
        ("district,from,to,km / 7,1,2,2 / 7,2,3,3", 5),
        ("from,to,w / 1,2,2 / 2,3,3 / 3,1,9", 5),
        ("from,to,km / 1,2,4 / 2,1,4 / 2,3,1", 5),
        ("node,1,2,3 / 2,2,0,3 / 1,0,2,0 / 3,0,3,0", 5),
    ],
)
def test_graphs(metric, text, across):
    assert entries(metric(Graph, text), "1", "3") == [[across]]


def test_an_adjacency_with_names_above_it_alone(metric):
    assert entries(metric(Graph, "a,b,c,d / 0,1,0,0 / 1,0,2,0 / 0,2,0,3 / 0,0,3,0"), "a", "d") == [[6]]


def test_a_header_of_numbers_names_places(metric):
    assert entries(metric(CostTable, "Ort,501,502 / a,1.5,2.5 / b,3.5,4"), "b", "501 502") == [[3.5, 4]]
    text = "Ort,7,8,9,Latitude / 7,0,2,5,51.5 / 8,2,0,3,52 / 9,5,3,0,53"
    assert entries(metric(Precomputed, text), "7", "7 8 9") == [[0, 2, 5]]


def test_the_index_of_a_parquet_file_names_its_rows(saved):
    frame = pd.DataFrame([[0, 2], [2, 0]], ["b", "a"], ["b", "a"])
    assert read_distances(saved(frame.to_parquet()), ReadOptions()).labels == ["b", "a"]


def test_both_fronts_say_when_two_readings_remain(saved):
    text = "Bezirk,Bonn,Ulm / 1,50,10 / 2,60,30"
    with pytest.raises(InputError, match=r"--row-names=none.*--row-names=Bezirk"):
        read_costs(saved(text.replace(" / ", "\n")), (), ReadOptions())
    frame = frame_of(text)
    with pytest.warns(MetricwbWarning, match="may hold costs or ids") as caught:
        CostTable(frame)
    as_site, as_ids = (part.split(";")[0] for part in str(caught[0].message).split(", pass ")[1:])
    with warnings.catch_warnings(action="error"):
        assert CostTable(eval(as_site)).sites().tolist() == ["Bezirk", "Bonn", "Ulm"]
        assert entries(CostTable(eval(as_ids)), "1 2", "Bonn Ulm") == [[50, 10], [60, 30]]


@pytest.mark.parametrize(
    ("kind", "text", "places", "expected"),
    [
        (CostTable, "from,to,mode,km / 1,2,car,5 / 1,2,bus,9", "1 2", [5]),
        (CostTable, "from,to,km,minutes / 1,2,5,9", "1 2", [5]),
        (CostTable, "facility,1,2 / 1,50,60 / 2,10,30", "1 2", [10, 60]),
        (CostTable, "p,q,r / 1,1,5 / 1,2,6 / 1,3,9 / 2,1,4 / 2,2,1 / 2,3,9", "1 2", [6, 4]),
        (Graph, "from,to,km,minutes / 1,2,5,9", "1 2", [5]),
    ],
)
def test_each_piece_of_advice_on_a_frame_works(kind, text, places, expected):
    frame, found = frame_of(text), []
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            kind(frame)
            message = str(caught[-1].message)
        except InputError as error:
            message = str(error)
    for verb, call in re.findall(r", (pass|use) ([^;]+)", message):
        with warnings.catch_warnings(action="error"):
            made = kind(eval(call)) if verb == "pass" else eval(call)
        found += entries(made, *places.split())[0]
    assert found == expected


def spelled(matrix, names, form):
    """Write a table as the programs of phylogeny and ecology do."""
    size, rows = len(matrix), [[f"{value:.6f}" for value in row] for row in matrix]
    part = {
        "lower": lambda at: rows[at][:at],
        "diagonal": lambda at: rows[at][: at + 1],
        "upper": lambda at: rows[at][at + 1 :],
        "square": lambda at: rows[at],
    }[form.split()[0]]
    if "wrapped" in form:
        chunks = ([part(at)[low : low + 7] for low in range(0, len(part(at)), 7)] for at in range(size))
        lines = [
            f"{name:10} " + "\n ".join(map(" ".join, own)) for name, own in zip(names, chunks, strict=True)
        ]
    elif "csv" in form:
        padding = [""] * size if "padded" in form else []
        lines = [";".join([names[at], *part(at), *padding[len(part(at)) :]]) for at in range(size)]
        return "\n".join([";".join(["", *names])] * ("header" in form) + lines).replace(".", ",")
    else:
        lines = ["\t".join([names[at], *part(at)]) for at in range(size)]
    return "\n".join([f"  {size}"] * ("bare" not in form) + lines) + "\n"


@pytest.mark.parametrize(
    ("size", "name"), [(3, "s{}"), (4, "{}"), (12, "Sample {}"), (12, "{}"), (260, "Otu{}")]
)
@pytest.mark.parametrize(
    "form",
    [
        *("lower", "diagonal", "upper", "square", "lower wrapped", "square wrapped", "upper wrapped"),
        *("lower bare", "upper bare", "diagonal csv", "diagonal csv header", "lower csv header padded"),
    ],
)
def test_triangles_and_phylip(saved, form, size, name):
    matrix = squareform(pdist(np.random.default_rng(size).random((size, 3))).round(6))
    names = [name.format(at + 1) for at in range(size)]
    space = read_distances(saved(spelled(matrix, names, form)), ReadOptions())
    assert space.labels == names
    np.testing.assert_allclose(space.metric.pairwise(space.points, space.points), matrix, rtol=1e-14)


@pytest.mark.parametrize("text", ["0 / 2 0 / 5 3 0", "3 / 0 / 2 0 / 5 3 0", "0,2,5 / 0,3 / 0"])
def test_a_triangle_without_names(saved, text):
    space = read_distances(saved(text.replace(" / ", "\n")), ReadOptions())
    assert entries(space.metric, "0 1 2", "0 1 2") == [[0, 2, 5], [2, 0, 3], [5, 3, 0]]


@pytest.mark.parametrize("names", ["A B C", "1 2 3"])
def test_a_triangle_as_r_prints_it(saved, names):
    text = "  {0} {1}\n{1} 2\n{2} 5 3\n".format(*names.split())
    space = read_distances(saved(text), ReadOptions())
    assert entries(space.metric, names, names) == [[0, 2, 5], [2, 0, 3], [5, 3, 0]]


def test_the_diagonal_tells_a_square_of_three_from_three_edges():
    square = frame_of("u,v,w / 0,2,5 / 2,0,3 / 5,3,0")
    assert entries(Graph(square), "u", "w") == entries(Precomputed(square), "u", "w") == [[5]]
    assert entries(Graph(frame_of("a,b,c / 0,1,5 / 1,2,6 / 2,3,7")), "0", "3") == [[18]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5 / A / B 1 / C 2 1 / D 4 3 3", "PHYLIP table of 5 places, but it has rows for 4"),
        ("town,A,B,C / A,9 / B,2,7 / C,5,3,8", "diagonal must be 0"),
        ("1 / 0.5 1 / 0.2 0.3 1", "diagonal must be 0"),
        ("4 / A / B 1 / C 2 / D 4 3 3", "neither a square nor a triangle"),
    ],
)
def test_a_faulty_triangle_is_named(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_distances(saved(text.replace(" / ", "\n")), ReadOptions())
