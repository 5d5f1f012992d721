"""No file ends in a traceback or a hang.

For a long run with fresh examples, under a cap on memory: python tests/files/test_fuzzed_files.py SECONDS
"""

import bz2
import faulthandler
import gzip
import io
import lzma
import sys
import tempfile
import time
import warnings
import zipfile
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))

from workbook_files import ods, xlsb, xlsx, zipped

from metricwb import InputError
from metricwb.files.atoms import read_atoms
from metricwb.files.dataset import read_dataset
from metricwb.files.metric_files import read_costs, read_distances, read_edges
from metricwb.files.options import ReadOptions
from metricwb.files.roles import Roles
from metricwb.metrics import CostTable, Graph, Precomputed

MEMORY_CAP, HANG_SECONDS = 2_500_000_000, 30
CELLS = [
    *["", " ", "0", "1", "2", "3", "-1", "-999", "1.5", "1,5", "1.200", "1,234.5", "1990", "2000", "007"],
    *["1e400", "inf", "NA", "-", "(2)", "5%", "$3", "€4", "٣", "²", "9" * 25, "9" * 5000, "True", "1_0"],
    *[
        "x",
        "y",
        "g",
        "a",
        "A",
        "é",
        "id",
        "from",
        "to",
        "km",
        "site",
        "key",
        "Latitude",
        "V1",
        "Total",
        "#",
        "# x",
        "```",
        "{}",
        "m",
    ],
    *[
        "1/15/24",
        "2024-02-30",
        "5 Mar 2025",
        '"',
        '"a"',
        '"a\nb"',
        "\0",
        "\r",
        "\t",
        "\x0c",
        "\u2028",
        "\ufeff",
    ],
]
ROWS = [["g", "x", "y"], ["a", 1, 2.5], ["a", 3, 4], ["b", 5, 6]]


def written(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


@cache
def samples():
    frame, pixels = pd.DataFrame(ROWS[1:], columns=ROWS[0]), np.eye(6, dtype=np.uint8) * 200
    text = frame.to_csv().encode()
    return [
        text,
        text.decode().encode("utf-16"),
        frame.to_string().encode(),
        b",a,b,c\na,0,2,5\nb,2,0,3\nc,5,3,0\n",
        b"from,to,km\na,b,1\nb,c,2\n",
        b"4\nA\nB 0.1\nC 0.2 0.1\nD 0.4 0.3\n 0.3\n",
        b"site,client,mode,cost\n1,1,a,50\n2,1,a,10\n1,2,b,60\n",
        b"a b {'weight': 2}\nb c {}\n",
        gzip.compress(text, mtime=0),
        bz2.compress(text),
        lzma.compress(text),
        zipped({"t.csv": text}),
        xlsx({"One": ROWS, "Two": [[0, 1], [1, 0]]}, lambda book: book["One"].merge_cells("A2:A3")),
        ods([ROWS[0], [("a", 'table:number-rows-spanned="2"'), 1, 2], [None, 3, 4]]),
        xlsb(ROWS),
        written(frame.to_parquet),
        written(lambda file: np.save(file, np.eye(3))),
        written(lambda file: np.savez(file, g=["a", "b"], x=[1, 2], images=[pixels, pixels])),
        *(
            written(lambda file, kind=kind: Image.fromarray(pixels).save(file, kind))
            for kind in ("PNG", "GIF", "TIFF", "BMP", "JPEG")
        ),
    ]


@st.composite
def changed(draw, data):
    pieces = st.binary(max_size=3) | st.sampled_from([*CELLS, "\n", ",", "999999", "XFD"]).map(str.encode)
    for _ in range(draw(st.integers(0, 4))):
        at, piece = draw(st.integers(0, len(data))), draw(pieces)
        data = data[:at] + piece + data[at + draw(st.sampled_from([0, 1, len(piece), len(piece), 50])) :]
    return data


@st.composite
def damaged(draw):
    data = samples()[draw(st.integers(0, len(samples()) - 1))]
    if not data.startswith(b"PK") or draw(st.integers(0, 3)) == 0:
        return draw(changed(data))
    with zipfile.ZipFile(io.BytesIO(data)) as archive:  # Damage within a member passes its checksum.
        members = {name: archive.read(name) for name in archive.namelist() if "Props" not in name}
    name = draw(st.sampled_from([name for name in members if "theme" not in name]))
    return zipped(members | {name: draw(changed(members[name]))})


@st.composite
def tables(draw):
    width = draw(st.integers(1, 4))
    cell = st.sampled_from(CELLS) | st.sampled_from("0123")
    row = st.lists(cell, min_size=width, max_size=width) | st.lists(cell, max_size=5)
    rows = draw(st.sampled_from([[], [ROWS[0][:width]]])) + draw(st.lists(row, max_size=7))
    if draw(st.integers(0, 5)) == 0:
        return ods([[int(cell) if cell in ("0", "1", "2", "3") else cell for cell in row] for row in rows])
    text = "\n".join(map(draw(st.sampled_from([",", ",", ";", "\t", " ", "   ", "|"])).join, rows))
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8", "cp1252", "utf-16"])), errors="replace")


@st.composite
def triangles(draw):
    size, diagonal = draw(st.integers(1, 6)), draw(st.sampled_from([[], ["0"], ["-"], ["1"]]))
    names = draw(st.sampled_from(["abcdef", "123456", "aabbcc", ""]))
    rows = [
        [*names[at : at + 1], *draw(st.lists(st.sampled_from("1234"), min_size=at, max_size=at)), *diagonal]
        for at in range(size)
    ]
    top = draw(st.sampled_from([[], [[str(size)]], [["", *names[:size]]], [[*names[: size + 1]]]]))
    rows = top + rows[:: draw(st.sampled_from([1, -1]))]
    return draw(changed("\n".join(map(draw(st.sampled_from(",;\t ")).join, rows)).encode()))


options = st.just({}) | st.fixed_dictionaries(
    {},
    optional={
        "header": st.booleans(),
        "skip_rows": st.integers(0, 3),
        "skip_footer": st.integers(0, 2),
        "decimal": st.sampled_from(".,"),
        "delimiter": st.sampled_from(", ;"),
        "day_first": st.booleans(),
        "na": st.just(("-999", "x")),
        "own_columns": st.sampled_from([("0",), ("!0",), ("2", "1", "0"), ("x", "y"), ("*", "!g")]),
        "own_where": st.sampled_from([("0=a",), ("1!=1",)]),
        "row_names": st.sampled_from(["0", "1", "none"]),
        "transpose": st.booleans(),
        "allow_unlisted": st.booleans(),
    },
)
ROLES = [
    Roles(),
    Roles(group=("0",)),
    Roles(group=("g",), columns=("x",), weight="y"),
    Roles(group=("0:month",)),
    Roles(where=("0!=a",)),
    Roles(text=True, columns=("0",)),
]


@st.composite
def folders(draw):
    """Return files and the targets of links, by their paths."""
    keys = st.sampled_from(
        [["a", "b"], [1, 2], [0.5, None], [b"\xff", b""], [[1], [2]], [None, None], [True, False]]
    )
    names = st.lists(
        st.sampled_from(["g", "x", "y", "__null_dask_index__"]), min_size=1, max_size=3, unique=True
    )
    parts = st.sampled_from(
        ["", "", "g=a/", "g=1/", "x=/", "=/", "g=a/g=b/", "g=%ff/", "_delta_log/", ".old/"]
    )
    found = {}
    for _ in range(draw(st.integers(0, 3))):
        frame = pd.DataFrame({name: draw(keys) for name in draw(names)})[: draw(st.integers(0, 2)) or None]
        data = written(partial(frame.to_parquet, index=draw(st.sampled_from([None, True, False]))))
        content = draw(
            st.just(data) | st.just(data) | changed(data) | st.sampled_from([".", "..", "a.parquet", "gone"])
        )
        found[draw(parts) + draw(st.sampled_from(["a.parquet", "b.parquet.gzip", "000000_0"]))] = content
    return found


def write(path, content):
    if isinstance(content, bytes):
        path.write_bytes(content)
    elif isinstance(content, str):
        path.symlink_to(content)
    else:
        path.mkdir()
        for name, part in content.items():
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            write(path / name, part)


def read_in_every_way(content, stated, roles):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        path, given = str(Path(folder, "file")), ReadOptions(**stated)
        write(Path(path), content)
        with suppress(InputError):
            dataset = read_dataset([path], roles, given)
            for table in dataset.tables:
                assert len(table.cells()) == len(table)
            for measure in dataset.measures.values():
                assert roles.text or np.isfinite(measure.points).all()
        for read in (
            lambda: read_distances(path, given),
            lambda: read_edges(path, (), given),
            lambda: read_costs(path, (), given),
            lambda: read_atoms(path, ("x", "y"), Roles(), given),
        ):
            with suppress(InputError):
                read()
        try:
            frame = pd.read_csv(
                path,
                index_col=stated.get("skip_rows") or None,
                header=0 if stated.get("header", True) else None,
            )
        except (ValueError, LookupError, OSError, OverflowError):
            return
        for kind in (CostTable, Graph, Precomputed):
            with suppress(InputError):
                kind(frame)


CASES = (tables() | damaged() | triangles() | folders(), options, st.sampled_from(ROLES))


@settings(max_examples=150)
@given(*CASES)
def test_any_file_gives_points_or_a_plain_error(content, stated, roles):
    read_in_every_way(content, stated, roles)


def main(seconds):
    import resource

    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    end, times = time.monotonic() + seconds, []

    @settings(max_examples=400, deadline=None, database=None, suppress_health_check=list(HealthCheck))
    @given(*CASES)
    def batch(content, stated, roles):
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        start = time.process_time()
        read_in_every_way(content, stated, roles)
        times.append(time.process_time() - start)
        faulthandler.cancel_dump_traceback_later()

    while time.monotonic() < end:
        batch()
    print(f"{len(times):,} files, each read in up to eight ways; the slowest took {max(times):.2f} s")


if __name__ == "__main__":
    main(float(sys.argv[1]))
