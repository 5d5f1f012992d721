"""Carry out ``fit``: in the memory of this process, or on a Dask cluster with the rows on its workers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

import metricwb as mwb
from metricwb.api.certify import certificate
from metricwb.base.interrupts import interruptible
from metricwb.base.resources import require
from metricwb.base.wording import listed
from metricwb.cli import reading
from metricwb.cli.cluster import connected
from metricwb.cli.console import progress, say
from metricwb.cli.export import atom_table, place_coordinates, profile_table, row_table, write_csv
from metricwb.cli.job import Flags, create, inputs, record, set_up, spelled
from metricwb.cli.loading import GivenAtoms, Job, load
from metricwb.cli.report import FitReport
from metricwb.cli.values import FileArgument
from metricwb.cli.writing import Writer, can_draw, check_targets, dumps, picture, write_all
from metricwb.errors import InputError
from metricwb.files.partitions import MEASURE, WEIGHT, Partitioned, read_partitioned
from metricwb.files.sources import check_exists
from metricwb.result import Result

ATOMS = "atoms.csv"
SHARES = "shares.csv"
SUMMARY = "summary.json"
ROWS = "rows.csv"
PROFILE = "profile.csv"
SAVED = "result.mwb"
PICTURE = "picture.png"
WRITTEN = (ATOMS, SHARES, SUMMARY, ROWS, PROFILE, SAVED, PICTURE)

_ROWS = "rows"


def fit_locally(files: tuple[FileArgument, ...], flags: Flags) -> Callable[[], None]:
    """Read, solve, certify and write. Return what prints the answer, once the progress bar is gone."""
    if folder := flags["out"]:
        check_targets([folder / name for name in WRITTEN], inputs(files, flags), "--out")
    plugins = _plugins(flags)
    job = load(files, set_up(flags))
    if flags["dry_run"]:
        return partial(reading.answer, job.readings, flags["as_json"])
    reading.show(job.readings)
    run = record(files, flags) if folder else None
    k = flags["k"]
    arguments = job.arguments | {name: flags[name] for name in ("outliers", "balance")}
    solved = job.run(lambda: mwb.barycenter(job.measures, k, **plugins, **arguments))
    solved = job.run(solved.rounded) if flags["whole"] else solved
    result = job.in_users_terms(replace(solved, **_plugin_names(flags), reading=run))
    sizes = list(map(len, job.measures.values()))
    report = FitReport(
        result, sizes, job.dataset.skipped, job.scaling, group=flags["group"], run=run, files=job.readings
    )
    if flags["certify"]:
        problem = {key: value for key, value in arguments.items() if key != "random_state"}
        proven = job.run(lambda: certificate(job.measures, k, result=solved, earlier=solved, **problem))
        report = replace(report, bound=proven.value, bound_name=proven.name)
    job.run(lambda: report.served)  # This calls the metric.
    if folder:
        writers: dict[str, Writer] = {
            ROWS: lambda path: write_csv(row_table(job.dataset, result), path),
            PROFILE: lambda path: write_csv(profile_table(job.dataset, result), path),
            SAVED: result.save,
        }
        write_folder(folder, report, writers | picture_of(result, job))
    return partial(report.answer, flags["as_json"])


def write_folder(folder: Path, report: FitReport, more: dict[str, Writer]) -> None:
    """Write the atoms, their shares, the summary and some more files, and say so."""
    writers: dict[str, Writer] = {
        ATOMS: lambda path: write_csv(atom_table(report.result), path),
        SHARES: lambda path: write_csv(report.shares.to_frame(), path),
        SUMMARY: lambda path: path.write_text(dumps(report.to_json()) + "\n"),
        **more,
    }
    write_all({folder / name: write for name, write in writers.items()})
    say(f"wrote {listed(writers)} to {folder}")


def picture_of(result: Result, job: Job) -> dict[str, Writer]:
    """Return the writer of the picture by the name of its file, if pictures can be drawn."""
    return {PICTURE: picture(lambda figure: _draw(figure, result, job), (12, 5.5))} if can_draw() else {}


def _draw(figure: Any, result: Result, job: Job) -> None:
    dataset = job.dataset
    if dataset.canvas is None:
        mwb.plots.plot_summary(result, coordinates=place_coordinates(job, result), figure=figure)
    elif len(result.names) == 1:
        mwb.plots.plot_image(result, dataset.canvas, ax=figure.subplots())
    else:
        main, side = figure.subplots(1, 2, width_ratios=(2.4, 1))
        mwb.plots.plot_costs(result, ax=side).set_xlabel("cost (dashed: the mean)")
        mwb.plots.plot_image(result, dataset.canvas, ax=main)


def fit_remotely(files: tuple[FileArgument, ...], flags: Flags) -> Callable[[], None]:
    """Read, solve and write by partition. Return what prints the answer."""
    _check(files, flags)
    plugins = _plugins(flags)
    setup = set_up(flags)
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
        given_atoms = GivenAtoms.read(setup, data.columns, data.roles)
        readings = [*data.readings, *given_atoms.readings(setup)]
        if flags["dry_run"]:
            return partial(reading.answer, readings, flags["as_json"])
        reading.show(readings)
        arguments: dict[str, Any] = setup.arguments | given_atoms.arguments(scaling)
        solve = partial(
            mwb.barycenter,
            data.frame(scaling),
            flags["k"],
            outliers=flags["outliers"],
            balance=flags["balance"],
            **plugins,
            group=MEASURE,
            columns=data.point_names,
            weight=WEIGHT if setup.roles.weight else None,
            **arguments,
        )
        solved = interruptible(solve)
        solved = interruptible(solved.rounded) if flags["whole"] else solved
        result = replace(
            given_atoms.restored(solved, scaling),
            columns=data.columns,
            metric=setup.metric_name,
            **_plugin_names(flags),
        )
        run = record(files, flags) if flags["out"] else None
        report = FitReport(
            result, data.sizes, data.skipped, scaling, group=flags["group"], run=run, files=readings
        )
        interruptible(lambda: (report.shares, report.served))  # Computed now, before the cluster is closed.
        if flags["out"]:
            write_folder(flags["out"], report, {_ROWS: partial(_write_rows, data, solved)})
    return partial(report.answer, flags["as_json"])


def _check(files: tuple[FileArgument, ...], flags: Flags) -> None:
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


def _plugins(flags: Flags) -> dict[str, Any]:
    return {kind: create(kind, flags[kind]) for kind in ("method", "clusterer") if flags[kind]}


def _plugin_names(flags: Flags) -> dict[str, Any]:
    return {kind: spelled(flags[kind]) for kind in ("method", "clusterer") if flags[kind]}
