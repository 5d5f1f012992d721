"""Spreadsheets, Parquet, arrays, images and the files of a metric."""

import datetime
import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from PIL import Image

from metricwb import InputError
from metricwb.base import resources
from metricwb.files.dataset import read_dataset
from metricwb.files.metric_files import read_distances, read_edges
from metricwb.files.options import ReadOptions
from metricwb.files.roles import Roles

FRAME = pd.DataFrame({"site": ["a", "a", "b"], "x": [1.234, 2.0, 3.0], "y": [4, 5, 6]})
EXPECTED = {"a": [[1.234, 4], [2, 5]], "b": [[3, 6]]}
BY_SITE = Roles(group=("site",))


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def measures(paths, roles=None, **options):
    return read_dataset(paths.split(), roles or Roles(), ReadOptions(**options)).measures


def points(paths, roles=None, **options):
    return {name: measure.points.tolist() for name, measure in measures(paths, roles, **options).items()}


def workbook(*sheets, merged=None):
    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Part {number}")
        for row in rows:
            sheet.append(row)
        if merged:
            sheet.merge_cells(merged)
    book.save("book.xlsx")
    return "book.xlsx"


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("t.xlsx", FRAME.to_excel),
        ("t.parquet", FRAME.to_parquet),
        ("indexed.parquet", FRAME.set_index("site").to_parquet),
        ("filtered.parquet", FRAME.set_axis([7, 3, 9]).to_parquet),
        ("typed.parquet", FRAME.astype({"site": "category", "y": "Int16"}).to_parquet),
        ("parquet.csv", FRAME.to_parquet),
        ("folder", lambda path: FRAME.to_parquet(path, partition_cols=["site"])),
        ("t.npy", lambda path: np.save(path, FRAME.to_records(index=False, column_dtypes={"site": "U1"}))),
        ("t.npz", lambda path: np.savez(path, site=list("aab"), X=FRAME[["x", "y"]])),
        ("columns.npz", lambda path: np.savez(path, **FRAME.to_dict("list"))),
    ],
)
def test_every_format_gives_the_same_measures(name, save):
    save(name)
    assert points(name, BY_SITE) == EXPECTED


def test_a_sheet_as_people_lay_it_out():
    rows = [["Report"], [], [None, "Site ", "x", "y"], [None, "a", 1.234, "4"], [None, None, "2,0", 5], []]
    path = workbook([*rows, [None, "b", 3, 6], [None, "Total", 6.234, 15]], merged="B4:B5")
    assert points(path, BY_SITE) == EXPECTED


def test_sheets_are_chosen_and_cells_are_named():
    path = workbook([["x"], [1], [2]], [[], ["x"], [1], [2], ["many"], [3]])
    notes = []
    assert points(path, say=notes.append) == {path: [[1], [2]]}
    assert "--sheet" in notes[0]
    with pytest.raises(InputError, match=r"book\.xlsx, row 5, column 'x' holds 'many'"):
        points(path, sheet="part 1")
    with pytest.raises(InputError, match="its sheets are Sheet, Part 0, Part 1"):
        points(path, sheet="third")


@pytest.mark.parametrize("roles", [Roles(), Roles(columns=("x",))])
def test_a_cover_sheet_is_passed_over(roles):
    path = workbook([["About this file"], ["Version", 2]], [["x"], [1], [2]])
    assert points(path, roles) == {path: [[1], [2]]}


def test_stored_dates_and_numbers_name_groups():
    rows = [["day", "run", "x"], [datetime.date(2024, 5, 6), 1, 1], [datetime.datetime(2025, 1, 2, 3), 2, 2]]
    pd.DataFrame(rows[1:], columns=rows[0]).astype({"day": "datetime64[s]"}).to_parquet("t.parquet")
    for path in (workbook(rows), "t.parquet"):
        assert points(path, Roles(group=("day:day", "run"))) == {
            "2024-05-06, 1": [[1]],
            "2025-01-02, 2": [[2]],
        }


def test_files_are_measures_and_their_columns_match_by_name():
    Path("a.csv").write_text("x,y\n1,2\n")
    Path("b.csv").write_text("Y;X\n4;3\n")
    Path("c.csv").write_text("x,y,z\n1,2,3\n")
    assert points("a.csv b.csv") == {"a.csv": [[1, 2]], "b.csv": [[3, 4]]}
    assert list(points("a.csv a.csv")) == ["a.csv", "a.csv_2"]
    for paths in ("a.csv c.csv", "c.csv a.csv"):
        with pytest.raises(InputError, match="z"):
            points(paths)


def test_groups_run_across_files():
    FRAME[:1].to_csv("one.csv")
    FRAME[1:].to_parquet("two.parquet")
    assert points("one.csv two.parquet", BY_SITE) == EXPECTED


def test_arrays_are_tables_stacks_or_measures():
    cube = np.arange(12.0).reshape(2, 3, 2)
    np.save("line.npy", [1, 2])
    np.save("cube.npy", cube)
    np.savez("two.npz", a=cube[0], b=cube[1, :2])
    assert points("line.npy") == {"line.npy": [[1], [2]]}
    assert points("cube.npy") == {"0": cube[0].tolist(), "1": cube[1].tolist()}
    assert points("two.npz") == {"two.npz[a]": cube[0].tolist(), "two.npz[b]": cube[1, :2].tolist()}
    assert points("two.npz", array="b") == {"two.npz": cube[1, :2].tolist()}


def test_a_clean_array_is_used_where_it_lies():
    np.save("t.npy", np.eye(3, dtype=np.float32))
    assert isinstance(measures("t.npy")["t.npy"].points, np.memmap)
    np.save("gap.npy", np.array([[1, np.nan], [2, 3], [-99.9, 0]], dtype=np.float32))
    assert points("gap.npy", na=("-99.9",)) == {"gap.npy": [[2, 3]]}


def test_nothing_is_unpickled():
    np.save("t.npy", np.array([{}, {}], dtype=object))
    with pytest.raises(InputError, match="Python objects"):
        points("t.npy")


INK = np.zeros((4, 5), dtype=np.uint8)
INK[1, 2], INK[2, 3] = 200, 100


@pytest.mark.parametrize(
    "pixels",
    [
        INK,
        255 - INK,
        240 - INK,
        INK.astype(np.uint16) * 256,
        np.dstack([255 - INK] * 3),
        np.dstack([0 * INK] * 3 + [INK]),
        np.dstack([0 * INK + 255] * 3 + [INK]),
    ],
    ids=["dark", "light", "tinted", "16 bits", "colour", "black on clear", "white on clear"],
)
def test_ink_is_weight_on_any_background(pixels):
    Image.fromarray(pixels).save("t.png")
    measure = measures("t.png")["t.png"]
    assert measure.points.tolist() == [[2, 1], [3, 2]]
    assert measure.weights[0] == 2 * measure.weights[1]


def test_the_background_can_be_stated():
    Image.fromarray(255 - INK).save("t.png")
    assert measures("t.png", background="dark")["t.png"].weights.tolist() == (255 - INK).ravel().tolist()


def test_a_stack_of_images_is_selected_or_pooled_by_label():
    np.savez("t.npz", images=[INK, INK[::-1], INK[:, ::-1]], labels=[7, 8, 7])
    assert points("t.npz", Roles(where=("labels=7",))) == {"0": [[2, 1], [3, 2]], "2": [[2, 1], [1, 2]]}
    assert points("t.npz", Roles(group=("labels",)))["8"] == [[3, 1], [2, 2]]


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("t.xlsx", FRAME.to_excel),
        ("t.parquet", FRAME.to_parquet),
        ("t.npy", lambda path: np.save(path, np.eye(9))),
        ("t.npz", lambda path: np.savez(path, np.eye(9))),
        ("t.png", lambda path: Image.fromarray(INK).save(path)),
    ],
)
def test_a_truncated_file_is_named(name, save):
    save(name)
    whole = Path(name).read_bytes()
    Path(name).write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match=f"{name} cannot be"):
        points(name)


def test_a_missing_extra_is_named(monkeypatch):
    FRAME.to_excel("t.xlsx")
    monkeypatch.setattr(resources, "is_installed", lambda module: False)
    with pytest.raises(InputError, match=r"pip install 'metricwb\[files\]'"):
        points("t.xlsx")


def test_a_file_beyond_the_memory_is_refused(monkeypatch):
    Path("t.csv").write_text("1,2\n" * 9000)
    Path("t.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 9000))
    pd.DataFrame({"x": np.zeros(9000)}).to_parquet("t.parquet")
    monkeypatch.setattr(resources, "_TRIVIAL_BYTES", 1 << 15)
    monkeypatch.setattr(resources, "free_memory", lambda: 50_000)
    for name in ("t.csv", "t.csv.gz", "t.parquet"):
        with pytest.raises(InputError, match=r"of memory.*--workers"):
            points(name)


def test_a_parquet_folder_is_read_by_content_and_through_links():
    for place in ("folder/site=a", "elsewhere"):
        Path(place).mkdir(parents=True)
    rows = FRAME[["x", "y"]]
    rows[:1].to_parquet("folder/site=a/000000_0")
    rows[1:2].to_parquet("folder/site=a/b.parquet.gzip", compression="gzip")
    rows[2:].to_parquet("elsewhere/c.parquet")
    for link, target in {"site=b": "../elsewhere", "latest": "site=a", "site=a/up": ".."}.items():
        Path("folder", link).symlink_to(target)
    Path("folder/more.csv").write_text("x,y\n9,9\n")
    notes = []
    assert points("folder", BY_SITE, say=notes.append) == EXPECTED
    assert ("more.csv" in notes[0], "latest, site=a/up" in notes[1]) == (True, True)
    Path("folder/site=c").symlink_to("gone")
    with pytest.raises(InputError, match="site=c is a link to nothing"):
        points("folder")


@pytest.mark.parametrize("path", ["table", "table/site=a", "."])
@pytest.mark.parametrize(
    ("log", "kind"), [("_delta_log/0.json", "Delta Lake"), ("metadata/v1.metadata.json", "Iceberg")]
)
def test_a_folder_with_files_of_earlier_versions_is_refused(log, kind, path):
    FRAME.to_parquet("table", partition_cols=["site"])
    Path("table", log).parent.mkdir()
    Path("table", log).write_text("{}")
    with pytest.raises(InputError, match=kind):
        points(path)


@pytest.mark.parametrize("name", ["__null_dask_index__", "when", None])
def test_the_index_of_a_parquet_file_is_no_coordinate(name):
    Path("folder").mkdir()
    indexed = FRAME.set_axis(pd.Index([0.5, 7, 3], name=name))
    indexed.iloc[:2].to_parquet("folder/0.parquet")
    indexed.iloc[2:].astype({"y": float}).to_parquet("folder/1.parquet")
    assert points("folder", BY_SITE) == EXPECTED


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        (np.float32([0.1, 0.2, 3]), ["0.1", "0.2", "3"]),
        (pd.array([0.1, 0.2, 3], dtype="Float32"), ["0.1", "0.2", "3"]),
        ([b"\xfe", b"\xff", b"ok"], ["0xfe", "0xff", "ok"]),
        ([b"\t", b"\n", b" "], ["0x09", "0x0a", "0x20"]),
    ],
)
def test_typed_keys_name_their_groups(keys, names):
    FRAME.assign(site=keys).to_parquet("t.parquet")
    assert sorted(points("t.parquet", BY_SITE)) == names


def distances(space):
    return space.points.tolist(), space.metric.pairwise(space.points, space.points).tolist()


PATH = [[0, 2, 5], [2, 0, 3], [5, 3, 0]]


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (",A,B,C\nA,0,2,5\nB,2,0,3\nC,5,3,0\n", "ABC"),
        ("town;C;a;B\nA;5;0;2,0\nB;3;2;0\nC;0;5;3\n", "ABC"),
        ("A,B,C\n0,2,5\n2,0,3\n5,3,0\n", "ABC"),
        ("A,0,2,5\nB,2,0,3\nC,5,3,0\n", "ABC"),
        (",A,B,C\nA,-,,\nB,2,-,\nC,5,3,-\n", "ABC"),
        (",A,B,C\nA,0\nB,2,0\nC,5,3,0\n", "ABC"),
        (",A,B,C\nA,,2,5\nB,,,3\nC,,,\n", "ABC"),
        ("Roads in km\n\n,A,B,C\nA,0,2,5\nB,2,0,3\nC,5,3,0\n", "ABC"),
        (",10,20,30\n10,0,2,5\n20,2,0,3\n30,5,3,0\n", [10, 20, 30]),
        ("id,10,20,30\n10,0,2,5\n20,2,0,3\n30,5,3,0\n", [10, 20, 30]),
        (",0,1,2\n0,0,2,5\n1,2,0,3\n2,5,3,0\n", [0, 1, 2]),
        ("0 2 5\n2 0 3\n5 3 0\n", [0, 1, 2]),
    ],
)
def test_distance_tables(text, labels):
    Path("d.csv").write_text(text)
    assert distances(read_distances("d.csv", ReadOptions())) == (list(labels), PATH)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,B\nA,0,2\nB,3,0\n", r"d\.csv.*'A', 'B'.*symmetric"),
        (",A,B\nA,0,2\nC,2,0\n", "'C' must name both a row and a column"),
        ("from,to,km\nA,B,1\n", "square.*--edges"),
    ],
)
def test_faulty_distance_tables(text, message):
    Path("d.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_distances("d.csv", ReadOptions())


@pytest.mark.parametrize(
    ("text", "typed", "expected"),
    [
        ("a,b,km\nA,B,2\nC,B,3\nA,B,9\n", (), PATH),
        ("A B 2\nB C 3\n", (), PATH),
        ("name,length,to,from\nM1,2,A,B\nM2,3,B,C\n", (), PATH),
        ("p,q,toll,km\nA,B,7,2\nB,C,7,3\n", ("p", "q", "km"), PATH),
        ("A,B\nB,C\n", (), [[0, 1, 2], [1, 0, 1], [2, 1, 0]]),
        ("source,target,km\nA,B,0\nB,C,3\n", (), [[0, 0, 3], [0, 0, 3], [3, 3, 0]]),
    ],
)
def test_edge_lists(text, typed, expected):
    Path("e.csv").write_text(text)
    assert distances(read_edges("e.csv", typed, ReadOptions())) == (list("ABC"), expected)


def test_points_name_the_sites_of_a_metric():
    Path("e.csv").write_text("from,to,km\nAyr,Bude,2\nBude,Cork,3\n")
    Path("p.csv").write_text("load,town\n1,cork\n2,Ayr \n")
    Path("q.csv").write_text("town\nAyr\nCorc\n")
    roles = Roles(space=read_edges("e.csv", (), ReadOptions()))
    assert points("p.csv", roles) == {"p.csv": ["Cork", "Ayr"]}
    with pytest.raises(InputError, match=r"row 3.*'Corc'.*e\.csv does not list \(did you mean 'Cork'"):
        points("q.csv", roles)
