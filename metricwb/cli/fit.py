"""``metricwb fit``."""

from pathlib import Path
from typing import Any

import click

from metricwb.cli import values
from metricwb.cli.console import progress
from metricwb.cli.flags import (
    BALANCE,
    NAMED,
    SectionedCommand,
    column_flags,
    file_flags,
    files_argument,
    flag,
    json_flag,
    problem_flags,
    whole_flag,
)
from metricwb.cli.side_files import SideFile
from metricwb.cli.values import Parsed


@click.command(cls=SectionedCommand, no_args_is_help=True)
@files_argument
@flag(
    "Problem",
    "-k --k",
    "The most atoms to return.",
    type=click.IntRange(1),
    required=True,
    metavar="K",
)
@flag(
    "Problem",
    "--outliers",
    "The fraction of each measure to leave out, as in 0.05 or 5%. Z1:Z2 is two-sided. Default: 0.",
    type=Parsed(values.budget, "z"),
    default="0",
)
@flag("Problem", "--method", "A name from 'metricwb plugins'. Default: auto.", type=NAMED, default="auto")
@flag("Problem", "--balance", f"{BALANCE} Default: 1.", type=Parsed(values.balance, "b"), default="1")
@whole_flag
@problem_flags
@column_flags
@json_flag
@flag(
    "Output",
    "--out",
    "Write the atoms, their shares, each row's atom, a picture and the saved result here.",
    type=click.Path(path_type=Path),
    metavar="DIR",
)
@flag("Output", "--certify", "Also prove how far above the optimum the cost can be.", is_flag=True)
@file_flags
@flag(
    "Parquet beyond memory",
    "--workers",
    "Start this many local processes.",
    type=click.IntRange(1),
    metavar="N",
)
@flag("Parquet beyond memory", "--scheduler", "Use the Dask cluster at this address.", metavar="ADDRESS")
def fit(files: tuple[SideFile, ...], **flags: Any) -> None:
    """Find at most K weighted atoms that summarise the point sets in the files.

    A FILE is delimited text (also compressed, or - for standard input), a spreadsheet, Parquet, .npy, .npz,
    an image, or a format that a plugin reads.

    \b
    metricwb fit cells.csv --group sample --columns CD4,CD8 --k 10 --outliers 0.05
    metricwb fit monday.csv tuesday.csv --k 5 --standardize --out results
    """
    from metricwb.cli.writing import dumps

    with progress("starting"):
        if flags["workers"] or flags["scheduler"]:
            from metricwb.cli.fit_remote import fit_remotely

            report = fit_remotely(files, flags)
        else:
            from metricwb.cli.fit_local import fit_locally

            report = fit_locally(files, flags)
    if flags["as_json"]:
        click.echo(dumps(report.to_json()))
    else:
        report.show()
