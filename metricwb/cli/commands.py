"""The commands that read point sets from files: ``fit``, ``apply`` and ``sweep``."""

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
    jobs_flag,
    metric_flags,
    output_flags,
    problem_flags,
    row_flags,
    whole_flag,
)
from metricwb.cli.values import FileArgument, Parsed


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
@flag("Problem", "--clusterer", "A name from 'metricwb plugins'. By default it suits the metric.", type=NAMED)
@flag("Problem", "--balance", f"{BALANCE} Default: 1.", type=Parsed(values.balance, "b"), default="1")
@whole_flag
@problem_flags
@column_flags
@output_flags
@flag(
    "Output",
    "--out",
    "Write the atoms, their shares, each row's atom, a profile of each atom, a picture and the result here.",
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
def fit(files: tuple[FileArgument, ...], **flags: Any) -> None:
    """Find at most K weighted atoms that summarise the point sets in the files.

    A FILE is delimited text (also compressed, or - for standard input), a spreadsheet, Parquet, .npy, .npz,
    an image, or a format that a plugin reads.

    \b
    metricwb fit cells.csv --group sample --columns CD4,CD8 --k 10 --outliers 0.05
    metricwb fit monday.csv tuesday.csv --k 5 --standardize --out results
    """
    with progress("starting"):
        from metricwb.cli.fitting import fit_locally, fit_remotely

        is_remote = flags["workers"] or flags["scheduler"]
        show = fit_remotely(files, flags) if is_remote else fit_locally(files, flags)
    show()


@click.command(cls=SectionedCommand, no_args_is_help=True)
@click.argument("result", type=click.Path(path_type=Path))
@files_argument
@flag(
    "Problem",
    "--nearest",
    "Give each row its nearest atom, whatever the weights and the budget. For single rows.",
    is_flag=True,
)
@flag(
    "Problem",
    "--move",
    "Write the rows after moving each this share of the way to its atom, as in 1 or 50%.",
    type=Parsed(values.balance, "share"),
)
@flag("Problem", "--residuals", "With --move, keep the spread of the rows around each atom.", is_flag=True)
@flag(
    "Problem",
    "--measure",
    "With --nearest or --move, treat all rows as more of this fitted measure's.",
    metavar="NAME",
)
@flag(
    "Problem",
    "--measure-weights",
    "How much each measure counts in the cost, as for fit. Default: as in the fit.",
    type=Parsed(lambda text: values.measure_weights(text) or "equal", "how"),
)
@flag("Problem", "--balance", f"{BALANCE} Default: as in the fit.", type=Parsed(values.balance, "b"))
@flag(
    "Problem",
    "--capacity",
    "One for all atoms, in place of the fit's; inf for none.",
    type=click.FloatRange(0),
    metavar="N",
)
@whole_flag
@metric_flags
@jobs_flag
@row_flags
@output_flags
@flag(
    "Output",
    "--out",
    "Write each row's atom and the summary here.",
    type=click.Path(path_type=Path),
    metavar="DIR",
)
@file_flags
def apply(result: Path, files: tuple[FileArgument, ...], **flags: Any) -> None:
    """Place new point sets on the atoms and weights of a saved RESULT.

    RESULT is the folder of 'fit --out', or a .mwb file. The columns, scaling, metric and budget are those
    of the fit, so the flags below are needed only where the new files differ.

    \b
    metricwb apply results wednesday.csv --out wednesday
    metricwb apply results one_customer.csv --nearest
    metricwb apply results monday.csv --move 1 --residuals > aligned.csv
    """
    with progress("starting"):
        from metricwb.cli.applying import apply_result

        show = apply_result(result, files, flags, fit)
    show()


@click.command(cls=SectionedCommand, no_args_is_help=True)
@files_argument
@flag(
    "Problem",
    "-k --k",
    "Numbers of atoms, as in 2,4,8 or 2-6.",
    type=Parsed(values.counts, "k,..."),
    required=True,
)
@flag(
    "Problem",
    "--outliers",
    "Budgets, as in 0,2%,5%. Z1:Z2 is two-sided.",
    type=Parsed(values.budgets, "z,..."),
    default="0",
)
@flag("Problem", "--balance", f"{BALANCE} Several, as in 0,0.8,1.", type=Parsed(values.balances, "b,..."))
@flag(
    "Problem",
    "--clusterer",
    "Names from 'metricwb plugins' to compare, as in kmeans,kcenter. Repeat the flag for each with options.",
    type=Parsed(values.several_named, "name,..."),
    multiple=True,
)
@flag(
    "Problem",
    "--method",
    "Likewise. Default: auto.",
    type=Parsed(values.several_named, "name,..."),
    multiple=True,
)
@problem_flags
@column_flags
@output_flags
@flag("Output", "--picture", "Draw the costs to this file.", type=click.Path(path_type=Path), metavar="FILE")
@file_flags
def sweep(files: tuple[FileArgument, ...], **flags: Any) -> None:
    """Compare the cost for several K, outlier budgets, balances, clusterers and methods.

    Good values lie where the cost stops falling steeply. Files are read as by fit.

    \b
    metricwb sweep cells.csv --group sample --k 2,4,8,16 --outliers 0,2%,5%
    """
    with progress("starting"):
        from metricwb.cli.sweeping import sweep_files

        show = sweep_files(files, flags)
    show()
