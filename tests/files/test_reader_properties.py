"""Whatever is written in a supported dialect comes back, and no bytes crash the reader."""

import csv
import io
import re
from contextlib import suppress
from decimal import Decimal

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from metricwb import InputError
from metricwb.files.formats.delimited import read_delimited
from metricwb.files.formats.text import to_utf8
from metricwb.files.numerals import read_numeral
from metricwb.files.options import ReadOptions
from metricwb.files.scaling import Scaling

amounts = st.builds(
    lambda n, places: Decimal(n).scaleb(-places), st.integers(-(10**9), 10**9), st.integers(0, 4)
)
labels = st.text("abÉßж名,;\"' =", min_size=1, max_size=6).map(lambda text: f"g{text}z")
styles = st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\xa0", ","), ("'", ".")])


def spell(value, style):
    return f"{value:,f}".translate({ord(","): style[0], ord("."): style[1]})


@st.composite
def saved_tables(draw):
    rows = draw(st.lists(st.tuples(labels, amounts, amounts), min_size=1, max_size=8))
    style, padding = draw(styles), [""] * draw(st.integers(0, 2))
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=draw(st.sampled_from(",;\t|")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    writer.writerows(draw(st.sampled_from([[], [["A title"]], [["A title", "", "", *padding], []]])))
    writer.writerow(["name", "left", "right", *padding])
    for name, left, right in rows:
        writer.writerows([[]] * draw(st.integers(0, 1)))
        writer.writerow([name, spell(left, style), spell(right, style), *padding])
    return rows, style, text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))


def read(data, options):
    return read_delimited(to_utf8(data, "table", options), "table", options)


def contents(data, **options):
    table = read(data, ReadOptions(**options))
    codes, names = table.labels(table.header.find("name", "--group"))
    numbers = (table.numbers(table.header.find(name, "--columns")) for name in ("left", "right"))
    return list(zip([names[code] for code in codes], *numbers, strict=True))


def as_floats(rows):
    return [(name, float(left), float(right)) for name, left, right in rows]


@settings(max_examples=200)
@given(saved_tables())
def test_a_table_comes_back_when_the_decimal_mark_is_stated(saved):
    rows, style, data = saved
    assert contents(data, decimal=style[1]) == as_floats(rows)


@settings(max_examples=200)
@given(saved_tables())
def test_a_table_comes_back_or_the_doubt_is_said(saved):
    rows, style, data = saved
    messages, found = [], None
    cells = [spell(amount, style) for row in rows for amount in row[1:]]
    if style == (".", ",") and all(re.fullmatch(r"-?\d+\.\d{3}", cell) for cell in cells):
        # These are also the bytes of plain decimals with three places, and are read as those.
        rows = [(name, left / 1000, right / 1000) for name, left, right in rows]
    try:
        found = contents(data, say=messages.append)
    except InputError as error:
        messages.append(str(error))
    assert found == as_floats(rows) or any("--decimal" in message for message in messages)


@settings(max_examples=400)
@given(st.binary(max_size=60) | st.text('01a,;.\t "\n\r#-', max_size=40).map(str.encode))
def test_any_bytes_give_rows_or_a_plain_error(data):
    with suppress(InputError):
        table = read(data, ReadOptions())
        for column in range(len(table.header)):
            assert len(table.labels(column)[0]) == len(table)
            assert len(table.numbers(column)) == len(table)


@given(st.floats(allow_nan=False))
def test_every_float_is_read_exactly(value):
    assert read_numeral(repr(value)).with_point == value
    assert read_numeral(repr(value).replace(".", ",")).with_comma == value


@given(st.lists(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=5), min_size=1, max_size=4))
def test_scalings_agree_with_numpy(parts):
    arrays = [np.array(part)[:, None] for part in parts]
    whole = np.concatenate(arrays)
    for scaling in (Scaling.of(arrays), Scaling.pooled([(len(part), Scaling.of([part])) for part in arrays])):
        np.testing.assert_allclose(
            [scaling.mean, scaling.deviation], [whole.mean(0), whole.std(0)], atol=1e-8
        )
