"""The readers of .ts and UCR files give the series that were written, and fail cleanly on damaged files."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from metricwb_series.reading import read_ts, read_ucr

HEAD = "# made up\n@problemName p\n@timeStamps {stamps}\n@classLabel {labels}\n@data\n"
PIECES = [*(bytes([sign]) for sign in b"@:,?()#%\n\r\t \x00\xff-e9"), b"@data\n", b"nan", b"1e999", b" true"]


def written(series, stamps, labels):
    lines = []
    for number, steps in enumerate(series):
        channels = [
            ",".join(f"({at},{value})" if stamps else str(value) for at, value in enumerate(channel))
            for channel in steps.T
        ]
        lines.append(":".join([*channels, f"c{number}"] if labels else channels).replace("nan", "?"))
    return HEAD.format(stamps=stamps, labels="true a b" if labels else "false") + "\n".join(lines)


def random_file(rng):
    channels = rng.integers(1, 4)
    series = [rng.normal(size=(rng.integers(1, 7), channels)).round(2) for _ in range(rng.integers(1, 5))]
    if len(series[0]) > 2:
        series[0][1] = np.nan
    labels = rng.random() < 0.5
    return series, labels, written(series, rng.random() < 0.5, labels)


def damaged(rng):
    data = bytearray(random_file(rng)[2].encode())
    for _ in range(rng.integers(1, 6)):
        at = rng.integers(len(data) + 1)
        data[at : at + rng.choice([0, 1, 20])] = PIECES[rng.integers(len(PIECES))] * rng.choice(
            [0, 1, 1, 300]
        )
    return bytes(data)


def test_what_is_written_is_read(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(60):
        series, labels, text = random_file(rng)
        (tmp_path / "a.ts").write_text(text, newline=rng.choice(["\n", "\r\n"]).item())
        frame = read_ts(tmp_path / "a.ts")
        assert ("label" in frame) == labels
        for number, steps in enumerate(series):
            rows = frame[frame.get("series", frame.index) == number]
            values = rows[frame.attrs["point_columns"]].to_numpy().ravel()
            np.testing.assert_array_equal(values[: steps.size], steps.ravel())
            assert np.isnan(values[steps.size :]).all()
            assert not labels or set(rows["label"]) == {f"c{number}"}


def test_a_damaged_file_is_read_or_refused(tmp_path):
    rng = np.random.default_rng(0)
    outcomes = set()
    for _ in range(500):
        (tmp_path / "a.ts").write_bytes(damaged(rng))
        try:
            outcomes.add(type(read_ts(tmp_path / "a.ts")))
        except ValueError as error:
            outcomes.add(type(error))
    assert outcomes == {pd.DataFrame, type(NotImplemented), ValueError}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("@problemName p", "no line @data"),
        ("@data", "no series"),
        ("@data\n1,2:3,4\n1,2", "line 3 has another number of channels"),
        ("@data\n1,2:3,4,5", "channels of line 2 differ in length"),
        ("@data\n1,x", "line 2 holds more than numbers"),
        ("@classLabel true a\n@data\n1,2", "line 3 has no colon before a label"),
        ("@data\n" + "1\n" * 5000 + "1," * 5000 + "1", "too many to pad"),
    ],
    ids=lambda value: value[:20],
)
def test_the_cause_is_named_in_little_memory(tmp_path, text, message):
    (tmp_path / "a.ts").write_text(text)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            read_ts(tmp_path / "a.ts")
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "text", ["1\t0\t5\n-1\t2\tNaN", "1,0,5\n-1,2,NaN", "  1.0e+00  0  5\n -1.0e+00  2  NaN"]
)
def test_the_first_value_of_a_ucr_line_is_its_class(tmp_path, text):
    (tmp_path / "Gun_TEST.txt").write_text(text)
    frame = read_ucr(tmp_path / "Gun_TEST.txt")
    assert frame["label"].tolist() == ["1", "-1"]
    np.testing.assert_array_equal(frame[frame.attrs["point_columns"]], [[0, 5], [2, np.nan]])


@pytest.mark.parametrize("text", ["a\tb\tc\n1\t2\t3", "0.5\t1\t2", ""])
def test_another_table_of_such_a_name_is_left_to_the_other_readers(tmp_path, text):
    (tmp_path / "Gun_TEST.tsv").write_text(text)
    assert read_ucr(tmp_path / "Gun_TEST.tsv") is NotImplemented
