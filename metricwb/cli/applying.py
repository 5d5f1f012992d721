"""Carry out ``apply``: read new rows as the fit read its own, and assign them to its atoms."""

import math
import os
import shlex
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

import metricwb as mwb
from metricwb import registry
from metricwb.base.wording import listed
from metricwb.cli import reading, values
from metricwb.cli.console import say, shows_progress
from metricwb.cli.export import point_labels, profile_table, rows_with, write_csv
from metricwb.cli.fitting import PROFILE, ROWS, SAVED, WRITTEN, picture_of, write_folder
from metricwb.cli.job import (
    FILE_METRICS,
    OF_METRIC_FILES,
    Flags,
    Setup,
    file_checksum,
    inputs,
    is_given,
    record,
    set_up,
    spelled,
)
from metricwb.cli.loading import Job, read
from metricwb.cli.mapping import MOVED, check_mapping_flags, map_rows, nearest_atoms, row_lists
from metricwb.cli.report import FitReport
from metricwb.cli.values import METRIC_FILES, FileArgument
from metricwb.cli.writing import Writer, check_targets, dumps
from metricwb.errors import InputError
from metricwb.files.mixed import kind_of_fit
from metricwb.files.scaling import Scaling
from metricwb.files.sources import check_exists, reader_for
from metricwb.metrics.mixed.columns import Column
from metricwb.result import Result

#: Flags of the fit that say what values mean. Those of the layout do not carry over to another file.
_INHERITED_FLAGS = (
    "group",
    "weight",
    "na",
    "no_default_na",
    "decimal",
    "day_first",
    "images",
    "background",
    "reader_options",
    "text",
    "point",
    "step",
)
#: A limit of correctness: far above the solver's error, and far below what a change of scale does.
_SAME_COST = 1e-4
_METRIC = ("metric", *METRIC_FILES)


def apply_result(
    path: Path, files: tuple[FileArgument, ...], typed: Flags, fit: click.Command
) -> Callable[[], None]:
    """Read, place and write. Return what prints the answer, once the progress bar is gone.

    ``fit`` is the command of that name, which parses the flags that the saved result records.
    """
    check_mapping_flags(typed)
    saved = path / SAVED if path.is_dir() else path
    check_exists(str(saved))
    result = mwb.load(saved)
    flags = _merged(result, typed, fit)
    if folder := flags["out"]:
        # The fit's own files must not be overwritten.
        fitted = [str(saved.with_name(name)) for name in WRITTEN] if saved.name == SAVED else [str(saved)]
        check_targets(
            [folder / name for name in (*WRITTEN, MOVED)], [*inputs(files, flags), *fitted], "--out"
        )
    setup = _set_up(files, flags, typed, result)
    metric = setup.arguments["metric"] if result.reading or any(flags[name] for name in _METRIC) else None
    dataset = read(files, setup)
    job = Job(setup, dataset, dataset.measures)
    if flags["dry_run"]:
        return partial(reading.answer, job.readings, flags["as_json"])
    reading.show(job.readings)
    if result.reading is None and result.scaling is None and setup.has_coordinates and result.cost > 0:
        result = job.run(lambda: _with_scaling(result, metric))
    run = record(files, flags) if folder else None
    arguments = {
        "measure_weights": typed["measure_weights"],
        "balance": typed["balance"],
        "capacity": typed["capacity"],
        "n_jobs": flags["jobs"],
        "progress": shows_progress(),
    }
    if flags["nearest"] or flags["move"] is not None:
        return map_rows(job, result, metric, flags, arguments, run)
    if min(sizes := list(map(len, dataset.measures.values()))) < len(result.support):
        say(
            "a measure has fewer rows than there are atoms, so rows are split; for single rows pass --nearest"
        )
    placed = job.run(partial(result.assign, job.measures, metric, **arguments))
    if typed["whole"] or result._is_whole:
        placed = job.run(placed.rounded)
    rows = rows_with(dataset, point_labels(placed) | {"nearest_atom": nearest_atoms(job, result, metric)})
    scaling = Scaling(*result.scaling) if result.scaling else None
    report = FitReport(
        placed,
        sizes,
        dataset.skipped,
        scaling,
        group=dataset.roles.group,
        run=run,
        is_placed=True,
        files=job.readings,
    )
    job.run(lambda: report.served)  # This calls the metric.
    if folder:
        writers: dict[str, Writer] = {
            ROWS: lambda path: write_csv(rows, path),
            PROFILE: lambda path: write_csv(profile_table(dataset, placed), path),
        }
        write_folder(folder, report, writers | picture_of(placed, job))
    if flags["as_json"]:
        answer = report.to_json() | {"rows": row_lists(rows, ["atom", "outlier_share", "nearest_atom"])}
        return partial(click.echo, dumps(answer))
    return report.show


def _merged(result: Result, typed: Flags, fit: click.Command) -> dict[str, Any]:
    """Return all flags of ``fit``: what was typed now, else what the saved fit says, else the defaults."""
    flags = _fit_flags(fit, ["-", "--k", "1"]) | dict(typed)
    if not flags["columns"] and result.columns:
        flags["columns"] = tuple(map(str, result.columns))
    run = result.reading or {}
    if "command" not in run:
        flags["text"] = isinstance(result.support[0], str)
        if not any(typed[name] for name in _METRIC) and (
            ":" in result.metric or result.metric in FILE_METRICS.values()
        ):
            flags["metric"] = values.named(result.metric)
        return flags
    fitted = _fit_flags(fit, run["command"][2:])
    flags["columns_of_fit"] = fitted["columns"]
    flags |= {name: fitted[name] for name in _INHERITED_FLAGS if typed.get(name) in (None, ())}
    if not any(typed[name] for name in _METRIC):
        flags |= {name: fitted[name] for name in _METRIC}
        flags |= {name: _found_again(fitted[name], run) for name in METRIC_FILES if fitted[name]}
    return flags | {
        name: typed[name] if is_given(typed[name]) else fitted[name]
        for name, file in OF_METRIC_FILES.items()
        if flags[file]
    }


def _fit_flags(fit: click.Command, words: list[str]) -> dict[str, Any]:
    return dict(fit.make_context("fit", list(words)).params)


def _found_again(file: FileArgument, run: Mapping[str, Any]) -> FileArgument:
    """Look for a metric's file where the fit ran, and then here."""
    places = [os.path.join(run["directory"], file.path), file.path]
    path = next(filter(os.path.exists, places), None)
    if path is None:
        raise InputError(f"the fit took its metric from {places[0]}, which is gone; pass {file.flag} FILE")
    if file_checksum(path) != run["inputs"].get(file.path):
        say(f"{path} has changed since the fit, so the costs may not be comparable")
    return replace(file, path=path)


def _set_up(files: tuple[FileArgument, ...], flags: Flags, typed: Flags, result: Result) -> Setup:
    if flags["metric"] and flags["metric"].is_import and not typed["metric"]:
        raise InputError(
            "the fit imported its metric, and a saved result may not choose what code runs; if you trust it, "
            f"pass --metric {shlex.quote(spelled(flags['metric']))}"
        )
    is_known = any((entry.kind, entry.name) == ("metric", result.metric) for entry in registry.entries())
    if is_known and not any(flags[name] for name in _METRIC):  # It decides how the files are read.
        flags = {**flags, "metric": values.Named(result.metric, {})}
    setup = set_up(flags)
    options = setup.options
    if (
        options.reader_options
        and not typed["reader_options"]
        and not any(reader_for(file.path, options) for file in files)
    ):
        say(f"the fit's --reader-options {listed(options.reader_options)} do not apply to these files")
        options = replace(options, reader_options=None)
    optional = tuple(name for name in ("group", "weight", "point") if not typed[name])
    kinds = tuple(kind_of_fit(Column(*column)) for column in result._fitted_columns or ())
    roles = replace(setup.roles, optional=optional, column_kinds=kinds)
    if roles.is_series_a_row and not typed["columns"] and "columns_of_fit" in flags:
        steps = tuple(map(str, result.columns or ()))  # New series may be longer or shorter.
        roles = replace(roles, columns=flags["columns_of_fit"], fitted_steps=steps)
    elif roles.kind == "matrix" and not typed["columns"] and flags.get("columns_of_fit"):
        roles = replace(roles, columns=flags["columns_of_fit"])  # They may name a column twice.
    return replace(setup, options=options, roles=roles)


def _with_scaling(result: Result, metric: Any) -> Result:
    """Recover the scaling of a file in format 1, which does not record --standardize.

    One of its own measures must cost what it cost in the fit, on the columns as they are or standardised.
    """
    scaling = Scaling.of([measure.points for measure in result.measures])
    own = int(result.measure_costs.argmax())
    for candidate in (result, replace(result, scaling=(scaling.mean, scaling.scale))):
        with suppress(InputError):
            cost = candidate.assign([result.measures[own]], metric=metric).cost
            if math.isclose(cost, result.measure_costs[own], rel_tol=_SAME_COST):
                return candidate
    raise InputError(
        f"the saved costs do not follow from the metric {result.metric!r} as it is known here; "
        "give the fit's own, with its options, in --metric"
    )
