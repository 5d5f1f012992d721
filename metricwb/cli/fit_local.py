"""``fit`` in the memory of this process."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import metricwb as mwb
from metricwb.api.certify import certificate
from metricwb.base.wording import listed
from metricwb.cli.console import say
from metricwb.cli.export import atom_table, place_coordinates, row_table, write_csv
from metricwb.cli.job import Flags, create, inputs, set_up, spelled
from metricwb.cli.loading import load
from metricwb.cli.record import record
from metricwb.cli.report import Report
from metricwb.cli.side_files import SideFile
from metricwb.cli.writing import Writer, can_draw, check_targets, dumps, picture, write_all
from metricwb.io.tables.dataset import Dataset
from metricwb.result import Result

ATOMS, SHARES, SUMMARY = "atoms.csv", "shares.csv", "summary.json"
ROWS, SAVED, PICTURE = "rows.csv", "result.mwb", "picture.png"
WRITTEN = (ATOMS, SHARES, SUMMARY, ROWS, SAVED, PICTURE)


def fit_locally(files: tuple[SideFile, ...], flags: Flags) -> Report:
    """Read, solve, certify and write."""
    if folder := flags["out"]:
        check_targets([folder / name for name in WRITTEN], inputs(files, flags), "--out")
    method = create("method", flags["method"])
    job = load(files, set_up(flags))
    run = record(files, flags) if folder else None
    k, arguments = flags["k"], job.arguments | {name: flags[name] for name in ("outliers", "balance")}
    solved = job.run(lambda: mwb.barycenter(job.measures, k, method=method, **arguments))
    solved = job.run(solved.rounded) if flags["whole"] else solved
    result = job.in_users_terms(replace(solved, method=spelled(flags["method"]), reading=run))
    sizes = list(map(len, job.measures.values()))
    report = Report(result, sizes, job.dataset.skipped, job.scaling, group=flags["group"], run=run)
    if flags["certify"]:
        problem = {key: value for key, value in arguments.items() if key not in ("clusterer", "random_state")}
        proven = job.run(lambda: certificate(job.measures, k, result=solved, **problem))
        report = replace(report, bound=proven.value, bound_name=proven.name)
    if folder:
        writers: dict[str, Writer] = {
            ROWS: lambda path: write_csv(row_table(job.dataset, result), path),
            SAVED: result.save,
        }
        write_folder(folder, report, writers | picture_of(result, job.dataset))
    return report


def write_folder(folder: Path, report: Report, more: dict[str, Writer]) -> None:
    """Write the atoms, their shares, the summary and some more files, and say so."""
    writers: dict[str, Writer] = {
        ATOMS: lambda path: write_csv(atom_table(report.result), path),
        SHARES: lambda path: write_csv(report.shares.to_frame(), path),
        SUMMARY: lambda path: path.write_text(dumps(report.to_json()) + "\n"),
        **more,
    }
    write_all({folder / name: write for name, write in writers.items()})
    say(f"wrote {listed(writers)} to {folder}")


def picture_of(result: Result, dataset: Dataset) -> dict[str, Writer]:
    """Return the writer of the picture by the name of its file, if pictures can be drawn."""
    return {PICTURE: picture(lambda figure: _draw(figure, result, dataset), (12, 5.5))} if can_draw() else {}


def _draw(figure: Any, result: Result, dataset: Dataset) -> None:
    if dataset.canvas is None:
        mwb.plots.plot_summary(result, coordinates=place_coordinates(dataset, result), figure=figure)
    elif len(result.names) == 1:
        mwb.plots.plot_image(result, dataset.canvas, ax=figure.subplots())
    else:
        main, side = figure.subplots(1, 2, width_ratios=(2.4, 1))
        mwb.plots.plot_costs(result, ax=side).set_xlabel("cost (dashed: the mean)")
        mwb.plots.plot_image(result, dataset.canvas, ax=main)
