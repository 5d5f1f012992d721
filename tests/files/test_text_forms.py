"""One small table, saved as people save it."""

import bz2
import gzip
import io
import lzma
import unicodedata
import zipfile

import pytest

from metricwb import InputError
from metricwb.files.dataset import read_dataset
from metricwb.files.options import ReadOptions
from metricwb.files.roles import Roles

HEAD = "city,height,income\n"
BODY = "Zürich,1.5,1234.5\nZürich,-2.25,45210\nOrléans,0.125,987\nOrléans,3,1200300.75\n"
CLEAN = HEAD + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = {"Orléans": [[0.125, 987], [3, 1200300.75]], "Zürich": [[1.5, 1234.5], [-2.25, 45210]]}
BY_NAME = Roles(group=("city",), columns=("height", "income"))


@pytest.fixture
def read(tmp_path):
    def read(content, roles=BY_NAME, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        notes = []
        dataset = read_dataset([str(path)], roles, ReadOptions(say=notes.append, **options))
        return {name: measure.points.tolist() for name, measure in dataset.measures.items()}, "\n".join(notes)

    return read


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("table.csv", content)
    return buffer.getvalue()


def grouped(text, thousands, decimal, quote=""):
    for plain in ("1234.5", "45210", "1200300.75"):
        spelled = f"{float(plain):,.2f}".translate({ord(","): thousands, ord("."): decimal})
        text = text.replace(plain.replace(".", decimal), quote + spelled + quote)
    return text


QUIET_FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed accents": HEAD + unicodedata.normalize("NFD", BODY[:20]) + BODY[20:],
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned by spaces": "  " + CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "semicolons": CLEAN.replace(",", ";"),
    "declared separator": "sep=;\n" + GERMAN,
    "decimal commas": GERMAN,
    "quoted decimal commas": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
    "thousands commas": grouped(CLEAN, ",", ".", '"'),
    "thousands points": grouped(GERMAN, ".", ","),
    "thousands spaces": grouped(GERMAN, "\u202f", ","),
    "thousands apostrophes": grouped(CLEAN, "'", "."),
    "currency": CLEAN.replace(",987", ",$987").replace(",45210", ',"$45,210.00"'),
    "per cent": CLEAN.replace("0.125", "12.5%"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "minus in brackets": CLEAN.replace("-2.25", "(2.25)"),
    "minus behind": CLEAN.replace("-2.25", "2.25-"),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "case of names": " CITY,Height ,inCome\n" + BODY,
    "blank rows": "\n" + HEAD + "\n" + BODY.replace("45210\n", "45210\n\n  \n,,\n") + "\n,,\n",
    "empty trailing columns": CLEAN.replace("\n", ",,\n"),
    "trailing separator below the header only": HEAD + BODY.replace("\n", ",\n"),
    "trailing separator in the header only": "city,height,income,\n" + BODY,
    "code fence": f"```csv\n{CLEAN}```\n",
    "comments": "# made by a script, version 2\n# seed: 5\n" + CLEAN,
    "header as a comment": "# " + CLEAN.replace(",", " "),
    "row names as R writes them": HEAD.replace(",", "\t")
    + "".join(f'"{at}"\t' + line.replace(",", "\t") + "\n" for at, line in enumerate(BODY.splitlines())),
    "cells of several lines": "city,height,income,remark\n" + BODY.replace("\n", ',"one, ""two""\nthree"\n'),
    "inch marks": "city,height,income,remark\n" + BODY.replace("\n", ',a 5" disk\n'),
}
SAID_FORMS = {
    "code page": (CLEAN.encode("cp1252"), "--encoding"),
    "one stray byte": (CLEAN.encode().replace("ü".encode(), b"\xfc", 1), "--encoding"),
    "title": ("Survey of 2024, first half\n\n" + CLEAN, "--skip-rows"),
    "padded title": ("Survey;;\nRows;4;\n;;\n" + GERMAN, "--skip-rows"),
    "names above the names": ("where,what,what\n" + CLEAN, "--skip-rows"),
    "units": (HEAD + ",m,EUR\n" + BODY, "units"),
    "units with dashes": (HEAD + "-,-,[€]\n" + BODY, "units"),
    "dashes for units": (HEAD + ",-,-\n" + BODY, "units"),
    "totals": (CLEAN + "Total,2.375,1247732.25\n", "--skip-footer"),
    "remark": (CLEAN + "\nSource: a survey\n", "--skip-footer"),
    "remark with a comma": (CLEAN + "Source: tills, cards\n", "--skip-footer"),
    "header repeated": (CLEAN.replace("45210\n", "45210\n" + HEAD), "repeat"),
    "missing values": (CLEAN + "Zürich,NA,5\n,1,2\nOrléans,1,\n", "skipped 3 rows of 7"),
    "short row": (CLEAN + "Zürich,5\nZürich,,\n", "fewer than 3 fields, first row 6"),
}


@pytest.mark.parametrize("form", QUIET_FORMS)
def test_a_form_that_is_not_in_doubt_reads_without_a_word(read, form):
    assert read(QUIET_FORMS[form]) == (EXPECTED, "")


@pytest.mark.parametrize("form", SAID_FORMS)
def test_a_guess_is_said(read, form):
    content, word = SAID_FORMS[form]
    points, notes = read(content)
    assert points == EXPECTED
    assert word in notes


@pytest.mark.parametrize("form", [*QUIET_FORMS, *SAID_FORMS])
def test_the_layout_is_found_without_the_help_of_typed_names(read, form):
    if form != "missing values":
        points, _ = read(QUIET_FORMS.get(form) or SAID_FORMS[form][0], Roles())
        assert points == {"table.csv": EXPECTED["Zürich"] + EXPECTED["Orléans"]}


@pytest.mark.parametrize("title", ["", "A title\n\n"])
def test_columns_without_a_header_go_by_position(read, title):
    points, notes = read(title + BODY.replace(",", ", "), Roles(group=("0",), columns=("1", "2")))
    assert points == EXPECTED
    assert "--header" in notes


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Москва", "Новосибирск"]),
        ("cp932", ["さいたま市", "東京都"]),
        ("cp1252", ["Besançon", "São Paulo"]),
        ("cp1252", ["Århus", "Münster"]),
    ],
)
def test_code_pages_are_detected(read, encoding, names):
    points, notes = read(f"{HEAD}{names[0]},1,2\n{names[1]},3,4\n".encode(encoding))
    assert set(points) == set(names)
    assert "--encoding" in notes


def test_a_stated_encoding_is_obeyed(read):
    assert read(f"{HEAD}Łódź,1,2\n".encode("cp1250"), encoding="cp1250") == ({"Łódź": [[1, 2]]}, "")


@pytest.mark.parametrize(
    ("content", "with_point", "with_comma"),
    [
        ('x,y\n"1,234",1\n7,2\n', 1234, 1.234),
        ("x;y\n1,234;1\n7;2\n", 1234, 1.234),
        ("x;y\n1.234;1\n7;2\n", 1.234, 1234),
    ],
)
def test_an_ambiguous_number_stops_until_the_flag_settles_it(read, content, with_point, with_comma):
    with pytest.raises(InputError, match=r"row 2, column 'x'.*ambiguous.*--decimal"):
        read(content, Roles())
    for mark, value in ((".", with_point), (",", with_comma)):
        assert read(content, Roles(), decimal=mark)[0] == {"table.csv": [[value, 1], [7, 2]]}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x;y\n1.234;0,5\n7;2\n", [[1234, 0.5], [7, 2]]),
        ("x;y\n1,234;0,5\n7;2\n", [[1.234, 0.5], [7, 2]]),
        ('x,y\n"1,234",0.5\n7,2\n', [[1234, 0.5], [7, 2]]),
        ("1,5;2,5\n3,5;4,5\n", [[1.5, 2.5], [3.5, 4.5]]),
        ("1,5 2,5\n3,5 4,5\n", [[1.5, 2.5], [3.5, 4.5]]),
        ("x\n1.5\n\n2\n", [[1.5], [2]]),
        ("my value\n1.5\n2\n", [[1.5], [2]]),
        ("5\n", [[5]]),
        ("Doe, K;601.3\nSmith, J;206.2\nSource: tills, cards\n", [[601.3], [206.2]]),
        ("Sales, first half\nshop;cost, EUR\nLot 7, Ely;14.1\nLot 5, Ayr;22.1\n", [[14.1], [22.1]]),
        ("Sales, first half\n414,5\t168\n473,0\t664\n", [[414.5, 168], [473, 664]]),
        ("Sales, first half\na,b,1.5,2.5\nc,d,3.5,4.5\n", [[1.5, 2.5], [3.5, 4.5]]),
        ("0,1\n0.5,1.5\n2.5,3.5\n", [[0.5, 1.5], [2.5, 3.5]]),
        ("0,1\n5,1\n2,3\n", [[0, 1], [5, 1], [2, 3]]),
        ("land,2020,2021\nA,5,1\nB,2,3\n", [[5, 1], [2, 3]]),
        (",x\n0,5\n1,7\n", [[5], [7]]),
        ("id,x\n17,5\n4,7\n", [[5], [7]]),
        ("Rows,3\nVersion,2\n\nname,x\na,5\nb,7\nc,9\n", [[5], [7], [9]]),
        ("a,,\nb,1,2\nc,3,4\n", [[1, 2], [3, 4]]),
        ("x,y\n1,2\n3,4\nSource: us,\n", [[1, 2], [3, 4]]),
        ("name,x\nTotal,1\nShell,2\nTotal,3\n", [[1], [2], [3]]),
    ],
)
def test_small_tables(read, content, expected):
    assert read(content, Roles())[0] == {"table.csv": expected}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEAD, "no rows of data"),
        (CLEAN.replace("0.125", "tall"), r"table\.csv, row 4, column 'height' holds 'tall'.*--na='tall'"),
        (CLEAN.replace("1.5", "tall").replace("1234.5", "rich"), "row 2, column 'height' holds 'tall'"),
        ("Title\n\n" + CLEAN.replace("Orléans,0.125", "\nOrléans,-"), "row 7, column 'height' holds '-'"),
        (CLEAN.replace("0.125", "inf"), "row 4, column 'height' is infinite"),
        (CLEAN.replace("0.125", "1e300"), "row 4, column 'height' is too large"),
        (CLEAN.replace("1.5,1234.5", "m,"), "row 2, column 'height' holds 'm'"),
        (HEAD + "a,?,1\na,?,2\nb,?,3\nb,1,4\n", r"--na='\?'"),
        (CLEAN.replace("0.125", "10²"), "not a number"),
        (CLEAN.replace("0.125", "1.2.3"), "not a number"),
        (GERMAN.replace("0,125", "0.5"), "row 4.*but.*row 2.*same decimal mark"),
        (CLEAN.replace("987", "$987").replace("45210", "€45210"), "one currency"),
        (CLEAN.replace("1234.5", "1,234.5"), "row 2 has 4 fields"),
        (CLEAN.replace("45210", "45,210"), "row 3 has 4 fields"),
        (CLEAN.replace(".", ","), "row 2 has 5 fields"),
        (CLEAN.replace("Orléans,0", '"Orléans,0'), "row 4 opens a quotation mark"),
        (
            CLEAN.replace("Zürich,-", '"Zürich,-').replace("Orléans,3", 'Orléans",3'),
            "row 3 opens a quotation",
        ),
        (CLEAN.replace("height", "hieght"), r"no column 'height' \(did you mean 'hieght'"),
        (CLEAN.replace("income", "height"), "2 columns called 'height'.*1, 2"),
        (BODY, "no header.*0 to 2"),
        ('[{"city": "a"}]', "JSON"),
        (bytes(range(1, 200)), "not text"),
        (gzip.compress(CLEAN.encode())[:-12], "cannot be unpacked"),
        (CLEAN.encode("utf-16")[:-1], "--encoding"),
    ],
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_lone_column_of_decimal_commas_is_not_split(read):
    with pytest.raises(InputError, match="one number or several"):
        read("x\n1,5\n2,25\n", Roles())
    for option in ({"decimal": ","}, {"delimiter": ";"}):
        assert read("x\n1,5\n2,25\n", Roles(), **option)[0] == {"table.csv": [[1.5], [2.25]]}


@pytest.mark.parametrize(
    ("last", "message"), [("a,1,oops", "row 3002, column 'income'"), ("a,1,2,3", "row 3002 has 4 fields")]
)
def test_faults_far_below_the_first_rows_are_found(read, last, message):
    with pytest.raises(InputError, match=message):
        read(HEAD + "a,1.5,2\n" * 3000 + last + "\n" + "a,1,2\n" * 50)


def test_flags_overrule_the_layout(read):
    content = "1,1\n2,2\n10,20\n3,4\n5,6\n7,8\n"
    points, _ = read(content, Roles(columns=("20", "10")), skip_rows=2, header=True, skip_footer=1)
    assert points == {"table.csv": [[4, 3], [6, 5]]}
    assert read("name,x\na,1\nTotal,2\n", Roles(), skip_footer=0)[0] == {"table.csv": [[1], [2]]}


def test_more_markers_of_a_missing_value(read):
    points, notes = read(GERMAN + "Zürich;-200,0;1\nZürich;1;?\n?;1;2\nZürich;1;-200\n", na=("-200", "?"))
    assert points == EXPECTED
    assert "skipped 4 rows of 8" in notes


def test_a_row_of_markers_is_counted_and_a_blank_one_is_not(read):
    assert "skipped 1 row of 3" in read("x,y\n1,2\nNA,NA\n\n3,4\n", Roles())[1]


def test_groups_keep_their_spelling(read):
    points, notes = read(HEAD + "007,1,1\n7,2,2\n1.10,3,3\n1.1,4,4\nNA,5,5\n")
    assert list(points) == ["1.1", "1.10", "007", "7", "NA"]
    assert "--na 'NA'" in notes


DATED = "day,x\n01/02/2024,1\n2024-02-03T10:00:00Z,2\n5 Mar 2025,3\n"


def test_dates_group_by_year_in_any_order_of_day_and_month(read):
    assert read(DATED, Roles(group=("day:year",)))[0] == {"2024": [[1], [2]], "2025": [[3]]}
    with pytest.raises(InputError, match=r"row 5.*'01/02/24'.*four-digit year"):
        read(DATED + "01/02/24,4\n", Roles(group=("day:year",)))


def test_months_need_the_order(read):
    monthly = Roles(group=("day:month",))
    with pytest.raises(InputError, match=r"row 2.*--day-first or --month-first"):
        read(DATED, monthly)
    assert list(read(DATED, monthly, day_first=False)[0]) == ["2024-01", "2024-02", "2025-03"]
    assert read(DATED + "13/02/2024,4\n", monthly)[0] == {"2024-02": [[1], [2], [4]], "2025-03": [[3]]}


def test_values_are_pooled_and_selected(read):
    content = "kind,x1,x2\nCD4+,1,0\nCD8+,2,0\nB,3,0\nNK,4,0\n"
    pooled, _ = read(content, Roles(group=("kind=CD4++B",), columns=("X*",)))
    assert pooled == {"B": [[3, 0]], "CD4+": [[1, 0]], "other": [[2, 0], [4, 0]]}
    assert read(content, Roles(where=("kind=CD8+", "x2=0")))[0] == {"table.csv": [[2]]}
    with pytest.raises(InputError, match="never holds 'T'"):
        read(content, Roles(where=("kind=T",)))
