"""Time reading CSV files into measures, against pandas: python tests/benchmarks/reading.py [ROWS]."""

import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

from metricwb.files.dataset import read_dataset
from metricwb.files.options import ReadOptions
from metricwb.files.roles import Roles


def with_pandas(path):
    return [
        part.drop(columns="sample").to_numpy()
        for _, part in pd.read_csv(path, thousands=",").groupby("sample")
    ]


def with_metricwb(path):
    return read_dataset([str(path)], Roles(group=("sample",)), ReadOptions())


def tables(rows):
    """Yield a clean table, one whose numbers are written as 1,234.50, and one of 50 rows and many columns."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(500, 200, (rows, 10)).round(2)).add_prefix("x")
    frame.insert(0, "sample", rng.choice([f"s{number}" for number in range(10)], rows))
    yield "clean", frame
    yield "one column as 1,234.50", frame.assign(x0=(10 * frame["x0"]).map("{:,.2f}".format))
    wide = pd.DataFrame(rng.normal(500, 200, (50, rows // 50)).round(2)).add_prefix("x")
    yield "wide", pd.concat([frame["sample"][:50], wide], axis=1)


def main(rows=1_000_000):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for kind, frame in tables(rows):
            frame.to_csv(path, index=False)
            size = path.stat().st_size
            print(f"{len(frame):,} rows, {frame.shape[1]:,} columns, {size / 1e6:.0f} MB: {kind}")
            for read in (with_pandas, with_metricwb):
                seconds = min(timeit.repeat(lambda read=read: read(path), number=1, repeat=2))
                print(f"{read.__name__:<14}{seconds:6.2f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
