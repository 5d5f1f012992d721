"""Carry out ``apply --nearest`` and ``apply --move``, which treat each row on its own."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import click
import numpy as np
import pandas as pd

from metricwb.base.arrays import Ints, Points
from metricwb.base.wording import listed, suggestion
from metricwb.cli import reading
from metricwb.cli.console import say
from metricwb.cli.export import csv_text, moved_table, rows_with, write_csv
from metricwb.cli.fitting import ROWS, SUMMARY
from metricwb.cli.job import Flags
from metricwb.cli.loading import Job
from metricwb.cli.writing import Writer, dumps, write_all
from metricwb.errors import InputError
from metricwb.result import Result

MOVED = "moved.csv"


def check_mapping_flags(flags: Flags) -> None:
    """Check the flags of this module against each other."""
    moves = flags["move"] is not None
    if moves and flags["nearest"]:
        raise click.UsageError("--move sends rows where their measure sends them, so leave --nearest out")
    if flags["residuals"] and not moves:
        raise click.UsageError("--residuals needs --move SHARE")
    if flags["measure"] is not None and not (moves or flags["nearest"]):
        raise click.UsageError("--measure needs --nearest or --move SHARE")


def map_rows(
    job: Job, result: Result, metric: Any, flags: Flags, arguments: Mapping[str, Any], run: Any
) -> Callable[[], None]:
    """Map the rows and write them. ``arguments`` are for ``assign``. Return what prints the answer."""
    tables = {}
    has_header = True
    if flags["nearest"]:
        measure = None if flags["measure"] is None else _fitted_name(flags["measure"], result)
        atoms = nearest_atoms(job, result, metric, measure)
        more = {}
    else:
        atoms, points = _moved(job, result, metric, flags, arguments)
        tables[MOVED] = moved_table(job.dataset, points)
        has_header = len(job.dataset.tables) > 1 or any(job.dataset.tables[0].header.given)
        more = {"moved": _as_lists(tables[MOVED])} if flags["as_json"] else {}
    rows = rows_with(job.dataset, {"atom": atoms})
    answer = {"rows": row_lists(rows, ["atom"]), "files": reading.as_json(job.readings)}
    answer |= {"run": run} if run else {}
    if folder := flags["out"]:
        writers: dict[str, Writer] = {
            **{name: partial(write_csv, table, header=has_header) for name, table in tables.items()},
            ROWS: partial(write_csv, rows),
            SUMMARY: lambda path: path.write_text(dumps(answer) + "\n"),
        }
        write_all({folder / name: writer for name, writer in writers.items()})
        say(f"wrote {listed(writers)} to {folder}")
    if flags["as_json"]:
        return partial(click.echo, dumps(answer | more))
    return partial(
        click.echo, "" if folder else csv_text(tables.get(MOVED, rows), header=has_header), nl=False
    )


def nearest_atoms(job: Job, result: Result, metric: Any, measure: Hashable | None = None) -> Ints:
    """Return the nearest atom of each point, or the one that a fitted measure would send it to."""
    points = np.concatenate([own.points for own in job.measures.values()])
    return job.run(lambda: result.nearest(points, metric=metric, measure=measure))


def _fitted_name(typed: str, result: Result) -> Hashable:
    names = {str(name): name for name in result.names}
    if typed not in names:
        raise InputError(
            f"--measure: the fit has no measure {typed!r}{suggestion(typed, list(names))}; "
            f"its measures are {listed(map(repr, names), 12)}"
        )
    return names[typed]


def _moved(
    job: Job, result: Result, metric: Any, flags: Flags, arguments: Mapping[str, Any]
) -> tuple[Ints, Points]:
    """Return the atom of each point and its new values, measure after measure.

    A measure that has the name of a fitted one takes that one's map. Another is placed on the atoms first.
    """
    dataset = job.dataset
    width = np.size(next(iter(job.measures.values())).points[0])
    if (
        dataset.roles.point
        or dataset.roles.kind == "series"
        or dataset.canvas
        or width != len(dataset.columns)
    ):
        raise InputError(
            "--move takes points that are one row, with a column for each value, and no series or images; "
            "without it, rows.csv has each row's atom"
        )
    fitted = {str(name): name for name in result.names}
    if flags["measure"] is not None:
        fitted = dict.fromkeys(job.measures, _fitted_name(flags["measure"], result))
    maps = {name: (result, fitted[name]) for name in job.measures if name in fitted}
    if maps and flags["measure"] is None:
        say(f"moving the rows of {listed(map(repr, maps), 5)} as the fit's measures of those names")
    if new := {name: own for name, own in job.measures.items() if name not in maps}:
        say(
            f"placing {listed(map(repr, new), 5)} on the atoms first (for more rows of a fitted measure, "
            "pass --measure NAME)"
        )
        placed = job.run(partial(result.assign, new, metric, **{**arguments, "measure_weights": "equal"}))
        maps |= {name: (placed, name) for name in new}
    atoms = []
    parts = []
    how = {"amount": flags["move"], "residuals": flags["residuals"], "metric": metric}
    for name, own in job.measures.items():
        source, measure = maps[name]
        atoms.append(job.run(partial(source.nearest, own.points, metric, measure=measure)))
        moved = job.run(partial(source.transform, own.points, measure, **how))
        parts.append(moved.reshape(len(own), width))
    return np.concatenate(atoms), np.concatenate(parts)


def row_lists(rows: pd.DataFrame, names: list[str]) -> dict[str, list[Any]]:
    """Return the value of the JSON's key ``rows``."""
    return _as_lists(rows[["row", "measure", *names]])


def _as_lists(frame: pd.DataFrame) -> dict[str, list[Any]]:
    return {
        str(name): cells.where(cells.notna(), None).tolist() for name, cells in frame.astype(object).items()
    }
