"""``fit`` on a Dask cluster, with the rows on its workers."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

import metricwb as mwb
from metricwb.base.interrupts import interruptible
from metricwb.base.resources import require
from metricwb.cli.cluster import connected
from metricwb.cli.console import progress, say
from metricwb.cli.fit_local import ATOMS, SHARES, SUMMARY, write_folder
from metricwb.cli.job import Flags, create, inputs, set_up, spelled
from metricwb.cli.placed import Placed
from metricwb.cli.record import record
from metricwb.cli.report import Report
from metricwb.cli.side_files import SideFile
from metricwb.cli.writing import check_targets
from metricwb.errors import InputError
from metricwb.io.formats.sources import check_exists
from metricwb.io.tables.partitions import Partitioned, read_partitioned
from metricwb.io.tables.pieces import MEASURE, WEIGHT
from metricwb.result import Result

_ROWS = "rows"


def fit_remotely(files: tuple[SideFile, ...], flags: Flags) -> Report:
    """Read, solve and write by partition."""
    _check(files, flags)
    method, setup = create("method", flags["method"]), set_up(flags)
    with connected(flags["workers"], flags["scheduler"], flags["jobs"]):
        with progress("reading"):
            data = read_partitioned([file.path for file in files], setup.roles, setup.options)
        scaling = data.scaling if setup.standardize else None
        if (
            not scaling
            and setup.has_coordinates
            and data.scaling
            and (hint := data.scaling.hint(data.columns))
        ):
            say(hint)
        placed = Placed.read(setup, data.columns, data.roles)
        arguments: dict[str, Any] = setup.arguments | placed.arguments(scaling)
        solve = partial(
            mwb.barycenter,
            data.frame(scaling),
            flags["k"],
            outliers=flags["outliers"],
            balance=flags["balance"],
            method=method,
            group=MEASURE,
            columns=data.point_names,
            weight=WEIGHT if setup.roles.weight else None,
            **arguments,
        )
        solved = interruptible(solve)
        solved = interruptible(solved.rounded) if flags["whole"] else solved
        result = replace(
            placed.restored(solved, scaling),
            columns=data.columns,
            metric=setup.metric_name,
            method=spelled(flags["method"]),
        )
        run = record(files, flags) if flags["out"] else None
        report = Report(result, data.sizes, data.skipped, scaling, group=flags["group"], run=run)
        interruptible(lambda: report.shares)  # While the workers are there.
        if flags["out"]:
            write_folder(flags["out"], report, {_ROWS: partial(_write_rows, data, solved)})
    return report


def _check(files: tuple[SideFile, ...], flags: Flags) -> None:
    if flags["workers"] and flags["scheduler"]:
        raise click.UsageError("--workers starts a cluster and --scheduler joins one; keep one of them")
    if flags["certify"]:
        raise click.UsageError("--certify needs the points in memory; leave out --workers and --scheduler")
    if flags["point"]:
        raise click.UsageError(
            "workers take a point a row, so --point cannot be used; give each series a row"
        )
    if flags["reader_options"]:
        raise click.UsageError("--reader-options are for plugins' files, and workers read only Parquet")
    for module, extra in (("distributed", "dask"), ("pyarrow", "files")):
        require(module, extra, "--workers" if flags["workers"] else "--scheduler")
    for file in files:
        if file.words:
            raise click.UsageError(
                f"workers read all files alike, so give the flags of {file.path} on their own"
            )
        check_exists(file.path)
    if folder := flags["out"]:
        targets = [folder / name for name in (ATOMS, SHARES, SUMMARY, _ROWS)]
        check_targets(targets, inputs(files, flags), "--out")
        rows = folder / _ROWS
        if rows.is_file() or any(not entry.match("part.*.parquet") for entry in rows.glob("*")):
            raise InputError(f"--out: {rows} holds other files, which would be lost; choose another folder")


def _write_rows(data: Partitioned, result: Result, folder: Path) -> None:
    data.write(result.to_frame("points"), folder)
    if not any(folder.glob("*.parquet")):
        raise InputError(
            "--out: the workers wrote elsewhere; choose a folder that they share with this machine"
        )
