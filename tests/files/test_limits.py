"""Input beyond the memory is refused before that memory is taken, and awkward input takes little work."""

import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile

import pytest
from workbook_files import ods, xlsb, xlsx

from metricwb import InputError
from metricwb.base import resources
from metricwb.files import header, numerals, sources
from metricwb.files.options import ReadOptions
from metricwb.files.roles import Roles

MEGABYTE = b"1,2\n" * 250_000


@pytest.fixture
def free(monkeypatch):
    monkeypatch.setattr(resources, "_TRIVIAL_BYTES", 1 << 15)
    return lambda size: monkeypatch.setattr(resources, "free_memory", lambda: size)


def calls(monkeypatch, module, name):
    made, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: made.append(1) or function(*given))
    return made


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lambda data: lzma.compress(data, preset=0)])
def test_a_packed_giant_is_refused_after_a_small_part(seen, free, monkeypatch, pack):
    content = pack(bytes(1_000_000)) * 16_000
    free(8e9)
    monkeypatch.setattr(sources, "_CHUNK", 1 << 20)
    monkeypatch.setattr(sources, "_KEPT_BYTES", 1 << 22)
    checks = calls(monkeypatch, sources, "check_size")
    with pytest.raises(InputError, match="GB of memory"):
        seen(content)
    assert len(checks) < 20  # One or two a megabyte.


def test_a_large_packed_file_that_fits_is_read_whole(seen, monkeypatch):
    monkeypatch.setattr(sources, "_CHUNK", 100)
    monkeypatch.setattr(sources, "_KEPT_BYTES", 300)
    content = "x\n" + "".join(f"{number}\n" for number in range(500))
    assert seen(gzip.compress(content.encode()))[0] == [[number] for number in range(500)]


def test_a_zip_is_refused_by_its_stated_size(seen, free):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", MEGABYTE * 5)
    free(10e6)
    tracemalloc.start()
    with pytest.raises(InputError, match="of memory"):
        seen(buffer.getvalue())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


def test_short_rows_under_a_wide_header_are_counted_as_cells(seen, free):
    free(100e6)
    with pytest.raises(InputError, match="of memory"):
        seen(",".join(f"c{at}" for at in range(2000)) + "\n" + ("1," * 1999 + "1\n") * 60 + "1\n" * 20_000)


@pytest.mark.parametrize("cell", ["Z1048576", "XFD1048576", "XFD900"])
def test_a_far_cell_is_skipped_without_laying_out_the_sheet(seen, free, cell):
    free(50e6)
    points, notes = seen(xlsx({"One": [["x"], [1], [2]]}, lambda book: book["One"].__setitem__(cell, "oops")))
    assert (points, f"far from the table, in {cell}" in notes) == ([[1], [2]], True)


def test_far_cells_of_other_workbooks_are_refused(seen, free):
    free(1e9)
    gap = '<table:table-row table:number-rows-repeated="1000000"><table:table-cell/></table:table-row>'
    for content in (ods([["x"], [1], gap, ["oops"] * 30]), xlsb([["x"], [1]], extent=(1048576, 16384))):
        with pytest.raises(InputError, match="delete the cells far from the table"):
            seen(content)


@pytest.mark.parametrize(
    "cell", ["9" * 300_000 + "x", "9" * 300_000, "1," * 150_000 + "x", " " * 300_000 + "x"], ids=len
)
def test_one_huge_cell_is_named(seen, cell):
    """A check that is quadratic in the length would take hours."""
    with pytest.raises(InputError, match="row 3, column 'y'"):
        seen(f'x,y\n1,2\n3,"{cell}"\n5,6\n')


def test_formatted_numbers_are_examined_once_a_pattern(seen, saved, monkeypatch):
    amounts = [number * 37.25 for number in range(5000)]
    content = "x,y\n" + "".join(f'"{amount:,.2f}","(${amount:,.2f})"\n' for amount in amounts)
    assert seen(content)[0] == [[amount, -amount] for amount in amounts]
    (table,) = sources.read_tables(saved(content), ReadOptions())
    examined = calls(monkeypatch, numerals, "read_numeral")
    for column in (0, 1):
        assert numerals.marks_in(table.frame[column].tolist()) == {"."}
        table.numbers(column)
    assert 0 < len(examined) < 100


def test_finding_a_column_does_not_look_at_all_others(seen, monkeypatch):
    compared = calls(monkeypatch, header, "folded")
    names = tuple(f"gene{at}" for at in range(500))
    points, _ = seen(",".join(names) + "\n" + ",".join(map(str, range(500))), Roles(columns=names[::-1]))
    assert points == [list(range(500))[::-1]]
    assert len(compared) < 10 * len(names)
