"""A file is read as it looks, or the doubt is said."""

import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from workbook_files import ods, xlsb, xlsx

from metricwb import InputError
from metricwb.files.dataset import read_dataset
from metricwb.files.options import ReadOptions
from metricwb.files.roles import Roles


def lines(text):
    return text.replace(" / ", "\n") + "\n"


def as_sheet(text):
    rows = csv.reader(io.StringIO(text))
    return xlsx({"One": [[float(cell) if cell.isdigit() else cell or None for cell in row] for row in rows]})


@pytest.mark.parametrize("form", [str, as_sheet])
@pytest.mark.parametrize(
    "footer", ["Total,6 / Source: survey,", "Summe,6 / , / Provisional, / Page 1,", "Subtotal,6 / Total,6"]
)
def test_totals_below_the_table_are_skipped_whatever_follows_them(seen, form, footer):
    points, notes = seen(form(lines(f"store,x / a,1 / b,2 / c,3 / {footer}")))
    assert points == [[1], [2], [3]]
    assert "--skip-footer 0" in notes


@pytest.mark.parametrize("form", [str, as_sheet])
@pytest.mark.parametrize(
    ("rows", "condition"),
    [
        ("Total,10 / a,1 / b,2 / c,3 / d,4", "store!=Total"),
        ("a,1 / b,2 / Subtotal,3 / c,3 / d,4 / Subtotal,7", "store!=Subtotal"),
        ("a,1 / b,2 / North total,3 / c,3 / d,4 / Total South,7", "store!=North total+Total South"),
    ],
)
def test_totals_within_the_table_are_said_with_the_flag_that_skips_them(seen, form, rows, condition):
    content = form(lines(f"store,x / {rows}"))
    assert f"--where {condition!r}" in seen(content)[1]
    points, notes = seen(content, Roles(where=(condition,)))
    assert points == [[1], [2], [3], [4]]
    assert not notes


@pytest.mark.parametrize(
    ("rows", "number"), [("All,7,60 / a,1,10 / b,2,20 / c,4,30", 2), ("a,1,10 / b,2,20 / c,4,30 / ,7,60", 5)]
)
def test_a_total_without_its_word_is_found_by_arithmetic(seen, rows, number):
    assert f"row {number} is the sum of the others" in seen(lines(f"store,x,y / {rows}"))[1]


@pytest.mark.parametrize("seed", range(5))
def test_ordinary_data_raises_no_doubt(seen, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "name": rng.choice(["summer", "Totally", "meaning"], 200),
            "age": rng.integers(0, 100, 200),
            "sign": rng.choice([-1, 1], 200),
            "paid": rng.permutation(1000)[:200] - 200,
            "z": rng.normal(size=200).round(3),
            "price": rng.lognormal(3, 1, 200).round(2),
        }
    )
    points, notes = seen(frame.to_csv(index=False))
    assert points == frame.drop(columns="name").to_numpy().tolist()
    assert not notes


@pytest.mark.parametrize("delimiter", ";\t,")
@pytest.mark.parametrize(
    "rows",
    [
        ["5|7"] * 600 + ["1.200|7"],
        ["5|7"] * 600 + ["13.000|7"],
        ["1.200|52.52", "980|48.1", "13.000|50.25"],
        ["1.200|52.52"] * 600 + ["980|48.1"],
    ],
)
def test_points_that_may_group_thousands_are_said_wherever_they_stand(seen, rows, delimiter):
    try:
        said = seen("\n".join(["people|lat", *rows]).replace("|", delimiter))[1]
    except InputError as error:
        said = str(error)
    assert "column 'people'" in said
    assert "--decimal ," in said


def test_a_value_far_down_settles_the_decimal_mark(seen):
    points, notes = seen("x\ty\n" + "1.200\t3\n" * 600 + "2.500\t0,5\n")
    assert (points[0], points[-1]) == ([1200, 3], [2500, 0.5])
    assert "--decimal ." in notes
    points, notes = seen("x;y\n" + "1.200;3\n7;3\n" * 300 + "2.5;3\n")
    assert (points[0], "--decimal" in notes) == ([1.2, 3], False)


@pytest.mark.parametrize("repeat", ["day,town", "DAY,Town", "\ufeffday,town"])
@pytest.mark.parametrize("columns", [(), ("town",)])
def test_a_repeated_header_in_a_table_of_text_loses_no_row(seen, repeat, columns):
    content = lines(f"day,town / Mon,Ayr / Mon,Bude / {repeat} / Tue,Cork")
    assert seen(content, Roles(group=("day",), columns=columns, text=True))[0] == ["Ayr", "Bude", "Cork"]


@pytest.mark.parametrize("form", [str, as_sheet])
@pytest.mark.parametrize("years", ["1990,2000", "2020,2015"])
def test_years_are_a_header_also_where_they_repeat(seen, form, years):
    content = form(lines(f"country,{years} / a,1,2 / b,3,4 / country,{years} / c,5,6"))
    assert seen(content)[0] == [[1, 2], [3, 4], [5, 6]]


def test_years_above_years_are_data(seen):
    assert seen(lines("a,1990,2000 / b,1985,2010"))[0] == [[1990, 2000], [1985, 2010]]


@pytest.mark.parametrize(
    "name",
    [
        "StoreID",
        "storeId",
        "OBJECTID",
        "ID_store",
        "store.id",
        "rownames",
        "zip",
        "ZIP Code",
        "store_code",
        "Row",
        "No.",
    ],
)
def test_an_identifier_is_no_coordinate(seen, name):
    assert seen(lines(f"{name},x / 11,5 / 12,7 / 13,2"))[0] == [[5], [7], [2]]


@pytest.mark.parametrize("name", ["paid", "lipid", "NO", "key", "uric acid", "particle number"])
def test_a_measurement_with_a_similar_name_is_one(seen, name):
    assert seen(lines(f"{name},x / 11,5 / 40,7 / 13,2"))[0] == [[11, 5], [40, 7], [13, 2]]


@pytest.mark.parametrize("marker", ["-200", "-999", "-9999", "-99.9", "9999", "-1"])
def test_a_marker_of_gaps_gets_a_hint(seen, marker):
    content = "x,y\n" + "".join(f"{3 * at},{marker if at % 4 == 0 else 10 + at}\n" for at in range(12))
    assert "column 'y' of" in (notes := seen(content)[1])
    assert f"--na={marker})" in notes
    points, notes = seen(content, na=(marker,))
    assert (len(points), "--na" in notes) == (9, False)


def test_zero_can_be_the_marker(seen):
    assert seen("x\n1.5\n0\n2.5\n", na=("0.0",))[0] == [[1.5], [2.5]]


def test_a_first_line_with_the_shape_is_said(seen):
    assert "--skip-rows 1" in seen(lines("4 2 / 1 5 / 2 6 / 3 9 / 7 1"))[1]


@pytest.mark.parametrize("title", ["", "Survey\n\n"])
def test_a_blank_in_a_fixed_width_file_shifts_nothing(seen, title):
    rows = [
        "town       x    y    z",
        "Ayr        1   20    3",
        "Bude           50    6",
        "Cork      70         9",
    ]
    assert seen(title + "\n".join(rows), Roles(columns=("y", "z")))[0] == [[20, 3], [50, 6]]
    assert seen(title + "\n".join(rows), Roles(columns=("x",)))[0] == [[1], [70]]


def test_a_short_row_between_single_spaces_is_said(seen):
    assert "write NA in their place" in seen(lines("x y z / 100 20 3 / 5 6 / 7 800 9"))[1]


@pytest.mark.parametrize("text", ['"x","y" / "a",1,2 / "b",3,4', "x,y / 1,1,2 / 2,3,4"])
def test_row_names_of_r_between_commas(seen, text):
    points, notes = seen(lines(text))
    assert (points, "row names" in notes) == ([[1, 2], [3, 4]], True)


def test_two_digit_years(saved):
    def months(text, **options):
        dataset = read_dataset([saved(lines(text))], Roles(group=("day:month",)), ReadOptions(**options))
        return list(dataset.measures)

    assert months("day,x / 1/15/24,1 / 2/3/99 8:15,2", day_first=False) == ["1999-02", "2024-01"]
    assert months("day,x / 15-Jan-24,1 / 3 Feb 99,2") == ["1999-02", "2024-01"]
    with pytest.raises(InputError, match="--day-first or --month-first"):
        months("day,x / 1/15/24,1")


def test_merged_cells_of_an_ods_file_fill_their_rows(saved):
    rows = [["site", "x"], [("a", 'table:number-rows-spanned="2"'), 1], [None, 2], ["b", 3]]
    dataset = read_dataset([saved(ods(rows))], Roles(group=("site",)), ReadOptions())
    assert {name: own.points.tolist() for name, own in dataset.measures.items()} == {
        "a": [[1], [2]],
        "b": [[3]],
    }


def test_a_hidden_sheet_is_read_only_on_request(seen):
    def hide(book):
        book["Old"].sheet_state, book.active = "hidden", 1

    content = xlsx({"Old": [["x"], [8], [9]], "New": [["x"], [1], [2]]}, hide)
    assert (seen(content)[0], seen(content, sheet="old")[0]) == ([[1], [2]], [[8], [9]])


def test_hidden_rows_are_said(seen):
    def hide(book):
        book["One"].row_dimensions[3].hidden = True

    assert "1 hidden row" in seen(xlsx({"One": [["x"], [1], [2], [3]]}, hide))[1]


def test_a_chart_sheet_is_passed_over(seen):
    assert seen(xlsb([["x", "y"], [1, 2], [3, 4]]))[0] == [[1, 2], [3, 4]]


@pytest.mark.parametrize(("paper", "weights"), [(0, [40000, 300]), (65535, [25535, 65235])])
def test_sixteen_bits_with_a_transparent_colour_are_not_clipped(saved, paper, weights):
    pixels = np.full((4, 5), paper, dtype=np.uint16)
    pixels[1, 2], pixels[2, 3] = 40000, 300
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "PNG", transparency=paper)
    (measure,) = read_dataset([saved(buffer.getvalue())], Roles(), ReadOptions()).measures.values()
    assert measure.weights.tolist() == weights


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("FCS.*metricwb-cytometry", b"FCS3.1          58    8191/$PAR/2/"),
        ("PLY", "ply / format ascii 1.0 / element vertex 2 / property float x / end_header / 1 2 3 / 4 5 6"),
        ("PLY", b"ply\nformat binary_little_endian 1.0\nend_header\n\1\2\3"),
        ("TSPLIB", "NAME : a / TYPE : TSP / DIMENSION : 2 / NODE_COORD_SECTION / 1 5 6 / 2 7 8 / EOF"),
        ("DIMACS", "c roads of a town / p sp 3 2 / a 1 2 10 / a 2 3 10"),
        ("MatrixMarket", "%%MatrixMarket matrix coordinate real general / 3 3 2 / 1 2 1.5 / 2 3 2.5"),
        ("HDF5", b"\x89HDF\r\n\x1a\n\0\0"),
        ("JSON", '[{"x": 1}]'.encode("utf-16")),
    ],
)
def test_another_format_is_named(seen, kind, content):
    try:
        said = seen(lines(content) if isinstance(content, str) else content)[1]
    except InputError as error:
        said = str(error)
    assert re.search(f"is in the \\w* ?{kind}", said)
    assert "quotation" not in said


def test_the_rows_of_such_a_format_can_be_read(seen):
    content = lines("NAME : a / DIMENSION : 2 / NODE_COORD_SECTION / 1 5 6 / 2 7 8 / EOF")
    assert seen(content, Roles(columns=("1", "2")), skip_rows=3, skip_footer=1)[0] == [[5, 6], [7, 8]]


def test_subtotals_without_a_label_are_said(seen):
    content = lines("region,store,x / N,a,1 / N,b,2 / N,,3 / S,c,4 / S,d,5 / S,,9")
    assert "row 4, column 'store' is empty and its row is the sum" in seen(content)[1]


def test_a_space_within_a_fixed_width_cell(seen):
    content = lines("town      x  y / New York  1  2 / Ayr       3  4 / Aberdeen  5  6")
    points, notes = seen(content)
    assert (points, "--skip-rows" in notes) == ([[1, 2], [3, 4], [5, 6]], False)
